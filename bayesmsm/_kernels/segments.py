"""The forward recursion over segments of steps, and its backward sweep.

A segment runs from one time at which the state is known to the next. Each step may end with a
dated jump and with a weight per state: one-hot for a visit, a set for a censored state.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import FloatMatrix, Floats, Ints
from bayesmsm._kernels import exposures, lanes, steps, uniformisation
from bayesmsm._kernels.compilation import allocating, inner
from bayesmsm._kernels.exposures import Rates, Term, Terms, term_at
from bayesmsm._kernels.lanes import WIDTH, load, splat, store
from bayesmsm._kernels.steps import MOVES, PAIRED, SCALE, SHIFT, Step, step_at
from bayesmsm._kernels.uniformisation import Graph, Series

HOLD, FIRST_HALF, JUMP = 1, 2, 4
"""Flags of a step: the state is held; it opens a fourth-order pair; it ends with a dated jump,
whose hazard is the step's last term."""


class Segments(NamedTuple):
    """Segments in blocks of at most WIDTH, the longest of a block first."""

    first_segment: Ints  # (block + 1,)
    first_step: Ints  # (segment + 1,)
    start: Ints  # (segment,) row of `weights` that holds the starting vector
    first_term: Ints  # (step + 1,)
    flags: Ints  # (step,)
    keep: Ints  # (step,) a bit for each state that can lie on the path
    seen: Ints  # (step,) row of `weights` applied at the end, or -1
    longest: int  # steps in the longest segment


class Workspace(NamedTuple):
    """Scratch memory for one block."""

    tape: FloatMatrix  # every step, see `step_at`
    series: Series
    series_adjoint: Series
    vector: FloatMatrix  # (state,) lanes: the running vector, then its adjoint
    limited: FloatMatrix  # (transition,) lanes
    live: Ints  # (step,) the states that any lane keeps
    sums: FloatMatrix  # lanes: scale factors not yet taken into the log, and that log
    state: Floats  # (state,)
    hazard: Floats  # (transition,) at one dated jump
    weights: FloatMatrix  # (row, state) what is known at the ends of steps
    weights_adjoint: FloatMatrix  # of their logs; empty if they hold no parameter


@allocating
def make_workspace(graph: Graph, longest: int, weights: FloatMatrix, hidden: bool) -> Workspace:
    """Room for blocks of segments of up to `longest` steps."""
    n, n_transitions = len(graph.first_out) - 1, len(graph.source)
    return Workspace(
        lanes.empty(longest * steps.step_rows(n, n_transitions)),
        uniformisation.make_series(n, n_transitions),
        uniformisation.make_series(n, n_transitions),
        lanes.empty(n),
        lanes.empty(n_transitions),
        np.empty(longest, np.int64),
        lanes.empty(2),
        np.empty(n),
        np.empty(n_transitions),
        weights,
        np.zeros((len(weights) * hidden, n)),
    )


@inner
def _active(segments: Segments, block: int, index: int) -> int:
    """How many segments of a block have a step at this index."""
    first, stop = segments.first_segment[block], segments.first_segment[block + 1]
    while segments.first_step[stop] - segments.first_step[stop - 1] <= index:
        stop -= 1
    return stop - first


@inner
def _gather(
    segments: Segments, terms: Terms, rates: Rates, block: int, index: int, step: Step
) -> int:
    """Fill in a step, and return the states kept. A lane with no segment is left as it is."""
    live = 0
    for j in range(len(step.amount)):
        store(step.amount, j, splat(0.0))
    for state in range(len(step.keep)):
        store(step.keep, state, splat(1.0))
    store(step.lane, MOVES, splat(1.0))
    store(step.lane, PAIRED, splat(0.0))
    for lane in range(_active(segments, block, index)):
        at = segments.first_step[segments.first_segment[block] + lane] + index
        flags, keep = segments.flags[at], segments.keep[at]
        live |= keep
        if flags & HOLD:
            step.lane[MOVES, lane] = 0.0
        if flags & FIRST_HALF:
            step.lane[PAIRED, lane] = 1.0
        for state in range(len(step.keep)):
            step.keep[state, lane] = (keep >> state) & 1
        for k in range(segments.first_term[at], segments.first_term[at + 1] - (flags & JUMP > 0)):
            term = term_at(terms, k)
            exposures.add_values(rates, term, step.amount, lane)
    return live


