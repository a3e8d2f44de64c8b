"""`TiedModel`: a model tied to data. With parameter values, it is all a prediction needs."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints
from bayesmsm._errors import ModelError
from bayesmsm._model.definition import Definition, Priors
from bayesmsm._model.follow_up.follow_up import FollowUp
from bayesmsm._model.formulas.calendar import Calendar
from bayesmsm._model.formulas.design import AVERAGE, NEW, UNNAMED, Coding, Design
from bayesmsm._model.hazards.family import Family
from bayesmsm._model.parameters.names import kind_in
from bayesmsm._model.parameters.parameter import Role
from bayesmsm._model.parameters.reporting import Reported
from bayesmsm._model.parameters.sharing import find_leaders
from bayesmsm._model.parameters.table import ParameterTable, in_order
from bayesmsm._model.parameters.transitions import derived_parameters, transition_parameters


@dataclass(frozen=True)
class Transition:
    """Where one transition's hazard finds its values."""

    family: Family
    reset: bool  # as in `Definition.resets`
    multiplier: int | None  # the family's proportional parameter
    shapes: tuple[int, ...]  # the family's other parameters
    columns: tuple[int, ...]  # of the design
    effects: tuple[int, ...]  # their log hazard ratios
    blocks: tuple[int, ...]  # of group effects

    @property
    def baseline(self) -> Hashable:
        """Equal for transitions whose hazards are proportional over time."""
        return self.family.identity, self.reset, self.shapes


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
        self.parameters = _list_parameters(definition, design, families)
        kinds_with_priors = {kind_in(name) for name in definition.priors}
        self.reported = Reported(self.parameters, also=kinds_with_priors)
        self.transitions = [self._transition(j, family) for j, family in enumerate(families)]

    @classmethod
    def of(cls, follow_up: FollowUp, codings: Sequence[Coding] = ()) -> TiedModel:
        """Learn levels, scalings and knots from the data. `codings` are levels already known."""
        followed, definition = follow_up.followed, follow_up.definition
        intervals, families = followed.intervals, []
        for family, clock in zip(definition.families, definition.clocks, strict=True):
            if family.needs_knots:
                origin = intervals.entered if clock == "reset" else 0.0
                family = family.placed((intervals.start - origin).min(), intervals.end - origin)
            families.append(family)
        design = Design(definition.formulas, followed.covariates, codings)
        return cls(definition, design, families, follow_up.time_unit, follow_up.calendar)

    @classmethod
    def of_table(
        cls, definition: Definition, table: pd.DataFrame, codings: Sequence[Coding] = ()
    ) -> TiedModel:
        """Tied to covariates alone, which can place no knots."""
        return cls(definition, Design(definition.formulas, table, codings), definition.families)

    def with_priors(self, priors: Priors) -> TiedModel:
        """The same under other priors."""
        families = [transition.family for transition in self.transitions]
        definition = self.definition.with_priors(priors)
        return TiedModel(definition, self.design, families, self.time_unit, self.calendar)

    def _transition(self, j: int, family: Family) -> Transition:
        table = self.parameters
        position = {
            parameter: table.position_of(parameter.name)
            for parameter in table.own
            if parameter.transition == j
        }
        by_label = {(parameter.kind, parameter.which): at for parameter, at in position.items()}
        declared = [
            by_label[p.name, label]
            for p, label in zip(family.parameters, family.labels, strict=True)
        ]
        effects = [parameter for parameter in position if parameter.role is Role.EFFECT]
        return Transition(
            family,
            reset=self.definition.resets[j],
            multiplier=next(
                (at for parameter, at in position.items() if parameter.role is Role.MULTIPLIER),
                None,
            ),
            shapes=tuple(declared[k] for k in family.shapes),
            columns=tuple(parameter.column for parameter in effects),
            effects=tuple(position[parameter] for parameter in effects),
            blocks=tuple(
                k
                for k, block in enumerate(table.group_effects)
                if block.spread in position.values()
            ),
        )

    @property
    def is_constant(self) -> bool:
        """Whether every baseline hazard is the same at all times."""
        return all(transition.family.is_constant for transition in self.transitions)

    @property
    def is_homogeneous(self) -> bool:
        """Whether no hazard changes with time, so that only an interval's length matters."""
        return self.is_constant and not self.design.time_terms

    @property
    def has_reset(self) -> bool:
        """Whether any hazard depends on the time since entry."""
        return any(transition.reset for transition in self.transitions)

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
        for transition in self.transitions:
            if earliest < 0 and transition.family.singular_at_zero and not transition.reset:
                raise ModelError(f"A {transition.family.name} hazard needs `start` of 0 or more.")

    def log_scale(self, j: int, values: Floats, design: Floats, switches: Floats) -> Floats:
        """A transition's linear predictor, of shape (..., row of `design`, row of `values`).

        `switches` are the time-varying terms, of shape (..., row of `design` or 1, term).
        """
        transition = self.transitions[j]
        covariates = self.design.switched(design, switches, transition.columns)
        linear = covariates @ values[:, list(transition.effects)].T
        if transition.multiplier is not None:
            linear = linear + values[:, transition.multiplier]
        if transition.blocks:
            linear = linear + self._group_shift(j, values, design)
        return np.asarray(linear)

    def _group_shift(self, j: int, values: Floats, design: Floats) -> Floats:
        """The sum of a transition's group effects, of shape (row of `design`, row of `values`).

        For an unnamed group, a standard score for each block follows the columns of `design`
        (an average) or the values (a new group).
        """
        shift = np.zeros((len(design), len(values)))
        for k in self.transitions[j].blocks:
            block = self.parameters.group_effects[k]
            number = design[:, block.parameter.column].astype(np.int64)
            spread = np.exp(values[:, block.spread])
            named, averaged, new = number >= 0, number == UNNAMED[AVERAGE], number == UNNAMED[NEW]
            shift[named] += values[:, block.first + number[named]].T
            if averaged.any():
                shift[averaged] += design[averaged, len(self.design.columns) + k, None] * spread
            if new.any():
                shift[new] += values[:, self.parameters.n_values + k] * spread
        return shift


def _list_parameters(
    definition: Definition, design: Design, families: Sequence[Family]
) -> ParameterTable:
    others = definition.other_parameters()
    rests = [parameter for parameter in others if parameter.role is Role.REST]
    parameters = transition_parameters(definition.names, families, design)
    parameters = in_order(
        parameters + [parameter for parameter in others if parameter.role is not Role.REST]
    )
    return ParameterTable(
        parameters,
        derived=derived_parameters(parameters, definition.names, families, design) + rests,
        leader=find_leaders(parameters, families, definition.transitions, design, definition.share),
        fixed=definition.held(),
        groups=design.groups,
    )
