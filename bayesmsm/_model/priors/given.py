"""The priors that a user gave, matched to the parameters that they are about."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd
from scipy.special import ndtr

from bayesmsm._errors import ModelError
from bayesmsm._kernels import densities
from bayesmsm._model.definition import Definition
from bayesmsm._model.distributions import Beta, Distribution, Normal
from bayesmsm._model.parameters.names import by_name_then_kind
from bayesmsm._model.parameters.parameter import ModelParameter, Role, Support
from bayesmsm._model.parameters.table import ParameterTable
from bayesmsm._model.priors.prior import Prior, Statement
from bayesmsm._model.priors.probabilities import ProbabilitiesPrior
from bayesmsm._model.priors.scalar import ScalarPrior
from bayesmsm._model.tied import TiedModel


class Assignment(NamedTuple):
    """A user's prior, on a reported quantity that determines one free parameter."""

    parameter: ModelParameter
    distribution: Distribution
    target: int  # as `_kernels.densities` has it
    given: tuple[int, ...]  # the place of a time ratio's shape

    @classmethod
    def of(
        cls, table: ParameterTable, parameter: ModelParameter, distribution: Distribution
    ) -> Assignment:
        """Find how the quantity follows from its parameter."""
        if parameter.role is Role.TIME_RATIO:
            return cls(
                parameter,
                distribution,
                densities.TIME_RATIO,
                (table.position_of(parameter.divisor),),
            )
        target = densities.RECIPROCAL if parameter.role is Role.MEAN_TIME else densities.ITSELF
        return cls(parameter, distribution, target, ())

    @property
    def statement(self) -> Statement:
        """What it says."""
        on = self.parameter.name if self.parameter.source else "itself"
        return Statement(on, self.distribution, self.parameter.support is not Support.REAL)


def assign_priors(tied: TiedModel) -> dict[int, Assignment]:
    """The user's prior for each free value that has one. A name overrides a kind."""
    table = tied.parameters
    parameters = table.own + [parameter for parameter in table.derived if parameter.source]
    names = [parameter.name for parameter in parameters]
    named, general = by_name_then_kind(tied.definition.priors, names, "priors")
    assigned: dict[int, Assignment] = {}
    for priors in (named, general):
        settled = set(assigned)
        for i, distribution in priors.items():
            position = table.position_of(parameters[i].source or names[i])
            if position >= table.n_free and priors is named:
                raise ModelError(f"{names[i]} is fixed, so it cannot have a prior. Remove one.")
            if position >= table.n_free or position in settled:
                continue
            _check_support(parameters[i], distribution)
            new = Assignment.of(table, parameters[i], distribution)
            old = assigned.setdefault(position, new)
            if old._replace(parameter=new.parameter) != new:
                raise ModelError(
                    f"{old.parameter.name} and {names[i]} are the same parameter, or determine "
                    "each other, but have different priors. Keep one."
                )
    return assigned


def given_priors(tied: TiedModel) -> list[Prior]:
    """The user's priors, as blocks."""
    probabilities, priors = tied.parameters.probabilities, list[Prior]()
    by_simplex: dict[int, dict[int, Statement]] = {}
    for position, prior in assign_priors(tied).items():
        if prior.parameter.support is Support.PROBABILITY:
            rest = probabilities.rest_slot[prior.parameter.kind, prior.parameter.simplex]
            by_simplex.setdefault(rest, {})[position] = prior.statement
        else:
            priors.append(
                ScalarPrior(
                    stated=prior.statement,
                    positions=(position,),
                    target=prior.target,
                    given=prior.given,
                )
            )
    for rest, stated in sorted(by_simplex.items()):
        priors.append(
            ProbabilitiesPrior(stated, probabilities.free_members(rest), probabilities.room[rest])
        )
    return priors


def check_names(definition: Definition) -> None:
    """Check every name that a model gives, if that needs no data."""
    if not definition.needed_columns:
        assign_priors(TiedModel.of_table(definition, pd.DataFrame()))


def _check_support(parameter: ModelParameter, distribution: Distribution) -> None:
    is_probability = parameter.support is Support.PROBABILITY
    if is_probability and distribution.quantile(0.975) > 1:
        raise ModelError(
            f"{parameter.name} is a probability, but {distribution} goes past 1. Use a Beta."
        )
    if isinstance(distribution, Beta) and not is_probability:
        raise ModelError(f"{parameter.name} is not a probability, so its prior cannot be a Beta.")
    if parameter.role is Role.SPREAD and distribution.quantile(0.5) >= 0:
        return  # a half-normal is usual here
    if parameter.support is Support.REAL:
        if not isinstance(distribution, Normal):
            raise ModelError(f"{parameter.name} can be negative, so its prior must be a Normal.")
    elif isinstance(distribution, Normal):
        below = ndtr(-distribution.mean / distribution.sd)
        if below > 0.025:
            raise ModelError(
                f"{parameter.name} is positive, but {distribution} puts {below:.0%} of its mass "
                "below zero. A prior is on the reported quantity, not on its log: use a LogNormal."
            )
