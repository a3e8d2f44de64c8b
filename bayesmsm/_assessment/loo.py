"""Leave-one-subject-out cross-validation, by ArviZ's Pareto-smoothed importance sampling."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from bayesmsm._arrays import Floats
from bayesmsm._display import Displayed, Section
from bayesmsm._errors import ModelError, counted, expect, listing, warn, whole_number
from bayesmsm._inference.diagnostics import MESH_LIMIT
from bayesmsm._inference.fit import MOST_POINTWISE, Fit
from bayesmsm._likelihood.likelihood import Likelihood


@contextlib.contextmanager
def quiet_arviz() -> Iterator[None]:
    """Silence ArviZ's use of deprecated xarray, and its warning on Pareto k; we give our own."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")
        warnings.filterwarnings("ignore", ".*deprecated", FutureWarning)
        yield


def reliable_k(n_draws: int) -> float:
    """The largest Pareto k at which importance sampling from so many draws can be trusted."""
    return min(0.7, 1 - 1 / math.log10(n_draws))


def total_and_error(values: Floats, weight: Floats) -> tuple[float, float]:
    """A sum over subjects, each counted `weight` times, and its standard error."""
    total = float(weight @ values)
    return total, math.sqrt(weight @ (values - total / weight.sum()) ** 2)


class Loo(Displayed):
    """The result of `loo`.

    Attributes
    ----------
    elpd, se
        The expected log predictive density summed over subjects, and its standard error.
    p
        The effective number of parameters.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> fit = bm.fit(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor, seed=1, progress=False)
    >>> bm.loo(fit).influential(3).columns.tolist()
    ['elpd', 'p', 'pareto_k', 'weight']
    """

    def __init__(self, table: pd.DataFrame, limit: float) -> None:
        self._table, weight = table, table["weight"].to_numpy()
        self.elpd, self.se = total_and_error(table["elpd"].to_numpy(), weight)
        self.p = float(weight @ table["p"])
        self._limit, self._unreliable = limit, list(table.index[table["pareto_k"] > limit])

    def summary(self) -> pd.DataFrame:
        """Each subject's `elpd`, their share `p` of the parameters, and their Pareto k."""
        return self._table.copy()

    def influential(self, count: int = 5) -> pd.DataFrame:
        """The subjects who move the posterior most: those with the largest share of `p`."""
        return self._table.nlargest(whole_number("count", count, 1), "p")

    def _verdict(self) -> str:
        if not self._unreliable:
            return f"Every Pareto k is under {self._limit:.2g}, so the estimate is reliable."
        return (
            f"LOO is unreliable for {counted(len(self._unreliable), 'subject')} with Pareto k over "
            f"{self._limit:.2g}: {listing(self._unreliable, 5)}. They move the posterior a lot. "
            "Check their rows, and refit without them to see by how much."
        )

    def _sections(self) -> list[Section]:
        return [
            f"Leaving out one subject at a time: elpd {self.elpd:.1f} (standard error "
            f"{self.se:.1f}), with {self.p:.1f} effective parameters. {self._verdict()}",
            "The most influential subjects:",
            self.influential().drop(columns="weight"),
        ]


def pointwise(fit: Fit) -> Iterator[Floats]:
    """Weighted log-likelihoods of shape (chain, draw, subject), a range of subjects at a time."""
    setting, working = fit._setting, fit._working
    records, size = setting.likelihood.records, max(1, MOST_POINTWISE // 25 // working[..., 0].size)
    for first in range(0, len(records.subjects), size):
        if "log_likelihood" in fit.idata:
            yield fit.idata["log_likelihood"]["histories"].to_numpy()[..., first : first + size]
            continue
        part = Likelihood(setting.structure, records.part(slice(first, first + size)))
        part, _ = part.refined(working[0, :: max(1, working.shape[1] // 8)], MESH_LIMIT / 4)
        yield part.by_subject(working)


def leave_one_out(fit: Fit) -> Loo:
    """`loo`, without its warning."""
    import arviz_stats

    records = fit._setting.likelihood.records
    if (records.weight % 1).any():
        raise ModelError(
            "LOO leaves out one subject at a time, so weights must be whole numbers of subjects. "
            "With sampling weights, compare models by their predictive checks instead."
        )
    n_draws = fit._working[..., 0].size
    efficiency, parts, done = min(1.0, fit._mixing["ess_bulk"].mean() / n_draws), [], 0
    for values in pointwise(fit):
        values = values / records.weight[done : done + values.shape[-1]]
        done += values.shape[-1]
        elpd, share, k = values[0, 0].copy(), *np.zeros((2, values.shape[-1]))
        varies = (
            np.ptp(values, axis=(0, 1)) > 1e-9
        )  # ArviZ fails on a constant, whose LOO is itself
        if varies.any():
            group = xr.Dataset({"histories": (("chain", "draw", "subject"), values[..., varies])})
            with quiet_arviz():
                result = arviz_stats.loo(
                    xr.DataTree.from_dict({"log_likelihood": group}),
                    reff=efficiency,
                    pointwise=True,
                )
            elpd[varies], k[varies] = result.elpd_i, result.pareto_k
            top = values.max(axis=(0, 1))
            share = np.log(np.exp(values - top).mean(axis=(0, 1))) + top - elpd
        parts.append(pd.DataFrame({"elpd": elpd, "p": share, "pareto_k": k}))
    table = pd.concat(parts).set_axis(pd.Index(records.subjects, name="subject"))
    return Loo(table.assign(weight=records.weight), reliable_k(n_draws))


def loo(fit: Fit) -> Loo:
    """Estimate how well a fit predicts a new subject's whole history, given their first row.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> fit = bm.fit(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor, seed=1, progress=False)
    >>> abs(bm.loo(fit).elpd + fit.ml.aic / 2) < 2
    True
    """
    result = leave_one_out(expect("fit", fit, Fit, "a posterior sample, from bm.fit"))
    if result._unreliable:
        warn(result._verdict())
    return result
