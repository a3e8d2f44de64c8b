"""The priors that a user gave, matched to the parameters that they are about."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import pandas as pd
from scipy.special import ndtr

from bayesmsm._errors import ModelError, listing
from bayesmsm._kernels import densities
from bayesmsm._model.definition import Definition
from bayesmsm._model.distributions.built_in import Beta, Distribution, Normal
from bayesmsm._model.distributions.earlier import EVERY, EarlierFit
from bayesmsm._model.distributions.of_pymc import OfPyMC
from bayesmsm._model.distributions.reading import Choice
from bayesmsm._model.distributions.shrinkage import Pooled, Shrinkage
from bayesmsm._model.kinds import FISHER_Z, HAZARD_RATIO, LOG_HAZARD_RATIO
from bayesmsm._model.parameters.names import full_name, match_names
from bayesmsm._model.parameters.parameter import ModelParameter, Role, Support
from bayesmsm._model.parameters.table import ParameterTable
from bayesmsm._model.priors.centring import is_pivoted
from bayesmsm._model.priors.historical import HistoricalPrior
from bayesmsm._model.priors.prior import Prior, Statement
from bayesmsm._model.priors.probabilities import ProbabilitiesPrior
from bayesmsm._model.priors.scalar import ScalarPrior
from bayesmsm._model.tied import TiedModel

SUPPORTS = {
    Support.POSITIVE: (0, math.inf),
    Support.REAL: (-math.inf, math.inf),
    Support.PROBABILITY: (0, 1),
    Support.CORRELATION: (-1, 1),
}


class Assignment[T](NamedTuple):
    """What a user said of a reported quantity that determines one free parameter."""

    parameter: ModelParameter
    said: T
    target: int  # as `_kernels.densities` has it
    given: tuple[int, ...]  # the place of a time ratio's shape


def assign[T](
    table: ParameterTable, said: Mapping[str, T], argument: str = "priors", noun: str = "prior"
) -> dict[int, Assignment[T]]:
    """What is said of each free value. A name overrides a pattern, and a pattern a kind."""
    parameters = table.own + [parameter for parameter in table.derived if parameter.source]
    names = [parameter.name for parameter in parameters]
    matches = match_names(said, names, argument)
    assigned: dict[int, Assignment[T]] = {}
    for tier in matches:
        settled = set(assigned)
        for i, value in tier.items():
            position = table.position_of(parameters[i].source or names[i])
            if position >= table.n_free and tier is matches.named:
                raise ModelError(f"{names[i]} is fixed, so it cannot have a {noun}. Remove one.")
            if position >= table.n_free or position in settled:
                continue
            if parameters[i].role is Role.WHOLE_CORRELATION:
                raise ModelError(
                    f"{names[i]} follows from several parameters, so it cannot have a {noun}. Give "
                    f"one to {parameters[i].source}."
                )
            new = _assignment(table, parameters[i], value)
            old = assigned.setdefault(position, new)
            if (old.parameter.kind, old.said, old.given) != (new.parameter.kind, value, new.given):
                raise ModelError(
                    f"{old.parameter.name} and {names[i]} are the same parameter, or determine "
                    f"each other, but have different {noun}s. Keep one."
                )
    return assigned


def _assignment[T](table: ParameterTable, parameter: ModelParameter, said: T) -> Assignment[T]:
    """Find how the quantity follows from its parameter."""
    if parameter.role is Role.TIME_RATIO:
        shape = table.position_of(parameter.divisor)
        return Assignment(parameter, said, densities.TIME_RATIO, (shape,))
    target = densities.RECIPROCAL if parameter.role is Role.MEAN_TIME else densities.ITSELF
    return Assignment(parameter, said, target, ())


def assign_priors(tied: TiedModel) -> dict[int, Assignment[Choice]]:
    """The user's prior for each free value that has one."""
    table = tied.parameters
    priors = tied.definition.listed_among(tied.definition.priors, table.names)
    assigned: dict[int, Assignment[Choice]] = {}
    if isinstance(earlier := priors.get(EVERY), EarlierFit):
        assigned = _in_common(table, earlier)
        del priors[EVERY]
    assigned |= assign(table, priors)
    for assignment in assigned.values():
        _check_choice(assignment.parameter, assignment.said)
    return assigned


def _in_common(table: ParameterTable, earlier: EarlierFit) -> dict[int, Assignment[Choice]]:
    """An earlier fit, as the prior of each free parameter that it also has."""
    names = [name for name in earlier.parameters if name in table.names]
    said: dict[str, Choice] = {
        name: earlier for name in names if table.position_of(name) < table.n_free
    }
    if not said:
        raise ModelError(
            "The earlier fit has none of this model's free parameters. It has "
            f"{listing(earlier.parameters)}. Use the same names for the states."
        )
    return assign(table, said)


