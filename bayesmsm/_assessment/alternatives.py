"""Alternative priors, and the importance weights that stand in for a refit under each."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError
from bayesmsm._inference.fit import Fit
from bayesmsm._model.distributions import make_distribution
from bayesmsm._model.priors.given import assign_priors
from bayesmsm._model.priors.joint import JointPrior
from bayesmsm._model.tied import TiedModel

MOST_ALTERNATIVES = 10_000
FITTED = "as fitted"


def list_alternatives(priors: Any, grid: Any) -> dict[str, Mapping[str, Any]]:
    """The named alternatives, then every combination in the grid."""
    named = {} if priors is None else priors
    if not isinstance(named, Mapping) or not all(
        isinstance(own, Mapping) and own for own in named.values()
    ):
        raise ModelError(
            "`priors` names each alternative and gives its priors: "
            "{'sceptical': {'hazard_ratio': bm.LogNormal(lower=0.8, upper=1.25)}}."
        )
    if FITTED in named:
        raise ModelError(f"The name {FITTED!r} is taken by the fit's own prior. Choose another.")
    alternatives = {str(name): own for name, own in named.items()}
    if grid is None:
        return alternatives
    if not (
        isinstance(grid, Mapping)
        and grid
        and all(isinstance(v, list | tuple) and v for v in grid.values())
    ):
        raise ModelError(
            "`grid` gives a list of priors for each of some parameters: {'rate': [a, b]}."
        )
    if np.prod([float(len(choices)) for choices in grid.values()]) > MOST_ALTERNATIVES:
        raise ModelError(f"The grid has over {MOST_ALTERNATIVES:,} points. Thin it.")
    axes = [[(name, make_distribution(v, name)) for v in choices] for name, choices in grid.items()]
    for point in itertools.product(*axes):
        alternatives["; ".join(f"{name} ~ {prior}" for name, prior in point)] = dict(point)
    return alternatives


def with_priors(fit: Fit, changes: Mapping[str, Any]) -> JointPrior:
    """The fit's prior with some parts replaced, and its defaults as they were."""
    structure = fit._setting.structure
    families = [transition.family for transition in structure.transitions]

    def rebuilt(priors: Mapping[str, Any]) -> TiedModel:
        return TiedModel(fit.model._with_priors(priors), structure.design, families)

    merged = assign_priors(structure) | assign_priors(rebuilt(changes))
    changed = rebuilt({own.name: own.distribution for own in merged.values()})
    return JointPrior(changed, fit._setting.prior.reference)


class Weights(NamedTuple):
    """Pareto-smoothed importance weights over a fit's draws."""

    values: Floats  # they sum to one
    pareto_k: float
    ess: float


def reweight(fit: Fit, standard: Floats, prior: JointPrior) -> Weights:
    """Weights that turn the posterior into the one under another prior."""
    from arviz_stats.base import array_stats

    own = fit.idata["log_prior"]["working"].to_numpy().sum(axis=-1).ravel()
    ratios = prior.log_densities(standard).sum(axis=-1).ravel() - own
    if np.ptp(ratios) < 1e-9:
        return Weights(np.full(len(own), 1 / len(own)), -np.inf, len(own))
    try:
        with np.errstate(all="ignore"):
            # ArviZ takes log-likelihoods to leave out, so minus the log ratios.
            smoothed, k = array_stats.psislw(-ratios, r_eff=1, axis=-1)
    except ValueError:  # a few draws take all the weight
        smoothed, k = ratios, np.inf
    values = np.exp(smoothed - smoothed.max())
    values /= values.sum()
    return Weights(values, float(k), float(1 / (values**2).sum()))
