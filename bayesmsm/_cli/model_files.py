"""The keys of [model] that name files: life tables, and counts from outside the study."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import bayesmsm as bm
from bayesmsm._data.bundled import dataset_path
from bayesmsm._data.files.reading import FILE_OPTIONS, read_table
from bayesmsm._data.mortality import SAVED
from bayesmsm._errors import ModelError, check_keys

type Locate = Callable[[object, str], Path]
"""From what a key holds, and its name, to the file."""

FILE_KEYS = ("background", "external")


def with_files_read(arguments: dict[str, Any], locate: Locate) -> dict[str, Any]:
    """A model's arguments, with what they name in place of the names."""
    read = dict(arguments)
    if "background" in read:
        read["background"] = _background(read["background"], locate)
    if "external" in read:
        read["external"] = _external(read["external"], locate)
    return read


def _background(written: object, locate: Locate) -> object:
    """One table, or one by transition. An empty mapping is none."""
    if isinstance(written, dict) and (not written or any("->" in key for key in written)):
        return {name: _life_table(one, locate) for name, one in written.items()}
    return _life_table(written, locate)


def _life_table(written: object, locate: Locate) -> object:
    if not isinstance(written, dict):
        return bm.LifeTable(locate(written, "background"))
    if SAVED in written:
        return written
    return read_life_table(written, locate, "background")


def read_life_table(written: dict[str, Any], locate: Locate, key: str) -> bm.LifeTable:
    """From a `file` or a `dataset`, with any options."""
    options = [*list(inspect.signature(bm.LifeTable).parameters)[1:-1], *FILE_OPTIONS]
    lowered = {name.lower(): value for name, value in written.items()}
    given = check_keys(lowered, ["file", "dataset", *options], f"`{key}`")
    if ("file" in given) == ("dataset" in given):
        raise ModelError(f"A `{key}` needs either `file` or `dataset`.")
    if "dataset" in given:
        return bm.LifeTable(dataset_path(given.pop("dataset")), **given)
    return bm.LifeTable(locate(given.pop("file"), "file"), **given)


def _external(written: object, locate: Locate) -> object:
    """Rows, as they stand; or a file, perhaps with options for reading it."""
    if isinstance(written, str):
        return locate(written, "external")
    if isinstance(written, dict) and isinstance(written.get("file"), str):
        given = check_keys(written, ["file", *FILE_OPTIONS], "`external`")
        return read_table(locate(given.pop("file"), "file"), **given).frame
    return written
