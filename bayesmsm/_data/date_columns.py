"""Finding which columns of a table are dates, and reading them all in one order."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from bayesmsm._data.columns import as_written, find_column, has_column
from bayesmsm._data.date_text import (
    COMPACT,
    ISO,
    YEAR_FIRST,
    Readings,
    as_dates,
    check_format,
    digits_in,
    form_note,
    holds_dates,
    looks_like_dates,
    share_in_form,
)
from bayesmsm._data.findings import Findings, Roles
from bayesmsm._data.labels import label
from bayesmsm._errors import DataError

_FEWEST_DIGITS = 6
"""A shorter form, such as a year alone, would fit many a column of measurements."""


def read_date_columns(
    found: Findings, roles: Roles, origin: str | None, date_format: str | None
) -> set[Hashable]:
    """If the times or their origin are dates, read every column of dates.

    It gives the columns whose years have two digits. One that cannot be read is refused if it is a
    time, and otherwise only if a model uses it.
    """
    frame = found.table.frame
    needed = [*roles.times] if origin is None else [*roles.times, origin]
    columns = [find_column(frame, name, "a time") for name in needed]
    times = [column.name for column in columns]
    labels = [*roles.labels, *(name for name in roles.optional_labels if has_column(frame, name))]
    skipped = {find_column(frame, name, "").name for name in labels}
    skipped |= {as_written(name) for name in frame.columns}
    others = {k: column for k, (name, column) in enumerate(frame.items()) if name not in skipped}
    if date_format is None and not any(holds_dates(one) or _is_dated(one) for one in columns):
        _mark_dates_among_numbers(found, [one for one in others.values() if one.name not in times])
        return set()
    check_format(date_format)
    readings = _all_readings(found, others, times, date_format)
    settled = [one.possible[0] for one in readings.values() if len(one.possible) == 1]
    leading = {form[:2] for form in settled} & {"%d", "%m"}
    short_years = set()
    for position, one in readings.items():
        name, forms = one.column.name, one.candidates(leading)
        fault = _fault(found, one, forms)
        if fault is not None and name in times:
            raise DataError(fault)
        if fault is not None:
            found.cautions.not_numbers[name] = fault
            continue
        (form,) = forms
        if digits_in(form) and name not in times:  # it may yet be a code, in a category or a group
            frame[as_written(name)] = one.column.array
        frame.isetitem(position, one.dates(form))
        found.table.unknown.setdefault(name, []).extend(one.words)
        if "%y" in form:
            short_years.add(name)
        if form not in (ISO, date_format):
            found.notes.append(form_note(name, form))
    return short_years


def _is_dated(column: pd.Series, compact: tuple[str, ...] = COMPACT) -> bool:
    return looks_like_dates(column) or share_in_form(column, compact) >= 0.5


def _all_readings(
    found: Findings, columns: dict[int, pd.Series], times: list[Hashable], date_format: str | None
) -> dict[int, Readings]:
    """Digits that end in a year are too like record numbers, unless the times are written so."""
    readings = {
        position: Readings(column, date_format)
        for position, column in columns.items()
        if column.name in times and _is_text(column) and (date_format or _is_dated(column))
    }
    of_times = {form for one in readings.values() for form in one.possible}
    compact = tuple(form for form in COMPACT if form in YEAR_FIRST or form in of_times)
    for position, column in columns.items():
        if column.name in times or not _is_text(column):
            continue
        if date_format is not None and _has_format(column, date_format):
            readings[position] = Readings(column, date_format)
        elif _is_dated(column, compact):
            readings[position] = Readings(column, None, compact)
        elif _is_dated(column):
            found.cautions.not_onsets[column.name] = (
                f"Column {column.name!r} looks like dates, as in {_example(column)}, but not in "
                "the form of the times. Write it as they are written."
            )
    return dict(sorted(readings.items()))


def _is_text(column: pd.Series) -> bool:
    """Or numbers, which may be the digits of dates."""
    return not holds_dates(column) and column.dtype.kind != "m"


def _has_format(column: pd.Series, date_format: str) -> bool:
    is_telling = not 0 < digits_in(date_format) < _FEWEST_DIGITS
    return looks_like_dates(column) or (is_telling and share_in_form(column, (date_format,)) >= 0.5)


def _example(column: pd.Series) -> str:
    return label(column.dropna().iloc[0])


def _has_zone(dates: pd.Series) -> bool:
    return any(getattr(date, "tzinfo", None) is not None for date in dates.dropna().head(1))


def share_time_zone(found: Findings, roles: Roles) -> None:
    """Dates with no time zone are in that of the times, if those have one."""
    frame = found.table.frame
    zones = {getattr(find_column(frame, name, "").dtype, "tz", None) for name in roles.times}
    zones.discard(None)
    if len(zones) != 1:
        return
    (zone,) = zones
    for position, (name, column) in enumerate(frame.items()):
        if holds_dates(column) and not _has_zone(column):
            dates = as_dates(column).dt.tz_localize(None)
            is_summer = np.ones(len(dates), dtype=bool)  # in the hour that comes twice
            local = dates.dt.tz_localize(zone, ambiguous=is_summer, nonexistent="shift_forward")
            frame.isetitem(position, local.array)
            found.notes.append(f"Column {name!r} is taken to be in the time zone {zone}.")


def _fault(found: Findings, readings: Readings, forms: list[str]) -> str | None:
    """Why a column of dates cannot be read, if so. A lesser doubt becomes a warning."""
    if len(forms) != 1:
        return readings.fault(forms)
    doubt = readings.half_converted(forms[0])
    if doubt is not None and readings.has_ambiguous_text(forms[0]):
        found.warnings.append(doubt)
        return None
    return doubt


def _mark_dates_among_numbers(found: Findings, columns: list[pd.Series]) -> None:
    for column in columns:
        if share_in_form(column, YEAR_FIRST) > 0.5:
            found.cautions.not_numbers[column.name] = (
                f"Column {column.name!r} holds dates such as {_example(column)}, but "
                "the times are not dates, so nothing places it on their axis. Give it as a time on "
                "that axis, or give the times as dates."
            )
