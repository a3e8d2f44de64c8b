"""Rewards, and the strategies that change them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._economics.inputs import Amount, Inputs, evaluate
from bayesmsm._errors import ModelError, check_keys, mapping
from bayesmsm._model.graph import StateGraph


class Strategy(NamedTuple):
    """What is said of one strategy, or of all. Amounts are by state or transition."""

    hazard_ratios: dict[str, Amount]
    costs: dict[str, Amount]
    utilities: dict[str, Amount]
    initial_cost: Amount
    profile: dict[str, object]

    def rows(self) -> Iterator[tuple[str, str, object]]:
        """The kind of each amount that was given, what it is on, and the amount."""
        for kind, given in self._asdict().items():
            if isinstance(given, dict):
                yield from ((kind, place, amount) for place, amount in given.items())
            elif given:
                yield kind, "", given


def read_strategy(given: object, where: str, graph: StateGraph, inputs: Inputs) -> Strategy:
    """Check a mapping with some of the fields of a `Strategy`."""
    written = check_keys(given, Strategy._fields, where)

    def by_place(argument: str) -> dict[str, Amount]:
        amounts: dict[str, Amount] = {}
        for key, amount in mapping(argument, written.get(argument)).items():
            for place in _places(key, graph, argument):
                if place in amounts:
                    raise ModelError(f"`{argument}` gives {place} twice. Keep one.")
                amounts[place] = inputs.check(amount, argument)
        return amounts

    return Strategy(
        by_place("hazard_ratios"),
        by_place("costs"),
        by_place("utilities"),
        inputs.check(written.get("initial_cost", 0), "initial_cost"),
        mapping("profile", written.get("profile")),
    )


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


class Arm(NamedTuple):
    """A strategy joined to what is said of all, in numbers. A place is a state or a transition."""

    hazard_ratios: Floats  # (transition, row of inputs)
    costs: Floats  # (place, row), with the states first
    utilities: Floats  # (place, row)
    initial_cost: Floats  # (row,)
    profile: dict[str, object]


def make_arm(common: Strategy, strategy: Strategy, graph: StateGraph, inputs: pd.DataFrame) -> Arm:
    """A strategy multiplies hazard ratios, adds costs, and replaces utilities and covariates."""

    def ratios(amounts: Mapping[str, Amount]) -> Floats:
        return np.array([evaluate(amounts.get(name, 1), inputs, least=0) for name in graph.names])

    def rewards(amounts: Mapping[str, Amount]) -> Floats:
        places = graph.states + graph.names
        return np.array([evaluate(amounts.get(place, 0), inputs) for place in places])

    return Arm(
        ratios(common.hazard_ratios) * ratios(strategy.hazard_ratios),
        rewards(common.costs) + rewards(strategy.costs),
        rewards(common.utilities | strategy.utilities),
        evaluate(common.initial_cost, inputs) + evaluate(strategy.initial_cost, inputs),
        common.profile | strategy.profile,
    )
