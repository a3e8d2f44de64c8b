"""Excel and OpenDocument files, as grids of text."""

from __future__ import annotations

import datetime
import zipfile
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from bayesmsm._data.files.cells import SURE_POINT
from bayesmsm._data.files.table import Table, check_size
from bayesmsm._data.labels import label


def read_sheets(path: Path, wanted: Collection[str], encoding: str | None) -> dict[str, Table]:
    """Each sheet, by line number."""
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_size(path.name, n_bytes=sum(part.file_size for part in archive.infolist()))
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    grids = {}
    for name in book.sheet_names:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        cells = [list(map(_cell, row)) for row in rows]
        grids[name] = Table(pd.DataFrame(cells, index=range(1, len(rows) + 1), dtype="str"))
    return grids


def _cell(value: object) -> str:
    if isinstance(value, float):
        return label(value).replace(".", SURE_POINT)
    return value.isoformat() if isinstance(value, datetime.date) else str(value)
