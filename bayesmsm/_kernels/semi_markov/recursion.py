"""The log-likelihood of histories whose times of entry are integrated out, by subject.

A segment goes through *stages*, one for each piece of time and a last one that only closes it.
Each stage

1. weights the cohorts by the row at its start, and scales them to sum to 1;
2. carries them through the piece, which gives the first entries within it;
3. solves the renewal equation for all the entries;
4. carries those, as new cohorts, to the end of the piece.

The log-likelihood is the sum of the logs of the scales.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np

from bayesmsm._arrays import FloatMatrix, Floats, Ints
from bayesmsm._kernels import lanes, likelihoods, weights
from bayesmsm._kernels.baselines import LARGEST
from bayesmsm._kernels.compilation import allocating, inlined, inner
from bayesmsm._kernels.lanes import WIDTH
from bayesmsm._kernels.likelihoods import Copies
from bayesmsm._kernels.linkage import VALUES, Linked
from bayesmsm._kernels.packing import N_OUTPUTS, unpacker
from bayesmsm._kernels.semi_markov import hazards, passages, renewals
from bayesmsm._kernels.semi_markov.hazards import Evaluated, Sources
from bayesmsm._kernels.semi_markov.passages import NOWHERE, Hazards, Memory, Network, Work
from bayesmsm._kernels.semi_markov.renewals import Renewals
from bayesmsm._kernels.weights import LOG_FACTOR, Weights

DECODE = 3
"""A further mode. `outputs` holds each segment's log-likelihood and then its tape. The tape comes
in as a factor on each cohort's first mass, and goes out as each mass times its adjoint: its share
of the likelihood."""
FORWARD = 4
"""The same, but the tape goes out as the masses: each stage's sum to 1, given the rows so far."""

_SMALLEST = 1e-290
"""A stage that leaves less than this may have lost some of it to underflow."""


class Segments(NamedTuple):
    """Each segment uses the memory from `first_place` on: its tape."""

    first_place: int
    first_stage: Ints  # (segment + 1,)
    first_ongoing: Ints  # (segment + 1,) passages that give its first stays their ages
    tape_size: Ints  # (segment,)


class Stages(NamedTuple):
    """Arrays are (stage,)."""

    weights: Ints  # row of the table of weights
    first_passage: Ints  # (stage + 1,) those of older cohorts come first
    first_new: Ints
    entries: Ints  # their place
    renewal: Ints  # or NOWHERE, if no unseen jump can follow another


class SemiMarkovData(NamedTuple):
    """Segments in the order of `copies`."""

    n_free: int
    fixed: Floats
    sources: Sources
    weights: Weights
    network: Network
    renewals: Renewals
    stages: Stages
    segments: Segments
    copies: Copies
    most_points: int
    most_entries: int
    most_masses: int


_unpack = unpacker(SemiMarkovData)


class _Pass(NamedTuple):
    """What changes in one evaluation."""

    hazards: Hazards
    memory: Memory
    work: Work
    table: FloatMatrix  # of the weights, as `weights.evaluate` has it
    table_adjoint: FloatMatrix  # by their logs
    factor: Floats  # (passage,) by which step 1 multiplied its masses
    room: Floats


@inlined
def _sources(network: Network, passage: int) -> tuple[np.uint64, np.uint64]:
    """The range of a passage's masses; unsigned, which spares Numba's test for negative indices."""
    at = np.uint64(passage)
    first = network.passages.source[at]
    size = network.stencils.n_sources[np.uint64(network.passages.stencil[at])]
    return np.uint64(first), np.uint64(first + size)


@inlined
def _weigh(data: SemiMarkovData, now: _Pass, stage: int, is_first: bool, allowed: Floats) -> float:
    """Step 1. A segment's first cohorts each start with a mass of 1."""
    network, stages, mass, total = data.network, data.stages, now.memory.mass, 0.0
    for passage in range(stages.first_passage[stage], stages.first_new[stage]):
        (first, stop), held = _sources(network, passage), 0.0
        if is_first and stop - first == 1:
            mass[first] = 1.0
        for place in range(first, stop):
            held += mass[place]
        factor = now.table[stages.weights[stage], network.passages.state[passage]]
        if len(allowed) > 0:
            factor *= allowed[network.passages.source[passage] - data.segments.first_place]
        now.factor[passage] = factor / held if is_first else factor
        total += factor if is_first else factor * held
    for passage in range(stages.first_passage[stage], stages.first_new[stage]):
        (first, stop), factor = _sources(network, passage), now.factor[passage] / total
        now.factor[passage] = factor
        for place in range(first, stop):
            mass[place] *= factor
    return total


