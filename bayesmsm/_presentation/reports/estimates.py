"""The section of a report on the parameters."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmsm._data.dates import singular
from bayesmsm._display import Precision, moment
from bayesmsm._errors import counted, listing
from bayesmsm._inference.estimate import METHODS, Estimate
from bayesmsm._inference.result import as_fit
from bayesmsm._inference.sample import Sample
from bayesmsm._model import kinds
from bayesmsm._model.markers.built_in import LogNormalMarker
from bayesmsm._model.multi_state import multi_state
from bayesmsm._model.parameters.names import kind_in
from bayesmsm._model.parameters.parameter import ModelParameter
from bayesmsm._presentation.plots.estimates import effects_of, plot_hazard_ratios
from bayesmsm._presentation.reports import columns
from bayesmsm._presentation.reports.columns import Column
from bayesmsm._presentation.reports.document import Document
from bayesmsm._presentation.reports.model import scales_of_groups
from bayesmsm._presentation.reports.phrases import in_prose, percent_with_interval
from bayesmsm._presentation.reports.summary import Mark

_FOREST_ROWS, _MOST_QUOTED = 50, 3
_MEANINGS = {
    "rate": "Rates",
    "shape": "Shapes of the hazards",
    "slope": "Slopes of the log hazard over time",
    "weight": "Weights of the splines' basis functions",
    kinds.HAZARD_RATIO: "Hazard ratios, for one unit of a covariate or against its reference level",
    "skew": "Skews of the log times: 1 is a Weibull's, and 0 a log-normal's",
    "bend": "Changes in the slope of the log cumulative hazard against log time, about each knot",
    kinds.TIME_RATIO: "Time ratios, for one unit of a covariate or against its reference level",
    kinds.SHAPE_RATIO: "Factors by which one unit of a covariate multiplies the shape",
    kinds.SHAPE_SHIFT: "Amounts that one unit of a covariate adds to the shape or the slope",
    kinds.ADVANCE: "Rates of moving on from one hidden phase of a state to the next",
    kinds.CURE: "Shares who never make the transition",
    kinds.CURE_ODDS_RATIO: "Odds ratios of never making the transition",
    kinds.CORRELATION: "Correlations between the effects of one group",
    kinds.PARTIAL_CORRELATION: "Partial correlations, given the group's effects that come earlier",
    kinds.MEAN_TIME: "Mean times, each one over a constant rate",
    kinds.SPREAD: "Standard deviations of the group effects",
    kinds.MISCLASSIFICATION: "Chances that a true state (before the arrow) is read as another",
    kinds.INITIAL: "Probabilities of each true state at the first row",
    kinds.MISCLASSIFICATION_ODDS_RATIO: "Odds ratios of each error against a right reading",
    kinds.INITIAL_ODDS_RATIO: "Odds ratios of each first state against the first one listed",
    kinds.MARKER_EFFECT: "Shifts in a marker's location (or its log or logit), in every state",
    kinds.VISIT_RATE_RATIO: "Factors by which covariates multiply each state's rate of visits",
    kinds.THETA: "The association: one over the variance of the frailty that the infections share",
}


def _meaning(kind: str, fitted: Sample | Estimate) -> str:
    meaning = _MEANINGS.get(kind, f"The parameters named {kind}")
    own = [parameter for parameter in fitted.tied.parameters.own if parameter.kind == kind]
    if own and own[0].state and kind not in _MEANINGS:
        return _of_states(kind, own, fitted)
    if kind == kinds.TIME_RATIO and not effects_of(fitted.tied, kind):
        return "Time ratios: a Weibull's hazard ratios, restated as a stretch of time"
    if kind == kinds.SPREAD:
        return f"{meaning} on {in_prose(scales_of_groups(fitted))}"
    if kind == kinds.CURE and effects_of(fitted.tied, kinds.CURE_ODDS_RATIO):
        return f"{meaning}, at covariates of zero and reference levels"
    if levels := _reference_levels(fitted, [kind]):
        return f"{meaning} ({listing(levels, 10)})"
    if kind != "rate":
        return meaning
    if not all(family.is_stepwise or family.is_constant for family in fitted.definition.families):
        meaning += ", which set the level of each hazard"
        if fitted.time_unit:
            meaning += f" with time in {fitted.time_unit}"
    elif fitted.time_unit:
        meaning += f" per {singular(fitted.time_unit)}"
    if fitted.definition.backgrounds.tables:
        meaning += ", before any life table's are added"
    if any(one.columns for one in fitted.tied.transitions):
        meaning += ", at covariates of zero"
        if levels := _reference_levels(fitted, kinds.RATIOS):
            meaning += f" and reference levels ({listing(levels, 10)})"
    return meaning


def _of_states(kind: str, own: list[ModelParameter], fitted: Sample | Estimate) -> str:
    """The meaning of the rates of visits, or of one kind of the markers' parameters."""
    meaning = f"Each marker's {kind.removeprefix(f'{kinds.MARKER}_')} in each true state"
    families = {marker.text for marker in multi_state(fitted.definition).markers}
    if kind == f"{kinds.MARKER}_sd" and LogNormalMarker.name in families:
        meaning += " (that of the log, for a lognormal one)"
    if kind == kinds.VISIT_RATE:
        per = f" per {singular(fitted.time_unit)}" if fitted.time_unit else ""
        meaning = f"Rates of prompted visits in each state{per}"
    shifted = {name for effect in fitted.tied.parameters.own for name in effect.shifts}
    if any(parameter.name in shifted for parameter in own):
        meaning += ", at covariates of zero and reference levels"
    return meaning


