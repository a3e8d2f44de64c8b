"""The entries that transitions give the table of parameters, with their default priors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from bayesmsm._model.distributions import Normal
from bayesmsm._model.formulas.design import Design
from bayesmsm._model.hazards.family import Family
from bayesmsm._model.hazards.hazard import Parameter
from bayesmsm._model.parameters.entry import HAZARD_RATIO, Entry, Role, Support

_LEVEL_PRIOR, _EFFECT_PRIOR, _SHAPE_PRIOR = Normal(0, 2), Normal(0, 1), Normal(0, 0.75)


def transition_entries(
    names: Sequence[str], families: Sequence[Family], design: Design
) -> list[Entry]:
    """Each family's parameters, then the hazard ratios, then the spreads of group effects."""
    entries = []
    for j, family in enumerate(families):
        for parameter, label in zip(family.parameters, family.labels, strict=True):
            entries.append(_of_family(family, parameter, label, j, names[j]))
    for kind, role, by_transition in (
        (HAZARD_RATIO, Role.EFFECT, design.of_transition),
        ("sd", Role.SPREAD, design.groupings),
    ):
        for j, columns in enumerate(by_transition):
            for k in columns:
                column = design.columns[k]
                entry = Entry(
                    kind, f"{names[j]}, {column.name}", role, Support.POSITIVE, _EFFECT_PRIOR
                )
                entries.append(
                    replace(entry, transition=j, which=column.name, term=column.term, column=k)
                )
    return entries


def _of_family(family: Family, parameter: Parameter, label: str, j: int, transition: str) -> Entry:
    role = Role.WEIGHT if family.is_weighted_sum else Role.SHAPE
    if parameter.proportional:
        role = Role.MULTIPLIER
    support, usual = Support.POSITIVE, _LEVEL_PRIOR
    if parameter.support == "real":
        support, usual = Support.REAL, _EFFECT_PRIOR
    elif role is Role.SHAPE and parameter.per_time == 0:
        usual = _SHAPE_PRIOR
    return Entry(
        parameter.name,
        f"{transition}, {label}" if label else transition,
        role,
        support,
        default=family.default_prior(parameter) or usual,
        per_time=parameter.per_time,
        may_be_zero=family.weights_may_be_zero,
        transition=j,
        which=label,
        term=parameter.name,
    )


def derived_entries(
    entries: Sequence[Entry], names: Sequence[str], families: Sequence[Family], design: Design
) -> list[Entry]:
    """The mean time of each constant rate, and the time ratio of each steady Weibull effect."""
    derived = []
    for entry in entries:
        if entry.transition < 0:
            continue
        family = families[entry.transition]
        if entry.role is Role.MULTIPLIER and family.is_constant:
            kind, role, divisor = "mean_time", Role.MEAN_TIME, ""
        elif (
            entry.role is Role.EFFECT
            and family.has_time_ratios
            and not design.columns[entry.column].timed
        ):
            shape = family.parameters[family.shapes[0]]
            kind, role, divisor = (
                "time_ratio",
                Role.TIME_RATIO,
                f"{shape.name}[{names[entry.transition]}]",
            )
        else:
            continue
        derived.append(
            Entry(kind, entry.where, role, Support.POSITIVE, source=entry.name, divisor=divisor)
        )
    return derived
