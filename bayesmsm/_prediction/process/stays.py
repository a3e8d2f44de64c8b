"""One stay in each state, and the visits that a chain of stays makes. For any clock."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints, take
from bayesmsm._errors import ModelError
from bayesmsm._kernels.renewal import Stay, follow_stays
from bayesmsm._kernels.uniformisation import Graph, make_graph
from bayesmsm._model.graph import StateGraph
from bayesmsm._prediction.process.batch import BatchHazards
from bayesmsm._prediction.process.course import Course, Question, Whereabouts
from bayesmsm._prediction.process.lifetime import accumulate, beyond, follow_for_life
from bayesmsm._prediction.process.ongoing import ongoing_stay
from bayesmsm._prediction.process.periods import Periods, Start
from bayesmsm._prediction.process.steps import make_steps

_AT_ONCE = 8000
"""So many periods, over the whole batch, make the fixed cost of a pass small."""
_NEGLIGIBLE = 1e-10
"""An age with no greater chance in any of a batch is left out."""


class StayTotals(NamedTuple):
    """One stay in each state, up to each of a question's times. Arrays are (batch, ..., time)."""

    survival: Floats  # by state; for life, the chance of never leaving
    time: Floats  # by state; for life, zero in one with no way out
    exits: Floats  # by open transition
    delay: Floats  # by open transition: the mean of the stay's length, times 1 if it ends so


def open_graph(question: Question) -> Graph:
    """The graph of a question's open transitions."""
    graph, which = question.graph, question.transitions
    return make_graph(graph.source[which], graph.target[which], len(graph.states))


def later_transitions(graph: StateGraph, transitions: Ints) -> Ints:
    """Those of some transitions that can follow another."""
    return transitions[np.isin(graph.source[transitions], graph.target[transitions])]


def follow(
    hazards: BatchHazards,
    question: Question,
    start: Start,
    edges: Floats,
    fineness: int,
    *,
    on_grid: bool = False,
) -> Stay:
    """A stay in each state, over the periods between elapsed times."""
    (stay,) = _follow_together(hazards, question, [(start, edges)], fineness, on_grid=on_grid)
    return stay


def opening_stay(
    hazards: BatchHazards,
    question: Question,
    edges: Floats,
    fineness: int,
    *,
    on_grid: bool = False,
) -> Stay:
    """`follow` for the first stay, which may be ongoing, or have an age that a history tells of."""
    if question.present:
        return _stay_of_any_age(
            hazards, question, question.present(hazards), edges, fineness, on_grid=on_grid
        )
    if question.is_ongoing:
        return ongoing_stay(follow, hazards, question, edges, fineness)
    return follow(hazards, question, question.origin, edges, fineness, on_grid=on_grid)


def _stay_of_any_age(
    hazards: BatchHazards,
    question: Question,
    now: Whereabouts,
    edges: Floats,
    fineness: int,
    *,
    on_grid: bool,
) -> Stay:
    """The mean of the stays of each age."""
    n_states, source = len(question.graph.states), question.graph.source[question.transitions]
    ages, shares = take(now, now.mass.max(axis=1) > _NEGLIGIBLE).by_age(n_states)
    courses = ((Start(question.start, age), edges) for age in ages)
    stays = follow_each(hazards, question, courses, fineness, on_grid=on_grid)
    totals: list[Floats] = [np.zeros(())] * len(Stay._fields)
    for share, stay in zip(shares[:, :, None], stays, strict=True):
        weights = Stay(share, share, share[source], share[source], share)
        for k, (weight, part) in enumerate(zip(weights, stay, strict=True)):
            totals[k] = totals[k] + np.where(weight > 0, weight * part, 0.0)
    return Stay(*totals)


def follow_each(
    hazards: BatchHazards,
    question: Question,
    courses: Iterable[tuple[Start, Floats]],
    fineness: int,
    *,
    on_grid: bool = True,
) -> Iterator[Stay]:
    """`follow` for each start and its edges in turn. Several are computed at once."""
    waiting, size = [], 0
    for start, edges in courses:
        waiting.append((start, edges))
        size += len(edges) * hazards.size
        if size > _AT_ONCE:
            yield from _follow_together(hazards, question, waiting, fineness, on_grid=on_grid)
            waiting, size = [], 0
    if waiting:
        yield from _follow_together(hazards, question, waiting, fineness, on_grid=on_grid)