def _reference_levels(fitted: Sample | Estimate, of_kinds: Sequence[str]) -> list[str]:
    found = [
        f"{column}={level}"
        for kind in of_kinds
        for one in effects_of(fitted.tied, kind)
        for column, level in fitted.tied.design.references(one.formula, one.term).items()
    ]
    return list(dict.fromkeys(found))


def _figures(table: pd.DataFrame, fitted: Sample | Estimate) -> tuple[list[Column], str]:
    """The columns of numbers, all at one precision; and the sentence that explains them."""
    centre = table["median" if "median" in table else "estimate"]
    precision = Precision.of(centre, table["upper"] - table["lower"])
    limits = columns.intervals(table["lower"], table["upper"], precision)
    if isinstance(fitted, Estimate):
        shown = [columns.numbers("Estimate", centre, precision), limits]
        shown.append(columns.numbers("SE", table["se"], precision))
        how = "Wald intervals and robust" if fitted.errors else "Wald intervals and"
        if fitted.resamples is not None:
            how = "the bootstrap's intervals and"
        return shown, f"{METHODS[fitted.method]} estimates, with {how} standard errors (SE)."
    shown = [columns.numbers("Median", centre, precision), limits]
    shown += [columns.numbers(name, table[name.lower()], precision) for name in ("Mean", "SD")]
    words = "The posterior's median, equal-tailed interval, mean and standard deviation (SD)"
    if "map" in table and table["map"].notna().any():
        shown.append(columns.numbers("MAP", table["map"], precision))
        words += "; its mode (MAP)"
    if "ml" in table and table["ml"].notna().any():
        shown.append(columns.numbers("ML", table["ml"], precision))
        shown.append(columns.numbers("SE of ML", table["ml_se"], precision))
        words += "; and the maximum likelihood (ML) estimate with its standard error (SE)"
    return shown, f"{words}."


def _periods(fitted: Sample | Estimate) -> dict[str, str]:
    """For each rate of a piecewise hazard, the times that it holds between."""
    spans = {}
    for name, transition in zip(fitted.definition.names, fitted.tied.transitions, strict=True):
        if transition.family.is_stepwise and not transition.family.is_constant:
            cuts = [moment(cut) for cut in transition.family.knots]
            between = [f"{first} to {last}" for first, last in itertools.pairwise(cuts)]
            for k, span in enumerate([f"before {cuts[0]}", *between, f"from {cuts[-1]}"], 1):
                spans[f"rate[{name}, period {k}]"] = f" ({span})"
    return spans


def _parameter_table(
    document: Document, table: pd.DataFrame, meaning: str, fitted: Sample | Estimate, file: str
) -> str:
    figures, words = _figures(table, fitted)
    periods = _periods(fitted)
    places = [
        (document.names.within(name).partition("[")[2][:-1] or name) + periods.get(name, "")
        for name in table.index
    ]
    heading = "Transition" if all(" -> " in place for place in places) else "Parameter"
    if all(name.startswith(f"{kinds.MISCLASSIFICATION}[") for name in table.index):
        heading = "Error"
    if any("–" in column.cells for column in figures):
        words += " A dash is a value that does not exist."
    return document.table(f"{meaning}. {words}", [columns.words(heading, places), *figures], file)


def write_estimates(document: Document, fitted: Sample | Estimate) -> list[str]:
    """A table for each kind of parameter, and a forest plot. Any findings are given back."""
    table, found = fitted.summary(), []
    document.section("Estimates")
    file = document.keep("estimates", table)
    if isinstance(fitted, Estimate):
        document.text(fitted.goodness())
    for kind, part in table.groupby(table.index.map(kind_in), sort=False):
        label = _parameter_table(document, part, _meaning(kind, fitted), fitted, file)
        if kind in kinds.RATIOS and (effects := effects_of(fitted.tied, kind)):
            found += _of_ratios(part.loc[[one.name for one in effects]], fitted, label)
            _write_forest(document, fitted, kind, len(effects))
        elif kind == kinds.MISCLASSIFICATION:
            found += _of_errors(part, fitted, label)
    if fitted.definition.has_groups:
        _write_group_effects(document, fitted)
    if isinstance(fitted, Sample):
        document.remarks(fitted.missing_modes)
    doubts = [*fitted.cure_notes, *fitted.shape_notes]
    for note in fitted.value_notes:
        document.remarks([note], "warning" if note in doubts else "note")
    if fitted.shape_notes:
        doubt = "The prior has much of the say on how risk changes in a state: see Estimates."
        document.summary.judge(Mark.CAUTION, doubt)
    if fitted.cure_notes:
        doubt = "The data do not decide the share who are cured: see Estimates."
        document.summary.judge(Mark.CAUTION, doubt)
    return found


