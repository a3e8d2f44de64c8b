"""How a horizon of infinity is reached, and whether a total converges on the way.

Time is cut into periods that each last four times as long as the one before. What a total gains in
a period then ends in one of three ways, according to the tails of the hazards:

- Under a constant, Weibull, log-normal or rising Gompertz hazard, the gains fall ever faster, and
  are followed until they vanish. A log-normal tail can need a horizon of 1e100 typical stays.
- Where survival falls as `t^-a`, as under a log-logistic hazard, gains in time form a geometric
  series of ratio `4^(1 - a)`. Its sum is added if `a > 1`, and is infinite otherwise.
- Under a falling Gompertz hazard some never leave. That is the case `a = 0`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from bayesmsm._arrays import Bools, Floats
from bayesmsm._prediction.process.batch import BatchHazards
from bayesmsm._prediction.process.course import Question

_GROWTH = 4.0
_HORIZONS = (24, 64, 240)
"""The numbers of periods that are tried in turn. The last reaches some 1e143 typical stays."""
_LEAST_PERIODS = 4


def follow_for_life[T](
    hazards: BatchHazards,
    question: Question,
    follow: Callable[[Floats], T],
    gains: Callable[[T], Iterable[Floats]],
    *,
    earliest: int = -2,
) -> T:
    """Follow a process over the question's periods and then, for life, until its gains settle.

    `follow` takes the edges of periods, as elapsed times. `gains` picks from its result the arrays
    that will be summed over their last axis, the period. The first period towards infinity lasts
    `4^earliest` typical stays.
    """
    finite = question.edges
    if not question.for_life:
        return follow(finite)
    typical = max(hazards.typical_time(question.origin), finite[-1] * 1e-6)
    for horizon in _HORIZONS:
        edges = np.append(
            finite, finite[-1] + typical * _GROWTH ** np.arange(earliest, horizon - 2)
        )
        count = max(hazards.computable(question.origin, edges), len(finite) + _LEAST_PERIODS)
        result = follow(edges[: count + 1])
        if count < len(edges) - 1 or all(_is_settled(part).all() for part in gains(result)):
            break
    return result


def _is_settled(gains: Floats) -> Bools:
    """Whether the gains have died away, or have become a geometric series.

    One that grows may only be waiting for a slow hazard, so it must be followed further.
    """
    third, second, last = gains[..., -3], gains[..., -2], gains[..., -1]
    ratio = last / second
    has_died = (last <= 1e-12 * gains.sum(axis=-1)) & ~(ratio > 0.9)
    is_far = gains.shape[-1] >= _HORIZONS[1]
    is_geometric = np.abs(ratio - second / third) <= 1e-8 * ratio
    return np.asarray(has_died | (is_geometric & ((ratio < 1) | is_far)))


def beyond(gains: Floats) -> Floats:
    """The sum of the gains after the last period, or infinity."""
    last, before = gains[..., -1], gains[..., -2]
    tail = np.where(last < (1 - 1e-6) * before, last * (last / (before - last)), np.inf)
    return np.where(last > 0, tail, 0.0)


def accumulate(gains: Floats, question: Question) -> Floats:
    """Totals at the question's times, from the gain in each period, on the last axis."""
    totals = np.cumsum(gains, axis=-1)
    if not question.for_life:
        return totals
    for_life = totals[..., -1] + beyond(gains)
    return np.concatenate([totals[..., : len(question.times) - 1], for_life[..., None]], axis=-1)
