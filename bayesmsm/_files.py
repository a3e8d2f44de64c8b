"""Writing files so that a failure loses nothing."""

from __future__ import annotations

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import pandas as pd

from bayesmsm._errors import BayesMSMError


class WriteError(BayesMSMError, OSError):
    """A file could not be written."""


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole and on disk."""
    target = Path(path).resolve()
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    except OSError as error:
        raise WriteError(
            f"{path} could not be written: {error.strerror or error}. Any earlier file there is "
            "unchanged. Free some space, or choose another place."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        try:
            float(cell)
        except ValueError:
            return "'" + cell
    return cell


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table at full precision; a named index becomes its first columns."""
    table = table.reset_index(drop=not any(table.index.names))
    for position in range(table.shape[1]):
        if table.iloc[:, position].dtype.kind == "O":
            table.isetitem(position, table.iloc[:, position].astype(object).map(_inert).array)
    with replacing(path) as file:
        file.write(table.rename(columns=_inert).to_csv(index=False, lineterminator="\n").encode())


def tables_folder(report: Path) -> Path:
    """The folder beside a report that holds its tables."""
    return report.with_name(f"{report.stem}-tables")
