"""Rewards, and the strategies that change them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._economics.inputs import Amount, Inputs, evaluate
from bayesmsm._errors import ModelError, check_keys, mapping
from bayesmsm._model.graph import StateGraph

KEYS = ("hazard_ratios", "costs", "utilities", "initial_cost", "profile")


class Terms(NamedTuple):
    """What is said of the whole model, or of one strategy. Amounts are by state or transition."""

    hazard_ratios: dict[str, Amount]
    costs: dict[str, Amount]
    utilities: dict[str, Amount]
    initial_cost: Amount
    profile: dict[str, Any]


def read_terms(given: Any, where: str, graph: StateGraph, inputs: Inputs) -> Terms:
    """Check a mapping with some of `KEYS`."""
    given = check_keys(given, KEYS, where)
    tables: list[dict[str, Amount]] = []
    for argument in KEYS[:3]:
        tables.append({})
        for key, amount in mapping(argument, given.get(argument)).items():
            for place in _places(key, graph, argument):
                if place in tables[-1]:
                    raise ModelError(f"`{argument}` gives {place} twice. Keep one.")
                tables[-1][place] = inputs.check(amount, argument)
    upfront = inputs.check(given.get("initial_cost", 0), "initial_cost")
    return Terms(tables[0], tables[1], tables[2], upfront, mapping("profile", given.get("profile")))


def _places(key: str, graph: StateGraph, argument: str) -> list[str]:
    """A state, a transition, or with '-> b' every transition into a state."""
    if key.strip().startswith("->"):
        into = np.flatnonzero(graph.target == graph.find_state(key.strip()[2:], argument))
        if not len(into):
            raise ModelError(f"`{argument}` names {key!r}, but nothing enters that state.")
        return [graph.names[j] for j in into]
    if "->" in key or argument == "hazard_ratios":
        return [graph.names[j] for j in graph.find(key, argument)]
    return [graph.states[graph.find_state(key, argument)]]


class Values(NamedTuple):
    """A strategy under rows of inputs, which are each array's last axis."""

    hazard_ratios: Floats  # (transition,)
    costs: Floats  # (state and then transition,)
    utilities: Floats
    initial_cost: Floats
    profile: dict[str, Any]


def combine(base: Terms, own: Terms, graph: StateGraph, inputs: pd.DataFrame) -> Values:
    """A strategy multiplies hazard ratios, adds costs, and replaces utilities and covariates."""

    def table(amounts: Mapping[str, Amount], places: tuple[str, ...], default: float) -> Floats:
        least = 0 if default else -np.inf
        return np.array([evaluate(amounts.get(place, default), inputs, least) for place in places])

    places = graph.states + graph.names
    return Values(
        table(base.hazard_ratios, graph.names, 1) * table(own.hazard_ratios, graph.names, 1),
        table(base.costs, places, 0) + table(own.costs, places, 0),
        table(base.utilities | own.utilities, places, 0),
        evaluate(base.initial_cost, inputs) + evaluate(own.initial_cost, inputs),
        base.profile | own.profile,
    )
