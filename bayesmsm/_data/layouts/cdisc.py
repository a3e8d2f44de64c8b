"""CDISC's time-to-event layout (ADTTE): one row for each subject and endpoint."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints
from bayesmsm._data.columns import has_column
from bayesmsm._data.dates import days_in, units_differ
from bayesmsm._data.files.reading import TableOrPath
from bayesmsm._data.findings import Roles
from bayesmsm._data.labels import ByLabel, Label, find_label, fold, label
from bayesmsm._data.layouts.source import Converted, LayoutOptions, Source, read_layout
from bayesmsm._data.layouts.wide import TIES, Events, timeline_of
from bayesmsm._errors import DataError, choice, quoted, suggestion

_TIME, _CENSORED, _ENDPOINT = "AVAL", "CNSR", "PARAMCD"
_UNIT = re.compile(r"^(?:in )?(hour|day|week|month|year)s?$")


def read_cdisc(
    table_or_path: TableOrPath,
    events: ByLabel[str] | str | None,
    initial: Label,
    subject: str,
    ties: str,
    options: LayoutOptions,
) -> Converted:
    """States and times, given the arguments of `Histories.from_cdisc`."""
    choice("ties", ties, TIES)
    stacked = read_layout(table_or_path, subject, 0, [_TIME], [_CENSORED, _ENDPOINT], options)
    endpoints = _endpoints(stacked, events)
    numbers = {fold(code): k for k, code in enumerate(endpoints)}
    column = pd.Series(stacked.texts(_ENDPOINT)).map(fold).map(numbers)
    is_wanted = column.notna().to_numpy()
    _warn_of_subjects_left_out(stacked, is_wanted, list(endpoints))
    stacked = _select(stacked, is_wanted, subject)
    position = column.dropna().to_numpy(np.int64) + 1
    stacked.require(
        ~pd.MultiIndex.from_arrays([stacked.subject, position]).duplicated(keep=False),
        f"A subject has several rows with one {_ENDPOINT}",
        remedy="Keep one with `where`, as in where={'ANL01FL': 'Y'}",
    )
    time = _times_in_one_unit(stacked, position)
    stacked.require(~np.isnan(time), f"Column {_TIME!r} is empty")
    _check_one_start(stacked)

    _, first_row, row = np.unique(stacked.subject, return_index=True, return_inverse=True)
    first_row = np.sort(first_row)
    row = np.argsort(stacked.subject[first_row])[row]
    times = np.full((len(first_row), 1 + len(endpoints)), np.nan)
    happened = np.zeros(times.shape, dtype=bool)
    times[:, 0], happened[:, 0] = 0, True
    times[row, position], happened[row, position] = time, stacked.status(_CENSORED, "censoring")
    stacked.require(
        ~np.isnan(times).any(axis=1)[row],
        f"A subject lacks a row for one of {quoted(endpoints)}",
        remedy="Keep those who have them all, with `where`",
    )
    if ties in ("last", "order"):
        _check_order(list(endpoints), times[:, 1:])
    varying = _varying_columns(stacked, first_row[row])
    source = _select(stacked, np.isin(np.arange(len(row)), first_row), subject)
    source.used.update(varying)
    names = [label(initial), *endpoints.values()]
    states = np.tile(np.array(names, dtype=object), (len(times), 1))
    timeline = timeline_of(source, Events(times, happened, states), None, ties)
    return source.convert(timeline, names[1:])


def _endpoints(source: Source, events: object) -> dict[str, str]:
    """The state that each wanted PARAMCD leads to."""
    spellings = sorted(set(source.texts(_ENDPOINT)) - {""}, reverse=True)
    present = sorted({fold(code): code for code in spellings}.values())  # in capitals, if any is
    if events is None and len(present) == 1:
        events = present[0]
    if isinstance(events, str):
        events = {"dead": events}
    if not isinstance(events, Mapping) or not events:
        raise DataError(
            f"`events` must say which endpoints to use: one {_ENDPOINT}, or one for each state, as "
            f"in {{'progressed': 'PFS', 'dead': 'OS'}}. The data have {quoted(present)}."
        )
    endpoints = {}
    for state, code in events.items():
        found = find_label(label(code), present)
        if found is None:
            raise DataError(f"No row has the {_ENDPOINT} {code!r}. {suggestion(code, present)}")
        if found in endpoints:
            raise DataError(f"`events` names {found!r} twice. Give each state its own endpoint.")
        endpoints[found] = label(state)
    return endpoints


def _warn_of_subjects_left_out(source: Source, is_wanted: Bools, endpoints: list[str]) -> None:
    """Only responders have a duration of response, but a mistyped code loses a subject too."""
    is_left_out = ~np.isin(source.subject, source.subject[is_wanted])
    if is_left_out.any():
        source.warnings.append(
            f"Left out: {source.count_subjects(is_left_out)} with no row whose {_ENDPOINT} is "
            f"{quoted(endpoints)}. Check their codes, or choose the rows with `where`."
        )


def _check_order(endpoints: list[str], times: Floats) -> None:
    """Ties are settled by the order of the list, so death must not be listed before progression."""
    for k in range(1, len(endpoints)):
        gaps = times[:, k] - times[:, k - 1]
        if fold(endpoints[k - 1]) == "os" or ((gaps <= 0).all() and (gaps < 0).any()):
            raise DataError(
                f"`events` lists {endpoints[k - 1]!r} before {endpoints[k]!r}, which never comes "
                "later. List them in the order in which they happen."
            )


def _select(source: Source, rows: Bools, subject: str) -> Source:
    found = replace(source.found, table=replace(source.found.table, frame=source.table[rows]))
    roles = Roles([_TIME], [subject, _CENSORED, _ENDPOINT], {}, subject)
    return Source(found, roles, source.options)


def _times_in_one_unit(source: Source, endpoint: Ints) -> Floats:
    """AVAL in the `time_unit`, by default the first endpoint's. AVALU or PARAM gives its own."""
    times = source.times(_TIME).copy()
    if source.options.get("recorded_in") is not None:
        return times
    units = _stated_units(source)
    stated = list(units.iloc[np.argsort(endpoint, kind="stable")].dropna().unique())
    if len(stated) > 1:
        source.require(units.notna().to_numpy(), f"The unit of {_TIME} varies, and is not given")
    if not stated:
        _refuse_unknown_unit(source)
        if source.found.time_unit is not None:
            source.notes.append(
                f"The data do not give the unit of {_TIME}, which is taken to be "
                f"{source.found.time_unit}. If it is not, give `recorded_in`."
            )
        return times
    time_unit = source.found.time_unit = source.found.time_unit or stated[0]
    for unit in stated:
        if units_differ(unit, time_unit):
            reason = f"{_TIME} is in {unit}"
            is_in_unit = (units.fillna(stated[0]) == unit).to_numpy()
            times[is_in_unit] *= days_in(unit, reason) / days_in(time_unit, reason)
            source.notes.append(f"Column {_TIME!r} is converted from {unit} to {time_unit}.")
            source.found.refuse_onsets_in_other_units({_TIME: unit})
    return times