@inlined
def _pull_back_weights(
    data: SemiMarkovData, now: _Pass, stage: int, is_first: bool, shares: Floats
) -> None:
    """The adjoint of `_weigh`, in which the scale counts as a constant."""
    network, stages, (mass, adjoint) = data.network, data.stages, now.memory
    for passage in range(stages.first_passage[stage], stages.first_new[stage]):
        (first, stop), held, share = _sources(network, passage), 0.0, 0.0
        for place in range(first, stop):
            held += mass[place]
            share += mass[place] * adjoint[place]
        now.table_adjoint[stages.weights[stage], network.passages.state[passage]] += share
        if len(shares) > 0:
            shares[network.passages.source[passage] - data.segments.first_place] = share
        mean, factor = share / held if is_first and held > 0 else 0.0, now.factor[passage]
        for place in range(first, stop):
            adjoint[place] = (adjoint[place] - mean) * factor


@inner
def _build(data: SemiMarkovData, now: _Pass, run: int) -> None:
    """Find the matrices of a run's renewals, and clear their adjoints."""
    found, mass = data.renewals, now.memory.mass
    for renewal in range(found.first_renewal[run], found.first_renewal[run + 1]):
        matrix, adjoint = mass[found.place[renewal] :], now.memory.adjoint[found.place[renewal] :]
        for i in range(found.size[renewal] ** 2):
            matrix[i] = adjoint[i] = 0.0
        first, stop = found.first_passage[renewal], found.first_passage[renewal + 1]
        passages.call_carry(data.network, now.hazards, first, stop, mass, now.work)
        renewals.invert(matrix, found.size[renewal], now.room)


@inlined
def _forward(data: SemiMarkovData, now: _Pass, segment: int, allowed: Floats) -> float:
    """One segment's log-likelihood. A mesh that is far too coarse may give minus infinity."""
    network, segments, stages, mass = data.network, data.segments, data.stages, now.memory.mass
    mass[segments.first_place : segments.first_place + segments.tape_size[segment]] = 0.0
    first, stop = segments.first_ongoing[segment], segments.first_ongoing[segment + 1]
    if stop > first:
        passages.call_carry(network, now.hazards, first, stop, mass, now.work)
    log, last = 0.0, segments.first_stage[segment + 1] - 1
    for stage in range(segments.first_stage[segment], last + 1):
        total = _weigh(data, now, stage, stage == segments.first_stage[segment], allowed)
        if not _SMALLEST < total < LARGEST:
            return -np.inf
        log += math.log(total) + now.table[stages.weights[stage], LOG_FACTOR]
        if stage == last:
            break
        first, stop, renewal = (
            stages.first_passage[stage],
            stages.first_passage[stage + 1],
            stages.renewal[stage],
        )
        if renewal != NOWHERE:
            passages.call_carry(
                network, now.hazards, first, stages.first_new[stage], mass, now.work
            )
            renewals.solve(data.renewals, renewal, mass[stages.entries[stage] :], mass, now.room)
            first = stages.first_new[stage]
        passages.carry(network, now.hazards, first, stop, mass, now.work)
    return log


@inlined
def _backward(
    data: SemiMarkovData, now: _Pass, segment: int, weight: float, shares: Floats
) -> None:
    """The adjoint of `weight` times `_forward`."""
    network, segments, stages, memory = data.network, data.segments, data.stages, now.memory
    memory.adjoint[segments.first_place : segments.first_place + segments.tape_size[segment]] = 0.0
    opening, last = segments.first_stage[segment], segments.first_stage[segment + 1] - 1
    for passage in range(stages.first_passage[last], stages.first_new[last]):
        memory.adjoint[network.passages.source[passage]] = weight  # each is pooled
    for stage in range(last, opening - 1, -1):
        first, middle = stages.first_passage[stage], stages.first_new[stage]
        stop, renewal = stages.first_passage[stage + 1], stages.renewal[stage]
        if renewal != NOWHERE:
            passages.call_pull_back(network, now.hazards, middle, stop, memory, now.work)
            entries = stages.entries[stage]
            renewals.pull_back(network, data.renewals, renewal, entries, memory, now.room)
        if stage < last:
            rest = stop if renewal == NOWHERE else middle
            passages.pull_back(network, now.hazards, first, rest, memory, now.work)
        _pull_back_weights(data, now, stage, stage == opening, shares)
        if stage < last and len(shares) > 0:
            for place in range(stages.entries[stage], network.passages.source[stop]):
                shares[place - segments.first_place] = memory.mass[place] * memory.adjoint[place]
    first, stop = segments.first_ongoing[segment], segments.first_ongoing[segment + 1]
    if stop > first:
        passages.call_pull_back(network, now.hazards, first, stop, memory, now.work)


