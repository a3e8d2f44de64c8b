"""Within-cycle weights: how much each row of a cohort's trace counts."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError, choice, real_number

RULES = ("trapezoid", "simpson", "start", "end", "all", "simpson_swapped")


def cycle_weights(rule: Any, n: int) -> Floats:
    """A weight, in cycles, for each of the `n + 1` rows."""
    if isinstance(rule, list | tuple | np.ndarray):
        if len(rule) != n + 1:
            raise ModelError(f"`weights` needs {n + 1} values for {n} cycles, not {len(rule)}.")
        return np.array([real_number("weights", weight) for weight in rule])
    weights = np.ones(n + 1)
    match choice("weights", rule, RULES):
        case "start":
            weights[-1] = 0
        case "end":
            weights[0] = 0
        case "simpson_swapped":  # a slip in a much-copied tutorial, kept to reproduce its results
            weights[1::2], weights[2::2], weights[[0, -1]] = 2 / 3, 4 / 3, 1 / 3
        case "simpson" if n > 1:  # an odd number of cycles ends with the 3/8 rule
            even, weights[:] = n - 3 * (n % 2), 0
            for k, share in enumerate([1 / 3, 4 / 3, 1 / 3]):
                weights[k : even + k : 2] += share
            weights[even:] += np.array([3, 9, 9, 3]) / 8 if n % 2 else 0
        case "trapezoid" | "simpson":
            weights[[0, -1]] = 0.5
    return weights


def event_timing(rule: Any) -> float:
    """How far through its cycle an event is taken to happen, for discounting."""
    return {"start": 0.0, "end": 1.0}.get(rule, 0.5) if isinstance(rule, str) else 0.5
