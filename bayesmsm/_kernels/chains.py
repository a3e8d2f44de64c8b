"""A Markov chain over each subject's rows, with every number held as its log.

Markers can make one state less likely than another by more than a float's range, and later readings
can still reverse that. This recursion has no such limit. With `M` an interval's chances of each
move and `W` a row's weights,

    ahead[row, s] = W[row, s] sum_r ahead[row - 1, r] M[r, s]
    behind[row - 1, r] = sum_s M[r, s] W[row, s] behind[row, s]
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np

from bayesmsm._arrays import FloatMatrix, Floats, Ints
from bayesmsm._kernels import likelihoods, weights
from bayesmsm._kernels.compilation import allocating, inlined, inner
from bayesmsm._kernels.linkage import PULLBACK, TOTAL, VALUES, Linked, cotangent
from bayesmsm._kernels.packing import run, unpacker
from bayesmsm._kernels.weights import Weights

SMOOTH, FILTER, LIKELIEST = 3, 4, 5
"""Further modes, whose outputs are flattened from (row, state): its chance given all the subject's
rows; its chance given those so far; and 1 if it lies on the likeliest path."""


class ChainData(NamedTuple):
    """Rows are in order of subject and time."""

    n_free: int
    fixed: Floats
    moves: Ints  # a packed kernel to the log of each move's chance
    source: Ints  # (move,)
    target: Ints
    first_move: Ints  # (row + 1,) of those that end at it
    weights: Weights
    weight_row: Ints  # (row,) of `weights`
    first_row: Ints  # (subject + 1,)
    subject_weight: Floats


_unpack = unpacker(ChainData)


class _Pass(NamedTuple):
    """Logs. Each row of `ahead` is scaled to a sum of 1, and `behind` to match."""

    move: Floats  # (move,)
    weight: FloatMatrix  # (row of weights, state)
    ahead: FloatMatrix  # (row, state)
    behind: FloatMatrix
    scale: Floats  # (row,)


@inlined
def _add(one: float, other: float) -> float:
    """The log of a sum, from the logs of its terms."""
    if one == -np.inf or other == -np.inf:
        return max(one, other)
    return max(one, other) + math.log1p(math.exp(-abs(one - other)))


@inner
def _forward(data: ChainData, now: _Pass, subject: int, best_only: bool) -> float:
    """The subject's log-likelihood; or with `best_only`, that of their likeliest path."""
    ahead, first, total = now.ahead, data.first_row[subject], 0.0
    for row in range(first, data.first_row[subject + 1]):
        ahead[row] = 0.0 if row == first else -np.inf
        for move in range(data.first_move[row], data.first_move[row + 1]):
            way, target = ahead[row - 1, data.source[move]] + now.move[move], data.target[move]
            so_far = ahead[row, target]
            ahead[row, target] = max(so_far, way) if best_only else _add(so_far, way)
        scale = -np.inf
        for state in range(ahead.shape[1]):
            ahead[row, state] += now.weight[data.weight_row[row], state]
            scale = _add(scale, ahead[row, state])
        for state in range(ahead.shape[1]):
            ahead[row, state] -= scale
        now.scale[row] = scale
        total += scale
        if scale == -np.inf:
            break
    return total


@inner
def _backward(data: ChainData, now: _Pass, subject: int, by_move: Floats, weight: float) -> None:
    """Fill in `behind`, and write each move's chance given all the rows, times `weight`."""
    behind, last = now.behind, data.first_row[subject + 1] - 1
    behind[last] = 0.0
    for row in range(last, data.first_row[subject], -1):
        behind[row - 1] = -np.inf
        for move in range(data.first_move[row], data.first_move[row + 1]):
            source, target = data.source[move], data.target[move]
            arriving = now.weight[data.weight_row[row], target] - now.scale[row]
            onward = now.move[move] + arriving + behind[row, target]
            behind[row - 1, source] = _add(behind[row - 1, source], onward)
            by_move[move] = weight * math.exp(now.ahead[row - 1, source] + onward)


@inner
def _trace_back(data: ChainData, now: _Pass, subject: int, out: FloatMatrix) -> None:
    """Mark the likeliest path, after a forward pass that kept only the best ways."""
    last, state = data.first_row[subject + 1] - 1, 0
    for other in range(out.shape[1]):
        if now.ahead[last, other] > now.ahead[last, state]:
            state = other
    for row in range(last, data.first_row[subject] - 1, -1):
        out[row] = 0.0
        out[row, state] = 1.0
        target, best = state, -np.inf
        for move in range(data.first_move[row], data.first_move[row + 1]):
            way = now.ahead[row - 1, data.source[move]] + now.move[move]
            if data.target[move] == target and way > best:
                state, best = data.source[move], way


@allocating
def _begin(data: ChainData, x: Floats, values: Floats) -> _Pass:
    shape, move = (len(data.weight_row), data.weights.possible.shape[1]), np.empty(len(data.source))
    run(data.moves, VALUES, x, move, move)
    logs = weights.logs_of(data.weights, values)
    return _Pass(move, logs, np.zeros(shape), np.zeros(shape), np.empty(shape[0]))


def _chain(
    mode: int, x: Floats, size: int, words: Ints, outputs: Floats, gradient: Floats
) -> float:
    """Each subject's log-likelihood, for the free working values and group effects `x`."""
    data, inputs = _unpack(words), numba.carray(x, size)
    values = likelihoods.with_fixed(x, size, data.n_free, data.fixed)
    now, total = _begin(data, inputs, values), 0.0
    by_move, by_weight = np.zeros(len(now.move)), np.zeros(data.weights.possible.shape)
    chances = numba.carray(outputs, now.ahead.shape)
    differentiate = mode in (TOTAL, PULLBACK)
    for subject, own_weight in enumerate(data.subject_weight):
        log = _forward(data, now, subject, mode == LIKELIEST)
        weight = own_weight * cotangent(mode, outputs, subject)
        total += weight * log
        if mode == VALUES:
            outputs[subject] = weight * log
            continue
        if mode == LIKELIEST:
            _trace_back(data, now, subject, chances)
            continue
        if mode != FILTER:
            _backward(data, now, subject, by_move, weight)
        for row in range(data.first_row[subject], data.first_row[subject + 1]):
            for state in range(now.ahead.shape[1]):
                chance = math.exp(now.ahead[row, state] + now.behind[row, state])
                if differentiate:
                    by_weight[data.weight_row[row], state] += weight * chance
                else:
                    chances[row, state] = chance
    if differentiate:
        adjoint, own = np.zeros(len(values)), np.empty(size)
        weights.pull_back(data.weights, values, by_weight, adjoint)
        likelihoods.without_fixed(adjoint, data.n_free, len(data.fixed), own)
        run(data.moves, PULLBACK, inputs, by_move, numba.carray(gradient, size))
        for i in range(size):
            gradient[i] += own[i]
    return total


CHAIN = Linked(_chain)
