"""Which cohorts each stage holds, and where each passage leads. None of this depends on the mesh.

A stage is a piece, or the close of a segment. In a state with a reset clock, those who entered in
different pieces are different cohorts. In any other state they are pooled at each stage.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints, closes_run, expand, take
from bayesmsm._errors import ModelError
from bayesmsm._kernels.semi_markov.passages import NOWHERE
from bayesmsm._likelihood.semi_markov.pieces import Timeline
from bayesmsm._likelihood.semi_markov.stencils import AGEING, EARLIER, KNOWN, NEW, ONGOING
from bayesmsm._model.state_sets import image, to_members

MOST_PASSAGES = 10_000_000


class Stages(NamedTuple):
    """Arrays are (stage,)."""

    piece: Ints  # or, for a close, the piece before it
    segment: Ints
    opens: Bools
    closes: Bools
    present: Ints  # the set of states at its start
    entering: Ints
    jumping: Ints  # the set that a dated jump at its end leads to


class Carried(NamedTuple):
    """Some passages. Arrays are (passage,)."""

    stage: Ints
    state: Ints
    kind: Ints  # as in `stencils`
    origin: Ints  # the piece whose rule placed its sources
    leaves: Bools  # some of the cohort may leave unseen
    successor: Ints  # the passage of an older cohort that takes its survivors, or NOWHERE

    def times(self, timeline: Timeline, stages: Stages) -> tuple[Floats, Floats, Floats]:
        """The spread of the times of entry; and the time since the latest, at the piece's ends."""
        pieces, piece = timeline.pieces, stages.piece[self.stage]
        spans, kind, typical = pieces.spans, self.kind, timeline.typical_time
        is_timed = timeline.definition.timed_states[self.state]
        latest_entry = np.select(
            [kind == EARLIER, kind == ONGOING, (kind == KNOWN) & is_timed],
            [spans.end[self.origin], spans.start[self.origin], spans.entered[piece]],
            spans.start[piece],
        )
        spread = np.select(
            [kind == EARLIER, kind == ONGOING], [pieces.length[self.origin], typical]
        )
        old = np.where(kind == AGEING, typical, spans.end[piece] - latest_entry)
        return spread, spans.start[piece] - latest_entry, old


class Cohorts(NamedTuple):
    """The passages of all the segments, each in order of stage."""

    stages: Stages
    older: Carried  # of those who entered before the piece
    new: Carried  # of those who entered within it, to its end
    ageing: Carried
    youngest: Ints  # (stage, state) the older passage that begins there, or NOWHERE


def find_cohorts(timeline: Timeline) -> Cohorts:
    """List every passage but those of renewals."""
    stages, graph = _stages(timeline), timeline.definition.graph
    older, youngest = _older(timeline, stages)
    stage, state = np.nonzero(to_members(stages.entering, len(graph.states)))
    has_jump = stages.jumping[stage] != 0
    successor = np.where(has_jump, NOWHERE, youngest[stage + 1, state])
    may_jump = image(1 << state, graph.direct) & stages.jumping[stage] != 0
    stays = np.zeros(len(stage), dtype=bool)
    new = Carried(stage, state, np.full(len(stage), NEW), stages.piece[stage], stays, successor)
    ongoing = np.flatnonzero((older.kind == ONGOING) & stages.opens[older.stage])
    ageing = take(older, ongoing)._replace(
        kind=np.full(len(ongoing), AGEING), leaves=np.zeros(len(ongoing), bool), successor=ongoing
    )
    return Cohorts(stages, older, take(new, may_jump | (successor != NOWHERE)), ageing, youngest)


def renewing(timeline: Timeline, stages: Stages, which: Ints) -> Carried:
    """The passages, within some stages, of new cohorts that may leave unseen."""
    graph, entering = timeline.definition.graph, stages.entering[which]
    leading = entering & image(entering, graph.direct.T)
    at, state = np.nonzero(to_members(leading, len(graph.states)))
    stage, size = which[at], len(at)
    kind, nowhere = np.full(size, NEW), np.full(size, NOWHERE)
    return Carried(stage, state, kind, stages.piece[stage], np.ones(size, dtype=bool), nowhere)


def _stages(timeline: Timeline) -> Stages:
    pieces = timeline.pieces
    piece, place = expand(1 + closes_run(pieces.segment))
    spans, closes = pieces.spans, place == 1
    return Stages(
        piece,
        segment=pieces.segment[piece],
        opens=spans.opens[piece] & ~closes,
        closes=closes,
        present=np.where(closes, spans.seen[piece], spans.before[piece]),
        entering=np.where(closes, 0, pieces.entering[piece]),
        jumping=np.where(spans.jump[piece] & ~closes, spans.seen[piece], 0),
    )


def _older(timeline: Timeline, stages: Stages) -> tuple[Carried, Ints]:
    """Each cohort at each stage that it lives through; and `Cohorts.youngest`."""
    definition, n_stages = timeline.definition, len(stages.piece)
    graph, is_timed = definition.graph, definition.timed_states
    # These three are (state, stage).
    is_present = to_members(stages.present, len(is_timed)).T
    is_pooled = stages.opens | stages.closes | np.roll(stages.jumping != 0, 1) | ~is_timed[:, None]
    was_entered = to_members(np.roll(stages.entering, 1), len(is_timed)).T
    state, born = np.nonzero(is_present & (is_pooled | was_entered))
    breaks, birth = np.flatnonzero(is_pooled | ~is_present), state * n_stages + born
    following = np.append(breaks, is_present.size)[breaks.searchsorted(birth, side="right")]
    _require_few_passages(int((following - birth).sum()))
    is_ongoing = stages.opens[born] & timeline.pieces.spans.ongoing[stages.piece[born]]
    kind = np.select(
        [is_ongoing & is_timed[state], is_pooled[state, born]], [ONGOING, KNOWN], EARLIER
    )
    origin = stages.piece[born - (kind == EARLIER)]

    cohort, age = expand(following - birth)
    stage, state = born[cohort] + age, state[cohort]
    order = np.argsort(stage, kind="stable")
    number = np.argsort(order)
    youngest = np.full((n_stages + 1, len(is_timed)), NOWHERE)
    youngest[stage[age == 0], state[age == 0]] = number[age == 0]
    is_last = stages.closes[stage] | (stages.jumping[stage] != 0)
    pooled = np.where(is_last, NOWHERE, youngest[stage + 1, state])
    successor = np.where(closes_run(cohort), pooled, np.roll(number, -1))
    leaves = image(1 << state, graph.direct) & stages.entering[stage] != 0
    older = Carried(stage, state, kind[cohort], origin[cohort], leaves, successor)
    return take(older, order), youngest


def _require_few_passages(count: int) -> None:
    if count > MOST_PASSAGES:
        raise ModelError(
            f"The likelihood needs over {MOST_PASSAGES:,} pairs of an interval and an earlier one "
            "in which the stay may have begun. Keep fewer of the visits, or describe the stays "
            "with `phases`, whose cost is linear."
        )
