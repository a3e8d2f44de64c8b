"""The arguments of `Histories` that say what its table means."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from bayesmsm._arrays import is_list
from bayesmsm._data.labels import label
from bayesmsm._errors import DataError, limited_names


@dataclass(frozen=True)
class Options:
    """The arguments as `Histories` documents them, with every state as a label."""

    subject: str
    time: str
    state: str
    observed: str
    exact_entry: list[str]  # with each censoring code replaced by its states
    censored: dict[str, list[str]]
    missing: str
    certain: str | None
    entered: str | None
    weight: str | None
    time_unit: str | None
    origin: str | None
    prompted: str | None = None


def as_labels(values: object) -> list[str]:
    """One value or several, as distinct labels."""
    if is_list(values):
        return list(dict.fromkeys(map(label, limited_names("a list of labels", values))))
    return [label(values)]


def censoring_codes(censored: object) -> dict[str, list[str]]:
    """The `censored` argument, checked: the states that each code stands for."""
    if censored is None:
        return {}
    if not isinstance(censored, Mapping):
        raise DataError("`censored` must map each code to its states, as in {99: [1, 2, 3]}.")
    codes = {label(code): as_labels(members) for code, members in censored.items()}
    for code, members in codes.items():
        if not members:
            raise DataError(f"`censored` gives no states for the code {code!r}. List them.")
    return codes


def expand_codes(names: Iterable[str], censored: Mapping[str, list[str]]) -> list[str]:
    """The distinct states that these labels can stand for."""
    return list(dict.fromkeys(state for name in names for state in censored.get(name, [name])))
