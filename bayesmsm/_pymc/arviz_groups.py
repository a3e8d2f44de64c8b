"""`to_arviz`: a fit's draws, with the groups that ArviZ's prior and predictive plots need."""

from __future__ import annotations

import numpy as np
import xarray as xr

from bayesmsm._errors import ModelError, whole_number
from bayesmsm._inference.idata import (
    PRIOR_WORKING,
    SAMPLE,
    WORKING,
    Points,
    as_dataset,
    parameter_group,
)
from bayesmsm._inference.prior_sample import draw_prior, n_prior_draws
from bayesmsm._inference.result import Fit, sample_of
from bayesmsm._inference.settings import require_room
from bayesmsm._model.parameters.reporting import OBSERVED, Variable
from bayesmsm._prediction.simulation.dispatch import ModelAt
from bayesmsm._pymc.outcomes import outcomes

_OF_THE_PRIOR = ("prior", "prior_predictive", PRIOR_WORKING)


def to_arviz(fit: Fit, *, draws: int | None = None, seed: int = 0) -> xr.DataTree:
    """A copy of `fit.idata` with the prior, both predictive groups, and the observed data.

    The data are a number for each subject, as in `pymc_model`: the state at their last visit, by
    its place in `model.states`. A `prior` group that came from PyMC is kept as it is.

    Parameters
    ----------
    draws
        Keep only so many of each chain, evenly spaced. Each takes two simulated studies.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> fit = bm.fit(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor, seed=1, progress=False)
    >>> dict(bm.to_arviz(fit, draws=10)["posterior_predictive"]["histories"].sizes)
    {'chain': 4, 'draw': 10, 'subject': 305}
    """
    sample, rng = sample_of(fit), np.random.default_rng(whole_number("seed", seed, 0))
    chains, available, _ = sample.working.shape
    count = available if draws is None else whole_number("draws", draws, 2)
    if count > available:
        raise ModelError(f"`draws` is {count}, but each chain of the fit has only {available}.")
    follow_up = sample.posterior.follow_up
    require_room(2 * chains * count * len(follow_up.subjects))
    kept = np.linspace(0, available - 1, count).astype(int)
    groups = {name: node.to_dataset() for name, node in sample.idata.children.items()}
    labels = {dim: groups[WORKING][dim].to_numpy() for dim in SAMPLE}
    for name, group in groups.items():
        if name not in _OF_THE_PRIOR and group.sizes.get("draw") == available:
            groups[name] = group.isel(draw=kept)
    name, dim = (sample.outside.observed if sample.outside else OBSERVED), "subject"
    if sample.pointwise is not None:
        dim = str(groups["log_likelihood"][name].dims[-1])
    subjects = {dim: follow_up.subjects}

    def simulated(working: np.ndarray) -> xr.Dataset:
        models = (ModelAt(sample.tied, point) for point in working.reshape(-1, working.shape[-1]))
        values: np.ndarray = np.array([outcomes(follow_up, (model, rng)) for model in models])
        return as_dataset([Variable(name, values.reshape(*working.shape[:2], -1), subjects)])

    labels["draw"] = labels["draw"][kept]
    groups["posterior_predictive"] = simulated(sample.working[:, kept]).assign_coords(labels)
    real = xr.DataArray(outcomes(follow_up), subjects)
    groups["observed_data"] = groups.get("observed_data", xr.Dataset()).assign({name: real})
    if "prior" not in groups and (size := n_prior_draws(sample)):
        prior = draw_prior(sample, min(chains * count, size), rng)
        points = Points.of(sample.posterior.prior, prior.working, prior.hyper)
        groups["prior"] = parameter_group(sample.posterior.prior, points)
        groups["prior_predictive"] = simulated(prior.working)
    return xr.DataTree.from_dict(groups)
