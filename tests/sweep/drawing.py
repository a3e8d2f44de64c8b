"""A case from a seed: a process, some histories, and questions to ask of them."""

import math
from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np

from sweep import appraisals, measurements, phases, wrappers
from sweep.cases import Case, Process, Question, Study, Term, Transition
from sweep.families import FAMILIES, FIRST_SEED, WITH_SHAPE, Exponential, log_uniform
from sweep.histories import choose, draw_gap, draw_person, draw_study
from sweep.predictions import PREDICTIONS

GRAPHS = ("progressive", "competing", "illness-death", "reversible", "cycle", "closed", "random")
TOTALS = ("time_in_state", "expected_entries")
FOR_LIFE = ("mean_sojourn", "next_state", "time_to_reach")
NEED_AN_AGE = ("hazard", "cumulative_hazard", "cycle_matrices")
N_PREDICTIONS = 3
FIRST_SEED_OF_SURVIVAL = 8000
FIRST_SEED_OF_STAYS = 9000
FIRST_SEED_OF_MEASUREMENTS = 10_000
FIRST_SEED_OF_APPRAISALS = 11_000


def _draw_graph(random, size):
    chain, last = list(pairwise(range(size))), size - 1
    deaths = [(state, last) for state in range(last)]
    back = [(target, source) for source, target in chain]
    match choose(random, GRAPHS):
        case "progressive":
            pairs = chain
        case "competing":
            sources = 2 if size > 3 and random.random() < 0.5 else 1
            pairs = [(one, other) for one in range(sources) for other in range(one + 1, size)]
        case "illness-death":
            pairs = chain + deaths
        case "reversible":
            pairs = chain + back[:-1] + [pair for pair in deaths if random.random() < 0.7]
        case "cycle":
            pairs = [*chain, (last - 1, 0)] if size > 2 else chain
        case "closed":
            pairs = chain + choose(random, [back, [(last, 0)], back[-1:]])
        case "random":
            others = [pair for pair in permutations(range(size), 2) if pair[0] != last]
            pairs = chain + [pair for pair in others if random.random() < 0.25]
    return sorted(set(pairs))


def _draw_terms(random, stay, levels):
    def effect():
        return random.normal(0, 0.6)

    def length():
        return float(f"{stay * log_uniform(random, 0.02, 5):.3g}")

    covariates = choose(random, [[], ["x"], ["g"], ["x", "g"], ["x", "g", "x:g"]])
    terms = [
        Term(kind, effect(), level)
        for kind in covariates
        for level in (levels[1:] if "g" in kind else [""])
    ]
    for kind in ("step", "window", "fade", "peak"):
        if random.random() < 0.15:
            arguments = (-length(), length()) if kind == "window" else (length(),)
            terms.append(Term(kind, 2 * effect(), arguments=arguments))
    return tuple(terms)


def _draw_process(random, levels, later_families, is_wrapped, share_reset=None):
    size = int(random.integers(2, 6))
    unit = choose(random, [1.0, 365.0, log_uniform(random, 1e-2, 365)])
    stay = unit * log_uniform(random, 0.3, 30)
    origin = unit * choose(random, [0, 0, log_uniform(random, 1, 3000), random.uniform(20, 3000)])
    time_unit = choose(random, list(wrappers.YEARS)) if is_wrapped else None
    if is_wrapped:
        stay = random.uniform(1, 4) / wrappers.YEARS[time_unit]
        origin = choose(random, [0, 0, random.uniform(0, stay)])
    resets = choose(random, [0, 0, 0, 1, 0.5])
    shapes = choose(random, [(0.3, 15), (0.3, 15), (0.5, 3)])
    shapes = (0.4, 5) if is_wrapped else shapes
    if share_reset is not None:
        resets, shapes = share_reset, (0.4, 4)
    every = (*FAMILIES, *later_families)
    families = choose(random, [every, every, [choose(random, every)]])
    shared = log_uniform(random, *shapes) if random.random() < 0.15 else None
    if shared:
        families = [choose(random, [*WITH_SHAPE, *later_families])]
    with_terms, transitions = random.random() < (0.85 if is_wrapped else 0.55), []
    for source, target in _draw_graph(random, size):
        reset, shape = random.random() < resets, shared or log_uniform(random, *shapes)
        own_stay = stay * log_uniform(random, 0.3, 5)
        family = choose(random, families).draw(random, 0.0 if reset else origin, own_stay, shape)
        terms = _draw_terms(random, stay, levels) if with_terms and random.random() < 0.6 else ()
        transitions.append(Transition(source, target, family, reset, terms))
    process = Process(size, tuple(transitions), stay, origin, bool(shared) and len(transitions) > 1)
    if is_wrapped:
        process = replace(process, time_unit=time_unit)
        transitions = [wrappers.wrap(random, process, each, levels) for each in transitions]
        process = replace(process, transitions=tuple(transitions))
    if process.semi_markov:
        return process
    return replace(process, transitions=tuple(replace(each, reset=False) for each in transitions))


