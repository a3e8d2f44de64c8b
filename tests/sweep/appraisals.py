"""Random appraisals of a process, and their totals from cohorts by time of entry on an even grid.

Every change that is drawn here falls on an edge of that grid.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numba import njit

from sweep import hazards
from sweep.cases import Question
from sweep.families import log_uniform
from sweep.histories import choose, draw_person
from sweep.wrappers import YEARS

QUANTITIES = ("appraisal", "partitioned", "occupancy_on_a_path")
PARTS = 12
"""Of the horizon, at whose ends things change."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_NEAR_NODES, _NEAR_WEIGHTS = np.polynomial.legendre.leggauss(12)


@dataclass(frozen=True)
class Change:
    """From one value to another between two elapsed times, or times in state.

    Equal times make a step. With the clock "age", the times are those of the first person.
    """

    clock: str
    begin: float
    end: float
    before: float = 1.0
    after: float = 0.0


@dataclass(frozen=True)
class Appraisal:
    """Places are states, and then transitions. Every person's age is `a` at time zero."""

    ratios: tuple  # of a transition and a Change; one that wanes does so to 1
    costs: tuple  # of a place and a Change
    discount: Change
    path: Change | None  # of the covariate x
    waning: Change | None  # of the effect of x
    floor: Change | None  # by age
    n_cycles: float  # or 0
    weights: str


def _draw_change(random, span, clocks, before, after, may_slope=False):
    first, last = np.sort(random.integers(1, PARTS, 2)) * span / PARTS
    end = last if may_slope and random.random() < 0.7 else first
    return Change(choose(random, clocks), float(first), float(end), before, after)


def draw_questions(random, process, levels):
    """An appraisal of the whole process, one of two of its curves, and a path's occupancy."""
    span, n_states = process.stay * random.uniform(0.5, 3), process.n_states
    clocks = ["model", "state", *(["age"] if process.time_unit else [])]
    people = [{"a": 40.0} | draw_person(random, process, choose(random, levels)) for _ in range(2)]
    people[1]["a"] = people[0]["a"] + span / PARTS * YEARS[process.time_unit or "years"]
    ratios = []
    for j in range(len(process.transitions)):
        if random.random() < 0.4:
            change = _draw_change(random, span, clocks, *np.exp(random.normal(0, 0.7, 2)), True)
            ratios.append((j, replace(change, after=1.0) if change.end > change.begin else change))
    places = random.permutation(n_states + len(process.transitions))[:4].tolist()
    wrapped = [each.wrappers for each in process.transitions]
    has_x = "x" in process.columns and random.random() < 0.7
    has_path = has_x and not any(one.shape_effect or one.cure_effect for one in wrapped)
    has_path = has_path and random.random() < 0.6
    of_x = tuple(random.normal(size=2).tolist())
    fatal = {each.source for each in process.transitions if each.target not in process.living}
    has_floor = process.time_unit and len(fatal) == len(process.living) and random.random() < 0.7
    floors = [log_uniform(random, 0.1, 2) / process.stay for _ in range(2)]
    appraisal = Appraisal(
        tuple(ratios),
        tuple((k, _draw_change(random, span, clocks, *random.uniform(0, 3, 2))) for k in places),
        _draw_change(random, span, ["model"], *np.minimum(random.uniform(0, 1, 2) / span, 0.009)),
        _draw_change(random, span, ["model"], *of_x) if has_path else None,
        _draw_change(random, span, clocks, *of_x, True) if has_x and not has_path else None,
        _draw_change(random, span, ["age"], *floors) if has_floor else None,
        choose(random, [0, 240, 300.4]),
        choose(random, ["trapezoid", "simpson"]),
    )
    shares = random.dirichlet(np.ones(n_states)) * (np.arange(n_states) < random.integers(1, 3))
    start, n_people = process.origin, 1 + bool(process.columns and random.random() < 0.4)
    whole = Question(
        "appraisal",
        (start + span,),
        start,
        people=tuple(people[:n_people]),
        cohort=tuple((shares / shares.sum()).tolist()),
        appraisal=appraisal,
    )
    questions = [whole]
    if has_path:
        alone = replace(appraisal, ratios=(), floor=None)
        questions.append(replace(whole, quantity="occupancy_on_a_path", appraisal=alone))
    if len(process.transitions) > 1:
        questions.append(replace(whole, quantity="partitioned", appraisal=_of_curves(appraisal)))
    return questions


