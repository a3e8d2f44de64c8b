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
from bayesmsm._presentation.reports.document import Document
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
    " The largest shift is the furthest that an alternative prior moves the mean, in posterior "
    f"standard deviations; over about {_LARGE_SHIFT} is worth reporting."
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


def _judge(document: Document, study: Findings, table: pd.DataFrame, label: str) -> None:
    def named(rows: pd.Series) -> str:
        return listing(map(study.named, table.index[rows]), 4)

    doubts = []
    if (table["verdict"] != DATA).any():
        doubts.append(f"the prior matters for {named(table['verdict'] != DATA)}")
    if "largest_shift" in table and (table["largest_shift"] > _LARGE_SHIFT).any():
        moved = named(table["largest_shift"] > _LARGE_SHIFT)
        doubts.append(f"an alternative prior moves {moved} by over half a standard deviation")
    if not doubts:
        document.summary.judge(
            Mark.PASSED,
            f"The data, not the prior, drive every quantity that was studied ({label}).",
        )
        return
    text = "; ".join(doubts)
    rest = (
        " The data drive the rest." if (table["verdict"] == DATA).any() and len(doubts) == 1 else ""
    )
    document.summary.judge(Mark.CAUTION, f"{text[0].upper()}{text[1:]} ({label}).{rest}")


def _write_alternatives(document: Document, study: Findings) -> None:
    caption = (
        "The quantities that move most under alternative priors: posterior medians with "
        f"{100 * study.level:g}% intervals. The grey line is the median under the fit's own."
    )
    with document.working_on("alternative priors"):
        document.figure("alternative priors", plot_sensitivity(study, None), caption)
    methods = study.methods()
    shown = [
        columns.words("Alternative", methods.index),
        columns.words("Method", methods["method"]),
        columns.numbers("Pareto k", methods["pareto_k"], Precision(2)),
        columns.numbers("Effective draws", methods["ess"], Precision(0)),
        columns.words("Reliable", methods["reliable"].map({True: "yes", False: "no"})),
    ]
    caption = (
        "How the posterior under each alternative prior was found. The draws are reweighted "
        "where Pareto k shows that to be sound (under about 0.7), and otherwise the model is "
        "fitted again."
    )
    document.table(caption, shown, document.keep("alternative priors", study.alternatives))
