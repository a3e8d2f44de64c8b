"""Whether one model is a special case of another, away from any boundary."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError
from bayesmsm._inference.estimate import Estimate
from bayesmsm._model.kinds import INITIAL, MARKER
from bayesmsm._model.multi_state import MultiState
from bayesmsm._model.parameters.parameter import Role
from bayesmsm._model.transition import Transition

_ON_THE_BOUNDARY = "is on the boundary, where the chi-squared distribution fails. Use bm.compare."


def require_nested(small: Estimate, big: Estimate) -> None:
    """Refuse a pair whose likelihood ratio would not be chi-squared."""
    if _phases(small) != _phases(big):
        raise ModelError(
            "The models differ in their `phases`. With fewer, the rates of advance mean nothing, "
            "and the chi-squared distribution fails. Use bm.compare."
        )
    if _is_ongoing(small) != _is_ongoing(big) and small.definition.has_stays:
        raise ModelError(
            "The models differ in `first_stay`, so neither contains the other. Use bm.compare."
        )
    if set(small.definition.names) != set(big.definition.names):
        raise ModelError(
            f"The models have different transitions. A rate of zero {_ON_THE_BOUNDARY}"
        )
    if not _contains_first_state(big, small):
        raise ModelError(
            "The smaller model's `initial` is not a special case of the larger's, or gives some "
            f"state no chance. That {_ON_THE_BOUNDARY}"
        )
    if _others(small) != _others(big):
        raise ModelError(
            "The models differ in an association or an error. No association, or no error, "
            + _ON_THE_BOUNDARY
        )
    if _families(small) != _families(big) or not _effects(small) <= _effects(big):
        raise ModelError(
            "The markers' families differ, or the smaller model has covariates on how states are "
            "observed that the larger lacks. Give the smaller model first, or use bm.compare."
        )
    if _random_effects(small) != _random_effects(big):
        raise ModelError(
            "The models differ in their random effects. A standard deviation of zero, or a "
            f"correlation of 1, {_ON_THE_BOUNDARY}"
        )
    for name, inner in zip(small.definition.names, small.tied.transitions, strict=True):
        outer = big.tied.transitions[big.definition.names.index(name)]
        if _has_free_cure(big, outer) and _has_no_cure(small, inner):
            raise ModelError(f"Only one model has a cure on {name}. A cure of 0 {_ON_THE_BOUNDARY}")
        is_special_case = (
            _background(small, inner) == _background(big, outer)
            and _contains_form(big, outer, small, inner)
            and all(map(_spans, _covariates(big, outer), _covariates(small, inner)))
        )
        if not is_special_case:
            raise ModelError(
                f"The hazard or covariates of {name} in the smaller model are not a special case "
                "of the larger's. Give the smaller model first, or use bm.compare."
            )


def _phases(fit: Estimate) -> object:
    return fit.definition.arguments().get("phases")


def _is_ongoing(fit: Estimate) -> bool:
    return "first_stay" in fit.definition.arguments()


def _others(fit: Estimate) -> set[str]:
    """The parameters of no transition, apart from those of markers, first states and covariates."""
    others = (one for one in fit.definition.other_parameters() if not one.shifts)
    return {one.name for one in others if not one.kind.startswith((MARKER, INITIAL))}


def _contains_first_state(big: Estimate, small: Estimate) -> bool:
    """An estimate contains any given shares that are positive for the same states."""
    if not (isinstance(big.definition, MultiState) and isinstance(small.definition, MultiState)):
        return True
    outer, inner = big.definition.first_state, small.definition.first_state
    if not outer.is_estimated:
        return not inner.is_estimated
    starts = [
        set(np.array(fit.graph.reported)[fit.first_state.can_start() > 0])
        for fit in (big.definition, small.definition)
    ]
    return starts[0] == starts[1]


def _families(fit: Estimate) -> object:
    return fit.definition.arguments().get("markers")


def _effects(fit: Estimate) -> set[str]:
    return {one.name for one in fit.definition.other_parameters() if one.shifts}


def _random_effects(fit: Estimate) -> tuple[set[str], int]:
    """Their standard deviations, and how many distinct effects those are."""
    table = fit.tied.parameters
    return {one.name for one in table.own if one.role is Role.SPREAD}, len(table.group_effects)


def _has_free_cure(fit: Estimate, transition: Transition) -> bool:
    return transition.cure is not None and transition.cure < fit.tied.parameters.n_free


def _has_no_cure(fit: Estimate, transition: Transition) -> bool:
    values = fit.tied.parameters.with_fixed(fit.working)
    return transition.cure is None or values[transition.cure] == -np.inf


def _background(fit: Estimate, transition: Transition) -> object:
    backgrounds = fit.definition.backgrounds
    if not transition.has_background:
        return None
    return backgrounds.tables[transition.number].saved(), backgrounds.age, backgrounds.year


def _contains_form(big: Estimate, outer: Transition, small: Estimate, inner: Transition) -> bool:
    """Whether one hazard has the other as a special case, given the covariates for it."""
    if _has_no_cure(big, outer) != _has_no_cure(small, inner):
        return False
    if inner.family.is_constant:
        has_clock = inner.cure is None or outer.reset == inner.reset
        return has_clock and outer.family.contains_constant
    if outer.reset != inner.reset or not outer.family.contains(inner.family):
        return False
    if inner.shape_effects.columns:
        return type(outer.family) is type(inner.family) and outer.on_time == inner.on_time
    if outer.on_time == inner.on_time or not (inner.columns or inner.blocks):
        return True
    return inner.family.has_time_ratios and not inner.blocks and _has_fixed_covariates(small)


def _has_fixed_covariates(fit: Estimate) -> bool:
    """Only then is a Weibull the same model with effects on time as with effects on the hazard."""
    follow_up = fit.posterior.follow_up.followed
    matrix, _ = fit.tied.design.code(follow_up.covariates)
    changes = (matrix[1:] != matrix[:-1]).any(axis=1) & ~follow_up.intervals.first[1:]
    return not fit.tied.design.time_terms and not changes.any()


def _covariates(fit: Estimate, transition: Transition) -> list[Floats]:
    """Those of its level, of its shape and of its cure."""
    every = transition.columns, transition.shape_effects.columns, transition.cure_effects.columns
    return [_centred(fit, columns) for columns in every]


def _centred(fit: Estimate, columns: Sequence[int]) -> Floats:
    """Some covariates in the middle of each interval, less their means."""
    design, follow_up = fit.tied.design, fit.posterior.follow_up.followed
    matrix, onsets = design.code(follow_up.covariates)
    middle = (follow_up.intervals.start + follow_up.intervals.end) / 2
    matrix = design.switched(matrix, design.switches(middle, onsets), columns)
    return np.asarray(matrix - matrix.mean(axis=0))


def _spans(larger: Floats, smaller: Floats) -> bool:
    """Whether the smaller model's covariates are combinations of the larger's."""
    residual = smaller
    if larger.size and smaller.size:
        residual = smaller - larger @ np.linalg.lstsq(larger, smaller)[0]
    return bool((np.abs(residual) <= 1e-6 * np.abs(smaller).max(axis=0, initial=0) + 1e-12).all())
