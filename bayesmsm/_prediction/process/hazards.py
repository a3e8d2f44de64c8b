"""A model's hazards for a batch of people and draws, at times and integrated over a mesh."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesmsm._arrays import Floats, Ints, expand, opens_run
from bayesmsm._likelihood.amounts import log_baselines, sum_by_span
from bayesmsm._likelihood.mesh import Points, Spans, cut_at_kinks, integrate
from bayesmsm._likelihood.wrapped import Moments, Pasts, log_wrapped
from bayesmsm._model.follow_up.follow_up import Intervals
from bayesmsm._model.hazards.family import broken_formula
from bayesmsm._model.tied import TiedModel
from bayesmsm._prediction.process.batch import PROBES, BatchHazards
from bayesmsm._prediction.process.periods import Periods, Start


@dataclass(frozen=True)
class Hazards(BatchHazards):
    """Every person under every draw, on one axis with the draw varying fastest.

    The people differ in `design`, of shape (era, person, column), and share their `onsets` and the
    times at which each later era begins. After the working values and what `TiedModel.log_scale`
    needs, a row of `values` may hold a further log hazard ratio for each transition.
    """

    tied: TiedModel
    values: Floats
    design: Floats
    onsets: Floats
    changes: tuple[float, ...] = ()  # when covariates that follow a path change
    closed: tuple[int, ...] = ()  # transitions whose hazards are taken as zero
    memory: dict[str, Any] = field(default_factory=dict)

    @property
    def n_people(self) -> int:
        """In the batch."""
        return self.design.shape[1]

    @property
    def size(self) -> int:
        return len(self.values) * self.n_people

    @property
    def is_stepwise(self) -> bool:
        return all(transition.is_stepwise for transition in self.tied.transitions)

    def is_reset(self, j: int) -> bool:
        return self.tied.transitions[j].reset

    def covariates_of(self, j: int) -> Floats:
        """Those columns of the design that one hazard reads."""
        transition, blocks = self.tied.transitions[j], self.tied.parameters.group_effects
        columns = [*transition.columns, *transition.shape_effects.columns]
        columns += [*transition.cure_effects.columns, self.tied.design.stratum_column.get(j, -1)]
        for k in transition.blocks:
            columns += [blocks[k].parameter.column, blocks[k].parameter.slope]
        return self.design[:, :, [column for column in columns if column >= 0]]

    def follows_a_path(self, j: int) -> bool:
        """Whether any covariate of one hazard changes from era to era."""
        return bool(self.changes and np.ptp(self.covariates_of(j), axis=0).any())

    def log_scale_at(self, j: int, times: Floats) -> Floats:
        """A plain hazard's linear predictor along the time axis, of shape (time, batch)."""
        onsets = np.broadcast_to(self.onsets, (len(times), len(self.onsets)))
        switches, era = self.tied.design.switches(times, onsets), self._era(times, 0.0)
        return self._plain(j, np.zeros((len(times), len(self.values))), switches, era)

    def ignore_the_date(self, transitions: Ints, since: float = -math.inf) -> bool:
        terms = self.tied.design.time_terms
        kinks = [term.kinks(self.onsets[k : k + 1]).ravel() for k, term in enumerate(terms)]
        dates = np.concatenate([self.changes, *kinks])
        has_settled = since > -math.inf and not (np.isfinite(dates) & (dates > since)).any()
        for j in transitions:
            transition = self.tied.transitions[j]
            if transition.has_background or not (transition.reset or transition.is_constant):
                return False
            if not has_settled and (transition.follows_the_date or self.follows_a_path(j)):
                return False
        return True

    def only(self, transitions: Ints) -> Hazards:
        others = np.setdiff1d(np.arange(len(self.tied.transitions)), transitions)
        return replace(self, closed=tuple(others.tolist()))

    def first(self) -> Hazards:
        return replace(self, values=self.values[:1], design=self.design[:, :1], memory={})

    def _further_ratio(self, j: int) -> Floats | float:
        """The log of any hazard ratio that follows the model's own values."""
        n_values = self.tied.parameters.n_values + len(self.tied.parameters.group_effects)
        return self.values[:, n_values + j] if self.values.shape[1] > n_values else 0.0

    def _era(self, time: Floats, zero: Floats | float) -> Ints:
        """The era at some times, which are counted from `zero` on the time axis."""
        changes = np.array(self.changes) - np.reshape(zero, (-1, 1))
        return np.asarray((changes <= time[:, None]).sum(axis=1))

    def _log_scale(self, j: int, switches: Floats, era: Ints) -> Floats:
        """A plain hazard's linear predictor, which broadcasts to (time, person, draw)."""
        if not self.changes:
            return self.tied.log_scale(j, self.values, self.design[0], switches[:, None])
        linear = np.empty((len(era), self.n_people, len(self.values)))
        for k in np.unique(era):
            during = switches[era == k, None]
            linear[era == k] = self.tied.log_scale(j, self.values, self.design[k], during)
        return linear

    def _plain(self, j: int, log_baseline: Floats, switches: Floats, era: Ints) -> Floats:
        """From a baseline, of shape (time, draw), to the hazard's logs: (time, batch)."""
        linear = self._log_scale(j, switches, era)
        return _scaled(log_baseline[:, None], linear + self._further_ratio(j))

    def _wrapped(self, j: int, moments: Moments, zeros: Floats) -> Floats:
        """The logs of a wrapped hazard's terms, (term, batch). Each path has its zero of time."""
        path, era = expand(np.full(len(zeros), len(self.design)))
        opening = np.array([0.0, *self.changes])[era] - zeros[path]
        pasts = Pasts.of(path, opening, era, self.onsets - zeros[path, None])
        logs = log_wrapped(self.tied, j, self.values, self.design, moments, pasts)
        return _scaled(logs, self._further_ratio(j))

    def _logs_at(self, j: int, clock: Floats, origin: float) -> Floats:
        """The log of one hazard, (time, batch), at these readings of a clock with this origin."""
        transition, size = self.tied.transitions[j], len(clock)
        onsets = np.broadcast_to(self.onsets - origin, (size, len(self.onsets)))
        era = self._era(clock, origin)
        if transition.is_wrapped:
            points = Points(np.arange(size), np.ones(size), clock, np.full(size, np.nan), clock)
            zeros, every = np.zeros(size, dtype=np.int64), np.ones(size, dtype=bool)
            moments = Moments(points, clock, every, np.zeros(size), zeros, era, onsets)
            logs = self._wrapped(j, moments, np.array([origin]))
        else:
            baseline = transition.family.log_baseline(
                self.values[:, list(transition.shapes)], clock
            )
            logs = self._plain(j, baseline, self.tied.design.switches(clock, onsets), era)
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
        points, transitions = integrate(spans, constant=False), self.tied.transitions
        out = np.empty((len(spans.start), len(transitions), self.size))
        period = spans.interval[points.span]
        onsets = self.onsets - periods.time[period, None]
        switches = self.tied.design.switches(points.at, onsets)
        era = self._era(points.at, periods.time[period])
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
                terms = self._plain(j, baselines[transition.baseline], switches, era)
            self._require_numbers(
                j, baselines.get(transition.baseline, terms), points.upper - origin
            )
            out[:, j] = sum_by_span(terms, points)
        return out

    def _wrapped_terms(self, j: int, periods: Periods, spans: Spans, points: Points) -> Floats:
        period = spans.interval[points.span]
        origin = periods.clock_origin(period, reset=self.tied.transitions[j].reset)
        course, row = periods.course[period], self._era(points.at, periods.time[period])
        opening, no_jumps = spans.start[points.span], np.zeros(len(row), dtype=bool)
        onsets = self.onsets - periods.time[period, None]
        moments = Moments(points, opening, no_jumps, origin, course, row, onsets)
        return self._wrapped(j, moments, periods.time[opens_run(periods.course)])

    def pieces(self, periods: Periods) -> Spans:
        intervals = Intervals(periods.course, periods.begin, periods.end, -periods.already)
        onsets = self.onsets - periods.time[:, None]
        changes = np.array(self.changes) - periods.time[:, None]
        pieces = cut_at_kinks(self.tied, intervals, onsets, zero=-periods.time, also=[changes])
        # A stay in phases may be followed from before time zero, with forward clocks closed.
        is_ahead = (periods.time < 0)[pieces.interval] & (pieces.origin > pieces.start)
        return pieces._replace(origin=np.where(is_ahead, np.nan, pieces.origin))

    def kinks(self, start: Start, horizon: float) -> Floats:
        starts = self.pieces(Periods.of(start, np.array([0.0, horizon]))).start[1:]
        onsets = self.onsets[None] - start.time
        steps = self.tied.design.backgrounds.kinks(np.zeros(1), np.array([horizon]), onsets)
        return np.setdiff1d(starts, steps)

    def probes(self) -> Hazards:
        draws = self.values[:: math.ceil(len(self.values) / PROBES)]
        people = self.design[:, :: math.ceil(self.n_people * len(draws) / PROBES)]
        return replace(self, values=draws, design=people)

    def computable(self, start: Start, edges: Floats) -> int:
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


def _scaled(log_baseline: Floats, log_scale: Floats | float) -> Floats:
    """Their sum, from (time, person, draw) to (time, batch). A rate of 0 outweighs any baseline."""
    logs = log_baseline + log_scale
    if np.isneginf(log_scale).any():
        logs = np.where(np.isneginf(log_scale), -np.inf, logs)
    return np.asarray(logs).reshape(len(log_baseline), -1)
