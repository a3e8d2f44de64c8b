"""The posterior mode and the maximum likelihood estimate, on a mesh checked at each."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats
from bayesmsm._errors import ModelError, listing
from bayesmsm._inference.boundary import Boundary, approach_with_zeros, may_be_zero
from bayesmsm._inference.identification import examine
from bayesmsm._inference.optimise import Mode, Objective, approach, floored, is_finite, polish
from bayesmsm._inference.point_fit import Estimate, PointFit
from bayesmsm._inference.posterior import Setting, installed_versions
from bayesmsm._model.priors.joint import JointPrior

_TOLERANCE = 2e-4
"""The integration error allowed in a reported log-likelihood."""


_LEAST_SHAPE = 1e-4
"""Below it, differences of `t^shape` cancel, and their rounding errors would pass for curvature."""


def anchor(setting: Setting) -> Floats:
    """The mode under default priors: a start that exists whatever the data and other priors."""
    if setting.prior.n_free == 0:
        raise ModelError(
            "Every parameter is fixed, so there is nothing to fit. Use bm.log_likelihood instead."
        )
    prior = JointPrior(setting.structure, setting.prior.reference, defaults_only=True)
    objective, start = replace(setting, prior=prior).without_effects, prior.centre
    if not is_finite(*objective(start)):
        raise ModelError(
            "The likelihood is zero or cannot be computed, even with every hazard near one event "
            "per mean follow-up. Check the values in `fixed`, and that times are in one unit."
        )
    return approach(objective, start)


def _has_no_prior(setting: Setting, method: str) -> bool:
    return method == "ml" or setting.prior.flat


def _floor(setting: Setting, method: str) -> Floats:
    """The least standard coordinates that a search with no prior may use."""
    floored_shapes = setting.prior.is_shape & _has_no_prior(setting, method)
    return np.where(floored_shapes, np.log(_LEAST_SHAPE), -np.inf)


def _objective(setting: Setting, method: str) -> Objective:
    function = setting.log_likelihood if method == "ml" else setting.log_posterior
    return floored(function, _floor(setting, method))


class Search(NamedTuple):
    """The end of a search."""

    setting: Setting  # on a mesh that is accurate there
    mode: Mode
    held: Bools  # the free parameters that are held at 0
    error: float  # of integration, if it is large enough to matter


def search(setting: Setting, method: str, start: Floats) -> Search:
    """Maximise; refine the mesh at the maximum; repeat."""
    point, error, floor = start, 0.0, _floor(setting, method)
    weight = setting.likelihood.records.weight
    tolerance = _TOLERANCE * max(1.0, weight.sum() / 5000)
    eligible = may_be_zero(setting.structure) & _has_no_prior(setting, method)
    for attempt in range(6):
        point = np.maximum(approach(_objective(setting, method), point), floor - 1)
        if eligible.any():
            point = approach_with_zeros(_objective(setting, method), point, eligible)
        working = setting.prior.to_working(point)[None]
        finer, error = setting.likelihood.refined(working, tolerance * (2 if attempt else 1))
        if finer is setting.likelihood:
            break
        setting = replace(setting, likelihood=finer)
    objective, threads = _objective(setting, method), setting.likelihood.threads
    if eligible.any():
        boundary = Boundary(objective, setting.structure, float(weight.mean()), threads)
        mode, held = boundary.settle(point)
    else:
        mode, held = polish(objective, point, threads), eligible
    return Search(setting, mode, held, error if error > 10 * tolerance else 0.0)


def fit_point(setting: Setting, method: str, start: Floats) -> PointFit:
    """The 'ml' or the 'map' fit."""
    setting, mode, held, error = search(setting, method, start)
    prior, records = setting.prior, setting.likelihood.records
    objective = _objective(setting, method)
    covariance, findings = examine(objective, mode, start, prior, float(records.weight.mean()))
    messages = [finding.message for finding in findings]
    limits = {name: limit for finding in findings for name, limit in finding.limits.items()}
    covariance[held] = covariance[:, held] = 0.0
    for position in np.flatnonzero(held).tolist():
        limits |= {entry.name: 0.0 for entry in setting.structure.parameters.members(position)}
    if not mode.settled:
        covariance = np.full_like(covariance, np.nan)
        messages.append(
            "The search stopped before it reached a maximum, so the estimates are unreliable and "
            "have no standard errors. Simplify the model, or use the Bayesian fit."
        )
    if error:
        messages.append(
            f"A hazard changes so sharply at the estimate that the log-likelihood may be out by "
            f"{error:.2g}. Look for a shape near zero."
        )
    structure, working = setting.structure, prior.to_working(mode.point)
    chances = structure.chances.matrix(structure.parameters.with_fixed(working))[:-1]
    if swapped := np.array(structure.graph.states)[
        chances.max(axis=1) > chances.diagonal()
    ].tolist():
        messages.append(
            f"A wrong reading of {listing(swapped)} is more likely than the right one, so the true "
            "states may have swapped meanings. Mark rows that are `certain`, or give tighter "
            "priors."
        )
    jacobian = prior.jacobian(mode.point)
    estimate = Estimate(
        method=method,
        working=working,
        covariance=jacobian @ covariance @ jacobian.T,
        log_likelihood=setting.log_likelihood(mode.point)[0],
        limits=limits,
        messages=tuple(messages),
    )
    return PointFit(setting, estimate, installed_versions())
