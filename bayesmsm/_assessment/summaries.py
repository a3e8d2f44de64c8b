"""Summaries of histories that mean the same for real and for replicated data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints, closes_run, opens_run, take
from bayesmsm._assessment.replicates import FEWER, PREVALENCE, Replicates
from bayesmsm._display import number
from bayesmsm._inference.settings import require_room
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.state_sets import is_single, is_within, only_member
from bayesmsm._prediction.simulation.dispatch import ModelAt
from bayesmsm._prediction.simulation.drawing import replicate
from bayesmsm._prediction.simulation.recording import sightings

METHOD = (
    "Each replicate keeps every subject's first row, covariates and real visit times. After a real "
    "death nobody knows when the next visits would have been, so they are taken from a random "
    "subject who was followed for longer. Real and replicated data are then summarised alike: "
    "prevalence is the state last seen, among those still followed or dead."
)
TRANSITIONS, SURVIVAL = "transitions by gap", "survival"
_TIMES, _GAPS = 12, 3
_UNKNOWN, _ABSORBED = -1, -2


class Sightings(NamedTuple):
    """Rows in order of subject and time, with a negative state where no one state is recorded."""

    subject: Ints
    time: Floats
    state: Ints


def state_of(sets: Ints, graph: StateGraph) -> Ints:
    """Each recorded set's one state, or else whether it holds only absorbing ones."""
    absorbed = (sets != 0) & is_within(sets, graph.absorbing)
    unknown = np.where(absorbed, _ABSORBED, _UNKNOWN)
    return np.where(is_single(sets) & (sets != 0), only_member(sets), unknown)


def replicate_histories(
    follow_up: StateFollowUp, draws: Sequence[ModelAt], rng: np.random.Generator
) -> Replicates:
    """The summaries of real histories, and of one replicate for each draw."""
    graph, summarise = follow_up.graph, Summariser(follow_up)
    require_room(len(draws) * len(summarise.cells), FEWER)
    summaries = [summarise(summarise.real)]
    for values in draws:
        truth = replicate(follow_up, values, rng)
        rows = sightings(truth, truth.plan, graph.latent(truth.origin.dated), rng).query(
            "state >= 0"
        )
        sets = np.where(rows["vague"] == 0, 1 << rows["state"].to_numpy(), rows["vague"])
        seen = Sightings(rows["subject"].to_numpy(), rows["time"].to_numpy(), state_of(sets, graph))
        summaries.append(summarise(seen))
    return Replicates(summarise.cells, np.array(summaries), follow_up.time_unit, METHOD)


def real_sightings(follow_up: StateFollowUp, graph: StateGraph) -> Sightings:
    """The rows that the likelihood used."""
    rows = follow_up.intervals
    known = np.where(rows.hold & (rows.recorded == 0), rows.seen, rows.recorded)
    state = state_of(follow_up.by_row(follow_up.opening, known), graph)
    told = follow_up.by_row(True, rows.hold | (rows.recorded != 0))
    subject, time = follow_up.subjects_and_times()
    return Sightings(subject[told], time[told], state[told])


