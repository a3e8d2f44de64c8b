"""The people of a cohort: their ages, their weights and their subgroups."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints, is_list
from bayesmsm._data.columns import (
    find_column,
    find_labels,
    finite_numbers,
    has_column,
    is_numeric,
    name_rows,
)
from bayesmsm._data.dates import require_same_unit
from bayesmsm._data.files.frames import ArrowTable
from bayesmsm._data.files.reading import FileOptions, read_table
from bayesmsm._data.histories import Histories
from bayesmsm._data.labels import encode
from bayesmsm._data.mortality import Mortality
from bayesmsm._economics.model.timeline import Timeline
from bayesmsm._errors import (
    DataError,
    ModelError,
    counted,
    limited_names,
    quoted,
    real_number,
    warn,
)
from bayesmsm._model.backgrounds import Backgrounds
from bayesmsm._prediction.populations import PopulationFile, as_table
from bayesmsm._prediction.source import Predictable, parameters_of
from bayesmsm._public import contents

MOST_SUBGROUPS = 200
_AGE, _OLDEST = "age", 130


@dataclass(frozen=True, eq=False)
class Members:
    """A row for each person; or one row, if the cohort is all alike."""

    table: pd.DataFrame
    for_fits: dict[Predictable, pd.DataFrame]  # as each reads it; empty without a population
    weight: Floats  # (person,) which sum to 1
    ages: Floats | None  # (person,) at the start
    subgroups: dict[str, Ints]  # the people of each

    @property
    def is_mixed(self) -> bool:
        """Whether it has several people."""
        return len(self.table) > 1

    @property
    def shares(self) -> Floats:
        """Each person's share of everyone, and then of each subgroup: (person, group)."""
        shares = np.zeros((len(self.weight), 1 + len(self.subgroups)))
        for k, people in enumerate([np.arange(len(self.weight)), *self.subgroups.values()]):
            shares[people, k] = self.weight[people] / self.weight[people].sum()
        return shares

    def strata(self, mortality: Mortality) -> Ints:
        """Each person's stratum in a life table."""
        if missing := [name for name in mortality.by if not has_column(self.table, name)]:
            raise ModelError(
                f"The life table is by {missing[0]!r}. Give that in `profile`, or as a column of "
                "`population`; or choose one with `where` in the table, in place of `by`."
            )
        if not mortality.by:
            return np.zeros(len(self.table), dtype=np.int64)
        return Backgrounds({0: mortality}).stratum(0, self.table).astype(np.int64)

    def words(self) -> str:
        """Who they are, to follow the first state."""
        words = ""
        if self.ages is not None:
            low, high = self.ages.min(), self.ages.max()
            words = f" at age {low:g}" if low == high else f" at ages {low:.3g} to {high:.3g}"
        if self.is_mixed:
            words += f", as the mean over a population of {counted(len(self.table), 'row')}"
        return words


