"""Status columns: which values mean an event, and which mean censoring."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._data.columns import TRUTH, name_rows
from bayesmsm._data.flag_labels import labels_confirm
from bayesmsm._data.labels import MISSING, ValueCodes, encode, fold
from bayesmsm._errors import DataError, choice, quoted

_CODINGS = {
    "event": "1 for an event and 0 for censoring",
    "censoring": "0 for an event and 1 or more for censoring",
    "1/2": "2 for an event and 1 for censoring",
}
_CENSORING_WORD = re.compile(r"censor|censur|cens(?![a-z])|^(alive|survived)$")
_NEGATED = re.compile(r"(un|non|not)[\W_]?cens")

_EVENT, _CENSORED, _UNKNOWN = 1.0, 0.0, -1.0
_WORDS = dict.fromkeys(["event", "dead", "died", "death", "deceased", "failed", "failure"], _EVENT)
_WORDS |= dict.fromkeys(["censored", "censor", "alive", "living", "no event"], _CENSORED)
"""These mean the same under every coding."""


class Status(NamedTuple):
    """A status column, read."""

    values: Floats  # 1 for an event, 0 for censoring, and NaN where it is empty
    notes: list[str]
    doubts: list[str]


def follows_cdisc(name: object) -> bool:
    """Whether a column is named as CDISC's censoring flag is."""
    return "cnsr" in fold(name)


def read_status(
    column: pd.Series, codes: ValueCodes, coding: str | None, other_remedy: str = ""
) -> Status:
    """Value labels are read as the words that they are if they can be, and else by their codes."""
    used, doubts = _settle_coding(column.name, coding)
    numbers, names = encode(column)
    meanings = [_meaning(fold(name), used) for name in names]
    notes = []
    if names and all(fold(name) in _WORDS or fold(name) in MISSING for name in names):
        doubts = []
    is_by_code = bool(codes) and _UNKNOWN in meanings
    if is_by_code:
        meanings = [_meaning(fold(codes[name]), used) for name in names]
    if codes and _UNKNOWN not in meanings:
        is_event = {name: meaning == _EVENT for name, meaning in zip(names, meanings, strict=True)}
        events = quoted(name for name in names if is_event[name]) or "never seen"
        remark = f"In column {column.name!r}, the event is {events}."
        remedy = f"It is read as {_CODINGS[used]}: give the `coding` that it has."
        if (
            is_by_code
            and coding is None
            and not labels_confirm(column.name, codes, is_event, remedy)
        ):
            doubts = [f"{remark} {remedy}"]
        else:
            notes.append(remark)
    status = np.array([*meanings, np.nan])[numbers]
    if (status == _UNKNOWN).any():
        expected = "'1', '2'" if used == "1/2" else "'0', '1'"
        raise DataError(
            f"Column {column.name!r} must hold {_CODINGS[used]}, but has codes other than "
            f"{expected} in {name_rows(column, status == _UNKNOWN, values=True)}. Correct them, or "
            "say how it is coded: coding='1/2' if 2 is an event as in R, or coding='censoring' if "
            f"0 is. {other_remedy}".strip()
        )
    return Status(status, notes, doubts)


def _settle_coding(name: object, coding: str | None) -> tuple[str, list[str]]:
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


def _meaning(code: str, coding: str) -> float:
    """`_EVENT`, `_CENSORED`, NaN for missing, or `_UNKNOWN` for a code that is not allowed."""
    if code in MISSING:
        return np.nan
    if code in _WORDS:
        return _WORDS[code]
    if coding == "1/2":
        return {"1": _CENSORED, "2": _EVENT}.get(code, _UNKNOWN)
    if code in TRUTH:
        return float(TRUTH[code] if coding == "event" else not TRUTH[code])
    if coding == "censoring" and code.isdecimal() and int(code) > 0:
        return _CENSORED
    return _UNKNOWN
