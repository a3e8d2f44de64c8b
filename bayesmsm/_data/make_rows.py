"""From a table of histories to its rows: reading each column, sorting, and checking."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints, distinct_rows
from bayesmsm._data import labels
from bayesmsm._data.columns import as_numbers, as_truth, find_column, finite_numbers, name_rows
from bayesmsm._data.dates import on_time_axis
from bayesmsm._data.notes import ONE_ROW, REPEATED, Note
from bayesmsm._data.options import Options
from bayesmsm._data.ordering import RowsToOrder, order_rows
from bayesmsm._data.rounding import Rounding, equalised_note
from bayesmsm._data.rows import (
    EMPTY,
    ENTRY,
    EXACT,
    PANEL,
    Rows,
    code_labels,
    dated_labels,
    encode_subjects,
    members_of,
)
from bayesmsm._data.weights import weight_notes, weight_warnings
from bayesmsm._errors import DataError, counted, listing

_JUMP = 3
SCHEMES = {"panel": PANEL, "exact": EXACT, "entry": ENTRY, "jump": _JUMP}
SCHEMES |= {"1": PANEL, "2": EXACT, "3": ENTRY}


class _Listed(NamedTuple):
    """The main columns as arrays, in the table's order."""

    table: pd.DataFrame  # with dates as times
    subjects: list[str]
    states: list[str]
    rounding: Rounding
    subject: Ints
    time: Floats
    state: Ints
    scheme: Ints
    opening: Bools  # at the subject's first time


def make_rows(
    table: pd.DataFrame, options: Options, meaning: Mapping[str, str], *, equalise: bool = True
) -> tuple[Rows, list[Note]]:
    """Check and sort a table, given the arguments of `Histories` and each label's state.

    With `equalise`, times that differ by rounding alone are made equal where that matters.
    """
    listed, date_notes = _read_columns(table, options, meaning)
    order, time = order_rows(_to_order(listed, options), listed.rounding if equalise else None)
    rows = _sorted_rows(listed, options, order, time)
    equalised = _equalise_entered(rows, listed.rounding) | (time != listed.time)[order]
    _check(rows)
    _check_codes(rows, options)
    notes = [*_meaning_notes(meaning), *map(Note, date_notes), *_row_notes(rows, equalised)]
    return rows, [*notes, *map(Note, weight_notes(rows.weight, options.weight))]


def _read_columns(
    table: pd.DataFrame, options: Options, meaning: Mapping[str, str]
) -> tuple[_Listed, list[str]]:
    identifiers = find_column(table, options.subject, "`subject`")
    recorded = find_column(table, options.state, "`state`")
    subject, subjects = encode_subjects(identifiers)
    table, notes = on_time_axis(table, options.time, subject, options.time_unit, options.origin)
    time = finite_numbers(find_column(table, options.time, "`time`"), "`time`")
    state, states = labels.encode(recorded, lambda value: meaning.get(labels.label(value), ""))
    rounding = Rounding.of(subject, time)
    opening = rounding.same(time, pd.Series(time).groupby(subject).transform("min").to_numpy())
    scheme = _schemes(table, options.observed, opening)
    return _Listed(table, subjects, states, rounding, subject, time, state, scheme, opening), notes


def _to_order(listed: _Listed, options: Options) -> RowsToOrder:
    """A dated entry on a visit's day comes after the visit. Others of one time keep their order."""
    has_dated_label = np.isin(listed.state, dated_labels(listed.states, options))
    dated = (listed.scheme == ENTRY) | (has_dated_label & (listed.scheme == PANEL))
    visit = (listed.scheme == PANEL) & ~dated
    coded = np.isin(listed.state, code_labels(listed.states, options))
    coded_jump = coded & (listed.scheme == EXACT) & ~listed.opening
    if coded_jump.any():
        _, moment = distinct_rows(
            listed.subject, listed.rounding.equalise(listed.time, listed.subject)
        )
        dated |= coded_jump & np.isin(moment, moment[visit])
    return RowsToOrder(
        listed.subject, listed.time, listed.state, dated, visit, listed.scheme == _JUMP
    )


def _sorted_rows(listed: _Listed, options: Options, order: Ints, time: Floats) -> Rows:
    """The rows in this order, at these times, with what the optional columns say of them."""
    weight = _per_subject(listed, options.weight, "`weight`", 1.0, Rounding(0.0))
    jumped = listed.scheme == _JUMP
    return Rows(
        table=listed.table,
        subjects=listed.subjects,
        states=listed.states,
        weight=weight,
        entered=_per_subject(listed, options.entered, "`entered`", np.nan, listed.rounding),
        position=order,
        subject=listed.subject[order],
        time=time[order],
        state=listed.state[order],
        scheme=np.where(jumped, EXACT, listed.scheme)[order],
        repeat=_repeats(listed.table, options.time, listed.subject, time)[order],
        certain=_marked(listed.table, options.certain, "`certain`")[order],
        jumped=jumped[order],
        prompted=_marked(listed.table, options.prompted, "`prompted`")[order],
        warnings=weight_warnings(weight, options.weight),
    )


def _equalise_entered(rows: Rows, rounding: Rounding) -> Bools:
    """Move `entered` back to a first row that it follows by rounding alone, and say which rows."""
    entered = rows.entered[rows.subject]
    late = rows.first & (entered > rows.time) & rounding.same(entered, rows.time)
    rows.entered[rows.subject[late]] = rows.time[late]
    return late


