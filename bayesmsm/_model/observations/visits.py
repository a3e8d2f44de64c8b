"""Informative visits: each state prompts them at its own rate.

A prompted row is weighted by that rate. The time between rows, in which no visit was prompted, is
the work of `_likelihood/visits.py`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints, distinct_rows
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.rows import EMPTY, ENTRY, EXACT, PANEL, Rows
from bayesmsm._errors import DataError, ModelError
from bayesmsm._kernels.linear_maps import LINEAR, LinearMap
from bayesmsm._kernels.packing import Packed
from bayesmsm._model.distributions.built_in import Normal
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.kinds import VISIT_RATE, VISIT_RATE_RATIO
from bayesmsm._model.observations.cells import Cells
from bayesmsm._model.observations.effects import Effects, Target, Usual, read_formula
from bayesmsm._model.observations.observation import NO_READING, Evidence, Observation, Readings
from bayesmsm._model.parameters.names import full_name
from bayesmsm._model.parameters.parameter import ModelParameter, Role, Support
from bayesmsm._model.parameters.table import ParameterTable
from bayesmsm._model.state_sets import to_sets

PLANNED, INFORMATIVE = "planned", "informative"
_DEFAULT = Normal(0, 2)


class Visits(Observation):
    """A prompted row's reading is the row of the cells whose covariates held just before it."""

    def __init__(self, graph: StateGraph, is_seen: Bools, covariates: object) -> None:
        self._graph, self._is_seen = graph, is_seen
        self.states = graph.spell(is_seen)
        """The reported states that have visits."""
        texts = dict.fromkeys(self.states, covariates)
        if isinstance(covariates, Mapping):
            texts = dict.fromkeys(self.states) | self._by_state(covariates)
        targets = [
            Target(state, read_formula("visit_covariates", text), (self._rate(state),), state)
            for state, text in texts.items()
        ]
        self.effects = Effects(VISIT_RATE_RATIO, Support.POSITIVE, targets)

    def _by_state(self, covariates: Mapping[object, object]) -> dict[str, object]:
        found: dict[str, object] = {}
        for key, text in covariates.items():
            state = self._graph.reported[self._graph.find_state(key, "visit_covariates")]
            if state not in self.states or state in found:
                fault = "twice" if state in found else "which is absorbing and so has no visits"
                raise ModelError(f"`visit_covariates` names {state!r}, {fault}. Leave that out.")
            found[state] = text
        return found

    @staticmethod
    def _rate(state: str) -> str:
        return full_name(VISIT_RATE, state)

    def parameters(self) -> list[ModelParameter]:
        return [
            ModelParameter(
                VISIT_RATE, state, Role.VISITS, Support.POSITIVE, _DEFAULT, per_time=1, state=state
            )
            for state in self.states
        ]

    def is_marked(self, histories: CheckedHistories, rows: Rows, has_marker: Bools) -> Bools:
        """The rows that are prompted visits, unless they open a history or record its end.

        With no column to say, that is each visit that tells more than "alive".
        """
        is_jump = rows.jumped | ((rows.state != rows.previous_state()) & (rows.state != EMPTY))
        is_dated = (rows.scheme == ENTRY) | ((rows.scheme == EXACT) & is_jump)
        if histories.options.prompted is not None:
            return rows.prompted & ~is_dated
        members = [histories.options.censored.get(name, [name]) for name in rows.states]
        is_code = [name in histories.options.censored for name in rows.states]
        says_alive = np.array([set(self.states) <= set(meant) for meant in members], dtype=bool)
        tells = np.append(~(says_alive & np.array(is_code, dtype=bool)), False)[rows.state]
        return (rows.scheme == PANEL) & (tells | has_marker)

    def read(
        self, histories: CheckedHistories, rows: Rows, so_far: Readings, cells: Cells
    ) -> Readings:
        """Rows that share a time are one visit. `rows.prompted` is as `is_marked` gives it."""
        seen = int(to_sets(self._is_seen))
        opening = rows.time[rows.latest(rows.first)]
        is_visit = rows.prompted & (rows.time > opening) & (so_far.possible & seen != 0)
        visits = np.flatnonzero(is_visit)
        is_visit[visits] = False
        is_visit[visits[distinct_rows(rows.subject[visits], rows.time[visits])[0]]] = True
        time_has_passed = ~rows.first & (np.diff(rows.time, prepend=0) > 0)
        before = np.maximum(rows.latest(time_has_passed) - 1, 0)
        readings = cells.first_alike(self.covariates)[rows.position[before]]
        possible = np.where(is_visit, so_far.possible & seen, so_far.possible)
        return so_far._replace(possible=possible).followed_by(
            np.where(is_visit, readings, NO_READING)
        )

    def needs_covariates(self, histories: CheckedHistories, rows: Rows, cells: Cells) -> Bools:
        return ~rows.last

    def covariate_rows(self, evidence: Evidence) -> tuple[Ints, Floats]:
        return evidence.start_row, evidence.time_at_risk

    def positions(self, table: ParameterTable) -> tuple[Ints, Ints, Ints]:
        """The latent states that have visits; and for each, the places of its rate and effects."""
        latent = np.flatnonzero(self._is_seen)
        number = [
            self.states.index(self._graph.reported[k]) for k in self._graph.reported_as[latent]
        ]
        rates = np.array([table.position_of(self._rate(state)) for state in self.states])
        return latent, rates[number], self.effects.positions(table)[number]

    def rates(
        self, state: Ints, rows: pd.DataFrame, table: ParameterTable, values: Floats
    ) -> Floats:
        """In some latent states, for the covariates in the row beside each."""
        latent, rates, effects = self.positions(table)
        logs = np.full((len(rows), len(self._is_seen)), -np.inf)
        coefficients = np.where(effects < 0, 0.0, values[effects])
        logs[:, latent] = values[rates] + self.effects.matrix(rows) @ coefficients.T
        return np.asarray(np.exp(logs[np.arange(len(rows)), state]))

    def log_weights(self, readings: Floats, cells: Cells, table: ParameterTable) -> Packed:
        (latent, rates, effects), n_states = self.positions(table), len(self._is_seen)
        design = self.effects.matrix(cells.at(readings.astype(np.int64)))
        design = np.column_stack([np.ones(len(readings)), design])
        positions = np.column_stack([rates, effects])
        state, column = np.nonzero(positions >= 0)
        linear = LinearMap(
            offset=np.tile(np.where(self._is_seen, 0.0, -np.inf), len(readings)),
            output=(n_states * np.arange(len(readings))[:, None] + latent[state]).ravel(),
            value=np.tile(positions[state, column], len(readings)),
            coefficient=design[:, column].ravel(),
        )
        return Packed.of(LINEAR, linear, len(linear.offset))

    def usual(self, evidence: Evidence) -> list[Usual]:
        """The rates are centred on that of all the prompted visits."""
        if not evidence.weight.sum():
            raise DataError(
                "visits='informative' needs prompted visits, and these histories have none after "
                "their first rows. Check the column that `prompted` names, or leave `visits` out."
            )
        centre = math.log(evidence.weight.sum() / evidence.time_at_risk.sum())
        rates = [Usual(self._rate(state), centre, 1.0) for state in self.states]
        return [*rates, *super().usual(evidence)]
