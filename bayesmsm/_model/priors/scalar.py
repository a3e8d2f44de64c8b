"""A prior on one quantity that determines one parameter."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, ndtr

from bayesmsm._arrays import Floats
from bayesmsm._kernels import densities
from bayesmsm._kernels.packing import Packed
from bayesmsm._model.distributions import Beta, Gamma, LogNormal, Normal, TwoPieceNormal
from bayesmsm._model.priors.prior import Prior, Statement


@dataclass(frozen=True, kw_only=True)
class ScalarPrior(Prior):
    """The quantity is the parameter itself, or another `target` of `_kernels.densities`."""

    stated: Statement
    positions: tuple[int]
    target: int = densities.ITSELF
    given: tuple[int, ...] = ()
    on_standard: bool = False
    is_default: bool = False

    def density(self) -> Packed:
        data = densities.OnTarget(as_densities([self.stated]), self.target)
        return Packed.of(densities.ON_TARGET, data, n_outputs=1)

    def draw(self, uniform: Floats, given: Floats, rng: np.random.Generator) -> Floats:
        target = self.stated.quantile(uniform)
        if self.target == densities.RECIPROCAL:
            return -target
        if self.target == densities.RATIO:
            return given + target
        if self.target == densities.TIME_RATIO:
            return -target * np.exp(given)
        return target

    def statement(self, position: int) -> Statement:
        return self.stated


def as_densities(statements: Sequence[Statement]) -> densities.Densities:
    """Distributions as the kernels take them."""
    return densities.Densities(*np.transpose([_density(statement) for statement in statements]))


def _density(statement: Statement) -> tuple[int, float, float, float]:
    """One row of `Densities`."""
    match statement.distribution:
        case Gamma(shape=shape, rate=rate):
            return densities.LOG_OF_GAMMA, shape, rate, shape * math.log(rate) - math.lgamma(shape)
        case Beta(a=a, b=b):
            return densities.LOG_OF_BETA, a, b, -float(betaln(a, b))
        case TwoPieceNormal(sd_below=below, sd_above=above):
            constant = -math.log((below + above) * math.sqrt(math.pi / 2))
            return densities.TWO_PIECE, below, above, constant
        case LogNormal(meanlog=mean, sdlog=sd) | Normal(mean=mean, sd=sd):
            constant = -math.log(sd * math.sqrt(2 * math.pi))
            if isinstance(statement.distribution, Normal) and statement.positive:
                return densities.LOG_OF_NORMAL, mean, sd, constant - math.log(ndtr(mean / sd))
            return densities.NORMAL, mean, sd, constant
    raise TypeError(f"{statement.distribution} has no kernel.")
