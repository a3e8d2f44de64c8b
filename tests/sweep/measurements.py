"""Markers, prompted visits and covariates on observations, laid over a study that has none."""

import math
from dataclasses import replace

import numpy as np
from marker_families import FAMILIES, Marker

from sweep.cases import Term, Transition
from sweep.families import Exponential, log_uniform


def as_watched(study, row):
    """The study as it is over the gap that ends at a row."""
    return replace(study, dated=(), visit_rates={}) if row.is_unwatched else study


def with_visits(process, study, reported):
    """With a transition from each latent state to itself, at its rate of visits."""
    terms = (Term("x", study.visit_effect),) if study.visit_effect else ()
    loops = [
        Transition(latent, latent, Exponential(study.visit_rates[state]), False, terms)
        for latent, state in enumerate(reported)
        if state in study.visit_rates
    ]
    return replace(process, transitions=(*process.transitions, *loops))


def log_weights(process, study, before, row):
    """Of each state, from a row's markers and from its being prompted."""
    logs = np.zeros(process.n_states)
    for state in range(process.n_states):
        for marker in study.markers:
            if marker.column in row.values:
                logs[state] += marker.log_density(state, row.person["x"], row.values[marker.column])
        if row.prompted and state in study.visit_rates:
            logs[state] += (
                math.log(study.visit_rates[state]) + study.visit_effect * before.person["x"]
            )
        elif row.prompted:
            logs[state] = -math.inf
    return logs


def history_of(case):
    """The first subject's rows, up to the last at which they are sure to be alive."""
    subject, living = case.study.subjects[0], set(case.process.living)
    rows = list(subject.rows)
    while rows and not (rows[-1].states and set(rows[-1].states) <= living):
        rows.pop()
    return replace(subject, rows=tuple(rows))


def _measured(random, process, study, rows, index):
    """One row, perhaps with markers, prompted, or with its state left out."""
    row, living = rows[index], tuple(process.living)
    if not set(row.states) <= set(living):
        return row
    state = living[random.integers(len(living))]
    values = {
        marker.column: float(marker.distribution(state, row.person["x"]).rvs(random_state=random))
        for marker in study.markers
        if random.random() < 0.7
    }
    is_plain = row.scheme == "panel" and not set(study.dated) & set(living)
    is_visit = index > 0 and is_plain and bool(study.visit_rates) and random.random() < 0.6
    row = replace(row, values=values, prompted=is_visit)
    holds_next = index + 1 < len(rows) and rows[index + 1].scheme in ("exact", "jump")
    if not row.states and (holds_next or not is_plain):
        return replace(row, values={}, prompted=False) if row.scheme == "panel" else row
    is_later_exact = any(one.scheme in ("exact", "jump") for one in rows[index + 1 :])
    may_hide = is_plain and not is_later_exact and (index > 0 or study.initial)
    if not row.states and is_later_exact:
        return replace(row, values={}, prompted=False)
    if (values or is_visit) and (not row.states or (may_hide and random.random() < 0.7)):
        return replace(row, states=living, certain=index > 0, is_blank=True)
    return row


def add_to(random, process, study):
    """Every row stays possible, whatever its true state was."""

    def effect(is_possible):
        return random.normal(0, 0.5) * bool(is_possible) * (random.random() < 0.6)

    study = replace(
        study,
        error_effect=effect(study.misreadings),
        initial_effect=effect(np.count_nonzero(study.initial or ()) > 1),
    )
    if not {state for pair in study.misreadings for state in pair} <= set(process.living):
        return study  # a row that reads as living may be of the dead
    families = random.choice(list(FAMILIES), random.integers(0, 3), replace=False).tolist()
    markers = [
        Marker.draw(random, f"m{k}", family, process.living, effect(True))
        for k, family in enumerate(families)
    ]
    rates = {}
    if not markers or random.random() < 0.5:
        rates = {state: log_uniform(random, 0.2, 3) / process.stay for state in process.living}
    full = replace(study, markers=tuple(markers), visit_rates=rates, visit_effect=effect(rates))
    subjects = [
        replace(
            one,
            rows=tuple(_measured(random, process, full, one.rows, k) for k in range(len(one.rows))),
        )
        for one in study.subjects
    ]
    rows = [row for subject in subjects for row in subject.rows]
    if not any(row.prompted for row in rows):
        full = replace(full, visit_rates={}, visit_effect=0.0)
    if any(
        len({row.values[m.column] for row in rows if m.column in row.values}) < 2 for m in markers
    ):
        return study
    return replace(full, subjects=tuple(subjects))


def write(study, options, values):
    """Add them to the arguments of a model, and to its known values."""
    for marker in study.markers:
        marker.write(options, values)
    if study.visit_rates:
        options["visits"] = "informative"
        values |= {f"visit_rate[{state + 1}]": rate for state, rate in study.visit_rates.items()}
    for kind, effect in (
        ("misclassification", study.error_effect),
        ("initial", study.initial_effect),
        ("visit", study.visit_effect),
    ):
        if effect:
            options[f"{kind}_covariates"] = "x"
            values["visit_rate_ratio" if kind == "visit" else f"{kind}_odds_ratio"] = math.exp(
                effect
            )
