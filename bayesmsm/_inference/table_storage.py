"""A pandas table as netCDF variables and back, with no pickling."""

from __future__ import annotations

import hashlib
import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmsm._data.labels import identifier

type Json = dict[str, Any]
"""An object of a file's JSON, whose values are of whatever type was written."""

_DATES = ("datetime64", "datetime", "date")
_NUMBERS = ("floating", "integer", "mixed-integer-float", "boolean", "decimal", "empty")


def encode_table(table: pd.DataFrame) -> tuple[xr.Dataset, Json]:
    """Numeric arrays, and the description that turns them back into the table."""
    columns = [table.index.to_flat_index().to_series(), *(column for _, column in table.items())]
    arrays, descriptions = zip(*map(_encode, columns), strict=True)
    names = [name if isinstance(name, int) else str(name) for name in table.columns.tolist()]
    dataset = xr.Dataset({f"column_{k}": ("row", array) for k, array in enumerate(arrays)})
    index = "line" if table.index.name == "line" else None
    return dataset, {"names": names, "columns": list(descriptions), "index": index}


def decode_table(dataset: xr.Dataset, description: Json) -> pd.DataFrame:
    """The inverse of `encode_table`."""
    index, *columns = (
        _decode(dataset[f"column_{k}"].to_numpy(), column)
        for k, column in enumerate(description["columns"])
    )
    table = pd.DataFrame(dict(enumerate(columns)))
    return table.set_axis(description["names"], axis=1).set_axis(
        pd.Index(index, name=description["index"])
    )


def _plain(value: object) -> str | float:
    """A JSON value with the same label."""
    return value if isinstance(value, str | int | float) else identifier(value)


def _encode(column: pd.Series) -> tuple[np.ndarray, Json]:
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = [_plain(level) for level in column.dtype.categories.tolist()]
        ordered = bool(column.dtype.ordered)
        return column.cat.codes.to_numpy(), {
            "kind": "category",
            "levels": levels,
            "ordered": ordered,
        }
    if kind in _DATES or column.dtype.kind == "m":
        if kind in _DATES:
            column = pd.to_datetime(column, utc=True).dt.tz_localize(None)
        values = column.to_numpy()
        return values.view(np.int64), {"kind": "time", "dtype": str(values.dtype)}
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf" and column.dtype != "f2":
        return column.to_numpy(), {"kind": "number"}
    codes, values = pd.factorize(column)
    levels = [_plain(value) if kind != "decimal" else float(value) for value in values.tolist()]
    return codes, {"kind": "values", "levels": levels, "numeric": kind in _NUMBERS}


def _decode(array: np.ndarray, description: Json) -> ArrayLike:
    match description["kind"]:
        case "category":
            return pd.Categorical.from_codes(array, description["levels"], description["ordered"])
        case "time":
            return array.view(np.dtype(description["dtype"]))
        case "values":
            values = np.array([*description["levels"], None], dtype=object)[array]
            return (
                pd.array(values)
                if description["numeric"]
                else pd.Series(values).infer_objects().array
            )
    return array


def table_hash(table: pd.DataFrame) -> str:
    """A SHA-256 of a table's names and values, which saving and loading do not change."""
    digest = hashlib.sha256()
    for name, column in table.items():
        array, description = _encode(column)
        digest.update(json.dumps([str(name), description.get("levels")]).encode())
        digest.update(np.ascontiguousarray(array, dtype="<f8").tobytes())
    return digest.hexdigest()
