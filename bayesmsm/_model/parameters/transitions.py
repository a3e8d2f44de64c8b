"""The parameters of the transitions, with their default priors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from bayesmsm._model.distributions.built_in import Normal
from bayesmsm._model.formulas.design import Design, Grouping
from bayesmsm._model.graph import TransitionNames
from bayesmsm._model.hazards.family import Family
from bayesmsm._model.hazards.hazard import Parameter
from bayesmsm._model.kinds import (
    ADVANCE,
    CURE,
    HAZARD_RATIO,
    LOG_HAZARD_RATIO,
    MEAN_TIME,
    SHAPE_SHIFT,
    SPREAD,
    TIME_RATIO,
)
from bayesmsm._model.parameters.names import full_name
from bayesmsm._model.parameters.parameter import ModelParameter, Role, Support
from bayesmsm._model.wrappers import Wrappers

_LEVEL_PRIOR, _EFFECT_PRIOR, _SHAPE_PRIOR = Normal(0, 2), Normal(0, 1), Normal(0, 0.75)
_SHAPE_EFFECT_PRIOR, _CURE_PRIOR = Normal(0, 0.5), Normal(0, 1.5)


def transition_parameters(
    transitions: TransitionNames,
    families: Sequence[Family],
    wrappers: Sequence[Wrappers],
    effect_kinds: Sequence[str],
    design: Design,
) -> list[ModelParameter]:
    """Each family's parameters and any cure, then each formula's effects, then any spreads."""
    parameters, n, names = [], len(families), transitions.names
    for j in sorted(range(n), key=transitions.move_of):  # so that a move's phases stand together
        family = families[j]
        shifted = None if family.shifted_shape is None else family.shapes[family.shifted_shape]
        for k, (declared, label) in enumerate(zip(family.parameters, family.labels, strict=True)):
            parameter = _of_family(family, declared, label, j, transitions.hazard_names[j])
            parameters.append(replace(parameter, formula=n + j if k == shifted else j))
    for j in range(n):
        if wrappers[j].has_cure:
            cure = ModelParameter(CURE, names[j], Role.CURE, Support.PROBABILITY, _CURE_PRIOR)
            parameters.append(
                replace(cure, transition=j, term=CURE, formula=2 * n + j, simplex=j, rest="no cure")
            )
    for formula, (kind, columns) in enumerate(zip(effect_kinds, design.of_formula, strict=True)):
        for k in columns:
            effect = _of_column(kind, Role.EFFECT, names, formula, design, k)
            parameters.append(
                _on_shape(effect, families[formula % n]) if formula // n == 1 else effect
            )
    for j, groupings in enumerate(design.groupings):
        parameters += [_spread(names, j, design, grouping) for grouping in groupings]
    return parameters


def _spread(names: Sequence[str], j: int, design: Design, grouping: Grouping) -> ModelParameter:
    spread = _of_column(SPREAD, Role.SPREAD, names, j, design, grouping.column)
    spread = replace(spread, group=spread.which, slope=grouping.slope, cluster=grouping.cluster)
    if grouping.slope < 0:
        return spread
    column = design.columns[grouping.slope]
    which, term = (f"{text} | {spread.group}" for text in (column.name, column.term))
    return replace(spread, where=f"{names[j]}, {which}", which=which, term=term)


def _of_column(
    kind: str, role: Role, names: Sequence[str], formula: int, design: Design, k: int
) -> ModelParameter:
    j, column = formula % len(names), design.columns[k]
    return ModelParameter(
        kind,
        f"{names[j]}, {column.name}",
        role,
        Support.POSITIVE,
        _EFFECT_PRIOR,
        transition=j,
        which=column.name,
        term=column.term,
        formula=formula,
        column=k,
    )


def _on_shape(effect: ModelParameter, family: Family) -> ModelParameter:
    """A ratio; or a shift, which has the unit of its shape."""
    if effect.kind != SHAPE_SHIFT:
        return replace(effect, default=_SHAPE_EFFECT_PRIOR)
    shape = family.parameters[family.shapes[family.shifted_shape or 0]]
    return replace(
        effect, default=_SHAPE_EFFECT_PRIOR, support=Support.REAL, per_time=shape.per_time
    )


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
    wrappers: Sequence[Wrappers],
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
        if parameter.role is Role.MULTIPLIER and family.is_constant and parameter.kind != ADVANCE:
            derived.append(following(MEAN_TIME, role=Role.MEAN_TIME))
        if parameter.kind != HAZARD_RATIO:
            continue
        logs.append(following(LOG_HAZARD_RATIO, role=Role.LOG, support=Support.REAL))
        has_one_shape = not wrappers[parameter.transition].shape_formula.terms
        if family.has_time_ratios and has_one_shape and not design.columns[parameter.column].timed:
            shape = full_name(family.parameters[family.shapes[0]].name, names[parameter.transition])
            derived.append(following(TIME_RATIO, role=Role.TIME_RATIO, divisor=shape))
    return derived + logs