def read_members(
    arguments: Mapping[str, object],
    profile: Mapping[str, object],
    fits: list[Predictable],
    timeline: Timeline,
    *,
    needs_age: bool,
) -> Members:
    """Check `population`, `population_weight`, `age` and `subgroups`. A profile overrides."""
    population, by = arguments["population"], arguments["subgroups"]
    columns = [] if by is None else limited_names("subgroups", by) if is_list(by) else [by]
    if population is None and (columns or arguments["population_weight"] is not None):
        raise ModelError("`subgroups` and `population_weight` name columns of a `population`.")
    table, weight = _read_people(population, timeline.unit)
    if arguments["population_weight"] is not None:
        column = find_column(table, arguments["population_weight"], "`population_weight`")
        weight = finite_numbers(column, "a weight")
    if (weight < 0).any() or not weight.any():
        raise DataError("The population's weights must be 0 or more, and not all 0.")
    for_fits = {}
    for fit in fits if population is not None else ():
        record = parameters_of(fit)
        source = table if isinstance(population, Histories) else population
        own = as_table(source, record.definition, record.calendar, record.time_unit)
        for_fits[fit] = pd.DataFrame(own)[weight > 0].copy()
    table, weight = table[weight > 0].copy(), weight[weight > 0]
    subgroups = _read_subgroups(table, list(columns))
    for name, value in profile.items():
        if isinstance(value, str | int | float | np.generic):
            table[find_column(table, name, "").name if has_column(table, name) else name] = value
    if overridden := [name for name in columns if name in profile]:
        warn(f"`profile` sets {quoted(overridden)} for everyone, so no `subgroups` differ in it.")
    given = arguments["age"]
    ages = _read_ages(given, table, is_table=population is not None, needed=needs_age)
    at_zero = {parameters_of(fit).definition.backgrounds.age for fit in fits} - {None}
    if ages is not None and isinstance(given, str | None) and (given or _AGE) in at_zero:
        # A fit reads that column as the age at time 0.
        ages = ages + timeline.start * timeline.years
    return Members(table, for_fits, weight / weight.sum(), ages, subgroups)


def _read_people(population: object, unit: str) -> tuple[pd.DataFrame, Floats]:
    if population is None:
        return pd.DataFrame(index=[0]), np.ones(1)
    if isinstance(population, Histories):  # each subject as at their first row
        require_same_unit(unit, population.time_unit)
        rows = contents(population).rows
        first = rows.select(rows.first)
        return rows.table.iloc[first.position], rows.weight[first.subject]
    if isinstance(population, pd.DataFrame | ArrowTable | str | os.PathLike):
        options = population.options if isinstance(population, PopulationFile) else FileOptions()
        table = read_table(population, **options).frame
        if len(table):
            return table, np.ones(len(table))
    raise ModelError(
        "`population` must be a table or a file with a row for each person, or Histories."
    )


def _read_subgroups(table: pd.DataFrame, columns: list[object]) -> dict[str, Ints]:
    subgroups: dict[str, Ints] = {}
    for name in columns:
        column = find_labels(table, name, "`subgroups`")
        codes, levels = encode(column)
        if (codes < 0).any():
            raise DataError(f"{name!r} is empty in {name_rows(column, codes < 0)}. Fill it in.")
        if len(subgroups) + len(levels) > MOST_SUBGROUPS:
            raise ModelError(
                f"With {name!r} there are over {MOST_SUBGROUPS} `subgroups`. Cut it into bands."
            )
        subgroups |= {f"{name}={levels[k]}": np.flatnonzero(codes == k) for k in np.unique(codes)}
    return subgroups


def _read_ages(
    given: object, table: pd.DataFrame, *, is_table: bool, needed: bool
) -> Floats | None:
    """By default, a population's column `age`. If nothing needs that, it must look like years."""
    if given is None and is_table and has_column(table, _AGE):
        column = find_column(table, _AGE, "`age`")
        if needed or (is_numeric(column) and column.between(1, _OLDEST).all()):
            given = _AGE
    if given is None:
        if needed:
            raise ModelError(
                "A life table, or a change by age, needs `age`: how old the cohort is at the "
                "start, or the column of `population` that says so."
            )
        return None
    if isinstance(given, str):
        ages = finite_numbers(find_column(table, given, "`age`"), "an age")
    else:
        ages = np.full(len(table), real_number("age", given))
        if has_column(table, _AGE) and find_column(table, _AGE, "").nunique() > 1:
            warn(
                f"With age={given}, life tables and changes by age take everyone to be that old. "
                f"To use the population's own column {_AGE!r}, leave `age` out."
            )
    if ages.min() < 0 or ages.max() > _OLDEST:
        wrong = ages.min() if ages.min() < 0 else ages.max()
        raise ModelError(
            f"`age` is in years, whatever the unit of time, so it cannot be {wrong:g}."
        )
    return ages
