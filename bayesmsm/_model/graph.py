"""States, and the transitions allowed between them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools
from bayesmsm._data.labels import all_numbers, label
from bayesmsm._errors import ModelError, suggestion

MOST_STATES = 60
"""Sets of states are kept as the bits of one integer."""
_ARROW = re.compile(r"(<->|->|↔|→)")


def parse_transition(text: Any) -> list[tuple[str, str]]:
    """The one or two moves that 'a -> b' or 'a <-> b' stands for."""
    parts = _ARROW.split(text) if isinstance(text, str) else []
    if len(parts) != 3 or not parts[0].strip() or not parts[2].strip():
        raise ModelError(
            f"{text!r} is not a transition. Write each one as 'a -> b' or 'a <-> b', "
            "with one arrow."
        )
    source, target = label(parts[0]), label(parts[2])
    if source == target:
        raise ModelError(
            f"The transition {text!r} goes nowhere. "
            "Staying in a state needs no transition: remove it."
        )
    return [(source, target), (target, source)][: 2 if parts[1] in ("<->", "↔") else 1]


def _from_matrix(matrix: Any) -> list[str]:
    """The transitions of an msm `qmatrix` or an mstate `tmat`, row by row."""
    try:
        values = np.nan_to_num(np.array(matrix, dtype=float))
    except (ValueError, TypeError, OverflowError):
        values = np.empty(0)
    if values.ndim != 2 or len(values) != values.shape[1]:
        raise ModelError(
            "`transitions` must be texts such as 'a -> b', or a square matrix of numbers that is "
            "positive where a move is allowed."
        )
    names = [str(k + 1) for k in range(len(values))]
    if isinstance(matrix, pd.DataFrame):
        named = [
            list(map(label, axis)) for axis in matrix.axes if not isinstance(axis, pd.RangeIndex)
        ]
        if named and named[0] != named[-1]:
            raise ModelError(
                "The matrix of transitions needs the same states on both sides, in order."
            )
        names = named[0] if named else names
    np.fill_diagonal(values, 0)
    if (values < 0).any() or not (values.any(axis=0) | values.any(axis=1)).all():
        raise ModelError(
            "The matrix of transitions is negative off its diagonal, or has a state with no way "
            "in or out. Correct it."
        )
    return [f"{names[source]} -> {names[target]}" for source, target in np.argwhere(values)]


class StateGraph:
    """A directed graph of states. Transitions are numbered in the order listed."""

    def __init__(self, transitions: Any) -> None:
        if isinstance(transitions, str):
            transitions = [transitions]
        if not isinstance(transitions, Iterable) or isinstance(transitions, Mapping):
            raise ModelError("`transitions` must be a list such as ['well -> ill', 'ill -> dead'].")
        if not isinstance(transitions, pd.DataFrame):
            transitions = list(transitions)
        if isinstance(transitions, pd.DataFrame) or any(
            isinstance(row, list | tuple | np.ndarray) for row in transitions
        ):
            transitions = _from_matrix(transitions)
        pairs = [pair for text in transitions for pair in parse_transition(text)]
        if not pairs:
            raise ModelError("`transitions` is empty. List at least one, such as 'alive -> dead'.")
        self.names = tuple(f"{source} -> {target}" for source, target in pairs)
        if len(set(pairs)) < len(pairs):
            twice = next(name for name in self.names if self.names.count(name) > 1)
            raise ModelError(f"The transition {twice!r} is listed twice. Keep one.")
        states = list(dict.fromkeys(state for pair in pairs for state in pair))
        if len(states) > MOST_STATES:
            raise ModelError(
                f"The model has {len(states)} states; the limit is {MOST_STATES}. Merge some."
            )
        self.states = tuple(sorted(states, key=float) if all_numbers(states) else states)
        self.source = np.array([self.states.index(pair[0]) for pair in pairs], dtype=np.int64)
        self.target = np.array([self.states.index(pair[1]) for pair in pairs], dtype=np.int64)
        self.direct: Bools = np.zeros((len(states), len(states)), dtype=bool)
        self.direct[self.source, self.target] = True
        self.absorbing: Bools = ~self.direct.any(axis=1)
        self.reachable = reachability(self.direct)

    def find(self, text: Any, argument: str) -> list[int]:
        """The numbers of the transitions that a user's text names."""
        found = []
        for source, target in parse_transition(text):
            name = f"{source} -> {target}"
            if name not in self.names:
                raise ModelError(
                    f"`{argument}` names {name!r}, which is not a transition of the model. "
                    + suggestion(name, self.names)
                )
            found.append(self.names.index(name))
        return found

    def find_state(self, state: Any, argument: str) -> int:
        """The number of a state."""
        if label(state) not in self.states:
            raise ModelError(
                f"`{argument}` names {label(state)!r}, which is not a state of the model. "
                + suggestion(label(state), self.states)
            )
        return self.states.index(label(state))

    def spread(self, argument: str, value: Any, default: Any) -> list[Any]:
        """One value for each transition, from one for all or a mapping of some."""
        if not isinstance(value, Mapping):
            return [value] * len(self.names)
        given: dict[int, Any] = {}
        for text, item in value.items():
            for number in self.find(text, argument):
                if number in given:
                    raise ModelError(f"`{argument}` names {self.names[number]!r} twice. Keep one.")
                given[number] = item
        return [given.get(number, default) for number in range(len(self.names))]


def reachability(direct: Bools) -> Bools:
    """Which states can be reached from which, in any number of moves, none included."""
    reachable = direct | np.eye(len(direct), dtype=bool)
    for _ in range(len(direct).bit_length()):
        reachable = reachable @ reachable
    return reachable
