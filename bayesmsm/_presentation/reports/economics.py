"""The section of a report on a cost-effectiveness analysis."""

from __future__ import annotations

import itertools

import pandas as pd

from bayesmsm._data.dates import singular
from bayesmsm._display import Precision
from bayesmsm._economics.decisions.decision import CostEffectiveness
from bayesmsm._economics.decisions.frontier import FRONTIER
from bayesmsm._economics.decisions.outliving import outliving
from bayesmsm._economics.decisions.record import Analysis
from bayesmsm._economics.model.definition import CohortDefinition
from bayesmsm._errors import listing
from bayesmsm._presentation.plots.diagram import draw_graph
from bayesmsm._presentation.plots.economics import POINTS, plot_decision
from bayesmsm._presentation.reports import appraisal, columns, references
from bayesmsm._presentation.reports.columns import Column
from bayesmsm._presentation.reports.document import Document
from bayesmsm._presentation.reports.of_states import diagram_caption
from bayesmsm._presentation.reports.phrases import amount, in_prose, percent
from bayesmsm._presentation.reports.summary import Mark
from bayesmsm._public import contents

_ICER = (
    "The incremental cost-effectiveness ratio (ICER) is the extra cost of each extra "
    "quality-adjusted life-year (QALY), against the next cheaper strategy on the frontier. A "
    "dominated strategy costs more and gives less than another, or than a mix of two, and has none."
)
_KINDS = {
    "hazard_ratios": "hazard ratio",
    "costs": "cost",
    "utilities": "utility",
    "initial_cost": "cost at the start",
    "profile": "covariate",
}
_MOST_QUOTED = 4


def _ranking(table: pd.DataFrame) -> list[Column]:
    return [columns.numbers("ICER", table["icer"]), columns.words("Status", table["status"])]


def _write_base_case(document: Document, analysis: Analysis) -> None:
    table = analysis.base_case()
    shown = [
        columns.words("Strategy", table.index),
        columns.numbers("Cost", table["cost"]),
        columns.numbers("QALYs", table["qaly"], Precision(3)),
        columns.numbers("Life-years", table["life_years"], Precision(3)),
    ]
    caption = "The base case, in which every input has its stated value. Amounts are per person."
    if len(table) > 1:
        shown, caption = [*shown, *_ranking(table)], f"{caption} {_ICER}"
    label = document.table(caption, shown, document.keep("strategies", table))
    frontier = table[table["status"] == FRONTIER].sort_values("cost")
    cheapest = frontier.iloc[0]
    found = [
        f"In the base case, {cheapest.name} {'is cheapest: it ' if len(table) > 1 else ''}costs "
        f"{amount(cheapest['cost'])} a person and gives {cheapest['qaly']:.2f} QALYs ({label})."
    ]
    for previous, name in list(itertools.pairwise(frontier.index))[:_MOST_QUOTED]:
        row = frontier.loc[name]
        gain = amount(row["incremental_qaly"])
        found.append(
            f"Against {previous}, {name} adds {gain} QALYs for {amount(row['incremental_cost'])}: "
            f"{amount(row['icer'])} per QALY."
        )
    if len(frontier) < len(table):
        others = table["status"][table["status"] != FRONTIER]
        found.append(
            f"Off the frontier: {listing(f'{name} ({why})' for name, why in others.items())}."
        )
    document.summary.found += found


def _write_means(document: Document, analysis: Analysis) -> None:
    table = analysis.means()
    cost = Precision.of(table["cost"])
    shown = [
        columns.words("Strategy", table.index),
        columns.numbers("Mean cost", table["cost"], cost),
        columns.intervals(table["cost_lower"], table["cost_upper"], cost),
        columns.numbers("Mean QALYs", table["qaly"], Precision(2)),
        columns.intervals(table["qaly_lower"], table["qaly_upper"], Precision(2)),
    ]
    caption = (
        f"The probabilistic analysis: costs and QALYs per person over {analysis.n_draws:,} joint "
        f"draws of all that is uncertain, with seed {analysis.seed}."
    )
    if len(table) > 1:
        shown += _ranking(table)
        caption += " ICERs are ratios of these means, so they differ from those of the base case."
    document.table(caption, shown, document.keep("strategies probabilistic", table))


