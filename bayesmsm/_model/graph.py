"""States, and the transitions allowed between them."""

from __future__ import annotations

import copy
import math
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterable, Mapping

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints, closes_run, expand, offsets, opens_run
from bayesmsm._data.labels import Label, all_numbers, find_label, label
from bayesmsm._data.rows import MOST_STATES
from bayesmsm._errors import (
    MOST_NAMES,
    ModelError,
    limited,
    mapping,
    real_number,
    suggestion,
    whole_number,
)
from bayesmsm._model.state_sets import image

ADVANCE = -1
"""In place of a listed transition: a move from one phase of a state to the next."""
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

    @property
    def listed(self) -> tuple[str, ...]:
        """Those that the user listed, which come first. Any others belong to later phases."""
        return self.names

    @property
    def hazard_names(self) -> tuple[str, ...]:
        """The same as `names`, but that those from a first phase say so."""
        return self.names

    def move_of(self, j: int) -> int:
        """The listed one whose covariates a hazard takes: itself, unless from a later phase."""
        return j

    @abstractmethod
    def find(self, text: object, argument: str) -> list[int]:
        """The numbers of those that a user's text names."""

    def spread(self, argument: str, value: object, default: object) -> list[object]:
        """One value for each transition, from one for all that are listed or a mapping of some."""
        if not isinstance(value, Mapping):
            return [value] * len(self.listed) + [default] * (len(self.names) - len(self.listed))
        given: dict[int, object] = {}
        for text, item in value.items():
            for number in self.find(text, argument):
                if number in given:
                    raise ModelError(f"`{argument}` names {self.listed[number]!r} twice. Keep one.")
                given[number] = item
        return [given.get(number, default) for number in range(len(self.names))]


class StateGraph(TransitionNames):
    """A directed graph of latent states, each of which is reported as one state.

    The process moves among `states`. Data and results speak of the `reported` ones, whose own graph
    is `shown`. A reported state may be a row of phases, and is entered at the first. Transition `j`
    of `shown` is transition `j` here too, from the first phase.
    """

    def __init__(self, transitions: object) -> None:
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
        self.reported, self.shown, self.phase_names = self.states, self, self.names
        self.reported_as: Ints = np.arange(len(states))
        self.first_phase: Ints = np.arange(len(states))
        self.move: Ints = np.arange(len(pairs))
        """Each transition's number in `shown`, or ADVANCE."""
        self._connect(
            [(self.states.index(source), self.states.index(target)) for source, target in pairs]
        )

    def _connect(self, pairs: list[tuple[int, int]]) -> None:
        self.source: Ints = np.array([source for source, _ in pairs], dtype=np.int64)
        self.target: Ints = np.array([target for _, target in pairs], dtype=np.int64)
        self.direct: Bools = np.zeros((len(self.states),) * 2, dtype=bool)
        self.direct[self.source, self.target] = True
        self.absorbing: Bools = ~self.direct.any(axis=1)
        self.reachable = reachability(self.direct)

    def with_phases(self, phases: object) -> StateGraph:
        """The graph in which some states are rows of so many phases."""
        counts = self._count_phases(phases)
        if (counts == 1).all():
            return self
        other, (state, phase) = copy.copy(self), expand(counts)
        other.reported_as, other.first_phase = state, offsets(counts)[:-1]
        labels = [
            f", phase {k + 1}" if counts[s] > 1 else "" for s, k in zip(state, phase, strict=True)
        ]
        other.states = tuple(self.states[s] + text for s, text in zip(state, labels, strict=True))
        move, phase = expand(counts[self.source])
        order = np.argsort(phase > 0, kind="stable")
        move, source = move[order], (other.first_phase[self.source[move]] + phase)[order]
        advancing = np.flatnonzero(~closes_run(state))
        other.phase_names = (
            *(self.names[j] + labels[k] for j, k in zip(move, source, strict=True)),
            *(other.states[k] for k in advancing),
        )
        other.names = (*self.names, *other.phase_names[len(self.names) :])
        other.move = np.append(move, np.full(len(advancing), ADVANCE))
        target = np.append(other.first_phase[self.target[move]], advancing + 1)
        StateGraph._connect(other, list(zip(np.append(source, advancing), target, strict=True)))
        return other

    def _count_phases(self, phases: object) -> Ints:
        counts, named = np.ones(len(self.states), dtype=np.int64), set[int]()
        for name, count in mapping("phases", phases).items():
            state, number = self.find_state(name, "phases"), whole_number("phases", count, 1)
            if state in named:
                raise ModelError(f"`phases` names {self.states[state]!r} twice. Keep one.")
            if self.absorbing[state]:
                raise ModelError(
                    f"`phases` names {self.states[state]!r}, which is never left, so its stay has "
                    "no length to describe. Leave it out."
                )
            counts[state] = min(number, MOST_STATES + 1)
            named.add(state)
        if counts.sum() > MOST_STATES:
            raise ModelError(
                f"With its phases the model has over {MOST_STATES} states. Use fewer: data seldom "
                "tell more than 2 or 3 phases of a state apart."
            )
        return counts

    @property
    def listed(self) -> tuple[str, ...]:
        return self.shown.names

    @property
    def hazard_names(self) -> tuple[str, ...]:
        return self.phase_names

    def move_of(self, j: int) -> int:
        return j if self.move[j] == ADVANCE else int(self.move[j])

    @property
    def has_phases(self) -> bool:
        """Whether any state has several."""
        return self.shown is not self

    @property
    def phases(self) -> dict[str, int]:
        """How many each state has, if several."""
        counts = zip(self.reported, np.bincount(self.reported_as).tolist(), strict=True)
        return {state: count for state, count in counts if count > 1}

    @property
    def is_first_phase(self) -> Bools:
        """Whether each latent state is one at which a reported state is entered."""
        return opens_run(self.reported_as)

    @property
    def is_phase(self) -> Bools:
        """Whether each latent state is one of several."""
        return self.latent(self.phases)

    @property
    def jumps(self) -> Bools:
        """`direct`, without the advances from phase to phase."""
        return self.direct & self.is_first_phase

    @property
    def onward(self) -> Bools:
        """Which latent states lead to which with no change of the reported one."""
        return np.triu(self.reported_as[:, None] == self.reported_as)

    def to_reported(self, sets: Ints) -> Ints:
        """Sets of latent states, as sets of reported ones."""
        if not self.has_phases:
            return sets
        return image(sets, np.eye(len(self.reported), dtype=bool)[self.reported_as])

    def sum_moves(self, values: Floats, axis: int) -> Floats:
        """From an axis of transitions to one of the listed ones, by summing over phases."""
        if not self.has_phases:
            return values
        parts = [values.compress(self.move == j, axis).sum(axis) for j in range(len(self.listed))]
        return np.stack(parts, axis)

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

    def find(self, text: object, argument: str) -> list[int]:
        """The numbers of the transitions that a user's text names."""
        found = []
        for source, target in parse_transition(text):
            name = f"{source} -> {target}"
            if name not in self.listed:
                raise ModelError(
                    f"`{argument}` names {name!r}, which is not a transition of the model. "
                    + suggestion(name, self.listed)
                )
            found.append(self.listed.index(name))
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
