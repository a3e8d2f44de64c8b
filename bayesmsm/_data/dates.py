"""Units of time, and dates as distances from an origin."""

from __future__ import annotations

import re

import pandas as pd

from bayesmsm._arrays import Ints
from bayesmsm._data.columns import find_column, name_rows
from bayesmsm._data.date_text import as_dates, holds_dates
from bayesmsm._errors import DataError, suggestion

_DAYS = {
    "years": 365.25,
    "months": 365.25 / 12,
    "weeks": 7.0,
    "days": 1.0,
    "hours": 1 / 24,
    "minutes": 1 / 1440,
    "seconds": 1 / 86_400,
}


def singular(time_unit: str) -> str:
    """A unit as it is written after "per"."""
    return re.sub("[sS]$", "", time_unit.strip())


def unit_key(time_unit: str) -> str:
    """What all the spellings of one unit share."""
    return singular(time_unit).lower()


def units_differ(one: str | None, other: str | None) -> bool:
    """Whether both units are known, and are not the same."""
    return bool(one and other and unit_key(one) != unit_key(other))


def days_in(time_unit: str | None, reason: str) -> float:
    """The length of a unit in days. `reason` says why it is needed."""
    if time_unit is None:
        raise DataError(f"{reason}, so `time_unit` is needed: for example time_unit='years'.")
    name = unit_key(time_unit) + "s"
    if name not in _DAYS:
        raise DataError(
            f"{reason}, and the length of the time unit {time_unit!r} is not known. "
            + suggestion(time_unit, list(_DAYS))
        )
    return _DAYS[name]


def duration_of(time_unit: str | None, reason: str) -> pd.Timedelta:
    """`days_in`, as what a difference of dates is divided by."""
    return pd.Timedelta(days=days_in(time_unit, reason)).as_unit("us")


def require_same_unit(fitted: str | None, given: str | None) -> None:
    """Refuse data in another unit than that of the parameters."""
    if units_differ(fitted, given):
        raise DataError(
            f"The parameters are in {fitted}, but these data in {given}. Convert the times."
        )


def with_durations_in(table: pd.DataFrame, time_unit: str | None) -> pd.DataFrame:
    """A copy in which each column of durations is a number of that unit, if its length is known."""
    table = table.copy()
    if unit_key(time_unit or "") + "s" in _DAYS:
        for position, (_, column) in enumerate(table.items()):
            if column.dtype.kind == "m":
                table.isetitem(position, (column / duration_of(time_unit, "")).array)
    return table


def on_time_axis(
    table: pd.DataFrame, time: str, subject: Ints, time_unit: str | None, origin: str | None
) -> tuple[pd.DataFrame, list[str]]:
    """If the times are dates, a table in which every date is a time since the subject's origin.

    Durations become numbers of the `time_unit`.
    """
    column = find_column(table, time, "`time`")
    if column.dtype.kind == "m":
        days_in(time_unit, f"Column {time!r} holds durations")
    table = with_durations_in(table, time_unit)
    if not holds_dates(column):
        if origin is not None:
            raise DataError(
                f"`origin` is for dates, but column {time!r} does not hold dates. Remove it."
            )
        return table, []
    unit = duration_of(time_unit, f"Column {time!r} holds dates")
    if origin is None:
        zero = as_dates(column).groupby(subject).transform("min")
    else:
        zero = _origins(find_column(table, origin, "`origin`"), subject)
    for position in range(table.shape[1]):
        dates = table.iloc[:, position]
        if holds_dates(dates):
            table.isetitem(position, (as_dates(dates).array - zero.array) / unit)
    since = "each subject's first row" if origin is None else f"column {origin!r}"
    return table, [f"Dates are read as {time_unit} since {since}."]


def _origins(column: pd.Series, subject: Ints) -> pd.Series:
    if not holds_dates(column):
        raise DataError(f"Column {column.name!r} (`origin`) must hold dates.")
    by_subject = as_dates(column).groupby(subject)
    earliest = by_subject.transform("min")
    unsettled = (earliest != by_subject.transform("max")).to_numpy()
    if unsettled.any():
        raise DataError(
            f"Column {column.name!r} (`origin`) must give one date for each subject, but it is "
            f"empty or varies in {name_rows(column, unsettled)}. Correct those cells."
        )
    return earliest