def _write_group_effects(document: Document, fitted: Sample | Estimate) -> None:
    effects = fitted.group_effects(0.95)
    ratios = {
        "time ratio" if one.on_time else "hazard ratio"
        for one in fitted.tied.transitions
        if one.blocks
    }
    meaning = f"Each group's {in_prose(sorted(ratios), 'or')} against a typical group"
    file = document.keep("group effects", effects)
    if isinstance(fitted, Sample):
        _parameter_table(document, effects, meaning, fitted, file)
        return
    figures, _ = _figures(effects, fitted)
    places = [document.names.within(name).partition("[")[2][:-1] for name in effects.index]
    caption = (
        f"{meaning}: the likeliest, given the estimates, with its 95% interval and error (SE)."
    )
    document.table(caption, [columns.words("Transition", places), *figures], file)


def _write_forest(document: Document, fitted: Sample | Estimate, kind: str, n_rows: int) -> None:
    if n_rows > _FOREST_ROWS:
        return
    has_intervals = isinstance(fitted, Sample) or fitted.summary()["lower"].notna().any()
    name, verb = f"{kind.replace('_', ' ')}s", "delays" if kind == kinds.TIME_RATIO else "hastens"
    caption = (
        f"{name.capitalize()} on a log scale{', with 95% intervals' if has_intervals else ''}."
    )
    caption += f" To the right of the grey line at 1, the covariate {verb} the transition."
    if isinstance(fitted, Sample):
        caption += " The figures are the posterior's."
    with document.working_on(name):
        document.figure(name, plot_hazard_ratios(as_fit(fitted), kind=kind), caption)


def _free_with_intervals(table: pd.DataFrame, fitted: Sample | Estimate) -> pd.DataFrame:
    """Each shared parameter once, with its median or its estimate as `centre`."""
    table = table.assign(centre=table["median" if "median" in table else "estimate"])
    is_free = table.index.isin(fitted.tied.parameters.free_names)
    return table.loc[is_free & (table["upper"] > table["lower"]), ["centre", "lower", "upper"]]


def _of_ratios(table: pd.DataFrame, fitted: Sample | Estimate, label: str) -> list[str]:
    """The clearest few. One coefficient of a spline or a polynomial means nothing alone."""
    parameters, names = fitted.tied.parameters, fitted.definition.state_names
    noun = kind_in(table.index[0]).replace("_", " ")
    is_basis = table.index.str.contains(r"\[.*\[\d+\]")
    table = _free_with_intervals(table[~is_basis], fitted)
    apart = ", apart from the terms of splines and polynomials" if is_basis.any() else ""
    if table.empty:
        return []
    clear = table[(table["lower"] > 1) | (table["upper"] < 1)]
    if clear.empty:
        return [f"Every {noun}'s interval holds 1{apart} ({label})."]
    with np.errstate(all="ignore"):
        clarity = np.abs(np.log(clear["centre"])) / np.log(clear["upper"] / clear["lower"])
    quoted = []
    for name in clarity.sort_values(ascending=False, kind="stable").index[:_MOST_QUOTED]:
        members, row = parameters.members(parameters.position_of(name)), clear.loc[name]
        where = names.transition(fitted.definition.names[members[0].transition])
        if len(members) > 1:
            where += f" and {counted(len(members) - 1, 'other transition')}"
        figures = Precision.of(row["centre"], row["upper"] - row["lower"]).with_interval(*row)
        quoted.append(f"{figures} for {members[0].which} on {where}")
    which = (
        "The clearest are"
        if len(clear) > len(quoted)
        else "They are"
        if len(quoted) > 1
        else "It is"
    )
    return [
        f"The interval excludes 1 for {len(clear)} of {counted(len(table), noun)}{apart} "
        f"({label}). {which} {'; '.join(quoted)}."
    ]


def _of_errors(table: pd.DataFrame, fitted: Sample | Estimate, label: str) -> list[str]:
    table = _free_with_intervals(table, fitted)
    if table.empty:
        return []
    worst = table["centre"].idxmax()
    true, read = map(
        fitted.definition.state_names.alone, worst.partition("[")[2][:-1].split(" -> ")
    )
    return [
        f"The likeliest error is that {true} is read as {read}, at "
        f"{percent_with_interval(*table.loc[worst])} of readings ({label})."
    ]
