"""The parameters of the transitions, with their default priors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from bayesmsm._model.distributions.built_in import Normal
from bayesmsm._model.formulas.design import Design
from bayesmsm._model.hazards.family import Family
from bayesmsm._model.hazards.hazard import Parameter
from bayesmsm._model.kinds import HAZARD_RATIO, LOG_HAZARD_RATIO, MEAN_TIME, SPREAD, TIME_RATIO
from bayesmsm._model.parameters.names import full_name
from bayesmsm._model.parameters.parameter import ModelParameter, Role, Support

_LEVEL_PRIOR, _EFFECT_PRIOR, _SHAPE_PRIOR = Normal(0, 2), Normal(0, 1), Normal(0, 0.75)


def transition_parameters(
    names: Sequence[str], families: Sequence[Family], design: Design
) -> list[ModelParameter]:
    """Each family's parameters, then the hazard ratios, then the spreads of group effects."""
    parameters = []
    for j, family in enumerate(families):
        for declared, label in zip(family.parameters, family.labels, strict=True):
            parameters.append(_of_family(family, declared, label, j, names[j]))
    for kind, role, by_transition in (
        (HAZARD_RATIO, Role.EFFECT, design.of_transition),
        (SPREAD, Role.SPREAD, design.groupings),
    ):
        for j, columns in enumerate(by_transition):
            for k in columns:
                column = design.columns[k]
                parameter = ModelParameter(
                    kind, f"{names[j]}, {column.name}", role, Support.POSITIVE, _EFFECT_PRIOR
                )
                parameters.append(
                    replace(parameter, transition=j, which=column.name, term=column.term, column=k)
                )
    return parameters


def _of_family(
    family: Family, declared: Parameter, label: str, j: int, transition: str
) -> ModelParameter:
    role = Role.WEIGHT if family.is_weighted_sum else Role.SHAPE
    if declared.proportional:
        role = Role.MULTIPLIER
    parameter = ModelParameter(
        declared.name,
        f"{transition}, {label}" if label else transition,
        role,
        Support.REAL if declared.support == "real" else Support.POSITIVE,
        per_time=declared.per_time,
        may_be_zero=family.weights_may_be_zero,
        transition=j,
        which=label,
        term=declared.name,
    )
    usual = _LEVEL_PRIOR
    if parameter.support is Support.REAL:
        usual = _EFFECT_PRIOR
    elif parameter.is_pure_shape:
        usual = _SHAPE_PRIOR
    return replace(parameter, default=family.default_prior(declared) or usual)


def derived_parameters(
    parameters: Sequence[ModelParameter],
    names: Sequence[str],
    families: Sequence[Family],
    design: Design,
) -> list[ModelParameter]:
    """Each constant rate's mean time, each effect's log, and a steady Weibull one's time ratio."""
    derived, logs = [], []
    for parameter in parameters:
        if parameter.transition < 0:
            continue
        family = families[parameter.transition]
        following = partial(
            ModelParameter, where=parameter.where, support=Support.POSITIVE, source=parameter.name
        )
        if parameter.role is Role.MULTIPLIER and family.is_constant:
            derived.append(following(MEAN_TIME, role=Role.MEAN_TIME))
        if parameter.role is not Role.EFFECT:
            continue
        logs.append(following(LOG_HAZARD_RATIO, role=Role.LOG, support=Support.REAL))
        if family.has_time_ratios and not design.columns[parameter.column].timed:
            shape = full_name(family.parameters[family.shapes[0]].name, names[parameter.transition])
            derived.append(following(TIME_RATIO, role=Role.TIME_RATIO, divisor=shape))
    return derived + logs
