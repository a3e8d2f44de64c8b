"""Many intervals under one constant `Q`, from the same state to the same observation.

The powers of `Q` are then shared, and each interval is a polynomial in its length.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import FloatMatrix, Floats, Ints
from bayesmsm._kernels import lanes
from bayesmsm._kernels.chains import JUMP, Chains
from bayesmsm._kernels.compilation import allocating, inner
from bayesmsm._kernels.exposures import Rates, Terms
from bayesmsm._kernels.lanes import load, splat, store
from bayesmsm._kernels.uniformisation import LONGEST, Graph, count, has, series_length


class Groups(NamedTuple):
    """Runs of blocks whose chains are one step long and differ only in their gaps."""

    first_block: Ints  # (group + 1,) the groups come before all other blocks
    longest: Floats  # (group,) the longest gap
    gaps: FloatMatrix  # (block, lane) as fractions of the longest, in falling order


class Workspace(NamedTuple):
    """Scratch memory for one group."""

    stay: Floats  # (state,) the diagonal of B = (Q + mI) * longest
    flow: Floats  # (transition,) the rest of B
    end: Floats  # (state,) the observation's weight on each state just before it
    power: FloatMatrix  # (term, state) the starting vector times B^k / k!
    coefficient: Floats  # (term,)
    moment: FloatMatrix  # (term,) lanes, the last being spare: the coefficients' adjoints
    adjoint: FloatMatrix  # (term, state) the adjoint of the next power, over its index
    weights: FloatMatrix  # as for chains


@allocating
def make_workspace(graph: Graph, weights: FloatMatrix) -> Workspace:
    """Room for any exit rate up to `LONGEST`."""
    n = len(graph.first_out) - 1
    terms = series_length(LONGEST, n) + 2
    return Workspace(
        np.empty(n),
        np.empty(len(graph.source)),
        np.empty(n),
        np.empty((terms, n)),
        np.empty(terms),
        lanes.empty(terms + 1),
        np.empty((terms, n)),
        weights,
    )


@inner
def evaluate_group(
    graph: Graph,
    chains: Chains,
    groups: Groups,
    terms: Terms,
    rates: Rates,
    group: int,
    weight: Floats,
    differentiate: bool,
    work: Workspace,
    out: Floats,
) -> bool:
    """As `chains.forward` and `backward`, for a group; False if its rates are too high."""
    chain = chains.first_chain[groups.first_block[group]]
    step, n = chains.first_step[chain], len(work.stay)
    pattern, keep = terms.pattern[chains.first_term[step]], chains.keep[step]
    seen, jump = work.weights[chains.seen[step]], chains.flags[step] & JUMP > 0
    rate, longest = rates.scale[pattern], groups.longest[group]

    shift = 0.0
    for state in range(n):
        work.stay[state] = 0.0
        work.end[state] = 0.0 if jump else seen[state]
        work.power[0, state] = work.weights[chains.start[chain], state]
    for j in range(len(rate)):
        source, target = graph.source[j], graph.target[j]
        work.flow[j] = rate[j] * longest * ((keep >> target) & 1)
        work.stay[source] -= rate[j] * longest * ((keep >> source) & 1)
        shift = max(shift, -work.stay[source])
        if jump:
            work.end[source] += rate[j] * seen[target]
    if not shift < LONGEST:
        return False
    for state in range(n):
        work.stay[state] += shift
    length = series_length(shift, count(keep))
    _expand(graph, work, keep, length)
    _sum_blocks(chains, groups, group, keep, shift, weight, differentiate, work, out)
    if differentiate:
        _pull_back(graph, work, keep, length)
        for j in range(len(rate)):
            source, target = graph.source[j], graph.target[j]
            adjoint = (work.flow[j] * ((keep >> target) & 1) - work.stay[source]) * longest
            if jump:
                adjoint += work.end[source] * seen[target]
            rates.scale_adjoint[pattern, j] += adjoint
    return True


@inner
def _expand(graph: Graph, work: Workspace, keep: int, length: int) -> None:
    """Find the polynomial's coefficients."""
    for k in range(length + 1):
        coefficient, inverse = 0.0, 1.0 / (k + 1)
        for state in range(len(work.stay)):
            coefficient += work.power[k, state] * work.end[state]
            work.power[k + 1, state] = 0.0
            if has(keep, state):
                arriving = work.power[k, state] * work.stay[state]
                for i in range(graph.first_in[state], graph.first_in[state + 1]):
                    j = np.uint64(graph.incoming[np.uint64(i)])
                    arriving += work.power[k, np.uint64(graph.source[j])] * work.flow[j]
                work.power[k + 1, state] = arriving * inverse
        work.coefficient[k] = coefficient
        store(work.moment, k, splat(0.0))


@inner
def _sum_blocks(
    chains: Chains,
    groups: Groups,
    group: int,
    keep: int,
    shift: float,
    weight: Floats,
    differentiate: bool,
    work: Workspace,
    out: Floats,
) -> None:
    spare = len(work.moment) - 1
    for block in range(groups.first_block[group], groups.first_block[group + 1]):
        first, gap = chains.first_chain[block], load(groups.gaps, block)
        size = chains.first_chain[block + 1] - first
        length = series_length(shift * groups.gaps[block, 0], count(keep))
        value = splat(work.coefficient[length])
        for k in range(length - 1, -1, -1):
            value = value * gap + work.coefficient[k]
        store(work.moment, spare, value)
        for lane in range(size):
            logged = math.log(work.moment[spare, lane])
            out[first + lane] = logged - shift * groups.gaps[block, lane]
        if differentiate:
            store(work.moment, spare, splat(0.0))
            for lane in range(size):
                work.moment[spare, lane] = weight[first + lane]
            power = load(work.moment, spare) / value
            for k in range(length + 1):
                store(work.moment, k, load(work.moment, k) + power)
                power = power * gap


@inner
def _pull_back(graph: Graph, work: Workspace, keep: int, length: int) -> None:
    """Replace `stay`, `flow` and `end` by their adjoints."""
    n, later = len(work.stay), work.adjoint
    for k in range(length + 1):
        work.coefficient[k] = lanes.total(load(work.moment, k))
    for state in range(n):
        later[length, state] = 0.0
    for k in range(length, 0, -1):
        for state in range(n):
            later[np.uint64(k - 1), state] = 0.0
            if not has(keep, state):
                continue
            leaving = work.stay[state] * later[k, state] + work.coefficient[k] * work.end[state]
            for i in range(graph.first_out[state], graph.first_out[state + 1]):
                j = np.uint64(graph.outgoing[np.uint64(i)])
                leaving += work.flow[j] * later[k, np.uint64(graph.target[j])]
            later[np.uint64(k - 1), state] = leaving * (1.0 / k)
    for state in range(n):
        stay, end = 0.0, 0.0
        for k in range(length + 1):
            stay += work.power[k, state] * later[k, state]
            end += work.power[k, state] * work.coefficient[k]
        work.stay[state], work.end[state] = stay, end
    for i in range(len(work.flow)):
        flow, source, target = 0.0, np.uint64(graph.source[i]), np.uint64(graph.target[i])
        for k in range(length):
            flow += work.power[k, source] * later[k, target]
        work.flow[i] = flow
