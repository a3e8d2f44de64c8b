"""`plot`: the natural picture of any result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from bayesmsm._assessment.calibration import Calibration
from bayesmsm._assessment.predictive import PredictiveCheck
from bayesmsm._assessment.sensitivity import Sensitivity
from bayesmsm._data.nonparametric.steps import StepEstimate
from bayesmsm._economics.decision import CostEffectiveness
from bayesmsm._errors import ModelError, interval_level
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._presentation import assessments, curves, economics
from bayesmsm._presentation.canvas import AnyAxes


def plot(
    x: Any,
    *,
    ax: AnyAxes = None,
    level: float = 0.95,
    stacked: bool | None = None,
    kind: str | None = None,
) -> Any:
    """Draw a prediction, a nonparametric estimate, a check or a study, and return the axes.

    Several predictions of one thing, such as `{"prior": a, "posterior": b}`, are drawn together.

    Parameters
    ----------
    ax
        Matplotlib axes to draw on: one for each panel.
    level
        The probability of the bands.
    stacked
        Stack the states, without bands. That is the default for occupancy and cohort counts.
    kind
        For a cost-effectiveness analysis: `"plane"` (the default), `"acceptability"`, `"evpi"` or
        `"trace"`.

    Examples
    --------
    >>> known = bm.Model(["well -> ill", "ill -> dead"]).at({"rate": 0.1})
    >>> bm.plot(bm.occupancy(known, times=range(31))).get_ylabel()
    'State occupancy'
    """
    level = interval_level(level)
    if isinstance(x, CostEffectiveness) and stacked is None and level == 0.95:
        return economics.plot_decision(x, kind or "plane", ax)
    if kind is not None or isinstance(x, CostEffectiveness):
        raise ModelError(
            "`kind` is for a cost-effectiveness analysis, which takes only it and `ax`."
        )
    if isinstance(x, Quantity):
        return curves.plot_quantities({"": x}, ax, level, stacked)
    if isinstance(x, Mapping) and x and all(isinstance(own, Quantity) for own in x.values()):
        return curves.plot_quantities(x, ax, level, stacked)
    if stacked is not None:
        raise ModelError("`stacked` is for predictions only.")
    if isinstance(x, StepEstimate):
        return curves.plot_steps(x, ax, level)
    if isinstance(x, PredictiveCheck):
        return assessments.plot_check(x, ax, level)
    if isinstance(x, Calibration):
        return assessments.plot_calibration(x, ax, level)
    if isinstance(x, Sensitivity):
        if level not in (0.95, x._level):
            raise ModelError("A study's intervals are set by `level` in bm.sensitivity.")
        return assessments.plot_sensitivity(x, ax)
    raise ModelError(
        f"bm.plot cannot draw a {type(x).__name__}. Give it a prediction, such as "
        "bm.occupancy(fit, times), or see bm.plot_diagram, bm.plot_hazard_ratios and "
        "bm.plot_histories."
    )
