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
from bayesmsm._kernels.short_rows import add_scaled, dot


class Renewals(NamedTuple):
    """The matrices `K`. The first `n_shared` serve several pieces, and each other serves one."""

    n_shared: int
    size: Ints  # (renewal,) its rows
    place: Ints  # (renewal,) in the memory
    first_passage: Ints  # (renewal + 1,)


@inner
def invert(matrix: Floats, size: int) -> None:
    """Replace `K` by the inverse of `I - K`, by Gauss-Jordan elimination.

    Like a generator, `I - K` has a heavy diagonal and needs no pivoting. Zeros are skipped, so a
    graph with no cycle costs only the substitution.
    """
    for i in range(size * size):
        matrix[i] = -matrix[i]
    for i in range(size):
        matrix[i * size + i] += 1.0
    for k in range(size):
        row = matrix[k * size :]
        inverse, row[k] = 1 / row[k], 1.0
        for j in range(size):
            row[j] *= inverse
        row[k] += 1.0  # so that `factor` cancels itself, which spares a write to each other row
        for i in range(size):
            factor = matrix[np.uint64(i * size + k)]
            if i != k and factor != 0:
                add_scaled(matrix, i * size, -factor, row, 0, size)
        row[k] = inverse


@inlined
def solve(renewals: Renewals, renewal: int, entries: int, mass: Floats, room: Floats) -> None:
    """Replace `b`, at the place `entries`, by `e`."""
    size, place = renewals.size[renewal], renewals.place[renewal]
    found = mass[entries:]
    for i in range(size):
        room[i], found[i] = found[i], 0.0
    for i in range(size):
        if room[i] != 0:
            add_scaled(found, 0, room[i], mass, place + i * size, size)


@inlined
def pull_back(
    network: Network, renewals: Renewals, renewal: int, entries: int, memory: Memory, room: Floats
) -> None:
    """Replace the adjoint of `e` by that of `b`; the adjoint of `K` gains `e` times that."""
    size, place = renewals.size[renewal], renewals.place[renewal]
    passages, adjoint = network.passages, memory.adjoint
    of_entries = adjoint[entries:]
    for i in range(size):
        room[i] = of_entries[i]
    for i in range(size):
        of_entries[i] = dot(memory.mass, place + i * size, room, 0, size)
    for passage in range(renewals.first_passage[renewal], renewals.first_passage[renewal + 1]):
        n_nodes = network.stencils.n_nodes[passages.stencil[passage]]
        for way in range(passages.first_exit[passage], passages.first_exit[passage + 1]):
            corner = network.exits.entries[way]
            if corner == NOWHERE:
                continue
            row, column = divmod(corner - place, size)
            for i in range(n_nodes):
                entered = memory.mass[np.uint64(entries + row + i)]
                add_scaled(adjoint, corner + i * size, entered, of_entries, column, n_nodes)
