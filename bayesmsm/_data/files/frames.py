"""Tables that have types already: those of pandas, Polars and Arrow, and Parquet files."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import pandas as pd

from bayesmsm._data.files.stored_dates import without_wild_dates
from bayesmsm._data.files.table import Table, check_size
from bayesmsm._data.labels import natural_order
from bayesmsm._errors import DataError

if TYPE_CHECKING:
    import pyarrow


@runtime_checkable
class ArrowTable(Protocol):
    """A table of Polars or Arrow, or any other that offers Arrow's interface."""

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object: ...


def as_pandas(table: pd.DataFrame | ArrowTable) -> pd.DataFrame:
    """A copy in which every cell is a plain number, text, truth value, date or duration."""
    frame = table.copy() if isinstance(table, pd.DataFrame) else _from_arrow(table)
    for position, (_, column) in enumerate(frame.items()):
        plain = _plain(column)
        if plain is not column:
            frame.isetitem(position, plain.array)
    return frame


def read_parquet(path: Path, wanted: Collection[str], encoding: str | None) -> dict[str, Table]:
    """Its size is checked first, since it may unpack to far more than the file's."""
    import pyarrow.parquet

    facts = pyarrow.parquet.read_metadata(path)
    unpacked = sum(facts.row_group(k).total_byte_size for k in range(facts.num_row_groups))
    check_size(path.name, n_bytes=unpacked, n_columns=facts.num_columns)
    # Repeated values are stored once, but each takes a byte or more when read.
    check_size(path.name, n_bytes=facts.num_rows * facts.num_columns)
    return {"": Table(as_pandas(pyarrow.parquet.read_table(path)))}


def _from_arrow(source: ArrowTable) -> pd.DataFrame:
    import pyarrow

    try:
        table = pyarrow.table(source)
    except (pyarrow.ArrowException, TypeError) as error:
        raise DataError(
            f"This {type(source).__name__} is not a table ({error}). Give one with named columns."
        ) from error
    for position, field in enumerate(table.schema):
        if pyarrow.types.is_nested(field.type):
            table = table.set_column(position, field.name, _as_text(table.column(position)))
    frame = table.to_pandas(date_as_object=False, integer_object_nulls=True)
    if table.schema.pandas_metadata is not None:
        return frame.reset_index(drop=not any(frame.index.names))
    for position, (_, column) in enumerate(frame.items()):
        if _is_polars_category(table.schema.field(position)):
            levels = natural_order(column.cat.categories)
            frame.isetitem(position, column.cat.reorder_categories(levels).array)
    return frame


def _is_polars_category(field: pyarrow.Field) -> bool:
    """Its levels come in the order of the rows, which must not choose the reference level."""
    return any(key.startswith(b"_PL_CATEGORICAL") for key in field.metadata or {})


def _as_text(column: pyarrow.ChunkedArray) -> pyarrow.Array:
    import pyarrow

    texts = [None if cell is None else str(cell) for cell in column.to_pylist()]
    return pyarrow.array(texts, pyarrow.string())


def _plain(column: pd.Series) -> pd.Series:
    """The column itself, if it is plain already."""
    if isinstance(column.dtype, pd.ArrowDtype):
        import pyarrow

        column = _from_arrow(pyarrow.table({"column": column.array}))["column"]
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if isinstance(column.dtype, pd.SparseDtype):
        return column.sparse.to_dense()
    if column.dtype.kind == "M":
        return without_wild_dates(column)
    kind = pd.api.types.infer_dtype(column) if column.dtype == object else ""
    if kind == "timedelta":
        return pd.to_timedelta(column)
    if kind.startswith(("mixed", "unknown")):
        return column.map(_single_value)
    return column


def _single_value(cell: object) -> object:
    """A list, or anything else that cannot be a label, as its text."""
    return cell if isinstance(cell, Hashable) and not isinstance(cell, tuple) else str(cell)
