"""The definition of a co-infection model: two marginal hazards, and their association."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._coinfection.serology import CheckedSurvey, Serology
from bayesmsm._errors import ModelError, expect, mapping, quoted, suggestion
from bayesmsm._kernels.infections import INDEPENDENT
from bayesmsm._model.definition import Definition
from bayesmsm._model.distributions.built_in import Normal
from bayesmsm._model.distributions.earlier import EarlierFit
from bayesmsm._model.distributions.reading import read_priors
from bayesmsm._model.graph import TransitionNames
from bayesmsm._model.kinds import THETA
from bayesmsm._model.parameters.names import ANY
from bayesmsm._model.parameters.parameter import ModelParameter, Role, Support
from bayesmsm._model.parameters.table import ParameterTable
from bayesmsm._model.priors.given import check_names
from bayesmsm._public import contents


class InfectionNames(TransitionNames):
    """The two hazards are named for their infections."""

    def __init__(self, infections: object) -> None:
        if not (
            isinstance(infections, list | tuple)
            and len(set(map(str, infections))) == len(infections) == 2
        ):
            raise ModelError("`infections` must be two different names, as in ['hiv', 'hsv2'].")
        self.names = tuple(map(str, infections))

    def find(self, text: object, argument: str) -> list[int]:
        if text not in self.names:
            raise ModelError(
                f"`{argument}` names {text!r}, which is not one of the infections. "
                f"{suggestion(text, self.names)}"
            )
        return [self.names.index(text)]


class TwoInfections(Definition):
    """Until data or `infections` name the two, stand-ins let all else be checked."""

    kind = "coinfection"
    without_states = (
        "Co-infection is not a Markov process, so this does not apply. Use bm.prevalence, "
        "bm.infection_hazard, bm.infection_rates or bm.kendall_tau."
    )

    def __init__(self, infections: object, *, independent: bool, **given: object) -> None:
        self.independent = expect("independent", independent, bool, "True or False")
        self.is_named, self._given = infections is not None, given
        names = InfectionNames(_stand_ins(given) if infections is None else infections)
        if isinstance(given["hazard"], Mapping):
            given = given | {
                "hazard": {**dict.fromkeys(names.names, "gompertz"), **given["hazard"]}
            }
        super().__init__(names, **given)
        if any(factor.time_term for factor in self.factors):
            raise ModelError("A co-infection model takes no time-varying term. Remove it.")
        check_names(self)

    def named(self, infections: Sequence[str]) -> TwoInfections:
        """The same model, of these infections."""
        if not self.is_named:
            return TwoInfections(infections, independent=self.independent, **self._given)
        if tuple(infections) != self.names:
            raise ModelError(
                f"The model is of {quoted(self.names)}, but the data of {quoted(infections)}. Use "
                "the same names, in order."
            )
        return self

    def match(self, data: object) -> tuple[TwoInfections, CheckedSurvey]:
        survey = contents(expect("data", data, Serology, "a bm.Serology"))
        return self.named(survey.infections), survey

    def other_parameters(self) -> list[ModelParameter]:
        if self.independent:
            return []
        return [ModelParameter(THETA, "", Role.OTHER, Support.POSITIVE, Normal(1, 2))]

    def theta(self, table: ParameterTable, values: Floats) -> Floats:
        """The association, from values on the last axis."""
        if self.independent:
            return np.full(values.shape[:-1], INDEPENDENT)
        return np.exp(np.minimum(values[..., table.position_of(THETA)], np.log(INDEPENDENT)))

    def arguments(self) -> dict[str, object]:
        arguments = super().arguments()
        del arguments["clock"]
        return arguments | {"independent": self.independent, "infections": list(self.names)}

    def heading(self) -> str:
        link = "independent" if self.independent else "associated through a gamma frailty"
        return f"Two infections, {link}."

    def table(self) -> pd.DataFrame:
        return super().table().drop(columns="clock")


def two_infections(definition: Definition) -> TwoInfections:
    """The same definition, for a purpose that needs two infections."""
    if not isinstance(definition, TwoInfections):
        raise ModelError("This is for a bm.Coinfection. For a multi-state model, see bm.occupancy.")
    return definition


def mentioned(parameters: object) -> list[str]:
    """The infections that the keys of a mapping from parameters mention, in order."""
    names = parameters.keys() if isinstance(parameters, Mapping | pd.Series) else []
    found = (re.search(r"\[([^,\]]+)", str(name)) for name in names)
    places = (match[1].strip() for match in found if match)
    return list(dict.fromkeys(place for place in places if place != ANY))


def _stand_ins(given: Mapping[str, object]) -> list[str]:
    """The first two names that any argument uses."""
    names: list[object] = []
    for by_infection in (given["hazard"], given["covariates"]):
        if isinstance(by_infection, Mapping):
            names += by_infection
    for sharing in mapping("share", given["share"]).values():
        if isinstance(sharing, list):
            for together in sharing:
                names += together if isinstance(together, list) else [together]
    names += [*mentioned(given["fixed"]), *mentioned(given["priors"])]
    if not isinstance(given["priors"], str):
        for prior in read_priors(given["priors"]).values():
            if isinstance(prior, EarlierFit):
                names += mentioned(dict.fromkeys(prior.parameters))
    names += ["first", "second"]
    return list(dict.fromkeys(map(str, names)))[:2]
