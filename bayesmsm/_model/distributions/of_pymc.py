"""PyMC's distributions, kept as their names and arguments.

The density is PyMC's own. Quantiles come from the same distribution in SciPy, as PyMC lacks many.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayesmsm._arrays import Floats
from bayesmsm._model.distributions.built_in import Distribution

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable
    from scipy.stats._distn_infrastructure import rv_frozen


class Signature(NamedTuple):
    """One of PyMC's distributions."""

    arguments: str  # of its `dist`, in the order in which its random variable holds them
    in_scipy: str
    convert: Callable[..., tuple[float, ...]] = lambda *arguments: arguments  # to SciPy's
    power: Callable[..., float] = lambda *_: 1  # this power of the variable is SciPy's


SIGNATURES = {
    "AsymmetricLaplace": Signature(
        "b kappa mu", "laplace_asymmetric", lambda b, kappa, mu: (kappa, mu, 1 / b)
    ),
    "Beta": Signature("alpha beta", "beta"),
    "Cauchy": Signature("alpha beta", "cauchy"),
    "ExGaussian": Signature(
        "mu sigma nu", "exponnorm", lambda mu, sigma, nu: (nu / sigma, mu, sigma)
    ),
    "Exponential": Signature("scale", "expon", lambda scale: (0, scale)),
    "Gamma": Signature("alpha beta", "gamma", lambda alpha, beta: (alpha, 0, 1 / beta)),
    "Gumbel": Signature("mu beta", "gumbel_r"),
    "HalfCauchy": Signature("beta", "halfcauchy", lambda beta: (0, beta)),
    "HalfNormal": Signature("sigma", "halfnorm", lambda sigma: (0, sigma)),
    "HalfStudentT": Signature(
        "nu sigma", "f", lambda nu, sigma: (1, nu, 0, sigma**2), lambda *_: 2
    ),
    "InverseGamma": Signature("alpha beta", "invgamma", lambda alpha, beta: (alpha, 0, beta)),
    "Kumaraswamy": Signature("a b", "beta", lambda a, b: (1, b), lambda a, b: a),
    "Laplace": Signature("mu b", "laplace"),
    "Logistic": Signature("mu s", "logistic"),
    "LogitNormal": Signature("mu sigma", "johnsonsb", lambda mu, sigma: (-mu / sigma, 1 / sigma)),
    "LogNormal": Signature("mu sigma", "lognorm", lambda mu, sigma: (sigma, 0, math.exp(mu))),
    "Moyal": Signature("mu sigma", "moyal"),
    "Normal": Signature("mu sigma", "norm"),
    "Pareto": Signature("alpha m", "pareto", lambda alpha, m: (alpha, 0, m)),
    "Rice": Signature("b sigma", "rice", lambda b, sigma: (b, 0, sigma)),
    "SkewNormal": Signature("mu sigma alpha", "skewnorm", lambda mu, sigma, a: (a, mu, sigma)),
    "SkewStudentT": Signature("a b mu sigma", "jf_skew_t"),
    "StudentT": Signature("nu mu sigma", "t"),
    "Triangular": Signature(
        "lower c upper", "triang", lambda low, c, high: ((c - low) / (high - low), low, high - low)
    ),
    "TruncatedNormal": Signature(
        "mu sigma lower upper",
        "truncnorm",
        lambda mu, sigma, low, high: ((low - mu) / sigma, (high - mu) / sigma, mu, sigma),
    ),
    "Uniform": Signature("lower upper", "uniform", lambda low, high: (low, high - low)),
    "Wald": Signature("mu lam alpha", "invgauss", lambda mu, lam, shift: (mu / lam, shift, lam)),
    "Weibull": Signature("alpha beta", "weibull_min", lambda alpha, beta: (alpha, 0, beta)),
}
_BOUNDS = ("lower", "upper")
"""These arguments are part of a distribution's form, since PyMC's formulas branch on them."""


