"""`MarkerFamily`: the distribution of a marker's readings in one state."""

from __future__ import annotations

import enum
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from bayesmsm._arrays import Bools, Floats
from bayesmsm._kernels.packing import Loadable
from bayesmsm._model.parameters.parameter import Support

_TRIMMED = 0.005
"""The share of readings in each tail that are pulled in, so that no wild one sets a scale."""
_WILD = 10
"""In standard deviations."""
_WITHIN = 0.6
"""The usual spread within a state, as a share of that of all the readings."""


class Meaning(enum.StrEnum):
    """What a parameter is to the readings. That gives its support, and its default prior."""

    LOCATION = "location"  # any number, with their unit and origin
    SPREAD = "spread"  # positive, with their unit
    SIZE = "size"  # positive, and about as large as they are
    SHAPE = "shape"  # positive, with no unit
    PROBABILITY = "probability"  # the mean of a share

    @property
    def support(self) -> Support:
        """The values that it can take."""
        if self is Meaning.LOCATION:
            return Support.REAL
        return Support.PROBABILITY if self is Meaning.PROBABILITY else Support.POSITIVE


class Scale(NamedTuple):
    """A parameter's working value is `centre + unit` times its standard coordinate."""

    centre: float
    unit: float


class Moments(NamedTuple):
    """Of all of a marker's readings, whatever their state."""

    mean: float
    sd: float

    @classmethod
    def of(cls, values: Floats, weight: Floats) -> Moments:
        """With the tails pulled in, unless nothing else varies."""
        low = np.quantile(values, _TRIMMED, weights=weight, method="inverted_cdf")
        high = -np.quantile(-values, _TRIMMED, weights=weight, method="inverted_cdf")
        if len(values) >= 20:  # and so at least the one furthest out on each side
            ordered = np.partition(values, [1, -2])
            low, high = max(low, ordered[1]), min(high, ordered[-2])
        if low < high:
            values = np.clip(values, low, high)
        mean = float(np.average(values, weights=weight))
        return cls(mean, math.sqrt(np.average((values - mean) ** 2, weights=weight)))

    def scale_of(self, meaning: Meaning) -> Scale:
        """For the default prior of a parameter."""
        if meaning is Meaning.LOCATION:
            return Scale(self.mean, self.sd)
        if meaning is Meaning.SPREAD:
            return Scale(math.log(_WITHIN * self.sd), 1.0)
        if meaning is Meaning.SIZE:  # the sd of the log, were the readings log-normal
            return Scale(math.log(self.mean), math.sqrt(math.log1p((self.sd / self.mean) ** 2)))
        return Scale(float(logit(self.mean)) if meaning is Meaning.PROBABILITY else 0.0, 1.0)


class MarkerFamily(ABC):
    """Its first parameter is the location, which covariates shift on the working scale."""

    name: str
    parameters: Mapping[str, Meaning]
    n_shifted = 1
    """A shift adds to so many of its first parameters."""
    requirement = "finite numbers"
    """What its readings must be."""
    trials: int | str = 1
    """For a binomial, their number or its column."""
    fears_outliers = True
    """Whether one wild reading can decide a fit."""

    @property
    def is_discrete(self) -> bool:
        """Whether its readings are whole numbers."""
        return False

    @property
    def text(self) -> str:
        """As `markers` takes it."""
        return self.name

    @abstractmethod
    def kernel(self) -> tuple[int, list[Loadable]]:
        """Its number in `_kernels/markers.py`, and what that then calls."""

    def allows(self, values: Floats, trials: Floats) -> Bools:
        """Whether each finite reading meets the `requirement`."""
        return np.ones(len(values), dtype=bool)

    def rules_out(self, values: Floats, working: Floats) -> Bools:
        """Whether each reading that it `allows` still has no chance, at usual parameters."""
        return np.zeros(len(values), dtype=bool)

    def for_kernel(self, values: Floats, trials: Floats) -> tuple[Floats, Floats]:
        """The readings as the kernel takes them, and the terms that it leaves out."""
        return values, np.zeros(len(values))

    def is_wild(self, values: Floats, trials: Floats) -> Bools:
        """Whether each reading is so far from the rest that it may be a code or a slip."""
        if not self.fears_outliers or len(values) == 0:
            return np.zeros(len(values), dtype=bool)
        values, _ = self.for_kernel(values, trials)
        moments = Moments.of(values, np.ones(len(values)))
        return np.abs(values - moments.mean) > _WILD * moments.sd

    def scales(self, values: Floats, trials: Floats, weight: Floats) -> list[Scale]:
        """For each parameter's default prior."""
        moments = Moments.of(values / np.maximum(trials, 1), weight)
        return [moments.scale_of(meaning) for meaning in self.parameters.values()]

    @abstractmethod
    def draw(self, parameters: list[Floats], trials: Floats, rng: np.random.Generator) -> Floats:
        """A reading for each element of the reported parameters."""
