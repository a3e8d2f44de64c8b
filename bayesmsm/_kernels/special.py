"""Special functions that Numba lacks, in forms that keep their digits."""

from __future__ import annotations

import math

from bayesmsm._kernels.compilation import inlined, inner

_LARGE = 20.0
"""From here on, four terms of Stirling's series are exact to rounding."""


@inlined
def _stirling_rest(x: float) -> float:
    """`lgamma(x) - ((x - 1/2) log x - x + log(2 pi) / 2)`, for a large `x`."""
    square = 1 / (x * x)
    return (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))) / x


@inlined
def _stirling_slope(x: float) -> float:
    """The derivative of `_stirling_rest`."""
    square = 1 / (x * x)
    return -square * (1 / 12 - square * (1 / 120 - square * (1 / 252 - square / 240)))


@inner
def digamma(x: float) -> float:
    """The derivative of `lgamma`, for a positive `x`."""
    total = 0.0
    while 0 <= x < _LARGE:
        total -= 1 / x
        x += 1
    return total + math.log(x) - 0.5 / x + _stirling_slope(x)


@inner
def log_rising(x: float, step: float) -> tuple[float, float]:
    """`lgamma(x + step) - lgamma(x) - step log x`, and its derivative by `log x`.

    Both tend to 0 as `x` grows, as when a negative binomial becomes a Poisson.
    """
    end = x + step
    if x < _LARGE:
        value = math.lgamma(end) - math.lgamma(x) - step * math.log(x)
        return value, x * (digamma(end) - digamma(x)) - step
    growth = math.log1p(step / x)
    value = (end - 0.5) * growth - step + _stirling_rest(end) - _stirling_rest(x)
    slope = x * (growth + _stirling_slope(end) - _stirling_slope(x)) - step + 0.5 * step / end
    return value, slope


@inner
def log_gamma_factor(shape: float) -> tuple[float, float]:
    """`shape log(shape) - shape - lgamma(shape)`, and its derivative by `log(shape)`."""
    if shape < _LARGE:
        value = shape * math.log(shape) - shape - math.lgamma(shape)
        return value, shape * (math.log(shape) - digamma(shape))
    value = math.log(shape / (2 * math.pi)) / 2 - _stirling_rest(shape)
    return value, 0.5 - shape * _stirling_slope(shape)


@inlined
def log_expit(logit: float) -> float:
    """The log of a probability, from its logit."""
    return min(logit, 0.0) - math.log1p(math.exp(-abs(logit)))
