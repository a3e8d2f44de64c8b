"""The rows of histories as arrays, in order of subject and time."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints, closes_run, opens_run
from bayesmsm._data import labels
from bayesmsm._data.columns import SHOWN, name_rows, row_name
from bayesmsm._data.options import Options
from bayesmsm._errors import DataError, counted, listing

PANEL, EXACT, ENTRY = range(3)
EMPTY = -1
"""The code of a row with no state."""
MOST_STATES = 60
"""Sets of states are kept as the bits of one integer."""
_BY_ROW = (
    "position",
    "subject",
    "time",
    "state",
    "scheme",
    "repeat",
    "certain",
    "jumped",
    "prompted",
)


@dataclass(frozen=True)
class Rows:
    """Rows sorted by subject and time."""

    table: pd.DataFrame  # the user's, with dates as times
    subjects: list[str]
    states: list[str]  # as recorded, so with censoring codes
    weight: Floats  # (subject,)
    entered: Floats  # (subject,) entry into the first state, or NaN
    position: Ints  # (row,) in `table`
    subject: Ints
    time: Floats
    state: Ints  # position in `states`, or EMPTY
    scheme: Ints
    repeat: Bools  # an exact copy of an earlier row
    certain: Bools  # free of misclassification
    jumped: Bools  # an exact row that is a jump, even if it repeats the label
    prompted: Bools  # marked as a visit that the subject's state prompted
    warnings: tuple[str, ...] = ()  # due wherever uncertainty is computed from these rows

    def select(self, keep: Bools) -> Rows:
        """Some of the rows."""
        if keep.all():
            return self
        return self.take(keep)

    def take(self, which: Ints | Bools) -> Rows:
        """The same by their numbers too, which may repeat."""
        return replace(self, **{name: getattr(self, name)[which] for name in _BY_ROW})

    @cached_property
    def first(self) -> Bools:
        """Whether each row is its subject's first."""
        return opens_run(self.subject)

    @cached_property
    def last(self) -> Bools:
        """Whether each row is its subject's last."""
        return closes_run(self.subject)

    def latest(self, where: Bools) -> Ints:
        """For each row, the subject's last row up to it at which `where` holds, or -1."""
        index = np.maximum.accumulate(np.where(where, np.arange(len(where)), -1))
        return np.where((index >= 0) & (self.subject[index] == self.subject), index, -1)

    def previous_state(self) -> Ints:
        """The last state recorded before each row, or EMPTY."""
        index = np.roll(self.latest(self.state != EMPTY), 1)
        return np.where(self.first | (index < 0), EMPTY, self.state[index])

    def name(self, row: int) -> str:
        """One row, as its user knows it."""
        return row_name(self.table.index, self.position[row])

    def describe(self, where: Bools, detail: Callable[[int], str] | None = None) -> str:
        """The first few offending rows with their subjects, and a count."""
        rows = np.flatnonzero(where)
        parts = [
            f"subject {self.subjects[self.subject[row]]} "
            + (detail(row) if detail else f"at time {self.time[row]:g} ({self.name(row)})")
            for row in rows[:SHOWN]
        ]
        rest = f"; and {len(rows) - SHOWN:,} more" if len(rows) > SHOWN else ""
        return "; ".join(parts) + rest

    def count_subjects(self, where: Bools) -> str:
        """'3 subjects (4, 8, 9)'."""
        return count_subjects(self.subjects, self.subject[where])


def count_subjects(subjects: list[str], which: Ints) -> str:
    """'3 subjects (4, 8, 9)', from positions among their labels."""
    codes = np.unique(which)
    shown = listing((subjects[code] for code in codes[:SHOWN]), SHOWN, len(codes))
    return f"{counted(len(codes), 'subject')} ({shown})"


def members_of(states: list[str], censored: Mapping[str, list[str]]) -> list[set[str]]:
    """The states that each recorded label can stand for."""
    return [set(censored.get(name, [name])) for name in states]


def code_labels(states: list[str], options: Options) -> list[int]:
    """The labels that are censoring codes."""
    return [k for k, name in enumerate(states) if name in options.censored]


def dated_labels(states: list[str], options: Options) -> list[int]:
    """The labels whose entry is dated: states in `exact_entry`, and codes for only such states."""
    dated = set(options.exact_entry)
    return [k for k, members in enumerate(members_of(states, options.censored)) if members <= dated]


def encode_subjects(column: pd.Series) -> tuple[Ints, list[str]]:
    """Each row's subject, which may not be missing, and their labels."""
    subject, subjects = labels.encode(column, labels.identifier)
    is_missing, _ = labels.find_missing(pd.Series(subjects, dtype="str"))
    absent = np.append(is_missing, True)[subject]
    if absent.any():
        raise DataError(
            f"Column {column.name!r} (`subject`) is empty in "
            f"{name_rows(column, absent, values=True)}. Fill in or remove those rows."
        )
    return subject, subjects
