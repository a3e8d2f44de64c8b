"""Status columns: which values mean an event, and which mean censoring."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._data.columns import TRUTH, name_rows
from bayesmsm._data.labels import MISSING, encode, fold
from bayesmsm._errors import DataError, choice

_CODINGS = {
    "event": "1 for an event and 0 for censoring",
    "censoring": "0 for an event and 1 or more for censoring",
    "1/2": "2 for an event and 1 for censoring",
}
_CENSORING_WORD = re.compile(r"censor|censur|cens(?![a-z])")
_NEGATED = re.compile(r"(un|non|not)[\W_]?cens")


def follows_cdisc(name: object) -> bool:
    """Whether a column is named as CDISC's censoring flag is."""
    return "cnsr" in fold(name)


def settle_coding(name: object, coding: str | None) -> tuple[str, list[str]]:
    """A column's coding, and a warning if none was given and its name leaves room for doubt."""
    if coding is not None:
        return choice("coding", coding, list(_CODINGS)), []
    if follows_cdisc(name):
        return "censoring", [
            f"Column {name!r} is read as CDISC defines CNSR: {_CODINGS['censoring']}. Confirm that "
            "with coding='censoring', or give coding='event' if 1 is an event."
        ]
    if _CENSORING_WORD.search(fold(name)) and not _NEGATED.search(fold(name)):
        return "event", [
            f"Column {name!r} is read as {_CODINGS['event']}, but its name suggests the opposite. "
            "If 1 means censored, give coding='censoring'; if 1 is an event, coding='event'."
        ]
    return "event", []


def read_status(column: pd.Series, coding: str, other_remedy: str = "") -> Floats:
    """A column as 1 for an event and 0 for censoring, with NaN where it is empty."""
    codes, names = encode(column)
    status = np.array([*(_meaning(fold(name), coding) for name in names), np.nan])[codes]
    if (status < 0).any():
        expected = "'1', '2'" if coding == "1/2" else "'0', '1'"
        raise DataError(
            f"Column {column.name!r} must hold {_CODINGS[coding]}, but has codes other than "
            f"{expected} in {name_rows(column, status < 0, values=True)}. Correct them, or say how "
            "it is coded: coding='1/2' if 2 is an event as in R, or coding='censoring' if 0 is. "
            f"{other_remedy}".strip()
        )
    return status


def _meaning(code: str, coding: str) -> float:
    """1 for an event, 0 for censoring, NaN for missing and -1 for a code that is not allowed."""
    if code in MISSING:
        return np.nan
    if coding == "1/2":
        return {"1": 0, "2": 1}.get(code, -1)
    if code in TRUTH:
        return float(TRUTH[code] if coding == "event" else not TRUTH[code])
    if coding == "censoring" and code.isdecimal() and int(code) > 0:
        return 0
    return -1
