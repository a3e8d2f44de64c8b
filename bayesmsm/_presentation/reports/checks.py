"""The section of a report that sets the data against the fit."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import pandas as pd

from bayesmsm._assessment.measurements import CHANGES, OVER_TIME, VISITS_OVER_TIME
from bayesmsm._assessment.observed_curves import (
    AALEN_JOHANSEN,
    CUMULATIVE_HAZARD,
    LAST_SEEN,
    OCCUPANCY,
    SURVIVAL,
)
from bayesmsm._assessment.predictive import PredictiveCheck, simulate_again
from bayesmsm._assessment.replicates import FITS, PREVALENCE, THRESHOLD, Replicates
from bayesmsm._assessment.summaries import CURVE_TIMES, TRANSITIONS
from bayesmsm._display import Precision
from bayesmsm._prediction.meaning import at_time
from bayesmsm._presentation.plots.against_data import has_bands, kinds_of, plot_against_data
from bayesmsm._presentation.plots.assessments import plot_check
from bayesmsm._presentation.plots.measurements import plot_measurements
from bayesmsm._presentation.reports import columns, references
from bayesmsm._presentation.reports.accounts import Account
from bayesmsm._presentation.reports.document import Document
from bayesmsm._presentation.reports.phrases import in_prose
from bayesmsm._presentation.reports.predictions import cite
from bayesmsm._presentation.reports.summary import Mark
from bayesmsm._public import contents

_NARROW_PASS = 0.1
_CHECKED = {
    PREVALENCE: "prevalence",
    TRANSITIONS: "counts of moves",
    SURVIVAL: "survival",
}


def _checked(name: str) -> str:
    """A summary's name in prose. Those of markers and of visits are already so."""
    return _CHECKED.get(name, name)


def _what_is_observed(check: Replicates, kind: str) -> str:
    first = next(one for one in check.agreements if one.kind == kind)
    ends = in_prose([check.names.in_prose(state) for state in check.final] or [""], "or")
    if kind == SURVIVAL:
        return f"Survival: the share not yet in {ends}. Steps are the {first.estimator} estimate."
    if kind == CUMULATIVE_HAZARD:
        return "The cumulative hazard of each transition. Steps are the Nelson-Aalen estimate."
    if first.estimator == AALEN_JOHANSEN:
        return "The share in each state. Steps are the Aalen-Johansen estimate."
    steps = "Steps divide those still followed by the state last recorded"
    lag = " Visits see each change late, in the simulated studies too." if check.has_visits else ""
    if check.final:
        steps += f", scaled so that the share in {ends} is one minus survival"
    return f"The share in each state. {steps}.{lag}"


def draw_against_data(document: Document, checks: Mapping[str, Replicates], kind: str) -> str:
    """One figure of the data against one fit or several. Its label is given back."""
    check = next(iter(checks.values()))
    axes, curves = plot_against_data(checks, kind, None, 0.95), check.agreements
    first = next(one for one in curves if one.kind == kind)
    counts = sorted({len(one.agreements[0].replicated) for one in checks.values()})
    caption = (
        f"The data against {'each' if len(checks) > 1 else 'the'} fit. "
        f"{_what_is_observed(check, kind)} Each thick line is the mean of that same estimate over "
        f"{in_prose(map(str, counts), 'or')} studies simulated from the fit."
    )
    if has_bands(checks):
        caption += " Its band holds 95% of them, so the steps should lie mostly inside it."
    if kind == OCCUPANCY:
        caption += " The numbers are of subjects who are still followed."
    if check.late_origin is not None and not first.is_reset:
        origin = at_time(check.late_origin, check.time_unit)
        caption += f" Curves begin at {origin}, since few had entered before."
    if (first.observed.stays.weight > 1).any():
        caption += " A weighted subject is simulated as one, which widens the band."
    if first.estimator != LAST_SEEN:
        document.estimators.append(cite(first.estimator))
    return document.figure(f"data against fit {kind}", axes, caption)


def _telling_kinds(check: Replicates) -> list[str]:
    """With only two states, survival says it all."""
    kinds = kinds_of(check)
    return [SURVIVAL] if SURVIVAL in kinds and len(check.names.states) == 2 else kinds


def _gaps_in_words(check: Replicates) -> dict[str, str]:
    """A cell's gap is labelled by its upper limit. In words it needs the lower one too."""
    gaps = list(check.cells.loc[check.cells["check"] == TRANSITIONS, "at"].unique())
    words = dict(zip(gaps, gaps, strict=True))
    for shorter, gap in itertools.pairwise(gaps[:-1]):
        words[gap] = f"{shorter.removeprefix('up to ')} to {gap.removeprefix('up to ')}"
    return words


def _worst_cell(name: str, text: str, check: Replicates) -> str:
    """'2, at 5' or '1 -> 2, over 3', in words."""
    if name.endswith(CHANGES):
        return text.replace(", ", ", at gaps ").replace("at gaps any", "at any gap") or "–"
    if name in check.measured:
        return text.replace("up to, at", "up to").replace(", at ", ", near time ") or "–"
    series, _, where = text.rpartition(", ")
    if where.startswith("at "):
        return f"{check.names.alone(series)}, at time {where.removeprefix('at ')}"
    if not text:
        return "–"
    gaps = "any gap" if where == "any" else f"gaps of {_gaps_in_words(check)[where]}"
    return f"{check.names.transition(series)}, {gaps}"


