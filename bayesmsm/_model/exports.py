"""Exactly observed histories, written out in the layouts of other packages."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesmsm._arrays import Ints
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.columns import find_column, giving_way
from bayesmsm._data.histories import Histories, expect_histories
from bayesmsm._data.nonparametric.estimators import exact_rows
from bayesmsm._data.rows import Rows
from bayesmsm._errors import DataError, expect
from bayesmsm._model.follow_up.histories import read_histories
from bayesmsm._model.model import Model
from bayesmsm._public import contents


def _with_covariates(
    columns: pd.DataFrame, histories: CheckedHistories, rows: Rows, at: Ints
) -> pd.DataFrame:
    """Add the other columns of these rows. One whose name is taken gets an underscore."""
    options = histories.options
    essential = [
        find_column(rows.table, name, "") for name in (options.subject, options.time, options.state)
    ]
    rest = rows.table.drop(columns=[column.name for column in essential]).iloc[rows.position[at]]
    columns.insert(0, "id", essential[0].array.take(rows.position[at]))
    rest = rest.rename(columns=giving_way(list(rest.columns), list(columns.columns)))
    return pd.concat([columns, rest.reset_index(drop=True)], axis=1)


def to_start_stop(histories: Histories, model: Model) -> pd.DataFrame:
    """One row for each transition at risk in each stay, as mstate and flexsurv take them.

    The columns are `id`, `from`, `to`, `Tstart`, `Tstop`, `time`, `status` and `trans`, and then
    the covariates. `Histories.from_start_stop` reads them back.

    Examples
    --------
    >>> bos = bm.load_dataset("bos")
    >>> histories = bm.Histories(bos, subject="ptnum", time="time", state="state", observed="exact")
    >>> model = bm.Model(["1 -> 2", "1 -> 5", "2 -> 3", "2 -> 5", "3 -> 4", "3 -> 5", "4 -> 5"])
    >>> len(bm.to_start_stop(histories, model))
    818
    """
    definition, checked = contents(expect("model", model, Model, "a bm.Model")).match(histories)
    graph, rows = definition.graph.shown, exact_rows(checked, "The start/stop layout")
    read_histories(definition.bare(), checked)  # to refuse any move that the model lacks
    state = np.array([graph.states.index(name) for name in rows.states])[rows.state]
    at, j = np.nonzero(~rows.last[:, None] & (state[:, None] == graph.source))
    names = np.array(graph.states)
    columns = {
        "from": names[graph.source[j]],
        "to": names[graph.target[j]],
        "Tstart": rows.time[at],
        "Tstop": rows.time[at + 1],
        "time": rows.time[at + 1] - rows.time[at],
        "status": (state[at + 1] == graph.target[j]).astype(np.int64),
        "trans": j + 1,
    }
    return _with_covariates(pd.DataFrame(columns), checked, rows, at)


def to_wide(histories: Histories) -> pd.DataFrame:
    """One row for each subject, with `<state>_time` and `<state>_status` for each state entered.

    `id`, `start` and `initial` come first. With one event this is plain survival data. Columns
    that change within a subject are refused, as is a state that is entered twice.

    Examples
    --------
    >>> bos = bm.load_dataset("bos")
    >>> histories = bm.Histories(bos, subject="ptnum", time="time", state="state", observed="exact")
    >>> int(bm.to_wide(histories)["5_status"].sum())
    97
    """
    checked = contents(expect_histories(histories))
    rows = exact_rows(checked, "The wide layout")
    first, person = np.flatnonzero(rows.first), np.cumsum(rows.first) - 1
    jump = ~rows.first & (rows.state != np.roll(rows.state, 1))
    table = pd.DataFrame(
        {"start": rows.time[first], "initial": np.array(rows.states)[rows.state[first]]}
    )
    for state in np.unique(rows.state[jump]):
        entries, name = jump & (rows.state == state), rows.states[state]
        count, time = np.bincount(person[entries], minlength=len(first)), rows.time[rows.last]
        if (count > 1).any():
            raise DataError(
                f"State {name} is entered twice by {rows.count_subjects(count[person] > 1)}, which "
                "a wide table cannot hold. Use bm.to_start_stop."
            )
        time[person[entries]] = rows.time[entries]
        table[f"{name}_time"], table[f"{name}_status"] = time, count
    held = np.flatnonzero(~rows.last)
    every = _with_covariates(pd.DataFrame(index=range(len(held))), checked, rows, held)
    changing = every.columns[every.groupby(person[held]).nunique(dropna=False).max() > 1]
    if len(changing):
        raise DataError(
            f"Column {changing[0]!r} changes within a subject, which a wide table cannot hold. "
            "Remove it, or use bm.to_start_stop."
        )
    return _with_covariates(table, checked, rows, first)
