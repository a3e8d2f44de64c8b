"""A table of histories, checked and sorted into arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints, distinct_rows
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
from bayesmsm._data.ordering import Entries, order_rows
from bayesmsm._data.rounding import Rounding, tied_note
from bayesmsm._data.weights import weight_notes, weight_warnings
from bayesmsm._errors import DataError, counted, listing

PANEL, EXACT, ENTRY = range(3)
EMPTY = -1
"""The code of a row with no state."""
REPEATED = "repeated exactly, and counted once"
ONE_ROW = "with only one row, which has no effect."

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
    warnings: tuple[str, ...] = ()  # due wherever uncertainty is computed from these rows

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
        return count_subjects(self.subjects, self.subject[where])


def count_subjects(subjects: list[str], which: Ints) -> str:
    """'3 subjects (4, 8, 9)', from positions among their labels."""
    codes = np.unique(which)
    shown = listing((subjects[code] for code in codes[:SHOWN]), SHOWN, len(codes))
    return f"{counted(len(codes), 'subject')} ({shown})"


def members_of(states: list[str], censored: Mapping[str, list[str]]) -> list[set[str]]:
    """The states that each recorded label can stand for."""
    return [set(censored.get(name, [name])) for name in states]


def dated_labels(states: list[str], options: Mapping[str, Any]) -> list[int]:
    """The labels whose entry is dated: states in `exact_entry`, and codes for only such states."""
    members = members_of(states, options["censored"])
    return [k for k, own in enumerate(members) if own <= set(options["exact_entry"])]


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
    table: pd.DataFrame, options: Mapping[str, Any], meaning: Mapping[str, str], *, tie: bool = True
) -> tuple[Rows, list[str]]:
    """Check and sort a table, given the arguments of `Histories` and each label's state.

    With `tie`, times that differ by rounding alone are made equal where that matters.
    """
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
    rounding = Rounding.of(subject, time)
    opening = rounding.same(time, pd.Series(time).groupby(subject).transform("min").to_numpy())
    scheme = _schemes(table, options["observed"], opening)

    # A dated entry on the day of a visit comes after the visit. Other ties keep their order.
    dated = (scheme == ENTRY) | (np.isin(state, dated_labels(states, options)) & (scheme == PANEL))
    visit = (scheme == PANEL) & ~dated
    codes = [k for k, name in enumerate(states) if name in options["censored"]]
    coded_jump = np.isin(state, codes) & (scheme == EXACT) & ~opening
    if coded_jump.any():
        _, moment = distinct_rows(subject, rounding.tie(time, subject))
        dated |= coded_jump & np.isin(moment, moment[visit])
    entries = Entries(subject, time, state, dated, visit, scheme == _JUMP)
    order, time = order_rows(entries, rounding if tie else None)
    weight = _per_subject(table, options, "weight", subject, 1.0, Rounding(0.0))
    rows = Rows(
        table,
        subjects,
        states,
        weight,
        _per_subject(table, options, "entered", subject, np.nan, rounding),
        order,
        subject[order],
        time[order],
        state[order],
        np.where(scheme == _JUMP, EXACT, scheme)[order],
        _repeats(table, options["time"], subject, time)[order],
        _certain(table, options["certain"])[order],
        (scheme == _JUMP)[order],
        weight_warnings(weight, options["weight"]),
    )
    entered = rows.entered[rows.subject]
    entered_late = rows.first & (entered > rows.time) & rounding.same(entered, rows.time)
    rows.entered[rows.subject[entered_late]] = rows.time[entered_late]
    _check(rows)
    _check_codes(rows, options)
    tied = entered_late | (time != entries.time)[order]
    if tied.any():
        notes.append(tied_note(rows.count_subjects(tied)))
    return rows, notes + _notes(rows) + weight_notes(weight, options["weight"])


def _schemes(table: pd.DataFrame, observed: str, opening: Bools) -> Ints:
    if observed in ("panel", "exact"):
        return np.full(len(table), _SCHEMES[observed])
    column = find_column(table, observed, "`observed` is 'panel', 'exact' or a column's name")
    codes, names = labels.encode(column)
    scheme = np.array([_SCHEMES.get(name.lower(), -1) for name in names] + [-1])[codes]
    # Nothing comes before a subject's first row, so its scheme may be left empty.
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
    table: pd.DataFrame,
    options: Mapping[str, Any],
    argument: str,
    subject: Ints,
    default: float,
    rounding: Rounding,
) -> Floats:
    if options[argument] is None:
        return np.full(subject.max() + 1, default)
    column = find_column(table, options[argument], f"`{argument}`")
    grouped = pd.Series(as_numbers(column, f"`{argument}`")).groupby(subject)
    values = grouped.min().to_numpy(dtype=float, copy=True)
    unsettled = ~rounding.same(values, grouped.max().to_numpy())
    if unsettled.any():
        raise DataError(
            f"Column {column.name!r} (`{argument}`) must give one number for each subject, but it "
            f"is empty or varies in {name_rows(column, unsettled[subject], values=True)}."
        )
    return values


def _repeats(table: pd.DataFrame, time_column: str, subject: Ints, time: Floats) -> Bools:
    tied = pd.DataFrame({"subject": subject, "time": time}).duplicated(keep=False).to_numpy()
    repeat = np.zeros(len(table), dtype=bool)
    cells = table[tied].astype(str)
    cells[find_column(table, time_column, "`time`").name] = time[tied]
    repeat[tied] = pd.DataFrame(cells.to_numpy()).duplicated().to_numpy()
    return repeat


def _check(rows: Rows) -> None:
    weight = rows.weight[rows.subject]
    if (weight < 0).any():
        raise DataError(f"Weights cannot be negative, as for {rows.count_subjects(weight < 0)}.")
    early = rows.time < rows.entered[rows.subject]
    if early.any():
        raise DataError(
            f"`entered` is when a subject entered their first state, so it cannot come after "
            f"their first row, as it does for {rows.count_subjects(early)}."
        )
    unnamed = (rows.scheme == ENTRY) & (rows.state == EMPTY)
    if unnamed.any():
        raise DataError(f"An 'entry' row needs the state entered: {rows.describe(unnamed)}.")
    if not (~rows.first & ~rows.repeat & (weight > 0)).any():
        raise DataError(
            "Every subject has only one row (or a weight of zero), so no transition could be "
            "seen. Check that `subject` names the right column, and give a row for each visit."
        )


def _check_codes(rows: Rows, options: Mapping[str, Any]) -> None:
    """A code on an exact row must be a jump: it is dated, or it rules out the state before."""
    codes = [k for k, name in enumerate(rows.states) if name in options["censored"]]
    dated = dated_labels(rows.states, options)
    members, previous = members_of(rows.states, options["censored"]), rows.previous_state()
    exact = (rows.scheme == EXACT) & ~rows.first & ~rows.repeat
    unclear = np.zeros(len(exact), dtype=bool)
    for code in set(codes) - set(dated):
        ruled_out = [k for k, own in enumerate(members) if own.isdisjoint(members[code])]
        unclear |= exact & (rows.state == code) & ~np.isin(previous, ruled_out)
    if unclear.any():
        raise DataError(
            "A censored state cannot be observed exactly unless it rules out the state before: "
            f"{rows.describe(unclear)}. For 'still in the same state' repeat that state; otherwise "
            "mark these rows 'panel' or 'entry' in a column named by `observed`."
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
        notes.append(f"{single.count_subjects(single.first & single.last)} {ONE_ROW}")
    if (rows.weight == 0).any():
        notes.append(
            f"{rows.count_subjects(rows.weight[rows.subject] == 0)} left out by a weight of zero."
        )
    return notes
