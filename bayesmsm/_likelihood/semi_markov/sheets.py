"""Curves, and the sheets of times at which they are read.

A curve serves a built-in baseline times a factor, on the time in the state.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints, distinct_rows, offsets, take
from bayesmsm._kernels.lanes import WIDTH
from bayesmsm._kernels.packing import Loadable
from bayesmsm._kernels.semi_markov.curves import LOG_OF_ZERO, PIECES, POWER, TABLE, Curves, Sheets
from bayesmsm._kernels.semi_markov.passages import NOWHERE
from bayesmsm._likelihood.semi_markov.placing import Placed
from bayesmsm._likelihood.semi_markov.points import Points, Wanted
from bayesmsm._model.hazards.family import Family
from bayesmsm._model.transition import Transition

_SHORTEST = 1e-250
"""No curve is read at a shorter time, other than zero."""
_LEAST_RANGE = 25.0
"""Of the logs in a table, so that its first time can stand for zero."""


def has_curve(transition: Transition) -> bool:
    """Whether a hazard is read from a curve."""
    is_steady = not transition.is_wrapped and not transition.follows_the_date
    return (
        is_steady and transition.family.is_built_in and (transition.reset or transition.is_constant)
    )


def _kind(family: Family) -> int:
    if family.is_constant or family.is_power_of_time:
        return POWER
    return PIECES if family.is_weighted_sum else TABLE


def make_curves(distinct: list[Transition], times: Floats) -> tuple[Curves, list[Loadable]]:
    """With tables at these times; and what they call."""
    families = [transition.family for transition in distinct]
    kinds = [_kind(family) for family in families]
    key, n_cells = np.zeros(len(kinds), dtype=np.int64), np.ones(len(kinds), dtype=np.int64)
    constants, needs = [np.empty(0) for _ in kinds], list[Loadable]()
    for k, (family, kind) in enumerate(zip(families, kinds, strict=True)):
        if kind == PIECES:
            constants[k], n_cells[k] = family.constants, family.constants[0]
        elif kind == TABLE:
            constants[k], n_cells[k], key[k] = (
                family.constants,
                len(times) - 3,
                family.compiled().key,
            )
            needs.append(family)
    curves = Curves(
        kind=np.array(kinds),
        family=key,
        first_parameter=offsets(np.array([len(one.shapes) for one in distinct])),
        parameter=np.array([position for one in distinct for position in one.shapes]),
        first_constant=offsets(np.array([len(numbers) for numbers in constants])),
        constant=np.concatenate([[], *constants]),
        first_cell=offsets(n_cells),
        times=times,
    )
    return curves, needs


class Laid(NamedTuple):
    """Some sheets, and where exits find their readings; NOWHERE for those with no curve."""

    sheets: Sheets
    n_readings: int
    amounts: Ints  # (exit,)
    hazards: Ints

    def table_times(self, distinct: list[Transition], cells_per_log: int) -> Floats:
        """Times that cover the sheets of tables, at whole multiples of one step in their logs."""
        is_table = np.array([_kind(one.family) == TABLE for one in distinct], dtype=bool)
        logs = self.sheets.time[is_table[self.sheets.curve].repeat(np.diff(self.sheets.first_time))]
        logs = logs[logs > LOG_OF_ZERO]
        highest = logs.max() if len(logs) else 0.0
        lowest = logs.min(initial=highest - _LEAST_RANGE)
        first, last = (math.floor(log * cells_per_log) for log in (lowest, highest))
        return np.exp(np.arange(first - 2, last + 4) / cells_per_log)


def make_sheets(distinct: list[Transition], curve: Ints, wanted: Wanted, placed: Placed) -> Laid:
    """`curve` is each exit's, among the `distinct` ones. Exits that are alike share readings."""
    kinds = np.unique((2 * curve + wanted.has_hazard)[curve != NOWHERE])
    amounts, hazards = np.full((2, len(curve)), NOWHERE)
    times, first_reading = list[Floats](), [0]
    for number, has_hazards in zip(*np.divmod(kinds, 2), strict=True):
        some = np.flatnonzero((curve == number) & (wanted.has_hazard == has_hazards))
        alike = (wanted.stencil, wanted.spread, wanted.young, wanted.old)
        example, copy_of = distinct_rows(*(column[some] for column in alike))
        points = Points.of(take(wanted, some[example]), placed)
        time = np.pad(points.elapsed, (0, -len(points.elapsed) % WIDTH))
        if _kind(distinct[number].family) != PIECES:
            time = np.where(time > 0, np.log(np.maximum(time, _SHORTEST)), LOG_OF_ZERO)
        amounts[some] = first_reading[-1] + points.first[copy_of]
        hazards[some] = amounts[some] + len(time)
        times.append(time)
        first_reading.append(first_reading[-1] + (1 + has_hazards) * len(time))
    first_time = offsets(np.array([len(time) for time in times]))
    sheets = Sheets(
        kinds // 2, kinds % 2, first_time, np.array(first_reading), np.concatenate([[], *times])
    )
    return Laid(sheets, first_reading[-1], amounts, hazards)
