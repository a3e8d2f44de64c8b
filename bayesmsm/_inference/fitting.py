"""The verbs that fit a model."""

from __future__ import annotations

import pandas as pd

from bayesmsm._display import console_is_unicode
from bayesmsm._errors import ModelError, expect, warn
from bayesmsm._inference.anchor import anchor
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.modes import fit_point
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.resampling import Errors, require_units, with_bootstrap, with_sandwich
from bayesmsm._inference.result import Fit, PointFit
from bayesmsm._inference.sample import Sample, why_no_mode
from bayesmsm._inference.sampling import sample_posterior
from bayesmsm._inference.settings import (
    CHAINS,
    MAX_DEPTH,
    NUTPIE,
    NUTS,
    TARGET_ACCEPT,
    TUNE,
    Sampler,
)
from bayesmsm._model.definition import AnyData, AnyModel
from bayesmsm._model.priors.summary import prior_table
from bayesmsm._threads import usable_cores

IMPROPER = (
    "priors='flat' is for bm.fit_map only: with flat priors the posterior of a multi-state model "
    "is often improper. Leave `priors` out for weakly informative defaults."
)


def fit_ml(
    model: AnyModel,
    histories: AnyData,
    *,
    robust: bool = False,
    bootstrap: int | None = None,
    seed: int | None = None,
) -> PointFit:
    """Fit by maximum likelihood, from automatic starting values. Priors play no part.

    Where the maximum is on a boundary or is not unique, a warning names the parameters. A spline's
    weight of 0 is an ordinary result: it is held there, with a note. Random effects are integrated
    out.

    Parameters
    ----------
    robust
        Give sandwich standard errors by subject, or under random effects by group. They hold for
        survey or inverse-probability weights, and if the model is wrong.
    bootstrap
        Or take them from so many resamples of the subjects, each with their weight. Intervals of
        parameters and predictions then come from those too.
    seed
        Of the bootstrap. Without one, the fit's notes record the seed that was used.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> bm.fit_ml(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor).parameters.round(3).tolist()
    [0.091, 0.157, 0.26]
    """
    errors = Errors.checked(robust, bootstrap, seed)
    posterior = Posterior.of(model, histories)
    if errors.robust or errors.bootstrap:
        require_units(posterior)
    _warn_of_data(posterior, weights=not (errors.robust or errors.bootstrap))
    estimate = _fit_point(posterior, "ml")
    if errors.robust:
        estimate = with_sandwich(estimate)
    elif errors.bootstrap:
        estimate = with_bootstrap(estimate, errors.bootstrap, errors.seed)
    return _announce_point(estimate)


def fit_map(model: AnyModel, histories: AnyData) -> PointFit:
    """Find the posterior mode on the working scale, with its normal approximation.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> bm.fit_map(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor).converged
    True
    """
    return _announce_point(_fit_point(_prepare(model, histories), "map"))


def _fit_point(posterior: Posterior, method: str) -> Estimate:
    if reason := why_no_mode(posterior, method):
        raise ModelError(f"{reason} Use bm.fit.")
    start = anchor(posterior, method)
    for doubt in start.doubts:
        warn(doubt)
    return fit_point(posterior, method, start)


def _announce_point(estimate: Estimate) -> PointFit:
    for message in (*estimate.messages, *estimate.cure_notes, *estimate.shape_notes):
        warn(message)
    return PointFit(estimate)


def _prepare(model: AnyModel, histories: AnyData, *, proper: bool = False) -> Posterior:
    posterior = Posterior.of(model, histories)
    if proper and posterior.prior.is_flat:
        raise ModelError(IMPROPER)
    _warn_of_data(posterior)
    return posterior


def _warn_of_data(posterior: Posterior, *, weights: bool = True) -> None:
    for message in posterior.follow_up.warnings:
        if weights or message not in posterior.follow_up.weight_warnings:
            warn(message)


def fit(
    model: AnyModel,
    histories: AnyData,
    *,
    draws: int = 1000,
    tune: int = TUNE,
    chains: int = CHAINS,
    cores: int | None = None,
    seed: int | None = None,
    progress: bool = True,
    target_accept: float = TARGET_ACCEPT,
    max_depth: int = MAX_DEPTH,
    sampler: str = NUTPIE,
    method: str = NUTS,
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
        Show a progress bar, if the console's encoding is Unicode.
    target_accept, max_depth
        NUTS's target acceptance rate and its limit on the depth of a trajectory.
    sampler
        Whose NUTS: `"nutpie"`, or `"pymc"`, which is slower.
    method
        `"nuts"`; or `"laplace"` for a quick first look at big data. That makes `chains * draws`
        draws about the mode and resamples them by importance; see `Diagnostics.pareto_k`.

    Examples
    --------
    >>> cav = bm.load_dataset("cav")
    >>> histories = bm.Histories(cav, subject="PTNUM", time="years", state="state", exact_entry=[4])
    >>> model = bm.Model(["1 <-> 2", "2 <-> 3", "1 -> 4", "2 -> 4", "3 -> 4"])
    >>> bm.fit(model, histories, seed=1, progress=False).diagnostics.ok
    True
    """
    settings = Sampler.checked(draws, tune, chains, seed, target_accept, max_depth, sampler, method)
    cores, progress = usable_cores(cores), expect("progress", progress, bool, "True or False")
    progress = progress and console_is_unicode()  # the samplers' bars are not ASCII
    sample = sample_posterior(_prepare(model, histories, proper=True), settings, cores, progress)
    return announce(sample)


def announce(sample: Sample) -> Fit:
    """Warn of what its checks found, and give the fit.

    Maximum likelihood is expected to be weak for a hierarchy or for random effects, so there the
    remarks are only printed.
    """
    is_plain = "map" in sample.modes and not sample.definition.has_groups
    remarks = sample.diagnostics.remarks if is_plain else ()
    for message in (
        *sample.diagnostics.problems,
        *remarks,
        *sample.cure_notes,
        *sample.shape_notes,
    ):
        warn(message)
    return Fit(sample)


def prior_summary(model: AnyModel, histories: AnyData) -> pd.DataFrame:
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
    return prior_table(Posterior.of(model, histories).prior)
