"""Misclassification: a row's state may be a wrong reading of the true one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.rows import EMPTY, ENTRY, EXACT, MOST_STATES, Rows
from bayesmsm._errors import DataError, ModelError, limited_names, listing, quoted
from bayesmsm._kernels.packing import Packed
from bayesmsm._model.distributions.built_in import Normal
from bayesmsm._model.graph import StateGraph, parse_transition
from bayesmsm._model.kinds import MISCLASSIFICATION, MISCLASSIFICATION_ODDS_RATIO
from bayesmsm._model.observations.cells import Cells
from bayesmsm._model.observations.effects import Effects, Target, Usual, read_formula
from bayesmsm._model.observations.observation import NO_READING, Evidence, Observation, Readings
from bayesmsm._model.parameters.names import find_name, match_names
from bayesmsm._model.parameters.parameter import ModelParameter, Role, Support
from bayesmsm._model.parameters.table import ParameterTable
from bayesmsm._model.state_sets import to_sets

_COVARIATES = "misclassification_covariates"
_DEFAULT = Normal(-2, 1)
"""A reading is right some seven times as often as it makes any one error."""


class Misreading(Observation):
    """A row's weight is the chance of the reported state that is written on it.

    Its reading is that state, plus `MOST_STATES` times the row of the cells with its covariates.
    """

    def __init__(
        self, graph: StateGraph, errors: object, covariates: object, fixed: Mapping[str, float]
    ) -> None:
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
        targets = [
            Target(one.where, read_formula(_COVARIATES, text), (one.name,))
            for one, text in zip(self.parameters(), self._texts(covariates, readable), strict=True)
        ]
        self.effects = Effects(MISCLASSIFICATION_ODDS_RATIO, Support.POSITIVE, targets)

    def _texts(self, covariates: object, readable: Bools) -> list[object]:
        """Each error's formula. One alone is for all the errors that can happen."""
        if covariates is not None and not self.can_happen:
            raise ModelError(
                f"`{_COVARIATES}` needs `misclassification`. Give it, or leave it out."
            )
        if not isinstance(covariates, Mapping):
            return [covariates if readable[pair] else None for pair in self._pairs]
        texts: dict[tuple[int, int], object] = {}
        for key, text in covariates.items():
            for names in parse_transition(key):
                true, read = (self._graph.find_state(name, _COVARIATES) for name in names)
                if (true, read) in texts or not readable[true, read]:
                    raise ModelError(
                        f"`{_COVARIATES}` must name each error at most once, and only those that "
                        f"can happen, but names {key!r}. The errors are {quoted(self.errors)}."
                    )
                texts[true, read] = text
        return [texts.get(pair) for pair in self._pairs]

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

    def read(
        self, histories: CheckedHistories, rows: Rows, so_far: Readings, cells: Cells
    ) -> Readings:
        reading = np.full(len(rows.time), NO_READING)
        if not self.can_happen:
            return so_far.followed_by(reading)
        self._refuse_unmarked_entries(histories)
        found = _Found.of(histories, rows)
        follows_code = found.exact & _is_code(histories)[rows.previous_state()]
        unknown = follows_code & (rows.state != EMPTY) & ~so_far.jump
        if unknown.any():
            raise DataError(
                "An exact row cannot follow a censored one, as nothing shows whether it is a jump: "
                f"{rows.describe(unknown)}. Mark the row 'panel' or 'entry'."
            )
        written, possible = self._written(rows), so_far.possible.copy()
        possible[found.is_read] = to_sets(self._readable.T)[written[found.is_read]]
        possible[found.unsure & found.exact & ~found.jump] = (1 << len(self._graph.states)) - 1
        reading[found.is_read] = written[found.is_read]
        if self.covariates:  # a state that is never in doubt has a weight of 1, whatever they are
            is_needed = self.needs_covariates(histories, rows, cells)
            alike = cells.first_alike(self.covariates)[rows.position]
            any_complete = alike[is_needed][0] if is_needed.any() else -np.inf
            reading += MOST_STATES * np.where(is_needed, alike, any_complete)
        return so_far._replace(possible=possible, jump=found.jump).followed_by(reading)

    def _written(self, rows: Rows) -> Ints:
        """The number of the reported state on each row; of no meaning for a code."""
        reported = self._graph.reported
        numbers = [reported.index(name) if name in reported else 0 for name in rows.states]
        return np.array([*numbers, 0])[rows.state]

    def needs_covariates(self, histories: CheckedHistories, rows: Rows, cells: Cells) -> Bools:
        is_involved = self.involved[self._graph.first_phase][self._written(rows)]
        return _Found.of(histories, rows).is_read & is_involved

    def covariate_rows(self, evidence: Evidence) -> tuple[Ints, Floats]:
        position, written = np.divmod(evidence.readings.astype(np.int64), MOST_STATES)
        is_involved = self.involved[self._graph.first_phase][written]
        return position[is_involved], evidence.weight[is_involved]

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

    def _kernel(self, true: Ints, read: Ints, rows: pd.DataFrame, table: ParameterTable) -> Packed:
        """To the logs for true states and readings, which broadcast to (row, anything)."""
        slots, n = self._slots(table), len(self._graph.reported)
        if not self.effects.formulas:
            return table.probabilities.look_up(slots[true, read], np.eye(n)[true, read])
        target = np.full(slots.shape, -1)
        for number, pair in enumerate(self._pairs):
            target[pair] = number
        at_zero = table.probabilities.look_up(slots, np.eye(n))
        return self.effects.on_odds(at_zero, target, true * n + read, rows, table)

    def log_weights(self, readings: Floats, cells: Cells, table: ParameterTable) -> Packed:
        position, read = np.divmod(readings.astype(np.int64), MOST_STATES)
        return self._kernel(self._graph.reported_as, read[:, None], cells.at(position), table)

    def matrix(self, table: ParameterTable, values: Floats) -> Floats:
        """The chance of each reading (a column) of each true state (a row), at covariates of 0."""
        slots = self._slots(table)
        matrix = np.eye(len(slots))
        matrix[slots >= 0] = table.probabilities.of(values)[slots[slots >= 0]]
        return matrix

    def chances(
        self, true: Ints, rows: pd.DataFrame, table: ParameterTable, values: Floats
    ) -> Floats:
        """Of each reading of some reported states, for the covariates in the row beside each."""
        if not (self.effects.formulas and len(true)):
            return self.matrix(table, values)[true]
        kernel = self._kernel(true[:, None], np.arange(len(self._graph.reported)), rows, table)
        return np.exp(kernel.values(values)).reshape(len(true), -1)

    def doubts(
        self, table: ParameterTable, values: Floats, usual: Mapping[str, Usual]
    ) -> list[str]:
        chances = self.matrix(table, values)
        for effect in self.effects.parameters():  # to those at the mean covariates
            if effect.name not in usual:  # no row is a reading
                continue
            pair = self._pairs[[one.name for one in self.parameters()].index(effect.shifts[0])]
            shift = values[table.position_of(effect.name)] * usual[effect.name].covariate_mean
            chances[pair] *= np.exp(min(shift, 700.0))
        swapped = np.array(self._graph.reported)[chances.max(axis=1) > chances.diagonal()]
        if not len(swapped):
            return []
        return [
            f"A wrong reading of {listing(swapped)} is more likely than the right one, so the true "
            "states may have swapped meanings. Mark rows that are `certain`, or give tighter "
            "priors."
        ]


