"""How long, and how often: time in states, single stays, and numbers of entries."""

from __future__ import annotations

import math

import numpy as np

from bayesmsm._arrays import Floats, is_list
from bayesmsm._data.histories import Histories
from bayesmsm._errors import ModelError, warn
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.time_in_state import Already
from bayesmsm._prediction.discounting import GivenDiscount, read_discount
from bayesmsm._prediction.forecast import Forecast
from bayesmsm._prediction.meaning import HORIZON, Meaning, at_time
from bayesmsm._prediction.people import Population, Profile
from bayesmsm._prediction.predicted import Predicted
from bayesmsm._prediction.process.course import Course
from bayesmsm._prediction.process.hazards import Hazards
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._prediction.request import Times
from bayesmsm._prediction.source import Predictable
from bayesmsm._public import wrap

_MOST_ENTRIES = 1e30


def finish_total(total: Predicted, until: Times = math.inf) -> Quantity:
    """Drop the dimension of a single horizon, and report totals that do not converge."""
    draws = total.draws_or_point.to_numpy()
    endless = np.isinf(draws).reshape(draws.shape[0] * draws.shape[1], -1).any(axis=1)
    if endless.any() or np.isinf(total.estimate).any():
        share = f" in {endless.mean():.1%} of draws" if len(endless) > 1 else ""
        warn(
            f"{total.meaning.name} does not converge over a lifetime{share}, and is shown as "
            "infinite. Some subjects never leave, or leave too slowly: there is no absorbing "
            "state, or a hazard falls towards zero. Give a finite `until`, or a `discount`."
        )
    if "time" in total.draws.dims and not is_list(until):
        end, meaning = float(total.draws["time"][0]), total.meaning
        horizon = "for life" if math.isinf(end) else HORIZON + at_time(end, meaning.time_unit)
        total = total.map(lambda array: array.isel(time=0, drop=True), meaning.adding(horizon))
    return wrap(Quantity, total)


def _into(graph: StateGraph, jumps: Floats) -> Floats:
    """From totals by transition, on the last axis but one, to totals by the state entered."""
    sums = [jumps[..., graph.target == s, :].sum(axis=-2) for s in range(len(graph.states))]
    return np.stack(sums, axis=-2)