@inner
def _scatter(
    segments: Segments, terms: Terms, rates: Rates, block: int, index: int, step: Step, timed: bool
) -> None:
    """The adjoint of `_gather`."""
    for lane in range(_active(segments, block, index)):
        at = segments.first_step[segments.first_segment[block] + lane] + index
        stop = segments.first_term[at + 1] - (segments.flags[at] & JUMP > 0)
        for k in range(segments.first_term[at], stop):
            term = term_at(terms, k)
            exposures.add_adjoints(rates, term, step.amount, lane, timed)


@inner
def _jump_hazards(
    graph: Graph, rates: Rates, jump: Term, keep: int, seen: int, work: Workspace
) -> float:
    """Find the hazards that can make a dated jump, and return the log of a factor left out."""
    hazard, largest = work.hazard, -np.inf
    for j in range(len(hazard)):
        hazard[j] = -np.inf
        if uniformisation.has(keep, graph.source[j]) and work.weights[seen, graph.target[j]] > 0:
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
    """Apply the jumps and weights that end a step."""
    vector = work.vector
    for state in range(len(vector)):
        store(vector, state, load(step.arrived, state))
    for lane in range(_active(segments, block, index)):
        at = segments.first_step[segments.first_segment[block] + lane] + index
        row = segments.seen[at]
        if segments.flags[at] & JUMP:
            term = term_at(terms, segments.first_term[at + 1] - 1)
            step.lane[SHIFT, lane] -= _jump_hazards(
                graph, rates, term, segments.keep[at], row, work
            )
            for state in range(len(vector)):
                vector[state, lane] = 0.0
            for j in range(len(graph.source)):
                vector[graph.target[j], lane] += (
                    step.arrived[graph.source[j], lane] * work.hazard[j]
                )
        if row >= 0:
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
    adjoint, after = work.vector, work.state
    for lane in range(_active(segments, block, index)):
        at = segments.first_step[segments.first_segment[block] + lane] + index
        row = segments.seen[at]
        if row >= 0:
            for state in range(len(adjoint)):
                adjoint[state, lane] *= work.weights[row, state]
        if segments.flags[at] & JUMP:
            term = term_at(terms, segments.first_term[at + 1] - 1)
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
    """Write the log-likelihood of each segment of a block; return the last series' length."""
    first, vector = segments.first_segment[block], work.vector
    count = segments.first_segment[block + 1] - first
    n_steps = segments.first_step[first + 1] - segments.first_step[first]
    n, m = len(vector), len(graph.source)
    for index in range(n_steps):
        work.live[index] = _gather(
            segments, terms, rates, block, index, step_at(work.tape, index, n, m)
        )
    for state in range(n):
        store(vector, state, splat(1.0))
    for lane in range(count):
        for state in range(n):
            vector[state, lane] = work.weights[segments.start[first + lane], state]
    store(work.sums, 0, splat(1.0))
    store(work.sums, 1, splat(0.0))
    length = 0
    for index in range(n_steps):
        step = step_at(work.tape, index, n, m)
        paired = load(step.lane, PAIRED)
        if lanes.total(paired) > 0:
            steps.mix_halves(step.amount, step_at(work.tape, index + 1, n, m).amount, paired)
        for state in range(n):
            store(step.before, state, load(vector, state) * load(step.keep, state))
        length = steps.sum_series(graph, step, work.live[index], work.series)
        for state in range(n):
            store(step.arrived, state, load(work.series.partial, state))
        if steps.any_stiff(step):
            steps.advance_stiff(graph, step)
        _observe(graph, segments, terms, rates, block, index, step, work)
        _normalise(vector, step.lane, work.sums)
    lanes.take_logs(work.sums, 0)
    lanes.put(out, first, count, load(work.sums, 0) + load(work.sums, 1))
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
    timed: bool,
    work: Workspace,
) -> None:
    """After `forward`: add the adjoint of the segments' weighted sum to `rates` and the weights."""
    first, vector = segments.first_segment[block], work.vector
    n_steps = segments.first_step[first + 1] - segments.first_step[first]
    n, m = len(vector), len(graph.source)
    after = work.series_adjoint.stay  # the vector after a step; not needed once that is overwritten
    for state in range(n):
        store(after, state, load(vector, state))
        store(vector, state, lanes.get(weight, first, segments.first_segment[block + 1] - first))
    for index in range(n_steps - 1, -1, -1):
        step = step_at(work.tape, index, n, m)
        _credit_weights(segments, block, index, after, work)
        inverse = 1.0 / load(step.lane, SCALE)
        for state in range(n):
            store(vector, state, load(vector, state) * inverse)
        _pull_back_observation(graph, segments, terms, rates, block, index, step, work)
        if index < n_steps - 1:  # only the last step's series is still at hand
            length = steps.sum_series(graph, step, work.live[index], work.series)
        steps.pull_back_series(
            graph, step, work.live[index], work.series, length, vector, work.series_adjoint
        )
        if steps.any_stiff(step):
            steps.pull_back_stiff(graph, step, vector, work.series_adjoint.flow)
        for state in range(n):
            store(vector, state, load(vector, state) * load(step.keep, state))
        _finish_amounts(work, index, n, m)
        after = step.before
    _credit_weights(segments, block, -1, after, work)
    for index in range(n_steps):
        _scatter(segments, terms, rates, block, index, step_at(work.tape, index, n, m), timed)


