"""From cells of text to numbers, truth values and labels."""

from __future__ import annotations

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from bayesmsm._data.columns import as_written, heading_key
from bayesmsm._data.date_text import looks_like_dates
from bayesmsm._data.files.table import Table
from bayesmsm._data.labels import NOT_MEASURED, find_missing, label
from bayesmsm._errors import DataError, quoted

SURE_POINT = "\u2396"
"""Stands for the point in a spreadsheet's number, which no decimal mark of its text can change."""

_SEPARATORS = " \xa0\u202f'’"
_THOUSANDS = {".": ",", ",": "."}
"""The mark between thousands that goes with each decimal mark."""


def _pattern(decimal: str) -> str:
    point, other = f"[{decimal}{SURE_POINT}]", _THOUSANDS[decimal]
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other}{_SEPARATORS}][0-9]{{3}})+)"
    return f"[-+−]?(?:(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?|[Ii]nf)"


def _plain(texts: pd.Series, decimal: str) -> pd.Series:
    """Numbers as Python writes them."""
    marks = _SEPARATORS + _THOUSANDS[decimal]
    texts = texts.str.replace(f"[{marks}]|^\\+", "", regex=True)
    return texts.str.replace(decimal, ".").str.replace(SURE_POINT, ".").str.replace("−", "-")


class _Column:
    """A column's distinct texts, and which of them are numbers under each decimal mark."""

    def __init__(self, cells: pd.Series) -> None:
        self.codes, distinct = pd.factorize(cells)
        texts = pd.Series(distinct, dtype="str")
        # Undo the two ways of keeping a spreadsheet from interpreting text.
        self._cells = texts.str.replace("""^="(.*)"$|^'([=+@-].*)$""", r"\1\2", regex=True)
        self.texts = self._cells.str.replace(SURE_POINT, ".")
        is_wide = self._cells.str.fullmatch("[０-９．－]+")  # as typed in Chinese or Japanese
        if is_wide.any():
            self._cells = self._cells.mask(is_wide, self._cells.str.normalize("NFKC"))
        self.lower = self.texts.str.lower()
        self.reads = {mark: self._cells.str.fullmatch(_pattern(mark)) for mark in ".,"}
        self.absent, self.doubtful = find_missing(self.texts)
        self.unmeasured = self.lower.isin(NOT_MEASURED)
        present = ~(self.absent | self.doubtful | self.unmeasured)
        self.marks = [mark for mark in ".," if present.any() and self.reads[mark][present].all()]
        self.marked = self.texts[present & self._cells.str.contains("[.,]")]

    def plain(self, mark: str) -> pd.Series:
        """The texts, with those that are numbers written as Python writes them."""
        return self.texts.mask(self.reads[mark], _plain(self._cells, mark))


def interpret(
    table: pd.DataFrame, labels: Collection[str], decimal: str | None, *, usual: str
) -> Table:
    """Give each column its type; those in `labels` stay text.

    `usual` is the decimal mark that this kind of file mostly has.
    """
    if decimal not in (None, ".", ","):
        raise DataError(f"`decimal` must be '.' or ',', not {decimal!r}.")
    columns = [_Column(cells) for _, cells in table.items()]
    kept = set(map(heading_key, labels))
    shown = {
        column.marks[0]
        for name, column in zip(table.columns, columns, strict=True)
        if len(column.marks) == 1 and heading_key(name) not in kept
    }
    typed = {}
    written = {}
    unknown: dict[Hashable, list[str]] = {}
    commas = []
    spellings = set()
    notes = []
    for k, (name, column) in enumerate(zip(table.columns, columns, strict=True)):
        is_label = heading_key(name) in kept
        mark = decimal or _mark(name, column, shown, usual, is_label=is_label)
        values = _label(column, mark) if is_label else _values(column, mark)
        typed[k] = values.array.take(column.codes)
        spellings |= set(column.texts[values.isna()]) - {""}
        if mark == "," and mark in column.marks and len(column.marked) and not decimal:
            commas.append(name)
        if not is_label:
            notes += _value_notes(name, column, values, mark)
            unknown[name] = column.texts[values.isna() & ~column.absent].tolist()
            codes = _merged_codes(column, values, mark)
            if codes is not None and as_written(name) not in table.columns:
                written[as_written(name)] = codes.array.take(column.codes)
    if commas:
        notes.append(f"The decimal mark is a comma in {quoted(commas, 5)}.")
    if spellings:
        notes.append(f"Read as missing: {quoted(sorted(spellings))}.")
    frame = pd.DataFrame(typed, index=table.index).set_axis(table.columns, axis=1)
    frame = pd.concat([frame, pd.DataFrame(written, index=table.index)], axis=1)
    return Table(frame, notes, unknown=unknown)


