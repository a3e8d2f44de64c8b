"""From cells of text to numbers, truth values and labels."""

from __future__ import annotations

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from bayesmsm._data.columns import as_written, heading_key
from bayesmsm._data.date_text import has_padded_digits, looks_like_dates
from bayesmsm._data.files.cell_texts import THOUSANDS, Column, columns_of
from bayesmsm._data.files.table import Table
from bayesmsm._data.labels import label, telling_words
from bayesmsm._errors import DataError, quoted


def interpret(
    table: pd.DataFrame, labels: Collection[str], decimal: str | None, *, usual: str
) -> Table:
    """Give each column its type; those in `labels` stay text.

    `usual` is the decimal mark that this kind of file mostly has.
    """
    if decimal not in (None, ".", ","):
        raise DataError(f"`decimal` must be '.' or ',', not {decimal!r}.")
    columns = list(columns_of(table))
    kept = set(map(heading_key, labels))
    shown = {
        column.marks[0]
        for name, column in zip(table.columns, columns, strict=True)
        if len(column.marks) == 1 and heading_key(name) not in kept
    }
    typed = {}
    written = {}
    unknown: dict[Hashable, list[str]] = {}
    padded = set()
    commas = []
    spellings = set()
    notes = []
    for k, (name, column) in enumerate(zip(table.columns, columns, strict=True)):
        is_label = heading_key(name) in kept
        mark = decimal or _mark(name, column, shown, usual, is_label=is_label)
        values = _label(column, mark) if is_label else _values(column, mark)
        typed[k] = values.array.take(column.codes)
        is_missing = pd.isna(values.array)
        spellings |= set(column.texts.array[is_missing]) - {""}
        if mark == "," and mark in column.marks and column.has_mark.any() and not decimal:
            commas.append(name)
        if not is_label:
            notes += _value_notes(name, column, values, mark)
            unknown[name] = telling_words(column.texts.array[is_missing])
            if column.has_padded(mark) and has_padded_digits(column.texts):
                padded.add(name)
            codes = _merged_codes(column, values, mark)
            if codes is not None and as_written(name) not in table.columns:
                written[as_written(name)] = codes.array.take(column.codes)
    if commas:
        notes.append(f"The decimal mark is a comma in {quoted(commas, 5)}.")
    if spellings:
        notes.append(f"Read as missing: {quoted(sorted(spellings))}.")
    frame = pd.DataFrame(typed, index=table.index).set_axis(table.columns, axis=1)
    frame = pd.concat([frame, pd.DataFrame(written, index=table.index)], axis=1)
    return Table(frame, notes, unknown=unknown, padded=padded)


def _has_repeats(values: pd.Series) -> bool:
    return values.nunique() < values.count()


def _merged_codes(column: Column, values: pd.Series, mark: str) -> pd.Series | None:
    """A column of numbers as labels, if a category would have more levels of those."""
    if values.dtype.kind not in "if":
        return None
    if not (column.unmeasured.any() or _has_repeats(values)):
        return None
    codes = column.plain(mark).mask(column.absent | column.doubtful)
    return codes if codes.dropna().map(label).nunique() > values.nunique() else None


def _mark(name: str, column: Column, shown: set[str], usual: str, *, is_label: bool) -> str:
    """A column's decimal mark: as its own numbers show it, or else as the rest of the file does."""
    if len(column.marks) == 1:
        return column.marks[0]
    if not column.marks and column.reads[","].sum() != column.reads["."].sum():
        return max(".,", key=lambda mark: column.reads[mark].sum())
    if not column.marks or not column.has_mark.any() or is_label:
        return next(iter(shown)) if len(shown) == 1 else "."
    example = column.marked.iloc[0]
    written = "." if "." in example else ","
    if shown == {written} or (written == usual == "." and "," not in shown):
        return written
    if shown == {usual}:  # thousands, only if the numbers and the kind of file agree on it
        return usual
    raise DataError(
        f"In column {name!r}, {example!r} may have decimals or be in the thousands, and nothing in "
        "the file shows which. Give the decimal mark: decimal='.' or decimal=','."
    )


def _value_notes(name: str, column: Column, values: pd.Series, mark: str) -> list[str]:
    if values.dtype.kind in "if":
        return _number_notes(name, column, values, mark)
    words = column.texts.array[column.doubtful & pd.notna(values.array)].tolist()
    if not words or len(words) == values.count() or looks_like_dates(column.texts):
        return []
    return [f"In column {name!r}, {quoted(words)} is kept as a category, not missing."]


def _number_notes(name: str, column: Column, values: pd.Series, mark: str) -> list[str]:
    notes = []
    if column.has_mark.any():
        in_thousands = column.marked[column.marked.str.contains(THOUSANDS[mark], regex=False)]
        if len(in_thousands):
            notes.append(f"In column {name!r}, {in_thousands.iloc[0]!r} is in the thousands.")
    if not _has_repeats(values):
        return notes
    alike = column.texts[values.duplicated(keep=False) & (values % 1 > 0)]
    if len(alike):
        same = alike[values[alike.index] == values[alike.index[0]]]
        notes.append(
            f"In column {name!r}, {quoted(same)} are one number. As a category or a group they "
            "stay apart."
        )
    return notes


def _label(column: Column, mark: str) -> pd.Series:
    if mark == ",":
        return column.texts.str.replace(r"^([0-9]+),(0*)$", r"\1.\2", regex=True)
    return column.texts


def _values(column: Column, mark: str) -> pd.Series:
    empty = column.is_empty
    if (column.absent | column.is_true | column.is_false).all() and not column.absent.all():
        truth = pd.Series(column.is_true)
        return truth.astype("boolean").mask(column.absent) if column.absent.any() else truth
    texts = column.plain(mark)
    if mark not in column.marks and not column.absent.all():
        mostly = column.reads[mark].sum() > len(texts) / 2  # so that an error points at the strays
        return (texts.mask(column.doubtful) if mostly else column.texts).mask(column.absent)
    if column.has_too_long(mark):  # a code, and too long to be kept as a number
        return column.texts.mask(column.absent | column.doubtful)
    whole = column.is_whole(mark)
    numbers = texts.astype(np.int64) if whole.all() else texts.mask(empty).astype(float)
    # Codes such as 01 and 1 are not one number.
    padded = column.has_padded(mark) and whole[~empty].all()
    return column.texts.mask(empty) if padded and not numbers[~empty].is_unique else numbers
