"""The `where` option: keeping only some rows of a table."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from bayesmsm._data.columns import find_column
from bayesmsm._data.files.cell_texts import SURE_POINT
from bayesmsm._data.files.table import Table
from bayesmsm._data.labels import encode, find_label, label, label_key
from bayesmsm._data.options import as_labels
from bayesmsm._errors import DataError, quoted, suggestion, warn


def conditions(where: object) -> dict[str, list[str]]:
    """The `where` argument, checked: the values to keep in each column."""
    if where is None:
        return {}
    if not isinstance(where, Mapping):
        raise DataError("`where` gives the values to keep in each column: {'ITTFL': 'Y'}.")
    wanted = {str(name): list(map(_as_label, as_labels(values))) for name, values in where.items()}
    for name, values in wanted.items():
        if not values:
            raise DataError(f"`where` gives no values for {name!r}. List those to keep.")
    return wanted


def _as_label(cell: object) -> str:
    return label(re.sub(r"^(-?[0-9]+),([0-9]+)$", r"\1.\2", label(cell)).replace(SURE_POINT, "."))


def keep_rows(table: Table, wanted: Mapping[str, list[str]]) -> None:
    """Leave only the rows that have one of the wanted values in each of these columns."""
    if not wanted:
        return
    is_kept = np.ones(len(table.frame), dtype=bool)
    for name, values in wanted.items():
        codes, present = encode(find_column(table.frame, name, "`where`"), _as_label)
        positions: list[int] = []
        for value in values:
            found = find_label(value, present, table.codes_of(name)) or value
            alike = [text for text in present if label_key(text) == label_key(found)]
            if not alike:
                raise DataError(f"No row has {value!r} in {name!r}. {suggestion(value, present)}")
            if not set(alike) <= {found, *values} and len(alike) > 1:
                warn(
                    f"In column {name!r}, `where` keeps {quoted(alike)} as spellings of one value."
                )
            positions += map(present.index, alike)
        is_kept &= np.isin(codes, positions)
    described = " and ".join(f"{name!r} is {quoted(values)}" for name, values in wanted.items())
    if not is_kept.any():
        raise DataError(f"There is no row in which {described}. Check `where`.")
    table.notes.append(f"Kept the {is_kept.sum():,} of {len(is_kept):,} rows in which {described}.")
    table.frame = table.frame[is_kept]
