"""The built-in families of numerical markers. Their densities are in `_kernels/markers.py`."""

from __future__ import annotations

import math
from types import MappingProxyType
from typing import ClassVar

import numpy as np
from scipy.special import gammaln

from bayesmsm._arrays import Bools, Floats
from bayesmsm._errors import whole_number
from bayesmsm._kernels import markers
from bayesmsm._kernels.packing import Loadable
from bayesmsm._model.markers.family import MarkerFamily, Meaning, Moments, Scale

_OF_A_NORMAL = -math.log(2 * math.pi) / 2
_TINY = np.finfo(float).tiny


class _BuiltIn(MarkerFamily):
    number: ClassVar[int]

    def kernel(self) -> tuple[int, list[Loadable]]:
        return self.number, []


class NormalMarker(_BuiltIn):
    """Normal readings."""

    name, number = "normal", markers.NORMAL
    parameters = MappingProxyType({"mean": Meaning.LOCATION, "sd": Meaning.SPREAD})

    def for_kernel(self, values: Floats, trials: Floats) -> tuple[Floats, Floats]:
        return values, np.full(len(values), _OF_A_NORMAL)

    def draw(self, parameters: list[Floats], trials: Floats, rng: np.random.Generator) -> Floats:
        mean, sd = parameters
        return rng.normal(mean, sd)


class StudentMarker(NormalMarker):
    """`(reading - mean) / scale` has Student's distribution, whose tails allow for outliers."""

    name, number = "t", markers.STUDENT
    parameters = MappingProxyType(
        {"mean": Meaning.LOCATION, "scale": Meaning.SPREAD, "df": Meaning.SHAPE}
    )
    fears_outliers = False

    def scales(self, values: Floats, trials: Floats, weight: Floats) -> list[Scale]:
        return [*super().scales(values, trials, weight)[:2], Scale(math.log(10), 1.0)]

    def draw(self, parameters: list[Floats], trials: Floats, rng: np.random.Generator) -> Floats:
        mean, scale, freedom = parameters
        return mean + scale * rng.standard_t(freedom)


class _Positive(_BuiltIn):
    requirement = "positive numbers"

    def allows(self, values: Floats, trials: Floats) -> Bools:
        return values > 0


class LogNormalMarker(_Positive):
    """The log of a reading is normal, about that of the median, with this `sd`."""

    name, number = "lognormal", markers.NORMAL
    parameters = MappingProxyType({"median": Meaning.SIZE, "sd": Meaning.SHAPE})

    def for_kernel(self, values: Floats, trials: Floats) -> tuple[Floats, Floats]:
        return np.log(values), _OF_A_NORMAL - np.log(values)

    def scales(self, values: Floats, trials: Floats, weight: Floats) -> list[Scale]:
        moments = Moments.of(np.log(values), weight)
        return [moments.scale_of(Meaning.LOCATION), moments.scale_of(Meaning.SPREAD)]

    def draw(self, parameters: list[Floats], trials: Floats, rng: np.random.Generator) -> Floats:
        median, sd = parameters
        return rng.lognormal(np.log(median), sd)


class GammaMarker(_Positive):
    """As in a generalised linear model, covariates multiply the mean and the `sd` alike."""

    name, number = "gamma", markers.GAMMA
    parameters = MappingProxyType({"mean": Meaning.SIZE, "sd": Meaning.SPREAD})
    n_shifted = 2

    def for_kernel(self, values: Floats, trials: Floats) -> tuple[Floats, Floats]:
        return np.log(values), -np.log(values)

    def draw(self, parameters: list[Floats], trials: Floats, rng: np.random.Generator) -> Floats:
        mean, sd = parameters
        return np.maximum(rng.gamma((mean / sd) ** 2, sd**2 / mean), _TINY)


class _Counts(_BuiltIn):
    @property
    def is_discrete(self) -> bool:
        return True


