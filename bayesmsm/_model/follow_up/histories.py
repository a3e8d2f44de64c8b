"""Histories as the intervals between consecutive rows, checked against a model."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints, take
from bayesmsm._data.histories import Histories
from bayesmsm._data.rows import EMPTY, EXACT, PANEL, Rows
from bayesmsm._errors import DataError, ModelError, quoted
from bayesmsm._likelihood.mesh import Stretches
from bayesmsm._model.follow_up.dated import dated_states
from bayesmsm._model.follow_up.readings import read_rows
from bayesmsm._model.follow_up.selection import select_rows, unfollowed_rows
from bayesmsm._model.follow_up.tracing import Paths, is_single, to_sets, trace
from bayesmsm._model.hazards.hazard import is_constant
from bayesmsm._model.model import Model


@dataclass(frozen=True)
class Intervals:
    """Stretches of follow-up, in order. Sets of states have a bit for each."""

    subject: Ints  # position in `Records.subjects`
    start: Floats
    end: Floats
    entered: Floats  # when the current state was entered, where that is known
    before: Ints  # the set of states possible at the start
    seen: Ints  # and at the end
    recorded: Ints  # the set written down at the end, or 0 if the state is empty
    keep: Ints  # the states that can lie on the path
    hold: Bools  # the state is known not to change before the end
    jump: Bools  # it ends with a dated jump
    opens: Bools  # it starts a chain: the state at its start is known, or the subject is new
    from_initial: Bools  # it starts at a first row whose own probability counts
    first_reading: Ints  # the state read there, if it may be wrong; else -1
    reading: Ints  # likewise at the end
    row: Ints  # of the covariates

    @property
    def stretches(self) -> Stretches:
        """As the mesh sees them."""
        return Stretches(self.start, self.end, self.entered, self.hold)

    def take(self, which: Ints | Bools) -> Intervals:
        """Some of the intervals."""
        return replace(self, **{f.name: getattr(self, f.name)[which] for f in fields(self)})

    def join(self, other: Intervals) -> Intervals:
        """These intervals, and then others."""
        names = [field.name for field in fields(self)]
        return Intervals(*(np.append(getattr(self, name), getattr(other, name)) for name in names))


class Records(NamedTuple):
    """What a model uses of some histories."""

    subjects: list[str]  # those who contribute
    weight: Floats  # (subject,)
    opening: Ints  # (subject,) the set written down at the first row
    intervals: Intervals
    covariates: pd.DataFrame  # a row for each interval
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    dated: int = 0  # the set of states that nobody enters between two rows
    n_single: int = 0  # the last so many subjects have one row, as an interval of no length

    @property
    def followed(self) -> Records:
        """Without the subjects who have only one row."""
        if not self.n_single:
            return self
        return self.part(slice(len(self.subjects) - self.n_single))

    def part(self, which: slice) -> Records:
        """A range of the subjects."""
        first, stop, _ = which.indices(len(self.subjects))
        own = (first <= self.intervals.subject) & (self.intervals.subject < stop)
        intervals = self.intervals.take(own)
        return self._replace(
            subjects=self.subjects[which],
            weight=self.weight[which],
            opening=self.opening[which],
            intervals=replace(intervals, subject=intervals.subject - first),
            covariates=self.covariates[own],
            n_single=max(0, stop - max(first, len(self.subjects) - self.n_single)),
        )


def make_records(
    model: Model, histories: Histories, *, single_rows: bool = False, unseen_entries: bool = False
) -> Records:
    """Check that the histories can have come from the model, and cut them into intervals.

    `single_rows` adds the subjects who have one row, where a first row's own probability counts.
    `unseen_entries` allows entries between rows even to the states in `exact_entry`, for a
    caller that needs only covariates and times, or the likelihood of a fit in format 1.
    """
    model, histories = model._tied(histories)
    if not model._multi_state:
        records: Records = cast(Any, histories)._records(model)
        return records
    rows, covariates, notes = select_rows(model, histories)
    always_dated = dated_states(model, histories)
    if unseen_entries:
        always_dated &= model._graph.absorbing
    dated = int(to_sets(always_dated))
    read = read_rows(model, histories, rows)
    paths = trace(model._graph, rows, read.true, read.jump, dated, infer_jumps=not model._misreads)
    later = np.flatnonzero(~rows.first)
    codes, subject = np.unique(rows.subject[later], return_inverse=True)
    entry = np.where(rows.first, np.minimum(rows.entered[rows.subject], rows.time), rows.time)
    intervals = Intervals(
        subject=subject,
        start=rows.time[later - 1],
        end=rows.time[later],
        entered=entry[rows.latest(rows.first | paths.jump)][later - 1],
        before=paths.possible[later - 1],
        seen=paths.possible[later],
        recorded=np.where(rows.state == EMPTY, 0, read.recorded)[later],
        keep=paths.keep[later],
        hold=rows.scheme[later] == EXACT,
        jump=paths.jump[later],
        opens=(rows.first | is_single(paths.possible))[later - 1],
        from_initial=read.from_initial[later - 1],
        first_reading=np.where(rows.first, read.label, -1)[later - 1],
        reading=read.label[later],
        row=np.arange(len(later)),
    )
    _check_clocks(model, histories, rows, intervals)
    intervals = replace(intervals, entered=np.fmin(intervals.entered, intervals.start))
    notes += _notes(model, histories, rows, read.from_initial)
    subjects = [rows.subjects[code] for code in codes]
    remarks, warnings = _unclosed(model, rows, paths)
    warnings += histories._warnings(np.array(model.states)[model._graph.absorbing].tolist())
    records = Records(
        subjects,
        rows.weight[codes],
        read.recorded[rows.first],
        intervals,
        covariates,
        (*notes, *remarks),
        tuple(warnings),
        dated,
    )
    return _with_single_rows(model, histories, records) if single_rows else records


def _with_single_rows(model: Model, histories: Histories, records: Records) -> Records:
    """Add those whose one row tells of `initial`, or of the errors of reading."""
    if model._initial is None and not model._hidden.starts:
        return records
    rows = unfollowed_rows(model, histories, records.subjects)
    read = read_rows(model, histories, rows, check_first=False)
    counts = read.from_initial & (read.true != 0)
    rows, read = rows.select(counts), take(read, counts)
    size, n_intervals = len(rows.time), len(records.covariates)
    if not size:
        return records
    yes, time = np.ones(size, dtype=bool), np.full(size, records.intervals.start[0])
    single = Intervals(
        subject=len(records.subjects) + np.arange(size),
        start=time,
        end=time,
        entered=time,
        before=read.true,
        seen=read.true,
        recorded=np.zeros(size, dtype=np.int64),
        keep=read.true,
        hold=yes,
        jump=~yes,
        opens=yes,
        from_initial=yes,
        first_reading=read.label,
        reading=np.full(size, -1),
        row=n_intervals + np.arange(size),
    )
    # No hazard acts in no time, so any subject's time and covariates will do for theirs.
    borrowed = np.append(np.arange(n_intervals), np.zeros(size, dtype=np.int64))
    note = f"{rows.count_subjects(yes)} with only one row, whose probability counts."
    return records._replace(
        subjects=records.subjects + [rows.subjects[code] for code in rows.subject],
        weight=np.append(records.weight, rows.weight[rows.subject]),
        opening=np.append(records.opening, read.recorded),
        intervals=records.intervals.join(single),
        covariates=records.covariates.iloc[borrowed],
        notes=(*records.notes, note),
        n_single=size,
    )


def _check_clocks(model: Model, histories: Histories, rows: Rows, intervals: Intervals) -> None:
    graph, later = model._graph, ~rows.first

    def at_rows(where: Bools) -> Bools:
        flagged = np.zeros(len(later), dtype=bool)
        flagged[later] = where
        return flagged

    for j, (family, clock) in enumerate(zip(model._families, model._clocks, strict=True)):
        name, reset = f"the {family.name} hazard of {graph.names[j]}", clock == "reset"
        if reset and not is_constant(family):
            unknown = (
                ~intervals.hold
                | np.isnan(intervals.entered)
                | (
                    intervals.from_initial
                    & (intervals.first_reading < 0)
                    & ~is_single(intervals.before)
                )
            )
            if unknown.any():
                raise ModelError(
                    f"A reset clock needs the time at which each state was entered, and {name} "
                    "has one. That time is not known after a panel row or a dated entry from an "
                    f"unknown state, as for {rows.describe(at_rows(unknown))}. Use "
                    "clock='forward', a constant hazard, or exactly observed histories."
                )
        if not family.singular_at_zero:
            continue
        if not reset and (rows.time < 0).any():
            raise DataError(
                f"Column {histories._options['time']!r} has negative times, but {name} starts at "
                f"time zero: {rows.describe(rows.time < 0)}. Measure time from an earlier origin."
            )
        sets = (intervals.keep >> graph.source[j]) & (intervals.seen >> graph.target[j]) & 1
        instant = intervals.jump & (sets == 1) & (intervals.end == intervals.entered * reset)
        if instant.any():
            raise DataError(
                f"At time zero on its clock {name} is zero or infinite, so a jump then has no "
                f"likelihood: {rows.describe(at_rows(instant))}. Give such stays a small positive "
                "length, such as half the unit of recording."
            )


def _notes(model: Model, histories: Histories, rows: Rows, from_initial: Bools) -> list[str]:
    notes = []
    visited = rows.state[(rows.scheme == PANEL) & ~rows.first & (rows.state != EMPTY)]
    absorbing = np.array(model.states)[model._graph.absorbing]
    undated = [rows.states[code] for code in np.unique(visited) if rows.states[code] in absorbing]
    if undated:
        notes.append(
            f"The dates of the absorbing state {quoted(undated)} are being treated as visits: it "
            "was entered at some time since the row before. If they are exact, as dates of death "
            "usually are, name the state in `exact_entry`."
        )
    dated = set(histories._options["exact_entry"])
    for code, members in histories._options["censored"].items():
        ended = [name for name in members if name in dated and name in absorbing]
        if ended and code in rows.states and not dated.issuperset(members):
            notes.append(
                f"The code {code!r} is taken to rule out {quoted(ended)}, since `exact_entry` says "
                "that every such entry has a row with its date."
            )
    if model._initial is not None and not from_initial.any():
        notes.append("`initial` does not enter the likelihood, as every first state is known.")
    if histories._options["certain"] is not None and not model._misreads:
        notes.append("`certain` marks nothing out, as the model has no misclassification.")
    if rows.repeat.any():
        notes.append(f"Repeated rows count as further readings: {rows.describe(rows.repeat)}.")
    if histories._options["entered"] is not None and "reset" not in model._clocks:
        notes.append("`entered` does not enter the likelihood, as no clock is reset.")
    return notes


def _unclosed(model: Model, rows: Rows, paths: Paths) -> tuple[list[str], list[str]]:
    """A note, or a warning if it is common, of exact histories that end on a jump while alive."""
    alive = rows.last & (rows.scheme == EXACT)
    alive &= paths.possible & to_sets(~model._graph.absorbing) != 0
    ending = alive & paths.jump
    if not ending.any():
        return [], []
    message = (
        f"For {rows.count_subjects(ending)} the last row is a jump into a living state, so the "
        "closing row may be missing. If follow-up went on, repeat the state at its end, or the "
        "rates out of that state come out too high. If it ended then, nothing is wrong."
    )
    # Follow-up does sometimes end on the day of a diagnosis.
    return ([], [message]) if ending.sum() > 0.05 * alive.sum() else ([message], [])
