"""Reading a table from a file of any kind."""

from __future__ import annotations

import gzip
import os
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmsm._data.files import cells, delimited, formats, grid
from bayesmsm._data.files.text import decode
from bayesmsm._data.labels import fold
from bayesmsm._errors import DataError, quoted, suggestion

type TableOrPath = pd.DataFrame | str | os.PathLike[str]

FILE_OPTIONS = ("encoding", "separator", "decimal", "sheet")
MOST_BYTES = 2_000_000_000


def read_table(
    source: TableOrPath,
    *,
    wanted: Collection[Any] = (),
    labels: Collection[Any] = (),
    **options: Any,
) -> tuple[pd.DataFrame, list[str]]:
    """A table, and notes on what was assumed.

    The `wanted` columns show which sheet and which row hold the header. Those in `labels` stay
    text. The options are `FILE_OPTIONS`.
    """
    given = {name: value for name, value in options.items() if value is not None}
    if isinstance(source, pd.DataFrame):
        _allow(given, (), "a DataFrame")
        return source.copy(), []
    if not isinstance(source, str | os.PathLike):
        raise DataError(
            f"The data must be a pandas DataFrame or a file's path, not {type(source).__name__}."
        )
    path = Path(source).expanduser()
    wanted, labels = ([str(name) for name in own if name is not None] for own in (wanted, labels))
    try:
        if not path.is_file():
            raise DataError(f"There is no data file at {str(path)!r}. Check the path.")
        _check_size(path.stat().st_size, path)
        kind = formats.kind_of(path)
        if kind is None:
            return _read_text(path, wanted, labels, given)
        return _read_binary(path, kind, wanted, labels, given)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"{path.name} cannot be read: {error}. Check it, or copy it.") from error


def _allow(given: dict[str, Any], allowed: Collection[str], what: str) -> None:
    if extra := [f"`{name}`" for name in given if name not in allowed]:
        raise DataError(f"{' and '.join(extra)} cannot apply to {what}. Leave it out.")


def _check_size(size: int, path: Path) -> None:
    if size > MOST_BYTES:
        raise DataError(
            f"{path.name} holds over {MOST_BYTES:,} bytes. Read the columns that you need with "
            "pandas, and pass the DataFrame."
        )


def _read_text(
    path: Path, wanted: list[str], labels: list[str], given: dict[str, Any]
) -> tuple[pd.DataFrame, list[str]]:
    _allow(given, ("encoding", "separator", "decimal"), "a text file")
    raw = path.read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        with gzip.open(path) as file:
            pieces = iter(lambda: file.read(1 << 26), b"")
            raw = b"".join(p for p, _ in zip(pieces, range(1 + (MOST_BYTES >> 26)), strict=False))
        _check_size(len(raw), path)
    text, notes = decode(raw, path.name, given.get("encoding"))
    found, separator, splitting = delimited.split(text, path.name, given.get("separator"), wanted)
    table, finding = grid.extract(found, path.name, wanted, aligned=separator == " ")
    usual = "," if separator == ";" else "."
    table, reading = cells.interpret(table, labels, given.get("decimal"), usual=usual)
    return table, notes + splitting + finding + reading


def _read_binary(
    path: Path, kind: str, wanted: list[str], labels: list[str], given: dict[str, Any]
) -> tuple[pd.DataFrame, list[str]]:
    allowed = {
        formats.SPREADSHEET: ("sheet", "decimal"),
        "R data": ("sheet", "encoding"),
        "Parquet": (),
    }
    _allow(given, allowed.get(kind, ("encoding",)), kind)
    tables = formats.read_binary(path, kind, given.get("encoding"))
    tables = {name: table for name, table in tables.items() if table.size}
    found = {
        name: grid.find_header(table, wanted)[1]
        if kind == formats.SPREADSHEET
        else len(set(map(fold, wanted)) & set(map(fold, table.columns)))
        for name, table in tables.items()
    }
    name = _choose(found, path, given.get("sheet"))
    table, notes = tables[name], [f"Read {name!r} from {path.name}."] * (len(tables) > 1)
    if kind != formats.SPREADSHEET:
        return table, notes + table.attrs.pop(formats.NOTES, [])
    table, finding = grid.extract(table, path.name, wanted)
    table, reading = cells.interpret(table, labels, given.get("decimal"), usual=".")
    return table, notes + finding + reading


def _choose(found: dict[str, int], path: Path, sheet: Any) -> str:
    """The table that was asked for, or the only one with the wanted columns."""
    if not found:
        raise DataError(f"{path.name} holds no table with any rows. Save one in it.")
    if sheet is not None:
        best = [name for name in found if fold(name) == fold(sheet)]
        if not best:
            raise DataError(f"{path.name} has no table {sheet!r}. {suggestion(sheet, list(found))}")
        return sheet if isinstance(sheet, str) and sheet in found else best[0]
    best = [name for name, count in found.items() if count == max(found.values())]
    if len(best) > 1:
        raise DataError(f"{path.name} holds the tables {quoted(best)}. Name one with `sheet`.")
    return best[0]
