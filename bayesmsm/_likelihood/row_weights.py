"""The weights that rows put on the latent states, as `_kernels/weights.py` takes them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints, distinct_rows
from bayesmsm._kernels.first_phases import FIRST_PHASES, FirstPhases
from bayesmsm._kernels.packing import Packed, Several
from bayesmsm._kernels.weights import Weights
from bayesmsm._likelihood.terms import make_predictor
from bayesmsm._model.follow_up.intervals import StateIntervals
from bayesmsm._model.multi_state import MultiState, multi_state
from bayesmsm._model.observations.cells import Cells
from bayesmsm._model.observations.observation import NO_READING
from bayesmsm._model.observations.weighing import Weighing
from bayesmsm._model.state_sets import to_members
from bayesmsm._model.tied import TiedModel


class RowWeights(NamedTuple):
    """The distinct weights that segments start from and that steps end on."""

    table: Weights
    kernels: list[Packed]  # of the observations that read any row
    at_start: Ints  # (segment,) row of the table
    at_end: Ints  # (step,)


def row_weights(
    tied: TiedModel,
    cells: Cells,
    heads: StateIntervals,
    design: Floats,
    steps: StateIntervals,
) -> RowWeights:
    """For the first intervals of some segments, with their covariates; and for some steps."""
    definition = multi_state(tied.definition)
    graph, n_heads = definition.graph, len(heads.before)
    sets = np.append(heads.before, steps.seen)
    readings = np.vstack([heads.first_readings, steps.readings])
    used = np.flatnonzero((readings != NO_READING).any(axis=0))
    # The phase of an ongoing stay is like one more observation, which reads the covariates.
    in_phase, people = np.flatnonzero(heads.ongoing & graph.has_phases), np.full(len(sets), -1)
    if len(in_phase):
        distinct, people[in_phase] = distinct_rows(np.zeros(len(in_phase)), *design[in_phase].T)
        design = design[in_phase[distinct]]
    example, row = distinct_rows(sets, people, *readings.T[used])
    kernels, numbers = Weighing.of(
        definition.observations, readings[example], cells, tied.parameters
    )
    if len(in_phase):
        kernels.append(log_phase_shares(tied, definition, design))
        numbers = np.vstack([numbers, people[example]])
    possible = to_members(sets[example], len(graph.states)).astype(float)
    table = Weights(possible, Several.of(kernels), numbers.ravel())
    return RowWeights(table, kernels, row[:n_heads], row[n_heads:])


def log_phase_shares(tied: TiedModel, definition: MultiState, design: Floats) -> Packed:
    """A kernel from all the values to the log of each phase's share of an ongoing stay.

    Its outputs are flattened from (row of `design`, latent state).
    """
    graph = definition.graph
    data = FirstPhases(make_predictor(tied, design), graph.source, graph.target, graph.reported_as)
    return Packed.of(FIRST_PHASES, data, len(design) * len(graph.states))
