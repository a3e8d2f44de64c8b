"""Dates written as text or as digits. Whether the day or the month comes first is never guessed."""

from __future__ import annotations

import datetime
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from bayesmsm._data.columns import is_numeric, name_rows
from bayesmsm._data.labels import (
    MISSING,
    NOT_MEASURED,
    PERHAPS_MISSING,
    find_missing,
    fold,
    label,
    telling_words,
)
from bayesmsm._errors import DataError, expect

ISO = "ISO8601"
ISO_START = r"\d{4}-\d\d?-\d"
_WRITTEN = [  # as `_tidied` leaves them
    *("%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%y/%m/%d"),
    *("%d/%b/%Y", "%b/%d/%Y", "%Y/%b/%d", "%d/%b/%y", "%b/%d/%y"),
]
_CLOCKS = ["", "/%H:%M", "/%H:%M:%S", "/%I:%M/%p", "/%I:%M:%S/%p"]
_LOOKS = re.compile(
    r"\d{1,4}([-/.] ?)\d{1,2}\1\d{1,4}|.*\d\W*(?!day)[A-Za-z]{3}.*\d\d|[A-Za-z]{3,9}\W+\d"
)
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_WEEKDAY = "^(mon|tue|wed|thu|fri|sat|sun)[a-z]*"

YEAR_FIRST = ("%Y%m%d", "%Y%m%d%H%M", "%Y%m%d%H%M%S")
COMPACT = (*YEAR_FIRST, "%d%m%Y", "%m%d%Y")
"""Dates as digits alone, which numbers hardly ever resemble."""
SHORT_COMPACT = ("%Y%m", "%y%m%d", "%d%m%y", "%m%d%y")
"""Those that are too like numbers to be read unasked."""
_LIKELY_YEARS = 1850, 2250
_SAMPLE = 50
_NO_VALUE = MISSING | PERHAPS_MISSING | NOT_MEASURED


def holds_dates(column: pd.Series) -> bool:
    """Whether a column's type is that of dates."""
    return pd.api.types.infer_dtype(column, skipna=True) in ("datetime64", "datetime", "date")


def as_dates(column: pd.Series) -> pd.Series:
    """A column that `holds_dates`, in one zone and at one precision."""
    return pd.to_datetime(column, utc=True).dt.as_unit("us")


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


def digits_in(form: str) -> int:
    """The length of a date in a form that is digits alone; 0 for any other form."""
    if not re.fullmatch("(%[YymdHMS])+", form):
        return 0
    return len(form) + 2 * form.count("%Y")


def _parse(texts: pd.Series, form: str) -> pd.Series:
    width = digits_in(form)
    if width:  # as a number, 01122019 has lost its zero, and would pass for 11 February
        texts = texts.where(texts.str.fullmatch("0*[1-9][0-9]*")).str.zfill(width)
    dates = pd.to_datetime(texts, format=form, errors="coerce", utc=True).dt.as_unit("us")
    return dates.where(dates.dt.year >= 1000)


def _parse_unasked(texts: pd.Series, form: str) -> pd.Series:
    """Digits as dates, only where they are as long as such dates are, and of a likely year."""
    dates = _parse(texts.where(texts.str.len() >= digits_in(form) - 1), form)
    return dates.where(dates.dt.year.between(*_LIKELY_YEARS))


def parse_iso(texts: pd.Series) -> pd.Series:
    """The texts that are dates such as '2020-01-31'; the others are empty."""
    return _parse(texts.where(texts.str.match(ISO_START)), ISO)


def parse_year_first(column: pd.Series) -> pd.Series:
    """The cells that are dates such as 20200131; the others are empty."""
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    is_long = numbers.between(1e7, 1e8).to_numpy()
    dates = pd.Series(pd.NaT, index=column.index, dtype="datetime64[us, UTC]")
    if is_long.any():
        texts = numbers[is_long].map(label).astype("str")
        dates[is_long] = _parse_unasked(texts, YEAR_FIRST[0]).array
    return dates


def _written_forms(
    texts: pd.Series, iso: pd.Series, compact: tuple[str, ...]
) -> dict[str, pd.Series]:
    """The dates under each written form, with those that are `iso` left as they are."""
    tidy = _tidied(texts[iso.isna()])
    clocks = _CLOCKS if tidy.str.contains(":").any() else [""]
    forms = dict.fromkeys(_WRITTEN, iso)
    for form in _WRITTEN:
        for clock in clocks:
            forms[form] = forms[form].fillna(_parse(tidy, form + clock))
    if tidy.str.isdecimal().any():
        forms |= {form: iso.fillna(_parse_unasked(texts, form)) for form in compact}
    return forms


def _sample(column: pd.Series) -> list[str]:
    """Some of the distinct cells that are not missing, unless the column has a type of its own."""
    if column.dtype.kind in "mMb" or holds_dates(column):
        return []
    texts = [label(value) for value in column.dropna().unique()[:_SAMPLE]]
    return [text for text in texts if fold(text) not in _NO_VALUE]


def looks_like_dates(column: pd.Series) -> bool:
    """Whether at least half of a column's texts are dates of some usual form."""
    if is_numeric(column):
        return False
    texts = _sample(column)
    n_dates = sum(bool(_LOOKS.match(text[:60])) for text in texts)
    return n_dates > 0 and n_dates >= len(texts) / 2