def _of_curves(appraisal):
    """For the first two transitions as curves. Its places are three states and two events."""

    def by_date(change):
        return replace(change, clock="model") if change and change.clock == "state" else change

    return replace(
        appraisal,
        ratios=tuple((j, by_date(change)) for j, change in appraisal.ratios if j < 2),
        costs=tuple({k % 5: by_date(change) for k, change in appraisal.costs}.items()),
        waning=by_date(appraisal.waning),
    )


def as_curve(process, j):
    """One transition, as a process of its own."""
    alone = replace(process.transitions[j], source=0, target=1)
    return replace(process, n_states=2, transitions=(alone,), shared_shape=False)


def _row(change, lead):
    """For compiled code: whether it is by time in state, its two times, and its two values."""
    if change is None:
        return [0.0, math.inf, math.inf, 0.0, 0.0]
    shift = lead if change.clock == "age" else 0.0
    ends = change.begin - shift, change.end - shift
    return [float(change.clock == "state"), *ends, change.before, change.after]


@njit
def _left(row, elapsed, stay):
    """The share of a change that is still to come."""
    reading = stay if row[0] else elapsed
    if reading < row[1] or reading >= row[2]:
        return 1.0 if reading < row[1] else 0.0
    return (row[2] - reading) / (row[2] - row[1])


@njit
def _amounts(tables, changes, is_fatal, elapsed, stay, length, out):
    """Each hazard's integral. `changes` are the waning, the floor and then each ratio."""
    is_near = min(elapsed, stay) < length / 4
    nodes, weights = (_NEAR_NODES, _NEAR_WEIGHTS) if is_near else (_NODES, _WEIGHTS)
    out[:], rates = 0.0, np.empty(len(out))
    for k in range(len(nodes)):
        power = 5 if is_near else 1
        x = (nodes[k] + 1) / 2
        ahead, weight = length * x**power, length * power * x ** (power - 1) * weights[k] / 2
        now, age = elapsed + ahead, stay + ahead
        left = _left(changes[0], now, age)
        for j in range(len(out)):
            value = left * hazards.log_hazard(tables[0, j], now, age)
            if left < 1:
                value += (1 - left) * hazards.log_hazard(tables[1, j], now, age)
            ratio, kept = changes[2 + j], _left(changes[2 + j], now, age)
            rates[j] = (
                math.exp(min(max(value, -400.0), 200.0)) * ratio[3] ** kept * ratio[4] ** (1 - kept)
            )
        least = changes[1, 3] if _left(changes[1], now, age) else changes[1, 4]
        for j in range(len(out)):
            deaths = 1e-300
            for rival in range(len(out)):
                if is_fatal[rival] and tables[0, rival].source == tables[0, j].source:
                    deaths += rates[rival]
            out[j] += weight * rates[j] * (max(1.0, least / deaths) if is_fatal[j] else 1.0)


@njit
def _follow(tables, changes, is_fatal, initial, span, n):
    """By half cell and cohort: the time in each state and the jumps. Also the shares at each end.

    Cohort 0 is there at the start. Those who enter during cell `c` are cohort `c + 1`, from its
    middle.
    """
    half, n_states, n_moves = span / (2 * n), len(initial), len(is_fatal)
    mass, gains = np.zeros((n + 1, n_states)), np.zeros((2 * n, n + 1, n_states + n_moves))
    shares, amounts, mass[0] = np.zeros((n + 1, n_states)), np.empty(n_moves), initial
    shares[0] = initial

    def move(step, cohort, present, arriving):
        stay = (step - max(2 * cohort - 1, 0)) * half
        _amounts(tables, changes, is_fatal, step * half, stay, half, amounts)
        totals = np.full(n_states, 1e-12)
        for j in range(n_moves):
            totals[tables[0, j].source] += amounts[j]
        for state in range(n_states):
            gains[step, cohort, state] += (
                present[state] * -math.expm1(-totals[state]) / totals[state] * half
            )
        for j in range(n_moves):
            source = tables[0, j].source
            jumps = present[source] * -math.expm1(-totals[source]) * amounts[j] / totals[source]
            gains[step, cohort, n_states + j] += jumps
            arriving[tables[0, j].target] += jumps
        for state in range(n_states):
            present[state] *= math.exp(-totals[state])

    for cell in range(n):
        arriving = np.zeros(n_states)
        for cohort in range(cell + 1):
            move(2 * cell, cohort, mass[cohort], arriving)
            move(2 * cell + 1, cohort, mass[cohort], arriving)
        for _ in range(3):  # some move again before the cell's end
            entrants, arriving = arriving, np.zeros(n_states)
            move(2 * cell + 1, cell + 1, entrants, arriving)
            mass[cell + 1] += entrants
        mass[cell + 1] += arriving
        shares[cell + 1] = mass.sum(axis=0)
    return gains, shares


