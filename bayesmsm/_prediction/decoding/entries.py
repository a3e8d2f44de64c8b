"""`entry_times`: when each state was probably entered."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import legendre

from bayesmsm._arrays import Floats, Ints, closes_run, distinct_rows, offsets, opens_run, take
from bayesmsm._data.histories import Histories
from bayesmsm._errors import interval_tails
from bayesmsm._likelihood.semi_markov.rules import Rule, gauss
from bayesmsm._likelihood.semi_markov.smoothing import Smoother
from bayesmsm._model.state_sets import to_members
from bayesmsm._prediction.decoding.subjects import read_subjects, require_possible, warn_if_rough
from bayesmsm._prediction.source import Predictable

_CELLS = 128
"""Of each piece, between which quantiles are interpolated."""
_NONE = 1e-12
"""Fewer expected entries than this have no times."""


class _Entries(NamedTuple):
    """The entries to a reported state within a piece, or at its end. Arrays are (item, ...)."""

    piece: Ints
    state: Ints
    times: Floats  # (item, cell + 1)
    so_far: Floats  # (item, cell + 1) the expected number by then
    mean: Floats


def entry_times(
    x: Predictable,
    histories: Histories | None = None,
    *,
    level: float = 0.95,
    draws: int | None = None,
) -> pd.DataFrame:
    """When each subject probably entered each state, given all of their rows.

    The table is indexed by subject and state. A row covers the time between `after` and `until`:
    all of it in which the state can have been entered; or, for a state that can be entered again,
    one interval between rows. `entries` is the expected number of entries then, which for a state
    that is entered only once is its probability. `mean`, `median`, `lower` and `upper` describe
    the time of such an entry. First stays are left out.

    Parameters
    ----------
    histories, draws
        As for `hidden_states`.
    level
        The probability between `lower` and `upper`.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"id": 1, "t": [0, 2], "state": ["well", "ill"]})
    >>> histories = bm.Histories(table, subject="id", time="t", state="state")
    >>> known = bm.Model(["well -> ill"]).at({"rate": 1})
    >>> round(bm.entry_times(known, histories)["median"].item(), 2)
    0.57
    """
    below, above = interval_tails(level)
    follow_up, tied, points = read_subjects(x, histories, draws)
    smoother = Smoother(tied, follow_up, points.mean(axis=0), for_times=True)
    warn_if_rough(smoother.error)
    shares, entries = np.zeros(()), np.zeros(())
    for working in points:
        found = smoother.run(working)
        shares, entries = shares + found.shares / len(points), entries + found.entries / len(points)
    pieces, graph = smoother.timeline.pieces, follow_up.graph.shown
    subjects = np.array(follow_up.subjects)
    require_possible(subjects[pieces.spans.subject[smoother.stages.piece]], shares)

    parts = (_unseen(smoother, entries), _dated(smoother, shares))
    items = _Entries(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    recurs = (graph.direct @ graph.reachable).diagonal()
    interval = np.where(recurs[items.state], pieces.interval[items.piece], -1)
    _, window = distinct_rows(pieces.spans.subject[items.piece], items.state, interval)
    order = np.lexsort((items.piece, window))
    items, window = take(items, order), window[order]
    first, last = opens_run(window), closes_run(window)
    totals = np.bincount(window, items.so_far[:, -1])
    share = items.so_far / np.maximum(totals, _NONE)[window, None]
    timing = {"mean": np.bincount(window, share[:, -1] * items.mean)}
    for name, probability in (("median", 0.5), ("lower", below), ("upper", above)):
        timing[name] = _quantiles(items.times, share, window, probability)
    labels = [
        subjects[pieces.spans.subject[items.piece[first]]],
        np.array(graph.states)[items.state[first]],
    ]
    return pd.DataFrame(
        {
            "after": items.times[first, 0],
            "until": items.times[last, -1],
            "entries": totals,
            **{name: np.where(totals > _NONE, times, np.nan) for name, times in timing.items()},
        },
        pd.MultiIndex.from_arrays(labels, names=["subject", "state"]),
    )


def _accumulation(rule: Rule, edges: Floats) -> Floats:
    """From the masses at a rule's nodes to the total up to each of some edges: (node, edge).

    The density in `x` is the polynomial through each mass over its weight.
    """
    (x, weights), n = gauss(rule.n_nodes), rule.n_nodes
    polynomials = np.linalg.inv(legendre.legvander(2 * x - 1, n - 1)) / weights
    return np.asarray(legendre.legval(2 * edges - 1, legendre.legint(polynomials, lbnd=-1)) / 2)


def _unseen(smoother: Smoother, entries: Floats) -> _Entries:
    graph, pieces, stages = (
        smoother.timeline.definition.graph,
        smoother.timeline.pieces,
        smoother.stages,
    )
    stage, state = np.nonzero(to_members(stages.entering, len(graph.states)))
    piece, first = stages.piece[stage], offsets(smoother.nodes[stages.segment[stage]])
    times, so_far = np.empty((2, len(stage), _CELLS + 1))
    mean, edges = np.empty(len(stage)), np.linspace(0, 1, _CELLS + 1)
    for k, rule in enumerate(smoother.rules.distinct):
        some = np.flatnonzero(smoother.rules.of_piece[piece] == k)
        masses = entries[first[some, None] + np.arange(rule.n_nodes)]
        total = np.maximum(masses.sum(axis=1), 0)
        rising = np.maximum.accumulate(masses @ _accumulation(rule, edges), axis=1)
        times[some], so_far[some] = rule.time(edges), np.clip(rising, 0, total[:, None])
        mean[some] = np.clip(masses @ rule.time(rule.x) / np.maximum(total, 1e-300), 0, 1)
    start, end = pieces.spans.start[piece], pieces.spans.end[piece]
    times = start[:, None] * (1 - times) + end[:, None] * times
    every = _Entries(piece, graph.reported_as[state], times, so_far, start + mean * (end - start))
    return take(every, graph.is_first_phase[state])


def _dated(smoother: Smoother, shares: Floats) -> _Entries:
    graph, stages = smoother.timeline.definition.graph, smoother.stages
    stage, state = np.nonzero(to_members(graph.to_reported(stages.jumping), len(graph.reported)))
    piece = stages.piece[stage]
    time = smoother.timeline.pieces.spans.end[piece]
    so_far = np.outer(shares[stage + 1, state], np.linspace(0, 1, _CELLS + 1))
    return _Entries(piece, state, np.outer(time, np.ones(_CELLS + 1)), so_far, time)


def _quantiles(times: Floats, share: Floats, window: Ints, probability: float) -> Floats:
    """For each window, from its items' shares of it, in order of time."""
    before = np.cumsum(share[:, -1]) - share[:, -1]
    before -= before[opens_run(window)][window]
    rank = 2 * window[:, None] + before[:, None] + share  # so that the windows follow one another
    wanted = 2 * np.arange(opens_run(window).sum()) + probability
    return np.asarray(np.interp(wanted, np.maximum.accumulate(rank.ravel()), times.ravel()))
