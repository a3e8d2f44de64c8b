"""The arguments that cut time into cycles."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesmsm._data.dates import singular
from bayesmsm._economics.model.timeline import Timeline
from bayesmsm._errors import ModelError, choice, expect, real_number

MOST_CYCLES = 20_000
"""Through which a cohort is followed."""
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
    """The arguments of a model that apply only in discrete time."""

    length: float
    number: float  # infinite for life; if it is not whole, the last cycle is short
    by_rates: bool  # or else death is settled first
    weights: str | tuple[float, ...]
    weigh_transitions: bool

    def words(self, unit: str, *, has_rivals: bool) -> str:
        """How the cohort is followed, to end a sentence. Exits may have rivals."""
        rule = _RULES[self.weights] if isinstance(self.weights, str) else "given weights"
        if self.weigh_transitions:
            rule += ", on one-off amounts too"
        words = f"in cycles of {self.length:.4g} {singular(unit) if self.length == 1 else unit}"
        if math.isfinite(self.number) and self.number % 1:
            words += " (the last is shorter)"
        if not has_rivals:
            return f"{words}, with {rule}"
        if self.by_rates:
            return f"{words}, with {rule}. Competing exits act through their rates"
        return f"{words}, with {rule}. Death is settled first in each cycle"


def read_cycles(
    arguments: Mapping[str, Any], timeline: Timeline, *, is_fitted: bool
) -> Cycles | None:
    """The cycles of a model; or None, if it is followed in continuous time."""
    competing, weights = arguments.get("competing"), arguments["weights"]
    weigh = expect("weigh_transitions", arguments["weigh_transitions"], bool, "True or False")
    length = 0.0 if is_fitted else 1.0
    if arguments["cycle_length"] is not None:
        length = real_number("cycle_length", arguments["cycle_length"])
    if length < 0:
        raise ModelError(f"`cycle_length` must be positive, or 0 for no cycles, not {length:g}.")
    if length == 0:
        if competing is not None or weights is not None or weigh:
            raise ModelError("`competing` and the weights are for cycles. Give a `cycle_length`.")
        return None
    if competing is not None:
        choice("competing", competing, ["rates", "death_first"])
    count = _count(timeline.until - timeline.start, length)
    rule = "trapezoid" if weights is None else _read_weights(weights, count)
    return Cycles(length, count, competing != "death_first", rule, weigh)


def _count(span: float, length: float) -> float:
    if math.isinf(span):
        return span
    count = span / length
    if count > MOST_CYCLES * (1 + 1e-9):
        raise ModelError(
            f"From `start` to `until` is {count:g} cycles, but may be at most {MOST_CYCLES:,}. "
            "Change `until` or `cycle_length`."
        )
    return round(count) if math.isclose(count, round(count), rel_tol=1e-9) else count


def _read_weights(given: object, count: float) -> str | tuple[float, ...]:
    if not isinstance(given, list | tuple | np.ndarray):
        rule = choice("weights", given, list(_RULES))
        if rule in ("all", "simpson_swapped") and math.isfinite(count) and count % 1:
            raise ModelError(
                f"weights={rule!r} needs a whole number of cycles, not {count:g}. Change `until`, "
                "or use another rule."
            )
        return rule
    if math.isinf(count):
        raise ModelError("`weights` given one by one need a finite `until`.")
    n = math.ceil(count)
    if len(given) != n + 1:
        raise ModelError(f"`weights` needs {n + 1} values for {n} cycles, not {len(given)}.")
    return tuple(real_number("weights", weight) for weight in given)
