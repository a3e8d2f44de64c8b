"""The distribution of the true state at a first row, where that row leaves it open."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.rows import Rows, code_labels
from bayesmsm._errors import ModelError, choice
from bayesmsm._kernels.packing import Packed
from bayesmsm._model.distributions.built_in import Normal
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.kinds import INITIAL, INITIAL_ODDS_RATIO
from bayesmsm._model.observations.cells import Cells
from bayesmsm._model.observations.effects import Effects, Target, read_formula
from bayesmsm._model.observations.observation import MISREADING, NO_READING, Observation, Readings
from bayesmsm._model.parameters.names import full_name, squeeze
from bayesmsm._model.parameters.parameter import ModelParameter, Role, Support
from bayesmsm._model.parameters.table import ParameterTable
from bayesmsm._model.state_sets import is_single, to_sets

_DEFAULT = Normal(0, 2)


class FirstState(Observation):
    """A first row whose own probability counts has `initial` as its weights.

    Its reading is the row of the cells with its covariates. The likelihood conditions on the state
    at any other first row. So this is the last of a model's observations, and it withdraws the
    chance of a right reading from such a row. Markers there still count.
    """

    def __init__(
        self,
        graph: StateGraph,
        initial: object,
        covariates: object,
        unsure: Bools,
        fixed: Mapping[str, float],
        *,
        has_markers: bool = False,
    ) -> None:
        """`unsure` marks the latent states in which someone absorbed may still be followed."""
        self._graph = graph
        self.is_estimated = isinstance(initial, str)
        self.given: Floats | None = None
        """Each reported state's probability, if the model states them."""
        self.ruled_out: list[str] = []
        """The keys of `fixed` that hold an absorbing state's chance at 0, so it is no parameter."""
        self._starts: list[int] = []  # the reported states that an estimate covers
        if self.is_estimated:
            choice(INITIAL, initial, ["estimate"])
            self._list_starts(unsure, fixed)
        elif initial is not None:
            self.given = graph.shares(initial, INITIAL)
        self.is_stated = initial is not None
        self.formula = read_formula("initial_covariates", covariates)
        self.effects = Effects(INITIAL_ODDS_RATIO, Support.POSITIVE, self._targets())
        self._counts_all = self.is_estimated or has_markers or bool(self.formula.terms)

    def _targets(self) -> list[Target]:
        """The odds of each state that can be a start, against the first such."""
        if not self.formula.terms:
            return []
        _, *others = [self._graph.reported[k] for k in np.flatnonzero(self.can_start())] or [""]
        if not others:
            raise ModelError(
                "`initial_covariates` needs two or more states to start in. Give "
                "initial='estimate', or a probability for each at covariates of zero."
            )
        return [
            Target(state, self.formula, (full_name(INITIAL, state),), state) for state in others
        ]

    def _list_starts(self, unsure: Bools, fixed: Mapping[str, float]) -> None:
        """Someone surely absorbed is not followed, but someone whose state is unsure may be."""
        graph = self._graph
        self._starts = np.flatnonzero(~graph.absorbing[graph.first_phase]).tolist()
        for state in graph.spell(graph.absorbing & unsure):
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
        rest = ModelParameter(INITIAL, first, Role.REST, Support.PROBABILITY, state=first)
        free = replace(rest, role=Role.OTHER, default=_DEFAULT, rest=rest.name)
        absorbing = self._graph.absorbing_names
        return [
            rest,
            *(replace(free, where=one, state=one, may_be_zero=one in absorbing) for one in others),
        ]

    def read(
        self, histories: CheckedHistories, rows: Rows, so_far: Readings, cells: Cells
    ) -> Readings:
        graph, possible = self._graph, so_far.possible.copy()
        counts = rows.first & ~is_single(graph.to_reported(possible))
        if self.is_stated:
            counts |= rows.first & (so_far.by_observation[:, MISREADING] != NO_READING)
            if self._counts_all:
                counts |= rows.first & ~rows.certain
            possible[counts] &= to_sets(self.can_start()[graph.reported_as] > 0)
        elif counts.any():
            raise ModelError(
                f"The first row is censored or may be misread, or has markers alone, for "
                f"{rows.count_subjects(counts)}, "
                "so the model needs `initial`: each state's probability at a first row, as in "
                "{'1': 0.9, '2': 0.1}, or 'estimate'. Or mark rows that are sure in `certain`."
            )
        kept = so_far.by_observation.copy()
        kept[rows.first & ~counts, MISREADING] = NO_READING
        alike = cells.first_alike(self.covariates)[rows.position]
        so_far = so_far._replace(possible=possible, by_observation=kept)
        return so_far.followed_by(np.where(counts, alike, NO_READING))

    def needs_covariates(self, histories: CheckedHistories, rows: Rows, cells: Cells) -> Bools:
        is_code = np.isin(rows.state, code_labels(rows.states, histories.options))
        return rows.first & (~rows.certain | is_code)

    def can_start(self) -> Floats:
        """The given probabilities; or else 1 for each state that an estimate covers."""
        if self.given is not None:
            return self.given
        return np.isin(range(len(self._graph.reported)), self._starts).astype(float)

    def log_weights(self, readings: Floats, cells: Cells, table: ParameterTable) -> Packed:
        return self.log_shares(cells.at(readings.astype(np.int64)), table)

    def log_shares(self, rows: pd.DataFrame, table: ParameterTable) -> Packed:
        """A kernel to the logs of `initial`, flattened from (row of covariates, latent state)."""
        reported, slots = self._graph.reported, np.full(len(self._graph.reported), -1)
        for state, parameter in zip(self._starts, self.parameters(), strict=True):
            slots[state] = table.probabilities.slot(parameter)
        cell = np.tile(self._graph.reported_as, (len(rows), 1))
        if not self.effects.formulas:
            return table.probabilities.look_up(slots[cell], self.can_start()[cell])
        target = np.full((1, len(reported)), -1)
        for number, one in enumerate(self.effects.targets):
            target[0, reported.index(one.state)] = number
        at_zero = table.probabilities.look_up(slots, self.can_start())
        return self.effects.on_odds(at_zero, target, cell, rows, table)
