"""Priors in the user's units, for reading."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from bayesmsm._display import number
from bayesmsm._kernels import standardisation as kernel
from bayesmsm._model.distributions import (
    LogNormal,
    Normal,
    TwoPieceNormal,
)
from bayesmsm._model.hazards.registry import Spline
from bayesmsm._model.parameters.table import INITIAL, MISCLASSIFICATION, SPREAD
from bayesmsm._model.priors.joint import JointPrior, Term, term_quantile


def prior_table(joint: JointPrior, time_unit: str | None) -> pd.DataFrame:
    """Every prior in the user's units."""
    table = joint.structure.parameters
    rows = {
        entry.name: _describe(joint, int(position), time_unit)
        for entry, position in zip(table.entries, table.index, strict=True)
    }
    columns = ["on", "prior", "lower", "median", "upper", "source"]
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    return frame.rename_axis("parameter")


def _describe(joint: JointPrior, position: int, time_unit: str | None) -> list[Any]:
    if position >= joint.n_free:
        entry = joint.structure.parameters.leaders[position]
        held = joint.structure.parameters.fixed[position - joint.n_free]
        value = math.exp(held) if entry.declared.support == "positive" else held
        return ["itself", "fixed", value, value, value, "user"]
    if joint.flat:
        return ["the working scale", "flat", np.nan, np.nan, np.nan, "user"]
    term = joint.terms[position]
    on = "itself" if term.target in (kernel.WORKING, kernel.PROBABILITY) else term.given
    if term.given is None:
        on, term = _in_user_units(joint, position, time_unit)
    points = term_quantile(term, np.array([0.025, 0.5, 0.975]))
    points = np.exp(points) if term.positive else points
    return [on, str(term.prior), *points, "default" if term.given is None else "user"]


def _in_user_units(joint: JointPrior, position: int, time_unit: str | None) -> tuple[str, Term]:
    term, scaling, table = joint.terms[position], joint.scaling, joint.structure.parameters
    if (kind := table.leaders[position].kind) == SPREAD:
        return "itself, cut off at zero", term
    if table.leaders[position].transition < 0:
        against = {
            MISCLASSIFICATION: "a right reading",
            INITIAL: joint.structure.chances.rest_name,
        }
        prior = LogNormal(*vars(term.prior).values())
        return (
            f"its odds against {against[kind]}" if kind in against else "itself",
            term._replace(prior=prior, positive=True),
        )
    if isinstance(term.prior, TwoPieceNormal):
        spreads = (float(sd * scaling.scale[position]) for sd in vars(term.prior).values())
        return "itself", term._replace(prior=TwoPieceNormal(*spreads))
    if not isinstance(term.prior, Normal):
        return f"its ratio to {table.leaders[term.other].name}", term
    entry, spread = table.leaders[position], term.prior.sd * scaling.scale[position]
    if entry.declared.support == "real":
        return "itself", term._replace(prior=Normal(0, spread))
    on, centre = "itself", scaling.offset[position]
    if scaling.is_level[position]:
        transition = joint.structure.transitions[entry.transition]
        centre, on = -math.log(joint.reference.follow_up), "the hazard"
        if position in scaling.averages.level:
            start, stop = map(number, joint.reference.window(transition))
            on = f"the mean hazard from {start} to {stop} {time_unit or ''}".strip()
        elif not (transition.columns or isinstance(transition.family, Spline)):
            on = "itself"
        on += " at the reference profile" * bool(transition.columns)
    return on, term._replace(prior=LogNormal(centre, spread), positive=True)


def reference_text(joint: JointPrior, time_unit: str | None) -> str:
    """What the default priors were scaled by."""
    text = f"Default priors are scaled by the mean follow-up, {number(joint.reference.follow_up)}"
    text += f" {time_unit}." if time_unit else "."
    columns = zip(joint.structure.design.columns, joint.reference.means, strict=True)
    means = [
        f"{column.name} = {number(mean)}"
        for column, mean in columns
        if not (column.number or column.is_group)
    ]
    return text + (
        f" The reference profile is the mean over the time at risk: {', '.join(means)}."
        if means
        else ""
    )
