"""Splitting a text file into a grid of cells."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._data.columns import heading_key
from bayesmsm._data.files.table import check_size
from bayesmsm._errors import DataError

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_SAMPLE = 200  # lines from which the separator is judged
_CHUNK = 20_000  # rows made into a grid at a time


class _Merit(NamedTuple):
    """How well a separator splits a file. Each field counts only if those before it are equal."""

    names_found: int  # the most wanted names in one row
    regularity: float  # the share of rows that have the commonest length
    is_default: bool  # the comma, if it splits nothing


def split(
    text: str, name: str, separator: str | None, wanted: Collection[str]
) -> tuple[pd.DataFrame, str, list[str]]:
    """The cells by line number, the separator, and notes. A short row ends in missing cells."""
    if "\r" in text:
        text = re.sub(r"\r*\n|\r", "\n", text)
    if hint := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):  # Excel's own marker
        separator = separator or hint[1]
        text = text[hint.end() :]
    notes = []
    if separator is None:
        head = "".join(itertools.islice(_lines(text), _SAMPLE))
        separator = max(_SEPARATORS, key=lambda candidate: _merit(head, candidate, wanted))
        if separator != ",":
            notes.append(f"The columns of {name} are separated by {_SEPARATORS[separator]}.")
    elif not isinstance(separator, str) or len(separator) != 1 or separator in '"\r\n':
        raise DataError(f"`separator` must be one character, such as ';', not {separator!r}.")
    rows = _rows(text, separator, name, strict=True)
    chunks = []
    while len(chunk := _grid(itertools.islice(rows, _CHUNK), name)):
        chunks.append(chunk)
    return pd.concat(chunks) if chunks else pd.DataFrame(), separator, notes


def _grid(rows: Iterator[tuple[int, list[str]]], name: str) -> pd.DataFrame:
    """The cells go into one flat list: a list for each row would keep the collector busy."""
    flat: list[str] = []
    lines = []
    ends = [0]
    for line, cells in rows:
        check_size(name, n_columns=len(cells))
        flat += cells
        lines.append(line)
        ends.append(len(flat))
    every = pd.array(flat, dtype="str")
    first, width = np.array(ends[:-1]), np.diff(ends)
    columns = {
        k: every.take(np.where(k < width, first + k, -1), allow_fill=True)
        for k in range(width.max(initial=0))
    }
    return pd.DataFrame(columns, index=np.array(lines))


def _lines(text: str) -> Iterator[str]:
    """A block at a time, as `StringIO` keeps four bytes for each character."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + (1 << 20)) + 1 or len(text)
        yield from io.StringIO(text[start:stop])
        start = stop


def _rows(text: str, separator: str, name: str, *, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with the line on which it starts."""
    if separator == " ":
        text = re.sub(r" *\n *", "\n", text.replace("\t", " ")).strip(" ")
    elif '" ' in text:
        text = re.sub(rf'" +(?={re.escape(separator)}|\n|$)', '"', text)
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            if cells:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        if strict:
            raise DataError(
                f"Line {line} of {name} has a quotation mark that is not closed, or text after "
                "one, or a vast cell. Correct that line."
            ) from None


def _merit(head: str, separator: str, wanted: Collection[str]) -> _Merit:
    rows = [cells for _, cells in _rows(head, separator, "", strict=False)]
    names = set(map(heading_key, wanted))
    found = max(
        (len(names & set(map(heading_key, cells))) for cells in rows if len(cells) > 1), default=0
    )
    width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (1, 0)
    if width == 1:
        return _Merit(found, 0.0, is_default=separator == ",")
    regularity = count / len(rows)
    if separator == " " and not found:  # spaces split a title too, which another separator does not
        regularity /= 2
    return _Merit(found, regularity, is_default=False)
