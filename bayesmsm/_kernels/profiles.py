"""Time profiles: baseline hazards and their integrals at fixed nodes, with derivatives.

A baseline alone may be far outside the range of a float: `t^80` in days is about 1e317, beside a
rate of 1e-319. So each is multiplied, on the log scale, by the largest rate that goes with it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import FloatMatrix, Floats, Ints
from bayesmsm._kernels import increments
from bayesmsm._kernels.compilation import allocating, inner
from bayesmsm._kernels.increments import LOG_CUMULATIVE, LOG_HAZARD, Family

BASIS = 0
"""In place of a family's key: a positive sum of known functions, or with no parameter, one."""

LARGEST = 1e250
"""A larger integrated hazard is held at this. A log-likelihood that it enters is refused."""
_LOG_LARGEST = math.log(LARGEST)


class Profiles(NamedTuple):
    """Distinct baselines, and the nodes at which they are wanted.

    The nodes are the log hazard at dated jumps, the hazard at quadrature points, and then the
    hazard integrated over stretches.
    """

    family: Ints  # (profile,) key of the compiled family, or BASIS
    singular: Ints  # (profile,) 1 if its hazard may be zero or infinite at time zero
    clock: Ints  # (profile,) row of `instants` and of `ends`
    first_basis: Ints  # (profile,) first row of `basis`
    first_parameter: Ints  # (profile + 1,) range in `parameter`
    parameter: Ints  # index among the working values
    n_jumps: int
    instants: FloatMatrix  # (clock, jump or quadrature point)
    ends: FloatMatrix  # (clock, end of some stretch)
    lower: Ints  # (stretch,) column of `ends`
    upper: Ints
    length: Floats  # (stretch,)
    basis: FloatMatrix  # (function, node)


class Baselines(NamedTuple):
    """Profiles evaluated at one set of parameters."""

    value: FloatMatrix  # (profile, node)
    derivative: FloatMatrix  # (entry of `parameter`, node)
    log_scale: Floats  # (profile,) a factor left out of both, to keep them in range
    working: Floats  # (entry of `parameter`,)


@allocating
def _make_baselines(profiles: Profiles, values: Floats) -> Baselines:
    n_profiles = len(profiles.family)
    n_nodes = profiles.instants.shape[1] + len(profiles.length)
    n_rows = n_profiles + len(profiles.parameter)
    memory = np.zeros(n_rows * (n_nodes + 1))
    table = memory[n_rows:].reshape(n_rows, n_nodes)
    working = memory[n_profiles:n_rows]
    for k in range(len(working)):
        working[k] = values[profiles.parameter[k]]
    return Baselines(table[:n_profiles], table[n_profiles:], memory[:n_profiles], working)


@allocating
def _family(profiles: Profiles, profile: int, out: Baselines) -> Family:
    first, last = profiles.first_parameter[profile], profiles.first_parameter[profile + 1]
    return Family(
        profiles.family[profile], profiles.singular[profile] == 1, out.working[first:last]
    )


@allocating
def evaluate(profiles: Profiles, values: Floats, log_rates: Floats) -> Baselines:
    """Evaluate every profile at every node, given the largest log rate that multiplies each."""
    out = _make_baselines(profiles, values)
    for profile in range(len(profiles.family)):
        if profiles.family[profile] == BASIS:
            _sum_basis(profiles, profile, out)
            continue
        if math.isfinite(log_rates[profile]):
            out.log_scale[profile] = -log_rates[profile]
        if profiles.instants.shape[1] > 0:
            _at_instants(profiles, profile, out)
        _over_stretches(profiles, profile, out)
    return out


@allocating
def _at_instants(profiles: Profiles, profile: int, out: Baselines) -> None:
    family, first = _family(profiles, profile, out), profiles.first_parameter[profile]
    logs = increments.logs_at(family, LOG_HAZARD, profiles.instants[profiles.clock[profile]])
    for node in range(len(logs.value)):
        value, factor = logs.value[node] - out.log_scale[profile], 1.0
        if node >= profiles.n_jumps:
            value = factor = _in_range(value)
        out.value[profile, node] = value
        for k in range(len(family.working)):
            out.derivative[first + k, node] = factor * logs.slope[k, node]