def _write_plane(document: Document, result: CostEffectiveness) -> None:
    analysis = contents(result)
    comparator = analysis.names[analysis.comparator()]
    caption = f"The cost-effectiveness plane, against {comparator}. Large marks are the base case"
    if analysis.n_draws:
        caption = caption.replace("the base case", "means")
        caption += f", and dots are {min(POINTS, analysis.n_draws):,} of the draws"
    caption += ". The line joins the strategies on the frontier; its slopes are the ICERs."
    if analysis.questions.thresholds:
        caption += f" Below a threshold's line, a strategy is worth its cost against {comparator}."
    document.figure("plane", plot_decision(result, "plane", None), caption)


def _write_uncertainty(document: Document, result: CostEffectiveness) -> None:
    analysis = contents(result)
    chances, worth = analysis.acceptability(), analysis.evpi()
    caption = (
        "Acceptability curves: the share of draws in which each strategy has the highest net "
        "benefit, if a QALY is worth the threshold. Circles mark the strategy to choose, whose "
        "mean net benefit is highest."
    )
    curves = document.figure("acceptability", plot_decision(result, "acceptability", None), caption)
    caption = (
        "The expected value of perfect information (EVPI): the most that it would be worth, per "
        "person, to remove all uncertainty before choosing. It peaks where the choice changes."
    )
    document.figure("value of information", plot_decision(result, "evpi", None), caption)
    whole = pd.concat([chances, worth], axis=1)
    stated = pd.Index(analysis.questions.thresholds, dtype=float)
    some = chances.index.difference(stated)[::8].union(stated)
    shown = [columns.numbers("Threshold", some)]
    shown += [columns.numbers(name, chances.loc[some, name], Precision(3)) for name in chances]
    shown += [
        columns.numbers("EVPI", worth.loc[some, "evpi"], Precision.of(worth["evpi"].max())),
        columns.words("Choice", worth.loc[some, "best"]),
    ]
    caption = (
        "At some thresholds (the worth of a QALY): each strategy's probability of being best, the "
        "expected value of perfect information (EVPI) per person, and the choice with the highest "
        "mean net benefit."
    )
    document.table(caption, shown, document.keep("acceptability", whole))
    chosen = pd.Series({level: chances.loc[level, name] for level, name in worth["best"].items()})
    closest = chosen.idxmin()
    document.summary.judge(
        Mark.NOTE,
        f"The choice is least sure at {amount(closest)} per QALY, where {worth['best'][closest]} "
        f"is best in {percent(chosen.min())} of {analysis.n_draws:,} draws ({curves}).",
    )


def _write_assumptions(document: Document, cohort: CohortDefinition) -> None:
    names, tables = cohort.state_names, cohort.tables()
    files = {name: document.keep(f"economics {name}", table) for name, table in tables.items()}
    document.text("What the model assumes", "heading")
    table = tables["transitions"]
    clocks = table["clock"].map({"forward": "the model's time", "reset": "time in the state"})
    shown = [
        columns.words(
            "Curve" if cohort.places.is_partitioned else "Transition",
            map(names.transition, table.index),
        ),
        columns.words("Hazard", table["hazard"]),
        columns.words("Runs on", clocks),
    ]
    if "strategy" in table:
        shown.insert(1, columns.words("Strategy", table["strategy"]))
    document.table(
        "Each hazard of the cohort, with any of its inputs by name.",
        shown,
        files["transitions"],
    )
    if "amounts" in tables:
        table = tables["amounts"].reset_index()
        places = table["on"].where(table["kind"] == "profile", table["on"].map(names.transition))
        kinds = [text.partition(" ") for text in table["kind"]]
        shown = [
            columns.words("Strategy", table["strategy"]),
            columns.words("Kind", [_KINDS[kind] + space + name for kind, space, name in kinds]),
            columns.words("Of", places),
            columns.words("Amount", table["amount"]),
        ]
        caption = (
            f"Costs, utilities and effects, as numbers or as inputs. A state's cost is per "
            f"{singular(cohort.timeline.unit)}, and a transition's is paid each time. A strategy "
            "adds its costs, multiplies its hazard ratios and replaces utilities."
        )
        document.table(caption, shown, files["amounts"])
    if "inputs" in tables:
        table = tables["inputs"]
        caption = (
            "The inputs, which are in different units: each one's base case, with its 95% range."
        )
        if correlated := cohort.inputs.correlated():
            pairs = [f"{first} with {second} ({value:g})" for first, second, value in correlated]
            caption += (
                " They are drawn independently, but for the correlation of the normal scores of "
                f"{in_prose(pairs)}."
            )
        values = [
            Precision.of(row.value, row.upper - row.lower).with_interval(
                row.value, row.lower, row.upper
            )
            for row in table.itertuples()
        ]
        shown = [
            columns.words("Input", table.index),
            columns.words("Base case (95% range)", values),
            columns.words("Distribution", table["distribution"]),
        ]
        document.table(caption, shown, files["inputs"])


