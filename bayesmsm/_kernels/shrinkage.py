"""Effects that are normal given some hyperparameters, in coordinates that a sampler likes.

Given hyperparameters `h`, an effect `b` has mean `m = h[mean]` and precision

    P = exp(-2 (h[scale] + h[local])) + slab

Its likelihood is roughly `exp(pull b - I b^2 / 2)`, for an information `I`. With `Q = P + I`, the
sampler moves `v`, where

    b = m + (pull - I m) / Q + v / sqrt(Q)

So `v` is nearly standard normal whatever `h` is: the form is non-centred where the data say
little, and centred where they say much. Any `I` and `pull` give the same posterior.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._kernels.compilation import inner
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


def _shrunk(
    mode: int, x: Floats, size: int, words: Ints, outputs: Floats, gradient: Floats
) -> float:
    """The other kernel's values; and for a prior, a density for each element of `x`."""
    data = _unpack(words)
    effects, first_hyper = data.effects, size - len(data.hyperpriors.first)
    point, adjoint = np.empty(first_hyper), np.zeros(size)
    values = np.empty(count_outputs(data.kernel, 0))
    for i in range(first_hyper):
        point[i] = x[i]
    for k, at in enumerate(effects.position):
        one = _effect(effects, k, x)
        point[at] = one.mean + one.drift + one.noise
    if mode == PULLBACK:
        for i in range(len(values)):
            values[i] = outputs[i]
    total = run_one(data.kernel, 0, mode, point, values, adjoint)
    if mode == VALUES:
        for i in range(len(values)):
            outputs[i] = values[i]
    for k, at in enumerate(effects.position):
        one, weight = _effect(effects, k, x), 0.0
        if data.is_prior:
            density = math.log(one.prior / one.posterior / (2 * math.pi)) / 2
            density -= one.prior * (one.drift + one.noise) ** 2 / 2
            total, weight = total + density, cotangent(mode, outputs, at)
            if mode == VALUES:
                outputs[at] = density
        _pull_back(effects, k, one, weight, adjoint)
    for i in range(first_hyper, size if data.is_prior else first_hyper):
        density, slope = log_density(data.hyperpriors, i - first_hyper, x[i])
        total += density
        adjoint[i] += cotangent(mode, outputs, i) * slope
        if mode == VALUES:
            outputs[i] = density
    if mode != VALUES:
        for i in range(size):
            gradient[i] = adjoint[i]
    return total


SHRUNK = Linked(_shrunk)
