"""One step of the forward recursion for a block of segments, a segment to a lane, and its adjoint.

A step carries the vector of state probabilities across a stretch of time, given each
transition's integrated hazard. States that cannot lie on the subject's path are left out: they
would lengthen the series, and over a long gap they would crowd the others out of range.

That is `arrived = before exp(A + mI)`, with `exp(-m)` left to the log. Transition `j` from `r` to
`s` takes its amount `H[j]` from `A[r, r]`, and gives it to `A[r, s]` if it is allowed: `s` is kept,
the state is not held, and `j` can happen undated. `live` is the set of states that any lane keeps.

A prompted visit is a transition from a state to itself. It is never allowed, and is no dated jump.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import FloatMatrix
from bayesmsm._kernels import lanes, squaring, uniformisation
from bayesmsm._kernels.compilation import allocating, inner
from bayesmsm._kernels.lanes import WIDTH, below, load, maximum, splat, store
from bayesmsm._kernels.uniformisation import LONGEST, STIFF, Graph, Series

SHIFT, MILD, MOVES, PAIRED, SCALE = range(5)
"""Rows of `Step.lane`: minus the log of the factor taken out; 1 if the series serves; 0 if the
state is held; 1 on the first of a fourth-order pair; what the vector was divided by after. They
share an array because every field of a record is copied at each call."""
LANE_ROWS = 5
_MANY_STIFF = 4
"""So many stiff lanes cost more to square, one by one, than the longest series does for all."""


class Step(NamedTuple):
    """What is kept of one step for the backward sweep. All are arrays of lanes."""

    amount: FloatMatrix  # (transition,) integrated hazards, later replaced by their adjoints
    keep: FloatMatrix  # (state,) 1 if the state can lie on the path
    before: FloatMatrix  # (state,) the vector at the start
    arrived: FloatMatrix  # (state,) the vector at the end, before any observation
    lane: FloatMatrix  # (LANE_ROWS,)


@inner
def step_rows(n_states: int, n_transitions: int) -> int:
    """Rows of tape that one step takes."""
    return n_transitions + 3 * n_states + LANE_ROWS


@inner
def step_at(tape: FloatMatrix, index: int, n_states: int, n_transitions: int) -> Step:
    """View one step of the tape, which is (step * `step_rows`,) lanes."""
    first = index * step_rows(n_states, n_transitions)
    rest = first + n_transitions
    return Step(
        tape[first:rest],
        tape[rest : rest + n_states],
        tape[rest + n_states : rest + 2 * n_states],
        tape[rest + 2 * n_states : rest + 3 * n_states],
        tape[rest + 3 * n_states : rest + 3 * n_states + LANE_ROWS],
    )


@inner
def sum_series(graph: Graph, step: Step, live: int, series: Series) -> int:
    """Put `before exp(A + mI)` in `series.partial`, and return the series' length.

    `m` is the largest total of a kept state's exits. A stiff lane is left as `before`.
    """
    n_states, shift = len(step.keep), splat(0.0)
    for state in range(n_states):
        exits = splat(0.0)
        for i in range(graph.first_out[state], graph.first_out[state + 1]):
            exits += load(step.amount, graph.outgoing[i])
        exits = exits * load(step.keep, state)
        store(series.stay, state, exits)
        shift = maximum(exits, shift)
    mild, within_reach = below(shift, STIFF), below(shift, LONGEST)
    if lanes.total(within_reach - mild) >= _MANY_STIFF:  # as when a phase is left almost at once
        mild = within_reach
    shift = shift * mild
    store(step.lane, MILD, mild)
    store(step.lane, SHIFT, shift)
    for state in range(n_states):
        store(series.stay, state, shift - load(series.stay, state) * mild)
    moves = mild * load(step.lane, MOVES)
    for j in range(len(graph.source)):
        allowed = load(step.keep, graph.target[j]) * moves * graph.undated[j]
        store(series.flow, j, load(step.amount, j) * allowed)
    length = uniformisation.series_length(lanes.largest(shift), uniformisation.count(live))
    uniformisation.propagate(graph, series, step.before, live, length)
    return length


@inner
def pull_back_series(
    graph: Graph,
    step: Step,
    live: int,
    series: Series,
    length: int,
    adjoint: FloatMatrix,
    out: Series,
) -> None:
    """After `sum_series`: carry `adjoint`, (state,) lanes, to the start of the step.

    With `G` the adjoint of `A`, `out.flow` gets that of `H[j]`: `allowed G[r, s] - G[r, r]`.
    """
    uniformisation.pull_back(graph, series, adjoint, live, length, out)
    mild, moves = load(step.lane, MILD), load(step.lane, MOVES)
    for j in range(len(graph.source)):
        arriving = load(out.flow, j) * load(step.keep, graph.target[j]) * moves * graph.undated[j]
        store(out.flow, j, (arriving - load(out.stay, graph.source[j])) * mild)


@inner
def any_stiff(step: Step) -> bool:
    """Whether `sum_series` left any lane undone."""
    return lanes.total(load(step.lane, MILD)) < WIDTH


@allocating
def _square(graph: Graph, step: Step, lane: int) -> squaring.Exponential:
    """One lane's `exp(A)`. A state left out decays with the fastest, so as not to set the scale."""
    n_states = len(step.keep)
    generator, fastest = np.zeros((n_states, n_states)), 0.0
    for j in range(len(graph.source)):
        source, target = graph.source[j], graph.target[j]
        amount = step.amount[j, lane] * step.keep[source, lane]
        generator[source, source] -= amount
        allowed = step.keep[target, lane] * step.lane[MOVES, lane] * graph.undated[j]
        generator[source, target] += amount * allowed
        fastest = min(fastest, generator[source, source])
    for state in range(n_states):
        if step.keep[state, lane] == 0:
            generator[state, state] = fastest
    return squaring.exponential(generator)


@allocating
def advance_stiff(graph: Graph, step: Step) -> None:
    """`arrived = before exp(A + mI)` in each stiff lane, with `-m` the `log_factor` of squaring."""
    for lane in range(WIDTH):
        if step.lane[MILD, lane] == 0:
            result = _square(graph, step, lane)
            step.lane[SHIFT, lane] = -result.log_factor
            for target in range(len(step.keep)):
                arrived = 0.0
                for source in range(len(step.keep)):
                    arrived += step.before[source, lane] * result.tape[-1, source, target]
                step.arrived[target, lane] = arrived


@allocating
def pull_back_stiff(graph: Graph, step: Step, adjoint: FloatMatrix, out: FloatMatrix) -> None:
    """`pull_back_series` for the stiff lanes; `out`, (transition,) lanes, is its `out.flow`."""
    n_states = len(step.keep)
    for lane in range(WIDTH):
        if step.lane[MILD, lane] == 0:
            result = _square(graph, step, lane)
            outer, earlier = np.empty((n_states, n_states)), np.zeros(n_states)
            for source in range(n_states):
                for target in range(n_states):
                    outer[source, target] = step.before[source, lane] * adjoint[target, lane]
                    earlier[source] += result.tape[-1, source, target] * adjoint[target, lane]
            matrix = squaring.pull_back(result, outer)
            for state in range(n_states):
                adjoint[state, lane] = earlier[state]
            for j in range(len(graph.source)):
                source, target = graph.source[j], graph.target[j]
                moves = step.keep[target, lane] * step.lane[MOVES, lane] * graph.undated[j]
                out[j, lane] = matrix[source, target] * moves - matrix[source, source]
