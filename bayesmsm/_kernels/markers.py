"""The log density of a marker's readings in each latent state.

A family's parameters are on the working scale, and the first is its location. Covariates add a
`shift` to that, which differs between readings. Terms with no parameter are left to the caller.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np

from bayesmsm._arrays import FloatMatrix, Floats, Ints
from bayesmsm._kernels.compilation import allocating, inner
from bayesmsm._kernels.linkage import VALUES, Linked, call, cotangent
from bayesmsm._kernels.packing import unpacker
from bayesmsm._kernels.special import digamma, log_expit, log_gamma_factor, log_rising

NORMAL, STUDENT, GAMMA, POISSON, NEGATIVE_BINOMIAL, BINOMIAL, BETA = range(7)
"""The built-in families. Any other number is the key of a user's."""


class MarkerData(NamedTuple):
    """Distinct readings, and where each latent state finds its parameters."""

    family: int
    value: Floats  # (reading,)
    trials: Floats  # (reading,) for a binomial
    constant: Floats  # (reading,) the terms of the log density that hold no parameter
    design: FloatMatrix  # (column, reading)
    effect: Ints  # (column,) its coefficient's place among the values
    position: Ints  # (state * parameter,) among the values; or -1, if the state has no readings
    offset: FloatMatrix  # (state, parameter) which makes a logit of a fixed probability's log


_unpack = unpacker(MarkerData)


class _Densities(NamedTuple):
    """Those of one state."""

    log: Floats  # (reading,)
    by_parameter: FloatMatrix  # (parameter, reading) the derivatives at a constant shift
    by_shift: Floats  # (reading,)


@inner
def _normal(value: Floats, own: Floats, shift: Floats, out: _Densities) -> None:
    """The mean, and the log of the standard deviation."""
    inverse = math.exp(-own[1])
    for i in range(len(value)):
        score = (value[i] - own[0] - shift[i]) * inverse
        out.log[i] = -score * score / 2 - own[1]
        out.by_shift[i] = out.by_parameter[0, i] = score * inverse
        out.by_parameter[1, i] = score * score - 1


@inner
def _student(value: Floats, own: Floats, shift: Floats, out: _Densities) -> None:
    """The mean, and the logs of the scale and of the degrees of freedom."""
    inverse, freedom = math.exp(-own[1]), math.exp(own[2])
    factor, factor_slope = log_rising(freedom / 2, 0.5)
    for i in range(len(value)):
        score = (value[i] - own[0] - shift[i]) * inverse
        excess = math.log1p(score * score / freedom)
        pull = (freedom + 1) * score / (freedom + score * score)
        out.log[i] = factor - own[1] - (freedom + 1) * excess / 2
        out.by_shift[i] = out.by_parameter[0, i] = pull * inverse
        out.by_parameter[1, i] = pull * score - 1
        out.by_parameter[2, i] = factor_slope + (pull * score - freedom * excess) / 2


@inner
def _gamma(log_value: Floats, own: Floats, shift: Floats, out: _Densities) -> None:
    """The logs of the mean and of the standard deviation. A shift multiplies both."""
    shape = math.exp(2 * (own[0] - own[1]))
    factor, factor_slope = log_gamma_factor(shape)
    for i in range(len(log_value)):
        log_ratio = log_value[i] - own[0] - shift[i]
        excess = math.expm1(log_ratio)
        by_log_shape = factor_slope + shape * (log_ratio - excess)
        out.log[i] = factor + shape * (log_ratio - excess)
        out.by_shift[i] = shape * excess
        out.by_parameter[0, i] = shape * excess + 2 * by_log_shape
        out.by_parameter[1, i] = -2 * by_log_shape


@inner
def _poisson(count: Floats, own: Floats, shift: Floats, out: _Densities) -> None:
    """The log of the mean."""
    for i in range(len(count)):
        mean = math.exp(own[0] + shift[i])
        out.log[i] = count[i] * (own[0] + shift[i]) - mean
        out.by_shift[i] = out.by_parameter[0, i] = count[i] - mean


@inner
def _negative_binomial(count: Floats, own: Floats, shift: Floats, out: _Densities) -> None:
    """The logs of the mean and of the size. The variance is `mean + mean^2 / size`."""
    size = math.exp(own[1])
    for i in range(len(count)):
        mean = math.exp(own[0] + shift[i])
        factor, factor_slope = log_rising(size, count[i])
        excess, pull = math.log1p(mean / size), (size + count[i]) * mean / (size + mean)
        out.log[i] = factor + count[i] * (own[0] + shift[i]) - (size + count[i]) * excess
        out.by_shift[i] = out.by_parameter[0, i] = count[i] - pull
        out.by_parameter[1, i] = factor_slope - size * excess + pull


