"""Where a cohort model's hazards come from: a rate, a curve, a life table or a fit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._data.life_table import LifeTable
from bayesmsm._data.mortality import Mortality
from bayesmsm._economics.curve import Curve, KnownCurve, curve_family, integrated
from bayesmsm._economics.inputs import Amount, Inputs, evaluate
from bayesmsm._economics.scenarios import Scenarios, fit_forecast, with_ratios
from bayesmsm._errors import ModelError, choice, quoted
from bayesmsm._model.definition import CLOCKS
from bayesmsm._model.multi_state import multi_state
from bayesmsm._prediction.process.hazards import Start
from bayesmsm._prediction.process.phases import ReportedHazards
from bayesmsm._prediction.source import Predictable, parameters_of
from bayesmsm._public import contents

_LEVEL = 4
"""Of the mesh on which a fit's hazard is integrated."""
_AT_ONCE = 1e200
"""A larger integrated hazard empties its state no faster."""

type GivenHazard = Amount | Curve | Mapping[str, object] | LifeTable | Predictable


class Timeline(NamedTuple):
    """When a cohort is followed, and how old it is at the start."""

    start: float
    until: float
    age: float | None
    unit: str
    years: float  # in one unit of time


class CohortHazard(ABC):
    """One transition's hazard."""

    words: str
    reset = False

    @abstractmethod
    def amounts(self, edges: Floats, scenarios: Scenarios, profile: Mapping[str, object]) -> Floats:
        """From times since the start or since entry, to the hazard between them: (period, row)."""

    def under(
        self,
        name: str,
        ratios: Mapping[str, Floats],
        edges: Floats,
        scenarios: Scenarios,
        profile: Mapping[str, object],
    ) -> Floats:
        """The same under a strategy's hazard ratios, which come by transition."""
        return self.amounts(edges, scenarios, profile) * ratios[name]


def read_hazard(
    name: str, given: object, clock: object, inputs: Inputs, timeline: Timeline
) -> CohortHazard:
    """Check what a transition was given."""
    if clock:
        choice("clock", clock, CLOCKS)
    if isinstance(given, Curve):
        return _FromCurve(contents(given), reset=clock == "reset")
    if isinstance(given, Mapping):
        return _FromArguments(name, given, inputs, reset=clock == "reset")
    if clock is not None:
        raise ModelError(f"`clock` is for curves, and {name} has none. A fit keeps its own clocks.")
    if isinstance(given, Predictable):
        return _FromFit(name, given, timeline.start)
    if isinstance(given, LifeTable):
        return _FromLifeTable(contents(given), timeline)
    return _FromRate(inputs.check(given, name))


class _FromRate(CohortHazard):
    def __init__(self, rate: Amount) -> None:
        self._rate = rate
        self.words = f"rate {rate}"

    def amounts(self, edges: Floats, scenarios: Scenarios, profile: Mapping[str, object]) -> Floats:
        return np.diff(edges)[:, None] * evaluate(self._rate, scenarios.inputs, least=0)


class _FromLifeTable(CohortHazard):
    words = "life table"

    def __init__(self, mortality: Mortality, timeline: Timeline) -> None:
        if timeline.age is None:
            raise ModelError("A life table needs `age`: how old the cohort is at the start.")
        if not mortality.is_by_age_alone:
            raise ModelError(
                "A cohort has one rate at each age. In its life table, choose the sex and the "
                "year with `where`, in place of `by` and `year`."
            )
        self._mortality, self._age, self._years = mortality, timeline.age, timeline.years

    def amounts(self, edges: Floats, scenarios: Scenarios, profile: Mapping[str, object]) -> Floats:
        return np.diff(self._mortality.cumulative(self._age + self._years * edges))[:, None]


class _FromCurve(CohortHazard):
    def __init__(self, curve: KnownCurve, *, reset: bool) -> None:
        self._curve, self.reset = curve, reset
        self.words = _curve_words(curve.family.name, curve.series().to_dict())

    def amounts(self, edges: Floats, scenarios: Scenarios, profile: Mapping[str, object]) -> Floats:
        return np.minimum(self._curve.integrated(edges[:-1], edges[1:]), _AT_ONCE)


