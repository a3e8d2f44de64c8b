"""The wide layout: one row for each subject, with a time and perhaps a status for each event."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats, closes_run
from bayesmsm._data.columns import TRUTH, has_column
from bayesmsm._data.files.reading import TableOrPath
from bayesmsm._data.labels import ByLabel, Label, Texts, find_label, fold, label
from bayesmsm._data.layouts.source import Converted, LayoutOptions, Source, Timeline, read_layout
from bayesmsm._data.layouts.stays import never_falling
from bayesmsm._data.rounding import Rounding
from bayesmsm._errors import DataError, check_keys, choice, counted, quoted

TIES = ["order", "first", "last", "error"]


class Events(NamedTuple):
    """Arrays with a row for each subject, and a column for the start and then for each event."""

    times: Floats  # of the event, or at which it was censored, or NaN
    happened: Bools  # the start always does
    states: Texts


def read_wide(
    table_or_path: TableOrPath,
    events: ByLabel[str | Sequence[str]],
    initial: Label,
    subject: str | None,
    start: str | float,
    end: str | None,
    coding: str | Mapping[str, str] | None,
    ties: str,
    options: LayoutOptions,
) -> Converted:
    """States and times, given the arguments of `Histories.from_wide`."""
    if not isinstance(initial, str | numbers.Real):
        raise DataError("`initial` is the first state, or the name of a column that holds it.")
    choice("ties", ties, TIES)
    time_columns, status_columns = _event_columns(events)
    if end is None and not any(status_columns):
        raise DataError(
            "With events given by their times alone, nothing says how long the others were "
            "followed. Name the column with the end of follow-up in `end`."
        )
    if coding is not None and not any(status_columns):
        raise DataError("`coding` is for status columns, and there are none. Leave it out.")
    ends = [] if end is None else [str(end)]
    source = read_layout(
        table_or_path,
        subject,
        start,
        [*time_columns, *ends],
        status_columns,
        options,
        optional_texts=[initial] if isinstance(initial, str) else [],
    )
    source.require_one_row_each("Pivot the table to one row each, with columns for each event")
    times = np.column_stack([source.times(name) for name in (start, *time_columns)])
    for time, status in zip(time_columns, status_columns, strict=True):
        if status is None:
            source.warn_of_unknown(time, "no event")
    names = [label(name) for name in (initial, *events)]
    states = np.tile(np.array(names, dtype=object), (len(times), 1))
    if _names_a_column(source, initial):
        (states[:, 0],) = source.states(str(initial))
        source.require(states[:, 0] != "", f"Column {initial!r} (`initial`) is empty")
        source.used.add(source.column(initial).name)
    found = Events(times, _happened(source, times, status_columns, coding), states)
    last_seen = None if end is None else source.times(str(end))
    return source.convert(timeline_of(source, found, last_seen, ties), names[1:])


def _event_columns(events: object) -> tuple[list[str], list[str | None]]:
    """Each event's column of times, and its column of statuses if it has one."""
    columns = list(events.values()) if isinstance(events, Mapping) else []
    columns = [[names] if isinstance(names, str) else names for names in columns]
    if not columns or not all(map(_is_time_and_status, columns)):
        raise DataError(
            "`events` gives each state a time and a status column, or a time alone: "
            "{'ill': 'onset', 'dead': ('t', 'died')}."
        )
    statuses = [names[1] if len(names) == 2 else None for names in columns]
    return [names[0] for names in columns], statuses


def _is_time_and_status(columns: object) -> bool:
    return isinstance(columns, list | tuple) and list(map(type, columns)) in ([str], [str, str])


def _names_a_column(source: Source, initial: Label) -> bool:
    """In another letter case, a column of flags is a covariate that shares a state's name."""
    if not isinstance(initial, str) or not has_column(source.table, initial):
        return False
    name = source.column(initial).name
    if name in source.used:
        return False
    return name == initial or not set(map(fold, source.texts(name))) <= {"", *TRUTH}


def _happened(
    source: Source,
    times: Floats,
    statuses: list[str | None],
    coding: str | Mapping[str, str] | None,
) -> Bools:
    """Whether each event happened. One with no status did if it has a time."""
    named = [name for name in statuses if name is not None]
    if isinstance(coding, Mapping):
        by_column = {find_label(str(name), named) or name: own for name, own in coding.items()}
        codings = check_keys(by_column, named, "`coding`")
    else:
        codings = dict.fromkeys(named, coding)
    happened = ~np.isnan(times)
    happened[:, 0] = True
    for k, name in enumerate(statuses, start=1):
        if name is not None:
            happened[:, k] = source.status(name, codings.get(name), optional=np.isnan(times[:, k]))
    source.require((np.isfinite(times) | ~happened).all(axis=1), "A start or an event has no time")
    return happened


