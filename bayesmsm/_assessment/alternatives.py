"""Alternative priors, and the importance weights that stand in for a refit under each."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.sample import Sample
from bayesmsm._model.definition import Priors
from bayesmsm._model.distributions import make_distribution
from bayesmsm._model.priors.given import assign_priors
from bayesmsm._model.priors.joint import JointPrior

MOST_ALTERNATIVES = 10_000
REFITTING = ["auto", "always", "never"]
FITTED = "as fitted"


def list_alternatives(priors: object, grid: object) -> dict[str, Priors]:
    """The named alternatives, then every combination in the grid."""
    named = {} if priors is None else priors
    if not isinstance(named, Mapping) or not all(
        isinstance(changes, Mapping) and changes for changes in named.values()
    ):
        raise ModelError(
            "`priors` names each alternative and gives its priors: "
            "{'sceptical': {'hazard_ratio': bm.LogNormal(lower=0.8, upper=1.25)}}."
        )
    if FITTED in named:
        raise ModelError(f"The name {FITTED!r} is taken by the fit's own prior. Choose another.")
    alternatives = {str(name): changes for name, changes in named.items()}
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


def with_priors(posterior: Posterior, changes: Priors) -> JointPrior:
    """A fit's prior with some parts replaced, and its defaults as they were."""
    tied = posterior.tied
    merged = assign_priors(tied) | assign_priors(tied.with_priors(changes))
    changed = tied.with_priors(
        {prior.parameter.name: prior.distribution for prior in merged.values()}
    )
    return JointPrior.of(changed, posterior.prior.reference)


class Importance(NamedTuple):
    """Pareto-smoothed importance weights over a fit's draws."""

    values: Floats  # they sum to one
    pareto_k: float
    ess: float


def reweight(fit: Sample, standard: Floats, prior: JointPrior) -> Importance:
    """Weights that turn the posterior into the one under another prior."""
    from arviz_stats.base import array_stats

    original = fit.idata["log_prior"]["working"].to_numpy().sum(axis=-1).ravel()
    ratios = prior.log_densities(standard).sum(axis=-1).ravel() - original
    if np.ptp(ratios) < 1e-9:
        return Importance(np.full(len(original), 1 / len(original)), -np.inf, len(original))
    try:
        with np.errstate(all="ignore"):
            # ArviZ takes log-likelihoods to leave out, so minus the log ratios.
            smoothed, k = array_stats.psislw(-ratios, r_eff=1, axis=-1)
    except ValueError:  # a few draws take all the weight
        smoothed, k = ratios, np.inf
    values = np.exp(smoothed - smoothed.max())
    values /= values.sum()
    return Importance(values, float(k), float(1 / (values**2).sum()))
