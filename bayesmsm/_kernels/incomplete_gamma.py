"""The regularised incomplete gamma function, as the tails of Prentice's log-gamma variable.

With `q` the skew, `k = 1 / q^2` and `z = q w`, the variable `w` has the density

    f = C exp(-g) / sqrt(2 pi),   g = (exp(z) - 1 - z) / q^2

and `k exp(z)` is a gamma variable of shape `k`. At `q = 0`, `C` is 1 and `w` is standard normal.

Only the tail that lies away from the mode is computed, and only as Mills' ratio `M`, the tail over
`f`. That neither underflows nor cancels, and nor do its derivatives. It is found by Temme's uniform
expansion where the shape is large and `w` is near the mode, and elsewhere by the power series of
the lower function or the continued fraction of the upper one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import FloatMatrix, Floats, Ints
from bayesmsm._kernels.compilation import allocating, inlined, inner
from bayesmsm._kernels.special import digamma

_SMALL_SKEW = 0.3
"""Up to this size, Temme's expansion is right to the last digit for `|z|` up to 1."""
_TERMS = 30
_LOWER_TERMS, _BANDS, _MOST_TERMS = 72, 16, 2000
_HALF_LOG_TAU = math.log(2 * math.pi) / 2


def _temme_coefficients() -> Floats:
    """Those of `dz / d eta = eta / (exp(z) - 1)` in powers of `eta`, where `eta^2 / 2 = q^2 g`."""
    excess = np.zeros(_TERMS + 3)  # of m = exp(z) - 1, which solves m m' = eta (1 + m)
    excess[1] = 1.0
    for n in range(2, len(excess)):
        products = sum(i * excess[i] * excess[n + 1 - i] for i in range(2, n))
        excess[n] = (excess[n - 1] - products) / (n + 1)
    reciprocal = np.zeros(_TERMS + 2)
    reciprocal[0] = 1.0
    for n in range(1, len(reciprocal)):
        reciprocal[n] = -sum(excess[i + 1] * reciprocal[n - i] for i in range(1, n + 1))
    return reciprocal


_TEMME = _temme_coefficients()
_EXCESS = np.array([1 / math.factorial(n + 2) for n in range(14)])
"""The series of `(exp(z) - 1 - z) / z^2`."""


class Skew(NamedTuple):
    """All that depends on the skew alone. Each series has three columns, to be summed together."""

    q: float
    log_factor: float  # log C
    log_factor_by_skew: float
    central: FloatMatrix  # (power of eta, 3): Temme's correction, and by eta and by q
    switch: float  # the `z` from which the upper tail is found, and not the lower
    scale: float  # exp(-switch)
    lower: FloatMatrix  # (power of exp(z - switch), 3): the lower series, and by z and by q^2
    n_lower: Ints  # how many of its terms matter, for each half unit of `switch - z`


class Log(NamedTuple):
    """A log, with its derivatives by `w` and by `q`."""

    value: float
    by_w: float
    by_skew: float


class _Ratio(NamedTuple):
    """`M`, with the derivatives of its log."""

    value: float
    by_w: float
    by_skew: float


@allocating
def _lower_series(q: float, switch: float) -> tuple[FloatMatrix, Ints]:
    """`1 + e / (1 + q^2) + e^2 / ((1 + q^2) (1 + 2 q^2)) + ...`, with `e = exp(z)`."""
    series, counts = np.zeros((_LOWER_TERMS, 3)), np.full(_BANDS, _LOWER_TERMS)
    term, harmonic, largest = 1.0, 0.0, math.exp(switch)
    series[0, 0] = 1.0
    for n in range(1, _LOWER_TERMS):
        shrinkage = 1 / (1 + n * q * q)
        term, harmonic = term * largest * shrinkage, harmonic + n * shrinkage
        series[n, 0], series[n, 1], series[n, 2] = term, n * term, -harmonic * term
    for band in range(_BANDS):
        power, step = 1.0, math.exp(-band / 2)
        for n in range(2, _LOWER_TERMS):
            power *= step
            if n * power * series[n, 0] < 1e-16 * series[1, 0]:
                counts[band] = n + n % 2
                break
    return series, counts


