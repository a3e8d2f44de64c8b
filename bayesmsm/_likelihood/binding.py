"""Tying a model to data: the levels, scalings and knots that it learns, and its reference."""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._errors import DataError, ModelError, listing, warn
from bayesmsm._likelihood.mesh import cut_at_kinks
from bayesmsm._model.follow_up.histories import Records, make_records
from bayesmsm._model.formulas.design import Design
from bayesmsm._model.formulas.named_levels import implied_codings
from bayesmsm._model.hazards.hazard import Hazard
from bayesmsm._model.hazards.registry import Spline
from bayesmsm._model.known import KnownModel
from bayesmsm._model.model import Model
from bayesmsm._model.priors.standardisation import Reference
from bayesmsm._model.tied import TiedModel

type Role = Literal["sample", "prediction"]
"""Whether people are a sample to evaluate or simulate, or only those that a prediction is for."""

_WRITE_OUT = "write the numbers into the model, as in I(age - 60) or spline(knots=[...])"


def learn_structure(model: Model, records: Records) -> TiedModel:
    """The model as these records code it."""
    return TiedModel(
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
    known: KnownModel,
    source: Records | pd.DataFrame,
    role: Role,
    population: pd.DataFrame | None = None,
) -> TiedModel:
    """The structure of a model with known parameters, for use on records or on a table.

    Without `data`, a sample that is evaluated or simulated stands in for it, with a warning. The
    people predicted for cannot, or the model would change with them; but their `population`, as
    it was before any profile overrode it, may show which levels a category has.
    """
    model = known.model
    if known._data is not None:
        return learn_structure(model, make_records(model, known._data, unseen_entries=True))
    is_table = isinstance(source, pd.DataFrame)
    table = source if isinstance(source, pd.DataFrame) else source.covariates
    learned = model._learned
    if learned and (role == "prediction" or (model._needs_knots and is_table)):
        raise ModelError(
            f"The model takes {listing(learned)} from data, and would change with the people if "
            "it took that from them. Say which data, with model.at(parameters, data=histories); "
            f"or {_WRITE_OUT}."
        )
    if role == "sample":
        population = table
    codings = implied_codings(known, table, pd.DataFrame() if population is None else population)
    design = Design(model._formulas, table, codings.of_transition)
    families = model._families if isinstance(source, pd.DataFrame) else _place_knots(model, source)
    structure = TiedModel(model, design, families)
    known._free_values(structure)  # a missing value is reported before any warning
    if learned:
        warn(
            f"The model takes {listing(learned)} from these subjects, so with other subjects the "
            "same parameters would mean another model. Say which data they belong to, with "
            f"model.at(parameters, data=histories); or {_WRITE_OUT}."
        )
    for name, level in codings.guessed.items():
        warn(
            f"The parameters do not say which level of {name!r} is the reference, so the first "
            f"one found, {level!r}, is taken; among other people it could be another. Write "
            f"C({name}, reference={level!r}) in the formula, or name each level's hazard ratio."
        )
    return structure


def describe(structure: TiedModel, records: Records, design: Floats, onsets: Floats) -> Reference:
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
