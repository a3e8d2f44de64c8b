"""Draws from the prior, from which any prediction or data set can be made."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesmsm._errors import ModelError, whole_number
from bayesmsm._inference.fitted import Draws
from bayesmsm._inference.nuts import require_room
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.result import Fit, PointFit, Result, record_of
from bayesmsm._model.definition import AnyData, AnyModel
from bayesmsm._public import Public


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
    if isinstance(x, Result) and histories is None:
        posterior = record_of("x", x).posterior
    elif not isinstance(x, Result) and histories is not None:
        posterior = Posterior.of(x, histories)
    else:
        raise ModelError("Give `sample_prior` either a fit alone, or a model and histories.")
    table = posterior.tied.parameters
    if posterior.prior.is_flat or not table.n_free:
        raise ModelError(
            "There is nothing to draw: the prior is flat, or every parameter is fixed."
        )
    require_room(whole_number("draws", draws, 2) * table.n_working)
    rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
    return PriorSample(Draws(posterior=posterior, working=posterior.prior.sample(draws, rng)[None]))
