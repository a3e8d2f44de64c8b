"""The forward recursion over segments of steps, and its backward sweep.

Each step may end with a dated jump and with a weight per state: one-hot for a visit, a set for a
censored state. From its starting vector `v`, a segment has the likelihood

    L = sum(v prod_step K exp(A) J W).

The diagonal `K` marks the states kept, `A` is as in `steps`, `J` holds the hazards of a dated jump,
and the diagonal `W` the weights. A step with no jump has no `J`, and one with nothing seen no `W`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import FloatMatrix, Floats, Ints
from bayesmsm._kernels import blocks, exposures, lanes, pairs, steps, uniformisation
from bayesmsm._kernels.blocks import FIRST_HALF, HOLD, JUMP, Segments, active, step_number
from bayesmsm._kernels.compilation import allocating, inner
from bayesmsm._kernels.exposures import Rates, Term, Terms, term_at
from bayesmsm._kernels.lanes import TINY, WIDTH, load, splat, store
from bayesmsm._kernels.steps import PAIRED, SCALE, SHIFT, Step, step_at
from bayesmsm._kernels.uniformisation import Graph, Series
from bayesmsm._kernels.weights import LOG_FACTOR

__all__ = ["FIRST_HALF", "HOLD", "JUMP", "Segments", "backward", "forward", "make_workspace"]

_PRODUCT, _LOGGED = range(2)
"""Rows of `Workspace.sums`. The likelihood so far is `product * exp(logged)`."""


class Workspace(NamedTuple):
    """Scratch memory for one block."""

    tape: FloatMatrix  # every step, see `step_at`
    series: Series
    series_adjoint: Series
    vector: FloatMatrix  # (state,) lanes: the running vector, then its adjoint
    limited: FloatMatrix  # (transition,) lanes
    live: Ints  # (step,) the states that any lane keeps
    sums: FloatMatrix  # (2,) lanes: scale factors not yet taken into the log, and that log
    state: Floats  # (state,)
    hazard: Floats  # (transition,) at one dated jump
    weights: FloatMatrix  # what is known at the ends of steps, as `weights.evaluate` has it
    weights_adjoint: FloatMatrix  # of their logs; empty if they hold no parameter


@allocating
def make_workspace(graph: Graph, longest: int, weights: FloatMatrix, hidden: bool) -> Workspace:
    """Room for segments of `longest` steps; `hidden` says that `weights` hold parameters."""
    n_states, n_transitions = len(graph.first_out) - 1, len(graph.source)
    return Workspace(
        lanes.empty(longest * steps.step_rows(n_states, n_transitions)),
        uniformisation.make_series(n_states, n_transitions),
        uniformisation.make_series(n_states, n_transitions),
        lanes.empty(n_states),
        lanes.empty(n_transitions),
        np.empty(longest, np.int64),
        lanes.empty(2),
        np.empty(n_states),
        np.empty(n_transitions),
        weights,
        np.zeros((len(weights) if hidden else 0, n_states)),
    )


@inner
def _jump_hazards(
    graph: Graph, rates: Rates, jump: Term, keep: int, seen: int, work: Workspace
) -> float:
    """Put `J / exp(c)` in `work.hazard`, and return `c`, the largest log baseline in it.

    A transition's hazard is 0 unless it leads from a kept state to another with some weight.
    """
    hazard, largest = work.hazard, -np.inf
    for j in range(len(hazard)):
        hazard[j] = -np.inf
        source, target = graph.source[j], graph.target[j]
        if source != target and uniformisation.has(keep, source) and work.weights[seen, target] > 0:
            hazard[j] = exposures.log_baseline(rates, jump, j)
            largest = max(largest, hazard[j])
    for j in range(len(hazard)):
        if hazard[j] == -np.inf:
            hazard[j] = 0.0
        elif hazard[j] == largest:
            hazard[j] = rates.scale[jump.pattern, j]
        else:
            hazard[j] = rates.scale[jump.pattern, j] * math.exp(hazard[j] - largest)
    return largest


@inner
def _observe(
    graph: Graph,
    segments: Segments,
    terms: Terms,
    rates: Rates,
    block: int,
    index: int,
    step: Step,
    work: Workspace,
) -> None:
    """`work.vector = arrived J W`; the factors left out of `J` and `W` join the step's SHIFT."""
    vector = work.vector
    for state in range(len(vector)):
        store(vector, state, load(step.arrived, state))
    for lane in range(active(segments, block, index)):
        at = step_number(segments, block, lane, index)
        row = segments.seen[at]
        if segments.flags[at] & JUMP:
            term = term_at(terms, blocks.end_of_amounts(segments, at))
            log_factor = _jump_hazards(graph, rates, term, segments.keep[at], row, work)
            step.lane[SHIFT, lane] -= log_factor
            for state in range(len(vector)):
                vector[state, lane] = 0.0
            for j in range(len(graph.source)):
                source, target = graph.source[j], graph.target[j]
                vector[target, lane] += step.arrived[source, lane] * work.hazard[j]
        if row >= 0:
            step.lane[SHIFT, lane] -= work.weights[row, LOG_FACTOR]
            for state in range(len(vector)):
                vector[state, lane] *= work.weights[row, state]


