"""What a specification asks for after the fit: predictions, a sensitivity study and the report."""

from __future__ import annotations

import functools
from pathlib import Path

import numpy as np

import bayesmsm as bm
from bayesmsm._assessment.alternatives import REFITTING, list_alternatives, with_priors
from bayesmsm._assessment.replicates import read_replicates
from bayesmsm._cli.economics import analyse
from bayesmsm._cli.specification import Specification, Table, arguments, read_discount
from bayesmsm._errors import (
    BayesMSMError,
    ModelError,
    check_keys,
    choice,
    limited_number,
    real_number,
)
from bayesmsm._inference.fitted import Draws
from bayesmsm._inference.idata import SAMPLE
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.settings import require_room
from bayesmsm._prediction.request import COARSER, FEWER, MOST_TIMES
from bayesmsm._prediction.source import read_draws

_QUANTITIES = (
    "transition_probabilities occupancy survival hazard cumulative_hazard time_in_state "
    "expected_entries mean_sojourn next_state ever_reach time_to_reach cohort_counts "
    "cycle_matrices prevalence infection_hazard infection_rates kendall_tau"
)
_STEPS = ("select", "sum", "difference", "ratio")


def _times(value: object, where: str) -> object:
    if not isinstance(value, dict):
        return value
    grid = check_keys(value, ["from", "to", "count"], f"The times of {where}")
    first, last = real_number("from", grid.get("from")), real_number("to", grid.get("to"))
    count = limited_number("count", grid.get("count", 51), 2, MOST_TIMES, COARSER)
    return np.linspace(first, last, count)


def _predict(
    specification: Specification,
    where: str,
    table: object,
    fit: bm.Fit | bm.PointFit | bm.PriorSample,
    planned_draws: int | None = None,
) -> bm.Quantity:
    """One prediction. With `planned_draws` it is a rehearsal, on one draw, for the fit to come."""
    if not isinstance(table, dict):
        raise ModelError(f"{where} must be a table with a `quantity`.")
    name = choice(f"quantity` of `{where}", table.get("quantity"), _QUANTITIES.split())
    function = getattr(bm, name)
    given = arguments(table, function, where, skip=1, extra=["quantity", *_STEPS])
    del given["quantity"]
    steps = {key: given.pop(key) for key in _STEPS if key in given}
    for key in given.keys() & {"times", "until", "ages"}:
        given[key] = _times(given[key], where)
    if "discount" in given:
        given["discount"] = read_discount(given["discount"])
    if given.get("population") == "data":
        given["population"] = fit.histories
    elif "population" in given:
        given["population"] = specification.people(given["population"])
    if planned_draws is None:
        return _reduced(function(fit, **given), steps, where)
    n_draws = read_draws(given.pop("draws")) if "draws" in given else planned_draws
    quantity = function(fit, **given)
    require_room(n_draws * quantity.estimate.size, FEWER)
    return _reduced(quantity, steps, where)


def _reduced(quantity: bm.Quantity, steps: Table, where: str) -> bm.Quantity:
    """A prediction after any selection, sum and contrast."""
    if "select" in steps:
        dims = [str(dim) for dim in quantity.draws.dims if dim not in SAMPLE]
        quantity = quantity.sel(**check_keys(steps["select"], dims, f"`select` of {where}"))
    if "sum" in steps:
        quantity = quantity.sum(steps["sum"])
    for key in ("difference", "ratio"):
        if key not in steps:
            continue
        if not (isinstance(steps[key], list) and len(steps[key]) == 2):
            raise ModelError(f"`{key}` of {where} must name two profiles.")
        first, second = (quantity.sel(profile=name) for name in steps[key])
        quantity = first - second if key == "difference" else first / second
    return quantity


def _check_report(table: Table) -> None:
    check_keys(table, ["checks", "loo", "replicates"], "[report]")
    if not all(isinstance(table.get(key, False), bool) for key in ("checks", "loo")):
        raise ModelError("`checks` and `loo` in [report] are true or false.")
    if "replicates" in table:
        read_replicates("report.replicates", table["replicates"])
        if not table.get("checks"):
            raise ModelError("`replicates` in [report] needs checks = true.")


