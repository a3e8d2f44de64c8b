"""R's files. Each column is converted alone, so that an odd one spoils nothing else."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmsm._data.files.stored_dates import Count
from bayesmsm._data.files.table import Table, check_size
from bayesmsm._errors import quoted

if TYPE_CHECKING:
    from rdata.parser import RObject

_1970 = "1970-01-01"
_DATES = {
    "Date": Count("days", _1970),
    "POSIXct": Count("seconds", _1970),
    "yearmon": Count("years", "0000-01-01"),
    "yearqtr": Count("years", "0000-01-01"),
}
_UNITS = {"secs": "seconds", "mins": "minutes", "hours": "hours", "days": "days", "weeks": "weeks"}
_NUMBERS = {"LGL": "boolean", "INT": "Int32", "REAL": "float64"}
_RIGHT_CENSORED, _LEFT_CENSORED, _IN_AN_INTERVAL = 0, 2, 3  # the status of an interval `Surv`


class _Object:
    """One of R's objects: a vector or a list, with attributes."""

    def __init__(self, node: RObject, encoding: str) -> None:
        self._node = node.referenced_object or node
        self._encoding = encoding
        self.kind = self._node.info.type.name
        self.attributes = dict(self._pairs(self._node.attributes))

    def _pairs(self, node: RObject | None) -> Iterator[tuple[str, _Object]]:
        """R keeps attributes, and a workspace, as a chain of (value, rest) pairs."""
        while node is not None and node.tag is not None:
            symbol = node.tag.referenced_object or node.tag
            value, node = node.value
            yield str(self._text(symbol.value)), _Object(value, self._encoding)

    def _text(self, node: RObject) -> str | None:
        from rdata.conversion import convert_char

        text = convert_char(node, default_encoding=self._encoding)
        return text.decode("cp1252", "replace") if isinstance(text, bytes) else text

    def saved(self) -> dict[str, _Object]:
        """The objects in a file, by name."""
        return dict(self._pairs(self._node)) if self.kind == "LIST" else {"": self}

    def parts(self) -> list[_Object]:
        """The elements of a list."""
        return [_Object(node, self._encoding) for node in self._node.value]

    def values(self) -> pd.Series:
        """The elements of a vector."""
        if self.kind == "STR":
            return pd.Series([self._text(node) for node in self._node.value], dtype="str")
        stored = self._node.value
        values = pd.Series(np.ma.getdata(stored)).astype(_NUMBERS[self.kind])
        if self.kind == "REAL" and "integer64" in self.attribute(
            "class"
        ):  # kept in a double's bits
            whole = values.to_numpy().view(np.int64)
            return pd.Series(whole, dtype="Int64").mask(whole == np.iinfo(np.int64).min)
        # R's own NA is a NaN that would make NumPy warn at every use.
        return values.mask(np.ma.getmaskarray(stored) | values.isna())

    def attribute(self, name: str) -> list[object]:
        """The elements of an attribute, or none."""
        found = self.attributes.get(name)
        return found.values().tolist() if found is not None and found.is_vector else []

    @property
    def is_vector(self) -> bool:
        return self.kind == "STR" or self.kind in _NUMBERS

    @property
    def is_data_frame(self) -> bool:
        return self.kind == "VEC" and "data.frame" in self.attribute("class")


def read_r(path: Path, wanted: Collection[str], encoding: str | None) -> dict[str, Table]:
    """Only data frames are converted, so that a fitted model saved beside one does no harm."""
    from rdata import parser

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # on a file's name, and on unmarked text
        root = _Object(parser.parse_file(path).object, encoding or "utf-8")
        frames = {name: saved for name, saved in root.saved().items() if saved.is_data_frame}
        return {name: _Frame(saved, path).table() for name, saved in frames.items()}


