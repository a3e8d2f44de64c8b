"""`report`: everything about a fit, in one HTML file."""

from __future__ import annotations

import contextlib
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from bayesmsm._assessment import sensitivity as studies
from bayesmsm._assessment.loo import leave_one_out
from bayesmsm._assessment.predictive import PredictiveCheck, predictive_check
from bayesmsm._assessment.sensitivity import Sensitivity
from bayesmsm._data.histories import transition_counts
from bayesmsm._display import round_time
from bayesmsm._economics.decision import CostEffectiveness
from bayesmsm._errors import BayesMSMError, BayesMSMWarning, ModelError, expect, listing
from bayesmsm._inference.fit import NO_MODES, Fit
from bayesmsm._inference.point_fit import METHODS, PointFit
from bayesmsm._inference.posterior import installed_versions
from bayesmsm._inference.result import Result
from bayesmsm._inference.table_storage import table_hash
from bayesmsm._prediction.durations import time_in_state
from bayesmsm._prediction.people import typical_people
from bayesmsm._prediction.probabilities import occupancy
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._presentation import coinfection
from bayesmsm._presentation.diagram import plot_diagram
from bayesmsm._presentation.document import Document
from bayesmsm._presentation.economics import write_section
from bayesmsm._presentation.estimates import plot_hazard_ratios, plot_priors
from bayesmsm._presentation.methods import methods_paragraph, specification_text
from bayesmsm._presentation.plot import plot

Predictions = Mapping[str, Quantity | Callable[[Any], Quantity]]
_PRIOR_PANELS = 16


def report(
    fit: Fit | PointFit | CostEffectiveness,
    path: str | os.PathLike[str],
    *,
    title: str = "Multi-state analysis",
    predictions: Predictions | None = None,
    checks: bool | PredictiveCheck = True,
    loo: bool = True,
    sensitivity: bool | Sensitivity = True,
    economics: CostEffectiveness | None = None,
) -> Path:
    """Write a self-contained HTML report, and its tables as CSV in the folder `<name>-tables`.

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
    document, path = Document(str(title)), Path(path)
    tables = path.with_name(f"{path.stem}-tables")
    if isinstance(fit, CostEffectiveness):
        if (predictions, checks, loo, sensitivity, economics) != (None, True, True, True, None):
            raise ModelError("A report on a cost-effectiveness analysis alone takes only `title`.")
        write_section(document, fit)
        _provenance(document, fit._facts | installed_versions(), fit._run)
        document.write(path, tables)
        return path
    expect("fit", fit, Result, "a fit")
    if not (
        isinstance(checks, bool | PredictiveCheck) and isinstance(sensitivity, bool | Sensitivity)
    ):
        raise ModelError("`checks` and `sensitivity` are True, False, or the results to show.")
    if predictions is not None and not isinstance(predictions, Mapping):
        raise ModelError(
            "`predictions` gives each one a title: {'Survival': bm.survival(fit, ...)}."
        )
    _data(document, fit)
    _model(document, fit)
    _estimates(document, fit)
    _predictions(document, fit, predictions)
    _checks(document, fit, checks, expect("loo", loo, bool, "True or False"))
    _sensitivity(document, fit, sensitivity)
    if economics is not None:
        write_section(
            document,
            expect("economics", economics, CostEffectiveness, "from bm.cost_effectiveness"),
        )
    document.section("Methods")
    document.text(methods_paragraph(fit))
    facts = {"SHA-256 of the table": table_hash(fit.histories._table)}
    facts |= {"seed": str(fit.settings["seed"])} if isinstance(fit, Fit) else {}
    _provenance(
        document, facts | fit.versions, {"specification": specification_text(fit)} | fit._run
    )
    document.write(path, tables)
    return path


@contextlib.contextmanager
def _recorded(document: Document, *, optional: bool) -> Iterator[None]:
    """Put warnings on the page too. A part that nobody asked for may say why it cannot be made."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BayesMSMWarning)
        try:
            yield
        except BayesMSMError as error:
            if not optional:
                raise
            document.text(f"Not shown. {error}", "warning")
    for message in {str(own.message): own for own in caught}.values():
        if message.category is BayesMSMWarning:
            document.text(str(message.message), "warning")
        warnings.warn(message.message, stacklevel=2)


