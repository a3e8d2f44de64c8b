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
from bayesmsm._kernels.lanes import WIDTH, load, store

POWER, PIECES, TABLE = range(3)

_OF_AMOUNT, _OF_HAZARD = 0, 4
"""Where each function's coefficients start in a cell."""
_CUBIC = np.array([[0, 6, 0, 0], [-2, -3, 6, -1], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
"""From the values at -1, 0, 1 and 2, to the coefficients of the cubic through them."""
_LINE = np.array([[0.0, 1, 0, 0], [0, -1, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0]])
"""The same for the line through the middle two, for where a cubic would swing wildly."""
_LARGEST_LOG = 1e4
LOG_OF_ZERO = -700.0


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


class Sheets(NamedTuple):
    """Times at which one curve is read. The readings are its amounts, and then any hazards."""

    curve: Ints  # (sheet,)
    has_hazards: Ints  # (sheet,)
    first_time: Ints  # (sheet + 1,) each a whole number of rows of lanes
    first_reading: Ints  # (sheet,)
    time: Floats  # for PIECES; for the others its log, with `LOG_OF_ZERO` for zero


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
    position = max(log_time - evaluated.first_log, 0.0) * evaluated.cells_per_log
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


@inner
def read(
    curves: Curves, evaluated: CurveValues, sheets: Sheets, log_factors: Floats, readings: Floats
) -> None:
    """Write every sheet's `H` and `h`, each times the exponential of its curve's `log_factors`."""
    for sheet, curve in enumerate(sheets.curve):
        times = sheets.time[sheets.first_time[sheet] : sheets.first_time[sheet + 1]]
        amounts, log_factor = readings[sheets.first_reading[sheet] :], log_factors[curve]
        hazards, cells = amounts[len(times) :], evaluated.cells
        kind, has_hazards = curves.kind[curve], sheets.has_hazards[sheet] == 1
        if kind == PIECES:
            factor = math.exp(log_factor)
            for i in range(len(times)):
                cell, u = _piece_cell(curves, curve, times[i])
                c0, c1, c2, c3 = cells[cell, 4], cells[cell, 5], cells[cell, 6], cells[cell, 7]
                gain = u * (c0 + u * (c1 / 2 + u * (c2 / 3 + u * c3 / 4)))
                amounts[i] = min(factor * (cells[cell, _OF_AMOUNT] + gain), LARGEST)
                if has_hazards:
                    hazards[i] = min(factor * max(_cubic(cells, cell, _OF_HAZARD, u), 0.0), LARGEST)
            continue
        for i in range(len(times) if kind == TABLE else 0):  # as logs at first
            cell, u = _table_cell(curves, evaluated, curve, times[i])
            amounts[i] = _cubic(cells, cell, _OF_AMOUNT, u)
            if has_hazards:
                hazards[i] = _cubic(cells, cell, _OF_HAZARD, u)
        shape = cells[curves.first_cell[curve], 0] if kind == POWER else 1.0
        log_shape = math.log(shape)
        for row in range(len(times) // WIDTH):
            log_time = load(times, row)
            log = log_time * shape if kind == POWER else load(amounts, row)
            store(amounts, row, lanes.exp(log + log_factor) * lanes.below(LOG_OF_ZERO, log_time))
            if has_hazards:
                log = log - log_time + log_shape if kind == POWER else load(hazards, row)
                store(hazards, row, lanes.exp(log + log_factor))


@inner
def add_adjoints(
    curves: Curves,
    evaluated: CurveValues,
    sheets: Sheets,
    log_factors: Floats,
    readings: Floats,
    readings_adjoint: Floats,
) -> None:
    """Pass the adjoints of what `read` wrote to the cells. The factors count as constants."""
    for sheet, curve in enumerate(sheets.curve):
        times = sheets.time[sheets.first_time[sheet] : sheets.first_time[sheet + 1]]
        first, size, adjoint = sheets.first_reading[sheet], len(times), evaluated.adjoint
        amounts, by_amount = readings[first:], readings_adjoint[first:]
        hazards, by_hazard = amounts[size:], by_amount[size:]
        kind, has_hazards = curves.kind[curve], sheets.has_hazards[sheet] == 1
        if kind == POWER:
            cell, by_shape = curves.first_cell[curve], lanes.splat(0.0)
            for row in range(size // WIDTH):
                log_time = load(times, row)
                by_shape += load(by_amount, row) * load(amounts, row) * log_time
                if has_hazards:
                    slope = log_time + 1 / evaluated.cells[cell, 0]
                    by_shape += load(by_hazard, row) * load(hazards, row) * slope
            adjoint[cell, 0] += lanes.total(by_shape)
        elif kind == PIECES:
            factor = math.exp(log_factors[curve])
            for i in range(size):
                piece, u = _piece_cell(curves, curve, times[i])
                of_hazard, term = by_hazard[i] if has_hazards else 0.0, factor
                adjoint[piece, _OF_AMOUNT] += by_amount[i] * factor
                for power in range(4):
                    gain = term * (of_hazard + by_amount[i] * u / (power + 1))
                    adjoint[piece, _OF_HAZARD + power] += gain
                    term *= u
        else:
            for i in range(size):
                piece, u = _table_cell(curves, evaluated, curve, times[i])
                _add_powers(adjoint, piece, _OF_AMOUNT, u, by_amount[i] * amounts[i])
                if has_hazards:
                    _add_powers(adjoint, piece, _OF_HAZARD, u, by_hazard[i] * hazards[i])