def _merged_codes(column: _Column, values: pd.Series, mark: str) -> pd.Series | None:
    """A column of numbers as labels, if a category would have more levels of those."""
    if values.dtype.kind not in "if":
        return None
    if not (column.unmeasured.any() or values.dropna().duplicated().any()):
        return None
    codes = column.plain(mark).mask(column.absent | column.doubtful)
    return codes if codes.dropna().map(label).nunique() > values.nunique() else None


def _mark(name: str, column: _Column, shown: set[str], usual: str, *, is_label: bool) -> str:
    """A column's decimal mark: as its own numbers show it, or else as the rest of the file does."""
    if len(column.marks) == 1:
        return column.marks[0]
    if not column.marks and column.reads[","].sum() != column.reads["."].sum():
        return max(".,", key=lambda mark: column.reads[mark].sum())
    if not column.marks or not len(column.marked) or is_label:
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


def _value_notes(name: str, column: _Column, values: pd.Series, mark: str) -> list[str]:
    if values.dtype.kind in "if":
        return _number_notes(name, column, values, mark)
    words = column.texts[column.doubtful & values.notna()].tolist()
    if not words or len(words) == values.count() or looks_like_dates(column.texts):
        return []
    return [f"In column {name!r}, {quoted(words)} is kept as a category, not missing."]


def _number_notes(name: str, column: _Column, values: pd.Series, mark: str) -> list[str]:
    notes = []
    in_thousands = column.marked[column.marked.str.contains(_THOUSANDS[mark], regex=False)]
    if len(in_thousands):
        notes.append(f"In column {name!r}, {in_thousands.iloc[0]!r} is in the thousands.")
    alike = column.texts[values.duplicated(keep=False) & (values % 1 > 0)]
    if len(alike):
        same = alike[values[alike.index] == values[alike.index[0]]]
        notes.append(
            f"In column {name!r}, {quoted(same)} are one number. As a category or a group they "
            "stay apart."
        )
    return notes


def _label(column: _Column, mark: str) -> pd.Series:
    whole = column.texts.str.replace(r"^([0-9]+),(0*)$", r"\1.\2", regex=True)
    return whole if mark == "," else column.texts


def _values(column: _Column, mark: str) -> pd.Series:
    empty = column.absent | column.doubtful | column.unmeasured
    if (column.absent | column.lower.isin(["true", "false"])).all() and not column.absent.all():
        truth = column.lower == "true"
        return truth.astype("boolean").mask(column.absent) if column.absent.any() else truth
    texts = column.plain(mark)
    if mark not in column.marks and not column.absent.all():
        mostly = column.reads[mark].sum() > len(texts) / 2  # so that an error points at the strays
        return (texts.mask(column.doubtful) if mostly else column.texts).mask(column.absent)
    if texts.str.fullmatch("[0-9]{16,}").any():  # a code, and too long to be kept as a number
        return column.texts.mask(column.absent | column.doubtful)
    whole = texts.str.fullmatch("-?[0-9]+")
    numbers = texts.mask(empty).astype(np.int64 if whole.all() else float)
    # Codes such as 01 and 1 are not one number.
    padded = texts.str.fullmatch("0[0-9]+").any() and whole[~empty].all()
    return column.texts.mask(empty) if padded and not numbers[~empty].is_unique else numbers
