"""A population given as a table or a file, read as the histories that were fitted were."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bayesmsm._data.columns import find_column, has_column
from bayesmsm._data.date_columns import read_date_columns
from bayesmsm._data.dates import with_durations_in
from bayesmsm._data.files.frames import ArrowTable
from bayesmsm._data.files.reading import FileOptions, TableOrPath, read_table
from bayesmsm._data.findings import Findings, Roles
from bayesmsm._errors import DataError, warn
from bayesmsm._model.definition import Definition
from bayesmsm._model.formulas.calendar import Calendar


@dataclass(frozen=True)
class PopulationFile:
    """A file of people, with the options that a specification gives for reading it."""

    path: Path
    options: FileOptions
    date_format: str | None = None

    def __fspath__(self) -> str:
        return str(self.path)


def as_table[Other](
    population: TableOrPath | Other,
    definition: Definition,
    calendar: Calendar | None,
    time_unit: str | None,
) -> pd.DataFrame | Other:
    """A table or a file as a DataFrame, with a row for each person. Anything else is left as it is.

    Where the model takes dates, they may be written in any usual form.
    """
    if not isinstance(population, pd.DataFrame | ArrowTable | str | os.PathLike):
        return population
    options, date_format = FileOptions(), None
    if isinstance(population, PopulationFile):
        options, date_format = population.options, population.date_format
    table = read_table(population, wanted=definition.profile_keys(calendar), **options)
    found = Findings(table, time_unit)
    if calendar is not None and has_column(table.frame, calendar.origin):
        table.date_periods(but=["years"])
        _read_dates(found, definition, calendar, date_format)
    elif date_format is not None:
        raise DataError("`date_format` has no dates to apply to in the population. Remove it.")
    if time_unit is None:
        table.count_durations()
    return with_durations_in(table.frame, time_unit)


def _read_dates(
    found: Findings, definition: Definition, calendar: Calendar, date_format: str | None
) -> None:
    frame = found.table.frame
    if find_column(frame, calendar.origin, "").isna().all():
        return
    labels = [name for name in definition.label_columns if has_column(frame, name)]
    read_date_columns(found, Roles([calendar.origin], labels, {}), None, date_format)
    for message in found.warnings:
        warn(message)