def _draw_question(random, process, levels, quantity):
    count = 2 if process.columns and quantity != "cycle_matrices" and random.random() < 0.25 else 1
    people = tuple(draw_person(random, process, choose(random, levels)) for _ in range(count))
    start = process.origin + (random.random() < 0.4) * process.stay * log_uniform(random, 1e-3, 2)
    gaps = sorted(draw_gap(random, process) for _ in range(1 if process.semi_markov else 2))
    question = Question(quantity, tuple(start + gap for gap in gaps), start, people=people)
    if quantity == "cycle_matrices":
        start = 0.0 if process.semi_markov and process.ageless else start
        return replace(question, start=start, times=(start + gaps[0] / 2, start + gaps[0]))
    changes = {}
    if process.semi_markov and random.random() < 0.4:
        changes["already"] = process.stay * log_uniform(random, 1e-3, 3)
    if quantity in FOR_LIFE or (quantity in (*TOTALS, "ever_reach") and random.random() < 0.6):
        changes["times"] = (math.inf,)
    # The oracle cannot tell which totals converge in a closed cycle with clocks of both kinds.
    unknown = process.semi_markov and not process.ageless and process.closed_cycles()
    if quantity in TOTALS and (random.random() < 0.35 or (unknown and "times" in changes)):
        changes["discount"] = log_uniform(random, 1e-3, 3) / process.stay
    if quantity in ("ever_reach", "time_to_reach") and random.random() < 0.9:
        targets = random.integers(1, process.n_states, choose(random, [1, 1, 2]))
        changes["targets"] = tuple(np.unique(targets).tolist())
    if quantity in ("occupancy", "cohort_counts"):
        counts = random.integers(0, 50, process.n_states) + np.eye(process.n_states)[0]
        total = counts.sum() if quantity == "occupancy" else 1
        changes["cohort"] = tuple((counts / total).tolist())
    return replace(question, **changes)


def _of_survival(random, process, levels):
    """The hazard among those at risk; and with an absorbing state, three uses of survival."""
    quantities = ["hazard_at_risk"]
    if len(process.living) < process.n_states:
        quantities += ["restricted_mean", "survival_quantile"]
    questions = [_draw_question(random, process, levels, quantity) for quantity in quantities]
    people = tuple(draw_person(random, process, level) for level in levels)
    questions[0] = replace(questions[0], people=people if process.columns else people[:1])
    if len(quantities) > 1 and not process.semi_markov and process.origin < 2 * process.stay:
        times = tuple(np.sort(random.uniform(0.1, 3, 2)) * process.stay)
        questions.append(Question("external", times, people=people[:1]))
    return questions


def _with_phases(random, process):
    state, transitions = choose(random, process.living), []
    for each in process.transitions:
        if each.source == state:
            family = Exponential(log_uniform(random, 0.2, 3) / process.stay)
            plain = wrappers.Wrappers(background=each.wrappers.background)
            each = replace(each, family=family, reset=False, wrappers=plain)
        transitions.append(each)
    n_exits = len(process.leaving([state]).transitions)
    later = [
        (log_uniform(random, 0.3, 3) / process.stay, tuple(np.exp(random.normal(0, 1, n_exits))))
        for _ in range(choose(random, [1, 1, 2]))
    ]
    phased = ((state, tuple(later)),)
    return replace(process, transitions=tuple(transitions), phases=phased, shared_shape=False)


