"""Which phase an ongoing stay is in: each phase's share of the mean stay in its state.

With `a[k]` the rate of advance from phase `k`, and `e[k]` its total rate of leaving, the mean time
in phase `k` is `(a[1] / e[1]) ... (a[k - 1] / e[k - 1]) / e[k]`. A state's phases are consecutive.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._kernels import exposures
from bayesmsm._kernels.compilation import inner
from bayesmsm._kernels.exposures import Predictor
from bayesmsm._kernels.linkage import VALUES, Linked, cotangent
from bayesmsm._kernels.packing import unpacker


class FirstPhases(NamedTuple):
    """The constant rates of some people, and the graph."""

    predictor: Predictor
    source: Ints  # (transition,)
    target: Ints
    reported_as: Ints  # (latent state,)


_unpack = unpacker(FirstPhases)


@inner
def _find_shares(data: FirstPhases, logs: Floats, leaving: Floats, shares: Floats) -> None:
    """From one person's log rates to `leaving` and `shares`, both (latent state,)."""
    leaving[:], shares[:] = 0.0, 1.0
    for j, source in enumerate(data.source):
        leaving[source] += math.exp(logs[j])
        if data.reported_as[source] == data.reported_as[data.target[j]]:
            shares[source + 1] = math.exp(logs[j])
    first = 0
    while first < len(shares):
        stop, total = first + 1, 1.0
        while stop < len(shares) and data.reported_as[stop] == data.reported_as[first]:
            shares[stop] *= shares[stop - 1] / leaving[stop]
            stop, total = stop + 1, total + shares[stop]
        for k in range(first, stop):
            shares[k] /= total
        first = stop


def _first_phases(
    mode: int, x: Floats, size: int, words: Ints, outputs: Floats, gradient: Floats
) -> float:
    data, by_value = _unpack(words), numba.carray(gradient, size)
    logs, n = (
        exposures.linear_predictors(data.predictor, numba.carray(x, size)),
        len(data.reported_as),
    )
    leaving, shares, onward, adjoint = np.empty(n), np.empty(n), np.empty(n), np.zeros(logs.shape)
    for person in range(len(logs)):
        _find_shares(data, logs[person], leaving, shares)
        for k in range(n):
            if mode == VALUES:
                outputs[person * n + k] = math.log(shares[k])
                continue
            # The adjoint of the log of a factor on this phase and all its state's later ones.
            whole, later, later_shares = 0.0, 0.0, 0.0
            for other in range(n):
                if data.reported_as[other] == data.reported_as[k]:
                    whole += cotangent(mode, outputs, person * n + other)
                    if other >= k:
                        later += cotangent(mode, outputs, person * n + other)
                        later_shares += shares[other]
            onward[k] = later - whole * later_shares
        for j, source in enumerate(data.source):
            if mode == VALUES:
                break
            if source > 0 and data.reported_as[source - 1] == data.reported_as[source]:
                adjoint[person, j] -= onward[source] * math.exp(logs[person, j]) / leaving[source]
            if data.reported_as[source] == data.reported_as[data.target[j]]:
                adjoint[person, j] += onward[source + 1]
    if mode != VALUES:
        by_value[:] = 0.0
        exposures.pull_back(data.predictor, adjoint, by_value)
    return 0.0


FIRST_PHASES = Linked(_first_phases)
