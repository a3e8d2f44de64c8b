"""A table of histories, checked and sorted into arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints
from bayesmsm._data import labels
from bayesmsm._data.columns import (
    SHOWN,
    as_numbers,
    as_truth,
    find_column,
    finite_numbers,
    name_rows,
    row_name,
)
from bayesmsm._data.dates import on_time_axis
from bayesmsm._errors import DataError, counted, listing

PANEL, EXACT, ENTRY = range(3)
EMPTY = -1
"""The code of a row with no state."""
REPEATED = "repeated exactly, and counted once"

_JUMP = 3
_SCHEMES = {"panel": PANEL, "exact": EXACT, "entry": ENTRY, "jump": _JUMP}
_SCHEMES |= {"1": PANEL, "2": EXACT, "3": ENTRY}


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

    def select(self, keep: Bools) -> Rows:
        """Some of the rows."""
        names = ("position", "subject", "time", "state", "scheme", "repeat", "certain", "jumped")
        return replace(self, **{name: getattr(self, name)[keep] for name in names})

    @property
    def first(self) -> Bools:
        """Whether each row is its subject's first."""
        return np.diff(self.subject, prepend=-1) != 0

    @property
    def last(self) -> Bools:
        """Whether each row is its subject's last."""
        return np.diff(self.subject, append=-1) != 0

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
        codes = np.unique(self.subject[where])
        shown = listing((self.subjects[code] for code in codes[:SHOWN]), SHOWN, len(codes))
        return f"{counted(len(codes), 'subject')} ({shown})"


def encode_subjects(column: pd.Series) -> tuple[Ints, list[str]]:
    """Each row's subject, which may not be missing, and their labels."""
    subject, subjects = labels.encode(column, labels.identifier)
    absent = np.array([name.lower() in labels.MISSING for name in subjects] + [True])[subject]
    if absent.any():
        raise DataError(
            f"Column {column.name!r} (`subject`) is empty in "
            f"{name_rows(column, absent, values=True)}. Fill in or remove those rows."
        )
    return subject, subjects


def make_rows(
    table: pd.DataFrame, options: Mapping[str, Any], meaning: Mapping[str, str]
) -> tuple[Rows, list[str]]:
    """Check and sort a table, given the arguments of `Histories` and each label's state."""
    identifiers = find_column(table, options["subject"], "`subject`")
    recorded = find_column(table, options["state"], "`state`")
    if table.empty:
        raise DataError("The data have no rows. Give one row for each subject at each time.")
    subject, subjects = encode_subjects(identifiers)

    table, notes = on_time_axis(
        table, options["time"], subject, options["time_unit"], options["origin"]
    )
    time = finite_numbers(find_column(table, options["time"], "`time`"), "`time`")
    state, states = labels.encode(recorded, lambda value: meaning.get(labels.label(value), ""))
    scheme = _schemes(table, options["observed"], subject, time)

    # A dated entry on the day of a visit comes after the visit. Other ties keep their order.
    dated = np.isin(state, [i for i, name in enumerate(states) if name in options["exact_entry"]])
    late = (scheme == ENTRY) | (dated & (scheme == PANEL))
    order = np.lexsort((late, time, subject))
    rows = Rows(
        table,
        subjects,
        states,
        _per_subject(table, options, "weight", subject, 1.0),
        _per_subject(table, options, "entered", subject, np.nan),
        order,
        subject[order],
        time[order],
        state[order],
        np.where(scheme == _JUMP, EXACT, scheme)[order],
        _repeats(table, subject, time)[order],
        _certain(table, options["certain"])[order],
        (scheme == _JUMP)[order],
    )
    _check(rows, options)
    return rows, notes + _notes(rows)