@allocating
def prepare(q: float) -> Skew:
    """Do once what every `w` needs."""
    central = np.zeros((_TERMS + 2, 3))
    if abs(q) <= _SMALL_SKEW:
        for n in range(_TERMS - 1, -1, -1):
            central[n, 0] = _TEMME[n + 1] + (n + 2) * q * q * central[n + 2, 0]
            central[n, 1] = (n + 1) * central[n + 1, 0]
            central[n, 2] = (n + 2) * q * (2 * central[n + 2, 0] + q * central[n + 2, 2])
        excess, slope = q * q * central[1, 0], q * (2 * central[1, 0] + q * central[1, 2])
        log_factor, by_skew, switch = -math.log1p(excess), -slope / (1 + excess), -1.0
    else:
        k = 1 / (q * q)
        log_factor = (k - 0.5) * math.log(k) - k + _HALF_LOG_TAU - math.lgamma(k)
        by_skew = -2 * k / q * (math.log(k) - 0.5 / k - digamma(k))
        # The series is far the quicker, so it serves until the upper tail is about a thousandth.
        switch = math.log1p(3 * abs(q) + 3 * q * q)
    lower, n_lower = _lower_series(q, switch)
    return Skew(q, log_factor, by_skew, central, switch, math.exp(-switch), lower, n_lower)


