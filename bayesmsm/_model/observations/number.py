"""A marker whose readings are numbers, from a family of distributions."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit

from bayesmsm._arrays import Bools, Floats, Ints
from bayesmsm._data.columns import as_numbers, find_column, name_rows
from bayesmsm._errors import DataError
from bayesmsm._kernels.markers import MARKER as MARKER_KERNEL
from bayesmsm._kernels.markers import MarkerData
from bayesmsm._kernels.packing import Packed
from bayesmsm._model.distributions.built_in import Normal
from bayesmsm._model.formulas.formula import Formula
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.kinds import MARKER, MARKER_EFFECT
from bayesmsm._model.markers.family import MarkerFamily
from bayesmsm._model.observations.cells import Cells
from bayesmsm._model.observations.effects import Effects, Target, Usual
from bayesmsm._model.observations.marker import LOCATION_PRIOR, MarkerColumn
from bayesmsm._model.observations.observation import Evidence
from bayesmsm._model.parameters.parameter import ModelParameter, Role, Support
from bayesmsm._model.parameters.table import ParameterTable

_OTHER_PRIOR = Normal(0, 1)


class NumberMarker(MarkerColumn):
    """Each state has its own parameters of the family."""

    def __init__(
        self,
        graph: StateGraph,
        is_seen: Bools,
        column: str,
        number: int,
        family: MarkerFamily,
        formula: Formula,
    ) -> None:
        super().__init__(graph, is_seen, column, number)
        self.family, self.text, self.location = family, family.text, next(iter(family.parameters))
        shifts = tuple(one.name for own in self._by_state() for one in own[: family.n_shifted])
        self.effects = Effects(MARKER_EFFECT, Support.REAL, [Target(column, formula, shifts)])

    def _by_state(self) -> list[list[ModelParameter]]:
        """Each state's parameters, in the family's order."""
        return [
            [
                ModelParameter(
                    f"{MARKER}_{name}",
                    f"{self.column}, {state}",
                    Role.OTHER,
                    meaning.support,
                    LOCATION_PRIOR if name == self.location else _OTHER_PRIOR,
                    which=self.column,
                    simplex=self._first_simplex + k,
                    rest="its complement" if meaning.support is Support.PROBABILITY else "",
                    state=state,
                )
                for name, meaning in self.family.parameters.items()
            ]
            for k, state in enumerate(self.states)
        ]

    def parameters(self) -> list[ModelParameter]:
        return [parameter for own in self._by_state() for parameter in own]

    @property
    def is_discrete(self) -> bool:
        return self.family.is_discrete

    @property
    def covariates(self) -> list[str]:
        trials = [self.family.trials] if isinstance(self.family.trials, str) else []
        return [*self.effects.columns, *trials]

    def find(self, table: pd.DataFrame) -> pd.Series:
        column = find_column(table, self.column, "a marker")
        return pd.Series(as_numbers(column, "a marker"), column.index, name=column.name)

    def _trials(self, rows: pd.DataFrame) -> Floats:
        if isinstance(self.family.trials, str):
            return as_numbers(rows[self.family.trials], "a number of trials")
        return np.full(len(rows), float(self.family.trials))

    def check(self, rows: pd.DataFrame) -> None:
        values = rows[self.column].to_numpy()
        with np.errstate(invalid="ignore"):
            is_wrong = ~(np.isfinite(values) & self.family.allows(values, self._trials(rows)))
        if is_wrong.any():
            raise DataError(
                f"The {self.family.name} marker {self.column!r} must hold "
                f"{self.family.requirement}, but does not in "
                f"{name_rows(rows[self.column], is_wrong, values=True)}. Correct those cells, "
                "empty any that stand for a missing value, or choose another family."
            )

    def as_numbers(self, rows: pd.DataFrame) -> Floats:
        return rows[self.column].to_numpy(dtype=float)

    def is_wild(self, rows: pd.DataFrame) -> Bools:
        return self.family.is_wild(self.as_numbers(rows), self._trials(rows))

    def _places(self, table: ParameterTable) -> tuple[Ints, Floats]:
        """By state and parameter: its place among the values, and what makes that a logit."""
        positions = np.array(
            [[table.position_of(one.name) for one in own] for own in self._by_state()]
        )
        offsets = np.zeros(positions.shape)
        for k, meaning in enumerate(self.family.parameters.values()):
            if meaning.support is Support.PROBABILITY:  # a fixed one is held as its log
                is_fixed = positions[:, k] >= table.n_free
                logs = table.fixed[positions[is_fixed, k] - table.n_free]
                offsets[is_fixed, k] = -np.log1p(-np.exp(logs))
        return positions, offsets

    def log_weights(self, readings: Floats, cells: Cells, table: ParameterTable) -> Packed:
        rows, graph = cells.at(readings.astype(np.int64)), self._graph
        trials, (number, needs) = self._trials(rows), self.family.kernel()
        values, constant = self.family.for_kernel(rows[self.column].to_numpy(), trials)
        positions, offsets = self._places(table)
        state = np.maximum(np.cumsum(self._is_seen & graph.is_first_phase) - 1, 0)
        data = MarkerData(
            family=number,
            value=values,
            trials=trials,
            constant=constant,
            design=self.effects.matrix(rows).T,
            effect=self.effects.positions(table)[0],
            position=np.where(self._is_seen[:, None], positions[state], -1).ravel(),
            offset=offsets[state],
        )
        return Packed.of(MARKER_KERNEL, data, len(readings) * len(state), needs)

    def usual(self, evidence: Evidence) -> list[Usual]:
        rows = self._varying(evidence)
        try:
            values, trials = rows[self.column].to_numpy(), self._trials(rows)
            scales = self.family.scales(values, trials, evidence.weight)
        except ValueError:  # the log of a mean, or of a spread
            scales = []
        if not (scales and np.isfinite(scales).all()):
            raise DataError(
                f"The readings of {self.column!r} give no scale to the parameters of the "
                f"{self.family.name} family. A 'size' needs a positive mean, and a 'probability' "
                "one below 1. Check the column, and what each parameter is declared to be."
            )
        self._require_possible(rows, np.array([scale.centre for scale in scales]))
        own = [
            Usual(parameter.name, *scale)
            for parameters in self._by_state()
            for parameter, scale in zip(parameters, scales, strict=True)
        ]
        return [*own, *self.effects.usual(rows, evidence.weight, scales[0].unit)]

    def _require_possible(self, rows: pd.DataFrame, working: Floats) -> None:
        if (is_wrong := self.family.rules_out(self.as_numbers(rows), working)).any():
            raise DataError(
                f"The {self.family.name} family gives no chance to {self.column!r} in "
                f"{name_rows(rows[self.column], is_wrong, values=True)}. Correct those cells, or "
                "choose another family."
            )

    def locations(self, table: ParameterTable, values: Floats) -> Floats:
        positions, offsets = self._places(table)
        return np.asarray(values[..., positions[:, 0]] + offsets[:, 0])

    def apart(self, scores: Floats) -> dict[str, float]:
        return {own[0].name: score for own, score in zip(self._by_state(), scores, strict=True)}

    def draw(
        self,
        state: Ints,
        rows: pd.DataFrame,
        table: ParameterTable,
        values: Floats,
        rng: np.random.Generator,
    ) -> np.ndarray:
        positions, offsets = self._places(table)
        working = (values[positions] + offsets)[state]
        shift = self.effects.matrix(rows) @ values[self.effects.positions(table)[0]]
        working[:, : self.family.n_shifted] += shift[:, None]
        reported = [
            expit(own) if meaning.support is Support.PROBABILITY else meaning.support.report(own)
            for own, meaning in zip(working.T, self.family.parameters.values(), strict=True)
        ]
        return self.family.draw(reported, self._trials(rows), rng)
