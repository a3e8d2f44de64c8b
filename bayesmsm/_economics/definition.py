"""`CohortDefinition`: what a user wrote of a cohort model, checked, and how it is described."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._display import Section
from bayesmsm._economics.cycle_rules import Cycles
from bayesmsm._economics.hazards import CohortHazard, Timeline
from bayesmsm._economics.inputs import Inputs
from bayesmsm._economics.strategies import Strategy
from bayesmsm._errors import counted, listing
from bayesmsm._model.graph import StateGraph
from bayesmsm._prediction.source import Predictable


class Discount(NamedTuple):
    """A continuous rate per unit of time, and any words for it, after a comma."""

    rate: float
    words: str

    def __str__(self) -> str:
        return self.words.removeprefix(", ") or "not discounted"


@dataclass(frozen=True, eq=False)
class CohortDefinition:
    """What is inside a `CohortModel`."""

    graph: StateGraph
    initial: Floats  # each state's share at the start
    timeline: Timeline
    hazards: list[CohortHazard]
    fits: list[Predictable]  # the distinct ones behind the hazards
    inputs: Inputs
    common: Strategy
    strategies: dict[str, Strategy]
    cost_discount: Discount
    qaly_discount: Discount
    cycles: Cycles | None  # None if one whole fit is followed in continuous time

    def method(self) -> str:
        """How the cohort is followed, in a few sentences."""
        timeline = self.timeline
        shares = zip(self.graph.states, self.initial, strict=True)
        first = listing(f"{state} ({share:.0%})" for state, share in shares if share)
        if timeline.age is not None:
            first += f" at age {timeline.age:g}"
        span = timeline.until - timeline.start
        horizon = "life" if math.isinf(timeline.until) else f"{span:g} {timeline.unit}"
        how = "exactly, in continuous time" if self.cycles is None else self.cycles.words()
        return (
            f"The cohort starts in {first}, and is followed for {horizon} {how}. Costs are "
            f"{self.cost_discount}, and QALYs {self.qaly_discount}; life-years are not discounted."
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """The transitions, and any amounts and inputs."""
        transitions = {
            "hazard": [hazard.words for hazard in self.hazards],
            "clock": ["reset" if hazard.reset else "forward" for hazard in self.hazards],
        }
        rows = [
            (name, kind, place, str(amount).removesuffix(".0"))
            for name, strategy in [("(all)", self.common), *self.strategies.items()]
            for kind, place, amount in strategy.rows()
        ]
        keys = ["strategy", "kind", "on"]
        tables = {
            "transitions": pd.DataFrame(transitions, pd.Index(self.graph.names, name="transition")),
            "amounts": pd.DataFrame(rows, columns=[*keys, "amount"]).set_index(keys),
            "inputs": self.inputs.table(),
        }
        return {name: table for name, table in tables.items() if len(table)}

    def sections(self) -> list[Section]:
        """The printed model."""
        states = counted(len(self.graph.states), "state")
        heading = f"Cohort model with {states}, comparing {listing(self.strategies)}."
        return [f"{heading} {self.method()}", *self.tables().values()]
