"""What the layouts share: reading their table, and converting it to states and times."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmsm._arrays import Bools, Floats, Ints
from bayesmsm._data.columns import as_numbers, find_column, free_name, name_rows
from bayesmsm._data.date_text import holds_dates, parse_dates
from bayesmsm._data.files.reading import FileOptions, TableOrPath, read_table
from bayesmsm._data.labels import ByLabel, Label, Texts, encode, first_appear_in_order
from bayesmsm._data.layouts.status import read_status, settle_coding
from bayesmsm._data.rounding import equalised_note
from bayesmsm._data.rows import count_subjects, encode_subjects
from bayesmsm._errors import DataError, real_number, suggestion


class _MeaningOptions(TypedDict, total=False):
    censored: ByLabel[Iterable[Label]] | None
    missing: str
    certain: str | None
    entered: str | None
    weight: str | None
    time_unit: str | None
    origin: str | None
    date_format: str | None


class LayoutOptions(_MeaningOptions, FileOptions):
    """The arguments of `Histories` that every layout takes too."""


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
    """A layout's table as exactly observed states and times, and what else the layout said."""

    table: pd.DataFrame
    subject: str  # the names of three columns
    time: str
    state: str
    options: LayoutOptions  # those that are still to be applied
    notes: list[str]  # the warnings among them
    warnings: list[str]
    event_states: tuple[str, ...]
    rows_are_at_risk: bool
    listed_in_order: bool  # the source had its subjects in the order of their labels


class Source:
    """A table in some layout, and what has been found in reading it so far."""

    def __init__(
        self,
        source: TableOrPath,
        subject: str | None,
        times: Sequence[str | float],
        texts: Sequence[str | None],
        options: LayoutOptions,
    ) -> None:
        for name in options:
            if name not in LAYOUT_OPTIONS:
                hint = suggestion(name, LAYOUT_OPTIONS)
                raise DataError(f"This layout has no option {name!r}. {hint}")
        text_columns = [name for name in (subject, *texts) if name is not None]
        time_columns = [name for name in times if isinstance(name, str)]
        self.options = options.copy()
        table, file_notes = read_table(
            source,
            wanted=time_columns + text_columns,
            labels=text_columns,
            encoding=self.options.pop("encoding", None),
            separator=self.options.pop("separator", None),
            decimal=self.options.pop("decimal", None),
            sheet=self.options.pop("sheet", None),
        )
        if table.empty:
            raise DataError("The data have no rows. Check the file.")
        date_format = self.options.pop("date_format", None)
        self.table, date_notes = parse_dates(
            table, time_columns, options.get("origin"), text_columns, date_format
        )
        self.notes = file_notes + date_notes
        self.warnings: list[str] = []
        # The columns that the layout uses up. The others go on into the histories.
        self.used = {self.column(name).name for name in time_columns + text_columns}
        self.used -= {options.get(name) for name in ("entered", "origin", "weight")}
        self.dated = any(holds_dates(self.column(name)) for name in time_columns)
        if subject is None:
            self.subjects = pd.Series(np.arange(1, len(table) + 1), table.index, name="subject")
        else:
            self.subjects = self.column(subject)
        self.subject, self._subject_labels = encode_subjects(self.subjects)
        self.equalised = np.zeros(len(table), dtype=bool)
        """The rows with a time that rounding had moved."""

    def column(self, name: object) -> pd.Series:
        """The column of this name."""
        return find_column(
            self.table, name, "every column of this layout can be renamed by its argument"
        )

    def times(self, name: str | float) -> Floats:
        """A column or a constant as numbers; dates are in microseconds."""
        if not isinstance(name, str):
            if self.dated:
                raise DataError("The times are dates, so `start` must name a column of dates.")
            return np.full(len(self.table), real_number("start", name))
        column = self.column(name)
        if not self.dated:
            return as_numbers(column, "a time")
        if not (holds_dates(column) or column.isna().all()):
            raise DataError(f"Column {name!r} must hold dates, as the other times do.")
        since = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
        return np.asarray(since / pd.Timedelta(microseconds=1), dtype=float)

    def texts(self, name: object) -> Texts:
        """A column as labels, with "" where it is empty."""
        codes, names = encode(self.column(name))
        return np.array([*names, ""], dtype=object)[codes]

    def status(
        self, name: str, coding: str | None, *, optional: Bools | bool = False, remedy: str = ""
    ) -> Bools:
        """Whether each row has an event. The cell may be empty only where it is `optional`."""
        column = self.column(name)
        coding, doubts = settle_coding(column.name, coding)
        values = read_status(column, coding, remedy)
        self.require(~np.isnan(values) | optional, f"Column {name!r} is empty")
        self.warnings += [doubt for doubt in doubts if doubt not in self.warnings]
        return np.asarray(values == 1)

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

    def convert(
        self, timeline: Timeline, event_states: Iterable[str], *, rows_are_at_risk: bool = False
    ) -> Converted:
        """A table of these states and times, with the columns that the layout has not used."""
        table = self.table.loc[:, ~self.table.columns.isin(self.used)].iloc[timeline.row]
        times = timeline.time
        if self.dated:
            times = times.astype(np.int64).view("datetime64[us]")
        subject = _insert(table, 0, self.subjects.name, self.subjects.array.take(timeline.row))
        time = _insert(table, 1, "time", times)
        state = _insert(table, 2, "state", timeline.state)
        notes = self.notes + self.warnings
        if self.equalised.any():
            notes.append(equalised_note(self.count_subjects(self.equalised)))
        ends = tuple(dict.fromkeys(event_states))
        in_order = first_appear_in_order(self.subject)
        return Converted(
            table,
            subject,
            time,
            state,
            self.options,
            notes,
            self.warnings,
            ends,
            rows_are_at_risk,
            in_order,
        )


def _insert(table: pd.DataFrame, position: int, name: str, values: ArrayLike) -> str:
    """Insert a column under a name that is not taken, and return that name."""
    name = free_name(name, list(table.columns))
    table.insert(position, name, values)
    return name
