"""`MultiState`: the definition of a model whose hazards are moves between states."""

from __future__ import annotations

import copy
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.histories import expect_histories
from bayesmsm._errors import ModelError, counted, listing
from bayesmsm._model.backgrounds import read_backgrounds
from bayesmsm._model.definition import Definition
from bayesmsm._model.external import read_external
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.observations.first_state import FirstState
from bayesmsm._model.observations.misreading import Misreading
from bayesmsm._model.observations.observation import NO_READING, Observation
from bayesmsm._model.parameters.parameter import ModelParameter
from bayesmsm._model.parameters.table import ParameterTable
from bayesmsm._model.state_names import StateNames
from bayesmsm._model.time_in_state import (
    BEGINS,
    ONGOING,
    Already,
    read_first_stay,
    why_not_steady,
    with_advances,
)
from bayesmsm._public import contents


class MultiState(Definition):
    """A graph of states, and the observations that tell of them."""

    kind = "multi-state"

    def __init__(
        self,
        graph: StateGraph,
        *,
        misclassification: object,
        initial: object,
        state_names: object = None,
        background: object = None,
        background_age: object = None,
        background_year: object = None,
        external: object = None,
        first_stay: object = BEGINS,
        **hazards: object,
    ) -> None:
        super().__init__(graph, **hazards)
        tables = _tables_by_transition(graph, background)
        self.backgrounds = read_backgrounds(tables, background_age, background_year)
        self.external = read_external(external, graph, self.needed_columns)
        if self.external and self.has_groups:
            raise ModelError(
                "`external` cannot go with random effects, as the people counted belong to none of "
                "the study's groups. Leave one out."
            )
        self.graph = graph
        self.families = with_advances(self, graph)
        self.is_ongoing = read_first_stay(self, first_stay)
        """Whether a first row falls at a random point in a stay."""
        self.state_names = StateNames.read(graph, state_names)
        self.misreading = Misreading(graph, misclassification, self.fixed)
        self.first_state = FirstState(graph, initial, self.misreading.involved, self.fixed)
        self.observations: tuple[Observation, ...] = (self.misreading, self.first_state)
        """In the order in which they read the rows. Any other goes between these two."""

    def other_parameters(self) -> list[ModelParameter]:
        return [
            parameter for observation in self.observations for parameter in observation.parameters()
        ]

    @property
    def timed_states(self) -> Bools:
        """The latent states from which some hazard runs on the time since entry."""
        return np.bincount(self.graph.source, self.resets, len(self.graph.states)) > 0

    @property
    def on_time_in_state(self) -> list[bool]:
        """Whether each listed transition's hazard changes with it, by a clock or by phases."""
        graph = self.graph
        return (self.resets | graph.is_phase[graph.source])[: len(graph.listed)].tolist()

    def why_no_ages(self, possible: Bools | bool = True) -> str:
        """Why an ongoing stay, in any of some latent states, has no age; or nothing."""
        ageing = self.timed_states | self.graph.is_phase
        return why_not_steady(self, self.graph, ageing & possible)

    @property
    def like_first_rows(self) -> Already:
        """The `already` of a prediction that is to start as the subjects did, if one can."""
        return ONGOING if self.is_ongoing and not self.why_no_ages() else 0

    def match(self, data: object) -> tuple[MultiState, CheckedHistories]:
        histories = contents(expect_histories(data))
        return self._named_by(histories), histories.matched(self.graph.reported)

    def _named_by(self, histories: CheckedHistories) -> MultiState:
        """A model written in a file's codes takes the file's value labels, if it has no names."""
        states = self.graph.reported
        labelled = {
            code: name
            for name, code in histories.value_codes.items()
            if code in states and name not in states and name.strip() and "->" not in name
        }
        names = StateNames(states, labelled)
        if self.state_names.given or not labelled or not names.are_distinct:
            return self
        named = copy.copy(self)
        named.state_names = names
        return named

    def held(self) -> dict[str, float]:
        ruled_out = self.first_state.ruled_out
        return {name: value for name, value in self.fixed.items() if name not in ruled_out}

    def doubts(self, table: ParameterTable, values: Floats) -> list[str]:
        return [doubt for one in self.observations for doubt in one.doubts(table, values)]

    def weights(self, readings: Floats, table: ParameterTable, values: Floats) -> Floats:
        """The weights (row, latent state) that readings (row, observation) give at one point."""
        weights = np.ones((len(readings), len(self.graph.states)))
        for observation, column in zip(self.observations, readings.T, strict=True):
            is_read = column != NO_READING
            if is_read.any():
                distinct, which = np.unique(column[is_read], return_inverse=True)
                weights[is_read] *= observation.weights(distinct, table, values)[which]
        return weights

    def starting_shares(self, initial: object) -> Floats:
        """Each latent state's share of a cohort: as given, from `initial`, or the first state."""
        graph = self.graph
        if isinstance(initial, Mapping | pd.Series):
            return graph.on_entry(graph.shares(initial, "initial"))
        if initial is not None:
            return np.eye(len(graph.states))[
                graph.first_phase[graph.find_state(initial, "initial")]
            ]
        if self.first_state.is_estimated:
            raise ModelError(
                "The first state's distribution was estimated, so say where this cohort starts, "
                "with `initial`."
            )
        if self.first_state.given is not None:
            return graph.on_entry(self.first_state.given)
        return np.eye(len(graph.states))[graph.source[0]]

    def arguments(self) -> dict[str, object]:
        initial: object = "estimate" if self.first_state.is_estimated else None
        if self.first_state.given is not None:
            initial = dict(zip(self.graph.reported, self.first_state.given.tolist(), strict=True))
        arguments = {
            "transitions": list(self.graph.listed),
            **super().arguments(),
            "misclassification": self.misreading.errors,
            "initial": initial,
        }
        if self.state_names.given:
            arguments["state_names"] = dict(self.state_names.given)
        if self.graph.has_phases:
            arguments["phases"] = self.graph.phases
        if self.is_ongoing:
            arguments["first_stay"] = ONGOING
        return arguments

    def bare(self, *, keep_observations: bool = False) -> MultiState:
        """The reported graph with constant hazards, to read histories whatever their covariates."""
        given = self.arguments() if keep_observations else {}
        return MultiState(
            self.graph.shown,
            misclassification=given.get("misclassification", ()),
            initial=given.get("initial"),
        )

    def heading(self) -> str:
        states, absorbing = self.graph.reported, self.graph.absorbing_names
        given = self.state_names.given
        named = [f"{state} {given[state]}" if state in given else state for state in states]
        heading = f"Model with {counted(len(states), 'state')}: {listing(named)}"
        return f"{heading} (absorbing: {listing(absorbing)})." if absorbing else f"{heading}."

    def remarks(self) -> list[str]:
        remarks = [
            f"A stay in {self.state_names.in_prose(state)} passes through {count} hidden phases, "
            "or ends in one of them."
            for state, count in self.graph.phases.items()
        ]
        if self.is_ongoing:
            remarks.append("Each subject's first row falls at a random point in a stay.")
        if self.misreading.errors:
            remarks.append(f"A state may be misread: {listing(self.misreading.errors)}.")
        return [*remarks, *super().remarks()]


def _tables_by_transition(graph: StateGraph, background: object) -> dict[int, object]:
    """A lone table is for every way into the one absorbing state."""
    tables = graph.spread("background", background, None)
    if background is None or isinstance(background, Mapping):
        by_phase = {j: tables[graph.move_of(j)] for j in range(len(tables))}
        return {j: table for j, table in by_phase.items() if table is not None}
    if graph.absorbing.sum() != 1:
        raise ModelError(
            "Without exactly one absorbing state, say which transitions the life table is for: "
            f"background={{{graph.listed[-1]!r}: table}}."
        )
    return dict.fromkeys(np.flatnonzero(graph.absorbing[graph.target]).tolist(), background)


def multi_state(definition: Definition) -> MultiState:
    """The same definition, for a purpose that needs states."""
    if not isinstance(definition, MultiState):
        raise ModelError(definition.without_states)
    return definition
