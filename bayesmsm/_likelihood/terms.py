"""From points in time to the terms of `_kernels.exposures`, for any likelihood."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints, distinct_rows
from bayesmsm._kernels.exposures import Predictor, Terms
from bayesmsm._kernels.likelihoods import Copies, HazardData
from bayesmsm._kernels.packing import Loadable
from bayesmsm._likelihood.mesh import Points
from bayesmsm._likelihood.wrapped import Moments, Pasts, whole_hazard
from bayesmsm._model.formulas.design import Covariates, Design
from bayesmsm._model.parameters.table import GroupEffects
from bayesmsm._model.tabulation import Baseline, Nodes, needs, tabulate
from bayesmsm._model.tied import TiedModel
from bayesmsm._model.transition import Transition


class Places(NamedTuple):
    """Where each of some points lies. Arrays are (point,)."""

    row: Ints  # of the covariates
    entered: Floats  # when its state was entered
    is_jump: Bools  # it is the hazard at a dated jump
    opening: Floats  # the start of its span
    path: Ints  # among the `Pasts`

    def moments(self, points: Points, onsets: Floats, *, reset: bool) -> Moments:
        """On one clock. `onsets` has a row for each row of the covariates."""
        origin = self.entered if reset else np.zeros(len(self.row))
        return Moments(
            points, self.opening, self.is_jump, origin, self.path, self.row, onsets[self.row]
        )


def hazard_data(
    tied: TiedModel,
    covariates: Covariates,
    points: Points,
    places: Places,
    pasts: Pasts,
    only: Transition | None = None,
) -> tuple[HazardData, list[Loadable]]:
    """The terms at some points, and all that a kernel with them calls; perhaps for `only` one."""
    distinct = tied.baselines if only is None else [only]
    nodes, node = _nodes(distinct, points, places, is_constant=tied.is_constant and only is None)
    baselines: list[Baseline] = list(distinct)
    for k, transition in enumerate(distinct):
        if transition.is_wrapped:
            moments = places.moments(points, covariates.onsets, reset=transition.reset)
            j, order = transition.number, np.argsort(node)
            baselines[k] = whole_hazard(tied, j, covariates.design, moments, pasts, order)
    patterns, pattern = _patterns(tied.design, covariates, places.row, points)
    table, terms = tied.parameters, Terms(points.coefficient, pattern, node)
    predictor = make_predictor(tied, patterns, only)
    data = HazardData(table.n_free, table.fixed, tabulate(baselines, nodes), predictor, terms)
    return data, needs(baselines)


def count_copies(segment: Ints, subject: Ints, weight: Floats) -> Copies:
    """From each copy's segment and subject, and each subject's weight."""
    return Copies(
        np.bincount(segment, weight[subject]).astype(float), segment, subject, weight[subject]
    )


def _nodes(
    transitions: list[Transition], points: Points, places: Places, *, is_constant: bool
) -> tuple[Nodes, Ints]:
    """The distinct times and stretches at which baselines are wanted, and each term's.

    A wrapped hazard differs between people, so with one, no two terms share a node.
    """
    entered, is_jump = places.entered, places.is_jump
    if is_constant:  # one node for all jumps, and one that a coefficient multiplies
        none = np.empty(0, dtype=np.int64)
        nodes = Nodes(1, np.zeros((2, 2)), np.empty((2, 0)), none, none, np.empty(0))
        return nodes, np.where(is_jump, 0, 1)
    is_used = [any(one.reset == reset for one in transitions) for reset in (False, True)]

    def on_clocks(time: Floats, which: Bools) -> Floats:
        return np.array([time[which], (time - entered)[which]]) * np.array(is_used)[:, None]

    instant, node = np.isnan(points.lower), np.empty(len(is_jump), dtype=np.int64)
    instants = on_clocks(points.upper, instant)
    ends = np.hstack([on_clocks(points.lower, ~instant), on_clocks(points.upper, ~instant)])
    if all(one.is_wrapped for one in transitions):
        distinct_ends = end = np.arange(ends.shape[1])
    else:
        distinct_ends, end = distinct_rows(*ends)
    lower, upper = end.reshape(2, -1)
    if any(one.is_wrapped for one in transitions):
        distinct_instants = np.argsort(~is_jump[instant], kind="stable")
        node[instant] = np.argsort(distinct_instants, kind="stable")
        stretches = stretch = np.arange(len(lower))
    else:
        distinct_instants, node[instant] = distinct_rows(~is_jump[instant], *instants)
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
    return nodes, node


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


def make_predictor(tied: TiedModel, patterns: Floats, only: Transition | None = None) -> Predictor:
    """A multiplier is the coefficient of one more column, of ones. A wrapped hazard has no factor.

    For effects on the time of a constant hazard, all the columns follow again with their signs
    changed.
    """
    design, blocks = (
        np.column_stack([patterns, np.ones(len(patterns))]),
        tied.parameters.group_effects,
    )
    ones, width = design.shape[1] - 1, design.shape[1]
    columns, parameters, first_ratio = list[int](), list[int](), [0]
    grouped, effects, factors = list[int](), list[GroupEffects](), list[int]()
    for j, transition in enumerate(tied.transitions if only is None else [only]):
        if not transition.is_wrapped:
            first = width if transition.on_time else 0
            if transition.multiplier is not None:
                columns.append(ones)
                parameters.append(transition.multiplier)
            columns += [first + k for k in transition.columns]
            parameters += transition.effects
            grouped += [j for _ in transition.blocks]
            effects += [blocks[k] for k in transition.blocks]
            slopes = [blocks[k].parameter.slope for k in transition.blocks]
            factors += [first + (ones if slope < 0 else slope) for slope in slopes]
        first_ratio.append(len(columns))
    return Predictor(
        design=np.hstack([design, -design]) if max([0, *columns, *factors]) >= width else design,
        first_ratio=np.array(first_ratio),
        column=np.array(columns),
        parameter=np.array(parameters),
        baseline_of=tied.baseline_of if only is None else np.zeros(1, dtype=np.int64),
        grouped=np.array(grouped),
        group_column=np.array([block.parameter.column for block in effects]),
        group_factor=np.array(factors),
        first_effect=np.array([block.first for block in effects]),
    )
