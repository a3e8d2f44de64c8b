"""`Serology`: who had which of two infections, at what age."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints
from bayesmsm._assessment.summaries import PREVALENCE
from bayesmsm._data.columns import (
    TRUTH,
    as_numbers,
    as_truth,
    find_column,
    finite_numbers,
    is_empty,
    name_rows,
)
from bayesmsm._data.files.reading import FILE_OPTIONS, TableOrPath, read_table
from bayesmsm._data.labels import fold
from bayesmsm._display import Displayed, Section
from bayesmsm._errors import DataError, check_keys, choice, counted, expect
from bayesmsm._kernels.infections import UNTESTED
from bayesmsm._model.follow_up.histories import Intervals, Records
from bayesmsm._model.formulas.design import needed_columns
from bayesmsm._model.model import Model

_RESULTS = (
    TRUTH
    | dict.fromkeys(["pos", "positive", "+"], True)
    | dict.fromkeys(["neg", "negative", "-"], False)
)
_COUNTS = ["n00", "n10", "n01", "n11"]
_READINGS = np.array([0, 3, 1, 4])
"""Of neither, the first only, the second only, and both."""
_BANDS = 15


def joint_names(first: str, second: str) -> list[str]:
    """The four states, in the order of the counts."""
    return ["neither", f"{first} only", f"{second} only", "both"]


class Serology(Displayed):
    """A cross-sectional survey of two infections.

    Parameters
    ----------
    age
        The column of ages at the test. For an age band, give its middle.
    first, second
        The columns of results: 1 or 0, positive or negative, or empty if not tested. They name the
        infections; with four columns of `counts` they do nothing else.
    counts
        A column with the number of people that each row stands for. Or four columns, with the
        numbers who have neither, the first only, the second only and both; `n00`, `n10`, `n01` and
        `n11` are found without asking.
    missing
        What a missing age or covariate does: `"error"`, or `"drop"` the row.
    **options
        How a file is read, as for `Histories`.

    Examples
    --------
    >>> survey = bm.Serology(bm.load_dataset("coinfection"), age="age", first="hiv", second="hsv2")
    >>> survey.n_subjects
    3000
    """

    def __init__(
        self,
        table_or_path: TableOrPath,
        *,
        age: str,
        first: str,
        second: str,
        counts: str | Sequence[str] | None = None,
        missing: str = "error",
        time_unit: str = "years",
        **options: Any,
    ) -> None:
        names = [expect("a column's name", name, str, "text") for name in (age, first, second)]
        if len(set(map(fold, names))) < 3:
            raise DataError("`age`, `first` and `second` must be three different names.")
        options = check_keys(options, FILE_OPTIONS, "Serology")
        table, notes = read_table(table_or_path, wanted=names, labels=names[1:], **options)
        present = set(map(fold, table.columns))
        if counts is None and set(_COUNTS) <= present and not {fold(first), fold(second)} & present:
            counts = _COUNTS
            notes.append(
                f"The counts are n00 to n11; the first digit is {first}, the second {second}."
            )
        self._table, self._infections = table, (first, second)
        self._options: dict[str, Any] = {
            "age": age,
            "first": first,
            "second": second,
            "counts": counts,
        }
        self._options |= {"missing": choice("missing", missing, ["error", "drop"])}
        self._options["time_unit"] = expect("time_unit", time_unit, str, "text such as 'years'")
        row, reading, weight = self._people(counts)
        if untested := int(weight[reading == 4 * UNTESTED].sum()):
            notes.append(f"{counted(untested, 'subject')} with neither result, left out.")
        ages = find_column(table, age, "`age`")
        kept = (weight > 0) & (reading != 4 * UNTESTED)
        kept &= self._complete(ages, row, kept, notes)
        self._age = as_numbers(ages, "`age`")[row[kept]]
        self._row, self._reading, self._weight, self._notes = (
            row[kept],
            reading[kept],
            weight[kept],
            tuple(notes),
        )
        if not kept.any():
            raise DataError("Nobody has an age and a result. Check the columns.")
        if (wrong := ~(np.isfinite(self._age) & (self._age > 0))).any():
            raise DataError(
                "An age must be above zero, but is not in "
                f"{name_rows(ages, np.unique(self._row[wrong]), values=True)}. "
                "If ages are in completed years, add 0.5 to them all."
            )

    def _people(self, counts: Any) -> tuple[Ints, Ints, Floats]:
        """For each kind of person: their row of the table, their reading, and how many they are."""
        table, rows = self._table, np.arange(len(self._table))
        columns = [] if counts is None else [counts] if isinstance(counts, str) else counts
        if not isinstance(columns, list | tuple) or len(columns) not in (0, 1, 4):
            raise DataError("`counts` names one column, or four: neither, first, second and both.")
        numbers = np.array(
            [finite_numbers(find_column(table, name, "`counts`"), "`counts`") for name in columns]
        )
        if (numbers < 0).any() or (numbers % 1).any():
            raise DataError("`counts` must be whole numbers of people, not shares or percentages.")
        if len(columns) == 4:
            return np.repeat(rows, 4), np.tile(_READINGS, len(rows)), numbers.T.ravel()
        first, second = (
            np.nan_to_num(
                as_truth(find_column(table, name, "a result"), "a result", _RESULTS), nan=UNTESTED
            )
            for name in self._infections
        )
        return (
            rows,
            (3 * first + second).astype(np.int64),
            numbers[0] if columns else np.ones(len(rows)),
        )

    def _complete(self, column: pd.Series, row: Ints, used: Any, notes: list[str]) -> Any:
        gap = is_empty(column)[row] & used
        if gap.any():
            where = f"{column.name!r} is missing in {name_rows(column, np.unique(row[gap]))}"
            if self._options["missing"] == "error":
                raise DataError(f"Column {where}. Fill it in, or use missing='drop'.")
            notes.append(f"Dropped, as {where}.")
        return ~gap

    @property
    def n_subjects(self) -> int:
        """The number of people with an age and at least one result."""
        return int(self._weight.sum())

    @property
    def time_unit(self) -> str:
        """The unit of age."""
        return str(self._options["time_unit"])

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or left out."""
        return self._notes

    def to_frame(self) -> pd.DataFrame:
        """A copy of the table."""
        return self._table.copy()

    def _records(self, model: Model) -> Records:
        """Each kind of person as one stay from birth, which ends in their reading."""
        columns = {
            name: find_column(self._table, name, "a covariate")
            for name in needed_columns(model._formulas)
        }
        kept, notes = np.ones(len(self._row), dtype=bool), list[str]()
        for column in columns.values():
            kept &= self._complete(column, self._row, kept, notes)
        if not kept.any():
            raise DataError("Nobody has every covariate. Check the columns.")
        row, reading, size = self._row[kept], self._reading[kept], int(kept.sum())
        zero, one, no = np.zeros(size), np.ones(size, dtype=np.int64), np.zeros(size, dtype=bool)
        intervals = Intervals(
            subject=np.arange(size), start=zero, end=self._age[kept], entered=zero,
            before=one, seen=one, recorded=one, keep=one, hold=~no, jump=no, opens=~no,
            from_initial=no, first_reading=-one, reading=reading, row=np.arange(size),
        )  # fmt: skip
        index = self._table.index[row]
        names = [f"{'line' if index.name == 'line' else 'row'} {name}" for name in index]
        if len(self._row) and not isinstance(self._options["counts"], str | None):
            names = [
                f"{name}, n{own // 3}{own % 3}" for name, own in zip(names, reading, strict=True)
            ]
        covariates = pd.DataFrame(
            {name: own.array.take(row) for name, own in columns.items()}, index
        )
        return Records(names, self._weight[kept], one, intervals, covariates, tuple(notes), ())

    def _shares(self, age: Floats, reading: Ints, weight: Floats) -> pd.DataFrame:
        """By age band: the number `tested` for each infection or pair, and the `share` positive."""
        order = np.argsort(age, kind="stable")
        ranks = np.cumsum(weight[order]).searchsorted(np.arange(1, _BANDS) * weight.sum() / _BANDS)
        band = np.unique(age[order][ranks]).searchsorted(age)
        results, pair = (reading // 3, reading % 3), np.isin(reading, _READINGS)
        series = {
            name: (own == 1, own != UNTESTED)
            for name, own in zip(self._infections, results, strict=True)
        }
        series |= {
            name: (reading == own, pair)
            for name, own in zip(joint_names(*self._infections), _READINGS, strict=True)
        }
        parts = {}
        for name, (positive, tested) in series.items():
            total, count, ages = (
                np.bincount(band, weight * tested * own) for own in (1, positive, age)
            )
            some = total > 0
            parts[name] = pd.DataFrame(
                {
                    "at": ages[some] / total[some],
                    "tested": total[some],
                    "share": count[some] / total[some],
                }
            )
        return pd.concat(parts, names=["series"]).reset_index("series").reset_index(drop=True)

    def _check(self, records: Records, replicated: Iterable[Any]) -> tuple[pd.DataFrame, Floats]:
        """The cells of a predictive check, and their values in the real and replicated surveys."""
        real = self._shares(records.intervals.end, records.intervals.reading, records.weight)
        values = [real["share"], *(self._shares(*own._tested())["share"] for own in replicated)]
        cells = real[["series", "at"]].assign(check=PREVALENCE)[["check", "series", "at"]]
        cells.attrs["method"] = (
            "Each replicate keeps every subject's age, covariates and missing results. Real and "
            "replicated prevalence are then found alike, in age bands of similar size."
        )
        return cells, np.array(values)

    def _counts(self) -> pd.DataFrame:
        """The number with each pair of results."""
        words, (first, second) = ["negative", "positive", "not tested"], self._infections
        counts = np.bincount(self._reading, self._weight, 9).reshape(3, 3).astype(np.int64)
        table = pd.DataFrame(
            counts, pd.Index(words, name=first), [f"{second} {word}" for word in words]
        )
        return table.loc[counts.any(axis=1), counts.any(axis=0)]

    def _sections(self) -> list[Section]:
        return [
            f"Serology of {counted(self.n_subjects, 'subject')}, aged {self._age.min():g} to "
            f"{self._age.max():g} {self.time_unit}.",
            "Each was tested once, for {} or {} or both.".format(*self._infections),
            *(f"- {note}" for note in self._notes),
        ]
