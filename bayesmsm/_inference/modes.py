"""The posterior mode and the maximum likelihood estimate, on a mesh checked at each."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats
from bayesmsm._errors import ModelError
from bayesmsm._inference.boundary import Boundary, approach_with_zeros, may_be_zero
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.fitted import Provenance
from bayesmsm._inference.identification import examine
from bayesmsm._inference.optimise import (
    Guess,
    Mode,
    Objective,
    approach,
    floored,
    polish,
)
from bayesmsm._inference.posterior import Posterior

_TOLERANCE = 2e-4
"""The integration error allowed in a reported log-likelihood."""
_LEAST_SHAPE = 1e-4
"""Below it, differences of `t^shape` cancel, and their rounding errors would pass for curvature."""


def _floor(posterior: Posterior, method: str) -> Floats:
    """The least standard coordinates that a search with no prior may use."""
    is_shape = np.array([parameter.is_pure_shape for parameter in posterior.tied.parameters.free])
    return np.where(is_shape & posterior.has_no_prior(method), np.log(_LEAST_SHAPE), -np.inf)


def _objective(posterior: Posterior, method: str) -> Objective:
    return floored(
        partial(posterior.marginal, with_prior=method != "ml"), _floor(posterior, method)
    )


class Search(NamedTuple):
    """The end of a search."""

    posterior: Posterior  # on a mesh that is accurate there
    mode: Mode
    held: Bools  # the free parameters that are held at 0
    error: float  # of integration, if it is large enough to matter


def search(posterior: Posterior, method: str, start: Guess) -> Search:
    """Maximise; refine the mesh at the maximum; repeat."""
    point, covariance = start.point, start.covariance
    error, floor = 0.0, _floor(posterior, method)
    weight = posterior.follow_up.weight
    tolerance = _TOLERANCE * posterior.likelihood.slack * max(1.0, weight.sum() / 5000)
    eligible = may_be_zero(posterior.tied) & posterior.has_no_prior(method)
    starts_in_order = _in_order(posterior, point) is point  # as all do but those of PyMC's draws
    for attempt in range(6):
        point, covariance, _ = approach(_objective(posterior, method), Guess(point, covariance))
        point = np.maximum(point, floor - 1)
        if starts_in_order:
            point = _in_order(posterior, point)
        if eligible.any():
            point = approach_with_zeros(_objective(posterior, method), point, eligible)
        working = posterior.standardisation.of_free.to_working(point)
        finer, error = posterior.refined(working, tolerance * (2 if attempt else 1))
        if finer is posterior:
            break
        posterior = finer
    # Each integral over groups starts from the one before, so they are taken in order.
    threads = posterior.likelihood.threads if posterior.integral is None else 1
    objective = _objective(posterior, method)
    if eligible.any():
        boundary = Boundary(objective, posterior.tied, float(weight.mean()), threads)
        mode, held = boundary.settle(point)
    else:
        mode, held = polish(objective, point, threads), eligible
    return Search(posterior, mode, held, error if error > 10 * tolerance else 0.0)


def _in_order(posterior: Posterior, standard: Floats) -> Floats:
    """The same point, or its twin whose states are in order."""
    if posterior.labelling is None:
        return standard
    standardisation = posterior.standardisation.of_free
    working = standardisation.to_working(standard)
    ordered = posterior.labelling.ordered(working)
    return standard if (ordered == working).all() else standardisation.to_standard(ordered)


def fit_point(posterior: Posterior, method: str, start: Guess) -> Estimate:
    """The 'ml' or the 'map' fit."""
    posterior, mode, held, error = search(posterior, method, start)
    prior, follow_up = posterior.prior, posterior.follow_up
    tied, standardisation = posterior.tied, posterior.standardisation.of_free
    working = standardisation.to_working(mode.point)
    with_effects = np.pad(working, (0, tied.parameters.n_effects))
    undefined = posterior.likelihood.why_undefined(with_effects)
    if undefined and method == "map":  # a failure of ML alone must not stop a Bayesian fit
        raise ModelError(f"The search for the posterior mode left the model. {undefined}")
    objective = _objective(posterior, method)
    covariance, findings = examine(
        objective, mode, start.point, prior, float(follow_up.weight.mean())
    )
    messages = [finding.message for finding in findings]
    limits = {name: limit for finding in findings for name, limit in finding.limits.items()}
    covariance[held] = covariance[:, held] = 0.0
    for position in np.flatnonzero(held).tolist():
        limits |= {parameter.name: 0.0 for parameter in posterior.tied.parameters.members(position)}
    if not mode.settled:
        covariance = np.full_like(covariance, np.nan)
        messages.append(
            "The search stopped before it reached a maximum, so the estimates are unreliable and "
            "have no standard errors. Simplify the model, or use the Bayesian fit."
        )
    if undefined:
        covariance = np.full_like(covariance, np.nan)
        messages.append(f"The search left the model, so the estimates mean nothing. {undefined}")
    elif error and posterior.integral is not None:
        messages.append(
            f"The groups differ so much that the log-likelihood may be out by {error:.2g}, even "
            "with the most nodes of quadrature. Use the Bayesian fit."
        )
    elif error:
        messages.append(
            f"A hazard changes so sharply at the estimate that the log-likelihood may be out by "
            f"{error:.2g}. Look for a shape that is near zero, or very large."
        )
    values = tied.parameters.with_fixed(working)
    messages += tied.definition.doubts(tied.parameters, values, prior.reference.usual)
    jacobian = standardisation.jacobian(mode.point)
    is_likelihood = method == "ml" and not limits  # and so has no floor or pin in it
    return Estimate(
        posterior=posterior,
        method=method,
        working=working,
        covariance=jacobian @ covariance @ jacobian.T,
        log_likelihood=mode.value
        if is_likelihood
        else posterior.marginal(mode.point, with_prior=False)[0],
        limits=limits,
        messages=tuple(messages),
        provenance=Provenance(),
    )