def _method(analysis: Analysis) -> str:
    cohort = analysis.cohort
    kind = cohort.kind.replace("cohort model", "cohort state-transition model")
    text = (
        f"We evaluated {in_prose(analysis.names)} in a {kind} ({references.DECISION_MODELS}). "
        f"{cohort.method()}"
    )
    if analysis.n_draws:
        text += f" Uncertainty was propagated through {analysis.n_draws:,} joint draws"
        if len(analysis.names) > 1:
            text += (
                f", and summarised by acceptability curves ({references.ACCEPTABILITY}) and the "
                "expected value of perfect information"
            )
        text += "."
    return text


def _write_doubts(document: Document, analysis: Analysis) -> None:
    """Any curves that crossed, or people who outlive a life table."""
    if crossing := analysis.crossing_in_words():
        document.remarks(crossing)
        document.keep("crossings", analysis.crossings())
        document.summary.judge(Mark.CAUTION if analysis.plainly_crosses else Mark.NOTE, crossing[0])
    for doubt in outliving(analysis.cohort, analysis.trace):
        document.remarks([doubt], "warning")
        document.summary.judge(Mark.CAUTION, doubt)


def _write_variations(document: Document, analysis: Analysis) -> None:
    """The result for other people and under other assumptions, and what is most worth learning."""
    has_choice, questions = len(analysis.names) > 1, analysis.questions
    parts = {
        "subgroups": (appraisal.write_subgroups, analysis.cohort.members.subgroups),
        "scenarios": (appraisal.write_scenarios, analysis.scenarios),
        "the tornado": (
            appraisal.write_tornado,
            has_choice and (analysis.n_draws or questions.ranges),
        ),
        "threshold prices": (appraisal.write_prices, questions.prices),
        "EVPPI": (appraisal.write_evppi, has_choice and (analysis.n_draws or questions.evppi)),
    }
    wanted = {name: write for name, (write, is_wanted) in parts.items() if is_wanted}
    if wanted:
        document.text("What could change the result", "heading")
    for name, write in wanted.items():
        with document.working_on(name):
            write(document, analysis)


def write_economics(document: Document, result: CostEffectiveness, *, alone: bool) -> None:
    """The base case, the probabilistic analysis, and the model behind them."""
    analysis = contents(result)
    cohort, has_choice = analysis.cohort, len(analysis.names) > 1
    document.section("Economics")
    document.methods.append(_method(analysis))
    if alone:
        label = document.figure(
            "states",
            draw_graph(cohort.places.graph, cohort.state_names),
            diagram_caption(cohort.places.graph),
        )
        document.summary.basis_heading = "The model"
        document.summary.basis += [
            f"A {cohort.kind} ({label}) evaluates "
            f"{in_prose(analysis.names)} by cost and quality-adjusted life-years (QALYs).",
            cohort.method(),
        ]
    else:
        document.text(cohort.method())
    _write_base_case(document, analysis)
    if analysis.n_draws:
        _write_means(document, analysis)
    if analysis.n_draws and has_choice:
        appraisal.write_increments(document, analysis)
    if analysis.known_details is not None:
        appraisal.write_breakdown(document, analysis)
        _write_doubts(document, analysis)
    with document.working_on("pictures of the decision"):
        if has_choice:
            _write_plane(document, result)
        if analysis.n_draws and has_choice:
            _write_uncertainty(document, result)
        caption = "The share of the cohort in each state over time, stacked, in the base case."
        document.figure("trace", plot_decision(result, "trace", None), caption)
    document.keep("trace", analysis.trace)
    if analysis.known_details is not None:
        _write_variations(document, analysis)
    _write_assumptions(document, cohort)
    note = "Costs, utilities and effects are assumptions (see What the model assumes)."
    if not analysis.n_draws:
        note += " Their uncertainty was not studied."
    document.summary.judge(Mark.NOTE, note)