def _course(process, question, person, n, ratios):
    appraisal, span = question.appraisal, question.times[0] - question.start
    lead = (person["a"] - question.people[0]["a"]) / YEARS[process.time_unit or "years"]
    change = appraisal.path or appraisal.waning
    versions = (
        [person | {"x": x} for x in (change.before, change.after)] if change else [person] * 2
    )
    tables = np.stack(
        [hazards.tabulate(process, one, question.start, later_stays=True) for one in versions]
    )
    for record, each in zip(tables[0], process.transitions, strict=True):
        if appraisal.path:
            shift = each.log_ratio(versions[1]) - each.log_ratio(versions[0])
            ramp = change.begin, math.inf, -shift if each.wrappers.on_time else shift, 0.0
            record["ramps"][record["n_ramps"]] = ramp
            record["n_ramps"] += 1
    neutral = Change("model", 0, 0, 1, 1)
    rows = [appraisal.waning, appraisal.floor]
    rows += [dict(ratios).get(j, neutral) for j in range(len(process.transitions))]
    is_fatal = np.array([each.target not in process.living for each in process.transitions])
    initial = np.array(question.cohort if len(question.cohort) == process.n_states else (1.0, 0.0))
    changes = np.array([_row(row, lead) for row in rows])
    return *_follow(tables, changes, is_fatal, initial, span, n), lead


def _paid(question, gains, lead):
    """The discounted cost on each place that has one, in order of place."""
    appraisal, (n_steps, n_cohorts, _) = question.appraisal, gains.shape
    half = (question.times[0] - question.start) / n_steps
    elapsed = (np.arange(n_steps)[:, None] + 0.5) * half
    stay = elapsed - np.maximum(2 * np.arange(n_cohorts) - 1, 0) * half
    discount = appraisal.discount
    early = np.minimum(elapsed, discount.begin)
    worth, totals = np.exp(-discount.before * early - discount.after * (elapsed - early)), []
    for place, change in sorted(appraisal.costs):
        in_state, begin, _, before, after = _row(change, lead)
        price = np.where((stay if in_state else elapsed) < begin, before, after)
        totals.append((gains[..., place] * price * worth).sum())
    return np.array(totals)


def _one(process, question, person, n):
    ratios = question.appraisal.ratios
    if question.quantity != "partitioned":
        gains, shares, lead = _course(process, question, person, n, ratios)
        return _paid(question, gains, lead) if question.quantity == "appraisal" else shares[-1]
    curves = []
    for k in range(2):
        own = [(0, change) for j, change in ratios if j == k]
        alone = replace(question, cohort=())
        _, shares, lead = _course(as_curve(process, k), alone, person, 2 * n, own)
        curves.append(shares[:, 0])
    free, alive = np.min(curves, axis=0), curves[1]
    length = (question.times[0] - question.start) / (2 * n)
    states = [(part[1:] + part[:-1]) / 2 * length for part in (free, alive - free, 1 - alive)]
    gains = np.column_stack([*states, -np.diff(free), -np.diff(alive)])
    return _paid(question, gains[:, None], lead)


def solve(process, question, fine):
    """The mean over the people."""

    def mean(cells):
        n = PARTS * cells
        return np.mean([_one(process, question, person, n) for person in question.people], axis=0)

    if fine:
        return mean(10)
    # A kink of the process falls anywhere in a cell, so one coarse grid can be right by chance.
    first, second, best = mean(5), mean(7), mean(10)
    return np.where(np.abs(first - best) > np.abs(second - best), first, second)


def scale(process, question):
    """The size against which a small total is judged."""
    if question.quantity == "occupancy_on_a_path":
        return 1.0
    n_states = 3 if question.quantity == "partitioned" else process.n_states
    span = question.times[0] - question.start
    return np.array([span if k < n_states else 1.0 for k, _ in sorted(question.appraisal.costs)])
