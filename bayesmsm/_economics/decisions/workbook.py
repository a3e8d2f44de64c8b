"""A cost-effectiveness analysis as an Excel workbook."""

from __future__ import annotations

import io
import math
import numbers
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmsm._economics.decisions import tables
from bayesmsm._economics.decisions.information import evppi
from bayesmsm._economics.decisions.one_way import every_tornado, price_table
from bayesmsm._economics.decisions.record import Analysis, Outcomes
from bayesmsm._economics.decisions.running import scenario_table
from bayesmsm._economics.decisions.uncertain import parameter_names, uncertain_fits
from bayesmsm._errors import ModelError
from bayesmsm._files import replacing, user_path

_MOST_ROWS, _MOST_COLUMNS = 1_048_575, 16_384
_SUMMARY, _BREAKDOWN = "Summary", "Breakdown"
_WIDEST = 60


def write_workbook(analysis: Analysis, path: str | os.PathLike[str]) -> Path:
    """The summary's totals are formulas on the breakdown. All text is written as text."""
    import xlsxwriter

    target = user_path(path)
    if target.suffix.lower() != ".xlsx":
        raise ModelError(
            f"Excel opens a workbook only if its name ends in .xlsx, not {target.name!r}."
        )
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"constant_memory": True}) as book:
        styles = {
            "heading": book.add_format({"bold": True, "bottom": 1, "text_wrap": True}),
            "text": book.add_format({"num_format": "@"}),  # it stays text when it is edited, too
            "prose": book.add_format({"num_format": "@", "text_wrap": True, "valign": "top"}),
            "large": book.add_format({"num_format": "#,##0.00"}),
        }
        for name, table in _sheets(analysis):
            formulas = _totals(analysis, table) if name == _SUMMARY else {}
            _write_sheet(book.add_worksheet(name), table.reset_index(), formulas, styles)
    with replacing(target) as file:
        file.write(content.getvalue())
    return target


def _sheets(analysis: Analysis) -> Iterator[tuple[str, pd.DataFrame]]:
    cohort, questions = analysis.cohort, analysis.questions
    has_choice, has_draws = len(analysis.names) > 1, bool(analysis.n_draws)
    yield _SUMMARY, analysis.base_case()
    yield _BREAKDOWN, tables.breakdown(analysis, None, probabilistic=False)
    if has_draws:
        yield "Probabilistic", analysis.means()
    if has_choice:
        yield "Incremental", tables.incremental(analysis, None, None, 0.95 if has_draws else None)
    if cohort.members.subgroups:
        yield "Subgroups", tables.subgroups(analysis, None)
    if analysis.scenarios:
        yield "Scenarios", scenario_table(analysis, probabilistic=False)
    if has_choice and (has_draws or questions.ranges):
        yield "Tornado", pd.concat(every_tornado(analysis).values())
    if questions.prices:
        yield "Prices", price_table(analysis)
    if has_choice and has_draws:
        yield "Acceptability", analysis.acceptability().add_prefix("best: ").join(analysis.evpi())
    if has_draws and questions.evppi:
        yield "EVPPI", evppi(analysis, questions.evppi, None)
    if cohort.places.is_partitioned:
        yield "Crossings", analysis.crossings()
    for name, table in cohort.tables().items():
        yield name.capitalize(), table
    yield "Trace", analysis.trace.rename(columns=lambda state: f"in {cohort.state_names.of(state)}")
    if has_draws:
        yield "Draws", _draws(analysis)
    yield "About", _about(analysis)


def _draws(analysis: Analysis) -> pd.DataFrame:
    """A row for each: its outcomes, its inputs and its fits' parameters."""
    parts = [
        pd.DataFrame(values, columns=[f"{outcome}: {name}" for name in analysis.names])
        for outcome, values in analysis.outcomes._asdict().items()
    ]
    parts.append(analysis.draws.inputs.add_prefix("input: "))
    for fit, (label, tied) in uncertain_fits(analysis.cohort).items():
        values = tied.reported.from_working(
            analysis.draws.working[fit][:, : tied.parameters.n_working]
        )
        free = [tied.reported.names.index(name) for name in tied.parameters.free_names]
        parts.append(pd.DataFrame(values[:, free], columns=parameter_names(label, tied)))
    return pd.concat(parts, axis=1).iloc[1:].rename_axis("draw")


def _about(analysis: Analysis) -> pd.DataFrame:
    facts = {
        "Model": f"A {analysis.cohort.kind}. {analysis.cohort.method()}",
        "Amounts": f"Per person. Times are in {analysis.cohort.timeline.unit}; QALYs in years.",
        _SUMMARY: f"The base case. Its totals are sums over the sheet {_BREAKDOWN}. All else is "
        "values: changing an input here changes no result.",
    }
    if len(analysis.names) > 1:
        facts["Comparator"] = analysis.names[analysis.comparator()]
    if analysis.questions.thresholds:
        facts["Net benefit"] = f"At a threshold of {analysis.questions.thresholds[0]:g}."
    return pd.Series(facts | analysis.facts, name="note").rename_axis("about").to_frame()


def _totals(analysis: Analysis, summary: pd.DataFrame) -> dict[tuple[int, int], str]:
    """By row and column of the summary's sheet, the formula that sums a strategy's lines."""
    from xlsxwriter.utility import xl_range

    n_lines, n_keys, formulas = len(analysis.details.lines), 3, {}
    for k, outcome in enumerate(Outcomes._fields):
        for row in range(len(summary)):
            lines = xl_range(1 + row * n_lines, n_keys + k, (row + 1) * n_lines, n_keys + k)
            formulas[1 + row, 1 + summary.columns.get_loc(outcome)] = f"=SUM({_BREAKDOWN}!{lines})"
    return formulas


def _write_sheet(
    sheet: Any, table: pd.DataFrame, formulas: dict[tuple[int, int], str], styles: dict[str, Any]
) -> None:
    if len(table) > _MOST_ROWS or table.shape[1] > _MOST_COLUMNS:
        raise ModelError(
            f"The sheet {sheet.name} would have {len(table):,} rows and {table.shape[1]:,} "
            "columns, which is more than Excel allows. Write the result's own table as a CSV file."
        )
    column_styles = []
    for k, (heading, cells) in enumerate(table.items()):
        is_number = pd.api.types.is_numeric_dtype(cells)
        width = 13 if is_number else max((len(str(cell)) for cell in cells), default=0) + 2
        kind = "prose" if width > _WIDEST else "text"
        if is_number:
            kind = "large" if cells.dtype.kind == "f" and np.abs(cells).max() >= 100 else ""
        column_styles.append(styles.get(kind))
        sheet.set_column(k, k, min(max(width, min(len(str(heading)), 24) + 2), _WIDEST))
        sheet.write_string(0, k, str(heading), styles["heading"])
    sheet.freeze_panes(1, 1)
    for row, cells in enumerate(table.itertuples(index=False, name=None), start=1):
        for k, (cell, style) in enumerate(zip(cells, column_styles, strict=True)):
            if not isinstance(cell, numbers.Real) or math.isinf(cell):
                sheet.write_string(row, k, str(cell), style)
            elif (row, k) in formulas and not math.isnan(cell):
                sheet.write_formula(row, k, formulas[row, k], style, cell)
            elif not math.isnan(cell):
                sheet.write_number(row, k, cell, style)
