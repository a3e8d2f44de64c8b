"""Misclassification: a row's state may be a wrong reading of the true one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.rows import EMPTY, ENTRY, EXACT, Rows
from bayesmsm._errors import DataError, ModelError, limited_names, listing, quoted
from bayesmsm._kernels.packing import Packed
from bayesmsm._model.distributions.built_in import Normal
from bayesmsm._model.graph import StateGraph, parse_transition
from bayesmsm._model.kinds import MISCLASSIFICATION
from bayesmsm._model.observations.observation import NO_READING, Observation, Readings
from bayesmsm._model.parameters.names import find_name, match_names
from bayesmsm._model.parameters.parameter import ModelParameter, Role, Support
from bayesmsm._model.parameters.table import ParameterTable
from bayesmsm._model.state_sets import to_sets

_DEFAULT = Normal(-2, 1)
"""A reading is right some seven times as often as it makes any one error."""


class Misreading(Observation):
    """A row's reading is the reported state written on it, and its weight the chance of that."""

    def __init__(self, graph: StateGraph, errors: object, fixed: Mapping[str, float]) -> None:
        errors = [errors] if isinstance(errors, str) else limited_names(MISCLASSIFICATION, errors)
        if not isinstance(errors, Iterable) or isinstance(errors, Mapping):
            raise ModelError(
                "`misclassification` lists true states and their wrong readings: ['1 -> 2']. Give "
                "known probabilities in `fixed`."
            )
        self._graph = graph
        self._pairs = [
            (graph.find_state(true, MISCLASSIFICATION), graph.find_state(read, MISCLASSIFICATION))
            for text in errors
            for true, read in parse_transition(text)
        ]
        if len(set(self._pairs)) < len(self._pairs):
            raise ModelError("`misclassification` lists an error twice. Keep one.")
        self.errors = [
            f"{graph.reported[true]} -> {graph.reported[read]}" for true, read in self._pairs
        ]
        readable = self._find_readable(fixed)
        self._readable = readable[graph.reported_as]  # (latent state, reading)
        self.involved: Bools = is_misread(readable)[graph.reported_as]
        """The latent states that can be misread, or be the wrong reading."""
        self.can_happen = bool(self.involved.any())

    def _find_readable(self, fixed: Mapping[str, float]) -> Bools:
        """Which true state can be read as which. An error fixed at zero cannot happen."""
        names = [parameter.name for parameter in self.parameters()]
        of_errors = {name: value for name, value in fixed.items() if find_name(name, names)}
        matches = match_names(of_errors, names, "fixed")
        held = matches.general | matches.named
        readable = np.eye(len(self._graph.reported), dtype=bool)
        for k, pair in enumerate(self._pairs):
            readable[pair] = held.get(k) != 0
        return readable

    def parameters(self) -> list[ModelParameter]:
        return [
            ModelParameter(
                MISCLASSIFICATION,
                error,
                Role.OTHER,
                Support.PROBABILITY,
                _DEFAULT,
                simplex=true,
                rest="a right reading",
            )
            for error, (true, _) in zip(self.errors, self._pairs, strict=True)
        ]

    def read(self, histories: CheckedHistories, rows: Rows, so_far: Readings) -> Readings:
        """A code names true states, a dated entry is certain, and "still there" is no reading."""
        reading = np.full(len(rows.time), NO_READING)
        if not self.can_happen:
            return so_far.followed_by(reading)
        self._refuse_unmarked_entries(histories)
        is_code = np.array([name in histories.options.censored for name in rows.states] + [False])
        exact, previous = (rows.scheme == EXACT) & ~rows.first, rows.previous_state()
        stated = rows.state != EMPTY
        unknown = exact & is_code[previous] & stated & ~so_far.jump
        if unknown.any():
            raise DataError(
                "An exact row cannot follow a censored one, as nothing shows whether it is a jump: "
                f"{rows.describe(unknown)}. Mark the row 'panel' or 'entry'."
            )
        jump = so_far.jump | (exact & stated & (rows.state != previous))
        unsure = ~rows.certain & stated & ~is_code[rows.state]
        is_read = unsure & (rows.first | (rows.scheme != ENTRY)) & (jump | ~exact)
        number = np.zeros(len(rows.states), dtype=np.int64)
        for k, name in enumerate(rows.states):
            if name in self._graph.reported:
                number[k] = self._graph.reported.index(name)
        reading[is_read] = written = number[rows.state[is_read]]
        possible = so_far.possible.copy()
        possible[is_read] = to_sets(self._readable.T)[written]
        possible[unsure & exact & ~jump] = (1 << len(self._graph.states)) - 1
        return so_far._replace(possible=possible, jump=jump).followed_by(reading)

    def _refuse_unmarked_entries(self, histories: CheckedHistories) -> None:
        rows = histories.rows
        marked = {rows.states[code] for code in np.unique(rows.state[rows.scheme == ENTRY])}
        unmarked = set(histories.options.exact_entry) - marked
        both = [name for name in self._graph.spell(self.involved) if name in unmarked]
        if both:
            raise ModelError(
                f"{quoted(both)} is both in `exact_entry` and in `misclassification`. A wrong "
                "reading would pass for a dated entry. Take it out of one, or mark each entry "
                "'entry' in a column named by `observed`."
            )

    def _slots(self, table: ParameterTable) -> Ints:
        """By true state and reading, the slot of its probability; -1 if that is 0 or 1."""
        slots = np.full((len(self._graph.reported),) * 2, -1)
        for parameter, (true, read) in zip(self.parameters(), self._pairs, strict=True):
            slots[true, read] = table.probabilities.slot(parameter)
            slots[true, true] = table.probabilities.rest_slot[parameter.kind, true]
        return slots

    def log_weights(self, readings: Floats, table: ParameterTable) -> Packed:
        true, read = self._graph.reported_as, readings.astype(np.int64)[:, None]
        return table.probabilities.look_up(
            self._slots(table)[true, read], np.where(true == read, 1.0, 0.0)
        )

    def matrix(self, table: ParameterTable, values: Floats) -> Floats:
        """The chance of each reading (a column) of each true state (a row)."""
        slots = self._slots(table)
        matrix = np.eye(len(slots))
        matrix[slots >= 0] = table.probabilities.of(values)[slots[slots >= 0]]
        return matrix

    def doubts(self, table: ParameterTable, values: Floats) -> list[str]:
        chances = self.matrix(table, values)
        swapped = np.array(self._graph.reported)[chances.max(axis=1) > chances.diagonal()]
        if not len(swapped):
            return []
        return [
            f"A wrong reading of {listing(swapped)} is more likely than the right one, so the true "
            "states may have swapped meanings. Mark rows that are `certain`, or give tighter "
            "priors."
        ]


def is_misread(readable: Bools) -> Bools:
    """The states that can be misread, or be the wrong reading, from which is read as which."""
    return np.asarray(readable.sum(axis=0) + readable.sum(axis=1) > 2)
