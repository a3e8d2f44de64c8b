"""The paths that users give, and writing files so that a failure loses nothing."""

from __future__ import annotations

import contextlib
import os
import secrets
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from bayesmsm._errors import BayesMSMError

if TYPE_CHECKING:  # the command line imports this file before it needs pandas
    import pandas as pd


class WriteError(BayesMSMError, OSError):
    """A file could not be written."""


def user_path(path: str | os.PathLike[str]) -> Path:
    """A path as a user means it: `~/` is their home folder, and `~name/` that of a known user.

    Any other name that starts with `~`, such as `~$book.xlsx`, is an ordinary name.
    """
    text = os.fspath(path)
    try:
        os.fsencode(text)
    except UnicodeEncodeError:  # the locale lacks a letter, so the name on disk is in UTF-8
        text = os.fsdecode(text.encode("utf-8", "surrogateescape"))
    given = Path(text)
    if given.parts[:1] == ("~",) and not text.startswith("~"):
        return given.absolute()  # `./~/` is a folder here, and `Path` would drop the dot
    if given == Path("~") or (text.startswith("~") and len(given.parts) > 1):
        with contextlib.suppress(RuntimeError):  # there is no such user
            home = Path(given.parts[0]).expanduser()
            if given.parts[0] == "~" or home.is_dir():
                return home.joinpath(*given.parts[1:])
    return given


def _hidden_beside(target: Path, ending: str) -> Path:
    return target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.{ending}")


def _discard(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def _failure(path: str | os.PathLike[str], error: OSError) -> WriteError:
    return WriteError(
        f"{path} could not be written: {error.strerror or error}. Any earlier file there is "
        "unchanged. Free some space, or choose another place."
    )


def require_no_folder(path: Path) -> None:
    """Refuse to write a file where there is a folder."""
    if path.is_dir():
        raise WriteError(
            f"{path} could not be written: a folder has that name. Move it, or choose another name."
        )


@contextlib.contextmanager
def _creating(partial: Path, target: Path) -> Iterator[BinaryIO]:
    """A new file, which ends up on disk with the permissions of the one that it will replace."""
    with partial.open("xb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())
    if target.is_file():
        partial.chmod(target.stat().st_mode)


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole and on disk."""
    target = user_path(path).resolve()
    require_no_folder(target)
    partial = _hidden_beside(target, "partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with _creating(partial, target) as file:
            yield file
        partial.replace(target)
    except OSError as error:
        raise _failure(path, error) from error
    finally:
        _discard(partial)


def write_together(files: Mapping[Path, bytes], remove: Iterable[Path] = ()) -> None:
    """Write some files and remove others: all of it, or after any failure, none.

    Every new file is first made under a hidden name. The old ones are then set aside, the first
    of `files` first, and the new ones put in place, the first last. So even a process that is
    killed leaves no old file beside a new one, and never the first without the rest.
    """
    contents = {path.resolve(): content for path, content in files.items()}
    partials = {path: _hidden_beside(path, "partial") for path in contents}
    earlier = {path: _hidden_beside(path, "earlier") for path in [*contents, *remove]}
    for path in earlier:
        require_no_folder(path)
    try:
        with contextlib.ExitStack() as undo:  # its steps run last to first, and only on a failure
            for path, content in contents.items():
                _make_folder(path.parent, undo)
                undo.callback(_discard, partials[path])
                with _creating(partials[path], path) as file:
                    file.write(content)
            for path, aside in earlier.items():
                if os.path.lexists(path):
                    undo.callback(_put_back, aside, path)
                    path.replace(aside)
            for path in reversed(contents):
                undo.callback(_discard, path)
                partials[path].replace(path)
            undo.pop_all()
    except OSError as error:
        raise _failure(path, error) from error
    with contextlib.ExitStack() as tidy:  # an interruption of one step does not stop the others
        for aside in earlier.values():
            tidy.callback(_discard, aside)


def _make_folder(folder: Path, undo: contextlib.ExitStack) -> None:
    for part in [*reversed(folder.parents), folder]:
        if not part.is_dir():
            undo.callback(_remove_if_empty, part)
            part.mkdir(exist_ok=True)


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


def _put_back(aside: Path, path: Path) -> None:
    if not os.path.lexists(aside):
        return
    try:
        aside.replace(path)
    except OSError as error:
        raise BayesMSMError(
            f"Writing failed, and the earlier {path} could not be put back: "
            f"{error.strerror or error}. It is kept as {aside.name}, as are any others like it. "
            "Rename them, or write again."
        ) from error


def _inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        try:
            float(cell)
        except ValueError:
            return "'" + cell
    return cell


def csv_bytes(table: pd.DataFrame) -> bytes:
    """A table at full precision, in UTF-8; a named index becomes its first columns.

    Excel reads letters outside ASCII rightly only after a byte order mark, so they get one.
    """
    table = table.reset_index(drop=not any(table.index.names))
    for position in range(table.shape[1]):
        if table.iloc[:, position].dtype.kind == "O":
            table.isetitem(position, table.iloc[:, position].astype(object).map(_inert).array)
    text = table.rename(columns=_inert).to_csv(index=False, lineterminator="\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table as `csv_bytes` gives it."""
    with replacing(path) as file:
        file.write(csv_bytes(table))
