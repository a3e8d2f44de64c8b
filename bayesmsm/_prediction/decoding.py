"""`hidden_states`: which state a subject was really in at each row."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints, expand
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.dates import require_same_unit
from bayesmsm._data.histories import Histories
from bayesmsm._errors import DataError, ModelError, listing, whole_number
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.fitted import Draws, Fitted
from bayesmsm._likelihood.dispatch import make_likelihood
from bayesmsm._likelihood.likelihood import require_computable
from bayesmsm._model.follow_up.histories import read_histories
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.follow_up.tracing import unseen_reach
from bayesmsm._model.known import Known
from bayesmsm._model.multi_state import multi_state
from bayesmsm._model.observations.observation import NO_READING
from bayesmsm._model.state_sets import to_members, to_sets
from bayesmsm._model.tied import TiedModel
from bayesmsm._prediction.source import Parameters, Predictable, parameters_of

_DRAWS = 200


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


class _Decoder:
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


def hidden_states(
    x: Predictable, histories: Histories | None = None, *, draws: int | None = None
) -> pd.DataFrame:
    """The probability of each true state at each row, given all of the subject's rows.

    The table is indexed by subject and time. `recorded` is followed by `most_likely`, the single
    most probable path at the central parameters, and a column `P(state)` for each state. It
    serves for censored states too. Rows that the likelihood does not use are left out.

    Parameters
    ----------
    histories
        By default those that were fitted; or new subjects.
    draws
        How many posterior draws to average over; by default 200. A point fit uses its estimate.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"id": 1, "t": [0, 1, 2], "state": [1, 2, 1]})
    >>> model = bm.Model(["1 -> 2"], misclassification=["1 -> 2"])
    >>> known = model.at({"rate": 0.1, "misclassification": 0.1})
    >>> histories = bm.Histories(table, subject="id", time="t", state="state")
    >>> bm.hidden_states(known, histories)["most_likely"].tolist()
    ['1', '1', '1']
    """
    parameters = parameters_of(x)
    follow_up = _subjects(parameters, histories).followed
    if draws is not None and not isinstance(parameters, Draws):
        raise ModelError("`draws` is for a posterior sample. Leave it out.")
    if isinstance(parameters, Known):
        if parameters.definition.has_groups:
            raise ModelError("With random effects this needs a fit, which has each group's effect.")
        tied = parameters.tie(follow_up, "sample")
        points = parameters.working(tied)[None]
    elif isinstance(parameters, Estimate):
        parameters.warn_if_irregular()
        tied, points = parameters.tied, parameters.point[None]
    else:
        count = min(_DRAWS, len(parameters.pooled)) if draws is None else draws
        tied, points = parameters.tied, parameters.thinned(whole_number("draws", count, 1))
    decoder = _Decoder(tied, follow_up, points.mean(axis=0))
    with np.errstate(invalid="ignore"):
        chances = np.asarray(sum(map(decoder.probabilities, points)) / len(points))
        path = decoder.path(points.mean(axis=0))
    return _as_table(follow_up, chances, path)


def _subjects(parameters: Parameters, histories: Histories | None) -> StateFollowUp:
    """The histories to decode: those given, or else those behind the parameters."""
    definition = multi_state(parameters.definition)
    if (
        histories is None
        and isinstance(parameters, Known)
        and isinstance(parameters.data, CheckedHistories)
    ):
        return read_histories(definition, parameters.data)
    _, checked = definition.match(
        parameters.posterior.data
        if histories is None and isinstance(parameters, Fitted)
        else histories
    )
    require_same_unit(parameters.time_unit, checked.time_unit)
    return read_histories(definition, checked)


def _as_table(follow_up: StateFollowUp, chances: Floats, path: Ints) -> pd.DataFrame:
    graph = follow_up.graph
    chances, states = graph.sum_phases(chances, axis=1), np.array(graph.reported)
    subject, time = follow_up.subjects_and_times()
    subjects = np.array(follow_up.subjects)[subject]
    if np.isnan(chances).any():
        who = listing(dict.fromkeys(subjects[np.isnan(chances).any(axis=1)]), 5)
        raise DataError(
            f"These parameters give no chance to the rows of subject {who}. Check them."
        )
    recorded = follow_up.by_row(follow_up.opening, follow_up.intervals.recorded)
    sets, which = np.unique(recorded, return_inverse=True)
    names = np.array(
        [" or ".join(graph.spell(members)) for members in to_members(sets, len(graph.states))]
    )
    index = pd.MultiIndex.from_arrays([subjects, time], names=["subject", "time"])
    columns = {f"P({state})": chance for state, chance in zip(states, chances.T, strict=True)}
    return pd.DataFrame(
        {"recorded": names[which], "most_likely": states[graph.reported_as[path]], **columns}, index
    )
