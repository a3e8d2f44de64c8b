"""States, and the transitions allowed between them."""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterable, Mapping

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints
from bayesmsm._data.labels import Label, all_numbers, find_label, label
from bayesmsm._data.rows import MOST_STATES
from bayesmsm._errors import MOST_NAMES, ModelError, limited, mapping, real_number, suggestion

_ARROW = re.compile(r"(<->|->|↔|→)")


type ByState = Mapping[str, float] | Mapping[int, float] | Mapping[Label, float] | pd.Series
"""A number for each of some states."""


def parse_transition(text: object) -> list[tuple[str, str]]:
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
    if parts[1] in ("<->", "↔"):
        return [(source, target), (target, source)]
    return [(source, target)]


def _from_matrix(matrix: object) -> list[str]:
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


def _listed(transitions: object) -> list[object]:
    """The texts of transitions, however they were given."""
    if isinstance(transitions, str):
        return [transitions]
    remedy = f"A model may have {MOST_STATES} states: merge some."
    transitions = limited("transitions", transitions, MOST_NAMES, remedy)
    if isinstance(transitions, pd.DataFrame):
        return [*_from_matrix(transitions)]
    if not isinstance(transitions, Iterable) or isinstance(transitions, Mapping):
        raise ModelError("`transitions` must be a list such as ['well -> ill', 'ill -> dead'].")
    items = list(transitions)
    if any(isinstance(row, list | tuple | np.ndarray) for row in items):
        return [*_from_matrix(items)]
    return items


class TransitionNames(ABC):
    """The names of a model's hazards, numbered in the order listed."""

    names: tuple[str, ...]

    @abstractmethod
    def find(self, text: object, argument: str) -> list[int]:
        """The numbers of those that a user's text names."""

    def spread(self, argument: str, value: object, default: object) -> list[object]:
        """One value for each transition, from one for all or a mapping of some."""
        if not isinstance(value, Mapping):
            return [value] * len(self.names)
        given: dict[int, object] = {}
        for text, item in value.items():
            for number in self.find(text, argument):
                if number in given:
                    raise ModelError(f"`{argument}` names {self.names[number]!r} twice. Keep one.")
                given[number] = item
        return [given.get(number, default) for number in range(len(self.names))]


class StateGraph(TransitionNames):
    """A directed graph of latent states, each of which is reported as one state.

    The process moves among `states`. Data and results speak of the `reported` ones. `phase_of` says
    which latent states are reported under another name; a state is entered at its first phase.
    """

    def __init__(self, transitions: object, phase_of: Mapping[str, str] | None = None) -> None:
        pairs = [pair for text in _listed(transitions) for pair in parse_transition(text)]
        if not pairs:
            raise ModelError("`transitions` is empty. List at least one, such as 'alive -> dead'.")
        self.names = tuple(f"{source} -> {target}" for source, target in pairs)
        if len(set(pairs)) < len(pairs):
            twice = next(name for name, count in Counter(self.names).items() if count > 1)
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
        shown_as = [(phase_of or {}).get(state, state) for state in self.states]
        self.reported = tuple(dict.fromkeys(shown_as))
        self.reported_as: Ints = np.array([self.reported.index(name) for name in shown_as])
        self.first_phase: Ints = np.array([shown_as.index(name) for name in self.reported])

    @property
    def absorbing_names(self) -> list[str]:
        """The reported states with no way out."""
        return self.spell(self.absorbing)

    def latent(self, names: Collection[str]) -> Bools:
        """The latent states that are reported as any of these."""
        return np.array([name in names for name in self.reported])[self.reported_as]

    def spell(self, latent: Bools) -> list[str]:
        """The reported states of some latent ones."""
        return [self.reported[k] for k in np.unique(self.reported_as[latent])]

    def sum_phases(self, values: Floats, axis: int) -> Floats:
        """From an axis of latent states to one of reported states, by summing."""
        if len(self.reported) == len(self.states):
            return values
        parts = [values.compress(self.latent([name]), axis).sum(axis) for name in self.reported]
        return np.stack(parts, axis)

    def on_entry(self, shares: Floats) -> Floats:
        """Shares of the reported states, as shares of the phases at which they are entered."""
        latent = np.zeros(len(self.states))
        latent[self.first_phase] = shares
        return latent

    def require_no_phases(self, purpose: str) -> None:
        """Refuse what would take a move between the phases of one state for a jump."""
        if len(self.reported) < len(self.states):
            raise ModelError(f"{purpose} does not apply to a state with several phases.")

    def find(self, text: object, argument: str) -> list[int]:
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

    def find_state(self, state: object, argument: str) -> int:
        """The number of a reported state."""
        name = find_label(label(state), self.reported)
        if name is None:
            raise ModelError(
                f"`{argument}` names {label(state)!r}, which is not a state of the model. "
                + suggestion(label(state), self.reported)
            )
        return self.reported.index(name)

    def amounts(self, given: object, argument: str) -> Floats:
        """A number for each reported state, from a mapping that may leave some out."""
        amounts = np.zeros(len(self.reported))
        for state, amount in mapping(argument, given).items():
            amounts[self.find_state(state, argument)] += real_number(argument, amount)
        if (amounts < 0).any() or not amounts.any():
            raise ModelError(
                f"`{argument}` needs a positive number for some state, and none negative."
            )
        return amounts

    def shares(self, given: object, argument: str) -> Floats:
        """A probability for each reported state."""
        shares = self.amounts(given, argument)
        if not math.isclose(shares.sum(), 1, abs_tol=1e-6):
            raise ModelError(
                f"The probabilities in `{argument}` sum to {shares.sum():g}, not to 1."
            )
        return shares


def reachability(direct: Bools) -> Bools:
    """Which states can be reached from which, in any number of moves, none included."""
    reachable = direct | np.eye(len(direct), dtype=bool)
    for _ in range(len(direct).bit_length()):
        reachable = reachable @ reachable
    return reachable
