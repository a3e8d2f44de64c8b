"""Leave-one-subject-out cross-validation, by ArviZ's Pareto-smoothed importance sampling."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from bayesmsm._arrays import Floats
from bayesmsm._display import Displayed, Section
from bayesmsm._errors import counted, expect, listing, warn, whole_number
from bayesmsm._inference.diagnostics import MESH_LIMIT
from bayesmsm._inference.fit import MOST_POINTWISE, Fit
from bayesmsm._inference.ties import untie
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


def are_counts(weight: Floats) -> bool:
    """Whether weights say how many times each subject is listed, rather than how much it counts."""
    return bool(np.allclose(weight, np.round(weight), rtol=1e-9, atol=0))


def total_and_error(values: Floats, weight: Floats) -> tuple[float, float]:
    """A weighted sum over subjects, and its standard error.

    Counts stand for that many independent subjects. Any other weight scales one subject's value,
    and so enters the variance as its square.
    """
    total = float(weight @ values)
    squares = (values - total / weight.sum()) ** 2
    return total, math.sqrt((weight if are_counts(weight) else weight**2) @ squares)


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
        whole = "" if are_counts(self._table["weight"].to_numpy()) else ", with all of their weight"
        return [
            f"Leaving out one subject at a time{whole}: elpd {self.elpd:.1f} (standard error "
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


def _leave_out(values: Floats, removed: Floats, efficiency: float) -> pd.DataFrame:
    """Score subjects by the posterior from which `removed` times their log-likelihood is taken.

    `values` holds unweighted log-likelihoods, of shape (chain, draw, subject).
    """
    import arviz_stats

    elpd, (share, k) = values[0, 0].copy(), np.zeros((2, values.shape[-1]))
    varies = np.ptp(values, axis=(0, 1)) > 1e-9  # the LOO of a constant is itself
    if varies.any():
        dims, values = ("chain", "draw", "subject"), values[..., varies]
        left_out = values * removed[varies]
        untie(left_out)
        tree = xr.DataTree.from_dict(
            {"log_likelihood": xr.Dataset({"histories": (dims, left_out)})}
        )
        with quiet_arviz():
            result = arviz_stats.loo(tree, reff=efficiency, pointwise=True)
        log_weights = result.log_weights.transpose(*dims).to_numpy()
        elpd[varies], k[varies] = logsumexp(log_weights + values, axis=(0, 1)), result.pareto_k
        in_sample = logsumexp(values, axis=(0, 1)) - math.log(values[..., 0].size)
        share[varies] = in_sample - elpd[varies]
    return pd.DataFrame({"elpd": elpd, "p": share, "pareto_k": k})


def leave_one_out(fit: Fit) -> Loo:
    """`loo`, without its warning."""
    records, n_draws = fit._setting.likelihood.records, fit._working[..., 0].size
    weight = records.weight
    removed = np.ones(len(weight)) if are_counts(weight) else weight
    efficiency, parts, done = min(1.0, fit._mixing["ess_bulk"].mean() / n_draws), [], 0
    for values in pointwise(fit):
        own = slice(done, done + values.shape[-1])
        parts.append(_leave_out(values / weight[own], removed[own], efficiency))
        done = own.stop
    table = pd.concat(parts).set_axis(pd.Index(records.subjects, name="subject"))
    return Loo(table.assign(weight=weight), reliable_k(n_draws))


def loo(fit: Fit) -> Loo:
    """Estimate how well a fit predicts a new subject's whole history, given their first row.

    Whole-number weights are counts: a subject is listed that many times, and one copy is left
    out. If any weight is fractional, each subject is one person, who is left out with all of
    their weight. Either way, the total is the weighted sum of the subjects' scores.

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
