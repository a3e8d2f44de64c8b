"""`Transition`: where one transition's hazard finds its values."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

from bayesmsm._model.hazards.family import Family


class Effects(NamedTuple):
    """Some columns of the design, and the places of their coefficients among the values."""

    columns: tuple[int, ...] = ()
    positions: tuple[int, ...] = ()


@dataclass(frozen=True)
class Transition:
    """A *plain* hazard is a baseline times a factor. Any other is *wrapped*."""

    number: int
    family: Family
    reset: bool  # as in `Definition.resets`
    multiplier: int | None  # the family's proportional parameter
    shapes: tuple[int, ...]  # the family's other parameters
    columns: tuple[int, ...]  # of the design
    effects: tuple[int, ...]  # their log hazard ratios, or log time ratios
    blocks: tuple[int, ...]  # of group effects
    on_time: bool
    shape_effects: Effects
    cure: int | None  # the place of the share who are cured
    cure_offset: float  # which makes a logit of that value: a fixed probability is held as its log
    cure_effects: Effects
    has_background: bool
    follows_the_date: bool  # as in `Definition.follows_the_date`

    @classmethod
    def constant(cls, number: int, family: Family, rate: int, effects: Effects) -> Transition:
        """A constant rate, times the ratios of some covariates."""
        return cls(
            number,
            family,
            reset=False,
            multiplier=rate,
            shapes=(),
            columns=effects.columns,
            effects=effects.positions,
            blocks=(),
            on_time=False,
            shape_effects=Effects(),
            cure=None,
            cure_offset=0.0,
            cure_effects=Effects(),
            has_background=False,
            follows_the_date=False,
        )

    @property
    def sign(self) -> int:
        """A time ratio above 1 slows a process, as a hazard ratio below 1 does."""
        return -1 if self.on_time else 1

    @property
    def is_accelerated(self) -> bool:
        """Whether covariates change the speed of its clock. A constant hazard is only scaled."""
        return self.on_time and bool(self.columns or self.blocks) and not self.family.is_constant

    @property
    def remembers(self) -> bool:
        """Whether it depends on the covariates that went before, since its clock started."""
        return self.is_accelerated or self.cure is not None

    @property
    def is_reshaped(self) -> bool:
        """Whether, apart from any background, it is more than a baseline times a factor."""
        return self.remembers or bool(self.shape_effects.columns)

    @property
    def is_wrapped(self) -> bool:
        """Whether it is more than a baseline times a factor."""
        return self.is_reshaped or self.has_background

    @property
    def is_stepwise(self) -> bool:
        """Whether it is constant between its kinks, apart from any time-varying terms."""
        return self.family.is_stepwise and not self.remembers

    @property
    def is_constant(self) -> bool:
        """Whether it is the same at all times, apart from any time-varying terms."""
        return self.family.is_constant and not self.is_wrapped

    @property
    def pivots_on_rate(self) -> bool:
        """Whether the shape is the power of time in its multiplier, as for a Weibull.

        Hazards of different shapes then meet at a time of 1, whatever its unit.
        """
        family = self.family
        if (
            self.multiplier is None
            or not self.shape_effects.columns
            or family.shifted_shape is None
        ):
            return False
        shape = family.parameters[family.shapes[family.shifted_shape]].name
        return any(one.proportional and one.per_time == shape for one in family.parameters)

    @property
    def baseline(self) -> Hashable:
        """Equal for transitions whose hazards are proportional over time."""
        if self.is_wrapped:
            return self.number
        return self.family.identity, self.reset, self.shapes