@allocating
def _begin(data: SemiMarkovData, x: Floats, values: Floats) -> tuple[Evaluated, _Pass]:
    """Evaluate the hazards and the weights, and make room.

    The room is one block. The system then keeps it between evaluations, where several blocks
    would be handed back and have their pages faulted in again.
    """
    of_readings = 2 * (lanes.count_rows(data.sources.first_listed[-1]) + 1)
    of_masses = 2 * lanes.count_rows(data.most_masses)
    block = lanes.empty(of_readings + of_masses)
    for row in range(of_readings):
        lanes.store(block, row, lanes.splat(0.0))
    readings = block[:of_readings].reshape(2, of_readings * WIDTH // 2)
    masses = block[of_readings:].reshape(2, of_masses * WIDTH // 2)
    evaluated, memory = (
        hazards.evaluate(data.sources, x, values, readings),
        Memory(masses[0], masses[1]),
    )
    memory.mass[: data.most_entries] = 1.0  # the sources of renewals and of ongoing stays
    memory.adjoint[: data.most_entries] = 0.0
    table, work = weights.evaluate(data.weights, values), passages.make_work(data.most_points)
    factor, room = np.empty(data.stages.first_passage[-1]), np.empty(data.most_entries)
    return evaluated, _Pass(
        evaluated.hazards, memory, work, table, np.zeros(table.shape), factor, room
    )


def _semi_markov(
    mode: int, x: Floats, size: int, words: Ints, outputs: Floats, gradient: Floats
) -> float:
    """Each subject's log-likelihood, for the free working values and group effects `x`."""
    data, inputs = _unpack(words), numba.carray(x, size)
    values = likelihoods.with_fixed(x, size, data.n_free, data.fixed)
    evaluated, now = _begin(data, inputs, values)
    weight = likelihoods.segment_weights(data.copies, mode, outputs)
    logs, first_share = np.empty(len(weight)), len(weight)
    runs, has_tape = data.renewals, mode in (DECODE, FORWARD)
    for run in range(len(runs.first_segment) - 1):
        if runs.first_renewal[run + 1] > runs.first_renewal[run]:
            _build(data, now, run)
        for segment in range(runs.first_segment[run], runs.first_segment[run + 1]):
            n_shares = data.segments.tape_size[segment] if has_tape else 0
            shares = numba.carray(outputs, first_share + n_shares)[first_share:]
            first_share += n_shares
            logs[segment] = _forward(data, now, segment, shares)
            if mode == FORWARD:
                for place in range(n_shares):
                    shares[place] = now.memory.mass[data.segments.first_place + place]
            elif mode != VALUES and logs[segment] > -np.inf:
                _backward(data, now, segment, 1.0 if mode == DECODE else weight[segment], shares)
        first = runs.first_passage[runs.first_renewal[run]]
        stop = runs.first_passage[runs.first_renewal[run + 1]]
        if stop > first and mode != VALUES and not has_tape:
            passages.call_pull_back(data.network, now.hazards, first, stop, now.memory, now.work)
    if mode == VALUES or has_tape:
        likelihoods.write_outputs(data.copies, logs, words[N_OUTPUTS], outputs)
    else:
        adjoint = np.zeros(len(values))
        weights.pull_back(data.weights, values, now.table_adjoint, adjoint)
        hazards.pull_back_curves(data.sources, evaluated, values, adjoint)
        likelihoods.without_fixed(adjoint, data.n_free, len(data.fixed), gradient)
        hazards.pull_back_listed(data.sources, evaluated, inputs, gradient)
    return likelihoods.weighted_sum(weight, logs)


SEMI_MARKOV = Linked(_semi_markov)
