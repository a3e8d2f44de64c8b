"""Dates written as text. Whether the day or the month comes first is never guessed."""

from __future__ import annotations

import datetime
import re
from collections.abc import Collection, Hashable, Sequence

import numpy as np
import pandas as pd

from bayesmsm._data.columns import find_column, is_numeric, name_rows
from bayesmsm._data.labels import MISSING, PERHAPS_MISSING, find_missing, fold
from bayesmsm._errors import DataError

_ISO = "ISO8601"
ISO_START = r"\d{4}-\d\d?-\d"
_WRITTEN = [  # as `_tidied` leaves them
    *("%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%y/%m/%d"),
    *("%d/%b/%Y", "%b/%d/%Y", "%Y/%b/%d", "%d/%b/%y", "%b/%d/%y"),
]
_CLOCKS = ["", "/%H:%M", "/%H:%M:%S", "/%I:%M/%p", "/%I:%M:%S/%p"]
_LOOKS = re.compile(r"\d{1,4}([-/.] ?)\d{1,2}\1\d{1,4}|.*\d\W*[A-Za-z]{3}.*\d\d|[A-Za-z]{3,9}\W+\d")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_WEEKDAY = "^(mon|tue|wed|thu|fri|sat|sun)[a-z]*"


def holds_dates(column: pd.Series) -> bool:
    """Whether a column's type is that of dates."""
    return pd.api.types.infer_dtype(column, skipna=True) in ("datetime64", "datetime", "date")


def _tidied(texts: pd.Series) -> pd.Series:
    """In lower case, with short month names, and one slash between parts."""
    texts = texts.str.lower().str.replace(_WEEKDAY, "", regex=True)
    for pattern, replacement in [
        (r"(\d)(st|nd|rd|th)\b", r"\1"),
        (_MONTH, r"/\1/"),
        (r"(\d{4}):(\d\d:)", r"\1/\2"),  # SAS
        (r"[-/., ]+", "/"),
    ]:
        texts = texts.str.replace(pattern, replacement, regex=True)
    return texts.str.strip("/")


def _parse(texts: pd.Series, form: str) -> pd.Series:
    dates = pd.to_datetime(texts, format=form, errors="coerce", utc=True).dt.as_unit("us")
    return dates.where(dates.dt.year >= 1000)


def parse_iso(texts: pd.Series) -> pd.Series:
    """The texts that are dates such as '2020-01-31'; the others are empty."""
    return _parse(texts.where(texts.str.match(ISO_START)), _ISO)


def _written_forms(texts: pd.Series, iso: pd.Series) -> dict[str, pd.Series]:
    """The dates under each written form, with those that are `iso` left as they are."""
    tidy = _tidied(texts[iso.isna()])
    clocks = _CLOCKS if tidy.str.contains(":").any() else [""]
    forms = dict.fromkeys(_WRITTEN, iso)
    for form in _WRITTEN:
        for clock in clocks:
            forms[form] = forms[form].fillna(_parse(tidy, form + clock))
    return forms


