"""Whether a conclusion comes from the data or from the prior."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmsm._arrays import Floats, root_mean_square
from bayesmsm._assessment.alternatives import FITTED, list_alternatives, reweight, with_priors
from bayesmsm._assessment.loo import pointwise, quiet_arviz, reliable_k
from bayesmsm._assessment.refits import Refit, as_executor, run_refits
from bayesmsm._display import Displayed, Section
from bayesmsm._errors import ModelError, choice, expect, interval_level, listing, warn
from bayesmsm._inference.fit import Fit, natural_draws
from bayesmsm._prediction.quantity import SAMPLE, Quantity

THRESHOLD = 0.05
DATA, PRIOR, CONFLICT, UNDEFINED = (
    "driven by the data",
    "driven by the prior",
    "in conflict",
    "undefined",
)
METHOD = (
    "`prior` and `likelihood` measure how far the posterior moves when each is raised to a power "
    f"near 1. Under {THRESHOLD} for the prior means driven by the data. Over it for the prior "
    "alone means driven by the prior. Over it for both means that they pull different ways, or "
    "that the data are too weak to overrule the prior."
)
SHIFT = (
    "The verdict is about the prior that was used. `largest_shift` is the furthest that another "
    "prior moves the mean, in posterior standard deviations; over about 0.5 is worth reporting."
)
_MOST_QUANTITIES = 2000
_LEAST_SHARE = 0.1
"""Importance weights must keep this share of the draws' worth."""

Quantities = Mapping[str, Callable[[Fit], Quantity]]


class Sensitivity(Displayed):
    """The result of `sensitivity`; `bm.plot` draws it.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> fit = bm.fit(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor, seed=1, progress=False)
    >>> study = bm.sensitivity(fit, priors={"tight": {"rate": bm.LogNormal(lower=0.05, upper=0.5)}})
    >>> study.alternatives["method"].unique().tolist()
    ['fit', 'reweighted']
    """

    def __init__(self, verdicts: pd.DataFrame, alternatives: pd.DataFrame, level: float) -> None:
        self._verdicts, self._alternatives, self._level = verdicts, alternatives, level

    def summary(self) -> pd.DataFrame:
        """Each quantity's sensitivity to scaling the `prior` and `likelihood`, and a `verdict`.

        With alternative priors, `largest_shift` is the furthest that one moves the mean, in
        posterior standard deviations.
        """
        return self._verdicts.copy()

    @property
    def alternatives(self) -> pd.DataFrame:
        """Each quantity under each prior, with its `method`, `pareto_k`, and whether `reliable`."""
        return self._alternatives.copy()

    def _doubts(self) -> list[str]:
        sound = self._alternatives.groupby("alternative", sort=False)["reliable"].all()
        doubts = ["The fit itself failed a convergence check, so this study is not reliable."] * (
            not sound[FITTED]
        )
        if doubtful := [name for name in sound.index[~sound] if name != FITTED]:
            doubts.append(
                f"The results are not reliable under: {listing(doubtful, 5)}. Either the sampler "
                "did "
                "not converge (take more draws), or reweighting failed and refits were not allowed."
            )
        return doubts

    def _sections(self) -> list[Section]:
        columns = ["method", "pareto_k", "ess", "reliable"]
        methods = self._alternatives.groupby("alternative", sort=False)[columns].first().iloc[1:]
        return [
            "Prior sensitivity.",
            *self._doubts(),
            self._verdicts,
            METHOD,
            *[SHIFT, methods] * (len(methods) > 0),
        ]


