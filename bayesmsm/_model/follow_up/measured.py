"""What markers and prompted visits make of the rows, and what to tell a user of that."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.columns import free_name
from bayesmsm._data.rows import EMPTY, EXACT, Rows
from bayesmsm._errors import DataError, counted, quoted
from bayesmsm._model.formulas.calendar import onset_columns
from bayesmsm._model.multi_state import MultiState
from bayesmsm._model.observations.cells import Cells
from bayesmsm._model.observations.observation import NO_READING, Readings
from bayesmsm._model.state_sets import to_sets

_UNCLOSED = 0.05
"""The share of living subjects whose follow-up may well end on the day of a prompted visit."""


def refuse_misleading(
    definition: MultiState, histories: CheckedHistories, columns: Mapping[str, pd.Series]
) -> None:
    """Reading found that some columns are not what they seem, such as dates that were not read."""
    cautions, onsets = histories.cautions, onset_columns(definition.every_formula)
    for name, column in columns.items():
        if column.name in cautions.not_numbers and name not in definition.label_columns:
            raise DataError(cautions.not_numbers[column.name])
        if column.name in cautions.not_onsets and name in onsets:
            raise DataError(cautions.not_onsets[column.name])


def read_cells(definition: MultiState, histories: CheckedHistories) -> Cells:
    """The markers, and the covariates of every observation."""
    if definition.markers and histories.is_converted:
        raise DataError(
            "`markers` need a table with one row for each visit, as bm.Histories(...) reads. This "
            "layout copies each value to several rows, where every copy would count as a reading."
        )
    table = histories.rows.table
    covariates = {name: definition.covariate(table, name) for name in definition.observed_columns}
    markers = {marker.column: marker.find(table) for marker in definition.markers}
    refuse_misleading(definition, histories, covariates | markers)
    return Cells.of(histories, covariates, markers)


def with_markers(definition: MultiState, rows: Rows, cells: Cells) -> Bools:
    """The rows on which any marker has a value."""
    found = np.zeros(len(rows.time), dtype=bool)
    for marker in definition.markers:
        found |= marker.is_present(rows, cells)
    return found


def with_alive_rows(
    definition: MultiState, histories: CheckedHistories, cells: Cells
) -> CheckedHistories:
    """With a code for "alive" in place of the empty state beside a marker or a prompted visit.

    On an exact row that follows a state, an empty one still means "still there". With `initial`, a
    first row opens the follow-up even if its markers are all missing.
    """
    rows = histories.rows
    was_seen = with_markers(definition, rows, cells)
    if definition.visits:
        was_seen |= rows.prompted
    if definition.markers and definition.first_state.is_stated:
        was_seen |= rows.first
    is_told = was_seen | (rows.state != EMPTY)
    opens = rows.first | (np.roll(rows.latest(is_told), 1) < 0)
    is_alive = was_seen & (rows.state == EMPTY) & (opens | (rows.scheme != EXACT))
    if not is_alive.any():
        return histories
    members = definition.graph.spell(definition.is_seen)
    return with_code(definition, histories, is_alive, "(alive)", members)


def with_code(
    definition: MultiState, histories: CheckedHistories, where: Bools, code: str, members: list[str]
) -> CheckedHistories:
    """With a new censoring code on some of the rows."""
    rows, options = histories.rows, histories.options
    code = free_name(code, [*rows.states, *options.censored, *definition.graph.reported])
    state = np.where(where, len(rows.states), rows.state)
    return replace(
        histories,
        rows=replace(rows, states=[*rows.states, code], state=state),
        options=replace(options, censored={**options.censored, code: members}),
    )


def prompted_rows(definition: MultiState, readings: np.ndarray) -> Bools:
    """Which of some rows, by their readings (row, observation), count as prompted visits."""
    if definition.visits is None:
        return np.zeros(len(readings), dtype=bool)
    return np.asarray(readings[:, definition.observations.index(definition.visits)] != NO_READING)


def measurement_notes(
    definition: MultiState, histories: CheckedHistories, rows: Rows, read: Readings, cells: Cells
) -> list[str]:
    """What was taken for a marker's reading or for a prompted visit, where that may surprise."""
    notes, graph = [], definition.graph
    for marker in definition.markers:
        column = read.by_observation[:, definition.observations.index(marker)]
        if (unread := marker.is_present(rows, cells) & (column == NO_READING)).any():
            notes.append(
                f"{counted(int(unread.sum()), 'value')} of {marker.column!r} on rows in an "
                f"absorbing state are left out: {rows.describe(unread)}. If subjects are alive "
                "there, name it in `still_seen`."
            )
        is_wild = column != NO_READING
        is_wild[is_wild] = marker.is_wild(cells.at(rows.position[is_wild]))
        if is_wild.any():
            notes.append(
                f"{counted(int(is_wild.sum()), 'value')} of {marker.column!r} may decide the fit, "
                f"being far from its other readings: {rows.describe(is_wild)}. Empty any code for "
                "a missing value, or use a family with heavy tails, such as 't'."
            )
    if definition.markers and len(graph.spell(definition.is_seen)) == 1:
        notes.append(
            f"Only {quoted(graph.spell(definition.is_seen))} is not absorbing, so a marker says no "
            "more than that a subject is there. If they are alive in another state, name it in "
            "`still_seen`."
        )
    is_visit = prompted_rows(definition, read.by_observation)
    if definition.visits is None and histories.options.prompted is not None:
        notes.append("`prompted` marks nothing out, as the model takes every visit as planned.")
    elif definition.visits and histories.options.prompted is None:
        notes.append(
            f"No column is named in `prompted`, so all {counted(int(is_visit.sum()), 'visit')} "
            "after the first rows are taken as prompted. A dated entry is no visit, nor is a row "
            "that says only 'alive'."
        )
    elif definition.visits:
        marked = histories.rows.position[histories.rows.prompted]
        if (unused := np.isin(rows.position, marked) & ~rows.first & ~is_visit).any():
            notes.append(
                "A row that is marked as prompted is no visit if it is a dated entry, is in an "
                f"absorbing state, or shares its time with an earlier one: {rows.describe(unused)}."
            )
    return notes


def unclosed_visits(definition: MultiState, rows: Rows, read: Readings) -> list[str]:
    """A warning if many histories end on a prompted visit, and so leave out the wait after it."""
    is_visit = prompted_rows(definition, read.by_observation)
    ending = rows.last & is_visit
    alive = rows.last & (read.possible & to_sets(definition.is_seen) != 0)
    if ending.sum() <= _UNCLOSED * alive.sum():
        return []
    return [
        f"For {rows.count_subjects(ending)} the last row is a prompted visit, so the closing row "
        "may be missing. Without the time from the last visit to the end of follow-up, the rates "
        "of visits come out too high. Add a row then, with a code for 'alive' in `censored`."
    ]
