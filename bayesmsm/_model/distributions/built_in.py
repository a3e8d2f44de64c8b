"""Prior distributions, given by their parameters or by their 2.5% and 97.5% points."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError, check_keys, choice, real_number

_TAIL = 0.025
_Z = float(special.ndtri(1 - _TAIL))


class Distribution:
    """A distribution of one reported quantity."""

    _positive_only = True

    def _set(
        self, first: float | None, second: float | None, lower: float | None, upper: float | None
    ) -> None:
        kind, names = type(self).__name__, list(inspect.get_annotations(type(self)))
        if first is None and second is None and lower is not None and upper is not None:
            lower, upper = real_number("lower", lower), real_number("upper", upper)
            if not (0 if self._positive_only else -math.inf) < lower < upper:
                floor = "0 < " if self._positive_only else ""
                raise ModelError(f"{kind} needs {floor}lower < upper, not {lower} and {upper}.")
            first, second = self._from_quantiles(lower, upper)
        elif first is None or second is None or lower is not None or upper is not None:
            raise ModelError(
                f"Give {kind} either `{names[0]}` and `{names[1]}`, or `lower` and `upper`."
            )
        for name, value in zip(names, (first, second), strict=True):
            if real_number(name, value) <= 0 and not name.startswith("mean"):
                raise ModelError(f"{kind} needs a positive `{name}`, not {value}.")
            object.__setattr__(self, name, float(value))

    def _from_quantiles(self, lower: float, upper: float) -> tuple[float, float]:
        raise NotImplementedError

    def quantile(self, probability: ArrayLike) -> Floats:
        """The value below which this share of the distribution lies."""
        raise NotImplementedError

    def __repr__(self) -> str:
        values = vars(self)
        return f"{type(self).__name__}({', '.join(f'{k}={v:.4g}' for k, v in values.items())})"


@dataclass(frozen=True, init=False, repr=False)
class Normal(Distribution):
    """A normal prior. On a positive quantity it is cut off at zero.

    Examples
    --------
    >>> bm.Normal(lower=0.06, upper=0.14)
    Normal(mean=0.1, sd=0.02041)
    """

    mean: float
    sd: float
    _positive_only = False

    def __init__(
        self,
        mean: float | None = None,
        sd: float | None = None,
        *,
        lower: float | None = None,
        upper: float | None = None,
    ) -> None:
        self._set(mean, sd, lower, upper)

    def _from_quantiles(self, lower: float, upper: float) -> tuple[float, float]:
        return (lower + upper) / 2, (upper - lower) / (2 * _Z)

    def quantile(self, probability: ArrayLike) -> Floats:
        """The value below which this share of the distribution lies."""
        return self.mean + self.sd * special.ndtri(probability)


@dataclass(frozen=True, init=False, repr=False)
class LogNormal(Distribution):
    """A prior whose log is normal.

    Examples
    --------
    >>> bm.LogNormal(lower=0.5, upper=2)
    LogNormal(meanlog=0, sdlog=0.3537)
    """

    meanlog: float
    sdlog: float

    def __init__(
        self,
        meanlog: float | None = None,
        sdlog: float | None = None,
        *,
        lower: float | None = None,
        upper: float | None = None,
    ) -> None:
        self._set(meanlog, sdlog, lower, upper)

    def _from_quantiles(self, lower: float, upper: float) -> tuple[float, float]:
        low, high = math.log(lower), math.log(upper)
        return (low + high) / 2, (high - low) / (2 * _Z)

    def quantile(self, probability: ArrayLike) -> Floats:
        """The value below which this share of the distribution lies."""
        return np.exp(self.meanlog + self.sdlog * special.ndtri(probability))


@dataclass(frozen=True, init=False, repr=False)
class Gamma(Distribution):
    """A gamma prior, of mean `shape / rate`. On a rate it is worth `shape` events in time `rate`.

    Examples
    --------
    >>> round(float(bm.Gamma(lower=0.01, upper=0.5).quantile(0.975)), 6)
    0.5
    """

    shape: float
    rate: float

    def __init__(
        self,
        shape: float | None = None,
        rate: float | None = None,
        *,
        scale: float | None = None,
        lower: float | None = None,
        upper: float | None = None,
    ) -> None:
        if scale is not None and (rate is not None or real_number("scale", scale) <= 0):
            raise ModelError("Gamma takes either `rate`, or a positive `scale`, its reciprocal.")
        self._set(shape, rate if scale is None else 1 / scale, lower, upper)

    def _from_quantiles(self, lower: float, upper: float) -> tuple[float, float]:
        from scipy.optimize import brentq

        def excess(log_shape: float) -> float:
            low, high = special.gammaincinv(math.exp(log_shape), [_TAIL, 1 - _TAIL])
            return math.log(high / low) - math.log(upper / lower)

        if not excess(-4) > 0 > excess(30):
            raise ModelError(f"No gamma distribution runs from {lower} to {upper}. Use LogNormal.")
        shape = math.exp(brentq(excess, -4, 30, xtol=1e-13))
        return shape, float(special.gammaincinv(shape, _TAIL)) / lower

    def quantile(self, probability: ArrayLike) -> Floats:
        """The value below which this share of the distribution lies."""
        return special.gammaincinv(self.shape, probability) / self.rate


@dataclass(frozen=True, init=False, repr=False)
class Beta(Distribution):
    """A distribution of a probability or a utility, worth `a` cases in `a + b`.

    Examples
    --------
    >>> round(float(bm.Beta(lower=0.02, upper=0.2).quantile(0.975)), 6)
    0.2
    """

    a: float
    b: float

    def __init__(
        self,
        a: float | None = None,
        b: float | None = None,
        *,
        lower: float | None = None,
        upper: float | None = None,
    ) -> None:
        self._set(a, b, lower, upper)

    def _from_quantiles(self, lower: float, upper: float) -> tuple[float, float]:
        from scipy.optimize import root

        if upper >= 1:
            raise ModelError(f"Beta is for proportions under 1, not {upper}. Divide by 100.")
        ends = special.logit([lower, upper])
        guess = np.log1p(np.exp([ends.mean(), -ends.mean()])) + 2 * np.log(2 * _Z / np.ptp(ends))
        found = root(
            lambda x: special.logit(special.betaincinv(*np.exp(x), [_TAIL, 1 - _TAIL])) - ends,
            guess,
        )
        if not np.abs(found.fun).max() < 1e-6:
            raise ModelError(f"No beta distribution was found from {lower} to {upper}. Give a, b.")
        return math.exp(found.x[0]), math.exp(found.x[1])

    def quantile(self, probability: ArrayLike) -> Floats:
        """The value below which this share of the distribution lies."""
        return special.betaincinv(self.a, self.b, probability)


@dataclass(frozen=True, repr=False)
class TwoPieceNormal(Distribution):
    """Two halves of normal curves that meet at a mode of zero. Only default priors use it."""

    sd_below: float
    sd_above: float

    def quantile(self, probability: ArrayLike) -> Floats:
        """The value below which this share of the distribution lies."""
        probability = np.asarray(probability)
        share = self.sd_below / (self.sd_below + self.sd_above)
        low = self.sd_below * special.ndtri(probability / share / 2)
        high = -self.sd_above * special.ndtri((1 - probability) / (1 - share) / 2)
        return np.where(probability < share, low, high)


BY_NAME: dict[str, Callable[..., Distribution]] = {
    "normal": Normal,
    "lognormal": LogNormal,
    "gamma": Gamma,
    "beta": Beta,
}


def make_distribution(value: object, where: str) -> Distribution:
    """A distribution, or one from a table such as `{distribution = "gamma", shape = 1, ...}`."""
    if isinstance(value, Distribution):
        return value
    return from_table(value, BY_NAME, where)


def from_table[T](table: object, kinds: Mapping[str, Callable[..., T]], where: str) -> T:
    """Call the one of `kinds` that a table names, with the table's other keys."""
    if not isinstance(table, Mapping):
        raise ModelError(
            f"The prior on {where!r} must be a distribution such as "
            f"bm.LogNormal(lower=0.01, upper=0.5), not {table!r}."
        )
    arguments = dict(table)
    kind = kinds[choice("distribution", arguments.pop("distribution", None), list(kinds))]
    allowed = list(inspect.signature(kind).parameters)
    return kind(**check_keys(arguments, allowed, f"The prior on {where!r}"))
