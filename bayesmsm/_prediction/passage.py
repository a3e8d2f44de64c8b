"""First passages: whether, and how soon, a state is ever reached."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bayesmsm._arrays import Bools, Floats, is_list
from bayesmsm._data.histories import Histories
from bayesmsm._data.labels import Label
from bayesmsm._errors import ModelError, limited_names
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.time_in_state import Already
from bayesmsm._prediction.accuracy import Compute
from bayesmsm._prediction.durations import finish_total
from bayesmsm._prediction.forecast import Forecast
from bayesmsm._prediction.meaning import Meaning
from bayesmsm._prediction.people import Population, Profile
from bayesmsm._prediction.process.course import Question
from bayesmsm._prediction.process.hazards import Hazards
from bayesmsm._prediction.process.stays import require_finite
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._prediction.request import Times
from bayesmsm._prediction.source import Labels, Predictable


def ever_reach(
    x: Predictable,
    until: Times = math.inf,
    *,
    state: Label | Iterable[Label] | None = None,
    start: float = 0,
    already: Already = 0,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
    history: Histories | None = None,
) -> Quantity:
    """The chance of having been in each state by `until`. The starting state counts.

    Parameters
    ----------
    state
        Only this state, or any of a list of states.

    Examples
    --------
    >>> known = bm.Model(["well -> ill", "well -> dead", "ill -> dead"]).at({"rate": 1})
    >>> bm.ever_reach(known).estimate.sel(from_state="well").values.round(3)
    array([1. , 0.5, 1. ])
    """
    forecast = Forecast(x, start, already, profile, population, draws, history)
    question, targets = forecast.until(until), _targets(forecast.graph, state)
    coords: dict[str, Labels] = {
        "from_state": forecast.graph.reported,
        "to_state": list(targets),
        "time": question.times,
    }
    meaning = Meaning("Probability of reaching the state")
    return finish_total(
        forecast.evaluate(_passages(forecast, question, targets), coords, meaning), until
    )


def time_to_reach(
    x: Predictable,
    state: Label | Iterable[Label] | None = None,
    *,
    start: float = 0,
    already: Already = 0,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
    history: Histories | None = None,
) -> Quantity:
    """The mean time from `start` to the first entry to a state, among those who reach it.

    `ever_reach` says how many do. Over a population it is the mean among all who reach it.

    Parameters
    ----------
    state
        One state, or any of a list of states. By default each state in turn.

    Examples
    --------
    >>> known = bm.Model(["well -> ill", "well -> dead", "ill -> dead"]).at({"rate": 1})
    >>> bm.time_to_reach(known).estimate.sel(from_state="well").values.round(3)
    array([0. , 0.5, 1. ])
    """
    forecast = Forecast(x, start, already, profile, population, draws, history)
    question, targets = forecast.until(math.inf), _targets(forecast.graph, state)
    coords: dict[str, Labels] = {
        "from_state": forecast.graph.reported,
        "to_state": list(targets),
        "time": question.times,
    }
    meaning = Meaning("Mean time to reach the state, among those who do", forecast.tied.time_unit)
    delay, chance = (
        forecast.evaluate(_passages(forecast, asked, targets), coords, meaning, totals=True)
        for asked in (question._replace(by_delay=True), question)
    )
    return finish_total(
        replace(delay.combine(chance, operator.truediv, "over"), meaning=delay.meaning)
    )


def _targets(graph: StateGraph, state: Label | Iterable[Label] | None) -> dict[str, Bools]:
    """Each state in turn, or the one state or set of states asked for."""
    if state is None:
        return {name: graph.latent([name]) for name in graph.reported}
    listed = limited_names("state", state) if is_list(state) else [state]
    members = graph.latent([graph.reported[graph.find_state(item, "state")] for item in listed])
    if not members.any():
        raise ModelError("`state` is empty. Name a state, or several.")
    return {" or ".join(graph.spell(members)): members}


def _passages(forecast: Forecast, question: Question, targets: dict[str, Bools]) -> Compute:
    """`_passage` to each target: (batch, state, target, time)."""
    return lambda hazards, fineness: np.stack(
        [_passage(forecast, hazards, question, fineness, goal) for goal in targets.values()], axis=2
    )


def _passage(
    forecast: Forecast, hazards: Hazards, question: Question, fineness: int, goal: Bools
) -> Floats:
    """The chance of a first entry to `goal`, or that times its delay: (batch, state, time)."""
    graph = forecast.graph
    leads_there = graph.reachable[:, goal].any(axis=1) & ~goal
    which = np.flatnonzero(leads_there[graph.source])
    chance = np.zeros((hazards.size, len(goal), len(question.times)))
    if len(which):
        asked = question._replace(transitions=which, wants_jumps=True)
        jumps = forecast.course(hazards, asked, fineness).jumps
        chance = jumps[:, :, goal[graph.target[which]]].sum(axis=2)
    if question.by_delay:
        return chance[:, graph.first_phase]
    chance[:, goal] = 1.0
    return require_finite(chance[:, graph.first_phase])
