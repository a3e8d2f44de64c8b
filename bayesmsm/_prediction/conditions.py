"""Comparisons of predictions. Each is 1 in the draws where it holds, so its mean is a chance."""

from __future__ import annotations

import operator
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmsm._errors import ModelError
from bayesmsm._prediction.predicted import Operation, Predicted

ONLY_COMPARISONS = (
    "`&`, `|` and `~` are for comparisons, each in its own brackets: (gain > 0) & (harm < 1)."
)
_THAT = "Probability that "
_SIGNS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}
_JOINS = {"and": np.minimum, "or": np.maximum}


def _subject(one: Predicted | float) -> str:
    if not isinstance(one, Predicted):
        return f"{one:g}"
    name = one.meaning.name
    return name if name.startswith("Kendall") else name[:1].lower() + name[1:]


def _condition(chance: Predicted) -> str:
    return chance.meaning.name.removeprefix(_THAT)


def _as_chance(result: Predicted, condition: str) -> Predicted:
    """Without any point estimate, since a chance is a share of the draws."""
    if not result.draws.size:
        raise ModelError(
            "A probability needs draws, and this fit has no normal approximation to draw from. "
            "Use bm.fit."
        )
    meaning = result.meaning._replace(name=_THAT + condition, unit=None, is_chance=True)
    return replace(result, point=None, meaning=meaning._replace(form=meaning.form.combined))


def compare(one: Predicted, sign: str, other: Predicted | float) -> Predicted:
    """Whether one prediction is above or below another, or a number, in each draw."""
    if not isinstance(other, Predicted) and np.isnan(other):
        raise ModelError("Nothing is above or below NaN. Compare the quantity with a number.")
    one.require_value()
    if isinstance(other, Predicted):
        other.require_value()

    def holds(first: xr.DataArray, second: xr.DataArray | float) -> xr.DataArray:
        is_defined = first.notnull() & ~np.isnan(second)
        return _SIGNS[sign](first, second).astype(float).where(is_defined)

    result = one.apply(other, holds, "compared with")
    return _as_chance(result, f"{_subject(one)} {sign} {_subject(other)}")


def _require_chances(*parts: Predicted) -> None:
    if not all(part.meaning.is_chance for part in parts):
        raise ModelError(ONLY_COMPARISONS)


def join(one: Predicted, word: str, other: Predicted) -> Predicted:
    """Whether both of two comparisons hold, or either does, in each draw."""
    _require_chances(one, other)
    operate: Operation = _JOINS[word]  # type: ignore[assignment]
    result = one.apply(other, operate, word)
    return _as_chance(result, f"({_condition(one)}) {word} ({_condition(other)})")


def negate(chance: Predicted) -> Predicted:
    """Whether a comparison fails, in each draw."""
    _require_chances(chance)
    return _as_chance(chance.map(lambda array: 1 - array), f"not ({_condition(chance)})")
