"""The mesh of nodes: how wrong it is at given parameters, and how to make it right.

Each segment is judged against itself with twice the nodes, a stronger grading, and tables of twice
the cells. No order of convergence is assumed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints
from bayesmsm._kernels.packing import Packed, Several, needs_of
from bayesmsm._kernels.sums import SUM
from bayesmsm._likelihood.mesh import gap_between
from bayesmsm._likelihood.semi_markov.layout import Tape, lay_out
from bayesmsm._likelihood.semi_markov.pieces import Timeline
from bayesmsm._likelihood.semi_markov.rules import LEAST_SHAPES
from bayesmsm._likelihood.semi_markov.sizes import Sizes
from bayesmsm._threads import each

NODES = np.array([8, 12, 16, 24, 32, 48, 64])
"""The numbers of nodes that a piece may have."""
_FIRST_GRADING = 2
_SAFETY, _SAFETY_WITH_KNOTS = 4 / 3, 3.0
"""Factors on the gap between two meshes. Past a knot, the error falls slowly and irregularly."""


@dataclass(frozen=True)
class Mesh:
    """The number of nodes in each piece of each segment, and how they are graded."""

    timeline: Timeline
    sizes: Sizes
    nodes: Ints  # (segment,)
    grading: int

    @classmethod
    def coarsest(cls, timeline: Timeline) -> Mesh:
        """With the fewest nodes."""
        sizes, nodes = Sizes.of(timeline), np.full(timeline.n_segments, NODES[0])
        sizes.require_room(nodes)
        is_singular = any(one.family.singular_at_zero for one in timeline.tied.transitions)
        return cls(timeline, sizes, nodes, _FIRST_GRADING if is_singular else 0)

    def lay_out(self, part: Timeline, which: Bools) -> tuple[Packed, Tape]:
        """The kernel for a part of the timeline, which has these segments."""
        return lay_out(part, self.nodes[which], self.grading, int(self.nodes.max()))

    @cached_property
    def packed(self) -> Packed:
        """The kernel that gives each subject's log-likelihood on this mesh."""
        timeline, batches = self.timeline, self.sizes.batches(self.nodes, self.nodes > 0)
        parts = [self.lay_out(timeline.with_segments(some), some)[0] for some in batches]
        if len(parts) == 1:
            return parts[0]
        return Packed.of(SUM, Several.of(parts), timeline.n_subjects, needs_of(parts))

    def by_segment(self, points: Floats, which: Bools, cores: int = 1) -> Floats:
        """The log-likelihoods, (point, segment), of some segments at rows of working values."""
        logs = np.empty((len(points), len(which)))
        for some in self.sizes.batches(self.nodes, which):
            packed, _ = self.lay_out(self.timeline.of_segments(some), some)

            def fill(point: int, packed: Packed = packed, some: Bools = some) -> None:
                logs[point, some] = packed.values(points[point])

            each(fill, range(len(points)), cores)
        return logs[:, which]

    @property
    def judge(self) -> Mesh:
        """The mesh that this one is checked against."""
        grading = min(self.grading + 1, len(LEAST_SHAPES) - 1) if self.grading else 0
        return replace(self, nodes=2 * self.nodes, grading=grading)

    def errors(self, points: Floats, reference: Floats, cores: int) -> Floats:
        """Each segment's weighted error at each point, given a `judge`'s log-likelihoods."""
        current = self.by_segment(points, self.nodes > 0, cores)
        has_knots = any(one.reset and one.family.knots for one in self.timeline.tied.transitions)
        safety = _SAFETY_WITH_KNOTS if has_knots else _SAFETY
        return safety * gap_between(current, reference) * self.timeline.copies.total_weight

    def error(self, points: Floats, cores: int) -> float:
        """The worst, over points, of the sum of the segments' absolute errors."""
        return _worst(
            self.errors(points, self.judge.by_segment(points, self.nodes > 0, cores), cores)
        )

    def refined(self, points: Floats, tolerance: float, cores: int) -> tuple[Mesh, float]:
        """A mesh, with no fewer nodes than this one, that is accurate at every point; its error."""
        mesh, reference = self, np.empty((len(points), len(self.nodes)))
        changed, strongest = np.ones(len(self.nodes), dtype=bool), self.grading
        while True:
            reference[:, changed] = mesh.judge.by_segment(points, changed, cores)
            errors = mesh.errors(points, reference, cores)
            if _worst(errors) <= tolerance:
                return mesh, _worst(errors)
            other, errors = mesh.best_graded(points, reference, errors, cores)
            if other.grading > strongest:  # which needs a stronger judge
                mesh, changed, strongest = other, mesh.nodes > 0, other.grading
                continue
            if _worst(errors) <= tolerance:
                return other, _worst(errors)
            nodes = _spend_nodes(mesh, errors, tolerance)
            changed = nodes > mesh.nodes
            if not changed.any():
                return other, _worst(errors)
            mesh = replace(other, nodes=nodes)

    def best_graded(
        self, points: Floats, reference: Floats, errors: Floats, cores: int
    ) -> tuple[Mesh, Floats]:
        """The next grading up or down, if that is clearly better; and its errors."""
        for grading in (self.grading + 1, self.grading - 1):
            if 0 < grading < len(LEAST_SHAPES):
                other = replace(self, grading=grading)
                theirs = other.errors(points, reference, cores)
                if _worst(theirs) < 0.7 * _worst(errors):
                    return other, theirs
        return self, errors


def _worst(errors: Floats) -> float:
    return float(errors.sum(axis=1).max())


def _spend_nodes(mesh: Mesh, errors: Floats, tolerance: float) -> Ints:
    """More nodes for the segments whose error is largest for their cost, within the limits."""
    nodes, error = mesh.nodes, errors.max(axis=0)
    error = error * _worst(errors) / error.sum()
    more = NODES[np.minimum(NODES.searchsorted(nodes) + 1, len(NODES) - 1)]
    # Once one segment can go no further, the others need be no better than it is.
    allowed = max(tolerance, error[more == nodes].sum() / 4) / 2
    cost = 1 + mesh.sizes.points(more) - mesh.sizes.points(nodes)
    order = np.argsort(np.where(more > nodes, error / cost, np.inf))
    wanted = order[np.cumsum(error[order]) > allowed][::-1]
    wanted = wanted[more[wanted] > nodes[wanted]]
    if len(wanted) > len(nodes) / 3 and (nodes == nodes[0]).all() and mesh.sizes.allow(more):
        return more  # pieces can share a renewal only if they have the same nodes
    while len(wanted):
        finer = nodes.copy()
        finer[wanted] = more[wanted]
        if mesh.sizes.allow(finer):
            return finer
        wanted = wanted[: len(wanted) // 2] if len(wanted) > len(nodes) / 10 else wanted[:0]
    return nodes
