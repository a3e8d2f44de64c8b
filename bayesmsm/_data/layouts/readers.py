"""Exactly observed histories in other layouts: start/stop rows, wide tables, and survival data.

These functions are the `from_...` constructors of `Histories`.
"""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints, distinct_rows
from bayesmsm._data import labels
from bayesmsm._data.files.reading import TableOrPath
from bayesmsm._data.layouts.source import Source
from bayesmsm._data.layouts.status import follows_cdisc
from bayesmsm._data.layouts.stays import Stays, join_stays, never_falling, order_stays, tie_ends
from bayesmsm._data.rounding import Rounding
from bayesmsm._errors import DataError, check_keys, counted, quoted

if TYPE_CHECKING:
    from bayesmsm._data.histories import Histories

_REPEATED_EVENTS = (
    "If the event can happen again, give each occurrence a code and a state of its own in "
    "`states`, or leave out `subject` so that every row is at risk afresh. If not, remove the rows."
)


def _is_length(column: pd.Series, lengths: Floats) -> bool:
    return column.dtype.kind in "if" and np.allclose(
        column.to_numpy(float, na_value=np.nan), lengths
    )


def from_start_stop(
    cls: Any,
    /,
    table_or_path: TableOrPath,
    *,
    subject: str = "id",
    start: str = "Tstart",
    stop: str = "Tstop",
    from_state: str = "from",
    to_state: str = "to",
    status: str | None = "status",
    coding: str | None = None,
    **options: Any,
) -> Histories:
    """Histories from one row for each transition at risk, as mstate and flexsurv keep them.

    With `status=None` there is one row for each stay, and one that is censored has an empty or
    unchanged `to_state`. `coding` says how `status` is coded, as in `from_survival`. Other options
    are as for `Histories`.

    Examples
    --------
    >>> import pandas as pd
    >>> rows = {"id": 1, "from": 1, "to": [2, 3], "Tstart": 0, "Tstop": 5, "status": [0, 1]}
    >>> bm.Histories.from_start_stop(pd.DataFrame(rows)).to_frame().values.tolist()
    [[1, 0.0, '1'], [1, 5.0, '3']]
    """
    if status is None and coding is not None:
        raise DataError("`coding` is for the `status` column, and there is none. Leave it out.")
    start, stop = str(start), str(stop)
    source = Source(table_or_path, subject, [start, stop], [from_state, to_state, status], options)
    begins, ends = source.times(start), source.times(stop)
    before, after = source.texts(from_state), source.texts(to_state)
    source.require(before != "", f"Column {from_state!r} is empty")
    named = ~pd.Series(after).str.lower().isin(labels.MISSING).to_numpy()
    moved = named if status is None else source.status(status, coding)
    if status is not None:
        source.require(
            ~moved | (named & (after != before)),
            f"An event needs a new state in column {to_state!r}",
        )
    elif spellings := sorted(set(after[~named]) - {""}):
        source.notes.append(f"In column {to_state!r}, {quoted(spellings)} is read as censored.")
    tied_begins, tied_ends = tie_ends(source.subject, begins, ends)
    lasting = tied_begins < tied_ends  # only their own times tell very short stays apart
    example, stay = distinct_rows(
        source.subject,
        np.where(lasting, tied_begins, begins),
        np.where(lasting, tied_ends, ends),
        pd.factorize(before)[0],
    )
    source.tied |= (begins != begins[example][stay]) | (ends != ends[example][stay])
    source.require(np.bincount(stay, moved)[stay] <= 1, "One stay ends in two events")
    ending = before[example].copy()
    ending[stay[moved]] = after[moved]
    varying = [
        name
        for name, column in source.table.items()
        if name not in source.used
        and (code := pd.factorize(column)[0]).tolist() != code[example][stay].tolist()
    ]
    source.used |= {  # the layout's own columns: the transition's number, and the stay's length
        name
        for name, column in source.table.items()
        if name == "trans" or (name in ("time", "years") and _is_length(column, ends - begins))
    }
    if varying := [name for name in varying if name not in source.used]:
        source.used |= set(varying)
        source.notes.append(
            f"Left out, since they differ between the rows of one stay: {quoted(varying)}."
        )
    if (
        status is not None
        and pd.Series(np.bincount(stay)).groupby(before[example]).nunique().max() > 1
    ):
        source.notes.append(
            "Some stays have fewer rows than others in the same state. Every stay is taken to be "
            "at risk of all the model's transitions."
        )
    order, stays = order_stays(source, example, begins[example], ends[example])
    joined = join_stays(source, stays, before[example][order], ending[order])
    histories = source.finish(cls, *joined, after[named & (after != before)])
    histories._rows_are_at_risk = status is not None
    return histories


