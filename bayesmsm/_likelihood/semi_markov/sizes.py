"""What a mesh costs in time and memory, foreseen without laying it out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints, distinct_rows
from bayesmsm._errors import ModelError
from bayesmsm._likelihood.semi_markov.cohorts import find_cohorts, renewing
from bayesmsm._likelihood.semi_markov.pieces import Timeline
from bayesmsm._likelihood.semi_markov.placing import steps_of
from bayesmsm._likelihood.semi_markov.rules import AGES_A_NODE
from bayesmsm._likelihood.semi_markov.sheets import has_curve
from bayesmsm._likelihood.semi_markov.stencils import AGEING, KNOWN, ONGOING

MOST_BYTES = 2_000_000_000
"""Kept for the points of one mesh. A point that shares its floats counts as one, for its work."""
_LISTED, _STEPPED = 20.0, 25.0
"""The floats that a listed hazard keeps for a point, and that a stencil of its own does."""
_SLOPING = 6
"""A term that is sloping multiplies the first by about so much."""
_BATCH = 400_000
"""Floats, so that a batch's readings stay in the processor's cache."""
_MOST_SHARING = 20
"""However many of its points are alike, a batch has at most this many times as many."""


@dataclass(frozen=True)
class Sizes:
    """For each segment, factors on the number of nodes to the powers 0, 1 and 2: (3, segment)."""

    work: Floats  # which give its points
    kept: Floats  # and the floats that are kept for them

    @classmethod
    def of(cls, timeline: Timeline) -> Sizes:
        """Passages that are alike share the cost of keeping their times."""
        tied, graph, cohorts = timeline.tied, timeline.definition.graph, find_cohorts(timeline)
        stages, n_states = cohorts.stages, len(graph.states)
        is_curved = np.array([has_curve(transition) for transition in tied.transitions])
        n_curved, n_listed = (
            np.bincount(timeline.ways_out.source, one, n_states) for one in (is_curved, ~is_curved)
        )
        has_steps = np.array([len(knots) > 0 for knots in steps_of(timeline)])
        listed = n_listed * _LISTED * (_SLOPING if tied.design.time_terms else 1)
        within = renewing(timeline, stages, np.arange(len(stages.piece)))
        work, kept = np.zeros((2, 3, timeline.n_segments))
        for part in (cohorts.older, cohorts.new, cohorts.ageing, within):
            power = (part.kind != KNOWN).astype(np.int64) + part.leaves
            where, size = (
                (power, stages.segment[part.stage]),
                np.where(np.isin(part.kind, [ONGOING, AGEING]), AGES_A_NODE, 1),
            )
            _, alike = distinct_rows(part.state, part.kind, *part.times(timeline, stages))
            own = n_curved[part.state] + _STEPPED * (has_steps[part.state] & part.leaves)
            np.add.at(work, where, size)
            np.add.at(kept, where, size * (own / np.bincount(alike)[alike] + listed[part.state]))
        return cls(work, kept)

    def points(self, nodes: Ints) -> Floats:
        """Each segment's."""
        return np.asarray(self.work[0] + nodes * (self.work[1] + nodes * self.work[2]))

    def _floats(self, nodes: Ints) -> Floats:
        return np.asarray(self.kept[0] + nodes * (self.kept[1] + nodes * self.kept[2]))

    def allow(self, nodes: Ints) -> bool:
        """Whether a mesh is within the limits, and so is any one segment with twice the nodes.

        Laying a segment out takes some five times the memory that is kept.
        """
        most = max(self._floats(nodes).sum(), 5 * self._floats(2 * nodes).max())
        return bool(8 * max(most, self.points(nodes).sum()) <= MOST_BYTES)

    def require_room(self, nodes: Ints) -> None:
        """Refuse a mesh that is not allowed."""
        if not self.allow(nodes):
            raise ModelError(
                "Integrating over the unseen times of entry in these data would need over "
                f"{MOST_BYTES:,} bytes, or as much work. Keep fewer subjects or visits, round the "
                "times so that more gaps are equal, or describe the stays with `phases`."
            )

    def batches(self, nodes: Ints, which: Bools) -> Iterator[Bools]:
        """These segments, some at a time."""
        size = np.maximum(self._floats(nodes), self.points(nodes) / _MOST_SHARING)
        batch = np.cumsum(np.where(which, size, 0)) // _BATCH
        for number in np.unique(batch[which]):
            yield which & (batch == number)
