"""`StayTable`: a hazard in each cycle, for the members of a tunnel at each age.

Most hazards are a function of age, times one of the date, plus another of the date. They then need
a value for each age and two for each cycle, not one for every pair.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, expand
from bayesmsm._economics.following.grid import Grid
from bayesmsm._economics.following.regular import mean_rates
from bayesmsm._economics.hazards.combined import Product, Sum, Waned
from bayesmsm._economics.hazards.hazard import CohortHazard
from bayesmsm._errors import ModelError
from bayesmsm._prediction.process.periods import Periods, Start

MOST_PAIRS = 5_000_000
"""Of a cycle and an age, where each needs its own value."""
_PAIRS_AT_ONCE = 20_000
_ONE, _ZERO = np.ones((1, 1)), np.zeros((1, 1))


class TooManyPairsError(ModelError):
    """A table would be too large."""


class Run(NamedTuple):
    """Cycles that share one function of age."""

    end: int  # the cycle after its last
    by_age: Floats  # (age, row) for every age below `end`; or one, if age does not matter


class StayTable(NamedTuple):
    """Mean rates: `by_age * factor + added`. An axis of length 1 stands for all."""

    runs: list[Run]
    factor: Floats = _ONE  # (cycle, row)
    added: Floats = _ZERO

    def by_age(self, cycle: int) -> Floats:
        """That of the run which holds a cycle."""
        return next(run.by_age for run in self.runs if run.end > cycle)

    def at(self, cycle: int) -> Floats:
        """The rates in one cycle: (age, row)."""
        factor, added = (part[cycle % len(part)] for part in (self.factor, self.added))
        return np.asarray(self.by_age(cycle)[: cycle + 1] * factor + added)


def from_start(hazard: CohortHazard, grid: Grid) -> StayTable:
    """For those who have been in the state since the start; or for anyone, unless it is reset."""
    n = grid.n if hazard.kinks.is_dated or hazard.kinks.is_reset else 1
    rates = mean_rates(hazard, Start(grid.start), grid.edges[:n], grid.edges[1 : n + 1])
    return StayTable([Run(grid.n, _ONE)], rates)


def by_stay(hazard: CohortHazard, grid: Grid) -> StayTable:
    """For those who enter later."""
    if not hazard.kinks.is_reset:
        return from_start(hazard, grid)
    if not hazard.kinks.is_dated:
        ends = sorted({grid.n_whole, grid.n} - {0})
        return StayTable(
            [Run(end, mean_rates(hazard, Start(grid.start), *grid.ages(end - 1))) for end in ends]
        )
    if isinstance(hazard, Sum):
        first = by_stay(hazard.first, grid)
        return first._replace(added=first.added + from_start(hazard.second, grid).factor)
    if isinstance(hazard, Product):
        return _times(by_stay(hazard.first, grid), by_stay(hazard.second, grid), grid)
    if isinstance(hazard, Waned):
        return _waned(hazard, by_stay(hazard.first, grid), by_stay(hazard.second, grid), grid)
    return _by_entry(hazard, grid)


def _one_by_one(cycles: range, rates: Callable[[int], Floats]) -> list[Run]:
    """A run for each cycle."""
    _require_few(len(cycles) * (cycles.start + cycles.stop) // 2)
    return [Run(cycle + 1, rates(cycle)) for cycle in cycles]


def _require_few(pairs: int) -> None:
    if pairs > MOST_PAIRS:
        raise TooManyPairsError(
            f"A hazard depends on both the date and the time in state, in {pairs:,} pairs of a "
            f"cycle and a tunnel state; the limit is {MOST_PAIRS:,}. Use longer cycles, or an "
            "earlier `until`."
        )


def _times(table: StayTable, ratio: StayTable, grid: Grid) -> StayTable:
    if table.added.any() and any(len(run.by_age) > 1 for run in ratio.runs):
        return StayTable(
            _one_by_one(range(grid.n), lambda cycle: table.at(cycle) * ratio.at(cycle))
        )
    ends = sorted({run.end for run in table.runs + ratio.runs})
    runs = [Run(end, table.by_age(end - 1)[:end] * ratio.by_age(end - 1)[:end]) for end in ends]
    added = table.added * ratio.factor if table.added.any() else _ZERO
    return StayTable(runs, table.factor * ratio.factor, added)


def _waned(hazard: Waned, first: StayTable, second: StayTable, grid: Grid) -> StayTable:
    """The first's table before the window, and the second's after it."""
    in_state, begin, end = hazard.window
    opening, closing = 0, grid.n
    if not in_state:
        opening = int((grid.times[1:] <= begin).sum())
        closing = max(opening, int((grid.times[:-1] < end).sum()))

    def within(cycle: int) -> Floats:
        low, high = grid.ages(cycle) if in_state else grid.times[cycle : cycle + 2, None]
        early, late = (np.clip(edge, low, high) for edge in (begin, end))
        strength = hazard.strength((early + late) / 2)
        treated = first.at(cycle)
        waned = second.at(cycle)
        fading = treated ** strength[:, None] * waned ** (1 - strength[:, None])
        parts = ((early - low, treated), (late - early, fading), (high - late, waned))
        return np.asarray(sum((time / (high - low))[:, None] * rates for time, rates in parts))

    def spliced(before: Floats, during: Floats, after: Floats) -> Floats:
        cycle = np.arange(grid.n)[:, None]
        if (before == during).all() and (after == during).all():
            return during
        return np.where(cycle < opening, before, np.where(cycle < closing, during, after))

    runs = [run for run in first.runs if run.end < opening]
    if opening:
        runs.append(Run(opening, first.by_age(opening - 1)[:opening]))
    runs += _one_by_one(range(opening, closing), within)
    runs += [run for run in second.runs if run.end > closing]
    factor = spliced(first.factor, _ONE, second.factor)
    return StayTable(runs, factor, spliced(first.added, _ZERO, second.added))


def _by_entry(hazard: CohortHazard, grid: Grid) -> StayTable:
    """Any hazard at all: each cycle's entrants have their own."""
    _require_few(grid.n**2 // 2)
    entry, age = expand(grid.n - np.arange(grid.n))
    cycle, entered = entry + age, grid.times[1:] - (grid.lengths / 2 if grid.cycles.by_rates else 0)
    begin = grid.ages(grid.n - 1)[0][age]
    end = begin + grid.lengths[cycle] * np.where(age == 0, 0.5, 1.0)
    parts = []
    for pairs in np.array_split(np.arange(len(age)), 1 + len(age) // _PAIRS_AT_ONCE):
        course = entry[pairs] - entry[pairs[0]]
        periods = Periods(begin[pairs], end[pairs], entered[entry[pairs]], 0.0 * course, course)
        parts.append(hazard.integrated(periods) / (end - begin)[pairs, None])
    rates = np.vstack(parts)[np.lexsort((age, cycle))]
    by_cycle = np.split(rates, np.cumsum(np.arange(1, grid.n)))
    return StayTable([Run(k + 1, by_age) for k, by_age in enumerate(by_cycle)])
