"""`Prior`: a block of free parameters, with a density and a way to draw."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import astuple
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from bayesmsm._arrays import Floats
from bayesmsm._kernels.packing import Packed
from bayesmsm._model.distributions.built_in import Beta, Distribution, Gamma, LogNormal, Normal
from bayesmsm._model.distributions.of_pymc import Named, OfPyMC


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

    @property
    def in_pymc(self) -> Distribution:
        """The same distribution as one of PyMC's, if there is one."""
        match self.distribution:
            case Normal(mean=0, sd=sd) if self.positive:
                return Named("HalfNormal", (sd,))
            case Normal(mean=mean, sd=sd) if self.positive:
                return Named("TruncatedNormal", (mean, sd, 0.0, math.inf))
            case Normal() | LogNormal() | Gamma() | Beta():
                return Named(type(self.distribution).__name__, astuple(self.distribution))
        return self.distribution

    @property
    def family(self) -> str:
        """A word for the distribution, to end the name of a variable."""
        distribution = self.in_pymc
        name = (
            distribution.name if isinstance(distribution, OfPyMC) else type(distribution).__name__
        )
        return name.lower()


class Block:
    """Some free values that are determined together, perhaps given others."""

    positions: tuple[int, ...]
    """Its parameters' places among the values."""
    given: tuple[int, ...] = ()
    """Those of the values that it is conditional on."""
    on_standard: bool = False
    """Whether its own parameters are standard coordinates, rather than working values."""

    def from_variable(self, variable: Floats, given: Floats, maths: ModuleType) -> Floats:
        """Its own values, from its variable and those given, all on the last axis.

        For tensors, `maths` is PyTensor's.
        """
        return variable

    @property
    def rule(self) -> Hashable:
        """Equal for blocks whose `from_variable` is the same, element by element."""
        return id(self)


class Prior(Block, ABC):
    """The joint prior of a block.

    In a PyMC model its values are a variable with this density. A block that is better written as
    independent quantities gives their `statements`, and the maps `to_variable` and `from_variable`.
    """

    is_default: bool = False
    variable: str = "joint"
    """The name of its PyMC variable, which like blocks share."""

    @abstractmethod
    def density(self) -> Packed:
        """A kernel from its own values, and then those given, to a log density for each own."""

    @abstractmethod
    def draw(self, uniform: Floats, given: Floats, rng: np.random.Generator) -> Floats:
        """Draws (draw, position), from uniform numbers of that shape and `given` (draw, given)."""

    @abstractmethod
    def statement(self, position: int) -> Statement:
        """What the table of priors says of one of its parameters."""

    @property
    def statements(self) -> tuple[Statement, ...]:
        """The distribution of each element of its variable, if they are independent."""
        return ()

    def to_variable(self, own: Floats, given: Floats) -> Floats:
        """The inverse of `from_variable`."""
        return own
