"""Independent factors of the likelihood, with identical ones merged.

A unit is a chain of intervals that runs from one known state to the next, or one exactly
observed stay.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints, distinct_rows
from bayesmsm._likelihood.mesh import Spans, cut_at_kinks
from bayesmsm._model.follow_up.histories import Intervals, Records
from bayesmsm._model.follow_up.tracing import is_single
from bayesmsm._model.tied import TiedModel


class Units(NamedTuple):
    """Distinct units, and who contributes them."""

    intervals: Intervals  # of the distinct units; `row` indexes `design` and `onsets`
    unit: Ints  # (interval,)
    first: Ints  # (unit,) its first interval
    is_stay: Bools  # (unit,)
    pieces: Spans
    design: Floats  # (row, column) distinct covariates, with time-varying factors at 1
    onsets: Floats  # (row, time-varying term)
    member_unit: Ints  # (member,)
    member_subject: Ints
    member_weight: Floats
    undated: Bools  # (transition,) it can happen between two rows

    @property
    def weight(self) -> Floats:
        """Each unit's total weight."""
        return np.bincount(self.member_unit, self.member_weight, len(self.first)).astype(float)

    @property
    def approximate(self) -> Bools:
        """Whether each unit's likelihood depends on the mesh."""
        meshed = self.pieces.interval[self.pieces.sloping | self.pieces.paired]
        return np.bincount(self.unit[meshed], minlength=len(self.first)) > 0

    def cell_counts(self, cells: Ints) -> Ints:
        """The number of cells in each piece, from that in the pieces of each unit."""
        meshed = self.pieces.sloping | self.pieces.paired
        return np.where(meshed, cells[self.unit[self.pieces.interval]], 1)


def make_units(structure: TiedModel, records: Records, design: Floats, onsets: Floats) -> Units:
    """Merge the records' chains. `design` and `onsets` have a row for each interval."""
    intervals, size = records.intervals, len(design)
    example, row = distinct_rows(np.zeros(size), *design.T, *onsets.T)
    # A subject who can only have stayed in one state needs no matrix, however that was observed.
    intervals = replace(intervals, row=row, hold=intervals.hold | is_single(intervals.keep))
    if not structure.has_reset:
        intervals = replace(intervals, entered=np.zeros(size))
    if structure.is_constant and not structure.design.time_terms:
        intervals = replace(intervals, start=np.zeros(size), end=_gaps(intervals))

    heads = np.flatnonzero(intervals.opens)
    alone = np.diff(heads, append=size) == 1
    head = intervals.take(heads)
    chosen, distinct = distinct_rows(
        np.where(alone, -1, heads),
        *(head.start, head.end, head.entered, head.row),
        *(head.before, head.seen, head.hold, head.jump, head.from_initial),
        *(head.first_reading, head.reading),
    )
    is_chosen = np.zeros(len(heads), dtype=bool)
    is_chosen[chosen] = True
    kept = intervals.take(is_chosen[np.cumsum(intervals.opens) - 1])
    first = np.flatnonzero(kept.opens)
    known = is_single(kept.before[first]) & is_single(kept.seen[first]) & ~kept.from_initial[first]
    known &= (kept.reading[first] < 0) | (not structure.model._multi_state)
    return Units(
        intervals=kept,
        unit=np.cumsum(kept.opens) - 1,
        first=first,
        is_stay=kept.hold[first] & known,
        pieces=cut_at_kinks(structure, kept.stretches, onsets[example][kept.row]),
        design=design[example],
        onsets=onsets[example],
        member_unit=(np.cumsum(is_chosen) - 1)[chosen][distinct],
        member_subject=head.subject,
        member_weight=records.weight[head.subject],
        undated=(records.dated >> structure.graph.target) & 1 == 0,
    )


def _gaps(intervals: Intervals) -> Floats:
    """Lengths to 40 binary digits, so that those which differ only by rounding can merge."""
    mantissa, exponent = np.frexp(intervals.end - intervals.start)
    return np.asarray(np.ldexp(np.round(mantissa * 2.0**40) / 2.0**40, exponent))
