"""Segments and a mesh, laid out as the likelihood kernel reads them.

Time is cut ever finer, as `mesh.py` describes:

    interval -> pieces, at kinks -> cells -> steps, each one matrix exponential -> terms of a sum

Pieces, cells and steps are all held as `Spans`. The kernel follows `WIDTH` segments side by side,
as a *block*. Segments that differ only in their length form a *bundle*, and share powers of Q.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints, closes_run, distinct_rows, expand, offsets
from bayesmsm._kernels.blocks import FIRST_HALF, HOLD, JUMP, Segments
from bayesmsm._kernels.lanes import WIDTH
from bayesmsm._kernels.likelihoods import Copies, HazardData
from bayesmsm._kernels.markov import MARKOV, MarkovData
from bayesmsm._kernels.packing import Loadable, Packed, needs_of
from bayesmsm._kernels.polynomials import Bundles
from bayesmsm._kernels.stays import Stays
from bayesmsm._kernels.uniformisation import make_graph
from bayesmsm._likelihood.markov.segments import DistinctSegments, require_few_cells
from bayesmsm._likelihood.mesh import Spans, integrate, with_jumps
from bayesmsm._likelihood.row_weights import RowWeights, row_weights
from bayesmsm._likelihood.terms import hazard_data
from bayesmsm._model.state_sets import only_member
from bayesmsm._model.tied import TiedModel

_LEAST_BUNDLE = 4
"""Fewer intervals than this do not repay their own powers of Q."""
_NEIGHBOURS = 2048
"""Segments are sorted by length only among this many, so that their rates stay in cache."""
_BUNDLED, _GENERAL, _STAY = range(3)
"""The sections of the order."""


class _Order(NamedTuple):
    """The order of segments: those in bundles, then the others that need a matrix, then stays."""

    segment: Ints  # (place,)
    bundle: Ints  # (segment's place,) or -1
    first_segment: Ints  # (block + 1,)


class _Steps(NamedTuple):
    """Every step, in the order of the segments."""

    spans: Spans
    first_half: Bools  # (step,) of a fourth-order pair
    first: Ints  # (segment's place + 1,)


def lay_out(
    tied: TiedModel, segments: DistinctSegments, cells: Ints, *, by_subject: bool
) -> Packed:
    """The packed kernel, with so many cells to each piece of each segment that needs a mesh.

    Its outputs are the subjects' log-likelihoods if `by_subject`, and otherwise the segments'.
    """
    counts = segments.cell_counts(cells)
    require_few_cells(int(counts.sum()))
    order, steps = _steps_in_order(tied, segments, counts)
    hazards, needs, first_term = _hazards(tied, segments, steps.spans)
    followed, weights = _followed(tied, segments, order, steps, first_term)
    graph, first_stay = segments.graph, len(order.bundle)
    data = MarkovData(
        hazards=hazards,
        graph=make_graph(*segments.ways_out, len(graph.states))._replace(
            undated=segments.undated.astype(float)
        ),
        weights=weights.table,
        segments=followed,
        bundles=_bundles(segments, order),
        stays=_stays(segments, order.segment[first_stay:], first_term[steps.first[first_stay:]]),
        copies=_copies(segments.copies, order.segment, by_subject=by_subject),
    )
    n_outputs = segments.n_subjects if by_subject else len(cells)
    return Packed.of(MARKOV, data, n_outputs, [*needs, *needs_of(weights.kernels)])


def _steps_in_order(
    tied: TiedModel, segments: DistinctSegments, counts: Ints
) -> tuple[_Order, _Steps]:
    """Cut each piece into its count of cells, and those into steps."""
    spans, first_half = segments.pieces.divide(counts).halve_pairs()
    segment = segments.segment[spans.interval]
    n_steps = np.bincount(segment, minlength=len(segments.first))
    order = _order(tied, segments, n_steps)
    place = np.argsort(order.segment)
    by_place = np.argsort(place[segment], kind="stable")
    first = offsets(n_steps[order.segment])
    return order, _Steps(spans.take(by_place), first_half[by_place], first)


def _hazards(
    tied: TiedModel, segments: DistinctSegments, spans: Spans
) -> tuple[HazardData, list[Loadable], Ints]:
    """The terms that sum to the steps' hazards, what they call, and each step's first term."""
    intervals = segments.intervals
    jumps = closes_run(spans.interval) & intervals.jump[spans.interval]
    points, is_jump = with_jumps(integrate(spans, constant=tied.is_constant), spans, jumps)
    places = segments.places(spans, points, is_jump)
    hazards, needs = hazard_data(tied, segments.covariates, points, places, segments.pasts)
    return hazards, needs, offsets(np.bincount(points.span, minlength=len(jumps)))


def _followed(
    tied: TiedModel, segments: DistinctSegments, order: _Order, steps: _Steps, first_term: Ints
) -> tuple[Segments, RowWeights]:
    """The segments that need a matrix, which come before the stays."""
    first_step = steps.first[: len(order.bundle) + 1]
    n_steps = first_step[-1]
    interval = steps.spans.interval[:n_steps]
    within, closes = segments.intervals.take(interval), closes_run(interval)
    first = segments.first[order.segment[: len(order.bundle)]]
    heads, design = segments.intervals.take(first), segments.covariates.design[segments.row[first]]
    weights = row_weights(tied, segments.cells, heads, design, within)
    flags = np.zeros(n_steps, dtype=np.int64)
    flags[within.hold] |= HOLD
    flags[steps.first_half[:n_steps]] |= FIRST_HALF
    flags[within.jump & closes] |= JUMP
    followed = Segments(
        first_segment=order.first_segment,
        first_step=first_step,
        start=weights.at_start,
        first_term=first_term[: n_steps + 1],
        flags=flags,
        keep=within.keep,
        seen=np.where(closes, weights.at_end, -1),
        longest=int(np.diff(first_step).max(initial=0)),
    )
    return followed, weights


def _order(tied: TiedModel, segments: DistinctSegments, n_steps: Ints) -> _Order:
    if segments.is_stay.all():  # which have no blocks to be ordered for
        return _Order(np.arange(len(n_steps)), n_steps[:0], np.zeros(1, dtype=np.int64))
    head, row = segments.intervals.take(segments.first), segments.row[segments.first]
    bundle = np.full(len(n_steps), -1)
    if tied.is_homogeneous:  # so `find_segments` has made each `end` a length
        plain = ~head.hold & ~head.is_read
        simple = np.flatnonzero((n_steps == 1) & plain & (head.end > 0))
        kinds = (head.keep, head.before, head.seen, head.jump, row)
        _, kind = distinct_rows(*(column[simple] for column in kinds))
        sizes = np.bincount(kind)
        bundle[simple] = np.where((sizes[kind] >= _LEAST_BUNDLE) | (len(sizes) <= WIDTH), kind, -1)
    section = np.select([segments.is_stay, bundle < 0], [_STAY, _GENERAL], _BUNDLED)
    rank = np.argsort(np.lexsort((row, section)))
    batch = np.where(section == _BUNDLED, bundle, rank // _NEIGHBOURS)
    segment = np.lexsort((head.start - head.end, head.keep, -n_steps, batch, section))
    followed = segment[~segments.is_stay[segment]]
    _, run = distinct_rows(section[followed], batch[followed])
    _, position = expand(np.bincount(run))
    return _Order(
        segment, bundle[followed], np.append(np.flatnonzero(position % WIDTH == 0), len(followed))
    )


def _bundles(segments: DistinctSegments, order: _Order) -> Bundles:
    starts = order.first_segment[:-1]
    n_blocks = int((order.bundle[starts] >= 0).sum())
    opens = np.diff(order.bundle[starts[:n_blocks]], prepend=-1) != 0
    gap: Floats = segments.intervals.end[segments.first[order.segment]]
    last = order.first_segment[1 : n_blocks + 1, None] - 1
    gaps = gap[np.minimum(starts[:n_blocks, None] + np.arange(WIDTH), last)]
    longest = gaps[opens, 0]
    first_block = np.append(np.flatnonzero(opens), n_blocks)
    return Bundles(first_block, longest, gaps / longest[np.cumsum(opens) - 1, None])


def _stays(segments: DistinctSegments, which: Ints, first_term: Ints) -> Stays:
    stay, graph = segments.intervals.take(segments.first[which]), segments.graph
    number = np.full(graph.direct.shape, -1)
    number[graph.source, graph.target] = np.arange(len(graph.source))
    state = only_member(stay.before)
    target = only_member(np.where(stay.jump, stay.seen, stay.before))
    return Stays(state, number[state, target], first_term)


def _copies(copies: Copies, order: Ints, *, by_subject: bool) -> Copies:
    """With the segments in this order."""
    weight = copies.total_weight[order]
    if by_subject:
        return copies._replace(total_weight=weight, segment=np.argsort(order)[copies.segment])
    return Copies(weight, np.arange(len(order)), order, np.ones(len(order)))
