"""Decoding where time in a state matters, so that the states at the rows are no Markov chain."""

from __future__ import annotations

import numpy as np

from bayesmsm._arrays import Floats, Ints, expand
from bayesmsm._likelihood.semi_markov.smoothing import Smoother
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.state_sets import is_single, only_member, to_members
from bayesmsm._model.tied import TiedModel
from bayesmsm._prediction.decoding.subjects import warn_if_rough

_BEGINNINGS = 8
"""So many of the likeliest beginnings of a path are kept, row by row."""


class StayDecoder:
    """Every method gives reported states."""

    def __init__(self, tied: TiedModel, follow_up: StateFollowUp, centre: Floats) -> None:
        self._smoother, reported = Smoother(tied, follow_up, centre), follow_up.as_reported()
        self._reported_as = follow_up.graph.reported_as
        warn_if_rough(self._smoother.error)
        intervals, self._n_states = reported.intervals, len(reported.graph.states)
        self._possible = reported.by_row(intervals.before[intervals.first], intervals.seen)
        self._stage = self._smoother.stages_of_rows(follow_up)

    def smoothed(self, working: Floats) -> Floats:
        """The chance of each state at each row, given all of the subject's rows."""
        return self._by_row(self._smoother.run(working).shares)

    def filtered(self, working: Floats) -> Floats:
        """The same, given only those so far."""
        found = self._smoother.filtered(working)
        shares = np.zeros((len(self._smoother.stages.piece), self._n_states))
        np.add.at(shares, (found.stage, self._reported_as[found.state]), found.mass)
        return self._by_row(np.clip(shares, 0, 1))

    def _by_row(self, shares: Floats) -> Floats:
        chances = to_members(self._possible, self._n_states).astype(float)
        has_stage = self._stage >= 0
        chances[has_stage] = shares[self._stage[has_stage]]
        return chances / chances.sum(axis=1, keepdims=True)

    def path(self, working: Floats) -> Ints:
        """By a beam search. A beginning is scored with all later rows, whatever their states."""
        smoother, states = self._smoother, only_member(self._possible)
        unsure = np.flatnonzero(~is_single(self._possible))
        stage, n_segments = self._stage[unsure], smoother.timeline.n_segments
        segment = smoother.stages.segment[stage]
        _, depth = expand(np.bincount(segment))
        paths, scores = np.zeros((1, len(unsure)), dtype=np.int64), np.zeros((1, n_segments))
        for level in range(depth.max(initial=-1) + 1):
            done, now = np.flatnonzero(depth < level), np.flatnonzero(depth == level)
            longer = np.full((len(paths), self._n_states, len(now)), -np.inf)
            for k, path in enumerate(paths):
                allowed = np.ones((len(smoother.stages.piece), self._n_states), dtype=bool)
                allowed[stage[done]] = np.eye(self._n_states, dtype=bool)[path[done]]
                found, is_open = smoother.run(working, allowed), scores[k, segment[now]] > -np.inf
                with np.errstate(divide="ignore"):
                    logs = found.logs[segment[now]] + np.log(found.shares[stage[now]].T)
                longer[k] = np.where(is_open & ~np.isnan(logs), logs, -np.inf)
            candidates = longer.reshape(-1, len(now))
            best = np.argsort(-candidates, axis=0, kind="stable")[:_BEGINNINGS]
            parent = np.zeros((len(best), n_segments), dtype=np.int64)
            parent[:, segment[now]] = best // self._n_states
            paths = np.take_along_axis(paths, parent[:, segment], axis=0)
            paths[:, now] = best % self._n_states
            scores = np.zeros(parent.shape)
            scores[:, segment[now]] = np.take_along_axis(candidates, best, axis=0)
        states[unsure] = paths[0]
        return states
