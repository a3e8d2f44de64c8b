"""Where subjects will be: transition probabilities, occupancy, survival and hazards."""

from __future__ import annotations

import itertools

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._data.labels import Label
from bayesmsm._errors import ModelError, listing
from bayesmsm._model.graph import ByState
from bayesmsm._prediction.accuracy import Compute
from bayesmsm._prediction.forecast import Forecast
from bayesmsm._prediction.meaning import Form, Meaning, rate_unit
from bayesmsm._prediction.people import Population, Profile
from bayesmsm._prediction.process.hazards import Hazards
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._prediction.request import Times
from bayesmsm._prediction.source import Predictable
from bayesmsm._public import wrap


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
    forecast = Forecast(x, start, already, profile, population, draws)
    states = forecast.graph.reported
    predicted = forecast.answer(
        forecast.at(times),
        lambda course: forecast.as_reported(course.probability),
        {"from_state": states, "to_state": states},
        Meaning("Transition probability"),
    )
    return wrap(Quantity, predicted)


def occupancy(
    x: Predictable,
    times: Times,
    *,
    initial: ByState | Label | None = None,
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
    forecast = Forecast(x, start, already, profile, population, draws)
    shares, graph = forecast.definition.starting_shares(initial), forecast.graph
    predicted = forecast.answer(
        forecast.at(times)._replace(shares=shares),
        lambda course: graph.sum_phases(course.probability[:, 0], axis=1),
        {"to_state": graph.reported},
        Meaning("State occupancy", form=Form.SHARES, context=(_cohort_phrase(forecast, shares),)),
    )
    return wrap(Quantity, predicted)


def _cohort_phrase(forecast: Forecast, shares: Floats) -> str:
    graph, names = forecast.graph, forecast.definition.state_names
    by_state = zip(graph.reported, graph.sum_phases(shares, axis=0), strict=True)
    held = {names.in_prose(state): share for state, share in by_state if share}
    if len(held) > 1:
        return f"starting in {listing(f'{name} ({share:.0%})' for name, share in held.items())}"
    return f"starting in {listing(held)}"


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
    forecast = Forecast(x, start, already, profile, population, draws)
    question, living = forecast.at(times), forecast.is_living
    if living.all():
        raise ModelError("The model has no absorbing state, so survival is 1. Use bm.occupancy.")
    predicted = forecast.answer(
        question,
        lambda course: forecast.as_reported(course.probability)[:, living][:, :, living].sum(
            axis=2
        ),
        {"from_state": forecast.living},
        Meaning("Survival"),
    )
    return wrap(Quantity, predicted)


def _by_transition(
    forecast: Forecast, values: Compute, times: Floats, meaning: Meaning
) -> Quantity:
    """Lay out `values(hazards, fineness)`, of shape (time, transition, batch), by states."""
    graph = forecast.graph
    graph.require_no_phases(meaning.name)
    sources, rows = np.unique(graph.source, return_inverse=True)
    targets, columns = np.unique(graph.target, return_inverse=True)

    def compute(hazards: Hazards, fineness: int) -> Floats:
        out = np.full((hazards.size, len(sources), len(targets), len(times)), np.nan)
        out[:, rows, columns] = values(hazards, fineness).T
        return out

    states = np.array(graph.states)
    coords = {"from_state": states[sources], "to_state": states[targets], "time": times}
    reset = tuple(itertools.compress(graph.names, forecast.definition.resets))
    meaning = meaning._replace(form=Form.TRANSITIONS, reset=reset)
    return wrap(Quantity, forecast.evaluate(compute, coords, meaning, one_stay=True))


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
    forecast = Forecast(x, start, already, profile, population, draws)
    at = forecast.at(times).times
    if start and "reset" not in forecast.definition.clocks:
        raise ModelError("A forward clock's hazard does not depend on `start`. Leave it out.")
    meaning = Meaning("Hazard", rate_unit(forecast.tied.time_unit), start=forecast.start or None)
    return _by_transition(
        forecast, lambda hazards, _: hazards.at(at, forecast.entered), at, meaning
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
    forecast = Forecast(x, start, already, profile, population, draws)
    question = forecast.at(times)

    def values(hazards: Hazards, fineness: int) -> Floats:
        return np.cumsum(hazards.integrated(question.origin, question.edges, fineness), axis=0)

    meaning = Meaning("Cumulative hazard", start=forecast.start)
    return _by_transition(forecast, values, question.times, meaning)
