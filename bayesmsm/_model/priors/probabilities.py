"""Priors on probabilities that must share what their simplex leaves."""

from __future__ import annotations

from collections.abc import Mapping
from types import ModuleType

import numpy as np
from scipy.special import expit

from bayesmsm._arrays import Floats, Ints
from bayesmsm._errors import ModelError
from bayesmsm._kernels.densities import ON_PROBABILITIES, OnProbabilities
from bayesmsm._kernels.packing import Packed
from bayesmsm._kernels.simplices import Simplices
from bayesmsm._model.distributions.of_pymc import OfPyMC
from bayesmsm._model.priors.prior import Prior, Statement
from bayesmsm._model.priors.scalar import as_densities

_MOST_REDRAWS = 1000


class ProbabilitiesPrior(Prior):
    """Independent priors on some of a simplex's probabilities, cut off where they leave no room.

    It is conditional on the logits of the simplex's other free members.
    """

    def __init__(
        self, kind: str, stated: Mapping[int, Statement], free_members: Ints, room: float
    ) -> None:
        self._stated, self._room = stated, room
        self.positions = tuple(int(member) for member in free_members if member in stated)
        self.given = tuple(int(member) for member in free_members if member not in stated)
        self.variable = f"{kind}_{self.statements[0].family if self.statements else 'logit'}"

    @property
    def statements(self) -> tuple[Statement, ...]:
        """Its one prior, if nothing cuts that off. Otherwise its variable is the logits."""
        first, *others = self._stated.values()
        distribution = first.in_pymc
        is_whole = isinstance(distribution, OfPyMC) and distribution.support == (0, self._room)
        return (first,) if is_whole and not others else ()

    def density(self) -> Packed:
        size = len(self.positions) + len(self.given)
        table, needs = as_densities([self._stated[position] for position in self.positions])
        data = OnProbabilities(
            table,
            Simplices(np.array([0, size + 1]), np.arange(-1, size), size, np.array([self._room])),
        )
        return Packed.of(ON_PROBABILITIES, data, len(self.positions), needs)

    def draw(self, uniform: Floats, given: Floats, rng: np.random.Generator) -> Floats:
        statements = [self._stated[position] for position in self.positions]
        logs = np.column_stack(
            [stated.quantile(uniform[:, k]) for k, stated in enumerate(statements)]
        )
        for _ in range(_MOST_REDRAWS):
            left = self._room - np.exp(logs).sum(axis=1)
            if (left > 0).all():
                return to_logits(logs, given, self._room, np)
            for k, stated in enumerate(statements):
                logs[left <= 0, k] = stated.quantile(rng.random((left <= 0).sum()))
        raise ModelError("The priors on one state's probabilities sum past 1. Lower them.")

    def statement(self, position: int) -> Statement:
        return self._stated[position]

    def to_variable(self, own: Floats, given: Floats) -> Floats:
        if not self.statements:
            return own
        return expit(own - np.log1p(np.exp(given).sum(axis=-1, keepdims=True)))

    def from_variable(self, variable: Floats, given: Floats, maths: ModuleType) -> Floats:
        if not self.statements:
            return variable
        return to_logits(maths.log(variable), given, self._room, maths)


def to_logits(logs: Floats, others: Floats, room: float, maths: ModuleType) -> Floats:
    """The logits of some probabilities, from their logs and the simplex's other free logits."""
    left = room - maths.exp(logs).sum(axis=-1, keepdims=True)
    return logs + maths.log((1 + maths.exp(others).sum(axis=-1, keepdims=True)) / left)
