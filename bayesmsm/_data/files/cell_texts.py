"""What each distinct text of a table could be: a number, a truth value, or missing."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Ints
from bayesmsm._data.labels import NOT_MEASURED, find_missing

SURE_POINT = "\u2396"
"""Stands for the point in a spreadsheet's number, which no decimal mark of its text can change."""

THOUSANDS = {".": ",", ",": "."}
"""The mark between thousands that goes with each decimal mark."""

_SEPARATORS = " \xa0\u202f'’"


def _pattern(decimal: str) -> str:
    point, other = f"[{decimal}{SURE_POINT}]", THOUSANDS[decimal]
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other}{_SEPARATORS}][0-9]{{3}})+)"
    return f"[-+−]?(?:(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?|[Ii]nf)"


def _matching(texts: pd.Series, pattern: str) -> Bools:
    return texts.str.fullmatch(pattern).to_numpy(dtype=bool)


class _Numbers:
    """Some texts under one decimal mark."""

    def __init__(self, cells: pd.Series, texts: pd.Series, reads: Bools, mark: str) -> None:
        numbers = cells.str.replace(f"[{_SEPARATORS}{THOUSANDS[mark]}]|^\\+", "", regex=True)
        numbers = numbers.str.replace(mark, ".").str.replace(SURE_POINT, ".").str.replace("−", "-")
        self.plain = texts.mask(reads, numbers)
        self.is_whole = _matching(self.plain, "-?[0-9]+")
        self.is_padded = _matching(self.plain, "0[0-9]+")
        self.is_too_long = _matching(self.plain, "[0-9]{16,}")


class _Texts:
    """The distinct texts of every column, end to end.

    They are examined together, since each of these steps takes pandas a long time to begin.
    """

    def __init__(self, cells: pd.Series) -> None:
        # Undo the two ways of keeping a spreadsheet from interpreting text.
        cells = cells.str.replace("""^="(.*)"$|^'([=+@-].*)$""", r"\1\2", regex=True)
        self.texts = cells.str.replace(SURE_POINT, ".")
        is_wide = _matching(cells, "[０-９．－]+")  # as typed in Chinese or Japanese
        if is_wide.any():
            cells = cells.mask(is_wide, cells[is_wide].str.normalize("NFKC"))
        self._cells = cells
        self.reads = {mark: _matching(cells, _pattern(mark)) for mark in THOUSANDS}
        self.has_mark = cells.str.contains("[.,]").to_numpy(dtype=bool)
        absent, doubtful = find_missing(self.texts)
        self.absent, self.doubtful = absent.to_numpy(), doubtful.to_numpy()
        lower = self.texts.str.lower()
        self.unmeasured = lower.isin(NOT_MEASURED).to_numpy()
        self.is_true, self.is_false = _matching(lower, "true"), _matching(lower, "false")
        self._numbers: dict[str, _Numbers] = {}

    def numbers(self, mark: str) -> _Numbers:
        if mark not in self._numbers:
            self._numbers[mark] = _Numbers(self._cells, self.texts, self.reads[mark], mark)
        return self._numbers[mark]


class Column:
    """A column's distinct texts, and which of them are numbers under each decimal mark."""

    def __init__(self, codes: Ints, every: _Texts, part: slice) -> None:
        self.codes = codes
        """Each row's position among the texts."""
        self._every, self._part = every, part
        self.texts = every.texts.iloc[part].reset_index(drop=True)
        self.reads = {mark: reads[part] for mark, reads in every.reads.items()}
        self.absent, self.doubtful = every.absent[part], every.doubtful[part]
        self.unmeasured = every.unmeasured[part]
        self.is_true, self.is_false = every.is_true[part], every.is_false[part]
        self.is_empty = self.absent | self.doubtful | self.unmeasured
        present = ~self.is_empty
        self.marks = [mark for mark in ".," if present.any() and self.reads[mark][present].all()]
        """The decimal marks under which it is all numbers."""
        self.has_mark = present & every.has_mark[part]

    @cached_property
    def marked(self) -> pd.Series:
        """The texts that hold a point or a comma."""
        return self.texts[self.has_mark]

    def plain(self, mark: str) -> pd.Series:
        """The texts, with those that are numbers written as Python writes them."""
        return self._every.numbers(mark).plain.iloc[self._part].reset_index(drop=True)

    def is_whole(self, mark: str) -> Bools:
        """Which texts are whole numbers."""
        return self._every.numbers(mark).is_whole[self._part]

    def has_padded(self, mark: str) -> bool:
        """Whether any whole number has a leading zero."""
        return bool(self._every.numbers(mark).is_padded[self._part].any())

    def has_too_long(self, mark: str) -> bool:
        """Whether any has more digits than a number keeps."""
        return bool(self._every.numbers(mark).is_too_long[self._part].any())


def columns_of(table: pd.DataFrame) -> Iterator[Column]:
    """Each column of a table of text."""
    factorised = [pd.factorize(cells.array) for _, cells in table.items()]
    if not factorised:
        return
    texts = [pd.Series(distinct, dtype="str") for _, distinct in factorised]
    every = _Texts(pd.concat(texts, ignore_index=True))
    ends = np.cumsum([len(distinct) for distinct in texts])
    for (codes, distinct), end in zip(factorised, ends, strict=True):
        yield Column(codes, every, slice(end - len(distinct), end))
