"""States, subjects and category levels are labels, matched as text."""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesmsm._arrays import Ints

_WHOLE = re.compile(r"(-?\d+)\.0*")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)")


def identifier(value: Any) -> str:
    """A subject's label. Text is kept as it is, so '01', '1' and '1.0' are three subjects."""
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if isinstance(value, numbers.Real) and float(value).is_integer():
        return str(int(value))  # type: ignore[call-overload]
    return str(value).strip()


def label(value: Any) -> str:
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


def encode(column: pd.Series, name: Callable[[Any], str] = label) -> tuple[Ints, list[str]]:
    """Each row's position among a column's sorted labels, with -1 for an empty cell."""
    codes, values = pd.factorize(column)
    names = [name(value) for value in values.tolist()]
    labels = natural_order(set(names) - {""})
    position = {text: i for i, text in enumerate(labels)}
    lookup = np.array([position.get(text, -1) for text in names] + [-1], dtype=np.int64)
    return lookup[codes], labels
