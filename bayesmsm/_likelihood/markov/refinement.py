"""The likelihood's mesh: how wrong it is at given parameters, and how to make it right."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints, offsets
from bayesmsm._kernels.packing import Packed
from bayesmsm._likelihood.markov.amounts import log_amounts
from bayesmsm._likelihood.markov.improbable import SMALLEST, log_segment
from bayesmsm._likelihood.markov.layout import lay_out
from bayesmsm._likelihood.markov.segments import MOST_CELLS, DistinctSegments
from bayesmsm._likelihood.mesh import gap_between
from bayesmsm._likelihood.steepness import cut_where_steep
from bayesmsm._model.tied import TiedModel

_FINEST = 256
"""The most cells to one piece of an interval."""
_MOST_HELD = 2_000_000
"""Integrated hazards, over pieces, transitions and points, that are examined at once."""


@dataclass(frozen=True)
class Mesh:
    """Segments cut into pieces, and the number of cells in each piece of each segment."""

    tied: TiedModel
    segments: DistinctSegments
    cells: Ints  # (segment,)
    was_cut: Bools  # (segment,) some hazard was too steep or too fast for its pieces
    any_size: bool = False  # probabilities too small for a float are computed too

    @classmethod
    def coarsest(cls, tied: TiedModel, segments: DistinctSegments) -> Mesh:
        """One cell between each two kinks."""
        size = len(segments.first)
        return cls(tied, segments, np.ones(size, dtype=np.int64), np.zeros(size, dtype=bool))

    @cached_property
    def packed(self) -> Packed:
        """The kernel that gives each subject's log-likelihood on this mesh."""
        return lay_out(self.tied, self.segments, self.cells, by_subject=True)

    def by_segment(self, points: Floats) -> Floats:
        """The log-likelihoods, of shape (point, segment), at rows of free working values."""
        segments = self.segments
        logs = lay_out(self.tied, segments, self.cells, by_subject=False).values_by_row(points)
        if self.any_size:
            counts, owner = (
                segments.cell_counts(self.cells),
                segments.segment[segments.pieces.interval],
            )
            values = self.tied.parameters.with_fixed(points)
            for point, segment in np.argwhere((logs < SMALLEST) & ~segments.is_stay):
                cells = segments.pieces.take(owner == segment).divide(counts[owner == segment])
                logs[point, segment] = log_segment(self.tied, segments, values[point], cells)
        return logs

    def error(self, points: Floats, tolerance: float) -> float:
        """The worst, over points, of the sum of the segments' absolute errors."""
        return float(self.errors(points, self._resolving(points, tolerance)).sum(axis=1).max())

    def refined(self, points: Floats, tolerance: float) -> tuple[Mesh, float]:
        """A mesh, no coarser than this one, that is accurate at every point; and its error."""
        if not self.segments.approximate.any():
            return self, 0.0
        mesh = self._resolving(points, tolerance)
        while True:
            errors = mesh.errors(points, mesh)
            worst = float(errors.sum(axis=1).max())
            if worst <= tolerance:
                return mesh, worst
            cells = _spend_cells(mesh.cells, errors.max(axis=0), tolerance)
            finer = replace(mesh, cells=cells)
            if (cells == mesh.cells).all() or finer.size_to_check() > MOST_CELLS:
                return mesh, worst
            mesh = finer

    def _resolving(self, points: Floats, tolerance: float) -> Mesh:
        """The same cells, in pieces cut until they resolve the hazards at every point."""
        segments, values = self.segments, self.tied.parameters.with_fixed(points)
        # An unresolved cell misplaces one jump beside another: its error is a product of shares.
        share = np.clip(math.sqrt(tolerance / segments.weight.sum()) / 3, 1e-6, 0.03)
        pieces, n_transitions = segments.pieces, len(self.tied.transitions)
        n_parts = math.ceil(len(values) * len(pieces.start) * n_transitions / _MOST_HELD)
        first_piece = offsets(np.bincount(pieces.interval))[:-1]
        for part in np.array_split(values, min(n_parts, len(values))):
            amounts = partial(log_amounts, self.tied, segments, part)
            totals = np.fmax.reduceat(amounts(segments.pieces), first_piece)
            negligible = np.minimum(totals, 0.0) + math.log(share)
            pieces = cut_where_steep(pieces, amounts, negligible, math.log(share))
        more = np.bincount(segments.segment[pieces.interval]) > np.bincount(
            segments.segment[segments.pieces.interval]
        )
        if not more.any():
            return self
        return replace(self, segments=segments._replace(pieces=pieces), was_cut=self.was_cut | more)

    def of_doubtful_order(self) -> Bools:
        """The segments whose error may fall more slowly than the fourth power of the cells."""
        pieces = self.segments.pieces
        singular = pieces.approximate & (pieces.start == pieces.origin)
        doubtful = self.was_cut.copy()
        doubtful[self.segments.segment[pieces.interval[singular]]] = True
        return doubtful

    def size_to_check(self) -> int:
        """The number of cells in the finest mesh that `errors` would use."""
        finest = self.cells * np.where(self.of_doubtful_order(), 4, 2)
        return int(self.segments.cell_counts(finest).sum())

    def errors(self, points: Floats, resolving: Mesh) -> Floats:
        """Each segment's weighted error at each point, judged on pieces that resolve the hazards.

        A mesh twice as fine has a sixteenth of the error. Where that is in doubt, one four times
        as fine shows how fast the error really falls.
        """
        current = self.by_segment(points)
        finer = replace(resolving, cells=2 * self.cells).by_segment(points)
        errors = gap_between(current, finer) * 16 / 15
        if (doubtful := resolving.of_doubtful_order()).any():
            finest = replace(resolving, cells=np.where(doubtful, 4 * self.cells, 1)).by_segment(
                points
            )
            last = gap_between(finer, finest)
            fall = np.clip(last / np.maximum(errors, 1e-300), 1 / 16, 0.8)
            errors = np.where(
                doubtful, gap_between(current, finest) + last * fall / (1 - fall), errors
            )
        return np.where(self.segments.approximate, errors * self.segments.weight, 0.0)


def _spend_cells(cells: Ints, errors: Floats, tolerance: float) -> Ints:
    """The fewest cells that meet a tolerance, if a segment's error goes as `cells ** -4`."""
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
    # Without the cap, one stubborn segment would have all the others refined in its stead.
    uncapped = (merit.sum() / (0.7 * tolerance)) ** 0.25
    return wanted(min(high, 1.5 * uncapped)).astype(np.int64)
