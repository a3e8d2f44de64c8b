"""`Serology`: who had which of two infections, at what age."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints, take
from bayesmsm._coinfection.results import RESULTS, settle_results
from bayesmsm._data.checked import CheckedTable, Data
from bayesmsm._data.columns import (
    as_numbers,
    as_truth,
    find_column,
    finite_numbers,
    is_empty,
    name_rows,
)
from bayesmsm._data.dates import with_durations_in
from bayesmsm._data.files.reading import FILE_OPTIONS, FileOptions, TableOrPath, read_table
from bayesmsm._data.labels import fold
from bayesmsm._data.notes import Note
from bayesmsm._errors import DataError, check_keys, choice, counted, expect
from bayesmsm._kernels.infections import UNTESTED, to_reading, to_results

_COUNTS = ["n00", "n10", "n01", "n11"]
JOINT_READINGS = to_reading(np.array([0, 1, 0, 1]), np.array([0, 0, 1, 1]))
"""Of neither, the first only, the second only, and both."""


def joint_names(first: str, second: str) -> list[str]:
    """The four states, in the order of the counts."""
    return ["neither", f"{first} only", f"{second} only", "both"]


def joint_transitions(first: str, second: str) -> list[str]:
    """To the first only, to the second only, and from each of those to both."""
    neither, first_only, second_only, both = joint_names(first, second)
    moves = [(neither, first_only), (neither, second_only), (first_only, both), (second_only, both)]
    return [f"{source} -> {target}" for source, target in moves]


class SurveyOptions(NamedTuple):
    """The arguments of `Serology` that say what its table means."""

    age: str
    first: str
    second: str
    counts: str | Sequence[str] | None
    missing: str
    time_unit: str


class Tested(NamedTuple):
    """Each kind of person: one for each row of the table, or four."""

    row: Ints  # of the table
    reading: Ints  # as `_kernels.infections` codes their results
    weight: Floats  # how many they are
    age: Floats


@dataclass(frozen=True, eq=False)
class CheckedSurvey(CheckedTable):
    """What is inside a `Serology`."""

    options: SurveyOptions
    people: Tested

    @property
    def infections(self) -> tuple[str, str]:
        """Their names."""
        return self.options.first, self.options.second

    @property
    def n_subjects(self) -> int:
        return int(self.people.weight.sum())

    @property
    def time_unit(self) -> str:
        return self.options.time_unit

    def arguments(self) -> dict[str, object]:
        return self.options._asdict()

    def overview(self) -> list[str]:
        ages = self.people.age
        return [
            f"Serology of {counted(self.n_subjects, 'subject')}, aged {ages.min():g} to "
            f"{ages.max():g} {self.time_unit}.",
            f"Each was tested once, for {self.options.first} or {self.options.second} or both.",
        ]

    def counts(self) -> pd.DataFrame:
        """The number with each pair of results."""
        words, (first, second) = ["negative", "positive", "not tested"], self.infections
        counts = np.zeros((len(words), len(words)))
        np.add.at(counts, to_results(self.people.reading), self.people.weight)
        counts = counts.astype(np.int64)
        table = pd.DataFrame(
            counts, pd.Index(words, name=first), [f"{second} {word}" for word in words]
        )
        return table.loc[counts.any(axis=1), counts.any(axis=0)]


class Serology(Data[CheckedSurvey]):
    """A cross-sectional survey of two infections.

    Parameters
    ----------
    age
        The column of ages at the test. For an age band, give its middle.
    first, second
        The columns of results: 1 or 0, positive or negative, + or -, or empty if not tested. They
        name the infections; with four columns of `counts` they do nothing else.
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
        **options: Unpack[FileOptions],
    ) -> None:
        names = [expect("a column's name", name, str, "text") for name in (age, first, second)]
        if len(set(map(fold, names))) < 3:
            raise DataError("`age`, `first` and `second` must be three different names.")
        check_keys(options, FILE_OPTIONS, "Serology")
        numbers = [age, *(counts if isinstance(counts, list | tuple) else [counts])]
        wanted = [*numbers, first, second, *_COUNTS]
        read = read_table(
            table_or_path, wanted=wanted, labels=[first, second], numbers=numbers, **options
        )
        table, notes = read.frame, read.notes
        present = set(map(fold, table.columns))
        if counts is None and set(_COUNTS) <= present and not {fold(first), fold(second)} & present:
            counts = _COUNTS
            notes.append(
                f"The counts are n00 to n11; the first digit is {first}, the second {second}."
            )
        choice("missing", missing, ["error", "drop"])
        expect("time_unit", time_unit, str, "text such as 'years'")
        meaning = SurveyOptions(age, first, second, counts, missing, time_unit)
        if not isinstance(counts, list | tuple) or len(counts) != len(_COUNTS):
            settle_results(read, [first, second])
        self._contents = _checked(with_durations_in(table, time_unit), meaning, notes)

    @classmethod
    def _check_again(cls, table: pd.DataFrame, arguments: Mapping[str, Any]) -> CheckedSurvey:
        return _checked(table, SurveyOptions(**arguments), [])


