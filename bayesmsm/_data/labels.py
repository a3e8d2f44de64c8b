"""States, subjects and category levels are labels, matched as text."""

from __future__ import annotations

import numbers
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesmsm._arrays import Ints

type Label = str | int | float
"""A state or a subject, as a user may name it."""

type ByLabel[Value] = Mapping[Any, Value]
"""A mapping from labels. With `Label` as the key, type checkers would refuse a `dict[int, ...]`."""

type ValueCodes = dict[str, str]
"""The code behind each value label of a column, in a file of Stata, SPSS or R."""

type Texts = NDArray[np.object_]

_WHOLE = re.compile(r"(-?\d+)\.0*")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)")

LOST = frozenset(["?", "missing", "#null!", "#value!", "#div/0!", "#num!", "#ref!"])
"""Missing values which suggest that there should have been a value."""

MISSING = frozenset(
    [
        *("", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null", "\\n", ".", "#n/a", "#na"),
        *LOST,
        *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"),  # Stata's and SAS's
    ]
)
"""The usual spellings of a missing value, as `fold` leaves them."""

PERHAPS_MISSING = frozenset(["none", "unknown", "nil", "-", "--", "–", "—"])
"""These mean missing among numbers, but can be real labels."""

NOT_MEASURED = frozenset(
    [
        *(
            "nd",
            "n.d.",
            "n.d",
            "n/d",
            "nk",
            "n.k.",
            "n/k",
            "nr",
            "n.r.",
            "n/r",
            "nt",
            "n.t.",
            "n/t",
        ),
        *("unk", "no data", "not done", "not known", "not tested", "not measured", "not recorded"),
        *("not reported", "not available", "not applicable", "k.a."),
    ]
)
"""These too mean missing among numbers. As states they never do: NR may be "no response"."""


def fold(name: object) -> str:
    """A name without the letter case and spacing that may vary."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def find_missing(texts: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Whether each text, once folded, is in `MISSING`; and whether it is in `PERHAPS_MISSING`."""
    # Folding is slow, and no such spelling has these digits.
    folded = {text: fold(text) for text in texts[~texts.str.contains("[1-9]")].unique()}
    return (
        texts.isin([text for text in folded if folded[text] in MISSING]),
        texts.isin([text for text in folded if folded[text] in PERHAPS_MISSING]),
    )


def telling_words(emptied: Iterable[str]) -> list[str]:
    """Of the texts that were read as missing, those that say more than an empty cell does."""
    return [text for text in emptied if fold(text) in LOST or fold(text) not in MISSING]


def identifier(value: object) -> str:
    """A subject's label. Text is kept as it is, so '01', '1' and '1.0' are three subjects."""
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if isinstance(value, numbers.Real) and float(value).is_integer():
        return str(int(value))  # type: ignore[call-overload]
    return str(value).strip()


def label(value: object) -> str:
    """A state's or a level's label: 1, 1.0, '1' and '1.0' are all '1'."""
    text = identifier(value)
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text


def all_numbers(labels: Iterable[str]) -> bool:
    """Whether labels can be ordered numerically."""
    return all(_NUMBER.fullmatch(text) for text in labels)


def natural_order(labels: Iterable[str]) -> list[str]:
    """Sorted as numbers where all are numbers, else as text."""
    ordered = sorted(labels)
    return sorted(ordered, key=float) if all_numbers(ordered) else ordered


def encode(column: pd.Series, name: Callable[[object], str] = label) -> tuple[Ints, list[str]]:
    """Each row's position among a column's sorted labels, with -1 for an empty cell."""
    codes, values = pd.factorize(column)
    names = [name(value) for value in values.tolist()]
    labels = natural_order(set(names) - {""})
    position = {text: i for i, text in enumerate(labels)}
    lookup = np.array([position.get(text, -1) for text in names] + [-1], dtype=np.int64)
    return lookup[codes], labels


def label_key(text: str) -> str | float:
    """What the spellings of one label share."""
    return float(text) if _NUMBER.fullmatch(text) else fold(text)


def find_label(text: str, known: Sequence[str], codes: ValueCodes | None = None) -> str | None:
    """The one known label that a text stands for: as written, in another case, or by its code."""
    if text in known:
        return text
    for spelling in (text, *_other_names(text, codes or {})):
        alike = [name for name in known if label_key(name) == label_key(spelling)]
        if len(alike) == 1:
            return alike[0]
    return None


def _other_names(text: str, codes: ValueCodes) -> list[str]:
    """The code of a value label, or the value label of a code."""
    key = label_key(text)
    as_label = [code for name, code in codes.items() if label_key(name) == key]
    return as_label or [name for name, code in codes.items() if label_key(code) == key]


def match_states(
    found: Sequence[str], known: Collection[str], codes: ValueCodes, *, complete: bool
) -> dict[str, str]:
    """What each recorded label stands for; "" is a missing state.

    `known` holds some of the states, or all if `complete`. A value label stands for its code where
    that is how the state is known.
    """
    spellings: dict[str | float, list[str]] = {}
    for name in dict.fromkeys(known):
        spellings.setdefault(label_key(name), []).append(name)
    known_keys = set(spellings)
    by_code = any(name in codes.values() and name not in codes for name in known)
    missing = MISSING | PERHAPS_MISSING if complete else MISSING
    matched = {}
    for text in found:
        preferred = codes.get(text, text) if by_code else text
        names = [preferred, text, *_other_names(text, codes)]
        name = next((name for name in names if label_key(name) in known_keys), preferred)
        if label_key(name) not in known_keys and fold(name) in missing:
            matched[text] = ""
        elif not complete and _is_decimal(name):  # only a model can say that 1.1 and 1.10 are one
            matched[text] = name
        else:
            others = spellings.setdefault(label_key(name), [name])
            matched[text] = others[0] if len(others) == 1 else name
    return matched


def _is_decimal(text: str) -> bool:
    return "." in text and bool(_NUMBER.fullmatch(text))


def first_appear_in_order(codes: Ints) -> bool:
    """Whether 0 appears before 1, 1 before 2, and so on."""
    return bool((pd.factorize(codes)[0] == codes).all())
