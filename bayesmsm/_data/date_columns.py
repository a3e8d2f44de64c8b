"""Finding which columns of a table are dates, and reading them all in one order."""

from __future__ import annotations

from collections.abc import Hashable

import pandas as pd

from bayesmsm._data.columns import as_written, find_column, has_column
from bayesmsm._data.date_text import (
    COMPACT,
    ISO,
    YEAR_FIRST,
    Readings,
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
    readings = {}
    for position, column in others.items():
        one = _readings(column, date_format, is_time=column.name in times)
        if one is not None:
            readings[position] = one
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
        frame.isetitem(position, one.dates(form))
        if "%y" in form:
            short_years.add(name)
        if form not in (ISO, date_format):
            found.notes.append(form_note(name, form))
    return short_years


def _is_dated(column: pd.Series) -> bool:
    return looks_like_dates(column) or share_in_form(column, COMPACT) >= 0.5


def _readings(column: pd.Series, date_format: str | None, *, is_time: bool) -> Readings | None:
    """A column as dates, if it is to be read as such."""
    if holds_dates(column) or column.dtype.kind == "m":
        return None
    if date_format is not None:
        is_telling = not 0 < digits_in(date_format) < _FEWEST_DIGITS
        if is_time or (is_telling and share_in_form(column, (date_format,)) >= 0.5):
            return Readings(column, date_format)
        if looks_like_dates(column):
            return Readings(column, date_format)
    return Readings(column, None) if _is_dated(column) else None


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
                f"Column {column.name!r} holds dates such as {label(column.dropna().iloc[0])}, but "
                "the times are not dates, so nothing places it on their axis. Give it as a time on "
                "that axis, or give the times as dates."
            )