class _FromArguments(CohortHazard):
    """A curve whose parameters may depend on the inputs."""

    def __init__(
        self, name: str, given: Mapping[str, object], inputs: Inputs, *, reset: bool
    ) -> None:
        self._family = curve_family(given.get("hazard", "exponential"))
        self._written: dict[str, list[Amount]] = {}
        for key, value in given.items():
            if key != "hazard":
                listed = value if isinstance(value, list) else [value]
                self._written[key] = [inputs.check(amount, name) for amount in listed]
        self.words = _curve_words(self._family.name, self._written)
        self.reset = reset

    def amounts(self, edges: Floats, scenarios: Scenarios, profile: Mapping[str, object]) -> Floats:
        given = {}
        for key, listed in self._written.items():
            values = [evaluate(amount, scenarios.inputs) for amount in listed]
            given[key] = np.reshape(values, (len(listed), len(scenarios.inputs))).T
        working = self._family.curve_parameters(given).working
        return np.minimum(integrated(self._family, working, edges[:-1], edges[1:]), _AT_ONCE)


def _curve_words(family: str, parameters: Mapping[str, float | list[Amount]]) -> str:
    shown = [f"{key} = {', '.join(map(str, np.ravel(value)))}" for key, value in parameters.items()]
    return f"{family}, {', '.join(shown)}"


class _FromFit(CohortHazard):
    """The fit's transition of the same name, or its only one."""

    def __init__(self, name: str, fit: Predictable, start: float) -> None:
        definition = multi_state(parameters_of(fit).definition)
        listed, graph = definition.graph.listed, definition.graph
        if name not in listed and len(listed) > 1:
            raise ModelError(
                f"The fit given for {name} has no such transition, only {quoted(listed)}."
            )
        j = listed.index(name) if name in listed else 0
        self._graph, self._has_phases = graph, bool(graph.is_phase[graph.source[j]])
        self._name, self._fit, self._start, self._transition = name, fit, start, j
        # With phases, each hazard of leaving shapes the others.
        rivals = (
            np.flatnonzero(graph.source == graph.source[j]).tolist() if self._has_phases else [j]
        )
        self._is_dated = any(map(definition.follows_the_date, rivals))
        self.words = f"{'phases' if self._has_phases else definition.families[j].name}, from a fit"
        if definition.wrappers[j].has_cure:
            self.words += ", with a cure"
        if j in definition.backgrounds.tables:
            self.words += ", plus a life table"
        self.reset = definition.clocks[j] == "reset" or self._has_phases

    def amounts(self, edges: Floats, scenarios: Scenarios, profile: Mapping[str, object]) -> Floats:
        return self._integrated({}, edges, scenarios, profile)

    def under(
        self,
        name: str,
        ratios: Mapping[str, Floats],
        edges: Floats,
        scenarios: Scenarios,
        profile: Mapping[str, object],
    ) -> Floats:
        if not self._has_phases:
            return super().under(name, ratios, edges, scenarios, profile)
        own = {self._graph.listed[self._transition]: ratios[name]}
        return self._integrated({**ratios, **own}, edges, scenarios, profile)

    def _integrated(
        self,
        ratios: Mapping[str, Floats],
        edges: Floats,
        scenarios: Scenarios,
        profile: Mapping[str, object],
    ) -> Floats:
        if self.reset and self._is_dated:
            raise ModelError(
                f"{self._name} has both a reset clock (or phases) and a time-varying term or a "
                "background, which tunnel states cannot follow. Pass the whole fit, and leave "
                "`cycle_length` out."
            )
        forecast, values = fit_forecast(self._fit, scenarios, self._start, profile)
        start, j = Start(0.0 if self.reset else self._start), self._transition
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            if self._has_phases:
                hazards = forecast.hazards(with_ratios(values, self._graph, ratios))
                amounts = ReportedHazards(hazards, self._graph).integrated(start, edges, _LEVEL)
            else:
                amounts = (
                    forecast.hazards(values).only(np.array([j])).integrated(start, edges, _LEVEL)
                )
        return np.minimum(amounts[:, j], _AT_ONCE)
