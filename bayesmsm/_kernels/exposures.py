"""Hazards and integrated hazards, from baselines and covariates.

Whatever the likelihood needs of transition `j` is a sum of terms

    coefficient * scale[pattern, j] * baseline[baseline_of[j], node]

where `scale` is the exponential of the linear predictor, and a node is a stretch of time or a
quadrature point. At a dated jump the node holds the log of the baseline instead.
`has_shapes` says that the baselines have parameters. Without any, their adjoint is not needed.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import FloatMatrix, Floats, Ints
from bayesmsm._kernels.baselines import Baselines, BaselineValues
from bayesmsm._kernels.baselines import evaluate as evaluate_baselines
from bayesmsm._kernels.compilation import allocating, inlined, inner


class Predictor(NamedTuple):
    """The linear predictors of all transitions."""

    design: FloatMatrix  # (pattern, column) distinct rows of covariates
    first_ratio: Ints  # (transition + 1,) range of its hazard ratios
    column: Ints  # (ratio,) column of `design`
    parameter: Ints  # (ratio,) index among the working values
    baseline_of: Ints  # (transition,) its baseline
    grouped: Ints  # (random term,) its transition
    group_column: Ints  # (random term,) the column of `design` that holds the group's number
    group_factor: Ints  # (random term,) the column of `design` that multiplies the group's effect
    first_effect: Ints  # (random term,) the first group's index among the working values


class Terms(NamedTuple):
    """The terms of the formula above."""

    coefficient: Floats  # (term,)
    pattern: Ints  # (term,)
    node: Ints  # (term,)


class Rates(NamedTuple):
    """The two factors of every term, and their adjoints."""

    baseline_of: Ints  # (transition,)
    scale: FloatMatrix  # (pattern, transition)
    baseline: FloatMatrix  # (baseline, node)
    scale_adjoint: FloatMatrix  # (pattern, transition)
    baseline_adjoint: FloatMatrix  # (baseline, node)


@inlined
def _effect(predictor: Predictor, term: int, pattern: int) -> int:
    return predictor.first_effect[term] + int(
        predictor.design[pattern, predictor.group_column[term]]
    )


@allocating
def linear_predictors(predictor: Predictor, values: Floats) -> FloatMatrix:
    """`design[pattern] . beta[j] + group effects`, where `beta[j]` are `j`'s log hazard ratios."""
    out = np.empty((len(predictor.design), len(predictor.baseline_of)))
    for pattern in range(len(out)):
        for j in range(out.shape[1]):
            linear = 0.0
            for ratio in range(predictor.first_ratio[j], predictor.first_ratio[j + 1]):
                covariate = predictor.design[pattern, predictor.column[ratio]]
                linear += covariate * values[predictor.parameter[ratio]]
            for k in range(len(predictor.grouped)):
                if predictor.grouped[k] == j:
                    factor = predictor.design[pattern, predictor.group_factor[k]]
                    linear += factor * values[_effect(predictor, k, pattern)]
            out[pattern, j] = linear
    return out


@allocating
def evaluate(
    predictor: Predictor, baselines: Baselines, values: Floats
) -> tuple[Rates, BaselineValues]:
    """Find the baselines and the scales from the working `values`, (parameter,).

    `scale[pattern, j] = exp(linear predictor + log_scale)`, where `log_scale` is what was left out
    of `j`'s baseline.
    """
    scale, largest = linear_predictors(predictor, values), np.full(len(baselines.family), -np.inf)
    for j, baseline in enumerate(predictor.baseline_of):
        for pattern in range(len(scale)):
            largest[baseline] = max(largest[baseline], scale[pattern, j])
    evaluated = evaluate_baselines(baselines, values, largest)
    for pattern in range(len(scale)):
        for j in range(scale.shape[1]):
            log_scale = evaluated.log_scale[predictor.baseline_of[j]]
            scale[pattern, j] = math.exp(scale[pattern, j] + log_scale)
    rates = Rates(
        predictor.baseline_of,
        scale,
        evaluated.value,
        np.zeros(scale.shape),
        np.zeros(evaluated.value.shape),
    )
    return rates, evaluated


