"""The distribution of the true state at a first row, where that row leaves it open."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayesmsm._arrays import Bools, Floats
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.rows import Rows
from bayesmsm._errors import ModelError, choice
from bayesmsm._kernels.packing import Packed
from bayesmsm._model.distributions.built_in import Normal
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.kinds import INITIAL
from bayesmsm._model.observations.observation import NO_READING, Observation, Readings
from bayesmsm._model.parameters.names import full_name, squeeze
from bayesmsm._model.parameters.parameter import ModelParameter, Role, Support
from bayesmsm._model.parameters.table import ParameterTable
from bayesmsm._model.state_sets import is_single, to_sets

_DEFAULT = Normal(0, 2)


class FirstState(Observation):
    """A first row whose own probability counts has the reading 0, and `initial` as its weights.

    The likelihood conditions on any other first row. So this is the last of a model's observations,
    and it withdraws the others' readings of such a row.
    """

    def __init__(
        self, graph: StateGraph, initial: object, misread: Bools, fixed: Mapping[str, float]
    ) -> None:
        self._graph = graph
        self.is_estimated = isinstance(initial, str)
        self.given: Floats | None = None
        """Each reported state's probability, if the model states them."""
        self.ruled_out: list[str] = []
        """The keys of `fixed` that hold an absorbing state's chance at 0, so it is no parameter."""
        self._starts: list[int] = []  # the reported states that an estimate covers
        if self.is_estimated:
            choice(INITIAL, initial, ["estimate"])
            self._list_starts(misread, fixed)
        elif initial is not None:
            self.given = graph.shares(initial, INITIAL)
        self.is_stated = initial is not None

    def _list_starts(self, misread: Bools, fixed: Mapping[str, float]) -> None:
        """Someone surely absorbed is not followed, but someone whose state is unsure may be."""
        graph = self._graph
        self._starts = np.flatnonzero(~graph.absorbing[graph.first_phase]).tolist()
        for state in graph.spell(graph.absorbing & misread):
            name = squeeze(full_name(INITIAL, state))
            zeros = [key for key in fixed if squeeze(key) == name and fixed[key] == 0]
            self.ruled_out += zeros
            if not zeros:
                self._starts.append(graph.reported.index(state))
        if len(self._starts) == 1:
            raise ModelError("Everyone starts in the one living state. Leave `initial` out.")

    def parameters(self) -> list[ModelParameter]:
        """The first state that can be a start takes the rest."""
        if not self.is_estimated:
            return []
        first, *others = (self._graph.reported[state] for state in self._starts)
        rest = ModelParameter(INITIAL, first, Role.REST, Support.PROBABILITY)
        free = replace(rest, role=Role.OTHER, default=_DEFAULT, rest=rest.name)
        absorbing = self._graph.absorbing_names
        return [
            rest,
            *(replace(free, where=state, may_be_zero=state in absorbing) for state in others),
        ]

    def read(self, histories: CheckedHistories, rows: Rows, so_far: Readings) -> Readings:
        graph, possible = self._graph, so_far.possible.copy()
        counts = rows.first & ~is_single(graph.to_reported(possible))
        if self.is_stated:
            counts |= rows.first & (so_far.by_observation != NO_READING).any(axis=1)
            if self.is_estimated:
                counts |= rows.first & ~rows.certain
            possible[counts] &= to_sets(self._can_start()[graph.reported_as] > 0)
        elif counts.any():
            raise ModelError(
                f"The first row is censored or may be misread for {rows.count_subjects(counts)}, "
                "so the model needs `initial`: each state's probability at a first row, as in "
                "{'1': 0.9, '2': 0.1}, or 'estimate'. Or mark rows that are sure in `certain`."
            )
        kept = np.where((rows.first & ~counts)[:, None], NO_READING, so_far.by_observation)
        so_far = so_far._replace(possible=possible, by_observation=kept)
        return so_far.followed_by(np.where(counts, 0.0, NO_READING))

    def _can_start(self) -> Floats:
        """The given probabilities; or else 1 for each state that an estimate covers."""
        if self.given is not None:
            return self.given
        return np.isin(range(len(self._graph.reported)), self._starts).astype(float)

    def log_weights(self, readings: Floats, table: ParameterTable) -> Packed:
        slots = np.full((len(readings), len(self._graph.states)), -1)
        for state, parameter in zip(self._starts, self.parameters(), strict=True):
            slots[:, self._graph.reported_as == state] = table.probabilities.slot(parameter)
        return table.probabilities.look_up(
            slots, np.broadcast_to(self._can_start()[self._graph.reported_as], slots.shape)
        )
