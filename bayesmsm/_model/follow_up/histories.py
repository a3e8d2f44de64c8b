"""Reading histories under a multi-state model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesmsm._arrays import Bools, Ints, take
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.notes import ONE_ROW, REPEATED
from bayesmsm._data.rows import EMPTY, EXACT, Rows
from bayesmsm._errors import ModelError
from bayesmsm._model.follow_up.checks import (
    check_backgrounds,
    check_clocks,
    check_phases,
    reading_notes,
    unclosed,
)
from bayesmsm._model.follow_up.dated import recorded_sets
from bayesmsm._model.follow_up.intervals import StateFollowUp, StateIntervals
from bayesmsm._model.follow_up.measured import (
    measurement_notes,
    read_cells,
    unclosed_visits,
    with_alive_rows,
)
from bayesmsm._model.follow_up.selection import (
    drop_incomplete,
    observation_gaps,
    select_rows,
    unfollowed_rows,
)
from bayesmsm._model.follow_up.tracing import Traced, trace
from bayesmsm._model.formulas.calendar import Calendar
from bayesmsm._model.multi_state import MultiState
from bayesmsm._model.observations.cells import Cells
from bayesmsm._model.observations.observation import NO_READING, Readings
from bayesmsm._model.state_sets import is_single, members_of_set, to_sets


def read_histories(
    definition: MultiState,
    histories: CheckedHistories,
    *,
    lenient: bool = False,
    single_rows: bool = True,
    look_ahead: bool = True,
) -> StateFollowUp:
    """Check that the histories can have come from the model, and cut them into intervals.

    `lenient` allows entries between rows even to the states in `exact_entry`. `single_rows` keeps
    the subjects who have one row, where a first row's own probability counts. Unless they
    `look_ahead`, the sets of states at a row are narrowed by no later row.
    """
    graph, cells = definition.graph, read_cells(definition, histories)
    histories = with_alive_rows(definition, histories, cells)
    rows, covariates, notes = select_rows(definition, histories, cells)
    always_dated = graph.latent(histories.options.exact_entry) & graph.is_first_phase
    if lenient:
        always_dated &= graph.absorbing
    dated = int(to_sets(always_dated))
    read = _observe(definition, histories, rows, cells)
    if (read.possible == 0).any():
        raise ModelError(
            f"`initial` gives no probability to the first row of "
            f"{rows.describe(read.possible == 0)}."
        )
    ongoing = _ongoing(definition, histories, rows, read.possible)
    traced = trace(
        graph,
        rows,
        _at_first_phase(definition, rows, read.possible, ongoing),
        read.jump,
        dated,
        infer_jumps=not definition.misreading.can_happen,
        look_ahead=look_ahead,
    )
    codes, intervals = _cut(rows, read, traced, ongoing)
    check_phases(definition, rows, intervals)
    check_clocks(definition, histories, rows, intervals)
    notes += reading_notes(definition, histories, rows, intervals.from_initial)
    remarks, warnings = unclosed(definition, rows, traced)
    notes += measurement_notes(definition, histories, rows, read, cells)
    warnings += unclosed_visits(definition, rows, read)
    warnings += check_backgrounds(definition, histories.time_unit, rows, covariates)
    follow_up = StateFollowUp(
        definition=definition,
        subjects=[rows.subjects[code] for code in codes.tolist()],
        weight=rows.weight[codes],
        opening=read.recorded[rows.first],
        intervals=replace(intervals, entered=np.fmin(intervals.entered, intervals.start)),
        covariates=covariates,
        notes=(*notes, *remarks),
        warnings=(*warnings, *histories.warnings(graph.spell(~definition.is_seen))),
        weight_warnings=rows.warnings,
        time_unit=histories.time_unit,
        calendar=Calendar.of(definition.every_formula, histories),
        dated=dated,
        cells=cells,
        has_visits=definition.visits is not None,
    )
    if single_rows and (definition.first_state.is_stated or definition.markers):
        follow_up = _with_single_rows(histories, follow_up)
    return replace(follow_up, notes=(*_standing_notes(histories, follow_up), *follow_up.notes))


def _observe(
    definition: MultiState, histories: CheckedHistories, rows: Rows, cells: Cells
) -> Readings:
    """What the states as written, and then each of the model's observations, say of some rows."""
    recorded = recorded_sets(definition, histories, rows)
    read = Readings(recorded, recorded, rows.jumped & ~rows.first, np.empty((len(recorded), 0)))
    for observation in definition.observations:
        read = observation.read(histories, rows, read, cells)
    return read


