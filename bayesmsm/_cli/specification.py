"""Specification files: TOML whose keys are the Python argument names."""

from __future__ import annotations

import inspect
import tomllib
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import bayesmsm as bm
from bayesmsm._cli.letter_case import in_lower_case
from bayesmsm._cli.model_files import with_files_read
from bayesmsm._data.bundled import dataset_path
from bayesmsm._data.files.reading import FILE_OPTIONS, FileOptions
from bayesmsm._data.files.text import decode
from bayesmsm._data.layouts.source import LAYOUT_OPTIONS
from bayesmsm._display import REPORT_TITLE
from bayesmsm._errors import ModelError, check_keys, choice, quoted, warn
from bayesmsm._files import user_path
from bayesmsm._inference.estimate import METHODS
from bayesmsm._inference.reopening import Classes
from bayesmsm._inference.settings import LAPLACE, NUTS, OF_NUTS
from bayesmsm._loading import KINDS
from bayesmsm._model.definition import AnyData, AnyModel
from bayesmsm._model.distributions.reading import HISTORICAL
from bayesmsm._model.multi_state import MultiState
from bayesmsm._prediction.populations import PopulationFile

type Table = dict[str, Any]
"""A table of a TOML file. Its values are checked by the functions that take them."""

_TABLES = "data model priors sampler predictions sensitivity compare report simulation economics"
_LAYOUTS = ("start_stop", "wide", "survival", "interval", "cdisc")
_SOURCE = ("file", "dataset")
_LARGEST = 1_000_000
_OF_ML = ("robust", "bootstrap")


def arguments(
    table: object,
    function: Callable[..., object],
    where: str,
    *,
    skip: int,
    extra: Collection[str] = (),
) -> Table:
    """A table checked against a function's parameters after the first `skip`."""
    parameters = list(inspect.signature(function).parameters.values())[skip:]
    parameters = [p for p in parameters if p.kind is not p.VAR_KEYWORD]
    given = check_keys(table, [*(p.name for p in parameters), *extra], where)
    if missing := [p.name for p in parameters if p.default is p.empty and p.name not in given]:
        raise ModelError(f"{where} needs {quoted(missing)}.")
    return given


