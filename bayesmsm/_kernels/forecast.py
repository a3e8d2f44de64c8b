"""Transition probabilities of a Markov process through many steps, a posterior draw to a lane.

The real states are followed by counters, which are fed by flows that take nothing from their
source: time in a state, or jumps along a transition. Rows sum to one over the real states, which
fixes the series' factor and stops squaring from doubling its error.

A step's generator `A` holds its flows, and on the diagonal minus each state's total to real states.
A matrix has `n_real` rows and `size` columns, counters included, and is (row * column,) lanes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, FloatMatrix, Floats, Ints
from bayesmsm._kernels import lanes, uniformisation
from bayesmsm._kernels.compilation import allocating, exported, inner
from bayesmsm._kernels.instants import remove_instant_states
from bayesmsm._kernels.lanes import WIDTH, below, load, maximum, splat, store
from bayesmsm._kernels.uniformisation import Graph, Series, make_graph

ENORMOUS = 1e30
"""In a step with a larger integrated hazard, the states that are left at once are removed."""
VANISHING = 1e-290
"""A smaller chance is set to zero. Rounding would keep it from ever getting there."""
_MOST_COUNTED = math.log(1e200)


class System(NamedTuple):
    """Real states and counters, and the flows among them."""

    graph: Graph
    complete: Graph  # with a flow from each real state to everything else
    n_real: int
    driver: Ints  # (flow,) the row of a step's amounts that drives it


def make_system(source: Ints, target: Ints, driver: Ints, *, n_real: int, size: int) -> System:
    """Index some flows, each array (flow,), among `size` states and counters, the real first."""
    every_source, every_target = np.argwhere(~np.eye(n_real, size, dtype=bool)).T.copy()
    complete = make_graph(every_source, every_target, size)
    return System(make_graph(source, target, size), complete, n_real, driver)


class _Reduction(NamedTuple):
    """Room for a step without the states that are left at once."""

    logs: FloatMatrix  # one draw's table, as `instants` has it
    removed: Bools  # (real state,)
    series: Series  # on the complete graph
    before: FloatMatrix  # a matrix: from each state to the first that is not removed
    after: FloatMatrix  # from such a state to where the subject really is


@exported
def march(system: System, amounts: Floats, logs: Floats, closes: Bools, out: Floats) -> None:
    """Fill `out`, (draw, real state, column, output), with the running product of `exp(A)`.

    An output is taken after each step marked in `closes`, (step,), and the counters then restart at
    zero. `amounts` are (step, driver, draw). `logs` are theirs, read where some hazard is enormous;
    or else they are empty.
    """
    n_real, size, n_draws = system.n_real, len(system.graph.first_out) - 1, amounts.shape[2]
    series = uniformisation.make_series(size, len(system.driver))
    n_elements = n_real * size
    total, step, spare = lanes.empty(n_elements), lanes.empty(n_elements), lanes.empty(n_elements)
    vector, reduction = lanes.empty(size), _make_reduction(system)
    for first in range(0, n_draws, WIDTH):
        count, output = min(WIDTH, n_draws - first), 0
        _set_identity(total, n_real, size)
        for index in range(len(amounts)):
            if _is_moving(system, total, count):
                _load_flows(system, series, amounts[index], first, count)
                graph, chosen = system.graph, series
                is_reduced = len(logs) > 0 and _fastest_exit(graph, n_real, series) > ENORMOUS
                if is_reduced:
                    _reduce(system, reduction, logs[index], first, count)
                    graph, chosen = system.complete, reduction.series
                    _multiply(total, reduction.before, spare, n_real, size)
                    total, spare = spare, total
                for _ in range(_exponentiate(graph, n_real, chosen, vector, step)):
                    _multiply(step, step, spare, n_real, size)
                    step, spare = spare, step
                _multiply(total, step, spare, n_real, size)
                total, spare = spare, total
                if is_reduced:
                    _multiply(total, reduction.after, spare, n_real, size)
                    total, spare = spare, total
                _drop_vanishing(total, n_real, size)
            if closes[index]:
                for row in range(n_real):
                    for column in range(size):
                        element = row * size + column
                        for lane in range(count):
                            out[first + lane, row, column, output] = total[element, lane]
                        if column >= n_real:
                            store(total, element, splat(0.0))
                output += 1


class Room(NamedTuple):
    """For `advance`. All are arrays of lanes."""

    series: Series
    row: FloatMatrix  # (column,)
    step: FloatMatrix  # a matrix
    spare: FloatMatrix


@allocating
def make_room(system: System) -> Room:
    """Room for one system."""
    size = len(system.graph.first_out) - 1
    series, n_elements = uniformisation.make_series(size, len(system.driver)), system.n_real * size
    return Room(series, lanes.empty(size), lanes.empty(n_elements), lanes.empty(n_elements))


@inner
def advance(system: System, room: Room, vector: FloatMatrix) -> None:
    """Multiply a distribution, (column,) lanes, by `exp(A)`, whose flows are in `room.series`."""
    graph, n_real, size, series = system.graph, system.n_real, len(vector), room.series
    fastest = _fastest_exit(graph, n_real, series)
    if fastest <= uniformisation.STIFF:
        for state in range(size):
            store(series.stay, state, fastest - load(series.stay, state))
        length = uniformisation.series_length(fastest, 2)  # only the absolute error matters
        uniformisation.propagate(graph, series, vector, -1, length)
        result = series.partial
    else:
        step, result = room.step, room.spare
        for _ in range(_exponentiate(graph, n_real, series, room.row, step)):
            _multiply(step, step, result, n_real, size)
            step, result = result, step
        for column in range(size):
            element = splat(0.0)
            for state in range(n_real):
                element += load(vector, state) * load(step, state * size + column)
            store(result, column, element)
    _normalise(result, 0, n_real, size)
    for column in range(size):
        chance = load(result, column)
        store(vector, column, chance * (1.0 - below(chance, VANISHING)))


@inner
def _load_flows(
    system: System, series: Series, amounts: FloatMatrix, first: int, count: int
) -> None:
    for flow in range(len(system.driver)):
        store(series.flow, flow, splat(0.0))
        for lane in range(count):
            series.flow[flow, lane] = amounts[system.driver[flow], first + lane]


@allocating
def _make_reduction(system: System) -> _Reduction:
    n_real, size = system.n_real, len(system.graph.first_out) - 1
    series = uniformisation.make_series(size, len(system.complete.source))
    logs, removed = np.empty((n_real, size + n_real)), np.empty(n_real, dtype=np.bool_)
    return _Reduction(logs, removed, series, lanes.empty(n_real * size), lanes.empty(n_real * size))


@inner
def _reduce(system: System, out: _Reduction, logs: FloatMatrix, first: int, count: int) -> None:
    """`exp(A) = before exp(R) after`, `R` lacking the removed states; `logs` is (driver, draw)."""
    graph, complete, table = system.graph, system.complete, out.logs
    n_real, size = system.n_real, len(graph.first_out) - 1
    _set_identity(out.before, n_real, size)
    _set_identity(out.after, n_real, size)
    for flow in range(len(complete.source)):
        store(out.series.flow, flow, splat(0.0))
    for lane in range(count):
        for row in range(n_real):
            for column in range(size + n_real):
                table[row, column] = 0.0 if column == size + row else -math.inf
        for flow in range(len(system.driver)):
            table[graph.source[flow], graph.target[flow]] = logs[system.driver[flow], first + lane]
        remove_instant_states(table, out.removed)
        for flow in range(len(complete.source)):
            row, column = complete.source[flow], complete.target[flow]
            amount = math.exp(min(table[row, column], _MOST_COUNTED))
            if out.removed[row]:
                out.before[row * size + column, lane] = amount
            else:
                out.series.flow[flow, lane] = amount
        for row in range(n_real):
            if out.removed[row]:
                out.before[row * size + row, lane] = 0.0
            else:
                for column in range(n_real):
                    out.after[row * size + column, lane] = math.exp(table[row, size + column])


@inner
def _set_identity(matrix: FloatMatrix, n_real: int, size: int) -> None:
    for row in range(n_real):
        for column in range(size):
            store(matrix, row * size + column, splat(1.0 if row == column else 0.0))


@inner
def _is_moving(system: System, total: FloatMatrix, count: int) -> bool:
    """Whether any probability is left, in the first lanes, in a state that something flows from."""
    first_out, mass = system.graph.first_out, 0.0
    for state in range(system.n_real):
        if first_out[state + 1] > first_out[state]:
            for row in range(system.n_real):
                for lane in range(count):
                    mass += total[row * (len(first_out) - 1) + state, lane]
    return mass != 0


@inner
def _drop_vanishing(total: FloatMatrix, n_real: int, size: int) -> None:
    """Set vanishing chances to zero, or their subjects would never leave."""
    for row in range(n_real):
        for column in range(n_real):
            chance = load(total, row * size + column)
            store(total, row * size + column, chance * (1.0 - below(chance, VANISHING)))


@inner
def _fastest_exit(graph: Graph, n_real: int, series: Series) -> float:
    """The largest total of a state's exits. Each state's total is left in `series.stay`."""
    largest = splat(0.0)
    for state in range(len(series.stay)):
        exits = splat(0.0)
        for i in range(graph.first_out[state], graph.first_out[state + 1]):
            if graph.target[graph.outgoing[i]] < n_real:
                exits += load(series.flow, graph.outgoing[i])
        store(series.stay, state, exits)
        largest = maximum(exits, largest)
    return lanes.largest(largest)


@inner
def _exponentiate(
    graph: Graph, n_real: int, series: Series, vector: FloatMatrix, out: FloatMatrix
) -> int:
    """Put `exp(A / 2^s)` in `out`; return `s`, the least that leaves no exit total above 2."""
    size, fastest, shift = len(vector), _fastest_exit(graph, n_real, series), splat(0.0)
    for state in range(n_real):
        shift = maximum(load(series.stay, state), shift)
    squarings = math.ceil(math.log2(fastest / 2)) if fastest > 2 else 0
    shrink = 0.5**squarings
    for state in range(size):
        store(series.stay, state, (shift - load(series.stay, state)) * shrink)
    for flow in range(len(series.flow)):
        store(series.flow, flow, load(series.flow, flow) * shrink)
    length = uniformisation.series_length(fastest * shrink, n_real + 1)
    _set_identity(out, n_real, size)
    for row in range(n_real):
        if graph.first_out[row + 1] > graph.first_out[row]:
            for column in range(size):
                store(vector, column, load(out, row * size + column))
            uniformisation.propagate(graph, series, vector, -1, length)
            for column in range(size):
                store(out, row * size + column, load(series.partial, column))
            _normalise(out, row, n_real, size)
    return squarings


@inner
def _normalise(matrix: FloatMatrix, row: int, n_real: int, size: int) -> None:
    """Divide a row by its sum over the real states."""
    mass = splat(0.0)
    for column in range(n_real):
        mass += load(matrix, row * size + column)
    inverse = 1.0 / mass
    for column in range(size):
        store(matrix, row * size + column, load(matrix, row * size + column) * inverse)


@inner
def _multiply(
    left: FloatMatrix, right: FloatMatrix, out: FloatMatrix, n_real: int, size: int
) -> None:
    """`out = left @ right`, normalised. The counters' rows, those of the identity, are implied."""
    for row in range(n_real):
        for column in range(size):
            element = load(left, row * size + column) if column >= n_real else splat(0.0)
            for middle in range(n_real):
                element += load(left, row * size + middle) * load(right, middle * size + column)
            store(out, row * size + column, element)
        _normalise(out, row, n_real, size)
