"""A row vector times a matrix exponential, in every lane at once, and its adjoint.

With `A` the integrated generator and `m` at least its largest exit, `B = A + mI` has no negative
element and `v exp(A) = exp(-m) sum_k v B^k / k!`. Nothing cancels, so tiny probabilities keep
their relative accuracy. The caller keeps the factor `exp(-m)` in the log.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from bayesmsm._arrays import FloatMatrix, Floats, Ints
from bayesmsm._kernels import lanes
from bayesmsm._kernels.compilation import allocating, inlined, inner
from bayesmsm._kernels.lanes import Lanes, load, splat, store

STIFF = 40.0
"""Past this integrated exit rate, squaring one lane's matrix beats a series in all the lanes."""
LONGEST = 200.0
"""The largest integrated exit rate that `series_length` can serve."""

# The largest m for which terms past the k-th are under 1e-12 of the sum.
_REACH = gammaincinv(np.arange(1, 321), 1e-12)
_AT_LEAST = np.searchsorted(_REACH, np.arange(8 * LONGEST + 1) / 8)  # where to start looking


class Graph(NamedTuple):
    """The allowed transitions, listed by the state they leave and by the state they enter."""

    source: Ints  # (transition,)
    target: Ints  # (transition,)
    first_out: Ints  # (state + 1,) range in `outgoing`
    outgoing: Ints  # (transition,) sorted by source
    first_in: Ints  # (state + 1,) range in `incoming`
    incoming: Ints  # (transition,) sorted by target
    undated: Floats  # (transition,) 1, or 0 if it happens only as a dated jump


def make_graph(source: Ints, target: Ints, n_states: int) -> Graph:
    """Index a list of transitions; `source` and `target` are (transition,)."""
    outgoing, incoming = np.argsort(source, kind="stable"), np.argsort(target, kind="stable")
    states = np.arange(n_states + 1)
    first_out = np.searchsorted(source[outgoing], states)
    first_in = np.searchsorted(target[incoming], states)
    return Graph(source, target, first_out, outgoing, first_in, incoming, np.ones(len(source)))


class Series(NamedTuple):
    """`B`, and room for the series. All are arrays of lanes."""

    stay: FloatMatrix  # (state,) the diagonal of B
    flow: FloatMatrix  # (transition,) the rest of B
    partial: FloatMatrix  # (term * state,) Horner's partial sums, the result first


@inner
def series_length(exit_rate: float, n_states: int) -> int:
    """The last power to take: the least k with `P(Poisson(m) > k) <= 1e-12`, plus `n_states - 1`.

    A path of d jumps has no part in the first d terms, so the longest path is added.
    """
    k = _AT_LEAST[int(min(LONGEST, exit_rate) * 8)] if exit_rate > 0 else 0
    while k < len(_REACH) - 1 and _REACH[k] < exit_rate:
        k += 1
    return k + n_states - 1


@allocating
def make_series(n_states: int, n_transitions: int) -> Series:
    """Room for any exit rate up to `LONGEST`."""
    terms = series_length(LONGEST, n_states) + 2
    return Series(lanes.empty(n_states), lanes.empty(n_transitions), lanes.empty(terms * n_states))


@inlined
def has(states: int, state: int) -> bool:
    """Whether a set of states, a bit for each, holds one. The set -1 holds any number."""
    return (states >> min(state, 63)) & 1 == 1


@inlined
def count(states: int) -> int:
    """The size of a set of states."""
    size = 0
    while states:
        states, size = states & (states - 1), size + 1
    return size


@inner
def propagate(graph: Graph, series: Series, vector: FloatMatrix, live: int, length: int) -> None:
    """Put `v exp(B) = y[0]` in `series.partial`: `y[length] = v`, `y[k-1] = v + y[k] B / k`.

    `vector` is `v`, (state,) lanes. States outside the set `live` keep their values.
    """
    n = len(series.stay)
    for state in range(n):
        row = length * n + state if has(live, state) else state
        store(series.partial, row, load(vector, state))
    for k in range(length, 0, -1):
        for state in range(n):
            if not has(live, state):
                continue
            arriving = load(series.stay, state) * load(series.partial, k * n + state)
            for i in range(graph.first_in[state], graph.first_in[state + 1]):
                j = graph.incoming[np.uint64(i)]
                source = graph.source[np.uint64(j)]
                if has(live, source):
                    arriving += load(series.flow, j) * load(series.partial, k * n + source)
            store(series.partial, (k - 1) * n + state, load(vector, state) + arriving * (1.0 / k))


@inner
def pull_back(
    graph: Graph, series: Series, adjoint: FloatMatrix, live: int, length: int, out: Series
) -> None:
    """After `propagate`: turn `adjoint`, (state,) lanes, into `v`'s, and put `B`'s in `out`.

    With `z[1] = adjoint` and `z[k+1] = B z[k] / (k + 1)`, that of `v` is `z[1] + sum_k B z[k]`,
    and that of `B[r, s]` is `sum_k y[k, r] z[k, s]`, for k from 1 to `length`.
    """
    n = len(series.stay)
    for state in range(n):
        store(out.partial, n + state, load(adjoint, state))
    for k in range(1, length + 1):
        for state in range(n):
            if not has(live, state):
                continue
            leaving = load(series.stay, state) * load(out.partial, k * n + state)
            for i in range(graph.first_out[state], graph.first_out[state + 1]):
                j = graph.outgoing[np.uint64(i)]
                target = graph.target[np.uint64(j)]
                if has(live, target):
                    leaving += load(series.flow, j) * load(out.partial, k * n + target)
            store(adjoint, state, load(adjoint, state) + leaving)
            store(out.partial, (k + 1) * n + state, leaving * (1.0 / (k + 1)))
    for state in range(n):
        stay = splat(0.0)
        if has(live, state):
            stay = _pair(series.partial, state, out.partial, state, n, length)
        store(out.stay, state, stay)
    for j in range(len(graph.source)):
        flow, source, target = splat(0.0), graph.source[j], graph.target[j]
        if has(live, source) and has(live, target):
            flow = _pair(series.partial, source, out.partial, target, n, length)
        store(out.flow, j, flow)


@inlined
def _pair(
    forward: FloatMatrix, row: int, backward: FloatMatrix, column: int, n: int, length: int
) -> Lanes:
    """`sum_k forward[k, row] backward[k, column]` from k = 1; both are (term * state,) lanes."""
    total = splat(0.0)
    for k in range(1, length + 1):
        total += load(forward, k * n + row) * load(backward, k * n + column)
    return total
