"""How long, and how often: time in states, stays, first passages and numbers of entries."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats
from bayesmsm._errors import ModelError, warn
from bayesmsm._model.graph import StateGraph
from bayesmsm._prediction.accuracy import Compute
from bayesmsm._prediction.discounting import Annual, continuous_rate
from bayesmsm._prediction.people import Population, Profile
from bayesmsm._prediction.probabilities import Times
from bayesmsm._prediction.process.course import Question
from bayesmsm._prediction.process.hazards import Hazards
from bayesmsm._prediction.process.stays import first_stay, require_finite
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._prediction.request import Request
from bayesmsm._prediction.source import Predictable

_LIFE = np.array([math.inf])
_MOST_ENTRIES = 1e30


def _finish(quantity: Quantity, until: Any = math.inf) -> Quantity:
    """Drop the dimension of a single horizon, and report totals that do not converge."""
    draws = (
        quantity.draws.to_numpy()
        if quantity.draws.size
        else quantity.estimate.to_numpy()[None, None]
    )
    endless = np.isinf(draws).reshape(draws.shape[0] * draws.shape[1], -1).any(axis=1)
    if endless.any() or np.isinf(quantity.estimate).any():
        share = f" in {endless.mean():.1%} of draws" * (len(endless) > 1)
        warn(
            f"{quantity.name} does not converge over a lifetime{share}, and is shown as infinite. "
            "Some subjects never leave, or leave too slowly: there is no absorbing state, or a "
            "hazard falls towards zero. Give a finite `until`, or a `discount`."
        )
    if "time" in quantity.draws.dims and not pd.api.types.is_list_like(until):
        return quantity._map(lambda array: array.isel(time=0, drop=True))
    return quantity


def _into(graph: StateGraph, jumps: Floats) -> Floats:
    """From totals by transition, on the last axis but one, to totals by the state entered."""
    sums = [jumps[..., graph.target == s, :].sum(axis=-2) for s in range(len(graph.states))]
    return np.stack(sums, axis=-2)


def time_in_state(
    x: Predictable,
    until: Times = math.inf,
    *,
    discount: float | Annual = 0,
    start: float = 0,
    already: float = 0,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
) -> Quantity:
    """The expected time in each state between `start` and `until`, from each state.

    For life, absorbing states are left out, so `.sum("to_state")` is life expectancy. A total that
    does not converge is infinite, with a warning.

    With a finite `until` they are shown too, and hold the time lost. For the restricted mean
    survival time, select the living states first: `.sel(to_state=[1, 2]).sum("to_state")`.

    Parameters
    ----------
    until
        A point on the time axis, or several; `math.inf` is for life.
    discount
        A continuous rate per unit of time, or `Annual(0.03)`; counted from `start`.

    Examples
    --------
    >>> model = bm.Model(["1 -> 2", "1 -> 3", "2 -> 3"])
    >>> known = model.at({"rate[1 -> 2]": 0.2, "rate[1 -> 3]": 0.1, "rate[2 -> 3]": 0.4})
    >>> bm.time_in_state(known).estimate.sel(from_state="1").values.round(4)
    array([3.3333, 1.6667])
    """
    request = Request(x, start, already, profile, population, draws)
    rate, words = continuous_rate(discount, request.source.time_unit)
    times, graph = request.read_times(until, "until", endless=True), request.graph
    question = request.question(times, discount=rate, wants_time=True)
    shown = ~graph.absorbing | np.isfinite(times[-1])

    def compute(hazards: Hazards, level: int) -> Floats:
        return request.course(hazards, question, level).time[:, shown][:, :, shown]

    states = np.array(graph.states)[shown]
    coords = {"from_state": states, "to_state": states, "time": times}
    name = f"Expected time in state{words}"
    quantity = request.evaluate(compute, coords, name, request.source.time_unit, totals=True)
    absorbing = tuple(np.array(graph.states)[graph.absorbing].tolist())
    return _finish(quantity._described(absorbing=absorbing), until)


def expected_entries(
    x: Predictable,
    until: Times = math.inf,
    *,
    discount: float | Annual = 0,
    start: float = 0,
    already: float = 0,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
) -> Quantity:
    """The expected number of entries to each state after `start`, from each living state.

    With a `discount` it is the present value of 1 paid at each entry.

    Examples
    --------
    >>> known = bm.Model(["well <-> ill", "ill -> dead"]).at({"rate": 1})
    >>> bm.expected_entries(known).estimate.sel(from_state="well").values.round(3)
    array([1., 2., 1.])
    """
    request = Request(x, start, already, profile, population, draws)
    rate, words = continuous_rate(discount, request.source.time_unit)
    times, graph = request.read_times(until, "until", endless=True), request.graph
    question = request.question(times, discount=rate, wants_jumps=True)

    def compute(hazards: Hazards, level: int) -> Floats:
        jumps = request.course(hazards, question, level).jumps[:, ~graph.absorbing]
        if (np.isfinite(jumps) & (jumps > _MOST_ENTRIES)).any():
            raise ModelError(
                f"Subjects would make over {_MOST_ENTRIES:g} jumps, which cannot be counted. Check "
                "the parameters, or give an earlier `until`."
            )
        return _into(graph, jumps)

    coords = {"from_state": _living(graph), "to_state": graph.states, "time": times}
    return _finish(
        request.evaluate(compute, coords, f"Expected entries{words}", totals=True), until
    )


def _living(graph: StateGraph) -> Any:
    return np.array(graph.states)[~graph.absorbing]


def mean_sojourn(
    x: Predictable,
    *,
    start: float = 0,
    already: float = 0,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
) -> Quantity:
    """The mean time from `start` until each living state is next left.

    Examples
    --------
    >>> known = bm.Model(["well <-> ill", "ill -> dead"]).at({"rate": 1})
    >>> bm.mean_sojourn(known).estimate.values.round(3)
    array([1. , 0.5])
    """
    request = Request(x, start, already, profile, population, draws)
    question, graph = request.question(_LIFE, wants_time=True), request.graph

    def compute(hazards: Hazards, level: int) -> Floats:
        return first_stay(hazards, question, level).time[..., 0][:, ~graph.absorbing].sum(axis=2)

    coords, unit = {"from_state": _living(graph)}, request.source.time_unit
    return _finish(
        request.evaluate(compute, coords, "Mean sojourn", unit, one_stay=True, totals=True)
    )


def next_state(
    x: Predictable,
    *,
    start: float = 0,
    already: float = 0,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
) -> Quantity:
    """The chance that each state is the next one entered.

    A row sums to less than one where some never leave, as under a falling Gompertz hazard.

    Examples
    --------
    >>> known = bm.Model(["well <-> ill", "ill -> dead"]).at({"rate": 1})
    >>> bm.next_state(known).estimate.sel(from_state="ill").values.round(3)
    array([0.5, 0. , 0.5])
    """
    request = Request(x, start, already, profile, population, draws)
    question, graph = request.question(_LIFE), request.graph

    def compute(hazards: Hazards, level: int) -> Floats:
        return _into(graph, first_stay(hazards, question, level).jumps)[..., 0][:, ~graph.absorbing]

    coords = {"from_state": _living(graph), "to_state": graph.states}
    return request.evaluate(compute, coords, "Probability of the next state", one_stay=True)


def _targets(graph: StateGraph, state: Any) -> dict[str, Bools]:
    """Each state in turn, or the one state or set of states asked for."""
    identity = np.eye(len(graph.states), dtype=bool)
    if state is None:
        return dict(zip(graph.states, identity, strict=True))
    listed = state if pd.api.types.is_list_like(state) else [state]
    members = identity[[graph.find_state(item, "state") for item in listed]].any(axis=0)
    if not members.any():
        raise ModelError("`state` is empty. Name a state, or several.")
    return {" or ".join(np.array(graph.states)[members]): members}


def _passage(
    request: Request, hazards: Hazards, question: Question, level: int, goal: Bools
) -> Floats:
    """The chance of a first entry to `goal`, or that times its delay: (batch, state, time)."""
    graph = request.graph
    leads_there = graph.reachable[:, goal].any(axis=1) & ~goal
    which = np.flatnonzero(leads_there[graph.source])
    chance = np.zeros((hazards.size, len(goal), len(question.times)))
    if len(which):
        asked = question._replace(transitions=which, wants_jumps=True)
        jumps = request.course(hazards, asked, level).jumps
        chance = jumps[:, :, goal[graph.target[which]]].sum(axis=2)
    if question.by_delay:
        return chance
    chance[:, goal] = 1.0
    return require_finite(chance)


def _for_targets(
    targets: dict[str, Bools], compute: Callable[[Hazards, int, Bools], Floats]
) -> Compute:
    return lambda hazards, level: np.stack(
        [compute(hazards, level, goal) for goal in targets.values()], axis=2
    )


def ever_reach(
    x: Predictable,
    until: Times = math.inf,
    *,
    state: Any = None,
    start: float = 0,
    already: float = 0,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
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
    request = Request(x, start, already, profile, population, draws)
    question = request.question(request.read_times(until, "until", endless=True))
    targets = _targets(request.graph, state)
    compute = _for_targets(
        targets, lambda h, level, goal: _passage(request, h, question, level, goal)
    )
    coords = {"from_state": request.graph.states, "to_state": list(targets), "time": question.times}
    return _finish(request.evaluate(compute, coords, "Probability of reaching the state"), until)


def time_to_reach(
    x: Predictable,
    state: Any = None,
    *,
    start: float = 0,
    already: float = 0,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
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
    request = Request(x, start, already, profile, population, draws)
    question, targets = request.question(_LIFE), _targets(request.graph, state)

    def weighted(hazards: Hazards, level: int, goal: Bools) -> Floats:
        return _passage(request, hazards, question._replace(by_delay=True), level, goal)[..., 0]

    def chance(hazards: Hazards, level: int, goal: Bools) -> Floats:
        return _passage(request, hazards, question, level, goal)[..., 0]

    coords = {"from_state": request.graph.states, "to_state": list(targets)}
    total = request.evaluate(_for_targets(targets, weighted), coords, "", totals=True)
    share = request.evaluate(_for_targets(targets, chance), coords, "", totals=True)
    name = "Mean time to reach the state, among those who do"
    return _finish((total / share)._described(name=name, unit=request.source.time_unit))
