"""Baselines as curves that can be read cheaply at millions of times, with the adjoint of reading.

A curve gives the cumulative hazard `H` and the hazard `h` at any time in a state. It is one of:

    POWER   `H = t^shape`, exactly. A constant hazard has a shape of 1.
    PIECES  a weighted sum of piecewise cubics, exactly, with a cell between each two knots
    TABLE   any other family: `log H` and `log h` as cubics in `log t`, on cells of equal width,
            each through the four nearest values of the family's own formula

Each cell has eight coefficients: four for `H` and then four for `h`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import FloatMatrix, Floats, Ints
from bayesmsm._kernels import increments, lanes
from bayesmsm._kernels.baselines import LARGEST
from bayesmsm._kernels.compilation import allocating, inlined, inner
from bayesmsm._kernels.increments import LOG_CUMULATIVE, LOG_HAZARD
from bayesmsm._kernels.lanes import load, store

POWER, PIECES, TABLE = range(3)

_OF_AMOUNT, _OF_HAZARD = 0, 4
"""Where each function's coefficients start in a cell."""
_CUBIC = np.array([[0, 6, 0, 0], [-2, -3, 6, -1], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
"""From the values at -1, 0, 1 and 2, to the coefficients of the cubic through them."""
_LINE = np.array([[0.0, 1, 0, 0], [0, -1, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0]])
"""The same for the line through the middle two, for where a cubic would swing wildly."""
_LARGEST_LOG = 1e4


class Curves(NamedTuple):
    """Distinct baselines."""

    kind: Ints  # (curve,)
    family: Ints  # (curve,) key of the compiled family, for a TABLE
    first_parameter: Ints  # (curve + 1,) range in `parameter`
    parameter: Ints  # index among the working values
    first_constant: Ints  # (curve + 1,) range in `constant`
    constant: Floats  # as the compiled family takes them; for PIECES, as `cubics` does
    first_cell: Ints  # (curve + 1,)
    times: Floats  # (cell of a TABLE + 3,) equally spaced in their logs


class CurveValues(NamedTuple):
    """The curves under one set of parameters."""

    cells: FloatMatrix  # (cell, coefficient)
    adjoint: FloatMatrix  # (cell, coefficient)
    is_line: FloatMatrix  # (cell, function) 1 where a TABLE uses `_LINE`
    slopes: FloatMatrix  # (element of `parameter`, function * time) of a TABLE's logs
    first_log: float  # of the time at which a TABLE's first cell starts
    cells_per_log: float


class Times(NamedTuple):
    """Where curves are read. Arrays are (point,), with room for whole rows of lanes."""

    time: Floats
    log: Floats  # of a time that is held above zero
    inverse: Floats  # of the same
    is_positive: Floats  # 1 or 0


@allocating
def evaluate(curves: Curves, values: Floats) -> CurveValues:
    """Find every cell's coefficients from the working `values`."""
    n_cells, times = curves.first_cell[-1], curves.times
    out = CurveValues(
        np.zeros((n_cells, 8)),
        np.zeros((n_cells, 8)),
        np.zeros((n_cells, 2)),
        np.empty((len(curves.parameter), 2 * len(times))),
        math.log(times[1]),
        (len(times) - 1) / (math.log(times[-1]) - math.log(times[0])),
    )
    for curve, kind in enumerate(curves.kind):
        first = curves.first_parameter[curve]
        shapes = np.empty(curves.first_parameter[curve + 1] - first)
        for k in range(len(shapes)):
            shapes[k] = values[curves.parameter[first + k]]
        if kind == POWER:
            out.cells[curves.first_cell[curve], 0] = math.exp(shapes[0]) if len(shapes) else 1.0
        elif kind == PIECES:
            _sum_pieces(curves, curve, shapes, out)
        else:
            _tabulate(curves, curve, shapes, out)
    return out


@inlined
def _piece(curves: Curves, curve: int, cell: int, function: int) -> int:
    """Where one function's constants for a cell start: its integral before it, and its cubic."""
    first = curves.first_constant[curve]
    n_pieces, n_functions = int(curves.constant[first]), int(curves.constant[first + 1])
    return first + 2 + n_pieces + 5 * (cell * n_functions + function)


@inner
def _sum_pieces(curves: Curves, curve: int, shapes: Floats, out: CurveValues) -> None:
    first = curves.first_cell[curve]
    for k in range(len(shapes)):
        weight = min(math.exp(shapes[k]), LARGEST)
        for cell in range(curves.first_cell[curve + 1] - first):
            piece = curves.constant[_piece(curves, curve, cell, k) :]
            out.cells[first + cell, _OF_AMOUNT] += weight * piece[0]
            for power in range(4):
                out.cells[first + cell, _OF_HAZARD + power] += weight * piece[1 + power]


@allocating
def _tabulate(curves: Curves, curve: int, shapes: Floats, out: CurveValues) -> None:
    constants = curves.constant[curves.first_constant[curve] : curves.first_constant[curve + 1]]
    family = increments.make_family(curves.family[curve], True, constants, shapes)
    first, n_times = curves.first_cell[curve], len(curves.times)
    for function in range(2):
        logs = increments.logs_at(family, LOG_HAZARD if function else LOG_CUMULATIVE, curves.times)
        for i in range(n_times):
            is_held = abs(logs.value[i]) > _LARGEST_LOG
            if is_held:
                logs.value[i] = math.copysign(_LARGEST_LOG, logs.value[i])
            for k in range(len(shapes)):
                slope = 0.0 if is_held else logs.slope[k, i]
                out.slopes[curves.first_parameter[curve] + k, function * n_times + i] = slope
        for cell in range(n_times - 3):
            near = logs.value[cell : cell + 4]
            is_line = abs(near[3] - near[0] + 3 * (near[1] - near[2])) > 1
            out.is_line[first + cell, function] = is_line
            for power in range(4):
                for i in range(4):
                    share = _LINE[power, i] if is_line else _CUBIC[power, i]
                    out.cells[first + cell, 4 * function + power] += share * near[i]


@allocating
def pull_back(curves: Curves, evaluated: CurveValues, values: Floats, gradient: Floats) -> None:
    """Add to `gradient`, (value,), from the adjoints of the cells."""
    for curve, kind in enumerate(curves.kind):
        first, stop = curves.first_cell[curve], curves.first_cell[curve + 1]
        by_log = np.zeros(2 * len(curves.times))
        if kind == TABLE:
            _pull_back_cells(evaluated, first, stop, by_log)
        for k in range(curves.first_parameter[curve + 1] - curves.first_parameter[curve]):
            element, total = curves.first_parameter[curve] + k, 0.0
            if kind == TABLE:
                for i in range(len(by_log)):
                    if by_log[i] != 0:
                        total += by_log[i] * evaluated.slopes[element, i]
            elif kind == PIECES:
                for cell in range(stop - first):
                    piece = curves.constant[_piece(curves, curve, cell, k) :]
                    adjoint = evaluated.adjoint[first + cell]
                    total += adjoint[_OF_AMOUNT] * piece[0]
                    for power in range(4):
                        total += adjoint[_OF_HAZARD + power] * piece[1 + power]
            else:
                total = evaluated.adjoint[first, 0]
            if kind != TABLE:  # whose slopes are already by the working values
                total *= math.exp(values[curves.parameter[element]])
            gradient[curves.parameter[element]] += total


@inner
def _pull_back_cells(evaluated: CurveValues, first: int, stop: int, by_log: Floats) -> None:
    n_times = len(by_log) // 2
    for cell in range(stop - first):
        for function in range(2):
            is_line = evaluated.is_line[first + cell, function] == 1
            for power in range(4):
                adjoint = evaluated.adjoint[first + cell, 4 * function + power]
                for i in range(4):
                    share = _LINE[power, i] if is_line else _CUBIC[power, i]
                    by_log[function * n_times + cell + i] += share * adjoint


@inlined
def _table_cell(
    curves: Curves, evaluated: CurveValues, curve: int, log_time: float
) -> tuple[np.uint64, float]:
    """The cell that holds a time, and the fraction of the way along it."""
    position = (log_time - evaluated.first_log) * evaluated.cells_per_log
    cell = int(position)
    return np.uint64(curves.first_cell[curve] + cell), position - cell


@inlined
def _piece_cell(curves: Curves, curve: int, time: float) -> tuple[np.uint64, float]:
    """The cell that holds a time, and the time since its start."""
    starts, first = curves.first_constant[curve] + 2, curves.first_cell[curve]
    cell = 0
    for later in range(1, curves.first_cell[curve + 1] - first):
        cell += curves.constant[np.uint64(starts + later)] <= time
    return np.uint64(first + cell), time - curves.constant[np.uint64(starts + cell)]


@inlined
def _cubic(cells: FloatMatrix, cell: np.uint64, first: int, u: float) -> float:
    upper = cells[cell, first + 2] + u * cells[cell, first + 3]
    return cells[cell, first] + u * (cells[cell, first + 1] + u * upper)


@inlined
def _add_powers(adjoint: FloatMatrix, cell: np.uint64, first: int, u: float, weight: float) -> None:
    """The adjoint of `_cubic`."""
    for power in range(4):
        adjoint[cell, first + power] += weight
        weight *= u


@inlined
def read(
    curves: Curves,
    evaluated: CurveValues,
    curve: int,
    log_scale: float,
    at: Times,
    size: int,
    amount: Floats,
    hazard: Floats,
    wants_hazard: bool,
) -> None:
    """Write `H`, and `h` if it is wanted, times `exp(log_scale)`, at the first `size` times."""
    kind, cells, n_rows = curves.kind[curve], evaluated.cells, lanes.count_rows(size)
    if kind == POWER:
        shape = cells[curves.first_cell[curve], 0]
        for row in range(n_rows):
            store(amount, row, load(at.log, row) * shape + log_scale)
        lanes.take_exponentials(amount, n_rows)
        for row in range(n_rows):
            total = load(amount, row)
            store(amount, row, total * load(at.is_positive, row))
            store(hazard, row, lanes.minimum(total * shape * load(at.inverse, row), LARGEST))
    elif kind == PIECES:
        scale = math.exp(log_scale)
        for i in range(size):
            cell, u = _piece_cell(curves, curve, at.time[i])
            c0, c1, c2, c3 = cells[cell, 4], cells[cell, 5], cells[cell, 6], cells[cell, 7]
            gain = u * (c0 + u * (c1 / 2 + u * (c2 / 3 + u * c3 / 4)))
            amount[i] = min(scale * (cells[cell, _OF_AMOUNT] + gain), LARGEST)
            hazard[i] = min(scale * max(_cubic(cells, cell, _OF_HAZARD, u), 0.0), LARGEST)
    else:
        for i in range(size):
            cell, u = _table_cell(curves, evaluated, curve, at.log[i])
            amount[i] = _cubic(cells, cell, _OF_AMOUNT, u) + log_scale
            if wants_hazard:
                hazard[i] = _cubic(cells, cell, _OF_HAZARD, u) + log_scale
        lanes.take_exponentials(amount, n_rows)
        lanes.take_exponentials(hazard, n_rows if wants_hazard else 0)
        for row in range(n_rows):
            store(amount, row, load(amount, row) * load(at.is_positive, row))


@inlined
def add_adjoints(
    curves: Curves,
    evaluated: CurveValues,
    curve: int,
    log_scale: float,
    at: Times,
    size: int,
    amount: Floats,
    hazard: Floats,
    wants_hazard: bool,
    by_amount: Floats,
    by_log_hazard: Floats,
) -> float:
    """Pass on the adjoints of what `read` wrote, and return that of `log_scale`.

    They are zero beyond `size`, and `by_log_hazard` is zero throughout if it was not wanted.
    """
    kind, adjoint = curves.kind[curve], evaluated.adjoint
    by_scale, by_power, of_hazards = lanes.splat(0.0), lanes.splat(0.0), lanes.splat(0.0)
    for row in range(lanes.count_rows(size)):
        by_logs = load(by_amount, row) * load(amount, row) + load(by_log_hazard, row)
        by_scale += by_logs
        by_power += by_logs * load(at.log, row)
        of_hazards += load(by_log_hazard, row)
    if kind == POWER:
        first = curves.first_cell[curve]
        adjoint[first, 0] += lanes.total(by_power + of_hazards * (1 / evaluated.cells[first, 0]))
    elif kind == PIECES:
        scale = math.exp(log_scale)
        for i in range(size):
            cell, u = _piece_cell(curves, curve, at.time[i])
            of_amount = by_amount[i] * scale
            of_hazard = by_log_hazard[i] * scale / hazard[i] if by_log_hazard[i] != 0 else 0.0
            adjoint[cell, _OF_AMOUNT] += of_amount
            term = 1.0
            for power in range(4):
                adjoint[cell, _OF_HAZARD + power] += term * (
                    of_hazard + of_amount * u / (power + 1)
                )
                term *= u
    else:
        for i in range(size):
            cell, u = _table_cell(curves, evaluated, curve, at.log[i])
            _add_powers(adjoint, cell, _OF_AMOUNT, u, by_amount[i] * amount[i])
            if wants_hazard:
                _add_powers(adjoint, cell, _OF_HAZARD, u, by_log_hazard[i])
    return lanes.total(by_scale)
