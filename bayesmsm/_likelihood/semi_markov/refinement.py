"""The mesh of nodes: how wrong it is at given parameters, and how to make it right.

Each segment is judged against itself with twice the nodes, a stronger grading, and tables of twice
the cells. No order of convergence is assumed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints
from bayesmsm._errors import ModelError
from bayesmsm._kernels.packing import Packed
from bayesmsm._likelihood.mesh import gap_between
from bayesmsm._likelihood.semi_markov.cohorts import find_cohorts, renewing
from bayesmsm._likelihood.semi_markov.layout import Tape, lay_out
from bayesmsm._likelihood.semi_markov.pieces import Timeline
from bayesmsm._likelihood.semi_markov.placing import steps_of
from bayesmsm._likelihood.semi_markov.rules import LEAST_SHAPES
from bayesmsm._likelihood.semi_markov.sources import has_curve
from bayesmsm._likelihood.semi_markov.stencils import KNOWN
from bayesmsm._threads import each

NODES = np.array([8, 12, 16, 24, 32, 48, 64])
"""The numbers of nodes that a piece may have."""
MOST_STORED = 6_000_000
"""Points at which hazards are listed, or that have stencils of their own: about 2 GB."""
MOST_POINTS = 2_000_000_000
_STORED_AT_ONCE = 500_000
_FIRST_GRADING = 2
_SAFETY = 4 / 3
"""Where a hazard bends, the finer mesh keeps a quarter of the error."""


@dataclass(frozen=True)
class Sizes:
    """For each segment, its passages with `n` points and with `n^2`: (2, segment)."""

    every: Floats
    stored: Floats

    @classmethod
    def of(cls, timeline: Timeline) -> Sizes:
        """Count them. A passage is stored once for each listed hazard, and again if one steps."""
        tied, graph, cohorts = timeline.tied, timeline.definition.graph, find_cohorts(timeline)
        stages, size = cohorts.stages, timeline.n_segments
        is_listed = [not has_curve(tied, transition) for transition in tied.transitions]
        n_listed = np.bincount(graph.source, is_listed, len(graph.states))
        has_steps = np.array([len(knots) > 0 for knots in steps_of(timeline)])
        within = renewing(timeline, stages, np.arange(len(stages.piece)))
        every, stored = np.zeros((2, 3, size))
        for part in (cohorts.older, cohorts.new, cohorts.ageing, within):
            where = (part.kind != KNOWN).astype(np.int64) + part.leaves, stages.segment[part.stage]
            np.add.at(every, where, 1.0)
            np.add.at(
                stored, where, n_listed[part.state] + (has_steps[part.state] & part.leaves) / 2
            )
        return cls(every[1:], stored[1:])

    def points(self, nodes: Ints) -> tuple[Floats, Floats]:
        """Each segment's points, and its stored points."""
        powers = np.array([nodes, nodes**2])
        return (self.every * powers).sum(axis=0), (self.stored * powers).sum(axis=0)

    def allow(self, nodes: Ints) -> bool:
        """Whether a mesh is within the limits."""
        every, stored = self.points(nodes)
        return bool(
            every.sum() <= MOST_POINTS and max(stored.sum(), 4 * stored.max()) <= MOST_STORED
        )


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
        if not sizes.allow(nodes):
            raise ModelError(
                f"With unseen times of entry, these data need hazards at over {MOST_STORED:,} "
                "stored times. Use smooth, built-in families on the reset clock alone, with plain "
                "hazard ratios, which store none; or describe the stays with `phases`."
            )
        is_singular = any(one.family.singular_at_zero for one in timeline.tied.transitions)
        return cls(timeline, sizes, nodes, _FIRST_GRADING if is_singular else 0)

    @cached_property
    def laid_out(self) -> tuple[Packed, Tape]:
        """The kernel that gives each subject's log-likelihood on this mesh, and its tape."""
        return lay_out(self.timeline, self.nodes, self.grading, int(self.nodes.max()))

    def by_segment(self, points: Floats, which: Bools, cores: int = 1) -> Floats:
        """The log-likelihoods, (point, segment), of some segments at rows of working values."""
        stored = np.cumsum(np.where(which, self.sizes.points(self.nodes)[1], 0))
        batch, logs = stored // _STORED_AT_ONCE, np.empty((len(points), len(which)))
        for number in np.unique(batch[which]):
            some = which & (batch == number)
            part = self.timeline.of_segments(some)
            packed, _ = lay_out(part, self.nodes[some], self.grading, int(self.nodes.max()))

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
        return _SAFETY * gap_between(current, reference) * self.timeline.copies.total_weight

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
    cost = 1 + mesh.sizes.points(more)[0] - mesh.sizes.points(nodes)[0]
    order = np.argsort(np.where(more > nodes, error / cost, np.inf))
    wanted = order[np.cumsum(error[order]) > allowed][::-1]
    wanted = wanted[more[wanted] > nodes[wanted]]
    while len(wanted):
        finer = nodes.copy()
        finer[wanted] = more[wanted]
        if mesh.sizes.allow(finer):
            return finer
        wanted = wanted[: len(wanted) // 2] if len(wanted) > len(nodes) / 10 else wanted[:0]
    return nodes
