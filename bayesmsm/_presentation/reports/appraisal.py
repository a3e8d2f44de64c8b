"""The parts of a report that take a decision apart, and test how firm it is."""

from __future__ import annotations

import pandas as pd

from bayesmsm._display import Precision
from bayesmsm._economics.decisions import tables
from bayesmsm._economics.decisions.information import DRAWS_FOR_EACH, evppi, usual_groups
from bayesmsm._economics.decisions.one_way import TORNADO, best_rival, every_tornado, price_table
from bayesmsm._economics.decisions.outliving import outliving
from bayesmsm._economics.decisions.record import Analysis
from bayesmsm._economics.decisions.running import scenario_table
from bayesmsm._economics.model.scenarios import BASE_CASE
from bayesmsm._presentation.plots.tornado import BARS, plot_tornado
from bayesmsm._presentation.reports import columns, references
from bayesmsm._presentation.reports.columns import Column
from bayesmsm._presentation.reports.document import Document
from bayesmsm._presentation.reports.phrases import amount, percent
from bayesmsm._presentation.reports.summary import Mark

_FEWEST_DRAWS = 10 * DRAWS_FOR_EACH
"""For a value of partial information that was not asked for."""


def _icers(table: pd.DataFrame) -> Column:
    """Each with how to read it, or why there is none."""
    precision, cells = Precision.of(table["icer"]), []
    for icer, status in zip(table["icer"], table["status"].fillna(""), strict=True):
        saved = " saved" if status == "less for less" else ""
        cells.append(status if pd.isna(icer) else precision(icer) + saved)
    return Column("ICER", cells, True)


def write_increments(document: Document, analysis: Analysis) -> None:
    """Each strategy against the comparator, over the draws."""
    table = tables.incremental(analysis, None, None, 0.95)
    threshold = tables.one_threshold(analysis, None)
    comparator = analysis.names[analysis.comparator()]
    shown = [columns.words("Strategy", table.index)]
    for heading, name in {"Extra cost": "cost", "Extra QALYs": "qaly"}.items():
        precision = Precision.of(table[name], table[f"{name}_upper"] - table[f"{name}_lower"])
        shown.append(columns.numbers(heading, table[name], precision))
        shown.append(columns.intervals(table[f"{name}_lower"], table[f"{name}_upper"], precision))
    shown.append(_icers(table))
    caption = f"Each strategy against {comparator}: the mean differences over the draws."
    if threshold is not None:
        shown.append(columns.chances("Chance of being worth it", table["probability"]))
        caption += (
            f" It is worth its cost if its net benefit at {amount(threshold)} per QALY is higher."
        )
    label = document.table(caption, shown, document.keep("incremental", table))
    if threshold is not None:
        best = table["net_benefit"].idxmax()
        document.summary.found.append(
            f"At {amount(threshold)} per QALY, {best} is worth its cost against {comparator} in "
            f"{percent(table.loc[best, 'probability'])} of draws ({label})."
        )


def write_breakdown(document: Document, analysis: Analysis) -> None:
    """Where the base case's costs and QALYs come from."""
    whole = tables.breakdown(analysis, None, probabilistic=False)
    names = analysis.cohort.state_names
    table = whole[(whole != 0).any(axis=1)].replace(0.0, float("nan")).reset_index()
    shown = [
        columns.words("Strategy", table["strategy"]),
        columns.words("On", table["on"].map(names.transition)),
        columns.words("Kind", table["kind"]),
        columns.numbers("Cost", table["cost"], Precision.of(table["cost"].abs().max())),
        columns.numbers("QALYs", table["qaly"], Precision(3)),
        columns.numbers("Life-years", table["life_years"], Precision(3)),
        columns.numbers("Discounted", table["discounted_life_years"], Precision(3)),
    ]
    caption = (
        "The base case by state and by kind of cost. The last column is life-years, discounted as "
        "QALYs are."
    )
    document.table(caption, shown, document.keep("breakdown", whole))


def write_subgroups(document: Document, analysis: Analysis) -> None:
    """The base case in each."""
    whole = tables.subgroups(analysis, None)
    table = whole.reset_index()
    shown = [
        columns.words("Subgroup", table["subgroup"]),
        Column("Share", [percent(share) for share in table["share"]], True),
        columns.words("Strategy", table["strategy"]),
        columns.numbers("Cost", table["cost"]),
        columns.numbers("QALYs", table["qaly"], Precision(3)),
    ]
    if len(analysis.names) > 1:
        shown += [columns.numbers("ICER", table["icer"]), columns.words("Status", table["status"])]
    caption = "The base case in each subgroup of the population, with its own frontier."
    document.table(caption, shown, document.keep("subgroups", whole))


