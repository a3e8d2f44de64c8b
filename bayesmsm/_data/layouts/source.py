"""What the layouts share: reading their table, and converting it to states and times."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmsm._arrays import Bools, Floats, Ints
from bayesmsm._data.columns import as_numbers, as_written, find_column, free_name, name_rows
from bayesmsm._data.date_text import as_dates, holds_dates
from bayesmsm._data.dates import days_in, duration_of
from bayesmsm._data.files.reading import TableOrPath
from bayesmsm._data.findings import Findings, Roles
from bayesmsm._data.intake import IntakeOptions, take_in
from bayesmsm._data.labels import (
    ByLabel,
    Label,
    Texts,
    ValueCodes,
    encode,
    first_appear_in_order,
    fold,
    label_key,
)
from bayesmsm._data.layouts.status import read_status
from bayesmsm._data.rounding import equalised_note
from bayesmsm._data.rows import count_subjects, encode_subjects
from bayesmsm._errors import DataError, quoted, real_number, suggestion

_PURPOSE = "every column of this layout can be renamed by its argument"
_NONE = ("none", "nil", "not applicable", "-", "--", "–", "—")


class LayoutOptions(IntakeOptions, total=False):
    """The arguments of `Histories` that every layout takes too."""

    censored: ByLabel[Iterable[Label]] | None
    missing: str


LAYOUT_OPTIONS = tuple(LayoutOptions.__annotations__)


class Timeline(NamedTuple):
    """States and times, in order of subject and time."""

    row: Ints  # in the layout's table
    time: Floats
    state: Texts

    def closed(self, last: Ints, time: Floats, state: Texts) -> Timeline:
        """With follow-up ending at these times and in these states, after the rows `last`."""
        return Timeline(
            np.insert(self.row, last + 1, self.row[last]),
            np.insert(self.time, last + 1, time),
            np.insert(self.state, last + 1, state),
        )


class Converted(NamedTuple):
    """A layout's table as states and times, and what else the layout said."""

    found: Findings
    subject: str  # the names of three columns
    time: str
    state: str
    observed: str  # "exact", or a fourth column
    options: LayoutOptions
    event_states: tuple[str, ...]
    rows_are_at_risk: bool
    listed_in_order: bool  # the source had its subjects in the order of their labels


def read_layout(
    source: TableOrPath,
    subject: str | None,
    start: str | float,
    times: Sequence[str],
    texts: Sequence[str | None],
    options: LayoutOptions,
    *,
    optional_texts: Sequence[str] = (),
) -> Source:
    """Read a table with these columns of times and of text. `start` may be a number."""
    for name in options:
        if name not in LAYOUT_OPTIONS:
            hint = suggestion(name, LAYOUT_OPTIONS)
            raise DataError(f"This layout has no option {name!r}. {hint}")
    labels = [str(name) for name in (subject, *texts) if name is not None]
    start_column = start if isinstance(start, str) else None
    times = [*times] if start_column is None else [start_column, *times]
    purposes = dict.fromkeys([*times, *labels], _PURPOSE)
    roles = Roles(times, labels, purposes, subject, start_column, optional_texts, has_stays=True)
    return Source(take_in(source, roles, options), roles, options)


