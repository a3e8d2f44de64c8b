"""The kinds of binary file, and how each is recognised."""

from __future__ import annotations

from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

from bayesmsm._data.files.compressed import is_archive
from bayesmsm._data.files.frames import read_parquet
from bayesmsm._data.files.r_data import read_r
from bayesmsm._data.files.spreadsheets import read_sheets
from bayesmsm._data.files.statistical import SAS, SPSS, STATA, reader
from bayesmsm._data.files.table import Table
from bayesmsm._errors import DataError

SPREADSHEET = "a spreadsheet"


class _Kind(NamedTuple):
    """A kind of binary file."""

    read: Callable[[Path, Collection[str], str | None], dict[str, Table]]
    extensions: str
    openings: tuple[bytes, ...]  # how its files begin
    options: tuple[str, ...] = ("encoding",)  # those that apply to it


_KINDS = {
    SPREADSHEET: _Kind(
        read_sheets,
        ".xlsx .xlsm .xlsb .ods",
        (b"PK\3\4", b"\xd0\xcf\x11\xe0"),
        ("sheet", "decimal"),
    ),
    "Parquet": _Kind(read_parquet, ".parquet .pq", (b"PAR1\x15",), ()),
    "Stata data": _Kind(reader("read_dta", STATA), ".dta", (b"<stata_dta>",)),
    "SPSS data": _Kind(reader("read_sav", SPSS), ".sav .zsav", (b"$FL2", b"$FL3")),
    "SPSS portable data": _Kind(reader("read_por", SPSS), ".por", (), ()),
    "SAS data": _Kind(reader("read_sas7bdat", SAS), ".sas7bdat", ()),
    "SAS transport data": _Kind(reader("read_xport", SAS), ".xpt .xport", (b"HEADER RECORD*",)),
    "R data": _Kind(read_r, ".rds .rda .rdata", (b"RDX2\n", b"RDX3\n"), ("sheet", "encoding")),
}


def kind_of(path: Path) -> str | None:
    """What a file is; None for text, or for something compressed."""
    if is_archive(path):
        return None
    with path.open("rb") as file:
        return recognise(path.name, file.read(16))


def recognise(file_name: str, head: bytes) -> str | None:
    """The kind of a binary file, by how it begins or else by its name."""
    names = [name for name, kind in _KINDS.items() if head.startswith(kind.openings)]
    suffix = Path(file_name).suffix.lower()
    names += [name for name, kind in _KINDS.items() if suffix in kind.extensions.split()]
    return names[0] if names else None


def options_of(kind: str) -> tuple[str, ...]:
    """The reading options that apply to a kind of file."""
    return _KINDS[kind].options


def read_binary(
    path: Path, kind: str, wanted: Collection[str], encoding: str | None
) -> dict[str, Table]:
    """Every table in a file, by name."""
    try:
        return _KINDS[kind].read(path, wanted, encoding)
    except (KeyboardInterrupt, SystemExit, DataError):
        raise
    except BaseException as error:  # each library reports damage its own way; Rust panics too
        raise DataError(
            f"{path.name} cannot be read as {kind} ({str(error)[:200] or type(error).__name__}). "
            "It may be damaged, locked by a password, or of another kind. Save it again, or as CSV."
        ) from error
