"""Known rates from life tables, which are added to some hazards.

A person's age and the calendar year both run with time. Each is held as an *onset*: the time at
which it was zero. A table's stratum is a column of the design.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints
from bayesmsm._data import labels
from bayesmsm._data.columns import find_column, finite_numbers
from bayesmsm._data.dates import days_in
from bayesmsm._data.life_table import LifeTable
from bayesmsm._data.mortality import SAVED, Mortality
from bayesmsm._errors import DataError, ModelError, listing, quoted
from bayesmsm._public import contents

YEARS = "years"
_BIRTH, _YEAR_ZERO = -2, -1
"""Where the two stand among the onsets: last."""
LONG_LIFE = 100
"""A table that reaches this age keeps its last rate for ever."""
_OLDEST, _FAR_YEARS = 130, 20
_ROUNDING = 1e-9
"""In years. A birthday belongs to the later age, however it was rounded."""


@dataclass(frozen=True, eq=False)
class Backgrounds:
    """The life table of each transition that has one, and the columns that place people in them."""

    tables: Mapping[int, Mortality] = field(default_factory=dict)
    age: str | None = None  # at time zero; without it, time is age
    year: str | None = None
    years: float = 1.0  # in one unit of time

    def in_unit(self, time_unit: str | None) -> Backgrounds:
        """The same for times in this unit, which is years if there is none."""
        if not self.tables:
            return self
        days = days_in(time_unit or YEARS, "A life table's rates are yearly")
        return replace(self, years=days / days_in(YEARS, ""))

    @property
    def columns(self) -> list[str]:
        """Those of the data that it reads."""
        names = [self.age, self.year, *(name for one in self.tables.values() for name in one.by)]
        return [name for name in dict.fromkeys(names) if name is not None]

    def remarks(self, names: Sequence[str]) -> list[str]:
        """A sentence for each table, given the names of the listed transitions."""
        sharing: dict[str, list[str]] = {}
        for j, mortality in self.tables.items():
            if j < len(names):  # and so is not that of a later phase
                sharing.setdefault(mortality.in_words(), []).append(names[j])
        age = f"{self.age!r} is the age at time 0" if self.age else "time is age"
        if self.year:
            age += f", and {self.year!r} the year then"
        return [
            f"The hazard of {listing(moves)} is in excess of a {words}; {age}."
            for words, moves in sharing.items()
        ]

    def onsets(self, table: pd.DataFrame) -> Floats:
        """Each row's time of birth and of the year 0; or no columns, without any table."""
        onsets = np.zeros((len(table), 2 if self.tables else 0))
        if self.age is not None:
            ages = finite_numbers(find_column(table, self.age, "`background_age`"), "an age")
            onsets[:, _BIRTH] = -ages / self.years
        if self.year is not None:
            years = finite_numbers(find_column(table, self.year, "`background_year`"), "a year")
            if (np.abs(years - 2000) > 300).any():
                raise DataError(
                    f"Column {self.year!r} (`background_year`) must hold the calendar year at time "
                    "0 as a number, such as 2004.5."
                )
            onsets[:, _YEAR_ZERO] = -years / self.years
        return onsets

    def ages(self, time: Floats | float, onsets: Floats) -> Floats:
        """Each row's age in years at a time."""
        return (time - onsets[:, _BIRTH]) * self.years

    def stratum(self, j: int, table: pd.DataFrame) -> Floats:
        """The number of each row's stratum in one transition's table."""
        mortality = self.tables[j]
        known = {tuple(map(labels.fold, key)): k for k, key in enumerate(mortality.strata)}
        coded = [labels.encode(find_column(table, name, "a stratum")) for name in mortality.by]
        codes = np.array([code for code, _ in coded], dtype=np.int64).reshape(-1, len(table))
        distinct, which = np.unique(codes.T, axis=0, return_inverse=True)
        numbers = []
        for row in distinct:
            key = tuple(names[code] for code, (_, names) in zip(row, coded, strict=True))
            if tuple(map(labels.fold, key)) not in known:
                choices = quoted(map(", ".join, mortality.strata), 8)
                raise DataError(
                    f"The life table has no rates where {quoted(mortality.by)} is "
                    f"{', '.join(key)!r}. It has {choices}. Use the same labels in both."
                )
            numbers.append(known[tuple(map(labels.fold, key))])
        return np.array(numbers, dtype=float)[which]

    def _scales(self, j: int) -> list[tuple[int, Floats]]:
        """The onset of each scale of a table, and the years since then at which rates change."""
        mortality = self.tables[j]
        return [(_BIRTH, mortality.edges[1:-1]), (_YEAR_ZERO, np.array(mortality.years[1:]))]

    def _passed(self, changes: Floats, time: Floats, onset: Floats) -> Ints:
        return changes.searchsorted((time - onset) * self.years + _ROUNDING)

    def rate(self, j: int, time: Floats, onsets: Floats, stratum: Floats) -> Floats:
        """The rate per unit of time, of the shape of `stratum`: (time, person)."""
        band, period = (
            self._passed(changes, time, onsets[:, k])[:, None] for k, changes in self._scales(j)
        )
        return np.asarray(self.tables[j].rates[stratum.astype(np.int64), period, band] * self.years)

    def kinks(self, start: Floats, end: Floats, onsets: Floats) -> Floats:
        """The times, (interval, cut), at which any rate changes, padded with some past the end."""
        cuts, seen = [np.empty((len(start), 0))], set()
        for j in self.tables:
            for k, changes in self._scales(j):
                if (k, changes.tobytes()) in seen:
                    continue
                seen.add((k, changes.tobytes()))
                first, stop = (self._passed(changes, time, onsets[:, k]) for time in (start, end))
                crossed = first[:, None] + np.arange((stop - first).max(initial=0))
                years = np.append(changes, np.inf)[np.minimum(crossed, len(changes))]
                cuts.append(onsets[:, k, None] + years / self.years)
        return np.hstack(cuts)

    def next_change(self, j: int, time: Floats, onsets: Floats) -> Floats:
        """When one transition's rate next changes, which may be never."""
        soonest = np.full(len(time), np.inf)
        for k, changes in self._scales(j):
            years = np.append(changes, np.inf)[self._passed(changes, time, onsets[:, k])]
            soonest = np.minimum(soonest, onsets[:, k] + years / self.years)
        return soonest

    def doubts(self, entries: Floats, times: Floats, onsets: Floats) -> list[str]:
        """Warnings of ages or years that may be a slip, from first rows and from all intervals."""
        doubts = []
        if self.age is None and not entries.any():
            doubts.append(
                "With no `background_age`, time is taken as age, so everyone gets the death rates "
                "of a newborn at their first row. Name the column of ages at time 0; for a birth "
                "cohort, a column of zeros."
            )
        listed = [year for mortality in self.tables.values() for year in mortality.years]
        years = (times - onsets[:, _YEAR_ZERO]) * self.years
        if listed and np.median(np.abs(years - years.clip(min(listed), max(listed)))) > _FAR_YEARS:
            doubts.append(
                f"Follow-up falls in the years {years.min():.0f} to {years.max():.0f}, far from "
                f"the life table's {min(listed):g} to {max(listed):g}. Column {self.year!r} must "
                "hold the year at time 0, which is the year of birth if time is age."
            )
        return doubts

    def require_covered(self, start: Floats | float, end: Floats | float, onsets: Floats) -> None:
        """Refuse to follow people at ages for which a table has no rate."""
        if not self.tables or not len(onsets):
            return
        first, last = (self.ages(time, onsets) for time in (start, end))
        whence = "Time is taken as age, as there is no `background_age`."
        if self.age is not None:
            whence = f"Column {self.age!r} must hold the age at time 0, in years."
        for mortality in self.tables.values():
            youngest, oldest = mortality.edges[[0, -1]]
            is_past = oldest < LONG_LIFE and last.max() > oldest + _ROUNDING
            if is_past or first.min() < youngest - _ROUNDING or first.max() > _OLDEST:
                raise DataError(
                    f"The life table covers {mortality.span()}, but people are followed from "
                    f"{first.min():.4g} to {last.max():.4g}. {whence} If that is right, extend the "
                    "table, or write its last age as open, as in '85+'."
                )


