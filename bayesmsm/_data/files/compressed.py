"""Text files that were compressed: by gzip, bzip2 or xz, or as the one file in a zip archive."""

from __future__ import annotations

import bz2
import contextlib
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path
from typing import IO

from bayesmsm._data.files.table import check_size
from bayesmsm._errors import DataError, quoted

_PIECE = 1 << 26  # bytes unpacked at a time
_ZIP = b"PK\3\4"
_OF_A_SPREADSHEET = {"[Content_Types].xml", "mimetype", "content.xml", "xl/workbook.xml"}
_BZIP2 = re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)")


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def is_archive(path: Path) -> bool:
    """Whether a file is a zip archive of other files. A spreadsheet is one only in form."""
    if not _head(path).startswith(_ZIP):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return _OF_A_SPREADSHEET.isdisjoint(archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return path.suffix.lower() == ".zip"


def _only_member(archive: zipfile.ZipFile, name: str) -> str:
    """Folders do not count, nor do the hidden files that macOS adds."""
    members = [
        member
        for member in archive.namelist()
        if not member.endswith("/") and not Path(member).name.startswith(".")
    ]
    if len(members) != 1:
        held = quoted(members, 5) or "no file"
        raise DataError(f"{name} holds {held}. Unpack it, and give the one file with the data.")
    return members[0]


@contextlib.contextmanager
def _unpacking(path: Path) -> Iterator[IO[bytes] | BufferedIOBase]:
    head = _head(path)
    with contextlib.ExitStack() as files:
        if head.startswith(b"\x1f\x8b"):
            yield files.enter_context(gzip.open(path))
        elif _BZIP2.match(head):
            yield files.enter_context(bz2.open(path))
        elif head.startswith(b"\xfd7zXZ\0"):
            yield files.enter_context(lzma.open(path))
        elif head.startswith(_ZIP):
            archive = files.enter_context(zipfile.ZipFile(path))
            yield files.enter_context(archive.open(_only_member(archive, path.name)))
        else:
            yield files.enter_context(path.open("rb"))


def unpacked(path: Path) -> tuple[str, bytes]:
    """The name and the bytes of what a file holds, whether it is compressed or not."""
    try:
        with _unpacking(path) as file:  # measured first, so that too much is never held
            n_bytes = 0
            while piece := file.read(_PIECE):
                n_bytes += len(piece)
                check_size(path.name, n_bytes=n_bytes)
        with _unpacking(path) as file:
            name = file.name if isinstance(file, zipfile.ZipExtFile) else path.name
            return re.sub(r"(?i)\.(gz|bz2|xz)$", "", name), file.read()
    except DataError:
        raise
    except (zipfile.BadZipFile, lzma.LZMAError, zlib.error, RuntimeError, ValueError) as error:
        raise DataError(
            f"{path.name} cannot be unpacked ({error}). It may be damaged, or locked by a "
            "password. Unpack it yourself, or copy it again."
        ) from error
