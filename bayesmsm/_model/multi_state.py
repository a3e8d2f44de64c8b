"""`MultiState`: the definition of a model whose hazards are moves between states."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import Self, cast

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.histories import expect_histories
from bayesmsm._errors import ModelError, counted, listing, quoted
from bayesmsm._model.backgrounds import read_backgrounds
from bayesmsm._model.definition import Definition
from bayesmsm._model.external import read_external
from bayesmsm._model.formulas.expressions import Factor
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.markers.users import UsersMarker
from bayesmsm._model.observations.effects import Usual
from bayesmsm._model.observations.first_state import FirstState
from bayesmsm._model.observations.marker import MarkerColumn
from bayesmsm._model.observations.misreading import Misreading
from bayesmsm._model.observations.number import NumberMarker
from bayesmsm._model.observations.observation import FIRST_STATE, MISREADING, Observation
from bayesmsm._model.observations.observing import AS_RECORDED, Observing, described, written
from bayesmsm._model.observations.visits import Visits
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
        observing: Observing = AS_RECORDED,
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
        self.is_seen = observing.seen_states(graph)
        """The latent states in which a subject has markers and visits."""
        self.observations = observing.read(graph, self.fixed)
        """In the order in which they read the rows."""
        self._require_own_kinds()

    def _require_own_kinds(self) -> None:
        taken = {one.kind for one in self.other_parameters()} | self.awaited_kinds
        for family in self.families:
            if clashes := taken & {parameter.name for parameter in family.parameters}:
                raise ModelError(
                    f"The {family.name} hazard has a parameter {quoted(clashes)}, a name that this "
                    "model needs for how states are observed. Rename it."
                )

    @property
    def misreading(self) -> Misreading:
        """The first of the observations."""
        return cast(Misreading, self.observations[MISREADING])

    @property
    def first_state(self) -> FirstState:
        """The last of them."""
        return cast(FirstState, self.observations[FIRST_STATE])

    @property
    def markers(self) -> list[MarkerColumn]:
        """Those that are markers."""
        return [one for one in self.observations if isinstance(one, MarkerColumn)]

    @property
    def own_markers(self) -> list[UsersMarker]:
        families = [one.family for one in self.markers if isinstance(one, NumberMarker)]
        return [family for family in families if isinstance(family, UsersMarker)]

    @property
    def visits(self) -> Visits | None:
        """The visits, if they are informative."""
        return next((one for one in self.observations if isinstance(one, Visits)), None)

    @property
    def is_hidden(self) -> bool:
        """Whether visits tell of the state without settling it."""
        return self.misreading.can_happen or bool(self.markers)

    @property
    def is_final(self) -> Bools:
        """The latent states after which nothing more can be learned of a subject."""
        return ~self.is_seen & ~self.misreading.involved

    def other_parameters(self) -> list[ModelParameter]:
        return [
            parameter
            for observation in self.observations
            for parameter in (*observation.parameters(), *observation.effects.parameters())
        ]

    @property
    def observed_columns(self) -> list[str]:
        return list(dict.fromkeys(name for one in self.observations for name in one.covariates))

    @property
    def observed_factors(self) -> list[Factor]:
        """The factors of the observations' formulas."""
        formulas = [formula for one in self.observations for formula in one.effects.formulas]
        return [factor for formula in formulas for factor in formula.factors]

    @property
    def label_columns(self) -> list[str]:
        own = [one.bare_column for one in self.observed_factors if one.as_category]
        return list(dict.fromkeys([*super().label_columns, *filter(None, own)]))

    @property
    def learned_in_observing(self) -> list[str]:
        return list(dict.fromkeys(repr(one.name) for one in self.observed_factors if one.learns))

    @property
    def awaited_kinds(self) -> set[str]:
        return set[str]().union(*(one.awaited_kinds for one in self.observations))

    def observing(self, cells: pd.DataFrame, names: Sequence[str] | None = None) -> Self:
        return self.with_observations(one.tied(cells, names) for one in self.observations)

    def with_observations(self, observations: Iterable[Observation]) -> Self:
        """The same, with each observation as it is once tied to data."""
        other = copy.copy(self)
        other.observations = tuple(observations)
        return other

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

    def doubts(
        self, table: ParameterTable, values: Floats, usual: Mapping[str, Usual]
    ) -> list[str]:
        return [doubt for one in self.observations for doubt in one.doubts(table, values, usual)]

    def starting_shares(self, initial: object) -> Floats:
        """Each latent state's share of a cohort: as given, from `initial`, or the first state."""
        graph = self.graph
        if isinstance(initial, Mapping | pd.Series):
            return graph.on_entry(graph.shares(initial, "initial"))
        if initial is not None:
            return np.eye(len(graph.states))[
                graph.first_phase[graph.find_state(initial, "initial")]
            ]
        if self.first_state.is_estimated or self.first_state.formula.terms:
            how = "was estimated" if self.first_state.is_estimated else "depends on covariates"
            raise ModelError(
                f"The first state's distribution {how}, so say where this cohort starts, with "
                "`initial`."
            )
        if self.first_state.given is not None:
            return graph.on_entry(self.first_state.given)
        return np.eye(len(graph.states))[graph.source[0]]

    def arguments(self) -> dict[str, object]:
        arguments = {
            "transitions": list(self.graph.listed),
            **super().arguments(),
            **written(self.graph, self.observations, self.is_seen),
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
        if not keep_observations:
            return MultiState(self.graph.shown)
        given = self.with_own_markers(written(self.graph, self.observations, self.is_seen))
        kept = {name: value for name, value in given.items() if not name.endswith("covariates")}
        return MultiState(self.graph.shown, observing=Observing(**kept))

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
        remarks += described(self.graph, self.observations, self.is_seen)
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
