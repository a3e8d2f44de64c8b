"""The likelihood's mesh: how wrong it is at given parameters, and how to make it right."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints, offsets
from bayesmsm._kernels.markov import LOG_LIKELIHOOD
from bayesmsm._likelihood.amounts import log_amounts
from bayesmsm._likelihood.markov.improbable import SMALLEST, log_chain
from bayesmsm._likelihood.markov.layout import MOST_CELLS, lay_out
from bayesmsm._likelihood.markov.segments import Units
from bayesmsm._likelihood.steepness import cut_where_steep
from bayesmsm._model.tied import TiedModel

_FINEST = 256
"""The most cells to one piece of an interval."""
_UNKNOWN = 100.0
"""The error of a unit that can be computed on one mesh and not on another."""
_MOST_HELD = 2_000_000
"""Integrated hazards, over pieces, transitions and points, that are examined at once."""


@dataclass(frozen=True)
class Mesh:
    """Units cut into pieces, and the number of cells in each piece of each unit."""

    structure: TiedModel
    units: Units
    cells: Ints  # (unit,)
    was_cut: Bools  # (unit,) some hazard was too steep or too fast for its pieces
    any_size: bool = False  # probabilities too small for a float are computed too

    @classmethod
    def coarsest(cls, structure: TiedModel, units: Units) -> Mesh:
        """One cell between each two kinks."""
        size = len(units.first)
        return cls(structure, units, np.ones(size, dtype=np.int64), np.zeros(size, dtype=bool))

    def by_unit(self, points: Floats) -> Floats:
        """The log-likelihoods, of shape (point, unit), at rows of free working values."""
        units = self.units
        data = lay_out(self.structure, units, self.cells, None)
        logs = np.array([LOG_LIKELIHOOD.values(x, data, len(self.cells)) for x in points])
        if self.any_size:
            counts, owner = units.cell_counts(self.cells), units.unit[units.pieces.interval]
            values = self.structure.parameters.with_fixed(points)
            for point, unit in np.argwhere((logs < SMALLEST) & ~units.is_stay):
                cells = units.pieces.take(owner == unit).divide(counts[owner == unit])
                logs[point, unit] = log_chain(self.structure, units, values[point], cells)
        return logs

    def error(self, points: Floats, tolerance: float) -> float:
        """The worst, over points, of the sum of the units' absolute errors."""
        return float(self._errors(points, self._resolving(points, tolerance)).sum(axis=1).max())

    def refined(self, points: Floats, tolerance: float) -> tuple[Mesh, float]:
        """A mesh, no coarser than this one, that is accurate at every point; and its error."""
        if not self.units.approximate.any():
            return self, 0.0
        mesh = self._resolving(points, tolerance)
        while True:
            errors = mesh._errors(points, mesh)
            worst = float(errors.sum(axis=1).max())
            if worst <= tolerance:
                return mesh, worst
            cells = _spend_cells(mesh.cells, errors.max(axis=0), tolerance)
            finer = replace(mesh, cells=cells)
            if (cells == mesh.cells).all() or finer._size_to_check() > MOST_CELLS:
                return mesh, worst
            mesh = finer

    def _resolving(self, points: Floats, tolerance: float) -> Mesh:
        """The same cells, in pieces cut until they resolve the hazards at every point."""
        units, values = self.units, self.structure.parameters.with_fixed(points)
        # An unresolved cell misplaces one jump beside another: its error is a product of shares.
        share = np.clip(math.sqrt(tolerance / units.weight.sum()) / 3, 1e-6, 0.03)
        pieces, n_transitions = units.pieces, len(self.structure.transitions)
        n_parts = math.ceil(len(values) * len(pieces.start) * n_transitions / _MOST_HELD)
        first_piece = offsets(np.bincount(pieces.interval))[:-1]
        for part in np.array_split(values, min(n_parts, len(values))):
            amounts = partial(log_amounts, self.structure, units, part)
            totals = np.fmax.reduceat(amounts(units.pieces), first_piece)
            negligible = np.minimum(totals, 0.0) + math.log(share)
            pieces = cut_where_steep(pieces, amounts, negligible)
        more = np.bincount(units.unit[pieces.interval]) > np.bincount(
            units.unit[units.pieces.interval]
        )
        if not more.any():
            return self
        return replace(self, units=units._replace(pieces=pieces), was_cut=self.was_cut | more)

    def _of_doubtful_order(self) -> Bools:
        """The units whose error may fall more slowly than the fourth power of the cells."""
        pieces = self.units.pieces
        singular = (pieces.paired | pieces.sloping) & (pieces.start == pieces.origin)
        doubtful = self.was_cut.copy()
        doubtful[self.units.unit[pieces.interval[singular]]] = True
        return doubtful

    def _size_to_check(self) -> int:
        finest = self.cells * np.where(self._of_doubtful_order(), 4, 2)
        return int(self.units.cell_counts(finest).sum())

    def _errors(self, points: Floats, resolving: Mesh) -> Floats:
        """Each unit's weighted error at each point, judged on pieces that resolve the hazards.

        A mesh twice as fine has a sixteenth of the error. Where that is in doubt, one four times
        as fine shows how fast the error really falls.
        """
        own = self.by_unit(points)
        finer = replace(resolving, cells=2 * self.cells).by_unit(points)
        errors = _gap(own, finer) * 16 / 15
        if (doubtful := resolving._of_doubtful_order()).any():
            finest = replace(resolving, cells=np.where(doubtful, 4 * self.cells, 1)).by_unit(points)
            last = _gap(finer, finest)
            fall = np.clip(last / np.maximum(errors, 1e-300), 1 / 16, 0.8)
            errors = np.where(doubtful, _gap(own, finest) + last * fall / (1 - fall), errors)
        return np.where(self.units.approximate, errors * self.units.weight, 0.0)


def _gap(one: Floats, other: Floats) -> Floats:
    """The size of the difference. What neither can compute is for the caller to report."""
    both, either = np.isfinite(one) & np.isfinite(other), np.isfinite(one) | np.isfinite(other)
    with np.errstate(invalid="ignore"):
        return np.where(both, np.abs(one - other), np.where(either, _UNKNOWN, 0.0))


def _spend_cells(cells: Ints, errors: Floats, tolerance: float) -> Ints:
    """The fewest cells that meet a tolerance, if each unit's error falls as their fourth power."""
    merit = errors**0.2 * cells**0.8

    def wanted(price: float) -> Floats:
        return np.clip(np.round(price * merit), cells, np.minimum(4 * cells, _FINEST))

    low, high = 1e-3, 1e12
    for _ in range(40):
        middle = np.sqrt(low * high)
        if errors @ (cells / wanted(middle)) ** 4 > 0.7 * tolerance:
            low = middle
        else:
            high = middle
    # Without the cap, one stubborn unit would have all the others refined in its stead.
    uncapped = (merit.sum() / (0.7 * tolerance)) ** 0.25
    return wanted(min(high, 1.5 * uncapped)).astype(np.int64)
