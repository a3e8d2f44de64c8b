"""Which rows of the histories a model uses, and the covariates that hold after each."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats
from bayesmsm._data.checked_histories import CheckedHistories, why_no_states
from bayesmsm._data.columns import is_empty, spelling_notes
from bayesmsm._data.rows import EMPTY, ENTRY, EXACT, PANEL, Rows
from bayesmsm._errors import DataError, counted, quoted
from bayesmsm._model.follow_up.dated import mark_entries
from bayesmsm._model.follow_up.measured import refuse_misleading, with_markers
from bayesmsm._model.formulas.calendar import onset_columns
from bayesmsm._model.formulas.formula import TRANSITION_NUMBER
from bayesmsm._model.multi_state import MultiState
from bayesmsm._model.observations.cells import Cells, value_sources


def select_rows(
    definition: MultiState, histories: CheckedHistories, cells: Cells
) -> tuple[Rows, pd.DataFrame, list[str]]:
    """The rows that count, with entries and prompted visits marked; their covariates; and notes."""
    _check_labels(definition, histories)
    rows, notes = histories.rows, list[str]()
    needed = definition.needed_columns
    uses_number = any(TRANSITION_NUMBER in factor.columns.values() for factor in definition.factors)
    if uses_number and TRANSITION_NUMBER in rows.table:
        raise DataError(f"In a formula `{TRANSITION_NUMBER}` is reserved. Rename that column.")
    columns = {name: definition.covariate(rows.table, name) for name in needed}
    refuse_misleading(definition, histories, columns)
    notes += spelling_notes(rows.table, [*needed, *cells.table])
    # For each column and each row of the table, the row whose value it takes, or -1.
    source = {
        name: value_sources(histories, is_empty(column) & (not needed[name]))
        for name, column in columns.items()
    }
    has_marker = with_markers(definition, rows, cells)
    may_be_misread = definition.misreading.can_happen & ~rows.certain & (rows.state != EMPTY)
    reread = (rows.scheme == PANEL) & (may_be_misread | has_marker)
    rows = rows.select((reread | ~rows.repeat) & (rows.weight[rows.subject] > 0))
    rows = _trim(rows, definition, histories, notes)
    # Both are settled before any row is dropped, since they depend on the rows before.
    rows = replace(
        rows,
        scheme=mark_entries(definition, histories, rows),
        entered=_first_entries(rows),
    )
    if definition.visits:
        has_marker = with_markers(definition, rows, cells)
        rows = replace(rows, prompted=definition.visits.is_marked(histories, rows, has_marker))
    while len(rows.time):  # a row that comes to open a history may need more covariates
        gaps = observation_gaps(definition, histories, rows, cells)
        for name in needed:
            if (gap := (source[name][rows.position] < 0) & ~rows.last).any():
                gaps[name] = gap | gaps.get(name, False)
        if not gaps:
            break
        rows = _trim(
            drop_incomplete(rows, gaps, definition, histories, notes), definition, histories, []
        )
    if not len(rows.time):
        raise DataError(
            "No subject is left with two usable rows, so there is nothing to learn from. "
            + " ".join(notes)
        )
    starts = rows.position[~rows.last]
    taken = {name: source[name][starts] for name in needed}
    carried = sum(int((taken[name] != starts).sum()) for name in needed)
    if cells.is_carried[rows.position].any():
        notes.append("Missing covariates of how states are observed were carried forward.")
    if carried:
        notes.append(f"{counted(carried, 'missing covariate value')} carried forward.")
    covariates = pd.DataFrame(
        {name: columns[name].array.take(taken[name]) for name in needed},
        index=rows.table.index[starts],
        copy=False,
    )
    covariates.columns = pd.Index(list(needed), dtype=object)  # which is far quicker to look up
    return rows, covariates, notes


def observation_gaps(
    definition: MultiState, histories: CheckedHistories, rows: Rows, cells: Cells
) -> dict[str, Bools]:
    """For each covariate of the observations that is missing where they need it, those rows."""
    gaps: dict[str, Bools] = {}
    for observation in definition.observations:
        for name in observation.covariates:
            is_needed = observation.needs_covariates(histories, rows, cells)
            if (gap := is_needed & is_empty(cells.table[name])[rows.position]).any():
                gaps[name] = gap | gaps.get(name, False)
    return gaps


def unfollowed_rows(
    definition: MultiState, histories: CheckedHistories, followed: list[str]
) -> Rows:
    """The first stated row of each subject who has nothing more to tell."""
    rows = histories.rows
    others = ~np.isin(rows.subjects, followed) & (rows.weight > 0)
    rows = rows.select(others[rows.subject] & (rows.state != EMPTY))
    also_followed = _trim(rows, definition, histories, []).subject  # until their rows were dropped
    return rows.select(rows.first & ~np.isin(rows.subject, also_followed))


def _first_entries(rows: Rows) -> Floats:
    """When each subject entered their first state: as given, or else at their first row."""
    entered, first = rows.entered.copy(), rows.select(rows.first)
    entered[first.subject] = np.fmin(entered[first.subject], first.time)
    return entered


def _check_labels(definition: MultiState, histories: CheckedHistories) -> None:
    censored = histories.options.censored
    if not histories.rows.states:
        raise DataError(why_no_states(histories.options))
    lists = {
        "The data hold": histories.states,
        "`exact_entry` names": histories.options.exact_entry,
        "`censored` names": [state for members in censored.values() for state in members],
    }
    for subject, states in lists.items():
        unknown = [
            state for state in dict.fromkeys(states) if state not in definition.graph.reported
        ]
        if unknown:
            raise DataError(
                f"{subject} {quoted(unknown)}, which the model lacks. The data's states are "
                f"{quoted(histories.states)}; the model's are {quoted(definition.graph.reported)}. "
                "Correct the labels, add the transitions, or declare a code for 'one of these' in "
                "`censored`."
            )
    clashes = [code for code in censored if code in definition.graph.reported]
    if clashes:
        raise DataError(
            f"{quoted(clashes)} is both a state of the model and a code in `censored`. "
            "Use another code."
        )


def _codes(rows: Rows, states: list[str]) -> list[int]:
    return [code for code, name in enumerate(rows.states) if name in states]


def _trim(
    rows: Rows, definition: MultiState, histories: CheckedHistories, notes: list[str]
) -> Rows:
    """Leave out the rows that can tell the model nothing."""
    leading = rows.latest(rows.state != EMPTY) < 0
    if leading.any():
        notes.append(
            f"Follow-up starts at the first row with a state for {rows.count_subjects(leading)}."
        )
        rows = rows.select(~leading)
    final = set(definition.graph.spell(definition.is_final))
    codes = [code for code, meant in histories.options.censored.items() if final.issuperset(meant)]
    absorbing = _codes(rows, [*final, *codes])
    previous = rows.previous_state()
    spent = np.isin(previous, absorbing) & ((rows.state == previous) | (rows.state == EMPTY))
    if spent.any():
        notes.append(
            f"An absorbing state counts once: later rows are left out for "
            f"{rows.count_subjects(spent)}."
        )
        rows = rows.select(~spent)
    telling = np.flatnonzero((rows.state != EMPTY) | (rows.scheme == EXACT))
    last = np.full(len(rows.subjects), -1)
    last[rows.subject[telling]] = telling
    rows = rows.select(np.arange(len(rows.time)) <= last[rows.subject])
    changes = ~rows.first & (
        (np.diff(rows.time, prepend=0) > 0)
        | (np.diff(rows.state, prepend=0) != 0)
        | definition.is_hidden
    )
    return rows.select(
        np.bincount(rows.subject[changes], minlength=len(rows.subjects))[rows.subject] > 0
    )


def drop_incomplete(
    rows: Rows,
    gaps: dict[str, Bools],
    definition: MultiState,
    histories: CheckedHistories,
    notes: list[str],
) -> Rows:
    """The rows without those that lack some covariate, if the histories allow that."""
    incomplete = np.any(list(gaps.values()), axis=0)
    policy = histories.options.missing
    if policy != "drop":
        onsets = set(onset_columns(definition.every_formula))
        remedy = "Read the histories with missing='drop' to leave such rows out"
        remedy += "." if policy == "carry" else ", or missing='carry' to repeat the last value."
        if onsets & gaps.keys():
            remedy += " If an empty onset means that it never came, add empty='never' to the term."
        raise DataError(
            f"The covariate {quoted(gaps)} is missing"
            f"{', with no earlier value to carry,' if policy == 'carry' else ''} in "
            f"{counted(int(incomplete.sum()), 'row')}: {rows.describe(incomplete)}. {remedy}"
        )
    scheme, previous = rows.scheme, rows.previous_state()
    jump = (
        (scheme != PANEL)
        & ((rows.state != previous) | rows.jumped | (scheme == ENTRY))
        & (rows.state != EMPTY)
        & ~rows.first
    )
    kept = np.bincount(rows.subject[~incomplete], minlength=len(rows.subjects))[rows.subject] > 1
    opening = np.zeros(len(incomplete), dtype=bool)
    opening[~incomplete] = rows.select(~incomplete).first
    # An exact row says that the previous row's state held, so that row must stay as well.
    anchor = (
        (np.roll(scheme, -1) == EXACT) & (scheme == PANEL) & ~np.roll(opening, -1) & ~rows.first
    )
    lost = kept & ((incomplete & (jump | anchor)) | (opening & jump))
    if lost.any():
        raise DataError(
            f"missing='drop' would lose exactly observed jumps, because {quoted(gaps)} is missing: "
            f"{rows.describe(lost)}. Use missing='carry', fill the values in, or remove these "
            "subjects."
        )
    if definition.visits and (lost := kept & incomplete & rows.prompted & ~rows.first).any():
        raise DataError(
            f"missing='drop' would lose prompted visits, and so lower their rates, because "
            f"{quoted(gaps)} is missing: {rows.describe(lost)}. Use missing='carry', fill the "
            "values in, or remove these subjects."
        )
    notes.append(
        f"{counted(int(incomplete.sum()), 'row')} of {rows.count_subjects(incomplete)} dropped "
        f"for a missing {quoted(gaps)}."
    )
    return _reopened(rows, incomplete).select(~incomplete)


def _reopened(rows: Rows, dropped: Bools) -> Rows:
    """Give the row that will open each history what the rows dropped before it said."""
    unseen = ~rows.first & (rows.scheme != EXACT)
    held = rows.latest(rows.state != EMPTY) >= rows.latest(unseen)
    leading = rows.latest(~dropped & ((rows.state != EMPTY) | held))
    opens = (leading == np.arange(len(leading))) & (rows.first | (np.roll(leading, 1) < 0))
    # On an exact row, an empty state is "still there".
    state = np.where(opens, rows.state[rows.latest(rows.state != EMPTY)], rows.state)
    entered = rows.entered.copy()
    entered[rows.subject[opens & (rows.latest(unseen) >= 0)]] = np.nan
    return replace(rows, state=state, entered=entered)
