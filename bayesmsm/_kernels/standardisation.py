"""From the sampler's coordinates to working parameters, and the prior density.

There are three sets of coordinates, related by simple maps:

- `u`, in which the sampler moves: `z = origin + axes u`;
- `z`, standard coordinates, free of units: covariates are centred and scaled, and a rate is
  replaced by the log of the average hazard over follow-up;
- `w`, the working scale of the reported parameters.

Any group effects come last. They are not rotated, and `z` is `w` over its standard deviation.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from bayesmsm._arrays import FloatMatrix, Floats, Ints
from bayesmsm._kernels import baselines as profiles
from bayesmsm._kernels import simplices
from bayesmsm._kernels.baselines import Baselines, BaselineValues
from bayesmsm._kernels.compilation import allocating, inner
from bayesmsm._kernels.linkage import PULLBACK, VALUES, Linked
from bayesmsm._kernels.markov import with_fixed
from bayesmsm._kernels.packing import unpacker
from bayesmsm._kernels.simplices import Simplices

FLAT, NORMAL, LOG_OF_GAMMA, LOG_OF_NORMAL, LOG_OF_BETA, TWO_PIECE = range(6)
"""The distribution of a prior's target."""
STANDARD, WORKING, RECIPROCAL, STEP, TIME_RATIO, PROBABILITY = range(6)
"""A prior's target: `z[i]`, `w[i]`, `-w[i]`, `w[i] - w[other]`, `-w[i] / exp(w[other])`, or the
log probability of slot `other`."""


class Centring(NamedTuple):
    """`w[level] -= share * (something)`, for each entry."""

    level: Ints
    source: Ints
    share: Floats


class PriorTerms(NamedTuple):
    """One conditional density for each free parameter."""

    distribution: Ints
    target: Ints
    other: Ints
    first: Floats  # a mean, or a gamma's shape
    second: Floats  # a standard deviation, or a gamma's rate
    constant: Floats  # the log of the normalising factor


class Coordinates(NamedTuple):
    """The maps from `u` to `w`, and the prior."""

    origin: Floats
    axes: FloatMatrix
    offset: Floats  # w = offset + scale * z, before centring
    scale: Floats
    fixed: Floats
    covariates: Centring  # something: the working value `source`
    averages: Centring  # something: the log of the integral of profile `source`
    profiles: Baselines
    prior: PriorTerms
    simplices: Simplices
    spread: Ints  # (block of effects,) the working value that is its log standard deviation
    first_effect: Ints  # (block + 1,) range in `u`


_unpack = unpacker(Coordinates)


@allocating
def _forward(maps: Coordinates, u: Any) -> tuple[Floats, Floats, BaselineValues]:
    size = len(maps.origin)
    standard = np.empty(size)
    values = with_fixed(u, size, size, maps.fixed)
    for i in range(size):
        total = maps.origin[i]
        for k in range(size):
            total += maps.axes[i, k] * u[k]
        standard[i], values[i] = total, maps.offset[i] + maps.scale[i] * total
    evaluated = profiles.log_integrals(maps.profiles, values)
    centring = maps.covariates
    for k in range(len(centring.level)):
        values[centring.level[k]] -= centring.share[k] * values[centring.source[k]]
    centring = maps.averages
    for k in range(len(centring.level)):
        values[centring.level[k]] -= centring.share[k] * evaluated.value[centring.source[k], 0]
    return standard, values, evaluated


@allocating
def _backward(
    maps: Coordinates, evaluated: BaselineValues, standard: Floats, working: Floats, gradient: Any
) -> None:
    """Carry the adjoints of `z` and `w` back to `u`."""
    centring, integral_adjoint = maps.averages, np.zeros(evaluated.value.shape)
    for k in range(len(centring.level)):
        integral_adjoint[centring.source[k], 0] -= centring.share[k] * working[centring.level[k]]
    centring = maps.covariates
    for k in range(len(centring.level)):
        working[centring.source[k]] -= centring.share[k] * working[centring.level[k]]
    profiles.pull_back(maps.profiles, evaluated, integral_adjoint, working)
    size = len(maps.origin)
    for k in range(size):
        gradient[k] = 0.0
    for i in range(size):
        adjoint = standard[i] + maps.scale[i] * working[i]
        for k in range(size):
            gradient[k] += maps.axes[i, k] * adjoint


@inner
def _density(prior: PriorTerms, i: int, value: float) -> tuple[float, float]:
    """The log density of a prior's target, and its derivative."""
    kind, first, second = prior.distribution[i], prior.first[i], prior.second[i]
    if kind == FLAT:
        return 0.0, 0.0
    if kind == NORMAL:
        score = (value - first) / second
        return prior.constant[i] - 0.5 * score * score, -score / second
    if kind == TWO_PIECE:  # normal about zero, with one spread below and another above
        spread = first if value < 0 else second
        return prior.constant[i] - 0.5 * (value / spread) ** 2, -value / spread**2
    natural = math.exp(value)
    if kind == LOG_OF_BETA:
        rest = -math.expm1(value)
        density = prior.constant[i] + first * value + (second - 1) * math.log(rest)
        return density, first - (second - 1) * natural / rest
    if kind == LOG_OF_GAMMA:
        return prior.constant[i] + first * value - second * natural, first - second * natural
    score = (natural - first) / second
    return prior.constant[i] - 0.5 * score * score + value, 1.0 - score * natural / second


