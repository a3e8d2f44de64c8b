"""`report`: everything about a fit, in one HTML file."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from bayesmsm._arrays import is_list
from bayesmsm._assessment.extrapolation import find_cohorts
from bayesmsm._assessment.predictive import PredictiveCheck, groups_of
from bayesmsm._assessment.sensitivity import Sensitivity
from bayesmsm._coinfection.follow_up import SurveyFollowUp
from bayesmsm._display import REPORT_TITLE
from bayesmsm._economics.decisions.decision import CostEffectiveness
from bayesmsm._errors import ModelError, choice, expect, limited_names
from bayesmsm._files import require_no_folder, user_path
from bayesmsm._inference.fitted import installed_versions
from bayesmsm._inference.result import Fit, PointFit, record_of
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._presentation.plots.fonts import for_a_browser
from bayesmsm._presentation.reports.accounts import Account, Predictions
from bayesmsm._presentation.reports.checks import write_check
from bayesmsm._presentation.reports.comparison import read_rivals, write_comparison, write_loo
from bayesmsm._presentation.reports.convergence import write_convergence
from bayesmsm._presentation.reports.document import FORMATS, Document
from bayesmsm._presentation.reports.economics import write_economics
from bayesmsm._presentation.reports.estimates import write_estimates
from bayesmsm._presentation.reports.extrapolation import write_extrapolation
from bayesmsm._presentation.reports.histories import write_groups
from bayesmsm._presentation.reports.markov import wants_markov_check, write_markov_check
from bayesmsm._presentation.reports.methods import describe_fit, write_methods
from bayesmsm._presentation.reports.model import write_data, write_model, write_priors
from bayesmsm._presentation.reports.of_infections import OfInfections
from bayesmsm._presentation.reports.of_states import OfStates
from bayesmsm._presentation.reports.predictions import write_predictions
from bayesmsm._presentation.reports.provenance import write_provenance, write_provenance_of_fit
from bayesmsm._presentation.reports.sensitivity import write_sensitivity
from bayesmsm._progress import showing
from bayesmsm._public import contents

_MOST_DRAWN_TWICE = 3
"""More models than this are set against the data only where they are extrapolated."""


@for_a_browser
def report(
    fit: Fit | PointFit | CostEffectiveness,
    path: str | os.PathLike[str],
    *,
    title: str = REPORT_TITLE,
    predictions: Predictions | None = None,
    checks: bool | PredictiveCheck = True,
    loo: bool = True,
    sensitivity: bool | Sensitivity = True,
    economics: CostEffectiveness | None = None,
    compare: Mapping[str, Fit | PointFit] | None = None,
    extrapolate: float | None = None,
    by: str | None = None,
    markov: bool | None = None,
    figure_formats: Iterable[str] | str = ("svg",),
    progress: bool = True,
) -> Path:
    """Write a self-contained HTML report, with its tables and figures in `<name>-tables`.

    It opens with what the data are, what was found and whether to trust it, and ends with a
    methods paragraph. The page and its files appear together or not at all, and replace those of
    an earlier report.

    Parameters
    ----------
    predictions
        By title: a prediction, a nonparametric estimate, a mapping of several to draw together,
        or a function that makes any of those from the fit. By default, occupancy and time in each
        state over the span of the data, averaged over the subjects' covariates; or if they
        differ in over 200 ways, over 200 subjects who are chosen to match them.
    checks, sensitivity
        False to leave the section out, True to compute it, or a result to show. The check also
        gives the pictures of the data against the fit.
    loo
        Whether to cross-validate and list the influential subjects. Like sensitivity, it needs a
        posterior sample; a point fit's report says that they were not done.
    economics
        A cost-effectiveness analysis to include. One that needs no fit can be given in its place.
    compare
        Other fits to the same data, by name, to rank and to draw beside this one. Include `fit`
        itself to give it a name.
    extrapolate
        A horizon, to which survival and the hazard are drawn under each model, with their
        restricted means and the weighted average.
    by
        A column, such as a trial's arm, that divides the subjects in a table, in the pictures of
        the data against the fit, and in any extrapolation.
    markov
        Whether to include `markov_check`. By default it is, if the model lets time in a state
        matter and has phases or unseen times of entry.
    figure_formats
        Those in which each figure is also saved: any of `"svg"`, `"pdf"` and `"png"`.
    progress
        Whether a step that takes over a few seconds says how long it has left.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> ml = bm.fit_ml(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor)
    >>> bm.report(ml, "psor.html", checks=False).name
    'psor.html'
    """
    page = user_path(path)
    require_no_folder(page)
    document = Document(str(title), formats=read_formats(figure_formats))
    expect("progress", progress, bool, "True or False")
    if isinstance(fit, CostEffectiveness):
        of_a_fit = (predictions, checks, loo, sensitivity, economics, compare, extrapolate, by)
        if of_a_fit != (None, True, True, True, None, None, None, None) or markov is not None:
            raise ModelError(
                "A report on a cost-effectiveness analysis alone takes only `title`, "
                "`figure_formats` and `progress`."
            )
        with showing(progress):
            _write_decision_alone(document, fit)
        return document.write(page)
    fitted, rivals = record_of("fit", fit), read_rivals(fit, compare)
    is_check = isinstance(checks, bool | PredictiveCheck)
    if not (is_check and isinstance(sensitivity, bool | Sensitivity)):
        raise ModelError("`checks` and `sensitivity` are True, False, or the results to show.")
    if predictions is not None and not isinstance(predictions, Mapping):
        raise ModelError(
            "`predictions` gives each one a title: {'Survival': bm.survival(fit, ...)}."
        )
    expect("loo", loo, bool, "True or False")
    if economics is not None:
        expect("economics", economics, CostEffectiveness, "from bm.cost_effectiveness")
    groups, follow_up = groups_of(fitted.posterior, by), fitted.posterior.follow_up.followed
    if extrapolate is not None:
        find_cohorts(fitted.posterior, by, extrapolate)
    elif groups and checks is False:
        raise ModelError("`by` divides the pictures of the predictive check, so it needs `checks`.")

    has_markov_check = wants_markov_check(fitted.posterior, markov)

    account, document.names = _account_of(fit), fitted.definition.state_names
    with showing(progress):
        write_data(document, account)
        if groups and isinstance(follow_up, StateFollowUp):
            write_groups(document, follow_up.as_reported(), groups)
        write_model(document, account)
        write_priors(document, fitted)
        _write_results(document, account, predictions)
        if economics is not None:
            write_economics(document, economics, alone=False)
        write_convergence(document, fitted)
        check = write_check(document, account, checks, by)
        if has_markov_check:
            write_markov_check(document, fitted)
        if loo:
            write_loo(document, fitted)
        is_crowded = extrapolate is not None and len(rivals) > _MOST_DRAWN_TWICE
        ensemble = write_comparison(document, rivals, None if is_crowded else check, by)
        if extrapolate is not None:
            write_extrapolation(document, ensemble or fit, extrapolate, by)
        write_sensitivity(document, fit, sensitivity)
    write_methods(document, describe_fit(account), fitted.provenance.versions["bayesmsm"])
    write_provenance_of_fit(document, fitted)
    return document.write(page)


def read_formats(given: object) -> list[str]:
    """Check the argument `figure_formats`."""
    forms = limited_names("figure_formats", given) if is_list(given) else [given]
    return list(dict.fromkeys(choice("figure_formats", form, FORMATS) for form in forms))


def _account_of(fit: Fit | PointFit) -> Account:
    follow_up = record_of("fit", fit).posterior.follow_up
    if isinstance(follow_up, SurveyFollowUp):
        return OfInfections(fit, follow_up)
    return OfStates(fit, expect("fit", follow_up, StateFollowUp, "of histories"))


def _write_results(document: Document, account: Account, predictions: Predictions | None) -> None:
    """Estimates, hazards and predictions. The summary quotes those asked for, if it can."""
    of_parameters = write_estimates(document, account.fitted)
    document.section("Hazards")
    account.write_hazards(document)
    found = write_predictions(document, account, predictions)
    if not found:
        with document.working_on("the summary's predictions"):
            found = account.findings()
    document.summary.found += [*found, *of_parameters]
    if isinstance(account.fit, Fit):
        document.summary.found_heading += " (with 95% credible intervals)"
    elif account.fit.converged:
        document.summary.found_heading += " (with 95% intervals)"


def _write_decision_alone(document: Document, result: CostEffectiveness) -> None:
    analysis, versions = contents(result), installed_versions()
    document.names = analysis.cohort.state_names
    write_economics(document, result, alone=True)
    write_methods(document, [], versions["bayesmsm"])
    write_provenance(document, analysis.facts | versions, analysis.run)