def write_scenarios(document: Document, analysis: Analysis) -> None:
    """Their base cases."""
    whole = scenario_table(analysis, probabilistic=False)
    table, caption = whole.reset_index(), "The base case under other assumptions"
    if len(analysis.names) < 2:
        shown = [columns.numbers("Cost", table["cost"]), columns.numbers("QALYs", table["qaly"])]
    else:
        comparator = analysis.names[analysis.comparator()]
        table, caption = table[table["strategy"] != comparator], f"{caption}, against {comparator}"
        shown = [
            columns.words("Strategy", table["strategy"]),
            columns.numbers("Extra cost", table["incremental_cost"]),
            columns.numbers("Extra QALYs", table["incremental_qaly"], Precision(3)),
            _icers(table),
        ]
    shown.insert(0, columns.words("Scenario", table["scenario"]))
    label = document.table(f"{caption}.", shown, document.keep("scenarios", whole))
    for name, other in analysis.scenarios.items():
        doubts = [*other.crossing_in_words(), *outliving(other.cohort, other.trace)]
        document.remarks([f"In the scenario {name!r}: {doubt}" for doubt in doubts], "warning")
    if (threshold := tables.one_threshold(analysis, None)) is None or len(analysis.names) < 2:
        return
    choices = (threshold * whole["qaly"] - whole["cost"]).unstack(sort=False).idxmax(axis=1)
    n_other = int((choices != choices[BASE_CASE]).sum())
    document.summary.judge(
        Mark.CAUTION if n_other else Mark.NOTE,
        f"At {amount(threshold)} per QALY, the choice of {choices[BASE_CASE]} changes in {n_other} "
        f"of {len(choices) - 1} scenarios ({label}).",
    )


def write_tornado(document: Document, analysis: Analysis) -> None:
    """One input at a time."""
    every, comparator = every_tornado(analysis), analysis.names[analysis.comparator()]
    table = every[best_rival(analysis, comparator, tables.one_threshold(analysis, None))]
    facts, file = table.attrs[TORNADO], document.keep("tornado", pd.concat(every.values()))
    caption = (
        f"The tornado diagram: the net benefit of {facts['strategy']} over {facts['comparator']} "
        "when one input is at each end of its 95% range, or of a range that was given."
    )
    if not analysis.questions.thresholds:
        caption += " A QALY is valued at the size of the base case's ICER."
    if analysis.draws.working:
        caption += " A fit's other parameters move with each one, to their means given it."
    if len(table) > BARS:
        caption += f" The widest {BARS} of {len(table)} are shown."
    if len(every) > 1:
        caption += " The file has the other strategies too."
    drawn = plot_tornado(table, None, analysis.cohort.state_names)
    document.figure("tornado", drawn, f"{caption} File: {file}.")


def write_prices(document: Document, analysis: Analysis) -> None:
    """Those that meet each threshold."""
    whole = price_table(analysis)
    table = whole.reset_index()
    shown = [
        columns.words("Input", table["input"]),
        columns.words("Strategy", table["strategy"]),
        columns.numbers("Threshold", table["threshold"]),
        columns.numbers("Value", table["price"]),
        Column("Change", ["–" if pd.isna(x) else f"{x:+.0%}" for x in table["change"]], True),
    ]
    caption = (
        "The value of an input at which a strategy's ICER against "
        f"{analysis.names[analysis.comparator()]} equals the threshold, in the base case."
    )
    document.table(caption, shown, document.keep("threshold prices", whole))


def write_evppi(document: Document, analysis: Analysis) -> None:
    """At the analysis's thresholds, or else where perfect information is worth most."""
    if analysis.n_draws < _FEWEST_DRAWS and not analysis.questions.evppi:
        return
    thresholds = analysis.questions.thresholds or [analysis.evpi()["evpi"].idxmax()]
    whole = evppi(analysis, usual_groups(analysis), thresholds)
    table = whole.reset_index().sort_values(["threshold", "evppi"], ascending=[True, False])
    precision = Precision.of(table["evppi"].max())
    shown = [
        columns.numbers("Threshold", table["threshold"]),
        columns.words("What is learned", table["inputs"].map(analysis.cohort.state_names.within)),
        columns.numbers("EVPPI", table["evppi"], precision),
        columns.numbers("Standard error", table["se"], precision),
    ]
    caption = (
        "The expected value of partial perfect information (EVPPI): the most that it would be "
        "worth, per person, to learn only some inputs. The values do not add up to the EVPI."
    )
    document.table(caption, shown, document.keep("value of partial information", whole))
    document.methods.append(
        "The value of partial perfect information was estimated by penalised regression on the "
        f"draws ({references.PARTIAL_INFORMATION})."
    )
