"""Baseline hazards and their integrals at fixed nodes, with derivatives.

A baseline alone may be far outside the range of a float: `t^80` in days is about 1e317, beside a
rate of 1e-319. So each is multiplied, on the log scale, by the largest rate that goes with it.

Below, `h` is a baseline, `H` its integral from zero, and `c = exp(log_scale)` the factor left out.
The working `values` and their `gradient` are (parameter,).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import FloatMatrix, Floats, Ints
from bayesmsm._kernels import increments
from bayesmsm._kernels.compilation import allocating, inner, is_finite
from bayesmsm._kernels.increments import LOG_CUMULATIVE, LOG_HAZARD, CompiledFamily

BASIS = 0
"""In place of a family's key: a positive sum of known functions, or with no parameter, one."""

LARGEST = 1e250
"""A larger integrated hazard is held at this. A log-likelihood that it enters is refused."""
_LOG_LARGEST = math.log(LARGEST)


class Baselines(NamedTuple):
    """Distinct baselines, and the nodes at which they are wanted.

    The nodes are the log hazard at dated jumps, the hazard at quadrature points, and then the
    hazard integrated over stretches.
    """

    family: Ints  # (baseline,) key of the compiled family, or BASIS
    singular: Ints  # (baseline,) 1 if its hazard may be zero or infinite at time zero
    clock: Ints  # (baseline,) row of `instants` and of `ends`
    first_basis: Ints  # (baseline,) first row of `basis`
    first_parameter: Ints  # (baseline + 1,) range in `parameter`
    parameter: Ints  # index among the working values
    n_jumps: int
    instants: FloatMatrix  # (clock, jump or quadrature point)
    ends: FloatMatrix  # (clock, end of some stretch)
    lower: Ints  # (stretch,) column of `ends`
    upper: Ints  # (stretch,)
    length: Floats  # (stretch,)
    basis: FloatMatrix  # (function, node)


class BaselineValues(NamedTuple):
    """Baselines evaluated at one set of parameters."""

    value: FloatMatrix  # (baseline, node)
    derivative: FloatMatrix  # (element of `parameter`, node)
    log_scale: Floats  # (baseline,) a factor left out of both, to keep them in range
    working: Floats  # (element of `parameter`,)


@allocating
def _make_values(baselines: Baselines, values: Floats) -> BaselineValues:
    n_baselines = len(baselines.family)
    n_nodes = baselines.instants.shape[1] + len(baselines.length)
    n_rows = n_baselines + len(baselines.parameter)
    memory = np.zeros(n_rows * (n_nodes + 1))
    table = memory[n_rows:].reshape(n_rows, n_nodes)
    working = memory[n_baselines:n_rows]
    for k in range(len(working)):
        working[k] = values[baselines.parameter[k]]
    return BaselineValues(table[:n_baselines], table[n_baselines:], memory[:n_baselines], working)


@allocating
def _family(baselines: Baselines, baseline: int, out: BaselineValues) -> CompiledFamily:
    first, last = baselines.first_parameter[baseline], baselines.first_parameter[baseline + 1]
    return CompiledFamily(
        baselines.family[baseline], baselines.singular[baseline] == 1, out.working[first:last]
    )


@allocating
def evaluate(baselines: Baselines, values: Floats, log_rates: Floats) -> BaselineValues:
    """`log(h / c)` at jumps, `h / c` at quadrature points, `(H(b) - H(a)) / c` over stretches.

    `log_rates`, (baseline,), are the largest that multiply each; a family has `c = exp(-log_rate)`.
    """
    out = _make_values(baselines, values)
    for baseline in range(len(baselines.family)):
        if baselines.family[baseline] == BASIS:
            _sum_basis(baselines, baseline, out)
            continue
        if is_finite(log_rates[baseline]):
            out.log_scale[baseline] = -log_rates[baseline]
        if baselines.instants.shape[1] > 0:
            _at_instants(baselines, baseline, out)
        _over_stretches(baselines, baseline, out)
    return out


@allocating
def _at_instants(baselines: Baselines, baseline: int, out: BaselineValues) -> None:
    """A family's `log(h / c)` at jumps and `h / c` at quadrature points, with derivatives."""
    family, first = _family(baselines, baseline, out), baselines.first_parameter[baseline]
    logs = increments.logs_at(family, LOG_HAZARD, baselines.instants[baselines.clock[baseline]])
    for node in range(len(logs.value)):
        value, factor = logs.value[node] - out.log_scale[baseline], 1.0
        if node >= baselines.n_jumps:
            value = factor = _in_range(value)
        out.value[baseline, node] = value
        for k in range(len(family.working)):
            out.derivative[first + k, node] = factor * logs.slope[k, node]


