"""Follow-up cut into segments, and those into pieces within which all is smooth.

A segment is an independent factor of the likelihood. It ends where the state is known, and either
its time of entry is too or no hazard asks for that. Identical segments are computed once.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import (
    Bools,
    Floats,
    Ints,
    closes_run,
    distinct_rows,
    expand,
    opens_run,
    take,
)
from bayesmsm._kernels.likelihoods import Copies
from bayesmsm._likelihood.mesh import cut_at_terms
from bayesmsm._likelihood.ongoing import Stays
from bayesmsm._likelihood.terms import count_copies
from bayesmsm._likelihood.visits import WaysOut, with_visits
from bayesmsm._likelihood.wrapped import Pasts
from bayesmsm._model.follow_up.intervals import StateFollowUp, StateIntervals
from bayesmsm._model.formulas.design import Covariates
from bayesmsm._model.multi_state import MultiState
from bayesmsm._model.observations.cells import Cells
from bayesmsm._model.observations.observation import NO_READING
from bayesmsm._model.state_sets import image, is_single, to_sets
from bayesmsm._model.tied import TiedModel

_NEAR = 0.05
"""A singularity within this share of a piece's length makes that end sharp."""
_MOST_PROBES = 2000
_ROUNDING = 1e-10
"""A cut within this share of a piece's length from another is dropped."""


class Pieces(NamedTuple):
    """Arrays are (piece,). The sets of states and readings in `spans` are those of the pieces."""

    spans: StateIntervals
    interval: Ints  # of the follow-up; the last, if several were joined
    row: Ints  # of the covariates
    path: Ints  # among the `Pasts`
    entering: Ints  # the set of states that may be entered unseen

    @property
    def segment(self) -> Ints:
        """Each piece's."""
        return np.cumsum(self.spans.opens) - 1

    @property
    def length(self) -> Floats:
        """Each piece's."""
        return self.spans.end - self.spans.start

    def take(self, which: Ints | Bools) -> Pieces:
        """Some of them."""
        return Pieces(self.spans.take(which), *(column[which] for column in self[1:]))

    def sharp_ends(self) -> tuple[Bools, Bools]:
        """Whether each starts just after some clock did, and ends just before a dated jump."""
        spans, near, segment = self.spans, _NEAR * self.length, self.segment
        starts = (spans.start - spans.entered <= near) | (np.abs(spans.start) <= near)
        stops = np.flatnonzero(spans.jump | closes_run(segment))
        stop = stops[stops.searchsorted(np.arange(len(near)))]
        return starts, spans.jump[stop] & (spans.end[stop] - spans.end <= near)


