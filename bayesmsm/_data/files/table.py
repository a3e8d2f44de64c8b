"""A table as it was read, with what its file says of it."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from bayesmsm._data.columns import find_column, has_column
from bayesmsm._data.dates import duration_of
from bayesmsm._data.files.stored_dates import Count
from bayesmsm._data.labels import Label, ValueCodes, all_numbers, encode, fold, label
from bayesmsm._errors import DataError, listing

MOST_COLUMNS = 20_000
MOST_BYTES = 2_000_000_000


@dataclass
class Table:
    """Rows and columns, and notes on what was assumed in reading them."""

    frame: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    codes: dict[Hashable, ValueCodes] = field(default_factory=dict)  # of columns with value labels
    units: dict[Hashable, str] = field(default_factory=dict)  # that durations were stored in
    periods: dict[Hashable, Count] = field(default_factory=dict)  # such as Stata's months from 1960
    unknown: dict[Hashable, list[str]] = field(default_factory=dict)  # words that were emptied
    padded: set[Hashable] = field(default_factory=set)  # columns of numbers written as in 010120

    def codes_of(self, name: object) -> ValueCodes:
        """The code behind each value label of a column, if it has any."""
        return self.codes.get(find_column(self.frame, name, "").name, {})

    def use_codes(self, name: object, *, unless: Collection[str] = ()) -> None:
        """Put a labelled column's codes in place of its labels, `unless` those are these words."""
        if not has_column(self.frame, name) or not self.codes_of(name):
            return
        column = find_column(self.frame, name, "")
        _, labels = encode(column)
        if all(fold(text) in unless for text in labels):
            return
        codes = self.codes.pop(column.name)
        self.frame[column.name] = _coded(column, codes)
        pairs = listing((f"{codes[text]} = {text!r}" for text in labels), 3)
        self.notes.append(f"Column {column.name!r} is read by its codes: {pairs}.")

    def use_numbers(self, name: object) -> None:
        """A labelled column that must hold numbers: its labels if they are such, or its codes."""
        if not has_column(self.frame, name) or not self.codes_of(name):
            return
        column, codes = find_column(self.frame, name, ""), self.codes_of(name)
        _, labels = encode(column)
        if all_numbers(labels):  # a factor, whose codes are only the order of its levels
            self.frame[column.name] = _coded(column, {text: text for text in labels})
            del self.codes[column.name]
            return
        for text in labels:
            if (numbers := re.findall(r"\d+(?:\.\d+)?", text)) and numbers != [codes[text]]:
                raise DataError(
                    f"Column {column.name!r} must hold numbers, but its code {codes[text]} is "
                    f"labelled {text!r}. Give a column with the numbers that are meant."
                )
        self.use_codes(name)

    def date_periods(self, *, but: Collection[str]) -> None:
        """Make dates of the columns that count periods, but for those in some units."""
        for name, count in list(self.periods.items()):
            if count.unit not in but:
                self.frame[name] = self.periods.pop(name).convert(self.frame[name])

    def count_durations(self) -> None:
        """Make each duration that was stored in a unit of its own a plain number of that unit."""
        for name, unit in self.units.items():
            if self.frame[name].dtype.kind == "m":
                self.frame[name] = self.frame[name] / duration_of(unit, "")
                self.notes.append(f"Column {name!r} is read as a number of {unit}.")

    def apply_labels(self, name: Hashable, labels: Mapping[Label, str]) -> None:
        """A column whose every value has its own label becomes a category, in order of code."""
        column = self.frame[name]
        used = {code: labels[code] for code in sorted(column.dropna().unique()) if code in labels}
        if len(set(used.values())) == column.nunique():
            self.frame[name] = pd.Categorical(column.map(used), list(used.values()))
            self.codes[name] = {label(text): label(code) for code, text in labels.items()}
        elif used:
            some = listing((f"{label(code)} = {text!r}" for code, text in used.items()), 3)
            self.notes.append(
                f"Column {name!r} is only partly labelled ({some}), and is read as codes."
            )


def _coded(column: pd.Series, codes: ValueCodes) -> pd.Series:
    """A column of value labels as its codes, which are numbers if they all can be."""
    texts = column.astype(object).map(lambda text: codes[label(text)], na_action="ignore")
    numbers = pd.to_numeric(texts, errors="coerce")
    return numbers if numbers.count() == texts.count() else texts


def check_size(name: str, *, n_bytes: int = 0, n_columns: int = 0) -> None:
    """Refuse a file that is past a limit, before it is read."""
    remedy = "Read the columns that you need with pandas, and pass the DataFrame."
    if n_bytes > MOST_BYTES:
        raise DataError(f"{name} holds over {MOST_BYTES:,} bytes. {remedy}")
    if n_columns > MOST_COLUMNS:
        raise DataError(f"{name} has over {MOST_COLUMNS:,} columns. {remedy}")
