"""`CohortDefinition`: a cost-effectiveness model as it was written, and in words."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._data.mortality import Mortality
from bayesmsm._display import Section
from bayesmsm._economics.model.cycle_rules import Cycles
from bayesmsm._economics.model.inputs import Inputs
from bayesmsm._economics.model.places import Places
from bayesmsm._economics.model.population import Members
from bayesmsm._economics.model.sources import FromFit, FromLifeTable, Source
from bayesmsm._economics.model.strategies import Arm, Strategy, make_arm
from bayesmsm._economics.model.timeline import Timeline
from bayesmsm._errors import counted, listing
from bayesmsm._model.state_names import StateNames
from bayesmsm._prediction.discounting import Discount, read_discount
from bayesmsm._prediction.source import Predictable
from bayesmsm._prediction.waning import Fading

ALL = "(all)"
"""In place of a strategy's name."""


@dataclass(frozen=True, eq=False)
class CohortDefinition:
    """What is inside a `CohortModel` or a `PartitionedSurvival`."""

    places: Places
    state_names: StateNames
    initial: Floats  # each state's share at the start
    timeline: Timeline
    members: Members
    uses_ages: bool  # some hazard or amount depends on them
    sources: dict[str, Source]
    floor: Mortality | None
    inputs: Inputs
    common: Strategy
    strategies: dict[str, Strategy]
    cost_discount: Discount
    qaly_discount: Discount
    cycles: Cycles | None  # None in continuous time
    arguments: dict[str, Any]  # as they were given, for scenarios to change

    @cached_property
    def arms(self) -> dict[str, Arm]:
        """Each strategy, joined to what is said of all."""
        return {
            name: make_arm(self.sources, self.common, strategy)
            for name, strategy in self.strategies.items()
        }

    @cached_property
    def no_discount(self) -> Discount:
        """That of life-years."""
        unused = (one for one in (self.qaly_discount, self.cost_discount) if not one.rates.any())
        return next(unused, read_discount(0, self.timeline.unit, self.timeline.start))

    @property
    def every_source(self) -> list[Source]:
        """The model's own, and those of its strategies."""
        return all_sources(self.sources, self.strategies)

    @property
    def fits(self) -> list[Predictable]:
        """The distinct ones behind the hazards."""
        return fits_of(self.every_source)

    @property
    def life_tables(self) -> list[Mortality]:
        """The distinct ones, with any floor first."""
        tables = [one.mortality for one in self.every_source if isinstance(one, FromLifeTable)]
        return list(dict.fromkeys([self.floor, *tables] if self.floor else tables))

    @property
    def kind(self) -> str:
        """What sort of model it is, in words."""
        if self.places.is_partitioned:
            return "partitioned survival model"
        return f"cohort model with {counted(len(self.places.states), 'state')}"

    def method(self) -> str:
        """How the cohort is followed, in a few sentences."""
        timeline = self.timeline
        shares = zip(self.places.states, self.initial, strict=True)
        first = listing(
            f"{self.state_names.of(state)} ({share:.0%})" for state, share in shares if share
        )
        span = timeline.until - timeline.start
        horizon = "life" if math.isinf(timeline.until) else f"{span:g} {timeline.unit}"
        how = "exactly, in continuous time"
        if self.cycles is not None:
            how = self.cycles.words(timeline.unit, has_rivals=not self.places.is_partitioned)
        floor = " No death rate is below that of a life table." if self.floor else ""
        discounts = f"Costs are {self.cost_discount}, and QALYs {self.qaly_discount}"
        if self.cost_discount.words == self.qaly_discount.words:
            discounts = f"Costs and QALYs are {self.cost_discount}"
        return (
            f"The cohort starts in {first}{self.members.words()}, and is followed for {horizon} "
            f"{how}.{floor} {discounts}; life-years are not discounted."
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """The hazards, and any amounts and inputs."""
        hazards = [(name, ALL, *_described(source)) for name, source in self.sources.items()]
        hazards += [
            (name, whose, *_described(source))
            for whose, strategy in self.strategies.items()
            for name, source in strategy.hazards.items()
        ]
        transitions = pd.DataFrame(hazards, columns=["transition", "strategy", "hazard", "clock"])
        if len(hazards) == len(self.sources):
            del transitions["strategy"]
        rows = [
            (name, kind, place, str(amount).removesuffix(".0"))
            for name, strategy in [(ALL, self.common), *self.strategies.items()]
            for kind, place, amount in strategy.rows()
        ]
        keys = ["strategy", "kind", "on"]
        tables = {
            "transitions": transitions.set_index("transition"),
            "amounts": pd.DataFrame(rows, columns=[*keys, "amount"]).set_index(keys),
            "inputs": self.inputs.table(),
        }
        return {name: table for name, table in tables.items() if len(table)}

    def sections(self) -> list[Section]:
        """The printed model."""
        heading = f"{self.kind.capitalize()}, comparing {listing(self.strategies)}."
        return [f"{heading} {self.method()}", *self.tables().values()]


def all_sources(own: Mapping[str, Source], strategies: Mapping[str, Strategy]) -> list[Source]:
    """A model's own, and those of its strategies."""
    return [*own.values(), *(one for strategy in strategies.values() for one in strategy.sources())]


def fits_of(sources: list[Source]) -> list[Predictable]:
    """The distinct fits among some sources."""
    return list(dict.fromkeys(one.fit for one in sources if isinstance(one, FromFit)))


def _described(hazard: Source | Fading) -> tuple[str, str]:
    """It and its clock, in words."""
    if isinstance(hazard, Fading):
        words, clock = _described(hazard.effect)
        return f"{words}; {hazard.when()}", clock
    return str(hazard), "reset" if hazard.reset else "forward"
