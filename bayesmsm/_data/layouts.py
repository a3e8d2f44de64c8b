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
from bayesmsm._data.columns import TRUTH, as_numbers, as_truth, find_column, name_rows
from bayesmsm._data.date_text import holds_dates, parse_dates
from bayesmsm._data.reading import FILE_OPTIONS, TableOrPath, read_table
from bayesmsm._data.rows import encode_subjects
from bayesmsm._errors import DataError, counted, quoted, real_number, suggestion

if TYPE_CHECKING:
    from bayesmsm._data.histories import Histories

OPTIONS = (
    "missing",
    "certain",
    "entered",
    "weight",
    "time_unit",
    "origin",
    "date_format",
    *FILE_OPTIONS,
)
"""The arguments of `Histories` that every layout takes too."""


class _Source:
    """A table in some layout, and what is needed to make histories of it."""

    def __init__(
        self,
        source: TableOrPath,
        subject: Any,
        times: list[Any],
        texts: list[Any],
        options: dict[str, Any],
    ) -> None:
        for name in options.keys() - set(OPTIONS):
            raise DataError(f"This layout has no option {name!r}. {suggestion(name, OPTIONS)}")
        texts = [name for name in (subject, *texts) if name is not None]
        times = [name for name in times if isinstance(name, str)]
        reading = {name: options.pop(name, None) for name in FILE_OPTIONS}
        table, self.notes = read_table(source, wanted=[*times, *texts], labels=texts, **reading)
        if table.empty:
            raise DataError("The data have no rows. Check the file.")
        dated = [*times, *[options.get("origin")] * (options.get("origin") is not None)]
        self.table, notes = parse_dates(table, dated, texts, options.pop("date_format", None))
        self.notes += notes
        self.options, self.used = options, {self.column(name).name for name in (*times, *texts)}
        self.used -= {options.get(name) for name in ("entered", "origin", "weight")}
        self.dated = any(holds_dates(self.column(name)) for name in times)
        self.subjects = pd.Series(np.arange(1, len(table) + 1), table.index, name="subject")
        if subject is not None:
            self.subjects = self.column(subject)
        self.subject = encode_subjects(self.subjects)[0]

    def column(self, name: Any) -> pd.Series:
        return find_column(
            self.table, name, "every column of this layout can be renamed by its argument"
        )

    def times(self, name: Any) -> Floats:
        """A column or a constant as numbers; dates are in microseconds."""
        if not isinstance(name, str):
            if self.dated:
                raise DataError("The times are dates, so `start` must name a column of dates.")
            return np.full(len(self.table), real_number("start", name))
        column = self.column(name)
        if not self.dated:
            return as_numbers(column, "a time")
        if not (holds_dates(column) or column.isna().all()):
            raise DataError(f"Column {name!r} must hold dates, as the other times do.")
        since = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
        return np.asarray(since / pd.Timedelta(microseconds=1), dtype=float)

    def texts(self, name: Any) -> Any:
        codes, names = labels.encode(self.column(name))
        return np.array([*names, ""], dtype=object)[codes]

    def status(self, name: Any, optional: Bools | bool = False) -> Bools:
        values = as_truth(self.column(name), "1 for an event")
        self.require(~np.isnan(values) | optional, f"Column {name!r} is empty")
        return np.asarray(values == 1)

    def require(
        self, holds: Bools, fault: str, rows: Ints | None = None, remedy: str = "Correct them"
    ) -> None:
        if not holds.all():
            where = ~holds if rows is None else rows[~holds]
            raise DataError(
                f"{fault}: see {name_rows(self.subjects, where, values=True)}, named by their "
                f"subjects. {remedy}."
            )

    def finish(self, cls: Any, row: Ints, time: Floats, state: Any) -> Histories:
        """Histories with these times and states, and the other columns of these rows."""
        rest = self.table.loc[:, ~self.table.columns.isin(self.used)].iloc[row]
        names = [self.subjects.name, "time", "state"]
        for k in range(3):
            while names[k] in (*rest.columns, *names[:k]):
                names[k] = f"{names[k]}_"
        times = time.astype(np.int64).view("datetime64[us]") if self.dated else time
        for k, values in enumerate([self.subjects.array.take(row), times, state]):
            rest.insert(k, names[k], values)
        own = dict(zip(("subject", "time", "state"), names, strict=True))
        histories: Histories = cls(rest, **own, observed="exact", **self.options)
        histories._reading_notes = (*self.notes, *histories._reading_notes)
        histories._notes = (*self.notes, *histories._notes)
        return histories