def _schemes(table: pd.DataFrame, observed: str, subject: Ints, time: Floats) -> Ints:
    if observed in ("panel", "exact"):
        return np.full(len(table), _SCHEMES[observed])
    column = find_column(table, observed, "`observed` is 'panel', 'exact' or a column's name")
    codes, names = labels.encode(column)
    scheme = np.array([_SCHEMES.get(name.lower(), -1) for name in names] + [-1])[codes]
    # Nothing comes before a subject's first row, so its scheme may be left empty.
    opening = time == pd.Series(time).groupby(subject).transform("min").to_numpy()
    scheme[(codes < 0) & opening] = PANEL
    if (scheme < 0).any():
        raise DataError(
            f"Column {observed!r} (`observed`) must hold 'panel', 'exact' or 'entry' (or 1, 2, 3), "
            f"but does not in {name_rows(column, scheme < 0, values=True)}. Correct those cells."
        )
    return scheme


def _certain(table: pd.DataFrame, name: str | None) -> Bools:
    if name is None:
        return np.zeros(len(table), dtype=bool)
    return as_truth(find_column(table, name, "`certain`"), "`certain`") == 1


def _per_subject(
    table: pd.DataFrame, options: Mapping[str, Any], argument: str, subject: Ints, default: float
) -> Floats:
    if options[argument] is None:
        return np.full(subject.max() + 1, default)
    column = find_column(table, options[argument], f"`{argument}`")
    grouped = pd.Series(as_numbers(column, f"`{argument}`")).groupby(subject)
    values = grouped.min().to_numpy(dtype=float)
    unsettled = (values != grouped.max().to_numpy()) | ~np.isfinite(values)
    if unsettled.any():
        raise DataError(
            f"Column {column.name!r} (`{argument}`) must give one number for each subject, but it "
            f"is empty or varies in {name_rows(column, unsettled[subject], values=True)}."
        )
    return values


def _repeats(table: pd.DataFrame, subject: Ints, time: Floats) -> Bools:
    tied = pd.DataFrame({"subject": subject, "time": time}).duplicated(keep=False).to_numpy()
    repeat = np.zeros(len(table), dtype=bool)
    repeat[tied] = pd.DataFrame(table[tied].astype(str).to_numpy()).duplicated().to_numpy()
    return repeat


def _check(rows: Rows, options: Mapping[str, Any]) -> None:
    weight = rows.weight[rows.subject]
    if (weight < 0).any():
        raise DataError(f"Weights cannot be negative, as for {rows.count_subjects(weight < 0)}.")
    early = rows.time < rows.entered[rows.subject]
    if early.any():
        raise DataError(
            f"`entered` is when a subject entered their first state, so it cannot come after "
            f"their first row, as it does for {rows.count_subjects(early)}."
        )
    codes = [i for i, name in enumerate(rows.states) if name in options["censored"]]
    inexact = np.isin(rows.state, codes) & (rows.scheme != PANEL) & ~rows.first
    if inexact.any():
        raise DataError(
            f"A censored state cannot be observed exactly: {rows.describe(inexact)}. For 'still "
            "in the same state' repeat that state; otherwise mark these rows 'panel' in a column "
            "named by `observed`."
        )
    unnamed = (rows.scheme == ENTRY) & (rows.state == EMPTY)
    if unnamed.any():
        raise DataError(f"An 'entry' row needs the state entered: {rows.describe(unnamed)}.")
    if not (~rows.first & ~rows.repeat & (weight > 0)).any():
        raise DataError(
            "Every subject has only one row (or a weight of zero), so no transition could be "
            "seen. Check that `subject` names the right column, and give a row for each visit."
        )


def _notes(rows: Rows) -> list[str]:
    notes = []
    moved = ~rows.first & (np.diff(rows.position, prepend=0) < 0)
    apart = ~rows.first & (np.diff(rows.position, prepend=0) > 1)
    if (moved | apart).any():
        notes.append(f"Rows were reordered by time for {rows.count_subjects(moved | apart)}.")
    if rows.repeat.any():
        notes.append(
            f"{counted(int(rows.repeat.sum()), 'row')} {REPEATED}: {rows.describe(rows.repeat)}."
        )
    single = rows.select(~rows.repeat)
    if (single.first & single.last).any():
        notes.append(
            f"{single.count_subjects(single.first & single.last)} with only one row, "
            "which has no effect."
        )
    if (rows.weight == 0).any():
        notes.append(
            f"{rows.count_subjects(rows.weight[rows.subject] == 0)} left out by a weight of zero."
        )
    return notes