def _working(mode: int, x: Any, size: int, data: Any, outputs: Any, gradient: Any) -> float:
    maps = _unpack(data)
    _, values, evaluated = _forward(maps, x)
    adjoint, total = np.zeros(len(values)), 0.0
    for i in range(len(maps.origin)):
        total += values[i]
        if mode == VALUES:
            outputs[i] = values[i]
        adjoint[i] = outputs[i] if mode == PULLBACK else 1.0
    for block, at in enumerate(maps.spread):
        spread = math.exp(values[at])
        for i in range(maps.first_effect[block], maps.first_effect[block + 1]):
            total += spread * x[i]
            if mode == VALUES:
                outputs[i] = spread * x[i]
            else:
                gradient[i] = spread * (outputs[i] if mode == PULLBACK else 1.0)
                adjoint[at] += gradient[i] * x[i]
    if mode != VALUES:
        _backward(maps, evaluated, np.zeros(len(maps.origin)), adjoint, gradient)
    return total


@inner
def _on_probability(
    maps: Coordinates, i: int, chances: Floats, weight: float, adjoint: Floats
) -> float:
    """The density of a logit whose prior is on its probability; add to the log chances' adjoints.

    The Jacobian of a group's `m` such priors is the share of its free probability that they leave,
    and each takes the `m`-th root of it.
    """
    groups, slot, group = maps.simplices, maps.prior.other[i], 0
    while groups.first_slot[group + 1] <= slot:
        group += 1
    slots = range(groups.first_slot[group], groups.first_slot[group + 1])
    room, left, count = 0.0, 0.0, 0
    for other in slots:
        at = groups.member[other]
        given = 0 <= at < groups.n_free and maps.prior.target[at] == PROBABILITY
        room += chances[other] * (at < groups.n_free)
        left, count = left + chances[other] * (at < groups.n_free and not given), count + given
    for other in slots:
        at = groups.member[other]
        if at < 0 or (at < groups.n_free and maps.prior.target[at] != PROBABILITY):
            adjoint[other] += weight * chances[other] / left / count
    density, slope = _density(maps.prior, i, math.log(chances[slot]))
    adjoint[slot] += weight * slope
    return density + math.log(left / room) / count


def _log_prior(mode: int, x: Any, size: int, data: Any, outputs: Any, gradient: Any) -> float:
    maps = _unpack(data)
    standard, values, evaluated = _forward(maps, x)
    standard_adjoint, adjoint, total = np.zeros(len(standard)), np.zeros(len(values)), 0.0
    chances = simplices.evaluate(maps.simplices, values)
    chances_adjoint = np.zeros(len(chances))
    for i in range(len(standard), size):
        density = -0.5 * (x[i] * x[i] + math.log(2 * math.pi))
        total += density
        if mode == VALUES:
            outputs[i] = density
        else:
            gradient[i] = -x[i] * (outputs[i] if mode == PULLBACK else 1.0)
    for i in range(len(standard)):
        target, other = maps.prior.target[i], maps.prior.other[i]
        weight = outputs[i] if mode == PULLBACK else 1.0
        if target == STANDARD:
            density, slope = _density(maps.prior, i, standard[i])
            standard_adjoint[i] += weight * slope
        elif target == TIME_RATIO:
            per_shape = math.exp(-values[other])
            density, slope = _density(maps.prior, i, -values[i] * per_shape)
            density -= values[other]
            adjoint[i] -= weight * slope * per_shape
            adjoint[other] += weight * (slope * values[i] * per_shape - 1.0)
        elif target == PROBABILITY:
            density = _on_probability(maps, i, chances, weight, chances_adjoint)
        elif target == STEP:
            density, slope = _density(maps.prior, i, values[i] - values[other])
            adjoint[i] += weight * slope
            adjoint[other] -= weight * slope
        else:
            sign = -1.0 if target == RECIPROCAL else 1.0
            density, slope = _density(maps.prior, i, sign * values[i])
            adjoint[i] += weight * sign * slope
        total += density
        if mode == VALUES:
            outputs[i] = density
    if mode != VALUES:
        simplices.pull_back(maps.simplices, chances, chances_adjoint, adjoint)
        _backward(maps, evaluated, standard_adjoint, adjoint, gradient)
    return total


TO_WORKING = Linked(_working)
LOG_PRIOR = Linked(_log_prior)