@inner
def _in_range(log_value: float) -> float:
    return LARGEST if log_value > _LOG_LARGEST else math.exp(log_value)


@allocating
def _over_stretches(profiles: Profiles, profile: int, out: Baselines) -> None:
    family, first = _family(profiles, profile, out), profiles.first_parameter[profile]
    ends = increments.logs_at(family, LOG_CUMULATIVE, profiles.ends[profiles.clock[profile]])
    total, slope = np.empty(len(ends.value)), np.empty(len(family.working))
    for i in range(len(total)):
        total[i] = _in_range(ends.value[i] - out.log_scale[profile])
    n_instants = profiles.instants.shape[1]
    value, derivative = out.value[profile, n_instants:], out.derivative[first:, n_instants:]
    for k in range(len(slope)):
        for i in range(len(value)):
            lower, upper = np.uint64(profiles.lower[i]), np.uint64(profiles.upper[i])
            later, earlier = (
                total[upper] * ends.slope[k, upper],
                total[lower] * ends.slope[k, lower],
            )
            derivative[k, i] = later - earlier
    for i in range(len(value)):
        lower, upper = np.uint64(profiles.lower[i]), np.uint64(profiles.upper[i])
        if increments.can_subtract(ends.value[lower], ends.value[upper]) and total[upper] < LARGEST:
            value[i] = total[upper] - total[lower]
            continue
        logged = increments.log_increment(
            family, ends, profiles.lower[i], profiles.upper[i], profiles.length[i], slope
        )
        value[i] = _in_range(logged - out.log_scale[profile])
        for k in range(len(slope)):
            derivative[k, i] = value[i] * slope[k]


@inner
def _sum_basis(profiles: Profiles, profile: int, out: Baselines) -> None:
    first, last = profiles.first_parameter[profile], profiles.first_parameter[profile + 1]
    row, n_nodes = profiles.first_basis[profile], out.value.shape[1]
    if first == last:  # a constant, whose log at each jump is the zero already there
        for node in range(profiles.n_jumps, n_nodes):
            out.value[profile, node] = profiles.basis[row, node]
        return
    shift = -1e4
    for k in range(first, last):
        shift = max(shift, out.working[k])
    out.log_scale[profile] = shift
    for k in range(first, last):
        coefficient = math.exp(out.working[k] - shift)
        for node in range(n_nodes):
            part = coefficient * profiles.basis[row + k - first, node]
            out.derivative[k, node] = part
            out.value[profile, node] += part
    for node in range(profiles.n_jumps):
        hazard = out.value[profile, node]
        out.value[profile, node] = math.log(hazard)
        if hazard > 0:
            for k in range(first, last):
                out.derivative[k, node] /= hazard


@allocating
def log_integrals(profiles: Profiles, values: Floats) -> Baselines:
    """As `evaluate`, but in logs throughout, for compiled families over stretches alone."""
    out = _make_baselines(profiles, values)
    for profile in range(len(profiles.family)):
        family, first = _family(profiles, profile, out), profiles.first_parameter[profile]
        ends = increments.logs_at(family, LOG_CUMULATIVE, profiles.ends[profiles.clock[profile]])
        slope = np.empty(len(family.working))
        for i in range(len(profiles.length)):
            out.value[profile, i] = increments.log_increment(
                family, ends, profiles.lower[i], profiles.upper[i], profiles.length[i], slope
            )
            for k in range(len(slope)):
                out.derivative[first + k, i] = slope[k]
    return out


@inner
def pull_back(
    profiles: Profiles, baselines: Baselines, adjoint: FloatMatrix, gradient: Floats
) -> None:
    """Add to `gradient` the effect of the adjoint of `baselines.value`."""
    for profile in range(len(profiles.family)):
        for k in range(profiles.first_parameter[profile], profiles.first_parameter[profile + 1]):
            total = 0.0
            for node in range(adjoint.shape[1]):
                total += adjoint[profile, node] * baselines.derivative[k, node]
            gradient[profiles.parameter[k]] += total
