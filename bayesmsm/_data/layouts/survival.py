"""The survival layout: a time and an event indicator, with any late entry or competing events."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools
from bayesmsm._data.columns import TRUTH
from bayesmsm._data.files.reading import TableOrPath
from bayesmsm._data.labels import ByLabel, Label, Texts, ValueCodes, find_label, fold, label
from bayesmsm._data.layouts.source import Converted, LayoutOptions, Source, read_layout
from bayesmsm._data.layouts.status import follows_cdisc
from bayesmsm._data.layouts.stays import Stays, join_stays, order_stays
from bayesmsm._errors import DataError, quoted

_REPEATED_EVENTS = (
    "If the event can happen again, give each occurrence a code and a state of its own in "
    "`states`, or leave out `subject` so that every row is at risk afresh. If not, remove the rows."
)


def read_survival(
    table_or_path: TableOrPath,
    time: str,
    event: str,
    states: ByLabel[Label] | None,
    subject: str | None,
    start: str | float,
    coding: str | None,
    options: LayoutOptions,
) -> Converted:
    """States and times, given the arguments of `Histories.from_survival`."""
    if not (states is None or (isinstance(states, Mapping) and len(states) > 1)):
        raise DataError(
            "`states` gives each code a state, censoring first: {0: 'alive', 1: 'dead'}."
        )
    if states is not None and coding is not None:
        raise DataError("`states` and `coding` both say what the codes mean. Give only one.")
    time = str(time)
    source = read_layout(table_or_path, subject, start, [time], [event], options)
    if states is None:
        initial, event_states = "alive", ["dead"]
        remedy = "For several kinds of event, name every code in `states`."
        died = source.status(event, coding, remedy=remedy)
        leads_to = pd.Series("dead", range(len(died)), dtype=object).where(died)
    else:
        initial, *others = map(label, states.values())
        event_states = [name for name in others if name != initial]
        leads_to = _read_codes(source, event, states)
    rows = np.arange(len(source.table))
    order, stays = order_stays(source, rows, source.times(start), source.times(time))
    leads_to = leads_to.iloc[order]
    after = leads_to.groupby(source.subject[order]).ffill().fillna(initial).to_numpy(object)
    before = np.where(stays.first, initial, np.roll(after, 1))
    happened = leads_to.notna().to_numpy()
    _report_lost_events(source, stays, happened & (before == after), before, initial)
    if states is None:
        _report_rows_after_death(source, stays, ~happened & (before == "dead"))
    timeline = join_stays(source, stays, before, after)
    return source.convert(timeline, event_states, rows_are_at_risk=states is not None)


def _read_codes(source: Source, event: str, states: ByLabel[Label]) -> pd.Series:
    """The state that each row's event leads to; missing where the row is censored."""
    named = {label(code): label(name) for code, name in states.items()}
    texts, value_codes = pd.Series(source.texts(event)), source.found.table.codes_of(event)
    codes = texts.map({text: _code_of(text, list(named), value_codes) for text in texts.unique()})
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


def _code_of(text: str, known: list[str], value_codes: ValueCodes) -> str | None:
    """The key of `states` that a cell stands for. Where the keys are two flags, Y stands for 1."""
    found = find_label(text, known, value_codes)
    flags = {TRUTH.get(fold(code)): code for code in known}
    if found is None and len(known) == 2 and set(flags) == {False, True}:
        return flags.get(TRUTH.get(fold(text)))
    return found


def _report_lost_events(
    source: Source, stays: Stays, unmoved: Bools, before: Texts, initial: str
) -> None:
    """Say which events lead to the state that the subject is in already."""
    idle = unmoved & (before == initial)
    if idle.any():
        source.notes.append(
            f"A code that leads to {initial!r} is read as censored where the subject is in that "
            f"state already, as for {source.count_subjects(stays.row[idle])}."
        )
    again = unmoved & (before != initial)
    if again.any():
        source.warnings.append(
            f"A repeated event {quoted(np.unique(before[again]))} is not counted, since the first "
            f"one already led to that state, for {source.count_subjects(stays.row[again])}. "
            f"{_REPEATED_EVENTS}"
        )


def _report_rows_after_death(source: Source, stays: Stays, late: Bools) -> None:
    if late.any():
        source.warnings.append(
            f"Rows at risk after the event are left out for "
            f"{source.count_subjects(stays.row[late])}. {_REPEATED_EVENTS}"
        )
