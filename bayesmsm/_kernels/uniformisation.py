"""A row vector times a matrix exponential, in every lane at once, and its adjoint.

With `A` the integrated generator and `m` at least its largest exit, `B = A + mI` has no negative
entry and `v exp(A) = exp(-m) sum_k v B^k / k!`. Nothing cancels, so tiny probabilities keep
their relative accuracy. The caller keeps the factor `exp(-m)` in the log.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaincinv

from bayesmsm._arrays import FloatMatrix, Floats, Ints
from bayesmsm._kernels import lanes
from bayesmsm._kernels.compilation import allocating, inlined, inner
from bayesmsm._kernels.lanes import load, splat, store

STIFF = 40.0
"""Past this integrated exit rate, squaring a matrix beats the series."""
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
    outgoing: Ints
    first_in: Ints  # (state + 1,) range in `incoming`
    incoming: Ints
    undated: Floats  # (transition,) 1, or 0 if it happens only as a dated jump


def make_graph(source: Ints, target: Ints, n_states: int) -> Graph:
    """Index a list of transitions."""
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
    """How many terms to take. A path of d jumps has no part in the first d, so add the longest."""
    k = _AT_LEAST[int(min(LONGEST, exit_rate) * 8)] if exit_rate > 0 else 0
    while k < len(_REACH) - 1 and _REACH[k] < exit_rate:
        k += 1
    return k + n_states - 1


@allocating
def make_series(n_states: int, n_transitions: int) -> Series:
    """Room for any exit rate up to `STIFF`."""
    terms = series_length(STIFF, n_states) + 2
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
    """Put `vector exp(B)` in the first rows of `series.partial`.

    States outside the set `live` are skipped, and keep their values.
    """
    n = len(series.stay)
    for state in range(n):
        store(series.partial, length * n * has(live, state) + state, load(vector, state))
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
    """After `propagate`: turn the result's adjoint into the vector's, and put B's in `out`."""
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
        terms = length * has(live, state)
        store(out.stay, state, _pair(series.partial, state, out.partial, state, n, terms))
    for j in range(len(graph.source)):
        source, target = graph.source[j], graph.target[j]
        terms = length * (has(live, source) and has(live, target))
        store(out.flow, j, _pair(series.partial, source, out.partial, target, n, terms))


@inlined
def _pair(
    forward: FloatMatrix, row: int, backward: FloatMatrix, column: int, n: int, length: int
) -> Any:
    total = splat(0.0)
    for k in range(1, length + 1):
        total += load(forward, k * n + row) * load(backward, k * n + column)
    return total
