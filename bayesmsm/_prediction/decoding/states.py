"""`hidden_states`: which state a subject was really in at each row."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints
from bayesmsm._data.histories import Histories
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.state_sets import to_members
from bayesmsm._prediction.decoding.by_rows import RowDecoder
from bayesmsm._prediction.decoding.by_stays import StayDecoder
from bayesmsm._prediction.decoding.subjects import read_subjects, require_possible
from bayesmsm._prediction.source import Predictable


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
    follow_up, tied, points = read_subjects(x, histories, draws)
    is_chain = not (follow_up.has_unseen_entries or follow_up.graph.has_phases)
    decoder = (RowDecoder if is_chain else StayDecoder)(tied, follow_up, points.mean(axis=0))
    with np.errstate(invalid="ignore"):
        chances = np.asarray(sum(map(decoder.probabilities, points)) / len(points))
        path = decoder.path(points.mean(axis=0))
    return _as_table(follow_up.as_reported(), chances, path)


def _as_table(follow_up: StateFollowUp, chances: Floats, path: Ints) -> pd.DataFrame:
    graph, states = follow_up.graph, np.array(follow_up.graph.states)
    subject, time = follow_up.subjects_and_times()
    subjects = np.array(follow_up.subjects)[subject]
    require_possible(subjects, chances)
    recorded = follow_up.by_row(follow_up.opening, follow_up.intervals.recorded)
    sets, which = np.unique(recorded, return_inverse=True)
    names = np.array(
        [" or ".join(graph.spell(members)) for members in to_members(sets, len(graph.states))]
    )
    index = pd.MultiIndex.from_arrays([subjects, time], names=["subject", "time"])
    columns = {f"P({state})": chance for state, chance in zip(states, chances.T, strict=True)}
    return pd.DataFrame({"recorded": names[which], "most_likely": states[path], **columns}, index)
