"""A whole matrix exponential by uniformisation, scaling and squaring, with its adjoint.

This serves steps too long for the series, and `transition_matrix`. Each square is rescaled, so
the result comes as a matrix and the log of a factor.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from bayesmsm._arrays import FloatMatrix, Floats
from bayesmsm._kernels.compilation import allocating, inner
from bayesmsm._kernels.linkage import PULLBACK, VALUES, Linked

LIMIT = 1e10
"""Squaring doubles the rounding error each time; past this exit rate the result is NaN."""


class Exponential(NamedTuple):
    """`exp(A) = exp(log_factor) * tape[-1]`, with all that the adjoint needs."""

    base: FloatMatrix  # (A + mI) / 2^s
    tape: Floats  # Horner's partial sums, then the s squares
    rescaled: Floats  # (s,) what each square was multiplied by
    log_factor: float


@inner
def _add_product(left: Any, right: Any, factor: float, out: FloatMatrix) -> None:
    for i in range(len(out)):
        for k in range(len(out)):
            scaled = factor * left[i, k]
            for j in range(len(out)):
                out[i, j] += scaled * right[k, j]


@allocating
def exponential(generator: FloatMatrix) -> Exponential:
    """The exponential of a matrix that is not negative off its diagonal, nor positive on it."""
    n, largest = len(generator), 0.0
    for i in range(n):
        largest = max(largest, -generator[i, i])
    if not largest <= LIMIT:
        largest = np.nan
    squarings = math.ceil(math.log2(2 * largest)) if largest > 0.5 else 0
    shrink, length = 0.5**squarings, 15 + n
    base, tape = np.empty((n, n)), np.zeros((length + 1 + squarings, n, n))
    for i in range(n):
        for j in range(n):
            base[i, j] = (generator[i, j] + (largest if i == j else 0.0)) * shrink
        for level in range(length + 1):
            tape[level, i, i] = 1.0
    for level in range(length):
        _add_product(tape[level], base, 1.0 / (length - level), tape[level + 1])
    rescaled, log_factor = np.empty(squarings), -largest * shrink
    for squaring in range(squarings):
        level, peak = length + squaring, 0.0
        for i in range(n):
            for j in range(n):
                peak = max(peak, tape[level, i, j])
        rescaled[squaring] = 1.0 / (peak * peak)
        log_factor = 2.0 * (log_factor + math.log(peak))
        _add_product(tape[level], tape[level], rescaled[squaring], tape[level + 1])
    return Exponential(base, tape, rescaled, log_factor)


@allocating
def pull_back(result: Exponential, adjoint: FloatMatrix) -> FloatMatrix:
    """From the adjoint of `tape[-1]` to the generator's, the factor being held constant."""
    n, squarings = len(adjoint), len(result.rescaled)
    length = len(result.tape) - 1 - squarings
    out = np.zeros((n, n))
    for level in range(len(result.tape) - 2, -1, -1):
        earlier, matrix = np.zeros((n, n)), result.tape[level].T
        if level >= length:
            _add_product(adjoint, matrix, result.rescaled[level - length], earlier)
            _add_product(matrix, adjoint, result.rescaled[level - length], earlier)
        else:
            _add_product(adjoint, result.base.T, 1.0 / (length - level), earlier)
            _add_product(matrix, adjoint, 0.5**squarings / (length - level), out)
        adjoint = earlier
    return out


def _transition_matrices(
    mode: int, x: Any, size: int, data: Any, outputs: Any, gradient: Any
) -> float:
    """`x` is a stack of square matrices of integrated rates, of order `data[0]`."""
    n, total = data[0], 0.0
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
                adjoint[i, j] = factor * (outputs[start + i * n + j] if mode == PULLBACK else 1.0)
        if mode != VALUES:
            adjoint = pull_back(result, adjoint)
            for i in range(n):
                for j in range(n):
                    gradient[start + i * n + j] = adjoint[i, j] - adjoint[i, i]
    return total


TRANSITION_MATRICES = Linked(_transition_matrices)
