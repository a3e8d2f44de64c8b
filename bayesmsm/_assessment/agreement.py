"""Data against fit: each nonparametric curve, beside the same curve from simulated studies.

A fitted probability cannot be laid over every estimate. Visits see a change late, entry may be
delayed, and covariates differ and change. Simulating the study makes like comparable with like.
"""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, take
from bayesmsm._assessment.observed_curves import (
    CUMULATIVE_HAZARD,
    Curves,
    Estimators,
    Observed,
    span_of,
)
from bayesmsm._assessment.sightings import Sightings
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.nonparametric.estimators import first_row_groups
from bayesmsm._errors import DataError, expect, interval_tails
from bayesmsm._model.follow_up.intervals import StateFollowUp

N_TIMES = 120
_MOST_KEPT = 400
"""Replicates. More would not change a picture."""
_MOST_GROUPS = 8

type Groups = dict[str, Bools]
"""For each group's label, which subjects are in it."""


class Agreement(NamedTuple):
    """One curve of one group."""

    kind: str
    series: str  # a state or a transition
    group: str
    estimator: str
    is_reset: bool  # its time is time in the state
    observed: Observed
    times: Floats
    replicated: list[Floats]  # each at those times

    def band(self, level: float) -> pd.DataFrame:
        """At each time, the replicates' mean as `estimate`, and their central range."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # no replicate may be followed so long
            mean = np.nanmean(self.replicated, axis=0)
            lower, upper = np.nanquantile(self.replicated, interval_tails(level), axis=0)
        return pd.DataFrame({"time": self.times, "estimate": mean, "lower": lower, "upper": upper})


def read_groups(histories: CheckedHistories, follow_up: StateFollowUp, by: object) -> Groups:
    """The subjects who share each value of a column, as at their first rows."""
    rows, column = histories.rows, expect("by", by, str, "a column's name")
    codes, labels = first_row_groups(rows, column)
    of_subject = pd.Series(codes[rows.first], np.array(rows.subjects)[rows.subject[rows.first]])
    group = of_subject[follow_up.subjects].to_numpy()
    if len(np.unique(group)) > _MOST_GROUPS:
        raise DataError(
            f"{column!r} has {len(np.unique(group)):,} values, and `by` can show {_MOST_GROUPS} "
            "groups. Cut it into a few, in a column of its own."
        )
    return {labels[k]: group == k for k in np.unique(group)}


class Tally:
    """Gathers the replicates' curves, for everyone or for each group."""

    def __init__(
        self, follow_up: StateFollowUp, real: Sightings, estimators: Estimators, groups: Groups
    ) -> None:
        self._estimators, self._groups = estimators, groups
        self._resets = dict(zip(follow_up.graph.listed, estimators.resets, strict=True))
        # A group's curves wait for enough of its own subjects, as those of everyone do.
        self._origins = {
            group: max(estimators.origin, span_of(take(real, is_member[real.subject]))[0])
            for group, is_member in groups.items()
        }
        everyone = estimators(real)
        self.agreements = [
            self._begin(kind, series, group, observed, everyone[kind, series])
            for group, curves in self._by_group(real, everyone).items()
            for (kind, series), observed in curves.items()
            if kind != CUMULATIVE_HAZARD or len(observed.stays.start)
        ]

    def _by_group(self, seen: Sightings, everyone: Curves) -> dict[str, Curves]:
        if not self._groups:
            return {"": everyone}
        return {
            group: self._estimators(take(seen, is_member[seen.subject]), self._origins[group])
            for group, is_member in self._groups.items()
        }

    def _begin(
        self, kind: str, series: str, group: str, observed: Observed, of_all: Observed
    ) -> Agreement:
        origin, end = self._estimators.origin, self._estimators.end
        is_reset = kind == CUMULATIVE_HAZARD and self._resets[series]
        if is_reset:
            origin, end = of_all.stays.start.min(), np.quantile(of_all.stays.end, 0.95)
        times = np.linspace(origin, end if end > origin else origin + 1, N_TIMES + 1)
        name = self._estimators.names[kind]
        return Agreement(kind, series, group, name, is_reset, observed, times, [])

    def add(self, seen: Sightings, everyone: Curves) -> None:
        """Count one replicate, whose curves for all subjects are already known."""
        if not self.agreements or len(self.agreements[0].replicated) >= _MOST_KEPT:
            return
        by_group = self._by_group(seen, everyone)
        for one in self.agreements:
            found = by_group[one.group].get((one.kind, one.series))
            missing = np.full(len(one.times), np.nan)
            one.replicated.append(missing if found is None else found.steps.at(one.times))