@inner
def _binomial(count: Floats, trials: Floats, own: Floats, shift: Floats, out: _Densities) -> None:
    """The logit of the probability, which may be fixed at 0."""
    for i in range(len(count)):
        log_success = log_expit(own[0] + shift[i])
        out.log[i] = (trials[i] - count[i]) * log_expit(-own[0] - shift[i])
        if count[i] > 0:
            out.log[i] += count[i] * log_success
        out.by_shift[i] = out.by_parameter[0, i] = count[i] - trials[i] * math.exp(log_success)


@inner
def _beta(share: Floats, own: Floats, shift: Floats, out: _Densities) -> None:
    """The logit of the mean, and the log of the precision: the sum of the two usual shapes."""
    precision = math.exp(own[1])
    factor, factor_slope = math.lgamma(precision), digamma(precision)
    for i in range(len(share)):
        a = precision * math.exp(log_expit(own[0] + shift[i]))
        b = precision * math.exp(log_expit(-own[0] - shift[i]))
        log_share, log_rest = math.log(share[i]), math.log1p(-share[i])
        by_a, by_b = log_share - digamma(a), log_rest - digamma(b)
        out.log[i] = factor - math.lgamma(a) - math.lgamma(b) + a * log_share + b * log_rest
        out.by_shift[i] = out.by_parameter[0, i] = a * b / precision * (by_a - by_b)
        out.by_parameter[1, i] = precision * factor_slope + a * by_a + b * by_b


@allocating
def _of_user(key: int, value: Floats, own: Floats, shift: Floats, out: _Densities) -> None:
    """A compiled expression, whose points are the readings and then their shifts."""
    points = np.empty(2 * len(value))
    for i in range(len(value)):
        points[i], points[len(value) + i] = value[i], shift[i]
    call(key, VALUES, points, own, out.log, out.by_parameter)
    for i in range(len(value)):
        out.by_shift[i] = out.by_parameter[0, i]


@allocating
def _densities(data: MarkerData, own: Floats, shift: Floats, out: _Densities) -> None:
    if data.family == NORMAL:
        _normal(data.value, own, shift, out)
    elif data.family == STUDENT:
        _student(data.value, own, shift, out)
    elif data.family == GAMMA:
        _gamma(data.value, own, shift, out)
    elif data.family == POISSON:
        _poisson(data.value, own, shift, out)
    elif data.family == NEGATIVE_BINOMIAL:
        _negative_binomial(data.value, own, shift, out)
    elif data.family == BINOMIAL:
        _binomial(data.value, data.trials, own, shift, out)
    elif data.family == BETA:
        _beta(data.value, own, shift, out)
    else:
        _of_user(data.family, data.value, own, shift, out)


def _marker(
    mode: int, x: Floats, size: int, words: Ints, outputs: Floats, gradient: Floats
) -> float:
    """The log densities, flattened from (reading, state), for all the working values `x`."""
    data, by_value = _unpack(words), numba.carray(gradient, size)
    (n_states, n_parameters), n = data.offset.shape, len(data.value)
    shift, by_shift, own, total = np.zeros(n), np.zeros(n), np.empty(n_parameters), 0.0
    out = _Densities(np.empty(n), np.empty((n_parameters, n)), np.empty(n))
    for column, effect in enumerate(data.effect):
        for i in range(n):
            shift[i] += x[effect] * data.design[column, i]
    if mode != VALUES:
        by_value[:] = 0.0
    for state in range(n_states):
        position = data.position[state * n_parameters :]
        if position[0] < 0:
            for i in range(n if mode == VALUES else 0):
                outputs[i * n_states + state] = -np.inf
            continue
        for k in range(n_parameters):
            own[k] = x[position[k]] + data.offset[state, k]
        _densities(data, own, shift, out)
        for i in range(n):
            total += out.log[i] + data.constant[i]
            if mode == VALUES:
                outputs[i * n_states + state] = out.log[i] + data.constant[i]
                continue
            weight = cotangent(mode, outputs, i * n_states + state)
            if weight != 0:  # a state that is ruled out may have no derivatives
                by_shift[i] += weight * out.by_shift[i]
                for k in range(n_parameters):
                    by_value[position[k]] += weight * out.by_parameter[k, i]
    if mode != VALUES:
        for column, effect in enumerate(data.effect):
            for i in range(n):
                by_value[effect] += by_shift[i] * data.design[column, i]
    return total


MARKER = Linked(_marker)
