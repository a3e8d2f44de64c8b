"""Draws as ArviZ's groups."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesmsm._arrays import Floats
from bayesmsm._inference.equal_lows import spread_equal_lows
from bayesmsm._inference.posterior import Posterior
from bayesmsm._likelihood.likelihood import Likelihood
from bayesmsm._model.parameters.reporting import OBSERVED, Variable
from bayesmsm._model.parameters.table import ParameterTable
from bayesmsm._model.priors.joint import JointPrior
from bayesmsm._model.priors.variables import free_values

MOST_POINTWISE = 25_000_000
"""Past this many values (200 MB), the log-likelihood of each subject at each draw is not kept."""
WORKING, PRIOR_WORKING = "unconstrained_posterior", "unconstrained_prior"
SAMPLE = ("chain", "draw")


class Points(NamedTuple):
    """Draws on both scales, with any hyperparameters; each of shape (chain, draw, value)."""

    standard: Floats
    working: Floats
    hyper: Floats

    @classmethod
    def of(cls, prior: JointPrior, working: Floats, hyper: Floats) -> Points:
        """From the working values."""
        return cls(prior.standardisation.to_standard(working), working, hyper)


def as_dataset(variables: Sequence[Variable]) -> xr.Dataset:
    """Variables whose first axes are the chain and the draw."""
    shape = variables[0].values.shape
    coords: dict[str, object] = {dim: np.arange(shape[k]) for k, dim in enumerate(SAMPLE)}
    for variable in variables:
        coords |= variable.coords
    return xr.Dataset({one.name: ((*SAMPLE, *one.coords), one.values) for one in variables}, coords)


def parameter_group(prior: JointPrior, points: Points) -> xr.Dataset:
    """The reported parameters by kind, and then the free variables of the PyMC model."""
    table = prior.tied.parameters
    values = table.with_fixed(points.working)
    with np.errstate(over="ignore"):
        probabilities = table.probabilities.of(values)
        variables = prior.tied.reported.variables(lambda at: values[..., at], probabilities)
        variables += prior.hierarchy.variables(points.hyper)
        variables += free_values(prior, points.standard, values, points.hyper)
    return as_dataset(variables)


def working_group(table: ParameterTable, working: Floats, hyper: Floats) -> xr.Dataset:
    """The draws from which a fit predicts."""
    variables = [Variable("working", working, {"parameter": table.free_names + table.effect_names})]
    if hyper.shape[-1]:
        numbers = [str(k) for k in range(hyper.shape[-1])]
        variables.append(Variable("hyper", hyper, {"hyperparameter": numbers}))
    return as_dataset(variables)


def stored_draws(idata: xr.DataTree, group: str = WORKING) -> tuple[Floats, Floats]:
    """The working values and the hyperparameters in a `working_group`."""
    working = idata[group]["working"].to_numpy()
    if "hyper" not in idata[group]:
        return working, working[..., :0]
    return working, idata[group]["hyper"].to_numpy()


def log_prior_group(prior: JointPrior, points: Points, further: dict[str, Floats]) -> xr.Dataset:
    """The priors that power-scaling moves. Of a hierarchy, those are the top level alone."""
    names, listed = prior.tied.parameters.free_names, prior.hierarchy.listed
    labels = [names[position] for position in prior.by_position]
    labels += [*(one.name for one in listed.values()), *further]
    parts = [
        prior.log_densities(points.standard),
        prior.hierarchy.hyperprior(points.hyper)[..., list(listed)],
        *(densities[..., None] for densities in further.values()),
    ]
    return as_dataset([Variable("working", np.concatenate(parts, axis=-1), {"parameter": labels})])


def log_likelihood_group(
    likelihood: Likelihood, working: Floats, name: str = OBSERVED, dim: str = "subject"
) -> xr.Dataset:
    """Each subject's weighted log-likelihood."""
    by_subject = likelihood.by_subject(working)
    spread_equal_lows(by_subject)
    return as_dataset([Variable(name, by_subject, {dim: likelihood.follow_up.subjects})])


def has_room_for_subjects(posterior: Posterior, working: Floats) -> bool:
    """Whether the log-likelihood group is small enough to keep."""
    return working[..., 0].size * len(posterior.follow_up.subjects) <= MOST_POINTWISE


def make_idata(
    posterior: Posterior, points: Points, stats: xr.Dataset, *, pointwise: bool
) -> xr.DataTree:
    """The groups of a sample that we drew ourselves."""
    _, working, hyper = points
    groups = {
        "posterior": parameter_group(posterior.prior, points),
        "sample_stats": stats,
        WORKING: working_group(posterior.tied.parameters, working, hyper),
        "log_prior": log_prior_group(posterior.prior, points, {}),
    }
    if pointwise and has_room_for_subjects(posterior, working):
        groups["log_likelihood"] = log_likelihood_group(posterior.likelihood, working)
    return xr.DataTree.from_dict({name: group for name, group in groups.items() if group})
