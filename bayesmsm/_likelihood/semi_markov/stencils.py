"""Stencils: the times, in a piece of length 1, at which a passage needs its hazards."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints, offsets
from bayesmsm._kernels.lanes import WIDTH
from bayesmsm._kernels.semi_markov.passages import NOWHERE, Stencils
from bayesmsm._likelihood.semi_markov.rules import Rule, gauss

KNOWN, EARLIER, ONGOING, NEW, AGEING = range(5)
"""When a passage's cohort entered its state:

    KNOWN     at a known time, or at one that does not matter
    EARLIER   at the nodes of an earlier piece
    ONGOING   before the first row
    NEW       at the nodes of this piece
    AGEING    as ONGOING; but the passage is from then up to the first row
"""


class Batch(NamedTuple):
    """Stencils of one size, as in `Stencils` and `Fractions`. Arrays are (stencil, point)."""

    n_sources: int
    n_exits: int
    n_nodes: int
    back: Floats
    forth: Floats
    born: Floats  # the time within the piece at which the point's source entered, if it is NEW
    weight: Floats
    shares: Floats  # (stencil, point of an exit * node), or none


class _Sources(NamedTuple):
    """Arrays are (source,)."""

    back: Floats
    born: Floats
    to_end: Floats
    weight: Floats


class _Exits(NamedTuple):
    """Arrays are (stencil, source, exit, ...)."""

    forth: Floats
    weight: Floats
    shares: Floats


def sources_of(kind: int, rule: Rule) -> _Sources:
    """The times of entry of a cohort, under the rule of the piece in which it began."""
    if kind == KNOWN:
        return _Sources(np.zeros(1), np.zeros(1), np.ones(1), np.ones(1))
    if kind in (EARLIER, NEW):
        zeros, ones = np.zeros(rule.n_nodes), np.ones(rule.n_nodes)
        if kind == EARLIER:
            return _Sources(rule.remaining, zeros, ones, ones)
        return _Sources(zeros, rule.time(rule.x), rule.remaining, ones)
    ages, weights = rule.ages()
    zeros, ones = np.zeros(len(ages)), np.ones(len(ages))
    if kind == ONGOING:
        return _Sources(ages, zeros, ones, ones)
    return _Sources(zeros, zeros, ages, weights)


@lru_cache(maxsize=256)
def smooth(kind: int, source: Rule, target: Rule | None) -> Batch:
    """The stencil for hazards with no jump. Without a `target`, nobody leaves unseen."""
    sources = sources_of(kind, source)
    n_sources = len(sources.back)
    if target is None:
        none = np.empty((1, n_sources, 0))
        return _joined(sources, _Exits(none, none, none), 0)
    if kind == NEW:
        return cut(kind, source, target, np.empty((1, n_sources, 0)))
    shape = (1, n_sources, target.n_nodes)
    forth, weight = (np.broadcast_to(one, shape) for one in (target.time(target.x), target.weights))
    return _joined(sources, _Exits(forth, weight, np.empty((1, 0))), target.n_nodes)


def cut(kind: int, source: Rule, target: Rule, knots: Floats) -> Batch:
    """Stencils in which each source has its own rule, in parts between the hazard's jumps.

    `knots`, (stencil, source, knot), are the times of those within the piece.
    """
    sources, (nodes, weights) = sources_of(kind, source), gauss(target.n_nodes)
    first = target.x if kind == NEW else np.zeros(len(sources.back))
    start = np.broadcast_to(first[:, None], (*knots.shape[:2], 1))
    inside = np.maximum(target.x_at(np.clip(knots, 0, 1)), start)
    edges = np.concatenate([start, inside, np.ones(start.shape)], axis=-1)
    widths, before = np.diff(edges)[..., None], (edges[..., :-1] - start)[..., None]
    # A new cohort's hazard may be infinite at first, so its first part is graded.
    power = np.ones((widths.shape[2], 1))
    power[0] = target.inner if kind == NEW else 1
    shape = (*knots.shape[:2], -1)
    across = (before + widths * nodes**power).reshape(shape)
    spacing = (widths * weights * power * nodes ** (power - 1)).reshape(shape)
    x = np.minimum(start + across, 1.0)
    exits = _Exits(target.time_across(start, across), spacing * target.speed(x), target.shares(x))
    return _joined(sources, exits, target.n_nodes)


def _joined(sources: _Sources, exits: _Exits, n_nodes: int) -> Batch:
    """The points at the piece's end, at its start, and of the exits, in that order."""
    size, n_sources, n_exits = exits.forth.shape

    def in_order(at_end: Floats, at_start: Floats, at_exits: Floats) -> Floats:
        ends = np.broadcast_to(np.append(at_end, at_start), (size, 2 * n_sources))
        return np.hstack([ends, np.broadcast_to(at_exits, exits.forth.shape).reshape(size, -1)])

    zeros = np.zeros(n_sources)
    return Batch(
        n_sources,
        n_exits,
        n_nodes,
        back=in_order(sources.back, sources.back, sources.back[:, None]),
        forth=in_order(sources.to_end, zeros, exits.forth),
        born=in_order(sources.born, sources.born, sources.born[:, None]),
        weight=in_order(sources.weight, zeros, exits.weight),
        shares=exits.shares.reshape(size, -1),
    )


class Fractions(NamedTuple):
    """Where the points lie. Arrays are laid out as the weights of `Stencils` are.

    The time in the state at a point is `spread * back + young * (1 - forth) + old * forth`, with
    those three from the passage.
    """

    back: Floats
    forth: Floats
    born: Floats


def in_cache_lines(counts: Ints | int) -> Ints:
    """Numbers of floats, rounded up so that what follows them is aligned."""
    return np.asarray((counts + 7) // 8 * 8)


def pack(batches: Sequence[Batch]) -> tuple[Stencils, Fractions]:
    """All their stencils, in order."""
    sizes = [len(batch.back) for batch in batches]

    def each(numbers: list[int]) -> Ints:
        return np.repeat(numbers, sizes)

    def in_rows(field: str) -> Floats:
        arrays = [getattr(batch, field) for batch in batches]
        padded = [np.pad(array, [(0, 0), (0, -array.shape[1] % WIDTH)]) for array in arrays]
        return np.concatenate([array.ravel() for array in padded])

    n_rows = each([math.ceil(batch.back.shape[1] / WIDTH) for batch in batches])
    n_shares = each([batch.shares.shape[1] for batch in batches])
    stencils = Stencils(
        n_sources=each([batch.n_sources for batch in batches]),
        n_exits=each([batch.n_exits for batch in batches]),
        n_nodes=each([batch.n_nodes for batch in batches]),
        first_row=offsets(n_rows)[:-1],
        weight=in_rows("weight"),
        first_share=np.where(n_shares > 0, offsets(n_shares)[:-1], NOWHERE),
        share=np.concatenate([batch.shares.ravel() for batch in batches]),
    )
    return stencils, Fractions._make(map(in_rows, Fractions._fields))
