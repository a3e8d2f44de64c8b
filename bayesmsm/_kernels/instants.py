"""A step in which some states are left at once, as one among the other states alone.

Over a lifetime, hazards can differ by more than any float: two that rise exponentially may toss a
subject back and forth while a slow one decides the outcome. So the fastest state is removed, and
whatever entered it is passed on to where it leads, until none is left at once. That keeps every
chance, mean time and mean count, works on logs, and subtracts nothing.

The table `logs = log F` has a row for each real state. Its columns are the flows to each real state
and counter, and then the share of the row's time that is really spent in each real state.
"""

from __future__ import annotations

import math

from bayesmsm._arrays import Bools, FloatMatrix
from bayesmsm._kernels.compilation import inner

_AT_ONCE = math.log(1e12)
"""The log of an integrated hazard at which a state is removed. The error is its reciprocal."""
HUGE = 1e300
"""A larger log is held at this, so that sums and differences of logs stay finite."""


@inner
def remove_instant_states(logs: FloatMatrix, removed: Bools) -> None:
    """Reduce `logs`, (real state, column), in place, and mark those `removed`, (real state,).

    A removed state's row is left holding the chance of coming out in each remaining state, and
    what the counters gain on the way.
    """
    n_real, n_columns = logs.shape
    for state in range(n_real):
        removed[state] = False
    for _ in range(n_real):
        fastest, leaving = -1, _AT_ONCE
        for state in range(n_real):
            exits = -math.inf if removed[state] else _log_sum(logs, state, 0, n_real)
            if exits > leaving:
                fastest, leaving = state, exits
        if fastest < 0:
            return
        for state in range(n_real):
            if logs[state, fastest] > -math.inf:
                _pass_through(logs, state, fastest, leaving)
                if not removed[state]:
                    _divide(logs, state, _log_sum(logs, state, n_columns - n_real, n_columns))
        _divide(logs, fastest, leaving)
        removed[fastest] = True


@inner
def _pass_through(logs: FloatMatrix, state: int, fast: int, leaving: float) -> None:
    """Bypass `fast`: `F[state, c] += F[state, fast] F[fast, c] / exp(leaving)`, for c != state."""
    entering, logs[state, fast] = logs[state, fast], -math.inf
    for column in range(logs.shape[1]):
        onward = logs[fast, column]
        if column != state and onward > -math.inf:
            # The two largest logs cancel first, or the digits of the smallest would be lost.
            share = min(max(entering, onward) - leaving, HUGE)
            logs[state, column] = _log_add(logs[state, column], share + min(entering, onward))


@inner
def _divide(logs: FloatMatrix, state: int, log_divisor: float) -> None:
    for column in range(logs.shape[1]):
        logs[state, column] -= log_divisor


@inner
def _log_sum(logs: FloatMatrix, state: int, first: int, stop: int) -> float:
    """`log sum F[state, first:stop]`."""
    total = -math.inf
    for column in range(first, stop):
        total = _log_add(total, logs[state, column])
    return total


@inner
def _log_add(one: float, other: float) -> float:
    """`log(exp(one) + exp(other))`."""
    larger, smaller = max(one, other), min(one, other)
    if not smaller > larger - 40:
        return larger
    return larger + math.log1p(math.exp(smaller - larger))
