"""Markers: columns whose distribution depends on the true state."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.columns import is_empty
from bayesmsm._data.rows import MOST_STATES, Rows
from bayesmsm._errors import DataError
from bayesmsm._model.distributions.built_in import Normal
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.observations.cells import Cells
from bayesmsm._model.observations.observation import NO_READING, Evidence, Observation, Readings
from bayesmsm._model.parameters.parameter import ModelParameter
from bayesmsm._model.parameters.table import ParameterTable
from bayesmsm._model.state_sets import to_sets

LOCATION_PRIOR = Normal(0, 2)


class MarkerColumn(Observation):
    """A row's reading is the first row of the cells that has the same value and covariates."""

    text: str
    """Its family, as `markers` takes it."""
    location: str
    """In words, what `locations` gives."""

    def __init__(self, graph: StateGraph, is_seen: Bools, column: str, number: int) -> None:
        self._graph, self._is_seen, self.column = graph, is_seen, column
        self.states = graph.spell(is_seen)
        """The reported states in which it can be read."""
        self._first_simplex = number * MOST_STATES

    @abstractmethod
    def find(self, table: pd.DataFrame) -> pd.Series:
        """Its column of a table, checked as far as that needs no other."""

    @abstractmethod
    def check(self, rows: pd.DataFrame) -> None:
        """Refuse any reading that its family cannot give."""

    @abstractmethod
    def as_numbers(self, rows: pd.DataFrame) -> Floats:
        """Its readings, for summaries and plots. None may be missing."""

    @abstractmethod
    def locations(self, table: ParameterTable, values: Floats) -> Floats:
        """A number for each of its states, by which they are ordered; `values` on the last axis."""

    @abstractmethod
    def apart(self, scores: Floats) -> dict[str, float]:
        """Standard coordinates that put its states at these standard scores among the readings."""

    @abstractmethod
    def draw(
        self,
        state: Ints,
        rows: pd.DataFrame,
        table: ParameterTable,
        values: Floats,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """A reading in each of some of its states, for the covariates in the row beside it."""

    @property
    def is_discrete(self) -> bool:
        """Whether its weights are probabilities, and not densities."""
        return True

    @property
    def kind_of_reading(self) -> str:
        """In words, for a comparison with another model's."""
        return f"the {self.text.partition('(')[0]} family for {self.column}"

    def is_wild(self, rows: pd.DataFrame) -> Bools:
        """Whether each reading is far from the rest. None may be missing."""
        return np.zeros(len(rows), dtype=bool)

    def meaning_of(self, parameter: ModelParameter) -> list[str]:
        is_own = parameter.name in [
            one.name for one in self.parameters() + self.effects.parameters()
        ]
        return [self.kind_of_reading, *super().meaning_of(parameter)] if is_own else []

    def is_present(self, rows: Rows, cells: Cells) -> Bools:
        """Whether each row has a value."""
        return ~is_empty(cells.table[self.column])[rows.position]

    def read(
        self, histories: CheckedHistories, rows: Rows, so_far: Readings, cells: Cells
    ) -> Readings:
        """A value on a row that is sure to be in none of its states is left out."""
        seen = int(to_sets(self._is_seen))
        is_read = self.is_present(rows, cells) & (so_far.possible & seen != 0)
        self.check(cells.at(rows.position[is_read]))
        alike = cells.first_alike([self.column, *self.covariates])[rows.position]
        possible = np.where(is_read, so_far.possible & seen, so_far.possible)
        return so_far._replace(possible=possible).followed_by(np.where(is_read, alike, NO_READING))

    def needs_covariates(self, histories: CheckedHistories, rows: Rows, cells: Cells) -> Bools:
        censored = histories.options.censored
        can_be_read = [not set(censored.get(n, [n])).isdisjoint(self.states) for n in rows.states]
        return self.is_present(rows, cells) & np.array([*can_be_read, True])[rows.state]

    def _varying(self, evidence: Evidence) -> pd.DataFrame:
        """The rows that were read, if their values can tell states apart."""
        rows = evidence.cells.at(evidence.readings.astype(np.int64))
        if rows[self.column].nunique() < 2:
            fault = "is always the same" if len(rows) else "is empty"
            raise DataError(
                f"The marker {self.column!r} {fault} on the rows that the model reads, so it tells "
                "nothing of the state. Name the right column, or leave it out of `markers`."
            )
        return rows
