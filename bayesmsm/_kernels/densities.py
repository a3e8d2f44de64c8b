"""The log densities of the built-in priors, on the working or the standard scale.

A prior's kernel takes its own parameters and then those that it is conditional on, and gives a log
density for each of its own.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np

from bayesmsm._arrays import FloatMatrix, Floats, Ints
from bayesmsm._kernels import simplices
from bayesmsm._kernels.compilation import allocating
from bayesmsm._kernels.linkage import VALUES, Linked, call, cotangent
from bayesmsm._kernels.packing import unpacker
from bayesmsm._kernels.simplices import Simplices

NORMAL, LOG_OF_GAMMA, LOG_OF_NORMAL, LOG_OF_BETA, TWO_PIECE = range(5)
"""The distribution of a target. Any other number is the key of a compiled density."""
ITSELF, RECIPROCAL, RATIO, TIME_RATIO = range(4)
"""The target of a prior on `w`, given `v`: `w`, `-w`, `w - v` or `-w / exp(v)`."""


class Densities(NamedTuple):
    """One distribution for each of a prior's parameters."""

    distribution: Ints
    first: Floats  # a mean, or a gamma's shape
    second: Floats  # a standard deviation, or a gamma's rate
    constant: Floats  # the log of the normalising factor
    numbers: FloatMatrix  # (parameter, number) the arguments of a compiled density


class OnTarget(NamedTuple):
    """A prior on one parameter."""

    density: Densities
    target: int


class JointlyNormal(NamedTuple):
    """`whitening @ (x - mean)` is standard normal."""

    mean: Floats
    whitening: FloatMatrix  # lower triangular


class OnProbabilities(NamedTuple):
    """Priors on some probabilities of one simplex, whose logits come first among its free ones."""

    densities: Densities
    simplex: Simplices  # of the free logits alone


_unpack_target, _unpack_probabilities = unpacker(OnTarget), unpacker(OnProbabilities)
_unpack_normal = unpacker(JointlyNormal)


@allocating
def log_density(prior: Densities, i: int, value: float) -> tuple[float, float]:
    """The log density of a target at `value`, and its derivative."""
    kind, first, second = prior.distribution[i], prior.first[i], prior.second[i]
    if kind > TWO_PIECE:
        room = np.full(3, value)
        call(kind, VALUES, room[:1], prior.numbers[i], room[1:2], room[2:])
        return room[1], room[2]
    if kind == NORMAL:
        score = (value - first) / second
        return prior.constant[i] - 0.5 * score * score, -score / second
    if kind == TWO_PIECE:  # normal about zero, with one spread below and another above
        spread = first if value < 0 else second
        return prior.constant[i] - 0.5 * (value / spread) ** 2, -value / spread**2
    reported = math.exp(value)
    if kind == LOG_OF_BETA:
        rest = -math.expm1(value)
        density = prior.constant[i] + first * value + (second - 1) * math.log(rest)
        return density, first - (second - 1) * reported / rest
    if kind == LOG_OF_GAMMA:
        return prior.constant[i] + first * value - second * reported, first - second * reported
    score = (reported - first) / second
    return prior.constant[i] - 0.5 * score * score + value, 1.0 - score * reported / second


def _on_target(
    mode: int, x: Floats, size: int, data: Ints, outputs: Floats, gradient: Floats
) -> float:
    """`log f(t) + log |dt/dw|`, where `t` is the target, for `x = (w,)` or `(w, v)`."""
    prior = _unpack_target(data)
    by_given = 0.0
    if prior.target == TIME_RATIO:
        per_shape = math.exp(-x[1])
        density, slope = log_density(prior.density, 0, -x[0] * per_shape)
        density -= x[1]
        by_own, by_given = -slope * per_shape, slope * x[0] * per_shape - 1.0
    elif prior.target == RATIO:
        density, by_own = log_density(prior.density, 0, x[0] - x[1])
        by_given = -by_own
    elif prior.target == RECIPROCAL:
        density, slope = log_density(prior.density, 0, -x[0])
        by_own = -slope
    else:
        density, by_own = log_density(prior.density, 0, x[0])
    if mode == VALUES:
        outputs[0] = density
    else:
        gradient[0] = cotangent(mode, outputs, 0) * by_own
        if size > 1:
            gradient[1] = cotangent(mode, outputs, 0) * by_given
    return density


def _on_probabilities(
    mode: int, x: Floats, size: int, data: Ints, outputs: Floats, gradient: Floats
) -> float:
    """`log f(log p) + log(left / room) / m` for each of `m` probabilities `p`, from logits `x`.

    `left` is what the `m` leave of the simplex's room, and that share is their joint Jacobian.
    """
    prior = _unpack_probabilities(data)
    chance = simplices.evaluate(prior.simplex, numba.carray(x, size))  # the rest comes first
    n_own, adjoint = len(prior.densities.first), np.zeros(len(chance))
    left = chance[0] + chance[1 + n_own :].sum()
    total, by_left = 0.0, 0.0
    for i in range(n_own):
        density, slope = log_density(prior.densities, i, math.log(chance[1 + i]))
        density += math.log(left / prior.simplex.room[0]) / n_own
        total += density
        if mode == VALUES:
            outputs[i] = density
        else:
            adjoint[1 + i] = cotangent(mode, outputs, i) * slope
            by_left += cotangent(mode, outputs, i) / (n_own * left)
    if mode != VALUES:
        for slot in range(len(chance)):
            if slot == 0 or slot > n_own:
                adjoint[slot] = by_left * chance[slot]
        for i in range(size):
            gradient[i] = 0.0
        simplices.pull_back(prior.simplex, chance, adjoint, numba.carray(gradient, size))
    return total


def _jointly_normal(
    mode: int, x: Floats, size: int, data: Ints, outputs: Floats, gradient: Floats
) -> float:
    """The log density of each value, given those before it."""
    prior, total = _unpack_normal(data), 0.0
    for i in range(size):
        score = 0.0
        for k in range(i + 1):
            score += prior.whitening[i, k] * (x[k] - prior.mean[k])
        density = math.log(prior.whitening[i, i]) - 0.5 * (score * score + math.log(2 * math.pi))
        total += density
        if mode == VALUES:
            outputs[i] = density
            continue
        gradient[i] = 0.0
        for k in range(i + 1):
            gradient[k] -= cotangent(mode, outputs, i) * score * prior.whitening[i, k]
    return total


ON_TARGET, ON_PROBABILITIES = Linked(_on_target), Linked(_on_probabilities)
JOINTLY_NORMAL = Linked(_jointly_normal)