@inner
def _pull_back_observation(
    graph: Graph,
    segments: Segments,
    terms: Terms,
    rates: Rates,
    block: int,
    index: int,
    step: Step,
    work: Workspace,
) -> None:
    """The adjoint `a` becomes `J W a`; that of `log J[r, s]` is `arrived[r] J[r, s] W[s] a[s]`."""
    adjoint, after = work.vector, work.state
    for lane in range(active(segments, block, index)):
        at = step_number(segments, block, lane, index)
        row = segments.seen[at]
        if row >= 0:
            for state in range(len(adjoint)):
                adjoint[state, lane] *= work.weights[row, state]
        if segments.flags[at] & JUMP:
            term = term_at(terms, blocks.end_of_amounts(segments, at))
            _jump_hazards(graph, rates, term, segments.keep[at], row, work)
            for state in range(len(adjoint)):
                after[state] = adjoint[state, lane]
                adjoint[state, lane] = 0.0
            for j in range(len(graph.source)):
                source, onward = graph.source[j], after[graph.target[j]] * work.hazard[j]
                adjoint[source, lane] += onward
                exposures.add_jump_adjoint(rates, term, j, onward * step.arrived[source, lane])


@inner
def forward(
    graph: Graph,
    segments: Segments,
    terms: Terms,
    rates: Rates,
    block: int,
    work: Workspace,
    out: Floats,
) -> int:
    """Write `log L` for a block's segments to `out`, (segment,); return the last series' length."""
    first, vector = segments.first_segment[block], work.vector
    count = segments.first_segment[block + 1] - first
    n_steps = segments.first_step[first + 1] - segments.first_step[first]
    n_states, n_transitions = len(vector), len(graph.source)
    for index in range(n_steps):
        step = step_at(work.tape, index, n_states, n_transitions)
        work.live[index] = blocks.gather(segments, terms, rates, block, index, step)
    for state in range(n_states):
        store(vector, state, splat(1.0))
    store(work.sums, _PRODUCT, splat(1.0))
    store(work.sums, _LOGGED, splat(0.0))
    for lane in range(count):
        work.sums[_LOGGED, lane] = work.weights[segments.start[first + lane], LOG_FACTOR]
        for state in range(n_states):
            vector[state, lane] = work.weights[segments.start[first + lane], state]
    length = 0
    for index in range(n_steps):
        step = step_at(work.tape, index, n_states, n_transitions)
        paired = load(step.lane, PAIRED)
        if lanes.total(paired) > 0:
            second = step_at(work.tape, index + 1, n_states, n_transitions)
            pairs.mix_halves(step.amount, second.amount, paired)
        for state in range(n_states):
            store(step.before, state, load(vector, state) * load(step.keep, state))
        length = steps.sum_series(graph, step, work.live[index], work.series)
        for state in range(n_states):
            store(step.arrived, state, load(work.series.partial, state))
        if steps.any_stiff(step):
            steps.advance_stiff(graph, step)
        _observe(graph, segments, terms, rates, block, index, step, work)
        _normalise(vector, step.lane, work.sums)
    lanes.take_logs(work.sums, _PRODUCT)
    lanes.put(out, first, count, load(work.sums, _PRODUCT) + load(work.sums, _LOGGED))
    return length


