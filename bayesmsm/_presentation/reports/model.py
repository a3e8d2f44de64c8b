"""The sections of a report on the data, the model and its priors."""

from __future__ import annotations

import re

import pandas as pd

from bayesmsm._errors import counted
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.prior_sample import n_prior_draws
from bayesmsm._inference.result import Fit
from bayesmsm._inference.sample import Sample
from bayesmsm._model import kinds
from bayesmsm._model.parameters.names import kind_in
from bayesmsm._presentation.plots.estimates import plot_priors
from bayesmsm._presentation.reports import columns
from bayesmsm._presentation.reports.accounts import Account
from bayesmsm._presentation.reports.document import Document
from bayesmsm._presentation.reports.summary import Mark

_PRIOR_PANELS = 15  # the most that are drawn
_CLOCKS = {"forward": "the study's time", "reset": "time in the state"}
_WRAPPERS = {
    "effect": (
        "They act on",
        " Covariates that act on time stretch it, as in accelerated failure.",
    ),
    "shape covariates": ("On the shape", ""),
    "cure": ("Cure", " With a cure, a share never make the transition; its covariates are listed."),
}
_TERMS = {
    r"\bstep\(": " step(b) is 1 from the subject's time b on, or from b plus any offset.",
    r"\bwindow\(": " window(b, x, y) is 1 from the subject's time b + x until b + y, and else 0.",
    r"\bfade\(": " fade(b, a) falls from 1 at the subject's time b to 0 at b + a.",
    r"\bpeak\(": " peak(b, a) rises to 1 at the subject's time b and falls, over a width of a.",
    r"\btransition_number\b": " transition_number counts the transitions in this order.",
    r"\(1 *\|": " (1 | g) is a normal effect of each group in g.",
    r"\((?!1 *\|)[^(|]*\|": " (1 + x | g) gives each group in g a normal level and slope of x.",
}


def uses_prior(fitted: Sample | Estimate) -> bool:
    """Whether the result depends on the prior."""
    return isinstance(fitted, Sample) or fitted.method == "map"


def scales_of_groups(fitted: Sample | Estimate) -> list[str]:
    """What its random effects are added to."""
    transitions = [one for one in fitted.tied.transitions if one.blocks]
    return sorted({"log time" if one.on_time else "the log hazard" for one in transitions})


def write_data(document: Document, account: Account) -> None:
    """What was observed, and how it was read."""
    posterior = account.fitted.posterior
    document.section("Data")
    account.write_data(document)
    doubts, notes = posterior.follow_up.warnings, posterior.notes
    if isinstance(account.fitted, Estimate):  # robust errors answer the warning on weights
        notes = account.fitted.data_notes
        doubts = tuple(doubt for doubt in doubts if doubt in notes)
    for note in notes:
        document.remarks([note], "warning" if note in doubts else "note")
    if doubts:
        document.summary.judge(
            Mark.CAUTION, f"Reading the data gave {counted(len(doubts), 'warning')}: see Data."
        )


def write_model(document: Document, account: Account) -> None:
    """The model's shape, and each hazard's form."""
    fitted = account.fitted
    definition, table = fitted.definition, fitted.definition.table()
    document.section("Model")
    account.write_structure(document)
    shown = [
        columns.words(account.hazards_of.capitalize(), map(document.names.transition, table.index)),
        columns.words("Hazard", table["hazard"]),
    ]
    if "clock" in table and not all(one.is_constant for one in fitted.tied.transitions):
        shown.append(columns.words("Runs on", table["clock"].map(_CLOCKS)))
    if any(formula.text for formula in definition.formulas):
        shown.append(columns.words("Covariates", table["covariates"]))
    caption = f"The form of the hazard of each {account.hazards_of}."
    for key, (heading, explanation) in _WRAPPERS.items():
        if key in table:
            shown.append(columns.words(heading, table[key]))
            caption += explanation
    if any(family.is_constant for family in definition.families):
        caption += " An exponential hazard is constant over time."
    written = " ".join(formula.text for formula in definition.every_formula)
    caption += "".join(words for term, words in _TERMS.items() if re.search(term, written))
    document.table(caption, shown, document.keep("model", table.rename_axis(account.hazards_of)))
    if fitted.posterior.prior.elsewhere:  # a PyMC model may have replaced what this one says
        definition = definition.with_priors({})
    document.remarks(definition.remarks())
    if isinstance(fitted, Sample) and fitted.outside:
        document.remarks(fitted.outside.notes)


def _without_repeats(priors: pd.DataFrame) -> pd.DataFrame:
    """One row stands for all the parameters of a kind, if their rows are alike."""
    parts = []
    for kind, rows in priors.groupby(priors.index.map(kind_in), sort=False):
        is_repeated = len(rows) > 1 and len(rows.drop_duplicates()) == 1
        label = f"each {kind} ({len(rows)} in all)"
        parts.append(rows.iloc[:1].set_axis([label]) if is_repeated else rows)
    return pd.concat(parts) if parts else priors


def write_priors(document: Document, fitted: Sample | Estimate) -> None:
    """Any priors that were used, and how far the data moved them."""
    if not uses_prior(fitted):
        return
    whole = fitted.priors()
    priors = _without_repeats(whole)
    document.section("Priors")
    shown = [
        columns.words("Parameter", map(document.names.within, priors.index)),
        columns.words("Prior", priors["prior"]),
        columns.unlike_numbers("Median", priors["median"]),
        columns.unlike_numbers("2.5%", priors["lower"]),
        columns.unlike_numbers("97.5%", priors["upper"]),
    ]
    caption = "Each prior, with its median and its 95% range."
    if (priors["source"] == "default").all():
        caption += " All are defaults."
    else:
        shown.append(columns.words("Source", priors["source"]))
    if (priors["on"] != "itself").any():
        shown.insert(1, columns.words("Placed on", priors["on"]))
    caption += f" {whole.attrs['reference']}"
    document.table(caption, shown, document.keep("priors", whole))
    if not (isinstance(fitted, Sample) and n_prior_draws(fitted)):
        return
    names = fitted.tied.parameters.free_names
    which = "each parameter"
    if len(names) > _PRIOR_PANELS:
        names = sorted(names, key=lambda name: kind_in(name) not in kinds.RATIOS)
        which = f"{_PRIOR_PANELS} of the {len(names)} parameters"
    caption = (
        f"The prior (grey) behind the posterior of {which}, both scaled to the same height. Where "
        "the posterior is much the narrower, the data have decided the value."
    )
    if priors["on"].str.contains("hazard").any():
        caption += (
            " Rates are drawn as they are reported, so their range is not that of the mean hazard "
            "on which their priors were placed."
        )
    with document.working_on("priors against posteriors"):
        document.figure("priors", plot_priors(Fit(fitted), names[:_PRIOR_PANELS]), caption)