def _schemes(table: pd.DataFrame, observed: str, opening: Bools) -> Ints:
    if observed in ("panel", "exact"):
        return np.full(len(table), SCHEMES[observed])
    column = find_column(table, observed, "`observed` is 'panel', 'exact' or a column's name")
    codes, names = labels.encode(column)
    scheme = np.array([SCHEMES.get(name.lower(), -1) for name in names] + [-1])[codes]
    # Nothing comes before a subject's first row, so its scheme may be left empty.
    scheme[(codes < 0) & opening] = PANEL
    if (scheme < 0).any():
        raise DataError(
            f"Column {observed!r} (`observed`) must hold 'panel', 'exact' or 'entry' (or 1, 2, 3), "
            f"but does not in {name_rows(column, scheme < 0, values=True)}. Correct those cells."
        )
    return scheme


def _marked(table: pd.DataFrame, name: str | None, purpose: str) -> Bools:
    if name is None:
        return np.zeros(len(table), dtype=bool)
    return as_truth(find_column(table, name, purpose), purpose) == 1


def _per_subject(
    listed: _Listed, name: str | None, purpose: str, default: float, rounding: Rounding
) -> Floats:
    if name is None:
        return np.full(len(listed.subjects), default)
    column = find_column(listed.table, name, purpose)
    grouped = pd.Series(as_numbers(column, purpose)).groupby(listed.subject)
    values = grouped.min().to_numpy(dtype=float, copy=True)
    unsettled = ~rounding.same(values, grouped.max().to_numpy())
    if unsettled.any():
        raise DataError(
            f"Column {column.name!r} ({purpose}) must give one number for each subject, but it "
            f"is empty or varies in {name_rows(column, unsettled[listed.subject], values=True)}."
        )
    return values


def _repeats(table: pd.DataFrame, time_column: str, subject: Ints, time: Floats) -> Bools:
    same_time = pd.DataFrame({"subject": subject, "time": time}).duplicated(keep=False).to_numpy()
    if not same_time.any():
        return np.zeros(len(time), dtype=bool)
    repeat = np.zeros(len(table), dtype=bool)
    cells = table[same_time].astype(str)
    cells[find_column(table, time_column, "`time`").name] = time[same_time]
    repeat[same_time] = pd.DataFrame(cells.to_numpy()).duplicated().to_numpy()
    return repeat


def _check(rows: Rows) -> None:
    weight = rows.weight[rows.subject]
    if (weight < 0).any():
        raise DataError(f"Weights cannot be negative, as for {rows.count_subjects(weight < 0)}.")
    early = rows.time < rows.entered[rows.subject]
    if early.any():
        raise DataError(
            f"`entered` is when a subject entered their first state, so it cannot come after "
            f"their first row, as it does for {rows.count_subjects(early)}."
        )
    unnamed = (rows.scheme == ENTRY) & (rows.state == EMPTY)
    if unnamed.any():
        raise DataError(f"An 'entry' row needs the state entered: {rows.describe(unnamed)}.")
    has_states = (rows.state != EMPTY).any()  # without which one row may be a marker's reading
    if not ((~rows.first | ~has_states) & ~rows.repeat & (weight > 0)).any():
        raise DataError(
            "Every subject has only one row (or a weight of zero), so no transition could be "
            "seen. Check that `subject` names the right column, and give a row for each visit."
        )


def _check_codes(rows: Rows, options: Options) -> None:
    """A code on an exact row must be a jump: it is dated, or it rules out the state before."""
    members = members_of(rows.states, options.censored)
    previous = rows.previous_state()
    exact = (rows.scheme == EXACT) & ~rows.first & ~rows.repeat
    unclear = np.zeros(len(exact), dtype=bool)
    for code in set(code_labels(rows.states, options)) - set(dated_labels(rows.states, options)):
        ruled_out = [k for k, states in enumerate(members) if states.isdisjoint(members[code])]
        unclear |= exact & (rows.state == code) & ~np.isin(previous, ruled_out)
    if unclear.any():
        raise DataError(
            "A censored state cannot be observed exactly unless it rules out the state before: "
            f"{rows.describe(unclear)}. For 'still in the same state' repeat that state; otherwise "
            "mark these rows 'panel' or 'entry' in a column named by `observed`."
        )


def _meaning_notes(meaning: Mapping[str, str]) -> list[Note]:
    changed = [
        f"{text!r} as {repr(name) if name else 'missing'}"
        for text, name in meaning.items()
        if text != name
    ]
    if not changed:
        return []
    return [Note(f"States are read thus: {listing(changed)}.")]


def _row_notes(rows: Rows, equalised: Bools) -> list[Note]:
    notes = []
    if equalised.any():
        notes.append(Note(equalised_note(rows.count_subjects(equalised))))
    moved = ~rows.first & (np.diff(rows.position, prepend=0) != 1)
    if moved.any():
        notes.append(Note(f"Rows were reordered by time for {rows.count_subjects(moved)}."))
    if rows.repeat.any():
        repeats = counted(int(rows.repeat.sum()), "row")
        notes.append(Note(f"{repeats} {REPEATED}: {rows.describe(rows.repeat)}.", REPEATED))
    distinct = rows.select(~rows.repeat)
    alone = distinct.first & distinct.last
    if alone.any():
        notes.append(Note(f"{distinct.count_subjects(alone)} {ONE_ROW}", ONE_ROW))
    if (rows.weight == 0).any():
        weightless = rows.count_subjects(rows.weight[rows.subject] == 0)
        notes.append(Note(f"{weightless} left out by a weight of zero."))
    return notes
