"""Steps and waning, as a specification writes them."""

from __future__ import annotations

from typing import Any

import bayesmsm as bm
from bayesmsm._errors import ModelError, check_keys, quoted, real_number


def with_changes_read(written: Any) -> Any:
    """With each `{ steps = ... }` and `{ waning = ... }`, at any depth, as its object."""
    if isinstance(written, list):
        return [with_changes_read(item) for item in written]
    if not isinstance(written, dict):
        return written
    lowered = {key.lower(): value for key, value in written.items()}
    if isinstance(lowered.get("clock"), str):
        lowered["clock"] = lowered["clock"].lower()
    if _are_steps(lowered.get("steps")):
        given = check_keys(lowered, ["steps", "clock"], "A table of `steps`")
        return bm.Steps(_by_time(given.pop("steps")), **given)
    if is_waning(written):
        given = check_keys(
            lowered, ["waning", "start", "end", "clock", "to"], "A table of `waning`"
        )
        if missing := {"start", "end"} - given.keys():
            raise ModelError(f"A table of `waning` needs {quoted(missing)}.")
        return bm.Waning(with_changes_read(given.pop("waning")), **given)
    return {key: with_changes_read(value) for key, value in written.items()}


def is_waning(written: dict[str, Any]) -> bool:
    """Whether a table is of waning, and does not merely name a state or a covariate so."""
    keys = {key.lower() for key in written}
    return "waning" in keys and not keys.isdisjoint({"start", "end"})


def _are_steps(written: object) -> bool:
    """Whether it is pairs, or a table by time. Otherwise `steps` is the user's own name."""
    if isinstance(written, list):
        return all(isinstance(pair, list) for pair in written)
    return isinstance(written, dict) and all(_time(key) is not None for key in written)


def _time(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _by_time(written: list[list[Any]] | dict[str, Any]) -> dict[object, object]:
    pairs: list[tuple[object, object]] = []
    if isinstance(written, list):
        if any(len(pair) != 2 or isinstance(pair[0], list | dict) for pair in written):
            raise ModelError("`steps` are pairs of a time and a value, as in [[0, 5000], [2, 0]].")
        pairs = [(time, value) for time, value in written]
    else:
        for key, value in written.items():
            # TOML reads the bare key 2.5 as a table 2 with a key 5.
            is_decimal = isinstance(value, dict) and all(map(str.isdigit, value))
            parts = (
                {f"{key}.{end}": one for end, one in value.items()} if is_decimal else {key: value}
            )
            pairs += [(_time(text), one) for text, one in parts.items()]
    if len(dict(pairs)) < len(pairs):
        raise ModelError("`steps` gives one time twice. Keep one.")
    return {time: _as_annual(value) for time, value in pairs}


def _as_annual(value: object) -> object:
    return read_discount(value) if isinstance(value, dict) else value


def read_discount(written: Any) -> Any:
    """A continuous rate, `{ annual = 0.03 }`, or steps of or within those."""
    read = with_changes_read(written)
    if not isinstance(read, dict):
        return read
    given = check_keys({key.lower(): one for key, one in read.items()}, ["annual"], "`discount`")
    rate = given.get("annual")
    return bm.Annual(rate if isinstance(rate, bm.Steps) else real_number("annual", rate))