def from_wide(
    cls: Any,
    /,
    table_or_path: TableOrPath,
    *,
    events: Mapping[Any, Sequence[str]],
    initial: Any,
    subject: str | None = None,
    start: str | float = 0,
    coding: str | Mapping[str, str] | None = None,
    **options: Any,
) -> Histories:
    """Histories from one row for each subject, with a time and a status column for each event.

    Parameters
    ----------
    events
        For each state, its columns: `{"ill": ("ptime", "pstat"), "dead": ("futime", "death")}`.
        Events at one time happen in this order. Follow-up ends at the latest of the times.
    initial, start
        The first state and time: a value for everyone, or a column.
    coding
        How the status columns are coded, as in `from_survival`: one for all, or one by column name.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"t1": [2], "ill": [1], "t2": [5], "died": [0]})
    >>> events = {"ill": ("t1", "ill"), "dead": ("t2", "died")}
    >>> bm.Histories.from_wide(table, events=events, initial="well").to_frame()["state"].tolist()
    ['well', 'ill', 'ill']
    """
    if not isinstance(initial, str | numbers.Real):
        raise DataError("`initial` is the first state, or the name of a column that holds it.")
    pairs = list(events.values()) if isinstance(events, Mapping) else []
    if not pairs or not all(
        isinstance(pair, list | tuple) and list(map(type, pair)) == [str, str] for pair in pairs
    ):
        raise DataError(
            "`events` gives each state a time and a status column: {'dead': ('t', 'died')}."
        )
    source = Source(
        table_or_path, subject, [start, *(t for t, _ in pairs)], [s for _, s in pairs], options
    )
    source.require(
        np.bincount(source.subject)[source.subject] == 1,
        "A subject has several rows",
        remedy="Pivot the table to one row each, with columns for each event",
    )
    times = np.column_stack([source.times(name) for name in (start, *(t for t, _ in pairs))])
    statuses = [status for _, status in pairs]
    if isinstance(coding, Mapping):
        codings = check_keys(coding, statuses, "`coding`")
    else:
        codings = dict.fromkeys(statuses, coding)
    happened = np.ones(times.shape, dtype=bool)
    for k, name in enumerate(statuses, start=1):
        happened[:, k] = source.status(name, codings.get(name), optional=np.isnan(times[:, k]))
    source.require((np.isfinite(times) | ~happened).all(axis=1), "A start or an event has no time")
    owner = np.repeat(np.arange(len(times)), times.shape[1])
    tied = Rounding.of(owner, times.ravel()).tie(times.ravel(), owner).reshape(times.shape)
    source.require(
        ~(tied < tied[:, :1]).any(axis=1),
        "A time comes before `start`",
        remedy="Put `start` and all the times on one axis",
    )
    states = np.tile(
        np.array([labels.label(name) for name in (initial, *events)], dtype=object), (len(times), 1)
    )
    if initial in list(source.table.columns) and source.column(initial).name not in source.used:
        states[:, 0] = source.texts(initial)
        source.used.add(initial)
    rows = _wide_rows(source, times, tied, happened, states)
    return source.finish(cls, *rows, states[0, 1:])


def _wide_rows(
    source: Source, times: Floats, tied: Floats, happened: Bools, states: Any
) -> tuple[Ints, Floats, Any]:
    """Rows, times and states, from arrays with a column for the start and one for each event."""
    tied_end = np.nanmax(tied, axis=1)
    if (early := (~happened & (tied < tied_end[:, None])).any(axis=1)).any():
        source.notes.append(
            f"For {counted(int(early.sum()), 'subject')}, an event is censored before the last "
            "time. It is taken not to have happened by then either."
        )
    who, which = np.nonzero(happened)
    order = np.lexsort((which, tied[who, which], who))
    who, which = who[order], which[order]
    time, state = never_falling(who, times[who, which]), states[who, which]
    source.tied[who[time != times[who, which]]] = True
    again = (tied[who, which] > tied[who, 0]) & (state == np.roll(state, 1))
    if again.any():
        source.warnings.append(
            f"The event {quoted(np.unique(state[again]))} is not counted for "
            f"{source.count_subjects(who[again])}, already in that state. Correct `initial` or the "
            "status, or give a second event a state of its own in `events`."
        )
    last = np.flatnonzero(np.diff(who, append=-1) != 0)
    unclosed = (tied_end > tied[who[last], which[last]]) | (which[last] == 0)
    end = np.nanmax(times, axis=1)
    at = last[unclosed]
    return (
        np.insert(who, at + 1, who[at]),
        np.insert(time, at + 1, end[unclosed]),
        np.insert(state, at + 1, state[at]),
    )


