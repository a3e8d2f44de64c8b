"""Predictive checks: whether the model could have made these data."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._assessment.replicates import (
    FEWER,
    FITS,
    Replicates,
    read_replicates,
    replicate_summaries,
)
from bayesmsm._assessment.summaries import METHOD, replicate_histories
from bayesmsm._errors import ModelError, whole_number
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.fitted import Draws
from bayesmsm._inference.prior_sample import PriorSample
from bayesmsm._inference.result import Fit, PointFit
from bayesmsm._inference.settings import require_room
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._prediction.simulation.dispatch import ModelAt
from bayesmsm._public import Public, contents, wrap

replicate_summaries.register(StateFollowUp, replicate_histories)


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

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> ml = bm.fit_ml(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor)
    >>> bm.predictive_check(ml, replicates=50).summary().index.tolist()
    ['prevalence', 'transitions by gap']
    """
    count = read_replicates("replicates", replicates)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    fitted = contents(fit) if isinstance(fit, Fit | PointFit | PriorSample) else None
    if fitted is not None:
        require_room(count * fitted.tied.parameters.n_working, FEWER)
    if isinstance(fitted, Draws):
        points = rng.choice(fitted.pooled, count)
    elif isinstance(fitted, Estimate) and not fitted.messages:
        points = fitted.draw(count)
    else:
        raise ModelError(
            "A predictive check needs a fit from bm.fit, or a point fit that converged."
        )
    draws = [ModelAt(fitted.tied, working) for working in points]
    return wrap(
        PredictiveCheck, replicate_summaries(fitted.posterior.follow_up.followed, draws, rng)
    )
