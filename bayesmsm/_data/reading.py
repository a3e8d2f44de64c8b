"""Reading a table from a file."""

from __future__ import annotations

import os
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from bayesmsm._errors import DataError

TableOrPath = pd.DataFrame | str | os.PathLike[str]


def read_table(source: TableOrPath, labels: Collection[str] = ()) -> tuple[pd.DataFrame, list[str]]:
    """A table and notes on what was assumed. The columns named in `labels` stay text."""
    if isinstance(source, pd.DataFrame):
        return source.copy(), []
    if not isinstance(source, str | os.PathLike):
        raise DataError(
            f"The data must be a pandas DataFrame or a file's path, not {type(source).__name__}."
        )
    path = Path(source)
    if not path.is_file():
        raise DataError(f"There is no data file at {str(path)!r}. Check the path.")
    try:
        table = pd.read_csv(path, converters=dict.fromkeys(labels, str))
    except (ValueError, OSError) as error:
        raise DataError(f"{path.name} cannot be read as UTF-8 CSV: {error}") from error
    table.index = pd.RangeIndex(2, len(table) + 2, name="line")
    return table, []
