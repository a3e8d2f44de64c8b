"""A report on disk: its page, tables and figures, told apart from a user's own files.

A hidden file in the folder holds each one's checksum. A file that is not listed there, or that
has been changed since, is the user's own, and is never deleted or written over.
"""

from __future__ import annotations

import hashlib
import html
import re
from collections.abc import Mapping
from pathlib import Path

from bayesmsm._errors import listing, warn
from bayesmsm._files import WriteError, write_together

_CHECKSUMS = ".bayesmsm-tables"
_OUR_PAGE = "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\""
_USUAL_TABLES = (
    "transition-counts model priors estimates group-effects predictive-check "
    "predictive-check-cells subjects sensitivity alternative-priors provenance strategies "
    "strategies-probabilistic acceptability trace economics-transitions economics-amounts "
    "economics-inputs results"
)
"""Those of the releases that wrote no checksums, apart from predictions."""


def tables_folder(page: Path) -> Path:
    """The folder beside a report that holds its tables and figures."""
    return page.with_name(f"{page.stem}-tables")


def file_stem(name: str) -> str:
    """A table's or a figure's name, as that of a file."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:60] or "table"


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _listed_files(page: Path) -> dict[Path, bool]:
    """The files of the report that is now there, and whether each is still as it was written."""
    folder = tables_folder(page)
    files = [path for path in sorted(folder.glob("*")) if path.is_file()]
    if not (folder / _CHECKSUMS).is_file():
        return _tables_by_name(page, [path for path in files if path.suffix == ".csv"])
    lines = (folder / _CHECKSUMS).read_text(encoding="utf-8", errors="replace").splitlines()
    checksums = {name: checksum for checksum, _, name in (line.partition("  ") for line in lines)}
    return {
        path: _checksum(path.read_bytes()) == checksums[path.name]
        for path in files
        if path.name in checksums
    }


def _tables_by_name(page: Path, tables: list[Path]) -> dict[Path, bool]:
    """`_listed_files` for a report without checksums, whose page was written after its tables."""
    if not (tables and page.is_file()):
        return {}
    text = page.read_text(encoding="utf-8", errors="replace")
    if _OUR_PAGE not in text:
        return {}
    titles = [html.unescape(title) for title in re.findall("<h3>(.*)</h3>", text)]
    stems = {*_USUAL_TABLES.split(), *(file_stem(f"prediction {title}") for title in titles)}
    written = page.stat().st_mtime
    return {path: path.stat().st_mtime <= written for path in tables if path.stem in stems}


def own_files(page: Path) -> list[Path]:
    """The files in a report's folder that it wrote, and that nobody has changed."""
    return [path for path, is_unchanged in _listed_files(page).items() if is_unchanged]


def _spare_name(path: Path) -> Path:
    number = 1
    while (spare := path.with_name(f"{path.stem}.yours-{number}{path.suffix}")).exists():
        number += 1
    return spare


def write_report(page: Path, text: str, files: Mapping[str, bytes]) -> None:
    """Put a page and its files in the place of any earlier report, all at once or not at all."""
    folder = tables_folder(page)
    if folder.exists() and not folder.is_dir():
        raise WriteError(
            f"The report's tables go in the folder {folder}, but a file has that name. Move it, or "
            "give the report another name."
        )
    new = {folder / name: content for name, content in files.items()}
    checksums = "".join(f"{_checksum(content)}  {path.name}\n" for path, content in new.items())
    earlier = _listed_files(page)
    in_the_way = [
        path
        for path in new
        if path.is_file() and not earlier.get(path) and path.read_bytes() != new[path]
    ]
    kept = {_spare_name(path): path.read_bytes() for path in in_the_way}
    left = {path: is_unchanged for path, is_unchanged in earlier.items() if path not in new}
    write_together(
        {page: text.encode("utf-8"), **new, **kept, folder / _CHECKSUMS: checksums.encode()},
        remove=[path for path, is_unchanged in left.items() if is_unchanged],
    )
    yours = [*kept, *(path for path, is_unchanged in left.items() if not is_unchanged)]
    if yours:
        warn(
            f"Files in {folder} that you changed or added are no part of the new report, and are "
            f"kept as {listing(path.name for path in yours)}. Move or delete them."
        )
