"""What a specification asks for after the fit: predictions, a sensitivity study and the report."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import bayesmsm as bm
from bayesmsm._assessment.alternatives import list_alternatives
from bayesmsm._cli.economics import analyse
from bayesmsm._cli.specification import Specification, arguments, read_discount
from bayesmsm._data.files.reading import read_table
from bayesmsm._errors import (
    BayesMSMError,
    ModelError,
    check_keys,
    choice,
    real_number,
    whole_number,
)
from bayesmsm._inference.posterior import Setting
from bayesmsm._model.priors.given import assign_priors
from bayesmsm._model.tied import TiedModel

_QUANTITIES = (
    "transition_probabilities",
    "occupancy",
    "survival",
    "hazard",
    "cumulative_hazard",
    "time_in_state",
    "expected_entries",
    "mean_sojourn",
    "next_state",
    "ever_reach",
    "time_to_reach",
    "cohort_counts",
    "cycle_matrices",
    "prevalence",
    "infection_hazard",
    "infection_rates",
    "kendall_tau",
)
_STEPS = ("select", "sum", "difference", "ratio")


def _times(value: Any, where: str) -> Any:
    if not isinstance(value, dict):
        return value
    grid = check_keys(value, ["from", "to", "count"], f"The times of {where}")
    ends = [real_number(key, grid.get(key)) for key in ("from", "to")]
    return np.linspace(
        ends[0], ends[1], min(whole_number("count", grid.get("count", 51), 2), 1_000_000)
    )


def _predict(specification: Specification, where: str, table: Any, fit: Any) -> bm.Quantity:
    function, given = _prediction_arguments(where, table)
    steps = {key: given.pop(key, None) for key in _STEPS}
    for key in given.keys() & {"times", "until", "ages"}:
        given[key] = _times(given[key], where)
    if "discount" in given:
        given["discount"] = read_discount(given["discount"])
    if given.get("population") == "data":
        given["population"] = fit.histories
    elif "population" in given:
        given["population"] = read_table(specification.path(given["population"], "population"))[0]
    if isinstance(fit, bm.PriorSample) and "draws" in given:
        given["draws"] = min(1, whole_number("draws", given["draws"], 1))
    quantity: bm.Quantity = function(fit, **given)
    if steps["select"] is not None:
        dims = list(map(str, quantity.draws.dims[2:]))
        quantity = quantity.sel(**check_keys(steps["select"], dims, f"`select` of {where}"))
    if steps["sum"] is not None:
        quantity = quantity.sum(steps["sum"])
    for key in (key for key in ("difference", "ratio") if steps[key] is not None):
        if not (isinstance(steps[key], list) and len(steps[key]) == 2):
            raise ModelError(f"`{key}` of {where} must name two profiles.")
        first, second = (quantity.sel(profile=name) for name in steps[key])
        quantity = first - second if key == "difference" else first / second
    return quantity


def _prediction_arguments(where: str, table: Any) -> tuple[Callable[..., Any], dict[str, Any]]:
    if not isinstance(table, dict):
        raise ModelError(f"{where} must be a table with a `quantity`.")
    function = getattr(bm, choice(f"quantity` of `{where}", table.get("quantity"), _QUANTITIES))
    given = arguments(table, function, where, skip=1, extra=["quantity", *_STEPS])
    del given["quantity"]
    return function, given


class Outputs:
    """The checked requests of a specification."""

    def __init__(self, specification: Specification) -> None:
        self._specification, tables = specification, specification.tables
        self.predictions: dict[str, Callable[[Any], bm.Quantity]] = {
            title: functools.partial(_predict, specification, f'[predictions."{title}"]', table)
            for title, table in tables.get("predictions", {}).items()
        }
        self._report = check_keys(
            tables.get("report", {}), ["checks", "loo", "replicates"], "[report]"
        )
        if not all(isinstance(self._report.get(key, False), bool) for key in ("checks", "loo")):
            raise ModelError("`checks` and `loo` in [report] are true or false.")
        if "replicates" in self._report:
            whole_number("report.replicates", self._report["replicates"], 40)
            if not self._report.get("checks"):
                raise ModelError("`replicates` in [report] needs checks = true.")
        self._study = tables.get("sensitivity")
        if self._study is not None:
            check_keys(
                self._study, ["quantities", "priors", "grid", "refit", "scheduler"], "[sensitivity]"
            )
            choice("refit", self._study.get("refit", "auto"), ["auto", "always", "never"])
            titles = self._study.get("quantities", [])
            for title in titles if isinstance(titles, list) else [titles, None]:
                choice("quantities", title, list(self.predictions))

    def rehearse(self, setting: Setting) -> None:
        """Make every request once at rough values, so that a mistake shows before any slow step."""
        structure, prior = setting.structure, setting.prior
        known = bm.PriorSample(setting, prior.to_working(np.zeros((1, 1, prior.size))))
        for title, predict in self.predictions.items():
            try:
                predict(known)
            except BayesMSMError as error:
                raise type(error)(f"In the prediction {title!r}: {error}") from None
        if "economics" in self._specification.tables:
            analyse(self._specification, known, base_only=True)
        study, families = self._study or {}, [t.family for t in structure.transitions]
        for priors in list_alternatives(study.get("priors"), study.get("grid")).values():
            assign_priors(
                TiedModel(structure.model._with_priors(priors), structure.design, families)
            )

    def _sensitivity(self, fit: bm.Fit, folder: Path) -> bm.Sensitivity:
        given = dict(self._study or {})
        given["quantities"] = {
            title: self.predictions[title] for title in given.get("quantities", [])
        }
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
        return (
            analyse(self._specification, fit) if "economics" in self._specification.tables else None
        )

    def write_report(
        self, fit: bm.Fit | bm.PointFit, path: Path, economics: bm.CostEffectiveness | None
    ) -> None:
        """Do all that is asked, and write it up."""
        checks: Any = self._report.get("checks", False)
        if "replicates" in self._report and (isinstance(fit, bm.Fit) or fit.converged):
            checks = bm.predictive_check(fit, replicates=self._report["replicates"])
        asked = self._study is not None and isinstance(fit, bm.Fit)
        bm.report(
            fit,
            path,
            title=self._specification.title,
            predictions=self.predictions if "predictions" in self._specification.tables else None,
            checks=checks,
            economics=economics,
            loo=self._report.get("loo", False),
            sensitivity=self._sensitivity(fit, path.parent) if asked else True,  # type: ignore[arg-type]
        )
