"""`phases` and `first_stay`: what they need of a model's hazards."""

from __future__ import annotations

from typing import Final, Literal

import numpy as np

from bayesmsm._arrays import Bools
from bayesmsm._errors import ModelError, choice
from bayesmsm._model import kinds
from bayesmsm._model.definition import Definition
from bayesmsm._model.graph import ADVANCE, StateGraph
from bayesmsm._model.hazards.exponential import Exponential
from bayesmsm._model.hazards.family import Family
from bayesmsm._model.hazards.hazard import Parameter

BEGINS: Final = "begins"
ONGOING: Final = "ongoing"

type Already = float | Literal["ongoing"]
"""The time spent in a state so far; or that it is as at a random point in a stay."""


class Advance(Exponential):
    """The constant rate of moving on from one phase to the next."""

    parameters = (Parameter(kinds.ADVANCE, per_time=1, proportional=True),)


def with_advances(definition: Definition, graph: StateGraph) -> tuple[Family, ...]:
    """The families, with `Advance` between phases. Each phase is left at constant rates."""
    for j in np.flatnonzero(graph.is_phase[graph.source[: len(graph.listed)]]):
        name, wrappers = graph.listed[j], definition.wrappers[j]
        state = graph.reported[graph.shown.source[j]]
        if not definition.families[j].is_constant:
            raise ModelError(
                f"`phases` describes the stay in {state!r} by constant rates, so {name} cannot be "
                f"{definition.families[j].name} too. Give `hazard` for the other transitions "
                "alone, or leave that state out of `phases`."
            )
        if wrappers.has_cure or wrappers.on_time:
            what = "`cure`" if wrappers.has_cure else "effect='time'"
            raise ModelError(
                f"{what} cannot go with `phases` on {name}, which has a constant rate in each "
                "phase. Use clock='reset' and a family there."
            )
    pairs = zip(definition.families, graph.move, strict=True)
    return tuple(Advance() if move == ADVANCE else family for family, move in pairs)


def read_first_stay(definition: Definition, first_stay: object) -> bool:
    """Whether first stays are ongoing."""
    if choice("first_stay", first_stay, [BEGINS, ONGOING]) == BEGINS:
        return False
    if not definition.has_stays:
        raise ModelError(
            "first_stay='ongoing' is for a reset clock or `phases`. In this model the time spent "
            "in a state does not matter, so leave it out."
        )
    return True


def why_not_steady(definition: Definition, graph: StateGraph, states: Bools) -> str:
    """What a stay in some latent states lacks, for its age to have a density; or nothing."""
    for state in np.flatnonzero(states):
        ways_out = np.flatnonzero(graph.source == state).tolist()
        name = graph.reported[graph.reported_as[state]]
        if all(definition.wrappers[j].has_cure for j in ways_out):
            return (
                f"a finite mean stay in {name!r}, but with `cure` some people never leave. Leave "
                "the cure out."
            )
        for j in ways_out:
            family, move = definition.families[j], graph.names[j]
            is_varying = not family.is_constant or definition.wrappers[j].has_cure
            if definition.follows_the_date(j) or (is_varying and not definition.resets[j]):
                return (
                    f"a stay in {name!r} that is the same whenever it began, but {move} changes "
                    "with the date, by a forward clock, a time-varying term or a background. Use "
                    "clock='reset' alone there."
                )
            if family.is_stepwise and family.knots:
                return (
                    f"hazards with no steps from {name!r}, but {move} is piecewise. Use a spline "
                    "there."
                )
    return ""
