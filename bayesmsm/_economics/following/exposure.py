"""What amounts are paid on, and the interface of the ways to compute that."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._economics.hazards.assembly import Assembly, by_time_in_phases
from bayesmsm._economics.hazards.cases import Cases
from bayesmsm._economics.model.definition import CohortDefinition
from bayesmsm._economics.model.strategies import Movement
from bayesmsm._prediction.discounting import Discount

ENDLESS = (
    "Costs or QALYs do not converge over a lifetime, in the base case or in some draws: part of "
    "the cohort never dies, or too slowly. Give a finite `until`, or a `discount`."
)


class Wanted(NamedTuple):
    """The discounted time in a state, or number of an event, between two readings of a clock."""

    place: int  # among the states, and then the events
    discount: Discount
    in_state: bool = False  # the clock is the time in state; or else the time axis
    begin: float = -math.inf
    end: float = math.inf


class Exposure(NamedTuple):
    """What a batch of cases gives."""

    totals: Floats  # (wanted, row) infinite or NaN if one does not converge
    reached: float  # the time to which a trace should be shown
    size: int  # the numbers that each row needed at once
    crossing: Floats | None = None  # (row,) the most by which a first curve exceeds a second


class Follower(ABC):
    """One way to follow a cohort under one strategy."""

    def __init__(self, cohort: CohortDefinition, movement: Movement) -> None:
        self.cohort, self.timeline = cohort, cohort.timeline
        self.assembly = Assembly(cohort, movement)

    @abstractmethod
    def exposure(self, cases: Cases, wanted: Sequence[Wanted], *, lone: bool) -> Exposure:
        """A `lone` value, with no interval about it, is made more accurate than a draw."""

    def rehearse(self, cases: Cases, wanted: Sequence[Wanted]) -> None:  # noqa: B027
        """Try any short cut on a few cases, before many draws."""

    @abstractmethod
    def trace(self, cases: Cases, end: float) -> tuple[Floats, Floats]:
        """Times up to `end`, and the share in each state then: (time, state, row)."""

    def parts_of(self, place: int) -> tuple[bool, Ints]:
        """Whether a place is a state; and its states or transitions in the process's own graph."""
        graph, n_states = self.assembly.graph, len(self.cohort.places.states)
        if place < n_states:
            return True, np.flatnonzero(graph.reported_as == place)
        return False, np.flatnonzero(graph.move == place - n_states)

    def stay_of(self, place: int) -> int:
        """The state by whose time an amount on this place changes."""
        graph, (is_state, parts) = self.assembly.graph, self.parts_of(place)
        state = int(parts[0] if is_state else graph.source[parts[0]])
        if graph.is_phase[state]:
            raise by_time_in_phases(graph, state)
        return state
