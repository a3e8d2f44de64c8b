"""What every layout of histories does first: read its table, with its dates and units.

All that is guessed, or refused as doubtful, is settled here. A saved fit holds the table that came
out, so it opens without passing through again.
"""

from __future__ import annotations

from collections.abc import Mapping

from bayesmsm._data.columns import TRUTH, as_numbers, find_column, has_column
from bayesmsm._data.date_checks import check_counts, check_dates
from bayesmsm._data.date_columns import read_date_columns, share_time_zone
from bayesmsm._data.date_text import holds_dates
from bayesmsm._data.dates import days_in, unit_key
from bayesmsm._data.files.reading import FileOptions, TableOrPath, read_table
from bayesmsm._data.findings import Findings, Roles
from bayesmsm._data.labels import (
    MISSING,
    NOT_MEASURED,
    PERHAPS_MISSING,
    encode,
    fold,
    telling_words,
)
from bayesmsm._errors import DataError, expect, quoted


class IntakeOptions(FileOptions, total=False):
    """The arguments of `Histories` that say how its table is read."""

    time_unit: str | None
    recorded_in: str | Mapping[str, str] | None
    origin: str | None
    date_format: str | None
    entered: str | None
    weight: str | None
    certain: str | None


def take_in(source: TableOrPath, roles: Roles, options: IntakeOptions) -> Findings:
    """The table with its dates read, and with its numbers of days or years in one unit."""
    if options.get("time_unit") is not None:
        expect("time_unit", options["time_unit"], str, "text such as 'years'")
    numbers = [*roles.times, options.get("entered"), options.get("weight")]
    table = read_table(
        source,
        wanted=[*numbers, *roles.labels, options.get("origin")],
        labels=[*roles.labels, *roles.optional_labels],
        numbers=numbers,
        encoding=options.get("encoding"),
        separator=options.get("separator"),
        decimal=options.get("decimal"),
        sheet=options.get("sheet"),
        where=options.get("where"),
    )
    if table.frame.empty:
        raise DataError("The data have no rows. Check the file.")
    for name, purpose in roles.purposes.items():
        find_column(table.frame, name, purpose)
    if options.get("certain") is not None:
        table.use_codes(options["certain"], unless={*TRUTH, *MISSING})
    found = Findings(table, options.get("time_unit"))
    origin = options.get("origin")
    _read_periods(found, roles, origin)
    _empty_times_with_no_value(found, roles)
    short_years = read_date_columns(found, roles, origin, options.get("date_format"))
    share_time_zone(found, roles)
    check_dates(found, roles, origin, short_years)
    _read_durations(found, roles)
    check_counts(found, roles, options.get("recorded_in"))
    _change_unit(found, roles, options.get("recorded_in"), options.get("entered"))
    _warn_of_several_endpoints(found, roles)
    return found


def _read_periods(found: Findings, roles: Roles, origin: str | None) -> None:
    """Times that count months, say, stay counts if that is the `time_unit`, and else are dates.

    Beside other dates, a year stays a number, as it is meant to be in a covariate.
    """
    table = found.table
    times = [find_column(table.frame, name, "") for name in roles.times]
    if origin is not None:
        times.append(find_column(table.frame, origin, "`origin`"))
    units = {table.periods[one.name].unit for one in times if one.name in table.periods}
    has_dates = origin is not None or any(map(holds_dates, times))
    if len(units) == 1 and not has_dates:
        (unit,) = units
        if found.time_unit is None or unit.startswith(unit_key(found.time_unit)):
            table.date_periods(but=[unit, "years"])
            return
    if units or has_dates:
        table.date_periods(but=[] if "years" in units else ["years"])


def _empty_times_with_no_value(found: Findings, roles: Roles) -> None:
    """With no number or date in it, a column of dashes has been taken for text."""
    for name in roles.times:
        column = find_column(found.table.frame, name, "")
        if column.dtype.kind == "O" and column.nunique() <= len(PERHAPS_MISSING):
            words = encode(column)[1]
            if set(map(fold, words)) <= MISSING | PERHAPS_MISSING | NOT_MEASURED:
                found.table.frame[column.name] = float("nan")
                found.table.unknown[column.name] = telling_words(words)


def _read_durations(found: Findings, roles: Roles) -> None:
    """Without a `time_unit`, R's durations are in the unit that R shows them in."""
    table = found.table
    durations = [name for name in table.units if table.frame[name].dtype.kind == "m"]
    if found.time_unit is not None or not durations:
        return
    times = [find_column(table.frame, name, "").name for name in roles.times]
    if timed := [name for name in times if name in durations]:
        found.time_unit = table.units[timed[0]]
        found.notes.append(f"Times are in {found.time_unit}, as column {timed[0]!r} is stored.")
    else:
        table.count_durations()


def _change_unit(found: Findings, roles: Roles, recorded_in: object, entered: str | None) -> None:
    """Convert numbers from the unit that they were `recorded_in` to the `time_unit`."""
    if recorded_in is None:
        return
    frame = found.table.frame
    if isinstance(recorded_in, str):
        times = [*roles.times] if entered is None else [*roles.times, entered]
        units = dict.fromkeys(times, recorded_in)
    elif isinstance(recorded_in, Mapping):
        units = dict(recorded_in)
    else:
        raise DataError("`recorded_in` is a unit such as 'days', or one for each of some columns.")
    reason = "`recorded_in` asks for a change of unit"
    factors = {}
    for name, unit in units.items():
        column = find_column(frame, name, "`recorded_in`")
        if holds_dates(column) or column.dtype.kind == "m":
            raise DataError(
                f"Column {name!r} holds dates or durations, which need only a `time_unit`. Leave "
                "it out of `recorded_in`."
            )
        expect("recorded_in", unit, str, "text such as 'days'")
        factors[column.name] = days_in(unit, reason) / days_in(found.time_unit, reason)
        found.notes.append(f"Column {column.name!r} is converted from {unit} to {found.time_unit}.")
    for name, factor in factors.items():
        frame[name] = as_numbers(frame[name], "a time") * factor
    if isinstance(recorded_in, str):
        found.refuse_onsets_in_other_units(dict.fromkeys(factors, recorded_in))


def _warn_of_several_endpoints(found: Findings, roles: Roles) -> None:
    """CDISC's time-to-event data stack the rows of several endpoints, told apart by PARAMCD."""
    frame = found.table.frame
    is_named = "paramcd" in map(fold, roles.labels)
    if is_named or "aval" not in map(fold, roles.times) or not has_column(frame, "PARAMCD"):
        return
    _, endpoints = encode(find_column(frame, "PARAMCD", ""))
    if len(endpoints) < 2:
        return
    message = (
        f"The rows are of several endpoints, taken together: PARAMCD is {quoted(endpoints, 5)}. "
        f"Keep one with where={{'PARAMCD': {endpoints[0]!r}}}, or use Histories.from_cdisc."
    )
    if roles.subject is not None and roles.has_stays:
        raise DataError(message)
    found.warnings.append(message)
