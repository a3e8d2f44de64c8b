"""`LifeTable`: death rates by age."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._data.columns import find_column, finite_numbers
from bayesmsm._data.files.reading import FILE_OPTIONS, FileOptions, TableOrPath, read_table
from bayesmsm._display import Section, bullets
from bayesmsm._errors import DataError, check_keys, warn
from bayesmsm._public import Public

_PURPOSE = "of the life table"


@dataclass(frozen=True, eq=False)
class Mortality:
    """What is inside a `LifeTable`."""

    table: pd.DataFrame  # as it was read
    notes: list[str]
    edges: Floats  # the ages at which the rate changes, and the end of the last
    totals: Floats  # the cumulative hazard at each

    def cumulative(self, ages: Floats) -> Floats:
        """The cumulative hazard at rising ages."""
        if ages[0] < self.edges[0] - 1e-9 or ages[-1] > self.edges[-1] + 1e-9:
            raise DataError(
                f"The life table covers ages {self.edges[0]:g} to {self.edges[-1]:g}, but the "
                f"model runs from {ages[0]:g} to {ages[-1]:g}. Extend it, or give an earlier "
                "`until`."
            )
        return np.interp(ages, self.edges, self.totals)

    def sections(self) -> list[Section]:
        """The printed table."""
        span = f"A life table for ages {self.edges[0]:g} to {self.edges[-1]:g}."
        return [span, *bullets(self.notes)]


class LifeTable(Public[Mortality]):
    """Yearly death rates, each holding from its age until the next; the last for as long again.

    Parameters
    ----------
    age, rate
        Column names. Ages are in years, and rates per person-year.
    probability
        A column with the chance of dying before the next age, to use in place of `rate`.
    **options
        How a file is read, as for `Histories`.

    Examples
    --------
    >>> bm.LifeTable(bm.load_dataset("us_life_table"))
    A life table for ages 0 to 110.
    """

    def __init__(
        self,
        table_or_path: TableOrPath,
        *,
        age: str = "age",
        rate: str = "mortality_rate",
        probability: str | None = None,
        **options: Unpack[FileOptions],
    ) -> None:
        if probability is not None and rate != "mortality_rate":
            raise DataError("Give a life table either `rate` or `probability`.")
        check_keys(options, FILE_OPTIONS, "LifeTable")
        name = probability or rate
        table, notes = read_table(table_or_path, wanted=[age, name], **options)
        ages = finite_numbers(find_column(table, age, _PURPOSE), _PURPOSE)
        values = finite_numbers(find_column(table, name, _PURPOSE), _PURPOSE)
        ages, values = np.sort(ages), values[np.argsort(ages)]
        if not len(ages) or (np.diff(ages) == 0).any():
            raise DataError("A life table needs one row for each age. Keep one sex and one year.")
        if (values < 0).any() or values.max() > (1 if probability else 3):
            raise DataError(
                f"Column {name!r} runs from {values.min():g} to {values.max():g}. If it is in "
                "percent or per 1,000, divide it to give values per person."
            )
        edges = np.append(ages, 2 * ages[-1] - ages[-2] if len(ages) > 1 else ages[0] + 1)
        widths = np.diff(edges)
        amounts = -np.log(np.maximum(1 - values, 1e-12)) if probability else values * widths
        if (amounts / widths > 0.1)[(ages > 0) & (ages < 70)].any():
            warn(
                f"Column {name!r} is over 0.1 a year before age 70. Check that it is not in "
                "percent."
            )
        self._contents = Mortality(table, notes, edges, np.append(0, np.cumsum(amounts)))
