"""The nonparametric likelihood of interval-censored times with late entry, and its maximum.

Survival falls only in some steps, and `h[j]` is the cumulative hazard across step `j`. With `c[j]`
the weight known to have survived that step, the log-likelihood is

    sum over events of  weight * log(1 - exp(-(sum of h in the event's interval)))  -  c . h

which is concave in `h`. Turnbull's self-consistency step alone converges very slowly, so it
alternates with a step of the iterative convex minorant (Wellner and Zhan's hybrid).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.optimize import isotonic_regression
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from bayesmsm._arrays import Floats, Ints, distinct_rows
from bayesmsm._errors import warn

MOST_STEPS = 4000
"""Of a curve with standard errors, which need a square matrix of that size."""
_MOST_ROUNDS = 20_000
_TOLERANCE = 1e-9
_HALVINGS = 30


def _coverage(first: Ints, stop: Ints, weight: Floats, size: int) -> Floats:
    """For each step, the total weight of the ranges `first:stop` that hold it."""
    changes = np.bincount(first, weight, size + 1) - np.bincount(stop, weight, size + 1)
    return np.cumsum(changes)[:size].astype(float)


@dataclass(frozen=True)
class IntervalLikelihood:
    """Each event lies in the steps `first:stop`."""

    first: Ints
    stop: Ints
    weight: Floats
    survivors: Floats  # (step,) the `c` above, which is positive
    # Survival falls to zero at one more step if nobody is known to outlast it. The events that
    # may lie there cost no likelihood, and these are the first steps and the weights of those.
    final_first: Ints
    final_weight: Floats

    @classmethod
    def of(
        cls, entered: Ints, survived: Ints, failed: Ints, weight: Floats, n_steps: int
    ) -> IntervalLikelihood:
        """Each subject outlasts the steps `entered:survived`, and not all of `survived:failed`."""
        ones = np.ones(len(weight))
        is_outlasted = _coverage(entered, survived, ones, n_steps) > 0
        is_fatal = ~is_outlasted & (_coverage(survived, failed, ones, n_steps) > 0)
        size = int(is_fatal.argmax()) if is_fatal.any() else n_steps
        survivors = _coverage(entered, survived, weight, n_steps)[:size]
        # A step that nobody is at risk in has no hazard, whatever it is taken to cost.
        survivors[~is_outlasted[:size]] = weight.min()
        is_inside = (survived < failed) & (failed <= size)
        is_final = (survived <= size) & (size < failed)
        first, stop = survived[is_inside], failed[is_inside]
        example, number = distinct_rows(first, stop)
        merged = np.bincount(number, weight[is_inside]).astype(float)
        return cls(
            first[example], stop[example], merged, survivors, survived[is_final], weight[is_final]
        )

    def _within(self, hazard: Floats) -> Floats:
        """The cumulative hazard across each event's interval."""
        cumulative = np.append(0, np.cumsum(hazard))
        return cumulative[self.stop] - cumulative[self.first]

    def _value(self, hazard: Floats) -> float:
        with np.errstate(divide="ignore"):
            chances = np.log(-np.expm1(-self._within(hazard)))
        return float(self.weight @ chances - self.survivors @ hazard)

    def _pull(self, hazard: Floats) -> Floats:
        """The derivative of the events' part in each `h`. At the maximum it is `c`, or `h` is 0."""
        slopes = self.weight / np.expm1(self._within(hazard))
        return _coverage(self.first, self.stop, slopes, len(hazard))

    def _curvature(self, hazard: Floats) -> Floats:
        """Minus each event's second derivative in its interval's hazard."""
        return self.weight / (2 * np.sinh(self._within(hazard) / 2)) ** 2

    def _expected(self, hazard: Floats, first: Ints, stop: Ints, weight: Floats) -> Floats:
        """The expected number of these events in each step.

        `hazard` may end with an infinite one.
        """
        survival = np.exp(-np.append(0, np.cumsum(hazard)))
        shares = weight / (survival[first] - survival[stop])
        return -np.diff(survival) * _coverage(first, stop, shares, len(hazard)).clip(0)

    def _self_consistent(self, hazard: Floats) -> Floats:
        """Turnbull's step: share out each event by the curve so far, then apply Kaplan-Meier."""
        events = self._expected(hazard, self.first, self.stop, self.weight)
        return np.log1p(events / self._outlasting(events, self.first, self.weight))

    def _outlasting(self, events: Floats, first: Ints, weight: Floats) -> Floats:
        """The weight expected to survive each step: the known, and those whose event is later."""
        waiting = np.cumsum(np.bincount(first, weight, len(events))[: len(events)] - events)
        return self.survivors + waiting.clip(0)

    def _convex_minorant(self, hazard: Floats) -> Floats:
        """Newton's step on the diagonal in the cumulative hazard, kept rising, and halved."""
        size, curvature = len(hazard) + 1, self._curvature(hazard)
        diagonal = np.bincount(self.first, curvature, size) + np.bincount(
            self.stop, curvature, size
        )
        diagonal = np.maximum(diagonal[1:], 1e-6 * diagonal.mean())
        gradient = -np.diff(self._pull(hazard) - self.survivors, append=0)
        target = np.cumsum(hazard) + gradient / diagonal
        proposal = np.diff(isotonic_regression(target, weights=diagonal).x.clip(0), prepend=0)
        value = self._value(hazard)
        for _ in range(_HALVINGS):
            if self._value(proposal) >= value - 1e-13 * abs(value):
                return proposal
            proposal = (proposal + hazard) / 2
        return hazard

    def _best_hazard(self) -> Floats:
        size = len(self.survivors)
        if not len(self.weight):
            return np.zeros(size)
        hazard = np.full(size, 1 / size)
        for _ in range(_MOST_ROUNDS):
            hazard = self._convex_minorant(self._self_consistent(hazard))
            excess = self._pull(hazard) / self.survivors - 1
            if excess.max() < 100 * _TOLERANCE and np.abs(excess) @ hazard < _TOLERANCE:
                return np.where(hazard > _TOLERANCE / size, hazard, 0)
        warn("Turnbull's estimate did not converge, so it is rough. Round the times.")
        return hazard

    def _latest_of_equals(self, hazard: Floats) -> Floats:
        """Of the curves that are as likely as this one, one that falls as late as it can.

        Each event ties together the curve's levels before and after its interval. With late entry,
        some levels may have no chain of ties to the first. Moving those together changes only
        `c . h`, so they are moved until a step closes.
        """
        while True:
            level = np.append(0, np.cumsum(hazard > 0))
            size = level[-1] + 1
            ties = coo_array((self.weight, (level[self.first], level[self.stop])), (size, size))
            n_groups, group = connected_components(ties, directed=False)
            if n_groups == 1:
                return hazard
            is_loose = group[level] == group[np.argmax(group != group[0])]
            change = -np.diff(is_loose.astype(float))
            if self.survivors @ change > _TOLERANCE * self.survivors.max():
                change = -change  # no tie after all: the later step had not quite reached 0
            hazard = hazard + change * hazard[change < 0].min()

    def _variances(self, hazard: Floats) -> Floats:
        """Of the cumulative hazard after each step, from the information on those above 0."""
        rank = np.append(0, np.cumsum(hazard > 0))
        size = rank[-1] + 1
        if size > MOST_STEPS:
            return np.full(len(hazard), np.nan)
        first, stop, curvature = rank[self.first], rank[self.stop], self._curvature(hazard)
        information = np.zeros((size, size))
        for one, other in ((first, stop), (stop, first)):
            np.add.at(information, (one, one), curvature)
            np.add.at(information, (one, other), -curvature)
        information = information[1:, 1:]
        information[np.diag_indices(size - 1)] *= 1 + 1e-13
        root = np.linalg.cholesky(information)
        inverse_root = solve_triangular(root, np.eye(size - 1), lower=True)
        return np.append(0, (inverse_root**2).sum(axis=0))[rank[1:]]

    def maximise(self) -> pd.DataFrame:
        """For each step: the expected `at_risk` and `events`, survival after it, and its `se`."""
        hazard = self._latest_of_equals(self._best_hazard())
        survival = np.exp(-np.cumsum(hazard))
        se = survival * np.sqrt(self._variances(hazard))
        size = len(hazard)
        first = np.append(self.first, self.final_first)
        stop = np.append(self.stop, np.full(len(self.final_first), size + 1))
        weight = np.append(self.weight, self.final_weight)
        events = self._expected(np.append(hazard, np.inf), first, stop, weight)
        outlasting = self._outlasting(events[:size], first, weight)
        columns = {
            "at_risk": events + np.append(outlasting, 0),
            "events": events,
            "estimate": np.append(survival, 0),
            "se": np.append(se, 0),
        }
        table = pd.DataFrame(columns)
        return table if len(self.final_first) else table.iloc[:size]
