"""The course of a process with reset clocks.

The first stay is followed exactly. Later stays come from the renewal equations on an even grid,
with entries spread evenly over each cell; that conserves probability, copes with stays far shorter
than a cell, and is of order between one and two.
"""

from __future__ import annotations

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._kernels.renewal import Cohort, Renewal, Stay, follow_stays, renew
from bayesmsm._kernels.uniformisation import Graph, make_graph
from bayesmsm._model.graph import reachability
from bayesmsm._model.hazard import is_constant
from bayesmsm._prediction.course import Course, Question, accumulate, mixed, periods
from bayesmsm._prediction.hazards import Hazards, Steps

CELLS_PER_LEVEL = 4
"""The renewal grid is this much finer than the mesh of a single stay."""
_MENDED = 2
_RANGE = 6
"""Times this many times shorter than the horizon get a grid of their own."""


def _open_graph(hazards: Hazards, question: Question) -> Graph:
    graph, which = hazards.structure.graph, question.transitions
    return make_graph(graph.source[which], graph.target[which], len(graph.states))


def _on_grid(
    hazards: Hazards, question: Question, edges: Floats, entered: float, cells: int
) -> Stay:
    """A stay over the cells of the renewal grid, which is itself of no more than second order."""
    steps = hazards.steps(edges, entered, cells, timed=True, paired=False)
    return _follow(hazards, question._replace(discount=0.0), steps)


def _follow(hazards: Hazards, question: Question, steps: Steps) -> Stay:
    graph, (amounts, closes) = _open_graph(hazards, question), steps
    if len(question.transitions) < amounts.shape[1] - 1:
        amounts = np.ascontiguousarray(amounts[:, np.append(question.transitions, -1)])
    sizes = [len(graph.first_out) - 1] * 2 + [len(graph.source)] * 2
    out = Stay(*(np.zeros((size, closes.sum(), hazards.size)) for size in sizes))
    follow_stays(graph, amounts, closes, question.discount, out)
    return out


def first_stay(hazards: Hazards, question: Question, cells: int) -> Course:
    """The course up to the first jump; `probability` is of having made none. For any clock."""
    graph, n = _open_graph(hazards, question), len(hazards.structure.graph.states)
    endless = np.isinf(question.times[-1])
    typical = hazards.typical_time(question.start, question.entered) if endless else 0.0
    edges, outputs = periods(question, typical)
    timed = question.wants_time or question.discount > 0
    stay = _follow(hazards, question, hazards.steps(edges, question.entered, cells, timed=timed))
    survival, time, exits = (np.moveaxis(array, -1, 0) for array in stay[:3])
    living = np.isin(np.arange(n), graph.source)[:, None]
    time = np.where(living | ~endless, accumulate(time, question, outputs), 0.0)
    own, leaves = (
        np.eye(n, dtype=bool)[..., None],
        (np.arange(n)[:, None] == graph.source)[..., None],
    )
    return Course(
        np.where(own, survival[:, :, None, outputs], 0.0),
        np.where(own, time[:, :, None], 0.0),
        np.where(leaves, np.cumsum(exits, axis=-1)[:, None, :, outputs], 0.0),
    )


def semi_markov_course(hazards: Hazards, question: Question, cells: int) -> Course:
    """Answer a question, with about so many cells to a stay."""
    course = mixed(first_stay(hazards, question, cells), question)
    elapsed = question.times - question.start
    waiting = np.isfinite(elapsed) & (elapsed > 0)
    while waiting.any():
        horizon = elapsed[waiting].max()
        near = waiting & (elapsed * _RANGE >= horizon)
        grid, later = _later_stays(hazards, question, horizon, cells)
        wanted = (True, question.wants_time, question.wants_jumps)
        for total, part, needed in zip(course, later, wanted, strict=True):
            if needed:
                total[..., near] += _interpolate(grid, part, elapsed[near])
        waiting &= ~near
    if np.isinf(elapsed[-1]):
        ending = _for_life if _is_homogeneous(hazards) else _until_settled
        first = Course(*(total[..., -1] for total in course))
        for total, part in zip(course, ending(hazards, question, first, cells), strict=True):
            total[..., -1] += part
    return course


def _interpolate(grid: Floats, values: Floats, at: Floats) -> Floats:
    """Cubics through the four nearest points, applied as one matrix to the last axis."""
    position = at / grid[1]
    left = np.clip(np.floor(position).astype(int) - 1, 0, len(grid) - 4)
    weights = np.zeros((len(grid), len(at)))
    for k in range(4):
        others = [(position - left - i) / (k - i) for i in range(4) if i != k]
        weights[left + k, np.arange(len(at))] = np.prod(others, axis=0)
    return np.maximum(np.moveaxis(weights.T @ values, -1, 0), 0.0)


def _is_homogeneous(hazards: Hazards) -> bool:
    """Whether a stay's course is the same whenever it begins."""
    structure = hazards.structure
    steady = all(t.reset or is_constant(t.family) for t in structure.transitions)
    return steady and not np.isfinite(hazards.onsets).any()


