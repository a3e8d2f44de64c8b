"""Prevalences, hazards and rates of two infections, by age."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmsm._arrays import Floats
from bayesmsm._coinfection.definition import TwoInfections, two_infections
from bayesmsm._coinfection.model import Coinfection
from bayesmsm._coinfection.serology import joint_names, joint_transitions
from bayesmsm._errors import choice
from bayesmsm._kernels.infections import INDEPENDENT, parts
from bayesmsm._model.kinds import THETA
from bayesmsm._model.known import Known
from bayesmsm._model.state_names import StateNames
from bayesmsm._prediction.meaning import Form, Meaning, rate_unit
from bayesmsm._prediction.people import Population, Profile
from bayesmsm._prediction.process.hazards import Hazards
from bayesmsm._prediction.process.periods import Start
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._prediction.request import Request, Times, read_times
from bayesmsm._prediction.source import Predictable, make_source, parameters_of
from bayesmsm._public import contents, wrap

_KINDS = ["marginal", "conditional", "joint"]


class Joint(NamedTuple):
    """By age: the chance of each joint state, and the flows among them per unit of age.

    Everything else is a ratio of sums of these, which can first be averaged over people.
    """

    neither: xr.DataArray
    first_only: xr.DataArray
    second_only: xr.DataArray
    both: xr.DataArray
    to_first: xr.DataArray  # from neither
    to_second: xr.DataArray
    from_first: xr.DataArray  # to both
    from_second: xr.DataArray

    def swapped(self) -> Joint:
        """With the two infections exchanged."""
        return Joint(
            self.neither,
            self.second_only,
            self.first_only,
            self.both,
            self.to_second,
            self.to_first,
            self.from_second,
            self.from_first,
        )


type Formulas = Callable[[str, str, Joint], dict[str, xr.DataArray]]
"""From the two names and the joint states to the series of a prediction, by name."""


def _chances_and_flows(definition: TwoInfections, hazards: Hazards, ages: Floats) -> Floats:
    """The fields of `Joint`, of shape (batch, field, age), in the symbols of the kernel."""
    amounts = hazards.integrated(Start(0.0), np.append(0.0, ages), 1)
    total = np.minimum(np.cumsum(amounts, axis=0), 1e200).transpose(1, 2, 0)
    rate = hazards.at(ages, 0.0).transpose(1, 2, 0)
    theta = np.tile(definition.theta(hazards.tied.parameters, hazards.values), hazards.n_people)
    theta = np.broadcast_to(theta[:, None], total[0].shape)
    found = parts(total[0].ravel(), total[1].ravel(), theta.flatten()).reshape(3, *theta.shape)
    alone, excess = found[:2], found[2]  # G1 and G2; and D
    neither = np.exp(-total[1] - alone[0])
    only = -np.exp(-total[::-1]) * np.expm1(-alone)
    both = np.expm1(-total).prod(axis=0) - neither * np.expm1(-excess)
    first = rate * neither * np.exp(-alone[::-1] / theta)
    second = -rate * np.exp(-total) * np.expm1(-alone[::-1] * (1 + 1 / theta))
    return np.stack([neither, *only, both, *first, *second[::-1]], axis=1)


class _ByAge(Request):
    """The arguments that predictions by age share."""

    def __init__(
        self,
        x: Predictable,
        ages: Times,
        profile: Profile,
        population: Population,
        draws: int | None,
    ) -> None:
        parameters = parameters_of(x)
        self._definition = two_infections(parameters.definition)
        super().__init__(parameters, profile, population, draws)
        self._ages = read_times(ages, "ages", 0, endless=False)

    def predict(self, formulas: Formulas, name: str, *, is_rate: bool) -> Quantity:
        joint = self.evaluate(
            lambda hazards, _: _chances_and_flows(self._definition, hazards, self._ages),
            {"to_state": Joint._fields, "time": self._ages},
            Meaning(
                name, rate_unit(self.tied.time_unit) if is_rate else None, form=Form.INFECTIONS
            ),
            one_stay=True,
        )
        first, second = self._definition.names

        def derive(array: xr.DataArray) -> xr.DataArray:
            states = Joint._make(array.sel(to_state=name, drop=True) for name in Joint._fields)
            with np.errstate(divide="ignore", invalid="ignore"):
                series = formulas(first, second, states)
            names = pd.Index(list(series), name="to_state", dtype=object)
            return xr.concat(list(series.values()), names).transpose(*array.dims)

        derived = joint.map(derive)
        meaning = joint.meaning._replace(names=StateNames(tuple(joint_names(first, second))))
        return wrap(Quantity, replace(derived, meaning=meaning))


def _of_each(of_first: Formulas) -> Formulas:
    """Formulas for the first infection, and then the same for the second."""
    return lambda first, second, p: (
        of_first(first, second, p) | of_first(second, first, p.swapped())
    )


def prevalence(
    x: Predictable,
    ages: Times,
    *,
    kind: str = "marginal",
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
) -> Quantity:
    """The chance of having each infection by each age, under a `Coinfection`.

    Parameters
    ----------
    kind
        `"marginal"`; `"conditional"`, each given the other or not; or `"joint"`, the four states.
    profile, population, draws
        As for `transition_probabilities`.

    Examples
    --------
    >>> known = bm.Coinfection().at({"rate[a]": 0.1, "rate[b]": 0.2, "slope": 0, "theta": 2})
    >>> bm.prevalence(known, 10).summary()["estimate"].round(3).tolist()
    [0.632, 0.865]
    """
    choice("kind", kind, _KINDS)

    def of_first(first: str, second: str, p: Joint) -> dict[str, xr.DataArray]:
        if kind == "marginal":
            return {first: p.first_only + p.both}
        return {
            f"{first} given not {second}": p.first_only / (p.neither + p.first_only),
            f"{first} given {second}": p.both / (p.second_only + p.both),
        }

    def joint(first: str, second: str, p: Joint) -> dict[str, xr.DataArray]:
        chances = (p.neither, p.first_only, p.second_only, p.both)
        return dict(zip(joint_names(first, second), chances, strict=True))

    request = _ByAge(x, ages, profile, population, draws)
    formulas = joint if kind == "joint" else _of_each(of_first)
    return request.predict(formulas, f"{kind.capitalize()} prevalence", is_rate=False)


def infection_hazard(
    x: Predictable,
    ages: Times,
    *,
    kind: str = "marginal",
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
) -> Quantity:
    """The hazard `p' / (1 - p)` of each `prevalence`; for `"joint"`, of having both.

    A conditional one can be negative, as its group changes with age: see `infection_rates`.

    Examples
    --------
    >>> known = bm.Coinfection().at({"rate[a]": 0.1, "rate[b]": 0.2, "slope": 0, "theta": 2})
    >>> bm.infection_hazard(known, 10).summary()["estimate"].round(3).tolist()
    [0.1, 0.2]
    """
    choice("kind", kind, _KINDS)

    def of_first(first: str, second: str, p: Joint) -> dict[str, xr.DataArray]:
        if kind == "marginal":
            return {first: (p.to_first + p.from_second) / (p.neither + p.second_only)}
        # Those who gain the second infection leave one group for the other, and change both.
        leaving = (p.to_second * p.first_only - p.from_first * p.neither) / (
            p.neither + p.first_only
        )
        joining = (p.from_first * p.second_only - p.to_second * p.both) / (p.second_only + p.both)
        return {
            f"{first} given not {second}": (p.to_first + leaving) / p.neither,
            f"{first} given {second}": (p.from_second + joining) / p.second_only,
        }

    def joint(first: str, second: str, p: Joint) -> dict[str, xr.DataArray]:
        return {"both": (p.from_first + p.from_second) / (p.neither + p.first_only + p.second_only)}

    request = _ByAge(x, ages, profile, population, draws)
    formulas = joint if kind == "joint" else _of_each(of_first)
    return request.predict(formulas, f"{kind.capitalize()} hazard", is_rate=True)


def cumulative_infection_hazard(
    x: Predictable, ages: Times, *, population: Population = None, draws: int | None = None
) -> Quantity:
    """The integral of each marginal `infection_hazard` from birth."""

    def of_first(first: str, _: str, p: Joint) -> dict[str, xr.DataArray]:
        return {first: -xr.apply_ufunc(np.log, p.neither + p.second_only)}

    request = _ByAge(x, ages, None, population, draws)
    return request.predict(_of_each(of_first), "Cumulative marginal hazard", is_rate=False)


def infection_rates(
    x: Predictable,
    ages: Times,
    *,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
) -> Quantity:
    """The four transition rates, averaged over when any earlier infection came.

    They give the right prevalences, but not the right chances from one age to another.

    Examples
    --------
    >>> known = bm.Coinfection().at({"rate[a]": 0.1, "rate[b]": 0.2, "slope": 0, "theta": 2})
    >>> bm.infection_rates(known, 10).summary()["to_state"].tolist()
    ['neither -> a only', 'neither -> b only', 'a only -> both', 'b only -> both']
    """

    def formulas(first: str, second: str, p: Joint) -> dict[str, xr.DataArray]:
        rates = [
            p.to_first / p.neither,
            p.to_second / p.neither,
            p.from_first / p.first_only,
            p.from_second / p.second_only,
        ]
        return dict(zip(joint_transitions(first, second), rates, strict=True))

    request = _ByAge(x, ages, profile, population, draws)
    return request.predict(formulas, "Transition rate", is_rate=True)


def kendall_tau(x: Predictable, *, draws: int | None = None) -> Quantity:
    """The rank correlation of the ages at infection, given any covariates: `1 / (1 + 2 theta)`.

    Examples
    --------
    >>> known = bm.Coinfection().at({"rate": 0.1, "slope": 0, "theta": 2})
    >>> round(bm.kendall_tau(known).estimate.item(), 3)
    0.2
    """
    parameters = parameters_of(x)
    definition = two_infections(parameters.definition)
    if isinstance(parameters, Known):  # theta alone matters, so no covariate need be given
        theta = (definition.fixed | parameters.values).get(THETA, INDEPENDENT)
        parameters = contents(Coinfection(hazard="exponential").at({"rate": 1, THETA: theta}))
        definition = two_infections(parameters.definition)
    source = make_source(parameters, draws, pd.DataFrame())
    tau = 1 / (1 + 2 * definition.theta(source.tied.parameters, source.values))
    return wrap(Quantity, source.label(tau, {}, Meaning("Kendall's tau")))
