"""`Observation`: what rows say of the latent state.

The state written on a row gives a weight of 1 to each latent state that it can stand for. Every
observation of the model then multiplies those weights by its own.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.rows import Rows
from bayesmsm._kernels.packing import Packed
from bayesmsm._model.observations.cells import Cells
from bayesmsm._model.observations.effects import NO_EFFECTS, Effects, Usual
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


class Evidence(NamedTuple):
    """What an observation may learn from: its own readings, and the intervals between all rows."""

    cells: Cells
    readings: Floats
    weight: Floats  # (reading,) its subject's
    start_row: Ints  # (interval,) among the cells
    time_at_risk: Floats  # (interval,) times its subject's weight


class Observation(ABC):
    """For each row, a weight on each latent state."""

    effects: Effects = NO_EFFECTS
    """Its covariates."""

    @abstractmethod
    def parameters(self) -> list[ModelParameter]:
        """Its parameters, apart from those of its `effects`."""

    @abstractmethod
    def read(
        self, histories: CheckedHistories, rows: Rows, so_far: Readings, cells: Cells
    ) -> Readings:
        """Return `so_far.followed_by(readings)`, with a number or `NO_READING` for each row.

        A row's weights depend on its reading alone. That is usually a row of the cells: the first
        that is like its own in all that the observation reads.
        """

    @abstractmethod
    def log_weights(self, readings: Floats, cells: Cells, table: ParameterTable) -> Packed:
        """A kernel from all the values to log weights, flattened from (reading, latent state)."""

    @property
    def covariates(self) -> list[str]:
        """The columns that must be filled in on the rows that `needs_covariates` gives."""
        return self.effects.columns

    def needs_covariates(self, histories: CheckedHistories, rows: Rows, cells: Cells) -> Bools:
        """The rows from which it takes its covariates."""
        return np.zeros(len(rows.time), dtype=bool)

    def covariate_rows(self, evidence: Evidence) -> tuple[Ints, Floats]:
        """The rows of the cells on which its formulas are learned, and the weight of each."""
        return evidence.readings.astype(np.int64), evidence.weight

    def tied(self, table: pd.DataFrame, names: Sequence[str] | None) -> Self:
        """With its formulas expanded on a table. Known parameters give their `names`."""
        if not self.effects.formulas:
            return self
        other = copy.copy(self)
        other.effects = self.effects.tied(table, names)
        return other

    @property
    def awaited_kinds(self) -> set[str]:
        """The kinds of parameter that it cannot list until it is tied."""
        return {self.effects.kind} if self.effects.awaits_data else set()

    def usual(self, evidence: Evidence) -> list[Usual]:
        """The centre and the unit of each parameter that has any, for its default prior."""
        if not self.effects.formulas:
            return []
        rows, weight = self.covariate_rows(evidence)
        return self.effects.usual(evidence.cells.at(rows), weight)

    def meaning_of(self, parameter: ModelParameter) -> list[str]:
        """In words, what a parameter's value depends on here. Nothing, if it is another's."""
        return self.effects.meaning_of(parameter)

    def doubts(
        self, table: ParameterTable, values: Floats, usual: Mapping[str, Usual]
    ) -> list[str]:
        """What to say of an estimate that may not mean what it seems to."""
        return []
