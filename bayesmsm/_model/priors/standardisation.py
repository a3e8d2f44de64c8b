"""Standard coordinates, in which nothing depends on the units of time or of any covariate."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bayesmsm._kernels.standardisation import Centring
from bayesmsm._model.hazards.hazard import BasisHazard
from bayesmsm._model.hazards.smooth import Nodes, tabulate
from bayesmsm._model.parameters.table import SPREAD, Entry
from bayesmsm._model.tied import TiedModel, Transition

_SLOPE_UNIT = 4.0
"""One standard unit of a slope changes the log hazard by this much over the mean follow-up."""


@dataclass(frozen=True)
class Reference:
    """All that default priors know of the data."""

    follow_up: float  # the mean over subjects
    entry: float  # the mean time of a first row
    means: tuple[float, ...]  # of each design column, over the time at risk
    spreads: tuple[float, ...]  # the gap between its two values, or else its standard deviation

    def window(self, transition: Transition) -> tuple[float, float]:
        """The typical stretch of follow-up, on a transition's clock."""
        start = 0.0 if transition.reset else self.entry
        return start, start + self.follow_up


class Scaling:
    """The map from standard coordinates `z` to free working values `w`.

    `w = offset + scale z`, and then each level (a parameter that multiplies the hazard) gives up
    the covariates' effect at their means and the log of its profile's mean over the window.
    """

    def __init__(self, structure: TiedModel, reference: Reference) -> None:
        self._structure, self._reference = structure, reference
        table = structure.parameters
        self.offset, self.scale = np.zeros(table.n_free), np.ones(table.n_free)
        self.is_level = np.zeros(table.n_free, dtype=bool)
        self.is_shape = np.zeros(table.n_free, dtype=bool)
        self._covariates: list[tuple[int, int, float]] = []
        self._averaged: list[tuple[int, Transition, float]] = []
        for position in range(table.n_free):
            self._standardise(position, table.members(position))
        distinct = {transition.profile: transition for _, transition, _ in self._averaged}
        start, span = reference.entry, reference.follow_up
        ends = np.array([[start, start + span], [0.0, span]])
        window = Nodes(0, np.empty((2, 0)), ends, np.array([0]), np.array([1]), np.array([span]))
        self.profiles = tabulate(list(distinct.values()), window)
        self.covariates = _centring(self._covariates)
        self.averages = _centring(
            [(at, list(distinct).index(t.profile), share) for at, t, share in self._averaged]
        )

    def _standardise(self, position: int, members: list[Entry]) -> None:
        entry, reference = members[0], self._reference
        if entry.transition < 0 or entry.kind == SPREAD:
            return
        transition, power = self._structure.transitions[entry.transition], entry.declared.per_time
        family = transition.family
        if entry.column >= 0:
            self.scale[position] = 1 / self._spread([member.column for member in members])
        elif isinstance(family, BasisHazard) or entry.declared.proportional:
            self._centre(position, members)
        elif entry.declared.support == "real":
            self.scale[position] = _SLOPE_UNIT / reference.follow_up ** float(power) if power else 1
        else:
            latest = max(reference.follow_up, reference.window(transition)[1])
            self.offset[position] = -float(power) * math.log(latest)
            self.is_shape[position] = power == 0

    def _spread(self, columns: list[int]) -> float:
        means = np.array(self._reference.means)[columns]
        spreads = np.array(self._reference.spreads)[columns]
        pooled = math.sqrt(np.mean(spreads**2) + np.var(means - means[0]))
        return pooled or float(abs(means[0])) or 1.0

    def _centre(self, position: int, members: list[Entry]) -> None:
        self.is_level[position], share = True, 1 / len(members)
        for entry in members:
            transition = self._structure.transitions[entry.transition]
            family = transition.family
            for column, effect in zip(transition.columns, transition.effects, strict=True):
                self._covariates.append((position, effect, share * self._reference.means[column]))
            if isinstance(family, BasisHazard):
                unit = family.unit_coefficients()[family.labels.index(entry.which)]
                self.offset[position] += share * math.log(unit / self._reference.follow_up)
            else:
                self._averaged.append((position, transition, share))


def _centring(entries: list[tuple[int, int, float]]) -> Centring:
    columns = np.array(entries, dtype=float).reshape(-1, 3).T
    return Centring(columns[0].astype(np.int64), columns[1].astype(np.int64), columns[2])
