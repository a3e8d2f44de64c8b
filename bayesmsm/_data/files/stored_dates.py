"""Dates and durations that a file stores as counts, such as days since 1960."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats
from bayesmsm._data.labels import label

_SECONDS = {"milliseconds": 0.001, "seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400}
_SECONDS["weeks"] = 7 * _SECONDS["days"]
_MONTHS = {"months": 1, "quarters": 3, "half-years": 6, "years": 12}
STATA_WEEKS = "weeks, 52 in each year"
_FIRST, _LAST = np.datetime64("0001-01-01"), np.datetime64("9999-12-31")
_LONGEST = 1e12
"""Seconds: longer than any two dates are apart, and short enough to count in microseconds."""


class Count(NamedTuple):
    """What a column of numbers counts: units since an epoch, or with no epoch a duration."""

    unit: str
    epoch: str | None = None

    @property
    def is_of_periods(self) -> bool:
        """Whether it counts parts of the calendar, which are not all of one length."""
        return self.unit not in _SECONDS

    def convert(self, column: pd.Series) -> pd.Series:
        """The dates or durations; or text, if any count is too wild to be one."""
        counts = column.to_numpy(dtype=float, na_value=np.nan)
        is_wild = np.abs(counts) > _LONGEST / self._longest_unit()
        usable = np.isfinite(counts) & ~is_wild
        values = self._values(np.where(usable, counts, 0))
        converted = pd.Series(values, column.index, name=column.name).where(usable)
        if self.epoch is None:
            return _with_text(converted, is_wild, counts)
        return _with_text(converted, is_wild | (usable & _is_out_of_range(values)), counts)

    def _longest_unit(self) -> float:
        return _SECONDS.get(self.unit, 366 * _SECONDS["days"])

    def _values(self, counts: Floats) -> np.ndarray:
        if self.unit in _SECONDS:
            elapsed = np.round(counts * _SECONDS[self.unit] * 1e6).astype("timedelta64[us]")
            return elapsed if self.epoch is None else np.datetime64(self.epoch) + elapsed
        first_month = np.datetime64(self.epoch, "M")
        if self.unit == STATA_WEEKS:
            years, weeks = np.divmod(np.floor(counts).astype(np.int64), 52)
            starts = (first_month + 12 * years).astype("datetime64[D]") + 7 * weeks
        else:
            starts = first_month + np.round(counts * _MONTHS[self.unit]).astype(np.int64)
        return starts.astype("datetime64[us]")


def _is_out_of_range(dates: np.ndarray) -> Bools:
    days = dates.astype("datetime64[D]")
    return (days < _FIRST) | (days > _LAST)


def without_wild_dates(column: pd.Series) -> pd.Series:
    """A column of dates as it is; or as text, if any is outside the years 1 to 9999."""
    dates = column.dt.tz_localize(None).to_numpy()
    return _with_text(column, _is_out_of_range(dates), dates)


def _with_text(column: pd.Series, is_wild: Bools, stored: np.ndarray) -> pd.Series:
    """As text the column harms nothing, and whatever uses it names the wild cell."""
    if not is_wild.any():
        return column
    texts = column.mask(is_wild).astype("str")
    texts[is_wild] = [label(value) for value in stored[is_wild]]
    return texts