@inner
def pull_back(predictor: Predictor, adjoint: FloatMatrix, gradient: Floats) -> None:
    """Add to `gradient`, (parameter,), from the `adjoint` of the linear predictors."""
    for j in range(len(predictor.baseline_of)):
        for ratio in range(predictor.first_ratio[j], predictor.first_ratio[j + 1]):
            column, total = predictor.column[ratio], 0.0
            for pattern in range(len(adjoint)):
                total += adjoint[pattern, j] * predictor.design[pattern, column]
            gradient[predictor.parameter[ratio]] += total
    for k, j in enumerate(predictor.grouped):
        for pattern in range(len(adjoint)):
            factor = predictor.design[pattern, predictor.group_factor[k]]
            gradient[_effect(predictor, k, pattern)] += factor * adjoint[pattern, j]


class Term(NamedTuple):
    """One row of `Terms`; unsigned, which spares Numba's test for negative indices."""

    coefficient: float
    pattern: np.uint64
    node: np.uint64


@inlined
def term_at(terms: Terms, index: int) -> Term:
    """Read one term."""
    at = np.uint64(index)
    return Term(terms.coefficient[at], np.uint64(terms.pattern[at]), np.uint64(terms.node[at]))


@inlined
def value(rates: Rates, term: Term, transition: int) -> float:
    """One term for transition `j`: `coefficient * scale[pattern, j] * baseline`."""
    j = np.uint64(transition)
    baseline = rates.baseline[np.uint64(rates.baseline_of[j]), term.node]
    return term.coefficient * rates.scale[term.pattern, j] * baseline


@inlined
def add_adjoint(
    rates: Rates, term: Term, transition: int, adjoint: float, has_shapes: bool
) -> None:
    """Pass on the adjoint of `value`: each factor gains it times the other two."""
    j = np.uint64(transition)
    row, weight = np.uint64(rates.baseline_of[j]), adjoint * term.coefficient
    rates.scale_adjoint[term.pattern, j] += weight * rates.baseline[row, term.node]
    if has_shapes:
        rates.baseline_adjoint[row, term.node] += weight * rates.scale[term.pattern, j]


@inlined
def log_baseline(rates: Rates, jump: Term, transition: int) -> float:
    """The log of a transition's baseline hazard at a dated jump."""
    return rates.baseline[rates.baseline_of[transition], jump.node]


@inlined
def add_jump_adjoint(rates: Rates, jump: Term, transition: int, adjoint: float) -> None:
    """Pass on the adjoint of `log scale + log_baseline`, the log hazard at a dated jump."""
    if adjoint != 0:
        scale = rates.scale[jump.pattern, transition]
        rates.scale_adjoint[jump.pattern, transition] += adjoint / scale
        rates.baseline_adjoint[rates.baseline_of[transition], jump.node] += adjoint


@inlined
def add_values(rates: Rates, term: Term, out: FloatMatrix, column: int) -> None:
    """Add each `value` to a column of `out`, (transition, column). A lone baseline is read once."""
    at = np.uint64(column)
    if len(rates.baseline) > 1:
        for j in range(len(out)):
            out[j, at] += value(rates, term, j)
        return
    shared = term.coefficient * rates.baseline[0, term.node]
    for j in range(len(out)):
        out[j, at] += shared * rates.scale[term.pattern, j]


@inlined
def add_adjoints(
    rates: Rates, term: Term, adjoints: FloatMatrix, column: int, has_shapes: bool
) -> None:
    """The adjoint of `add_values`; `adjoints` is (transition, column)."""
    at = np.uint64(column)
    if len(rates.baseline) > 1:
        for j in range(len(adjoints)):
            add_adjoint(rates, term, j, adjoints[j, at], has_shapes)
        return
    shared, share = term.coefficient * rates.baseline[0, term.node], 0.0
    for j in range(len(adjoints)):
        rates.scale_adjoint[term.pattern, j] += adjoints[j, at] * shared
        share += adjoints[j, at] * rates.scale[term.pattern, j]
    if has_shapes:
        rates.baseline_adjoint[0, term.node] += share * term.coefficient
