"""`hidden_states`: which state a subject was really in at each row."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints
from bayesmsm._data.histories import Histories
from bayesmsm._errors import choice
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.state_sets import to_members
from bayesmsm._model.tied import TiedModel
from bayesmsm._prediction.decoding.by_rows import RowDecoder
from bayesmsm._prediction.decoding.by_stays import StayDecoder
from bayesmsm._prediction.decoding.subjects import read_subjects, require_possible
from bayesmsm._prediction.source import Predictable


def hidden_states(
    x: Predictable,
    histories: Histories | None = None,
    *,
    draws: int | None = None,
    given: str = "all",
) -> pd.DataFrame:
    """The probability of each true state at each row, given all of the subject's rows.

    The table is indexed by subject and time. `recorded` is followed by `most_likely`, the single
    most probable path at the central parameters, and a column `P(state)` for each state. It
    serves for censored states and markers too. Rows that the likelihood does not use are left out.

    Parameters
    ----------
    histories
        By default those that were fitted; or new subjects.
    draws
        How many posterior draws to average over; by default 200. A point fit uses its estimate.
    given
        `"all"` of the subject's rows (smoothing); or only those in the `"past"`, this one included
        (filtering), as a clinician would have had them. `most_likely` is then the likeliest state
        at each row.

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
    look_ahead = looks_ahead(given)
    follow_up, tied, points = read_subjects(x, histories, draws, look_ahead=look_ahead)
    return _as_table(
        follow_up.as_reported(), *decode(follow_up, tied, points, look_ahead=look_ahead)
    )


def looks_ahead(given: object) -> bool:
    """Check the argument `given`."""
    return choice("given", given, ["all", "past"]) == "all"


def decode(
    follow_up: StateFollowUp, tied: TiedModel, points: Floats, *, look_ahead: bool
) -> tuple[Floats, Ints]:
    """The chance of each reported state at each row, and the likeliest."""
    graph, centre = follow_up.graph, points.mean(axis=0)
    decoder: RowDecoder | StayDecoder
    # The likeliest reported states are not those of the likeliest phases.
    if follow_up.has_unseen_entries or (graph.has_phases and look_ahead):
        decoder, graph = StayDecoder(tied, follow_up, centre), graph.shown
    else:
        decoder = RowDecoder(tied, follow_up, centre)
    with np.errstate(invalid="ignore"):
        each = map(decoder.smoothed if look_ahead else decoder.filtered, points)
        chances = graph.sum_phases(np.asarray(sum(each) / len(points)), axis=1)
        path = decoder.path(centre) if look_ahead else chances.argmax(axis=1)
    require_possible(np.array(follow_up.subjects)[follow_up.subjects_and_times()[0]], chances)
    return chances, path


def _as_table(follow_up: StateFollowUp, chances: Floats, path: Ints) -> pd.DataFrame:
    graph, states = follow_up.graph, np.array(follow_up.graph.states)
    subject, time = follow_up.subjects_and_times()
    subjects = np.array(follow_up.subjects)[subject]
    recorded = follow_up.by_row(follow_up.opening, follow_up.intervals.recorded)
    sets, which = np.unique(recorded, return_inverse=True)
    names = np.array(
        [" or ".join(graph.spell(members)) for members in to_members(sets, len(graph.states))]
    )
    index = pd.MultiIndex.from_arrays([subjects, time], names=["subject", "time"])
    columns = {f"P({state})": chance for state, chance in zip(states, chances.T, strict=True)}
    return pd.DataFrame({"recorded": names[which], "most_likely": states[path], **columns}, index)
