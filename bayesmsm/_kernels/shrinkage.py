"""Effects that are normal given some hyperparameters, in coordinates that a sampler likes.

Given hyperparameters `h`, an effect `b` has mean `m = h[mean]` and precision

    P = exp(-2 (h[scale] + h[local])) + slab

Its likelihood is roughly `exp(pull b - I b^2 / 2)`, for an information `I`. With `Q = P + I`, the
sampler moves `v`, where

    b = m + (pull - I m) / Q + v / sqrt(Q)

So `v` is nearly standard normal whatever `h` is: the form is non-centred where the data say
little, and centred where they say much. Any `I` and `pull` give the same posterior.

A mean is moved in the same way. Its prior is centred on 0, and each of its effects tells it a share
`P / Q` of that effect's own information and pull.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._kernels.compilation import allocating, inner
from bayesmsm._kernels.densities import Densities, log_density
from bayesmsm._kernels.linkage import PULLBACK, VALUES, Linked, cotangent
from bayesmsm._kernels.packing import Several, count_outputs, run_one, unpacker


class Effects(NamedTuple):
    """The terms of the formulas above, each of shape (effect,). An index of -1 stands for 0."""

    position: Ints  # of `v` in `x`
    mean: Ints  # these three are indices in `x`
    scale: Ints
    local: Ints
    slab: Floats
    information: Floats
    pull: Floats


class ShrunkData(NamedTuple):
    """Another kernel, which takes `x` with each `b` in place of its `v`, and without `h`."""

    kernel: Several
    effects: Effects
    hyperpriors: Densities  # of the last elements of `x`
    mean_precision: Floats  # (element of `x`,) of the prior of a mean; 0 for all else
    is_prior: int  # 1 to add the densities of each `v` and `h` to the kernel's values


class _Effect(NamedTuple):
    mean: float  # m
    shrinking: float  # the first term of P
    prior: float  # P
    posterior: float  # Q
    drift: float  # (pull - I m) / Q
    noise: float  # v / sqrt(Q)


_unpack = unpacker(ShrunkData)


@inner
def _effect(effects: Effects, k: int, x: Floats) -> _Effect:
    mean = x[effects.mean[k]] if effects.mean[k] >= 0 else 0.0
    local = x[effects.local[k]] if effects.local[k] >= 0 else 0.0
    shrinking = math.exp(-2 * (x[effects.scale[k]] + local))
    prior = shrinking + effects.slab[k]
    posterior = prior + effects.information[k]
    drift = (effects.pull[k] - effects.information[k] * mean) / posterior
    noise = x[effects.position[k]] / math.sqrt(posterior)
    return _Effect(mean, shrinking, prior, posterior, drift, noise)


@inner
def _pull_back(effects: Effects, k: int, one: _Effect, weight: float, gradient: Floats) -> None:
    """`gradient` holds the adjoint of `b` where that of `v` belongs. `weight` is its density's."""
    at, gap = effects.position[k], one.drift + one.noise
    by_effect = gradient[at]
    by_gap = by_effect - weight * one.prior * gap
    gradient[at] = by_gap / math.sqrt(one.posterior)
    if effects.mean[k] >= 0:
        gradient[effects.mean[k]] += by_effect - by_gap * effects.information[k] / one.posterior
    by_prior = 0.5 * weight * (effects.information[k] / one.posterior / one.prior - gap * gap)
    by_prior -= by_gap * (one.drift + 0.5 * one.noise) / one.posterior
    gradient[effects.scale[k]] -= 2 * one.shrinking * by_prior
    if effects.local[k] >= 0:
        gradient[effects.local[k]] -= 2 * one.shrinking * by_prior


