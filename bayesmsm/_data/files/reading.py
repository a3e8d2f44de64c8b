"""Reading a table from a file of any kind. Every reader of the package starts here."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypedDict, Unpack

import pandas as pd

from bayesmsm._data.columns import heading_key
from bayesmsm._data.files import cells, compressed, delimited, formats, grid
from bayesmsm._data.files.frames import ArrowTable, as_pandas
from bayesmsm._data.files.selection import conditions, keep_rows
from bayesmsm._data.files.table import Table, check_size
from bayesmsm._data.files.text import decode
from bayesmsm._data.labels import ByLabel, Label, fold
from bayesmsm._errors import DataError, counted, quoted, suggestion
from bayesmsm._files import user_path

type TableOrPath = pd.DataFrame | ArrowTable | str | os.PathLike[str]
type Where = ByLabel[Label | Iterable[Label]]


class FileOptions(TypedDict, total=False):
    """How a file is read, where that cannot be seen from it; and which of its rows."""

    encoding: str | None
    separator: str | None
    decimal: str | None
    sheet: str | None
    where: Where | None


FILE_OPTIONS = tuple(FileOptions.__annotations__)


class _Sought(NamedTuple):
    """What a reader looks for."""

    wanted: list[str]
    labels: list[str]
    unnamed: Sequence[str]
    rows: dict[str, list[str]]  # the values to keep in some columns


def read_table(
    source: TableOrPath,
    *,
    wanted: Collection[object] = (),
    labels: Collection[object] = (),
    numbers: Collection[object] = (),
    unnamed: Sequence[str] = (),
    **options: Unpack[FileOptions],
) -> Table:
    """A table, with notes on what was assumed.

    The `wanted` columns show which sheet and which row hold the header. Those in `labels` stay
    text, and those in `numbers` take numbers in place of any value labels. `unnamed` gives the
    columns of a table of numbers that has no header.
    """
    rows = conditions(options.pop("where", None))
    sought = _Sought([*_names(wanted), *rows], _names(labels), unnamed, rows)
    if isinstance(source, pd.DataFrame | ArrowTable):
        _allow(options, (), "a DataFrame")
        table = Table(as_pandas(source))
        keep_rows(table, rows)
    elif isinstance(source, str | os.PathLike):
        table = _read_file(user_path(source), sought, options)
    else:
        remedy = " Call its .collect() first." if hasattr(source, "collect") else ""
        raise DataError(
            "The data must be a file's path, or a table of pandas, Polars or Arrow, not "
            f"{type(source).__name__}.{remedy}"
        )
    for name in _names(numbers):
        table.use_numbers(name)
    return table


def _read_file(path: Path, sought: _Sought, options: FileOptions) -> Table:
    try:
        if not path.is_file():
            raise DataError(f"There is no data file at {str(path)!r}. Check the path.")
        check_size(path.name, n_bytes=path.stat().st_size)
        kind = formats.kind_of(path)
        if kind is None:
            return _read_text(path, sought, options)
        return _read_binary(path, kind, sought, options)
    except (OSError, EOFError) as error:
        raise DataError(f"{path.name} cannot be read: {error}. Check it, or copy it.") from error


def _names(columns: Collection[object]) -> list[str]:
    return [str(name) for name in columns if name is not None]


def _allow(options: FileOptions, allowed: Collection[str], what: str) -> None:
    given = [name for name, value in options.items() if value is not None]
    if extra := [f"`{name}`" for name in given if name not in allowed]:
        raise DataError(f"{' and '.join(extra)} cannot apply to {what}. Leave it out.")


def _read_text(path: Path, sought: _Sought, options: FileOptions) -> Table:
    name, raw = compressed.unpacked(path)
    if kind := formats.recognise(name, raw):
        raise DataError(f"{path.name} holds {kind}, compressed. Unpack it first.")
    _allow(options, ("encoding", "separator", "decimal"), "a text file")
    text, notes = decode(raw, path.name, options.get("encoding"))
    cut, separator, splitting = delimited.split(
        text, path.name, options.get("separator"), sought.wanted
    )
    return _from_grid(Table(cut, notes + splitting), path, sought, options, separator)


def _from_grid(
    table: Table, path: Path, sought: _Sought, options: FileOptions, separator: str | None = None
) -> Table:
    """The table in a grid of text, with a type for each column."""
    texts, finding = grid.extract(
        table.frame, path.name, sought.wanted, sought.unnamed, aligned=separator == " "
    )
    kept = Table(texts, table.notes + finding)
    keep_rows(kept, sought.rows)  # first, so that the other rows cannot make a column text
    usual = "," if separator == ";" else "."
    typed = cells.interpret(kept.frame, sought.labels, options.get("decimal"), usual=usual)
    return replace(typed, notes=kept.notes + typed.notes)


def _read_binary(path: Path, kind: str, sought: _Sought, options: FileOptions) -> Table:
    _allow(options, formats.options_of(kind), kind)
    tables = formats.read_binary(path, kind, sought.wanted, options.get("encoding"))
    tables = {name: table for name, table in tables.items() if table.frame.size}
    found = {name: _count_wanted(one.frame, kind, sought.wanted) for name, one in tables.items()}
    name = _choose(found, path, options.get("sheet"))
    table = tables[name]
    if len(tables) > 1:
        table.notes.insert(0, f"Read {name!r} from {path.name}.")
    if kind == formats.SPREADSHEET:
        return _from_grid(table, path, sought, options)
    is_blank = table.frame.isna().all(axis=1)
    if is_blank.any():
        table.notes.append(f"Skipped {counted(int(is_blank.sum()), 'empty row')}.")
        table.frame = table.frame[~is_blank]
    keep_rows(table, sought.rows)
    return table


def _count_wanted(table: pd.DataFrame, kind: str, wanted: list[str]) -> int:
    if kind == formats.SPREADSHEET:
        _, count = grid.find_header(table, wanted)
        return count
    return len(set(map(heading_key, wanted)) & set(map(heading_key, table.columns)))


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