def _join_stays(
    cls: Any, source: _Source, row: Ints, start: Floats, stop: Floats, before: Any, after: Any
) -> Histories:
    """Histories from one row for each stay. Each must take up where the last one ended."""
    source.require(
        np.isfinite(start + stop) & (start <= stop),
        "A time is missing, or a stay ends before it starts",
        row,
    )
    order = np.lexsort((row, stop, start, source.subject[row]))
    row, start, stop = row[order], start[order], stop[order]
    before, after = before[order], after[order]
    first = np.diff(source.subject[row], prepend=-1) != 0
    source.require(
        first | np.isclose(start, np.roll(stop, 1), rtol=1e-12, atol=0),
        "Each stay must start when the subject's last one stopped, on one time axis and with no "
        "gap or overlap",
        row,
    )
    source.require(
        first | (before == np.roll(after, 1)),
        "Each stay must be in the state that the subject's last one ended in",
        row,
    )
    ends = np.flatnonzero(np.roll(first, -1)) + 1
    return source.finish(
        cls,
        np.insert(row, ends, row[ends - 1]),
        np.insert(start, ends, stop[ends - 1]),
        np.insert(before, ends, after[ends - 1]),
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
    **options: Any,
) -> Histories:
    """Histories from one row for each transition at risk, as mstate and flexsurv keep them.

    With `status=None` there is one row for each stay, and one that is censored has an empty or
    unchanged `to_state`. Other options are as for `Histories`.

    Examples
    --------
    >>> import pandas as pd
    >>> rows = {"id": 1, "from": 1, "to": [2, 3], "Tstart": 0, "Tstop": 5, "status": [0, 1]}
    >>> bm.Histories.from_start_stop(pd.DataFrame(rows)).to_frame().values.tolist()
    [[1, 0.0, '1'], [1, 5.0, '3']]
    """
    start, stop = str(start), str(stop)
    source = _Source(table_or_path, subject, [start, stop], [from_state, to_state, status], options)
    begins, ends = source.times(start), source.times(stop)
    before, after = source.texts(from_state), source.texts(to_state)
    source.require(before != "", f"Column {from_state!r} is empty")
    named = ~pd.Series(after).str.lower().isin(labels.MISSING).to_numpy()
    moved = named if status is None else source.status(status)
    if status is not None:
        source.require(
            ~moved | (named & (after != before)),
            f"An event needs a new state in column {to_state!r}",
        )
    elif spellings := sorted(set(after[~named]) - {""}):
        source.notes.append(f"In column {to_state!r}, {quoted(spellings)} is read as censored.")
    example, stay = distinct_rows(source.subject, begins, ends, pd.factorize(before)[0])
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
    return _join_stays(
        cls, source, example, begins[example], ends[example], before[example], ending
    )


def from_wide(
    cls: Any,
    /,
    table_or_path: TableOrPath,
    *,
    events: Mapping[Any, Sequence[str]],
    initial: Any,
    subject: str | None = None,
    start: str | float = 0,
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
    source = _Source(
        table_or_path, subject, [start, *(t for t, _ in pairs)], [s for _, s in pairs], options
    )
    source.require(
        np.bincount(source.subject)[source.subject] == 1,
        "A subject has several rows",
        remedy="Pivot the table to one row each, with columns for each event",
    )
    times = np.column_stack([source.times(name) for name in (start, *(t for t, _ in pairs))])
    happened = np.column_stack(
        [
            np.ones(len(times), dtype=bool),
            *(source.status(s, np.isnan(times[:, k + 1])) for k, (_, s) in enumerate(pairs)),
        ]
    )
    source.require((np.isfinite(times) | ~happened).all(axis=1), "A start or an event has no time")
    source.require(
        ~(times < times[:, :1]).any(axis=1),
        "A time comes before `start`",
        remedy="Put `start` and all the times on one axis",
    )
    states = np.tile(
        np.array([labels.label(name) for name in (initial, *events)], dtype=object), (len(times), 1)
    )
    if initial in list(source.table.columns) and source.column(initial).name not in source.used:
        states[:, 0] = source.texts(initial)
        source.used.add(initial)
    end, row = np.nanmax(times, axis=1), np.arange(len(times))
    if (early := (~happened & (times < end[:, None])).any(axis=1)).any():
        source.notes.append(
            f"For {counted(int(early.sum()), 'subject')}, an event is censored before the last "
            "time. It is taken not to have happened by then either."
        )
    who, which = np.nonzero(happened)
    order = np.lexsort((which, times[who, which], who))
    who, time, state = who[order], times[who, which][order], states[who, which][order]
    last = np.searchsorted(who, row, side="right")
    at = last[end > time[last - 1]]
    closing = who[at - 1]
    return source.finish(
        cls,
        np.insert(who, at, closing),
        np.insert(time, at, end[closing]),
        np.insert(state, at, state[at - 1]),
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
    **options: Any,
) -> Histories:
    """Histories from a time and an event indicator, with any late entry or competing events.

    Parameters
    ----------
    states
        The state that each code of `event` ends in. The first is the state that everyone starts
        in, so its code means censored. By default `{0: "alive", 1: "dead"}`.
    start
        The time of entry: a number or a column. With `subject`, one person may have several rows,
        as from R's `tmerge`; each is in the state that their last event led to.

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
    time = str(time)
    source = _Source(table_or_path, subject, [start, time], [event], options)
    given = states or {code: "dead" if died else "alive" for code, died in TRUTH.items()}
    named = {labels.fold(labels.label(code)): labels.label(state) for code, state in given.items()}
    after = pd.Series(source.texts(event)).map(labels.fold).map(named)
    source.require(
        after.notna().to_numpy(),
        f"Column {event!r} holds codes other than {quoted(states or [0, 1])}. Unless `states` "
        "should name them, as in {1: 'alive', 2: 'dead'}, they are errors",
    )
    first, times = next(iter(named.values())), (source.times(start), source.times(time))
    order = np.lexsort((times[1], times[0], source.subject))
    by_subject = after.where(after != first).iloc[order].groupby(source.subject[order])
    after = by_subject.ffill().fillna(first)
    before = after.groupby(source.subject[order]).shift().fillna(first)
    return _join_stays(
        cls,
        source,
        order,
        times[0][order],
        times[1][order],
        before.to_numpy(object),
        after.to_numpy(object),
    )
