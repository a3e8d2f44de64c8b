"""The gamma hazard: `S = Q(shape, rate t)`, the upper regularised incomplete gamma function.

With `a` the shape, `x = rate t` and `f = x^a exp(-x) / Γ(a)`, the hazard is `t h = f / S`. Each
side of `x = a + 1` has a form that neither underflows nor cancels there:

    below:  1 - S = (f / a) (1 + x / (a + 1) + x^2 / ((a + 1) (a + 2)) + ...)
    above:  t h = x + 1 - a + (a - 1) / (x + 3 - a + 2 (a - 2) / (x + 5 - a + ...))

Both are summed with their derivatives by `a`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor import TensorVariable

from bayesmsm._arrays import Floats
from bayesmsm._kernels.compilation import exported, inner, source_key
from bayesmsm._model.hazards.hazard import Parameter
from bayesmsm._model.hazards.smooth import SmoothFamily

_MOST_TERMS = 100_000
"""Enough for any shape up to about 1e8. Beyond that the result may be NaN."""
_SOURCE_KEY = source_key(__file__)


class GammaHazard(SmoothFamily):
    """`H = -log Q(shape, rate t)`."""

    name = "gamma"
    parameters = (Parameter("rate", per_time=1), Parameter("shape"))
    contains_constant = True
    other_forms: ClassVar = {("scale", "shape"): lambda scale, shape: (1 / scale, shape)}

    def log_hazard(
        self, time: TensorVariable, rate: TensorVariable, shape: TensorVariable
    ) -> TensorVariable:
        return _GammaOp(cumulative=False)(shape, pt.log(rate) + pt.log(time))[0] - pt.log(time)

    def log_cumulative_hazard(
        self, time: TensorVariable, rate: TensorVariable, shape: TensorVariable
    ) -> TensorVariable:
        return _GammaOp(cumulative=True)(shape, pt.log(rate) + pt.log(time))[0]


class _Log(NamedTuple):
    """A log, with its derivatives by `a` and by `log x`."""

    value: float
    by_shape: float
    by_log_x: float


@inner
def _digamma(a: float) -> float:
    """By its recurrence up to 16, and then its asymptotic series."""
    total = 0.0
    while a < 16:
        total, a = total - 1 / a, a + 1
    y = 1 / (a * a)
    series = y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y * (1 / 240 - y / 132))))
    return total + math.log(a) - 0.5 / a - series


@inner
def _below(a: float, log_x: float, cumulative: bool) -> _Log:
    """`log H` if `cumulative`, and else `log(t h)`, for `x < a + 1`."""
    x = math.exp(log_x)
    term, series, harmonic, series_slope = 1.0, 1.0, 0.0, 0.0
    for n in range(1, _MOST_TERMS):
        term, harmonic = term * x / (a + n), harmonic + 1 / (a + n)
        series, series_slope = series + term, series_slope - term * harmonic
        if term < 1e-17 * series:
            break
    else:
        series = np.nan
    log_f, log_f_slope = a * log_x - x - math.lgamma(a), log_x - _digamma(a)
    log_failed = log_f + math.log(series / a)  # of 1 - S
    slope = log_f_slope + series_slope / series - 1 / a
    failed, survival = math.exp(log_failed), -math.expm1(log_failed)
    total = -math.log1p(-failed) if failed < 0.5 else -math.log(survival)
    if not cumulative:
        odds = failed / survival
        return _Log(log_f + total, log_f_slope + odds * slope, a - x + odds * a / series)
    if log_failed < -37:  # where H is 1 - S to the last digit
        return _Log(log_failed, slope, a / series)
    factor = failed / (survival * total)
    return _Log(math.log(total), factor * slope, factor * a / series)


@inner
def _above(a: float, log_x: float, cumulative: bool) -> _Log:
    """The same for larger `x`, with the fraction that divides `a - 1` found by Lentz's method."""
    if log_x > 700:  # where both are x to the last digit
        return _Log(log_x, 0.0, 1.0)
    x = math.exp(log_x)
    fraction = upper = x + 3 - a
    lower, upper_slope, lower_slope, log_slope = 0.0, -1.0, 0.0, -1 / fraction
    for n in range(2, _MOST_TERMS):
        top, side = n * (a - n), x + 2 * n + 1 - a
        divisor, divisor_slope = side + top * lower, n * lower + top * lower_slope - 1
        upper, upper_slope = side + top / upper, (n - top * upper_slope / upper) / upper - 1
        lower, lower_slope = 1 / divisor, -divisor_slope / divisor / divisor
        step_slope = upper_slope / upper - divisor_slope / divisor
        fraction, log_slope = fraction * upper * lower, log_slope + step_slope
        if abs(upper * lower - 1) < 1e-15 and abs(step_slope) < 1e-15:
            break
    else:
        fraction = np.nan
    tail = (a - 1) / fraction
    scaled = x + 1 - a + tail  # t h
    slope = (1 / fraction - tail * log_slope - 1) / scaled
    if not cumulative:
        return _Log(math.log(scaled), slope, 1 + tail)
    total = math.log(scaled) + x + math.lgamma(a) - a * log_x
    return _Log(math.log(total), (slope + _digamma(a) - log_x) / total, scaled / total)


@exported
def _logs(shape: Floats, log_x: Floats, cumulative: bool) -> tuple[Floats, Floats, Floats]:
    """The fields of `_Log` at each point; all arrays are of shape (point,)."""
    value, by_shape, by_log_x = np.empty(len(shape)), np.empty(len(shape)), np.empty(len(shape))
    for i, a in enumerate(shape):
        if not 0 < a < np.inf or math.isnan(log_x[i]):
            found = _Log(np.nan, np.nan, np.nan)
        elif log_x[i] < math.log1p(a):
            found = _below(a, log_x[i], cumulative)
        else:
            found = _above(a, log_x[i], cumulative)
        value[i], by_shape[i], by_log_x[i] = found
    return value, by_shape, by_log_x


class _GammaOp(Op):
    """`_logs` as a PyTensor Op. Only its first output can be differentiated."""

    __props__ = ("cumulative", "source_key")

    def __init__(self, *, cumulative: bool) -> None:
        self.cumulative, self.source_key = cumulative, _SOURCE_KEY

    def make_node(self, shape: TensorVariable, log_x: TensorVariable) -> Apply:
        return Apply(self, pt.broadcast_arrays(shape, log_x), [pt.dvector() for _ in _Log._fields])

    def perform(self, node: Apply, inputs: Sequence[Floats], outputs: list[list[Floats]]) -> None:
        shape, log_x = map(np.array, inputs)
        for output, values in zip(outputs, _logs(shape, log_x, self.cumulative), strict=True):
            output[0] = values

    def pullback(
        self,
        inputs: Sequence[TensorVariable],
        outputs: Sequence[TensorVariable],
        cotangents: Sequence[TensorVariable],
    ) -> list[TensorVariable]:
        return [cotangents[0] * derivative for derivative in outputs[1:]]


@register_funcify_and_cache_key(_GammaOp)
def _for_numba(op: _GammaOp, *args: object, **kwargs: object) -> tuple[object, str]:
    cumulative = op.cumulative

    def gamma_logs(shape: Floats, log_x: Floats) -> tuple[Floats, Floats, Floats]:
        return _logs(shape, log_x, cumulative)

    return numba_njit(gamma_logs), f"gamma{cumulative}{op.source_key}"
