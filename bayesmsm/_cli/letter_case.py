"""A specification's own words mean the same in any letter case. The user's names do not."""

from __future__ import annotations

from typing import Any

from bayesmsm._errors import ModelError

_CHOICES = {
    "layout",
    "kind",
    "method",
    "quantity",
    "missing",
    "coding",
    "ties",
    "clock",
    "refit",
    "effect",
    "among",
    "visits",
}
"""The keys whose value is one of a few words."""


def in_lower_case(tables: dict[str, Any]) -> dict[str, Any]:
    """With the tables' names and their arguments in lower case."""
    lowered = _arguments(tables)
    for name, table in lowered.items():
        if not isinstance(table, dict) or name == "priors":  # whose keys are parameters
            continue
        if name in ("predictions", "compare"):  # whose keys are titles
            lowered[name] = {
                title: _arguments(one) if isinstance(one, dict) else one
                for title, one in table.items()
            }
        else:
            lowered[name] = _arguments(table)
    return lowered


def _arguments(table: dict[str, Any]) -> dict[str, Any]:
    lowered, written = {}, dict[str, str]()
    for key, value in table.items():
        name = key.lower()
        if written.setdefault(name, key) != key:
            raise ModelError(f"The specification has both {written[name]!r} and {key!r}. Keep one.")
        lowered[name] = value.lower() if name in _CHOICES and isinstance(value, str) else value
    return lowered
