"""Probabilities that sum to one in simplices, as `_kernels.simplices` defines them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bayesmsm._arrays import Floats, Ints, offsets
from bayesmsm._errors import ModelError, listing
from bayesmsm._kernels.packing import Packed
from bayesmsm._kernels.simplices import LOOK_UP, Lookup, Simplices
from bayesmsm._model.parameters.parameter import ModelParameter, Role, Support

_ROUNDING, _LEAST_REST = 1e-12, 1e-200


class Probabilities:
    """A slot for each outcome, a simplex at a time. Each simplex's first slot is the rest."""

    def __init__(
        self, parameters: Sequence[ModelParameter], position: Ints, n_free: int, fixed: Floats
    ) -> None:
        """From all of a table's parameters, and the working value of each."""
        kinds = list(dict.fromkeys(parameter.kind for parameter in parameters))
        simplices: dict[tuple[str, int], list[int]] = {}
        for i, parameter in enumerate(parameters):
            if parameter.support is Support.PROBABILITY:
                simplices.setdefault((parameter.kind, parameter.simplex), []).append(i)
        self.names: list[str] = []  # (slot,) empty for a rest
        self.rest_slot: dict[tuple[str, int], int] = {}
        members, sizes = [], []
        for key in sorted(simplices, key=lambda key: (kinds.index(key[0]), key[1])):
            self.rest_slot[key] = len(self.names)
            self.names += ["", *(parameters[i].name for i in simplices[key])]
            members += [-1, *position[simplices[key]]]
            sizes.append(1 + len(simplices[key]))
        self.member = np.array(members, dtype=np.int64)  # (slot,) its working value, or -1
        self.simplex = np.repeat(np.arange(len(sizes)), sizes)
        self.varies = self.member < n_free  # the free members, and the rest
        self._same_simplex = (self.simplex[:, None] == self.simplex).astype(float)
        held = np.zeros(len(self.member))
        held[~self.varies] = np.exp(fixed[self.member[~self.varies] - n_free])
        self.room = 1 - held @ self._same_simplex
        """For each slot, the probability that its simplex's fixed members leave."""
        self._require_room(self.room, "fixed")
        first_slot = offsets(np.array(sizes, dtype=np.int64))
        self._simplices = Simplices(first_slot, self.member, n_free, self.room[first_slot[:-1]])

    def slot(self, parameter: ModelParameter) -> int:
        """The slot of a probability, or of a reported rest."""
        if parameter.role is Role.REST:
            return self.rest_slot[parameter.kind, parameter.simplex]
        return self.names.index(parameter.name)

    def free_members(self, slot: int) -> Ints:
        """The free working values of a slot's simplex."""
        return self.member[(self.simplex == self.simplex[slot]) & self.varies][1:]

    def _require_room(self, room: Floats, argument: str) -> None:
        if (room <= 0).any():
            names = [self.names[slot] for slot in np.flatnonzero((room <= 0) & (self.member >= 0))]
            raise ModelError(f"In `{argument}`, {listing(names)} must sum to less than 1.")

    def look_up(self, slots: Ints, otherwise: Floats) -> Packed:
        """A kernel from all the values to the logs of these slots, or of `otherwise` for a -1."""
        with np.errstate(divide="ignore"):
            lookup = Lookup(self._simplices, slots.ravel(), np.log(otherwise).ravel())
        return Packed.of(LOOK_UP, lookup, slots.size)

    @cached_property
    def logs(self) -> Packed:
        """The kernel to the log of every slot's probability."""
        return self.look_up(np.arange(len(self.names)), np.ones(len(self.names)))

    def of(self, values: Floats) -> Floats:
        """Each slot's probability, from all working values on the last axis."""
        if not self.names:
            return values[..., :0]
        return np.exp(self.logs.values_by_row(values))

    def logit_jacobian(self, values: Floats) -> Floats:
        """The derivative of each slot's own logit at one point, of shape (slot, working value)."""
        chance, jacobian = self.of(values), np.zeros((len(self.names), len(values)))
        for slot in np.flatnonzero(self.varies):
            of_log = self.logs.pullback(values, np.eye(len(chance))[slot])
            jacobian[slot] = of_log / max(1 - chance[slot], np.finfo(float).epsneg)
        return jacobian

    def from_logs(self, working: Floats, may_vanish: Sequence[ModelParameter] = ()) -> Floats:
        """Free working values, from some in which each probability stands as its log.

        A logit needs some rest, so one that `may_vanish` is held just above 0.
        """
        is_free = self.varies & (self.member >= 0)
        chance = np.zeros(len(is_free))
        chance[is_free] = np.exp(working[self.member[is_free]])
        rest, working = self.room - chance @ self._same_simplex, working.copy()
        is_allowed = np.isin(self.simplex, self.simplex[[self.slot(one) for one in may_vanish]])
        rest[is_allowed & (np.abs(rest) < _ROUNDING)] = _LEAST_REST
        self._require_room(rest, "at")
        working[self.member[is_free]] -= np.log(rest[is_free])
        return working
