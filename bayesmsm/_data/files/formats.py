"""Binary files: spreadsheets, Parquet, and those of Stata, SAS, SPSS and R."""

from __future__ import annotations

import datetime
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayesmsm._arrays import Floats
from bayesmsm._data.labels import Label, label
from bayesmsm._errors import DataError, listing

if TYPE_CHECKING:
    from rdata.conversion import SimpleConverter
    from rdata.parser import RObject

CODES, NOTES = "codes", "notes"
"""Keys of a table's `attrs`: for each labelled column, each label's code; and what was assumed."""

SPREADSHEET = "a spreadsheet"
Tables = dict[str, pd.DataFrame]


def _cell(value: object) -> str:
    if isinstance(value, float):
        text = label(value)
        if text[-4:-3] == "." and text[-1].isdigit():
            return text + "0"  # so that 1.234 is not read as thousands
        return text
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


def _spreadsheet(path: Path, encoding: str | None) -> Tables:
    """Each sheet as a grid of text."""
    from python_calamine import CalamineWorkbook

    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    grids = {}
    for name in book.sheet_names:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        cells = [list(map(_cell, row)) for row in rows]
        grids[name] = pd.DataFrame(cells, index=range(1, len(rows) + 1), dtype="str")
    return grids


def _parquet(path: Path, encoding: str | None) -> Tables:
    table = pd.read_parquet(path)
    return {"": table.reset_index(drop=not any(table.index.names))}


def _with_labels(table: pd.DataFrame, labels: dict[str, dict[Label, str]]) -> pd.DataFrame:
    """Columns whose every value has its own label become categories, in the order of the codes."""
    codes = {}
    notes = []
    for name, names in labels.items():
        used = {
            code: names[code] for code in sorted(table[name].dropna().unique()) if code in names
        }
        if len(set(used.values())) == table[name].nunique():
            table[name] = pd.Categorical(table[name].map(used), list(used.values()))
            codes[name] = {label(text): label(code) for code, text in names.items()}
        elif used:
            some = listing((f"{label(code)} = {text!r}" for code, text in used.items()), 3)
            notes.append(f"Column {name!r} is only partly labelled ({some}), and is read as codes.")
    table.attrs = {CODES: codes, NOTES: notes}
    return table


def _readstat(function: str) -> Callable[[Path, str | None], Tables]:
    def read(path: Path, encoding: str | None) -> Tables:
        import pyreadstat

        table, facts = getattr(pyreadstat, function)(path, encoding=encoding)
        return {"": _with_labels(table, facts.variable_value_labels)}

    return read


def _r_numbers(values: ArrayLike) -> Floats:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _r_duration(
    values: ArrayLike, attributes: Mapping[str, Sequence[str]]
) -> NDArray[np.timedelta64]:
    unit = {"secs": "s", "mins": "min", "hours": "h", "days": "D", "weeks": "W"}
    return pd.to_timedelta(_r_numbers(values), unit[str(attributes["units"][0])]).to_numpy()


def _r(path: Path, encoding: str | None) -> Tables:
    """Only data frames are converted, so that a fitted model saved beside one does no harm."""
    from rdata import conversion, parser

    classes = dict(conversion.DEFAULT_CLASS_MAP) | {
        "Date": lambda days, _: pd.to_datetime(_r_numbers(days), unit="D").to_numpy(),
        "POSIXct": lambda seconds, _: pd.to_datetime(_r_numbers(seconds), unit="s").to_numpy(),
        "difftime": _r_duration,
    }
    converter = conversion.SimpleConverter(classes, default_encoding=encoding or "utf-8")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # on each class that it has no name for
        node = parser.parse_file(path).object
        objects = {"": node} if node.info.type != parser.RObjectType.LIST else {}
        while node.info.type == parser.RObjectType.LIST:
            name = str(converter.convert(node.tag))  # type: ignore[arg-type]
            objects[name], node = node.value  # R's list is a chain of (value, rest) pairs
        tables = {
            name: converter.convert(saved)
            for name, saved in objects.items()
            if "data.frame" in _r_classes(saved, converter)
        }
    return {name: table.rename(columns=str) for name, table in tables.items()}


def _r_classes(node: RObject, converter: SimpleConverter) -> list[str]:
    pair = node.attributes
    while pair is not None and pair.tag is not None:
        if converter.convert(pair.tag) == "class":
            return list(converter.convert(pair.value[0]))
        pair = pair.value[1]
    return []


class _Kind(NamedTuple):
    """A kind of binary file."""

    read: Callable[[Path, str | None], Tables]
    extensions: str
    openings: tuple[bytes, ...]  # how its files begin
    options: tuple[str, ...] = ("encoding",)  # those that apply to it


_KINDS = {
    SPREADSHEET: _Kind(
        _spreadsheet,
        ".xlsx .xlsm .xlsb .ods",
        (b"PK\3\4", b"\xd0\xcf\x11\xe0"),
        ("sheet", "decimal"),
    ),
    "Parquet": _Kind(_parquet, ".parquet .pq", (b"PAR1\x15",), ()),
    "Stata data": _Kind(_readstat("read_dta"), ".dta", (b"<stata_dta>",)),
    "SPSS data": _Kind(_readstat("read_sav"), ".sav .zsav", (b"$FL2", b"$FL3")),
    "SPSS portable data": _Kind(_readstat("read_por"), ".por", ()),
    "SAS data": _Kind(_readstat("read_sas7bdat"), ".sas7bdat", ()),
    "SAS transport data": _Kind(_readstat("read_xport"), ".xpt .xport", (b"HEADER RECORD*",)),
    "R data": _Kind(_r, ".rds .rda .rdata", (b"RDX2\n", b"RDX3\n"), ("sheet", "encoding")),
}


def kind_of(path: Path) -> str | None:
    """What a file is, by how it begins or else by its name; None for text."""
    with path.open("rb") as file:
        head = file.read(16)
    names = [name for name, kind in _KINDS.items() if head.startswith(kind.openings)]
    suffix = path.suffix.lower()
    names += [name for name, kind in _KINDS.items() if suffix in kind.extensions.split()]
    return names[0] if names else None


def options_of(kind: str) -> tuple[str, ...]:
    """The reading options that apply to a kind of file."""
    return _KINDS[kind].options


def read_binary(path: Path, kind: str, encoding: str | None) -> Tables:
    """Every table in a file, by name."""
    try:
        return _KINDS[kind].read(path, encoding)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # each library reports damage its own way; Rust panics too
        raise DataError(
            f"{path.name} cannot be read as {kind} ({str(error)[:200] or type(error).__name__}). "
            "It may be damaged, locked by a password, or of another kind. Save it again, or as CSV."
        ) from error
