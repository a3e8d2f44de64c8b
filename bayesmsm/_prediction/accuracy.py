"""Choosing how fine a prediction's mesh must be, and saying so when none is fine enough."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._errors import warn
from bayesmsm._prediction.process.hazards import Hazards

type Compute = Callable[[Hazards, int], Floats]
"""From a batch and a mesh's fineness (1, 2, 4, ...) to an array whose first axis is the batch."""


class Goal(NamedTuple):
    """The accuracy that is sought."""

    wanted: float  # a relative error
    tolerated: float  # without a warning
    finest: int  # fineness
    renewal: bool  # the mesh is a renewal grid, which converges slowly and less regularly
    totals: bool  # the values may differ greatly in size


def set_goal(*, renewal: bool, is_dated: bool, totals: bool, lone: bool) -> Goal:
    """A lone value, with no interval about it, is made more accurate than a draw.

    `is_dated` says that some stay after the first depends on its date.
    """
    if not renewal:
        return Goal(1e-6 if lone else 1e-4, 2e-4, 128, renewal, totals)
    if not lone:
        return Goal(1e-3, 2e-3, 32, renewal, totals)
    if is_dated:
        return Goal(2e-4, 1e-3, 64, renewal, totals)
    return Goal(3e-5, 1e-3, 256, renewal, totals)


def choose_fineness[Batch](
    compute: Callable[[Batch, int], Floats], pilots: Iterable[Batch], goal: Goal
) -> tuple[int, Floats]:
    """The fineness that every pilot needs, and the best values found for the last of them."""
    needed, worst = 1, 0.0
    for pilot in pilots:
        fineness, error, found = _converge(compute, pilot, max(1, needed // 4), goal)
        needed, worst = max(needed, fineness), max(worst, error)
    if worst > goal.tolerated:
        warn(
            f"This prediction may be out by about {100 * worst:.2g}%: some hazard changes very "
            "sharply for the length of the horizon. Try a shorter horizon."
        )
    return needed, found


def _converge[Batch](
    compute: Callable[[Batch, int], Floats], pilot: Batch, fineness: int, goal: Goal
) -> tuple[int, float, Floats]:
    """Halve the cells until the answer stands still: the fineness, its error, and the answer.

    Two meshes can agree by chance, so a renewal grid must have moved little the time before too.
    """
    coarse, before = compute(pilot, fineness), np.inf
    while True:
        fineness *= 2
        fine = compute(pilot, fineness)
        change = relative_change(coarse, fine, goal)
        if not goal.renewal and change <= goal.wanted / 4:
            return fineness // 2, change, fine
        fall = float(np.clip(change / before, 1 / 3, 0.8)) if np.isfinite(before) else 0.5
        error = change * fall / (1 - fall)
        if goal.renewal and change > 1e-12:
            error = max(error, before / 12)
        if error <= goal.wanted or fineness >= goal.finest:
            return fineness, error, fine
        coarse, before = fine, change


def relative_change(coarse: Floats, fine: Floats, goal: Goal) -> float:
    """The largest change, beside each value or a part of a usual one in its draw."""
    both = np.isfinite(coarse) & np.isfinite(fine)
    if (np.isfinite(coarse) != np.isfinite(fine)).any():
        return 1.0
    size = np.where(both, np.abs(fine), 0.0).reshape(len(fine), -1)
    change = np.where(both, np.abs(fine - coarse), 0.0).reshape(size.shape)
    usual = size.max(axis=1, keepdims=True)
    if goal.totals:  # the upper median of those that are not zero, unless it is as good as zero
        rank = size.shape[1] - np.maximum(((size > 0).sum(axis=1, keepdims=True) + 1) // 2, 1)
        usual = np.maximum(np.take_along_axis(np.sort(size, axis=1), rank, axis=1), 1e-40 * usual)
    floor = usual / 4 if goal.renewal else usual / 100
    if goal.renewal and not goal.totals:  # a grid cannot give the digits of so small a chance
        floor = np.maximum(floor, 1e-12)
    return float((change / (size + floor + 1e-300)).max())