def from_survival(
    cls: Any,
    /,
    table_or_path: TableOrPath,
    *,
    time: str,
    event: str,
    states: Mapping[Any, Any] | None = None,
    subject: str | None = None,
    start: str | float = 0,
    coding: str | None = None,
    **options: Any,
) -> Histories:
    """Histories from a time and an event indicator, with any late entry or competing events.

    Parameters
    ----------
    states
        The state that each code of `event` ends in. The first is the state that everyone starts
        in, and its code means censored. Another code may lead back to it, as a recovery does. By
        default `{0: "alive", 1: "dead"}`.
    start
        The time of entry: a number or a column. With `subject`, one person may have several rows,
        as from R's `tmerge`; each is in the state that their last event led to.
    coding
        In place of `states`: `"event"` (1 is an event), `"censoring"` (0 is an event, and any
        positive whole number is censored, as in CDISC's `CNSR`) or `"1/2"` (2 is an event, as in
        R). By default `"event"`, or `"censoring"` for a column named `CNSR`; a name that suggests
        censoring brings a warning until this is given.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"months": [3, 9], "died": [1, 0]})
    >>> histories = bm.Histories.from_survival(table, time="months", event="died")
    >>> round(1 / bm.fit_ml(bm.Model(["alive -> dead"]), histories).parameters.item(), 3)
    12.0
    """
    if not (states is None or (isinstance(states, Mapping) and len(states) > 1)):
        raise DataError(
            "`states` gives each code a state, censoring first: {0: 'alive', 1: 'dead'}."
        )
    if states is not None and coding is not None:
        raise DataError("`states` and `coding` both say what the codes mean. Give only one.")
    time = str(time)
    source = Source(table_or_path, subject, [start, time], [event], options)
    if states is None:
        remedy = "For several kinds of event, name every code in `states`."
        initial, *event_states = "alive", "dead"
        leads_to = pd.Series("dead", range(len(source.table)), dtype=object)
        leads_to = leads_to.where(source.status(event, coding, remedy=remedy))
    else:
        initial, *event_states = map(labels.label, states.values())
        leads_to = _read_codes(source, event, states)
    rows = np.arange(len(source.table))
    order, stays = order_stays(source, rows, source.times(start), source.times(time))
    leads_to, owner = leads_to.iloc[order], source.subject[order]
    after = leads_to.groupby(owner).ffill().fillna(initial).to_numpy(object)
    before = np.where(stays.first, initial, np.roll(after, 1))
    happened = leads_to.notna().to_numpy()
    _report_lost_events(source, stays, happened & (before == after), before, initial)
    if states is None and (late := ~happened & (before == "dead")).any():
        source.warnings.append(
            f"Rows at risk after the event are left out for "
            f"{source.count_subjects(stays.row[late])}. {_REPEATED_EVENTS}"
        )
    histories = source.finish(
        cls,
        *join_stays(source, stays, before, after),
        [name for name in event_states if name != initial],
    )
    histories._rows_are_at_risk = states is not None
    return histories


def _read_codes(source: Source, event: str, states: Mapping[Any, Any]) -> pd.Series:
    """The state that each row's event leads to; missing where the row is censored."""
    named = {labels.fold(labels.label(code)): labels.label(name) for code, name in states.items()}
    codes = pd.Series(source.texts(event)).map(labels.fold)
    source.require(
        codes.isin(named).to_numpy(),
        f"Column {event!r} holds codes other than {quoted(states)}",
        remedy="Name them in `states`, or correct them",
    )
    censoring = next(iter(named))
    if follows_cdisc(event) and censoring == "0":
        source.notes.append(
            f"In column {event!r}, 0 means censored, as `states` says. In CDISC's CNSR it is the "
            "event."
        )
    return codes.map(named).astype(object).where(codes != censoring)


def _report_lost_events(
    source: Source, stays: Stays, unmoved: Bools, before: Any, initial: str
) -> None:
    """Say which events lead to the state that the subject is in already."""
    if (idle := unmoved & (before == initial)).any():
        source.notes.append(
            f"A code that leads to {initial!r} is read as censored where the subject is in that "
            f"state already, as for {source.count_subjects(stays.row[idle])}."
        )
    if (again := unmoved & (before != initial)).any():
        source.warnings.append(
            f"A repeated event {quoted(np.unique(before[again]))} is not counted, since the first "
            f"one already led to that state, for {source.count_subjects(stays.row[again])}. "
            f"{_REPEATED_EVENTS}"
        )