class _Frame:
    """A data frame on its way to a table."""

    def __init__(self, saved: _Object, path: Path) -> None:
        check_size(path.name, n_columns=len(saved.attribute("names")))
        self._saved = saved
        self._columns: list[pd.Series] = []
        self._labels: dict[str, dict[str | int | float, str]] = {}
        self._units: dict[str, str] = {}
        self._left_out: list[str] = []
        self._add_parts("", saved)

    def table(self) -> Table:
        """Its columns, with any value labels applied."""
        if not self._columns:
            return Table(pd.DataFrame())
        frame = pd.concat(self._columns, axis=1)
        names = self._saved.attribute("row.names")
        is_named = len(names) == len(frame) and not pd.isna(names[0])
        table = Table(frame.set_axis(names if is_named else range(1, len(frame) + 1)))
        table.units.update(self._units)
        for name, labels in self._labels.items():
            table.apply_labels(name, labels)
        if self._left_out:
            table.notes.append(
                f"Left out, since they hold lists or other objects: {quoted(self._left_out)}."
            )
        return table

    def _add_parts(self, prefix: str, frame: _Object) -> None:
        for name, column in zip(frame.attribute("names"), frame.parts(), strict=True):
            if column.is_data_frame:
                self._add_parts(f"{prefix}{name}.", column)
            elif "POSIXlt" in column.attribute("class"):
                self._columns.append(_from_parts(column).rename(f"{prefix}{name}"))
            elif not column.is_vector:
                self._left_out.append(f"{prefix}{name}")
            elif "Surv" in column.attribute("class"):
                self._add_survival(f"{prefix}{name}", column)
            else:
                self._add_vector(f"{prefix}{name}", column)

    def _add_vector(self, name: str, column: _Object) -> None:
        """A matrix with one column, as from `scale`, keeps its name. Others add their columns'."""
        parts = _matrix_columns(column, self._converted(name, column))
        for part, values in parts.items():
            self._columns.append(values.rename(name if len(parts) == 1 else f"{name}.{part}"))

    def _converted(self, name: str, column: _Object) -> pd.Series:
        values, classes = column.values(), column.attribute("class")
        if "factor" in classes:
            levels = pd.Series(column.attribute("levels"), dtype="str")  # `addNA` makes NA one
            named = levels.array.take(values.fillna(0).to_numpy(np.int64) - 1, allow_fill=True)
            categories = levels.dropna().unique()
            return pd.Series(pd.Categorical(named, categories, ordered="ordered" in classes))
        if "difftime" in classes:
            self._units[name] = _UNITS[str(column.attribute("units")[0])]
            return Count(self._units[name]).convert(values)
        for kind, count in _DATES.items():
            if kind in classes and column.kind != "STR":
                return _in_zone(count.convert(values), column.attribute("tzone"))
        labels = column.attributes.get("labels")
        if labels is not None and labels.is_vector and labels.attribute("names"):
            texts = map(str, labels.attribute("names"))
            self._labels[name] = dict(zip(labels.values().tolist(), texts, strict=True))
        return _without_declared_missing(values, column)

    def _add_survival(self, name: str, column: _Object) -> None:
        """`y.time` and `y.status`, with any `y.start`; or for intervals, `y.left` and `y.right`."""
        parts = _matrix_columns(column, column.values())
        kind = column.attribute("type")
        if kind == ["left"]:
            parts = {"left": parts["time"].where(parts["status"] == 1), "right": parts["time"]}
        elif kind == ["interval"]:
            first, status = parts["time1"], parts["status"]
            right = first.mask(status == _IN_AN_INTERVAL, parts["time2"])
            parts = {
                "left": first.mask(status == _LEFT_CENSORED),
                "right": right.mask(status == _RIGHT_CENSORED),
            }
        elif states := column.attribute("states"):
            self._labels[f"{name}.status"] = dict(enumerate(["censored", *map(str, states)]))
        for part, values in parts.items():
            self._columns.append(values.rename(f"{name}.{part}"))


def _in_zone(dates: pd.Series, zones: list[object]) -> pd.Series:
    """R keeps an instant, and the zone in which its clock time is meant."""
    zone = str(zones[0]) if zones else ""
    if dates.dtype.kind != "M" or zone in ("", "UTC", "GMT"):
        return dates
    try:
        return dates.dt.tz_localize("UTC").dt.tz_convert(zone)
    except (KeyError, ValueError):  # a zone that only R knows
        return dates


def _from_parts(column: _Object) -> pd.Series:
    """A POSIXlt is a list of the fields of clock times."""
    parts = dict(zip(column.attribute("names"), column.parts(), strict=True))
    names = {"year": "year", "month": "mon", "day": "mday", "hour": "hour", "minute": "min"}
    fields = pd.DataFrame({key: parts[name].values().astype(float) for key, name in names.items()})
    fields = fields.assign(year=fields["year"] + 1900, month=fields["month"] + 1)
    return pd.to_datetime(fields.assign(second=parts["sec"].values()), errors="coerce")


def _matrix_columns(column: _Object, values: pd.Series) -> dict[str, pd.Series]:
    """A matrix's columns, by name or number. A plain vector is one column."""
    shape = column.attribute("dim")
    if len(shape) < 2 or not len(values):
        return {"": values}
    n_rows = int(str(shape[0]))
    n_columns = len(values) // n_rows
    names: list[object] = list(range(1, n_columns + 1))
    if len(shape) == 2 and "dimnames" in column.attributes:
        written = column.attributes["dimnames"].parts()[1]
        if written.is_vector and written.values().is_unique:
            names = written.values().tolist()
    return {
        str(name): values.iloc[k * n_rows : (k + 1) * n_rows].reset_index(drop=True)
        for k, name in enumerate(names)
    }


def _without_declared_missing(values: pd.Series, column: _Object) -> pd.Series:
    """Haven keeps the codes that SPSS declares to be missing, and lists them in attributes."""
    if codes := column.attribute("na_values"):
        values = values.mask(values.isin(codes))
    if bounds := column.attribute("na_range"):
        values = values.mask(values.between(*bounds))
    return values