def verdict_in_words(p_values: pd.Series) -> str:
    """What the summaries' p values come to. A narrow pass is named, as its figure looks poor."""
    p_values = p_values.rename(_CHECKED)
    failed = list(p_values.index[p_values <= THRESHOLD])
    narrow = list(p_values.index[(p_values > THRESHOLD) & (p_values <= _NARROW_PASS)])
    passed = list(p_values.index[p_values > _NARROW_PASS])
    if failed:
        verdict = f"The real data differ from studies simulated from the fit in {in_prose(failed)}"
        if narrow:
            verdict += f", and may do so in {in_prose(narrow)}"
        if passed:
            verdict += f", though not in {in_prose(passed, 'or')}"
        return verdict
    verdict = "The real data look like the replicates simulated from the fit"
    if passed:
        verdict += f", in {in_prose(passed)}"
    if narrow:
        verdict += f", though only just in {in_prose(narrow)}"
    return verdict


def _write_verdicts(document: Document, check: Replicates) -> None:
    table, count = check.summary(), len(check.values) - 1
    is_narrow = (table["verdict"] == FITS) & (table["p_value"] <= _NARROW_PASS)
    shown = [
        columns.words("Summary", table.index.map(_checked)),
        columns.numbers("p", table["p_value"], Precision(3)),
        columns.words("Verdict", table["verdict"].mask(is_narrow, "only just fits")),
        columns.words(
            "Furthest out",
            [_worst_cell(name, text, check) for name, text in table["worst"].items()],
        ),
    ]
    caption = (
        f"The predictive check on {count} simulated studies. p is the share of data sets, the real "
        f"one included, that lie at least as far from the middle as it does; it is for all "
        f"subjects together. A misfit is a p of {THRESHOLD} or less, and up to {_NARROW_PASS} the "
        "data only just fit."
    )
    if check.agreements:
        caption += (
            f" Curves are compared at {CURVE_TIMES} evenly spaced times, so a brief departure may "
            "show only in a figure."
        )
    label = document.table(caption, shown, document.keep("predictive check", table))
    document.keep("predictive check cells", check.ranges())
    verdict = verdict_in_words(table["p_value"])
    if (table["verdict"] == "misfit").any():
        document.summary.judge(Mark.CAUTION, f"{verdict} ({label}).")
        advice = (
            "The figures show where. Try other forms or clocks for the hazards, or more covariates"
        )
        if check.has_visits and VISITS_OVER_TIME not in check.measured:
            advice += "; visits that the illness prompts also show as a misfit"
        if any(name.endswith(OVER_TIME) and name != VISITS_OVER_TIME for name in check.measured):
            advice += ". For a marker, try another family, covariates on it, or more states"
        document.text(f"{verdict}. {advice}.", "warning")
    elif (table["verdict"] == FITS).any():
        document.summary.judge(Mark.PASSED, f"{verdict} ({label}).")
    document.methods.append(
        f"We checked the fit against {count} studies simulated from it "
        f"({references.PREDICTIVE_CHECKS}), on {in_prose(table.index.map(_checked))}."
    )


def _draw_counts(document: Document, check: Replicates) -> None:
    gaps = list(_gaps_in_words(check).values())
    caption = (
        "Pairs of consecutive recorded states. Points are the real counts, and bars hold 95% of "
        "the simulated ones."
    )
    if len(gaps) > 1:
        unit = f" {check.time_unit}" if check.time_unit else ""
        caption += " Each state has a bar for each gap between the two rows: "
        caption += f"from the top, {in_prose(gaps)}{unit}."
    document.figure("counts against fit", plot_check(check, None, 0.95, curves=False), caption)


def write_check(
    document: Document, account: Account, given: bool | PredictiveCheck, by: str | None
) -> Replicates | None:
    """A predictive check, made now if `given` is True, with its pictures. It is given back."""
    document.section("Data against fit")
    account.write_against_data(document)
    check = None
    if given is False:
        document.text("No predictive check was asked for.")
    elif given is True:
        with document.working_on("simulating the study again"):
            check = simulate_again(account.fit, None, by=by)
    else:
        check = contents(given)
        if by is not None and not any(one.group.startswith(f"{by}=") for one in check.agreements):
            with document.working_on("simulating the study again"):
                grouped = simulate_again(account.fit, None, by=by)
                check = check._replace(agreements=grouped.agreements)
    if check is None:
        document.summary.judge(Mark.NOT_DONE, "The data were not compared with simulated studies.")
        return None
    document.text(f"A replicate is the whole study, simulated again from the fit. {check.method}")
    for kind in _telling_kinds(check):
        with document.working_on(f"{kind.replace('_', ' ')} against the fit"):
            draw_against_data(document, {"": check}, kind)
    if len(check.names.states) > 2 and (check.cells["check"] == TRANSITIONS).any():
        with document.working_on("counts against the fit"):
            _draw_counts(document, check)
    if check.measured:
        with document.working_on("measurements against the fit"):
            caption = (
                "Summaries of what was measured. Points are the real values, and bands and bars "
                "hold 95% of the simulated ones. Periods hold about equal numbers of real rows."
            )
            document.figure(
                "measurements against fit", plot_measurements(check, None, 0.95), caption
            )
    _write_verdicts(document, check)
    return check
