"""`SemiMarkovLikelihood`: histories in which some reset clock started at an unseen time."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError
from bayesmsm._kernels.packing import Packed
from bayesmsm._likelihood.likelihood import Likelihood, states_seen
from bayesmsm._likelihood.semi_markov.pieces import find_timeline
from bayesmsm._likelihood.semi_markov.refinement import NODES, Mesh
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.tied import TiedModel

_MANY_POINTS = 50_000
"""An evaluation with more repays a thread."""


class SemiMarkovLikelihood(Likelihood):
    """The product, over segments, of integrals over the unseen times of entry."""

    follow_up: StateFollowUp
    is_exact = False
    slack = 10.0

    def __init__(self, follow_up: StateFollowUp, tied: TiedModel) -> None:
        super().__init__(follow_up, tied)
        self.mesh = Mesh.coarsest(find_timeline(tied, follow_up, self.covariates))

    @property
    def packed(self) -> Packed:
        return self.mesh.packed

    @property
    def threads(self) -> int:
        return self.cores if self.mesh.sizes.points(self.mesh.nodes).sum() > _MANY_POINTS else 1

    def evidence(self) -> dict[str, object]:
        return states_seen(self.follow_up)

    def mesh_error(self, points: Floats, tolerance: float) -> float:
        return self.mesh.error(points, self.threads)

    def refined(self, points: Floats, tolerance: float) -> tuple[Self, float]:
        mesh, error = self.mesh.refined(points, tolerance, self.threads)
        if mesh is self.mesh:
            return self, error
        other = copy.copy(self)
        other.mesh = mesh
        return other, error

    def why_undefined(self, working: Floats) -> str:
        try:
            self.mesh.timeline.require_finite_means(working)
        except ModelError as error:
            return str(error)
        return ""

    def accurately(self, working: Floats, tolerance: float) -> tuple[float, float]:
        mesh, every = self.mesh, self.mesh.nodes > 0
        mesh.timeline.require_finite_means(working)
        is_lost = ~np.isfinite(mesh.by_segment(working[None], every)[0])
        finest = np.where(is_lost, NODES[-1], mesh.nodes)
        if mesh.sizes.allow(finest):
            mesh = replace(mesh, nodes=finest)
        mesh, error = mesh.refined(working[None], tolerance, 1)
        logs = mesh.by_segment(working[None], every)[0]
        has_zero = np.isneginf(self.tied.parameters.with_fixed(working)).any()
        is_in_range = np.isfinite(logs).all()
        if (
            self.follow_up.definition.markers
        ):  # a cohort that was lost has an adjoint that overflows
            is_in_range &= np.isfinite(mesh.packed.total(working)[1]).all()
        if not (has_zero or is_in_range):
            raise ModelError(
                "The log-likelihood cannot be computed at these values: a hazard overflows, or "
                "some subject's rows are too improbable to integrate over their unseen times of "
                "entry. Check the values and their units."
            )
        return float(logs @ mesh.timeline.copies.total_weight), error
