"""Alternative priors, and the importance weights that stand in for a refit under each."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError, limited, listing
from bayesmsm._inference.historical import Historical
from bayesmsm._inference.importance import Importance
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.sample import Sample
from bayesmsm._model.definition import Priors
from bayesmsm._model.distributions.reading import read_prior, read_priors
from bayesmsm._model.priors.given import assign_priors
from bayesmsm._model.priors.joint import JointPrior

MOST_ALTERNATIVES = 10_000
REFITTING = ["auto", "always", "never"]
FITTED = "as fitted"


def list_alternatives(priors: object, grid: object) -> dict[str, Priors]:
    """The named alternatives, then every combination in the grid."""
    named = {} if priors is None else priors
    if not isinstance(named, Mapping) or not all(
        isinstance(changes, Mapping | Historical) and changes for changes in named.values()
    ):
        raise ModelError(
            "`priors` names each alternative and gives its priors: "
            "{'sceptical': {'hazard_ratio': bm.LogNormal(lower=0.8, upper=1.25)}}."
        )
    limited("priors", named, MOST_ALTERNATIVES, "Keep the alternatives that matter.")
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
    if math.prod(len(choices) for choices in grid.values()) > MOST_ALTERNATIVES:
        raise ModelError(f"The grid has over {MOST_ALTERNATIVES:,} points. Thin it.")
    axes = [[(name, read_prior(v, name)) for v in choices] for name, choices in grid.items()]
    for point in itertools.product(*axes):
        alternatives[as_written(dict(point))] = dict(point)
    return alternatives


def as_written(priors: Priors) -> str:
    """'rate ~ Gamma(shape=1, rate=2); shape ~ ...'."""
    return "; ".join(f"{name} ~ {prior}" for name, prior in read_priors(priors).items())


def with_priors(posterior: Posterior, changes: Priors) -> JointPrior:
    """A fit's prior with some parts replaced, and its defaults as they were."""
    tied = posterior.tied
    new, elsewhere = assign_priors(tied.with_priors(changes)), posterior.prior.elsewhere
    if names := [new[position].parameter.name for position in elsewhere if position in new]:
        raise ModelError(
            f"The prior of {listing(names)} is in your PyMC model, the `graph` of bm.from_pymc. "
            "Change it there, sample again, and compare the two fits."
        )
    merged = assign_priors(tied) | new
    changed = tied.with_priors({prior.parameter.name: prior.said for prior in merged.values()})
    return JointPrior.of(changed, posterior.prior.reference, elsewhere)


def reweight(fit: Sample, standard: Floats, prior: JointPrior) -> Importance | None:
    """Weights that turn the posterior into the one under another prior.

    There are none between priors that have different hyperparameters.
    """
    original = fit.posterior.prior
    if prior.hierarchy.layout != original.hierarchy.layout:
        return None
    ratios = prior.log_density(standard, fit.hyper) - original.log_density(standard, fit.hyper)
    return Importance.of(ratios.ravel())
