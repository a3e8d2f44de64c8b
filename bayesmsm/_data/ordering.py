"""The order of each subject's rows, which rounding must not decide.

Times are equalised only where it matters: where rounding has put rows out of order, or has parted
two visits or two copies of a row. A stay that is in order and ends in a jump keeps its length
however short it is, since a hazard that is infinite at zero really gives such stays.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints, opens_run
from bayesmsm._data.rounding import Rounding

_MOST_DISORDERED = 0.1
"""If a larger share of subjects have rows out of order, the table's order says nothing."""


class RowsToOrder(NamedTuple):
    """The rows as they stand in the table."""

    subject: Ints
    time: Floats
    state: Ints  # negative if empty
    dated: Bools  # a dated entry, which comes after the other rows of its time
    visit: Bools  # a panel row that is no dated entry
    jumped: Bools  # marked as a jump, even if it repeats the label


def order_rows(table: RowsToOrder, rounding: Rounding | None) -> tuple[Ints, Floats]:
    """The rows' positions in order, and the time of each row of the table, equalised."""
    order = np.lexsort((table.dated, table.time, table.subject))
    if rounding is None:
        return order, table.time
    first = opens_run(table.subject[order])
    ordered = table.time[order]
    joined = ~first & rounding.same(ordered, np.roll(ordered, 1))
    moment = np.cumsum(~joined) - 1
    blurred = np.unique(moment[joined & (ordered != np.roll(ordered, 1))])
    if not len(blurred):
        return order, table.time

    time = table.time.copy()
    listed = _listed_in_order(table, rounding)
    bounds = np.append(np.flatnonzero(~joined), len(order))
    for start, stop in zip(bounds[blurred], bounds[blurred + 1], strict=True):
        rows = order[start:stop].tolist()
        intended = _intended_order(table, rows, listed=listed[table.subject[rows[0]]])
        if intended != rows:
            order[start:stop] = intended
            # Follow-up starts when it did; any later event keeps its date.
            time[rows] = time[intended[0] if first[start] else intended[-1]]
            continue
        for earlier, later in itertools.pairwise(rows):
            if _are_one_observation(table, earlier, later):
                time[later] = time[earlier]
    return order, time


def _listed_in_order(table: RowsToOrder, rounding: Rounding) -> Bools:
    """For each subject, whether the order of their rows in the table can be trusted."""
    order = np.argsort(table.subject, kind="stable")
    subject, time = table.subject[order], table.time[order]
    apart = ~opens_run(subject) & ~rounding.same(time, np.roll(time, 1))
    disordered = np.bincount(subject, apart & (time < np.roll(time, 1))) > 0
    if disordered.sum() > _MOST_DISORDERED * len(np.unique(subject[apart])):
        return np.zeros(len(disordered), dtype=bool)
    return ~disordered


def _intended_order(table: RowsToOrder, rows: list[int], *, listed: bool) -> list[int]:
    """The order that rows, given by time, would have if their times were equal."""
    for earlier, later in itertools.combinations(rows, 2):
        if not table.dated[earlier] or table.dated[later]:
            continue
        confirms_entry = table.state[later] == table.state[earlier]
        exact_and_in_order = not table.visit[later] and (earlier < later or not listed)
        if confirms_entry or exact_and_in_order:
            return rows
    return sorted(sorted(rows) if listed else rows, key=lambda row: table.dated[row])


def _are_one_observation(table: RowsToOrder, earlier: int, later: int) -> bool:
    """Two visits, or one state twice: the later row cannot be a jump that ends a short stay."""
    if table.state[earlier] < 0 or table.state[later] < 0 or table.jumped[later]:
        return False
    if table.visit[earlier] and table.visit[later]:
        return True
    same_kind = table.dated[earlier] == table.dated[later]
    return bool(same_kind and table.state[earlier] == table.state[later])
