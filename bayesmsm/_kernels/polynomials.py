"""Many one-step segments under one constant `Q`, from the same state to the same observation.

The powers of `Q` are then shared. With `m` the largest exit rate, `T` the longest gap, `v` the
starting vector, `e` the weights at the end and `B = (Q + mI) T`, a gap `g T` has the likelihood

    exp(-m T g) sum_k c[k] g^k,    c[k] = p[k] . e,    p[k] = v B^k / k!.

The coefficients are found with a bundle to a lane, and the polynomials with a segment to a lane.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, FloatMatrix, Floats, Ints
from bayesmsm._kernels import lanes
from bayesmsm._kernels.blocks import JUMP, Segments
from bayesmsm._kernels.compilation import allocating, inlined, inner
from bayesmsm._kernels.exposures import Rates, Terms
from bayesmsm._kernels.lanes import WIDTH, load, splat, store
from bayesmsm._kernels.uniformisation import LONGEST, Graph, count, has, series_length


class Bundles(NamedTuple):
    """Runs of blocks whose segments are one step long and differ only in their gaps."""

    first_block: Ints  # (bundle + 1,) the bundles come before all other blocks
    longest: Floats  # (bundle,) the longest gap
    gaps: FloatMatrix  # (block, lane) as fractions of the longest, in falling order


class Workspace(NamedTuple):
    """Scratch memory for WIDTH bundles. All but the last two are arrays of lanes."""

    stay: FloatMatrix  # (state,) the diagonal of B
    flow: FloatMatrix  # (transition,) the rest of B
    end: FloatMatrix  # (state,) e, the observation's weight on each state just before it
    power: FloatMatrix  # (term * state,) p
    later: FloatMatrix  # (term * state,) the adjoint of the next power, over its index
    coefficient: FloatMatrix  # (term,) c, then replaced by its adjoint
    moment: FloatMatrix  # (term,) by segment, the last being spare: parts of those adjoints
    shift: Floats  # (lane,) m T, or -1 if that is too high for the series
    weights: FloatMatrix  # (row, state) what is known at the ends of steps


@allocating
def make_workspace(graph: Graph, weights: FloatMatrix) -> Workspace:
    """Room for any exit rate up to `LONGEST`."""
    n_states, n_transitions = len(graph.first_out) - 1, len(graph.source)
    n_terms, start = series_length(LONGEST, n_states) + 2, 2 * n_states + n_transitions
    middle = start + 2 * n_terms * n_states
    memory = lanes.empty(middle + 2 * n_terms + 1)
    return Workspace(
        stay=memory[:n_states],
        flow=memory[2 * n_states : start],
        end=memory[n_states : 2 * n_states],
        power=memory[start : start + n_terms * n_states],
        later=memory[start + n_terms * n_states : middle],
        coefficient=memory[middle : middle + n_terms],
        moment=memory[middle + n_terms : -1],
        shift=memory[-1],
        weights=weights,
    )


@inner
def evaluate(
    graph: Graph,
    segments: Segments,
    bundles: Bundles,
    terms: Terms,
    rates: Rates,
    first: int,
    weight: Floats,
    differentiate: bool,
    work: Workspace,
    out: Floats,
    done: Bools,
) -> None:
    """Write the log of the likelihood above for up to WIDTH bundles, from `first`.

    If `differentiate`, add the adjoint of `weight . out` to `rates`; both are (segment,). `done`,
    (block,), marks the blocks served: all but those of bundles with too large an `m T`.
    """
    size, n_states = min(WIDTH, len(bundles.longest) - first), len(work.stay)
    for state in range(n_states):
        store(work.stay, state, splat(0.0))
        store(work.end, state, splat(0.0))
        store(work.power, state, splat(0.0))
    for j in range(len(work.flow)):
        store(work.flow, j, splat(0.0))
    live, fastest = 0, 0.0
    for lane in range(size):
        live |= _fill(graph, segments, bundles, terms, rates, first + lane, lane, work)
        fastest = max(fastest, work.shift[lane])
    length = series_length(fastest, count(live))
    _expand(graph, work, live, length)
    for lane in range(size):
        if work.shift[lane] >= 0:
            _sum_blocks(
                segments, bundles, first + lane, lane, length, weight, differentiate, work, out
            )
            done[bundles.first_block[first + lane] : bundles.first_block[first + lane + 1]] = True
    if differentiate:
        _pull_back(graph, work, live, length)
        for lane in range(size):
            if work.shift[lane] >= 0:
                _credit(graph, segments, bundles, terms, rates, first + lane, lane, work)


@inlined
def _step_of(segments: Segments, bundles: Bundles, bundle: int) -> tuple[int, int]:
    """A bundle's first segment, and that segment's one step."""
    segment = segments.first_segment[bundles.first_block[bundle]]
    return segment, segments.first_step[segment]


@inlined
def _allowed(graph: Graph, keep: int, transition: int) -> float:
    """1 if a transition leads to a kept state and can happen undated, or else 0."""
    return graph.undated[transition] if has(keep, graph.target[transition]) else 0.0


@inner
def _fill(
    graph: Graph,
    segments: Segments,
    bundles: Bundles,
    terms: Terms,
    rates: Rates,
    bundle: int,
    lane: int,
    work: Workspace,
) -> int:
    """Put a bundle's `B`, `v` and `e` in its lane, and return the states that it keeps.

    `e` is the weights of what was seen; for a dated jump, `sum rate * weight[target]` over exits.
    """
    segment, step = _step_of(segments, bundles, bundle)
    pattern, keep = terms.pattern[segments.first_term[step]], segments.keep[step]
    seen, jump, shift = segments.seen[step], segments.flags[step] & JUMP, 0.0
    for j in range(len(work.flow)):
        source, target, rate = graph.source[j], graph.target[j], rates.scale[pattern, j]
        time_at_risk = bundles.longest[bundle] if has(keep, source) else 0.0
        amount = rate * time_at_risk
        work.flow[j, lane] = amount * _allowed(graph, keep, j)
        work.stay[source, lane] -= amount
        shift = max(shift, -work.stay[source, lane])
        if jump and source != target:
            work.end[source, lane] += rate * work.weights[seen, target]
    work.shift[lane] = shift if shift < LONGEST else -1.0
    for state in range(len(work.stay)):
        work.stay[state, lane] += shift
        work.power[state, lane] = work.weights[segments.start[segment], state]
        if not jump:
            work.end[state, lane] = work.weights[seen, state]
    return keep


@inner
def _credit(
    graph: Graph,
    segments: Segments,
    bundles: Bundles,
    terms: Terms,
    rates: Rates,
    bundle: int,
    lane: int,
    work: Workspace,
) -> None:
    """The adjoint of `_fill`."""
    _, step = _step_of(segments, bundles, bundle)
    pattern, keep = terms.pattern[segments.first_term[step]], segments.keep[step]
    for j in range(len(work.flow)):
        source, target = graph.source[j], graph.target[j]
        if has(keep, source):
            moved = work.flow[j, lane] * _allowed(graph, keep, j) - work.stay[source, lane]
            rates.scale_adjoint[pattern, j] += moved * bundles.longest[bundle]
            if segments.flags[step] & JUMP and source != target:
                seen = work.weights[segments.seen[step], target]
                rates.scale_adjoint[pattern, j] += work.end[source, lane] * seen


@inner
def _expand(graph: Graph, work: Workspace, live: int, length: int) -> None:
    """`c[k] = p[k] . e` and `p[k+1] = p[k] B / (k + 1)`, for k up to `length`."""
    n = len(work.stay)
    for k in range(length + 1):
        coefficient, inverse = splat(0.0), 1.0 / (k + 1)
        for state in range(n):
            if not has(live, state):
                continue
            power = load(work.power, k * n + state)
            coefficient += power * load(work.end, state)
            arriving = power * load(work.stay, state)
            for i in range(graph.first_in[state], graph.first_in[state + 1]):
                j = graph.incoming[np.uint64(i)]
                source = graph.source[np.uint64(j)]
                if has(live, source):
                    arriving += load(work.power, k * n + source) * load(work.flow, j)
            store(work.power, (k + 1) * n + state, arriving * inverse)
        store(work.coefficient, k, coefficient)


@inner
def _sum_blocks(
    segments: Segments,
    bundles: Bundles,
    bundle: int,
    lane: int,
    most: int,
    weight: Floats,
    differentiate: bool,
    work: Workspace,
    out: Floats,
) -> None:
    """Write `log P(g) - m T g` for a bundle's segments, where `P(g) = sum_k c[k] g^k`.

    If `differentiate`, replace `c[k]` by its adjoint `sum_segment weight g^k / P(g)`, up to `most`.
    """
    spare, shift, at = len(work.moment) - 1, work.shift[lane], np.uint64(lane)
    n_kept = count(segments.keep[_step_of(segments, bundles, bundle)[1]])
    longest = series_length(shift * bundles.gaps[bundles.first_block[bundle], 0], n_kept)
    for block in range(bundles.first_block[bundle], bundles.first_block[bundle + 1]):
        first, gap = segments.first_segment[block], load(bundles.gaps, block)
        size = segments.first_segment[block + 1] - first
        length = series_length(shift * bundles.gaps[block, 0], n_kept)
        value = splat(work.coefficient[length, at])
        for k in range(length - 1, -1, -1):
            value = value * gap + work.coefficient[np.uint64(k), at]
        store(work.moment, spare, value)
        lanes.take_logs(work.moment, spare)
        lanes.put(out, first, size, load(work.moment, spare) - gap * shift)
        if differentiate:
            power = lanes.get(weight, first, size) / value
            opens = block == bundles.first_block[bundle]  # the longest gap is in the first block
            for k in range(length + 1):
                store(work.moment, k, power if opens else load(work.moment, k) + power)
                power = power * gap
    if differentiate:
        for k in range(most + 1):
            adjoint = lanes.total(load(work.moment, k)) if k <= longest else 0.0
            work.coefficient[np.uint64(k), at] = adjoint


@inner
def _pull_back(graph: Graph, work: Workspace, live: int, length: int) -> None:
    """Replace `B` and `e` by their adjoints, `sum_k outer(p[k], z[k])` and `sum_k a[k] p[k]`.

    `a` is the adjoint of `c`; `z` is `later`: `z[length] = 0`, `z[k-1] = (B z[k] + a[k] e) / k`.
    """
    n, later = len(work.stay), work.later
    for state in range(n):
        store(later, length * n + state, splat(0.0))
    for k in range(length, 0, -1):
        for state in range(n):
            if not has(live, state):
                continue
            leaving = load(work.stay, state) * load(later, k * n + state)
            leaving += load(work.coefficient, k) * load(work.end, state)
            for i in range(graph.first_out[state], graph.first_out[state + 1]):
                j = graph.outgoing[np.uint64(i)]
                target = graph.target[np.uint64(j)]
                if has(live, target):
                    leaving += load(work.flow, j) * load(later, k * n + target)
            store(later, (k - 1) * n + state, leaving * (1.0 / k))
    for state in range(n):
        stay, end = splat(0.0), splat(0.0)
        if has(live, state):
            for k in range(length + 1):
                stay += load(work.power, k * n + state) * load(later, k * n + state)
                end += load(work.power, k * n + state) * load(work.coefficient, k)
        store(work.stay, state, stay)
        store(work.end, state, end)
    for j in range(len(work.flow)):
        flow, source, target = splat(0.0), graph.source[j], graph.target[j]
        if has(live, source) and has(live, target):
            for k in range(length):
                flow += load(work.power, k * n + source) * load(later, k * n + target)
        store(work.flow, j, flow)
