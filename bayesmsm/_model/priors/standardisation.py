"""Standard coordinates, in which nothing depends on the units of time or of any covariate."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, offsets
from bayesmsm._kernels.packing import Packed
from bayesmsm._kernels.standardisation import TO_WORKING, Centring, Maps
from bayesmsm._model.hazards.family import Family
from bayesmsm._model.parameters.parameter import ModelParameter, Role, Support
from bayesmsm._model.tabulation import Nodes, tabulate
from bayesmsm._model.tied import TiedModel, Transition

_SLOPE_UNIT = 4.0
"""One standard unit of a slope changes the log hazard by this much over the mean follow-up."""


@dataclass(frozen=True)
class Reference:
    """All that default priors know of the data."""

    follow_up: float  # the mean over subjects
    entry: float  # the mean time of a first row
    means: tuple[float, ...]  # of each design column, over the time at risk
    spreads: tuple[float, ...]  # the gap between its two values, or else its standard deviation

    def window(self, *, reset: bool) -> tuple[float, float]:
        """The typical stretch of follow-up, on a reset clock or a forward one."""
        start = 0.0 if reset else self.entry
        return start, start + self.follow_up


class _Shift(NamedTuple):
    """One element of a `Centring`."""

    multiplier: int
    source: int
    share: float


class Standardisation:
    """The map from standard coordinates `z` to working values `w`.

    `w = offset + scale z`, and then each multiplier or weight gives up the covariates' effect at
    their means, and a multiplier the log of its baseline's mean over the window.
    """

    def __init__(self, tied: TiedModel, reference: Reference) -> None:
        self.tied, self.reference, table = tied, reference, tied.parameters
        self.offset, self.scale = np.zeros(table.n_free), np.ones(table.n_free)
        self.is_centred = np.array(
            [parameter.scales_hazard for parameter in table.free], dtype=bool
        )
        self._covariates: list[_Shift] = []
        self._averages: list[_Shift] = []
        self._averaged: dict[Hashable, Transition] = {}
        for position in range(table.n_free):
            self._standardise(position, table.members(position))
        self.maps = self._make_maps()  # which also compiles and checks a user's family

    def _standardise(self, position: int, members: list[ModelParameter]) -> None:
        parameter, reference = members[0], self.reference
        if parameter.role is Role.EFFECT:
            self.scale[position] = 1 / self._spread([member.column for member in members])
        elif parameter.scales_hazard:
            for member in members:
                self._centre(position, member, share=1 / len(members))
        elif parameter.role is Role.SHAPE and parameter.per_time != 0:
            power = float(parameter.per_time)
            if parameter.support is Support.REAL:
                self.scale[position] = _SLOPE_UNIT / reference.follow_up**power
            else:
                _, stop = reference.window(reset=self.tied.transitions[parameter.transition].reset)
                self.offset[position] = -power * math.log(max(reference.follow_up, stop))

    def _spread(self, columns: list[int]) -> float:
        means = np.array(self.reference.means)[columns]
        spreads = np.array(self.reference.spreads)[columns]
        pooled = math.sqrt(np.mean(spreads**2) + np.var(means - means[0]))
        return pooled or float(abs(means[0])) or 1.0

    def _centre(self, position: int, parameter: ModelParameter, share: float) -> None:
        transition = self.tied.transitions[parameter.transition]
        for column, effect in zip(transition.columns, transition.effects, strict=True):
            self._covariates.append(_Shift(position, effect, share * self.reference.means[column]))
        family = transition.family
        if family.is_weighted_sum:
            unit = family.unit_weights()[family.labels.index(parameter.which)]
            self.offset[position] += share * math.log(unit / self.reference.follow_up)
        else:
            self._averaged[transition.baseline] = transition
            baseline = list(self._averaged).index(transition.baseline)
            self._averages.append(_Shift(position, baseline, share))

    def is_averaged(self, position: int) -> bool:
        """Whether a standard coordinate is the log of a mean hazard over the window."""
        return any(shift.multiplier == position for shift in self._averages)

    def centred_by(self, positions: Collection[int]) -> list[int]:
        """The free effects and shapes on which the centring of some values depends."""
        baselines = list(self._averaged.values())
        needed = {shift.source for shift in self._covariates if shift.multiplier in positions}
        for shift in self._averages:
            if shift.multiplier in positions:
                needed |= set(baselines[shift.source].shapes)
        return sorted(position for position in needed if position < len(self.offset))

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
            covariates=_centring(self._covariates),
            averages=_centring(self._averages),
            baselines=tabulate(list(self._averaged.values()), window),
            spread=np.array([block.spread for block in table.group_effects]),
            first_effect=table.n_free + offsets(sizes),
        )

    @property
    def families(self) -> list[Family]:
        """Those that the kernels call to centre a multiplier."""
        return [transition.family for transition in self._averaged.values()]

    def pack(self, maps: Maps) -> Packed:
        """The kernel from a position to working values."""
        return Packed.of(TO_WORKING, maps, self.tied.parameters.n_working, self.families)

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
        of_free[...] = np.where(self.is_centred, 0.0, (free - self.offset) / self.scale)
        of_free += np.where(
            self.is_centred, free - self.to_working(standard)[..., : table.n_free], 0
        )
        standard[..., table.n_free :] = effects / table.spreads(free)
        return standard


def _centring(shifts: list[_Shift]) -> Centring:
    multiplier, source, share = np.array(shifts, dtype=float).reshape(-1, 3).T
    return Centring(multiplier.astype(np.int64), source.astype(np.int64), share)
