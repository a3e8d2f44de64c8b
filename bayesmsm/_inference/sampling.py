"""Sampling a posterior: find its mode, choose a frame and a mesh, run NUTS, and check both."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmsm._arrays import Floats, tail_draws
from bayesmsm._errors import ModelError, listing
from bayesmsm._inference import laplace, nuts
from bayesmsm._inference.anchor import anchor
from bayesmsm._inference.diagnostics import MESH_LIMIT, diagnose, diagnose_weights
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.fitted import Draws, Provenance
from bayesmsm._inference.idata import Points, make_idata
from bayesmsm._inference.modes import fit_point
from bayesmsm._inference.optimise import Guess, Objective, approach, information
from bayesmsm._inference.outside import Outside
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.sample import Sample, mixing_table, why_no_mode
from bayesmsm._inference.settings import LAPLACE, Sampler
from bayesmsm._likelihood.likelihood import Likelihood
from bayesmsm._model.priors.frame import Frame

_CHECKED_DRAWS = 24
_QUICK_EFFECTS = 2
"""The most effects of one group that are integrated out without being asked for."""
_ATTEMPTS = 3


def sample_posterior(
    posterior: Posterior,
    sampler: Sampler,
    cores: int,
    progress: bool,
    *,
    pointwise: bool = True,
) -> Sample:
    """All of `fit` but its checks of arguments and its warnings."""
    if sampler.method == LAPLACE and (reason := _why_no_laplace(posterior)):
        raise ModelError(f"method='laplace' needs the posterior mode. {reason} Use NUTS.")
    sampler.require_room_for(posterior.tied.parameters.n_working)
    posterior.likelihood.cores = cores
    start = anchor(posterior)
    modes = find_modes(posterior, start)
    has_effects = bool(posterior.tied.parameters.group_effects)  # the mode is then not of them all
    frame, points = find_frame(posterior, None if has_effects else modes.get("map"), start)
    likelihood, _ = posterior.likelihood.refined(points, MESH_LIMIT / 2)
    posterior = replace(posterior, likelihood=likelihood)
    for attempt in range(1, _ATTEMPTS + 1):
        if sampler.method == LAPLACE:
            moved, weights = laplace.sample(posterior, frame, sampler)
            stats = xr.Dataset()
        else:
            moved, stats = nuts.sample(posterior, frame, sampler, cores, progress)
        position, hyper = posterior.prior.hierarchy.from_scores(moved, frame.guide)
        standard = frame.standard(position)
        working = posterior.standardisation.to_working(standard)
        points = far_flung(working, standard[..., : len(frame.origin)])
        error = posterior.likelihood.mesh_error(points, MESH_LIMIT / 2)
        if error <= MESH_LIMIT or attempt == _ATTEMPTS:
            break
        finer, _ = posterior.likelihood.refined(points, MESH_LIMIT / 4)
        if finer is posterior.likelihood:
            break
        posterior = replace(posterior, likelihood=finer)
    remarks, of_labels = [*start.doubts, *remarks_on(modes)], list[str]()
    if labelling := posterior.labelling:
        of_labels, working = labelling.overlap(working), labelling.ordered(working)
        of_labels += labelling.disagreement(working)
        standard = posterior.standardisation.to_standard(working)
    if sampler.method == LAPLACE:
        diagnostics = diagnose_weights(weights, error, remarks)
    else:
        table = mixing_table(Draws(posterior=posterior, working=working, hyper=hyper))
        diagnostics = diagnose(table, stats, error, remarks)
    undefined = undefined_draws(posterior.likelihood, points)
    diagnostics = replace(diagnostics, problems=(*undefined, *of_labels, *diagnostics.problems))
    return Sample(
        posterior=posterior,
        working=working,
        hyper=hyper,
        idata=make_idata(posterior, Points(standard, working, hyper), stats, pointwise=pointwise),
        modes=modes,
        diagnostics=diagnostics,
        source=sampler,
        provenance=Provenance(),
    )


def _why_no_laplace(posterior: Posterior) -> str:
    if posterior.tied.parameters.group_effects:
        return "With random effects, their joint mode would mislead."
    return why_no_mode(posterior, "map")


def find_modes(
    posterior: Posterior, start: Guess, outside: Outside | None = None
) -> dict[str, Estimate]:
    """Whichever of the MAP and ML estimates exist, unless they would take longer than sampling."""
    if len(posterior.tied.parameters.group_effects) > _QUICK_EFFECTS:
        return {}
    return {
        method: fit_point(posterior, method, start)
        for method in ("map", "ml")
        if not why_no_mode(posterior, method, outside)
    }


def find_frame(posterior: Posterior, mode: Estimate | None, start: Guess) -> tuple[Frame, Floats]:
    """A frame in which the posterior is near a standard normal, and working values across it."""
    objective: Objective
    if mode is None:
        objective = replace(posterior, prior=posterior.prior.without_hierarchy()).without_effects
        origin = approach(objective, start).point
    else:
        objective = mode.posterior.log_density
        origin = posterior.standardisation.to_standard(mode.working)
    matrix = information(objective, origin, posterior.likelihood.threads)
    scatter = 1.5 * np.random.default_rng(0).standard_normal((_CHECKED_DRAWS, len(origin)))
    positions = np.pad(scatter, [(1, 0), (0, posterior.tied.parameters.n_effects)])
    standard = Frame.about(origin, matrix, []).standard(positions)
    frame = Frame.about(origin, matrix, posterior.prior.hierarchy.positions)
    return frame, posterior.standardisation.to_working(standard)


def far_flung(working: Floats, standard: Floats) -> Floats:
    """Draws at which to check the mesh: some at even intervals, and some far into each tail.

    The tails are those of `standard`, which holds the same draws' free parameters.
    """
    draws = working.reshape(-1, working.shape[-1])
    tails = tail_draws(standard.reshape(len(draws), -1))[: 2 * _CHECKED_DRAWS]
    even = np.linspace(0, len(draws) - 1, _CHECKED_DRAWS).astype(int)
    return np.asarray(draws[np.union1d(tails, even)])


def undefined_draws(likelihood: Likelihood, points: Floats) -> list[str]:
    """What to say if some draws lie where a kernel gives a number and the model has none."""
    for point in points:
        if reason := likelihood.why_undefined(point):
            return [f"Some draws left the model, so the posterior may be wrong. {reason}"]
    return []


def remarks_on(modes: dict[str, Estimate]) -> list[str]:
    """What to say of a sample where its MAP or ML estimate is irregular."""
    if not modes:
        return []
    ml = modes["ml"]
    remarks = [f"MAP: {message}" for message in modes["map"].messages] if "map" in modes else []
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