def _follow_together(
    hazards: BatchHazards,
    question: Question,
    courses: list[tuple[Start, Floats]],
    fineness: int,
    *,
    on_grid: bool,
) -> Iterator[Stay]:
    graph = open_graph(question)
    steps = make_steps(
        hazards, question.graph, Periods.of_several(courses), fineness, timed=True, on_grid=on_grid
    )
    amounts, closes = steps.for_stays(question.graph), steps.closes
    if len(question.transitions) < amounts.shape[1] - 1:
        amounts = np.ascontiguousarray(amounts[:, np.append(question.transitions, -1)])
    n_states, n_open = len(graph.first_out) - 1, len(graph.source)
    sizes = (n_states, n_states, n_open, n_open, n_states)
    first_step, first_period = np.append(0, np.flatnonzero(closes) + 1), 0
    for _, edges in courses:
        n_periods = len(edges) - 1
        in_periods = slice(first_step[first_period], first_step[first_period + n_periods])
        stay = Stay(*(np.zeros((size, n_periods, hazards.size)) for size in sizes))
        follow_stays(graph, amounts[in_periods], closes[in_periods], question.discount, stay)
        first_period += n_periods
        yield stay


def delays(stay: Stay, ends: Floats) -> Floats:
    """The exits in each period, each counted for its time, from the times at which periods end."""
    return np.asarray(np.maximum(stay.exits * ends[:, None] - stay.lead, 0))


def stay_totals(hazards: BatchHazards, question: Question, fineness: int) -> StayTotals:
    """The first stay, from each state."""
    graph = open_graph(question)
    living = np.diff(graph.first_out) > 0

    def by_period(edges: Floats) -> StayTotals:
        stay = opening_stay(hazards, question, edges, fineness)
        if question.for_life:
            stay.time[~living] = 0.0
        parts = (stay.survival, stay.time, stay.exits, delays(stay, edges[1:]))
        return StayTotals(*(np.moveaxis(part, -1, 0) for part in parts))

    def summed(gains: StayTotals) -> list[Floats]:
        wanted = [gains.exits]
        if question.wants_time:
            wanted.append(gains.time)
        if question.by_delay:
            wanted.append(gains.delay)
        return wanted

    gains = follow_for_life(hazards, question, by_period, summed)
    survival = gains.survival[..., : len(question.times)].copy()
    if question.for_life:
        last, late = gains.survival[..., -1], require_finite(beyond(gains.exits))
        never = last - late @ np.eye(len(living))[graph.source]
        survival[..., -1] = np.where(never > 1e-4 * last, never, 0.0)
    return StayTotals(survival, *(accumulate(part, question) for part in gains[1:]))


def require_finite(chances: Floats) -> Floats:
    """Refuse lifetime chances that have not settled by the furthest horizon."""
    if np.isinf(chances).any():
        raise ModelError(
            "Some stay lasts so long (over 1e100 times a typical one) that its end cannot be "
            "computed. Check the shapes and hazard ratios, or give a finite `until`."
        )
    return chances


def first_stay(hazards: BatchHazards, question: Question, fineness: int) -> Course:
    """The course up to the first jump; `probability` is of having made none."""
    stay = stay_totals(hazards.only(question.transitions), question, fineness)
    return as_course(stay, open_graph(question), question)


def as_course(stay: StayTotals, graph: Graph, question: Question) -> Course:
    """Lay out a first stay by its starting state."""
    states = np.arange(len(graph.first_out) - 1)[:, None]
    same, leaves = (states == states.T)[..., None], (states == graph.source)[..., None]
    return Course(
        np.where(same, stay.survival[:, None], 0.0),
        np.where(same, stay.time[:, None], 0.0),
        np.where(leaves, (stay.delay if question.by_delay else stay.exits)[:, None], 0.0),
    )


def expected_visits(graph: Graph, exits: Floats, leak: Floats) -> Floats:
    """The visits to each state from each, the first included, of shape (batch, state, state).

    `exits` are the chances of each transition, and `leak` those of taking none: (batch, ...).
    States are eliminated in turn with no subtraction, so a cycle that is almost never left is
    counted right. One that is never left gives about 1e150.
    """
    n = leak.shape[1]
    chain, leak = np.zeros((len(leak), n, n)), np.where(np.diff(graph.first_out) > 0, leak, 1.0)
    chain[:, graph.source, graph.target] = exits
    visits = np.broadcast_to(np.eye(n), chain.shape).copy()
    for state in range(n):
        chain[:, state, state] = 0.0
        moving_on = chain[:, state].sum(axis=1)
        leak[:, state] = np.maximum(leak[:, state], 1e-150 - moving_on)
        leaving, entering = moving_on + leak[:, state], chain[:, :, state].copy()
        chain[:, :, state] = 0.0
        for table in (chain, leak[..., None], visits):
            table[:, state] /= leaving[:, None]
            table += entering[..., None] * table[:, None, state]
    return visits