def timeline_of(source: Source, events: Events, last_seen: Floats | None, ties: str) -> Timeline:
    """Each subject's start, their events in order, and the end of their follow-up."""
    times, happened, states = events
    if last_seen is not None:
        times = np.column_stack([times, last_seen])
    equalised = _equalised_times(source, times)
    equalised_end, end = np.nanmax(equalised, axis=1), np.nanmax(times, axis=1)
    if last_seen is not None:
        _check_end(source, equalised[:, -1], equalised_end, happened)
        equalised = equalised[:, :-1]
    _note_follow_up(source, equalised, equalised_end, happened)
    row, event = np.nonzero(_without_ties(source, equalised, happened, ties))
    order = np.lexsort((event, equalised[row, event], row))
    row, event = row[order], event[order]
    time = never_falling(row, times[row, event])
    state = states[row, event]
    source.equalised[row[time != times[row, event]]] = True
    number = source.state_numbers(states, by_case=_differ_by_case(source, states[0, 1:]))
    number = number[row, event]
    again = (equalised[row, event] > equalised[row, 0]) & (number == np.roll(number, 1))
    if again.any():
        source.warnings.append(
            f"The event {quoted(np.unique(state[again]))} is not counted for "
            f"{source.count_subjects(row[again])}, already in that state. Correct `initial` or the "
            "status, or give a second event a state of its own in `events`."
        )
    last = np.flatnonzero(closes_run(row))
    unclosed = (equalised_end > equalised[row[last], event[last]]) | (event[last] == 0)
    return Timeline(row, time, state).closed(last[unclosed], end[unclosed], state[last[unclosed]])


def _differ_by_case(source: Source, names: Texts) -> bool:
    return len(set(source.state_numbers(names))) < len(set(names))


def _equalised_times(source: Source, times: Floats) -> Floats:
    """The times, with those of one subject that differ by rounding alone made equal."""
    source.require(~np.isinf(times).any(axis=1), "A time is infinite", remedy="Empty those cells")
    owner = np.repeat(np.arange(len(times)), times.shape[1])
    rounding = Rounding.of(owner, times.ravel())
    equalised = rounding.equalise(times.ravel(), owner).reshape(times.shape)
    source.require(
        ~(equalised < equalised[:, :1]).any(axis=1),
        "A time comes before `start`",
        remedy="Put `start` and all the times on one axis",
    )
    return equalised


def _check_end(source: Source, last_seen: Floats, latest: Floats, happened: Bools) -> None:
    """`end` may be empty after an event, as it often is after a death."""
    source.require(
        ~np.isnan(last_seen) | happened[:, 1:].any(axis=1), "With no event, `end` is empty"
    )
    early = last_seen < latest
    if early.any():
        source.warnings.append(
            f"A time comes after `end` for {source.count_subjects(early)}, so their follow-up runs "
            "until that time. If events can be learned of after the last visit, so can their "
            "absence: `end` should be the last time at which an event would have been recorded."
        )


def _note_follow_up(source: Source, times: Floats, end: Floats, happened: Bools) -> None:
    censored_early = (~happened & (times < end[:, None])).any(axis=1)
    if censored_early.any():
        source.notes.append(
            f"For {counted(int(censored_early.sum()), 'subject')}, an event is censored before the "
            "last time. It is taken not to have happened by then either."
        )


def _without_ties(source: Source, times: Floats, happened: Bools, ties: str) -> Bools:
    """The events that count, by the rule for those of one subject at one time."""
    when = np.where(happened, times, np.nan)
    follows, precedes = np.zeros_like(happened), np.zeros_like(happened)
    for k in range(2, when.shape[1]):
        same = when[:, 1:k] == when[:, [k]]
        follows[:, k] = same.any(axis=1)
        precedes[:, 1:k] |= same
    tied = follows.any(axis=1)
    if not tied.any():
        return happened
    if ties == "error":
        source.require(~tied, "Two events are at one time", remedy="Correct them, or change `ties`")
    kept = {"order": "they happen in the order listed", "first": "only the first listed counts"}
    kept["last"] = "only the last listed counts"
    source.notes.append(
        f"Two events are at one time for {source.count_subjects(tied)}: {kept[ties]}."
    )
    if ties == "order":
        return happened
    return happened & ~(follows if ties == "first" else precedes)
