"""How time is cut into cycles, and how much each row of a cohort's trace counts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._data.dates import singular
from bayesmsm._errors import ModelError, choice, limited_number, real_number

MOST_CYCLES = 20_000
"""Through which a cohort is followed."""
_MOST_ROWS = 100_000
_RULES = {
    "trapezoid": "the trapezoid rule",
    "simpson": "Simpson's rule",
    "start": "states counted at the start of each",
    "end": "states counted at the end of each",
    "all": "every row of the trace counted in full",
    "simpson_swapped": "Simpson's weights of 2/3 and 4/3 exchanged",
}

type Weights = str | Sequence[float]


class Cycles(NamedTuple):
    """The arguments of `CohortModel` that apply only in discrete time."""

    length: float
    number: int | None  # None for life
    competing: str
    weights: Weights
    weigh_transitions: bool

    @property
    def event_timing(self) -> float:
        """How far through its cycle an event is taken to happen, for discounting."""
        if isinstance(self.weights, str):
            return {"start": 0.0, "end": 1.0}.get(self.weights, 0.5)
        return 0.5

    def words(self, unit: str) -> str:
        """How the cohort is followed, to end a sentence."""
        rule = _RULES[self.weights] if isinstance(self.weights, str) else "given weights"
        if self.weigh_transitions:
            rule += ", on one-off amounts too"
        exits = "Competing exits act through their rates"
        if self.competing == "death_first":
            exits = "Death is settled first in each cycle"
        length = f"{self.length:g} {singular(unit) if self.length == 1 else unit}"
        return f"in cycles of {length}, with {rule}. {exits}"


def count_cycles(span: float, length: float, weights: Weights) -> int | None:
    """The cycles in a span of time, which the weights must suit; or None if it has no end."""
    count = span / length
    if math.isinf(span):
        if not isinstance(weights, str):
            raise ModelError("`weights` given one by one need a finite `until`.")
        choice("weights", weights, list(_RULES))
        return None
    if count > MOST_CYCLES or not math.isclose(count, round(count), rel_tol=1e-9):
        raise ModelError(
            f"From `start` to `until` is {count:g} cycles, but must be a whole number, at most "
            f"{MOST_CYCLES:,}. Change `until` or `cycle_length`."
        )
    cycle_weights(weights, round(count))
    return round(count)


def check_row_count(n: object) -> None:
    """Check the `n` of a table that has a row for each cycle."""
    limited_number("n", n, 1, _MOST_ROWS, "Use longer cycles.")


def cycle_weights(rule: object, n: int) -> Floats:
    """A weight, in cycles, for each of the `n + 1` rows."""
    if isinstance(rule, list | tuple | np.ndarray):
        if len(rule) != n + 1:
            raise ModelError(f"`weights` needs {n + 1} values for {n} cycles, not {len(rule)}.")
        return np.array([real_number("weights", weight) for weight in rule])
    weights = np.ones(n + 1)
    match choice("weights", rule, list(_RULES)):
        case "start":
            weights[-1] = 0
        case "end":
            weights[0] = 0
        case "simpson_swapped":  # a slip in a much-copied tutorial, kept to reproduce its results
            weights[1::2] = 2 / 3
            weights[2::2] = 4 / 3
            weights[[0, -1]] = 1 / 3
        case "simpson" if n > 1:
            return _simpson(n)
        case "trapezoid" | "simpson":
            weights[[0, -1]] = 0.5
    return weights


def _simpson(n: int) -> Floats:
    """Simpson's rule on pairs of cycles. An odd number ends with the 3/8 rule on three."""
    weights = np.zeros(n + 1)
    paired = n
    if n % 2:
        paired = n - 3
        weights[paired:] = np.array([3, 9, 9, 3]) / 8
    for k, share in enumerate([1 / 3, 4 / 3, 1 / 3]):
        weights[k : paired + k : 2] += share
    return weights