class _Readings:
    """A column of text under each form that it may have. ISO dates may stand among any others."""

    def __init__(self, column: pd.Series, date_format: str | None) -> None:
        self.column = column
        self.codes, values = pd.factorize(column)
        texts = pd.Series([str(value).strip() for value in values.tolist()], dtype="str")
        absent, doubtful = find_missing(texts)
        self.empty = absent | doubtful
        iso = parse_iso(texts)
        if date_format is not None:
            bare = texts.str.removesuffix(".0") if is_numeric(column) else texts
            self.forms = {date_format: _parse(bare, date_format).fillna(iso)}
        elif (iso.notna() | self.empty).all():
            self.forms = {_ISO: iso}
        else:
            self.forms = _written_forms(texts, iso)
        self.possible = [
            form for form, dates in self.forms.items() if (dates.notna() | self.empty).all()
        ]
        dashed = texts.str.contains("-").any()  # without dashes, a short year is hardly ever first
        if not dashed and {"%d/%m/%y", "%m/%d/%y"} & set(self.possible):
            self.possible = [form for form in self.possible if form != "%y/%m/%d"]

    def candidates(self, leading: set[str]) -> list[str]:
        """The forms left open, given whether other columns show "%d" or "%m" to be `leading`."""
        forms = self.possible
        if len(forms) < 2 or all(self.forms[form].equals(self.forms[forms[0]]) for form in forms):
            return forms[:1]
        if len(leading) == 1:
            return [form for form in forms if form[:2] in leading]
        return forms

    def dates(self, form: str) -> pd.arrays.DatetimeArray:
        return self.forms[form].dt.tz_localize(None).array.take(self.codes, allow_fill=True)

    def refuse(self, forms: list[str]) -> DataError:
        name = self.column.name
        if forms:
            first, second = (self.dates(form) for form in forms[:2])
            row = int(np.argmax((first != second) & ~first.isna()))
            text = str(self.column.iloc[row])
            mark = next((mark for mark in "/.-" if mark in text), "/")
            choices = " or ".join(f"date_format={form.replace('/', mark)!r}" for form in forms)
            return DataError(
                f"In column {name!r}, {text!r} may be {first[row]:%d %B %Y} or "
                f"{second[row]:%d %B %Y}, and no other date settles it. Give {choices}."
            )
        best = max(self.forms.values(), key=lambda dates: dates.notna().sum())
        unread = np.append(best.isna() & ~self.empty, False)[self.codes]
        return DataError(
            f"Column {name!r} holds dates, but not of one form: see "
            f"{name_rows(self.column, unread, values=True)}. Correct those cells, or give "
            "`date_format`, such as '%d/%m/%Y'."
        )


def _looks_like_dates(column: pd.Series) -> bool:
    if is_numeric(column) or column.dtype.kind in "mM" or holds_dates(column):
        return False
    texts = [str(value).strip() for value in column.dropna().unique()[:50]]
    texts = [text for text in texts if fold(text) not in MISSING | PERHAPS_MISSING]
    return sum(bool(_LOOKS.match(text[:60])) for text in texts) > len(texts) / 2


def parse_dates(
    table: pd.DataFrame,
    times: Sequence[str],
    origin: str | None,
    labels: Collection[str],
    date_format: str | None,
) -> tuple[pd.DataFrame, list[str]]:
    """If the times or their origin are dates, a table in which all dates in text are read."""
    needed = times if origin is None else [*times, origin]
    columns = [find_column(table, name, "a time") for name in needed]
    if date_format is None and not any(holds_dates(c) or _looks_like_dates(c) for c in columns):
        return table, []
    _check_format(date_format)
    time_names = [column.name for column in columns]
    label_names = [find_column(table, name, "a label").name for name in labels]
    found = {}
    for position, (name, column) in enumerate(table.items()):
        declared = date_format and name in time_names and not holds_dates(column)
        if name not in label_names and (declared or _looks_like_dates(column)):
            found[position] = _Readings(column, date_format)
    settled = [readings.possible[0] for readings in found.values() if len(readings.possible) == 1]
    leading = {form[:2] for form in settled} & {"%d", "%m"}
    table = table.copy()
    notes = []
    for position, readings in found.items():
        forms = readings.candidates(leading)
        if len(forms) == 1:
            (form,) = forms
            dates = readings.dates(form)
            table.isetitem(position, _in_the_past(dates) if "%y" in form else dates)
            if date_format is None and form != _ISO:
                notes.append(_note(readings.column.name, form))
        elif readings.column.name in time_names:
            raise readings.refuse(forms)
    return table, notes


def _check_format(date_format: str | None) -> None:
    if date_format is None:
        return
    try:
        _parse(pd.Series(["1"]), date_format if "%" in date_format else "%")
    except (ValueError, TypeError, re.error):
        raise DataError(f"`date_format` must be like '%d/%m/%Y', not {date_format!r}.") from None


def _in_the_past(dates: pd.arrays.DatetimeArray) -> pd.arrays.DatetimeArray:
    """Two-digit years: a record cannot be from the future."""
    column = pd.Series(dates)
    future = column.dt.year > datetime.date.today().year + 1
    return column.mask(future, column - pd.DateOffset(years=100)).array


def _note(name: Hashable, form: str) -> str:
    words = {"%d": "day", "%m": "month", "%b": "month", "%Y": "year", "%y": "year"}
    reading = ", ".join(words[part] for part in form.split("/"))
    if "%y" in form:
        reading += "; two-digit years are taken to be in the last hundred"
    return f"The dates in column {name!r} are read as {reading}."
