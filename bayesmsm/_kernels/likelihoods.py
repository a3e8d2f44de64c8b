"""What every likelihood kernel shares: its hazards, and the sum over segments and subjects.

Identical segments are computed once. With `l[s]` the log-likelihood of segment `s`, a subject's is
the sum of `weight * l[s]` over their copies.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._kernels import baselines, exposures
from bayesmsm._kernels.baselines import Baselines, BaselineValues
from bayesmsm._kernels.compilation import allocating, inner
from bayesmsm._kernels.exposures import Predictor, Rates, Terms
from bayesmsm._kernels.linkage import PULLBACK


class HazardData(NamedTuple):
    """All that turns working values into the terms of `exposures`."""

    n_free: int
    fixed: Floats  # the working values between the free ones and any group effects
    baselines: Baselines
    predictor: Predictor
    terms: Terms


class Copies(NamedTuple):
    """Who contributes each segment."""

    total_weight: Floats  # (segment,)
    segment: Ints  # (copy,)
    output: Ints  # (copy,) usually the subject
    weight: Floats  # (copy,)


@allocating
def with_fixed(x: Floats, size: int, n_free: int, fixed: Floats) -> Floats:
    """All the working values: the free ones, the fixed, and then the rest of `x` (size,)."""
    values = np.empty(size + len(fixed))
    for i in range(size):
        values[i if i < n_free else i + len(fixed)] = x[i]
    for i in range(len(fixed)):
        values[n_free + i] = fixed[i]
    return values


@allocating
def segment_weights(copies: Copies, mode: int, outputs: Floats) -> Floats:
    """The weight (segment,) of each segment in the sum that is differentiated."""
    if mode != PULLBACK:
        return copies.total_weight
    weight = np.zeros(len(copies.total_weight))
    for i in range(len(copies.segment)):
        weight[copies.segment[i]] += copies.weight[i] * outputs[copies.output[i]]
    return weight


@inner
def write_outputs(copies: Copies, logs: Floats, n_outputs: int, outputs: Floats) -> None:
    """Add up each output's copies, from `logs` (segment,)."""
    for i in range(n_outputs):
        outputs[i] = 0.0
    for i in range(len(copies.segment)):
        outputs[copies.output[i]] += copies.weight[i] * logs[copies.segment[i]]


@inner
def write_gradient(
    hazards: HazardData, rates: Rates, evaluated: BaselineValues, adjoint: Floats, gradient: Floats
) -> None:
    """Add the adjoints in `rates` to `adjoint` (value,), and keep all but the fixed values'."""
    for pattern in range(len(rates.scale)):
        for j in range(rates.scale.shape[1]):
            rates.scale_adjoint[pattern, j] *= rates.scale[pattern, j]
    exposures.pull_back(hazards.predictor, rates.scale_adjoint, adjoint)
    baselines.pull_back(hazards.baselines, evaluated, rates.baseline_adjoint, adjoint)
    without_fixed(adjoint, hazards.n_free, len(hazards.fixed), gradient)


@inner
def without_fixed(adjoint: Floats, n_free: int, n_fixed: int, gradient: Floats) -> None:
    """The adjoint of `with_fixed`."""
    for i in range(len(adjoint) - n_fixed):
        gradient[i] = adjoint[i if i < n_free else i + n_fixed]


@inner
def weighted_sum(weight: Floats, logs: Floats) -> float:
    """The sum of `weight * logs`, both of shape (segment,)."""
    total = 0.0
    for i in range(len(logs)):
        total += weight[i] * logs[i]
    return total