class PoissonMarker(_Counts):
    """Counts."""

    name, number = "poisson", markers.POISSON
    parameters = MappingProxyType({"mean": Meaning.SIZE})
    requirement = "whole numbers from 0"

    def allows(self, values: Floats, trials: Floats) -> Bools:
        return (values >= 0) & (values % 1 == 0)

    def for_kernel(self, values: Floats, trials: Floats) -> tuple[Floats, Floats]:
        return values, -gammaln(values + 1)

    def draw(self, parameters: list[Floats], trials: Floats, rng: np.random.Generator) -> Floats:
        return rng.poisson(np.minimum(parameters[0], 1e18)).astype(float)


class NegativeBinomialMarker(PoissonMarker):
    """Counts whose variance is `mean + mean^2 / size`."""

    name, number = "negative_binomial", markers.NEGATIVE_BINOMIAL
    parameters = MappingProxyType({"mean": Meaning.SIZE, "size": Meaning.SHAPE})
    fears_outliers = False

    def scales(self, values: Floats, trials: Floats, weight: Floats) -> list[Scale]:
        return [super().scales(values, trials, weight)[0], Scale(math.log(5), 1.5)]

    def draw(self, parameters: list[Floats], trials: Floats, rng: np.random.Generator) -> Floats:
        mean, size = parameters
        return super().draw([rng.gamma(size, mean / size)], trials, rng)


class BinomialMarker(_Counts):
    """Successes in so many trials; by default one, as for a test that is positive or not."""

    name, number = "binomial", markers.BINOMIAL
    parameters = MappingProxyType({"probability": Meaning.PROBABILITY})
    fears_outliers = False
    requirement = (
        "whole numbers from 0 to the number of trials, which is 1 unless it is given as in "
        "'binomial(trials=10)' or \"binomial(trials='column')\""
    )

    def __init__(self, trials: int | str = 1) -> None:
        self.trials = trials if isinstance(trials, str) else whole_number("trials", trials, 1)

    @property
    def text(self) -> str:
        return self.name if self.trials == 1 else f"{self.name}(trials={self.trials!r})"

    def allows(self, values: Floats, trials: Floats) -> Bools:
        return (values >= 0) & (values <= trials) & (values % 1 == 0) & (trials % 1 == 0)

    def for_kernel(self, values: Floats, trials: Floats) -> tuple[Floats, Floats]:
        return values, gammaln(trials + 1) - gammaln(values + 1) - gammaln(trials - values + 1)

    def draw(self, parameters: list[Floats], trials: Floats, rng: np.random.Generator) -> Floats:
        return rng.binomial(trials.astype(np.int64), parameters[0]).astype(float)


class BetaMarker(_BuiltIn):
    """Shares, whose variance is `mean (1 - mean) / (1 + precision)`."""

    name, number = "beta", markers.BETA
    parameters = MappingProxyType({"mean": Meaning.PROBABILITY, "precision": Meaning.SHAPE})
    requirement = "numbers above 0 and below 1"

    def allows(self, values: Floats, trials: Floats) -> Bools:
        return (values > 0) & (values < 1)

    def for_kernel(self, values: Floats, trials: Floats) -> tuple[Floats, Floats]:
        return values, -np.log(values) - np.log1p(-values)

    def scales(self, values: Floats, trials: Floats, weight: Floats) -> list[Scale]:
        moments = Moments.of(values, weight)
        variance = math.exp(2 * moments.scale_of(Meaning.SPREAD).centre)
        most = moments.mean * (1 - moments.mean)
        centre, unit = moments.scale_of(Meaning.PROBABILITY).centre, min(moments.sd / most, 1.0)
        return [Scale(centre, unit), Scale(math.log(most / variance - 1), 1.5)]

    def draw(self, parameters: list[Floats], trials: Floats, rng: np.random.Generator) -> Floats:
        mean, precision = parameters
        shares = rng.beta(mean * precision, (1 - mean) * precision)
        return np.clip(shares, _TINY, 1 - np.finfo(float).epsneg)


BUILT_IN: dict[str, type[MarkerFamily]] = {
    family.name: family
    for family in (
        NormalMarker,
        LogNormalMarker,
        GammaMarker,
        StudentMarker,
        PoissonMarker,
        NegativeBinomialMarker,
        BinomialMarker,
        BetaMarker,
    )
}