class OfPyMC(Distribution, ABC):
    """A continuous distribution of one number."""

    name: str

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The ends of its range."""

    @property
    @abstractmethod
    def form(self) -> Hashable:
        """Equal for distributions that differ only in their `numbers`, and so share code."""

    @property
    @abstractmethod
    def numbers(self) -> list[float]:
        """Its arguments, in the order in which `build` takes them."""

    @abstractmethod
    def build(self, pm: ModuleType, numbers: Iterator[TensorVariable]) -> TensorVariable:
        """The PyMC distribution of this form, with other numbers."""

    @abstractmethod
    def below(self, value: Floats) -> Floats:
        """The distribution function."""

    @abstractmethod
    def as_table(self) -> dict[str, object]:
        """Its name and arguments."""


@dataclass(frozen=True, repr=False)
class Named(OfPyMC):
    """One of `SIGNATURES`."""

    name: str
    values: tuple[float, ...]

    @property
    def _arguments(self) -> dict[str, float]:
        return dict(zip(SIGNATURES[self.name].arguments.split(), self.values, strict=True))

    @property
    def _in_scipy(self) -> rv_frozen:
        from scipy import stats

        signature = SIGNATURES[self.name]
        return getattr(stats, signature.in_scipy)(*signature.convert(*self.values))

    @property
    def _power(self) -> float:
        return SIGNATURES[self.name].power(*self.values)

    @property
    def support(self) -> tuple[float, float]:
        low, high = self._in_scipy.support()
        return float(low), float(high)

    @property
    def form(self) -> Hashable:
        return self.name, *map(self._arguments.get, _BOUNDS)

    @property
    def numbers(self) -> list[float]:
        return [value for name, value in self._arguments.items() if name not in _BOUNDS]

    def build(self, pm: ModuleType, numbers: Iterator[TensorVariable]) -> TensorVariable:
        arguments = {
            name: value if name in _BOUNDS else next(numbers)
            for name, value in self._arguments.items()
        }
        return getattr(pm, self.name).dist(**arguments)

    def below(self, value: Floats) -> Floats:
        return self._in_scipy.cdf(np.sign(value) * np.abs(value) ** self._power)

    def quantile(self, probability: ArrayLike) -> Floats:
        return self._in_scipy.ppf(probability) ** (1 / self._power)

    def as_table(self) -> dict[str, object]:
        return {"distribution": self.name, **_finite(self._arguments)}

    def __repr__(self) -> str:
        return f"{self.name}({_written(self._arguments)})"


@dataclass(frozen=True, repr=False)
class Truncated(OfPyMC):
    """Another distribution, between two bounds."""

    whole: OfPyMC
    lower: float
    upper: float
    name = "Truncated"

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.whole.support
        return max(low, self.lower), min(high, self.upper)

    @property
    def form(self) -> Hashable:
        return self.whole.form, self.lower, self.upper

    @property
    def numbers(self) -> list[float]:
        return self.whole.numbers

    @property
    def _bounds(self) -> dict[str, float]:
        return _finite({"lower": self.lower, "upper": self.upper})

    def build(self, pm: ModuleType, numbers: Iterator[TensorVariable]) -> TensorVariable:
        return pm.Truncated.dist(self.whole.build(pm, numbers), **self._bounds)

    def below(self, value: Floats) -> Floats:
        first, last = self.whole.below(np.array(self.support))
        return np.clip((self.whole.below(value) - first) / (last - first), 0, 1)

    def quantile(self, probability: ArrayLike) -> Floats:
        first, last = self.whole.below(np.array(self.support))
        return self.whole.quantile(first + np.asarray(probability) * (last - first))

    def as_table(self) -> dict[str, object]:
        return {"distribution": self.name, "dist": self.whole.as_table(), **self._bounds}

    def __repr__(self) -> str:
        return f"Truncated({self.whole}, {_written(self._bounds)})"


@dataclass(frozen=True, repr=False)
class Mixture(OfPyMC):
    """Several distributions on one support, each with its weight."""

    weights: tuple[float, ...]
    components: tuple[OfPyMC, ...]
    name = "Mixture"

    @property
    def support(self) -> tuple[float, float]:
        return self.components[0].support

    @property
    def form(self) -> Hashable:
        return tuple(component.form for component in self.components)

    @property
    def numbers(self) -> list[float]:
        return [*self.weights, *(number for part in self.components for number in part.numbers)]

    def build(self, pm: ModuleType, numbers: Iterator[TensorVariable]) -> TensorVariable:
        weights = pm.math.stack([next(numbers) for _ in self.weights], axis=-1)
        return pm.Mixture.dist(weights, [part.build(pm, numbers) for part in self.components])

    def below(self, value: Floats) -> Floats:
        parts = zip(self.weights, self.components, strict=True)
        return np.sum([weight * part.below(value) for weight, part in parts], axis=0)

    def quantile(self, probability: ArrayLike) -> Floats:
        from scipy.optimize.elementwise import find_root

        ends = np.array([part.quantile(probability) for part in self.components])
        low, high = ends.min(axis=0), ends.max(axis=0)
        found = find_root(lambda x, p: self.below(x) - p, (low, high), args=(probability,))
        return np.where(found.success, found.x, low)  # it fails only if the two ends agree

    def as_table(self) -> dict[str, object]:
        components = [part.as_table() for part in self.components]
        return {"distribution": self.name, "w": list(self.weights), "comp_dists": components}

    def __repr__(self) -> str:
        parts = zip(self.weights, self.components, strict=True)
        return " + ".join(f"{weight:.4g} {part}" for weight, part in parts)


def _finite(arguments: dict[str, float]) -> dict[str, float]:
    """Without any bound that is no bound."""
    return {name: value for name, value in arguments.items() if math.isfinite(value)}


def _written(arguments: dict[str, float]) -> str:
    return ", ".join(f"{name}={value:.4g}" for name, value in _finite(arguments).items())