def given_priors(tied: TiedModel, without: Collection[int] = ()) -> list[Prior]:
    """The user's priors as blocks, leaving out some positions, and any hierarchy."""
    probabilities, priors = tied.parameters.probabilities, list[Prior]()
    by_simplex: dict[tuple[str, int], dict[int, Statement]] = {}
    historical: dict[EarlierFit, dict[int, ModelParameter]] = {}
    for position, (parameter, said, target, given) in sorted(assign_priors(tied).items()):
        if position in without or isinstance(said, Shrinkage):
            continue
        if isinstance(said, EarlierFit):
            historical.setdefault(said, {})[position] = parameter
            continue
        on = parameter.name if parameter.source else "itself"
        stated = Statement(on, said, positive=parameter.support is not Support.REAL)
        if parameter.support is Support.PROBABILITY:
            by_simplex.setdefault((parameter.kind, parameter.simplex), {})[position] = stated
        else:
            variable = f"{parameter.kind}_{stated.family}"
            priors.append(
                ScalarPrior(
                    stated=stated,
                    positions=(position,),
                    variable=variable,
                    target=target,
                    given=given,
                )
            )
    for (kind, simplex), statements in by_simplex.items():
        rest = probabilities.rest_slot[kind, simplex]
        members, room = probabilities.free_members(rest), probabilities.room[rest]
        priors.append(ProbabilitiesPrior(kind, statements, members, room))
    return priors + [HistoricalPrior(one, chosen, tied) for one, chosen in historical.items()]


def given_shrinkage(tied: TiedModel, without: Collection[int] = ()) -> dict[int, Shrinkage]:
    """The pools and horseshoes that the user asked for, by position."""
    chosen = {
        position: assignment.said
        for position, assignment in assign_priors(tied).items()
        if isinstance(assignment.said, Shrinkage)
    }
    free = tied.parameters.free
    for position in chosen:
        for effect in tied.parameters.members(position):
            if is_pivoted(tied.transitions[effect.transition], effect):
                raise ModelError(
                    f"{chosen[position]} cannot be the prior of {effect.name}. With that covariate "
                    "on the shape too, it is the ratio at a time of 1, which depends on the unit. "
                    "Name only the other hazard ratios."
                )
    pools = [(one, free[at].column) for at, one in chosen.items() if isinstance(one, Pooled)]
    if pools and len(set(pools)) == len(pools):
        raise ModelError(
            "bm.Pooled needs a covariate whose effects on two or more transitions are free and "
            "not shared. There is none here: choose another prior."
        )
    return {position: one for position, one in chosen.items() if position not in without}


def check_names(definition: Definition) -> None:
    """Check every name that a model gives, if that needs no data."""
    if not definition.needed_columns:
        assign_priors(TiedModel.of_table(definition, pd.DataFrame()))


def _check_choice(parameter: ModelParameter, choice: Choice) -> None:
    if isinstance(choice, Shrinkage):
        if parameter.kind not in (HAZARD_RATIO, LOG_HAZARD_RATIO):
            raise ModelError(
                f"{choice} is a prior for hazard ratios, and {parameter.name} is not one. For "
                "other hierarchies, write a PyMC model and use bm.observe."
            )
    elif parameter.support is Support.CORRELATION and not isinstance(choice, EarlierFit):
        raise ModelError(
            f"{parameter.name} takes its prior on Fisher's z, its inverse hyperbolic tangent. Name "
            f"{full_name(FISHER_Z, parameter.where)}, with a Normal."
        )
    elif isinstance(choice, OfPyMC):
        _check_range(parameter, choice)
    elif isinstance(choice, Distribution):
        _check_support(parameter, choice)


def _check_range(parameter: ModelParameter, distribution: OfPyMC) -> None:
    (low, high), (first, last) = SUPPORTS[parameter.support], distribution.support
    if (first, last) == (low, high):
        return
    remedy = "Choose one with that support, or cut it to that range with Truncated"
    if low <= first and last <= high:
        remedy = "Choose one with that support; or to bound it, use a PyMC model and bm.observe"
    elif parameter.kind == HAZARD_RATIO:
        remedy = f"For a prior on its log, name {full_name(LOG_HAZARD_RATIO, parameter.where)}"
    raise ModelError(
        f"{parameter.name} runs from {low:g} to {high:g}, but the support of {distribution} is "
        f"from {first:g} to {last:g}. {remedy}."
    )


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
            raise ModelError(
                f"{parameter.name} can be negative, so its prior must be a Normal, or one of "
                "PyMC's on the whole line, such as StudentT."
            )
    elif isinstance(distribution, Normal):
        below = ndtr(-distribution.mean / distribution.sd)
        if below > 0.025:
            raise ModelError(
                f"{parameter.name} is positive, but {distribution} puts {below:.0%} of its mass "
                "below zero. A prior is on the reported quantity, not on its log: use a LogNormal."
            )
