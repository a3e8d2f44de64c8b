"""From cells of text to numbers, truth values and labels."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from bayesmsm._data.labels import MISSING, PERHAPS_MISSING, fold
from bayesmsm._errors import DataError, quoted

_GROUPING = " \xa0\u202f'’"


def _pattern(decimal: str) -> str:
    point, other = (r"\.", ",") if decimal == "." else (",", ".")
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other}{_GROUPING}][0-9]{{3}})+)"
    return f"[-+−]?(?:(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?|[Ii]nf)"


def _plain(texts: pd.Series, decimal: str) -> pd.Series:
    """Numbers as Python writes them."""
    marks = _GROUPING + ",."[decimal == ","]
    texts = texts.str.replace(f"[{marks}]|^\\+", "", regex=True)
    return texts.str.replace(decimal, ".").str.replace("−", "-")


class _Column:
    """A column's distinct texts, and which of them are numbers under each decimal mark."""

    def __init__(self, cells: pd.Series) -> None:
        self.codes, distinct = pd.factorize(cells)
        texts = pd.Series(distinct, dtype="str")
        # Undo the two ways of keeping a spreadsheet from interpreting text.
        self.texts = texts.str.replace("""^="(.*)"$|^'([=+@-].*)$""", r"\1\2", regex=True)
        self.lower = self.texts.str.lower()
        self.absent = self.lower.isin(MISSING)
        self.doubtful = self.lower.isin(PERHAPS_MISSING)
        self.reads = {mark: self.texts.str.fullmatch(_pattern(mark)) for mark in ".,"}
        present = ~(self.absent | self.doubtful)
        self.marks = [m for m in ".," if present.any() and self.reads[m][present].all()]
        self.marked = self.texts[present & self.texts.str.contains("[.,]")]


def interpret(
    table: pd.DataFrame, labels: Collection[str], decimal: str | None, *, usual: str
) -> tuple[pd.DataFrame, list[str]]:
    """Give each column its type; those in `labels` stay text.

    `usual` is the decimal mark that this kind of file mostly has.
    """
    if decimal not in (None, ".", ","):
        raise DataError(f"`decimal` must be '.' or ',', not {decimal!r}.")
    columns, kept = [_Column(cells) for _, cells in table.items()], set(map(fold, labels))
    shown = {
        own.marks[0]
        for name, own in zip(table.columns, columns, strict=True)
        if len(own.marks) == 1 and fold(name) not in kept
    }
    typed, commas, spellings, notes = {}, [], set(), []
    for k, (name, own) in enumerate(zip(table.columns, columns, strict=True)):
        is_label = fold(name) in kept
        mark = decimal or _mark(name, own, shown, usual, is_label=is_label)
        values = _label(own, mark) if is_label else _values(own, mark)
        typed[k] = values.array.take(own.codes)
        spellings |= set(own.texts[values.isna()]) - {""}
        if mark == "," and mark in own.marks and len(own.marked) and not decimal:
            commas.append(name)
        if not is_label and values.dtype.kind in "if":
            notes += _number_notes(name, own, values, mark)
        if not is_label and (words := own.texts[own.doubtful & values.notna()].tolist()):
            notes.append(f"In column {name!r}, {quoted(words)} is kept as a category, not missing.")
    if commas:
        notes.append(f"The decimal mark is a comma in {quoted(commas, 5)}.")
    if spellings:
        notes.append(f"Read as missing: {quoted(sorted(spellings))}.")
    return pd.DataFrame(typed, index=table.index).set_axis(table.columns, axis=1), notes


def _mark(name: str, own: _Column, shown: set[str], usual: str, *, is_label: bool) -> str:
    """A column's decimal mark: as its own numbers show it, or else as the rest of the file does."""
    if len(own.marks) == 1:
        return own.marks[0]
    if not own.marks and own.reads[","].sum() != own.reads["."].sum():
        return max(".,", key=lambda mark: own.reads[mark].sum())
    if not own.marks or not len(own.marked) or is_label:
        return next(iter(shown)) if len(shown) == 1 else "."
    example = own.marked.iloc[0]
    written = "." if "." in example else ","
    if shown == {written} or (written == usual == "." and "," not in shown):
        return written
    if shown == {usual}:  # thousands, only if the numbers and the kind of file agree on it
        return usual
    raise DataError(
        f"In column {name!r}, {example!r} may have decimals or be in the thousands, and nothing in "
        "the file shows which. Give the decimal mark: decimal='.' or decimal=','."
    )


def _number_notes(name: str, own: _Column, values: pd.Series, mark: str) -> list[str]:
    grouped = own.marked[own.marked.str.contains(",."[mark == ","], regex=False)]
    notes = [f"In column {name!r}, {text!r} is in the thousands." for text in grouped[:1]]
    if (alike := own.texts[values.duplicated(keep=False) & (values % 1 > 0)]).size:
        same = alike[values[alike.index] == values[alike.index[0]]]
        notes.append(
            f"In column {name!r}, {quoted(same)} are one number. If they are codes, add a letter."
        )
    return notes


def _label(own: _Column, mark: str) -> pd.Series:
    whole = own.texts.str.replace(r"^([0-9]+),(0*)$", r"\1.\2", regex=True)
    return whole if mark == "," else own.texts


def _values(own: _Column, mark: str) -> pd.Series:
    empty = own.absent | own.doubtful
    if (own.absent | own.lower.isin(["true", "false"])).all() and not own.absent.all():
        truth = own.lower == "true"
        return truth.astype("boolean").mask(own.absent) if own.absent.any() else truth
    texts = own.texts.mask(own.reads[mark], _plain(own.texts, mark))
    if mark not in own.marks and not own.absent.all():
        mostly = own.reads[mark].sum() > len(texts) / 2  # so that an error points at the strays
        return (texts.mask(own.doubtful) if mostly else own.texts).mask(own.absent)
    if texts.str.fullmatch("[0-9]{16,}").any():  # a code, and too long to be kept as a number
        return own.texts.mask(empty)
    whole = texts.str.fullmatch("-?[0-9]+")
    numbers: Any = texts.mask(empty).astype(np.int64 if whole.all() else float)
    # Codes such as 01 and 1 are not one number.
    padded = texts.str.fullmatch("0[0-9]+").any() and whole[~empty].all()
    return own.texts.mask(empty) if padded and not numbers[~empty].is_unique else numbers
