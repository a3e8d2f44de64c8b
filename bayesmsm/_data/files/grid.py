"""Finding the table in a grid of cells: its header, and the rows that are not data."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools
from bayesmsm._data.columns import heading_key, name_rows
from bayesmsm._data.files.cell_texts import SURE_POINT
from bayesmsm._data.labels import fold
from bayesmsm._errors import DataError, quoted

_SEARCHED = 200
_SPACES = " \t\n\xa0\u200b\u202f\u3000\ufeff"
_TOTAL = re.compile(r"((grand )?totals?|sum):?( ?\(.*\))?")
_NUMBER = re.compile(f"[-+−]?[0-9]*[.,{SURE_POINT}]?[0-9]+([eE][-+]?[0-9]+)?")


def find_header(grid: pd.DataFrame, wanted: Collection[str]) -> tuple[int, int]:
    """The header's position, and how many of the wanted names it holds."""
    head = grid.head(_SEARCHED).fillna("").to_numpy()
    if not len(head):
        return 0, 0
    names = set(map(heading_key, wanted))
    found = [len(names & set(map(heading_key, row))) for row in head]
    if max(found):
        return int(np.argmax(found)), max(found)
    filled = np.array([sum(bool(cell.strip()) for cell in row) for row in head], dtype=int)
    return int(np.argmax(filled >= max(2, 0.6 * np.median(filled)))), 0


def extract(
    grid: pd.DataFrame,
    name: str,
    wanted: Collection[str],
    unnamed: Sequence[str] = (),
    *,
    aligned: bool = False,
) -> tuple[pd.DataFrame, list[str]]:
    """The table as text, and notes. In `aligned` text a missing cell would shift the others.

    A table of numbers with no header takes the names in `unnamed`.
    """
    widths = grid.notna().sum(axis=1)
    grid = pd.DataFrame({k: cells.fillna("").str.strip(_SPACES) for k, cells in grid.items()})
    grid = grid[(grid != "").any(axis=1)].rename_axis("line")
    if grid.empty:
        raise DataError(f"{name} is empty. Give a table with a header and a row for each record.")
    at, n_found = find_header(grid, wanted)
    header, body = grid.iloc[at].tolist(), grid.iloc[at + 1 :]
    notes = []
    filled = [k for k, cell in enumerate(header) if cell]
    is_data = not n_found and all(_NUMBER.fullmatch(header[k]) for k in filled)
    if is_data and len(filled) == len(unnamed):
        given = dict(zip(filled, unnamed, strict=True))
        header, body = [given.get(k, "") for k in range(len(header))], grid.iloc[at:]
        notes.append(f"{name} has no header. Its columns are read as {quoted(unnamed)}.")
    elif at:
        header = _with_row_above(header, grid.iloc[at - 1].tolist())
        notes.append(f"The header of {name} is on line {grid.index[at]}; what is above is skipped.")
    header = [heading.replace(SURE_POINT, ".") for heading in header]
    asides = _asides(body, header)
    if asides.any():
        notes.append(
            "Skipped as a comment, a total or a repeated header: "
            f"{name_rows(body[0], asides, values=True)}."
        )
    body = body[~asides]
    width = widths[grid.index[at]]
    widths = widths[body.index].to_numpy()
    beyond = (body.iloc[:, width:] != "").any(axis=1)
    if beyond.any() and (widths == width + 1).all() and _are_row_names(body[0]):
        header = ["", *header[:-1]]
        width += 1
        notes.append("The first column has no heading, and is taken as R's row names.")
    elif beyond.any():
        raise DataError(
            f"{name} has more cells than headings in {name_rows(body[0], beyond.to_numpy())}. Put "
            "quotes around any cell that holds the separator, or give the right `separator`."
        )
    if header[width - 1] == "":  # the header ends in a separator, which the rows may leave off
        width -= 1
    short = widths < width
    if short.any():
        where = f"{name} has fewer cells than headings in {name_rows(body[0], short)}"
        if aligned:
            raise DataError(f"{where}. With spaces between columns, write NA in empty cells.")
        notes.append(f"{where}; the last ones are taken as empty.")
    used = [k for k, heading in enumerate(header) if heading or (body[k] != "").any()]
    names = [" ".join(header[k].split()) or f"column {k + 1}" for k in used]
    return body[used].set_axis(names, axis=1), notes


def _with_row_above(header: list[str], above: list[str]) -> list[str]:
    """Headings that repeat take the banner that they stand under, as in "Males mx".

    In a header of two lines, an empty heading takes the one above it.
    """
    if sum(map(bool, above)) > 1:
        header = [heading or upper for heading, upper in zip(header, above, strict=True)]
    banners = pd.Series(above).replace("", None).ffill().fillna("").tolist()
    repeated = pd.Series(header).duplicated(keep=False).tolist()
    joined = [
        f"{banner} {heading}".strip() if heading and is_repeated else heading
        for banner, heading, is_repeated in zip(banners, header, repeated, strict=True)
    ]
    return joined if len(set(joined)) > len(set(header)) else header


def _asides(body: pd.DataFrame, header: list[str]) -> Bools:
    if body.empty:
        return np.zeros(0, dtype=bool)
    opening = body[next(k for k, heading in enumerate(header) if heading)]
    opening = opening.where(body[0] == "", body[0])
    lone = ((body != "").sum(axis=1) == 1).to_numpy() & (sum(map(bool, header)) > 1)
    comment = opening.str.startswith("# ") | (lone & opening.str.startswith("#"))
    aside = (comment | (body == header).all(axis=1)).to_numpy().copy()
    for k in range(len(body) - 1, max(-1, len(body) - _SEARCHED), -1):  # what trails the table
        text = opening.iloc[k]
        is_total = _TOTAL.fullmatch(fold(text))
        remark = lone[k] and " " in text and any(map(str.isalpha, text))
        if not (aside[k] or remark or is_total):
            break
        aside[k] = True
    return aside


def _are_row_names(column: pd.Series) -> bool:
    """Distinct, unlike the first cells of rows that a stray separator has lengthened."""
    return len(column) > 1 and bool(column.is_unique)
