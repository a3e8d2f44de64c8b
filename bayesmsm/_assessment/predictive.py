"""Predictive checks: whether the model could have made these data."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._assessment.summaries import Sightings, Summariser, state_of
from bayesmsm._display import Displayed, Section, moment
from bayesmsm._errors import ModelError, interval_level, whole_number
from bayesmsm._inference.fit import Fit
from bayesmsm._inference.point_fit import PointFit
from bayesmsm._inference.prior_sample import PriorSample
from bayesmsm._prediction.simulation.recording import sightings
from bayesmsm._prediction.simulation.simulate import replicate
from bayesmsm._prediction.source import approximate

THRESHOLD = 0.025
METHOD = (
    "Each replicate keeps every subject's first row, covariates and real visit times. After a real "
    "death nobody knows when the next visits would have been, so they are taken from a random "
    "subject who was followed for longer. Real and replicated data are then summarised alike: "
    "prevalence is the state last seen, among those still followed or dead."
)


class PredictiveCheck(Displayed):
    """The result of `predictive_check`; `bm.plot` draws it.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> ml = bm.fit_ml(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor)
    >>> bm.predictive_check(ml, replicates=50).cells().columns.tolist()
    ['check', 'series', 'at', 'observed', 'expected', 'lower', 'upper']
    """

    def __init__(self, cells: pd.DataFrame, values: Floats, time_unit: str | None) -> None:
        self._cells, self._time_unit, self._method = (
            cells,
            time_unit,
            cells.attrs.get("method", METHOD),
        )
        self._values = values  # the real row is first

    @property
    def ok(self) -> bool:
        """Whether every summary of the real data looks like its replicates."""
        return bool((self.summary()["p_value"] > THRESHOLD).all())

    def cells(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each summary's real value at each time or gap, with its mean and range in replicates."""
        tail, replicates = (1 - interval_level(level)) / 2, pd.DataFrame(self._values[1:])
        return self._cells.assign(
            observed=self._values[0],
            expected=replicates.mean(),
            lower=replicates.quantile(tail),
            upper=replicates.quantile(1 - tail),
        )

    def summary(self) -> pd.DataFrame:
        """For each summary: the share of data sets at least as far from the middle as the real one.

        Distance is the sum of squared standardised differences. A share of 0.025 or less is a
        misfit, and `worst` names the cell that is furthest out.
        """
        every = pd.DataFrame(self._values)
        scores = ((every - every.mean()) / every.std().where(lambda sd: sd > 1e-12)) ** 2
        rows = {}
        for check, cells in self._cells.groupby("check", sort=False):
            own = scores[cells.index].dropna(axis=1, how="all")
            if own.shape[1] == 0 or own.iloc[0].isna().all():
                rows[check] = np.nan, "undefined", ""
                continue
            distance, worst = own.sum(axis=1), cells.loc[own.iloc[0].idxmax()]
            share = float((distance >= distance[0]).mean())
            where = worst["at"] if isinstance(worst["at"], str) else f"at {moment(worst['at'])}"
            rows[check] = (
                share,
                "fits" if share > THRESHOLD else "misfit",
                f"{worst['series']}, {where}",
            )
        columns = ["p_value", "verdict", "worst"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("check")

    def _sections(self) -> list[Section]:
        return [
            f"Predictive check on {len(self._values) - 1} replicates.",
            self.summary(),
            self._method,
        ]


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
    count = whole_number("replicates", replicates, 40)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    if isinstance(fit, Fit | PriorSample):
        draws = rng.choice(fit._working.reshape(-1, fit._working.shape[-1]), count)
    elif isinstance(fit, PointFit) and fit.converged:
        draws = approximate(fit, count)
    else:
        raise ModelError(
            "A predictive check needs a fit from bm.fit, or a point fit that converged."
        )
    structure, records = fit._setting.structure, fit._setting.likelihood.records.followed
    if not structure.model._multi_state:
        replicated = (replicate(structure, free, records, fit.histories, rng) for free in draws)
        cells, shares = cast(Any, fit.histories)._check(records, replicated)
        return PredictiveCheck(cells, shares, fit.histories.time_unit)
    summarise = Summariser(records, structure.graph, misread=structure.model._misreads)
    values = [summarise(summarise.real)]
    for free in draws:
        truth = replicate(structure, free, records, fit.histories, rng)._truth
        dated = np.isin(structure.graph.states, truth.origin.dated)
        rows = sightings(truth, truth.origin.plan, dated, rng).query("state >= 0")  # type: ignore[arg-type]
        sets = np.where(rows["vague"] == 0, 1 << rows["state"].to_numpy(), rows["vague"])
        state = state_of(sets, structure.graph)
        values.append(
            summarise(Sightings(rows["subject"].to_numpy(), rows["time"].to_numpy(), state))
        )
    return PredictiveCheck(summarise.cells, np.array(values), fit.histories.time_unit)
