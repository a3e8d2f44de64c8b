"""Summaries of histories that mean the same for real and for replicated data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints, take
from bayesmsm._assessment.agreement import Groups, Tally
from bayesmsm._assessment.measurements import Cell, Measurements, MeasurementSummariser
from bayesmsm._assessment.observed_curves import OCCUPANCY, SURVIVAL, Curves, Estimators
from bayesmsm._assessment.replicates import FEWER, PREVALENCE, Replicates
from bayesmsm._assessment.sightings import (
    Sightings,
    only_brackets,
    real_sightings,
    replicated_sightings,
)
from bayesmsm._display import number
from bayesmsm._inference.settings import require_room
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.multi_state import multi_state
from bayesmsm._prediction.simulation.dispatch import ModelAt
from bayesmsm._progress import tracked

_KEPT = "Each replicate keeps every subject's first row, covariates and {}. "
_BORROWED = (
    "After a real death, or any other final event, nobody knows how follow-up would have gone "
    "on, so it is taken from a random subject who was followed for longer. "
)
_ALIKE = "Real and replicated data are then summarised alike."
METHOD = _KEPT.format("real visit times") + _BORROWED + _ALIKE
TRANSITIONS = "transitions by gap"
CURVE_TIMES = 12
_GAPS = 3


def replicate_histories(
    follow_up: StateFollowUp,
    draws: Sequence[ModelAt],
    rng: np.random.Generator,
    groups: Groups | None = None,
) -> Replicates:
    """The summaries of real histories, and of one replicate for each draw.

    Any `groups` divide the curves of data against fit. The summaries are always of everyone.
    """
    real = real_sightings(follow_up)
    estimators = Estimators(follow_up, real)
    summarise = Summariser(follow_up, real, estimators)
    definition = multi_state(draws[0].tied.definition)
    measured = Measurements.of_real(follow_up, definition)
    describe = MeasurementSummariser(definition, measured, follow_up.weight)
    cells = pd.DataFrame([*summarise.cells, *describe.cells], columns=["check", "series", "at"])
    require_room(len(draws) * len(cells), FEWER)
    tally = Tally(follow_up, real, estimators, groups or {})
    summaries = [np.append(summarise(real, estimators(real)), describe(measured))]
    for values in tracked(draws, len(draws)):
        seen, measured = replicated_sightings(follow_up, values, rng)
        curves = estimators(seen)
        summaries.append(np.append(summarise(seen, curves), describe(measured)))
        tally.add(seen, curves)
    has_visits = not follow_up.intervals.hold.all()
    borrowed = _BORROWED if estimators.has_deaths else ""
    return Replicates(
        cells,
        np.array(summaries),
        follow_up.time_unit,
        _what_is_kept(follow_up) + borrowed + _ALIKE,
        has_visits=has_visits,
        measured=tuple(dict.fromkeys(check for check, _, _ in describe.cells)),
        names=follow_up.definition.state_names,
        agreements=tuple(tally.agreements),
        final=tuple(follow_up.graph.shown.spell(estimators.final)),
        late_origin=estimators.origin if estimators.origin > real.time.min() else None,
    )


def _what_is_kept(follow_up: StateFollowUp) -> str:
    times = "end of follow-up" if follow_up.intervals.hold.all() else "real visit times"
    words = _KEPT.format("planned visits" if follow_up.has_visits else times)
    if follow_up.has_visits:
        words += "Prompted visits are drawn afresh. "
    if follow_up.definition.markers:
        words += "Markers are drawn afresh wherever they were read, at first rows too. "
    return words


class Summariser:
    """Fixes times and gaps from the real data, and then summarises any data alike."""

    def __init__(self, follow_up: StateFollowUp, real: Sightings, estimators: Estimators) -> None:
        graph, misread = follow_up.graph.shown, follow_up.definition.misreading.can_happen
        self._graph, self._weight, states = graph, follow_up.weight, graph.states
        self._times = np.linspace(estimators.origin, estimators.end, CURVE_TIMES + 1)[1:]
        gaps = self._pairs(real)[2]
        cuts = np.quantile(gaps, np.arange(1, _GAPS) / _GAPS) if len(gaps) else np.empty(0)
        # Just above each cut, so that rounding does not split the visits that fall exactly on it.
        self._cuts = np.unique(
            [float(f"{cut:.3g}") * (1 + 1e-9) for cut in cuts if cut < gaps.max()]
        )
        limits = [f"up to {number(cut)}" for cut in self._cuts]
        limits.append(f"over {number(self._cuts[-1])}" if len(self._cuts) else "any")
        self._moves = np.argwhere((graph.reachable | misread) & ~graph.absorbing[:, None])
        # With brackets, which visits were kept depends on the outcome.
        if only_brackets(follow_up) or not estimators.sees_states:
            self._moves = self._moves[:0]
        self._states = states if estimators.sees_states else ()
        cells: list[Cell] = [
            (PREVALENCE, state, time) for state in self._states for time in self._times
        ]
        cells += [
            (TRANSITIONS, f"{states[r]} -> {states[s]}", gap)
            for r, s in self._moves
            for gap in limits
        ]
        self._has_survival = estimators.has_deaths and estimators.is_dated
        cells += [(SURVIVAL, "alive", time) for time in self._times if self._has_survival]
        self.cells = cells

    def __call__(self, rows: Sightings, curves: Curves) -> Floats:
        """A value for each of `cells`."""
        parts = [self._read(curves, OCCUPANCY, state) for state in self._states]
        parts.append(self._transitions(rows))
        if self._has_survival:
            parts.append(self._read(curves, SURVIVAL, ""))
        return np.concatenate(parts, axis=None)

    def _read(self, curves: Curves, kind: str, series: str) -> Floats:
        if not curves:
            return np.full(CURVE_TIMES, np.nan)
        return curves[kind, series].steps.at(self._times)

    def _pairs(self, rows: Sightings) -> tuple[Ints, Ints, Floats, Floats]:
        known = take(rows, rows.state >= 0)
        later = np.flatnonzero(np.diff(known.subject, prepend=-1) == 0)
        gaps = known.time[later] - known.time[later - 1]
        return known.state[later - 1], known.state[later], gaps, self._weight[known.subject[later]]

    def _transitions(self, rows: Sightings) -> Floats:
        """Counts of consecutive known states, by the time between them."""
        source, target, gaps, weight = self._pairs(rows)
        counts = np.zeros((*self._graph.direct.shape, len(self._cuts) + 1))
        np.add.at(counts, (source, target, self._cuts.searchsorted(gaps)), weight)
        return counts[*self._moves.T]
