"""States that are not seen directly: the errors of a reading, and the first true state."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.special import logit

from bayesmsm._arrays import Bools, Floats, Ints, offsets
from bayesmsm._errors import ModelError, listing
from bayesmsm._kernels import simplices as kernel
from bayesmsm._model.graph import StateGraph, parse_transition
from bayesmsm._model.hazards.hazard import Parameter
from bayesmsm._model.parameters.table import (
    INITIAL,
    MISCLASSIFICATION,
    Entry,
    Parameters,
    find_name,
    squeeze,
)

_CHANCE = Parameter("chance")


def is_misread(readable: Bools) -> Bools:
    """The states that can be misread, or be the wrong reading."""
    return np.asarray(readable.sum(axis=0) + readable.sum(axis=1) > 2)


class Hidden:
    """What a model says of them, before any values."""

    def __init__(
        self, graph: StateGraph, errors: Any, fixed: Mapping[str, float], *, estimate_initial: bool
    ) -> None:
        errors = [errors] if isinstance(errors, str) else errors
        if not isinstance(errors, Iterable) or isinstance(errors, Mapping):
            raise ModelError(
                "`misclassification` lists true states and their wrong readings: ['1 -> 2']. Give "
                "known probabilities in `fixed`."
            )
        self.pairs = [
            (
                graph.find_state(true, "misclassification"),
                graph.find_state(read, "misclassification"),
            )
            for text in errors
            for true, read in parse_transition(text)
        ]
        if len(set(self.pairs)) < len(self.pairs):
            raise ModelError("`misclassification` lists an error twice. Keep one.")
        self._states = graph.states
        self.names = [f"{graph.states[true]} -> {graph.states[read]}" for true, read in self.pairs]
        self.readable = self._find_readable(fixed)
        self.starts: list[int] = []
        self.absorbed_starts: list[str] = []
        """The names of the chances of starting in an absorbing state, which are 0 unless given."""
        self.ruled_out: list[str] = []
        """The keys of `fixed` that hold such a chance at 0, so that it is no parameter."""
        if estimate_initial:
            self.starts = np.flatnonzero(~graph.absorbing).tolist()
            self._add_absorbed_starts(graph, fixed)
        if len(self.starts) == 1:
            raise ModelError("Everyone starts in the one living state. Leave `initial` out.")

    def _add_absorbed_starts(self, graph: StateGraph, fixed: Mapping[str, float]) -> None:
        """Someone surely absorbed is not followed, but someone whose state is unsure may be."""
        for state in np.flatnonzero(graph.absorbing & is_misread(self.readable)).tolist():
            name = f"{INITIAL}[{graph.states[state]}]"
            zeros = [key for key in fixed if squeeze(key) == squeeze(name) and fixed[key] == 0]
            self.ruled_out += zeros
            if not zeros:
                self.starts.append(state)
                self.absorbed_starts.append(name)

    def entries(self) -> list[Entry]:
        """The free probabilities. The first state that can be a start takes the rest."""
        places = [(MISCLASSIFICATION, name) for name in self.names]
        places += [(INITIAL, self._states[state]) for state in self.starts[1:]]
        return [Entry(kind, -1, "", where, _CHANCE, kind) for kind, where in places]

    def _find_readable(self, fixed: Mapping[str, float]) -> Bools:
        """Which true state can be read as which. An error fixed at zero cannot happen."""
        names, held = [f"{MISCLASSIFICATION}[{name}]" for name in self.names], dict[int, float]()
        for name in sorted(fixed, key=lambda name: "[" in name):
            held |= dict.fromkeys(find_name(name, names), fixed[name])
        possible = np.eye(len(self._states), dtype=bool)
        for k, pair in enumerate(self.pairs):
            possible[pair] = held.get(k) != 0
        return possible


class Chances:
    """Those probabilities in terms of working values, as `kernels.simplices` defines them."""

    def __init__(self, hidden: Hidden, table: Parameters, states: tuple[str, ...]) -> None:
        n, self._table = len(states), table
        own = [i for i, entry in enumerate(table.entries) if entry.is_chance]
        outcomes = [*hidden.pairs, *((n, state) for state in hidden.starts[1:])]
        self.slots: Ints = np.full((n + 1, n), -1)
        """By true state and reading; the last row is for the first true state."""
        entries, sizes = list[int](), []
        for group in sorted({true for true, _ in outcomes}):
            members = [
                (read, i) for (true, read), i in zip(outcomes, own, strict=True) if true == group
            ]
            for read, i in [(group if group < n else hidden.starts[0], -1), *members]:
                self.slots[group, read] = len(entries)
                entries.append(i)
            sizes.append(1 + len(members))
        self.entry: Ints = np.array(entries, dtype=np.int64)  # (slot,) -1 for a group's rest
        member = np.where(self.entry < 0, -1, table.index[self.entry])
        self.kernel = kernel.Simplices(
            offsets(np.array(sizes, dtype=np.int64)), member, table.n_free
        )
        self.group, self.free = np.repeat(np.arange(len(sizes)), sizes), member < table.n_free
        self.rest_name = f"{INITIAL}[{states[hidden.starts[0]]}]" if hidden.starts else None
        held = np.exp(table.with_fixed(np.zeros(table.n_free))[member]) * ~self.free
        self.room = 1 - self._total(held)
        """For each slot, the probability that its group's fixed members leave."""
        self._require_room(self.room, "fixed")

    def _total(self, by_slot: Floats) -> Floats:
        return np.asarray(by_slot @ (self.group[:, None] == self.group))

    def _require_room(self, room: Floats, argument: str) -> None:
        if (room <= 0).any():
            names = [self._table.names[i] for i in self.entry[(room <= 0) & (self.entry >= 0)]]
            raise ModelError(f"In `{argument}`, {listing(names)} must sum to less than 1.")

    def probabilities(self, values: Floats) -> Floats:
        """Each slot's, from working values on the last axis."""
        odds = np.where(
            self.entry < 0, 1.0, np.exp(np.minimum(values[..., self.kernel.member], 700))
        )
        return np.where(self.free, self.room * odds / self._total(odds * self.free), odds)

    def logits(self, values: Floats) -> Floats:
        """Each slot's own logit, on which its intervals are made."""
        return np.asarray(logit(self.probabilities(values)))

    def logit_jacobian(self, values: Floats) -> Floats:
        """The derivative of `logits` at one point, of shape (slot, working value)."""
        chance, member = self.probabilities(values), self.kernel.member
        picks = (member[:, None] == np.arange(len(values))) & self.free[:, None]
        shared = self._total(picks.T * (chance / self.room)).T
        return np.asarray((picks - shared) * (self.free / (1 - chance))[:, None])

    def from_logs(self, free: Floats) -> Floats:
        """Free working values, from some in which each probability stands as its log."""
        varies = self.free & (self.entry >= 0)
        chance = np.zeros(len(varies))
        chance[varies] = np.exp(free[self.kernel.member[varies]])
        rest, free = self.room - self._total(chance), free.copy()
        self._require_room(rest, "at")
        free[self.kernel.member[varies]] -= np.log(rest[varies])
        return free

    def matrix(self, values: Floats) -> Floats:
        """The chance of each reading of each true state; in the last row, of each first state."""
        n = self.slots.shape[1]
        return np.where(
            self.slots < 0, np.eye(n + 1, n), np.append(self.probabilities(values), 0)[self.slots]
        )
