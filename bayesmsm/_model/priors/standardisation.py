"""Standard coordinates, in which nothing depends on the units of time or of any covariate."""

from __future__ import annotations

import copy
import math
from collections.abc import Collection
from functools import cached_property

import numpy as np

from bayesmsm._arrays import Floats, Ints, offsets
from bayesmsm._kernels.packing import Loadable, Packed
from bayesmsm._kernels.standardisation import TO_WORKING, Centring, Maps
from bayesmsm._model.parameters.parameter import ModelParameter, Role, Support
from bayesmsm._model.priors.centring import Centrings, Reference, Shift
from bayesmsm._model.tabulation import Nodes, needs, tabulate
from bayesmsm._model.tied import TiedModel

_SLOPE_UNIT = 4.0
"""One standard unit of a slope changes the log hazard by this much over the mean follow-up."""


class Standardisation:
    """The map from standard coordinates `z` to working values `w`.

    `w = offset + scale z`, and then some values are centred, as `centring` describes.
    """

    def __init__(self, tied: TiedModel, reference: Reference) -> None:
        self.tied, self.reference, table = tied, reference, tied.parameters
        self.offset, self.scale = np.zeros(table.n_free), np.ones(table.n_free)
        for position in range(table.n_free):
            self._standardise(position, table.members(position))
        self._centrings = Centrings(tied, reference)
        self._sources = [self._centrings.sources(position) for position in range(table.n_free)]
        self.stage = self._stages()
        """For each value, 0 if it is not centred; and else more than that of any it depends on."""
        self.maps = self._make_maps()  # which also compiles and checks a user's family

    def _standardise(self, position: int, members: list[ModelParameter]) -> None:
        parameter, reference = members[0], self.reference
        if parameter.name in reference.usual:
            _, self.offset[position], self.scale[position], _ = reference.usual[parameter.name]
        elif parameter.scales_hazard:
            for member in members:
                family = self.tied.transitions[member.transition].family
                if family.is_weighted_sum:
                    unit = family.unit_weights()[family.labels.index(member.which)]
                    self.offset[position] += math.log(unit / reference.follow_up) / len(members)
        elif parameter.role in (Role.SHAPE, Role.EFFECT) and parameter.per_time != 0:
            power = float(parameter.per_time)
            if parameter.support is Support.REAL:
                self.scale[position] = _SLOPE_UNIT / reference.follow_up**power
            else:
                _, stop = reference.window(reset=self.tied.transitions[parameter.transition].reset)
                self.offset[position] = -power * math.log(max(reference.follow_up, stop))
        if parameter.slope >= 0:
            self.offset[position] = -math.log(self._spread([member.slope for member in members]))
        if parameter.role is Role.EFFECT:
            self.scale[position] /= self._spread([member.column for member in members])

    def _spread(self, columns: list[int]) -> float:
        means = np.array(self.reference.means)[columns]
        spreads = np.array(self.reference.spreads)[columns]
        pooled = float(spreads[0])
        if len(columns) > 1:
            pooled = math.sqrt(np.mean(spreads**2) + np.var(means - means[0]))
        return pooled or float(abs(means[0])) or 1.0

    def _stages(self) -> Ints:
        centrings = self._centrings
        shifts = [*centrings.by_values, *centrings.by_shapes, *centrings.by_integrals]
        stage = np.array([one.scales_hazard for one in self.tied.parameters.free], dtype=np.int64)
        stage[[shift.centred for shift in shifts]] = 1
        while True:
            before = stage.copy()
            for position in np.flatnonzero(stage).tolist():
                stage[position] = 1 + stage[list(self._sources[position])].max(initial=0)
            if (stage == before).all():
                return stage

    def is_averaged(self, position: int) -> bool:
        """Whether a standard coordinate is of a mean hazard over the window, or a ratio of two."""
        return any(shift.centred == position for shift in self._centrings.by_integrals)

    def centred_by(self, positions: Collection[int]) -> list[int]:
        """The free values on which the centring of some values depends, however indirectly."""
        direct = set[int]().union(*(self._sources[position] for position in positions))
        return sorted(direct.union(self.centred_by(direct))) if direct else []

    def _make_maps(self) -> Maps:
        """For the kernels, with the standard coordinates themselves as the position."""
        table, span = self.tied.parameters, self.reference.follow_up
        ends = np.array([self.reference.window(reset=False), self.reference.window(reset=True)])
        window = Nodes(0, np.empty((2, 0)), ends, np.array([0]), np.array([1]), np.array([span]))
        sizes = np.array([len(block.groups) for block in table.group_effects], dtype=np.int64)
        return Maps(
            origin=np.zeros(table.n_free),
            axes=np.eye(table.n_free),
            offset=self.offset,
            scale=self.scale,
            fixed=table.fixed,
            covariates=_centring(self._centrings.by_values),
            shapes=_centring(self._centrings.by_shapes),
            averages=_centring(self._centrings.by_integrals),
            baselines=tabulate(self._centrings.baselines, window),
            spread=np.array([block.spread for block in table.group_effects]),
            first_effect=table.n_free + offsets(sizes),
            first_partner=offsets(np.array([len(block.partners) for block in table.group_effects])),
            partner=np.array([k for block in table.group_effects for k, _ in block.partners]),
            correlation=np.array([at for block in table.group_effects for _, at in block.partners]),
        )

    @property
    def needs(self) -> list[Loadable]:
        """What the kernels call to centre a value."""
        return needs(self._centrings.baselines)

    def pack(self, maps: Maps) -> Packed:
        """The kernel from a position to working values."""
        return Packed.of(TO_WORKING, maps, int(maps.first_effect[-1]), self.needs)

    @cached_property
    def of_free(self) -> Standardisation:
        """The same map of the free values alone, without any group effects."""
        if not self.tied.parameters.group_effects:
            return self
        other = copy.copy(self)
        other.maps = self.maps._replace(
            spread=self.maps.spread[:0], first_effect=self.maps.first_effect[:1]
        )
        other.packed = other.pack(other.maps)
        return other

    @cached_property
    def packed(self) -> Packed:
        """The kernel from standard coordinates to working values."""
        return self.pack(self.maps)

    def to_working(self, standard: Floats) -> Floats:
        """Working values, from standard coordinates on the last axis."""
        return self.packed.values_by_row(standard)

    def jacobian(self, standard: Floats) -> Floats:
        """The derivative of each working value by each standard coordinate."""
        size = len(standard)
        return np.array([self.packed.pullback(standard, row) for row in np.eye(size)]).reshape(
            size, size
        )

    def to_standard(self, working: Floats) -> Floats:
        """The inverse of `to_working`."""
        table = self.tied.parameters
        free, effects = np.split(working, [table.n_free], axis=-1)
        standard = np.zeros(working.shape)
        of_free = standard[..., : table.n_free]
        of_free[...] = np.where(self.stage == 0, (free - self.offset) / self.scale, 0.0)
        for stage in range(1, self.stage.max(initial=0) + 1):
            at_zero = self.to_working(standard)[..., : table.n_free]
            of_free += np.where(self.stage == stage, (free - at_zero) / self.scale, 0.0)
        if effects.shape[-1]:
            standard[..., table.n_free :] = table.scores(working)
        return standard


def _centring(shifts: list[Shift]) -> Centring:
    centred, source, share = np.array(shifts, dtype=float).reshape(-1, 3).T
    return Centring(centred.astype(np.int64), source.astype(np.int64), share)