def _data(document: Document, fit: Fit | PointFit) -> None:
    document.section("Data")
    document.text(" ".join(map(str, fit.histories._sections()[:2])))
    for note in fit._setting.notes:
        document.text(note, "note")
    if not fit.model._multi_state:
        document.table("results", cast(Any, fit.histories)._counts())
        return
    document.text("Pairs of consecutive recorded states, from each row's state to each column's:")
    document.table("transition counts", transition_counts(fit.histories))


def _model(document: Document, fit: Fit | PointFit) -> None:
    document.section("Model")
    heading, table, *remarks = fit.model._sections()
    if fit.model._multi_state:
        document.figure(plot_diagram(fit), "States and transitions. Absorbing states are grey.")
    else:
        document.text(str(heading))
    document.table(
        "model",
        pd.DataFrame(table).rename_axis("transition" if fit.model._multi_state else "infection"),
    )
    for remark in remarks:
        document.text(str(remark).removeprefix("- "), "note")
    if isinstance(fit, Fit) or fit.method == "map":
        document.section("Priors")
        document.text(f"Each prior's median and 95% range. {fit.priors.attrs['reference']}")
        document.table("priors", fit.priors)
    if isinstance(fit, Fit):
        table = fit._setting.structure.parameters
        names = [entry.name for entry in table.leaders[: table.n_free]]
        part = f", for the first {_PRIOR_PANELS} parameters" * (len(names) > _PRIOR_PANELS)
        document.figure(plot_priors(fit, names[:_PRIOR_PANELS]), f"Priors behind posteriors{part}.")


def _estimates(document: Document, fit: Fit | PointFit) -> None:
    document.section("Estimates")
    table, unit = fit.summary(), fit.histories.time_unit
    scale = (
        f"Time is in {unit}. " * bool(unit) + "Rates are at covariates of zero; intervals are 95%."
    )
    if isinstance(fit, Fit):
        beside = ", beside the MAP and maximum likelihood (ML) estimates" * bool(fit._modes)
        document.text(f"The posterior{beside}. {scale}")
        document.table("estimates", table, pd.DataFrame(fit._sections()[2]))
        if not fit._modes:
            document.text(f"{NO_MODES} Each group's hazard ratio against a typical group:")
            document.table("group effects", fit.group_effects())
    else:
        document.text(f"{METHODS[fit.method]}. {scale} {fit._sections()[1]}")
        document.table("estimates", table)
    if 0 < table.index.str.startswith("hazard_ratio[").sum() <= 80:
        document.figure(plot_hazard_ratios(fit), "Hazard ratios.")
    if not fit.model._multi_state:
        with _recorded(document, optional=True):
            document.figure(coinfection.plot_prevalence(fit), "Observed and fitted prevalence.")
    document.section("Diagnostics")
    if isinstance(fit, Fit):
        checks = fit.diagnostics
        verdict, problems, remarks = str(checks._sections()[0]), checks.problems, checks.remarks
        remarks += fit._estimate_notes
    else:
        found = "found" if fit.converged else "did not find"
        verdict = f"The search {found} a regular maximum."
        problems, remarks = fit.messages, fit._estimate_notes
    document.text(verdict)
    for kind, texts in (("warning", problems), ("note", remarks)):
        for text in texts:
            document.text(text, kind)


def _usual_predictions(fit: Fit | PointFit) -> tuple[str, Predictions]:
    records, (words, options) = fit._setting.likelihood.records.followed, typical_people(fit)
    if not fit.model._multi_state:
        return f"By age{words}.", coinfection.usual_predictions(fit, options)
    first = np.diff(records.intervals.subject, prepend=-1) != 0
    start = float(np.quantile(records.intervals.start[first], 0.1, method="lower"))
    end = float(np.quantile(records.intervals.end[np.roll(first, -1)], 0.95))
    until = round_time(end, end - start, 3)
    until = until if until > start else float(records.intervals.end.max())
    opening = pd.Series(records.opening).mode()[0]
    state = fit.model.states[(int(opening) & -int(opening)).bit_length() - 1]
    times = np.linspace(start, until, 41)
    return f"From state {state} at time {start:g}{words}.", {
        "State occupancy": lambda x: occupancy(x, times, initial=state, start=start, **options),
        f"Time in each state up to {until:g}": lambda x: time_in_state(
            x, until, start=start, **options
        ).sel(from_state=state),
    }


