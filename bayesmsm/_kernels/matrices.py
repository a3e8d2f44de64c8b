"""Whole transition matrices, for `transition_matrix`."""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._kernels.linkage import VALUES, Linked, cotangent
from bayesmsm._kernels.packing import unpacker
from bayesmsm._kernels.squaring import exponential, pull_back


class Stack(NamedTuple):
    """Square matrices, one after another."""

    order: int


_unpack = unpacker(Stack)


def _transition_matrices(
    mode: int, x: Floats, size: int, data: Ints, outputs: Floats, gradient: Floats
) -> float:
    """`exp(A)` for each matrix of integrated rates in `x`; the diagonal of `A` is implied."""
    n, total = _unpack(data).order, 0.0
    rates = numba.carray(x, size)
    for start in range(0, size, n * n):
        generator = np.zeros((n, n))
        for i in range(n):
            for j in range(n):
                if i != j:
                    rate = rates[start + i * n + j]
                    generator[i, j] = rate if rate >= 0 else np.nan
                    generator[i, i] -= generator[i, j]
        result = exponential(generator)
        factor, adjoint = math.exp(result.log_factor), np.empty((n, n))
        for i in range(n):
            for j in range(n):
                total += factor * result.tape[-1, i, j]
                if mode == VALUES:
                    outputs[start + i * n + j] = factor * result.tape[-1, i, j]
                adjoint[i, j] = factor * cotangent(mode, outputs, start + i * n + j)
        if mode != VALUES:
            adjoint = pull_back(result, adjoint)
            for i in range(n):
                for j in range(n):
                    gradient[start + i * n + j] = adjoint[i, j] - adjoint[i, i]
    return total


TRANSITION_MATRICES = Linked(_transition_matrices)
