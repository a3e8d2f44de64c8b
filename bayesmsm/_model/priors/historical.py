"""An earlier fit as the prior of the parameters that mean the same in both models."""

from __future__ import annotations

from collections.abc import Mapping
from types import ModuleType

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtri

from bayesmsm._arrays import Floats
from bayesmsm._data.dates import units_differ
from bayesmsm._errors import ModelError, listing
from bayesmsm._kernels.densities import JOINTLY_NORMAL, JointlyNormal
from bayesmsm._kernels.packing import Packed
from bayesmsm._model.distributions.built_in import LogNormal, Normal
from bayesmsm._model.distributions.earlier import EarlierFit
from bayesmsm._model.multi_state import MultiState
from bayesmsm._model.parameters.parameter import ModelParameter, Role, Support
from bayesmsm._model.priors.prior import Prior, Statement
from bayesmsm._model.tied import TiedModel


class HistoricalPrior(Prior):
    """Some working values are jointly normal. Its variable is their standard scores."""

    variable = "historical_standard"

    def __init__(
        self, earlier: EarlierFit, parameters: Mapping[int, ModelParameter], tied: TiedModel
    ) -> None:
        """`parameters` gives, for each of its positions, a parameter of the earlier fit."""
        self.positions, self._parameters = tuple(parameters), parameters
        self._weight = earlier.weight
        rows = [_row_of(earlier, parameter, tied) for parameter in parameters.values()]
        self._mean = np.array(earlier.mean)[rows]
        covariance = np.array(earlier.covariance)[np.ix_(rows, rows)] / earlier.weight
        self._sd = np.sqrt(np.diag(covariance))
        if not np.linalg.eigvalsh(covariance / np.outer(self._sd, self._sd))[0] > 1e-13:
            raise ModelError(
                "The earlier fit shares some parameters that this model keeps apart, or has too "
                "few draws. Share them here too, or give the historical prior to only one of them."
            )
        self._root = np.linalg.cholesky(covariance)
        self._whitening = solve_triangular(self._root, np.eye(len(rows)), lower=True)

    def density(self) -> Packed:
        data = JointlyNormal(self._mean, self._whitening)
        return Packed.of(JOINTLY_NORMAL, data, len(self.positions))

    def draw(self, uniform: Floats, given: Floats, rng: np.random.Generator) -> Floats:
        return self.from_variable(ndtri(uniform), given, np)

    def statement(self, position: int) -> Statement:
        k, parameter = self.positions.index(position), self._parameters[position]
        on = f"its odds against {parameter.rest}" if parameter.rest else "itself"
        on += f", from an earlier fit at weight {self._weight:g}"
        if parameter.support is Support.CORRELATION:
            on = on.replace("itself", "its Fisher's z")
        if parameter.support in (Support.REAL, Support.CORRELATION):
            return Statement(on, Normal(self._mean[k], self._sd[k]), positive=False)
        return Statement(on, LogNormal(self._mean[k], self._sd[k]), positive=True)

    @property
    def statements(self) -> tuple[Statement, ...]:
        return tuple(Statement("its score", Normal(0, 1), positive=False) for _ in self.positions)

    def to_variable(self, own: Floats, given: Floats) -> Floats:
        return (own - self._mean) @ self._whitening.T

    def from_variable(self, variable: Floats, given: Floats, maths: ModuleType) -> Floats:
        return self._mean + maths.dot(variable, self._root.T)


def meaning(parameter: ModelParameter, tied: TiedModel) -> tuple[str, ...]:
    """All that a parameter's value depends on besides its name and the unit of time, in words."""
    j = parameter.transition
    if j < 0 and isinstance(tied.definition, MultiState):
        return tuple(
            fact for one in tied.definition.observations for fact in one.meaning_of(parameter)
        )
    if j < 0 or parameter.role is Role.SPREAD:
        return ()
    if parameter.role is Role.EFFECT:
        return tuple(tied.design.describe(parameter.formula, parameter.term))
    transition = tied.transitions[j]
    hazard = f"the hazard {transition.family.name}"
    if transition.family.knots:
        hazard += f" with knots at {listing(f'{knot:.6g}' for knot in transition.family.knots)}"
    if not transition.family.is_constant:
        hazard += f" on a {'reset' if transition.reset else 'forward'} clock"
    if transition.is_accelerated:
        hazard += ", with effects on time"
    if transition.cure is not None:
        hazard += ", with a cure"
    if transition.has_background:
        hazard += ", in excess of a background"
    if parameter.is_pure_shape and parameter.formula == j:
        return (hazard,)
    return (hazard, *tied.design.describe(parameter.formula))


def _row_of(earlier: EarlierFit, parameter: ModelParameter, tied: TiedModel) -> int:
    """Where the earlier fit has a parameter, which must have meant the same there."""
    if parameter.name not in earlier.parameters:
        raise ModelError(
            f"The earlier fit has no estimate of {parameter.name}. Give the historical prior only "
            f"to those that it has: {listing(earlier.parameters)}."
        )
    row = earlier.parameters.index(parameter.name)
    table = tied.parameters
    shared = [one.name for one in table.members(table.position_of(parameter.name))]
    rows = [earlier.parameters.index(name) for name in shared if name in earlier.parameters]
    if len({earlier.mean[k] for k in rows}) > 1:
        raise ModelError(
            f"{listing(shared)} are shared here, but the earlier fit has an estimate of each. "
            "Share them there too, or give the historical prior only to other parameters."
        )
    if parameter.per_time != 0 and units_differ(earlier.time_unit, tied.time_unit):
        raise ModelError(
            f"{parameter.name} depends on the unit of time, which was {earlier.time_unit} in the "
            f"earlier fit and is {tied.time_unit} here. Use one unit for both."
        )
    if lacking := [fact for fact in earlier.meanings[row] if fact not in meaning(parameter, tied)]:
        raise ModelError(
            f"{parameter.name} meant something else in the earlier fit, which had {lacking[0]}. "
            "Make the models agree, writing out any centring and knots; or give the historical "
            "prior only to other parameters, by name or kind."
        )
    return row
