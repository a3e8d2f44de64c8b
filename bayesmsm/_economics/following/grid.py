"""`Grid`: the cycles of a model, and how much each row of its trace counts.

A rule is a curve through some rows, its *stencil*, for each cycle: one row for "start" and "end",
a line for the trapezoid rule, and a parabola or a cubic for Simpson's. A row's weight is the area
under its part of those curves. So any stretch of time has its weights, and a short cycle too.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._economics.model.cycle_rules import Cycles
from bayesmsm._prediction.discounting import Discount

_GAUSS = np.array([0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3)])


class Grid:
    """So many cycles from `start`, of which the last may be a part of one."""

    def __init__(self, cycles: Cycles, start: float, count: float) -> None:
        self.cycles, self.start, self.n = cycles, start, math.ceil(count)
        self.edges: Floats = cycles.length * np.minimum(np.arange(self.n + 1.0), count)
        """The time elapsed at each row."""
        self.n_whole = math.floor(count)
        self.lengths: Floats = cycles.length * np.minimum(count - np.arange(self.n), 1.0)
        self._rows: dict[tuple[float, float], Floats] = {}

    @property
    def times(self) -> Floats:
        """Those of the rows, on the time axis."""
        return self.start + self.edges

    def ages(self, cycle: int) -> tuple[Floats, Floats]:
        """The times in state between which each age up to `cycle` spends that cycle.

        With rates, entry is on average half-way through a cycle. Otherwise it is at the end, so age
        0 is nobody's.
        """
        length, whole = self.lengths[cycle], self.cycles.length
        begin = np.maximum(np.arange(cycle + 1.0) - (0.5 if self.cycles.by_rates else 1), 0) * whole
        end = begin + length
        end[0] = length / 2
        return begin, end

    def row_weights(self, discount: Discount, begin: float, end: float) -> Floats:
        """The discounted time that each row stands for, between two points of the time axis."""
        return self._rows_between(begin, end) * np.exp(discount.log_worth(self.times))

    def event_weights(self, discount: Discount, begin: float, end: float) -> Floats:
        """The worth of an event in each cycle, if those between two times count."""
        low, high = self._overlaps(begin, end)
        share = (high - low) / self.lengths
        if self.cycles.weigh_transitions:
            rows = self.row_weights(discount, -math.inf, math.inf) / self.cycles.length
            return share * rows[1:]
        times = {"start": self.edges[:-1], "end": self.edges[1:]}.get(
            str(self.cycles.weights), (low + high) / 2
        )
        return share * np.exp(discount.log_worth(self.start + times))

    def _overlaps(self, begin: float, end: float) -> tuple[Floats, Floats]:
        """The part of each cycle between two times, as elapsed times."""
        low, high = (
            np.clip(time - self.start, self.edges[:-1], self.edges[1:]) for time in (begin, end)
        )
        return low, high

    def _rows_between(self, begin: float, end: float) -> Floats:
        if (begin, end) not in self._rows:
            weigh = self._areas if self._listed is None else self._listed_between
            self._rows[begin, end] = weigh(begin, end)
        return self._rows[begin, end]

    def _listed_between(self, begin: float, end: float) -> Floats:
        """A row takes the value that holds at its time; the last, that which held until then."""
        times = self.times + 1e-9 * self.cycles.length * np.append(np.ones(self.n), -1)
        return np.asarray(self._listed) * self.cycles.length * ((begin <= times) & (times < end))

    def _areas(self, begin: float, end: float) -> Floats:
        """Under each row's Lagrange polynomials, by Gauss's rule, which is exact for them."""
        areas, (low, high) = np.zeros(self.n + 1), self._overlaps(begin, end)
        first, size = self._stencils
        for count in np.unique(size):
            cycle = np.flatnonzero(size == count)
            rows = first[cycle, None] + np.arange(count)
            width = (high - low)[cycle, None]
            at, nodes = low[cycle, None] + width * _GAUSS, self.edges[rows]
            for k in range(count):
                curve = np.ones(at.shape)
                for other in np.delete(nodes, k, axis=1).T[..., None]:
                    curve *= (at - other) / (nodes[:, k, None] - other)
                np.add.at(areas, rows[:, k], (curve * width).mean(axis=1))
        return areas

    @cached_property
    def _stencils(self) -> tuple[Ints, Ints]:
        """Each cycle's first row, and its number of rows."""
        rule, cycle = self.cycles.weights, np.arange(self.n)
        if rule in ("start", "end"):
            return cycle + (rule == "end"), np.ones(self.n, dtype=np.int64)
        first, size = cycle.copy(), np.full(self.n, 2)
        if rule == "simpson" and self.n_whole > 1:
            first, size, whole = cycle - cycle % 2, np.full(self.n, 3), self.n_whole
            if whole % 2:  # an odd number ends with the 3/8 rule
                first[whole - 3 :], size[whole - 3 : whole] = whole - 3, 4
            first[whole:] = whole - 1
        return first, size

    @cached_property
    def _listed(self) -> Floats | None:
        """The weights of a rule that is only a list of them."""
        rule, weights = self.cycles.weights, np.ones(self.n + 1)
        if not isinstance(rule, str):
            return np.array(rule)
        if rule == "simpson_swapped":  # a slip in a much-copied tutorial, kept to reproduce it
            weights[1::2], weights[2::2], weights[[0, -1]] = 2 / 3, 4 / 3, 1 / 3
        return weights if rule in ("all", "simpson_swapped") else None
