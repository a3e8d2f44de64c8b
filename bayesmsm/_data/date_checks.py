"""Dates that were read, but cannot be meant; and numbers that may be dates."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping

import numpy as np
import pandas as pd

from bayesmsm._data.columns import find_column, name_rows
from bayesmsm._data.date_text import (
    SHORT_COMPACT,
    as_dates,
    has_padded_digits,
    holds_dates,
    share_in_form,
)
from bayesmsm._data.dates import unit_key
from bayesmsm._data.findings import Findings, Roles
from bayesmsm._data.labels import label
from bayesmsm._errors import DataError

_YEAR = pd.Timedelta(days=365.25)
_NO_LIFE_SPANS = 110
"""Years. Dates on the far side of so long a gap are refused."""
_SUSPECT_GAP, _FEW = 40, 0.02
"""A shorter gap brings a warning, if no more than this share of the dates lie beyond it."""
_ADULT = 20
_DAY_NUMBERS = 15_000, 80_000
"""Recent dates, as Excel, SAS and Stata count them."""
_PARTIAL_DATE = "(19|20)[0-9]{2}(0[1-9]|1[0-2])(00|99)"


def check_dates(
    found: Findings, roles: Roles, origin: str | None, short_years: Collection[Hashable]
) -> None:
    """Name any wild date, and settle the century of those in the columns with `short_years`."""
    frame = found.table.frame
    times = [find_column(frame, name, "") for name in roles.times]
    times = [column for column in times if holds_dates(column)]
    if not times:
        return
    _name_wild_dates(found, times)
    start = None if roles.start is None else find_column(frame, roles.start, "").name
    dates = pd.DataFrame({column.name: as_dates(column).array for column in times})
    if start in short_years and len(dates.columns) > 1:
        _check_start(frame[start], dates.drop(columns=start).max(axis=1))
    first, last = dates.min(axis=1), dates.max(axis=1)
    if roles.subject is not None:
        subject, _ = pd.factorize(find_column(frame, roles.subject, ""))
        first, last = (
            first.groupby(subject).transform("min"),
            last.groupby(subject).transform("max"),
        )
    settled = set(dates.columns)
    if origin is not None and holds_dates(column := find_column(frame, origin, "")):
        _settle_origin(found, column, first, last, has_short_years=column.name in short_years)
        _name_wild_dates(found, [frame[column.name]])
        settled.add(column.name)
    for name in set(short_years) - settled:
        late = (as_dates(frame[name]) > last.max() + _YEAR).to_numpy()
        if late.any():
            found.cautions.not_numbers[name] = _after(frame[name], late, "every time in the data")


def _after(column: pd.Series, late: np.ndarray, what: str) -> str:
    return (
        f"Column {column.name!r} comes long after {what} in {_name_dates(column, late)}. If the "
        "years had two digits, the century may be wrong: write them with four."
    )


def _name_dates(column: pd.Series, where: np.ndarray) -> str:
    days = as_dates(column).dt.tz_localize(None).to_numpy().astype("datetime64[D]")
    return name_rows(pd.Series(days.astype(str), column.index), where, values=True)


def _check_start(start: pd.Series, last: pd.Series) -> None:
    late = np.asarray(as_dates(start).array > last.array + _YEAR)
    if late.any():
        raise DataError(_after(start, late, "the other times"))


def _settle_origin(
    found: Findings, column: pd.Series, first: pd.Series, last: pd.Series, *, has_short_years: bool
) -> None:
    """A visit may come shortly before an origin such as randomisation, but never before birth."""
    origin = as_dates(column).reset_index(drop=True)
    after_all = (origin > last + _YEAR).to_numpy()
    if not has_short_years:
        if after_all.any():
            found.warnings.append(_after(column, after_all, "the subject's times"))
        return
    ages = ((first - origin) / _YEAR)[~after_all]
    is_birth = after_all.any() or (ages > _ADULT).any()
    moved = (origin > first).to_numpy() & is_birth
    if moved.any():
        earlier = origin.mask(moved, origin - pd.DateOffset(years=100))
        found.table.frame[column.name] = earlier.dt.tz_localize(None).array
        found.warnings.append(
            f"The two-digit years in column {column.name!r} would give negative times, so they are "
            f"taken as a century earlier in {_name_dates(found.table.frame[column.name], moved)}. "
            "Write the years with four digits to be sure."
        )
    elif (early := (origin > first + _YEAR).to_numpy()).any():
        found.warnings.append(_after(column, early, "the subject's first time"))


def _name_wild_dates(found: Findings, columns: list[pd.Series]) -> None:
    """Those that a long gap parts from the rest, such as 9999-12-31 or a mistyped century."""
    now = pd.Timestamp.now(tz="UTC").as_unit("us")
    years = [((as_dates(column) - now).dt.days / 365.25).to_numpy() for column in columns]
    ordered = np.sort(np.concatenate(years))
    ordered = ordered[~np.isnan(ordered)]
    for gap in (_NO_LIFE_SPANS, _SUSPECT_GAP):
        runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > gap) + 1)
        if len(runs) == 1:
            continue
        main = max(runs, key=lambda run: (len(run), -abs(run[0])))
        if gap == _SUSPECT_GAP and len(main) < (1 - _FEW) * len(ordered):
            continue
        for column, own in zip(columns, years, strict=True):
            wild = (own < main[0]) | (own > main[-1])
            if not wild.any():
                continue
            message = (
                f"Column {column.name!r} has a date over {gap} years from the others in "
                f"{_name_dates(column, wild)}. Correct it, or empty it if it stands for none."
            )
            if gap == _NO_LIFE_SPANS:
                raise DataError(message)
            found.warnings.append(message)


def check_counts(found: Findings, roles: Roles, recorded_in: object) -> None:
    """Times that are plain numbers must not be dates in disguise."""
    for name in roles.times:
        written = recorded_in.get(name) if isinstance(recorded_in, Mapping) else recorded_in
        written = str(written or found.time_unit or "")
        unit = unit_key(written)
        column = find_column(found.table.frame, name, "")
        is_padded = column.name in found.table.padded or has_padded_digits(column)
        if column.dtype.kind == "O" and not holds_dates(column):  # numbers may be kept as text
            column = pd.to_numeric(column.astype(object), errors="coerce")
        if column.dtype.kind not in "if" or column.isna().all():
            continue
        values = column.dropna()
        if unit.startswith(("year", "month", "week")) and values.between(*_DAY_NUMBERS).all():
            raise DataError(
                f"Column {name!r} cannot be in {written}: it looks like dates as a "
                "spreadsheet's day numbers. Format it as dates, or give time_unit='days'."
            )
        if values.min() > 1e7 and values.map(label).str.fullmatch(_PARTIAL_DATE).all():
            raise DataError(
                f"Column {name!r} looks like dates whose day is not known, as in "
                f"{label(values.iloc[0])}. Give each a day, such as the 15th."
            )
        is_long = values.min() >= 100_000 or (values.max() >= 100_000 and values.nunique() > 3)
        if (is_long or is_padded) and share_in_form(column, SHORT_COMPACT) == 1:
            message = (
                f"Column {name!r} looks like dates, as in {label(values.iloc[0]):0>6}. If so, "
                "give `date_format`, such as '%Y%m' or '%y%m%d'."
            )
            if unit in ("year", "month", "week", "day"):
                raise DataError(message)
            found.warnings.append(message)
