"""The section of a report on how far the results depend on the prior."""

from __future__ import annotations

import pandas as pd

from bayesmsm._assessment.power_scaling import DATA, THRESHOLD, UNDEFINED
from bayesmsm._assessment.sensitivity import Findings, Sensitivity, sensitivity
from bayesmsm._display import Precision
from bayesmsm._errors import counted, listing
from bayesmsm._inference.result import Fit, PointFit, record_of
from bayesmsm._presentation.plots.assessments import plot_sensitivity
from bayesmsm._presentation.reports import columns, references
from bayesmsm._presentation.reports.document import MOST_ROWS, Document
from bayesmsm._presentation.reports.model import uses_prior
from bayesmsm._presentation.reports.summary import Mark
from bayesmsm._public import contents

_LARGE_SHIFT = 0.5
_SCALING = (
    "How far each posterior moves when the prior or the likelihood is raised to a power near 1. "
    f"Under {THRESHOLD} for the prior means driven by the data; over it for the prior alone, "
    "driven by the prior. Over it for both means that they pull different ways, or that the data "
    "are too weak to overrule the prior."
)
_SHIFT = (
    " That verdict is on small changes to the prior that was used. The largest shift is the "
    "furthest that an alternative prior moves the mean, in posterior standard deviations; over "
    f"about {_LARGE_SHIFT} is worth reporting."
)


def write_sensitivity(document: Document, fit: Fit | PointFit, given: bool | Sensitivity) -> None:
    """A study of prior sensitivity, made now if `given` is True."""
    document.section("Prior sensitivity")
    if given is True and isinstance(fit, Fit):
        with document.working_on("prior sensitivity", optional=False):
            given = sensitivity(fit)
    if isinstance(given, bool):
        reason = "needs a posterior sample, and was not done" if given else "was not asked for"
        document.text(f"A study of prior sensitivity {reason}.")
        if uses_prior(record_of("fit", fit)):
            document.summary.judge(Mark.NOT_DONE, "Sensitivity to the prior was not studied.")
        return
    study, whole = contents(given), given.summary()
    document.remarks([doubt for doubt in study.doubts() if not document.says(doubt)], "warning")
    table = whole[whole["verdict"] != UNDEFINED]
    shown = [
        columns.words("Quantity", map(study.named, table.index)),
        columns.numbers("Prior", table["prior"], Precision(3)),
        columns.numbers("Likelihood", table["likelihood"], Precision(3)),
        columns.words("Verdict", table["verdict"]),
    ]
    caption = _SCALING
    if "largest_shift" in table:
        shown.append(columns.numbers("Largest shift", table["largest_shift"], Precision(2)))
        caption += _SHIFT
    if len(table) < len(whole):
        caption += (
            f" Left out, as constant or not finite: {counted(len(whole) - len(table), 'value')}."
        )
    label = document.table(caption, shown, document.keep("sensitivity", whole))
    if study.doubts():
        document.summary.judge(Mark.CAUTION, f"The study of the priors is not reliable ({label}).")
    else:
        _judge(document, study, table, label)
    method = f"Sensitivity to the prior was assessed by power-scaling ({references.POWER_SCALING})"
    if "largest_shift" in table:
        _write_alternatives(document, study)
        method += (
            f", and under {counted(len(study.methods()), 'alternative prior')}, by importance "
            f"sampling ({references.SMOOTHED_WEIGHTS}) or by refitting"
        )
    document.methods.append(f"{method}.")


def _worst_first(study: Findings, sizes: pd.Series) -> str:
    """A few by name. Predictions come before parameters, as conclusions rest on them."""
    largest = sizes.sort_values(ascending=False, kind="stable").index
    predictions = [f"“{study.named(name)}”" for name in largest if name in study.named_cells]
    parameters = [study.named(name) for name in largest if name not in study.named_cells]
    return listing([*predictions, *parameters], 4)


def _judge(document: Document, study: Findings, table: pd.DataFrame, label: str) -> None:
    studied = "quantity that was studied" if study.named_cells else "parameter"
    is_doubted, doubts = table["verdict"] != DATA, []
    if "largest_shift" in table and (is_moved := table["largest_shift"] > _LARGE_SHIFT).any():
        moved = _worst_first(study, table.loc[is_moved, "largest_shift"])
        doubts.append(f"An alternative prior moves {moved} by over half a standard deviation")
    if is_doubted.any():
        doubts.append(
            f"The prior matters for {_worst_first(study, table.loc[is_doubted, 'prior'])}"
        )
    if not doubts:
        verdict = f"The data, not the prior, drive every {studied} ({label})."
    else:
        verdict = f"{'. '.join(doubts)} ({label})."
    if len(doubts) == 1 and not is_doubted.all():
        verdict += f" The data drive every other {studied}."
    if not study.named_cells:
        verdict += " Predictions were not studied."
    document.summary.judge(Mark.CAUTION if doubts else Mark.PASSED, verdict)


def _write_predictions(document: Document, study: Findings, file: str) -> None:
    """Each prediction that was studied, under each prior."""
    table = study.alternatives.dropna(subset="shift")
    table = table[table["quantity"].isin(study.named_cells)]
    table = table.iloc[pd.factorize(table["quantity"])[0].argsort(kind="stable")]
    if table.empty:
        return
    precision = Precision.of(table["mean"], table["upper"] - table["lower"])
    limits = columns.intervals(table["lower"], table["upper"], precision)
    shown = [
        columns.words("Prediction", map(study.named, table["quantity"])),
        columns.words("Prior", table["alternative"]),
        columns.numbers("Mean", table["mean"], precision),
        limits._replace(heading=f"{100 * study.level:g}% interval"),
    ]
    document.table("Each prediction's posterior, under each prior that was tried.", shown, file)


def _write_alternatives(document: Document, study: Findings) -> None:
    caption = (
        "The quantities that move most under alternative priors: posterior medians with "
        f"{100 * study.level:g}% intervals. The grey line is the median under the fit's own."
    )
    with document.working_on("alternative priors"):
        document.figure("alternative priors", plot_sensitivity(study, None), caption)
    methods, file = study.methods(), document.keep("alternative priors", study.alternatives)
    if study.named_cells:
        _write_predictions(document, study, file)
    shown = [
        columns.words("Alternative", methods.index),
        columns.words("Method", methods["method"]),
        columns.numbers("Pareto k", methods["pareto_k"], Precision(2)),
        columns.numbers("Effective draws", methods["ess"], Precision(0)),
        columns.words("Reliable", methods["reliable"].map({True: "yes", False: "no"})),
    ]
    caption = (
        "How the posterior under each alternative prior was found. Reweighting the draws is sound "
        "if Pareto k is under about 0.7 and a tenth of their worth is left. A refit samples the "
        "model again, and its effective draws are its own."
    )
    document.table(caption, shown, file)
    for name in methods.index[:MOST_ROWS]:
        if (change := study.changes.get(name, name)) != name:  # a grid's names say it already
            document.text(f"Under “{name}”: {document.names.within(change)}.")