def _case_of_stays(seed, random, levels):
    """Time in a state matters, under any scheme; with gaps that the oracle's cells can follow."""
    is_wrapped, has_phases = random.random() < 0.4, random.random() < 0.3
    is_ongoing = random.random() < 0.25
    while True:
        resets = 1 if is_ongoing else choose(random, [1, 1, 0.6, 0.6 * (not has_phases)])
        process = _draw_process(random, levels, list(FIRST_SEED), is_wrapped, resets)
        process = _with_phases(random, process) if has_phases else process
        is_dated = process.has_background or any(term.arguments for term in process.terms)
        is_usable = process.n_states < 5 and not (is_ongoing and is_dated)
        if is_usable and (process.semi_markov or has_phases):
            break
    process = replace(process, ongoing=is_ongoing, longest_gap=2)
    study = draw_study(random, process, levels)
    questions = [Question("log_likelihood"), Question("observe"), Question("hidden_states")]
    if has_phases:
        asked = _draw_question(random, process, levels, choose(random, list(phases.LAYERS)))
        if asked.for_life:
            asked = replace(asked, times=(asked.start + draw_gap(random, process),))
        already = choose(random, [0, 1]) * process.stay * log_uniform(random, 0.05, 3)
        questions.append(replace(asked, already=0.0 if is_ongoing else already, ongoing=is_ongoing))
    elif is_ongoing:
        quantities = [quantity for quantity in PREDICTIONS if quantity not in NEED_AN_AGE]
        for quantity in random.choice(quantities, 2, replace=False).tolist():
            asked = _draw_question(random, process, levels, quantity)
            questions.append(replace(asked, already=0.0, ongoing=True))
    return Case(seed, process, study, tuple(questions))


def _case_of_measurements(seed, random, levels):
    """Markers, prompted visits and covariates on observations: half of them with unseen entries."""
    if random.random() < 0.5:
        base = _case_of_stays(seed, random, levels)
        process, study = base.process, base.study
    else:
        process = _draw_process(random, levels, list(FIRST_SEED), random.random() < 0.3, 0)
        process = replace(process, longest_gap=5)
        study = draw_study(random, process, levels)
    case = Case(seed, process, measurements.add_to(random, process, study), ())
    questions = [Question("log_likelihood"), Question("observe"), Question("hidden_states")]
    if len(rows := measurements.history_of(case).rows) > 1:
        ahead = process.stay * log_uniform(random, 0.05, 2)
        questions.append(Question("from_history", (rows[-1].time + ahead,), rows[-1].time))
    return replace(case, questions=tuple(questions))


def _case_of_appraisal(seed, random, levels):
    """Amounts and effects that change, on hazards that the oracle's even grid can follow."""
    is_wrapped, resets = random.random() < 0.6, choose(random, [0, 0.5, 1])
    process = _draw_process(random, levels, list(FIRST_SEED), is_wrapped, resets)
    return Case(
        seed, process, Study("panel"), tuple(appraisals.draw_questions(random, process, levels))
    )


def draw_case(seed):
    random = np.random.default_rng(seed)
    levels = choose(random, ["ab", "abc"])
    if seed >= FIRST_SEED_OF_APPRAISALS:
        return _case_of_appraisal(seed, random, levels)
    if seed >= FIRST_SEED_OF_MEASUREMENTS:
        return _case_of_measurements(seed, random, levels)
    if seed >= FIRST_SEED_OF_STAYS:
        return _case_of_stays(seed, random, levels)
    later_families = [family for family, first in FIRST_SEED.items() if seed >= first]
    process = _draw_process(random, levels, later_families, seed >= wrappers.FIRST_SEED)
    study = draw_study(random, process, levels)
    questions = [Question("log_likelihood"), Question("observe")]
    hidden = any(len(row.states) != 1 for subject in study.subjects for row in subject.rows)
    if (study.misreadings or hidden) and random.random() < 0.5:
        questions.append(Question("hidden_states"))
    # Totals come in several forms, so they are drawn more often.
    quantities = [*PREDICTIONS, *TOTALS, *TOTALS, "ever_reach"]
    for quantity in random.choice(quantities, N_PREDICTIONS, replace=False).tolist():
        questions.append(_draw_question(random, process, levels, quantity))
    if seed >= FIRST_SEED_OF_SURVIVAL:
        questions += _of_survival(random, process, levels)
    return Case(seed, process, study, tuple(questions))
