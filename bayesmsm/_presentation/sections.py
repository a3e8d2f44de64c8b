"""The sections of a report that say what was fitted, what was found, and how far it holds."""

from __future__ import annotations

import numpy as np

from bayesmsm._assessment.loo import leave_one_out
from bayesmsm._assessment.power_scaling import DATA, METHOD
from bayesmsm._assessment.predictive import PredictiveCheck, predictive_check
from bayesmsm._assessment.sensitivity import SHIFT, Sensitivity, sensitivity
from bayesmsm._errors import expect, listing
from bayesmsm._inference.diagnostics import convergence_verdict
from bayesmsm._inference.estimate import METHODS, Estimate
from bayesmsm._inference.prior_sample import n_prior_draws
from bayesmsm._inference.result import Fit, PointFit, as_fit
from bayesmsm._inference.sample import Sample
from bayesmsm._model.kinds import HAZARD_RATIO
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._presentation.accounts import Account, Predictions
from bayesmsm._presentation.diagram import plot_diagram
from bayesmsm._presentation.document import Document
from bayesmsm._presentation.estimates import plot_hazard_ratios, plot_priors
from bayesmsm._presentation.methods import uses_prior
from bayesmsm._presentation.plot import plot
from bayesmsm._public import contents

_PRIOR_PANELS, _FOREST_ROWS = 16, 80  # the most that are drawn
_BESIDE = [
    "",
    ", beside the maximum likelihood (ML) estimates",
    ", beside the MAP and maximum likelihood (ML) estimates",
]


def write_data(document: Document, fitted: Sample | Estimate, account: Account) -> None:
    """What was observed, and how it was read."""
    checked = contents(fitted.posterior.data)
    document.section("Data")
    document.text(" ".join(checked.overview()))
    document.texts(fitted.posterior.notes, "note")
    if account.counts_text:
        document.text(account.counts_text)
    document.table(account.counts_name, checked.counts())


def write_model(document: Document, fitted: Sample | Estimate, account: Account) -> None:
    """The model, and any priors that were used."""
    document.section("Model")
    if account.diagram:
        document.figure(plot_diagram(fitted.posterior.model), account.diagram)
    else:
        document.text(fitted.definition.heading())
    document.table("model", fitted.definition.table().rename_axis(account.hazards_of))
    definition = fitted.definition
    if fitted.posterior.prior.elsewhere:  # a PyMC model may have replaced what this one says
        definition = definition.with_priors({})
    document.texts(definition.remarks(), "note")
    if uses_prior(fitted):
        priors = fitted.priors()
        document.section("Priors")
        document.text(f"Each prior's median and 95% range. {priors.attrs['reference']}")
        document.table("priors", priors)
    if isinstance(fitted, Sample) and fitted.outside:
        document.texts(fitted.outside.notes, "note")
    if isinstance(fitted, Sample) and n_prior_draws(fitted):
        names = fitted.tied.parameters.free_names
        part = f", for the first {_PRIOR_PANELS} parameters" if len(names) > _PRIOR_PANELS else ""
        densities = plot_priors(Fit(fitted), names[:_PRIOR_PANELS])
        document.figure(densities, f"Priors behind posteriors{part}.")


def write_estimates(document: Document, fitted: Sample | Estimate, account: Account) -> None:
    """The summary, and its pictures."""
    table = fitted.summary()
    document.section("Estimates")
    scale = "Rates are at covariates of zero; intervals are 95%."
    if fitted.time_unit:
        scale = f"Time is in {fitted.time_unit}. {scale}"
    if isinstance(fitted, Sample):
        beside = _BESIDE[len(fitted.modes)]
        document.text(" ".join([f"The posterior{beside}.", scale, *fitted.missing_modes]))
        document.table("estimates", table, fitted.short_summary())
        if fitted.definition.has_groups:
            document.text("Each group's hazard ratio against a typical group:")
            document.table("group effects", fitted.group_effects(0.95))
    else:
        document.text(f"{METHODS[fitted.method]}. {scale} {fitted.goodness()}")
        document.table("estimates", table)
    if 0 < table.index.str.startswith(f"{HAZARD_RATIO}[").sum() <= _FOREST_ROWS:
        document.figure(plot_hazard_ratios(as_fit(fitted)), "Hazard ratios.")
    for caption, draw in account.plots.items():
        with document.recording():
            document.figure(draw(as_fit(fitted)), caption)


