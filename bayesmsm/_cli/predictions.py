"""The [predictions] of a specification: quantities, contrasts, comparisons and overlays."""

from __future__ import annotations

import numpy as np

import bayesmsm as bm
from bayesmsm._cli.changing import read_discount, with_changes_read
from bayesmsm._cli.specification import Specification, Table, arguments
from bayesmsm._errors import ModelError, check_keys, choice, expect, limited_number, real_number
from bayesmsm._inference.idata import SAMPLE
from bayesmsm._inference.settings import require_room
from bayesmsm._prediction.request import COARSER, FEWER, MOST_TIMES
from bayesmsm._prediction.source import read_draws
from bayesmsm._presentation.plots.series import gather
from bayesmsm._presentation.reports.accounts import Shown
from bayesmsm._public import contents

_QUANTITIES = (
    "transition_probabilities occupancy survival hazard cumulative_hazard time_in_state "
    "expected_entries mean_sojourn next_state ever_reach time_to_reach cohort_counts "
    "restricted_mean survival_quantile cycle_matrices prevalence infection_hazard "
    "infection_rates kendall_tau"
)
_ESTIMATES = {
    "kaplan_meier": "Kaplan-Meier",
    "turnbull": "Turnbull",
    "aalen_johansen": "Aalen-Johansen",
    "nelson_aalen": "Nelson-Aalen",
}
_STEPS = ("select", "sum", "difference", "ratio", "above", "below")

type AnyFit = bm.Fit | bm.PointFit | bm.PriorSample


class Prediction:
    """One table of [predictions]."""

    def __init__(self, specification: Specification, title: str, table: object) -> None:
        self._specification, self._where = specification, f'[predictions."{title}"]'
        if not isinstance(table, dict):
            raise ModelError(f"{self._where} must be a table with a `quantity`.")
        self._table = table
        known = [*_QUANTITIES.split(), *_ESTIMATES]
        self._name = choice(f"quantity` of `{self._where}", table.get("quantity"), known)

    @property
    def is_nonparametric(self) -> bool:
        """Whether it comes from the data alone."""
        return self._name in _ESTIMATES

    @property
    def is_averaged(self) -> bool:
        """Whether it is the weighted average over the models of [compare]."""
        return expect("average", self._table.get("average", False), bool, "true or false")

    def shown(
        self, fit: AnyFit, planned_draws: int | None = None, ensemble: bm.Ensemble | None = None
    ) -> Shown:
        """What the report is to show: the quantity, with any overlay.

        With `planned_draws` it is a rehearsal, on one draw, for the fit to come.
        """
        if self.is_nonparametric:
            _, estimate = _estimate(fit, self._table, self._where)
            return estimate
        if self.is_averaged and ensemble is not None:
            quantity = ensemble.average(self.quantity)
        else:
            quantity = self.quantity(fit, planned_draws)
        if "overlay" not in self._table:
            return quantity
        overlay = self._table["overlay"]
        table = overlay if isinstance(overlay, dict) else {"quantity": overlay}
        label, estimate = _estimate(fit, table, f"`overlay` of {self._where}")
        if planned_draws is not None:
            gather({"Fitted": contents(quantity), label: contents(estimate)}, 0.95, None)
        return {"Fitted": quantity, label: estimate}

    def quantity(self, fit: AnyFit, planned_draws: int | None = None) -> bm.Quantity:
        """The prediction alone."""
        function = getattr(bm, self._name)
        extra = ["quantity", "overlay", "average", *_STEPS]
        given = arguments(self._table, function, self._where, skip=1, extra=extra)
        given = {key: value for key, value in given.items() if key not in extra}
        for key in given.keys() & {"times", "until", "ages"}:
            given[key] = _times(given[key], self._where)
        if "discount" in given:
            given["discount"] = read_discount(given["discount"])
        if "profile" in given:
            given["profile"] = with_changes_read(given["profile"])
        if given.get("population") == "data":
            given["population"] = fit.histories
        elif "population" in given:
            given["population"] = self._specification.people(given["population"])
        if "history" in given:
            given["history"] = self._specification.history(given["history"])
        if planned_draws is None:
            return _reduced(function(fit, **given), self._table, self._where)
        n_draws = read_draws(given.pop("draws")) if "draws" in given else planned_draws
        quantity = function(fit, **given)
        require_room(n_draws * quantity.estimate.size, FEWER)
        return _reduced(quantity, self._table, self._where)


def _estimate(fit: AnyFit, table: Table, where: str) -> tuple[str, bm.StepEstimate]:
    """A nonparametric estimate from the fit's data, and its label."""
    written = table.get("quantity")
    name = written.lower() if isinstance(written, str) else written
    function = getattr(bm, choice(f"quantity` of `{where}", name, list(_ESTIMATES)))
    given = arguments(table, function, where, skip=1, extra=["quantity"])
    del given["quantity"]
    return _ESTIMATES[function.__name__], function(fit.histories, **given)


def _times(value: object, where: str) -> object:
    if not isinstance(value, dict):
        return value
    grid = check_keys(value, ["from", "to", "count"], f"The times of {where}")
    first, last = real_number("from", grid.get("from")), real_number("to", grid.get("to"))
    count = limited_number("count", grid.get("count", 51), 2, MOST_TIMES, COARSER)
    return np.linspace(first, last, count)


def _reduced(quantity: bm.Quantity, steps: Table, where: str) -> bm.Quantity:
    """A prediction after any selection, sum, contrast and comparison."""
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
    limits = {key: real_number(key, steps[key]) for key in ("above", "below") if key in steps}
    if len(limits) == 2:
        if limits["above"] >= limits["below"]:
            raise ModelError(f"In {where}, nothing is both `above` and `below` those. Swap them.")
        return (quantity > limits["above"]) & (quantity < limits["below"])
    if "above" in limits:
        return quantity > limits["above"]
    return quantity < limits["below"] if limits else quantity
