"""Independent factors of the likelihood, with identical ones merged.

A segment is a run of intervals from one known state to the next. One that is a single stay, seen
exactly, needs no matrix.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints, distinct_rows, opens_run
from bayesmsm._errors import ModelError
from bayesmsm._kernels.likelihoods import Copies
from bayesmsm._likelihood.mesh import Points, Spans, cut_at_kinks
from bayesmsm._likelihood.terms import Places, count_copies
from bayesmsm._likelihood.visits import WaysOut, with_visits
from bayesmsm._likelihood.wrapped import Pasts
from bayesmsm._model.follow_up.follow_up import Intervals
from bayesmsm._model.follow_up.intervals import StateFollowUp, StateIntervals
from bayesmsm._model.formulas.design import Covariates
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.multi_state import multi_state
from bayesmsm._model.observations.cells import Cells
from bayesmsm._model.observations.observation import NO_READING
from bayesmsm._model.state_sets import is_single, members_of_set
from bayesmsm._model.tied import TiedModel

MOST_CELLS = 20_000_000


class DistinctSegments(NamedTuple):
    """Each distinct segment once, and the subjects who have a copy of it."""

    tied: TiedModel  # with any visits among its hazards
    ways_out: WaysOut
    cells: Cells
    intervals: StateIntervals
    row: Ints  # (interval,) of `covariates`
    segment: Ints  # (interval,)
    first: Ints  # (segment,) its first interval
    is_stay: Bools  # (segment,)
    pieces: Spans
    covariates: Covariates  # distinct rows
    pasts: Pasts
    path: Ints  # (interval,) among those
    copies: Copies  # whose outputs are the subjects
    n_subjects: int
    undated: Bools  # (transition,) it can happen between two rows

    @property
    def graph(self) -> StateGraph:
        """The model's graph."""
        return multi_state(self.tied.definition).graph

    @property
    def weight(self) -> Floats:
        """Each segment's total weight."""
        return self.copies.total_weight

    @property
    def approximate(self) -> Bools:
        """Whether each segment's likelihood depends on the mesh."""
        meshed = self.pieces.interval[self.pieces.approximate]
        return np.bincount(self.segment[meshed], minlength=len(self.first)) > 0

    def places(self, spans: Spans, points: Points, is_jump: Bools) -> Places:
        """Where some points lie, each within one of these spans of the intervals."""
        interval, opening = spans.interval[points.span], spans.start[points.span]
        entered = self.intervals.entered[interval]
        return Places(self.row[interval], entered, is_jump, opening, self.path[interval])

    def cell_counts(self, cells: Ints) -> Ints:
        """The number of cells in each piece, from that in the pieces of each segment."""
        meshed = self.pieces.approximate
        return np.where(meshed, cells[self.segment[self.pieces.interval]], 1)


def require_few_cells(count: int) -> None:
    """Refuse a mesh that would not fit in memory."""
    if count > MOST_CELLS:
        raise ModelError(
            f"The likelihood needs over {MOST_CELLS:,} integration cells. Use fewer knots, or "
            "one shape for all transitions, which needs no mesh."
        )


def _least_pieces(tied: TiedModel, intervals: StateIntervals) -> int:
    """How many pieces the knots of one clock alone cut these into, found without cutting them."""
    most_cuts = 0
    for reset, origin in ((False, 0.0), (True, intervals.entered)):
        fixed = [t for t in tied.baselines if t.reset == reset and not t.is_accelerated]
        knots = np.array(sorted({knot for t in fixed for knot in t.family.knots}))
        if not len(knots):
            continue
        passed = knots.searchsorted(intervals.start - origin, side="right")
        reached = knots.searchsorted(intervals.end - origin, side="left")
        most_cuts = max(most_cuts, int(np.maximum(reached - passed, 0).sum()))
    return len(intervals.start) + most_cuts


def find_segments(
    tied: TiedModel, follow_up: StateFollowUp, covariates: Covariates
) -> DistinctSegments:
    """Merge identical segments of one interval. `covariates` has a row for each interval."""
    tied, ways_out, covariates = with_visits(tied, follow_up, covariates)
    intervals, size = follow_up.intervals, len(covariates.design)
    covariates, row = covariates.distinct()
    # A subject who can only have stayed in one state needs no matrix, however that was observed.
    intervals = replace(intervals, hold=follow_up.is_still)
    if not tied.has_reset:
        intervals = replace(intervals, entered=np.zeros(size))
    if tied.is_homogeneous:
        intervals = replace(intervals, start=np.zeros(size), end=_gaps(intervals))

    path = follow_up.covariate_path
    changes = opens_run(path) | opens_run(row)
    runs = row[changes]
    pasts = Pasts.of(path[changes], intervals.start[changes], runs, covariates.onsets[runs])
    has_past = ~opens_run(path)[changes][np.cumsum(changes) - 1] & tied.remembers
    is_chosen, copy_of = _merge(intervals, row, has_past)
    is_kept = is_chosen[np.cumsum(intervals.opens) - 1]
    kept, row = intervals.take(is_kept), row[is_kept]
    require_few_cells(_least_pieces(tied, kept))
    first = np.flatnonzero(kept.opens)
    is_stay = kept.hold & is_single(kept.before) & is_single(kept.seen) & ~kept.is_read
    is_dated = members_of_set(follow_up.dated, len(follow_up.graph.states))
    return DistinctSegments(
        tied=tied,
        ways_out=ways_out,
        cells=follow_up.cells,
        intervals=kept,
        row=row,
        segment=np.cumsum(kept.opens) - 1,
        first=first,
        is_stay=is_stay[first],
        pieces=cut_at_kinks(tied, kept, covariates.onsets[row], hold=kept.hold),
        covariates=covariates,
        pasts=pasts,
        path=path[is_kept],
        copies=count_copies(copy_of, intervals.subject[intervals.opens], follow_up.weight),
        n_subjects=len(follow_up.subjects),
        undated=ways_out.is_move & ~is_dated[ways_out.target],
    )


def _merge(intervals: StateIntervals, row: Ints, has_past: Bools) -> tuple[Bools, Ints]:
    """Whether each segment stands for all its copies, and its number among those that do.

    An interval that `has_past` follows other covariates, which some hazard remembers.
    """
    heads = np.flatnonzero(intervals.opens)
    is_alone = (np.diff(heads, append=len(row)) == 1) & ~has_past[heads]
    columns: list[Floats | Ints | Bools] = [intervals.start, intervals.end, intervals.entered, row]
    columns += [intervals.before, intervals.seen, intervals.hold, intervals.jump, intervals.ongoing]
    for readings in (*intervals.first_readings.T, *intervals.readings.T):
        if (readings != NO_READING).any():
            columns.append(readings)
    chosen, distinct = distinct_rows(
        np.where(is_alone, -1, heads), *(column[heads] for column in columns)
    )
    is_chosen = np.zeros(len(heads), dtype=bool)
    is_chosen[chosen] = True
    return is_chosen, (np.cumsum(is_chosen) - 1)[chosen][distinct]


def _gaps(intervals: Intervals) -> Floats:
    """Lengths to 40 binary digits, so that those which differ only by rounding can merge."""
    mantissa, exponent = np.frexp(intervals.end - intervals.start)
    return np.asarray(np.ldexp(np.round(mantissa * 2.0**40) / 2.0**40, exponent))
