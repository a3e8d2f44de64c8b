"""Where subjects will be: transition probabilities, occupancy and survival."""

from __future__ import annotations

from bayesmsm._arrays import Floats
from bayesmsm._data.histories import Histories
from bayesmsm._data.labels import Label
from bayesmsm._errors import ModelError, listing
from bayesmsm._model.graph import ByState
from bayesmsm._model.time_in_state import Already
from bayesmsm._prediction.forecast import Forecast
from bayesmsm._prediction.meaning import Form, Meaning
from bayesmsm._prediction.people import Population, Profile
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._prediction.request import Times
from bayesmsm._prediction.source import Predictable
from bayesmsm._public import wrap


def transition_probabilities(
    x: Predictable,
    times: Times,
    *,
    start: float = 0,
    already: Already = 0,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
    history: Histories | None = None,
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
        The time spent in that state by then, for a reset clock or `phases`; or `"ongoing"`, for
        people who are found at a random point in their stay.
    profile
        Covariates: one mapping, or several as a list, a table, or a mapping from names.
    population
        A table of people, or `Histories`, to average over. A `profile` beside it sets those
        covariates for everyone, which gives a standardised prediction.
    draws
        Use only so many posterior draws, or so many from a point fit's normal approximation
        (1,000 by default).
    history
        One subject's rows so far. The prediction then starts at the last, from what they say of the
        state and of the time in it, and has no `from_state`. The covariates are those of that row,
        unless a `profile` changes them.

    Examples
    --------
    >>> known = bm.Model(["1 -> 2", "1 -> 3", "2 -> 3"]).at({"rate": 0.2})
    >>> bm.transition_probabilities(known, times=1).estimate.sel(from_state="1").values.round(3)
    array([[0.67 ],
           [0.148],
           [0.181]])
    """
    forecast = Forecast(x, start, already, profile, population, draws, history)
    return _by_pair(forecast, times, Meaning("Transition probability"))


def _by_pair(forecast: Forecast, times: Times, meaning: Meaning) -> Quantity:
    states = forecast.graph.reported
    predicted = forecast.answer(
        forecast.at(times),
        lambda course: forecast.as_reported(course.probability),
        {"from_state": states, "to_state": states},
        meaning,
    )
    return wrap(Quantity, predicted)


def occupancy(
    x: Predictable,
    times: Times,
    *,
    initial: ByState | Label | None = None,
    start: float = 0,
    already: Already = 0,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
    history: Histories | None = None,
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
    forecast = Forecast(x, start, already, profile, population, draws, history)
    if history is not None:
        if initial is not None:
            raise ModelError("`history` says where the subject starts. Leave out `initial`.")
        return _by_pair(forecast, times, Meaning("State occupancy", form=Form.SHARES))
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
    already: Already = 0,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
    history: Histories | None = None,
) -> Quantity:
    """The chance of being in no absorbing state at each time, from each living state.

    Examples
    --------
    >>> known = bm.Model(["alive -> dead"]).at({"rate": 0.1})
    >>> round(bm.survival(known, times=10).estimate.item(), 3)
    0.368
    """
    forecast = Forecast(x, start, already, profile, population, draws, history)
    predicted = forecast.answer(
        forecast.at(times),
        forecast.while_alive(lambda course: course.probability),
        {"from_state": forecast.living},
        Meaning("Survival"),
    )
    return wrap(Quantity, predicted)
