"""The weight of each latent state on a row: the product of what every observation says.

    weight[row, s] = possible[row, s] * exp(sum over observations o of log_weight_o[reading, s])

Each observation is a packed kernel from the working values to its `log_weight`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import FloatMatrix, Floats, Ints
from bayesmsm._kernels.compilation import allocating
from bayesmsm._kernels.linkage import PULLBACK, VALUES
from bayesmsm._kernels.packing import Several, count_outputs, run_one

LOG_FACTOR = -1
"""The column, after those of the states, that `evaluate` adds."""


class Weights(NamedTuple):
    """The distinct rows that segments start from or end on."""

    possible: FloatMatrix  # (row, state) 1 or 0
    observations: Several
    reading: Ints  # (observation * row,) which of its readings the row has, or -1


@allocating
def logs_of(weights: Weights, values: Floats) -> FloatMatrix:
    """The log weights, (row, state + 1), from all the working values. The last column is 0."""
    n_rows, n_states = weights.possible.shape
    table = np.zeros((n_rows, n_states + 1))
    for observation in range(len(weights.observations.first_word) - 1):
        logs = np.empty(count_outputs(weights.observations, observation))
        run_one(weights.observations, observation, VALUES, values, logs, logs)
        for row in range(n_rows):
            reading = weights.reading[observation * n_rows + row]
            if reading >= 0:
                for state in range(n_states):
                    table[row, state] += logs[reading * n_states + state]
    for row in range(n_rows):
        for state in range(n_states):
            if weights.possible[row, state] == 0:
                table[row, state] = -np.inf
    return table


@allocating
def evaluate(weights: Weights, values: Floats) -> FloatMatrix:
    """Each row's weights over their largest, whose log is in the column `LOG_FACTOR`.

    So a reading that is wild in every state does not underflow.
    """
    table, n_states = logs_of(weights, values), weights.possible.shape[1]
    for row in range(len(table)):
        largest = -np.inf
        for state in range(n_states):
            if table[row, state] > largest:
                largest = table[row, state]
        table[row, n_states] = largest
        for state in range(n_states):
            if table[row, state] == -np.inf:
                table[row, state] = 0.0
            elif table[row, state] == largest:
                table[row, state] = 1.0
            else:
                table[row, state] = math.exp(table[row, state] - largest)
    return table


@allocating
def pull_back(weights: Weights, values: Floats, adjoint: FloatMatrix, gradient: Floats) -> None:
    """Add to `gradient` (value,) the effect of `adjoint` (row, state), that of the log weights."""
    n_rows, n_states = weights.possible.shape
    for observation in range(len(weights.observations.first_word) - 1):
        by_reading, by_value = (
            np.zeros(count_outputs(weights.observations, observation)),
            np.empty(len(values)),
        )
        for row in range(n_rows):
            reading = weights.reading[observation * n_rows + row]
            if reading >= 0:
                for state in range(n_states):
                    by_reading[reading * n_states + state] += adjoint[row, state]
        run_one(weights.observations, observation, PULLBACK, values, by_reading, by_value)
        for i in range(len(values)):
            gradient[i] += by_value[i]
