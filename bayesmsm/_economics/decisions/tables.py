"""Tables that take the totals apart: by line, by subgroup, and against a comparator."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesmsm._economics.decisions.record import Analysis, Outcomes, interval, read_thresholds
from bayesmsm._errors import ModelError, choice, real_number


def breakdown(analysis: Analysis, by: str | None, *, probabilistic: bool) -> pd.DataFrame:
    """The table of `CostEffectiveness.breakdown`."""
    details, row = analysis.details, analysis.rows(probabilistic=probabilistic).start or 0
    keys = [(name, *line) for name in analysis.names for line in details.lines]
    index = pd.MultiIndex.from_tuples(keys, names=["strategy", "on", "kind"])
    table = pd.DataFrame(details.by_line[row].reshape(-1, len(keys)).T, index, Outcomes._fields)
    if by is None:
        return table
    level = "on" if choice("by", by, ["state", "kind"]) == "state" else "kind"
    return table.groupby(["strategy", level], sort=False).sum(skipna=False)


def one_threshold(analysis: Analysis, given: float | None) -> float | None:
    """That which was given, or else the analysis's first."""
    if given is None:
        return next(iter(analysis.questions.thresholds), None)
    return read_thresholds(real_number("threshold", given))[0]


def incremental(
    analysis: Analysis, comparator: str | None, threshold: float | None, level: float | None
) -> pd.DataFrame:
    """The table of `CostEffectiveness.incremental`: over the draws, if intervals have a `level`."""
    outcomes = analysis.outcomes.take(analysis.rows(probabilistic=level is not None))
    threshold = one_threshold(analysis, threshold)
    return against(outcomes, analysis.names, analysis.comparator(comparator), threshold, level)


def against(
    outcomes: Outcomes,
    names: pd.Index,
    comparator: int,
    threshold: float | None,
    level: float | None,
) -> pd.DataFrame:
    """The others' mean gains. The `status` says how to read an ICER, or why none is given."""
    with np.errstate(invalid="ignore"):  # life-years may be endless
        gains = Outcomes(*(outcome - outcome[:, [comparator]] for outcome in outcomes))
        columns = gains._asdict()
        if threshold is not None:
            columns["net_benefit"] = gains.benefit(threshold)
        table = pd.DataFrame(index=names)
        for name, values in columns.items():
            table[name] = values.mean(axis=0)
            if level is not None:
                table[f"{name}_lower"], table[f"{name}_upper"] = interval(values, level)
    if threshold is not None and level is not None:
        table["probability"] = (columns["net_benefit"] > 0).mean(axis=0)
    cost, qaly = table["cost"], table["qaly"]
    table["icer"] = (cost / qaly).where(cost * qaly > 0)
    table["status"] = np.select(
        [(cost > 0) & (qaly > 0), (cost < 0) & (qaly < 0), cost < qaly, cost > qaly],
        ["more for more", "less for less", "dominant", "dominated"],
        "equal",
    )
    return table.drop(index=names[comparator])


def subgroups(analysis: Analysis, level: float | None) -> pd.DataFrame:
    """The table of `CostEffectiveness.subgroups`: with intervals, if they have a `level`."""
    members, names, tables = analysis.cohort.members, analysis.names, {}
    if not members.subgroups:
        raise ModelError("The model has no `subgroups`. Name a column of its `population`.")
    for name, everything in analysis.details.subgroups.items():
        outcomes = everything.take(analysis.rows(probabilistic=level is not None))
        tables[name] = outcomes.with_intervals(names, level) if level else outcomes.table(names)
        tables[name].insert(0, "share", members.weight[members.subgroups[name]].sum())
    return pd.concat(tables, names=["subgroup"])
