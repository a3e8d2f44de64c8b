"""The warning that a cohort outlives the general population."""

from __future__ import annotations

import functools

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, distinct_rows
from bayesmsm._data.bundled import load_dataset
from bayesmsm._data.life_table import LifeTable
from bayesmsm._data.mortality import Mortality
from bayesmsm._economics.model.definition import CohortDefinition
from bayesmsm._public import contents

_MARGIN = 0.02
"""Of the share alive. Another country's table, or healthy volunteers, could explain less."""
_MOST_TIMES = 400


@functools.cache
def _usual_table() -> Mortality:
    return contents(LifeTable(load_dataset("us_life_table")))


def outliving(cohort: CohortDefinition, trace: pd.DataFrame) -> list[str]:
    """Any warning, from the base case against the model's life table, or else the bundled one."""
    members, graph = cohort.members, cohort.places.graph
    if members.ages is None or cohort.floor or not graph.absorbing.any():
        return []
    table = next(iter(cohort.life_tables), _usual_table())
    worst = []
    for name in cohort.strategies:
        alive = trace.loc[name, graph.spell(~graph.absorbing)].sum(axis=1)
        alive = alive.iloc[::-1].iloc[:: 1 + len(alive) // _MOST_TIMES]
        years = (alive.index.to_numpy() - cohort.timeline.start) * cohort.timeline.years
        usual = _mean_survival(cohort, members.ages, table, years)
        k = int(np.argmax(alive - usual))
        worst.append((alive.iloc[k] - usual[k], name, alive.iloc[k], usual[k], years[k]))
    excess, name, share, expected, years_on = max(worst)
    if excess <= _MARGIN:
        return []
    when = f"after {years_on:.3g} years"
    if not np.ptp(members.ages):
        when = f"at age {members.ages[0] + years_on:.0f}"
    whose = "its own life table" if cohort.life_tables else "the US life table for 2014"
    return [
        f"The cohort outlives {whose}: under {name!r}, {share:.0%} are alive {when}, against "
        f"{expected:.0%}. Give a life table as `mortality_floor`, or extrapolate another way."
    ]


def _mean_survival(
    cohort: CohortDefinition, ages: Floats, table: Mortality, years: Floats
) -> Floats:
    strata = cohort.members.strata(table)
    example, number = distinct_rows(strata, ages.round(1))
    weights, mean = np.bincount(number, cohort.members.weight), np.zeros(len(years))
    for person, weight in zip(example, weights, strict=True):
        totals = table.cumulative(ages[person] + np.append(0.0, years), strata[person])
        mean += weight * np.exp(totals[0] - totals[1:])
    return mean