@inner
def _credit_weights(
    segments: Segments, block: int, index: int, after: FloatMatrix, work: Workspace
) -> None:
    """A log weight's adjoint is the chance of its state given all rows. Step -1 is the start."""
    for lane in range(_active(segments, block, index) if len(work.weights_adjoint) else 0):
        segment = segments.first_segment[block] + lane
        row = (
            segments.start[segment]
            if index < 0
            else segments.seen[segments.first_step[segment] + index]
        )
        for state in range(len(after) if row >= 0 else 0):
            work.weights_adjoint[row, state] += work.vector[state, lane] * after[state, lane]


@inner
def _normalise(vector: FloatMatrix, lane_rows: FloatMatrix, sums: FloatMatrix) -> None:
    """Scale each lane's vector to sum to one, and account for the factors taken out."""
    scale = splat(0.0)
    for state in range(len(vector)):
        scale += load(vector, state)
    store(lane_rows, SCALE, scale)
    inverse = 1.0 / lanes.maximum(1e-300, scale)
    for state in range(len(vector)):
        store(vector, state, load(vector, state) * inverse)
    logged, product = load(sums, 1) - load(lane_rows, SHIFT), load(sums, 0) * scale
    if lanes.total(lanes.below(1e-100, product) * lanes.below(product, 1e100)) < WIDTH:
        store(sums, 1, scale)
        lanes.take_logs(sums, 0)
        lanes.take_logs(sums, 1)
        logged, product = logged + load(sums, 0) + load(sums, 1), splat(1.0)
    store(sums, 0, product)
    store(sums, 1, logged)


@inner
def _finish_amounts(work: Workspace, index: int, n: int, m: int) -> None:
    """Replace a step's amounts by their adjoints, and undo the mixing of a pair that it opens."""
    step = step_at(work.tape, index, n, m)
    opens = lanes.total(load(step.lane, PAIRED)) > 0
    for j in range(m):
        adjoint = load(work.series_adjoint.flow, j)
        store(work.series_adjoint.flow, j, load(step.amount, j))
        store(step.amount, j, adjoint)
    if opens:
        steps.pull_back_mix(step, step_at(work.tape, index + 1, n, m), work.limited)
    if index > 0:  # needs this step's amounts, which the next call will no longer have
        earlier = step_at(work.tape, index - 1, n, m)
        steps.find_limited(earlier.amount, work.series_adjoint.flow, work.limited)
