"""`Definition`: what a user wrote of a model, checked, before any data."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, Self

import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._data.checked import CheckedTable, Data
from bayesmsm._data.columns import find_column, find_labels
from bayesmsm._display import Section, bullets
from bayesmsm._errors import ModelError, choice, listing, mapping, real_number
from bayesmsm._model.backgrounds import Backgrounds
from bayesmsm._model.distributions.earlier import EVERY, EarlierFit
from bayesmsm._model.distributions.reading import GivenPrior, as_table, read_priors
from bayesmsm._model.external import Count
from bayesmsm._model.formulas.calendar import Calendar
from bayesmsm._model.formulas.design import needed_columns
from bayesmsm._model.formulas.expressions import Factor
from bayesmsm._model.formulas.formula import Formula, RandomTerm, parse_formula
from bayesmsm._model.graph import TransitionNames
from bayesmsm._model.hazards.registry import make_families
from bayesmsm._model.kinds import (
    CURE_ODDS_RATIO,
    HAZARD_RATIO,
    SHAPE_RATIO,
    SHAPE_SHIFT,
    SPREAD,
    TIME_RATIO,
)
from bayesmsm._model.markers.users import UsersMarker
from bayesmsm._model.observations.effects import Usual
from bayesmsm._model.parameters.names import find_name, full_name, kind_in
from bayesmsm._model.parameters.parameter import ModelParameter
from bayesmsm._model.parameters.sharing import Sharing, read_sharing
from bayesmsm._model.parameters.table import ParameterTable
from bayesmsm._model.state_names import StateNames
from bayesmsm._model.wrappers import read_wrappers
from bayesmsm._public import Public

type Priors = Mapping[str, GivenPrior] | Public[EarlierFit]
"""By name or by kind; or a `Historical` for every parameter."""
type ByTransition[T] = T | Mapping[str, T]
type Share = Mapping[str, str | Sequence[Sequence[str]]]


CLOCKS = ["forward", "reset"]


class Definition(ABC):
    """Named hazards, each with a family, a clock and a formula; and what is said of parameters.

    A subclass says what the hazards are of: moves between states, or two infections.
    """

    kind: ClassVar[str]
    """Its name in a specification and in a saved fit."""
    without_states: ClassVar[str] = "This model has no states, so this does not apply."
    """What to tell one who asks for what needs states, if it has none."""
    state_names = StateNames()
    backgrounds = Backgrounds()
    external: Sequence[Count] = ()
    also_needed: Sequence[str] = ()

    def __init__(
        self,
        transitions: TransitionNames,
        *,
        hazard: object = "exponential",
        clock: object = "forward",
        covariates: object = None,
        share: object = None,
        correlate: object = None,
        fixed: object = None,
        priors: object = None,
        effect: object = "hazard",
        shape_covariates: object = None,
        cure: object = None,
        cure_covariates: object = None,
    ) -> None:
        self.transitions, self.names = transitions, transitions.names
        self.families = make_families(transitions.spread("hazard", hazard, "exponential"))
        self.clocks = [
            choice("clock", value, CLOCKS)
            for value in transitions.spread("clock", clock, "forward")
        ]
        self.formulas = [
            parse_formula(text) for text in transitions.spread("covariates", covariates, None)
        ]
        self.wrappers = read_wrappers(
            transitions,
            self.families,
            effect=effect,
            shape_covariates=shape_covariates,
            cure=cure,
            cure_covariates=cure_covariates,
        )
        self.share = {
            name: read_sharing("share", name, sharing)
            for name, sharing in mapping("share", share).items()
        }
        self.correlate = {
            name: read_sharing("correlate", name, sharing)
            for name, sharing in mapping("correlate", correlate).items()
        }
        self.fixed = {
            name: real_number(name, value) for name, value in mapping("fixed", fixed).items()
        }
        self.is_flat = isinstance(priors, str)
        if self.is_flat:
            choice("priors", priors, ["flat"])
        self.priors = {} if self.is_flat else read_priors(priors)

    @abstractmethod
    def other_parameters(self) -> list[ModelParameter]:
        """The parameters that belong to no transition."""

    @abstractmethod
    def match(self, data: object) -> tuple[Definition, CheckedTable]:
        """The model and a user's data, each in the other's terms. Other kinds are refused."""

    @abstractmethod
    def heading(self) -> str:
        """The first line of the printed model."""

    def held(self) -> dict[str, float]:
        """Those values of `fixed` that are of parameters."""
        return self.fixed

    @property
    def own_markers(self) -> list[UsersMarker]:
        """The families of markers that the user wrote."""
        return []

    @property
    def observed_columns(self) -> list[str]:
        """The covariates of how states are observed, which no prediction needs."""
        return []

    @property
    def learned_in_observing(self) -> list[str]:
        """Like `learned`, for the formulas of those."""
        return []

    def observing(self, cells: pd.DataFrame, names: Sequence[str] | None = None) -> Self:
        """The same, with those formulas expanded on a table. Known parameters give their names."""
        return self

    @property
    def awaited_kinds(self) -> set[str]:
        """The kinds of parameter that it cannot list until then."""
        return set()

    def listed_among[T](self, given: Mapping[str, T], names: Sequence[str]) -> dict[str, T]:
        """What is given by name, less whatever may be of a parameter that is still awaited."""
        awaited = self.awaited_kinds
        return {
            name: value
            for name, value in given.items()
            if kind_in(str(name)) not in awaited or find_name(name, names)
        }

    def doubts(
        self, table: ParameterTable, values: Floats, usual: Mapping[str, Usual]
    ) -> list[str]:
        """What to say of an estimate that may not mean what it seems to."""
        return []

    def with_priors(self, priors: Priors) -> Self:
        """The same model under other priors."""
        other = copy.copy(self)
        other.is_flat, other.priors = False, read_priors(priors)
        return other

    def to_simulate(self) -> Self:
        """The same, but its `needed_columns` include the `observed_columns`."""
        other = copy.copy(self)
        other.also_needed = self.observed_columns
        return other

    def with_group(self, column: str, transitions: Iterable[int]) -> Self:
        """The same model with group effects on some transitions, and no new free parameter."""
        other = copy.copy(self)
        other.formulas, other.fixed = list(self.formulas), dict(self.fixed)
        for j in transitions:
            formula = self.formulas[j]
            random = (*formula.random, RandomTerm(column, True, Formula("", ())))
            other.formulas[j] = replace(
                formula, text=f"{formula.text} + (1 | {column})", random=random
            )
            other.fixed[full_name(SPREAD, f"{self.names[j]}, {column}")] = 1.0
        return other

    def arguments(self) -> dict[str, object]:
        """Plain data from which the model can be built again, given any user's families."""
        priors = {name: as_table(prior) for name, prior in self.priors.items()}
        return {
            "hazard": self._by_name(family.name for family in self.families),
            "clock": self._by_name(self.clocks),
            "covariates": self._by_name(formula.text for formula in self.formulas),
            "share": self.share,
            "fixed": self.fixed,
            "priors": "flat" if self.is_flat else priors,
            **self._optional_arguments(),
        }

    def with_own_markers(self, arguments: dict[str, object]) -> dict[str, object]:
        """Some of its `arguments`, with the user's families of markers in place of their names."""
        own, markers = {one.name: one.written for one in self.own_markers}, arguments.get("markers")
        if not isinstance(markers, dict):
            return arguments
        return arguments | {"markers": {key: own.get(text, text) for key, text in markers.items()}}

    def _optional_arguments(self) -> dict[str, object]:
        """Only those that are used, which not every kind of model takes."""
        listed = self.transitions.listed
        every = dict(zip(listed, self.wrappers, strict=False))
        arguments = {
            "effect": {name: "time" for name, one in every.items() if one.on_time},
            "shape_covariates": {
                name: one.shape_formula.text
                for name, one in every.items()
                if one.shape_formula.terms
            },
            "cure": [name for name, one in every.items() if one.has_cure],
            "cure_covariates": {
                name: one.cure_formula.text for name, one in every.items() if one.cure_formula.terms
            },
            "background": {
                listed[j]: one.saved()
                for j, one in self.backgrounds.tables.items()
                if j < len(listed)
            },
            "background_age": self.backgrounds.age,
            "background_year": self.backgrounds.year,
            "correlate": self.correlate,
            "external": [count.arguments() for count in self.external],
        }
        return {name: value for name, value in arguments.items() if value}

    def _by_name(self, values: Iterable[str]) -> dict[str, str]:
        return dict(zip(self.transitions.listed, values, strict=False))

    @property
    def every_formula(self) -> list[Formula]:
        """Each transition's `covariates`; then each one's of its shape; then of its cure."""
        of_shapes = [wrappers.shape_formula for wrappers in self.wrappers]
        return [*self.formulas, *of_shapes, *(wrappers.cure_formula for wrappers in self.wrappers)]

    def effect_kinds(self) -> list[str]:
        """The kind of parameter that the terms of each of those formulas have."""
        kinds = [TIME_RATIO if wrappers.on_time else HAZARD_RATIO for wrappers in self.wrappers]
        for family in self.families:
            k = family.shifted_shape
            is_real = k is not None and family.parameters[family.shapes[k]].support == "real"
            kinds.append(SHAPE_SHIFT if is_real or family.adds_to_positive_shape else SHAPE_RATIO)
        return kinds + [CURE_ODDS_RATIO for _ in self.names]

    def follows_the_date(self, j: int) -> bool:
        """Whether a transition has a time-varying term or a background, whatever its clock."""
        formulas = self.every_formula[self.transitions.move_of(j) :: len(self.names)]
        has_term = any(factor.time_term for formula in formulas for factor in formula.factors)
        return has_term or j in self.backgrounds.tables

    @property
    def needed_columns(self) -> dict[str, bool]:
        """The data's columns that the model uses, and whether each may be empty."""
        others = [*self.backgrounds.columns, *self.also_needed]
        return needed_columns(self.every_formula) | dict.fromkeys(others, False)

    @property
    def label_columns(self) -> list[str]:
        """Those of them that are groups, or are written as categories."""
        names = [name for formula in self.formulas for name in formula.groups]
        names += [one.bare_column for one in self.factors if one.as_category and one.bare_column]
        return list(dict.fromkeys(names))

    def covariate(self, table: pd.DataFrame, name: str, purpose: str = "a covariate") -> pd.Series:
        """One of the `needed_columns`, from a table of data or of people."""
        find = find_labels if name in self.label_columns else find_column
        return find(table, name, purpose)

    @property
    def factors(self) -> list[Factor]:
        """The factors of all the formulas."""
        return [factor for formula in self.every_formula for factor in formula.factors]

    @property
    def resets(self) -> list[bool]:
        """Whether each transition's clock is reset, and its hazard is not constant."""
        return [
            clock == "reset" and (wrappers.has_cure or not family.is_constant)
            for clock, family, wrappers in zip(
                self.clocks, self.families, self.wrappers, strict=True
            )
        ]

    @property
    def has_stays(self) -> bool:
        """Whether time in a state may matter: some clock is reset, or some state has phases."""
        return "reset" in self.clocks or len(self.names) > len(self.transitions.listed)

    def starts_at_zero(self, j: int) -> bool:
        """Whether a transition's hazard has no meaning before time zero on its clock."""
        family, wrappers, formula = self.families[j], self.wrappers[j], self.formulas[j]
        is_accelerated = wrappers.on_time and bool(formula.text) and not family.is_constant
        return family.singular_at_zero or wrappers.has_cure or is_accelerated

    def check_already(self, already: object) -> float:
        """The time spent in the first state so far, as a number."""
        time = real_number("already", already)
        if time < 0:
            raise ModelError(f"`already` is the time spent in the state, so not {already}.")
        if time and not self.has_stays:
            raise ModelError(
                "`already` is for a reset clock or `phases`. In this model the time spent in a "
                "state does not matter; to begin later on the time axis, use `start`."
            )
        return time

    def profile_keys(self, calendar: Calendar | None) -> list[str]:
        """What a profile may set: the covariates, and the origin of any dates among them."""
        keys = list(self.needed_columns)
        return keys if calendar is None else [*keys, calendar.origin]

    @property
    def has_groups(self) -> bool:
        """Whether any formula has a random effect."""
        return any(formula.groups for formula in self.formulas)

    @property
    def needs_knots(self) -> bool:
        """Whether any family takes its knots from data."""
        return any(family.needs_knots for family in self.families)

    @property
    def learned(self) -> list[str]:
        """The terms and knots whose meaning depends on the data, in words."""
        learned = list(dict.fromkeys(repr(factor.name) for factor in self.factors if factor.learns))
        if self.needs_knots:
            learned.append("a spline's knots")
        return learned

    def table(self) -> pd.DataFrame:
        """Each transition's hazard, clock and covariates."""
        columns = {
            "hazard": [family.name for family in self.families],
            "clock": self.clocks,
            "covariates": [formula.text or "-" for formula in self.formulas],
        }
        if any(wrappers.on_time for wrappers in self.wrappers):
            columns["effect"] = ["time" if one.on_time else "hazard" for one in self.wrappers]
        if any(wrappers.shape_formula.terms for wrappers in self.wrappers):
            columns["shape covariates"] = [one.shape_formula.text or "-" for one in self.wrappers]
        if any(wrappers.has_cure for wrappers in self.wrappers):
            columns["cure"] = [
                one.cure_formula.text or ("yes" if one.has_cure else "-") for one in self.wrappers
            ]
        listed = list(self.transitions.listed)
        return pd.DataFrame(columns).iloc[: len(listed)].set_axis(listed)

    def remarks(self) -> list[str]:
        """All else that was said, a sentence at a time."""
        remarks = self.backgrounds.remarks(self.transitions.listed)
        remarks += [f"{name} is shared across {_across(one)}." for name, one in self.share.items()]
        for name, sharing in self.correlate.items():
            remarks.append(f"The effects of {name} are correlated across {_across(sharing)}.")
        if self.external:
            counts = listing((count.in_words() for count in self.external), 3).replace(
                ", of", "; of"
            )
            remarks.append(f"External evidence: {counts}.")
        remarks += [f"{name} is fixed at {value:g}." for name, value in self.fixed.items()]
        for name, prior in self.priors.items():
            who = "Each parameter of the earlier fit" if name == EVERY else name
            remarks.append(f"{who} has the prior {prior}.")
        if self.is_flat:
            remarks.append("Priors are flat.")
        return remarks

    def sections(self) -> list[Section]:
        """The printed model."""
        return [self.heading(), self.table(), *bullets(self.remarks())]


def _across(sharing: Sharing) -> str:
    if sharing == "all":
        return "all"
    return " and ".join(f"({listing(together)})" for together in sharing)


class BaseModel[Kind: Definition](Public[Kind]):
    """What `Model` and `Coinfection` have in common."""

    @property
    def transitions(self) -> tuple[str, ...]:
        """The transitions, in the order listed."""
        return self._contents.transitions.listed


type AnyModel = BaseModel[Definition]
"""A `Model` or a `Coinfection`."""
type AnyData = Data[CheckedTable]
"""`Histories` or `Serology`."""
