"""A whole matrix exponential by uniformisation, scaling and squaring, with its adjoint.

This serves steps too long for the series, and `transition_matrix`. Each square is rescaled, so
the result comes as a matrix and the log of a factor.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import FloatMatrix, Floats
from bayesmsm._kernels.compilation import allocating, inner

LIMIT = 1e10
"""Squaring doubles the rounding error each time; past this exit rate the result is NaN."""
MOST_EXIT, EXTRA_TERMS = 0.5, 15
"""The series is exact to rounding up to this exit rate, with so many more terms than states."""


class Exponential(NamedTuple):
    """`exp(A) = exp(log_factor) * tape[-1]`, with all that the adjoint needs."""

    base: FloatMatrix  # (state, state) B = (A + mI) / 2^s, with m the largest exit rate
    tape: Floats  # (level, state, state) Horner's partial sums, then the s squares
    rescaled: Floats  # (s,) what each square was multiplied by
    log_factor: float


@inner
def _add_product(left: FloatMatrix, right: FloatMatrix, factor: float, out: FloatMatrix) -> None:
    """`out += factor * left @ right`, for square matrices."""
    for i in range(len(out)):
        for k in range(len(out)):
            scaled = factor * left[i, k]
            for j in range(len(out)):
                out[i, j] += scaled * right[k, j]


@allocating
def exponential(generator: FloatMatrix) -> Exponential:
    """`exp(A) = (exp(-m / 2^s) sum_k B^k / k!)^(2^s)`, for the least `s` with `m / 2^s <= 1/2`.

    `generator` is `A`, (state, state): not negative off its diagonal, nor positive on it.
    """
    n, largest = len(generator), 0.0
    for i in range(n):
        largest = max(largest, -generator[i, i])
    if not largest <= LIMIT:
        largest = np.nan
    squarings = math.ceil(math.log2(largest / MOST_EXIT)) if largest > MOST_EXIT else 0
    shrink, length = 0.5**squarings, EXTRA_TERMS + n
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
    """From the adjoint of `tape[-1]` to `A`'s, both (state, state), with the factor held fixed.

    A level with adjoint `G` is `c X X` or `I + X B / k`, for `X` the level before. The first gives
    `X` the adjoint `c (G X' + X' G)`; the second gives it `G B' / k`, and adds `X' G / k` to `B`'s.
    """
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
