"""A process in cycles, laid out for the kernel.

A state that needs its members' times of entry becomes up to three. The original is the feeder. One
more is the tunnel; and another holds those who were there at the start, whose time in the state is
simply the time elapsed.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._economics.following.grid import Grid
from bayesmsm._economics.following.tunnels import StayTable, by_stay, from_start
from bayesmsm._economics.hazards.assembly import Process
from bayesmsm._kernels.cohorts import BLOCK, Amounts, Cohort
from bayesmsm._kernels.forecast import make_system
from bayesmsm._kernels.uniformisation import make_graph

FEEDER, TUNNEL, OPENING = range(3)
"""The roles of states, and of their exits. A state that was not split is its own `FEEDER`, unless
it cannot be entered."""
_SAME = 1e-10
"""Amounts in two cycles that differ by less, beside their size, differ only by rounding."""


class Layout(NamedTuple):
    """The kernel's states and transitions."""

    cohort: Cohort
    state: Ints  # (state,) that of the process
    role: Ints  # (state,)
    transition: Ints  # (transition,) that of the process


def lay_out(process: Process, initial: Floats, timed: Collection[int], *, by_rates: bool) -> Layout:
    """The `timed` states have amounts that change by time in state."""
    graph, n_states = process.graph, len(initial)
    is_reset = [hazard.kinks.is_reset for hazard in process.hazards]
    is_entered = graph.direct.any(axis=0)
    split = [s for s in sorted({*timed, *graph.source[is_reset].tolist()}) if is_entered[s]]
    opening = [s for s in split if initial[s] > 0]
    state = np.array([*range(n_states), *split, *opening], dtype=np.int64)
    role = np.where(is_entered, FEEDER, OPENING)
    role = np.append(role, [TUNNEL] * len(split) + [OPENING] * len(opening)).astype(np.int64)
    shares = np.where((role == OPENING) | ~np.isin(state, split), initial[state], 0.0)
    source, transition = np.argwhere(state[:, None] == graph.source).T.copy()
    target, size, every = graph.target[transition], len(state), np.arange(len(source))
    cohort = Cohort(
        make_graph(source, target, size),
        make_system(
            np.tile(source, 2),
            np.append(target, size + every),
            np.tile(every, 2),
            n_real=size,
            size=size + len(source),
        ),
        np.where(role == TUNNEL, state, -1),
        graph.absorbing[target],
        shares,
        by_rates,
    )
    return Layout(cohort, state, role, transition)


class _Lines:
    """The kernel's table of values, as it is built. Line 0 is zeros."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._parts, self._count = grid, [np.zeros((1, 1))], 1

    def add(self, values: Floats) -> int:
        """The place of the first of some lines."""
        self._parts.append(values)
        self._count += len(values)
        return self._count - len(values)

    def by_cycle(self, rates: Floats, *, may_repeat: bool) -> Ints:
        """The line of each cycle's amount. If they `may_repeat`, like cycles share one."""
        lengths = self._grid.lengths
        if len(rates) == 1 and not rates.any():
            return np.zeros(len(lengths), dtype=np.int64)
        is_new = np.append(True, np.diff(lengths) != 0)
        if len(rates) == 1:
            return self.add(rates * lengths[is_new, None]) + np.cumsum(is_new) - 1
        if not may_repeat:
            return self.add(rates * lengths[:, None]) + np.arange(len(lengths))
        is_new[1:] |= (np.abs(np.diff(rates, axis=0)) > _SAME * rates[1:]).any(axis=1)
        return self.add(rates[is_new] * lengths[is_new, None]) + np.cumsum(is_new) - 1

    def of_table(self, table: StayTable, *, may_repeat: bool) -> tuple[Ints, int, Ints, Ints]:
        """A transition's `stay`, `stride`, `factor` and `added`."""
        stride = int(any(len(run.by_age) > 1 for run in table.runs))
        stay, begin = np.empty(self._grid.n, dtype=np.int64), 0
        for end, by_age in table.runs:
            stay[begin:end] = self.add(
                np.broadcast_to(by_age, (end if stride else 1, by_age.shape[1]))
            )
            begin = end
        factor, added = (self.by_cycle(part, may_repeat=may_repeat) for part in table[1:])
        return stay, stride, factor, added

    def values(self, n_rows: int) -> Floats:
        """All the lines."""
        return np.concatenate([np.broadcast_to(part, (len(part), n_rows)) for part in self._parts])


def pack_amounts(process: Process, layout: Layout, grid: Grid, n_rows: int) -> Amounts:
    """The hazards of a batch. No entrants are to be gathered."""
    lines, graph = _Lines(grid), layout.cohort.graph
    tunnels = layout.state[layout.role == TUNNEL]
    found: dict[tuple[int, bool], tuple[Ints, int, Ints, Ints]] = {}
    exits = []
    for source, j in zip(graph.source, layout.transition, strict=True):
        hazard = process.hazards[j]
        is_later = hazard.kinks.is_reset and layout.role[source] != OPENING
        if (j, is_later) not in found:
            table = (by_stay if is_later else from_start)(hazard, grid)
            found[j, is_later] = lines.of_table(table, may_repeat=layout.state[source] in tunnels)
        exits.append(found[j, is_later])
    stay, stride, factor, added = (np.array(part) for part in zip(*exits, strict=True))
    if not layout.cohort.by_rates:  # then a feeder is empty until the end of each cycle
        is_idle = (layout.role == FEEDER) & np.isin(layout.state, tunnels)
        factor[is_idle[graph.source]] = added[is_idle[graph.source]] = 0
    floor = np.zeros(grid.n, dtype=np.int64)
    if process.floor is not None:
        floor = lines.by_cycle(from_start(process.floor, grid).factor, may_repeat=True)

    is_new = np.zeros((len(layout.state), grid.n), dtype=bool)
    for tunnel in np.flatnonzero(layout.role == TUNNEL):
        own = graph.source == tunnel
        is_new[tunnel, 1:] = np.diff(np.vstack([stay[own], factor[own], added[own], floor])).any(
            axis=0
        )
    opens = np.union1d(
        np.flatnonzero(is_new.any(axis=0)), BLOCK * np.arange(math.ceil(grid.n / BLOCK))
    )
    era, block_ends = np.cumsum(is_new, axis=1), np.append(opens[1:], grid.n)
    return Amounts(
        lines.values(n_rows), stay, stride, factor, added, floor, era, block_ends, grid.n
    )
