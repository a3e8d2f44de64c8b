"""The start/stop layout: one row for each transition at risk, or for each stay."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints, distinct_rows
from bayesmsm._data.files.reading import TableOrPath
from bayesmsm._data.labels import Texts, find_missing, fold
from bayesmsm._data.layouts.source import Converted, LayoutOptions, Source, read_layout
from bayesmsm._data.layouts.stays import equalise_ends, join_stays, order_stays
from bayesmsm._errors import DataError, quoted


def read_start_stop(
    table_or_path: TableOrPath,
    subject: str,
    start: str,
    stop: str,
    from_state: str,
    to_state: str,
    status: str | None,
    coding: str | None,
    options: LayoutOptions,
) -> Converted:
    """States and times, given the arguments of `Histories.from_start_stop`."""
    if status is None and coding is not None:
        raise DataError("`coding` is for the `status` column, and there is none. Leave it out.")
    start, stop, texts = str(start), str(stop), [from_state, to_state, status]
    source = read_layout(table_or_path, subject, start, [stop], texts, options)
    begins, ends = source.times(start), source.times(stop)
    before, after = source.states(from_state, to_state)
    source.require(before != "", f"Column {from_state!r} is empty")
    is_missing, _ = find_missing(pd.Series(after, dtype="str"))
    named = ~is_missing.to_numpy()
    to_new_state = named & (after != before)
    if status is None:
        moved = named
        if spellings := sorted(set(after[~named]) - {""}):
            source.notes.append(f"In column {to_state!r}, {quoted(spellings)} is read as censored.")
    else:
        moved = source.status(status, coding)
        source.require(~moved | to_new_state, f"An event needs a new state in column {to_state!r}")

    # An event that leads from "a" to "A" shows that letter case tells the states apart.
    pairs = np.array([before, after])
    source_number, target_number = source.state_numbers(pairs)
    by_case = status is not None and bool((moved & (source_number == target_number)).any())
    source_number, target_number = source.state_numbers(pairs, by_case=by_case)
    to_new_state &= source_number != target_number
    example, stay = _find_stays(source, begins, ends, source_number)
    ending = _ending_states(source, stay, before[example], after, moved)
    _leave_out_columns(source, example[stay], ends - begins)
    if status is not None:
        _note_uneven_stays(source, stay, source_number[example])
    order, stays = order_stays(source, example, begins[example], ends[example])
    timeline = join_stays(source, stays, before[example][order], ending[order], by_case=by_case)
    return source.convert(timeline, after[to_new_state], rows_are_at_risk=status is not None)


def _find_stays(source: Source, begins: Floats, ends: Floats, state: Ints) -> tuple[Ints, Ints]:
    """One row of each stay, and each row's stay."""
    equalised_begins, equalised_ends = equalise_ends(source.subject, begins, ends)
    lasting = equalised_begins < equalised_ends  # only their own times tell very short stays apart
    example, stay = distinct_rows(
        source.subject,
        np.where(lasting, equalised_begins, begins),
        np.where(lasting, equalised_ends, ends),
        state,
    )
    source.equalised |= (begins != begins[example][stay]) | (ends != ends[example][stay])
    return example, stay


def _ending_states(source: Source, stay: Ints, held: Texts, after: Texts, moved: Bools) -> Texts:
    """The state that each stay ends in: that of its event, or else the one `held` during it."""
    source.require(np.bincount(stay, moved)[stay] <= 1, "One stay ends in two events")
    ending = held.copy()
    ending[stay[moved]] = after[moved]
    return ending


def _leave_out_columns(source: Source, example_row: Ints, lengths: Floats) -> None:
    """Leave out the columns that are no covariates. `example_row` stands for each row's stay."""
    for name, column in source.table.items():
        # The layout's own columns: the transition's number, and the stay's length.
        if fold(name) == "trans" or (
            fold(name) in ("time", "years") and _is_length(column, lengths)
        ):
            source.used.add(name)
    varying = source.varying_columns(example_row)
    if varying:
        source.used.update(varying)
        source.notes.append(
            f"Left out, since they differ between the rows of one stay: {quoted(varying)}."
        )


def _is_length(column: pd.Series, lengths: Floats) -> bool:
    if column.dtype.kind not in "if":
        return False
    return np.allclose(column.to_numpy(float, na_value=np.nan), lengths)


def _note_uneven_stays(source: Source, stay: Ints, held: Ints) -> None:
    rows_per_stay = pd.Series(np.bincount(stay))
    if rows_per_stay.groupby(held).nunique().max() > 1:
        source.notes.append(
            "Some stays have fewer rows than others in the same state. Every stay is taken to be "
            "at risk of all the model's transitions."
        )
