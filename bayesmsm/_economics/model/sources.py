"""Where a cohort model's hazards come from: a rate, a curve, a life table or a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesmsm._assessment.ensemble import Ensemble
from bayesmsm._data.life_table import LifeTable
from bayesmsm._data.mortality import Mortality
from bayesmsm._economics.curve import Curve, KnownCurve, curve_family
from bayesmsm._economics.model.amounts import GivenAmount, Reward, read_reward
from bayesmsm._economics.model.inputs import Amount, Inputs
from bayesmsm._errors import ModelError, choice, quoted
from bayesmsm._model.definition import CLOCKS
from bayesmsm._model.hazards.family import Family
from bayesmsm._model.multi_state import MultiState, multi_state
from bayesmsm._prediction.source import Predictable, parameters_of
from bayesmsm._prediction.stepped import STATE, Stepped
from bayesmsm._prediction.waning import Waning
from bayesmsm._public import contents

type GivenHazard = GivenAmount | Curve | Mapping[str, object] | LifeTable | Predictable


@dataclass(frozen=True, eq=False)
class FromRate:
    """A rate, which may change in steps."""

    rate: Reward

    @property
    def reset(self) -> bool:
        """Whether it runs on time in the state."""
        return isinstance(self.rate, Stepped) and self.rate.clock == STATE

    def __str__(self) -> str:
        return f"rate {self.rate}"


@dataclass(frozen=True, eq=False)
class FromLifeTable:
    """The death rate at each person's age."""

    mortality: Mortality
    reset = False

    def __str__(self) -> str:
        return "life table"


@dataclass(frozen=True, eq=False)
class FromCurve:
    """A curve whose parameters are known, or are written in terms of the inputs."""

    family: Family
    parameters: KnownCurve | dict[str, list[Amount]]
    reset: bool

    def __str__(self) -> str:
        given = self.parameters
        named = given.series().to_dict() if isinstance(given, KnownCurve) else given
        shown = [f"{key} = {', '.join(map(str, np.ravel(value)))}" for key, value in named.items()]
        return f"{self.family.name}, {', '.join(shown)}"


@dataclass(frozen=True, eq=False)
class FromFit:
    """One of a fit's listed transitions."""

    fit: Predictable
    transition: int

    @property
    def definition(self) -> MultiState:
        """The fit's."""
        return multi_state(parameters_of(self.fit).definition)

    @property
    def has_phases(self) -> bool:
        """Whether the state that it leaves does."""
        graph = self.definition.graph
        return bool(graph.is_phase[graph.source[self.transition]])

    @property
    def reset(self) -> bool:
        """Whether it runs on time in the state."""
        return self.definition.clocks[self.transition] == "reset" or self.has_phases

    def __str__(self) -> str:
        definition, j = self.definition, self.transition
        words = f"{'phases' if self.has_phases else definition.families[j].name}, from a fit"
        if definition.wrappers[j].has_cure:
            words += ", with a cure"
        if j in definition.backgrounds.tables:
            words += ", plus a life table"
        return words


type Source = FromRate | FromLifeTable | FromCurve | FromFit


def read_source(
    name: str, given: object, clock: object, inputs: Inputs, *, reset: bool = False
) -> Source:
    """Check what a hazard was given. With no `clock`, a curve's is as `reset` says."""
    refuse_ensemble(given)
    if clock is not None:
        reset = choice("clock", clock, CLOCKS) == "reset"
    if isinstance(given, Curve):
        return FromCurve(contents(given).family, contents(given), reset)
    if isinstance(given, Mapping):
        written: dict[str, list[Amount]] = {}
        for key, value in given.items():
            if key != "hazard":
                listed = value if isinstance(value, list) else [value]
                written[key] = [inputs.check(amount, name) for amount in listed]
        return FromCurve(curve_family(given.get("hazard", "exponential")), written, reset)
    if clock is not None:
        raise ModelError(f"`clock` is for curves, and {name} has none. A fit keeps its own clocks.")
    if isinstance(given, Waning):
        raise ModelError(
            f"The model's own {name} has nothing to wane to. Give it plainly, and put the one that "
            "wanes in a strategy."
        )
    if isinstance(given, Predictable):
        return FromFit(given, _transition_of(given, name))
    if isinstance(given, LifeTable):
        return FromLifeTable(read_life_table(given, name))
    return FromRate(read_reward(given, name, inputs))


def refuse_ensemble(given: object) -> None:
    """An ensemble is a mapping, and would be misread as one."""
    if isinstance(given, Ensemble):
        raise ModelError(
            "A cohort model follows one fit, not an Ensemble. Pick each by its name, as in "
            "fits['weibull'], and report them as scenarios."
        )


def read_life_table(given: object, argument: str) -> Mortality:
    """Check a table for a cohort."""
    if not isinstance(given, LifeTable):
        raise ModelError(f"`{argument}` must be a bm.LifeTable, not {type(given).__name__}.")
    if contents(given).years:
        raise ModelError(
            "A cohort has no calendar year. In its life table, choose the year with `where`, in "
            "place of `year`."
        )
    return contents(given)


def _transition_of(fit: Predictable, name: str) -> int:
    """The fit's transition of the same name, or its only one."""
    listed = multi_state(parameters_of(fit).definition).graph.listed
    if name in listed:
        return listed.index(name)
    if len(listed) == 1:
        return 0
    if "->" in name:
        raise ModelError(f"The fit given for {name} has no such transition, only {quoted(listed)}.")
    raise ModelError(
        f"`{name}` is one curve, but its fit has the transitions {quoted(listed)}. Fit the time to "
        "that one event, from bm.endpoint; or give this fit to bm.CohortModel."
    )
