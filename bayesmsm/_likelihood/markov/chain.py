"""`ChainLikelihood`: the states at the rows as a Markov chain, on the log scale.

Each interval, between each pair of states that it allows, is a *move* with a likelihood of its own.
That is several times the work of carrying one vector, but no state is ever lost to underflow. It
serves for decoding; and for markers, where the usual way fails or would leave its lanes empty.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from bayesmsm._arrays import Floats, Ints, offsets
from bayesmsm._kernels.chains import CHAIN, ChainData
from bayesmsm._kernels.lanes import WIDTH
from bayesmsm._kernels.packing import Packed, needs_of
from bayesmsm._likelihood.likelihood import Likelihood, states_seen
from bayesmsm._likelihood.row_weights import row_weights
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.follow_up.tracing import unseen_reach
from bayesmsm._model.observations.observation import NO_READING
from bayesmsm._model.state_sets import to_members, to_sets
from bayesmsm._model.tied import TiedModel

_LONG = 100


class _Moves(NamedTuple):
    """Each move, as a subject of its own."""

    follow_up: StateFollowUp
    interval: Ints
    source: Ints
    target: Ints


def _list_moves(follow_up: StateFollowUp) -> _Moves:
    intervals, graph, n = follow_up.intervals, follow_up.graph, len(follow_up.graph.states)
    unseen = unseen_reach(graph, follow_up.dated)
    # By whether time passes, and whether the state is then free to change.
    reaches = np.array([np.eye(n, dtype=bool), graph.onward, unseen])
    kind = np.where(intervals.end > intervals.start, np.where(intervals.hold, 1, 2), 0)
    ways = np.array([reaches, reaches @ graph.jumps])[intervals.jump.astype(np.int64), kind]
    is_allowed = (
        to_members(intervals.before, n)[:, :, None] & to_members(intervals.seen, n)[:, None]
    )
    at, source, target = np.nonzero(ways & is_allowed)
    moves = intervals.take(at)
    unread = np.full(moves.readings.shape, NO_READING)
    moves = replace(
        moves,
        subject=np.arange(len(at)),
        before=1 << source,
        seen=1 << target,
        keep=to_sets(reaches[kind[at], source] & ways[at, :, target]),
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
        n_single=0,
        whose=follow_up.covariate_path[at],
    )
    return _Moves(apart, at, source, target)


def suits_chain(follow_up: StateFollowUp) -> bool:
    """Whether markers are read on so few and such long histories that this is the faster way."""
    n_rows = np.bincount(follow_up.intervals.subject)
    fills_few_lanes = n_rows.sum() < n_rows.max() * WIDTH / 8
    return bool(follow_up.definition.markers and n_rows.max() >= _LONG and fills_few_lanes)


class ChainLikelihood(Likelihood):
    """The sum, over each subject's paths from row to row, of moves' chances and rows' weights."""

    follow_up: StateFollowUp

    def __init__(
        self,
        follow_up: StateFollowUp,
        tied: TiedModel,
        of_moves: Callable[[StateFollowUp, TiedModel], Likelihood],
    ) -> None:
        super().__init__(follow_up, tied)
        self._moves, self._of_moves = _list_moves(follow_up), of_moves
        self._inner = of_moves(self._moves.follow_up, tied)
        self.is_exact = self._inner.is_exact
        # An interval's error is a mean of its moves', and not their sum.
        n_intervals = len(follow_up.intervals.end)
        self._error_share = follow_up.weight.max() * n_intervals / len(self._moves.interval)

    @cached_property
    def packed(self) -> Packed:
        follow_up, moves, table = self.follow_up, self._moves, self.tied.parameters
        intervals, first = follow_up.intervals, follow_up.intervals.first
        heads, design = intervals.take(first), self.covariates.design[first]
        weights = row_weights(self.tied, follow_up.cells, heads, design, intervals)
        n_moves = np.bincount(moves.interval, minlength=len(first))
        data = ChainData(
            n_free=table.n_free,
            fixed=table.fixed,
            moves=self._inner.packed.words,
            source=moves.source,
            target=moves.target,
            first_move=offsets(follow_up.by_row(0, n_moves)),
            weights=weights.table,
            weight_row=follow_up.by_row(weights.at_start, weights.at_end),
            first_row=offsets(1 + np.bincount(intervals.subject)),
            subject_weight=follow_up.weight,
        )
        needs = needs_of([self._inner.packed, *weights.kernels])
        return Packed.of(CHAIN, data, len(follow_up.subjects), needs)

    def by_row(self, mode: int, working: Floats) -> Floats:
        """What one of the kernel's further modes gives: (row, latent state)."""
        n_rows = len(self.follow_up.intervals.end) + len(self.follow_up.subjects)
        outputs = np.empty((n_rows, len(self.follow_up.graph.states)))
        self.packed.rewrite(mode, working, outputs)
        with np.errstate(invalid="ignore"):  # the logs of a wild reading leave few digits
            return np.asarray(outputs / outputs.sum(axis=1, keepdims=True))

    def moves_at(self, working: Floats) -> Floats:
        """The log of each move's chance."""
        return self._inner.by_subject(working)

    def evidence(self) -> dict[str, object]:
        return states_seen(self.follow_up)

    def mesh_error(self, points: Floats, tolerance: float) -> float:
        return self._error_share * self._inner.mesh_error(points, tolerance / self._error_share)

    def refined(self, points: Floats, tolerance: float) -> tuple[Self, float]:
        inner, error = self._inner.refined(points, tolerance / self._error_share)
        if inner is self._inner:
            return self, error * self._error_share
        other = copy.copy(self)
        vars(other).update(_inner=inner)
        vars(other).pop("packed", None)
        return other, error * self._error_share

    def accurately(self, working: Floats, tolerance: float) -> tuple[float, float]:
        finer, error = self.refined(working[None], tolerance)
        return float(finer.packed.values(working).sum()), error

    def part(self, subjects: slice) -> Self:
        return type(self)(self.follow_up.part(subjects), self.tied, self._of_moves)
