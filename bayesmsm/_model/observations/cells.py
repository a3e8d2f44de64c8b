"""`Cells`: the columns of the user's table that a model's observations read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Ints, distinct_rows
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.columns import is_empty


def value_sources(histories: CheckedHistories, empty: Bools) -> Ints:
    """For each row of the table, the row whose value of a covariate it takes, or -1."""
    rows, source = histories.rows, np.arange(len(empty))
    if histories.options.missing == "carry":
        latest = rows.latest(~empty[rows.position])
        source[rows.position] = np.where(latest < 0, -1, rows.position[latest])
    else:
        source[empty] = -1
    return source


class Cells(NamedTuple):
    """A row for each row of the user's table, under the model's spelling of each column."""

    table: pd.DataFrame
    is_carried: Bools  # (row,) some covariate was missing, and has the last value

    @classmethod
    def of(
        cls,
        histories: CheckedHistories,
        covariates: Mapping[str, pd.Series],
        markers: Mapping[str, pd.Series],
    ) -> Cells:
        """A covariate is carried forward if the histories ask for that. A marker never is."""
        index = histories.rows.table.index
        columns = {name: column.array for name, column in markers.items()}
        is_carried = np.zeros(len(index), dtype=bool)
        for name, column in covariates.items():
            source, own = value_sources(histories, is_empty(column)), np.arange(len(index))
            source = np.where(source < 0, own, source)
            columns[name] = column.array.take(source)
            is_carried |= source != own
        return cls(pd.DataFrame(columns, index=index), is_carried)

    def first_alike(self, names: Iterable[str]) -> Ints:
        """For each row, the first one that is the same in these columns."""
        codes = [pd.factorize(self.table[name])[0] for name in names]
        if not codes:
            return np.zeros(len(self.table), dtype=np.int64)
        example, number = distinct_rows(*codes)
        return example[number]

    def at(self, positions: Ints) -> pd.DataFrame:
        """Some of the rows."""
        if self.table.columns.empty:
            return pd.DataFrame(index=positions)
        return self.table.iloc[positions]


NO_CELLS = Cells(pd.DataFrame(), np.zeros(0, dtype=bool))
