"""The tensors that a user gives for parameters, checked and matched to the free values."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from types import ModuleType
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError, listing, mapping
from bayesmsm._model.distributions.built_in import LogNormal, Normal
from bayesmsm._model.parameters.parameter import ModelParameter, Role, Support
from bayesmsm._model.parameters.table import ParameterTable
from bayesmsm._model.priors.given import SUPPORTS, Assignment, assign
from bayesmsm._model.priors.prior import Block, Prior, Statement
from bayesmsm._model.priors.probabilities import to_logits
from bayesmsm._model.priors.scalar import ScalarPrior, from_target
from bayesmsm._model.priors.standardisation import Standardisation
from bayesmsm._pymc.evaluation import draw_in_python, evaluate_shape
from bayesmsm._pymc.slots import UNUSED, Slots

_TRIALS = 100
_TIGHTEST, _VAGUE = 1e-4, 3.0
"""Spreads of a stand-in prior, in standard units."""
_MOST_OUTSIDE = 0.05
"""The share of its prior that a tensor may have beyond its parameter's range."""


class Supplied(NamedTuple):
    """Blocks whose variables are a user's tensors of reported values."""

    blocks: list[Block]
    variables: Slots
    stand_ins: list[Prior]  # roughly the priors of some, by which to choose a mesh

    @property
    def positions(self) -> list[int]:
        """Those of the free values that they determine."""
        return sorted(position for block in self.blocks for position in block.positions)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Value(Block):
    """One parameter, or a quantity that determines it."""

    positions: tuple[int]
    given: tuple[int, ...]
    target: int
    is_positive: bool

    def from_variable(self, variable: Floats, given: Floats, maths: ModuleType) -> Floats:
        target = maths.log(variable) if self.is_positive else variable
        return from_target(self.target, target, given, maths)

    @property
    def rule(self) -> Hashable:
        return self.target, self.is_positive


@dataclass(frozen=True, eq=False, kw_only=True)
class _Probabilities(Block):
    """Some of one simplex, given the logits of its other free members."""

    positions: tuple[int, ...]
    given: tuple[int, ...]
    room: float

    def from_variable(self, variable: Floats, given: Floats, maths: ModuleType) -> Floats:
        return to_logits(maths.log(variable), given, self.room, maths)


def read_parameters(standardisation: Standardisation, parameters: object) -> Supplied:
    """Check the `parameters` of `observe`."""
    table, given = standardisation.tied.parameters, mapping("parameters", parameters)
    tensors = {key: as_tensor(key, value) for key, value in given.items()}
    source = {key: _first_with_same_value(key, given) for key in given}
    assigned, variables = assign(table, source, "parameters", "tensors"), Slots()
    stand_ins = []
    for key, tensor in tensors.items():
        covered = assign(table, {key: key}, "parameters")
        trials = _checked(key, [one.parameter for one in covered.values()], try_out(tensor))
        for position, values in zip(covered, trials.T, strict=True):
            if assigned[position].said == source[key]:
                unit = standardisation.scale[position]
                stand_ins += _stand_in(position, assigned[position], values, unit)
        vector = tensor if tensor.ndim else pt.full(len(covered), tensor)
        # A more particular key may have taken some of the elements.
        places = [at if assigned[at].said == source[key] else UNUSED for at in covered]
        variables.put(places, vector)
    return Supplied(_blocks(table, assigned), variables, stand_ins)


def _first_with_same_value(key: str, given: Mapping[str, object]) -> str:
    """So that a shared parameter can be given one number or scalar under each of its names."""
    value = given[key]
    if isinstance(value, TensorVariable) and value.ndim == 0:
        return next(other for other in given if given[other] is value)
    if isinstance(value, Real):
        return next(
            other for other in given if isinstance(given[other], Real) and given[other] == value
        )
    return key


def as_tensor(key: str, value: object) -> TensorVariable:
    """A user's tensor, or their numbers, in double precision."""
    try:
        tensor = pt.as_tensor(value, allow_xtensor_conversion=True)
    except (TypeError, ValueError, NotImplementedError):
        raise ModelError(
            f"{key!r} must be a PyTensor tensor or numbers, not {type(value).__name__}. A prior "
            "such as bm.Gamma(2, 20) belongs in the Model's `priors`."
        ) from None
    return tensor.astype("float64")


def try_out(tensor: TensorVariable) -> Floats:
    """Some of a tensor's values under its prior, with the draws on a first axis.

    There are none if that prior gives no draws.
    """
    draws = draw_in_python([tensor], _TRIALS)
    if draws is None:
        return np.empty((0, *evaluate_shape(tensor)))
    return draws[0]


def _checked(key: str, parameters: list[ModelParameter], trials: Floats) -> Floats:
    """A tensor's trial values, of shape (trial, parameter)."""
    if not parameters:
        raise ModelError(f"Every parameter that {key!r} names is fixed. Leave it out.")
    if trials.shape[1:] not in [(), (len(parameters),)]:
        raise ModelError(
            f"{key!r} has the shape {trials.shape[1:]}. Give one value, or a vector with one for "
            f"each free parameter, in this order: {listing(one.name for one in parameters)}."
        )
    columns = trials if trials.ndim == 2 else np.tile(trials[:, None], len(parameters))
    for parameter, values in zip(parameters, columns.T, strict=True):
        low, high = SUPPORTS[parameter.support]
        outside = np.sum((values < low) | (values > high)) / _TRIALS
        if outside > _MOST_OUTSIDE:
            raise ModelError(
                f"{parameter.name} runs from {low:g} to {high:g}, but about {outside:.0%} of its "
                "tensor's prior lies outside that. Give the reported value, not its log or logit"
                f"{', or name it log_hazard_ratio' if parameter.role is Role.EFFECT else ''}."
            )
    return columns


def _stand_in(
    position: int, assignment: Assignment[str], trials: Floats, unit: float
) -> list[Prior]:
    """A normal or log-normal prior that is like a tensor's, unless that is vague."""
    support = assignment.parameter.support
    if not len(trials) or support is Support.PROBABILITY:
        return []
    is_positive = support is Support.POSITIVE
    with np.errstate(all="ignore"):
        low, middle, high = np.quantile(
            np.log(trials) if is_positive else trials, [0.16, 0.5, 0.84]
        )
        spread = (high - low) / 2
    if not spread < _VAGUE * unit:
        return []
    like = (LogNormal if is_positive else Normal)(middle, max(spread, _TIGHTEST * unit))
    stated = Statement("itself", like, is_positive)
    target, given = assignment.target, assignment.given
    return [
        ScalarPrior(stated=stated, positions=(position,), variable="", target=target, given=given)
    ]


def _blocks(table: ParameterTable, assigned: Mapping[int, Assignment[str]]) -> list[Block]:
    blocks: list[Block] = []
    rests = set()
    for position, (parameter, _, target, given) in assigned.items():
        if parameter.support is Support.PROBABILITY:
            rests.add(table.probabilities.rest_slot[parameter.kind, parameter.simplex])
        else:
            is_positive = parameter.support is Support.POSITIVE
            blocks.append(
                _Value(positions=(position,), given=given, target=target, is_positive=is_positive)
            )
    for rest in sorted(rests):
        members = table.probabilities.free_members(rest).tolist()
        own = tuple(member for member in members if member in assigned)
        others = tuple(member for member in members if member not in assigned)
        room = table.probabilities.room[rest]
        blocks.append(_Probabilities(positions=own, given=others, room=room))
    return blocks