class Source:
    """A table in some layout, and what has been found in reading it so far."""

    def __init__(self, found: Findings, roles: Roles, options: LayoutOptions) -> None:
        self.found = found
        self.options = options
        self.table = table = found.table.frame
        self.notes = found.notes
        self.warnings = found.warnings
        # The columns that the layout uses up. The others go on into the histories.
        self.used = {self.column(name).name for name in (*roles.times, *roles.labels)}
        for name in (options.get("entered"), options.get("origin"), options.get("weight")):
            if name is not None:
                self.used.discard(self.column(name).name)
        self.dated = any(holds_dates(self.column(name)) for name in roles.times)
        if roles.subject is None:
            self.subjects = pd.Series(np.arange(1, len(table) + 1), table.index, name="subject")
        else:
            self.subjects = self.column(roles.subject)
        self.subject, self._subject_labels = encode_subjects(self.subjects)
        self.equalised = np.zeros(len(table), dtype=bool)
        """The rows with a time that rounding had moved."""
        self._state_codes: ValueCodes = {}

    def column(self, name: object) -> pd.Series:
        """The column of this name."""
        return find_column(self.table, name, _PURPOSE)

    def times(self, name: str | float) -> Floats:
        """A column or a constant as numbers; dates are in microseconds."""
        if not isinstance(name, str):
            return np.full(len(self.table), self._constant_start(name))
        column = self.column(name)
        if column.dtype.kind == "m" and not self.dated:
            column = column / duration_of(self.found.time_unit, f"Column {name!r} holds durations")
        if not self.dated:
            return as_numbers(column, "a time")
        if not (holds_dates(column) or column.isna().all()):
            raise DataError(f"Column {name!r} must hold dates, as the other times do.")
        since = as_dates(column) - pd.Timestamp(0, tz="UTC").as_unit("us")
        return np.asarray(since / pd.Timedelta(microseconds=1).as_unit("us"), dtype=float)

    def warn_of_unknown(self, name: str, taken_as: str) -> None:
        """Where an empty time has a meaning, one that is written "unknown" may not share it."""
        words = self.found.table.unknown.get(self.column(name).name, [])
        doubtful = [word for word in words if fold(word) not in _NONE]
        if doubtful:
            self.warnings.append(
                f"In column {name!r}, {quoted(doubtful)} is taken as {taken_as}. If it means that "
                "the time is not known, correct or remove those rows; otherwise empty the cells."
            )

    def _constant_start(self, start: float) -> float:
        if self.dated:
            raise DataError("The times are dates, so `start` must name a column of dates.")
        unit = self.options.get("recorded_in")
        if not isinstance(unit, str):
            return real_number("start", start)
        return real_number("start", start) * (days_in(unit, "") / days_in(self.found.time_unit, ""))

    def texts(self, name: object) -> Texts:
        """A column as labels, with "" where it is empty."""
        codes, names = encode(self.column(name))
        return np.array([*names, ""], dtype=object)[codes]

    def states(self, *names: str) -> list[Texts]:
        """Columns of states as `texts`. One with bare codes borrows another's value labels."""
        labelled = [self.found.table.codes_of(name) for name in names]
        pairs = {pair for codes in labelled for pair in codes.items()}
        self._state_codes = dict(pairs)
        label_of = {code: text for text, code in pairs}
        if not len(pairs) == len(self._state_codes) == len(label_of):
            self._state_codes, label_of = {}, {}  # each has codes of its own, as R's factors do
        columns = [pd.Series(self.texts(name), dtype=object) for name in names]
        return [
            (column if codes else column.replace(label_of)).to_numpy(object)
            for column, codes in zip(columns, labelled, strict=True)
        ]

    def state_numbers(self, states: Texts, *, by_case: bool = False) -> Ints:
        """A number for each state, which its spellings share unless they differ `by_case`."""
        numbers, spellings = pd.factorize(states.ravel())
        if not by_case:
            keys = [label_key(self._state_codes.get(text, text)) for text in spellings]
            numbers = pd.factorize(np.array(keys, dtype=object))[0][numbers]
        return np.asarray(numbers).reshape(states.shape)

    def status(
        self, name: str, coding: str | None, *, optional: Bools | bool = False, remedy: str = ""
    ) -> Bools:
        """Whether each row has an event. The cell may be empty only where it is `optional`."""
        status = read_status(self.column(name), self.found.table.codes_of(name), coding, remedy)
        self.require(~np.isnan(status.values) | optional, f"Column {name!r} is empty")
        self.notes += [note for note in status.notes if note not in self.notes]
        self.warnings += [doubt for doubt in status.doubts if doubt not in self.warnings]
        return np.asarray(status.values == 1)

    def varying_columns(self, example: Ints) -> list[Hashable]:
        """The unused columns in which some row differs from its `example`, another row."""
        varying = []
        for name, column in self.table.items():
            if name not in self.used:
                codes, _ = pd.factorize(column)
                if (codes != codes[example]).any():
                    varying.append(name)
        return varying

    def count_subjects(self, rows: Ints | Bools) -> str:
        """'3 subjects (4, 8, 9)', for some rows of the table."""
        return count_subjects(self._subject_labels, self.subject[rows])

    def require(
        self, holds: Bools, fault: str, rows: Ints | None = None, remedy: str = "Correct them"
    ) -> None:
        """Refuse the rows where a condition fails; it is given for `rows`, or else for all."""
        if not holds.all():
            where = ~holds if rows is None else rows[~holds]
            raise DataError(
                f"{fault}: see {name_rows(self.subjects, where, values=True)}, named by their "
                f"subjects. {remedy}."
            )

    def require_one_row_each(self, remedy: str) -> None:
        """Refuse a subject with several rows."""
        is_alone = np.bincount(self.subject)[self.subject] == 1
        self.require(is_alone, "A subject has several rows", remedy=remedy)

    def convert(
        self,
        timeline: Timeline,
        event_states: Iterable[str],
        *,
        rows_are_at_risk: bool = False,
        schemes: Texts | None = None,
    ) -> Converted:
        """A table of these states and times, with the columns that the layout has not used.

        Its rows are exact, unless they are given `schemes`.
        """
        used = [*self.used, *map(as_written, self.used)]
        table = self.table.loc[:, ~self.table.columns.isin(used)].iloc[timeline.row]
        times = timeline.time
        if self.dated:
            times = times.astype(np.int64).view("datetime64[us]")
        subject = _insert(table, 0, self.subjects.name, self.subjects.array.take(timeline.row))
        time = _insert(table, 1, "time", times)
        state = _insert(table, 2, "state", timeline.state)
        observed = "exact" if schemes is None else _insert(table, 3, "observed", schemes)
        if self.equalised.any():
            self.notes.append(equalised_note(self.count_subjects(self.equalised)))
        self.found.table.frame = table
        self.found.table.codes[state] = self._state_codes
        return Converted(
            self.found,
            subject,
            time,
            state,
            observed,
            self.options,
            tuple(dict.fromkeys(event_states)),
            rows_are_at_risk,
            first_appear_in_order(self.subject),
        )


def _insert(table: pd.DataFrame, position: int, name: str, values: ArrayLike) -> str:
    """Insert a column under a name that is not taken, and return that name."""
    name = free_name(name, list(table.columns))
    table.insert(position, name, values)
    return name
