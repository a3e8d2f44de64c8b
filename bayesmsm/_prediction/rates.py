"""Each transition's hazard and cumulative hazard: a person's, or a population's."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._data.histories import Histories
from bayesmsm._errors import ModelError, choice, real_number
from bayesmsm._inference.settings import require_room
from bayesmsm._model.time_in_state import ONGOING
from bayesmsm._prediction.forecast import Forecast
from bayesmsm._prediction.meaning import Form, Meaning, rate_unit
from bayesmsm._prediction.people import Population, Profile
from bayesmsm._prediction.predicted import Predicted
from bayesmsm._prediction.process.hazards import Hazards
from bayesmsm._prediction.process.periods import Start
from bayesmsm._prediction.process.phases import ReportedHazards, first_shares
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._prediction.request import FEWER, Times
from bayesmsm._prediction.source import Predictable
from bayesmsm._public import wrap

ALL, AT_RISK = "all", "at_risk"
_CELLS_TO_DOUBLE, _DOUBLINGS = 8, 24
"""Of the grid, even in log time, on which exits from one state are told apart."""

type _Values = Callable[[ReportedHazards, Start, int], Floats]
"""From a batch, a start and a fineness to an array of shape (slot, transition, batch)."""


def hazard(
    x: Predictable,
    times: Times,
    *,
    start: float = 0,
    already: float = 0,
    profile: Profile = None,
    population: Population = None,
    among: str = ALL,
    draws: int | None = None,
    history: Histories | None = None,
) -> Quantity:
    """Each transition's hazard at each time. A reset clock reads `already` at `start`.

    From a state with `phases` it is likewise the hazard by time in the state, whatever the phase.

    Parameters
    ----------
    among
        Over a population, or over groups: `"all"` gives the plain mean of the people's hazards.
        `"at_risk"` gives the hazard among those who were in `from_state` at `start` and have not
        yet left it, which is the one that agrees with `survival` and with observed rates.
    history
        One subject's rows so far. Each hazard is then theirs, if they are in `from_state` at the
        last row and stay there. The rows tell how long they have been in it, or in which phase.

    Examples
    --------
    >>> known = bm.Model(["alive -> dead"], hazard="weibull").at({"rate": 0.1, "shape": 2})
    >>> round(bm.hazard(known, times=3).estimate.item(), 3)
    0.6
    """
    forecast = Forecast(x, start, _time_so_far(already), profile, population, draws, history)
    question = forecast.at(times)
    at = question.times
    if start and not forecast.definition.has_stays and among != AT_RISK:
        raise ModelError("A forward clock's hazard does not depend on `start`. Leave it out.")
    name = _name("Hazard", forecast, among)
    meaning = Meaning(name, rate_unit(forecast.tied.time_unit), start=forecast.start or None)

    def rates(hazards: ReportedHazards, origin: Start, fineness: int) -> Floats:
        return hazards.at(at, origin.time - origin.already, fineness)

    if not _is_mixture(forecast, among):
        plain = _evaluate(forecast, rates, at, meaning)
        return _by_transition(forecast, plain, lambda values: values, at)

    def staying_and_leaving(hazards: ReportedHazards, origin: Start, fineness: int) -> Floats:
        amounts = hazards.integrated(origin, question.edges, fineness)
        log_staying = -np.cumsum(_of_source(forecast, amounts), axis=0)
        return np.vstack([log_staying, log_staying + np.log(rates(hazards, origin, fineness))])

    def ratio(logs: Floats) -> Floats:
        staying, leaving = np.split(logs, 2, axis=-1)
        return np.exp(leaving - staying)

    logs = _evaluate(forecast, staying_and_leaving, np.tile(at, 2), meaning, logs=True)
    return _by_transition(forecast, logs, ratio, at)


def cumulative_hazard(
    x: Predictable,
    times: Times,
    *,
    start: float = 0,
    already: float = 0,
    profile: Profile = None,
    population: Population = None,
    among: str = ALL,
    draws: int | None = None,
    history: Histories | None = None,
) -> Quantity:
    """Each transition's `hazard`, integrated from `start` to each time.

    Examples
    --------
    >>> known = bm.Model(["alive -> dead"], hazard="weibull").at({"rate": 0.1, "shape": 2})
    >>> round(bm.cumulative_hazard(known, times=3).estimate.item(), 3)
    0.9
    """
    forecast = Forecast(x, start, _time_so_far(already), profile, population, draws, history)
    question = forecast.at(times)
    meaning = Meaning(_name("Cumulative hazard", forecast, among), start=forecast.start)
    if _is_mixture(forecast, among):
        return _cumulative_at_risk(forecast, question.times, meaning)

    def values(hazards: ReportedHazards, origin: Start, fineness: int) -> Floats:
        return np.cumsum(hazards.integrated(origin, question.edges, fineness), axis=0)

    plain = _evaluate(forecast, values, question.times, meaning)
    return _by_transition(forecast, plain, lambda totals: totals, question.times)


def _name(quantity: str, forecast: Forecast, among: str) -> str:
    if choice("among", among, [ALL, AT_RISK]) == AT_RISK and forecast.is_averaged:
        return f"{quantity} among those at risk"
    return f"Mean {quantity.lower()}" if forecast.is_averaged else quantity


def _is_mixture(forecast: Forecast, among: str) -> bool:
    """Whether those at risk differ: as people, or in the time that a history leaves open."""
    has_many_ages = bool(forecast.present and forecast.definition.timed_states.any())
    if has_many_ages and forecast.is_averaged and among == ALL:
        raise ModelError(
            "Under a reset clock, a hazard from a `history` has no plain mean over groups. Name a "
            f"group, or give among={AT_RISK!r}."
        )
    return has_many_ages or (among == AT_RISK and forecast.is_averaged)


def _same_source(forecast: Forecast) -> Floats:
    """1 for each pair of transitions that leave one state."""
    return np.equal.outer(forecast.graph.shown.source, forecast.graph.shown.source).astype(float)


def _of_source(forecast: Forecast, amounts: Floats) -> Floats:
    """For each transition, on the last axis but one, the total of all that leave its state."""
    return _same_source(forecast) @ np.minimum(amounts, 1e300)


def _cumulative_at_risk(forecast: Forecast, times: Floats, meaning: Meaning) -> Quantity:
    """In each cell of a grid, the fall in log survival is shared out as the exits are.

    That is exact for a state with one exit. For others, two grids are extrapolated to fourth order.
    """
    elapsed = times - forecast.start
    edges = np.union1d(0.0, elapsed)
    if _same_source(forecast).sum() > len(forecast.graph.shown.source):
        powers = np.arange(_CELLS_TO_DOUBLE * _DOUBLINGS) / _CELLS_TO_DOUBLE
        edges = np.union1d(edges, edges[-1] * 0.5**powers)
    edges = np.append(0.0, edges) if len(edges) == 1 else edges
    halved = np.insert(edges, np.arange(1, len(edges)), (edges[:-1] + edges[1:]) / 2)

    def staying_and_leaving(hazards: ReportedHazards, origin: Start, fineness: int) -> Floats:
        fine, parts = hazards.integrated(origin, halved, fineness), []
        for amounts in (fine[::2] + fine[1::2], fine):
            total = _of_source(forecast, amounts)
            log_staying = -np.cumsum(total, axis=0)
            log_before = np.vstack([np.zeros_like(total[:1]), log_staying[:-1]])
            share = np.where(total > 0, np.minimum(amounts, 1e300) / total, 0.0)
            parts += [log_staying, log_before + np.log(-np.expm1(-total) * share)]
        return np.vstack(parts)

    def accumulate(logs: Floats) -> Floats:
        staying, leaving = np.split(logs, 2, axis=-1)
        ratios = np.exp(np.minimum(leaving[..., None, :, :] - leaving[..., :, None, :], 700))
        every = np.where(_same_source(forecast)[..., None] > 0, ratios, 0.0)
        share = np.where(leaving > -np.inf, 1 / np.nansum(every, axis=-2), 0.0)
        return np.cumsum(-np.diff(staying, prepend=0.0) * share, axis=-1)

    def extrapolate(logs: Floats) -> Floats:
        coarse, fine = map(accumulate, np.split(logs, [2 * (len(edges) - 1)], axis=-1))
        best = fine[..., 1::2] + (fine[..., 1::2] - coarse) / 3
        return np.concatenate([0 * best[..., :1], best], axis=-1)[..., edges.searchsorted(elapsed)]

    slots = np.arange(6.0 * (len(edges) - 1))
    logs = _evaluate(forecast, staying_and_leaving, slots, meaning, logs=True)
    return _by_transition(forecast, logs, extrapolate, times)


def _evaluate(
    forecast: Forecast,
    values: _Values,
    slots: Floats,
    meaning: Meaning,
    *,
    logs: bool = False,
) -> Predicted:
    """The values, averaged over the people; and if they are `logs`, over a history's ages."""
    graph, question = forecast.graph, forecast.at(forecast.start)

    def compute(hazards: Hazards, fineness: int) -> Floats:
        if not question.present:
            return values(ReportedHazards(hazards, graph), question.origin, fineness).T
        reported = ReportedHazards(hazards, graph, first_shares(hazards, question, fineness))
        if not logs:
            return values(reported, question.origin, fineness).T
        ages, shares = question.present(hazards).by_age(len(graph.states))
        total = np.array(-np.inf)
        for age, share in zip(ages, shares[:, graph.source[: len(graph.listed)]], strict=True):
            own = values(reported, Start(question.start, age), fineness)
            total = np.logaddexp(total, np.where(share > 0, np.log(share) + own, -np.inf))
        return total.T

    reset = tuple(itertools.compress(graph.listed, forecast.definition.on_time_in_state))
    return forecast.evaluate(
        compute,
        {"transition": graph.listed, "slot": slots},
        meaning._replace(form=Form.TRANSITIONS, reset=reset),
        one_stay=True,
        logs=logs,
    )


def _by_transition(
    forecast: Forecast, averaged: Predicted, finish: Callable[[Floats], Floats], times: Floats
) -> Quantity:
    """Lay out by states what `finish` makes of the last two axes: (transition, time)."""
    graph, states = forecast.graph.shown, np.array(forecast.graph.reported)
    sources, rows = np.unique(graph.source, return_inverse=True)
    targets, columns = np.unique(graph.target, return_inverse=True)

    def lay_out(values: Floats) -> Floats:
        out = np.full((*values.shape[:-2], len(sources), len(targets), len(times)), np.nan)
        with np.errstate(all="ignore"):
            out[..., rows, columns, :] = finish(values)
        return out

    coords = {"from_state": states[sources], "to_state": states[targets], "time": times}
    require_room(averaged.draws[..., 0, 0].size * math.prod(map(len, coords.values())), FEWER)
    return wrap(Quantity, averaged.with_last_axes(2, lay_out, coords))


def _time_so_far(already: object) -> float:
    if isinstance(already, str) and already == ONGOING:
        raise ModelError(
            "A hazard is for a given time in the state, so `already` cannot be 'ongoing' here. "
            "Give a number, or use bm.survival or bm.occupancy."
        )
    return real_number("already", already)
