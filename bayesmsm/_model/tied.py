"""`TiedModel`: a model tied to data. With parameter values, it is all a prediction needs."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints
from bayesmsm._errors import ModelError
from bayesmsm._model.backgrounds import YEARS
from bayesmsm._model.definition import Definition, Priors
from bayesmsm._model.follow_up.follow_up import FollowUp
from bayesmsm._model.formulas.calendar import Calendar
from bayesmsm._model.formulas.design import AVERAGE, NEW, UNNAMED, Coding, Design
from bayesmsm._model.hazards.exponential import Exponential
from bayesmsm._model.hazards.family import Family
from bayesmsm._model.parameters.correlations import correlation_parameters, derived_correlations
from bayesmsm._model.parameters.extremes import with_unit
from bayesmsm._model.parameters.names import kind_in
from bayesmsm._model.parameters.parameter import Role
from bayesmsm._model.parameters.reporting import Reported
from bayesmsm._model.parameters.sharing import find_leaders
from bayesmsm._model.parameters.table import ParameterTable, in_order
from bayesmsm._model.parameters.transitions import derived_parameters, transition_parameters
from bayesmsm._model.transition import Effects, Transition


class TiedModel:
    """A definition with its formulas expanded, its knots placed and its parameters listed."""

    def __init__(
        self,
        definition: Definition,
        design: Design,
        families: Sequence[Family],
        time_unit: str | None = None,
        calendar: Calendar | None = None,
    ) -> None:
        self.definition, self.design = definition, design
        self.time_unit, self.calendar = time_unit, calendar
        if design.backgrounds.tables:
            self.time_unit = time_unit or YEARS
        self.parameters = _list_parameters(definition, design, families)
        kinds_with_priors = {kind_in(name) for name in definition.priors}
        self.reported = Reported(self.parameters, also=kinds_with_priors)
        self.transitions = [self._transition(j, family) for j, family in enumerate(families)]

    @classmethod
    def of(
        cls, follow_up: FollowUp, codings: Sequence[Coding] = (), names: Sequence[str] | None = None
    ) -> TiedModel:
        """Learn levels, scalings and knots from the data.

        Known parameters give `codings`, the levels that are already known, and their `names`.
        """
        followed, definition = follow_up.followed, follow_up.with_observations_tied(names)
        families = [
            family.placed(followed.observed_times(j)) if family.needs_knots else family
            for j, family in enumerate(definition.families)
        ]
        design = _design(definition, followed.covariates, codings, follow_up.time_unit)
        return cls(definition, design, families, follow_up.time_unit, follow_up.calendar)

    @classmethod
    def of_table(
        cls,
        definition: Definition,
        table: pd.DataFrame,
        codings: Sequence[Coding] = (),
        time_unit: str | None = None,
    ) -> TiedModel:
        """Tied to covariates alone, which can place no knots."""
        design = _design(definition, table, codings, time_unit)
        return cls(definition, design, definition.families, time_unit)

    def with_priors(self, priors: Priors) -> TiedModel:
        """The same under other priors."""
        families = [transition.family for transition in self.transitions]
        definition = self.definition.with_priors(priors)
        return TiedModel(definition, self.design, families, self.time_unit, self.calendar)

    def with_constant_hazards(
        self, rates: Sequence[int], effects: Ints, design: Design | None
    ) -> TiedModel:
        """With further hazards, whose `effects` (hazard, column) are of another design, or -1.

        That design's columns follow its own. Only a likelihood may take the result.
        """
        other, family = copy.copy(self), Exponential()
        other.design = self.design if design is None else self.design.followed_by(design)
        other.transitions = list(self.transitions)
        for rate, positions in zip(rates, effects, strict=True):
            columns = len(self.design.columns) + np.flatnonzero(positions >= 0)
            own = Effects(tuple(columns.tolist()), tuple(positions[positions >= 0].tolist()))
            other.transitions.append(Transition.constant(len(other.transitions), family, rate, own))
        for cached in ("baselines", "baseline_of"):
            vars(other).pop(cached, None)
        return other

    def without_backgrounds(self) -> TiedModel:
        """With the excess hazards alone. Only a prediction's hazards may take the result."""
        other = copy.copy(self)
        other.transitions = [replace(one, has_background=False) for one in self.transitions]
        for cached in ("baselines", "baseline_of"):
            vars(other).pop(cached, None)
        return other

    def _transition(self, j: int, family: Family) -> Transition:
        table, move = self.parameters, self.definition.transitions.move_of(j)
        position = {
            parameter: table.position_of(parameter.name)
            for parameter in table.own
            if parameter.transition == (move if parameter.column >= 0 else j)
        }
        by_label = {(parameter.kind, parameter.which): at for parameter, at in position.items()}
        declared = [
            by_label[p.name, label]
            for p, label in zip(family.parameters, family.labels, strict=True)
        ]
        n = len(self.definition.names)

        def effects(formula: int) -> Effects:
            own = [one for one in position if one.role is Role.EFFECT and one.formula == formula]
            return Effects(tuple(one.column for one in own), tuple(position[one] for one in own))

        def place_of(role: Role) -> int | None:
            return next((at for one, at in position.items() if one.role is role), None)

        cure, cure_offset = place_of(Role.CURE), 0.0
        if cure is not None and cure >= table.n_free:
            cure_offset = -math.log1p(-math.exp(table.fixed[cure - table.n_free]))
        return Transition(
            j,
            family,
            reset=self.definition.resets[j],
            multiplier=place_of(Role.MULTIPLIER),
            shapes=tuple(declared[k] for k in family.shapes),
            columns=effects(move).columns,
            effects=effects(move).positions,
            on_time=self.definition.wrappers[j].on_time,
            shape_effects=effects(n + j),
            cure=cure,
            cure_offset=cure_offset,
            cure_effects=effects(2 * n + j),
            follows_the_date=self.definition.follows_the_date(j),
            has_background=j in self.definition.backgrounds.tables,
            blocks=tuple(
                k
                for k, block in enumerate(table.group_effects)
                if block.spread in position.values()
            ),
        )

    @property
    def is_constant(self) -> bool:
        """Whether every baseline hazard is the same at all times."""
        return all(transition.is_constant for transition in self.transitions)

    @property
    def is_homogeneous(self) -> bool:
        """Whether no hazard changes with time, so that only an interval's length matters."""
        return self.is_constant and not self.design.time_terms

    @property
    def has_reset(self) -> bool:
        """Whether any hazard depends on the time since entry."""
        return any(transition.reset for transition in self.transitions)

    @property
    def follows_the_date(self) -> bool:
        """Whether any hazard changes along the time axis itself."""
        return any(
            one.follows_the_date or not (one.reset or one.is_constant) for one in self.transitions
        )

    @property
    def remembers(self) -> bool:
        """Whether any hazard depends on earlier covariates."""
        return any(transition.remembers for transition in self.transitions)

    @cached_property
    def baselines(self) -> list[Transition]:
        """One transition for each distinct baseline."""
        return list({transition.baseline: transition for transition in self.transitions}.values())

    @cached_property
    def baseline_of(self) -> Ints:
        """Each transition's place among `baselines`."""
        keys = [transition.baseline for transition in self.baselines]
        return np.array([keys.index(transition.baseline) for transition in self.transitions])

    def require_start(self, earliest: float) -> None:
        """Refuse to follow a process from before the origin of a forward clock."""
        for j, transition in enumerate(self.transitions):
            if earliest < 0 and self.definition.starts_at_zero(j) and not transition.reset:
                raise ModelError(f"A {transition.family.name} hazard needs `start` of 0 or more.")

    def carried_by(self, parameters: pd.Series) -> pd.Series:
        """Values by name, carrying the unit of time if the model's meaning depends on it."""
        return with_unit(parameters, self.time_unit if self.design.backgrounds.tables else None)

    def log_scale(self, j: int, values: Floats, design: Floats, switches: Floats) -> Floats:
        """A transition's linear predictor, of shape (..., row of `design`, row of `values`).

        `switches` are the time-varying terms, of shape (..., row of `design` or 1, term).
        """
        linear, multiplier = (
            self.log_effect(j, values, design, switches),
            self.transitions[j].multiplier,
        )
        return linear if multiplier is None else linear + values[:, multiplier]

    def log_effect(self, j: int, values: Floats, design: Floats, switches: Floats) -> Floats:
        """The same without the multiplier: the log of a hazard ratio, or of a clock's speed."""
        transition = self.transitions[j]
        covariates = self.design.switched(design, switches, transition.columns)
        linear = covariates @ values[:, list(transition.effects)].T
        if transition.blocks:
            linear = linear + self._group_shift(j, values, design)
        return np.asarray(-linear if transition.on_time else linear)

    def _group_shift(self, j: int, values: Floats, design: Floats) -> Floats:
        """The sum of a transition's group effects, of shape (row of `design`, row of `values`).

        For an unnamed group, a standard score for each block follows the columns of `design`
        (an average) or the values (a new group).
        """
        table, shift = self.parameters, np.zeros((len(design), len(values)))
        n_blocks, n_columns = len(table.group_effects), len(self.design.columns)
        for k in self.transitions[j].blocks:
            block, effects = table.group_effects[k], np.zeros(shift.shape)
            number = design[:, block.parameter.column].astype(np.int64)
            named, averaged, new = number >= 0, number == UNNAMED[AVERAGE], number == UNNAMED[NEW]
            effects[named] = values[:, block.first + number[named]].T
            if averaged.any():
                effects[averaged] = design[averaged, n_columns:] @ table.loading(values)[:, k].T
            if new.any():
                scores = values[:, table.n_values : table.n_values + n_blocks]
                effects[new] = (table.loading(values)[:, k] * scores).sum(axis=1)
            slope = block.parameter.slope
            shift += effects if slope < 0 else effects * design[:, slope, None]
        return shift