def has_padded_digits(column: pd.Series) -> bool:
    """Whether some texts are six digits with a leading zero, as a date has and a number lacks."""
    texts = column.head(_SAMPLE).tolist()
    return any(isinstance(text, str) and re.fullmatch("0[0-9]{5}", text) for text in texts)


def share_in_form(column: pd.Series, forms: tuple[str, ...]) -> float:
    """The largest share of a sample of cells that are dates in one of these forms."""
    texts = _sample(column)
    lengths = {len(text) for text in texts if text.isascii() and text.isdecimal()}
    shares = [0.0]
    for form in forms:
        width = digits_in(form)
        if not width:
            shares.append(_parse(pd.Series(texts, dtype="str"), form).count() / max(1, len(texts)))
        elif lengths & {width - 1, width}:
            shares.append(_parse_unasked(pd.Series(texts, dtype="str"), form).notna().mean())
    return float(max(shares))


class Readings:
    """A column of text under each form that it may have. ISO dates may stand among any others."""

    def __init__(
        self, column: pd.Series, date_format: str | None, compact: tuple[str, ...] = COMPACT
    ) -> None:
        self.column = column
        self.codes, values = pd.factorize(column)
        texts = pd.Series([label(value) for value in values.tolist()], dtype="str")
        absent, doubtful = find_missing(texts)
        doubtful |= texts.str.lower().isin(NOT_MEASURED)
        self.empty = absent | doubtful
        self.words = telling_words(texts[self.empty])
        self._iso = iso = parse_iso(texts)
        if date_format is not None:
            self.forms = {date_format: _parse(texts, date_format).fillna(iso)}
        elif (iso.notna() | self.empty).all():
            self.forms = {ISO: iso}
        else:
            self.forms = _written_forms(texts, iso, compact)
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
        """Each row's date. With two digits for the year, none is in the future."""
        dates = self.forms[form].dt.tz_localize(None)
        if "%y" in form:
            future = self._iso.isna() & (dates.dt.year > datetime.date.today().year + 1)
            dates = dates.mask(future, dates - pd.DateOffset(years=100))
        return dates.array.take(self.codes, allow_fill=True)

    def half_converted(self, form: str) -> str | None:
        """What to say if a spreadsheet may have exchanged the day and the month in some cells.

        One that expects the other order makes a date of each text that it can, and leaves the rest.
        So no date that it made has a day past 12.
        """
        made = self._iso.dropna()
        left = self.forms[form][self._iso.isna()].dropna()
        is_numbered = form[:2] in ("%d", "%m") and "%d" in form and "%m" in form
        if not is_numbered or left.empty or made.empty or (made.dt.day > 12).any():
            return None
        doubtful = self._iso.notna() & (self._iso.dt.day != self._iso.dt.month)
        if not doubtful.any():
            return None
        rows = name_rows(self.column, np.append(doubtful, False)[self.codes], values=True)
        return (
            f"Column {self.column.name!r} holds some dates as text, and some that a spreadsheet "
            f"has converted, perhaps with day and month exchanged: see {rows}. Go back to the "
            "source and import the column as text, or write every date in one form."
        )

    def has_ambiguous_text(self, form: str) -> bool:
        """Whether any text could have been a date in the other order too, and was left as text."""
        return bool((self.forms[form][self._iso.isna()].dt.day <= 12).any())

    def fault(self, forms: list[str]) -> str:
        """Why the column cannot be read, given the `candidates`."""
        name = self.column.name
        if forms:
            first, second = (self.dates(form) for form in forms[:2])
            row = int(np.argmax((first != second) & ~first.isna()))
            text = label(self.column.iloc[row])
            mark = next((mark for mark in "/.-" if mark in text), "/")
            choices = " or ".join(f"date_format={form.replace('/', mark)!r}" for form in forms)
            return (
                f"In column {name!r}, {text!r} may be {first[row]:%d %B %Y} or "
                f"{second[row]:%d %B %Y}, and no other date settles it. Give {choices}."
            )
        best = max(self.forms.values(), key=lambda dates: dates.notna().sum())
        unread = np.append(best.isna() & ~self.empty, False)[self.codes]
        return (
            f"Column {name!r} holds dates, but not of one form: see "
            f"{name_rows(self.column, unread, values=True)}. Correct those cells, or give "
            "`date_format`, such as '%d/%m/%Y'."
        )


def check_format(date_format: str | None) -> None:
    """Refuse a `date_format` that is none."""
    if date_format is None:
        return
    expect("date_format", date_format, str, "text such as '%d/%m/%Y'")
    try:
        _parse(pd.Series(["1"]), date_format if "%" in date_format else "%")
    except (ValueError, TypeError, re.error):
        raise DataError(f"`date_format` must be like '%d/%m/%Y', not {date_format!r}.") from None


def form_note(name: Hashable, form: str) -> str:
    """The note that a column was found to have this form."""
    words = {"d": "day", "m": "month", "b": "month", "Y": "year", "y": "year"}
    reading = ", ".join(words[part] for part in re.findall("%([dmbYy])", form))
    if "%y" in form:
        reading += "; two-digit years are taken to be in the last hundred"
    return f"The dates in column {name!r} are read as {reading}."
