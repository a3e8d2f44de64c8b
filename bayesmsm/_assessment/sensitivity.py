"""Whether a conclusion comes from the data or from the prior."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Executor
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmsm._arrays import Floats, root_mean_square
from bayesmsm._assessment.alternatives import (
    FITTED,
    REFITTING,
    as_written,
    list_alternatives,
    reweight,
    with_priors,
)
from bayesmsm._assessment.power_scaling import METHOD, UNDEFINED, power_scale
from bayesmsm._assessment.refits import Cluster, Refit, as_executor, run_refits
from bayesmsm._display import Section
from bayesmsm._errors import (
    ModelError,
    choice,
    interval_level,
    interval_tails,
    listing,
    quoted,
    warn,
)
from bayesmsm._inference.idata import SAMPLE
from bayesmsm._inference.importance import Importance, reliable_k
from bayesmsm._inference.result import Fit, sample_of
from bayesmsm._inference.sample import Sample
from bayesmsm._inference.settings import CHAINS, Sampler
from bayesmsm._model.definition import Priors
from bayesmsm._model.distributions.reading import GivenPrior
from bayesmsm._model.parameters.names import kind_in
from bayesmsm._model.parameters.reporting import Reported
from bayesmsm._model.state_names import StateNames
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._public import Public, with_contents, wrap

SHIFT = (
    "The verdict is about the prior that was used. `largest_shift` is the furthest that another "
    "prior moves the mean, in posterior standard deviations; over about 0.5 is worth reporting."
)
_OF_STATES = ("from_state", "to_state", "transition")
_MOST_QUANTITIES = 2000
_LEAST_SHARE = 0.1
"""Importance weights must keep this share of the draws' worth."""

Quantities = Mapping[str, Callable[[Fit], Quantity]]


class Findings(NamedTuple):
    """What is inside a `Sensitivity`."""

    verdicts: pd.DataFrame
    alternatives: pd.DataFrame
    level: float
    unscaled: tuple[str, ...] = ()  # the potentials of a user's PyMC model
    names: StateNames = StateNames()
    named_cells: Mapping[str, str] = MappingProxyType({})  # 'life[1]' as 'life[well]'
    changes: Mapping[str, str] = MappingProxyType({})  # each alternative's priors, as text

    def named(self, quantity: str) -> str:
        """A row's label, with the states' names."""
        return self.named_cells.get(quantity) or self.names.within(quantity)

    def doubts(self) -> list[str]:
        """Why some of it may not be reliable."""
        sound = self.alternatives.groupby("alternative", sort=False)["reliable"].all()
        doubts = []
        if not sound[FITTED]:
            doubts.append(
                "The fit itself failed a convergence check, so this study is not reliable."
            )
        if self.unscaled:
            doubts.append(
                f"The Potential {quoted(self.unscaled)} is scaled as neither prior nor likelihood, "
                "so these verdicts cannot show what it decides. Write it as a distribution."
            )
        doubtful = [name for name in sound.index[~sound] if name != FITTED]
        if doubtful:
            doubts.append(
                f"The results are not reliable under: {listing(doubtful, 5)}. Either the sampler "
                "did not converge (take more draws), or reweighting failed and refits were not "
                "allowed."
            )
        return doubts

    def methods(self) -> pd.DataFrame:
        """How each alternative prior was judged."""
        columns = ["method", "pareto_k", "ess", "reliable"]
        return self.alternatives.groupby("alternative", sort=False)[columns].first().iloc[1:]

    def sections(self) -> list[Section]:
        """The printed study."""
        sections: list[Section] = ["Prior sensitivity.", *self.doubts(), self.verdicts, METHOD]
        if len(self.methods()):
            sections += [SHIFT, self.methods()]
        return sections