@inner
def _in_range(log_value: float) -> float:
    return LARGEST if log_value > _LOG_LARGEST else math.exp(log_value)


@allocating
def _over_stretches(baselines: Baselines, baseline: int, out: BaselineValues) -> None:
    """A family's `(H(b) - H(a)) / c` with derivatives; through logs where subtraction fails."""
    family, first = _family(baselines, baseline, out), baselines.first_parameter[baseline]
    ends = increments.logs_at(family, LOG_CUMULATIVE, baselines.ends[baselines.clock[baseline]])
    total, slope = np.empty(len(ends.value)), np.empty(len(family.working))
    for i in range(len(total)):
        total[i] = _in_range(ends.value[i] - out.log_scale[baseline])
    n_instants = baselines.instants.shape[1]
    value, derivative = out.value[baseline, n_instants:], out.derivative[first:, n_instants:]
    for k in range(len(slope)):
        for i in range(len(value)):
            lower, upper = np.uint64(baselines.lower[i]), np.uint64(baselines.upper[i])
            later = total[upper] * ends.slope[k, upper]
            earlier = total[lower] * ends.slope[k, lower]
            derivative[k, i] = later - earlier
    for i in range(len(value)):
        lower, upper = np.uint64(baselines.lower[i]), np.uint64(baselines.upper[i])
        if increments.can_subtract(ends.value[lower], ends.value[upper]) and total[upper] < LARGEST:
            value[i] = total[upper] - total[lower]
            continue
        logged = increments.log_increment(
            family, ends, baselines.lower[i], baselines.upper[i], baselines.length[i], slope
        )
        value[i] = _in_range(logged - out.log_scale[baseline])
        for k in range(len(slope)):
            derivative[k, i] = value[i] * slope[k]


@inner
def _sum_basis(baselines: Baselines, baseline: int, out: BaselineValues) -> None:
    """`h = sum_k exp(working[k]) basis[k]`, with `c` the largest of those coefficients."""
    first, last = baselines.first_parameter[baseline], baselines.first_parameter[baseline + 1]
    row, n_nodes = baselines.first_basis[baseline], out.value.shape[1]
    if first == last:  # a constant, whose log at each jump is the zero already there
        for node in range(baselines.n_jumps, n_nodes):
            out.value[baseline, node] = baselines.basis[row, node]
        return
    shift = -1e4
    for k in range(first, last):
        shift = max(shift, out.working[k])
    out.log_scale[baseline] = shift
    for k in range(first, last):
        coefficient = math.exp(out.working[k] - shift)
        for node in range(n_nodes):
            part = coefficient * baselines.basis[row + k - first, node]
            out.derivative[k, node] = part
            out.value[baseline, node] += part
    for node in range(baselines.n_jumps):
        hazard = out.value[baseline, node]
        out.value[baseline, node] = math.log(hazard)
        if hazard > 0:
            for k in range(first, last):
                out.derivative[k, node] /= hazard


@allocating
def log_integrals(baselines: Baselines, values: Floats) -> BaselineValues:
    """`log(H(b) - H(a))` with derivatives, for compiled families over stretches alone."""
    out = _make_values(baselines, values)
    for baseline in range(len(baselines.family)):
        family, first = _family(baselines, baseline, out), baselines.first_parameter[baseline]
        ends = increments.logs_at(family, LOG_CUMULATIVE, baselines.ends[baselines.clock[baseline]])
        slope = np.empty(len(family.working))
        for i in range(len(baselines.length)):
            out.value[baseline, i] = increments.log_increment(
                family, ends, baselines.lower[i], baselines.upper[i], baselines.length[i], slope
            )
            for k in range(len(slope)):
                out.derivative[first + k, i] = slope[k]
    return out


@inner
def pull_back(
    baselines: Baselines, evaluated: BaselineValues, adjoint: FloatMatrix, gradient: Floats
) -> None:
    """Add `sum_node adjoint * derivative` to `gradient`; `adjoint` is (baseline, node)."""
    for baseline in range(len(baselines.family)):
        first, last = baselines.first_parameter[baseline], baselines.first_parameter[baseline + 1]
        for k in range(first, last):
            total = 0.0
            for node in range(adjoint.shape[1]):
                total += adjoint[baseline, node] * evaluated.derivative[k, node]
            gradient[baselines.parameter[k]] += total
