"""Priors on probabilities that must share what their simplex leaves."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._errors import ModelError
from bayesmsm._kernels.densities import ON_PROBABILITIES, OnProbabilities
from bayesmsm._kernels.packing import Packed
from bayesmsm._kernels.simplices import Simplices
from bayesmsm._model.priors.prior import Prior, Statement
from bayesmsm._model.priors.scalar import as_densities

_MOST_REDRAWS = 1000


class ProbabilitiesPrior(Prior):
    """Independent priors on some of a simplex's probabilities, cut off where they leave no room.

    It is conditional on the logits of the simplex's other free members.
    """

    def __init__(self, stated: Mapping[int, Statement], free_members: Ints, room: float) -> None:
        self._stated, self._room = stated, room
        self.positions = tuple(int(member) for member in free_members if member in stated)
        self.given = tuple(int(member) for member in free_members if member not in stated)

    def density(self) -> Packed:
        size = len(self.positions) + len(self.given)
        data = OnProbabilities(
            as_densities([self._stated[position] for position in self.positions]),
            Simplices(np.array([0, size + 1]), np.arange(-1, size), size, np.array([self._room])),
        )
        return Packed.of(ON_PROBABILITIES, data, len(self.positions))

    def draw(self, uniform: Floats, given: Floats, rng: np.random.Generator) -> Floats:
        statements = [self._stated[position] for position in self.positions]
        logs = np.column_stack(
            [stated.quantile(uniform[:, k]) for k, stated in enumerate(statements)]
        )
        for _ in range(_MOST_REDRAWS):
            left = self._room - np.exp(logs).sum(axis=1)
            if (left > 0).all():
                others = 1 + np.exp(given).sum(axis=1)
                return logs + np.log(others / left)[:, None]
            for k, stated in enumerate(statements):
                logs[left <= 0, k] = stated.quantile(rng.random((left <= 0).sum()))
        raise ModelError("The priors on one state's probabilities sum past 1. Lower them.")

    def statement(self, position: int) -> Statement:
        return self._stated[position]