def _predictions(document: Document, fit: Fit | PointFit, given: Predictions | None) -> None:
    words, predictions = _usual_predictions(fit) if given is None else ("", given)
    if predictions:
        document.section("Predictions")
    if words:
        document.text(words)
    for title, item in predictions.items():
        document.text(str(title), "heading")
        with _recorded(document, optional=given is None):
            quantity = expect(
                title, item(fit) if callable(item) else item, Quantity, "a prediction"
            )
            table, unit = quantity.summary(), quantity._meaning.unit
            document.text(f"{quantity.name}{f', in {unit}' * bool(unit)}, with 95% intervals.")
            times, shown = table["time"].unique() if "time" in table else np.empty(0), table
            if len(times) > 4:
                with _recorded(document, optional=True):
                    document.figure(plot(quantity), f"{title}.")
                shown = table[table["time"].isin(times[[len(times) // 4, len(times) // 2, -1]])]
            document.table(f"prediction {title}", table, shown.drop(columns="median"))


def _checks(
    document: Document, fit: Fit | PointFit, checks: bool | PredictiveCheck, loo: bool
) -> None:
    document.section("Checks")
    if checks is False:
        document.text("No predictive check was asked for.")
    else:
        with _recorded(document, optional=True):
            check = predictive_check(fit) if checks is True else checks
            table = check.summary()
            failed = table.index[table["verdict"] != "fits"]
            verdict = f"The real data differ from the replicates in: {listing(failed)}."
            document.text(f"{check._sections()[0]} {check._method}")
            document.text(
                *(
                    (verdict, "warning")
                    if len(failed)
                    else ("The real data look like the replicates.", "note")
                )
            )
            document.table("predictive check", table)
            document.tables["predictive-check-cells"] = check.cells()
            document.figure(plot(check), "The real data against the central 95% of replicates.")
    if loo and isinstance(fit, Fit):
        with _recorded(document, optional=True):
            result = leave_one_out(fit)
            document.text("Cross-validation", "heading")
            document.text(str(result._sections()[0]), "warning" if result._unreliable else "text")
            document.text("The most influential subjects, by their share `p` of the parameters:")
            document.table("subjects", result.summary(), result.influential())
    elif loo:
        document.text("Cross-validation needs a posterior sample, and was not done.")


def _sensitivity(document: Document, fit: Fit | PointFit, given: bool | Sensitivity) -> None:
    document.section("Sensitivity")
    if given is False or (given is True and not isinstance(fit, Fit)):
        reason = "needs a posterior sample, and was not done" if given else "was not asked for"
        document.text(f"A study of prior sensitivity {reason}.")
        return
    study = studies.sensitivity(fit) if given is True else given  # type: ignore[arg-type]
    for doubt in study._doubts():
        document.text(doubt, "warning")
    table = study.summary()
    for verdict, names in table.groupby("verdict", sort=False).groups.items():
        if verdict != studies.DATA:
            document.text(f"{verdict.capitalize()}: {listing(names, 12)}.", "warning")
    if (table["verdict"] == studies.DATA).all():
        document.text("Every quantity is driven by the data.", "note")
    document.text(studies.METHOD)
    document.table("sensitivity", table)
    if "largest_shift" in table:
        document.text(studies.SHIFT)
        document.figure(plot(study), "The quantities that move most under alternative priors.")
        document.table(
            "alternative priors", study.alternatives, pd.DataFrame(study._sections()[-1])
        )


def _provenance(document: Document, facts: dict[str, str], run: dict[str, str]) -> None:
    document.section("Provenance")
    document.table("provenance", pd.Series(facts, name="value").rename_axis("item").to_frame())
    if "command" in run:
        document.text("To run it again:")
    elif run:
        document.text(
            "To fit it again, save fit.histories.to_frame() as data.csv, and this as analysis.toml:"
        )
    if run:
        document.text(run.get("command", "bayesmsm run analysis.toml"), "code")
        document.text(run["specification"], "code")
