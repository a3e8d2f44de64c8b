"""Priors in the user's units, for reading."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._display import number
from bayesmsm._model.distributions.built_in import Distribution, LogNormal, Normal, TwoPieceNormal
from bayesmsm._model.parameters.parameter import Role, Support
from bayesmsm._model.priors.hierarchy import Hierarchy
from bayesmsm._model.priors.joint import JointPrior
from bayesmsm._model.priors.prior import Statement
from bayesmsm._model.priors.standardisation import Standardisation

_POINTS = np.array([0.025, 0.5, 0.975])
_SIMULATED = 200_000


def prior_table(joint: JointPrior, drawn: Floats | None = None) -> pd.DataFrame:
    """Every prior in the user's units, with the reference in `attrs`.

    `drawn` holds working values from the prior of a user's PyMC model, if that has any.
    """
    table, members = joint.tied.parameters, _members(joint)
    rows = {}
    for k, name in enumerate(table.names):
        position = table.position_of(name)
        if position in joint.elsewhere:
            points = np.full(3, np.nan)
            if drawn is not None:
                points = np.quantile(joint.tied.reported.from_working(drawn)[:, k], _POINTS)
            rows[name] = _Row.of("itself", "set in the PyMC model", points)
        else:
            rows[name] = members.get(position) or _describe(joint, position)
    for one in joint.hierarchy.listed.values():
        stated = one.prior.stated
        on = "itself" if stated.positive else "its log"
        if one.unit != 1:
            on += f", per {number(1 / one.unit)} of the covariate"
        points = one.in_units(stated.quantile(_POINTS))
        rows[one.name] = _Row.of(on, str(stated.in_pymc), points)
    frame = pd.DataFrame(rows.values(), pd.Index(list(rows), name="parameter"))
    frame.attrs["reference"] = _reference_text(joint)
    return frame


class _Row(NamedTuple):
    on: str
    prior: str
    lower: float
    median: float
    upper: float
    source: str

    @classmethod
    def of(cls, on: str, prior: str, points: Floats, source: str = "user") -> _Row:
        lower, median, upper = points
        return cls(on, prior, lower, median, upper, source)


def _members(joint: JointPrior) -> dict[int, _Row]:
    """Pooled and shrunk effects, with the hyperparameters averaged out by simulation."""
    rows, reaches = {}, {}
    for member in joint.hierarchy.members:
        if member.choice not in reaches:
            alone = Hierarchy(joint.standardisation, {member.position: member.choice})
            effects, _ = alone.draw(_SIMULATED, np.random.default_rng(0))
            reaches[member.choice] = np.quantile(np.abs(effects), 0.95)  # they are symmetric
        with np.errstate(over="ignore"):
            upper = np.exp(reaches[member.choice] * joint.standardisation.scale[member.position])
        rows[member.position] = _Row("itself", str(member.choice), 1 / upper, 1.0, upper, "user")
    return rows


def _describe(joint: JointPrior, position: int) -> _Row:
    table = joint.tied.parameters
    if position >= table.n_free:
        value = table.fixed[position - table.n_free]
        support = table.leaders[position].support
        value = math.exp(value) if support is Support.PROBABILITY else float(support.report(value))
        return _Row("itself", "fixed", value, value, value, "user")
    if joint.is_flat:
        return _Row("the working scale", "flat", np.nan, np.nan, np.nan, "user")
    prior = joint.by_position[position]
    stated = prior.statement(position)
    if prior.on_standard:
        stated = _in_user_units(joint.standardisation, position, stated.distribution)
    points = stated.quantile(_POINTS)
    with np.errstate(over="ignore"):
        points = np.exp(points) if stated.positive else points
    if table.free[position].support is Support.CORRELATION and stated.on.startswith("its"):
        points = np.tanh(points)
    source = "default" if prior.is_default else "user"
    return _Row.of(stated.on, str(stated.distribution), points, source)


def _in_user_units(
    standardisation: Standardisation, position: int, prior: Distribution
) -> Statement:
    """What a prior on a standard coordinate says of a quantity that the user knows."""
    parameter = standardisation.tied.parameters.free[position]
    offset, scale = standardisation.offset[position], standardisation.scale[position]
    on = f"its odds against {parameter.rest}" if parameter.rest else "itself"
    if parameter.support is Support.CORRELATION:
        on = "its Fisher's z"
    elif parameter.role is Role.EFFECT and standardisation.stage[position]:
        on = f"the ratio of mean hazards {_window(standardisation, position)}"
    elif standardisation.stage[position]:
        on += " at the reference profile"
    if isinstance(prior, TwoPieceNormal):
        scaled = TwoPieceNormal(float(prior.sd_below * scale), float(prior.sd_above * scale))
        return Statement(on, scaled, positive=False)
    if not isinstance(prior, Normal):
        return Statement("its standard coordinate", prior, positive=False)
    if parameter.support in (Support.REAL, Support.CORRELATION):
        normal = Normal(offset + scale * prior.mean, scale * prior.sd)
        return Statement(on, normal, positive=False)
    if parameter.scales_hazard:
        on, offset = (
            _centred_quantity(standardisation, position),
            -math.log(standardisation.reference.follow_up),
        )
    return Statement(on, LogNormal(offset + scale * prior.mean, scale * prior.sd), positive=True)


def _centred_quantity(standardisation: Standardisation, position: int) -> str:
    tied = standardisation.tied
    transition = tied.transitions[tied.parameters.free[position].transition]
    quantity = "the hazard"
    if standardisation.is_averaged(position):
        quantity = f"the mean hazard {_window(standardisation, position)}"
    if transition.columns or transition.shape_effects.columns:
        return f"{quantity} at the reference profile"
    return "itself" if transition.family.is_stepwise else quantity


def _window(standardisation: Standardisation, position: int) -> str:
    tied = standardisation.tied
    transition = tied.transitions[tied.parameters.free[position].transition]
    start, stop = map(number, standardisation.reference.window(reset=transition.reset))
    return f"from {start} to {stop} {tied.time_unit or ''}".strip()


def _reference_text(joint: JointPrior) -> str:
    """What the default priors were scaled by."""
    follow_up = f"{number(joint.reference.follow_up)} {joint.tied.time_unit or ''}".strip()
    text = f"Default priors are scaled by the mean follow-up, {follow_up}."
    means = [
        f"{column.name} = {number(mean)}"
        for column, mean in zip(joint.tied.design.columns, joint.reference.means, strict=True)
        if not (column.number or column.is_group or column.stratum_of >= 0)
    ]
    if means:
        text += f" The reference profile is the mean over the time at risk: {', '.join(means)}."
    if joint.reference.of_observations:
        text += (
            " Those of how states are observed are scaled by the rows that they read, and are at "
            "those rows' mean covariates."
        )
    return text
