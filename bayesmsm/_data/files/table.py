"""A table as it was read, with what its file says of it."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from bayesmsm._data.columns import find_column, has_column
from bayesmsm._data.dates import duration_of
from bayesmsm._data.labels import Label, ValueCodes, encode, fold, label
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
        self.frame[column.name] = coded(column, self.codes.pop(column.name))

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


def coded(column: pd.Series, codes: ValueCodes) -> pd.Series:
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
