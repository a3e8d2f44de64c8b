"""Observed against fitted prevalence of two infections, and their part of the report."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from bayesmsm._coinfection import predictions
from bayesmsm._errors import counted, expect, interval_level
from bayesmsm._inference.fit import Fit
from bayesmsm._inference.point_fit import PointFit
from bayesmsm._inference.result import Result
from bayesmsm._prediction.people import typical_people
from bayesmsm._prediction.source import model_of
from bayesmsm._presentation import canvas
from bayesmsm._presentation.canvas import INK, AnyAxes, plain, with_unit


def usual_predictions(fit: Any, options: dict[str, Any]) -> dict[str, Any]:
    """What a report shows unless it is asked for something else."""
    ages = np.linspace(0, fit.histories._age.max(), 41)[1:]
    return {
        "Prevalence": lambda x: predictions.prevalence(x, ages, **options),
        "Conditional prevalence": lambda x: predictions.prevalence(
            x, ages, kind="conditional", **options
        ),
        "Transition rates": lambda x: predictions.infection_rates(x, ages, **options),
        "Association": predictions.kendall_tau,
    }


def model_sentences(fit: Any) -> list[str]:
    """How a methods paragraph begins."""
    link = "independent" if fit.model._independent else "associated through a shared gamma frailty"
    return [
        "We modelled the ages at infection with {} and {} ".format(*fit.model.transitions)
        + (
            f"as {link}, from one serological test of each of "
            f"{counted(fit.histories.n_subjects, 'subject')}."
        ),
        "Infection was taken to be lifelong, and its marginal hazards not to have changed over "
        "time.",
    ]


def plot_prevalence(fit: Fit | PointFit, *, level: float = 0.95, ax: AnyAxes = None) -> Any:
    """Observed prevalence by age band, with Jeffreys intervals, against the fitted curves.

    With covariates, the curves are averaged over everyone in the survey.

    Examples
    --------
    >>> survey = bm.Serology(bm.load_dataset("coinfection"), age="age", first="hiv", second="hsv2")
    >>> len(bm.plot_prevalence(bm.fit_ml(bm.Coinfection(), survey)))
    6
    """
    model_of(expect("fit", fit, Result, "a fit"), multi_state=False)
    survey: Any = fit.histories
    records, tail = fit._setting.likelihood.records, (1 - interval_level(level)) / 2
    observed = survey._shares(records.intervals.end, records.intervals.reading, records.weight)
    ages, options = np.linspace(0, survey._age.max(), 61), typical_people(fit)[1]
    fitted = pd.concat(
        predictions.prevalence(fit, ages, kind=kind, **options).summary(level=level)
        for kind in ("marginal", "joint")
    )
    axes, legend = canvas.panels(6, ax, sharex=True), {}
    for one, (name, curve) in zip(axes, fitted.groupby("to_state", sort=False), strict=True):
        own = observed[observed["series"] == name]
        counts = (own["tested"] * share + 0.5 for share in (own["share"], 1 - own["share"]))
        limits = betaincinv(*(own.to_numpy() for own in counts), np.array([[tail], [1 - tail]]))
        one.vlines(own["at"], limits[0], limits[1], color=INK, linewidth=0.7)
        (legend["Observed"],) = one.plot(own["at"], own["share"], "o", color=INK, markersize=3)
        (legend["Fitted"],) = one.plot(curve["time"], curve["estimate"], color=canvas.colour(0))
        one.fill_between(
            curve["time"],
            curve["lower"],
            curve["upper"],
            color=canvas.colour(0),
            alpha=0.25,
            linewidth=0,
        )
        one.set_title(plain(name, 30), fontsize="medium")
        one.set_ylim(bottom=0)
    return canvas.finish(
        axes, (with_unit("Age", survey.time_unit), "Prevalence"), legend, own=ax is None
    )
