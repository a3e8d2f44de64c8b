"""The number for each subject that PyMC observes, and that it draws in predictive sampling."""

from __future__ import annotations

from functools import singledispatch

import numpy as np
import pandas as pd

from bayesmsm._arrays import Ints, closes_run, draw_outcomes
from bayesmsm._assessment.sightings import real_sightings, state_of
from bayesmsm._model.follow_up.follow_up import FollowUp
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.state_sets import is_single
from bayesmsm._prediction.simulation.dispatch import ModelAt
from bayesmsm._prediction.simulation.drawing import replicate


@singledispatch
def outcomes(follow_up: FollowUp, drawn: tuple[ModelAt, np.random.Generator] | None = None) -> Ints:
    """The real numbers, or those of a simulated study. Each kind of follow-up registers how."""
    raise NotImplementedError(f"Nothing summarises a {type(follow_up).__name__}.")


@outcomes.register
def _last_states(
    follow_up: StateFollowUp, drawn: tuple[ModelAt, np.random.Generator] | None = None
) -> Ints:
    """The state recorded at each last visit, by its place among the states; -1 if it is unclear.

    A simulated subject keeps the real visits, as `schedules.copied` has them. One who has a single
    row keeps its state, since every replicate starts from the real first rows.
    """
    real = real_sightings(follow_up)
    states = np.maximum(real.state[closes_run(real.subject)], -1)
    if follow_up.n_single:
        reported = follow_up.as_reported()
        first = state_of(reported.opening[-follow_up.n_single :], reported.graph)
        states[-follow_up.n_single :] = np.maximum(first, -1)
    if drawn is None:
        return states
    values, rng = drawn
    truth = replicate(follow_up.followed, values, rng)
    last = truth.plan.take(closes_run(truth.plan.subject))
    state = truth.state_at(last.subject, last.time)
    is_unclear = ((last.vague >> state) & 1 == 1) & ~is_single(last.vague)
    rows = pd.DataFrame(
        {"subject": last.subject, "time": last.time, "state": state, "row": last.row}
    )
    read = np.where(last.certain, state, draw_outcomes(truth.observer.error_chances(rows), rng))
    states[last.subject] = np.where(is_unclear, -1, read)
    return states
