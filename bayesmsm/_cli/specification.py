"""Specification files: TOML whose keys are the Python argument names."""

from __future__ import annotations

import inspect
import tomllib
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bayesmsm as bm
from bayesmsm._data.bundled import dataset_path
from bayesmsm._data.files.reading import FILE_OPTIONS
from bayesmsm._data.files.text import decode
from bayesmsm._data.layouts.source import LAYOUT_OPTIONS
from bayesmsm._errors import ModelError, check_keys, choice, quoted, real_number, warn

_TABLES = (
    "data",
    "model",
    "priors",
    "sampler",
    "predictions",
    "sensitivity",
    "report",
    "simulation",
    "economics",
)
_SOURCE = ("file", "dataset", "layout")
_LARGEST = 1_000_000


def arguments(
    table: Any, function: Callable[..., Any], where: str, *, skip: int, extra: Collection[str] = ()
) -> dict[str, Any]:
    """A table checked against a function's parameters after the first `skip`."""
    parameters = list(inspect.signature(function).parameters.values())[skip:]
    parameters = [p for p in parameters if p.kind is not p.VAR_KEYWORD]
    given = check_keys(table, [*(p.name for p in parameters), *extra], where)
    if missing := [p.name for p in parameters if p.default is p.empty and p.name not in given]:
        raise ModelError(f"{where} needs {quoted(missing)}.")
    return given


def read_discount(written: Any) -> Any:
    """A continuous rate, or `{ annual = 0.03 }`."""
    if not isinstance(written, dict):
        return written
    return bm.Annual(
        real_number("annual", check_keys(written, ["annual"], "`discount`").get("annual"))
    )


@dataclass(frozen=True)
class Specification:
    """A file's text and tables. Paths in it are relative to `folder`."""

    text: str
    tables: dict[str, Any]
    folder: Path

    @classmethod
    def read(cls, path: Path) -> Specification:
        """Read a file, however it was saved."""
        if path.stat().st_size > _LARGEST:
            raise ModelError(f"{path.name} is too large to be a specification. Is it the data?")
        text, notes = decode(path.read_bytes(), path.name)
        for note in notes if not text.isascii() else []:
            warn(note)
        return cls.parse(text, path.parent, path.name)

    @classmethod
    def parse(cls, text: str, folder: Path, name: str = "The specification") -> Specification:
        """Check the text of a file."""
        text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
        try:
            tables = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise ModelError(
                f"{name} is not valid TOML: {error}. Text needs straight quotes, and so does a key "
                'such as "1 -> 2". Write a path with / or in single quotes.'
            ) from None
        check_keys(tables, ["title", *_TABLES], name)
        for key in _TABLES:
            if not isinstance(tables.get(key, {}), dict):
                raise ModelError(f"`{key}` must be a table, written [{key}].")
        return cls(text, tables, folder)

    @property
    def title(self) -> str:
        """The title of the report."""
        return str(self.tables.get("title", "Multi-state analysis"))

    @property
    def has_model(self) -> bool:
        """Whether there is anything to fit, rather than a cohort model alone."""
        return "economics" not in self.tables or bool(
            self.tables.keys() - {"title", "data", "economics"}
        )

    def path(self, written: Any, key: str) -> Path:
        """A file that the specification names."""
        if not isinstance(written, str) or "\0" in written:
            raise ModelError(f"`{key}` must be a path, in quotes.")
        return self.folder / written.replace("\\", "/")

    def _model_class(self) -> Any:
        kind = choice(
            "kind",
            self.tables.get("model", {}).get("kind", "multi-state"),
            ["multi-state", "coinfection"],
        )
        return bm.Coinfection if kind == "coinfection" else bm.Model

    def _reader(self) -> Callable[..., Any]:
        if not self.has_model:
            return bm.LifeTable
        if self._model_class() is not bm.Model:
            return bm.Serology
        layout = self.tables.get("data", {}).get("layout", "states")
        if choice("layout", layout, ["states", "start_stop", "wide", "survival"]) == "states":
            return bm.Histories
        return getattr(bm.Histories, f"from_{layout}")

    def data_arguments(self) -> dict[str, Any]:
        """The arguments of `Histories` or of its layout, and `file` or `dataset`."""
        reader = self._reader()
        has_layouts = self.has_model and self._model_class() is bm.Model
        if reader is bm.Histories and self.tables.get("data", {}).keys() & {
            "events",
            "event",
            "stop",
        }:
            raise ModelError(
                '[data] needs its layout: layout = "wide", "survival" or "start_stop".'
            )
        extra = [
            *_SOURCE[: 2 + has_layouts],
            *(FILE_OPTIONS if isinstance(reader, type) else LAYOUT_OPTIONS),
        ]
        return arguments(self.tables.get("data", {}), reader, "[data]", skip=1, extra=extra)

    def reader_arguments(self) -> dict[str, Any]:
        """Those of `data_arguments` that say how to read the data, not where they are."""
        return {key: value for key, value in self.data_arguments().items() if key not in _SOURCE}

    def data_file(self, replacement: Path | None) -> Path:
        """The data's file."""
        given = self.data_arguments()
        if replacement is not None:
            return replacement
        if ("file" in given) == ("dataset" in given):
            raise ModelError("[data] needs either `file` or `dataset`.")
        return (
            dataset_path(given["dataset"])
            if "dataset" in given
            else self.path(given["file"], "file")
        )

    def histories(self, replacement: Path | None = None) -> bm.Histories:
        """Read the data."""
        return self._reader()(self.data_file(replacement), **self.reader_arguments())

    def model(self) -> bm.Model:
        """Build the model, with its priors."""
        given = arguments(
            self.tables.get("model", {}), self._model_class(), "[model]", skip=0, extra=["kind"]
        )
        given.pop("kind", None)
        if "priors" in given and "priors" in self.tables:
            raise ModelError("Priors are given both in [model] and in [priors]. Keep one.")
        given.setdefault("priors", self.tables.get("priors"))
        return self._model_class()(**given)

    def sampler(self, method: str | None) -> tuple[str, dict[str, Any]]:
        """The method, and the arguments of `fit`."""
        given = arguments(
            self.tables.get("sampler", {}), bm.fit, "[sampler]", skip=2, extra=["method"]
        )
        written = choice("method", given.pop("method", "nuts"), ["nuts", "map", "ml"])
        return method or written, given
