"""`Prior`: a block of free parameters, with a density and a way to draw."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from bayesmsm._arrays import Floats
from bayesmsm._kernels.packing import Packed
from bayesmsm._model.distributions import Distribution, Normal


class Statement(NamedTuple):
    """A prior as a reader is told it: this quantity has this distribution."""

    on: str
    distribution: Distribution
    positive: bool  # the quantity is handled as its log, and a Normal is cut off at zero

    def quantile(self, probability: Floats) -> Floats:
        """Quantiles of the quantity, or of its log if it is positive."""
        distribution = self.distribution
        if not self.positive:
            return np.asarray(distribution.quantile(probability))
        if isinstance(distribution, Normal):
            below = ndtr(-distribution.mean / distribution.sd)
            probability = below + (1 - below) * probability
        with np.errstate(divide="ignore"):
            return np.log(distribution.quantile(probability))


class Prior(ABC):
    """The joint prior of some free values, perhaps given others."""

    positions: tuple[int, ...]
    """Its parameters' places among the values."""
    given: tuple[int, ...] = ()
    """Those of the values that it is conditional on."""
    on_standard: bool = False
    """Whether its own parameters are standard coordinates, rather than working values."""
    is_default: bool = False

    @abstractmethod
    def density(self) -> Packed:
        """A kernel from its own values, and then those given, to a log density for each own."""

    @abstractmethod
    def draw(self, uniform: Floats, given: Floats, rng: np.random.Generator) -> Floats:
        """Draws (draw, position), from uniform numbers of that shape and `given` (draw, given)."""

    @abstractmethod
    def statement(self, position: int) -> Statement:
        """What the table of priors says of one of its parameters."""
