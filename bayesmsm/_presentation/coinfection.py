"""Observed against fitted prevalence of two infections."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from bayesmsm._coinfection import predictions
from bayesmsm._coinfection.checks import observed_prevalence
from bayesmsm._coinfection.definition import two_infections
from bayesmsm._coinfection.follow_up import SurveyFollowUp
from bayesmsm._errors import expect, interval_tails
from bayesmsm._inference.result import Fit, PointFit, record_of
from bayesmsm._prediction.people import typical_people
from bayesmsm._presentation import canvas
from bayesmsm._presentation.canvas import INK, AnyAxes, Drawn, with_unit


def plot_prevalence(fit: Fit | PointFit, *, level: float = 0.95, ax: AnyAxes = None) -> Drawn:
    """Observed prevalence by age band, with Jeffreys intervals, against the fitted curves.

    With covariates, the curves are averaged over everyone in the survey.

    Examples
    --------
    >>> survey = bm.Serology(bm.load_dataset("coinfection"), age="age", first="hiv", second="hsv2")
    >>> len(bm.plot_prevalence(bm.fit_ml(bm.Coinfection(), survey)))
    6
    """
    fitted = record_of("fit", fit)
    two_infections(fitted.definition)
    follow_up = expect("fit", fitted.posterior.follow_up, SurveyFollowUp, "of a survey")
    tail, _ = interval_tails(level)
    observed, typical = observed_prevalence(follow_up), typical_people(fitted)
    ages = np.linspace(0, follow_up.oldest, 61)
    prevalence = partial(predictions.prevalence, population=typical.population, draws=typical.draws)
    curves = pd.concat(
        prevalence(fit, ages, kind=kind).summary(level=level) for kind in ("marginal", "joint")
    )
    axes, legend = canvas.panels(6, ax, sharex=True), {}
    for one, (name, curve) in zip(axes, curves.groupby("to_state", sort=False), strict=True):
        bands = observed[observed["series"] == name]
        at, tested, share = bands["at"], bands["tested"].to_numpy(), bands["share"].to_numpy()
        positive, negative = tested * share + 0.5, tested * (1 - share) + 0.5
        lower, upper = betaincinv(positive, negative, [[tail], [1 - tail]])
        one.vlines(at, lower, upper, color=INK, linewidth=0.7)
        (legend["Observed"],) = one.plot(at, share, "o", color=INK, markersize=3)
        (legend["Fitted"],) = one.plot(curve["time"], curve["estimate"], color=canvas.colour(0))
        canvas.band(one, curve["time"], curve, canvas.colour(0), 0.25)
        canvas.name_panel(one, name)
        one.set_ylim(bottom=0)
    labels = with_unit("Age", fitted.time_unit), "Prevalence"
    return canvas.finish(axes, labels, legend, own=ax is None)