def read_backgrounds(given: Mapping[int, object], age: object, year: object) -> Backgrounds:
    """Check the `background` of each transition that has one, and the columns that go with it."""
    read = {id(value): _read_table(value) for value in given.values()}
    tables = {j: read[id(value)] for j, value in given.items()}
    has_years = any(mortality.years for mortality in tables.values())
    age, year = _column("background_age", age, tables), _column("background_year", year, tables)
    if has_years and year is None:
        raise ModelError(
            "The life table is by calendar year, so `background_year` must name the column that "
            "holds each person's year at time 0."
        )
    if year is not None and not has_years:
        raise ModelError(
            "`background_year` needs a life table by calendar year: bm.LifeTable(..., year='Year')."
        )
    return Backgrounds(tables, age, year)


def _column(argument: str, name: object, tables: Mapping[int, Mortality]) -> str | None:
    if name is not None and not isinstance(name, str):
        raise ModelError(f"`{argument}` must name one column of the data, not {name!r}.")
    if name is not None and not tables:
        raise ModelError(f"`{argument}` needs a `background`. Give one, or leave this out.")
    return name


def _read_table(value: Any) -> Mortality:
    if isinstance(value, Mapping) and SAVED in value:
        return Mortality.from_saved(value)
    if isinstance(value, str | os.PathLike | pd.DataFrame):
        value = LifeTable(value)
    if not isinstance(value, LifeTable):
        raise ModelError(f"A `background` is a bm.LifeTable, or its file; not {value!r}.")
    return contents(value)
