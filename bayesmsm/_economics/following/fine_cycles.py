"""Continuous time as the limit of ever shorter cycles.

Where some stay depends both on its age and on its date, the renewal equations need a stay of their
own for every cell, and are slow. The kernel for cycles is then far faster, provided that the
horizon is not vastly longer than the stays. So it is tried first.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._economics.following.cycles import StatesInCycles
from bayesmsm._economics.following.exposure import Wanted
from bayesmsm._economics.following.tunnels import TooManyPairsError
from bayesmsm._economics.hazards.cases import Cases
from bayesmsm._economics.model.cycle_rules import Cycles
from bayesmsm._economics.model.definition import CohortDefinition
from bayesmsm._economics.model.strategies import Movement
from bayesmsm._prediction.accuracy import Goal, relative_change

_COUNTS = (100, 200, 400, 800, 1600, 3200)
"""Of cycles to the horizon. Each has a row at every hundredth of it."""
_WANTED_OF_ONE, _WANTED_OF_DRAWS, _TOLERATED = 3e-5, 3e-4, 1e-3
"""Changes on halving the cycles. The error that is left is smaller: by 3, if all is smooth."""
_LEFT = 1e-8
"""The share of a cohort that may outlast a lifetime's horizon."""
_LONGEST = 12
"""Doublings of a typical stay, within which a lifetime must end."""
_ROOM = 4_000_000


class FineCycles:
    """Each method gives None if the cycles do not settle."""

    def __init__(self, cohort: CohortDefinition, movement: Movement) -> None:
        self._cohort, self._movement = cohort, movement

    def _follower(self, span: float, count: int) -> StatesInCycles:
        cycles = Cycles(span / count, count, True, "trapezoid", False)
        return StatesInCycles(self._cohort, self._movement, cycles)

    def _run(self, cases: Cases, wanted: Sequence[Wanted], span: float, count: int) -> Floats:
        """The totals and then the share left alive: (row, wanted + 1)."""
        follower, sizes = self._follower(span, count), []

        def run(part: Cases) -> Floats:
            exposure, left = follower.on_grid(part, wanted, follower.grid_to(span), lone=True)
            sizes.append(exposure.size)
            return np.c_[exposure.totals.T, left]

        first = run(cases.pilot(1, 1))
        return first if cases.size == 1 else cases.in_parts(run, max(1, _ROOM // sizes[0]))

    def totals(
        self, cases: Cases, pilot: Cases, wanted: Sequence[Wanted], typical: float, *, lone: bool
    ) -> Floats | None:
        """Of shape (row, wanted). `typical` is the length of a stay."""
        span = self._cohort.timeline.until - self._cohort.timeline.start
        is_lifetime = math.isinf(span)
        if is_lifetime:
            spans = (typical * 2**k for k in range(3, _LONGEST))
            ended = (
                one for one in spans if self._run(pilot, [], one, _COUNTS[0]).max() < _LEFT / 100
            )
            if (span := next(ended, math.inf)) == math.inf:
                return None
        count, found = _settle(lambda n: self._run(pilot, wanted, span, n), lone=lone, totals=True)
        if count and pilot.size < cases.size:
            found = self._run(cases, wanted, span, count)
        if not count or (is_lifetime and found[:, -1].max() > _LEFT):
            return None
        return found[:, :-1]

    def shares(self, cases: Cases, end: float) -> Floats | None:
        """At every hundredth of the time up to `end`: (row, time, state)."""

        def run(count: int) -> Floats:
            follower = self._follower(end - self._cohort.timeline.start, count)
            return cases.in_parts(
                lambda part: np.moveaxis(follower.trace(part, end)[1][:: count // 100], -1, 0), 8
            )

        count, found = _settle(run, lone=False, totals=False)
        return found if count else None


def _settle(run: Callable[[int], Floats], *, lone: bool, totals: bool) -> tuple[int, Floats]:
    """The cycles that are enough, or else 0; and the result with them."""
    goal = Goal(_WANTED_OF_ONE if lone else _WANTED_OF_DRAWS, _TOLERATED, 0, True, totals)
    count, found, change = _COUNTS[0], run(_COUNTS[0]), math.inf
    for more in _COUNTS[1:]:
        try:
            finer = run(more)
        except TooManyPairsError:
            break
        # Two counts can agree by chance, so the change before must have been small too.
        before, change = change, relative_change(found, finer, goal)
        count, found = more, finer
        if max(change, before / 8) <= goal.wanted:
            return count, found
    return (count if change <= goal.tolerated else 0), found