def _check_study(table: Table, predictions: list[str]) -> None:
    check_keys(table, ["quantities", "priors", "grid", "refit", "scheduler"], "[sensitivity]")
    choice("refit", table.get("refit", "auto"), REFITTING)
    titles = table.get("quantities", [])
    if not isinstance(titles, list):
        titles = [titles, None]  # so that even a known title is refused
    for title in titles:
        choice("quantities", title, predictions)


class Outputs:
    """The checked requests of a specification."""

    def __init__(self, specification: Specification) -> None:
        self._specification = specification
        self.predictions = {
            title: functools.partial(_predict, specification, f'[predictions."{title}"]', table)
            for title, table in specification.table("predictions").items()
        }
        self._report = specification.table("report")
        _check_report(self._report)
        self._study = specification.with_earlier_fits(specification.table("sensitivity"))
        _check_study(self._study, list(self.predictions))

    def rehearse(self, posterior: Posterior, n_draws: int) -> None:
        """Make every request once at rough values, so that a mistake shows before any slow step."""
        centre = np.zeros((1, 1, posterior.tied.parameters.n_working))
        working = posterior.standardisation.to_working(centre)
        hyper = np.zeros((1, 1, len(posterior.prior.hierarchy.hyperparameters)))
        known = bm.PriorSample(Draws(posterior=posterior, working=working, hyper=hyper))
        for title, predict in self.predictions.items():
            try:
                predict(known, n_draws)
            except BayesMSMError as error:
                raise type(error)(f"In the prediction {title!r}: {error}") from None
        if "economics" in self._specification.tables:
            analyse(self._specification, known, base_only=True)
        alternatives = list_alternatives(self._study.get("priors"), self._study.get("grid"))
        for priors in alternatives.values():
            with_priors(posterior, priors)

    def _sensitivity(self, fit: bm.Fit, folder: Path) -> bm.Sensitivity:
        given = dict(self._study)
        titles = given.get("quantities", [])
        given["quantities"] = {title: self.predictions[title] for title in titles}
        if given.keys() & {"priors", "grid"} and given.get("refit") != "never":
            given["folder"] = folder / "refits"
        if "scheduler" not in given:
            return bm.sensitivity(fit, **given)
        try:
            from distributed import Client
        except ImportError:
            raise ModelError(
                "`scheduler` needs Dask: install bayesmsm with its `dask` extra."
            ) from None
        try:
            client = Client(given.pop("scheduler"), timeout=10)
        except (OSError, ValueError, TypeError) as error:
            raise ModelError(f"The Dask scheduler cannot be reached: {error}") from None
        with client:
            return bm.sensitivity(fit, executor=client, **given)

    def economics(self, fit: bm.Fit | bm.PointFit) -> bm.CostEffectiveness | None:
        """The cost-effectiveness analysis, if there is one."""
        if "economics" not in self._specification.tables:
            return None
        return analyse(self._specification, fit)

    def write_report(
        self, fit: bm.Fit | bm.PointFit, path: Path, economics: bm.CostEffectiveness | None
    ) -> None:
        """Do all that is asked, and write it up."""
        checks = self._report.get("checks", False)
        if "replicates" in self._report and (isinstance(fit, bm.Fit) or fit.converged):
            checks = bm.predictive_check(fit, replicates=self._report["replicates"])
        study: bool | bm.Sensitivity = True
        if "sensitivity" in self._specification.tables and isinstance(fit, bm.Fit):
            study = self._sensitivity(fit, path.parent)
        bm.report(
            fit,
            path,
            title=self._specification.title,
            predictions=self.predictions if "predictions" in self._specification.tables else None,
            checks=checks,
            economics=economics,
            loo=self._report.get("loo", False),
            sensitivity=study,
        )
