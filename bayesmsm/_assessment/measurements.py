"""Summaries of markers and of prompted visits, for real and for replicated data alike."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints, opens_run
from bayesmsm._display import moment, number
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.follow_up.measured import prompted_rows
from bayesmsm._model.multi_state import MultiState
from bayesmsm._model.observations.observation import NO_READING

OVER_TIME, DISTRIBUTION, CHANGES = "over time", "distribution", "changes"
"""Each follows a marker's name, in that of a check."""
VISITS_OVER_TIME, VISITS_BY_SUBJECT = "prompted visits over time", "prompted visits a subject"
_PERIODS, _GAPS, _COUNTS = 8, 3, 6
_SHARES = np.array([0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99])

type Cell = tuple[str, str, float | str]


class Measurements(NamedTuple):
    """Rows in order of subject and time."""

    subject: Ints
    time: Floats
    prompted: Bools
    values: list[Floats]  # for each marker, with NaN where it is missing; a category by its rank

    @classmethod
    def of_real(cls, follow_up: StateFollowUp, definition: MultiState) -> Measurements:
        """The rows that the likelihood used. The definition is tied."""
        readings, values = follow_up.row_readings(), []
        for marker in definition.markers:
            column = readings[:, definition.observations.index(marker)]
            is_read, found = column != NO_READING, np.full(len(column), np.nan)
            found[is_read] = marker.as_numbers(follow_up.cells.at(column[is_read].astype(np.int64)))
            values.append(found)
        return cls(*follow_up.subjects_and_times(), prompted_rows(definition, readings), values)

    @classmethod
    def of_simulated(
        cls, rows: pd.DataFrame, cells: pd.DataFrame, definition: MultiState
    ) -> Measurements:
        """From `sightings`, and what the observer measured on them."""
        values = []
        for marker in definition.markers:
            is_read, found = cells[marker.column].notna().to_numpy(), np.full(len(rows), np.nan)
            found[is_read] = marker.as_numbers(cells[is_read])
            values.append(found)
        subject, time, prompted = (
            rows[name].to_numpy() for name in ("subject", "time", "prompted")
        )
        return cls(subject, time, prompted, values)


class _Bins(NamedTuple):
    """Ranges with about equal shares of some real values. Each includes its upper end."""

    cuts: Floats
    middles: Floats  # the median of the real values in each

    @classmethod
    def of(cls, real: Floats, count: int) -> _Bins:
        cuts = np.unique(np.quantile(real, np.arange(1, count) / count, method="lower"))
        cuts = cuts[cuts < real.max()]
        cuts = cuts + 1e-9 * np.abs(cuts)  # so that rounding does not split what falls on one
        place = cuts.searchsorted(real)
        return cls(cuts, np.array([np.median(real[place == k]) for k in np.unique(place)]))

    def sums(self, at: Floats, amounts: Floats) -> Floats:
        return np.bincount(self.cuts.searchsorted(at), amounts, len(self.cuts) + 1).astype(float)

    def means(self, at: Floats, values: Floats, weight: Floats) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.sums(at, weight * values) / self.sums(at, weight)

    def limits(self) -> list[str]:
        """Each range in words."""
        if not len(self.cuts):
            return ["any"]
        cuts = [number(float(f"{cut:.2g}")) for cut in self.cuts]
        if len(set(cuts)) < len(cuts):
            cuts = [moment(cut) for cut in self.cuts]
        return [*(f"up to {cut}" for cut in cuts), f"over {cuts[-1]}"]

    def whole_limits(self) -> list[str]:
        """Each range of counts, from 0."""
        highest = self.cuts.astype(int).tolist()
        lowest = [0, *(count + 1 for count in highest)]
        closed = [
            f"{a}" if a == b else f"{a} to {b}" for a, b in zip(lowest, highest, strict=False)
        ]
        return [*closed, f"over {highest[-1]}" if highest else "any"]


class _OfMarker:
    """Its mean and spread over time, its distribution, and its change from reading to reading."""

    def __init__(self, name: str, k: int, real: Measurements, weight: Floats) -> None:
        self._k, self._weight = k, weight
        _, time, value, later = self._readings(real)
        self._periods = _Bins.of(time, _PERIODS)
        self._levels = np.unique(np.quantile(value, _SHARES, method="lower"))
        self._gaps = _Bins.of(time[later] - time[later - 1], _GAPS) if len(later) else None
        self.cells: list[Cell] = [
            (f"{name} {OVER_TIME}", series, time)
            for series in ("mean", "sd")
            for time in self._periods.middles
        ]
        self.cells += [(f"{name} {DISTRIBUTION}", "share up to", level) for level in self._levels]
        if self._gaps:
            gaps = self._gaps.limits()
            self.cells += [(f"{name} {CHANGES}", "mean absolute change", gap) for gap in gaps]

    def _readings(self, rows: Measurements) -> tuple[Floats, Floats, Floats, Ints]:
        """Their weights, times and values; and those that follow another of their subject's."""
        is_read = ~np.isnan(rows.values[self._k])
        subject = rows.subject[is_read]
        later = np.flatnonzero(~opens_run(subject))
        return self._weight[subject], rows.time[is_read], rows.values[self._k][is_read], later

    def __call__(self, rows: Measurements) -> Floats:
        weight, time, value, later = self._readings(rows)
        mean = self._periods.means(time, value, weight)
        squares = (value - mean[self._periods.cuts.searchsorted(time)]) ** 2
        with np.errstate(invalid="ignore"):
            shares = weight @ (value[:, None] <= self._levels) / weight.sum()
        parts = [mean, np.sqrt(self._periods.means(time, squares, weight)), shares]
        if self._gaps:
            gaps, changes = time[later] - time[later - 1], np.abs(value[later] - value[later - 1])
            parts.append(self._gaps.means(gaps, changes, weight[later]))
        return np.concatenate(parts)


class _OfVisits:
    """How many are prompted in each period, and how many subjects have few or many."""

    def __init__(self, real: Measurements, weight: Floats) -> None:
        self._weight = weight
        self._periods = _Bins.of(real.time[real.prompted], _PERIODS)
        self._counts = _Bins.of(self._by_subject(real), _COUNTS)
        self.cells: list[Cell] = [(VISITS_OVER_TIME, "visits", t) for t in self._periods.middles]
        self.cells += [(VISITS_BY_SUBJECT, "subjects", own) for own in self._counts.whole_limits()]

    def _by_subject(self, rows: Measurements) -> Floats:
        return np.bincount(rows.subject, rows.prompted, len(self._weight)).astype(float)

    def __call__(self, rows: Measurements) -> Floats:
        weight = self._weight[rows.subject[rows.prompted]]
        in_periods = self._periods.sums(rows.time[rows.prompted], weight)
        return np.append(in_periods, self._counts.sums(self._by_subject(rows), self._weight))


class MeasurementSummariser:
    """Fixes periods and levels from the real data, and then summarises any data alike."""

    def __init__(self, definition: MultiState, real: Measurements, weight: Floats) -> None:
        self._parts: list[_OfMarker | _OfVisits] = [
            _OfMarker(marker.column, k, real, weight)
            for k, marker in enumerate(definition.markers)
            if not np.isnan(real.values[k]).all()
        ]
        if real.prompted.any():
            self._parts.append(_OfVisits(real, weight))
        self.cells = [cell for part in self._parts for cell in part.cells]

    def __call__(self, rows: Measurements) -> Floats:
        """A value for each of `cells`."""
        return np.concatenate([np.empty(0), *(part(rows) for part in self._parts)])