@inlined
def _sums(series: FloatMatrix, count: int, x: float) -> tuple[float, float, float]:
    """Each column's polynomial, to an even count of terms. Odd and even powers go side by side."""
    even_0 = even_1 = even_2 = odd_0 = odd_1 = odd_2 = 0.0
    square = x * x
    for pair in range(count // 2):
        even, odd = series[np.uint64(count - 2 * pair - 2)], series[np.uint64(count - 2 * pair - 1)]
        even_0, odd_0 = even_0 * square + even[0], odd_0 * square + odd[0]
        even_1, odd_1 = even_1 * square + even[1], odd_1 * square + odd[1]
        even_2, odd_2 = even_2 * square + even[2], odd_2 * square + odd[2]
    return even_0 + x * odd_0, even_1 + x * odd_1, even_2 + x * odd_2


@inlined
def _excess(z: float, growth: float) -> tuple[float, float]:
    """`(exp(z) - 1 - z) / z^2`, and its derivative; given `exp(z)` as `growth`."""
    if abs(z) > 0.4:
        value = (growth - 1 - z) / z / z
        return value, ((growth - 1) / z - 2 * value) / z
    value, slope = 0.0, 0.0
    for n in range(len(_EXCESS) - 1, -1, -1):
        value, slope = value * z + _EXCESS[n], slope * z + value
    return value, slope


@inner
def _normal_ratio(r: float) -> tuple[float, float]:
    """Mills' ratio of the normal distribution at `r >= 0`, and its derivative."""
    if r < 15:
        ratio = math.sqrt(math.pi / 2) * math.exp(r * r / 2) * math.erfc(r / math.sqrt(2))
        return ratio, r * ratio - 1
    term, slope = 1.0, 0.0
    for n in range(1, 14):
        term *= -(2 * n - 1) / r / r
        slope += term
    return (1 + slope) / r, slope


@inner
def _near_mode(w: float, skew: Skew, excess: float, excess_slope: float) -> _Ratio:
    """`M = m(|r|) / C + side q B(q r)`: `m` is the normal ratio, and `r^2 / 2 = g`."""
    q, side = skew.q, 1.0 if w >= 0 else -1.0
    root = math.sqrt(2 * excess)
    r, r_by_w, r_by_skew = w * root, (1 + q * w * excess) / root, w * w * excess_slope / root
    count = min(_TERMS, 14 + 2 * int(12 * abs(q * r)))  # the terms fall as (q r / 3.5)^n
    series, by_eta, by_skew = _sums(skew.central, count, q * r)
    normal, normal_slope = _normal_ratio(abs(r))
    factor = 1 + q * q * skew.central[1, 0]  # 1 / C
    ratio = factor * normal + side * q * series
    by_r = side * (factor * normal_slope + q * q * by_eta)
    at_same_r = side * (series + q * (by_skew + r * by_eta))
    at_same_r -= factor * normal * skew.log_factor_by_skew
    return _Ratio(ratio, by_r * r_by_w / ratio, (by_r * r_by_skew + at_same_r) / ratio)


@inlined
def _lower(w: float, growth: float, skew: Skew) -> _Ratio:
    """`M` is `|q|` times the lower series."""
    q, band = skew.q, int(min(2 * (skew.switch - skew.q * w), _BANDS - 1))
    series, by_z, by_square = _sums(skew.lower, skew.n_lower[band], growth * skew.scale)
    by_skew = 1 / q + (w * by_z + 2 * q * by_square) / series
    return _Ratio(abs(q) * series, q * by_z / series, by_skew)


@inner
def _upper(w: float, q: float) -> _Ratio:
    """`M = |q| / (b0 + a1 / (b1 + a2 / ...))`, by Lentz's method.

    With `s = q^2`, `a[n] = n s (1 - n s)` and `b[n] = exp(z) - 1 + (2 n + 1) s`.
    """
    s, growth = q * q, math.expm1(q * w)
    fraction = upper = growth + 3 * s
    lower, upper_slope, lower_slope, log_slope = 0.0, 3.0, 0.0, 3 / fraction  # slopes are by s
    for n in range(2, _MOST_TERMS):
        top, top_slope, side = n * s * (1 - n * s), n * (1 - 2 * n * s), growth + (2 * n + 1) * s
        divisor_slope = 2 * n + 1 + top_slope * lower + top * lower_slope
        upper_slope = 2 * n + 1 + (top_slope - top * upper_slope / upper) / upper
        upper, lower = side + top / upper, 1 / (side + top * lower)
        lower_slope = -divisor_slope * lower * lower
        step_slope = upper_slope / upper - divisor_slope * lower
        fraction, log_slope = fraction * upper * lower, log_slope + step_slope
        if abs(upper * lower - 1) < 1e-15 and abs(step_slope) < 1e-13 * abs(log_slope):
            break
    rest = (1 - s) / fraction
    whole = growth + s * (1 + rest)
    by_square = (1 + rest - s * (1 / fraction + rest * log_slope)) / whole
    by_skew = 1 / q - w * (1 + rest) - 2 * q * by_square
    return _Ratio(abs(q) / whole, -q * (1 + rest), by_skew)


@inlined
def hazard_and_cumulative(w: float, skew: Skew) -> tuple[Log, Log]:
    """The logs of the hazard and of the cumulative hazard of the variable, at `w`."""
    q, z = skew.q, skew.q * w
    if z > 690 and q > 0:  # H is the gamma variable itself, to the last digit
        log_total = z - 2 * math.log(q)
        return Log(z - math.log(q), q, w - 1 / q), Log(log_total, q, w - 2 / q)
    if z > 690:
        return Log(-np.inf, 0.0, 0.0), Log(-np.inf, 0.0, 0.0)
    growth = math.exp(z)
    excess, excess_slope = _excess(z, growth)
    density = Log(
        skew.log_factor - _HALF_LOG_TAU - w * w * excess,
        -w * (1 + z * excess),
        skew.log_factor_by_skew - w * w * w * excess_slope,
    )
    if abs(q) <= _SMALL_SKEW and abs(z) <= 1:
        ratio, is_survival = _near_mode(w, skew, excess, excess_slope), w >= 0
    elif z < skew.switch:
        ratio, is_survival = _lower(w, growth, skew), q < 0
    else:
        ratio, is_survival = _upper(w, q), q > 0
    log_ratio = math.log(ratio.value)
    log_tail, tail_by_skew = density.value + log_ratio, density.by_skew + ratio.by_skew
    if is_survival:
        hazard = Log(-log_ratio, -ratio.by_w, -ratio.by_skew)
        return hazard, Log(
            math.log(-log_tail), -1 / (ratio.value * log_tail), tail_by_skew / log_tail
        )
    if log_tail < -37:  # where H is 1 - S to the last digit
        return density, Log(log_tail, 1 / ratio.value, tail_by_skew)
    failed = math.exp(log_tail)
    total = -math.log1p(-failed)
    odds = failed / (1 - failed)
    by_w, by_skew = odds / ratio.value, odds * tail_by_skew
    hazard = Log(density.value + total, density.by_w + by_w, density.by_skew + by_skew)
    return hazard, Log(math.log(total), by_w / total, by_skew / total)
