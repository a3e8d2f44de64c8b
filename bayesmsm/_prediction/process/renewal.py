"""All stays after the first, up to finite times, from the renewal equations on a grid.

Entries are spread evenly over each cell. That conserves probability, copes with stays far shorter
than a cell, and is of order between one and two. Where no later stay depends on its date, the grid
is even and one stay serves for all. Otherwise each cell has its own, and the cells gather where
the hazards act.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._kernels.renewal import Cohort, Renewal, Stay, renew
from bayesmsm._kernels.uniformisation import Graph
from bayesmsm._prediction.process.batch import BatchHazards
from bayesmsm._prediction.process.course import Course, Question
from bayesmsm._prediction.process.periods import Start
from bayesmsm._prediction.process.stays import (
    expected_visits,
    follow,
    follow_each,
    later_transitions,
    open_graph,
    opening_stay,
)

_CELLS = 16
"""In the coarsest grid."""
_MENDED = 2
_MOST_PINNED = 32
"""Up to so many times are edges of an uneven grid. More are interpolated."""


class _Lags(NamedTuple):
    """Times since entry. At the end of each cell, one cell's entrants span a window of them."""

    edges: Floats
    lower: Ints  # (cell,) the edge at which its window opens
    upper: Ints


def later_stays(
    hazards: BatchHazards, question: Question, elapsed: Floats, fineness: int
) -> Course:
    """Their course at some elapsed times. A total that is not wanted is empty."""
    graph = open_graph(question)
    later = later_transitions(question.graph, question.transitions)
    even = hazards.ignore_the_date(later)
    if even:
        grid = np.linspace(0, elapsed[-1], _CELLS * fineness + 1)
    else:
        grid = _uneven_grid(hazards, question, elapsed, _CELLS * fineness)
    n, n_cells = len(graph.first_out) - 1, len(grid) - 1
    undiscounted = question._replace(discount=0.0)

    def stay_from(followed: BatchHazards, start: Start, edges: Floats) -> Stay:
        return follow(followed, undiscounted, start, edges, fineness, on_grid=True)

    starts = np.eye(n) if question.shares is None else question.shares[None]
    sizes = (n, n, n if question.wants_time else 0, len(graph.source))
    out = Renewal(*(np.zeros((len(starts), size, n_cells, hazards.size)) for size in sizes))
    opening = opening_stay(hazards, undiscounted, grid, fineness, on_grid=True)
    exits = _keep_mean_time(opening, grid[1]) if even else opening.exits
    for start, j in zip(*np.nonzero(starts[:, graph.source]), strict=True):
        out.arrivals[start, graph.target[j]] += starts[start, graph.source[j]] * exits[j]

    if even:
        is_new = not (question.origin.already or question.is_ongoing or question.present)
        is_fresh = is_new and hazards.ignore_the_date(question.transitions)
        stay = opening if is_fresh else stay_from(hazards.only(later), Start(0.0), grid)
        lags = _Lags(grid, np.arange(n_cells), np.arange(n_cells) + 1)
        renew(graph, _cohort(graph, stay, lags, question), 0, n_cells, out)
    else:
        windows = [_lags_after(grid, cell) for cell in range(n_cells)]
        middles = [Start(question.start + middle) for middle in (grid[:-1] + grid[1:]) / 2]
        courses = zip(middles, (lags.edges for lags in windows), strict=True)
        stays = follow_each(hazards.only(later), undiscounted, courses, fineness)
        for cell, (stay, lags) in enumerate(zip(stays, windows, strict=True)):
            renew(graph, _cohort(graph, stay, lags, question), cell, cell + 1, out)
    return _read_off(out, graph, grid, elapsed, question)


def _lags_after(grid: Floats, cell: int) -> _Lags:
    """The times since entry that one cell's entrants have reached, at each later edge."""
    ends = grid[cell + 1 :]
    edges, which = np.unique([ends - ends[0], ends - grid[cell]], return_inverse=True)
    return _Lags(edges, *which.reshape(2, -1))


