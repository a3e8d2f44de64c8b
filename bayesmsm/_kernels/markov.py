"""The log-likelihood of any model, as a function of its free working parameters."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from bayesmsm._arrays import FloatMatrix, Floats, Ints
from bayesmsm._kernels import baselines as profiles
from bayesmsm._kernels import exposures, infections, polynomials, simplices, stays
from bayesmsm._kernels import segments as chains
from bayesmsm._kernels.baselines import Baselines
from bayesmsm._kernels.compilation import allocating
from bayesmsm._kernels.exposures import Predictor, Rates, Terms
from bayesmsm._kernels.lanes import WIDTH
from bayesmsm._kernels.linkage import PULLBACK, VALUES, Linked
from bayesmsm._kernels.packing import unpacker
from bayesmsm._kernels.polynomials import Groups
from bayesmsm._kernels.segments import Segments
from bayesmsm._kernels.simplices import Simplices
from bayesmsm._kernels.stays import Stays
from bayesmsm._kernels.uniformisation import Graph


class Members(NamedTuple):
    """Who contributes each unit. Identical chains or stays are computed once, as one unit."""

    total_weight: Floats  # (unit,) chains, then stays
    unit: Ints  # (member,)
    output: Ints  # (member,) usually the subject
    weight: Floats  # (member,)


class Weights(NamedTuple):
    """The weights on states that chains refer to: a table, some of it times probabilities."""

    table: FloatMatrix  # (row, state)
    row: Ints  # (factor,)
    state: Ints
    slot: Ints  # of `simplices`
    simplices: Simplices


MULTI_STATE, NO_ASSOCIATION = -2, -1


class Problem(NamedTuple):
    """A model and its data."""

    n_outputs: int
    fixed: Floats  # the working values between the free ones and any group effects
    association: int  # for two infections, log theta's index or NO_ASSOCIATION; else MULTI_STATE
    graph: Graph
    profiles: Baselines
    predictor: Predictor
    terms: Terms
    weights: Weights
    chains: Segments
    groups: Groups
    stays: Stays
    members: Members


_unpack = unpacker(Problem)


@allocating
def with_fixed(x: Any, size: int, n_free: int, fixed: Floats) -> Floats:
    """All the working values: the free ones, the fixed, and then the rest of `x`."""
    values = np.empty(size + len(fixed))
    for i in range(size):
        values[i if i < n_free else i + len(fixed)] = x[i]
    for i in range(len(fixed)):
        values[n_free + i] = fixed[i]
    return values


@allocating
def _sum_chains(
    problem: Problem,
    rates: Rates,
    values: Floats,
    weight: Floats,
    differentiate: bool,
    units: Floats,
    adjoint: Floats,
) -> None:
    graph, terms, groups, hidden = problem.graph, problem.terms, problem.groups, problem.weights
    probability, table = simplices.evaluate(hidden.simplices, values), hidden.table.copy()
    for k in range(len(hidden.slot)):
        table[hidden.row[k], hidden.state[k]] *= probability[hidden.slot[k]]
    done = np.zeros(len(problem.chains.first_segment) - 1, np.bool_)
    if len(groups.longest) > 0:
        room = polynomials.make_workspace(graph, table)
        for first in range(0, len(groups.longest), WIDTH):
            polynomials.evaluate(
                graph,
                problem.chains,
                groups,
                terms,
                rates,
                first,
                weight,
                differentiate,
                room,
                units,
                done,
            )
    if done.all():
        return
    timed = len(problem.profiles.parameter) > 0
    work = chains.make_workspace(graph, problem.chains.longest, table, len(hidden.slot) > 0)
    for block in range(len(done)):
        if not done[block]:
            length = chains.forward(graph, problem.chains, terms, rates, block, work, units)
            if differentiate:
                chains.backward(
                    graph, problem.chains, terms, rates, block, length, weight, timed, work
                )
    by_slot = np.zeros(len(probability))
    for k in range(len(hidden.slot)):
        by_slot[hidden.slot[k]] += work.weights_adjoint[hidden.row[k], hidden.state[k]]
    simplices.pull_back(hidden.simplices, probability, by_slot, adjoint)


def _log_likelihood(mode: int, x: Any, size: int, data: Any, outputs: Any, gradient: Any) -> float:
    problem = _unpack(data)
    terms, members, n_free = problem.terms, problem.members, problem.weights.simplices.n_free
    values = with_fixed(x, size, n_free, problem.fixed)
    rates, evaluated = exposures.evaluate(problem.predictor, problem.profiles, values)
    weight = members.total_weight
    if mode == PULLBACK:
        weight = np.zeros(len(weight))
        for i in range(len(members.unit)):
            weight[members.unit[i]] += members.weight[i] * outputs[members.output[i]]
    differentiate, timed = mode != VALUES, len(problem.profiles.parameter) > 0
    units, adjoint, n = np.empty(len(weight)), np.zeros(len(values)), len(problem.chains.start)
    if n > 0:
        _sum_chains(problem, rates, values, weight, differentiate, units, adjoint)
    if problem.association == MULTI_STATE:
        stays.evaluate(
            problem.graph, problem.stays, terms, rates, weight[n:], differentiate, timed, units[n:]
        )
    else:
        at = problem.association
        theta = infections.INDEPENDENT if at < 0 else math.exp(min(values[at], 60.0))
        adjoint[at] += infections.evaluate(
            problem.stays, terms, rates, theta, weight, timed, units
        ) * (at >= 0)
    if differentiate:
        exposures.pull_back(problem.predictor, rates, adjoint)
        profiles.pull_back(problem.profiles, evaluated, rates.baseline_adjoint, adjoint)
        for i in range(size):
            gradient[i] = adjoint[i if i < n_free else i + len(problem.fixed)]
    else:
        for i in range(problem.n_outputs):
            outputs[i] = 0.0
        for i in range(len(members.unit)):
            outputs[members.output[i]] += members.weight[i] * units[members.unit[i]]
    total = 0.0
    for i in range(len(units)):
        total += weight[i] * units[i]
    return total


LOG_LIKELIHOOD = Linked(_log_likelihood)
