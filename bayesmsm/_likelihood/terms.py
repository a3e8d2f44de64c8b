"""From points in time to the terms of `_kernels.exposures`, for any likelihood."""

from __future__ import annotations

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints, distinct_rows
from bayesmsm._kernels.baselines import Baselines
from bayesmsm._kernels.exposures import Predictor, Terms
from bayesmsm._kernels.likelihoods import Copies, HazardData
from bayesmsm._likelihood.mesh import Points
from bayesmsm._model.formulas.design import Covariates, Design
from bayesmsm._model.hazards.family import Family
from bayesmsm._model.tabulation import Nodes, tabulate
from bayesmsm._model.tied import TiedModel


def hazard_data(
    tied: TiedModel,
    covariates: Covariates,
    points: Points,
    row: Ints,
    entered: Floats,
    is_jump: Bools,
) -> HazardData:
    """The terms at some points.

    For each point: its `row` of the covariates, when its state was `entered`, and whether it is the
    hazard at a dated jump.
    """
    baselines, node = _nodes(tied, points, entered, is_jump)
    patterns, pattern = _patterns(tied.design, covariates, row, points)
    table, terms = tied.parameters, Terms(points.coefficient, pattern, node)
    return HazardData(table.n_free, table.fixed, baselines, _predictor(tied, patterns), terms)


def families_of(tied: TiedModel) -> list[Family]:
    """Those that a kernel with these terms calls."""
    return [transition.family for transition in tied.baselines]


def count_copies(segment: Ints, subject: Ints, weight: Floats) -> Copies:
    """From each copy's segment and subject, and each subject's weight."""
    return Copies(
        np.bincount(segment, weight[subject]).astype(float), segment, subject, weight[subject]
    )


def _nodes(
    tied: TiedModel, points: Points, entered: Floats, is_jump: Bools
) -> tuple[Baselines, Ints]:
    """The distinct times and stretches at which baselines are wanted, and each term's."""
    transitions = tied.baselines
    if tied.is_constant:  # one node for all jumps, and one that a coefficient multiplies
        none = np.empty(0, dtype=np.int64)
        nodes = Nodes(1, np.zeros((2, 2)), np.empty((2, 0)), none, none, np.empty(0))
        return tabulate(transitions, nodes), np.where(is_jump, 0, 1)
    used = np.isin([False, True], [transition.reset for transition in transitions])

    def on_clocks(time: Floats, which: Bools) -> Floats:
        return np.where(used[:, None], [time[which], time[which] - entered[which]], 0.0)

    instant, node = np.isnan(points.lower), np.empty(len(is_jump), dtype=np.int64)
    instants = on_clocks(points.upper, instant)
    distinct_instants, node[instant] = distinct_rows(~is_jump[instant], *instants)
    ends = np.hstack([on_clocks(points.lower, ~instant), on_clocks(points.upper, ~instant)])
    distinct_ends, end = distinct_rows(*ends)
    lower, upper = np.split(end, 2)
    stretches, stretch = distinct_rows(lower, upper)
    node[~instant] = len(distinct_instants) + stretch
    nodes = Nodes(
        int(is_jump[instant][distinct_instants].sum()),
        instants[:, distinct_instants],
        ends[:, distinct_ends],
        lower[stretches],
        upper[stretches],
        (points.upper - points.lower)[~instant][stretches],
    )
    return tabulate(transitions, nodes), node


def _patterns(
    design: Design, covariates: Covariates, row: Ints, points: Points
) -> tuple[Floats, Ints]:
    """The distinct rows of the design with the time-varying terms read, and each term's."""
    matrix = covariates.design
    if not design.time_terms:
        return matrix, row
    switches = design.switches(points.at, covariates.onsets[row])
    _, static = distinct_rows(np.zeros(len(matrix)), *matrix.T)
    example, pattern = distinct_rows(static[row], *switches.T)
    return design.switched(matrix[row[example]], switches[example]), pattern


def _predictor(tied: TiedModel, patterns: Floats) -> Predictor:
    """A multiplier is the coefficient of one more column, of ones."""
    ones, blocks = patterns.shape[1], tied.parameters.group_effects
    columns, parameters, first_ratio = list[int](), list[int](), [0]
    grouped: list[int] = []
    for j, transition in enumerate(tied.transitions):
        if transition.multiplier is not None:
            columns.append(ones)
            parameters.append(transition.multiplier)
        columns += transition.columns
        parameters += transition.effects
        first_ratio.append(len(columns))
        grouped += [j for _ in transition.blocks]
    effects = [blocks[k] for transition in tied.transitions for k in transition.blocks]
    return Predictor(
        design=np.column_stack([patterns, np.ones(len(patterns))]),
        first_ratio=np.array(first_ratio),
        column=np.array(columns),
        parameter=np.array(parameters),
        baseline_of=tied.baseline_of,
        grouped=np.array(grouped),
        group_column=np.array([block.parameter.column for block in effects]),
        first_effect=np.array([block.first for block in effects]),
    )
