"""Excel and OpenDocument files, as grids of text."""

from __future__ import annotations

import datetime
import re
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import pandas as pd

from bayesmsm._data.files.cell_texts import SURE_POINT
from bayesmsm._data.files.table import Table, check_size
from bayesmsm._data.labels import LOST, fold, label
from bayesmsm._errors import DataError

_MOST_CELLS = 100_000_000
_STATED_END = re.compile(rb'<dimension ref="[A-Z]+[0-9]+:([A-Z]+)([0-9]+)"')
_FILLED = re.compile(rb'<c r="([A-Z]+)([0-9]+)"[^>]*(?<!/)><')
_ERROR = re.compile(
    rb'<c r="([A-Z]+)([0-9]+)"[^>]* t="e"[^>]*>(?:<f[^>]*>(?:[^<]*</f>)?)?<v>(#[A-Z/0!]+)</v>'
)
_BOOK, _LINKS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"


class _Error(NamedTuple):
    row: int  # both from 0
    column: int
    text: str


def read_sheets(path: Path, wanted: Collection[str], encoding: str | None) -> dict[str, Table]:
    """Each sheet, by line number."""
    from python_calamine import CalamineWorkbook

    errors: dict[str, list[_Error]] = {}
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_size(path.name, n_bytes=sum(part.file_size for part in archive.infolist()))
            for part in archive.namelist():
                if re.fullmatch(r"xl/worksheets/[^/]*\.xml", part):
                    _check_extent(archive, part, path.name)
            errors = _formula_errors(archive)
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    grids = {}
    for name in book.sheet_names:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        cells = [list(map(_cell, row)) for row in rows]
        _write_errors(cells, errors.get(name, []))
        grids[name] = Table(pd.DataFrame(cells, index=range(1, len(rows) + 1), dtype="str"))
    return grids


def _formula_errors(archive: zipfile.ZipFile) -> dict[str, list[_Error]]:
    """Each sheet's cells such as #REF!, which calamine gives as empty. Only .xlsx shows them."""
    parts = archive.namelist()
    if _BOOK not in parts or _LINKS not in parts:
        return {}
    links = ElementTree.fromstring(archive.read(_LINKS))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    errors = {}
    for sheet in ElementTree.fromstring(archive.read(_BOOK)).iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        part = "xl/" + targets.get(link, "").removeprefix("/xl/")
        if part in parts:
            errors[sheet.get("name", "")] = [
                _Error(int(row) - 1, _column_number(letters) - 1, text.decode())
                for letters, row, text in _ERROR.findall(archive.read(part))
            ]
    return errors


def _write_errors(cells: list[list[str]], errors: list[_Error]) -> None:
    """Put them back as a CSV file would have them, but leave empty rows and columns empty."""
    if not errors:
        return
    rows = {k for k, row in enumerate(cells) if any(row)}
    columns = {k for k, column in enumerate(zip(*cells, strict=True)) if any(column)}
    for row, column, text in errors:
        if row in rows and column in columns and fold(text) in LOST:
            cells[row][column] = text


def _check_extent(archive: zipfile.ZipFile, part: str, name: str) -> None:
    """A sheet is read as a full rectangle, so one stray cell far away could exhaust the memory."""
    with archive.open(part) as file:
        stated = _STATED_END.search(file.read(4096))
    if stated is None or _column_number(stated[1]) * int(stated[2]) <= _MOST_CELLS:
        return
    # The stated extent also counts cells that are only formatted.
    n_columns, n_rows = 0, 0
    for cell in _FILLED.finditer(archive.read(part)):
        n_columns, n_rows = max(n_columns, _column_number(cell[1])), max(n_rows, int(cell[2]))
    if n_columns * n_rows > _MOST_CELLS:
        raise DataError(
            f"A sheet of {name} reaches row {n_rows:,} and column {n_columns:,}, which makes over "
            f"{_MOST_CELLS:,} cells. Delete any stray cells, or copy the table to a new file."
        )


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _cell(value: object) -> str:
    if isinstance(value, float):
        return label(value).replace(".", SURE_POINT)
    return value.isoformat() if isinstance(value, datetime.date) else str(value)
