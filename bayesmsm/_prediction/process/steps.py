"""A mesh over periods, and the amounts that the kernels step through on it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats, closes_run
from bayesmsm._kernels.forecast import ENORMOUS
from bayesmsm._kernels.instants import HUGE
from bayesmsm._kernels.pairs import mix_pairs
from bayesmsm._likelihood.mesh import Spans, larger_of_pair, mix_logs
from bayesmsm._model.graph import StateGraph
from bayesmsm._prediction.process.batch import CELLS, BatchHazards, graded_counts
from bayesmsm._prediction.process.periods import Periods

_INSTANT = math.log(ENORMOUS)
_EMPTY = 16.0
"""An integrated hazard after which too few are left in a state to matter to a mesh."""


class Steps(NamedTuple):
    """A mesh over consecutive periods.

    Amounts are of shape (step, transition and then time, batch).
    """

    logs: Floats  # (step, transition, batch) of the integrated hazards
    length: Floats  # (step,)
    first_half: Bools  # (step,) it and the next are a fourth-order pair
    closes: Bools  # (step,) it ends a period

    def for_stays(self, graph: StateGraph) -> Floats:
        """Amounts for one stay in each state, in which a state left at once is slowed.

        All of a state's exits are slowed alike, so each keeps its chance. Between states the ratio
        of speeds is kept too, until it is as good as infinite.
        """
        if not self.logs.max() > _INSTANT:
            return self._amounts(self.logs)
        logs, length = np.minimum(self.logs, HUGE), self.length
        living, source = np.unique(graph.source, return_inverse=True)
        by_state = [logs[:, graph.source == state].max(axis=1) for state in living]
        fastest = larger_of_pair(np.stack(by_state, axis=1), self.first_half)
        instant = _INSTANT + np.log(np.maximum(length / length[length > 0].min(), 1))
        instant = np.minimum(instant, 450)[:, None, None]
        order = np.argsort(fastest, axis=1)
        excess = np.maximum(np.take_along_axis(fastest, order, axis=1) - instant, 0)
        gaps = np.minimum(np.diff(excess, axis=1, prepend=0), min(_INSTANT, 210 / len(living)))
        slowed = np.empty(fastest.shape)
        np.put_along_axis(slowed, order, instant + np.cumsum(gaps, axis=1), axis=1)
        too_fast = (fastest > slowed)[:, source]
        logs[too_fast] = (logs - fastest[:, source] + slowed[:, source])[too_fast]
        return self._amounts(logs)

    def for_markov(self) -> tuple[Floats, Floats]:
        """Amounts for a Markov process; and their logs, if some amount is enormous."""
        if not self.logs.max() > _INSTANT:
            return self._amounts(self.logs), np.empty((0, 0, 0))
        mixed = self._with_time(np.log(self.length))
        mixed[:, :-1] = mix_logs(self.logs, self.first_half)
        return np.exp(np.minimum(mixed, 500)), mixed

    def _with_time(self, time: Floats) -> Floats:
        """Room for amounts, with only their last row filled."""
        n_steps, n_transitions, batch = self.logs.shape
        amounts = np.empty((n_steps, n_transitions + 1, batch))
        amounts[:, -1] = time[:, None]
        return amounts

    def _amounts(self, logs: Floats) -> Floats:
        amounts = self._with_time(self.length)
        np.exp(logs, out=amounts[:, :-1])
        mix_pairs(amounts.reshape(len(amounts), -1), self.first_half)
        return amounts


def make_steps(
    hazards: BatchHazards,
    graph: StateGraph,
    periods: Periods,
    fineness: int,
    *,
    timed: bool,
    n_read: int = 0,
    on_grid: bool = False,
) -> Steps:
    """Steps over some periods. Doubling `fineness` halves every cell.

    Parameters
    ----------
    timed
        Time itself is integrated or discounted, which commutes with no hazard that changes.
    n_read
        The state is wanted at the ends of so many of the first periods.
    on_grid
        The periods themselves shrink with the fineness, so most need only one cell.
    """
    pieces = hazards.pieces(periods)
    if timed and not hazards.is_stepwise:
        pieces = pieces._replace(paired=pieces.end > pieces.start)
    pieces = pieces._replace(
        opens=(pieces.start == 0) | (pieces.start != periods.begin[pieces.interval]),
        closes=(pieces.interval < n_read) & (pieces.end == periods.end[pieces.interval]),
    )
    coarse = pieces.divide(graded_counts(pieces, CELLS * fineness if on_grid else CELLS))
    cells = hazards.resolving(periods, coarse, share=1e-5, least=1e-22)
    counts = np.full(len(cells.start), fineness)
    if on_grid and cells.paired.any():
        # A stay that ends within a cell or two needs finer ones, however fine the grid.
        emptying = _emptying(hazards, graph, periods, cells)
        counts[_is_among(cells, coarse) & (emptying < 0.5)] = 1
        counts *= np.maximum(np.ceil(emptying / 4), 1).astype(np.int64)
    spans, first_half = cells.divide(np.where(cells.paired, counts, 1)).halve_pairs()
    closes = closes_run(spans.interval)
    return Steps(hazards.log_amounts(periods, spans), spans.end - spans.start, first_half, closes)


def _emptying(hazards: BatchHazards, graph: StateGraph, periods: Periods, cells: Spans) -> Floats:
    """Each cell's largest integrated hazard of leaving a state that is not yet empty."""
    source, course = graph.source, periods.course[cells.interval]
    amounts = np.exp(hazards.probes().log_amounts(periods, cells))
    by_state = [amounts[:, source == state].sum(axis=1) for state in np.unique(source)]
    leaving = np.minimum(np.hstack(by_state), _EMPTY)
    before = np.cumsum(leaving, axis=0) - leaving
    before -= before[course.searchsorted(course)]
    return np.asarray(np.where(before < _EMPTY - 1, leaving, 0.0).max(axis=1))


def _is_among(cells: Spans, coarse: Spans) -> Bools:
    """Whether each cell is one of the coarse cells that it was cut from, still whole."""
    # Complex numbers sort by their real part and then their imaginary one.
    coarse_starts, starts = coarse.interval + 1j * coarse.start, cells.interval + 1j * cells.start
    parent = np.searchsorted(coarse_starts, starts, side="right") - 1
    return np.asarray(np.bincount(parent)[parent] == 1)
