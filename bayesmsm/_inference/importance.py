"""Pareto-smoothed importance weights."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats


class Importance(NamedTuple):
    """Weights over some draws."""

    values: Floats  # they sum to one
    pareto_k: float
    ess: float

    @classmethod
    def of(cls, log_ratios: Floats) -> Importance:
        """From each draw's log density under the target, less that under which it was drawn."""
        from arviz_stats.base import array_stats

        size = len(log_ratios)
        if np.ptp(log_ratios) < 1e-9:
            return cls(np.full(size, 1 / size), -np.inf, size)
        try:
            with np.errstate(all="ignore"):
                # ArviZ takes log-likelihoods to leave out, so minus the log ratios.
                smoothed, k = array_stats.psislw(-log_ratios, r_eff=1, axis=-1)
        except ValueError:  # a few draws take all the weight
            smoothed, k = log_ratios, np.inf
        values = np.exp(smoothed - smoothed.max())
        values /= values.sum()
        return cls(values, float(k), float(1 / (values**2).sum()))


def reliable_k(n_draws: int) -> float:
    """The largest Pareto k at which importance sampling from so many draws can be trusted."""
    return min(0.7, 1 - 1 / math.log10(n_draws))