def _checked(table: pd.DataFrame, options: SurveyOptions, notes: list[str]) -> CheckedSurvey:
    people = _usable(table, options, notes)
    return CheckedSurvey(table, tuple(map(Note, notes)), options, people)


def _results(table: pd.DataFrame, options: SurveyOptions) -> tuple[Ints, Ints, Floats]:
    """The `row`, `reading` and `weight` of every kind of person."""
    rows = np.arange(len(table))
    columns = [options.counts] if isinstance(options.counts, str) else options.counts
    if columns is None:
        columns = []
    if not isinstance(columns, list | tuple) or len(columns) not in (0, 1, 4):
        raise DataError("`counts` names one column, or four: neither, first, second and both.")
    numbers = np.array(
        [finite_numbers(find_column(table, name, "`counts`"), "`counts`") for name in columns]
    )
    if (numbers < 0).any() or (numbers % 1).any():
        raise DataError("`counts` must be whole numbers of people, not shares or percentages.")
    if len(columns) == 4:
        return np.repeat(rows, 4), np.tile(JOINT_READINGS, len(rows)), numbers.T.ravel()
    first, second = (
        np.nan_to_num(
            as_truth(find_column(table, name, "a result"), "a result", RESULTS), nan=UNTESTED
        )
        for name in (options.first, options.second)
    )
    weight = numbers[0] if columns else np.ones(len(rows))
    return rows, to_reading(first, second).astype(np.int64), weight


def _usable(table: pd.DataFrame, options: SurveyOptions, notes: list[str]) -> Tested:
    """Those with an age and a result. What is left out is added to `notes`."""
    row, reading, weight = _results(table, options)
    has_result = reading != to_reading(UNTESTED, UNTESTED)
    n_untested = int(weight[~has_result].sum())
    if n_untested:
        notes.append(f"{counted(n_untested, 'subject')} with neither result, left out.")
    ages = find_column(table, options.age, "`age`")
    is_kept = without_gaps(ages, row, (weight > 0) & has_result, options, notes)
    people = take(Tested(row, reading, weight, as_numbers(ages, "`age`")[row]), is_kept)
    if not is_kept.any():
        raise DataError("Nobody has an age and a result. Check the columns.")
    is_wrong = ~(np.isfinite(people.age) & (people.age > 0))
    if is_wrong.any():
        raise DataError(
            "An age must be above zero, but is not in "
            f"{name_rows(ages, np.unique(people.row[is_wrong]), values=True)}. "
            "If ages are in completed years, add 0.5 to them all."
        )
    return people


def without_gaps(
    column: pd.Series, row: Ints, is_kept: Bools, options: SurveyOptions, notes: list[str]
) -> Bools:
    """Those of the people kept so far whose row has a value in a column."""
    gap = is_empty(column)[row] & is_kept
    if gap.any():
        where = f"{column.name!r} is missing in {name_rows(column, np.unique(row[gap]))}"
        if options.missing == "error":
            raise DataError(f"Column {where}. Fill it in, or use missing='drop'.")
        notes.append(f"Dropped, as {where}.")
    return is_kept & ~gap
