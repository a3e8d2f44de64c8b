"""What a model cannot use in some histories, and what to tell a user of how it reads them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.rows import EMPTY, EXACT, PANEL, Rows
from bayesmsm._errors import DataError, ModelError, quoted
from bayesmsm._model.follow_up.intervals import StateIntervals
from bayesmsm._model.follow_up.tracing import Traced
from bayesmsm._model.multi_state import MultiState
from bayesmsm._model.state_sets import is_single, to_sets


def check_clocks(
    definition: MultiState, histories: CheckedHistories, rows: Rows, intervals: StateIntervals
) -> None:
    """Refuse intervals on which some hazard's clock has no start, is negative or is singular."""
    graph, later = definition.graph, ~rows.first

    def at_rows(where: Bools) -> Bools:
        flagged = np.zeros(len(later), dtype=bool)
        flagged[later] = where
        return flagged

    for j, (family, clock) in enumerate(zip(definition.families, definition.clocks, strict=True)):
        name, reset = f"the {family.name} hazard of {graph.names[j]}", clock == "reset"
        if definition.resets[j] and not definition.is_ongoing:
            _require_first_entries(rows, name)
        if definition.starts_at_zero(j) and not reset and (rows.time < 0).any():
            raise DataError(
                f"Column {histories.options.time!r} has negative times, but {name} starts at "
                f"time zero: {rows.describe(rows.time < 0)}. Measure time from an earlier origin."
            )
        if not family.singular_at_zero:
            continue
        sets = (intervals.keep >> graph.source[j]) & (intervals.seen >> graph.target[j]) & 1
        origin = intervals.entered if reset else 0.0
        instant = (
            intervals.jump & (sets == 1) & (intervals.end == origin) & ~(intervals.ongoing & reset)
        )
        if instant.any():
            raise DataError(
                f"At time zero on its clock {name} is zero or infinite, so a jump then has no "
                f"likelihood: {rows.describe(at_rows(instant))}. Give such stays a small positive "
                "length, such as half the unit of recording."
            )


def _require_first_entries(rows: Rows, name: str) -> None:
    unknown = rows.first & np.isnan(rows.entered[rows.subject])
    if unknown.any():
        raise ModelError(
            f"Time in the state matters to {name}. But with their first visits dropped, nothing "
            f"says when the first stay began for {rows.describe(unknown)}. Use missing='carry', "
            "fill the values in, or give first_stay='ongoing'."
        )


def check_phases(definition: MultiState, rows: Rows, intervals: StateIntervals) -> None:
    """Refuse what leaves the phase of a stay undefined, or that the kernels cannot follow."""
    graph = definition.graph
    if not graph.has_phases:
        return
    if not definition.is_ongoing:
        _require_first_entries(rows, "a model with `phases`")
    flagged, in_phase = np.zeros(len(rows.time), dtype=bool), to_sets(graph.is_phase)
    is_late = intervals.first & (intervals.entered < intervals.start)
    flagged[~rows.last] = is_late & (intervals.before & in_phase != 0)
    if flagged.any():
        raise ModelError(
            "`phases` cannot go with a first stay that began at a known time before the first "
            f"row: {rows.describe(flagged)}. Use clock='reset' and a family there; or leave "
            "`entered` out, and give first_stay='ongoing'."
        )
    is_unsure = ~is_single(graph.to_reported(intervals.keep)) & (intervals.keep & in_phase != 0)
    flagged[~rows.last] = intervals.hold & is_unsure & (intervals.end > intervals.start)
    if flagged.any():
        raise ModelError(
            "`phases` cannot go with exact observation of a state that is censored or may be "
            f"misread: {rows.describe(flagged)}. Use clock='reset' and a family there, or mark "
            "those rows `certain`."
        )


def check_backgrounds(
    definition: MultiState, time_unit: str | None, rows: Rows, covariates: pd.DataFrame
) -> list[str]:
    """Refuse ages that are not those at time zero, or that a table lacks; and give any warning."""
    backgrounds = definition.backgrounds.in_unit(time_unit)
    if not backgrounds.tables:
        return []
    onsets, changes = backgrounds.onsets(covariates), np.zeros(len(rows.time), dtype=bool)
    changes[~rows.last] = ~rows.first[~rows.last] & (onsets != np.roll(onsets, 1, axis=0)).any(
        axis=1
    )
    if changes.any():
        names = [name for name in (backgrounds.age, backgrounds.year) if name]
        raise DataError(
            f"{quoted(names)} must hold each subject's value at time 0, but changes for "
            f"{rows.describe(changes)}. If it is the value at each row, subtract the time."
        )
    backgrounds.require_covered(rows.time[~rows.last], rows.time[~rows.first], onsets)
    doubts = backgrounds.doubts(rows.time[rows.first], rows.time[~rows.last], onsets)
    if time_unit is None:
        doubts.append(
            "The histories have no `time_unit`, so their times are taken to be years, as the life "
            "table's are. Give the unit to be sure."
        )
    return doubts


def reading_notes(
    definition: MultiState, histories: CheckedHistories, rows: Rows, from_initial: Bools
) -> list[str]:
    """What the model takes the arguments of the histories to mean."""
    notes = []
    visited = rows.state[(rows.scheme == PANEL) & ~rows.first & (rows.state != EMPTY)]
    absorbing = definition.graph.absorbing_names
    undated = [rows.states[code] for code in np.unique(visited) if rows.states[code] in absorbing]
    if undated:
        notes.append(
            f"The dates of the absorbing state {quoted(undated)} are being treated as visits: it "
            "was entered at some time since the row before. If they are exact, as dates of death "
            "usually are, name the state in `exact_entry`."
        )
    dated = set(histories.options.exact_entry)
    for code, members in histories.options.censored.items():
        ended = [name for name in members if name in dated and name in absorbing]
        if ended and code in rows.states and not dated.issuperset(members):
            notes.append(
                f"The code {code!r} is taken to rule out {quoted(ended)}, since `exact_entry` says "
                "that every such entry has a row with its date."
            )
    if definition.first_state.given is not None and not from_initial.any():
        notes.append("`initial` does not enter the likelihood, as every first state is known.")
    if histories.options.certain is not None and not definition.misreading.can_happen:
        notes.append("`certain` marks nothing out, as the model has no misclassification.")
    if rows.repeat.any():
        notes.append(f"Repeated rows count as further readings: {rows.describe(rows.repeat)}.")
    if histories.options.entered is not None and not definition.has_stays:
        notes.append("`entered` does not enter the likelihood, as no clock is reset.")
    return notes


def unclosed(definition: MultiState, rows: Rows, traced: Traced) -> tuple[list[str], list[str]]:
    """Notes and warnings of exact histories that end on a jump while alive. If common, it warns."""
    alive = rows.last & (rows.scheme == EXACT)
    alive &= traced.possible & to_sets(~definition.graph.absorbing) != 0
    ending = alive & traced.jump
    if not ending.any():
        return [], []
    message = (
        f"For {rows.count_subjects(ending)} the last row is a jump into a living state, so the "
        "closing row may be missing. If follow-up went on, repeat the state at its end, or the "
        "rates out of that state come out too high. If it ended then, nothing is wrong."
    )
    # Follow-up does sometimes end on the day of a diagnosis.
    if ending.sum() > 0.05 * alive.sum():
        return [], [message]
    return [message], []
