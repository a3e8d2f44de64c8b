"""A few subjects, simulated roughly on a grid: their rows need only be possible."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from sweep import hazards
from sweep.cases import Row, Study, Subject
from sweep.families import log_uniform
from sweep.likelihood import could_still_be_in

# The schemes that each kind of study gives its rows.
SCHEMES = {
    "panel": ["panel"],
    "dated deaths": ["panel"],
    "dated living states": ["panel"],
    "exact": ["exact"],
    "mixed": ["panel", "exact", "entry"],
    "entry": ["panel", "entry"],
    "misread": ["panel"],
    "misread and exact": ["panel", "exact"],
}
GRID = np.unique(np.r_[0, np.geomspace(1e-12, 1, 150), np.linspace(0, 1, 100)])
MOST_JUMPS = 20


def choose(random, options):
    return options[random.integers(len(options))]


def draw_gap(random, process):
    return process.stay * log_uniform(
        random, 1e-3 if process.longest_gap == 100 else 0.05, process.longest_gap
    )


def draw_person(random, process, level):
    onset = process.origin + process.stay * log_uniform(random, 0.01, 5)
    person = {"x": round(random.normal(), 3), "g": level, "b": onset}
    return person | {"a": random.uniform(35, 45)} if process.has_background else person


def _jumps(random, process, person, state, time, entered, end, distortion):
    """The times and states of the first jumps before `end`."""
    for _ in range(MOST_JUMPS):
        exits = hazards.tabulate(process.leaving([state]), person, time, time - entered)
        grid = (end - time) * GRID
        if len(exits) == 0 or end <= time:
            return
        rates = np.exp(np.minimum(hazards.log_hazards(exits, (grid[1:] + grid[:-1]) / 2), 300))
        rates *= distortion[state, exits["target"], None]
        totals, needed = (
            np.r_[0, (rates.sum(axis=0) * np.diff(grid)).cumsum()],
            random.exponential(),
        )
        if totals[-1] <= needed:
            return
        shares = rates[:, totals.searchsorted(needed) - 1]
        time = entered = time + float(np.interp(needed, totals, grid))
        state = int(random.choice(exits["target"], p=shares / shares.sum()))
        yield time, state


def _next_event(jumps, scheme, dated, state, end):
    """The time and true state of the next row, its scheme, and whether it dates a jump."""
    path = []
    for time, target in jumps:
        if scheme == "exact" or target in dated:
            return time, target, "exact" if scheme == "exact" else "panel", True
        path.append((time, target))
    if path and (scheme == "entry" or len(path) == MOST_JUMPS):
        return *path[-1], scheme, scheme == "entry"
    return end, path[-1][1] if path else state, "panel" if scheme == "entry" else scheme, False


def _misread(random, study, state):
    chance = random.random()
    for (true, recorded), probability in study.misreadings.items():
        chance -= probability * (true == state)
        if chance < 0:
            return recorded
    return state


def _code(random, process, study, state):
    """Every living state, or some of them; one at least is not dated."""
    members = [each for each in process.living if each == state or random.random() < 0.8]
    usable = state in members and len(members) > 1 and not set(members) <= set(study.dated)
    return tuple(members) if usable else (state,)


def _record(random, process, study, earlier, row, jumped, last):
    """What is written down of a row that holds the true state."""
    (state,) = row.states
    deaths = tuple(each for each in study.dated if each not in process.living)
    if jumped and row.scheme == "panel":
        if state in deaths and random.random() < 0.4:
            return replace(row, states=deaths)
        return replace(row, scheme="entry") if could_still_be_in(earlier, state) else row
    if not jumped and not last and random.random() < 0.15:
        return replace(row, states=())
    if row.scheme == "panel" and random.random() < 0.25:
        return replace(row, states=_code(random, process, study, state), certain=True)
    if row.scheme == "panel" and study.misreadings and random.random() < 0.15:
        return replace(row, certain=True)
    reading = (_misread(random, study, state),)
    if row.scheme != "exact":
        return replace(row, states=reading)
    previous = next(each.states for each in reversed(earlier) if each.states)
    if not jumped:
        return replace(row, states=previous)
    return replace(row, states=reading, scheme="jump" if reading == previous else "exact")


def _first_row(random, process, study, person):
    time = process.origin + (random.random() < 0.4) * process.stay * random.random()
    if study.initial is None:
        state = choose(random, [process.living[0], choose(random, process.living)])
        return state, Row(time, (state,), SCHEMES[study.scheme][0], person, bool(study.misreadings))
    state = int(random.choice(process.n_states, p=study.initial))
    if study.misreadings:
        certain = random.random() < 0.25
        recorded = state if certain else _misread(random, study, state)
        return state, Row(time, (recorded,), "panel", person, certain)
    members = tuple(np.flatnonzero(study.initial).tolist())
    return state, Row(time, choose(random, [members, (state,)]), "panel", person)


def draw_subject(random, process, study, level, levels):
    state, row = _first_row(random, process, study, draw_person(random, process, level))
    rows, entered = [row], row.time
    if process.semi_markov and not (process.ongoing or process.phases) and random.random() < 0.4:
        entered -= process.stay * log_uniform(random, 1e-3, 1.5)
    declared = entered if entered < row.time else None
    # Some subjects follow other hazards than the model's, so that their rows are unlikely.
    spread = 2 * (random.random() < 0.25)
    distortion = np.exp(random.normal(0, spread, (process.n_states, process.n_states)))
    for remaining in range(random.integers(1, 6), 0, -1):
        before, scheme = rows[-1], choose(random, SCHEMES[study.scheme])
        if scheme == "exact" and len(before.states) != 1 and before.scheme != "exact":
            scheme = "panel"
        end = before.time + draw_gap(random, process)
        jumps = _jumps(random, process, before.person, state, before.time, entered, end, distortion)
        time, state, scheme, jumped = _next_event(jumps, scheme, study.dated, state, end)
        if time - before.time < max(1e-7 * time, 1e-9 * process.stay):
            break  # Rows so close together could be taken for a tie.
        person, entered = before.person, time if jumped else entered
        if random.random() < 0.4:
            person = draw_person(random, process, choose(random, levels)) | {
                name: person[name] for name in person.keys() & {"a", "b"}
            }
        last = remaining == 1 or state not in process.living
        row = Row(time, (state,), scheme, person)
        rows.append(_record(random, process, study, rows, row, jumped, last))
        if last:
            break
    while not rows[-1].states:
        rows.pop()
    return Subject(tuple(rows), choose(random, [1, 1, 1, 2, 7]), declared)


def _draw_design(random, process):
    scheme = choose(random, list(SCHEMES))
    if process.semi_markov and process.longest_gap == 100:
        scheme = "exact" if random.random() < 0.95 else "panel"
    states = range(process.n_states)
    dated = []
    if scheme.startswith("dated") or (scheme in ("mixed", "misread") and random.random() < 0.5):
        dated = [state for state in states if state not in process.living and random.random() < 0.9]
        if scheme != "dated deaths":
            chance = 0.7 if scheme == "dated living states" else 0.2
            dated += [state for state in process.living[1:] if random.random() < chance]
    misreadings = {}
    if scheme.startswith("misread"):
        for pair in permutations([state for state in states if state not in dated], 2):
            if random.random() < 0.5:
                misreadings[pair] = log_uniform(random, 0.005, 0.2)
    initial = None
    undated = [state for state in process.living if state not in dated]
    if (misreadings and random.random() < 0.8) or (scheme == "panel" and random.random() < 0.4):
        # A state that can be misread may be the first, even if it is absorbing.
        possible = np.isin(states, undated + [true for true, _ in misreadings])
        shares = possible * random.uniform(0.1, 1, process.n_states)
        initial = tuple((shares / shares.sum()).tolist())
    return Study(scheme, (), tuple(sorted(dated)), misreadings, initial)


def draw_study(random, process, levels):
    """One subject for each level of the category, so that every level occurs."""
    study, subjects = _draw_design(random, process), []
    while len(subjects) < len(levels):
        subject = draw_subject(random, process, study, levels[len(subjects)], levels)
        if len(subject.rows) > 1:
            subjects.append(subject)
    return replace(study, subjects=tuple(subjects))
