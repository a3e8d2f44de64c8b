"""Tying a model to data: the levels, scalings and knots that it learns, and its reference."""

from __future__ import annotations

import re
from typing import Literal

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._data import labels
from bayesmsm._data.columns import find_column
from bayesmsm._errors import DataError, ModelError, quoted
from bayesmsm._likelihood.intervals import Records, make_records
from bayesmsm._likelihood.mesh import cut_at_kinks
from bayesmsm._model.design import Design, is_category
from bayesmsm._model.expressions import Factor
from bayesmsm._model.families import Spline
from bayesmsm._model.hazard import Hazard
from bayesmsm._model.known import KnownModel
from bayesmsm._model.model import Model
from bayesmsm._model.scaling import Reference
from bayesmsm._model.structure import Structure


def learn_structure(model: Model, records: Records) -> Structure:
    """The model as these records code it."""
    return Structure(
        model, Design(model._formulas, records.covariates), _place_knots(model, records)
    )


def _place_knots(model: Model, records: Records) -> list[Hazard]:
    intervals, families = records.intervals, list[Hazard]()
    for family, clock in zip(model._families, model._clocks, strict=True):
        if isinstance(family, Spline) and not family.knots:
            origin = intervals.entered * (clock == "reset")
            families.append(family.placed((intervals.start - origin).min(), intervals.end - origin))
        else:
            families.append(family)
    return families


def known_structure(
    known: KnownModel, source: Records | pd.DataFrame, role: Literal["sample", "profile"]
) -> Structure:
    """The structure of a model with known parameters, for use on records or on a table.

    Without `data`, a sample of people can stand in for it. A profile cannot: nothing would show
    whether its level is the reference or a misspelling.
    """
    model = known.model
    if known._data is not None:
        return learn_structure(model, make_records(model, known._data))
    table = source if isinstance(source, pd.DataFrame) else source.covariates
    factors = [f for formula in model._formulas for f in formula.factors if not f.time_term]
    unlearned = [f.name for f in factors if f.learns and role == "profile"]
    if model._needs_knots and isinstance(source, pd.DataFrame):
        unlearned.append("a spline's knots")
    if unlearned:
        raise ModelError(
            f"The model takes {quoted(unlearned)} from data. Say which, with "
            "model.at(parameters, data=histories)."
        )
    found = {factor.name: _named_levels(factor, known, table, role) for factor in factors}
    design = Design(model._formulas, table, {name: own for name, own in found.items() if own})
    families = model._families if isinstance(source, pd.DataFrame) else _place_knots(model, source)
    return Structure(model, design, families)


def _named_levels(factor: Factor, known: KnownModel, table: pd.DataFrame, role: str) -> list[str]:
    """A category's levels as the parameters' names imply them, the reference first."""
    pattern = re.compile(rf"[,:]\s*{re.escape(factor.name)}=(.*?)(?::|\]$)")
    names = [*known._values, *known.model._fixed]
    named = list(dict.fromkeys(level for name in names for level in pattern.findall(name)))
    if factor.levels is not None or factor.bare_column is None:
        return []
    if not named and not (role == "profile" and is_category(factor, table)):
        return []
    if factor.reference is not None and named:
        return [factor.reference, *named]
    found = labels.encode(find_column(table, factor.bare_column, "a covariate"))[1]
    others = [level for level in found if level not in named]
    if len(others) > (role == "sample"):
        raise DataError(
            f"No parameter names the level {quoted(others)} of {factor.name!r}, and nothing shows "
            "which level is the reference. Say so with model.at(parameters, data=histories), or "
            f"write C({factor.name}, reference=...) in the formula."
        )
    return [*(others or ["(the reference)"]), *named]


def describe(structure: Structure, records: Records, design: Floats, onsets: Floats) -> Reference:
    """What default priors may know of the data. `design` and `onsets` have a row per interval."""
    intervals, weight = records.intervals, records.weight
    at_risk = weight[intervals.subject] * (intervals.end - intervals.start)
    if not at_risk.sum() > 0:
        raise DataError("No time passes between any subject's rows. Check the `time` column.")
    entry = intervals.start[np.diff(intervals.subject, prepend=-1) != 0]
    centre = at_risk @ design / at_risk.sum()
    spreads = np.sqrt(at_risk @ (design - centre) ** 2 / at_risk.sum())
    low, high = design.min(axis=0), design.max(axis=0)
    spreads = np.where(((design == low) | (design == high)).all(axis=0), high - low, spreads)
    if structure.design.time_terms:
        pieces = cut_at_kinks(structure, intervals.stretches, onsets)
        which, length = pieces.interval, pieces.end - pieces.start
        switches = structure.design.switches(pieces.start + length / 2, onsets[which])
        switched = structure.design.switched(design[which], switches)
        centre = (weight[intervals.subject[which]] * length) @ switched / at_risk.sum()
        timed = np.array([bool(column.timed) for column in structure.design.columns])
        spreads = np.where(timed & (spreads == 0), np.abs(high), spreads)
    return Reference(
        float(at_risk.sum() / weight.sum()),
        float(np.average(entry, weights=weight)),
        tuple(centre.tolist()),
        tuple(spreads.tolist()),
    )
