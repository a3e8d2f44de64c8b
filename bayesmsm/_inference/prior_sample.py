"""Draws from the prior, from which any prediction or data set can be made."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmsm._errors import ModelError, whole_number
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.fitted import Draws
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.result import Fit, PointFit, Result, record_of
from bayesmsm._inference.sample import Sample
from bayesmsm._inference.settings import require_room
from bayesmsm._model.definition import AnyData, AnyModel
from bayesmsm._public import Public

PRIOR_DRAWS = 4000
"""Enough to draw a density. So many are kept from the prior of a user's PyMC model."""


class PriorSample(Public[Draws]):
    """Draws from the prior, as made by `sample_prior`. It stands in for a fit in any prediction.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> prior = bm.sample_prior(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor, seed=1)
    >>> bm.survival(prior, times=10).draws.shape
    (1, 1000, 3, 1)
    """

    def __init__(self, draws: Draws) -> None:
        self._contents = draws

    @property
    def model(self) -> AnyModel:
        """The model."""
        return self._contents.posterior.model

    @property
    def histories(self) -> AnyData:
        """The data that scaled the default priors."""
        return self._contents.posterior.data

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """The prior of each reported parameter, as its draws show it."""
        return self._contents.summary(level)


def sample_prior(
    x: AnyModel | Fit | PointFit,
    histories: AnyData | None = None,
    *,
    draws: int = 1000,
    seed: int | None = None,
) -> PriorSample:
    """Draw from the prior of a fit, or of a model with the histories that scale its defaults.

    Pass the result to any prediction for its prior distribution, or to `simulate` for a whole
    data set.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> prior = bm.sample_prior(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor, seed=1)
    >>> bm.simulate(prior, like=psor, seed=2).observe().n_subjects
    305
    """
    count = whole_number("draws", draws, 2)
    rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
    if isinstance(x, Result) and histories is None:
        return PriorSample(draw_prior(record_of("x", x), count, rng))
    if not isinstance(x, Result) and histories is not None:
        return PriorSample(_draw_own(Posterior.of(x, histories), count, rng))
    raise ModelError("Give `sample_prior` either a fit alone, or a model and histories.")


def n_prior_draws(fit: Sample) -> int:
    """How many draws to ask of `draw_prior` for a picture: none, if it can give none."""
    if not fit.posterior.prior.elsewhere:
        return PRIOR_DRAWS
    return len(fit.prior_draws.pooled) if fit.prior_draws else 0


def draw_prior(fit: Sample | Estimate, count: int, rng: np.random.Generator) -> Draws:
    """Draws from a fit's prior. Those of a user's PyMC model were made with the fit, and kept."""
    if not fit.posterior.prior.elsewhere:
        return _draw_own(fit.posterior, count, rng)
    if isinstance(fit, Estimate):
        raise ModelError("This prior is in a PyMC `graph`. Pass the fit itself, not its `.ml`.")
    kept = fit.prior_draws
    if kept is None:
        raise ModelError(
            "This fit's prior is in a PyMC `graph` that gives no draws from it, as it has a flat "
            "prior or a Potential. Use proper distributions there."
        )
    if count > len(kept.pooled):
        raise ModelError(
            f"The fit keeps {len(kept.pooled):,} draws from the prior of its PyMC `graph`. Ask for "
            "no more, or use pm.sample_prior_predictive on the graph."
        )
    chosen = rng.permutation(len(kept.pooled))[:count]
    return replace(kept, working=kept.working[:, chosen], hyper=kept.hyper[:, chosen])


def _draw_own(posterior: Posterior, count: int, rng: np.random.Generator) -> Draws:
    table = posterior.tied.parameters
    if posterior.prior.is_flat or not table.n_free:
        raise ModelError(
            "There is nothing to draw: the prior is flat, or every parameter is fixed."
        )
    require_room(count * table.n_working)
    working, hyper = posterior.prior.sample(count, rng)
    return Draws(posterior=posterior, working=working[None], hyper=hyper[None])


def at_rough_values(posterior: Posterior) -> Draws:
    """One draw, at the centre of the standard scale: enough to try out a request before a fit."""
    centre = np.zeros((1, 1, posterior.tied.parameters.n_working))
    hyper = np.zeros((1, 1, len(posterior.prior.hierarchy.hyperparameters)))
    working = posterior.standardisation.to_working(centre)
    return Draws(posterior=posterior, working=working, hyper=hyper)