def _draws(fit: Fit, quantities: Quantities, names: list[str] | None = None) -> pd.DataFrame:
    """A column for each free parameter, and for each cell of each quantity."""
    structure = fit._setting.structure
    natural = natural_draws(fit._setting, fit._working.reshape(-1, fit._working.shape[-1]))
    parts = [pd.DataFrame(natural, columns=structure.names).loc[:, structure.is_free()]]
    for name in set(names or ()) - set(structure.names):  # reported only under its own prior
        if name.startswith("mean_time[") and name.replace("mean_time", "rate", 1) in parts[0]:
            parts[0][name] = 1 / parts[0][name.replace("mean_time", "rate", 1)]
    for name, compute in quantities.items():
        quantity = compute(fit)
        if not isinstance(quantity, Quantity) or quantity.draws.shape[:2] != fit._working.shape[:2]:
            raise ModelError(
                f"The function for {name!r} must return a prediction on all of the fit's draws."
            )
        dims, values = quantity.draws.dims[2:], quantity.draws.to_numpy().reshape(len(natural), -1)
        cells = (
            pd.MultiIndex.from_product([quantity.draws[d].to_numpy() for d in dims])
            if dims
            else [()]
        )
        labels = [
            f"{name}[{listing(f'{v:g}' if isinstance(v, float) else v for v in cell)}]"
            if cell
            else name
            for cell in cells
        ]
        parts.append(pd.DataFrame(values, columns=labels))
    table = pd.concat(parts, axis=1)
    if table.columns.has_duplicates or table.shape[1] > _MOST_QUANTITIES:
        raise ModelError(
            f"A study takes up to {_MOST_QUANTITIES:,} quantities, each with a name of its own. "
            "Use `sel` to pick those that matter."
        )
    return table if names is None else table.reindex(columns=names)


def _power_scale(fit: Fit, draws: pd.DataFrame) -> pd.DataFrame:
    import arviz_stats

    structure, shape = fit._setting.structure, fit._working.shape[:2]
    values = draws.to_numpy().copy()
    logged = np.flatnonzero(structure.positive[structure.is_free()])
    working = structure.on_working_scale(fit._working)[..., structure.is_free()]
    values[:, logged] = working.reshape(len(values), -1)[:, logged]  # judged by their logs
    with np.errstate(all="ignore"):
        spread = np.ptp(values, axis=0)
    defined = np.isfinite(spread) & (spread > 1e-9 * np.abs(values).max(axis=0))
    groups = {
        "posterior": ((*SAMPLE, "quantity"), values[:, defined].reshape(*shape, -1)),
        "log_prior": (SAMPLE, fit.idata["log_prior"]["working"].to_numpy().sum(axis=-1)),
        "log_likelihood": (SAMPLE, sum(part.sum(axis=-1) for part in pointwise(fit))),
    }
    coords = {dim: np.arange(size) for dim, size in zip(SAMPLE, shape, strict=True)}
    tree = xr.DataTree.from_dict({k: xr.Dataset({"value": v}, coords) for k, v in groups.items()})
    table = pd.DataFrame(np.nan, draws.columns.rename("quantity"), ["prior", "likelihood"])
    for group in table:
        if np.ptp(tree[f"log_{group}"]["value"].to_numpy()) < 1e-9:
            table.loc[defined, group] = 0.0
        else:
            with quiet_arviz():
                table.loc[defined, group] = arviz_stats.psense(tree, group=group)[
                    "value"
                ].to_numpy()
    cases = [table.isna().any(axis=1), table["prior"] < THRESHOLD, table["likelihood"] < THRESHOLD]
    return table.assign(verdict=np.select(cases, [UNDEFINED, DATA, PRIOR], CONFLICT))


def _describe(
    draws: pd.DataFrame, weights: Floats | None, level: float, **facts: Any
) -> pd.DataFrame:
    values = draws.to_numpy()
    weights = np.full(len(values), 1 / len(values)) if weights is None else weights
    with np.errstate(all="ignore"):
        mean = weights @ values
        sd = root_mean_square(values - mean, weights)
        points = [(1 - level) / 2, 0.5, (1 + level) / 2]
        lower, median, upper = np.quantile(
            values, points, 0, weights=weights, method="inverted_cdf"
        )
    columns = {"mean": mean, "sd": sd, "median": median, "lower": lower, "upper": upper}
    return pd.DataFrame(columns | facts, index=draws.columns.rename("quantity"))