def _design(
    definition: Definition, table: pd.DataFrame, codings: Sequence[Coding], time_unit: str | None
) -> Design:
    backgrounds = definition.backgrounds.in_unit(time_unit)
    return Design(definition.every_formula, len(definition.names), backgrounds, table, codings)


def _list_parameters(
    definition: Definition, design: Design, families: Sequence[Family]
) -> ParameterTable:
    others = definition.other_parameters()
    rests = [parameter for parameter in others if parameter.role is Role.REST]
    parameters = transition_parameters(
        definition.transitions, families, definition.wrappers, definition.effect_kinds(), design
    )
    parameters = in_order(
        parameters + [parameter for parameter in others if parameter.role is not Role.REST]
    )
    graph, wrappers = definition.transitions, definition.wrappers
    names = [parameter.name for parameter in parameters]
    share = definition.listed_among(definition.share, names)
    leader = find_leaders(parameters, families, graph, design, share)
    correlations = correlation_parameters(parameters, leader, graph, definition.correlate)
    derived = derived_parameters(parameters, definition.names, families, wrappers, design)
    return ParameterTable(
        parameters + correlations,
        derived=derived + derived_correlations(correlations) + rests,
        leader=leader + [len(leader) + k for k in range(len(correlations))],
        fixed=definition.listed_among(definition.held(), names),
        groups=design.groups,
    )