def _ongoing(
    definition: MultiState, histories: CheckedHistories, rows: Rows, possible: Ints
) -> Bools:
    """The first rows that fall within a stay of unknown age, where that age matters."""
    if not definition.is_ongoing:
        return np.zeros(len(possible), dtype=bool)
    if histories.options.entered is not None:
        raise ModelError(
            "first_stay='ongoing' says that nobody knows when the first stays began, but the "
            "histories give those times in `entered`. Leave one out."
        )
    graph = definition.graph
    states = members_of_set(np.bitwise_or.reduce(possible[rows.first]), len(graph.states))
    if reason := definition.why_no_ages(states):
        raise ModelError(f"first_stay='ongoing' needs {reason} Or give the times in `entered`.")
    return rows.first & (possible & to_sets(definition.timed_states | graph.is_phase) != 0)


def _at_first_phase(definition: MultiState, rows: Rows, possible: Ints, ongoing: Bools) -> Ints:
    """The sets that rows allow, given that a stay which begins at a first row is in phase 1."""
    begins = rows.first & ~ongoing
    return np.where(begins, possible & to_sets(definition.graph.is_first_phase), possible)


def _cut(rows: Rows, read: Readings, traced: Traced, ongoing: Bools) -> tuple[Ints, StateIntervals]:
    """The subjects who have two rows or more, and the intervals between their rows."""
    later = np.flatnonzero(~rows.first)
    earlier = later - 1
    codes, subject = np.unique(rows.subject[later], return_inverse=True)
    entry = np.where(rows.first, np.fmin(rows.entered[rows.subject], rows.time), rows.time)
    return codes, StateIntervals(
        subject=subject,
        start=rows.time[earlier],
        end=rows.time[later],
        entered=entry[rows.latest(rows.first | traced.jump)][earlier],
        before=traced.possible[earlier],
        seen=traced.possible[later],
        recorded=np.where(rows.state == EMPTY, 0, read.recorded)[later],
        keep=traced.keep[later],
        hold=rows.scheme[later] == EXACT,
        jump=traced.jump[later],
        opens=(rows.first | is_single(traced.possible))[earlier],
        ongoing=ongoing[earlier],
        first_readings=np.where(
            rows.first[earlier, None], read.by_observation[earlier], NO_READING
        ),
        readings=read.by_observation[later],
        start_row=rows.position[earlier],
        end_row=rows.position[later],
    )


def _standing_notes(histories: CheckedHistories, follow_up: StateFollowUp) -> list[str]:
    """The notes of the histories, less those that are untrue under this model."""
    untrue = set()
    if follow_up.definition.is_hidden:
        untrue.add(REPEATED)
    if follow_up.n_single:
        untrue.add(ONE_ROW)
    return [note.text for note in histories.notes if note.topic not in untrue]


def _with_single_rows(histories: CheckedHistories, follow_up: StateFollowUp) -> StateFollowUp:
    """Add those whose one row tells of `initial`, of the errors of reading, or of a marker."""
    definition, cells, notes = follow_up.definition, follow_up.cells, list(follow_up.notes)
    rows = unfollowed_rows(definition, histories, follow_up.subjects)
    if gaps := observation_gaps(definition, histories, rows, cells):
        rows = drop_incomplete(rows, gaps, definition, histories, notes)
        follow_up = replace(follow_up, notes=tuple(notes))
    read = _observe(definition, histories, rows, cells)
    counts = (read.by_observation != NO_READING).any(axis=1) & (read.possible != 0)
    rows, read = rows.select(counts), take(read, counts)
    size, n_intervals = len(rows.time), len(follow_up.covariates)
    if not size:
        return follow_up
    # No hazard acts in no time, so any subject's time and covariates will do for theirs.
    borrowed = np.append(np.arange(n_intervals), np.zeros(size, dtype=np.int64))
    time, every = np.full(size, follow_up.intervals.start[0]), np.ones(size, dtype=bool)
    possible = read.possible & to_sets(follow_up.graph.is_first_phase)
    single = StateIntervals(
        subject=len(follow_up.subjects) + np.arange(size),
        start=time,
        end=time,
        entered=time,
        before=possible,
        seen=possible,
        recorded=np.zeros(size, dtype=np.int64),
        keep=possible,
        hold=every,
        jump=~every,
        opens=every,
        ongoing=~every,
        first_readings=read.by_observation,
        readings=np.full(read.by_observation.shape, NO_READING),
        start_row=np.full(size, follow_up.intervals.start_row[0]),
        end_row=rows.position,
    )
    note = f"{rows.count_subjects(every)} with only one row, whose probability counts."
    return replace(
        follow_up,
        subjects=follow_up.subjects + [rows.subjects[code] for code in rows.subject],
        weight=np.append(follow_up.weight, rows.weight[rows.subject]),
        opening=np.append(follow_up.opening, read.recorded),
        intervals=follow_up.intervals.join(single),
        covariates=follow_up.covariates.iloc[borrowed],
        notes=(*follow_up.notes, note),
        n_single=size,
    )
