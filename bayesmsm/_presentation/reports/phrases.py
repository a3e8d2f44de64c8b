"""Small phrases that the report's sentences share."""

from __future__ import annotations

from collections.abc import Iterable

from bayesmsm._display import Precision


def in_prose(items: Iterable[str], last_word: str = "and") -> str:
    """'a, b and c'."""
    *others, last = items
    return f"{', '.join(others)} {last_word} {last}" if others else last


def amount(value: float) -> str:
    """A number on its own, to three figures or to the unit."""
    return Precision.of(value)(float(value))


def percent(share: float) -> str:
    """Never 0% or 100% for what is only near them."""
    if 0 < share < 0.0005:
        return "under 0.1%"
    if 0.9995 <= share < 1:
        return "over 99.9%"
    return f"{share:.0%}" if 0.095 <= share <= 0.99 or share in (0, 1) else f"{share:.1%}"


def percent_with_interval(share: float, lower: float, upper: float) -> str:
    """'40% (35% to 45%)', or the share alone if it has no interval."""
    if not upper > lower:
        return percent(share)
    return f"{percent(share)} ({percent(lower)} to {percent(upper)})"


def sentence(text: str) -> str:
    """With a capital and a full stop."""
    return text[:1].upper() + text[1:].rstrip(".") + "."
