"""States, and the transitions allowed between them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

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


class StateGraph:
    """A directed graph of states. Transitions are numbered in the order listed."""

    def __init__(self, transitions: Iterable[str]) -> None:
        if isinstance(transitions, str):
            transitions = [transitions]
        if not isinstance(transitions, Iterable):
            raise ModelError("`transitions` must be a list such as ['well -> ill', 'ill -> dead'].")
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
