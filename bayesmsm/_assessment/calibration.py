"""Simulation-based calibration: whether posteriors are right on data from the prior."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from bayesmsm._assessment.refits import Cluster, Refit, as_executor, run_refits
from bayesmsm._display import Displayed, Section
from bayesmsm._errors import ModelError, expect, limited_number, listing, whole_number
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.settings import Sampler, require_room
from bayesmsm._model.definition import AnyData, AnyModel, BaseModel
from bayesmsm._model.known import Known
from bayesmsm._prediction.simulation.paths import Paths
from bayesmsm._prediction.simulation.simulate import simulate
from bayesmsm._public import contents

KEPT, BINS, THRESHOLD = 99, 10, 0.01
_MOST_DATASETS = 100_000


class Calibration(Displayed):
    """The result of `calibrate`; `bm.plot` draws its ranks.

    Examples
    --------
    >>> model = bm.Model(["a -> b"], priors={"rate": bm.Gamma(20, 100)})
    >>> bm.calibrate(model, lambda paths: paths.observe(), n=20, datasets=2).ranks.shape
    (2, 1)
    """

    def __init__(self, ranks: pd.DataFrame, unconverged: int) -> None:
        self._ranks, self._unconverged = ranks, unconverged

    @property
    def ranks(self) -> pd.DataFrame:
        """For each data set and parameter, how many of 99 posterior draws lie below the truth."""
        return self._ranks.copy()

    @property
    def ok(self) -> bool:
        """Whether every parameter's ranks look uniform."""
        return bool((self.summary()["verdict"] == "calibrated").all())

    def summary(self) -> pd.DataFrame:
        """For each parameter: the coverage of 90% intervals, and two tests of uniform ranks.

        `p_uniform` is a chi-squared test on ten bins, and `p_bias` tests the mean rank. A right
        model fails some test in about one study in a hundred.
        """
        ranks, size = self._ranks, len(self._ranks)
        counts = np.array(
            [np.bincount(rank * BINS // (KEPT + 1), minlength=BINS) for _, rank in ranks.items()]
        )
        tail = (KEPT + 1) // 20  # a twentieth of the possible ranks
        score = (ranks.mean() - KEPT / 2) / np.sqrt(KEPT * (KEPT + 2) / 12 / size)
        table = pd.DataFrame(
            {
                "coverage_90": ((ranks >= tail) & (ranks <= KEPT - tail)).mean(),
                "p_uniform": chdtrc(
                    BINS - 1, ((counts - size / BINS) ** 2).sum(axis=1) * BINS / size
                ),
                "p_bias": 2 * ndtr(-score.abs()),
            }
        )
        fails = table[["p_uniform", "p_bias"]].min(axis=1) < THRESHOLD / (2 * len(table))
        verdict = np.where(
            fails, "miscalibrated", "calibrated" if size >= 5 * BINS else "too few data sets"
        )
        return table.assign(verdict=verdict).rename_axis("parameter")

    def _sections(self) -> list[Section]:
        return [
            f"Calibration on {len(self._ranks)} simulated data sets. {self._unconverged} fits "
            "failed a convergence check; they are counted too.",
            self.summary(),
        ]


def calibrate(
    model: AnyModel,
    observe: Callable[[Paths], AnyData],
    *,
    datasets: int = 200,
    draws: int = 500,
    seed: int = 0,
    executor: Executor | Cluster | None = None,
    folder: str | os.PathLike[str] | None = None,
    **simulation: Any,
) -> Calibration:
    """Draw parameters from the prior, simulate a study, fit it, and rank the truth; many times.

    The ranks are uniform if the likelihood matches how the data were made and the sampler works.

    Parameters
    ----------
    model
        Every prior must be explicit.
    observe
        From simulated `Paths` to the histories that are fitted.
    draws
        For each of four chains.
    executor, folder
        As for `sensitivity`.
    **simulation
        Arguments of `simulate`, such as `n` and `until`.

    Examples
    --------
    >>> model = bm.Model(["a -> b"], priors={"rate": bm.Gamma(20, 100)})
    >>> study = bm.calibrate(model, lambda paths: paths.observe(every=1), n=20, until=5, datasets=2)
    """
    expect("model", model, BaseModel, "a bm.Model")
    if contents(model).external:
        raise ModelError("`external` counts are not simulated, so they would spoil a calibration.")
    if not callable(observe):
        raise ModelError(
            "`observe` turns paths into histories: lambda paths: paths.observe(every=1)."
        )
    executor, draws = as_executor(executor), whole_number("draws", draws, KEPT)
    count = limited_number("datasets", datasets, 1, _MOST_DATASETS, "A thousand are plenty.")
    seeds = np.random.default_rng(whole_number("seed", seed, 0)).integers(2**32, size=count)
    truths, refits = [], {}
    for k, dataset_seed in enumerate(seeds.tolist()):
        paths = simulate(model, **simulation, seed=dataset_seed)
        posterior = Posterior.of(model, observe(paths))
        posterior.prior.require_no_hierarchy("Calibration needs priors that no data change.")
        if posterior.prior.defaulted:
            raise ModelError(
                "Default priors depend on the data. Give a prior for "
                f"{listing(posterior.prior.defaulted)}."
            )
        n_values = count * contents(posterior.data).table.size  # all are held until they are fitted
        require_room(n_values, "Use fewer `datasets`, or smaller ones.")
        truths.append(_as_labelled(paths.parameters, posterior))
        sampler = Sampler.usual(draws, dataset_seed)
        sampler.require_room_for(posterior.tied.parameters.n_working)
        refits[str(k)] = Refit(posterior.model, posterior.data, posterior.prior.reference, sampler)
    ranks, unconverged = [], 0
    for truth, (_, fit) in zip(truths, run_refits(refits, executor, folder), strict=True):
        reported, names = fit.tied.reported, fit.tied.parameters.free_names
        kept = pd.DataFrame(reported.from_working(fit.thinned(KEPT)), columns=reported.names)
        ranks.append((kept[names] < truth[names]).sum())
        unconverged += not fit.diagnostics.ok
    return Calibration(pd.DataFrame(ranks).rename_axis("dataset"), unconverged)


def _as_labelled(truth: pd.Series, posterior: Posterior) -> pd.Series:
    """The true values, with any states that could swap names in the order that a fit gives them."""
    if posterior.labelling is None:
        return truth
    tied = posterior.tied
    working = Known(posterior.model, truth.to_dict(), {}, None).working(tied)
    ordered = posterior.labelling.ordered(working)
    return pd.Series(tied.reported.from_working(ordered), tied.reported.names)
