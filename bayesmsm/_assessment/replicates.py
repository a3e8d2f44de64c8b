"""`Replicates`: summaries of real data, beside those of data simulated from a fit."""

from __future__ import annotations

from collections.abc import Sequence
from functools import singledispatch
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._assessment.agreement import Agreement
from bayesmsm._display import Section, moment
from bayesmsm._errors import interval_tails, limited_number
from bayesmsm._model.follow_up.follow_up import FollowUp
from bayesmsm._model.state_names import StateNames
from bayesmsm._prediction.simulation.dispatch import ModelAt

THRESHOLD = 0.025
LEAST_REPLICATES = round(1 / THRESHOLD)
"""With fewer, no check could fail."""
_MOST_REPLICATES = 1_000_000
FEWER = "Take fewer `replicates`: a few hundred are usually enough."
FITS = "fits"
PREVALENCE = "prevalence"


def read_replicates(argument: str, replicates: object) -> int:
    """Check a number of replicates."""
    return limited_number(argument, replicates, LEAST_REPLICATES, _MOST_REPLICATES, FEWER)


class Replicates(NamedTuple):
    """What is inside a `PredictiveCheck`."""

    cells: pd.DataFrame  # the `check`, `series` and `at` of each summary
    values: Floats  # (data set, cell) with the real one first
    time_unit: str | None
    method: str  # in words
    names: StateNames = StateNames()
    agreements: tuple[Agreement, ...] = ()  # for pictures of the data against the fit
    final: tuple[str, ...] = ()  # the states that end survival
    has_visits: bool = False  # some changes are seen only later
    late_origin: float | None = None  # when curves begin, if some subjects entered earlier
    measured: tuple[str, ...] = ()  # the checks that are of markers or of prompted visits

    def ranges(self, level: float = 0.95) -> pd.DataFrame:
        """As `PredictiveCheck.cells`."""
        below, above = interval_tails(level)
        replicates = pd.DataFrame(self.values[1:])
        return self.cells.assign(
            observed=self.values[0],
            expected=replicates.mean(),
            lower=replicates.quantile(below),
            upper=replicates.quantile(above),
        )

    def summary(self) -> pd.DataFrame:
        """As `PredictiveCheck.summary`."""
        every = pd.DataFrame(self.values)
        scores = ((every - every.mean()) / every.std().where(lambda sd: sd > 1e-12)) ** 2
        rows = {}
        for check, cells in self.cells.groupby("check", sort=False):
            cell_scores = scores[cells.index].dropna(axis=1, how="all")
            if cell_scores.shape[1] == 0 or cell_scores.iloc[0].isna().all():
                rows[check] = np.nan, "undefined", ""
                continue
            distance, worst = cell_scores.sum(axis=1), cells.loc[cell_scores.iloc[0].idxmax()]
            share = float((distance >= distance[0]).mean())
            where = worst["at"] if isinstance(worst["at"], str) else f"at {moment(worst['at'])}"
            rows[check] = (
                share,
                FITS if share > THRESHOLD else "misfit",
                f"{worst['series']}, {where}",
            )
        columns = ["p_value", "verdict", "worst"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("check")

    def heading(self) -> str:
        """The first line of the printed check."""
        return f"Predictive check on {len(self.values) - 1} replicates."

    def sections(self) -> list[Section]:
        """The printed check."""
        return [self.heading(), self.summary(), self.method]


@singledispatch
def replicate_summaries(
    follow_up: FollowUp, draws: Sequence[ModelAt], rng: np.random.Generator
) -> Replicates:
    """Simulate the data once for each draw, and summarise. Data other than histories register."""
    raise NotImplementedError(f"Nothing checks a {type(follow_up).__name__}.")
