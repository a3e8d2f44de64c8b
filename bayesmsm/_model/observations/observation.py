"""`Observation`: what rows say of the latent state.

The state written on a row gives a weight of 1 to each latent state that it can stand for. Every
observation of the model then multiplies those weights by its own.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.rows import Rows
from bayesmsm._kernels.packing import Packed
from bayesmsm._model.parameters.parameter import ModelParameter
from bayesmsm._model.parameters.table import ParameterTable

NO_READING = -np.inf
"""An observation's reading on a row of which it says nothing."""
MISREADING, FIRST_STATE = 0, -1
"""The places of these two among a model's observations."""


class Readings(NamedTuple):
    """What is known of each row, from the observations so far."""

    recorded: Ints  # the set of states written down; every state, if it is empty
    possible: Ints  # the set of latent states whose weight can be above zero
    jump: Bools  # an exact row that is known to be a jump
    by_observation: Floats  # (row, observation)

    def followed_by(self, readings: Floats) -> Readings:
        """With the readings of one more observation."""
        return self._replace(by_observation=np.column_stack([self.by_observation, readings]))


class Observation(ABC):
    """For each row, a weight on each latent state."""

    @abstractmethod
    def parameters(self) -> list[ModelParameter]:
        """Its parameters."""

    @abstractmethod
    def read(self, histories: CheckedHistories, rows: Rows, so_far: Readings) -> Readings:
        """Return `so_far.followed_by(readings)`, with a number or `NO_READING` for each row.

        A row's weights depend on its reading alone.
        """

    @abstractmethod
    def log_weights(self, readings: Floats, table: ParameterTable) -> Packed:
        """A kernel from all the values to log weights, flattened from (reading, latent state)."""

    def weights(self, readings: Floats, table: ParameterTable, values: Floats) -> Floats:
        """The weights at one point, of shape (reading, latent state)."""
        return np.exp(self.log_weights(readings, table).values(values)).reshape(len(readings), -1)

    def doubts(self, table: ParameterTable, values: Floats) -> list[str]:
        """What to say of an estimate that may not mean what it seems to."""
        return []