def sensitivity(
    fit: Fit,
    *,
    quantities: Quantities | None = None,
    priors: Mapping[str, Mapping[str, Any]] | None = None,
    grid: Mapping[str, list[Any]] | None = None,
    refit: str = "auto",
    executor: Any = None,
    folder: str | os.PathLike[str] | None = None,
    level: float = 0.95,
) -> Sensitivity:
    """Study how far the parameters, and any predictions, depend on the prior.

    Parameters
    ----------
    quantities
        Functions from a fit to a prediction, by name.
    priors
        Alternative priors by name. Each replaces the priors that it mentions and keeps the rest.
    grid
        A list of priors for each of some parameters; every combination is an alternative.
    refit
        `"auto"` reweights the draws, and refits where Pareto k is too high or under a tenth of
        the draws' worth is left. Or `"always"`, or `"never"`.
    executor
        Where refits run: any `concurrent.futures` executor, or a Dask client. By default, here.
    folder
        Keeps each refit as it finishes. Running the study again skips those that are there.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> fit = bm.fit(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor, seed=1, progress=False)
    >>> life = lambda fit: bm.time_in_state(fit).sel(from_state=1).sum("to_state")
    >>> bm.sensitivity(fit, quantities={"life": life}).summary().loc["life", "verdict"]
    'driven by the data'
    """
    expect("fit", fit, Fit, "a posterior sample, from bm.fit")
    level, refit = interval_level(level), choice("refit", refit, ["auto", "always", "never"])
    quantities, executor = {} if quantities is None else quantities, as_executor(executor)
    if not isinstance(quantities, Mapping) or not all(map(callable, quantities.values())):
        raise ModelError(
            "`quantities` maps names to functions of a fit, so that each can be computed again "
            "after a refit: {'life': lambda fit: bm.time_in_state(fit)}."
        )
    changed = {name: with_priors(fit, own) for name, own in list_alternatives(priors, grid).items()}
    if (not changed and refit != "auto") or (
        (executor or folder) and (not changed or refit == "never")
    ):
        raise ModelError(
            "`refit`, `executor` and `folder` are for refits under `priors` or `grid`."
        )
    draws = _draws(fit, quantities)
    facts = {"method": "fit", "pareto_k": np.nan, "ess": fit.diagnostics.min_ess_bulk}
    tables = {FITTED: _describe(draws, None, level, **facts, reliable=fit.diagnostics.ok)}
    standard, refits = fit._setting.prior.to_standard(fit._working), {}
    for name, prior in changed.items():
        weights = reweight(fit, standard, prior)
        sound = weights.pareto_k <= reliable_k(len(draws)) and weights.ess >= _LEAST_SHARE * len(
            draws
        )
        facts = {"method": "reweighted", "pareto_k": weights.pareto_k, "ess": weights.ess}
        tables[name] = _describe(
            draws, weights.values, level, **facts, reliable=sound and fit.diagnostics.ok
        )
        if refit == "always" or (refit == "auto" and not sound):
            refits[name] = Refit(
                prior.structure.model, fit.histories, prior.reference, fit._sampler
            )
    for name, new in run_refits(refits, executor, folder):
        facts = {
            "method": "refit",
            "pareto_k": tables[name]["pareto_k"],
            "ess": new.diagnostics.min_ess_bulk,
        }
        own = _draws(new, quantities, list(draws.columns))
        tables[name] = _describe(own, None, level, **facts, reliable=new.diagnostics.ok)
    return _assemble(_power_scale(fit, draws), tables, level)


def _assemble(verdicts: pd.DataFrame, tables: dict[str, pd.DataFrame], level: float) -> Sensitivity:
    base = tables[FITTED]
    for table in tables.values():
        shift = (table["mean"] - base["mean"]) / base["sd"].where(verdicts["verdict"] != UNDEFINED)
        table.insert(5, "shift", shift)
    if len(tables) > 1:
        shifts = np.abs([table["shift"] for table in tables.values()])
        verdicts.insert(2, "largest_shift", shifts.max(axis=0))
    study = Sensitivity(verdicts, pd.concat(tables, names=["alternative"]).reset_index(), level)
    for doubt in study._doubts():
        warn(doubt)
    return study