@dataclass(frozen=True)
class Specification:
    """A file's text and tables. Paths in it are relative to `folder`."""

    text: str
    tables: Table
    folder: Path

    @classmethod
    def read(cls, path: Path) -> Specification:
        """Read a file, however it was saved."""
        if path.stat().st_size > _LARGEST:
            raise ModelError(
                f"{path.name} is too large to be a specification, at over {_LARGEST:,} bytes. Is "
                "it the data?"
            )
        text, notes = decode(path.read_bytes(), path.name)
        if not text.isascii():
            for note in notes:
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
        tables = in_lower_case(tables)
        check_keys(tables, ["title", *_TABLES.split()], name)
        for key in _TABLES.split():
            if not isinstance(tables.get(key, {}), dict):
                raise ModelError(f"`{key}` must be a table, written [{key}].")
        return cls(text, tables, folder)

    @property
    def title(self) -> str:
        """The title of the report."""
        return str(self.tables.get("title", REPORT_TITLE))

    @property
    def has_model(self) -> bool:
        """Whether there is anything to fit, rather than a cohort model alone."""
        others = self.tables.keys() - {"title", "data", "economics", "report"}
        return "economics" not in self.tables or bool(others)

    def table(self, name: str) -> Table:
        """One of the tables, which is empty if it was left out."""
        return self.tables.get(name, {})

    def path(self, written: object, key: str) -> Path:
        """A file that the specification names."""
        if not isinstance(written, str) or "\0" in written:
            raise ModelError(f"`{key}` must be a path, in quotes.")
        text = written.replace("\\", "/")
        if text.startswith("~"):
            return self.folder / user_path(text)  # a home folder is absolute, and so stands alone
        return user_path(self.folder / text)

    def people(self, written: object) -> PopulationFile:
        """The file that a `population` names: a path, or `{ file = ... }` with reading options."""
        if not isinstance(written, dict):
            return PopulationFile(self.path(written, "population"), FileOptions())
        given = check_keys(written, ["file", "date_format", *FILE_OPTIONS], "`population`")
        path = self.path(given.pop("file", None), "file")
        date_format = given.pop("date_format", None)
        return PopulationFile(path, cast(FileOptions, given), date_format)

    def _classes(self) -> Classes:
        return KINDS[choice("kind", self.table("model").get("kind", MultiState.kind), list(KINDS))]

    def _reader(self) -> Callable[..., AnyData]:
        """The class that reads a model's data, or its method for their layout."""
        reader, layout = self._classes().data, self.table("data").get("layout", "states")
        if reader is not bm.Histories:
            return reader
        if choice("layout", layout, ["states", *_LAYOUTS]) != "states":
            return getattr(reader, f"from_{layout}")
        if self.table("data").keys() & {"events", "event", "stop", "left"}:
            raise ModelError(f"[data] needs its layout: `layout` is one of {quoted(_LAYOUTS)}.")
        return reader

    def data_arguments(self) -> Table:
        """The arguments of `Histories` or of its layout, and `file` or `dataset`."""
        reader = self._reader() if self.has_model else bm.LifeTable
        extra = list(_SOURCE)
        if self.has_model and self._classes().data is bm.Histories:
            extra.append("layout")
        extra += FILE_OPTIONS if isinstance(reader, type) else LAYOUT_OPTIONS
        return arguments(self.table("data"), reader, "[data]", skip=1, extra=extra)

    def reader_arguments(self) -> Table:
        """Those of `data_arguments` that say how to read the data, not where they are."""
        given = self.data_arguments()
        return {key: value for key, value in given.items() if key not in (*_SOURCE, "layout")}

    def data_file(self, replacement: Path | None) -> Path:
        """The data's file."""
        given = self.data_arguments()
        if replacement is not None:
            return replacement
        if ("file" in given) == ("dataset" in given):
            raise ModelError("[data] needs either `file` or `dataset`.")
        if "dataset" in given:
            return dataset_path(given["dataset"])
        return self.path(given["file"], "file")

    def histories(self, replacement: Path | None = None) -> AnyData:
        """Read the data."""
        return self._reader()(self.data_file(replacement), **self.reader_arguments())

    def history(self, written: object) -> AnyData:
        """One subject's rows: a file that is read as the data are, or changes to [data]."""
        changes = written if isinstance(written, dict) else {"file": written}
        data = self.table("data")
        if changes.keys() & _SOURCE:  # other data, from which the study's own rows are not picked
            data = {key: value for key, value in data.items() if key not in (*_SOURCE, "where")}
        return replace(self, tables=self.tables | {"data": data | changes}).histories()

    def model(self, changes: Table | None = None) -> AnyModel:
        """Build the model, with its priors; or another, with some of its keys changed."""
        build = self._classes().model
        given = arguments(self.table("model"), build, "[model]", skip=0, extra=["kind"])
        given.pop("kind", None)
        if "priors" in given and "priors" in self.tables:
            raise ModelError("Priors are given both in [model] and in [priors]. Keep one.")
        given.setdefault("priors", self.tables.get("priors"))
        given |= check_keys(changes or {}, list(inspect.signature(build).parameters), "It")
        return build(**with_files_read(self.with_earlier_fits(given), self.path))

    def with_earlier_fits(self, table: Table) -> Table:
        """A table in which each historical prior that names a saved `fit` has been opened."""

        def opened(value: object) -> object:
            if isinstance(value, list):
                return [opened(item) for item in value]
            if not isinstance(value, dict):
                return value
            if value.get("distribution") != HISTORICAL or "fit" not in value:
                return {key: opened(item) for key, item in value.items()}
            given = check_keys(value, ["distribution", "fit", "weight"], "A historical prior")
            del given["distribution"]
            return bm.Historical(bm.load(self.path(given.pop("fit"), "fit")), **given)

        return {key: opened(value) for key, value in table.items()}

    def sampler(self, method: str | None = None) -> tuple[str, Table]:
        """The method, unless one is given here, and the arguments of `fit`."""
        given = arguments(self.table("sampler"), bm.fit, "[sampler]", skip=2, extra=_OF_ML)
        written = choice("method", given.pop("method", NUTS), [NUTS, LAPLACE, *METHODS])
        if (unused := given.keys() & _OF_ML) and "ml" not in (method, written):
            raise ModelError(f'{quoted(sorted(unused))} in [sampler] needs method = "ml".')
        given = {key: value for key, value in given.items() if key not in _OF_ML}
        if method == LAPLACE and written != LAPLACE:  # the file's settings of NUTS do not apply
            given = {key: value for key, value in given.items() if key not in OF_NUTS}
        if (method or written) == LAPLACE:
            given["method"] = LAPLACE
        return method or written, given

    def errors(self, method: str) -> Table:
        """The arguments of `fit_ml`, if that is the method."""
        table = self.table("sampler") if method == "ml" else {}
        keys = (*_OF_ML, "seed") if "bootstrap" in table else _OF_ML
        return {key: table[key] for key in keys if key in table}
