"""Decoding where the states at the rows are a Markov chain."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints, expand
from bayesmsm._likelihood.dispatch import make_likelihood
from bayesmsm._likelihood.likelihood import require_computable
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.follow_up.tracing import unseen_reach
from bayesmsm._model.observations.observation import NO_READING
from bayesmsm._model.state_sets import to_members, to_sets
from bayesmsm._model.tied import TiedModel


class _Moves(NamedTuple):
    """Each interval between each pair of states that it allows, as a subject of its own."""

    follow_up: StateFollowUp
    interval: Ints
    source: Ints
    target: Ints


def _list_moves(follow_up: StateFollowUp) -> _Moves:
    intervals, graph, n = follow_up.intervals, follow_up.graph, len(follow_up.graph.states)
    is_moving = ~intervals.hold & (intervals.end > intervals.start)
    reach = unseen_reach(graph, follow_up.dated)
    unseen = np.where(is_moving[:, None, None], reach, np.eye(n, dtype=bool))
    allowed = np.where(intervals.jump[:, None, None], unseen @ graph.direct, unseen)
    allowed &= to_members(intervals.before, n)[:, :, None] & to_members(intervals.seen, n)[:, None]
    at, source, target = np.nonzero(allowed)
    moves = intervals.take(at)
    leading = to_sets(
        np.where(moves.jump[:, None], (reach @ graph.direct).T[target], reach.T[target])
    )
    unread = np.full(moves.readings.shape, NO_READING)
    moves = replace(
        moves,
        subject=np.arange(len(at)),
        before=1 << source,
        seen=1 << target,
        keep=np.where(is_moving[at], to_sets(reach)[source] & leading, 1 << source),
        opens=np.ones(len(at), dtype=bool),
        ongoing=np.zeros(len(at), dtype=bool),
        first_readings=unread,
        readings=unread,
    )
    apart = replace(
        follow_up,
        subjects=[""] * len(at),
        weight=np.ones(len(at)),
        opening=moves.before,
        intervals=moves,
        covariates=follow_up.covariates.iloc[at],
        whose=intervals.subject[at],
    )
    return _Moves(apart, at, source, target)


class RowDecoder:
    """The forward, backward and Viterbi recursions, for all subjects at once."""

    def __init__(self, tied: TiedModel, follow_up: StateFollowUp, centre: Floats) -> None:
        self._table, self._follow_up, rows = tied.parameters, follow_up, follow_up.intervals
        self._moves = _list_moves(follow_up)
        likelihood = make_likelihood(self._moves.follow_up, tied)
        self._likelihood, _ = likelihood.refined(centre[None], 1e-6 * len(self._moves.interval))
        self.end = np.arange(len(rows.subject)) + rows.subject + 1
        """The row that ends each interval, among all rows."""
        self.first = self.end[rows.first] - 1
        depth = expand(np.bincount(rows.subject))[1]
        self._levels = np.split(
            np.argsort(depth, kind="stable"), np.cumsum(np.bincount(depth))[:-1]
        )

    def _prepare(self, working: Floats) -> tuple[Floats, Floats]:
        """Each interval's matrix with its closing reading, and a vector for each row."""
        follow_up, moves = self._follow_up, self._moves
        values, n = self._table.with_fixed(working), len(follow_up.graph.states)
        logs = np.full((len(self.end), n, n), -np.inf)
        logs[moves.interval, moves.source, moves.target] = self._likelihood.by_subject(working)
        require_computable(logs)
        matrices = np.exp(logs - logs.max(axis=(1, 2), keepdims=True))
        matrices *= follow_up.definition.weights(follow_up.intervals.readings, self._table, values)[
            :, None
        ]
        vectors = np.ones((self.end[-1] + 1, n))
        vectors[self.first] = follow_up.opening_weights(self._table, values)
        return matrices, vectors

    def probabilities(self, working: Floats) -> Floats:
        """Of each state at each row."""
        matrices, forward = self._prepare(working)
        backward = np.ones(forward.shape)
        for at in self._levels:
            forward[self.end[at]] = _unit(
                np.einsum("kr,krs->ks", forward[self.end[at] - 1], matrices[at])
            )
        for at in reversed(self._levels):
            backward[self.end[at] - 1] = _unit(
                np.einsum("krs,ks->kr", matrices[at], backward[self.end[at]])
            )
        return _unit(forward * backward)

    def path(self, working: Floats) -> Ints:
        """The likeliest states."""
        matrices, best = self._prepare(working)
        came = np.zeros(best.shape, dtype=np.int64)
        for at in self._levels:
            routes = best[self.end[at] - 1, :, None] * matrices[at]
            best[self.end[at]] = _unit(routes.max(axis=1))
            came[self.end[at]] = routes.argmax(axis=1)
        states = best.argmax(axis=1)
        for at in reversed(self._levels):
            states[self.end[at] - 1] = came[self.end[at], states[self.end[at]]]
        return np.asarray(states)


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / vectors.sum(axis=1, keepdims=True))
