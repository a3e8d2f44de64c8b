"""From working values to reported ones. Summaries, ArviZ's groups and the PyMC model all use it."""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from bayesmsm._arrays import Bools, Floats
from bayesmsm._model.parameters.parameter import Role, Support
from bayesmsm._model.parameters.table import ParameterTable

OBSERVED = "histories"
"""The observed variable: in the PyMC model, and in a sample's `log_likelihood`."""


class Kind(NamedTuple):
    """The reported parameters of one kind: one variable of a posterior sample."""

    positions: list[int]  # among `Reported.parameters`
    places: list[str]  # the text in their brackets


class Reported:
    """What a summary lists: a table's parameters, then derived ones, then any rest."""

    def __init__(self, table: ParameterTable, also: Collection[str]) -> None:
        """A mean time is shown only if its kind is in `also`, as when it has a prior."""
        self._table = table
        shown = [e for e in table.derived if e.role is not Role.MEAN_TIME or e.kind in also]
        self.parameters = table.own + shown
        self.names = [parameter.name for parameter in self.parameters]
        self.positive = np.array(
            [parameter.support is Support.POSITIVE for parameter in self.parameters]
        )
        self.bounded = np.array(
            [parameter.support is Support.PROBABILITY for parameter in self.parameters]
        )
        self._derived = [parameter for parameter in shown if parameter.source]
        # Each is picked from the values, followed by the derived logs and the probabilities.
        first_slot = len(table.leaders) + len(self._derived)
        self._picks = []
        for parameter in self.parameters:
            if parameter.support is Support.PROBABILITY:
                self._picks.append(first_slot + table.probabilities.slot(parameter))
            elif parameter.source:
                self._picks.append(len(table.leaders) + self._derived.index(parameter))
            else:
                self._picks.append(table.position_of(parameter.name))

    def _gather(self, values: Floats, probabilities: Floats, maths: ModuleType = np) -> Floats:
        parts = [values[..., : len(self._table.leaders)]]
        for parameter in self._derived:
            log = -values[..., [self._table.position_of(parameter.source)]]
            if parameter.divisor:
                log = log * maths.exp(-values[..., [self._table.position_of(parameter.divisor)]])
            parts.append(log)
        return maths.concatenate([*parts, probabilities], axis=-1)[..., self._picks]

    def from_values(self, values: Floats, maths: ModuleType) -> Floats:
        """All in the user's units. `maths` is NumPy, or `pytensor.tensor` for tensors."""
        gathered = self._gather(values, self._table.probabilities.of(values, maths), maths)
        return maths.where(self.positive, maths.exp(gathered), gathered)

    def from_working(self, working: Floats) -> Floats:
        """Every parameter in the user's units, from working values on the last axis."""
        with np.errstate(over="ignore"):
            return self.from_values(self._table.with_fixed(working), np)

    def unbounded(self, working: Floats) -> Floats:
        """Every parameter as its log, its own logit or itself: the scale for making intervals."""
        values = self._table.with_fixed(working)
        return self._gather(values, logit(self._table.probabilities.of(values)))

    def from_unbounded(self, unbounded: Floats) -> Floats:
        """From that scale to the user's units."""
        with np.errstate(over="ignore"):
            return np.select(
                [self.positive, self.bounded], [np.exp(unbounded), expit(unbounded)], unbounded
            )

    def jacobian(self, working: Floats) -> Floats:
        """The derivative of `unbounded` at one point, of shape (parameter, free value)."""
        table = self._table
        values = table.with_fixed(working)[: len(table.leaders)]
        identity, derived = np.eye(len(values)), []
        for parameter in self._derived:
            source = table.position_of(parameter.source)
            row = -identity[source]
            if parameter.divisor:
                shape = table.position_of(parameter.divisor)
                row = (row + values[source] * identity[shape]) * np.exp(-values[shape])
            derived.append(row)
        every = np.vstack([identity, *derived, table.probabilities.logit_jacobian(values)])
        return every[self._picks, : table.n_free]

    @cached_property
    def is_free(self) -> Bools:
        """Whether each parameter depends on a free parameter."""
        table, varies = self._table, []
        for parameter in self.parameters:
            if parameter.role is Role.REST:
                varies.append(
                    len(table.probabilities.free_members(table.probabilities.slot(parameter))) > 0
                )
            else:
                names = [
                    name for name in (parameter.source or parameter.name, parameter.divisor) if name
                ]
                varies.append(min(map(table.position_of, names)) < table.n_free)
        return np.array(varies)

    def by_kind(self) -> dict[str, Kind]:
        """Those that are not fixed."""
        kinds: dict[str, Kind] = {}
        for position in np.flatnonzero(self.is_free).tolist():
            kind = kinds.setdefault(self.parameters[position].kind, Kind([], []))
            kind.positions.append(position)
            kind.places.append(self.parameters[position].where)
        return kinds
