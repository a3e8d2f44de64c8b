"""Predictions under random effects: for a named group, a new one, or averaged over groups."""

from __future__ import annotations

import itertools

import numpy as np
from scipy.special import ndtri

from bayesmsm._arrays import Floats, Ints
from bayesmsm._inference.settings import require_room
from bayesmsm._model.formulas.design import AVERAGE, UNNAMED
from bayesmsm._model.tied import TiedModel

_NODES = {1: 21, 2: 11, 3: 7}


def _nodes(dimensions: int) -> tuple[Floats, Floats]:
    """Standard normal scores and their weights: by Gauss-Hermite, or for many, quasi-random."""
    if dimensions in _NODES:
        scores, weights = np.polynomial.hermite_e.hermegauss(_NODES[dimensions])
        picks = np.array(list(itertools.product(range(len(scores)), repeat=dimensions)))
        return scores[picks], (weights / weights.sum())[picks].prod(axis=1)
    from scipy.stats import qmc

    half = ndtri(qmc.Sobol(dimensions, rng=0).random(256))
    half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    return np.vstack([half, -half]), np.full(2 * len(half), 0.5 / len(half))


def spread_over_groups(tied: TiedModel, design: Floats) -> tuple[Ints, Floats, Floats]:
    """Repeat each person at the nodes of an average: their rows, a design with scores, weights.

    Designs are of shape (era, person, column).
    """
    n_eras, n_people, width = design.shape
    averaged = design[0][:, tied.parameters.group_columns] == UNNAMED[AVERAGE]
    which = np.flatnonzero(averaged.any(axis=0))
    scores, weights = np.zeros((1, len(tied.parameters.group_effects))), np.ones(1)
    if len(which):
        nodes, weights = _nodes(len(which))
        scores = np.zeros((len(nodes), len(tied.parameters.group_effects)))
        scores[:, which] = nodes
    require_room(
        n_eras * n_people * len(weights) * (width + scores.shape[1]),
        "Average over fewer people, or name their groups.",
    )
    person, node = np.divmod(np.arange(n_people * len(weights)), len(weights))
    own_scores = np.tile(scores[node] * averaged[person], (n_eras, 1, 1))
    return person, np.concatenate([design[:, person], own_scores], axis=2), weights[node]


def with_new_groups(tied: TiedModel, working: Floats) -> Floats:
    """Rows of all the values, each followed by the scores of one new group; the same every time."""
    scores = np.random.default_rng(0).standard_normal(
        (len(working), len(tied.parameters.group_effects))
    )
    return np.hstack([tied.parameters.with_fixed(working), scores])
