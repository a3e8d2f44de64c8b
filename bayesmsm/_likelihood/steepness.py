"""Cutting pieces of time until every hazard is resolved on each.

Comparing a mesh with a finer one shows its error only if both resolve the hazards. A steep hazard
can fall within the last cell of both, and then they agree on a wrong answer. So before any such
comparison, pieces are halved until no hazard that matters changes sevenfold across one.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints, expand
from bayesmsm._likelihood.mesh import Spans

type LogAmounts = Callable[[Spans], Floats]
"""From spans to the logs of the integrated hazards, of shape (span, transition, case)."""

_UNEVEN = math.log(7)
"""Past this ratio between the halves of a cell, its pair of steps is no longer of fourth order."""
_AT_ONCE = math.log(1e3)
"""A hazard this large throughout empties its state at once, whatever its shape."""
_FAST = math.log(4)
"""At the ends of an interval, a larger integrated hazard would blur which jump comes first."""
_LEVEL = 1e-5
_MOST_ROUNDS = 100
_PATIENCE, _DESCENT = 3, 24
"""After so many rounds, a piece from time zero is halved towards it into so many parts at once."""


def cut_where_steep(
    pieces: Spans, log_amounts: LogAmounts, negligible: Floats, log_share: float = -math.inf
) -> Spans:
    """Halve the pieces that need a mesh, until each is resolved in every case.

    `negligible` is the log of an integrated hazard too small to matter: (interval, transition,
    case). It rises to `log_share` of any part of the interval, since a coarse rule can put the
    whole of a very steep hazard far too low.
    """
    unchecked, negligible = pieces.approximate, negligible.copy()
    for rounds in range(_MOST_ROUNDS):
        unchecked &= pieces.end - pieces.start > 1e-12 * np.abs(pieces.end)
        if not unchecked.any():
            break
        some = pieces.take(unchecked)
        quarters = log_amounts(some.divide(np.full(len(some.start), 4), graded=False))
        quarters = quarters.reshape(-1, 4, *quarters.shape[1:]).swapaxes(0, 1)
        np.fmax.at(negligible, some.interval, np.minimum(quarters.max(axis=0), 0.0) + log_share)
        steep, fast = _judge(quarters, negligible[some.interval])
        halved = np.zeros(len(unchecked), dtype=bool)
        halved[unchecked] = steep | (fast & some.paired & (some.opens | some.closes))
        if not halved.any():
            break
        counts = 1 + halved.astype(np.int64)
        if rounds >= _PATIENCE:
            counts[halved & (pieces.start == 0)] = _DESCENT
        pieces, unchecked = _halve(pieces, counts), np.repeat(halved, counts)
    return pieces


def _halve(pieces: Spans, counts: Ints) -> Spans:
    """Cut each piece in two; or, where it starts at zero, into parts that double in length."""
    parts = pieces.divide(counts)
    parent, place = expand(counts)
    doubling, remaining = counts[parent] > 2, counts[parent] - 1 - place
    end = np.where(doubling, pieces.end[parent] * 0.5**remaining, parts.end)
    return parts._replace(start=np.where(doubling & (place > 0), end / 2, parts.start), end=end)


def _judge(quarters: Floats, negligible: Floats) -> tuple[Bools, Bools]:
    """For each piece: whether some hazard is steep on it, and whether some is fast and changing."""
    first, second, third, fourth = quarters
    with np.errstate(invalid="ignore"):
        early, late = np.maximum(first, second), np.maximum(third, fourth)
        total = np.maximum(early, late) + math.log(4)  # to within that factor
        change = np.fmax(np.abs(first - second), np.abs(third - fourth))
        change = np.fmax(change, np.abs(np.logaddexp(first, second) - np.logaddexp(third, fourth)))
    matters = total > negligible
    steep = matters & (change > _UNEVEN) & (quarters.min(axis=0) < _AT_ONCE)
    fast = (total > _FAST).any(axis=1) & (matters & (change > _LEVEL)).any(axis=1)
    return steep.any(axis=(1, 2)), fast.any(axis=1)
