"""The log-likelihood, and the probabilities of true states, from a matrix for each pair of rows."""

import math
from itertools import pairwise

import numpy as np

from sweep import hazards, markov, measurements


def could_still_be_in(rows, state):
    """Whether the last state recorded was this one, and no code since has ruled it out."""
    for row in reversed(rows):
        if row.states and (len(row.states) == 1 or state not in row.states):
            return row.states == (state,)
    return False


def reading_of(process, study, row):
    """The chance of a row's record, given each true state."""
    size = process.n_states
    if not row.states:
        return np.ones(size)
    if len(row.states) > 1 or row.certain:
        return np.isin(np.arange(size), row.states).astype(float)
    errors = np.zeros((size, size))
    for (true, recorded), chance in study.misreadings.items():
        errors[true, recorded] = chance
    right = np.diag(1 - errors.sum(axis=1))
    odds = right + errors * math.exp(study.error_effect * row.person["x"])
    return odds[:, row.states[0]] / odds.sum(axis=1)


def ends_in_jump(study, earlier, row):
    if not row.states:
        return False
    if row.scheme == "exact":
        return row.states != next(each.states for each in reversed(earlier) if each.states)
    if row.scheme in ("entry", "jump"):
        return True
    dated = set(row.states) <= set(study.dated)
    return dated and not any(could_still_be_in(earlier, state) for state in row.states)


def _log(values):
    with np.errstate(divide="ignore"):
        return np.log(values)


def _log_product(left, right):
    return np.logaddexp.reduce(left[..., None] + right, axis=-2)


def _log_steps(process, whole_study, subject, fine, floor):
    """For each gap, the log of the chance of the next true state and its record."""
    size, rows = process.n_states, subject.rows
    entered = rows[0].time if subject.entered is None else subject.entered
    for index, (before, row) in enumerate(pairwise(rows), 1):
        earlier = [(each.time, each.person) for each in rows[: index - 1]]
        already = before.time - entered
        study = measurements.as_watched(whole_study, row)
        watched = measurements.with_visits(process, study, range(size))
        table = hazards.tabulate(watched, before.person, before.time, already, earlier=earlier)
        gap, jumps = row.time - before.time, ends_in_jump(study, rows[:index], row)
        log_rates = np.full((size, size), -np.inf)
        at_row = hazards.log_hazards(table, np.array([gap]))[:, 0]
        log_rates[table["source"], table["target"]] = at_row
        np.fill_diagonal(log_rates, -np.inf)
        # The state before an entry to a dated state is unknown, on an exact row too.
        dated = jumps and row.scheme == "exact" and set(row.states) <= set(study.dated)
        exact = row.scheme in ("exact", "jump") and not dated
        if exact:
            totals = hazards.cumulative_hazards(table, gap, 12 if fine else 8)
            step = _log(np.eye(size)) - np.bincount(table["source"], totals, size)
        else:
            is_seen = np.isin(table["target"], study.dated) | (table["target"] == table["source"])
            table["target"][is_seen] = hazards.NOWHERE
            step = _log(markov.solve(table, process, [gap], fine, floor)[0, markov.PROBABILITY])
        if jumps:
            step, entered = _log_product(step, log_rates), row.time
        step = step + measurements.log_weights(process, study, before, row)
        # "Still there" is no new reading.
        yield step if exact and not jumps else step + _log(reading_of(process, study, row))


def log_first(process, study, row):
    reading = reading_of(process, study, row)
    may_count = study.misreadings or (study.initial and (study.markers or study.initial_effect))
    if len(row.states) > 1 or (may_count and not row.certain):
        odds = np.array(study.initial)
        odds[np.flatnonzero(odds)[1:]] *= math.exp(study.initial_effect * row.person["x"])
        reading = reading * odds / odds.sum()
    return _log(reading) + measurements.log_weights(process, study, None, row)


def smooth(process, study, fine, floor):
    """The log-likelihood, and each row's probabilities of the true states."""
    total, smoothed = 0.0, []
    for subject in study.subjects:
        steps = list(_log_steps(process, study, subject, fine, floor))
        forward = [log_first(process, study, subject.rows[0])]
        backward = [np.zeros(process.n_states)]
        for step, step_back in zip(steps, reversed(steps), strict=True):
            forward.append(_log_product(forward[-1], step))
            backward.append(_log_product(backward[-1], step_back.T))
        own = np.logaddexp.reduce(forward[-1])
        total += subject.weight * own
        if own == -math.inf:
            # Histories are possible by construction, so this is underflow.
            total = own = math.nan
        smoothed.extend(np.exp(np.add(forward, backward[::-1]) - own))
    return total, np.array(smoothed)


def most_jumps(process, study):
    """The largest cumulative hazard of leaving any state between two rows."""
    largest = 0.0
    for subject in study.subjects:
        for before, row in pairwise(subject.rows):
            table = hazards.tabulate(process, before.person, before.time)
            totals = hazards.cumulative_hazards(table, row.time - before.time, 4)
            largest = max(largest, np.bincount(table["source"], totals).max())
    return largest
