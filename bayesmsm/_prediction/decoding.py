"""`hidden_states`: which state a subject was really in at each row."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints, expand
from bayesmsm._data.dates import require_same_unit
from bayesmsm._data.histories import Histories
from bayesmsm._errors import DataError, ModelError, listing
from bayesmsm._likelihood.binding import known_structure
from bayesmsm._likelihood.likelihood import NOT_INTEGRATED, Likelihood, require_computable
from bayesmsm._model.follow_up.histories import Records, make_records
from bayesmsm._model.follow_up.tracing import to_members, to_sets, unseen_reach
from bayesmsm._model.known import KnownModel
from bayesmsm._model.tied import TiedModel
from bayesmsm._prediction.source import Predictable, make_source, model_of, time_unit_of

_DRAWS = 200


def opening_weights(structure: TiedModel, values: Floats, records: Records) -> Floats:
    """The weight of each true state at each subject's first row."""
    head = records.intervals.take(np.diff(records.intervals.subject, prepend=-1) != 0)
    chances, fixed = structure.chances.matrix(values), structure.model._initial
    weights = to_members(records.opening, chances.shape[1])
    read = head.first_reading >= 0
    weights[read] = chances[:-1, head.first_reading[read]].T
    weights[head.from_initial] *= chances[-1] if fixed is None else fixed
    return weights


def _moves(structure: TiedModel, records: Records) -> tuple[Likelihood, tuple[Ints, ...]]:
    """Each interval between each pair of states that it allows, as a subject of its own."""
    rows, graph, n = records.intervals, structure.graph, len(structure.graph.states)
    moving = ~rows.hold & (rows.end > rows.start)
    reach = unseen_reach(graph, records.dated)
    links = np.array([np.eye(n, dtype=bool), graph.direct, reach, reach @ graph.direct])
    allowed = (
        links[2 * moving + rows.jump]
        * to_members(rows.before, n)[:, :, None]
        * to_members(rows.seen, n)[:, None]
    )
    at, source, target = np.nonzero(allowed)
    own, none = rows.take(at), np.full(len(at), -1)
    leading = to_sets(np.where(own.jump[:, None], links[3].T[target], links[2].T[target]))
    own = replace(
        own,
        subject=np.arange(len(at)),
        before=1 << source,
        seen=1 << target,
        keep=np.where(moving[at], to_sets(reach)[source] & leading, 1 << source),
        opens=none < 0,
        from_initial=none > 0,
        first_reading=none,
        reading=none,
    )
    covariates = records.covariates.iloc[at]
    single = Records(
        [""] * len(at), np.ones(len(at)), own.before, own, covariates, (), (), records.dated
    )
    return Likelihood(structure, single), (at, source, target)


class _Decoder:
    """The forward, backward and Viterbi recursions, for all subjects at once."""

    def __init__(self, structure: TiedModel, records: Records, centre: Floats) -> None:
        self._structure, self._records, rows = structure, records, records.intervals
        likelihood, self._cells = _moves(structure, records)
        self._likelihood, _ = likelihood.refined(centre[None], 1e-6 * len(self._cells[0]))
        self.end = (
            np.arange(len(rows.subject)) + rows.subject + 1
        )  # each interval's, among all rows
        self.first = self.end[np.diff(rows.subject, prepend=-1) != 0] - 1
        depth = expand(np.bincount(rows.subject))[1]
        self._levels = np.split(
            np.argsort(depth, kind="stable"), np.cumsum(np.bincount(depth))[:-1]
        )

    def _prepare(self, free: Floats) -> tuple[Floats, Floats]:
        """Each interval's matrix with its closing reading, and a vector for each row."""
        structure, reading = self._structure, self._records.intervals.reading
        values, n = structure.parameters.with_fixed(free), len(structure.graph.states)
        logs = np.full((len(reading), n, n), -np.inf)
        logs[self._cells] = self._likelihood.by_subject(free)
        require_computable(logs)
        matrices = np.exp(logs - logs.max(axis=(1, 2), keepdims=True))
        matrices[reading >= 0] *= structure.chances.matrix(values)[:-1].T[
            reading[reading >= 0], None
        ]
        vectors = np.ones((self.end[-1] + 1, n))
        vectors[self.first] = opening_weights(structure, values, self._records)
        return matrices, vectors

    def probabilities(self, free: Floats) -> Floats:
        matrices, forward = self._prepare(free)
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

    def path(self, free: Floats) -> Ints:
        matrices, best = self._prepare(free)
        came = np.zeros(best.shape, dtype=np.int64)
        for at in self._levels:
            routes = best[self.end[at] - 1, :, None] * matrices[at]
            best[self.end[at]], came[self.end[at]] = (
                _unit(routes.max(axis=1)),
                routes.argmax(axis=1),
            )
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
    model = model_of(x)
    data = (
        (x._data if isinstance(x, KnownModel) else x.histories) if histories is None else histories
    )
    model, data = model._tied(data)
    require_same_unit(time_unit_of(x), data.time_unit)
    records = make_records(model, data)
    sample = getattr(x, "_working", None)
    if draws is not None and sample is None:
        raise ModelError("`draws` is for a posterior sample. Leave it out.")
    if isinstance(x, KnownModel):
        if model._has_groups:
            raise ModelError(f"With random effects this needs a fit: {NOT_INTEGRATED}")
        structure = known_structure(x, records, "sample")
        rows = x._free_values(structure)[None]
    else:
        structure, count = (
            x._setting.structure,
            1 if sample is None else min(_DRAWS, sample[..., 0].size),
        )
        values = make_source(
            x, records.covariates, "sample", count if draws is None else draws
        ).values
        table = structure.parameters
        rows = np.delete(
            values[:, : len(table.leaders) + structure.n_effects],
            range(table.n_free, len(table.leaders)),
            axis=1,
        )
        rows = rows[:1] if sample is None else rows
    decoder = _Decoder(structure, records, rows.mean(axis=0))
    with np.errstate(invalid="ignore"):
        chances, path = (
            sum(map(decoder.probabilities, rows)) / len(rows),
            decoder.path(rows.mean(axis=0)),
        )
    return _as_table(records, decoder, np.asarray(chances), path, np.array(model.states))


def _as_table(
    records: Records, decoder: _Decoder, chances: Floats, path: Ints, states: np.ndarray
) -> pd.DataFrame:
    rows = records.intervals
    heads = decoder.first - np.arange(len(decoder.first))
    subjects = np.array(records.subjects)[np.insert(rows.subject, heads, rows.subject[heads])]
    if np.isnan(chances).any():
        who = listing(dict.fromkeys(subjects[np.isnan(chances).any(axis=1)]), 5)
        raise DataError(
            f"These parameters give no chance to the rows of subject {who}. Check them."
        )
    sets, which = np.unique(np.insert(rows.recorded, heads, records.opening), return_inverse=True)
    names = np.array([" or ".join(states[own == 1]) for own in to_members(sets, len(states))])
    index = pd.MultiIndex.from_arrays(
        [subjects, np.insert(rows.end, heads, rows.start[heads])], names=["subject", "time"]
    )
    columns = {f"P({state})": own for state, own in zip(states, chances.T, strict=True)}
    return pd.DataFrame({"recorded": names[which], "most_likely": states[path], **columns}, index)
