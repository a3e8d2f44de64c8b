"""`Weighing`: the kernels that turn some rows' readings into weights on the latent states."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._kernels.packing import Packed
from bayesmsm._model.observations.cells import Cells
from bayesmsm._model.observations.observation import NO_READING, Observation
from bayesmsm._model.parameters.table import ParameterTable


class Weighing(NamedTuple):
    """A kernel for each observation that reads any of the rows."""

    kernels: list[Packed]
    numbers: Ints  # (kernel, row) which of its distinct readings the row has, or -1

    @classmethod
    def of(
        cls,
        observations: Sequence[Observation],
        readings: Floats,
        cells: Cells,
        table: ParameterTable,
    ) -> Weighing:
        """From readings of shape (row, observation), and observations that are tied."""
        used = np.flatnonzero((readings != NO_READING).any(axis=0))
        kernels, numbers = [], np.full((len(used), len(readings)), -1)
        for k, number in zip(used.tolist(), numbers, strict=True):
            is_read = readings[:, k] != NO_READING
            distinct, number[is_read] = np.unique(readings[is_read, k], return_inverse=True)
            kernels.append(observations[k].log_weights(distinct, cells, table))
        return cls(kernels, numbers)

    def logs(self, values: Floats, n_states: int) -> Floats:
        """The log weights (row, latent state), under all the working values."""
        logs = np.zeros((self.numbers.shape[1], n_states))
        for kernel, number in zip(self.kernels, self.numbers, strict=True):
            logs[number >= 0] += kernel.values(values).reshape(-1, n_states)[number[number >= 0]]
        return logs
