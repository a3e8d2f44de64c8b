"""Time profiles: baseline hazards and cumulative hazards at fixed times, with derivatives."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import FloatMatrix, Floats, Ints
from bayesmsm._kernels.compilation import allocating, exported, inner
from bayesmsm._kernels.linkage import call

HAZARD = 0
"""Mode of a compiled family: its hazard."""
CUMULATIVE = 1
"""Mode of a compiled family: its cumulative hazard."""
BASIS = 0
"""In place of a family's key: a positive sum of known functions, or with no parameter, one."""


class Profiles(NamedTuple):
    """Distinct baselines, and the nodes at which they are wanted."""

    family: Ints  # (profile,) key of the compiled family, or BASIS
    clock: Ints  # (profile,) row of `times`
    first_basis: Ints  # (profile,) first row of `basis`
    first_parameter: Ints  # (profile + 1,) range in `parameter`
    parameter: Ints  # index among the working values
    n_hazards: int  # the first nodes want the hazard, the rest the cumulative hazard
    times: FloatMatrix  # (clock, node)
    basis: FloatMatrix  # (function, node)


class Baselines(NamedTuple):
    """Profiles evaluated at one set of parameters."""

    value: FloatMatrix  # (profile, node)
    derivative: FloatMatrix  # (entry of `parameter`, node)
    log_scale: Floats  # (profile,) a factor left out of both, to keep them in range


@allocating
def evaluate(profiles: Profiles, values: Floats) -> Baselines:
    """Evaluate every profile at every node."""
    n_profiles, n_nodes = len(profiles.family), profiles.times.shape[1]
    n_rows = n_profiles + len(profiles.parameter)
    memory = np.zeros(n_rows * (n_nodes + 1))
    table, rest = memory[n_rows:].reshape(n_rows, n_nodes), memory[:n_rows]
    out, own = (
        Baselines(table[:n_profiles], table[n_profiles:], rest[:n_profiles]),
        rest[n_profiles:],
    )
    for k in range(len(own)):
        own[k] = values[profiles.parameter[k]]
    for profile in range(n_profiles):
        first, last = profiles.first_parameter[profile], profiles.first_parameter[profile + 1]
        if profiles.family[profile] == BASIS:
            _sum_basis(profiles, profile, own, out)
            continue
        for mode in (HAZARD, CUMULATIVE):
            start = 0 if mode == HAZARD else profiles.n_hazards
            stop = profiles.n_hazards if mode == HAZARD else n_nodes
            if stop > start:
                derivative = np.empty((last - first, stop - start))
                times = profiles.times[profiles.clock[profile], start:stop]
                value = out.value[profile, start:stop]
                call(profiles.family[profile], mode, times, own[first:], value, derivative)
                for k in range(first, last):
                    for node in range(start, stop):
                        out.derivative[k, node] = derivative[k - first, node - start]
    return out


@inner
def _sum_basis(profiles: Profiles, profile: int, own: Floats, out: Baselines) -> None:
    first, last = profiles.first_parameter[profile], profiles.first_parameter[profile + 1]
    row, n_nodes = profiles.first_basis[profile], profiles.times.shape[1]
    if first == last:
        for node in range(n_nodes):
            out.value[profile, node] = profiles.basis[row, node]
        return
    shift = -1e4
    for k in range(first, last):
        shift = max(shift, own[k])
    out.log_scale[profile] = shift
    for k in range(first, last):
        coefficient = math.exp(own[k] - shift)
        for node in range(n_nodes):
            part = coefficient * profiles.basis[row + k - first, node]
            out.derivative[k, node] = part
            out.value[profile, node] += part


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


@exported
def for_each_draw(family: int, mode: int, working: FloatMatrix, times: Floats) -> FloatMatrix:
    """A compiled family at the same times under each row of parameters."""
    out, derivative = np.empty((len(working), len(times))), np.empty(working.shape[1] * len(times))
    for draw in range(len(working)):
        call(family, mode, times, working[draw], out[draw], derivative)
    return out
