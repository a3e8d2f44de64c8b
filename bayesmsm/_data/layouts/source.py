"""What the layouts share: reading their table, and making histories of their rows."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints
from bayesmsm._data import labels
from bayesmsm._data.columns import as_numbers, find_column, name_rows
from bayesmsm._data.date_text import holds_dates, parse_dates
from bayesmsm._data.files.reading import FILE_OPTIONS, TableOrPath, read_table
from bayesmsm._data.layouts.status import read_status, settle_coding
from bayesmsm._data.rounding import tied_note
from bayesmsm._data.rows import count_subjects, encode_subjects
from bayesmsm._errors import DataError, real_number, suggestion, warn

if TYPE_CHECKING:
    from bayesmsm._data.histories import Histories

LAYOUT_OPTIONS = (
    "censored",
    "missing",
    "certain",
    "entered",
    "weight",
    "time_unit",
    "origin",
    "date_format",
    *FILE_OPTIONS,
)
"""The arguments of `Histories` that every layout takes too."""


class Source:
    """A table in some layout, and what is needed to make histories of it."""

    def __init__(
        self,
        source: TableOrPath,
        subject: Any,
        times: list[Any],
        texts: list[Any],
        options: dict[str, Any],
    ) -> None:
        for name in options.keys() - set(LAYOUT_OPTIONS):
            raise DataError(
                f"This layout has no option {name!r}. {suggestion(name, LAYOUT_OPTIONS)}"
            )
        texts = [name for name in (subject, *texts) if name is not None]
        times = [name for name in times if isinstance(name, str)]
        reading = {name: options.pop(name, None) for name in FILE_OPTIONS}
        table, self.notes = read_table(source, wanted=[*times, *texts], labels=texts, **reading)
        if table.empty:
            raise DataError("The data have no rows. Check the file.")
        dated = [*times, *[options.get("origin")] * (options.get("origin") is not None)]
        self.table, notes = parse_dates(table, dated, texts, options.pop("date_format", None))
        self.notes += notes
        self.options, self.used = options, {self.column(name).name for name in (*times, *texts)}
        self.used -= {options.get(name) for name in ("entered", "origin", "weight")}
        self.dated = any(holds_dates(self.column(name)) for name in times)
        self.subjects = pd.Series(np.arange(1, len(table) + 1), table.index, name="subject")
        if subject is not None:
            self.subjects = self.column(subject)
        self.subject, self._subject_labels = encode_subjects(self.subjects)
        self.warnings: list[str] = []
        self.tied = np.zeros(len(table), dtype=bool)  # rows with a time that rounding had moved

    def column(self, name: Any) -> pd.Series:
        """The column of this name."""
        return find_column(
            self.table, name, "every column of this layout can be renamed by its argument"
        )

    def times(self, name: Any) -> Floats:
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

    def texts(self, name: Any) -> Any:
        """A column as labels, with "" where it is empty."""
        codes, names = labels.encode(self.column(name))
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

    def finish(
        self, cls: Any, row: Ints, time: Floats, state: Any, event_states: Iterable[str]
    ) -> Histories:
        """Histories with these times and states, and the other columns of these rows."""
        rest = self.table.loc[:, ~self.table.columns.isin(self.used)].iloc[row]
        names = [self.subjects.name, "time", "state"]
        for k in range(3):
            while names[k] in (*rest.columns, *names[:k]):
                names[k] = f"{names[k]}_"
        times = time.astype(np.int64).view("datetime64[us]") if self.dated else time
        for k, values in enumerate([self.subjects.array.take(row), times, state]):
            rest.insert(k, names[k], values)
        own = dict(zip(("subject", "time", "state"), names, strict=True))
        histories: Histories = cls(rest, **own, observed="exact", **self.options)
        notes = [*self.notes, *self.warnings]
        if self.tied.any():
            notes.append(tied_note(self.count_subjects(self.tied)))
        histories._reading_notes = (*notes, *histories._reading_notes)
        histories._notes = (*notes, *histories._notes)
        histories._event_states = tuple(dict.fromkeys(event_states))
        for message in self.warnings:
            warn(message)
        return histories
