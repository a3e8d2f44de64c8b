"""The verbs that fit a model."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError, expect, listing, warn
from bayesmsm._inference import nuts
from bayesmsm._inference.diagnostics import MESH_LIMIT, diagnose
from bayesmsm._inference.fit import NO_MODES, WORKING, Fit, make_idata, mixing_table
from bayesmsm._inference.modes import anchor, fit_point
from bayesmsm._inference.optimise import Objective, approach, information
from bayesmsm._inference.point_fit import PointFit
from bayesmsm._inference.posterior import Setting, installed_versions
from bayesmsm._likelihood.likelihood import Data
from bayesmsm._model.model import Model
from bayesmsm._threads import usable_cores

if TYPE_CHECKING:
    import pymc as pm

_CHECKED_DRAWS = 24


def fit_ml(model: Model, histories: Data) -> PointFit:
    """Fit by maximum likelihood, from automatic starting values. Priors play no part.

    Where the maximum is on a boundary or is not unique, a warning names the parameters. A spline's
    weight of 0 is an ordinary result: it is held there, with a note.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> bm.fit_ml(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor).parameters.round(3).tolist()
    [0.091, 0.157, 0.26]
    """
    return _fit_point(model, histories, "ml")


def fit_map(model: Model, histories: Data) -> PointFit:
    """Find the posterior mode on the working scale, with its normal approximation.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> bm.fit_map(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor).converged
    True
    """
    return _fit_point(model, histories, "map")


def _fit_point(model: Model, histories: Data, method: str) -> PointFit:
    setting = _prepare(model, histories)
    if setting.structure.blocks:
        raise ModelError(f"{NO_MODES} Use bm.fit.")
    result = fit_point(setting, method, anchor(setting))
    for message in result.messages:
        warn(message)
    return result


def _prepare(model: Model, histories: Data, *, proper: bool = False) -> Setting:
    setting = Setting.of(model, histories)
    if proper and setting.prior.flat:
        raise ModelError(
            "priors='flat' is for bm.fit_map only: with flat priors the posterior of a multi-state "
            "model is often improper. Leave `priors` out for weakly informative defaults."
        )
    for message in setting.likelihood.records.warnings:
        warn(message)
    return setting


def fit(
    model: Model,
    histories: Data,
    *,
    draws: int = 1000,
    tune: int = 500,
    chains: int = 4,
    cores: int | None = None,
    seed: int | None = None,
    progress: bool = True,
    target_accept: float = 0.9,
    max_depth: int = 10,
) -> Fit:
    """Sample the posterior with NUTS, and find the MAP and ML estimates too.

    The fit checks its own convergence and warns in plain words; see `Fit.diagnostics`.

    Parameters
    ----------
    draws, tune, chains
        Draws kept and warm-up draws in each chain, and the number of chains.
    cores
        How many chains run at once; by default as many as there are cores. It does not change
        the draws.
    seed
        Makes the draws reproducible. Without one, `Fit.settings` records the seed that was used.
    progress
        Show a progress bar.
    target_accept, max_depth
        NUTS's target acceptance rate and its limit on the depth of a trajectory.

    Examples
    --------
    >>> cav = bm.load_dataset("cav")
    >>> histories = bm.Histories(cav, subject="PTNUM", time="years", state="state", exact_entry=[4])
    >>> model = bm.Model(["1 <-> 2", "2 <-> 3", "1 -> 4", "2 -> 4", "3 -> 4"])
    >>> bm.fit(model, histories, seed=1, progress=False).diagnostics.ok
    True
    """
    sampler = nuts.Sampler.checked(draws, tune, chains, seed, target_accept, max_depth)
    cores, progress = usable_cores(cores), expect("progress", progress, bool, "True or False")
    result = sample_posterior(_prepare(model, histories, proper=True), sampler, cores, progress)
    for message in (*result.diagnostics.problems, *result.diagnostics.remarks):
        warn(message)
    return result


def sample_posterior(
    setting: Setting, sampler: nuts.Sampler, cores: int, progress: bool, *, pointwise: bool = True
) -> Fit:
    """All of `fit` but its checks of arguments and its warnings."""
    setting.likelihood.cores = cores
    start = anchor(setting)
    modes = (
        {} if setting.structure.blocks else {m: fit_point(setting, m, start) for m in ("map", "ml")}
    )
    setting, origin, axes = _precondition(setting, modes.get("map"), start)
    for attempts_left in (2, 1, 0):
        standard, stats = nuts.sample(setting, origin, axes, sampler, cores, progress)
        points = setting.prior.to_working(_far_flung(standard, len(origin)))
        error = setting.likelihood.mesh_error(points, MESH_LIMIT / 2)
        if error <= MESH_LIMIT or not attempts_left:
            break
        finer, _ = setting.likelihood.refined(points, MESH_LIMIT / 4)
        if finer is setting.likelihood:
            break
        setting = replace(setting, likelihood=finer)
    idata = make_idata(setting, standard, stats, pointwise=pointwise)
    table = mixing_table(setting, idata[WORKING]["working"].to_numpy())
    diagnostics = diagnose(table, stats, error, _remarks(*modes.values()) if modes else [])
    return Fit(setting, idata, modes, diagnostics, sampler, installed_versions())


def _precondition(
    setting: Setting, mode: PointFit | None, start: Floats
) -> tuple[Setting, Floats, Floats]:
    """Coordinates in which the posterior is near a standard normal, and a mesh good across it."""
    if mode is None:
        objective: Objective = setting.without_effects
        origin = approach(objective, start)
    else:
        objective, origin = (
            mode._setting.log_posterior,
            setting.prior.to_standard(mode._estimate.working),
        )
    matrix = np.nan_to_num(
        information(objective, origin, setting.likelihood.threads), posinf=0, neginf=0
    )
    curvatures, directions = np.linalg.eigh(matrix)
    # The symmetric root stays close to the original axes, along which NUTS adapts further.
    axes = (directions / np.sqrt(np.maximum(curvatures, 0.1))) @ directions.T
    scatter = 1.5 * np.random.default_rng(0).standard_normal((_CHECKED_DRAWS, len(origin)))
    points = np.vstack([origin, origin + scatter @ axes.T])
    points = setting.prior.to_working(np.pad(points, [(0, 0), (0, setting.structure.n_effects)]))
    likelihood, _ = setting.likelihood.refined(points, MESH_LIMIT / 2)
    return replace(setting, likelihood=likelihood), origin, axes


def _far_flung(standard: Floats, n_free: int) -> Floats:
    """Draws at which to check the mesh: some at even intervals, and some far into each tail."""
    draws = standard.reshape(-1, standard.shape[-1])
    ranks = [len(draws) // 100, -1 - len(draws) // 100]
    tails = np.argsort(draws[:, :n_free], axis=0)[ranks].ravel()[: 2 * _CHECKED_DRAWS]
    even = np.linspace(0, len(draws) - 1, _CHECKED_DRAWS).astype(int)
    return np.asarray(draws[np.union1d(tails, even)])


def _remarks(mode: PointFit, ml: PointFit) -> list[str]:
    remarks = [f"MAP: {message}" for message in mode.messages]
    remarks += [f"Maximum likelihood: {message}" for message in ml.messages]
    limits = {name: own for name, own in ml._estimate.limits.items() if name not in ml._held_names}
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


def pymc_model(model: Model, histories: Data) -> pm.Model:
    """The PyMC model itself, to sample with `pm.sample` or to extend.

    Its one free variable, `coordinates`, is scaled by the normal approximation at the mode. The
    reported parameters are deterministics named by kind, such as `rate`. The observed variable,
    `histories`, has a log-likelihood for each subject.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> bm.pymc_model(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor).coords["rate_dim"]
    ('1 -> 2', '2 -> 3', '3 -> 4')
    """
    from bayesmsm._likelihood import pymc_graph

    setting = _prepare(model, histories, proper=True)
    start = anchor(setting)
    mode = None if setting.structure.blocks else fit_point(setting, "map", start)
    setting, origin, axes = _precondition(setting, mode, start)
    return pymc_graph.build(setting.likelihood, setting.prior, origin, axes)


def prior_summary(model: Model, histories: Data) -> pd.DataFrame:
    """The priors that a fit would use, in the user's units, with their medians and 95% ranges.

    Column `on` says what each is a prior on. `attrs["reference"]` gives the mean follow-up and
    the reference profile, by which default priors are scaled.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> table = bm.prior_summary(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor)
    >>> table.loc["rate[1 -> 2]", "prior"]
    'LogNormal(meanlog=-1.701, sdlog=2)'
    """
    return Setting.of(model, histories).prior_table()