class Sensitivity(Public[Findings]):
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
        self._contents = Findings(verdicts, alternatives, level)

    def summary(self) -> pd.DataFrame:
        """Each quantity's sensitivity to scaling the `prior` and `likelihood`, and a `verdict`.

        With alternative priors, `largest_shift` is the furthest that one moves the mean, in
        posterior standard deviations.
        """
        return self._contents.verdicts.copy()

    @property
    def alternatives(self) -> pd.DataFrame:
        """Each quantity under each prior, with its `method`, `pareto_k`, and whether `reliable`."""
        return self._contents.alternatives.copy()


def _cells(name: str, draws: xr.DataArray, names: StateNames) -> list[str]:
    """A label for each cell of a quantity."""

    def written(dim: Hashable, label: object) -> str:
        if isinstance(label, float):
            return f"{label:g}"
        return names.transition(str(label)) if dim in _OF_STATES else str(label)

    dims = draws.dims[len(SAMPLE) :]
    if not dims:
        return [name]
    labels = [[written(dim, label) for label in draws[dim].to_numpy()] for dim in dims]
    return [f"{name}[{listing(cell)}]" for cell in itertools.product(*labels)]


def _draws(
    fit: Sample, quantities: Quantities, names: list[str] | None = None
) -> tuple[pd.DataFrame, dict[str, str]]:
    """A column for each free parameter and for each cell of each quantity; or those in `names`.

    With them, each cell's label as it reads with the states' names.
    """
    reported = fit.tied.reported
    if names is not None:  # a mean time is reported only under a prior of its own
        reported = Reported(fit.tied.parameters, also={kind_in(name) for name in names})
    parts = [
        pd.DataFrame(reported.from_working(fit.pooled), columns=reported.names).loc[
            :, reported.is_free
        ]
    ]
    parts.append(pd.DataFrame(fit.hyperparameters, parts[0].index))
    named_cells: dict[str, str] = {}
    for name, compute in quantities.items():
        quantity = compute(Fit(fit))
        if not isinstance(quantity, Quantity) or quantity.draws.shape[:2] != fit.working.shape[:2]:
            raise ModelError(
                f"The function for {name!r} must return a prediction on all of the fit's draws."
            )
        values = quantity.draws.to_numpy().reshape(len(fit.pooled), -1)
        cells = _cells(name, quantity.draws, StateNames())
        parts.append(pd.DataFrame(values, columns=cells))
        named = _cells(name, quantity.draws, fit.definition.state_names)
        named_cells.update(zip(cells, named, strict=True))
    table = pd.concat(parts, axis=1)
    if table.columns.has_duplicates or table.shape[1] > _MOST_QUANTITIES:
        raise ModelError(
            f"A study takes up to {_MOST_QUANTITIES:,} quantities, each with a name of its own. "
            "Use `sel` to pick those that matter."
        )
    return (table if names is None else table.reindex(columns=names)), named_cells


def _describe(
    draws: pd.DataFrame, weights: Floats | None, level: float, **facts: object
) -> pd.DataFrame:
    values = draws.to_numpy()
    weights = np.full(len(values), 1 / len(values)) if weights is None else weights
    with np.errstate(all="ignore"):
        mean = weights @ values
        sd = root_mean_square(values - mean, weights)
        points = [0.5, *interval_tails(level)]
        median, lower, upper = np.quantile(
            values, points, 0, weights=weights, method="inverted_cdf"
        )
    columns = {"mean": mean, "sd": sd, "median": median, "lower": lower, "upper": upper}
    return pd.DataFrame(columns | facts, index=draws.columns.rename("quantity"))


