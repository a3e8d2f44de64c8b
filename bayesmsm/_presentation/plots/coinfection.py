"""Observed against fitted prevalence of two infections."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from bayesmsm._coinfection import predictions
from bayesmsm._coinfection.checks import observed_prevalence
from bayesmsm._coinfection.definition import two_infections
from bayesmsm._coinfection.follow_up import SurveyFollowUp
from bayesmsm._coinfection.serology import joint_names
from bayesmsm._errors import expect, interval_tails
from bayesmsm._inference.prior_sample import PriorSample
from bayesmsm._inference.result import Fit, PointFit, record_of
from bayesmsm._prediction.typical import typical_people
from bayesmsm._presentation.plots import canvas
from bayesmsm._presentation.plots.canvas import AnyAxes, Drawn, with_unit
from bayesmsm._presentation.plots.colours import INK, series_pen, state_pens
from bayesmsm._public import contents


def plot_prevalence(fit: Fit | PointFit, *, level: float = 0.95, ax: AnyAxes = None) -> Drawn:
    """Observed prevalence by age band, with Jeffreys intervals, against the fitted curves.

    With covariates, the curves are averaged over everyone in the survey.

    Examples
    --------
    >>> survey = bm.Serology(bm.load_dataset("coinfection"), age="age", first="hiv", second="hsv2")
    >>> len(bm.plot_prevalence(bm.fit_ml(bm.Coinfection(), survey)))
    6
    """
    record_of("fit", fit)
    return plot_surveys({"Fitted": fit}, level, ax)


def _fitted_curves(fit: Fit | PointFit | PriorSample, oldest: float, level: float) -> pd.DataFrame:
    fitted = contents(fit) if isinstance(fit, PriorSample) else record_of("fit", fit)
    typical, ages = typical_people(fitted), np.linspace(0, oldest, 61)
    prevalence = partial(predictions.prevalence, population=typical.population, draws=typical.draws)
    return pd.concat(
        prevalence(fit, ages, kind=kind).summary(level=level) for kind in ("marginal", "joint")
    )


def plot_surveys(
    fits: Mapping[str, Fit | PointFit | PriorSample], level: float, ax: AnyAxes
) -> Drawn:
    """`plot_prevalence`, for one fit or for several to the same survey."""
    fitted = contents(next(iter(fits.values())))
    definition = two_infections(fitted.definition)
    follow_up = expect("fit", fitted.posterior.follow_up, SurveyFollowUp, "of a survey")
    tail, _ = interval_tails(level)
    observed = observed_prevalence(follow_up)
    curves = {name: _fitted_curves(fit, follow_up.oldest, level) for name, fit in fits.items()}
    axes, legend = canvas.panels(6, ax, sharex=True), {}
    states = joint_names(*definition.names)
    pens = state_pens(states, canvas.figure_of(axes[0])) if len(fits) == 1 else {}
    for one, series in zip(axes, [*definition.names, *states], strict=True):
        bands = observed[observed["series"] == series]
        at, tested, share = bands["at"], bands["tested"].to_numpy(), bands["share"].to_numpy()
        positive, negative = tested * share + 0.5, tested * (1 - share) + 0.5
        lower, upper = betaincinv(positive, negative, [[tail], [1 - tail]])
        one.vlines(at, lower, upper, color=INK, linewidth=0.7)
        (legend["Observed"],) = one.plot(at, share, "o", color=INK, markersize=3)
        for k, (name, table) in enumerate(curves.items()):
            curve, pen = table[table["to_state"] == series], pens.get(series, series_pen(k))
            (line,) = one.plot(curve["time"], curve["estimate"], **pen.line)
            legend.setdefault(name or "Fitted", line)
            canvas.band(one, curve["time"], curve, pen.colour, 0.25)
        canvas.name_panel(one, series)
        one.set_ylim(bottom=0)
    labels = with_unit("Age", fitted.time_unit), "Prevalence"
    return canvas.finish(axes, labels, legend, own=ax is None)
