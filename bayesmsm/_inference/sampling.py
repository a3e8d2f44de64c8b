"""Sampling a posterior: find its mode, choose a frame and a mesh, run NUTS, and check both."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesmsm._arrays import Floats, tail_draws
from bayesmsm._errors import listing
from bayesmsm._inference import nuts
from bayesmsm._inference.diagnostics import MESH_LIMIT, diagnose
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.fitted import Provenance
from bayesmsm._inference.modes import anchor, fit_point
from bayesmsm._inference.optimise import Objective, approach, information
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.sample import Sample, make_idata, mixing_table, working_draws
from bayesmsm._model.priors.standardisation import Frame

_CHECKED_DRAWS = 24
_ATTEMPTS = 3


def sample_posterior(
    posterior: Posterior,
    sampler: nuts.Sampler,
    cores: int,
    progress: bool,
    *,
    pointwise: bool = True,
) -> Sample:
    """All of `fit` but its checks of arguments and its warnings."""
    posterior.likelihood.cores = cores
    start, modes = anchor(posterior), {}
    if not posterior.tied.parameters.group_effects:
        modes = {method: fit_point(posterior, method, start) for method in ("map", "ml")}
    posterior, frame = precondition(posterior, modes.get("map"), start)
    for attempt in range(1, _ATTEMPTS + 1):
        standard, stats = nuts.sample(posterior, frame, sampler, cores, progress)
        points = posterior.standardisation.to_working(_far_flung(standard, len(frame.origin)))
        error = posterior.likelihood.mesh_error(points, MESH_LIMIT / 2)
        if error <= MESH_LIMIT or attempt == _ATTEMPTS:
            break
        finer, _ = posterior.likelihood.refined(points, MESH_LIMIT / 4)
        if finer is posterior.likelihood:
            break
        posterior = replace(posterior, likelihood=finer)
    idata = make_idata(posterior, standard, stats, pointwise=pointwise)
    working = working_draws(idata)
    remarks = _remarks(modes["map"], modes["ml"]) if modes else []
    return Sample(
        posterior=posterior,
        working=working,
        idata=idata,
        modes=modes,
        diagnostics=diagnose(mixing_table(posterior.tied, working), stats, error, remarks),
        sampler=sampler,
        provenance=Provenance(),
    )


def precondition(
    posterior: Posterior, mode: Estimate | None, start: Floats
) -> tuple[Posterior, Frame]:
    """A frame in which the posterior is near a standard normal, and a mesh good across it."""
    objective: Objective
    if mode is None:
        objective = posterior.without_effects
        origin = approach(objective, start)
    else:
        objective = mode.posterior.log_density
        origin = posterior.standardisation.to_standard(mode.working)
    matrix = information(objective, origin, posterior.likelihood.threads)
    curvatures, directions = np.linalg.eigh(np.nan_to_num(matrix, posinf=0, neginf=0))
    # The symmetric root stays close to the original axes, along which NUTS adapts further.
    frame = Frame(origin, (directions / np.sqrt(np.maximum(curvatures, 0.1))) @ directions.T)
    scatter = 1.5 * np.random.default_rng(0).standard_normal((_CHECKED_DRAWS, len(origin)))
    positions = np.pad(scatter, [(1, 0), (0, posterior.tied.parameters.n_effects)])
    points = posterior.standardisation.to_working(frame.standard(positions))
    likelihood, _ = posterior.likelihood.refined(points, MESH_LIMIT / 2)
    return replace(posterior, likelihood=likelihood), frame


def _far_flung(standard: Floats, n_free: int) -> Floats:
    """Draws at which to check the mesh: some at even intervals, and some far into each tail."""
    draws = standard.reshape(-1, standard.shape[-1])
    tails = tail_draws(draws[:, :n_free])[: 2 * _CHECKED_DRAWS]
    even = np.linspace(0, len(draws) - 1, _CHECKED_DRAWS).astype(int)
    return np.asarray(draws[np.union1d(tails, even)])


def _remarks(mode: Estimate, ml: Estimate) -> list[str]:
    remarks = [f"MAP: {message}" for message in mode.messages]
    remarks += [f"Maximum likelihood: {message}" for message in ml.messages]
    limits = {name: limit for name, limit in ml.limits.items() if name not in ml.held_names}
    if flat := [name for name, limit in limits.items() if np.isnan(limit)]:
        remarks.append(
            f"The Bayesian fit stands, but along that flat direction the prior alone decides "
            f"{listing(flat)}."
        )
    if bounded := [name for name, limit in limits.items() if not np.isnan(limit)]:
        remarks.append(
            f"The Bayesian fit stands. The data bound {listing(bounded)} on one side only, and "
            "the prior alone decides the other."
        )
    return remarks
