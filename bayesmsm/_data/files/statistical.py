"""The files of Stata, SAS and SPSS. A date there is a number, known by its display format."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

import pandas as pd

from bayesmsm._data.files.stored_dates import STATA_WEEKS, Count
from bayesmsm._data.files.table import Table, check_size
from bayesmsm._data.labels import find_missing, fold
from bayesmsm._errors import DataError, quoted

type Formats = Mapping[str, Count]
"""What each kind of display format counts, by a pattern that matches its whole name."""

_1960 = "1960-01-01"
_BUSINESS_DAYS = r"%-?tb.*"

STATA: Formats = {
    r"%-?t[cC]([Hh]{2}|MM|mm|SS|ss|s|[AaPp]\.?[Mm]\.?|[:._+ ])+": Count("milliseconds"),
    r"%-?t[cC].*": Count("milliseconds", _1960),
    r"%-?t?d.*": Count("days", _1960),
    r"%-?tw.*": Count(STATA_WEEKS, _1960),
    r"%-?tm.*": Count("months", _1960),
    r"%-?tq.*": Count("quarters", _1960),
    r"%-?th.*": Count("half-years", _1960),
    r"%-?ty.*": Count("years", "0000-01-01"),
}

_WIDTH = r"[0-9.]*"
SPSS: Formats = {
    rf"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR){_WIDTH}": Count("seconds", "1582-10-14"),
    rf"[DM]?TIME{_WIDTH}": Count("seconds"),
}

_ISO = "(B|E|IS|ND)8601"
_SAS_DATE_TIMES = (
    f"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|WEEKV|YEAR|YYQC)|{_ISO}(D[NTXZ]|LX)"
    "|NLDATM[A-Z]*|[A-Z]{3}DFDT|J?DATETIME|JDATEMDT|JNENGOT[W]?"
)
_SAS_TIMES = f"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|{_ISO}(T[MXZ]|LZ)|NLTIME|NLTIMAP|JTIME[A-Z]*"
_SAS_DATES = (
    "DATE|DAY|DOWNAME|JULDAY|JULIAN|PDJUL[GI]|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON"
    "|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYQZ|(YY)?WEEK[UVW]|WEEKDAY"
    f"|(WEEK|WORD)DAT[EX]|{_ISO}DA|NLDATE[A-Z]*|[A-Z]{{3}}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)"
    "|J?NENGOW?|MINGUO|H(EB)?DATE|JDATE[A-Z]*"
)
SAS: Formats = {
    f"({_SAS_DATE_TIMES}){_WIDTH}": Count("seconds", _1960),
    f"({_SAS_TIMES}){_WIDTH}": Count("seconds"),
    f"({_SAS_DATES}){_WIDTH}": Count("days", _1960),
}


def reader(function: str, formats: Formats) -> Callable[..., dict[str, Table]]:
    """What reads one kind of file, given pyreadstat's function for it."""

    def read(path: Path, wanted: Collection[str], encoding: str | None) -> dict[str, Table]:
        import pyreadstat

        read_file = getattr(pyreadstat, function)
        options = {} if encoding is None else {"encoding": encoding}
        _, facts = read_file(path, metadataonly=True, **options)
        check_size(path.name, n_columns=facts.number_columns)
        # pyreadstat knows only the commonest formats, and gives up on a file for one wild date.
        frame, facts = read_file(path, disable_datetime_conversion=True, **options)
        table = Table(frame)
        _read_dates(table, facts.original_variable_types, formats, wanted)
        _read_missing_text(table, labelled=facts.variable_value_labels)
        for name, labels in facts.variable_value_labels.items():
            if frame[name].dtype.kind not in "mM":
                table.apply_labels(name, labels)
        return {"": table}

    return read


def _read_dates(
    table: Table, written: Mapping[str, str | None], formats: Formats, wanted: Collection[str]
) -> None:
    frame, wanted_names = table.frame, set(map(fold, wanted))
    for name, column in frame.items():
        display = (written.get(name) or "").strip()
        if fold(name) in wanted_names and re.fullmatch(_BUSINESS_DAYS, display):
            raise DataError(
                f"Column {name!r} counts the days of a business calendar ({display}), which the "
                "file does not hold. Convert it in Stata with dofb()."
            )
        count = _count_of(display, formats)
        if count is None or column.dtype.kind not in "if":
            continue
        if count.is_of_periods:  # such counts may be just what is wanted
            table.periods[name] = count
        else:
            frame[name] = count.convert(column)


def _count_of(display: str, formats: Formats) -> Count | None:
    name = display if display.startswith("%") else display.upper()
    for pattern, count in formats.items():
        if re.fullmatch(pattern, name):
            return count
    return None


def _read_missing_text(table: Table, labelled: Collection[str]) -> None:
    """These files have no missing value for text, so people type one."""
    spellings = set()
    for name, column in table.frame.items():
        if pd.api.types.infer_dtype(column, skipna=True) != "string":
            continue
        texts = column.astype("str").str.strip()
        is_missing, _ = find_missing(texts.fillna(""))
        if name in labelled:
            is_missing = texts == ""
        spellings |= set(texts[is_missing].dropna()) - {""}
        table.frame[name] = texts.mask(is_missing)
    if spellings:
        table.notes.append(f"Read as missing: {quoted(sorted(spellings))}.")
