"""States that are rows of phases, as one who cannot see the phases knows them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._model.graph import ADVANCE, StateGraph
from bayesmsm._prediction.process.course import Course, Question
from bayesmsm._prediction.process.hazards import Hazards
from bayesmsm._prediction.process.markov import markov_course
from bayesmsm._prediction.process.periods import Periods, Start

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_HALVINGS = 0.5 ** np.arange(0, 24, 0.5)
"""Of the horizon. A hazard is integrated between these times, as it settles down."""
_NOBODY = 1e-250


def within_one_state(hazards: Hazards, question: Question, state: int, fineness: int) -> Course:
    """The course, from each latent state, up to the first move out of a reported one."""
    graph = question.graph
    leaving = np.flatnonzero(graph.reported_as[graph.source] == state)
    return markov_course(hazards, question._replace(transitions=leaving, shares=None), fineness)


def shares_after(
    hazards: Hazards,
    graph: StateGraph,
    entered: float,
    elapsed: Floats,
    fineness: int,
    opening: Floats | None = None,
) -> Floats:
    """Each phase's share of those who have stayed so long: (time, latent state, batch).

    They begin in the first phase, or with the `opening` shares. Where too few are left for a float,
    the shares have long since settled.
    """
    times = np.union1d(np.append(0.0, elapsed), elapsed.max() * _HALVINGS[::2])
    question = Question(graph, entered, entered, entered + times, np.empty(0, dtype=np.int64))
    shares = np.ones((len(times), len(graph.states), hazards.size))
    for state in np.unique(graph.reported_as[graph.is_phase]):
        own, course = (
            graph.reported_as == state,
            within_one_state(hazards, question, state, fineness),
        )
        if opening is not None:
            course = from_shares(course, graph, opening)
        staying = course.probability[:, graph.first_phase[state], own].T
        totals = staying.sum(axis=1, keepdims=True)
        latest = np.maximum.accumulate(np.arange(len(times))[:, None, None] * (totals > _NOBODY))
        shares[:, own] = np.take_along_axis(staying / np.maximum(totals, _NOBODY), latest, axis=0)
    return shares[times.searchsorted(elapsed)]


def first_shares(hazards: Hazards, question: Question, fineness: int) -> Floats:
    """Each phase's share of those in its state at the start: (latent state, batch)."""
    graph, already = question.graph, np.array([question.origin.already])
    if question.present:
        stays = question.present(hazards).by_state(len(graph.states))
        stays[graph.first_phase] += graph.sum_phases(stays, axis=0) == 0
        return stays / graph.sum_phases(stays, axis=0)[graph.reported_as]
    if not question.is_ongoing:
        return shares_after(hazards, graph, question.entered, already, fineness)[0]
    rates = hazards.at(np.array([question.start]), question.start)[0]
    leaving, stays = np.zeros((2, len(graph.states), hazards.size))
    np.add.at(leaving, graph.source, rates)
    stays[graph.first_phase] = 1.0  # the mean time in each phase, beside that in the first
    for j in np.flatnonzero(graph.move == ADVANCE):
        stays[graph.target[j]] = stays[graph.source[j]] * rates[j] / leaving[graph.target[j]]
    return stays / graph.sum_phases(stays, axis=0)[graph.reported_as]


def from_shares(course: Course, graph: StateGraph, shares: Floats) -> Course:
    """The same course, but each state's first phase stands for a mixture of its phases."""
    parts = []
    for part in course:  # a total may be infinite, so a share of zero must not multiply it
        mixture = part.copy()
        for first in np.unique(graph.first_phase[graph.reported_as[graph.is_phase]]):
            own = graph.reported_as == graph.reported_as[first]
            weights = shares[own].T[..., None, None]
            mixture[:, first] = np.where(weights > 0, weights * part[:, own], 0.0).sum(axis=1)
        parts.append(mixture)
    return Course(*parts)


class ReportedHazards(NamedTuple):
    """The hazards of the listed transitions, by time in the state, whatever the phase."""

    hazards: Hazards
    graph: StateGraph
    opening: Floats | None = None  # the phases' shares as a stay opens, if not all in the first

    def at(self, times: Floats, entered: float, fineness: int) -> Floats:
        """Of shape (time, transition, batch)."""
        rates, graph = self.hazards.at(times, entered), self.graph
        if not graph.has_phases:
            return rates
        shares = shares_after(self.hazards, graph, entered, times - entered, fineness, self.opening)
        return graph.sum_moves(rates * shares[:, graph.source], axis=1)

    def integrated(self, start: Start, edges: Floats, fineness: int) -> Floats:
        """Between elapsed times, of shape (period, transition, batch)."""
        graph = self.graph
        amounts = self.hazards.integrated(start, edges, fineness)[:, : len(graph.listed)]
        if not graph.has_phases or not edges[-1]:
            return amounts
        cuts = np.union1d(edges, np.maximum(edges[-1] * _HALVINGS, edges[0]))
        cells = self.hazards.pieces(Periods.of(start, cuts))
        halves = (cells.end - cells.start)[:, None] / 2
        elapsed = (cells.start[:, None] + halves * (1 + _NODES)).ravel()
        rates = self.at(start.time + elapsed, start.time - start.already, fineness)
        in_phases = graph.is_phase[graph.source[: len(graph.listed)]]
        parts = rates[:, in_phases] * (halves * _WEIGHTS).reshape(-1, 1, 1)
        amounts[:, in_phases] = 0.0
        period = edges.searchsorted(cells.start, side="right").repeat(len(_NODES)) - 1
        np.add.at(amounts, (period[:, None], np.flatnonzero(in_phases)), parts)
        return amounts
