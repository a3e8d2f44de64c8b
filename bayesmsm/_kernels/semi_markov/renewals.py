"""Jumps that follow other unseen jumps within one piece: the renewal equation, on its nodes.

Let `b` hold the entries that older cohorts make, by state and node, and `K[a, c]` the entries at
`c` that one entry at `a` leads to directly. All the entries are then `e = b + e K`, and so
`e = b (I - K)^-1`. `K` is the sum of some passages of unit masses, and pieces that are alike share
it. Matrices are flat, row after row.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._kernels.compilation import inlined, inner
from bayesmsm._kernels.semi_markov.passages import NOWHERE, Memory, Network
from bayesmsm._kernels.small_matrices import add_to_columns, add_to_matrix, add_to_rows

_PIVOTS = 4
"""So many are eliminated together, which spares most of the writes to the other rows."""


class Renewals(NamedTuple):
    """The matrices `K`, in order of the *run* of consecutive segments that they serve."""

    first_segment: Ints  # (run + 1,)
    first_renewal: Ints  # (run + 1,)
    size: Ints  # (renewal,) its rows
    place: Ints  # (renewal,) in the memory
    first_passage: Ints  # (renewal + 1,)


@inner
def invert(matrix: Floats, size: int, factors: Floats) -> None:
    """Replace `K` by the inverse of `I - K`, by Gauss-Jordan elimination. `factors` is room.

    Like a generator, `I - K` has a heavy diagonal and needs no pivoting. Rows that are not reached
    are skipped, so a graph with no cycle costs little more than a substitution. While a pivot's
    row is subtracted from others its diagonal is 1 too large, so that their column cancels itself.
    """
    for i in range(size * size):
        matrix[i] = -matrix[i]
    for i in range(size):
        matrix[np.uint64(i * size + i)] += 1.0
    for first in range(0, size, _PIVOTS):
        pivots = matrix[first * size :]
        for k in range(_PIVOTS):
            row, column = pivots[k * size :], pivots[first + k :]
            inverse = 1 / row[first + k]
            for i in range(_PIVOTS):
                factors[i] = column[np.uint64(i * size)] * inverse
            factors[k], row[first + k] = 0.0, 1 + row[first + k]
            add_to_matrix(pivots, size, factors, row, -1.0, _PIVOTS, size)
            for j in range(size):
                row[j] *= inverse
            row[first + k] = inverse
        for k in range(_PIVOTS):
            pivots[np.uint64(k * size + first + k)] += 1.0
        for i in range(size):
            row, is_reached = matrix[i * size :], False
            for k in range(_PIVOTS):
                factors[k] = row[np.uint64(first + k)]
                is_reached |= factors[k] != 0
            if is_reached and not first <= i < first + _PIVOTS:
                add_to_columns(pivots, size, factors, row, -1.0, _PIVOTS, size)
        for k in range(_PIVOTS):
            pivots[np.uint64(k * size + first + k)] -= 1.0


@inlined
def solve(renewals: Renewals, renewal: int, entries: Floats, mass: Floats, room: Floats) -> None:
    """Replace `b`, in `entries`, by `e`."""
    size, first, stop = renewals.size[renewal], renewals.size[renewal], 0
    for i in range(size):
        room[i], entries[i] = entries[i], 0.0
        if room[i] != 0:
            first, stop = min(first, i), i + 1
    inverse = mass[renewals.place[renewal] + first * size :]
    add_to_columns(inverse, size, room[first:], entries, 1.0, max(stop - first, 0), size)


@inlined
def pull_back(
    network: Network, renewals: Renewals, renewal: int, entries: int, memory: Memory, room: Floats
) -> None:
    """Replace the adjoint of `e` by that of `b`; the adjoint of `K` gains `e` times that."""
    size, place = renewals.size[renewal], renewals.place[renewal]
    passages, of_entries, first, stop = network.passages, memory.adjoint[entries:], size, 0
    for i in range(size):
        room[i], of_entries[i] = of_entries[i], 0.0
        if room[i] != 0:
            first, stop = min(first, i - i % 4), i - i % 4 + 4
    n_columns = max(stop - first, 0)
    add_to_rows(memory.mass[place + first :], size, of_entries, room[first:], 1.0, size, n_columns)
    for passage in range(renewals.first_passage[renewal], renewals.first_passage[renewal + 1]):
        n = network.stencils.n_nodes[passages.stencil[passage]]
        for way in range(passages.first_exit[passage], passages.first_exit[passage + 1]):
            corner = network.exits.entries[way]
            if corner != NOWHERE:
                row, column = divmod(corner - place, size)
                earlier, later = memory.mass[entries + row :], of_entries[column:]
                add_to_matrix(memory.adjoint[corner:], size, earlier, later, 1.0, n, n)