def _refuse_unknown_unit(source: Source) -> None:
    if source.found.time_unit is None or not has_column(source.table, "AVALU"):
        return
    if written := set(source.texts("AVALU")) - {""}:
        raise DataError(
            f"AVALU gives the unit of {_TIME} as {quoted(sorted(written))}, which is not known. "
            "Say what it is, as in recorded_in='days'."
        )


def _stated_units(source: Source) -> pd.Series:
    """Each row's unit, from AVALU or else from the brackets of "Overall survival (days)"."""
    units = pd.Series(None, range(len(source.table)), dtype=object)
    for name, pattern in (("AVALU", r"(.*)"), ("PARAM", r"[(\[]([^()\[\]]*)[)\]]\W*$")):
        if has_column(source.table, name):
            texts = pd.Series(source.texts(name)).map(fold).str.extract(pattern, expand=False)
            units = units.fillna(texts.str.extract(_UNIT, expand=False) + "s")
    return units


def _check_one_start(source: Source) -> None:
    """Endpoints such as the duration of a response are counted from a later date."""
    if not has_column(source.table, "STARTDT"):
        return
    n_starts = source.column("STARTDT").groupby(source.subject).transform("nunique")
    source.require(
        (n_starts <= 1).to_numpy(),
        "These endpoints are counted from different dates (STARTDT)",
        remedy="Choose endpoints that share their start",
    )


def _varying_columns(source: Source, first_row: Ints) -> list[Hashable]:
    """The columns that describe an endpoint rather than a subject."""
    varying = source.varying_columns(first_row)
    if varying:
        source.notes.append(f"Left out, since they differ between endpoints: {quoted(varying)}.")
    return varying
