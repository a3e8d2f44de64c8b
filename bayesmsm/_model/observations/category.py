"""A marker whose readings are the levels of a category, each with a probability in each state."""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints, draw_outcomes
from bayesmsm._data import labels
from bayesmsm._data.columns import find_labels, name_rows
from bayesmsm._errors import DataError, ModelError, quoted
from bayesmsm._kernels.packing import Packed
from bayesmsm._model.formulas.formula import Formula
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.kinds import MARKER, MARKER_EFFECT
from bayesmsm._model.observations.cells import Cells
from bayesmsm._model.observations.effects import Effects, Target, Usual
from bayesmsm._model.observations.marker import LOCATION_PRIOR, MarkerColumn
from bayesmsm._model.observations.observation import Evidence
from bayesmsm._model.parameters.names import find_name
from bayesmsm._model.parameters.parameter import ModelParameter, Role, Support
from bayesmsm._model.parameters.table import ParameterTable

CATEGORICAL = "categorical"
PROBABILITY = f"{MARKER}_probability"
MOST_LEVELS = 60
_TILT = 3.0
"""At a start, the log odds of the last level against the first, for each standard score."""


class CategoryMarker(MarkerColumn):
    """In each state, the first level that is not fixed takes what the others leave.

    Covariates act on the odds of each later level against the first.
    """

    location = "mean rank"

    def __init__(
        self,
        graph: StateGraph,
        is_seen: Bools,
        column: str,
        number: int,
        levels: Sequence[str] | None,
        formula: Formula,
        fixed: Mapping[str, float],
    ) -> None:
        super().__init__(graph, is_seen, column, number)
        self._formula, self._fixed, self.levels = formula, fixed, list[str]()
        self.text = CATEGORICAL if levels is None else f"{CATEGORICAL}(levels={list(levels)!r})"
        self.effects = Effects(MARKER_EFFECT, Support.REAL, [Target(column, formula, ())])
        if levels is not None:
            self._take_levels(list(levels))

    def _take_levels(self, levels: list[str]) -> None:
        if not 2 <= len(set(levels)) == len(levels) <= MOST_LEVELS:
            raise DataError(
                f"The categorical marker {self.column!r} needs from 2 to {MOST_LEVELS} different "
                f"levels, and has {len(levels)} ({quoted(levels, 5)}). Regroup them, choose a "
                "family for numbers, or list them as in \"categorical(levels=['low', 'high'])\"."
            )
        self.levels = levels
        by_level = list(zip(*self._by_state(), strict=True))
        targets = [
            Target(f"{self.column}={level}", self._formula, tuple(one.name for one in own))
            for level, own in zip(levels[1:], by_level[1:], strict=True)
        ]
        self.effects = replace(self.effects, targets=targets)

    def _by_state(self) -> list[list[ModelParameter]]:
        """Each state's probabilities, in the order of the levels."""
        by_state = []
        for k, state in enumerate(self.states if self.levels else []):
            own = [
                ModelParameter(
                    PROBABILITY,
                    f"{self.column}, {state}, {level}",
                    Role.OTHER,
                    Support.PROBABILITY,
                    LOCATION_PRIOR,
                    which=f"{self.column}, {level}",
                    simplex=self._first_simplex + k,
                    state=state,
                )
                for level in self.levels
            ]
            names = [one.name for one in own]
            held = {i for key in self._fixed for i in find_name(key, names)}
            if len(held) == len(own):
                raise ModelError(
                    f"`fixed` holds every level of {self.column!r} in {state!r}. Leave out one "
                    "that is not 0: it takes what the others leave."
                )
            rest = min(set(range(len(own))) - held)
            own = [replace(one, rest=names[rest]) for one in own]
            own[rest] = replace(own[rest], role=Role.REST, default=None, may_be_zero=True)
            by_state.append(own)
        return by_state

    def parameters(self) -> list[ModelParameter]:
        return [parameter for own in self._by_state() for parameter in own]

    @property
    def kind_of_reading(self) -> str:
        return f"the levels {quoted(self.levels, MOST_LEVELS)} of {self.column}"

    @property
    def awaited_kinds(self) -> set[str]:
        return super().awaited_kinds | (set() if self.levels else {PROBABILITY})

    def tied(self, table: pd.DataFrame, names: Sequence[str] | None) -> Self:
        """The levels are those in the table, and any that parameters name."""
        other = self
        if not self.levels:
            other, found = copy.copy(self), self._named_levels([*(names or ()), *self._fixed])
            if self.column in table:
                found |= set(labels.encode(table[self.column])[1])
            levels = labels.natural_order(found)
            if self.column in table and isinstance(table[self.column].dtype, pd.CategoricalDtype):
                listed = map(labels.label, table[self.column].dtype.categories)
                levels = list(dict.fromkeys([*(one for one in listed if one in found), *levels]))
            other._take_levels(levels)  # noqa: SLF001 (a copy of this one)
        return MarkerColumn.tied(other, table, names)

    def _named_levels(self, names: Sequence[str]) -> set[str]:
        pattern = rf"\s*{PROBABILITY}\s*\[\s*{re.escape(self.column)}\s*,[^,]*,(.*)\]\s*"
        matches = (re.fullmatch(pattern, name) for name in names)
        return {labels.label(match[1]) for match in matches if match} - {"*"}

    def find(self, table: pd.DataFrame) -> pd.Series:
        return find_labels(table, self.column, "a marker")

    def numbers(self, rows: pd.DataFrame) -> Ints:
        """Each reading's place among the levels."""
        codes, found = labels.encode(rows[self.column])
        numbers = np.array([self.levels.index(n) if n in self.levels else -1 for n in found])[codes]
        if (numbers < 0).any():
            raise DataError(
                f"The marker {self.column!r} has the levels {quoted(self.levels)}, but another in "
                f"{name_rows(rows[self.column], numbers < 0, values=True)}. Correct those cells, "
                "or list every level as in \"categorical(levels=['low', 'high'])\"."
            )
        return numbers.astype(np.int64)

    def as_numbers(self, rows: pd.DataFrame) -> Floats:
        """The levels count from 1."""
        return (self.numbers(rows) + 1).astype(float)

    def check(self, rows: pd.DataFrame) -> None:
        if self.levels and len(rows):
            self.numbers(rows)

    def _slots(self, table: ParameterTable) -> tuple[Ints, Floats]:
        """By reported state and level: its probability's slot; or -1, and the probability."""
        slots = np.full((len(self._graph.reported), len(self.levels)), -1)
        for state, own in zip(self.states, self._by_state(), strict=True):
            slots[self._graph.reported.index(state)] = list(map(table.probabilities.slot, own))
        return slots, np.zeros(slots.shape)

    def _kernel(
        self, state: Ints, level: Ints, rows: pd.DataFrame, table: ParameterTable
    ) -> Packed:
        """To the logs for some reported states and levels, which broadcast to (row, anything)."""
        slots, otherwise = self._slots(table)
        if not self.effects.formulas:
            return table.probabilities.look_up(slots[state, level], otherwise[state, level])
        at_zero = table.probabilities.look_up(slots, otherwise)
        target = np.broadcast_to(np.arange(len(self.levels)) - 1, slots.shape)
        return self.effects.on_odds(at_zero, target, state * len(self.levels) + level, rows, table)

    def log_weights(self, readings: Floats, cells: Cells, table: ParameterTable) -> Packed:
        rows = cells.at(readings.astype(np.int64))
        return self._kernel(self._graph.reported_as, self.numbers(rows)[:, None], rows, table)

    def usual(self, evidence: Evidence) -> list[Usual]:
        """Each level's odds are centred on those among all the readings."""
        rows = self._varying(evidence)
        counts = np.bincount(self.numbers(rows), evidence.weight, len(self.levels))
        counts += evidence.weight.mean()
        own = [
            Usual(parameter.name, math.log(counts[k] / counts[names.index(parameter.rest)]), 1.0)
            for parameters in self._by_state()
            for names in [[one.name for one in parameters]]
            for k, parameter in enumerate(parameters)
        ]
        return [*own, *super().usual(evidence)]

    def locations(self, table: ParameterTable, values: Floats) -> Floats:
        slots = [list(map(table.probabilities.slot, own)) for own in self._by_state()]
        return table.probabilities.of(values)[..., slots] @ np.arange(1.0, len(self.levels) + 1)

    def apart(self, scores: Floats) -> dict[str, float]:
        ranks, coordinates = np.linspace(0, 1, len(self.levels)), {}
        for own, score in zip(self._by_state(), scores, strict=True):
            of_rest = ranks[[one.role for one in own].index(Role.REST)]
            for parameter, rank in zip(own, ranks, strict=True):
                coordinates[parameter.name] = _TILT * score * (rank - of_rest)
        return coordinates

    def draw(
        self,
        state: Ints,
        rows: pd.DataFrame,
        table: ParameterTable,
        values: Floats,
        rng: np.random.Generator,
    ) -> np.ndarray:
        reported = np.array([self._graph.reported.index(name) for name in self.states])[state]
        kernel = self._kernel(reported[:, None], np.arange(len(self.levels)), rows, table)
        chances = np.exp(kernel.values(values)).reshape(len(state), -1)
        return np.array(self.levels, dtype=object)[draw_outcomes(chances, rng)]
