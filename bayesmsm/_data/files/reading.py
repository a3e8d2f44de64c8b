"""Reading a table from a file of any kind."""

from __future__ import annotations

import gzip
import itertools
import os
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import TypedDict, Unpack

import pandas as pd

from bayesmsm._data.files import cells, delimited, formats, grid
from bayesmsm._data.files.text import decode
from bayesmsm._data.labels import fold
from bayesmsm._errors import DataError, quoted, suggestion

type TableOrPath = pd.DataFrame | str | os.PathLike[str]


class FileOptions(TypedDict, total=False):
    """How a file is read, where that cannot be seen from it."""

    encoding: str | None
    separator: str | None
    decimal: str | None
    sheet: str | None


FILE_OPTIONS = tuple(FileOptions.__annotations__)
MOST_BYTES = 2_000_000_000
_PIECE = 1 << 26  # bytes unzipped at a time


def read_table(
    source: TableOrPath,
    *,
    wanted: Collection[object] = (),
    labels: Collection[object] = (),
    **options: Unpack[FileOptions],
) -> tuple[pd.DataFrame, list[str]]:
    """A table, and notes on what was assumed.

    The `wanted` columns show which sheet and which row hold the header. Those in `labels` stay
    text.
    """
    if isinstance(source, pd.DataFrame):
        _allow(options, (), "a DataFrame")
        return source.copy(), []
    if not isinstance(source, str | os.PathLike):
        raise DataError(
            f"The data must be a pandas DataFrame or a file's path, not {type(source).__name__}."
        )
    path = Path(source).expanduser()
    try:
        if not path.is_file():
            raise DataError(f"There is no data file at {str(path)!r}. Check the path.")
        _check_size(path.stat().st_size, path)
        kind = formats.kind_of(path)
        if kind is None:
            return _read_text(path, _names(wanted), _names(labels), options)
        return _read_binary(path, kind, _names(wanted), _names(labels), options)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"{path.name} cannot be read: {error}. Check it, or copy it.") from error


def _names(columns: Collection[object]) -> list[str]:
    return [str(name) for name in columns if name is not None]


def _allow(options: FileOptions, allowed: Collection[str], what: str) -> None:
    given = [name for name, value in options.items() if value is not None]
    if extra := [f"`{name}`" for name in given if name not in allowed]:
        raise DataError(f"{' and '.join(extra)} cannot apply to {what}. Leave it out.")


def _check_size(size: int, path: Path) -> None:
    if size > MOST_BYTES:
        raise DataError(
            f"{path.name} holds over {MOST_BYTES:,} bytes. Read the columns that you need with "
            "pandas, and pass the DataFrame."
        )


def _read_text(
    path: Path, wanted: list[str], labels: list[str], options: FileOptions
) -> tuple[pd.DataFrame, list[str]]:
    _allow(options, ("encoding", "separator", "decimal"), "a text file")
    raw = path.read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        with gzip.open(path) as file:
            pieces = iter(lambda: file.read(_PIECE), b"")
            raw = b"".join(itertools.islice(pieces, 1 + MOST_BYTES // _PIECE))
        _check_size(len(raw), path)
    text, notes = decode(raw, path.name, options.get("encoding"))
    cut, separator, splitting = delimited.split(text, path.name, options.get("separator"), wanted)
    table, finding = grid.extract(cut, path.name, wanted, aligned=separator == " ")
    usual = "," if separator == ";" else "."
    table, reading = cells.interpret(table, labels, options.get("decimal"), usual=usual)
    return table, notes + splitting + finding + reading


def _read_binary(
    path: Path, kind: str, wanted: list[str], labels: list[str], options: FileOptions
) -> tuple[pd.DataFrame, list[str]]:
    _allow(options, formats.options_of(kind), kind)
    tables = formats.read_binary(path, kind, options.get("encoding"))
    tables = {name: table for name, table in tables.items() if table.size}
    found = {name: _count_wanted(table, kind, wanted) for name, table in tables.items()}
    name = _choose(found, path, options.get("sheet"))
    table = tables[name]
    notes = [f"Read {name!r} from {path.name}."] if len(tables) > 1 else []
    if kind != formats.SPREADSHEET:
        return table, notes + table.attrs.pop(formats.NOTES, [])
    table, finding = grid.extract(table, path.name, wanted)
    table, reading = cells.interpret(table, labels, options.get("decimal"), usual=".")
    return table, notes + finding + reading


def _count_wanted(table: pd.DataFrame, kind: str, wanted: list[str]) -> int:
    if kind == formats.SPREADSHEET:
        _, count = grid.find_header(table, wanted)
        return count
    return len(set(map(fold, wanted)) & set(map(fold, table.columns)))


def _choose(found: dict[str, int], path: Path, sheet: object) -> str:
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