class Summariser:
    """Fixes times and gaps from the real data, and then summarises any data alike."""

    def __init__(self, follow_up: StateFollowUp) -> None:
        graph, misread = follow_up.graph, follow_up.definition.misreading.can_happen
        self._graph, self._weight, self.real = (
            graph,
            follow_up.weight,
            real_sightings(follow_up, graph),
        )
        rows, states = follow_up.intervals, graph.states
        ends = self.real.time[closes_run(self.real.subject)]
        self._times = np.linspace(self.real.time.min(), np.quantile(ends, 0.95), _TIMES + 1)[1:]
        gaps = self._pairs(self.real)[2]
        cuts = np.quantile(gaps, np.arange(1, _GAPS) / _GAPS) if len(gaps) else np.empty(0)
        # Just above each cut, so that rounding does not split the visits that fall exactly on it.
        self._cuts = np.unique(
            [float(f"{cut:.3g}") * (1 + 1e-9) for cut in cuts if cut < gaps.max()]
        )
        limits = [f"up to {number(cut)}" for cut in self._cuts]
        limits.append(f"over {number(self._cuts[-1])}" if len(self._cuts) else "any")
        self._moves = np.argwhere((graph.reachable | misread) & ~graph.absorbing[:, None])
        cells = [(PREVALENCE, state, time) for state in states for time in self._times]
        cells += [
            (TRANSITIONS, f"{states[r]} -> {states[s]}", gap)
            for r, s in self._moves
            for gap in limits
        ]
        absorbed = (rows.recorded != 0) & is_within(rows.recorded, graph.absorbing)
        self._dated = bool(absorbed.any() and rows.jump[absorbed].all())
        cells += [(SURVIVAL, "alive", time) for time in self._times if self._dated]
        self.cells = pd.DataFrame(cells, columns=["check", "series", "at"])

    def __call__(self, rows: Sightings) -> Floats:
        """A value for each of `cells`."""
        parts = [self._prevalence(rows), self._transitions(rows)]
        return np.concatenate([*parts, self._survival(rows)] if self._dated else parts, axis=None)

    def _prevalence(self, rows: Sightings) -> Floats:
        """The share last seen in each state, among those still followed or absorbed."""
        last = closes_run(rows.subject)
        end = np.empty(len(self._weight))
        end[rows.subject[last]] = np.nextafter(rows.time[last], np.inf)
        known = take(rows, rows.state >= 0)
        final = closes_run(known.subject)
        until = np.where(final, end[known.subject], np.roll(known.time, -1))
        until[final & self._graph.absorbing[known.state]] = np.inf
        counts = np.zeros((len(self._graph.states), _TIMES + 1))
        for times, sign in ((known.time, 1), (until, -1)):
            np.add.at(
                counts,
                (known.state, self._times.searchsorted(times)),
                sign * self._weight[known.subject],
            )
        counts = np.cumsum(counts, axis=1)[:, :-1]
        total = counts.sum(axis=0)
        return np.divide(counts, total, out=np.full_like(counts, np.nan), where=total > 1e-9)

    def _pairs(self, rows: Sightings) -> tuple[Ints, Ints, Floats, Floats]:
        known = take(rows, rows.state >= 0)
        later = np.flatnonzero(np.diff(known.subject, prepend=-1) == 0)
        gaps = known.time[later] - known.time[later - 1]
        return known.state[later - 1], known.state[later], gaps, self._weight[known.subject[later]]

    def _transitions(self, rows: Sightings) -> Floats:
        """Counts of consecutive known states, by the time between them."""
        source, target, gaps, weight = self._pairs(rows)
        counts = np.zeros((*self._graph.direct.shape, len(self._cuts) + 1))
        np.add.at(counts, (source, target, self._cuts.searchsorted(gaps)), weight)
        return counts[*self._moves.T]

    def _survival(self, rows: Sightings) -> Floats:
        """Kaplan-Meier, with late entry."""
        first, last = opens_run(rows.subject), closes_run(rows.subject)
        weight = self._weight[rows.subject[first]]
        died = (rows.state[last] >= 0) & self._graph.absorbing[np.maximum(rows.state[last], 0)]
        died |= rows.state[last] == _ABSORBED
        times, which = np.unique(rows.time[last][died], return_inverse=True)
        enter, leave = (
            np.cumsum(
                np.bincount(times.searchsorted(rows.time[edge], "right"), weight, len(times) + 1)
            )[:-1]
            for edge in (first, last)
        )
        deaths = np.bincount(which, weight[died], len(times))
        curve = np.cumprod(np.append(1, 1 - deaths / np.maximum(enter - leave, deaths)))
        return curve[times.searchsorted(self._times, "right")]
