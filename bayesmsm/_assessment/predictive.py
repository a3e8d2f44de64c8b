"""Predictive checks: whether the model could have made these data."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._assessment.agreement import Groups, read_groups
from bayesmsm._assessment.replicates import (
    FEWER,
    FITS,
    LEAST_REPLICATES,
    Replicates,
    read_replicates,
    replicate_summaries,
)
from bayesmsm._assessment.summaries import METHOD, replicate_histories
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._errors import ModelError, whole_number
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.fitted import Draws, Fitted
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.prior_sample import PriorSample
from bayesmsm._inference.result import Fit, PointFit
from bayesmsm._inference.settings import require_room
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._prediction.simulation.dispatch import ModelAt
from bayesmsm._public import Public, contents, wrap

_USUAL_REPLICATES = 200
_USUAL_ROWS = 4_000_000
"""Over all the replicates that nobody gave a number for."""
_LATEST: WeakKeyDictionary[Fitted, tuple[object, Replicates]] = WeakKeyDictionary()
"""Each fit's last request and its result, so that several plots and a report simulate once."""


class PredictiveCheck(Public[Replicates]):
    """The result of `predictive_check`; `bm.plot` draws it.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> ml = bm.fit_ml(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor)
    >>> bm.predictive_check(ml, replicates=50).cells().columns.tolist()
    ['check', 'series', 'at', 'observed', 'expected', 'lower', 'upper']
    """

    def __init__(self, cells: pd.DataFrame, values: Floats, time_unit: str | None) -> None:
        self._contents = Replicates(cells, values, time_unit, METHOD)

    @property
    def ok(self) -> bool:
        """Whether every summary of the real data looks like its replicates."""
        return bool((self.summary()["verdict"] == FITS).all())

    def cells(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each summary's real value at each time or gap, with its mean and range in replicates."""
        return self._contents.ranges(level)

    def summary(self) -> pd.DataFrame:
        """For each summary: the share of data sets at least as far from the middle as the real one.

        Distance is the sum of squared standardised differences. A share of 0.025 or less is a
        misfit, and `worst` names the cell that is furthest out.
        """
        return self._contents.summary()


def predictive_check(
    fit: Fit | PointFit | PriorSample, *, replicates: int = 200, seed: int = 0
) -> PredictiveCheck:
    """Simulate the study again from the fit, at the real visit times, and compare.

    The summaries are prevalence over time, transition counts by the gap between rows, and, where
    deaths are dated, Kaplan-Meier survival. A `PriorSample` gives the prior predictive check.

    Each marker adds its mean and spread over time, its distribution, and its changes from one
    reading to the next. Informative visits add their numbers, over time and by subject.

    With exact times, prevalence is the Aalen-Johansen estimate. With visits, the absorbing states
    hold one minus survival, and survivors are divided as those still followed were last seen.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> ml = bm.fit_ml(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor)
    >>> bm.predictive_check(ml, replicates=50).summary().index.tolist()
    ['prevalence', 'transitions by gap']
    """
    count = read_replicates("replicates", replicates)
    return wrap(PredictiveCheck, simulate_again(fit, count, whole_number("seed", seed, 0)))


def simulate_again(
    fit: Fit | PointFit | PriorSample, count: int | None, seed: int = 0, by: str | None = None
) -> Replicates:
    """The work of a check. Without a `count`, there are fewer replicates of a large study."""
    fitted = contents(fit) if isinstance(fit, Fit | PointFit | PriorSample) else None
    if not isinstance(fitted, Draws | Estimate) or (
        isinstance(fitted, Estimate) and fitted.messages
    ):
        raise ModelError(
            "Simulating the study again, for a predictive check or a picture of the data against "
            "the fit, needs a fit from bm.fit, or a point fit that converged."
        )
    follow_up, rng = fitted.posterior.follow_up.followed, np.random.default_rng(seed)
    groups = groups_of(fitted.posterior, by)
    if count is None:
        affordable = _USUAL_ROWS // len(follow_up.intervals.start)
        count = max(LEAST_REPLICATES, min(_USUAL_REPLICATES, affordable))
    request, earlier = _LATEST.get(fitted, (None, None))
    if earlier is not None and request == (count, seed, by):
        return earlier
    require_room(count * fitted.tied.parameters.n_working, FEWER)
    points = rng.choice(fitted.pooled, count) if isinstance(fitted, Draws) else fitted.draw(count)
    draws = [ModelAt(fitted.tied, working) for working in points]
    if isinstance(follow_up, StateFollowUp):
        replicates = replicate_histories(follow_up, draws, rng, groups)
    else:
        replicates = replicate_summaries(follow_up, draws, rng)
    if count <= _USUAL_REPLICATES:
        _LATEST[fitted] = (count, seed, by), replicates
    return replicates


def groups_of(posterior: Posterior, by: str | None) -> Groups:
    """The groups that `by` names, checked."""
    if by is None:
        return {}
    follow_up, histories = posterior.follow_up.followed, contents(posterior.data)
    if not (isinstance(follow_up, StateFollowUp) and isinstance(histories, CheckedHistories)):
        raise ModelError("`by` divides histories, and a survey has none. Leave it out.")
    return read_groups(histories, follow_up, by)
