"""Hazards for a batch of people and draws, at times and integrated over a mesh.

Meshes are in the time elapsed since a start, so a short stay keeps its digits at any date.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints, closes_run, expand, offsets, opens_run
from bayesmsm._likelihood.amounts import log_baselines, sum_by_span
from bayesmsm._likelihood.mesh import GRADING, Points, Spans, cut_at_kinks, integrate
from bayesmsm._likelihood.steepness import cut_where_steep
from bayesmsm._likelihood.wrapped import Moments, Pasts, log_wrapped
from bayesmsm._model.follow_up.follow_up import Intervals
from bayesmsm._model.hazards.family import broken_formula
from bayesmsm._model.tied import TiedModel

CELLS = 4
"""In the coarsest mesh, from the start to any time."""
_PROBES = 16
"""The mesh of a batch resolves so many of its draws, spread evenly, for so many of its people."""


class Start(NamedTuple):
    """Where a process is followed from."""

    time: float
    already: float = 0.0  # the time spent in the state by then


class Periods(NamedTuple):
    """Consecutive periods of elapsed time, for one start or for several in turn."""

    begin: Floats
    end: Floats
    time: Floats  # of each period's start
    already: Floats
    course: Ints  # which start it belongs to

    @classmethod
    def of(cls, start: Start, edges: Floats) -> Periods:
        """The periods between elapsed times."""
        return cls.of_several([(start, edges)])

    @classmethod
    def of_several(cls, courses: Sequence[tuple[Start, Floats]]) -> Periods:
        """The periods of each start in turn, so that one pass serves them all."""
        course, _ = expand(np.array([len(edges) - 1 for _, edges in courses]))
        time, already = np.array([start for start, _ in courses], dtype=float)[course].T
        begin = np.concatenate([edges[:-1] for _, edges in courses])
        end = np.concatenate([edges[1:] for _, edges in courses])
        return cls(begin, end, time, already, course)

    def clock_origin(self, period: Ints, *, reset: bool) -> Floats:
        """The elapsed time at which a clock reads zero."""
        return -(self.already if reset else self.time)[period]


@dataclass(frozen=True)
class Hazards:
    """Every person under every draw, on one axis with the draw varying fastest.

    The people differ in `design`, of shape (person, column), and share their `onsets`. After the
    working values and what `TiedModel.log_scale` needs, a row of `values` may hold a further log
    hazard ratio for each transition.
    """

    tied: TiedModel
    values: Floats
    design: Floats
    onsets: Floats
    closed: tuple[int, ...] = ()  # transitions whose hazards are taken as zero
    memory: dict[str, Any] = field(default_factory=dict)  # work that every mesh can share

    @property
    def size(self) -> int:
        """The length of the batch."""
        return len(self.values) * len(self.design)

    def only(self, transitions: Ints) -> Hazards:
        """With all other transitions closed."""
        others = np.setdiff1d(np.arange(len(self.tied.transitions)), transitions)
        return replace(self, closed=tuple(others.tolist()))

    def first(self) -> Hazards:
        """The first of the batch alone."""
        return replace(self, values=self.values[:1], design=self.design[:1], memory={})

    def _further_ratio(self, j: int) -> Floats | float:
        """The log of any hazard ratio that follows the model's own values."""
        n_values = self.tied.parameters.n_values + len(self.tied.parameters.group_effects)
        return self.values[:, n_values + j] if self.values.shape[1] > n_values else 0.0

    def _plain(self, j: int, log_baseline: Floats, switches: Floats) -> Floats:
        """From a baseline, of shape (time, draw), to the hazard's logs: (time, batch)."""
        linear = self.tied.log_scale(j, self.values, self.design, switches[:, None])
        return _scaled(log_baseline[:, None], linear + self._further_ratio(j))

    def _wrapped(self, j: int, moments: Moments, onsets: Floats) -> Floats:
        """The logs of a wrapped hazard's terms, (term, batch). `onsets` are by path."""
        paths = np.arange(len(onsets))
        pasts = Pasts.of(paths, np.zeros(len(paths)), np.zeros_like(paths), onsets)
        logs = log_wrapped(self.tied, j, self.values, self.design[None], moments, pasts)
        return _scaled(logs, self._further_ratio(j))

    def _logs_at(self, j: int, clock: Floats, origin: float) -> Floats:
        """The log of one hazard, (time, batch), at these readings of a clock with this origin."""
        transition, size = self.tied.transitions[j], len(clock)
        onsets = np.broadcast_to(self.onsets - origin, (size, len(self.onsets)))
        if transition.is_wrapped:
            points = Points(np.arange(size), np.ones(size), clock, np.full(size, np.nan), clock)
            zeros, every = np.zeros(size, dtype=np.int64), np.ones(size, dtype=bool)
            moments = Moments(points, clock, every, np.zeros(size), zeros, zeros, onsets)
            logs = self._wrapped(j, moments, onsets[:1])
        else:
            baseline = transition.family.log_baseline(
                self.values[:, list(transition.shapes)], clock
            )
            logs = self._plain(j, baseline, self.tied.design.switches(clock, onsets))
        self._require_numbers(j, logs, clock)
        return logs

    def at(self, times: Floats, entered: float) -> Floats:
        """The hazards, of shape (time, transition, batch)."""
        columns = []
        for j, transition in enumerate(self.tied.transitions):
            origin = entered if transition.reset else 0.0
            is_limit = (times == origin) & transition.family.singular_at_zero
            logs = self._logs_at(j, np.where(is_limit, 1e-200, times - origin), origin)
            if is_limit.any():
                nearer, near = logs[is_limit][0], self._logs_at(j, np.array([1e-100]), origin)[0]
                limit = np.where(nearer > near, np.inf, -np.inf)
                logs[is_limit] = np.where(np.isclose(nearer, near), nearer, limit)
            columns.append(np.exp(logs))
        return np.stack(columns, axis=1)

    def _require_numbers(self, j: int, logs: Floats, clock: Floats) -> None:
        if (broken := np.isnan(logs).any(axis=1)).any():
            name, move = self.tied.transitions[j].family.name, self.tied.definition.names[j]
            raise broken_formula(
                f"The {name} hazard of {move} cannot be computed at time {clock[broken][0]:g}"
            )

    def log_amounts(self, periods: Periods, spans: Spans) -> Floats:
        """The logs of the integrated hazards, of shape (span, transition, batch)."""
        points, transitions = integrate(spans, constant=False), self.tied.transitions
        out = np.empty((len(spans.start), len(transitions), self.size))
        period = spans.interval[points.span]
        onsets = self.onsets - periods.time[period, None]
        switches = self.tied.design.switches(points.at, onsets)
        baselines: dict[object, Floats] = {}
        for j, transition in enumerate(transitions):
            if j in self.closed:
                out[:, j] = -np.inf
                continue
            origin = periods.clock_origin(period, reset=transition.reset)
            if transition.is_wrapped:
                terms = self._wrapped_terms(j, periods, spans, points)
            else:
                if transition.baseline not in baselines:
                    logs = log_baselines(transition, self.values, points, origin)
                    baselines[transition.baseline] = logs
                terms = self._plain(j, baselines[transition.baseline], switches)
            self._require_numbers(
                j, baselines.get(transition.baseline, terms), points.upper - origin
            )
            out[:, j] = sum_by_span(terms, points)
        return out

    def _wrapped_terms(self, j: int, periods: Periods, spans: Spans, points: Points) -> Floats:
        period = spans.interval[points.span]
        origin = periods.clock_origin(period, reset=self.tied.transitions[j].reset)
        course, row = periods.course[period], np.zeros_like(period)
        opening, no_jumps = spans.start[points.span], np.zeros(len(row), dtype=bool)
        onsets = self.onsets - periods.time[period, None]
        moments = Moments(points, opening, no_jumps, origin, course, row, onsets)
        by_course = self.onsets - periods.time[opens_run(periods.course), None]
        return self._wrapped(j, moments, by_course)

    def pieces(self, periods: Periods) -> Spans:
        """The periods, cut wherever a hazard jumps or bends."""
        intervals = Intervals(periods.course, periods.begin, periods.end, -periods.already)
        onsets = self.onsets - periods.time[:, None]
        pieces = cut_at_kinks(self.tied, intervals, onsets, zero=-periods.time)
        # A stay in phases may be followed from before time zero, with forward clocks closed.
        is_ahead = (periods.time < 0)[pieces.interval] & (pieces.origin > pieces.start)
        return pieces._replace(origin=np.where(is_ahead, np.nan, pieces.origin))

    def kinks(self, start: Start, horizon: float) -> Floats:
        """The elapsed times, short of a horizon, at which some hazard jumps or bends.

        A life table's steps are left out. They are many and small, and would crowd a grid.
        """
        starts = self.pieces(Periods.of(start, np.array([0.0, horizon]))).start[1:]
        onsets = self.onsets[None] - start.time
        steps = self.tied.design.backgrounds.kinks(np.zeros(1), np.array([horizon]), onsets)
        return np.setdiff1d(starts, steps)

    def terms_have_settled(self, time: float) -> bool:
        """Whether every time-varying term has made its last change by then."""
        terms = self.tied.design.time_terms
        kinks = [term.kinks(self.onsets[k : k + 1]) for k, term in enumerate(terms)]
        return not any((np.isfinite(times) & (times > time)).any() for times in kinks)

    def probes(self) -> Hazards:
        """A few of the batch, by which its mesh is judged."""
        draws = self.values[:: math.ceil(len(self.values) / _PROBES)]
        people = self.design[:: math.ceil(len(self.design) * len(draws) / _PROBES)]
        return replace(self, values=draws, design=people)

    def resolving(self, periods: Periods, cells: Spans, *, share: float, least: float) -> Spans:
        """The cells, halved wherever a hazard is too steep for them.

        A hazard is followed down to a `share` of its largest amount so far, or of `least`.
        """
        if not cells.paired.any():
            return cells
        amounts = partial(self.probes().log_amounts, periods)
        # The largest amount so far. Each start's are lifted above those of the one before.
        lift = 1000.0 * periods.course[cells.interval, None, None]
        so_far = np.maximum.accumulate(np.clip(amounts(cells), math.log(least), 0) + lift) - lift
        by_period = so_far[closes_run(cells.interval)]
        return cut_where_steep(cells, amounts, by_period + math.log(share))

    def integrated(self, start: Start, edges: Floats, fineness: int) -> Floats:
        """The hazards integrated between elapsed times, of shape (period, transition, batch)."""
        periods = Periods.of(start, edges)
        pieces = self.pieces(periods)
        pieces = pieces._replace(paired=pieces.sloping)
        coarse = pieces.divide(graded_counts(pieces, CELLS))
        pieces = self.resolving(periods, coarse, share=1e-8, least=1e-300)
        cells = pieces.divide(np.where(pieces.sloping, 4 * fineness, 1))
        first = offsets(np.bincount(cells.interval))[:-1]
        return np.add.reduceat(np.exp(self.log_amounts(periods, cells)), first)

    def computable(self, start: Start, edges: Floats) -> int:
        """How many periods pass before the formula of some user's family breaks down."""
        periods, count = Periods.of(start, edges), len(edges) - 1
        pieces = self.pieces(periods)
        points = integrate(pieces, constant=False)
        for j, transition in enumerate(self.tied.transitions):
            if transition.family.is_built_in:
                continue
            origin = periods.clock_origin(pieces.interval[points.span], reset=transition.reset)
            broken = np.isnan(log_baselines(transition, self.values, points, origin)).any(axis=1)
            if transition.is_reshaped:  # another shape or speed can break it sooner
                broken |= np.isnan(self._wrapped_terms(j, periods, pieces, points)).any(axis=1)
            ends = points.upper[broken]
            count = min(count, int(edges.searchsorted(ends.min(initial=np.inf))) - 1)
        return count

    def typical_time(self, start: Start) -> float:
        """Roughly how long the first of the batch waits for a jump. It only guides meshes."""
        first, edges = self.first(), np.append(0.0, 2.0 ** np.arange(-80, 80))
        periods = Periods.of(start, edges[: first.computable(start, edges) + 1])
        pieces = first.pieces(periods)
        logs = first.log_amounts(periods, pieces)[..., 0].max(axis=1)
        total = np.logaddexp.accumulate(logs)
        if np.isneginf(total[-1]):
            return 1.0
        return float(pieces.end[np.argmax(total >= min(0.0, total[-1] - math.log(2)))])


def _scaled(log_baseline: Floats, log_scale: Floats | float) -> Floats:
    """Their sum, from (time, person, draw) to (time, batch). A rate of 0 outweighs any baseline."""
    logs = log_baseline + log_scale
    if np.isneginf(log_scale).any():
        logs = np.where(np.isneginf(log_scale), -np.inf, logs)
    return np.asarray(logs).reshape(len(log_baseline), -1)


def graded_counts(pieces: Spans, cells: int) -> Ints:
    """Each piece's part of the cells: its share of the graded time from the start to its end."""
    origin = np.where(np.isnan(pieces.origin), 0.0, pieces.origin)
    ratio = np.divide(pieces.start, pieces.end, out=np.ones(len(origin)), where=pieces.end > 0)
    share = 1 - np.where(-origin > pieces.end, ratio, ratio ** (1 / GRADING))
    return np.where(pieces.paired, np.maximum(np.ceil(cells * share), 1), 1).astype(np.int64)
