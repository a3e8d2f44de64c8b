"""Following a partitioned survival model, in cycles or in continuous time."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from bayesmsm._arrays import Floats, closes_run
from bayesmsm._economics.following.continuous import Continuously
from bayesmsm._economics.following.cycles import InCycles
from bayesmsm._economics.following.exposure import Exposure, Wanted
from bayesmsm._economics.following.grid import Grid
from bayesmsm._economics.following.tunnels import from_start
from bayesmsm._economics.hazards.batch import StrategyHazards
from bayesmsm._economics.hazards.cases import Cases
from bayesmsm._prediction.process.batch import CELLS, graded_counts
from bayesmsm._prediction.process.lifetime import beyond, follow_for_life
from bayesmsm._prediction.process.periods import Periods

_N_STATES = 3
_CELLS = 4
"""Into which the coarsest mesh cuts each of its first cells."""


def _partition(amounts: Floats) -> tuple[Floats, Floats, Floats]:
    """From two hazards over steps, (step, curve, row), to what they imply at the steps' edges.

    That is the shares, (edge, state, row); the two curves, with the first capped; and in each row
    the most by which it had to be.
    """
    curves = np.exp(-np.cumsum(np.pad(amounts, [(1, 0), (0, 0), (0, 0)]), axis=0))
    crossing = np.maximum((curves[:, 0] - curves[:, 1]).max(axis=0), 0.0)
    free, alive = curves.min(axis=1), curves[:, 1]
    return (
        np.stack([free, alive - free, 1 - alive], axis=1),
        np.stack([free, alive], axis=1),
        crossing,
    )


def _on_axis(wanted: Wanted, start: float) -> tuple[float, float]:
    """Time in the first state is the time since the start."""
    shift = start if wanted.in_state else 0.0
    return wanted.begin + shift, wanted.end + shift


class PartitionsInCycles(InCycles):
    """Its curves are exact at each row of the trace, unless they meet a floor within a cycle."""

    def _follow(self, cases: Cases, grid: Grid) -> tuple[Floats, Floats, Floats]:
        process, rates = self.assembly.process(cases), np.empty((grid.n, 2, cases.size))
        least = from_start(process.floor, grid).factor if process.floor else 0.0
        for k, hazard in enumerate(process.hazards):
            rates[:, k] = np.maximum(from_start(hazard, grid).factor, least)
        return _partition(rates * grid.lengths[:, None, None])

    def on_grid(
        self, cases: Cases, wanted: Sequence[Wanted], grid: Grid, *, lone: bool
    ) -> tuple[Exposure, Floats]:
        shares, curves, crossing = self._follow(cases, grid)
        events, totals = -np.diff(curves, axis=0), np.empty((len(wanted), cases.size))
        for k, one in enumerate(wanted):
            begin, end = _on_axis(one, grid.start)
            if one.place < _N_STATES:
                totals[k] = grid.row_weights(one.discount, begin, end) @ shares[:, one.place]
            else:
                weights = grid.event_weights(one.discount, begin, end)
                totals[k] = weights @ events[:, one.place - _N_STATES]
        return Exposure(totals, grid.times[-1], 8 * grid.n, crossing), curves[-1, 1]

    def trace(self, cases: Cases, end: float) -> tuple[Floats, Floats]:
        grid = self.grid_to(end)
        return grid.times, self._follow(cases, grid)[0]


class PartitionsContinuously(Continuously):
    """Its areas come from Simpson's rule on a graded mesh."""

    def _follow(
        self, hazards: StrategyHazards, edges: Floats, fineness: int
    ) -> tuple[Floats, tuple[Floats, Floats, Floats]]:
        """The elapsed times at the ends and middles of cells within `edges`, and `_partition`."""
        origin = self.question(edges).origin
        scales = hazards.typical_time(origin) * 4.0 ** np.arange(-2, 12)
        periods = Periods.of(origin, np.union1d(edges, scales[scales < edges[-1]]))
        pieces = hazards.pieces(periods)
        pieces = pieces._replace(paired=np.ones(len(pieces.end), dtype=bool))
        cells = pieces.divide(graded_counts(pieces, CELLS) * _CELLS * fineness)
        halves, _ = cells.halve_pairs()
        amounts = np.exp(np.minimum(hazards.log_amounts(periods, halves), 500))
        return np.append(0.0, halves.end), _partition(amounts)

    def _shares(self, hazards: StrategyHazards, times: Floats, fineness: int) -> Floats:
        edges = times - self.timeline.start
        elapsed, (shares, _, _) = self._follow(hazards, edges, fineness)
        return np.moveaxis(shares[elapsed.searchsorted(edges)], -1, 0)

    def exposure(self, cases: Cases, wanted: Sequence[Wanted], *, lone: bool) -> Exposure:
        start, until = self.timeline.start, self.timeline.until
        cuts = [time for one in wanted for time in (*_on_axis(one, start), *one.discount.times)]
        times = np.unique([until, *(time for time in cuts if start < time < until)])
        question = self.question(times)

        def compute(hazards: StrategyHazards, fineness: int) -> Floats:
            gains, crossing = follow_for_life(
                hazards,
                question,
                lambda edges: self._gains(hazards, wanted, edges, fineness),
                lambda found: [found[0]],
            )
            totals = gains.sum(axis=-1) + (beyond(gains) if math.isinf(until) else 0.0)
            # Only its rough size matters, so it must not hold the mesh to its own digits.
            return np.c_[totals, 1e3 + crossing]

        found = self.converged(compute, cases, lone=lone, totals=True).T
        return Exposure(found[:-1], self.shown_until(wanted, found), 1, found[-1] - 1e3)

    def _gains(
        self, hazards: StrategyHazards, wanted: Sequence[Wanted], edges: Floats, fineness: int
    ) -> tuple[Floats, Floats]:
        """What each total gains in each period, (row, wanted, period); and any crossing."""
        elapsed, (shares, curves, crossing) = self._follow(hazards, edges, fineness)
        times, width = self.timeline.start + elapsed, np.diff(elapsed[::2])[:, None]
        last = np.flatnonzero(closes_run(edges.searchsorted(elapsed[2::2])))
        gains = np.empty((hazards.size, len(wanted), len(edges) - 1))
        for k, one in enumerate(wanted):
            worth, (begin, end) = (
                np.exp(one.discount.log_worth(times))[:, None],
                _on_axis(one, times[0]),
            )
            if one.place < _N_STATES:
                heights = worth * shares[:, one.place]
                by_cell = width * (heights[:-1:2] + 4 * heights[1::2] + heights[2::2]) / 6
            else:  # the trapezoid rule on a cell's falls and on its halves', extrapolated
                curve = curves[:, one.place - _N_STATES]
                fine = (worth[:-1] + worth[1:]) / 2 * -np.diff(curve, axis=0)
                coarse = (worth[:-1:2] + worth[2::2]) / 2 * -np.diff(curve[::2], axis=0)
                by_cell = (4 * (fine[::2] + fine[1::2]) - coarse) / 3
            by_cell[(times[1::2] < begin) | (times[1::2] > end)] = 0.0
            gains[:, k] = np.add.reduceat(by_cell, np.append(0, last[:-1] + 1)).T
        return gains, crossing
