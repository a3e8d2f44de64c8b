"""Log-likelihoods that are the same in many draws, which ArviZ's LOO cannot take as they are."""

from __future__ import annotations

import numpy as np

from bayesmsm._arrays import Floats

_ROUNDING = 2e-12
"""Relative to a log-likelihood, or to 1 if that is larger: the most that any value is moved."""
_SHORTEST_TAIL = 5


def spread_equal_lows(values: Floats) -> None:
    """Spread each subject's lowest values evenly over a rounding error, if they are equal.

    `values` has the shape (chain, draw, subject), and is changed in place. Pareto smoothing fits
    a tail to a subject's lowest log-likelihoods, and fails if they are equal. An even spread has
    the lightest of tails, so that subject's estimate is rightly called reliable.
    """
    lowest = values.min(axis=(0, 1))
    finite = np.isfinite(lowest)
    width = _ROUNDING * np.maximum(1.0, np.abs(np.where(finite, lowest, 0.0)))
    is_lowest = values < lowest + width
    for subject in np.flatnonzero(finite & (is_lowest.sum(axis=(0, 1)) >= _SHORTEST_TAIL)):
        draws, where = values[..., subject], is_lowest[..., subject]
        rank = draws[where].argsort(kind="stable").argsort()
        draws[where] = lowest[subject] + width[subject] * rank / (len(rank) + 1)