def _uneven_grid(
    hazards: BatchHazards, question: Question, elapsed: Floats, n_cells: int
) -> Floats:
    """Edges spread over time, its log, and each hazard's own course; with one on each kink."""
    horizon, first = elapsed[-1], hazards.first()
    typical = min(first.typical_time(question.origin), horizon)
    earliest = max(1e-7 * typical, 1e-11 * horizon)
    table = np.union1d(np.linspace(0, horizon, 257), np.geomspace(earliest, horizon, 257))
    amounts = first.integrated(question.origin, table, 1)[..., 0]
    amounts = np.column_stack([amounts, question.discount * np.diff(table)])
    risks = -np.expm1(-np.cumsum(amounts, axis=0))
    risks = risks[:, risks[-1] > 0] / risks[-1, risks[-1] > 0]
    progress = table / horizon + np.log1p(table / typical) / np.log1p(horizon / typical)
    progress[1:] += 2 * risks.sum(axis=1) / max(risks.shape[1], 1)
    progress *= n_cells / progress[-1]

    kinks = hazards.kinks(question.origin, horizon)
    pinned = np.union1d([0.0, *kinks], elapsed if len(elapsed) <= _MOST_PINNED else [horizon])
    pinned = pinned[np.diff(pinned, append=np.inf) > 1e-11 * horizon]
    marks = np.arange(n_cells, dtype=float)
    crowded = np.abs(marks[:, None] - np.interp(pinned, table, progress)).min(axis=1) < 0.4
    return np.union1d(pinned, np.interp(marks[~crowded], progress, table))


def _cohort(graph: Graph, stay: Stay, lags: _Lags, question: Question) -> Cohort:
    """From one stay, followed over the lags, to the mean over one cell's entrants."""
    length = np.diff(lags.edges)[:, None]
    width = (lags.edges[lags.upper] - lags.edges[lags.lower])[:, None]

    def mean(integrals: Floats) -> Floats:
        """Over each window, from the integral over each period."""
        if len(length) == len(width):
            return np.asarray(integrals / width)
        padded = np.pad(integrals, [(0, 0), (0, 1), (0, 0)])
        bounds = np.column_stack([lags.lower, lags.upper]).ravel()
        return np.asarray(np.add.reduceat(padded, bounds, axis=1)[:, ::2] / width)

    def gains(by_period: Floats, lead: Floats) -> Floats:
        """What a total gains from one window to the next, found from what is still to come."""
        to_come = np.cumsum(by_period[:, ::-1], axis=1)[:, ::-1]
        falling = -np.diff(mean(to_come * length - lead), axis=1, prepend=to_come[:, :1])
        return np.asarray(np.maximum(falling, 0), order="C")

    staying, leaving = np.asarray(mean(stay.time), order="C"), gains(stay.exits, stay.lead)
    spending = gains(stay.time, stay.time_lead) if question.wants_time else np.empty((0, 0, 0))
    onward = expected_visits(graph, leaving[:, 0].T, staying[:, 0].T)
    return Cohort(staying, spending, leaving, np.ascontiguousarray(np.moveaxis(onward, 0, -1)))


def _keep_mean_time(stay: Stay, width: float) -> Floats:
    """Exits by cell, such that spreading them evenly keeps their mean time.

    A hazard that is infinite at zero crowds exits towards the start of the first cells. Moving
    a little from each next cell makes up for it, and removes the scheme's largest error.
    """
    exits = stay.exits.copy()
    early = stay.lead[:, :_MENDED] / width - exits[:, :_MENDED] / 2
    early = np.clip(early, -exits[:, :_MENDED] / 2, exits[:, 1 : _MENDED + 1] / 2)
    exits[:, :_MENDED] += early
    exits[:, 1 : _MENDED + 1] -= early
    return exits


def _read_off(
    out: Renewal, graph: Graph, grid: Floats, elapsed: Floats, question: Question
) -> Course:
    """From arrays of shape (start, ..., cell, batch) to the course at some times."""
    width, weights = np.diff(grid)[:, None], _interpolation(grid, elapsed)[1:].T
    discount = np.exp(-question.discount * (grid[:-1, None] + width / 2))

    def at_times(by_cell: Floats) -> Floats:
        return np.asarray(np.maximum(np.moveaxis(weights @ by_cell, -1, 0), 0.0))

    time, jumps = np.empty(0), np.empty(0)
    if question.wants_time:
        dead_end = np.diff(graph.first_out) == 0
        present = out.present[:, dead_end]
        out.time[:, dead_end] = (present - np.diff(present, axis=2, prepend=0) / 2) * width
        time = at_times(np.cumsum(out.time * discount, axis=2))
    if question.wants_jumps:
        jumps = at_times(np.cumsum(out.jumps * discount, axis=2))
    return Course(at_times(out.present), time, jumps)


def _interpolation(grid: Floats, at: Floats) -> Floats:
    """The weights, of shape (edge, time), of cubics through the four nearest edges."""
    left = np.clip(grid.searchsorted(at) - 2, 0, len(grid) - 4)
    weights = np.zeros((len(grid), len(at)))
    for k in range(4):
        others = [grid[left + i] for i in range(4) if i != k]
        factors = [(at - other) / (grid[left + k] - other) for other in others]
        weights[left + k, np.arange(len(at))] = np.prod(factors, axis=0)
    return weights
