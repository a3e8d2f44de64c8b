"""Discount rates."""

from __future__ import annotations

import math
from dataclasses import dataclass

from bayesmsm._data.dates import days_in, singular, unit_key
from bayesmsm._errors import ModelError, real_number, warn


@dataclass(frozen=True)
class Annual:
    """An economist's yearly discount rate: a year from now, 1 is worth `1 / (1 + rate)`.

    A plain number given as `discount` is instead a continuous rate per unit of time.

    Parameters
    ----------
    rate
        A proportion, such as 0.03.
    time_unit
        The model's unit of time. A fit takes it from its histories.

    Examples
    --------
    >>> known = bm.Model(["alive -> dead"]).at({"rate": 0.1})
    >>> years = bm.time_in_state(known, discount=bm.Annual(0.03, time_unit="years"))
    >>> round(years.estimate.item(), 3)
    7.719
    """

    rate: float
    time_unit: str | None = None

    def __post_init__(self) -> None:
        _check(self.rate)


def _check(rate: float) -> float:
    if not 0 <= real_number("discount", rate) < 1:
        raise ModelError(
            f"A discount rate is a proportion from 0 to under 1: 0.03 for 3%, not {rate}."
        )
    return float(rate)


def continuous_rate(discount: float | Annual, time_unit: str | None) -> tuple[float, str]:
    """The continuous rate per unit of time, and words that say which kind was given."""
    if not isinstance(discount, Annual):
        rate = _check(discount)
        per = f" per {singular(time_unit or 'unit of time')}"
        if rate > 0.01 and unit_key(time_unit or "").partition(" ")[0] in ("month", "week", "day"):
            warn(f"`discount` is {rate:g}{per}. For a yearly rate, write bm.Annual({rate:g}).")
        return rate, f", discounted at a continuous rate of {rate:g}{per}" if rate else ""
    reason = "The discount rate is annual"
    days = days_in(discount.time_unit or time_unit, reason)
    if time_unit and days != days_in(time_unit, reason):
        raise ModelError(f"The fit's time is in {time_unit}, not {discount.time_unit}.")
    words = f", discounted at {100 * discount.rate:g}% a year"
    return math.log1p(discount.rate) * days / days_in("years", reason), words
