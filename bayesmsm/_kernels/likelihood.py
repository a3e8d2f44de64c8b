"""The log-likelihood of any model, as a function of its free working parameters."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._kernels import chains, exposures, polynomials, profiles, stays
from bayesmsm._kernels.chains import Chains
from bayesmsm._kernels.compilation import allocating
from bayesmsm._kernels.exposures import Predictor, Terms
from bayesmsm._kernels.linkage import PULLBACK, VALUES, Linked
from bayesmsm._kernels.packing import unpacker
from bayesmsm._kernels.polynomials import Groups
from bayesmsm._kernels.profiles import Profiles
from bayesmsm._kernels.stays import Stays
from bayesmsm._kernels.uniformisation import Graph


class Members(NamedTuple):
    """Who contributes each unit. Identical chains or stays are computed once, as one unit."""

    total_weight: Floats  # (unit,) chains, then stays
    unit: Ints  # (member,)
    output: Ints  # (member,) usually the subject
    weight: Floats  # (member,)


class Problem(NamedTuple):
    """A model and its data."""

    n_outputs: int
    fixed: Floats  # the working values that follow the free ones
    graph: Graph
    profiles: Profiles
    predictor: Predictor
    terms: Terms
    chains: Chains
    groups: Groups
    stays: Stays
    members: Members


_unpack = unpacker(Problem)


@allocating
def with_fixed(free: Any, size: int, fixed: Floats) -> Floats:
    """All the working values: the free ones, then the fixed."""
    values = np.empty(size + len(fixed))
    for i in range(len(values)):
        values[i] = free[i] if i < size else fixed[i - size]
    return values


def _log_likelihood(mode: int, x: Any, size: int, data: Any, outputs: Any, gradient: Any) -> float:
    problem = _unpack(data)
    graph, terms, members, groups = problem.graph, problem.terms, problem.members, problem.groups
    values = with_fixed(x, size, problem.fixed)
    baselines = profiles.evaluate(problem.profiles, values)
    rates = exposures.evaluate(problem.predictor, baselines, values)
    weight = members.total_weight
    if mode == PULLBACK:
        weight = np.zeros(len(weight))
        for i in range(len(members.unit)):
            weight[members.unit[i]] += members.weight[i] * outputs[members.output[i]]

    differentiate, timed = mode != VALUES, len(problem.profiles.parameter) > 0
    units, n_chains = np.empty(len(weight)), len(problem.chains.start)
    done = np.zeros(len(problem.chains.first_chain) - 1, np.bool_)
    if len(groups.longest) > 0:
        room = polynomials.make_workspace(graph)
        for group in range(len(groups.longest)):
            if polynomials.evaluate_group(
                graph,
                problem.chains,
                groups,
                terms,
                rates,
                group,
                weight,
                differentiate,
                room,
                units,
            ):
                done[groups.first_block[group] : groups.first_block[group + 1]] = True
    work = chains.make_workspace(graph, problem.chains.longest)
    for block in range(len(done)):
        if not done[block]:
            chains.evaluate_block(
                graph,
                problem.chains,
                terms,
                rates,
                block,
                weight,
                differentiate,
                timed,
                work,
                units,
            )
    stays.evaluate(
        graph,
        problem.stays,
        terms,
        rates,
        weight[n_chains:],
        differentiate,
        timed,
        units[n_chains:],
    )

    if differentiate:
        adjoint = np.zeros(len(values))
        exposures.pull_back(problem.predictor, rates, adjoint)
        profiles.pull_back(problem.profiles, baselines, rates.baseline_adjoint, adjoint)
        for i in range(size):
            gradient[i] = adjoint[i]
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
