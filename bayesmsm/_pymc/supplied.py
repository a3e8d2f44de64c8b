"""The tensors that a user gives for parameters, checked and matched to the free values."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError, listing, mapping
from bayesmsm._model.parameters.parameter import ModelParameter, Role, Support
from bayesmsm._model.parameters.table import ParameterTable
from bayesmsm._model.priors.given import SUPPORTS, Assignment, assign
from bayesmsm._model.priors.prior import Block
from bayesmsm._model.priors.probabilities import to_logits
from bayesmsm._model.priors.scalar import from_target
from bayesmsm._pymc.evaluation import draw_in_python, evaluate_shape
from bayesmsm._pymc.slots import UNUSED, Slots

_TRIALS = 100
_MOST_OUTSIDE = 0.05
"""The share of its prior that a tensor may have beyond its parameter's range."""


class Supplied(NamedTuple):
    """Blocks whose variables are a user's tensors of reported values."""

    blocks: list[Block]
    variables: Slots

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


def read_parameters(table: ParameterTable, parameters: object) -> Supplied:
    """Check the `parameters` of `observe`."""
    given = mapping("parameters", parameters)
    tensors = {key: as_tensor(key, value) for key, value in given.items()}
    assigned, variables = assign(table, {key: key for key in tensors}, "parameters"), Slots()
    for key, tensor in tensors.items():
        covered = assign(table, {key: tensor}, "parameters")
        _check(key, [assignment.parameter for assignment in covered.values()], try_out(tensor))
        vector = tensor if tensor.ndim else pt.full(len(covered), tensor)
        # A more particular key may have taken some of the elements.
        variables.put([at if assigned[at].said == key else UNUSED for at in covered], vector)
    return Supplied(_blocks(table, assigned), variables)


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


def _check(key: str, parameters: list[ModelParameter], trials: Floats) -> None:
    if not parameters:
        raise ModelError(f"Every parameter that {key!r} names is fixed. Leave it out.")
    if trials.shape[1:] not in [(), (len(parameters),)]:
        raise ModelError(
            f"{key!r} has the shape {trials.shape[1:]}. Give one value, or a vector with one for "
            f"each free parameter, in this order: {listing(one.name for one in parameters)}."
        )
    if not len(trials):
        return
    columns = np.broadcast_to(trials.reshape(len(trials), -1), (len(trials), len(parameters)))
    for parameter, values in zip(parameters, columns.T, strict=True):
        low, high = SUPPORTS[parameter.support]
        outside = np.mean((values < low) | (values > high))
        if outside > _MOST_OUTSIDE:
            raise ModelError(
                f"{parameter.name} runs from {low:g} to {high:g}, but about {outside:.0%} of its "
                "tensor's prior lies outside that. Give the reported value, not its log or logit"
                f"{', or name it log_hazard_ratio' if parameter.role is Role.EFFECT else ''}."
            )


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
