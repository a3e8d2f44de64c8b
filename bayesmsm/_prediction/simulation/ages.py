"""How long an ongoing stay has lasted, drawn exactly from the density `S(u) / mean`.

`S` only falls, so on each cell of a geometric grid its first value bounds it. Ages are drawn under
that bound, and thinned.
"""

from __future__ import annotations

import numpy as np

from bayesmsm._arrays import Floats, distinct_rows, draw_outcomes
from bayesmsm._likelihood.ongoing import EDGES, Stays
from bayesmsm._prediction.simulation.inversion import Process

_AT_ONCE = 5000


def draw_ages(process: Process, state: int, design: Floats, rng: np.random.Generator) -> Floats:
    """One for each row of covariates, for a stay in a latent state."""
    parts = np.array_split(design, 1 + len(design) // _AT_ONCE)
    return np.concatenate([_draw(process, state, part, rng) for part in parts])


def _draw(process: Process, state: int, design: Floats, rng: np.random.Generator) -> Floats:
    example, row = distinct_rows(np.zeros(len(design)), *design.T)
    stays = Stays(process.tied, process.values, state, design[example], process.subjects.onsets[0])
    bounds, widths = stays.at_edges(), np.diff(EDGES)
    ages, waiting = np.empty(len(row)), np.arange(len(row))
    while len(waiting):
        cell = draw_outcomes(bounds[row[waiting]] * widths, rng)
        ages[waiting] = EDGES[cell] + widths[cell] * rng.random(len(waiting))
        chance = stays.survival(row[waiting], ages[waiting])
        waiting = waiting[rng.random(len(waiting)) * bounds[row[waiting], cell] >= chance]
    return ages