def time_in_state(
    x: Predictable,
    until: Times = math.inf,
    *,
    discount: GivenDiscount = 0,
    start: float = 0,
    already: Already = 0,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
    history: Histories | None = None,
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
        A continuous rate per unit of time, `Annual(0.03)`, or `Steps` of those. It is counted
        from `start`.

    Examples
    --------
    >>> model = bm.Model(["1 -> 2", "1 -> 3", "2 -> 3"])
    >>> known = model.at({"rate[1 -> 2]": 0.2, "rate[1 -> 3]": 0.1, "rate[2 -> 3]": 0.4})
    >>> bm.time_in_state(known).estimate.sel(from_state="1").values.round(4)
    array([3.3333, 1.6667])
    """
    forecast = Forecast(x, start, already, profile, population, draws, history)
    worth = read_discount(discount, forecast.tied.time_unit, forecast.start)
    question = forecast.until(until)._replace(wants_time=True)
    shown = forecast.is_living | (not question.for_life)
    states, absorbing = np.array(forecast.graph.reported)[shown], forecast.graph.absorbing_names
    total = forecast.total(
        question,
        worth,
        lambda course: forecast.as_reported(course.time)[:, shown][:, :, shown],
        {"from_state": states, "to_state": states},
        Meaning(
            f"Expected time in state{worth.words}",
            forecast.tied.time_unit,
            absorbing=tuple(absorbing),
        ),
    )
    return finish_total(total, until)


def restricted_mean(
    x: Predictable,
    until: Times,
    *,
    discount: GivenDiscount = 0,
    start: float = 0,
    already: Already = 0,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
    history: Histories | None = None,
) -> Quantity:
    """The mean time alive between `start` and `until`, from each living state.

    That is the area under `survival`. With `until=math.inf` it is life expectancy.

    Examples
    --------
    >>> known = bm.Model(["alive -> dead"]).at({"rate": 0.1})
    >>> round(float(bm.restricted_mean(known, until=10)), 3)
    6.321
    """
    forecast = Forecast(x, start, already, profile, population, draws, history)
    worth = read_discount(discount, forecast.tied.time_unit, forecast.start)
    question = forecast.until(until)._replace(wants_time=True)
    total = forecast.total(
        question,
        worth,
        forecast.while_alive(lambda course: course.time),
        {"from_state": forecast.living},
        Meaning(f"Restricted mean survival time{worth.words}", forecast.tied.time_unit),
    )
    return finish_total(total, until)


def expected_entries(
    x: Predictable,
    until: Times = math.inf,
    *,
    discount: GivenDiscount = 0,
    start: float = 0,
    already: Already = 0,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
    history: Histories | None = None,
) -> Quantity:
    """The expected number of entries to each state after `start`, from each living state.

    With a `discount` it is the present value of 1 paid at each entry.

    Examples
    --------
    >>> known = bm.Model(["well <-> ill", "ill -> dead"]).at({"rate": 1})
    >>> bm.expected_entries(known).estimate.sel(from_state="well").values.round(3)
    array([1., 2., 1.])
    """
    forecast = Forecast(x, start, already, profile, population, draws, history)
    worth = read_discount(discount, forecast.tied.time_unit, forecast.start)
    question, graph = forecast.until(until)._replace(wants_jumps=True), forecast.graph

    def entries(course: Course) -> Floats:
        jumps = graph.sum_moves(course.jumps[:, graph.first_phase[forecast.is_living]], axis=2)
        if (np.isfinite(jumps) & (jumps > _MOST_ENTRIES)).any():
            raise ModelError(
                f"Subjects would make over {_MOST_ENTRIES:g} jumps, which cannot be counted. Check "
                "the parameters, or give an earlier `until`."
            )
        return _into(graph.shown, jumps)

    coords = {"from_state": forecast.living, "to_state": np.array(graph.reported)}
    meaning = Meaning(f"Expected entries{worth.words}")
    total = forecast.total(question, worth, entries, coords, meaning)
    return finish_total(total, until)


def mean_sojourn(
    x: Predictable,
    *,
    start: float = 0,
    already: Already = 0,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
    history: Histories | None = None,
) -> Quantity:
    """The mean time from `start` until each living state is next left.

    Examples
    --------
    >>> known = bm.Model(["well <-> ill", "ill -> dead"]).at({"rate": 1})
    >>> bm.mean_sojourn(known).estimate.values.round(3)
    array([1. , 0.5])
    """
    forecast = Forecast(x, start, already, profile, population, draws, history)
    question = forecast.until(math.inf)._replace(wants_time=True)

    def compute(hazards: Hazards, fineness: int) -> Floats:
        return (
            forecast.first_stay(hazards, question, fineness)
            .time[..., 0][:, forecast.is_living]
            .sum(axis=2)
        )

    coords, meaning = (
        {"from_state": forecast.living},
        Meaning("Mean sojourn", forecast.tied.time_unit),
    )
    return finish_total(forecast.evaluate(compute, coords, meaning, one_stay=True, totals=True))


def next_state(
    x: Predictable,
    *,
    start: float = 0,
    already: Already = 0,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
    history: Histories | None = None,
) -> Quantity:
    """The chance that each state is the next one entered.

    A row sums to less than one where some never leave, as under a falling Gompertz hazard.

    Examples
    --------
    >>> known = bm.Model(["well <-> ill", "ill -> dead"]).at({"rate": 1})
    >>> bm.next_state(known).estimate.sel(from_state="ill").values.round(3)
    array([0.5, 0. , 0.5])
    """
    forecast = Forecast(x, start, already, profile, population, draws, history)
    question, graph = forecast.until(math.inf), forecast.graph.shown

    def compute(hazards: Hazards, fineness: int) -> Floats:
        return _into(graph, forecast.first_stay(hazards, question, fineness).jumps)[..., 0][
            :, ~graph.absorbing
        ]

    coords = {"from_state": forecast.living, "to_state": np.array(graph.states)}
    meaning = Meaning("Probability of the next state")
    return wrap(Quantity, forecast.evaluate(compute, coords, meaning, one_stay=True))