def _cohort(graph: Graph, stay: Stay, width: float) -> Cohort:
    """From one stay, followed over periods of a cell's width, to the mean over a cell's entries."""
    late = stay.lead / width  # of the exits at each lag, those that fall in the same cell
    leaving = late.copy()
    leaving[:, 1:] += np.maximum(stay.exits - late, 0)[:, :-1]
    n, _, size = stay.time.shape
    within = np.zeros((size, n, n))
    within[:, graph.source, graph.target] = np.minimum(leaving[:, 0].T, 1 - 1e-12)
    onward = np.maximum(np.linalg.inv(np.eye(n) - within), 0) * reachability(within.any(axis=0))
    return Cohort(stay.time / width, leaving, np.ascontiguousarray(np.moveaxis(onward, 0, -1)))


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


def _later_stays(
    hazards: Hazards, question: Question, horizon: float, cells: int
) -> tuple[Floats, Course]:
    """A grid of elapsed times, and on it arrays of shape (start, ..., grid point, batch)."""
    graph = _open_graph(hazards, question)
    n, n_cells = len(graph.first_out) - 1, CELLS_PER_LEVEL * cells
    grid = np.linspace(0, horizon, n_cells + 1)
    opening = _on_grid(hazards, question, question.start + grid, question.entered, cells)
    fresh = question.start == question.entered and _is_homogeneous(hazards)
    starts, sizes = (
        np.eye(n) if question.shares is None else question.shares[None],
        (n, n, len(graph.source)),
    )
    out = Renewal(*(np.zeros((len(starts), size, n_cells, hazards.size)) for size in sizes))
    exits = _keep_mean_time(opening, grid[1])
    for start, j in zip(*np.nonzero(starts[:, graph.source]), strict=True):
        out.arrivals[start, graph.target[j]] += starts[start, graph.source[j]] * exits[j]
    if _is_homogeneous(hazards):
        stay = opening if fresh else _on_grid(hazards, question, grid, 0.0, cells)
        renew(graph, _cohort(graph, stay, grid[1]), 0, n_cells, out)
    else:
        for cell in range(n_cells):
            entry, lags = question.start + grid[cell] + grid[1] / 2, grid[: n_cells - cell + 1]
            stay = _on_grid(hazards, question, entry + lags, entry, cells)
            renew(graph, _cohort(graph, stay, grid[1]), cell, cell + 1, out)

    def from_zero(array: Floats) -> Floats:
        return np.pad(array, [(0, 0), (0, 0), (1, 0), (0, 0)])

    present, time, jumps = from_zero(out.present), np.empty(0), np.empty(0)
    weight = np.exp(-question.discount * (grid[:-1] + grid[1] / 2))[:, None]
    if question.wants_time:
        mean = (present[:, :, 1:] + present[:, :, :-1]) / 2
        time = from_zero(np.cumsum(mean * (grid[1] * weight), axis=2))
    if question.wants_jumps:
        jumps = from_zero(np.cumsum(out.jumps * weight, axis=2))
    return grid, Course(present, time, jumps)


def _for_life(hazards: Hazards, question: Question, first: Course, cells: int) -> Course:
    """All later stays, from the chain of jumps: exact where stays do not depend on the date."""
    graph, n = _open_graph(hazards, question), first.time.shape[2]
    fresh = question._replace(start=0.0, entered=0.0, times=np.array([np.inf]))
    stay = Course(*(total[..., 0] for total in first_stay(hazards, fresh, cells)))
    into = np.eye(n)[graph.target]
    chain = stay.jumps @ into
    # Visits to each state, by doubling the number of jumps until it is some 1e12.
    visits = first.jumps @ into
    for _ in range(40):
        gain = visits @ chain
        visits, chain = visits + gain, chain @ chain
    visits[gain > 1e-6 * visits] = np.inf

    def total(each: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.nansum(visits[..., None] * each[:, None], axis=2)

    return Course(total(stay.probability), total(stay.time), total(stay.jumps))


def _until_settled(hazards: Hazards, question: Question, first: Course, cells: int) -> Course:
    """All later stays, on a horizon that doubles until nothing more happens."""
    everything = question._replace(wants_time=True, wants_jumps=True)
    horizon = hazards.typical_time(question.start, question.entered)
    living = np.unique(_open_graph(hazards, question).source)
    for _ in range(10):
        horizon *= 2
        _, later = _later_stays(hazards, everything, horizon, 8)
        at_end = everything._replace(times=np.array([question.start + horizon]))
        left = later.probability[:, living, -1].sum(axis=1).T * np.exp(-question.discount * horizon)
        stays = mixed(first_stay(hazards, at_end, 8), question).probability
        left += stays[:, :, living, 0].sum(axis=2)
        if left.max() < 1e-6:
            break
    _, later = _later_stays(hazards, everything, horizon, cells)
    probability, time, jumps = (np.moveaxis(part[:, :, -1], -1, 0) for part in later)
    unsettled = (left > 1e-4)[..., None]
    return Course(
        np.where(unsettled, np.nan, probability),
        np.where(unsettled & (time > 0), np.inf, time),
        np.where(unsettled & (jumps > 0), np.inf, jumps),
    )
