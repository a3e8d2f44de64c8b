"""`MarkovLikelihood`: histories under a multi-state model, on a mesh that it can check and refine.

Every hazard's clock is known throughout: it is the time axis, or was reset by a jump that was seen.
"""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Self

from bayesmsm._arrays import Floats
from bayesmsm._kernels.packing import Packed
from bayesmsm._likelihood.likelihood import Likelihood, states_seen
from bayesmsm._likelihood.markov.refinement import Mesh
from bayesmsm._likelihood.markov.segments import find_segments
from bayesmsm._model.follow_up.intervals import StateFollowUp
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
        return states_seen(self.follow_up)
