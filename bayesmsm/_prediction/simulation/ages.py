"""How long an ongoing stay has lasted, drawn exactly from the density `S(u) / mean`.

`S` only falls, so on each cell of a geometric grid its first value bounds it. Ages are drawn under
that bound, and thinned.
"""

from __future__ import annotations

import numpy as np

from bayesmsm._arrays import Floats, Ints, distinct_rows
from bayesmsm._errors import ModelError
from bayesmsm._likelihood.mesh import Points
from bayesmsm._likelihood.wrapped import Moments, Pasts, log_excess
from bayesmsm._prediction.simulation.inversion import Process
from bayesmsm._prediction.simulation.recording import draw_states

_EDGES = np.append(0.0, 2.0 ** np.arange(-40, 101))
_MOST_IN_LAST = 1e-4
"""A larger share of the last cell means that the mean is infinite, or as good as."""
_AT_ONCE = 5000


def draw_ages(process: Process, state: int, design: Floats, rng: np.random.Generator) -> Floats:
    """One for each row of covariates, for a stay in a latent state."""
    parts = np.array_split(design, 1 + len(design) // _AT_ONCE)
    return np.concatenate([_draw(process, state, part, rng) for part in parts])


def _draw(process: Process, state: int, design: Floats, rng: np.random.Generator) -> Floats:
    example, row = distinct_rows(np.zeros(len(design)), *design.T)
    design, starts, widths = design[example], _EDGES[:-1], np.diff(_EDGES)
    every = np.arange(len(design)).repeat(len(starts))
    bounds = _survival(process, state, design, every, np.tile(starts, len(design)))
    bounds = bounds.reshape(len(design), len(starts))
    if (bounds[:, -1] * widths[-1] > _MOST_IN_LAST * (bounds @ widths)).any():
        name = process.graph.states[state]
        raise ModelError(
            f"first_stay='ongoing' needs a finite mean stay in {name!r}, and at these values it "
            "has none. Use a family with a lighter tail, or a prior that keeps its shape above 1."
        )
    ages, waiting = np.empty(len(row)), np.arange(len(row))
    while len(waiting):
        cell = draw_states(bounds[row[waiting]] * widths, rng)
        ages[waiting] = starts[cell] + widths[cell] * rng.random(len(waiting))
        chance = _survival(process, state, design, row[waiting], ages[waiting])
        waiting = waiting[rng.random(len(waiting)) * bounds[row[waiting], cell] >= chance]
    return ages


def _survival(process: Process, state: int, design: Floats, row: Ints, ages: Floats) -> Floats:
    """The chance that a stay lasts so long. A formula that breaks down has let nobody stay."""
    size, onsets = len(ages), np.full((len(ages), process.subjects.onsets.shape[1]), np.inf)
    zeros, path = np.zeros(size), np.zeros(size, dtype=np.int64)
    points = Points(np.arange(size), np.ones(size), ages, zeros, ages / 2)
    moments = Moments(points, zeros, np.zeros(size, dtype=bool), zeros, path, row, onsets)
    pasts, total = Pasts.of(path[:1], zeros[:1], path[:1], onsets[:1]), np.zeros(size)
    with np.errstate(all="ignore"):
        for j in np.flatnonzero(process.graph.source == state).tolist():
            logs = log_excess(
                process.tied, j, process.values[None], design[:, None], moments, pasts
            )
            total += np.exp(logs[:, 0, 0])
        return np.asarray(np.nan_to_num(np.exp(-total)))
