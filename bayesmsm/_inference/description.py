"""The summaries of draws that parameters and predictions share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, root_mean_square
from bayesmsm._errors import interval_tails


class Description(NamedTuple):
    """Each field has a value for each column of the draws."""

    mean: Floats
    sd: Floats
    median: Floats
    lower: Floats
    upper: Floats


def describe(draws: Floats, level: float) -> Description:
    """The mean, spread and equal-tailed interval of each column."""
    below, above = interval_tails(level)
    with np.errstate(over="ignore", invalid="ignore"):
        points = np.quantile(draws, [0.5, below, above], axis=0)
        endless = np.isinf(draws).any(axis=0)
        if endless.any():  # interpolating towards an infinite draw gives NaN
            points[:, endless] = np.quantile(
                draws[:, endless], [0.5, below, above], axis=0, method="nearest"
            )
        # Measured from its median, a fixed value has a spread of exactly zero.
        centre = np.where(endless, 0.0, points[0])
        deviations = draws - centre
        shift = deviations.mean(axis=0)
        deviations -= shift
        sd = root_mean_square(deviations, 1 / max(len(draws) - 1, 1))
    return Description(centre + shift, sd, *points)
