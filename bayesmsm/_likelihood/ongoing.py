"""How long stays last, where their hazards ignore the date, as those of an ongoing stay do."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._errors import ModelError
from bayesmsm._likelihood.mesh import Points
from bayesmsm._likelihood.wrapped import Moments, Pasts, log_excess
from bayesmsm._model.multi_state import multi_state
from bayesmsm._model.tied import TiedModel

EDGES = np.append(0.0, 2.0 ** np.arange(-40, 101))
"""Of cells that cover the age of any stay."""
_MOST_IN_LAST = 1e-4
"""With a larger share in the last cell, over a thousandth of the ages may lie beyond it."""


class Stays(NamedTuple):
    """Stays in one latent state, under one set of values, for some rows of covariates."""

    tied: TiedModel
    values: Floats
    state: int
    covariates: Floats  # (row, column) of the design
    onsets: Floats  # (onset,) of anyone, as these hazards read none

    def survival(self, row: Ints, ages: Floats) -> Floats:
        """The chance of lasting so long. A formula that breaks down has let nobody stay."""
        size, onsets = len(ages), np.tile(self.onsets, (len(ages), 1))
        zeros, path = np.zeros(size), np.zeros(size, dtype=np.int64)
        points = Points(np.arange(size), np.ones(size), ages, zeros, ages / 2)
        moments = Moments(points, zeros, np.zeros(size, dtype=bool), zeros, path, row, onsets)
        pasts, total = Pasts.of(path[:1], zeros[:1], path[:1], onsets[:1]), np.zeros(size)
        source, design = multi_state(self.tied.definition).graph.source, self.covariates[:, None]
        with np.errstate(all="ignore"):
            for j in np.flatnonzero(source == self.state).tolist():
                total += np.exp(
                    log_excess(self.tied, j, self.values[None], design, moments, pasts)
                )[:, 0, 0]
            return np.asarray(np.nan_to_num(np.exp(-total)))

    def at_edges(self) -> Floats:
        """Survival at the start of each cell: (row, cell). An infinite mean is refused."""
        size, starts, widths = len(self.covariates), EDGES[:-1], np.diff(EDGES)
        found = self.survival(np.arange(size).repeat(len(starts)), np.tile(starts, size))
        found = found.reshape(size, len(starts))
        if (found[:, -1] * widths[-1] > _MOST_IN_LAST * (found @ widths)).any():
            name = multi_state(self.tied.definition).graph.states[self.state]
            raise ModelError(
                f"first_stay='ongoing' needs a finite mean stay in {name!r}, and at these values "
                "it has none, or a tail too heavy to integrate. Use a family with a lighter tail, "
                "or a prior that keeps it light."
            )
        return found
