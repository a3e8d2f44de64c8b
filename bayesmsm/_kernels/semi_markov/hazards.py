"""From working values to the scales and readings that passages take, and back."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import FloatMatrix, Floats, Ints
from bayesmsm._kernels import exposures
from bayesmsm._kernels.baselines import LARGEST
from bayesmsm._kernels.compilation import allocating, is_finite
from bayesmsm._kernels.exposures import Predictor
from bayesmsm._kernels.linkage import PULLBACK, VALUES
from bayesmsm._kernels.packing import Several, run_one
from bayesmsm._kernels.semi_markov import curves
from bayesmsm._kernels.semi_markov.curves import Curves, CurveValues, Sheets
from bayesmsm._kernels.semi_markov.passages import NOWHERE, Hazards


class Sources(NamedTuple):
    """The readings are those of the sheets, and then those of the listed hazards."""

    predictor: Predictor
    curves: Curves
    curve_of: Ints  # (transition,) or NOWHERE, if it is listed with its scale already in it
    sheets: Sheets
    listed: Several  # kernels of `term_sums`
    first_listed: Ints  # (kernel + 1,) among the readings


class Evaluated(NamedTuple):
    """The sources under one set of parameters."""

    hazards: Hazards
    curves: CurveValues
    log_factors: Floats  # (curve,) its largest rate, which keeps its readings in a float's range


@allocating
def evaluate(sources: Sources, x: Floats, values: Floats, room: FloatMatrix) -> Evaluated:
    """From the kernel's inputs `x`, and the same with the fixed values among them.

    `room` is zeros for the readings and for their adjoints, with a row of lanes to spare in each.
    """
    scale = exposures.linear_predictors(sources.predictor, values)
    log_factors = np.full(len(sources.curves.kind), -np.inf)
    for j, curve in enumerate(sources.curve_of):
        for row in range(len(scale) if curve != NOWHERE else 0):
            log_factors[curve] = max(log_factors[curve], scale[row, j])
    for j, curve in enumerate(sources.curve_of):
        is_scaled = curve != NOWHERE and is_finite(log_factors[curve])
        for row in range(len(scale)):
            scale[row, j] = math.exp(scale[row, j] - log_factors[curve]) if is_scaled else 1.0
    size = sources.first_listed[-1]
    readings, evaluated = room[0], curves.evaluate(sources.curves, values)
    curves.read(sources.curves, evaluated, sources.sheets, log_factors, readings)
    for kernel in range(len(sources.first_listed) - 1):
        run_one(sources.listed, kernel, VALUES, x, readings[sources.first_listed[kernel] :], x)
    for i in range(sources.first_listed[0], size):
        if readings[i] > LARGEST:
            readings[i] = LARGEST
    hazards = Hazards(scale, np.zeros(scale.shape), readings, room[1])
    return Evaluated(hazards, evaluated, log_factors)


@allocating
def pull_back_curves(sources: Sources, found: Evaluated, values: Floats, adjoint: Floats) -> None:
    """Add to `adjoint`, (value,), from the transitions that have curves."""
    scale, by_log, readings, by_reading = found.hazards
    for j, curve in enumerate(sources.curve_of):
        for row in range(len(scale)):
            by_log[row, j] = by_log[row, j] * scale[row, j] if curve != NOWHERE else 0.0
    exposures.pull_back(sources.predictor, by_log, adjoint)
    curves.add_adjoints(
        sources.curves, found.curves, sources.sheets, found.log_factors, readings, by_reading
    )
    curves.pull_back(sources.curves, found.curves, values, adjoint)


@allocating
def pull_back_listed(sources: Sources, found: Evaluated, x: Floats, gradient: Floats) -> None:
    """Add to `gradient`, (input,), from the others."""
    part = np.empty(len(x))
    for kernel in range(len(sources.first_listed) - 1):
        by_reading = found.hazards.readings_adjoint[sources.first_listed[kernel] :]
        run_one(sources.listed, kernel, PULLBACK, x, by_reading, part)
        for i in range(len(x)):
            gradient[i] += part[i]
