"""The pictures of one fit, or of several side by side."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmsm._assessment.comparison import require_same_data
from bayesmsm._assessment.observed_curves import SURVIVAL, Estimators
from bayesmsm._assessment.predictive import simulate_again
from bayesmsm._assessment.sightings import real_sightings
from bayesmsm._coinfection.follow_up import SurveyFollowUp
from bayesmsm._errors import ModelError, choice, expect
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.prior_sample import PriorSample
from bayesmsm._inference.result import Fit, PointFit, sample_of
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._presentation.plots import against_data, canvas
from bayesmsm._presentation.plots.canvas import AnyAxes, Drawn
from bayesmsm._presentation.plots.chains import plot_chains
from bayesmsm._presentation.plots.coinfection import plot_surveys
from bayesmsm._presentation.plots.colours import series_pen
from bayesmsm._presentation.plots.measurements import MEASUREMENTS, plot_measurements
from bayesmsm._presentation.plots.series import common_unit
from bayesmsm._presentation.plots.ticks import logarithmic
from bayesmsm._progress import showing, step
from bayesmsm._public import contents

_KINDS = [*against_data.KINDS, MEASUREMENTS, "parameters", "trace"]

type AnyFit = Fit | PointFit | PriorSample


def plot_fits(
    fits: Mapping[str, AnyFit], kind: str | None, by: str | None, ax: AnyAxes, level: float
) -> Drawn:
    """The data against the fits, their parameters, or one fit's chains."""
    if kind is not None:
        choice("kind", kind, _KINDS)
    if by is not None and kind in (MEASUREMENTS, "parameters", "trace"):
        raise ModelError(f"`by` divides the data, which kind={kind!r} does not show. Leave it out.")
    if kind == "parameters":
        return _plot_parameters(fits, ax, level)
    if kind == "trace":
        if len(fits) > 1 or level != 0.95:
            raise ModelError("kind='trace' is for one fit at a time, and has no `level`.")
        return plot_chains(
            sample_of(
                expect("x", next(iter(fits.values())), Fit, "a fit from bm.fit, to have chains")
            ),
            ax,
        )
    records = {name: contents(fit) for name, fit in fits.items()}
    try:
        require_same_data(records)
    except ModelError as error:
        raise ModelError(
            f"{error} To draw them together anyway, use kind='parameters', or plot a prediction "
            "from each."
        ) from None
    if isinstance(next(iter(records.values())).posterior.follow_up, SurveyFollowUp):
        if kind is not None or by is not None:
            raise ModelError(
                "A survey is drawn as prevalence by age. Leave out `by`; `kind` may be "
                "'parameters' or 'trace'."
            )
        return plot_surveys(fits, level, ax)
    for fitted in records.values():
        follow_up = expect("x", fitted.posterior.follow_up, StateFollowUp, "of histories").followed
        estimators = Estimators(follow_up, real_sightings(follow_up))
        if kind is None and not estimators.sees_states:
            kind = MEASUREMENTS if len(fits) == 1 and by is None else SURVIVAL
        if kind is not None and kind != MEASUREMENTS:
            against_data.require_kind(kind, estimators.names)
    if kind == MEASUREMENTS and len(fits) > 1:
        raise ModelError(f"kind={MEASUREMENTS!r} is for one fit at a time. Plot each in turn.")
    checks = {}
    for name, fit in fits.items():
        source = f" from {name}" if name else ""
        with showing(True), step(f"simulating the study again{source}"):
            checks[name] = simulate_again(fit, None, by=by)
    if kind == MEASUREMENTS:
        return plot_measurements(next(iter(checks.values())), ax, level)
    kind = kind or against_data.usual_kind(next(iter(checks.values())))
    return against_data.plot_against_data(checks, kind, ax, level)


def _plot_parameters(fits: Mapping[str, AnyFit], ax: AnyAxes, level: float) -> Drawn:
    """A panel for each free parameter, with a row for each fit that has it."""
    records = {name: contents(fit) for name, fit in fits.items()}
    common_unit({name: fitted.time_unit for name, fitted in records.items()})
    tables = []
    is_logged: dict[str, bool] = {}
    for fitted in records.values():
        centre = "estimate" if isinstance(fitted, Estimate) else "median"
        tables.append(fitted.summary(level)[[centre, "lower", "upper"]])
        is_logged |= dict(
            zip(fitted.tied.reported.names, fitted.tied.reported.positive, strict=True)
        )
    free = [name for fitted in records.values() for name in fitted.tied.parameters.free_names]
    parameters = list(dict.fromkeys(free))
    if len(parameters) > canvas.MOST_PANELS:
        raise ModelError(
            f"These fits have {len(parameters)} parameters, and a plot may have "
            f"{canvas.MOST_PANELS} panels. Use bm.plot_hazard_ratios, or each fit's summary."
        )
    axes = canvas.panels(len(parameters), ax, height=0.9 + 0.2 * len(fits))
    names, legend = next(iter(records.values())).definition.state_names, {}
    for one, parameter in zip(axes, parameters, strict=True):
        values = pd.DataFrame([table.reindex([parameter]).to_numpy()[0] for table in tables])
        values = values.where(np.isfinite(values) & ((values > 0) | ~is_logged[parameter]))
        for k, name in enumerate(fits):
            legend[name] = canvas.interval_rows(one, [k], values.iloc[[k]], series_pen(k))
        if is_logged[parameter] and values.notna().any(axis=None):
            logarithmic(one)
        one.set(yticks=[], ylim=(len(fits) - 0.4, -0.6))
        canvas.name_panel(one, names.within(parameter))
    labels = f"Median or point estimate, with {100 * level:g}% interval", ""
    return canvas.finish(axes, labels, legend if len(fits) > 1 else None, own=ax is None)
