"""`MarkovLikelihood`: histories under a multi-state model, on a mesh that it can check and refine.

Every hazard's clock is known throughout: it is the time axis, or was reset by a jump that was seen.
"""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._kernels.packing import Packed
from bayesmsm._likelihood.likelihood import Likelihood, states_seen
from bayesmsm._likelihood.markov.chain import ChainLikelihood
from bayesmsm._likelihood.markov.refinement import Mesh
from bayesmsm._likelihood.markov.segments import find_segments
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.tied import TiedModel


class MarkovLikelihood(Likelihood):
    """The product, over segments, of a vector carried from one known state to the next."""

    follow_up: StateFollowUp

    def __init__(self, follow_up: StateFollowUp, tied: TiedModel) -> None:
        super().__init__(follow_up, tied)
        segments = find_segments(tied, follow_up, self.covariates)
        self.mesh = Mesh.coarsest(segments.tied, segments)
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

    @cached_property
    def chain(self) -> ChainLikelihood:
        """The same likelihood, in a form that is slower but has no limit to its range."""
        return ChainLikelihood(self.follow_up, self.tied, MarkovLikelihood)

    def _has_lost_a_state(self, gradient: Floats) -> bool:
        """Whether markers may have let a state underflow that later rows call for.

        Its adjoint then overflows. So if the gradient is finite, all that was lost is negligible.
        """
        return self._has_markers and not np.isfinite(gradient).all()

    @cached_property
    def _has_markers(self) -> bool:
        is_read = self.follow_up.intervals.is_read.any()  # which the moves of a chain are not
        return bool(is_read and self.follow_up.definition.markers)

    def through(self, to_working: Packed, x: Floats) -> tuple[float, Floats]:
        value, gradient = super().through(to_working, x)
        if self._has_lost_a_state(gradient):
            return self.chain.through(to_working, x)
        return value, gradient

    def refined(self, points: Floats, tolerance: float) -> tuple[Likelihood, float]:
        if self._has_markers:
            gradients = np.array([self.with_gradient(point)[1] for point in points])
            if self._has_lost_a_state(gradients):
                return self.chain.refined(points, tolerance)
        if self.is_exact:
            return self, 0.0
        mesh, error = self.mesh.refined(points, tolerance)
        return self.on_mesh(mesh), error

    def accurately(self, working: Floats, tolerance: float) -> tuple[float, float]:
        if self._has_markers:
            finer, error = self.refined(working[None], tolerance)
            if np.isfinite(value := float(finer.packed.values(working).sum())):
                return value, error
        mesh, error = replace(self.mesh, any_size=True).refined(working[None], tolerance)
        return float(mesh.by_segment(working[None])[0] @ mesh.segments.weight), error

    def evidence(self) -> dict[str, object]:
        return states_seen(self.follow_up)
