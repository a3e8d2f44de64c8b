"""`report`: everything about a fit, in one HTML file."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from bayesmsm._assessment.predictive import PredictiveCheck
from bayesmsm._assessment.sensitivity import Sensitivity
from bayesmsm._display import REPORT_TITLE
from bayesmsm._economics.decision import CostEffectiveness
from bayesmsm._errors import ModelError, expect
from bayesmsm._files import require_no_folder, user_path
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.fitted import installed_versions
from bayesmsm._inference.result import Fit, PointFit, record_of
from bayesmsm._inference.sample import Sample
from bayesmsm._inference.settings import Sampler
from bayesmsm._inference.table_storage import table_hash
from bayesmsm._presentation import sections
from bayesmsm._presentation.accounts import Predictions, account_of
from bayesmsm._presentation.document import Document
from bayesmsm._presentation.economics import write_section
from bayesmsm._presentation.fonts import for_a_browser
from bayesmsm._presentation.methods import methods_paragraph, specification_text
from bayesmsm._public import contents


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
) -> Path:
    """Write a self-contained HTML report, and its tables as CSV in the folder `<name>-tables`.

    The page and its tables appear together or not at all, and replace those of an earlier report.

    Parameters
    ----------
    predictions
        Predictions by title, or functions that make them from the fit. By default, occupancy and
        time in each state over the span of the data, averaged over the subjects' covariates.
    checks, sensitivity
        False to leave the section out, True to compute it, or a result to show.
    loo
        Whether to cross-validate and list the influential subjects. Like sensitivity, it needs a
        posterior sample; a point fit's report says that they were not done.
    economics
        A cost-effectiveness analysis to include. One that needs no fit can be given in its place.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> ml = bm.fit_ml(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor)
    >>> bm.report(ml, "psor.html", checks=False).name
    'psor.html'
    """
    page = user_path(path)
    require_no_folder(page)
    document = Document(str(title))
    if isinstance(fit, CostEffectiveness):
        if (predictions, checks, loo, sensitivity, economics) != (None, True, True, True, None):
            raise ModelError("A report on a cost-effectiveness analysis alone takes only `title`.")
        analysis = contents(fit)
        write_section(document, fit)
        _write_provenance(document, analysis.facts | installed_versions(), analysis.run)
        return document.write(page)
    fitted = record_of("fit", fit)
    is_check = isinstance(checks, bool | PredictiveCheck)
    if not (is_check and isinstance(sensitivity, bool | Sensitivity)):
        raise ModelError("`checks` and `sensitivity` are True, False, or the results to show.")
    if predictions is not None and not isinstance(predictions, Mapping):
        raise ModelError(
            "`predictions` gives each one a title: {'Survival': bm.survival(fit, ...)}."
        )
    expect("loo", loo, bool, "True or False")
    account = account_of(fitted)
    sections.write_data(document, fitted, account)
    sections.write_model(document, fitted, account)
    sections.write_estimates(document, fitted, account)
    sections.write_diagnostics(document, fitted)
    sections.write_predictions(document, fit, account, predictions)
    sections.write_check(document, fit, checks)
    if loo:
        sections.write_loo(document, fitted)
    sections.write_sensitivity(document, fit, sensitivity)
    if economics is not None:
        expect("economics", economics, CostEffectiveness, "from bm.cost_effectiveness")
        write_section(document, economics)
    document.section("Methods")
    document.text(methods_paragraph(fitted, account))
    run = fitted.provenance.run or {"specification": specification_text(fitted)}
    if isinstance(fitted, Sample) and fitted.needs_graph:
        _write_provenance(document, _facts(fitted), {})
        document.text("To fit it again, run the code of the PyMC model, which a fit does not keep.")
    else:
        _write_provenance(document, _facts(fitted), run)
    return document.write(page)


def _facts(fitted: Sample | Estimate) -> dict[str, str]:
    facts = {"SHA-256 of the table": table_hash(contents(fitted.posterior.data).table)}
    if isinstance(fitted, Sample) and isinstance(fitted.source, Sampler):
        facts["seed"] = str(fitted.source.seed)
    return facts | fitted.provenance.versions


def _write_provenance(document: Document, facts: dict[str, str], run: dict[str, str]) -> None:
    document.section("Provenance")
    document.table("provenance", pd.Series(facts, name="value").rename_axis("item").to_frame())
    if not run:
        return
    if "command" in run:
        document.text("To run it again:")
    else:
        document.text(
            "To fit it again, save fit.histories.to_frame() as data.csv, and this as analysis.toml:"
        )
    document.texts([run.get("command", "bayesmsm run analysis.toml"), run["specification"]], "code")