def sensitivity(
    fit: Fit,
    *,
    quantities: Quantities | None = None,
    priors: Mapping[str, Priors] | None = None,
    grid: Mapping[str, Sequence[GivenPrior]] | None = None,
    refit: str = "auto",
    executor: Executor | Cluster | None = None,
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
    sample = sample_of(fit)
    level, refit = interval_level(level), choice("refit", refit, REFITTING)
    quantities, executor = {} if quantities is None else quantities, as_executor(executor)
    if not isinstance(quantities, Mapping) or not all(map(callable, quantities.values())):
        raise ModelError(
            "`quantities` maps names to functions of a fit, so that each can be computed again "
            "after a refit: {'life': lambda fit: bm.time_in_state(fit)}."
        )
    alternatives = list_alternatives(priors, grid)
    changed = {name: with_priors(sample.posterior, given) for name, given in alternatives.items()}
    if (not changed and refit != "auto") or (
        (executor or folder) and (not changed or refit == "never")
    ):
        raise ModelError(
            "`refit`, `executor` and `folder` are for refits under `priors` or `grid`."
        )
    draws, named_cells = _draws(sample, quantities)
    is_ok, ess = sample.diagnostics.ok, sample.diagnostics.min_ess_bulk
    tables = {
        FITTED: _describe(
            draws, None, level, method="fit", pareto_k=np.nan, ess=ess, reliable=is_ok
        )
    }
    standard, refits = sample.posterior.standardisation.to_standard(sample.working), {}
    for name, prior in changed.items():
        weights = reweight(sample, standard, prior)
        is_sound = weights is not None and _is_sound(weights)
        if weights is not None:
            tables[name] = _describe(
                draws,
                weights.values,
                level,
                method="reweighted",
                pareto_k=weights.pareto_k,
                ess=weights.ess,
                reliable=is_sound and is_ok,
            )
        elif refit == "never":
            raise ModelError(
                f"{name!r} pools or shrinks other effects than the fit does, so no reweighting "
                "can stand for it. Allow a `refit`."
            )
        if refit == "always" or (refit == "auto" and not is_sound):
            model = with_contents(fit.model, prior.tied.definition)
            refits[name] = Refit(model, fit.histories, prior.reference, _settings(sample, name))
    for name, new in run_refits(refits, executor, folder):
        new_draws, _ = _draws(new, quantities, list(draws.columns))
        tables[name] = _describe(
            new_draws,
            None,
            level,
            method="refit",
            pareto_k=tables[name]["pareto_k"] if name in tables else np.nan,
            ess=new.diagnostics.min_ess_bulk,
            reliable=new.diagnostics.ok,
        )
    in_order = {name: tables[name] for name in (FITTED, *changed)}
    changes = {name: as_written(given) for name, given in alternatives.items()}
    return _assemble(power_scale(sample, draws), in_order, level, sample, named_cells, changes)


def _is_sound(weights: Importance) -> bool:
    size = len(weights.values)
    return weights.pareto_k <= reliable_k(size) and weights.ess >= _LEAST_SHARE * size


def _settings(sample: Sample, alternative: str) -> Sampler:
    """How to refit a sample."""
    if sample.needs_graph:
        raise ModelError(
            f"{alternative!r} needs a refit, and a refit needs the PyMC `graph` that this fit came "
            "from. Build the graph again with that prior, sample it and use bm.from_pymc; or pass "
            "refit='never' to see the reweighted draws."
        )
    if isinstance(sample.source, Sampler):
        return sample.source
    return Sampler.usual(max(1000, len(sample.pooled) // CHAINS), seed=0)


def _assemble(
    verdicts: pd.DataFrame,
    tables: dict[str, pd.DataFrame],
    level: float,
    sample: Sample,
    named_cells: Mapping[str, str],
    changes: Mapping[str, str],
) -> Sensitivity:
    base = tables[FITTED]
    for table in tables.values():
        shift = (table["mean"] - base["mean"]) / base["sd"].where(verdicts["verdict"] != UNDEFINED)
        table.insert(5, "shift", shift)
    if len(tables) > 1:
        shifts = np.abs([table["shift"] for table in tables.values()])
        verdicts.insert(2, "largest_shift", np.fmax.reduce(shifts))
    alternatives = pd.concat(tables, names=["alternative"]).reset_index()
    unscaled = sample.outside.potentials if sample.outside else ()
    names = sample.definition.state_names
    findings = Findings(verdicts, alternatives, level, unscaled, names, named_cells, changes)
    for doubt in findings.doubts():
        warn(doubt)
    return wrap(Sensitivity, findings)
