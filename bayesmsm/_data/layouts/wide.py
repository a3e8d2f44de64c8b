"""The wide layout: one row for each subject, with a time and a status column for each event."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence

import numpy as np

from bayesmsm._arrays import Bools, Floats, closes_run
from bayesmsm._data.files.reading import TableOrPath
from bayesmsm._data.labels import ByLabel, Label, Texts, label
from bayesmsm._data.layouts.source import Converted, LayoutOptions, Source, Timeline
from bayesmsm._data.layouts.stays import never_falling
from bayesmsm._data.rounding import Rounding
from bayesmsm._errors import DataError, check_keys, counted, quoted


def read_wide(
    table_or_path: TableOrPath,
    events: ByLabel[Sequence[str]],
    initial: Label,
    subject: str | None,
    start: str | float,
    coding: str | Mapping[str, str] | None,
    options: LayoutOptions,
) -> Converted:
    """States and times, given the arguments of `Histories.from_wide`.

    Arrays here have a row for each subject, and a column for the start and then for each event.
    """
    if not isinstance(initial, str | numbers.Real):
        raise DataError("`initial` is the first state, or the name of a column that holds it.")
    if not (isinstance(events, Mapping) and events and all(map(_is_pair, events.values()))):
        raise DataError(
            "`events` gives each state a time and a status column: {'dead': ('t', 'died')}."
        )
    time_columns = [start, *(time for time, _ in events.values())]
    status_columns = [status for _, status in events.values()]
    source = Source(table_or_path, subject, time_columns, status_columns, options)
    source.require(
        np.bincount(source.subject)[source.subject] == 1,
        "A subject has several rows",
        remedy="Pivot the table to one row each, with columns for each event",
    )
    times = np.column_stack([source.times(name) for name in time_columns])
    happened = _happened(source, times, status_columns, coding)
    equalised = _equalised_times(source, times)
    names = [label(name) for name in (initial, *events)]
    states = np.tile(np.array(names, dtype=object), (len(times), 1))
    if initial in list(source.table.columns) and source.column(initial).name not in source.used:
        states[:, 0] = source.texts(initial)
        source.used.add(initial)
    return source.convert(_timeline(source, times, equalised, happened, states), names[1:])


def _is_pair(columns: object) -> bool:
    return isinstance(columns, list | tuple) and list(map(type, columns)) == [str, str]


def _happened(
    source: Source, times: Floats, statuses: list[str], coding: str | Mapping[str, str] | None
) -> Bools:
    """Whether each event happened. The start always does."""
    if isinstance(coding, Mapping):
        codings = check_keys(coding, statuses, "`coding`")
    else:
        codings = dict.fromkeys(statuses, coding)
    happened = np.ones(times.shape, dtype=bool)
    for k, name in enumerate(statuses, start=1):
        happened[:, k] = source.status(name, codings.get(name), optional=np.isnan(times[:, k]))
    source.require((np.isfinite(times) | ~happened).all(axis=1), "A start or an event has no time")
    return happened


def _equalised_times(source: Source, times: Floats) -> Floats:
    """The times, with those of one subject that differ by rounding alone made equal."""
    owner = np.repeat(np.arange(len(times)), times.shape[1])
    rounding = Rounding.of(owner, times.ravel())
    equalised = rounding.equalise(times.ravel(), owner).reshape(times.shape)
    source.require(
        ~(equalised < equalised[:, :1]).any(axis=1),
        "A time comes before `start`",
        remedy="Put `start` and all the times on one axis",
    )
    return equalised


def _timeline(
    source: Source, times: Floats, equalised: Floats, happened: Bools, states: Texts
) -> Timeline:
    """Each subject's start, their events in order, and the end of their follow-up."""
    equalised_end = np.nanmax(equalised, axis=1)
    censored_early = (~happened & (equalised < equalised_end[:, None])).any(axis=1)
    if censored_early.any():
        source.notes.append(
            f"For {counted(int(censored_early.sum()), 'subject')}, an event is censored before the "
            "last time. It is taken not to have happened by then either."
        )
    row, event = np.nonzero(happened)
    order = np.lexsort((event, equalised[row, event], row))
    row, event = row[order], event[order]
    time = never_falling(row, times[row, event])
    state = states[row, event]
    source.equalised[row[time != times[row, event]]] = True
    again = (equalised[row, event] > equalised[row, 0]) & (state == np.roll(state, 1))
    if again.any():
        source.warnings.append(
            f"The event {quoted(np.unique(state[again]))} is not counted for "
            f"{source.count_subjects(row[again])}, already in that state. Correct `initial` or the "
            "status, or give a second event a state of its own in `events`."
        )
    last = np.flatnonzero(closes_run(row))
    unclosed = (equalised_end > equalised[row[last], event[last]]) | (event[last] == 0)
    end = np.nanmax(times, axis=1)
    return Timeline(row, time, state).closed(last[unclosed], end[unclosed], state[last[unclosed]])