class Timeline(NamedTuple):
    """The pieces of each distinct segment, and all that they refer to."""

    tied: TiedModel  # with any visits among its hazards
    definition: MultiState
    ways_out: WaysOut
    cells: Cells
    pieces: Pieces
    covariates: Covariates  # distinct rows
    pasts: Pasts
    has_pasts: bool  # some subject's covariates change
    typical_time: float  # about which the ages of ongoing stays are placed
    copies: Copies  # whose outputs are the subjects
    n_subjects: int

    @property
    def n_segments(self) -> int:
        """How many are distinct."""
        return int(self.pieces.spans.opens.sum())

    def require_finite_means(self, working: Floats) -> None:
        """Refuse values under which some ongoing stay's age has no density."""
        spans, values = self.pieces.spans, self.tied.parameters.with_fixed(working)
        design, onsets = self.covariates
        for state in np.flatnonzero(self.definition.timed_states).tolist():
            rows = np.unique(self.pieces.row[spans.ongoing & ((spans.before >> state) & 1 == 1)])
            if len(rows):
                some = rows[:: 1 + len(rows) // _MOST_PROBES]
                Stays(self.tied, values, state, design[some], onsets[0]).at_edges()

    def with_segments(self, which: Bools) -> Timeline:
        """Some of the segments, as parts of the same subjects."""
        copies, number = self.copies, np.cumsum(which) - 1
        kept = which[copies.segment]
        copies = Copies(
            copies.total_weight[which],
            number[copies.segment[kept]],
            copies.output[kept],
            copies.weight[kept],
        )
        return self._narrowed(which)._replace(copies=copies)

    def of_segments(self, which: Bools) -> Timeline:
        """Some of the segments, each as a subject of its own."""
        each = np.arange(which.sum())
        copies = count_copies(each, each, np.ones(len(each)))
        return self._narrowed(which)._replace(copies=copies, n_subjects=len(each))

    def _narrowed(self, which: Bools) -> Timeline:
        """With the pieces of these segments, and only the covariates that they need."""
        pieces = self.pieces.take(which[self.pieces.segment])
        pasts = take(self.pasts, np.isin(self.pasts.key.real, pieces.path))
        rows = np.unique(pasts.row)
        return self._replace(
            pieces=pieces._replace(row=rows.searchsorted(pieces.row)),
            covariates=take(self.covariates, rows),
            pasts=pasts._replace(row=rows.searchsorted(pasts.row)),
        )


def find_timeline(
    tied: TiedModel,
    follow_up: StateFollowUp,
    covariates: Covariates,
    *,
    share: bool = True,
    join: bool = True,
) -> Timeline:
    """`covariates` has a row for each interval. If they `share`, like segments are merged.

    Unless intervals `join`, a piece starts at every row.
    """
    tied, ways_out, covariates = with_visits(tied, follow_up, covariates)
    intervals, definition, path = (
        follow_up.intervals,
        follow_up.definition,
        follow_up.covariate_path,
    )
    covariates, row = covariates.distinct()
    changes = opens_run(path) | opens_run(row)
    runs = row[changes]
    pasts = Pasts.of(path[changes], intervals.start[changes], runs, covariates.onsets[runs])
    is_timeless = intervals.before & to_sets(definition.timed_states) == 0
    is_settled = is_single(intervals.before) & (is_timeless | np.roll(intervals.jump, 1))
    spans = replace(intervals, opens=intervals.first | is_settled)
    pieces = Pieces(spans, np.arange(len(row)), row, path, follow_up.entering)
    if join:
        pieces = _join_stays(pieces)
    subject = pieces.spans.subject[pieces.spans.opens]
    has_past = np.bincount(path[changes])[pieces.path] > 1
    copy_of = np.arange(len(subject))
    if share:
        pieces, copy_of = _merge_copies(tied, pieces, has_past & tied.remembers)
        pieces, place = _like_together(pieces, covariates.design)
        copy_of = place[copy_of]
    pieces = _cut(pieces, _kinks_by_date(tied, pieces, covariates.onsets[pieces.row]))
    is_chained = _has_chains(definition, pieces)
    pieces = _cut(pieces, _kinks_by_stay(tied, ways_out, pieces, jumps_only=is_chained))
    followed = float((intervals.end - intervals.start).sum()) / len(follow_up.subjects)
    return Timeline(
        tied,
        definition,
        ways_out,
        follow_up.cells,
        pieces,
        covariates,
        pasts,
        has_pasts=bool(has_past.any()),
        typical_time=followed or 1.0,
        copies=count_copies(copy_of, subject, follow_up.weight),
        n_subjects=len(follow_up.subjects),
    )


def _has_chains(definition: MultiState, pieces: Pieces) -> bool:
    """Whether a stay of unseen start, under a reset clock, may also have an unseen end."""
    entered = np.bitwise_or.reduce(pieces.entering, keepdims=True)
    return bool(
        image(entered & to_sets(definition.timed_states), definition.graph.direct) & entered
    )


def _join_stays(pieces: Pieces) -> Pieces:
    """Join consecutive intervals that are spent in one known state, under the same covariates."""
    spans = pieces.spans
    is_stay = is_single(spans.keep)
    goes_on = is_stay & ~spans.jump & (spans.readings == NO_READING).all(axis=1)
    joins = is_stay & np.roll(goes_on, 1) & ~opens_run(pieces.row) & ~spans.first
    heads, joined = spans.take(~joins), pieces.take(~np.roll(joins, -1))
    return joined._replace(
        spans=replace(
            joined.spans,
            start=heads.start,
            opens=heads.opens,
            ongoing=heads.ongoing,
            first_readings=heads.first_readings,
        )
    )


def _merge_copies(tied: TiedModel, pieces: Pieces, remembers: Bools) -> tuple[Pieces, Ints]:
    """The pieces of each distinct segment, and each segment's number among those."""
    spans, segment = pieces.spans, pieces.segment
    first = np.flatnonzero(spans.opens)
    origin = 0.0 if tied.follows_the_date else spans.start[first][segment]
    _, kind = distinct_rows(
        *(time - origin for time in (spans.start, spans.end, spans.entered)),
        *(spans.before, spans.keep, spans.seen, spans.jump, spans.ongoing),
        *(pieces.row, pieces.entering, np.where(remembers, spans.subject, -1)),
        *spans.first_readings.T,
        *spans.readings.T,
    )
    numbers: dict[bytes, int] = {}
    keys = (kind[start:stop].tobytes() for start, stop in pairwise([*first.tolist(), len(kind)]))
    copy_of = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
    is_original = np.zeros(len(first), dtype=bool)
    is_original[np.unique(copy_of, return_index=True)[1]] = True
    return pieces.take(is_original[segment]), copy_of


def _like_together(pieces: Pieces, design: Floats) -> tuple[Pieces, Ints]:
    """Sort segments by the covariates that hold throughout each; and give their new places.

    Those that share renewals then follow one another, and few renewals are held at once.
    """
    rows, opens = design[pieces.row], pieces.spans.opens
    holds = (rows == rows[opens][pieces.segment]).all(axis=0)
    place = np.argsort(np.lexsort([pieces.row[opens], *rows[opens].T[holds]]))
    return pieces.take(np.argsort(place[pieces.segment], kind="stable")), place


def _kinks_by_date(tied: TiedModel, pieces: Pieces, onsets: Floats) -> tuple[Ints, Floats]:
    """The pieces in which some hazard jumps or bends whatever the time of entry, and when."""
    start, end = pieces.spans.start, pieces.spans.end
    cuts = [tied.design.backgrounds.kinks(start, end, onsets)]
    for transition in tied.baselines:
        if not (transition.reset or transition.is_accelerated):
            knots = np.array(transition.family.knots)
            cuts.append(np.where(pieces.entering[:, None] != 0, knots, np.inf))
    parts = cut_at_terms(dict(enumerate(tied.design.time_terms)), start, end, onsets, cuts)
    is_cut = ~opens_run(parts.interval)
    return parts.interval[is_cut], parts.start[is_cut]


def _kinks_by_stay(
    tied: TiedModel, ways_out: WaysOut, pieces: Pieces, *, jumps_only: bool
) -> tuple[Ints, Floats]:
    """The same for the knots of reset clocks: after a known entry, or before a piece's end.

    In a chain of unseen jumps the cost is quadratic in the pieces, and a mere bend is cheaper to
    meet with more nodes.
    """
    spans, segment, found = pieces.spans, pieces.segment, [(np.empty(0, np.int64), np.empty(0))]
    ends = segment + 1j * spans.end
    for transition, source in zip(tied.transitions, ways_out.source, strict=True):
        family = transition.family
        if (
            not transition.reset
            or transition.is_accelerated
            or (jumps_only and not family.is_stepwise)
        ):
            continue
        here = np.flatnonzero((spans.keep >> source) & 1)
        for knot in (knot for knot in family.knots if knot > 0):
            is_open = pieces.entering[here] != 0
            found.append((here[is_open], spans.entered[here[is_open]] + knot))
            time = spans.end[here] - knot
            earlier = ends.searchsorted(segment[here] + 1j * time)
            is_entered = (pieces.entering[earlier] >> source) & 1 == 1
            found.append((earlier[is_entered], time[is_entered]))
    piece, time = (np.concatenate(column) for column in zip(*found, strict=True))
    order = np.lexsort((time, piece))
    piece, time = piece[order], time[order]
    margin = _ROUNDING * pieces.length[piece]
    is_inside = (spans.start[piece] + margin < time) & (time < spans.end[piece] - margin)
    is_kept = is_inside & (opens_run(piece) | (np.diff(time, prepend=-np.inf) > margin))
    return piece[is_kept], time[is_kept]


def _cut(pieces: Pieces, cuts: tuple[Ints, Floats]) -> Pieces:
    """Cut some pieces at some times, both in order. Nothing is seen at a cut."""
    piece, time = cuts
    parent, _ = expand(1 + np.bincount(piece, minlength=len(pieces.row)))
    parts, opens, closes = pieces.take(parent), opens_run(parent), closes_run(parent)
    spans = parts.spans
    start, end = spans.start.copy(), spans.end.copy()
    start[~opens] = end[~closes] = time
    return parts._replace(
        spans=replace(
            spans,
            start=start,
            end=end,
            before=np.where(opens, spans.before, spans.keep),
            seen=np.where(closes, spans.seen, spans.keep),
            jump=spans.jump & closes,
            opens=spans.opens & opens,
            ongoing=spans.ongoing & opens,
            first_readings=np.where(opens[:, None], spans.first_readings, NO_READING),
            readings=np.where(closes[:, None], spans.readings, NO_READING),
        )
    )
