"""What each parameter gives up, so that its default prior is about a typical subject and time.

A multiplier then stands for the mean hazard over the window of follow-up at mean covariates, and a
shape, a rate or a cure for its own value there.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._kernels.wrappers import LOG_SPEED, SHIFT, STRETCH
from bayesmsm._model.chains import Elements, Summand, input_map, pack_chains
from bayesmsm._model.observations.effects import Usual
from bayesmsm._model.parameters.parameter import ModelParameter, Role, Support
from bayesmsm._model.tabulation import Baseline, WholeHazard
from bayesmsm._model.tied import TiedModel
from bayesmsm._model.transition import Effects, Transition


@dataclass(frozen=True)
class Reference:
    """All that default priors know of the data."""

    follow_up: float  # the mean over subjects
    entry: float  # the mean time of a first row
    means: tuple[float, ...]  # of each design column, over the time at risk
    spreads: tuple[float, ...]  # the gap between its two values, or else its standard deviation
    bases: tuple[float, ...] = ()  # the lower of its two values, or else its mean
    of_observations: tuple[Usual, ...] = ()

    @cached_property
    def usual(self) -> dict[str, Usual]:
        """`of_observations` by name. A saved fit holds each as a list."""
        return {fields[0]: Usual(*fields) for fields in self.of_observations}

    def window(self, *, reset: bool) -> tuple[float, float]:
        """The typical stretch of follow-up, on a reset clock or a forward one."""
        start = 0.0 if reset else self.entry
        return start, start + self.follow_up


class Shift(NamedTuple):
    """A working value gives up a share of something."""

    centred: int
    source: int
    share: float


class Centrings:
    """Shifts by other working values, and then by the logs of some baselines' integrals."""

    def __init__(self, tied: TiedModel, reference: Reference) -> None:
        self._tied, self._reference, table = tied, reference, tied.parameters
        self.by_values: list[Shift] = []
        self.by_shapes: list[Shift] = []  # by a positive shape itself, and not its log
        self.by_integrals: list[Shift] = []
        self.baselines: list[Baseline] = []
        self._keys: dict[object, int] = {}
        self._inputs: list[set[int]] = []  # the working values that each baseline reads
        for position in range(table.n_free):
            members = table.members(position)
            for member in members:
                if member.transition >= 0:
                    self._centre(position, member, share=1 / len(members))
        for effect in table.own:
            if effect.shifts and effect.name in reference.usual:
                self._centre_observation(effect)
        # A shift by a value reads it before it has given up any integral, so that is made good.
        for shift in self.by_values:
            of_source = [other for other in self.by_integrals if other.centred == shift.source]
            for other in of_source:
                self.by_integrals.append(
                    Shift(shift.centred, other.source, -shift.share * other.share)
                )

    def sources(self, position: int) -> set[int]:
        """The free values that one is directly shifted by."""
        direct = [*self.by_values, *self.by_shapes]
        found = {shift.source for shift in direct if shift.centred == position}
        for shift in self.by_integrals:
            if shift.centred == position:
                found |= self._inputs[shift.source]
        return {source for source in found if source < self._tied.parameters.n_free}

    def _centre(self, position: int, parameter: ModelParameter, share: float) -> None:
        transition = self._tied.transitions[parameter.transition]
        family, main = transition.family, Effects(transition.columns, transition.effects)
        is_averaged = parameter.role is Role.MULTIPLIER and not family.is_weighted_sum
        if parameter.scales_hazard and not (is_averaged and transition.is_accelerated):
            self._to_means(position, main, share * transition.sign)
        if is_averaged:
            self._to_mean_hazard(position, transition, share)
        elif parameter.role is Role.CURE:
            self._to_means(position, transition.cure_effects, share)
        elif adds_to_shape(transition, position):
            self.by_shapes.append(Shift(position, transition.shapes[0], share))
        elif parameter.role is Role.SHAPE:
            if transition.is_accelerated and parameter.support is Support.POSITIVE:
                self._to_means(position, main, -share * float(parameter.per_time))
            if parameter.formula != transition.number and not family.adds_to_positive_shape:
                self._to_means(position, transition.shape_effects, share)
        elif parameter.role is Role.EFFECT and is_pivoted(transition, parameter):
            self._by_contrast(position, transition, parameter.column, share)

    def _centre_observation(self, effect: ModelParameter) -> None:
        table, mean = self._tied.parameters, self._reference.usual[effect.name].covariate_mean
        for name in effect.shifts:
            if name in table.names and (position := table.position_of(name)) < table.n_free:
                share = mean / len(table.members(position))
                self.by_values.append(Shift(position, table.position_of(effect.name), share))

    def _to_means(self, position: int, effects: Effects, share: float) -> None:
        for column, effect in zip(*effects, strict=True):
            if share:
                self.by_values.append(
                    Shift(position, effect, share * self._reference.means[column])
                )

    def _to_mean_hazard(self, position: int, transition: Transition, share: float) -> None:
        means = np.array(self._reference.means)
        if not transition.pivots_on_rate:
            self.by_integrals.append(Shift(position, self._integral(transition, means), share))
        elif transition.on_time:
            self.by_integrals.append(Shift(position, self._integral(transition, 0 * means), share))
        else:  # a mixture of people who exist, for only then does the unit of time cancel
            bases = np.array(self._reference.bases)
            self.by_integrals.append(Shift(position, self._integral(transition, bases), share))
            for column in transition.shape_effects.columns:
                self._by_contrast(position, transition, column, share * (means - bases)[column])

    def _by_contrast(
        self, position: int, transition: Transition, column: int, share: float
    ) -> None:
        """Give up what a unit of a column adds to the log mean hazard, through the shape."""
        bases, step = np.array(self._reference.bases), self._reference.spreads[column] or 1.0
        moved = bases + step * np.eye(len(bases))[column]
        for covariates, sign in ((moved, 1), (bases, -1)):
            source = self._integral(transition, covariates)
            self.by_integrals.append(Shift(position, source, sign * share / step))

    def _integral(self, transition: Transition, of_shape: Floats) -> int:
        """The number of a baseline, with these covariates on its shape and their means on time."""
        means, summands = self._reference.means, []
        for column, effect in zip(*transition.shape_effects, strict=True):
            summands.append(Summand(SHIFT, effect, float(of_shape[column])))
        if transition.is_accelerated:
            for column, effect in zip(transition.columns, transition.effects, strict=True):
                summands.append(Summand(LOG_SPEED, effect, -means[column]))
        key = transition.family.identity, transition.reset, transition.shapes, tuple(summands)
        if key not in self._keys:
            self._keys[key] = len(self.baselines)
            self.baselines.append(
                self._over_window(transition, summands) if summands else transition
            )
            self._inputs.append({*transition.shapes, *(int(one.position) for one in summands)})
        return self._keys[key]

    def _over_window(self, transition: Transition, summands: list[Summand]) -> WholeHazard:
        start, _ = self._reference.window(reset=transition.reset)
        elements = Elements(
            kind=np.full(2, STRETCH),
            previous=np.array([-1, 0]),
            pattern=np.zeros(2, dtype=np.int64),
            time=np.array([0.0, start]),
            length=np.array([max(start, 0.0), self._reference.follow_up]),
            by_pattern=np.arange(2),
        )
        uncured = replace(transition, cure=None)
        kernel = pack_chains(uncured, elements, np.array([1]), np.zeros(1))
        return WholeHazard(kernel, input_map(uncured, summands, 1), np.zeros(1))


def adds_to_shape(transition: Transition, position: int) -> bool:
    """Whether a value is a spline's first bend, which is added to its positive shape.

    Data decide that sum far better than either, so it is what the sampler moves.
    """
    return transition.family.adds_to_positive_shape and position in transition.shapes[1:2]


def is_pivoted(transition: Transition, effect: ModelParameter) -> bool:
    """Whether a hazard ratio is that at a time of 1, as its covariate also acts on the shape."""
    is_of_hazard = effect.formula == transition.number and not transition.on_time
    on_shape = effect.column in transition.shape_effects.columns
    return is_of_hazard and on_shape and transition.pivots_on_rate
