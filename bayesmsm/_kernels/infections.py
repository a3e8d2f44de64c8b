"""Two infections under a shared gamma frailty, each seen once as present, absent or untested.

With cumulative hazards `L1`, `L2` and `K = exp(L1 / theta) + exp(L2 / theta) - 1`, the chance of
neither is `K^-theta`. All else is written without subtraction, in terms of

    G1 = theta log K - L2,    G2 = theta log K - L1,    D = L1 + L2 - theta log K,

so that 1 - exp(-G1) is the chance of the first infection in those without the second.
"""

from __future__ import annotations

import math

import numpy as np

from bayesmsm._arrays import FloatMatrix, Floats
from bayesmsm._kernels import exposures
from bayesmsm._kernels.compilation import exported, inner
from bayesmsm._kernels.exposures import Rates, Terms, term_at
from bayesmsm._kernels.stays import Stays

INDEPENDENT = 1e30
"""A theta that is as good as infinite."""

UNTESTED = 2
"""A result is 0, 1 or this; a reading is `3 * first + second`."""


@inner
def _given_none(own: float, other: float, theta: float) -> float:
    x = (own - other) / theta + math.log(-math.expm1(-own / theta))
    return theta * (max(x, 0.0) + math.log1p(math.exp(-abs(x))))


@inner
def _parts(first: float, second: float, theta: float) -> tuple[float, float, float]:
    """G1, G2 and D."""
    one, two = _given_none(first, second, theta), _given_none(second, first, theta)
    both = math.expm1(-first / theta) * math.expm1(-second / theta)
    if both < 0.5:
        return one, two, -theta * math.log1p(-both)
    return one, two, first - one if first < second else second - two


@exported
def parts(first: Floats, second: Floats, theta: Floats) -> FloatMatrix:
    """G1, G2 and D, a row for each."""
    out = np.empty((3, len(theta)))
    for i in range(len(theta)):
        out[0, i], out[1, i], out[2, i] = _parts(first[i], second[i], theta[i])
    return out


@inner
def _log_chance(
    reading: int, first: float, second: float, theta: float
) -> tuple[float, float, float, float]:
    """A reading's log probability, and its derivatives by L1, L2 and log theta."""
    result, other = reading // 3, reading % 3
    if other == UNTESTED:
        if result == 0:
            return -first, -1.0, 0.0, 0.0
        return math.log(-math.expm1(-first)), 1 / math.expm1(first), 0.0, 0.0
    one, two, excess = _parts(first, second, theta)
    by_first, by_second = math.exp(-two / theta), math.expm1(-one / theta)  # of G1
    by_theta = one - first * by_first - second * by_second
    if result == 0:
        return -second - one, -by_first, -1 - by_second, -by_theta
    if other == 0:
        odds = 1 / math.expm1(one)
        return (
            math.log(-math.expm1(-one)) - second,
            odds * by_first,
            odds * by_second - 1,
            odds * by_theta,
        )
    neither = math.exp(-second - one)
    both = math.expm1(-first) * math.expm1(-second) - neither * math.expm1(-excess)
    return (
        math.log(both),
        -math.exp(-first) * math.expm1(-two - two / theta) / both,
        -math.exp(-second) * math.expm1(-one - one / theta) / both,
        -neither * by_theta / both,
    )


@inner
def evaluate(
    stays: Stays, terms: Terms, rates: Rates, theta: float, weight: Floats, timed: bool, out: Floats
) -> float:
    """As `stays.evaluate`, for people tested at the end of a stay; return log theta's adjoint."""
    adjoint = 0.0
    for stay in range(len(stays.state)):
        span, reading = (
            range(stays.first_term[stay], stays.first_term[stay + 1]),
            stays.reading[stay],
        )
        swapped = int(reading // 3 == UNTESTED or reading == 1)
        if swapped:  # the formulas take the tested or the positive infection first
            reading = 3 * (reading % 3) + reading // 3
        first, second = 0.0, 0.0
        for index in span:
            first += exposures.value(rates, term_at(terms, index), swapped)
            second += exposures.value(rates, term_at(terms, index), 1 - swapped)
        out[stay], by_first, by_second, by_theta = _log_chance(reading, first, second, theta)
        adjoint += weight[stay] * by_theta
        for index in span:
            term = term_at(terms, index)
            exposures.add_adjoint(rates, term, swapped, weight[stay] * by_first, timed)
            exposures.add_adjoint(rates, term, 1 - swapped, weight[stay] * by_second, timed)
    return adjoint
