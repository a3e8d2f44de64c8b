"""`ParameterTable`: every parameter of a model, and the working values behind them.

Shared parameters have one working value between them. A fit holds the vector `working`: the free
values, and then any group effects. Hazards read the vector `values`, which has the fixed ones
between those two.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._errors import ModelError, quoted
from bayesmsm._model.kinds import FRAILTY
from bayesmsm._model.parameters.names import full_name, match_names
from bayesmsm._model.parameters.parameter import ModelParameter, Role
from bayesmsm._model.parameters.probabilities import Probabilities

MOST_PARAMETERS = 2000


@dataclass(frozen=True)
class GroupEffects:
    """One effect for each group of a column, on all the transitions that share the term."""

    parameter: ModelParameter  # their standard deviation
    spread: int  # its place among the values
    groups: list[str]
    first: int  # the place of the first group's effect


class ParameterTable:
    """The model's `own` parameters, and some that are `derived` from them."""

    def __init__(
        self,
        own: list[ModelParameter],
        derived: list[ModelParameter],
        leader: list[int],
        fixed: Mapping[str, float],
        groups: Mapping[str, list[str]],
    ) -> None:
        """`leader` gives, for each parameter, the first one that it is shared with.

        `groups` gives the names of the groups in each column that has a random effect.
        """
        self.own, self.derived = own, derived
        self.names = [parameter.name for parameter in own]
        held = self.by_leader(fixed, leader, "fixed")
        order = sorted(set(leader), key=lambda first: (first in held, first))
        place = {first: position for position, first in enumerate(order)}
        self.position: Ints = np.array([place[first] for first in leader], dtype=np.int64)
        """Each parameter's place among the values."""
        self._positions = dict(zip(self.names, self.position.tolist(), strict=True))
        self.leaders = [own[first] for first in order]
        self.n_free = len(order) - len(held)
        self.free = self.leaders[: self.n_free]
        self.fixed: Floats = np.array([held[first] for first in order[self.n_free :]])
        self._check_units()
        self.probabilities = Probabilities(own, self.position, self.n_free, self.fixed)
        self.group_effects: list[GroupEffects] = []
        self.n_values = len(self.leaders)
        for position, parameter in enumerate(self.leaders):
            if parameter.role is Role.SPREAD:
                block = GroupEffects(parameter, position, groups[parameter.which], self.n_values)
                self.group_effects.append(block)
                self.n_values += len(block.groups)
        self.n_effects = self.n_values - len(self.leaders)
        self.n_working = self.n_free + self.n_effects

    def by_leader(
        self, given: Mapping[str, float], leader: Sequence[int], argument: str
    ) -> dict[int, float]:
        """Working values for the leaders of shared parameters, from values by name or by kind."""
        matches = match_names(given, self.names, argument)
        values = {leader[i]: self.own[i].to_working(value) for i, value in matches.general.items()}
        first: dict[int, int] = {}
        for i, value in matches.named.items():
            working = self.own[i].to_working(value)
            other = first.setdefault(leader[i], i)
            if other != i and not math.isclose(working, values[leader[i]], abs_tol=1e-12):
                raise ModelError(
                    f"{self.names[other]} and {self.names[i]} are shared, but `{argument}` gives "
                    "them different values. Give one value, or do not share them."
                )
            values[leader[i]] = working
        return values

    @property
    def free_names(self) -> list[str]:
        """The name of each free working value: that of the first parameter to share it."""
        return [parameter.name for parameter in self.free]

    @property
    def effect_places(self) -> list[str]:
        """The text in each group effect's brackets."""
        return [
            f"{block.parameter.where}={name}"
            for block in self.group_effects
            for name in block.groups
        ]

    @property
    def effect_names(self) -> list[str]:
        """The names of the group effects, as hazard ratios."""
        return [full_name(FRAILTY, place) for place in self.effect_places]

    @property
    def group_columns(self) -> list[int]:
        """The design column that numbers the groups of each block of effects."""
        return [block.parameter.column for block in self.group_effects]

    def position_of(self, name: str) -> int:
        """The place of a parameter among the values."""
        return self._positions[name]

    def members(self, position: int) -> list[ModelParameter]:
        """The parameters that one working value stands for."""
        return [self.own[i] for i in np.flatnonzero(self.position == position)]

    def with_fixed(self, working: Floats) -> Floats:
        """From `working` to `values`, on the last axis."""
        fixed = np.broadcast_to(self.fixed, (*working.shape[:-1], len(self.fixed)))
        parts = [working[..., : self.n_free], fixed, working[..., self.n_free :]]
        return np.concatenate(parts, axis=-1)

    @property
    def spread_positions(self) -> list[int]:
        """The place among the values of each group effect's standard deviation."""
        return [block.spread for block in self.group_effects for _ in block.groups]

    def spreads(self, working: Floats) -> Floats:
        """Each group effect's standard deviation, from free values on the last axis."""
        return np.exp(self.with_fixed(working)[..., self.spread_positions])

    def with_new_effects(self, free: Floats, rng: np.random.Generator) -> Floats:
        """Free values followed by fresh draws of the group effects."""
        return np.concatenate([free, rng.normal(0, self.spreads(free))], axis=-1)

    def _check_units(self) -> None:
        """Shared parameters must share a unit, or the model would depend on the unit of time."""
        for position in np.flatnonzero(np.bincount(self.position) > 1).tolist():
            members = self.members(position)
            units = {self._unit(parameter) for parameter in members}
            if len(units) > 1:
                raise ModelError(
                    f"{quoted(member.name for member in members)} cannot be shared: they are not "
                    "in the same units, so the model would depend on the unit of time. A shared "
                    "Weibull `rate` needs a shared `shape`; other families need the same formula."
                )

    def _unit(self, parameter: ModelParameter) -> Hashable:
        power = parameter.per_time
        if isinstance(power, str):
            position = self.position_of(full_name(power, parameter.where))
            if position < self.n_free:
                power = f"value {position}"
            else:
                power = math.exp(self.fixed[position - self.n_free])
        return power, parameter.support, parameter.role is Role.MULTIPLIER


def in_order(parameters: list[ModelParameter]) -> list[ModelParameter]:
    """Entries in the order in which they are reported, if there are not too many."""
    if len(parameters) > MOST_PARAMETERS:
        raise ModelError(
            f"The model has {len(parameters):,} parameters; the limit is {MOST_PARAMETERS:,}. "
            "Use fewer covariates, or put them on fewer transitions."
        )
    kinds = list(dict.fromkeys(parameter.kind for parameter in parameters))
    return sorted(parameters, key=lambda parameter: kinds.index(parameter.kind))
