"""`MarkovLikelihood`: histories under a multi-state model, on a mesh that it can check and refine.

Every hazard's clock is known throughout: it is the time axis, or was reset by a jump that was seen.
"""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._kernels.packing import Packed
from bayesmsm._likelihood.likelihood import Likelihood, who_and_when
from bayesmsm._likelihood.markov.refinement import Mesh
from bayesmsm._likelihood.markov.segments import find_segments
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.state_sets import members_of_set, to_members
from bayesmsm._model.tied import TiedModel


class MarkovLikelihood(Likelihood):
    """The product, over segments, of a vector carried from one known state to the next."""

    follow_up: StateFollowUp

    def __init__(self, follow_up: StateFollowUp, tied: TiedModel) -> None:
        super().__init__(follow_up, tied)
        self.mesh = Mesh.coarsest(tied, find_segments(tied, follow_up, self.covariates))
        self.is_exact = not self.mesh.segments.approximate.any()

    @property
    def packed(self) -> Packed:
        return self.mesh.packed

    def on_mesh(self, mesh: Mesh) -> Self:
        """The same likelihood on another mesh."""
        if mesh is self.mesh:
            return self
        other = copy.copy(self)
        other.mesh = mesh
        return other

    def mesh_error(self, points: Floats, tolerance: float) -> float:
        return 0.0 if self.is_exact else self.mesh.error(points, tolerance)

    def refined(self, points: Floats, tolerance: float) -> tuple[Self, float]:
        if self.is_exact:
            return self, 0.0
        mesh, error = self.mesh.refined(points, tolerance)
        return self.on_mesh(mesh), error

    def accurately(self, working: Floats, tolerance: float) -> tuple[float, float]:
        mesh, error = replace(self.mesh, any_size=True).refined(working[None], tolerance)
        return float(mesh.by_segment(working[None])[0] @ mesh.segments.weight), error

    def evidence(self) -> dict[str, object]:
        follow_up, graph = self.follow_up, self.follow_up.graph
        intervals, n_states = follow_up.intervals, len(graph.states)
        stated = intervals.take(intervals.recorded != 0)
        sets, which = np.unique(np.append(follow_up.opening, stated.recorded), return_inverse=True)
        names = [" ".join(sorted(graph.spell(members))) for members in to_members(sets, n_states)]
        dated = set(graph.spell(members_of_set(follow_up.dated, n_states) & ~graph.absorbing))
        return {
            "different first rows, as only one model counts them": bool(
                intervals.from_initial.any()
            ),
            **who_and_when(follow_up, stated),
            "different states": np.array(names)[which].tolist(),
            "different first rows, as one model counts more of them": (
                intervals.from_initial.tolist()
            ),
            "different observation schemes": (stated.hold.tolist(), stated.jump.tolist()),
            "different observation schemes, as only one dates every entry to some living state": (
                set() if intervals.hold.all() else dated
            ),
        }