class _Found(NamedTuple):
    """A code names true states, a dated entry is certain, and "still there" is no reading."""

    exact: Bools  # and not a first row
    jump: Bools
    unsure: Bools
    is_read: Bools

    @classmethod
    def of(cls, histories: CheckedHistories, rows: Rows) -> _Found:
        exact, stated = (rows.scheme == EXACT) & ~rows.first, rows.state != EMPTY
        has_changed = stated & (rows.state != rows.previous_state())
        jump = (rows.jumped & ~rows.first) | (exact & has_changed)
        unsure = ~rows.certain & stated & ~_is_code(histories)[rows.state]
        is_read = unsure & (rows.first | (rows.scheme != ENTRY)) & (jump | ~exact)
        return cls(exact, jump, unsure, is_read)


def _is_code(histories: CheckedHistories) -> Bools:
    """For each label, and then for an empty state."""
    censored = histories.options.censored
    return np.array([name in censored for name in histories.rows.states] + [False])


def written_states(readings: Floats) -> Ints:
    """The reported state behind each of its readings, or -1 where there is none."""
    numbers = np.maximum(readings, -1).astype(np.int64)
    return np.where(numbers < 0, -1, numbers % MOST_STATES)


def is_misread(readable: Bools) -> Bools:
    """The states that can be misread, or be the wrong reading, from which is read as which."""
    return np.asarray(readable.sum(axis=0) + readable.sum(axis=1) > 2)
