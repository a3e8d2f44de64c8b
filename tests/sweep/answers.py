"""The oracle's answers, each with its error, and the tolerance to which the package is held."""

from dataclasses import dataclass, replace

import numpy as np

from sweep import appraisals, entries, likelihood, phases, predictions
from sweep.cases import Row
from sweep.measurements import history_of

OF_HISTORIES = ("log_likelihood", "observe", "hidden_states", "from_history")
TIMES = ("time_in_state", "mean_sojourn", "time_to_reach", "restricted_mean")
SINGLE_STAY = ("mean_sojourn", "next_state")
# The oracle is sure where its two solutions differ by less than this share of the tolerance.
SURE = 0.25
BY_CELLS = 1e-3
"""The tolerance of a probability, or of one subject's log-likelihood, from `entries`."""


@dataclass(frozen=True)
class Answer:
    """Flat arrays. `error` is the gap between a coarse solution and the fine one in `value`."""

    value: np.ndarray
    error: np.ndarray
    compared: np.ndarray
    least_tolerance: float = 0.0


def tolerance(process, question, answer):
    return np.maximum(_usual_tolerance(process, question, answer.value), answer.least_tolerance)


def _usual_tolerance(process, question, value):
    size = np.abs(np.where(np.isfinite(value), value, 0))
    if question.quantity == "log_likelihood":
        return 1e-5 + 1e-6 * size
    if question.quantity == "external":  # the difference of two log-likelihoods
        return 1e-3 + 1e-4 * size
    if question.quantity == "observe":  # its mesh is a sampler's
        return 0.02 + 1e-6 * size
    if question.quantity in ("hazard", "cumulative_hazard", "hazard_at_risk"):
        return 1e-6 * size + 1e-290
    if question.appraisal:  # cycles have an error of their own
        in_cycles = question.appraisal.n_cycles and question.quantity != "occupancy_on_a_path"
        return (1e-2 if in_cycles else 3e-3) * (size + 0.1 * appraisals.scale(process, question))
    scale = sum(question.cohort) or 1.0
    if question.quantity in TIMES:
        scale = min(process.stay, question.times[-1] - question.start)
    if process.semi_markov and question.quantity not in SINGLE_STAY + OF_HISTORIES:
        return 2e-3 * size + 2e-4 * scale
    return 1e-4 * size + 1e-7 * scale


def sure(process, question, answer):
    return answer.error <= SURE * tolerance(process, question, answer)


def _from_two(coarse, fine):
    compared = ~(np.ma.getmaskarray(coarse) | np.ma.getmaskarray(fine)).ravel()
    coarse, fine = (np.ma.getdata(values).ravel() for values in (coarse, fine))
    with np.errstate(invalid="ignore"):
        return Answer(fine, np.where(coarse == fine, 0, np.abs(fine - coarse)), compared)


def needs_entry_times(case):
    process, rows = case.process, [row for each in case.study.subjects for row in each.rows[1:]]
    is_unseen = any(row.scheme != "exact" for row in rows) or case.study.dated
    return bool(process.phases or process.ongoing or (process.semi_markov and is_unseen))


_SMOOTHED = {}


def _by_cells(case, question, part):
    weight = 1 if part else sum(subject.weight for subject in case.study.subjects)
    for least_cells in (8, 32):
        key = case.seed, least_cells, question.quantity == "from_history"
        if key not in _SMOOTHED:
            _SMOOTHED[key] = entries.smooth(case.process, case.study, least_cells)
        coarse, fine = _SMOOTHED[key]
        result = replace(_from_two(coarse[part], fine[part]), least_tolerance=BY_CELLS * weight)
        if sure(case.process, question, result).all() or case.process.longest_gap > 2:
            break
    return result


def _of_histories(case, question):
    part = int(question.quantity in ("hidden_states", "from_history"))
    if needs_entry_times(case):
        return _by_cells(case, question, part)
    for floor in (1e-8, 1e-100):
        both = [likelihood.smooth(case.process, case.study, fine, floor) for fine in (False, True)]
        result = _from_two(both[0][part], both[1][part])
        if sure(case.process, question, result).all():
            break
    return result


def _from_history(case, question):
    """The chances at one more row, which records nothing."""
    subject = history_of(case)
    every, (time,) = tuple(range(case.process.n_states)), question.times
    ahead = Row(time, every, person=subject.rows[-1].person, is_unwatched=True)
    longer = replace(subject, rows=(*subject.rows, ahead))
    found = _of_histories(replace(case, study=replace(case.study, subjects=(longer,))), question)
    last = (part[-len(every) :] for part in (found.value, found.error, found.compared))
    return Answer(*last, 2 * found.least_tolerance)


def answer(case, question):
    if question.quantity == "from_history":
        return _from_history(case, question)
    if question.quantity in OF_HISTORIES:
        return _of_histories(case, question)
    predict = phases.predict if case.process.phases else predictions.predict
    if question.appraisal:
        return _from_two(
            *(appraisals.solve(case.process, question, fine) for fine in (False, True))
        )
    coarse, fine = (predict(case.process, question, fine) for fine in (False, True))
    if case.process.semi_markov and question.for_life and question.quantity in TIMES:
        # The fine solution follows a stay 1e50 times as far, so a divergent mean grows vastly.
        endless = fine.data > 1e6 * np.maximum(coarse.data, case.process.stay)
        coarse.data[endless] = fine.data[endless] = np.inf
    return _from_two(coarse, fine)