def write_diagnostics(document: Document, fitted: Sample | Estimate) -> None:
    """Whether the sampler or the search converged."""
    document.section("Diagnostics")
    if isinstance(fitted, Sample):
        document.text(convergence_verdict(fitted.diagnostics))
        document.texts(fitted.diagnostics.problems, "warning")
        document.texts(fitted.diagnostics.remarks, "note")
    else:
        found = "did not find" if fitted.messages else "found"
        document.text(f"The search {found} a regular maximum.")
        document.texts(fitted.messages, "warning")
    document.texts(fitted.value_notes, "note")


def write_predictions(
    document: Document, fit: Fit | PointFit, account: Account, given: Predictions | None
) -> None:
    """The predictions that were asked for, or else the usual ones."""
    predictions = account.predictions if given is None else given
    if predictions:
        document.section("Predictions")
    if given is None:
        document.text(account.predicted_for)
    for title, item in predictions.items():
        document.text(str(title), "heading")
        with document.recording(optional=given is None):
            made = item(fit) if callable(item) else item
            _write_prediction(document, title, expect(title, made, Quantity, "a prediction"))


def _write_prediction(document: Document, title: str, quantity: Quantity) -> None:
    """A table; or over many times, a picture and three of them."""
    table = shown = quantity.summary()
    document.text(contents(quantity).heading())
    times = table["time"].unique() if "time" in table else np.empty(0)
    if len(times) > 4:
        with document.recording():
            document.figure(plot(quantity), f"{title}.")
        shown = table[table["time"].isin(times[[len(times) // 4, len(times) // 2, -1]])]
    document.table(f"prediction {title}", table, shown.drop(columns="median"))


def write_check(document: Document, fit: Fit | PointFit, given: bool | PredictiveCheck) -> None:
    """A predictive check, made now if `given` is True."""
    document.section("Checks")
    if given is False:
        document.text("No predictive check was asked for.")
        return
    with document.recording():
        check = predictive_check(fit) if given is True else given
        replicates, table = contents(check), check.summary()
        document.text(f"{replicates.heading()} {replicates.method}")
        failed = listing(table.index[table["verdict"] != "fits"])
        if failed:
            document.text(f"The real data differ from the replicates in: {failed}.", "warning")
        else:
            document.text("The real data look like the replicates.", "note")
        document.table("predictive check", table)
        document.tables["predictive-check-cells"] = check.cells()
        document.figure(plot(check), "The real data against the central 95% of replicates.")


def write_loo(document: Document, fitted: Sample | Estimate) -> None:
    """Cross-validation, and the subjects who matter most."""
    if not isinstance(fitted, Sample):
        document.text("Cross-validation needs a posterior sample, and was not done.")
        return
    with document.recording():
        scores = leave_one_out(fitted)
        document.text("Cross-validation", "heading")
        document.text(scores.heading(), "warning" if scores.unreliable else "text")
        document.text("The most influential subjects, by their share `p` of the parameters:")
        document.table("subjects", scores.table, scores.influential())


def write_sensitivity(document: Document, fit: Fit | PointFit, given: bool | Sensitivity) -> None:
    """A study of prior sensitivity, made now if `given` is True."""
    document.section("Sensitivity")
    if given is True and isinstance(fit, Fit):
        given = sensitivity(fit)
    if isinstance(given, bool):
        reason = "needs a posterior sample, and was not done" if given else "was not asked for"
        document.text(f"A study of prior sensitivity {reason}.")
        return
    study, table = contents(given), given.summary()
    document.texts(study.doubts(), "warning")
    for verdict, names in table.groupby("verdict", sort=False).groups.items():
        if verdict != DATA:
            document.text(f"{verdict.capitalize()}: {listing(names, 12)}.", "warning")
    if (table["verdict"] == DATA).all():
        document.text("Every quantity is driven by the data.", "note")
    document.text(METHOD)
    document.table("sensitivity", table)
    if "largest_shift" in table:
        document.text(SHIFT)
        document.figure(plot(given), "The quantities that move most under alternative priors.")
        document.table("alternative priors", study.alternatives, study.methods())
