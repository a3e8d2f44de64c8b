"""Single stays, and the renewal equations that join them into a semi-Markov process.

Every array has the posterior draw as its last axis.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats
from bayesmsm._kernels.compilation import exported, inner
from bayesmsm._kernels.forecast import VANISHING
from bayesmsm._kernels.uniformisation import Graph


class Stay(NamedTuple):
    """One stay in each state, followed over consecutive periods."""

    survival: Floats  # (state, period) the chance that it lasts past the period's end
    time: Floats  # (state, period) its expected length within the period
    exits: Floats  # (transition, period) the chance that it ends that way within the period
    lead: Floats  # (transition, period) the expected time from such an exit to the period's end
    time_lead: Floats  # (state, period) the integral over the period of `time` so far within it


@exported
def follow_stays(graph: Graph, amounts: Floats, closes: Bools, discount: float, out: Stay) -> None:
    """Add to `out`, from `amounts` (step, transition and then time, draw) and `closes` (step,).

    A step has length `L` and exits `H`, and `x = discount L + sum H`. Survival `S` becomes
    `S exp(-x)`, `time` gains `S L f` and `exits` gain `S H f`, where `f = (1 - exp(-x)) / x`. Their
    leads gain `L (time + S L g)` and `L (exits + S H g)` beforehand, where `g = (1 - f) / x`.
    """
    alive, total = np.empty(amounts.shape[2]), np.empty(amounts.shape[2])
    stayed = np.empty(amounts.shape[2])
    for state in range(len(graph.first_out) - 1):
        leaving, period = graph.outgoing[graph.first_out[state] : graph.first_out[state + 1]], 0
        alive[:] = 1.0
        for step in range(len(amounts)):
            length = amounts[step, -1, 0]
            total[:] = discount * length
            for j in leaving:
                for draw in range(len(alive)):
                    total[draw] += amounts[step, j, draw]
            for draw in range(len(alive)):
                # `first` is f, the mean of survival over the step; `second` is g.
                amount, start = total[draw], alive[draw]
                if amount < 0.02:
                    series = 1 - amount / 5 * (1 - amount / 6 * (1 - amount / 7))
                    second = (1 - amount / 3 * (1 - amount / 4 * series)) / 2
                    first = 1 - amount * second
                    alive[draw] = start * (1 - amount * first)
                else:
                    remaining = math.exp(-amount)
                    first = (1 - remaining) / amount
                    second = (1 - first) / amount
                    alive[draw] = start * remaining
                if alive[draw] < VANISHING:
                    alive[draw] = 0.0
                stayed[draw], total[draw] = start * first, start * second * length
                earlier = out.time[state, period, draw]
                out.time_lead[state, period, draw] += (earlier + total[draw]) * length
                out.time[state, period, draw] += stayed[draw] * length
            for j in leaving:
                for draw in range(len(alive)):
                    earlier = out.exits[j, period, draw] * length
                    out.lead[j, period, draw] += earlier + total[draw] * amounts[step, j, draw]
                    out.exits[j, period, draw] += stayed[draw] * amounts[step, j, draw]
            if closes[step]:
                for draw in range(len(alive)):
                    out.survival[state, period, draw] = alive[draw]
                period += 1


class Cohort(NamedTuple):
    """The fate of those who enter each state at a steady rate during one cell of a grid."""

    staying: Floats  # (state, lag) the share still there at the end of a later cell
    spending: Floats  # (state, lag) the mean time that they spend there during it; or no lags
    leaving: Floats  # (transition, lag) the share that leaves that way during it
    onward: Floats  # (state, state) entries to each within the cell, for each entry from before


class Renewal(NamedTuple):
    """What follows the first stay, for each starting state."""

    arrivals: Floats  # (start, state, cell) at first only those from the first stay
    present: Floats  # (start, state, cell) at the cell's end
    time: Floats  # (start, state, cell) spent during the cell, in states that can be left
    jumps: Floats  # (start, transition, cell)


@exported
def renew(graph: Graph, cohort: Cohort, first: int, stop: int, out: Renewal) -> None:
    """Carry forward those who enter a state during each cell `c` from `first` to `stop`.

    With the jumps of `c` added to its arrivals, the entries are `e = arrivals[:, c] @ onward`. Then
    `present[s, c + lag]` gains `e[s] staying[s, lag]`; `time` likewise from `spending`, and `jumps`
    from `leaving`. A state with no exit has `present[s, c] = present[s, c - 1] + e[s]`.
    """
    n_states, n_cells, n_draws = out.arrivals.shape[1:]
    entering = np.empty(n_draws)
    for start in range(len(out.arrivals)):
        arrivals, present, jumps = out.arrivals[start], out.present[start], out.jumps[start]
        for cell in range(first, stop):
            for j in range(len(graph.source)):
                for draw in range(n_draws):
                    arrivals[graph.target[j], cell, draw] += jumps[j, cell, draw]
            for state in range(n_states):
                entering[:] = 0.0
                for origin in range(n_states):
                    for draw in range(n_draws):
                        passing = cohort.onward[origin, state, draw]
                        entering[draw] += arrivals[origin, cell, draw] * passing
                if graph.first_out[state] == graph.first_out[state + 1]:
                    for draw in range(n_draws):
                        before = present[state, cell - 1, draw] if cell else 0.0
                        present[state, cell, draw] = before + entering[draw]
                elif entering.max() > 0:
                    _spread(entering, cohort.staying[state], present[state, cell:n_cells])
                    if cohort.spending.shape[1] > 0:
                        _spread(entering, cohort.spending[state], out.time[start, state, cell:])
                    for i in range(graph.first_out[state], graph.first_out[state + 1]):
                        j = graph.outgoing[i]
                        _spread(entering, cohort.leaving[j], jumps[j, cell:n_cells])


@inner
def _spread(entering: Floats, shares: Floats, out: Floats) -> None:
    """`out += entering * shares`, with `entering` (draw,) and the others (lag, draw)."""
    for lag in range(len(out)):
        for draw in range(len(entering)):
            out[lag, draw] += entering[draw] * shares[lag, draw]
