"""The likelihood of a segment whose probability is too small for a float.

This takes the kernel's steps with every number held as its log. It is far slower, so it serves
`log_likelihood` alone: no fit comes to rest where one subject's rows are this improbable.
"""

from __future__ import annotations

import math

import numpy as np

from bayesmsm._arrays import Floats, closes_run
from bayesmsm._kernels.squaring import EXTRA_TERMS, MOST_EXIT
from bayesmsm._likelihood.markov.amounts import log_amounts, log_terms
from bayesmsm._likelihood.markov.segments import DistinctSegments
from bayesmsm._likelihood.mesh import Spans, at_ends, mix_logs
from bayesmsm._likelihood.row_weights import log_phase_shares
from bayesmsm._model.follow_up.intervals import StateIntervals
from bayesmsm._model.multi_state import multi_state
from bayesmsm._model.observations.weighing import Weighing
from bayesmsm._model.state_sets import to_members
from bayesmsm._model.tied import TiedModel

SMALLEST = -600.0
"""Below this log-likelihood, some part of a segment may have underflowed in the kernel."""


def log_segment(tied: TiedModel, segments: DistinctSegments, values: Floats, cells: Spans) -> float:
    """The log-likelihood of the one segment that these cells cover, under all working values."""
    graph, n = segments.graph, len(segments.graph.states)
    spans, first_half = cells.halve_pairs()
    steps = segments.intervals.take(spans.interval)

    closes, definition = closes_run(spans.interval), multi_state(tied.definition)
    readings = np.vstack([steps.first_readings[:1], steps.readings[closes]])
    weighing = Weighing.of(definition.observations, readings, segments.cells, tied.parameters)
    is_possible = to_members(np.append(steps.before[0], steps.seen[closes]), n)
    log_weights = np.where(is_possible, weighing.logs(values, n), -np.inf)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        amounts = mix_logs(log_amounts(tied, segments, values[None], spans)[..., 0], first_half)
        matrices = _exponentials(segments, steps, amounts)
        ends = at_ends(spans, closes)
        hazards = log_terms(tied, segments, values[None], spans, ends, are_jumps=True)[..., 0]
        vector = log_weights[0]
        if steps.ongoing[0]:
            design = segments.covariates.design[segments.row[spans.interval[:1]]]
            vector += log_phase_shares(tied, definition, design).values(values)
        for step, interval in enumerate(np.cumsum(closes) - 1):
            vector = _product(vector[None], matrices[step])[0]
            if not closes[step]:
                continue
            if steps.jump[step]:
                jump = np.full((n, n), -np.inf)
                jump[graph.source, graph.target] = hazards[interval, : len(graph.source)]
                vector = _product(vector[None], jump)[0]
            vector += log_weights[1 + interval]
        return float(np.logaddexp.reduce(vector))


def _product(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.logaddexp.reduce(left[..., None] + right[..., None, :, :], axis=-2))


def _exponentials(segments: DistinctSegments, steps: StateIntervals, amounts: Floats) -> Floats:
    """The log of each step's matrix, as `_kernels/squaring.py` finds the matrix itself."""
    (source, target), n = segments.ways_out, len(segments.graph.states)
    exits = np.exp(amounts) @ np.eye(n)[source]
    fastest = exits.max(axis=1)
    squarings = np.ceil(np.log2(np.maximum(fastest / MOST_EXIT, 1)))
    allowed = (to_members(steps.keep, n)[:, target]) & segments.undated
    base = np.full((len(amounts), n, n), -np.inf)
    base[:, source, target] = np.where(allowed & ~steps.hold[:, None], amounts, -np.inf)
    base[:, range(n), range(n)] = np.log(fastest[:, None] - exits)
    base -= math.log(2) * squarings[:, None, None]
    matrices = identity = np.broadcast_to(np.log(np.eye(n)), base.shape)
    for term in range(EXTRA_TERMS + n, 0, -1):
        matrices = np.logaddexp(identity, _product(matrices, base) - math.log(term))
    matrices = matrices - (fastest * 0.5**squarings)[:, None, None]
    for done in range(int(squarings.max())):
        more = squarings > done
        matrices[more] = _product(matrices[more], matrices[more])
    return matrices
