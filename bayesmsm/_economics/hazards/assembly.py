"""Putting together all the hazards of one strategy."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._economics.hazards.cases import Cases
from bayesmsm._economics.hazards.combined import Product, Waned
from bayesmsm._economics.hazards.fitted import OfPhases, fitted_hazard
from bayesmsm._economics.hazards.given import OfFamily, Stepwise
from bayesmsm._economics.hazards.hazard import CohortHazard
from bayesmsm._economics.hazards.kinks import Slope
from bayesmsm._economics.model.definition import CohortDefinition
from bayesmsm._economics.model.inputs import evaluate
from bayesmsm._economics.model.sources import FromCurve, FromFit, FromLifeTable, Source
from bayesmsm._economics.model.strategies import Movement
from bayesmsm._errors import ModelError
from bayesmsm._model.graph import ADVANCE, StateGraph
from bayesmsm._prediction.stepped import STATE, Stepped, Steps
from bayesmsm._prediction.waning import Fading

_TWO_CURVES = StateGraph(["first -> end of first", "second -> end of second"])


class Process(NamedTuple):
    """A graph, and a hazard for each of its transitions."""

    graph: StateGraph
    hazards: list[CohortHazard]
    floor: CohortHazard | None


class Assembly:
    """How one strategy's process is made, for any batch of cases.

    A state with phases is a tunnel, if that can be: in cycles, while nothing about its exits
    depends on the date. Otherwise the phases themselves are followed.
    """

    def __init__(self, cohort: CohortDefinition, movement: Movement) -> None:
        self._cohort, self._movement = cohort, movement
        self._phased = _fit_whose_phases_are_followed(cohort, movement)
        self.graph = self._phased.definition.graph if self._phased else cohort.places.graph
        if cohort.places.is_partitioned:
            self.graph = _TWO_CURVES

    def process(self, cases: Cases) -> Process:
        """For these cases."""
        cohort, graph = self._cohort, self.graph
        hazards = [self._hazard(j, cases) for j in range(len(graph.names))]
        for j, hazard in enumerate(hazards):
            if graph.is_phase[graph.source[j]] and hazard.kinks.is_reset:
                raise by_time_in_phases(graph, graph.source[j])
        if cohort.floor is None:
            return Process(graph, hazards, None)
        return Process(graph, hazards, Stepwise.of_life_table(cohort.floor, cases, cohort.timeline))

    def _hazard(self, j: int, cases: Cases) -> CohortHazard:
        movement, timeline = self._movement, self._cohort.timeline
        if self._phased and self.graph.move[j] == ADVANCE:
            return self._of_source(self._phased, j, cases)
        name = self._cohort.places.hazards[self.graph.move[j]]
        source = movement.sources[name]
        hazard = self._of_source(source, j, cases)
        if isinstance(hazard, OfPhases):  # its ratios act within it
            return hazard
        if fading := movement.replacements.get(name):
            hazard = Waned(
                self._of_source(fading.effect, j, cases), hazard, self._when(fading, cases)
            )
        for given in movement.ratios[name]:
            ratio: CohortHazard
            if isinstance(given, Fading):
                ends = (Stepwise.of(end, cases, timeline) for end in (given.effect, 1.0))
                ratio = Waned(next(ends), next(ends), self._when(given, cases))
            else:
                ratio = Stepwise.of(given, cases, timeline)
            hazard = Product(hazard, ratio)
        return hazard

    def _when(self, fading: Fading, cases: Cases) -> Slope:
        ends = [fading.start, fading.end]
        begin, end = self._cohort.timeline.without_age(ends, fading.clock, cases.people.age)
        return Slope(fading.clock == STATE, begin, end)

    def _of_source(self, source: Source, j: int, cases: Cases) -> CohortHazard:
        timeline, waning = self._cohort.timeline, self._movement.waning
        if isinstance(source, FromLifeTable):
            return Stepwise.of_life_table(source.mortality, cases, timeline)
        if isinstance(source, FromCurve):
            return OfFamily.of(source, cases, timeline)
        if not isinstance(source, FromFit):
            return Stepwise.of(source.rate, cases, timeline)
        if source.has_phases and not self._phased:
            return self._of_phases(source, self._cohort.places.hazards[j], cases)
        own = j if source.has_phases else source.transition
        treated = cases.hazards(source.fit, has_waned=False)
        hazard = fitted_hazard(treated, own, cases)
        if waning is None:
            return hazard
        waned = cases.hazards(source.fit, has_waned=True)
        is_same = np.array_equal(treated.covariates_of(own), waned.covariates_of(own))
        if is_same and np.array_equal(treated.onsets, waned.onsets):
            return hazard
        return Waned(hazard, fitted_hazard(waned, own, cases), self._when(waning, cases))

    def _of_phases(self, source: FromFit, name: str, cases: Cases) -> OfPhases:
        graph, ratios = source.definition.graph, []
        for j, listed in enumerate(graph.listed):
            product = np.ones(cases.draws.size)
            for ratio in self._movement.ratios.get(name if j == source.transition else listed, []):
                if not isinstance(ratio, Stepped | Fading):  # as no exit from these phases is
                    product *= evaluate(ratio, cases.draws.inputs, least=0)
            ratios.append(product)
        hazards = cases.hazards(source.fit, has_waned=False)
        return OfPhases(hazards, graph, source.transition, ratios)


def by_time_in_phases(graph: StateGraph, latent: int) -> ModelError:
    """The refusal of anything by time in a state whose phases are being followed."""
    state = graph.reported[graph.reported_as[latent]]
    return ModelError(
        f"{state!r} has `phases`, so its exits cannot also be changed by time in state. Its "
        "amounts can, but only with a `cycle_length`, and while those exits ignore the date."
    )


def _fit_whose_phases_are_followed(cohort: CohortDefinition, movement: Movement) -> FromFit | None:
    sources = [*movement.sources.items()]
    sources += [(name, fading.effect) for name, fading in movement.replacements.items()]
    phased = [(name, one) for name, one in sources if isinstance(one, FromFit) and one.has_phases]
    if not any(_needs_phases(cohort, movement, name, source) for name, source in phased):
        return None
    shown, first = cohort.places.graph, phased[0][1]
    is_one_fit = all(source.fit is first.fit for _, source in phased)
    if (
        cohort.places.is_partitioned
        or not is_one_fit
        or first.definition.graph.listed != shown.names
    ):
        raise ModelError(
            f"{phased[0][0]} comes from a fit with `phases`. In continuous time, or with anything "
            "that changes by date, that needs a bm.CohortModel of that one whole fit. Give a "
            "`cycle_length` and constant effects, or fit it without phases."
        )
    return first


def _needs_phases(cohort: CohortDefinition, movement: Movement, name: str, source: FromFit) -> bool:
    definition, graph = source.definition, source.definition.graph
    state = graph.reported_as[graph.source[source.transition]]
    exits = np.flatnonzero(graph.reported_as[graph.source] == state).tolist()
    rivals = [name, *(graph.names[j] for j in exits)]
    ratios = [ratio for rival in rivals for ratio in movement.ratios.get(rival, [])]
    return (
        cohort.cycles is None
        or any(
            definition.follows_the_date(j) or not definition.families[j].is_constant for j in exits
        )
        or any(isinstance(ratio, Stepped | Fading) for ratio in ratios)
        or any(isinstance(value, Steps) for value in movement.profile.values())
        or movement.waning is not None
        or name in movement.replacements
    )
