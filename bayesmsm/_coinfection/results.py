"""The ways in which a test's result is written."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from bayesmsm._data.columns import TRUTH, find_column, name_rows
from bayesmsm._data.files.table import Table
from bayesmsm._data.flag_labels import labels_confirm
from bayesmsm._data.labels import MISSING, NOT_MEASURED, PERHAPS_MISSING, encode, fold, label
from bayesmsm._errors import DataError, quoted, warn

_POSITIVE = ["pos", "positive", "seropositive", "reactive", "detected"]
_NEGATIVE = ["neg", "negative", "seronegative", "non-reactive", "nonreactive", "not detected"]
_WORDS = TRUTH | dict.fromkeys(_POSITIVE, True) | dict.fromkeys(_NEGATIVE, False)
_DASHES = {"-", "−", "–", "—"}
RESULTS = _WORDS | {"+": True} | dict.fromkeys(_DASHES, False)
"""What each spelling means, once `settle_results` has emptied the dashes that are no results."""

# ND is left out: it stands for both "not done" and "not detected".
_UNTESTED = (PERHAPS_MISSING | NOT_MEASURED) - _DASHES - {"nd", "n.d.", "n.d", "n/d", "nr", "n.r."}
_UNTESTED -= {"n/r", "none", "nil"}


def settle_results(table: Table, names: Sequence[str]) -> None:
    """Leave only `RESULTS` and empty cells in these columns, as far as their meaning is clear."""
    for name in names:
        find_column(table.frame, name, "a result")
        _use_codes(table, name)
    columns = [find_column(table.frame, name, "a result") for name in names]
    spellings = [{fold(text) for text in encode(column)[1]} for column in columns]
    for column, own in zip(columns, spellings, strict=True):
        untested = own & _UNTESTED
        if own & _DASHES and not _dash_is_negative(column, own, set().union(*spellings)):
            untested |= own & _DASHES
        if untested:
            table.frame[column.name] = column.astype(object).mask(_is_any(column, untested))
            table.notes.append(
                f"In column {column.name!r}, {quoted(sorted(untested))} is read as not tested."
            )


def _use_codes(table: Table, name: str) -> None:
    """Value labels that are not all known words give way to their codes, which must agree."""
    codes = table.codes_of(name)
    understood = {*RESULTS, *MISSING, *_UNTESTED}
    _, labels = encode(find_column(table.frame, name, ""))
    if not codes or all(fold(text) in understood for text in labels):
        return
    remedy = "Recode the results as 1 for positive and 0 for negative, and empty for not tested."
    by_code = {text: TRUTH[codes[text]] for text in labels if codes[text] in TRUTH}
    if any(fold(text) in understood - RESULTS.keys() for text in by_code):
        raise DataError(f"In column {name!r}, 0 or 1 is labelled as missing. {remedy}")
    if len(by_code) == len(labels) and not labels_confirm(name, codes, by_code, remedy):
        positive = quoted(text for text in labels if by_code[text]) or "none"
        warn(f"In column {name!r}, the positive result is taken to be {positive}. If not: {remedy}")
    table.use_codes(name)


def _is_any(column: pd.Series, spellings: set[str]) -> pd.Series:
    texts = column.astype(object).map(lambda cell: fold(label(cell)), na_action="ignore")
    return texts.isin(spellings)


def _dash_is_negative(column: pd.Series, own: set[str], in_both: set[str]) -> bool:
    """Beside "+" a dash is a minus. Beside another way to write "negative", it is an empty cell."""
    negatives = {word for word, meaning in _WORDS.items() if not meaning}
    dashes = name_rows(column, _is_any(column, _DASHES).to_numpy(), values=True)
    if "+" in own and own & negatives:
        raise DataError(
            f"Column {column.name!r} has both '+' and {quoted(sorted(own & negatives))}, so '-' "
            f"may be negative or not tested, in {dashes}. Write every result in one way."
        )
    for spellings in (own, in_both):
        if "+" in spellings:
            return True
        if spellings & negatives:
            return False
    warn(
        f"In column {column.name!r}, '-' is read as negative, in {dashes}. If it means not tested, "
        "empty those cells; if not, write 0."
    )
    return True
