"""Hazards for a batch of people and draws, at times and integrated over a mesh."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats, offsets
from bayesmsm._kernels.forecast import mix_pairs
from bayesmsm._likelihood.mesh import GRADING, Spans, Stretches, cut_at_kinks, integrate
from bayesmsm._model.baselines import baseline
from bayesmsm._model.hazard import is_stepwise
from bayesmsm._model.structure import Structure, Transition

_CEILING = 1e200
"""An integrated hazard that overflows is as good as this one."""


class Steps(NamedTuple):
    """A mesh over consecutive periods."""

    amounts: Floats  # (step, transition and then time, batch)
    closes: Bools  # (step,) it ends a period


class Hazards:
    """Every person under every draw, on one axis with the draw varying fastest.

    The people differ in `design`, of shape (person, column), and share their `onsets`. After the
    working values and what `Structure.group_shift` needs, a row of `values` may hold a further log
    hazard ratio for each transition.
    """

    def __init__(
        self, structure: Structure, values: Floats, design: Floats, onsets: Floats
    ) -> None:
        self.structure, self.values, self.design, self.onsets = structure, values, design, onsets
        self.size = len(values) * len(design)
        self._n_values = (
            len(structure.parameters.leaders) + structure.n_effects + len(structure.blocks)
        )

    def _switches(self, times: Floats) -> Floats:
        onsets = np.broadcast_to(self.onsets, (len(times), len(self.onsets)))
        return self.structure.design.switches(times, onsets)

    def _scale(self, j: int, switches: Floats) -> Floats:
        """The exponential of the linear predictor, of shape (time or 1, person, draw)."""
        transition, extra = (
            self.structure.transitions[j],
            self.values[:, self._n_values :],
        )
        columns, effects = list(transition.columns), self.values[:, list(transition.effects)].T
        design = self.design[None, :, : len(self.structure.design.columns)]
        if any(self.structure.design.columns[k].timed for k in columns):
            ones = np.ones((len(switches), design.shape[2]))
            design = design * self.structure.design.switched(ones, switches)[:, None]
        level = 0.0 if transition.level is None else self.values[:, transition.level]
        if transition.blocks:
            level = level + self.structure.group_shift(j, self.values, self.design)
        return np.exp(design[..., columns] @ effects + level + (extra[:, j] if extra.size else 0))

    def _baseline(self, transition: Transition, clock: Floats, *, cumulative: bool) -> Floats:
        """Of shape (time, draw)."""
        distinct, which = np.unique(clock, return_inverse=True)
        shapes = self.values[:, list(transition.shapes)]
        return baseline(transition.family, shapes, distinct, cumulative=cumulative).T[which]

    def at(self, times: Floats, entered: float) -> Floats:
        """The hazards, of shape (time, transition, batch)."""
        switches, columns = self._switches(times), []
        for j, transition in enumerate(self.structure.transitions):
            clock = times - entered * transition.reset
            base = self._baseline(transition, clock, cumulative=False)
            if transition.family.singular_at_zero and (clock == 0).any():  # take the limit
                nearer, near = self._baseline(
                    transition, np.array([1e-200, 1e-100]), cumulative=False
                )
                limit = np.where(nearer > near, np.inf, 0.0)
                base[clock == 0] = np.where(np.isclose(nearer, near, atol=0), nearer, limit)
            columns.append((base[:, None] * self._scale(j, switches)).reshape(len(times), -1))
        return np.stack(columns, axis=1)

    def over(self, spans: Spans, entered: float) -> Floats:
        """The integrated hazards and the lengths, of shape (span, transition + 1, batch)."""
        points = integrate(spans, constant=False)
        switches, gauss = self._switches(points.at), np.isnan(points.lower)
        first = offsets(np.bincount(points.span))[:-1]
        out = np.empty((len(first), len(self.structure.transitions) + 1, self.size))
        rises: dict[object, Floats] = {}
        for j, transition in enumerate(self.structure.transitions):
            if transition.profile not in rises:
                upper, lower = (
                    t - entered * transition.reset for t in (points.upper, points.lower)
                )
                ends = self._baseline(
                    transition, np.append(upper, np.nan_to_num(lower)), cumulative=True
                )
                rise = np.abs(ends[: len(upper)] - ends[len(upper) :])
                if gauss.any():
                    hazard = self._baseline(transition, upper[gauss], cumulative=False)
                    rise[gauss] = hazard * points.coefficient[gauss, None]
                rises[transition.profile] = np.fmin(rise, _CEILING)
            terms = rises[transition.profile][:, None] * self._scale(j, switches)
            terms = terms.reshape(len(gauss), -1)
            np.minimum(
                np.add.reduceat(terms, first) if gauss.any() else terms, _CEILING, out=out[:, j]
            )
        out[:, -1] = (spans.end - spans.start)[:, None]
        return out

    def steps(
        self, edges: Floats, entered: float, cells: int, *, timed: bool, paired: bool = True
    ) -> Steps:
        """Steps over the periods between `edges`, on a mesh of about `cells` cells or more.

        `timed` says that time itself is integrated or discounted, which commutes with no hazard
        that changes. Without `paired`, each cell is one step of second order.
        """
        count = len(edges) - 1
        periods = Stretches(edges[:-1], edges[1:], np.full(count, entered), np.zeros(count, bool))
        onsets = np.broadcast_to(self.onsets, (count, len(self.onsets)))
        pieces = cut_at_kinks(self.structure, periods, onsets)
        if timed and not all(is_stepwise(t.family) for t in self.structure.transitions):
            pieces = pieces._replace(paired=pieces.end > pieces.start)
        counts = np.where(pieces.paired, np.ceil(cells * _shares(pieces, edges[0])), 1)
        spans = pieces.divide(np.maximum(counts, 1).astype(np.int64))
        if not paired:
            return Steps(self.over(spans, entered), np.diff(spans.interval, append=-1) != 0)
        spans, first = spans.halve_pairs()
        amounts = self.over(spans, entered)
        mix_pairs(amounts.reshape(len(amounts), -1), first)
        return Steps(amounts, np.diff(spans.interval, append=-1) != 0)

    def typical_time(self, start: float, entered: float) -> float:
        """Roughly how long the first of the batch waits for a jump. It only guides meshes."""
        lengths = 2.0 ** np.arange(-30, 50) + abs(start) * 1e-9
        first = Hazards(self.structure, self.values[:1], self.design[:1], self.onsets)
        steps = first.steps(start + np.append(0, lengths), entered, 1, timed=False)
        total = np.cumsum(steps.amounts[:, :-1, 0].max(axis=1))[steps.closes]
        return float(lengths[np.argmax(total >= min(1.0, total[-1] / 2))])


def _shares(pieces: Spans, start: float) -> Floats:
    """Each piece's part of the cells: its share of the graded time from the start to its end."""
    origin = np.where(np.isnan(pieces.origin), start, pieces.origin)
    zero, low, high = ((t - origin) ** (1 / GRADING) for t in (start, pieces.start, pieces.end))
    return np.divide(high - low, high - zero, out=np.zeros(len(low)), where=high > zero)
