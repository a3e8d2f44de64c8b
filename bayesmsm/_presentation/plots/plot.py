"""`plot`: the natural picture of any result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayesmsm._assessment.calibration import Calibration
from bayesmsm._assessment.predictive import PredictiveCheck
from bayesmsm._assessment.sensitivity import Sensitivity
from bayesmsm._data.nonparametric.steps import StepEstimate
from bayesmsm._economics.decisions.decision import CostEffectiveness
from bayesmsm._economics.decisions.one_way import TORNADO
from bayesmsm._errors import ModelError, choice, interval_level, mapping
from bayesmsm._inference.prior_sample import PriorSample
from bayesmsm._inference.result import Fit, PointFit
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._presentation.plots import against_data, assessments
from bayesmsm._presentation.plots.canvas import AnyAxes, Drawn
from bayesmsm._presentation.plots.curves import plot_series
from bayesmsm._presentation.plots.economics import plot_decision
from bayesmsm._presentation.plots.fits import AnyFit, plot_fits
from bayesmsm._presentation.plots.measurements import MEASUREMENTS, plot_measurements
from bayesmsm._presentation.plots.series import gather
from bayesmsm._presentation.plots.tornado import plot_tornado
from bayesmsm._public import contents

type Plottable = (
    Quantity
    | StepEstimate
    | AnyFit
    | PredictiveCheck
    | Calibration
    | Sensitivity
    | CostEffectiveness
    | pd.DataFrame
)


def plot(
    x: Plottable | Mapping[str, Quantity | StepEstimate] | Mapping[str, AnyFit],
    *,
    ax: AnyAxes = None,
    level: float = 0.95,
    stacked: bool | None = None,
    kind: str | None = None,
    by: str | None = None,
) -> Drawn:
    """Draw a fit, a prediction, a nonparametric estimate, a check or a study; return the axes.

    A mapping from labels draws several together: fits, or predictions and nonparametric
    estimates, such as `{"Weibull": bm.survival(...), "Kaplan-Meier": bm.kaplan_meier(...)}`.

    A fit is drawn as the data against it, with numbers at risk. The steps are a nonparametric
    estimate. The line and the band are the mean and the range of that same estimate over studies
    simulated from the fit, so the steps should lie mostly inside the band.

    Parameters
    ----------
    ax
        Matplotlib axes to draw on: one for each panel.
    level
        The probability of the bands.
    stacked
        Stack the states, without bands. That is the default for occupancy and cohort counts.
    kind
        For fits: `"occupancy"` (the default with over two states), `"survival"` or
        `"cumulative_hazard"`, each against the data; `"measurements"`, for markers and prompted
        visits (the default where visits record no state); `"parameters"`; or `"trace"`, for the
        chains that mix worst. A predictive check takes the first four. For a cost-effectiveness
        analysis: `"plane"` (the default), `"acceptability"`, `"evpi"`, `"tornado"` or
        `"trace"`. The table from its `tornado` can be drawn too.
    by
        For the data against a fit: a column that divides the subjects, as at their first row.

    Examples
    --------
    >>> known = bm.Model(["well -> ill", "ill -> dead"]).at({"rate": 0.1})
    >>> bm.plot(bm.occupancy(known, times=range(31))).get_ylabel()
    'State occupancy'
    """
    level = interval_level(level)
    items: dict[str, Any] = mapping("x", x) if isinstance(x, Mapping) else {"": x}
    if items and all(isinstance(one, Fit | PointFit | PriorSample) for one in items.values()):
        _refuse("a fit", stacked=stacked)
        return plot_fits(items, kind, by, ax, level)
    if items and all(isinstance(one, Quantity | StepEstimate) for one in items.values()):
        _refuse("a prediction or an estimate", kind=kind, by=by)
        curves = {name: contents(one) for name, one in items.items()}
        return plot_series(gather(curves, level, stacked), ax)
    if isinstance(x, CostEffectiveness):
        unusual = None if level == 0.95 else level
        _refuse("a cost-effectiveness analysis", stacked=stacked, by=by, level=unusual)
        return plot_decision(x, kind or "plane", ax)
    if isinstance(x, pd.DataFrame) and TORNADO in x.attrs:
        _refuse(
            "a tornado", stacked=stacked, by=by, kind=kind, level=None if level == 0.95 else level
        )
        return plot_tornado(x, ax)
    if isinstance(x, PredictiveCheck):
        _refuse("a predictive check", stacked=stacked, by=by)
        if kind is None:
            return assessments.plot_check(contents(x), ax, level)
        if choice("kind", kind, [*against_data.KINDS, MEASUREMENTS]) == MEASUREMENTS:
            return plot_measurements(contents(x), ax, level)
        return against_data.plot_against_data({"": contents(x)}, kind, ax, level)
    if isinstance(x, Calibration):
        _refuse("a calibration study", stacked=stacked, kind=kind, by=by)
        return assessments.plot_calibration(x.ranks, ax, level)
    if isinstance(x, Sensitivity):
        _refuse("a sensitivity study", stacked=stacked, kind=kind, by=by)
        if level not in (0.95, contents(x).level):
            raise ModelError("A study's intervals are set by `level` in bm.sensitivity.")
        return assessments.plot_sensitivity(contents(x), ax)
    if isinstance(x, Mapping):
        raise ModelError(
            "A mapping for bm.plot holds either fits, or predictions and nonparametric estimates. "
            "To lay an estimate over a fit, take a prediction from it, such as bm.survival."
        )
    raise ModelError(
        f"bm.plot cannot draw a {type(x).__name__}. Give it a fit, or a prediction such as "
        "bm.occupancy(fit, times); or see bm.plot_diagram and bm.plot_histories."
    )


def _refuse(what: str, **arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise ModelError(f"`{name}` does not apply to the plot of {what}. Leave it out.")
