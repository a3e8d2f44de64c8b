"""`plot`: the natural picture of any result."""

from __future__ import annotations

from collections.abc import Mapping

from bayesmsm._assessment.calibration import Calibration
from bayesmsm._assessment.predictive import PredictiveCheck
from bayesmsm._assessment.sensitivity import Sensitivity
from bayesmsm._data.nonparametric.steps import StepEstimate
from bayesmsm._economics.decision import CostEffectiveness
from bayesmsm._errors import ModelError, interval_level
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._presentation import assessments, curves, economics
from bayesmsm._presentation.canvas import AnyAxes, Drawn
from bayesmsm._public import contents

type Plottable = (
    Quantity | StepEstimate | PredictiveCheck | Calibration | Sensitivity | CostEffectiveness
)


def plot(
    x: Plottable | Mapping[str, Quantity],
    *,
    ax: AnyAxes = None,
    level: float = 0.95,
    stacked: bool | None = None,
    kind: str | None = None,
) -> Drawn:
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
        return curves.plot_quantities({"": contents(x)}, ax, level, stacked)
    if isinstance(x, Mapping) and x and all(isinstance(item, Quantity) for item in x.values()):
        named = {str(name): contents(quantity) for name, quantity in x.items()}
        return curves.plot_quantities(named, ax, level, stacked)
    if stacked is not None:
        raise ModelError("`stacked` is for predictions only.")
    if isinstance(x, StepEstimate):
        return curves.plot_steps(contents(x), ax, level)
    if isinstance(x, PredictiveCheck):
        return assessments.plot_check(contents(x), ax, level)
    if isinstance(x, Calibration):
        return assessments.plot_calibration(x.ranks, ax, level)
    if isinstance(x, Sensitivity):
        study = contents(x)
        if level not in (0.95, study.level):
            raise ModelError("A study's intervals are set by `level` in bm.sensitivity.")
        return assessments.plot_sensitivity(study, ax)
    raise ModelError(
        f"bm.plot cannot draw a {type(x).__name__}. Give it a prediction, such as "
        "bm.occupancy(fit, times), or see bm.plot_diagram, bm.plot_hazard_ratios and "
        "bm.plot_histories."
    )
