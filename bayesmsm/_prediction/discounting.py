"""Discount rates."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._data.dates import days_in, singular, unit_key
from bayesmsm._errors import ModelError, real_number, warn
from bayesmsm._prediction.stepped import Steps
from bayesmsm._public import contents


@dataclass(frozen=True)
class Annual:
    """An economist's yearly discount rate: a year from now, 1 is worth `1 / (1 + rate)`.

    A plain number given as `discount` is instead a continuous rate per unit of time.

    Parameters
    ----------
    rate
        A proportion, such as 0.03; or `Steps` of them.
    time_unit
        The model's unit of time. A fit takes it from its histories.

    Examples
    --------
    >>> known = bm.Model(["alive -> dead"]).at({"rate": 0.1})
    >>> years = bm.time_in_state(known, discount=bm.Annual(0.03, time_unit="years"))
    >>> round(years.estimate.item(), 3)
    7.719
    """

    rate: float | Steps
    time_unit: str | None = None

    def __post_init__(self) -> None:
        rates = contents(self.rate).values if isinstance(self.rate, Steps) else [self.rate]
        for rate in rates:
            _check(rate)


type GivenDiscount = float | Annual | Steps


@dataclass(frozen=True, eq=False)
class Discount:
    """Continuous rates per unit of time. Each holds from its time, the first being the start."""

    times: Floats
    rates: Floats
    words: str  # for a caption, after a comma

    def __str__(self) -> str:
        return self.words.removeprefix(", ") or "not discounted"

    def log_worth(self, times: Floats) -> Floats:
        """The log of what 1 at each finite time is worth at the start."""
        ends = np.append(self.times[1:], np.inf)
        return -(np.clip(times[..., None], self.times, ends) - self.times) @ self.rates

    def totals(self, at_one_rate: Callable[[float, Floats], Floats], times: Floats) -> Floats:
        """Discounted totals up to rising times, on the last axis, from those at constant rates."""
        if len(self.rates) == 1:
            return at_one_rate(float(self.rates[0]), times)
        parts: list[Floats] = []
        ends = np.append(self.times[1:], np.inf)
        for begin, end, rate in zip(self.times, ends, self.rates, strict=True):
            if parts and begin >= times[-1]:
                break
            asked, which = np.unique(np.append(begin, times.clip(begin, end)), return_inverse=True)
            found = at_one_rate(float(rate), asked)
            scale = np.exp(self.log_worth(begin) + rate * (begin - self.times[0]))
            parts.append(scale * (found[..., which[1:]] - found[..., :1]))
        return np.sum(parts, axis=0)


def read_discount(given: GivenDiscount, time_unit: str | None, start: float) -> Discount:
    """Check a discount that is counted from `start`."""
    if isinstance(given, Annual) and isinstance(given.rate, Steps):
        steps = contents(given.rate)
        steps = replace(steps, values=tuple(Annual(one, given.time_unit) for one in steps.values))
    elif isinstance(given, Steps):
        steps = contents(given)
    else:
        rate, words = _continuous_rate(given, time_unit)
        return Discount(np.array([start]), np.array([rate]), words and f", discounted at {words}")
    steps.require_model_clock("A discount rate")
    steps.require_begun(start, "`discount`")
    first = max(0, sum(time <= start for time in steps.times) - 1)
    times = [start, *steps.times[first + 1 :]]
    rates, phrases = zip(
        *(_continuous_rate(one, time_unit) for one in steps.values[first:]), strict=True
    )
    words = f", discounted at {phrases[0] or 0}"
    for time, phrase in zip(times[1:], phrases[1:], strict=True):
        words += f", then from time {time:g} at {phrase or 0}"
    return Discount(np.array(times), np.array(rates), words)


def _check(rate: object) -> float:
    number = real_number("discount", rate)
    if not 0 <= number < 1:
        raise ModelError(
            f"A discount rate is a proportion from 0 to under 1: 0.03 for 3%, not {rate}."
        )
    return number


def _continuous_rate(discount: object, time_unit: str | None) -> tuple[float, str]:
    """The continuous rate per unit of time, and words that say which kind was given."""
    if not isinstance(discount, Annual):
        rate = _check(discount)
        per = f" per {singular(time_unit or 'unit of time')}"
        if rate > 0.01 and unit_key(time_unit or "").partition(" ")[0] in ("month", "week", "day"):
            warn(f"`discount` is {rate:g}{per}. For a yearly rate, write bm.Annual({rate:g}).")
        return rate, f"a continuous rate of {rate:g}{per}" if rate else ""
    reason = "The discount rate is annual"
    days = days_in(discount.time_unit or time_unit, reason)
    if time_unit and days != days_in(time_unit, reason):
        raise ModelError(f"The fit's time is in {time_unit}, not {discount.time_unit}.")
    rate = _check(discount.rate)
    return math.log1p(rate) * days / days_in("years", reason), f"{100 * rate:g}% a year"
