"""Dates in a profile or a population, put on the time axis as those of the fitted data were."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesmsm._data.checked import CheckedTable
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.columns import (
    as_numbers,
    find_column,
    has_column,
    is_empty,
    is_numeric,
    name_rows,
)
from bayesmsm._data.date_text import ISO_START, as_dates, holds_dates, parse_iso, parse_year_first
from bayesmsm._data.dates import duration_of
from bayesmsm._errors import DataError, warn
from bayesmsm._model.formulas.design import needed_columns
from bayesmsm._model.formulas.formula import Formula


def onset_columns(formulas: Sequence[Formula]) -> list[str]:
    """The columns at which time-varying terms switch on."""
    terms = (factor.time_term for formula in formulas for factor in formula.factors)
    return list(dict.fromkeys(term.column for term in terms if term))


def _is_date(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(re.match(ISO_START, cell.strip()))
    return isinstance(cell, datetime.date | np.datetime64) and not pd.isna(cell)


def read_dates(column: pd.Series) -> pd.Series:
    """The cells that are date objects, ISO text or such as 20200131, as dates; others are empty."""
    if is_numeric(column):
        return parse_year_first(column)
    if holds_dates(column):
        return as_dates(column)
    cells = column.astype(object)
    written = cells.map(_is_date).to_numpy(dtype=bool)
    texts = cells.where(written).map(lambda cell: str(cell).strip(), na_action="ignore")
    dates = parse_iso(texts.astype("str")).fillna(parse_year_first(cells.mask(written)))
    other = (
        ~written & ~is_empty(column) & pd.to_numeric(cells.mask(written), errors="coerce").isna()
    )
    unread = (written & dates.isna().to_numpy()) | other.to_numpy()
    if unread.any():
        raise DataError(
            f"{column.name!r} is neither a number nor a date in "
            f"{name_rows(column, unread, values=True)}. Write a date as in '2020-01-31'."
        )
    return dates


def refuse_dates(table: pd.DataFrame, formulas: Sequence[Formula]) -> None:
    """Without a calendar, an onset must already be a time."""
    for name in onset_columns(formulas):
        if read_dates(table[name]).notna().any():
            raise DataError(
                f"The onset {name!r} is a date, but the model is tied to no data whose times were "
                "dates, so nothing says where it falls on the time axis. Give it as a time on "
                "that axis; or use a fit to dated histories, or model.at(parameters, data=...)."
            )


@dataclass(frozen=True)
class Calendar:
    """How the dates of fitted histories became times."""

    origin: str  # the column that holds each person's time zero
    subject: str | None  # where time zero is the first row: the column that groups rows
    time_unit: str
    columns: tuple[str, ...]  # the covariates that may be given as dates
    fitted: pd.DataFrame = field(compare=False, repr=False)  # the table of those histories

    @classmethod
    def of(cls, formulas: Sequence[Formula], data: CheckedTable | None) -> Calendar | None:
        """The calendar of some data, if their times were dates and the model can use a date."""
        if not isinstance(data, CheckedHistories) or not needed_columns(formulas):
            return None
        table, options, onsets = data.table, data.options, onset_columns(formulas)
        if not holds_dates(find_column(table, options.time, "`time`")):
            return None
        columns = tuple(
            name
            for name in needed_columns(formulas)
            if name in onsets or holds_dates(find_column(table, name, "a covariate"))
        )
        if not columns:
            return None
        unit = str(options.time_unit)
        if options.origin is None:
            return cls(str(options.time), str(options.subject), unit, columns, table)
        return cls(str(options.origin), None, unit, columns, table)

    def is_used(self, table: pd.DataFrame) -> bool:
        """Whether a table has a date, or an empty cell that stands for one that never came."""
        cells = [table[name] for name in self.columns]
        return any(read_dates(column).notna().any() or is_empty(column).any() for column in cells)

    def origins(self, population: pd.DataFrame) -> pd.Series | None:
        """Each row's time zero, if a table has that column."""
        if not has_column(population, self.origin):
            return None
        origins = read_dates(find_column(population, self.origin, "the origin"))
        if self.subject is None:
            return origins
        origins = self._by_subject(population, origins, "min")
        self._warn_of_last_dates(origins)
        return origins

    def _by_subject(self, table: pd.DataFrame, dates: pd.Series, which: str) -> pd.Series:
        """For each row, its subject's earliest ("min") or latest ("max") date."""
        if not has_column(table, self.subject):
            return dates
        subjects = find_column(table, self.subject, "the subject").to_numpy()
        return dates.groupby(subjects, dropna=False).transform(which)

    def _warn_of_last_dates(self, origins: pd.Series) -> None:
        """In a table with a row for each person, a column named `time` is often the end."""
        dates = as_dates(find_column(self.fitted, self.origin, "`time`"))
        is_first = origins.isin(self._by_subject(self.fitted, dates, "min"))
        is_last = origins.isin(self._by_subject(self.fitted, dates, "max"))
        if is_last.all() and not is_first.all():
            warn(
                f"The population's column {self.origin!r} is taken as each person's time zero, but "
                "it holds the dates on which the fitted subjects were last seen. Put the dates on "
                "which they entered in it, or give the fit's histories as the population."
            )

    def on_axis(self, table: pd.DataFrame, origins: pd.Series | None) -> pd.DataFrame:
        """Covariates with each date replaced by the time since that row's origin."""
        unit, table = duration_of(self.time_unit, "An onset is a date"), table.copy()
        for name in self.columns:
            dates = read_dates(table[name])
            dated = dates.notna().to_numpy()
            times = as_numbers(table[name].astype(object).mask(dated), "a time or a date")
            if dated.any():
                if origins is None or origins.isna().to_numpy()[dated].any():
                    raise self._needs_origin(name)
                times = np.where(dated, (dates.array - origins.array) / unit, times)
            table[name] = times
        return table

    def _needs_origin(self, name: str) -> DataError:
        zero = "origin" if self.subject is None else "first row"
        return DataError(
            f"{name!r} is a date, and time is counted from each person's {zero}. Give the date of "
            f"that too, as {self.origin!r}, in the profile or for every row of the population's "
            f"table; or give {name!r} as a number of {self.time_unit} since then."
        )
