"""Probabilities whose odds depend on covariates: of misreadings, first states and categories.

With `p[s, o]` the chance of outcome `o` in simplex `s` at covariates of zero, a reading has

    p[s, o] exp(x . effect[s, o]) / (the sum of the same over the outcomes of s).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np

from bayesmsm._arrays import FloatMatrix, Floats, Ints
from bayesmsm._kernels.compilation import inner
from bayesmsm._kernels.linkage import PULLBACK, VALUES, Linked, cotangent
from bayesmsm._kernels.packing import N_OUTPUTS, run, unpacker


class Odds(NamedTuple):
    """A cell is one outcome of one simplex."""

    at_zero: Ints  # a packed kernel to the log of each cell's probability
    n_outcomes: int
    design: FloatMatrix  # (reading, column)
    effect: Ints  # (cell * column,) the coefficient's place among the values, or -1
    cell: Ints  # (reading * state,) the one that is the state's weight


_unpack = unpacker(Odds)


@inner
def _logs_in_simplex(
    data: Odds, x: Floats, at_zero: Floats, reading: int, first: int, logs: Floats
) -> None:
    """Write `logs`, (outcome,), for the simplex whose first cell this is."""
    n_columns, largest, total = data.design.shape[1], -np.inf, 0.0
    for outcome in range(len(logs)):
        logs[outcome] = at_zero[first + outcome]
        for column in range(n_columns):
            effect = data.effect[(first + outcome) * n_columns + column]
            if effect >= 0:
                logs[outcome] += x[effect] * data.design[reading, column]
        largest = max(largest, logs[outcome])
    if largest == -np.inf:
        return
    for outcome in range(len(logs)):
        total += math.exp(logs[outcome] - largest)
    for outcome in range(len(logs)):
        logs[outcome] -= largest + math.log(total)


def _odds(mode: int, x: Floats, size: int, words: Ints, outputs: Floats, gradient: Floats) -> float:
    """The log weights, flattened from (reading, state), for all the working values `x`."""
    data, values = _unpack(words), numba.carray(x, size)
    (n_readings, n_columns), total = data.design.shape, 0.0
    n_states = len(data.cell) // n_readings
    at_zero, logs = np.empty(data.at_zero[N_OUTPUTS]), np.empty(data.n_outcomes)
    by_cell, by_effect = np.zeros(len(at_zero)), np.zeros(size)
    run(data.at_zero, VALUES, values, at_zero, at_zero)
    for i, cell in enumerate(data.cell):
        reading, own = i // n_states, cell % data.n_outcomes
        _logs_in_simplex(data, values, at_zero, reading, cell - own, logs)
        total += logs[own]
        if mode == VALUES:
            outputs[i] = logs[own]
            continue
        for outcome in range(data.n_outcomes):
            slope = cotangent(mode, outputs, i) * ((outcome == own) - math.exp(logs[outcome]))
            other = cell - own + outcome
            by_cell[other] += slope
            for column in range(n_columns):
                effect = data.effect[other * n_columns + column]
                if effect >= 0:
                    by_effect[effect] += slope * data.design[reading, column]
    if mode != VALUES:
        run(data.at_zero, PULLBACK, values, by_cell, numba.carray(gradient, size))
        for i in range(size):
            gradient[i] += by_effect[i]
    return total


ODDS = Linked(_odds)