@inner
def backward(
    graph: Graph,
    segments: Segments,
    terms: Terms,
    rates: Rates,
    block: int,
    length: int,
    weight: Floats,
    has_shapes: bool,
    work: Workspace,
) -> None:
    """After `forward`: pass on the adjoint of `sum weight log L`; `weight` is (segment,)."""
    first, vector = segments.first_segment[block], work.vector
    n_steps = segments.first_step[first + 1] - segments.first_step[first]
    n_states, n_transitions = len(vector), len(graph.source)
    after = work.series_adjoint.stay  # the vector after a step; not needed once that is overwritten
    for state in range(n_states):
        store(after, state, load(vector, state))
        store(vector, state, lanes.get(weight, first, segments.first_segment[block + 1] - first))
    for index in range(n_steps - 1, -1, -1):
        step = step_at(work.tape, index, n_states, n_transitions)
        _credit_weights(segments, block, index, after, work)
        inverse = 1.0 / load(step.lane, SCALE)
        for state in range(n_states):
            store(vector, state, load(vector, state) * inverse)
        _pull_back_observation(graph, segments, terms, rates, block, index, step, work)
        if index < n_steps - 1:  # only the last step's series is still at hand
            length = steps.sum_series(graph, step, work.live[index], work.series)
        steps.pull_back_series(
            graph, step, work.live[index], work.series, length, vector, work.series_adjoint
        )
        if steps.any_stiff(step):
            steps.pull_back_stiff(graph, step, vector, work.series_adjoint.flow)
        for state in range(n_states):
            store(vector, state, load(vector, state) * load(step.keep, state))
        _finish_amounts(work, index, n_states, n_transitions)
        after = step.before
    _credit_weights(segments, block, -1, after, work)
    for index in range(n_steps):
        step = step_at(work.tape, index, n_states, n_transitions)
        blocks.scatter(segments, terms, rates, block, index, step, has_shapes)


@inner
def _credit_weights(
    segments: Segments, block: int, index: int, after: FloatMatrix, work: Workspace
) -> None:
    """A log weight's adjoint gains the vector `after` its step, (state,) lanes, times its adjoint.

    That is the chance of its state given all rows, weighted by segment. Step -1 is the start.
    """
    if len(work.weights_adjoint) == 0:
        return
    for lane in range(active(segments, block, index)):
        if index < 0:
            row = segments.start[segments.first_segment[block] + lane]
        else:
            row = segments.seen[step_number(segments, block, lane, index)]
        if row >= 0:
            for state in range(len(after)):
                work.weights_adjoint[row, state] += work.vector[state, lane] * after[state, lane]


@inner
def _normalise(vector: FloatMatrix, lane_rows: FloatMatrix, sums: FloatMatrix) -> None:
    """Divide `vector`, (state,) lanes, by its sum `s`, and multiply `sums` by `s exp(-SHIFT)`."""
    scale = splat(0.0)
    for state in range(len(vector)):
        scale += load(vector, state)
    store(lane_rows, SCALE, scale)
    inverse = 1.0 / lanes.maximum(TINY, scale)
    for state in range(len(vector)):
        store(vector, state, load(vector, state) * inverse)
    logged, product = load(sums, _LOGGED) - load(lane_rows, SHIFT), load(sums, _PRODUCT) * scale
    if lanes.total(lanes.below(1e-100, product) * lanes.below(product, 1e100)) < WIDTH:
        store(sums, _LOGGED, scale)
        lanes.take_logs(sums, _PRODUCT)
        lanes.take_logs(sums, _LOGGED)
        logged, product = logged + load(sums, _PRODUCT) + load(sums, _LOGGED), splat(1.0)
    store(sums, _PRODUCT, product)
    store(sums, _LOGGED, logged)


@inner
def _finish_amounts(work: Workspace, index: int, n_states: int, n_transitions: int) -> None:
    """Replace a step's amounts by their adjoints, and undo the mixing of a pair that it opens."""
    step = step_at(work.tape, index, n_states, n_transitions)
    paired = load(step.lane, PAIRED)
    for j in range(n_transitions):
        adjoint = load(work.series_adjoint.flow, j)
        store(work.series_adjoint.flow, j, load(step.amount, j))
        store(step.amount, j, adjoint)
    if lanes.total(paired) > 0:
        second = step_at(work.tape, index + 1, n_states, n_transitions)
        pairs.pull_back_mix(step.amount, second.amount, paired, work.limited)
    if index > 0:  # needs this step's amounts, which the next call will no longer have
        earlier = step_at(work.tape, index - 1, n_states, n_transitions)
        pairs.find_limited(earlier.amount, work.series_adjoint.flow, work.limited)