@inner
def _guide_means(data: ShrunkData, x: Floats, posterior: Floats, pull: Floats) -> None:
    """Turn each mean's score in `x` into its value, and write its `Q` and its pull."""
    effects = data.effects
    for k, at in enumerate(effects.mean):
        if at >= 0:
            one = _effect(effects, k, x)
            posterior[at] += effects.information[k] * one.prior / one.posterior
            pull[at] += effects.pull[k] * one.prior / one.posterior
    for at in range(len(x)):
        if data.mean_precision[at] > 0:
            posterior[at] += data.mean_precision[at]
            x[at] = pull[at] / posterior[at] + x[at] / math.sqrt(posterior[at])


@inner
def _pull_back_means(
    effects: Effects, x: Floats, posterior: Floats, pull: Floats, weights: Floats, gradient: Floats
) -> None:
    """The adjoint of `_guide_means`. `weights` are those of the means' densities."""
    for k, at in enumerate(effects.mean):
        if at >= 0:
            one, information = _effect(effects, k, x), effects.information[k]
            by_pull, drift = gradient[at] / posterior[at], pull[at] / posterior[at]
            by_posterior = -0.5 * (by_pull * (x[at] + drift) + weights[at] / posterior[at])
            by_share = by_pull * effects.pull[k] + by_posterior * information
            by_prior = by_share * information / one.posterior**2
            gradient[effects.scale[k]] -= 2 * one.shrinking * by_prior
    for at in range(len(x)):
        if posterior[at] > 0:
            gradient[at] /= math.sqrt(posterior[at])


@allocating
def _densities(
    data: ShrunkData,
    mode: int,
    x: Floats,
    posterior: Floats,
    weights: Floats,
    outputs: Floats,
    gradient: Floats,
) -> float:
    """Sum the log densities of the scores and of `h`, and add the hyperpriors' slopes."""
    total, first_hyper = 0.0, len(x) - len(data.hyperpriors.first)
    for k, at in enumerate(data.effects.position):
        one = _effect(data.effects, k, x)
        density = math.log(one.prior / one.posterior / (2 * math.pi)) / 2
        density -= one.prior * (one.drift + one.noise) ** 2 / 2
        total += density
        if mode == VALUES:
            outputs[at] = density
    for at in range(first_hyper, len(x)):
        density, slope = log_density(data.hyperpriors, at - first_hyper, x[at])
        if posterior[at] > 0:
            density -= math.log(posterior[at]) / 2
        total += density
        gradient[at] += weights[at] * slope
        if mode == VALUES:
            outputs[at] = density
    return total


def _shrunk(
    mode: int, x: Floats, size: int, words: Ints, outputs: Floats, gradient: Floats
) -> float:
    """The other kernel's values; and for a prior, a density for each element of `x`."""
    data = _unpack(words)
    effects, first_hyper = data.effects, size - len(data.hyperpriors.first)
    memory, values = np.zeros((6, size)), np.empty(count_outputs(data.kernel, 0))
    guided, point, adjoint, weights = memory[0], memory[1], memory[2], memory[3]
    posterior, pull = memory[4], memory[5]  # of the means
    for i in range(size):
        guided[i] = point[i] = x[i]
        weights[i] = cotangent(mode, outputs, i) if data.is_prior else 0.0
    _guide_means(data, guided, posterior, pull)
    for k, at in enumerate(effects.position):
        one = _effect(effects, k, guided)
        point[at] = one.mean + one.drift + one.noise
    if mode == PULLBACK:
        for i in range(len(values)):
            values[i] = outputs[i]
    total = run_one(data.kernel, 0, mode, point[:first_hyper], values, adjoint)
    if mode == VALUES:
        for i in range(len(values)):
            outputs[i] = values[i]
    if data.is_prior:
        total += _densities(data, mode, guided, posterior, weights, outputs, adjoint)
    if mode != VALUES:
        for k, at in enumerate(effects.position):
            _pull_back(effects, k, _effect(effects, k, guided), weights[at], adjoint)
        _pull_back_means(effects, guided, posterior, pull, weights, adjoint)
        for i in range(size):
            gradient[i] = adjoint[i]
    return total


SHRUNK = Linked(_shrunk)
