"""Where subjects will be: transition probabilities, occupancy, survival and hazards."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError
from bayesmsm._model.model import Model, state_shares
from bayesmsm._prediction.people import Population, Profile
from bayesmsm._prediction.process.hazards import Hazards
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._prediction.request import Request
from bayesmsm._prediction.source import Predictable

Times = float | Iterable[float]


def transition_probabilities(
    x: Predictable,
    times: Times,
    *,
    start: float = 0,
    already: float = 0,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
) -> Quantity:
    """The chance of being in each state at each time, from each state at `start`.

    The other predictions take the same arguments, where they have them.

    Parameters
    ----------
    x
        A `Fit`, a `PointFit`, or `model.at(...)`.
    times
        Points on the time axis, not gaps. Results hold them in rising order.
    start
        When the subject is known to be in `from_state`.
    already
        The time spent in that state by then, for a reset clock.
    profile
        Covariates: one mapping, or several as a list, a table, or a mapping from names.
    population
        A table of people, or `Histories`, to average over. A `profile` beside it sets those
        covariates for everyone, which gives a standardised prediction.
    draws
        Use only so many posterior draws, or so many from a point fit's normal approximation
        (1,000 by default).

    Examples
    --------
    >>> known = bm.Model(["1 -> 2", "1 -> 3", "2 -> 3"]).at({"rate": 0.2})
    >>> bm.transition_probabilities(known, times=1).estimate.sel(from_state="1").values.round(3)
    array([[0.67 ],
           [0.148],
           [0.181]])
    """
    request = Request(x, start, already, profile, population, draws)
    question = request.question(request.read_times(times, "times", endless=False))
    states = request.graph.states
    return request.evaluate(
        lambda hazards, level: request.course(hazards, question, level).probability,
        {"from_state": states, "to_state": states, "time": question.times},
        "Transition probability",
    )


def starting_shares(model: Model, initial: Any) -> Floats:
    """The share that starts in each state: as given, the model's `initial`, or its first state."""
    graph = model._graph
    if isinstance(initial, Mapping | pd.Series):
        return state_shares(graph, initial, "initial")
    if initial is None and model._hidden.starts:
        raise ModelError(
            "The first state's distribution was estimated, so say where this cohort starts, with "
            "`initial`."
        )
    if initial is None and model._initial is not None:
        return model._initial
    first = int(graph.source[0]) if initial is None else graph.find_state(initial, "initial")
    return np.eye(len(graph.states))[first]


def occupancy(
    x: Predictable,
    times: Times,
    *,
    initial: Mapping[Any, float] | str | int | None = None,
    start: float = 0,
    already: float = 0,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
) -> Quantity:
    """The share of a cohort in each state at each time.

    Parameters
    ----------
    initial
        The state that everyone is in at `start`, or a share for each. By default the model's
        `initial`, or else the state that its first transition leaves.

    Examples
    --------
    >>> known = bm.Model(["alive -> dead"]).at({"rate": 0.1})
    >>> bm.occupancy(known, times=10).summary()["estimate"].round(3).tolist()
    [0.368, 0.632]
    """
    request = Request(x, start, already, profile, population, draws)
    shares = starting_shares(request.model, initial)
    question = request.question(request.read_times(times, "times", endless=False), shares=shares)
    return request.evaluate(
        lambda hazards, level: request.course(hazards, question, level).probability[:, 0],
        {"to_state": request.graph.states, "time": question.times},
        "State occupancy",
    )._described(form="shares")


def survival(
    x: Predictable,
    times: Times,
    *,
    start: float = 0,
    already: float = 0,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
) -> Quantity:
    """The chance of being in no absorbing state at each time, from each living state.

    Examples
    --------
    >>> known = bm.Model(["alive -> dead"]).at({"rate": 0.1})
    >>> round(bm.survival(known, times=10).estimate.item(), 3)
    0.368
    """
    request = Request(x, start, already, profile, population, draws)
    question = request.question(request.read_times(times, "times", endless=False))
    living = ~request.graph.absorbing
    if living.all():
        raise ModelError("The model has no absorbing state, so survival is 1. Use bm.occupancy.")

    def compute(hazards: Hazards, level: int) -> Floats:
        probability = request.course(hazards, question, level).probability
        return probability[:, living][:, :, living].sum(axis=2)

    coords = {"from_state": np.array(request.graph.states)[living], "time": question.times}
    return request.evaluate(compute, coords, "Survival")


def _by_transition(request: Request, values: Any, times: Floats, name: str, unit: Any) -> Quantity:
    """Lay out `values(hazards, level)`, of shape (time, transition, batch), by pairs of states."""
    graph = request.graph
    sources, rows = np.unique(graph.source, return_inverse=True)
    targets, columns = np.unique(graph.target, return_inverse=True)

    def compute(hazards: Hazards, level: int) -> Floats:
        out = np.full((hazards.size, len(sources), len(targets), len(times)), np.nan)
        out[:, rows, columns] = values(hazards, level).T
        return out

    states = np.array(graph.states)
    coords = {"from_state": states[sources], "to_state": states[targets], "time": times}
    return request.evaluate(compute, coords, name, unit, one_stay=True)._described(
        form="transitions"
    )


def hazard(
    x: Predictable,
    times: Times,
    *,
    start: float = 0,
    already: float = 0,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
) -> Quantity:
    """Each transition's hazard at each time. A reset clock reads `already` at `start`.

    Over a population it is the plain mean of the people's hazards.

    Examples
    --------
    >>> known = bm.Model(["alive -> dead"], hazard="weibull").at({"rate": 0.1, "shape": 2})
    >>> round(bm.hazard(known, times=3).estimate.item(), 3)
    0.6
    """
    request = Request(x, start, already, profile, population, draws)
    at = request.read_times(times, "times", endless=False)
    if start and "reset" not in request.model._clocks:
        raise ModelError("A forward clock's hazard does not depend on `start`. Leave it out.")
    unit = request.source.time_unit and f"events per {request.source.time_unit.removesuffix('s')}"
    return _by_transition(
        request, lambda hazards, _: hazards.at(at, request.entered), at, "Hazard", unit
    )


def cumulative_hazard(
    x: Predictable,
    times: Times,
    *,
    start: float = 0,
    already: float = 0,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
) -> Quantity:
    """Each transition's hazard, integrated from `start` to each time.

    Examples
    --------
    >>> known = bm.Model(["alive -> dead"], hazard="weibull").at({"rate": 0.1, "shape": 2})
    >>> round(bm.cumulative_hazard(known, times=3).estimate.item(), 3)
    0.9
    """
    request = Request(x, start, already, profile, population, draws)
    at = request.read_times(times, "times", endless=False)

    def values(hazards: Hazards, level: int) -> Floats:
        question = request.question(at)
        return np.cumsum(hazards.integrated(question.origin, question.edges, level), axis=0)

    return _by_transition(request, values, at, "Cumulative hazard", None)
