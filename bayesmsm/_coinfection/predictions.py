"""Prevalences, hazards and rates of two infections, by age."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmsm._arrays import Floats
from bayesmsm._coinfection.model import Coinfection
from bayesmsm._coinfection.serology import joint_names
from bayesmsm._errors import choice
from bayesmsm._kernels.infections import INDEPENDENT, parts
from bayesmsm._model.formulas.design import needed_columns
from bayesmsm._model.known import KnownModel
from bayesmsm._model.parameters.table import THETA
from bayesmsm._prediction.people import Population, Profile
from bayesmsm._prediction.probabilities import Times
from bayesmsm._prediction.process.hazards import Hazards, Start
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._prediction.request import Request
from bayesmsm._prediction.source import Predictable, model_of

_KINDS = ["marginal", "conditional", "joint"]
_FLOWS = ["00 -> 10", "00 -> 01", "10 -> 11", "01 -> 11"]


def _chances_and_flows(model: Any, hazards: Hazards, ages: Floats) -> Floats:
    """The four joint probabilities, and the flows among them per unit of age: (batch, 8, age).

    Everything else is a ratio of sums of these, which can first be averaged over people. The
    symbols are those of `kernels.infections`.
    """
    amounts = hazards.integrated(Start(0.0), np.append(0.0, ages), 1)
    total = np.minimum(np.cumsum(amounts, axis=0), 1e200).transpose(1, 2, 0)
    rate = hazards.at(ages, 0.0).transpose(1, 2, 0)
    theta = np.tile(
        np.exp(model._log_theta(hazards.structure, hazards.values)), len(hazards.design)
    )[:, None]
    theta = np.broadcast_to(theta, total[0].shape)
    *own, excess = parts(total[0].ravel(), total[1].ravel(), theta.flatten()).reshape(
        3, *theta.shape
    )
    alone = np.array(own)  # G1 and G2
    neither = np.exp(-total[1] - alone[0])
    only = -np.exp(-total[::-1]) * np.expm1(-alone)
    both = np.expm1(-total).prod(axis=0) - neither * np.expm1(-excess)
    first = rate * neither * np.exp(-alone[::-1] / theta)
    second = -rate * np.exp(-total) * np.expm1(-alone[::-1] * (1 + 1 / theta))
    return np.stack([neither, *only, both, *first, *second[::-1]], axis=1)


def _predict(
    x: Predictable,
    ages: Times,
    options: tuple[Profile, Population, int | None],
    name: str,
    formulas: Callable[..., dict[str, Any]],
) -> Quantity:
    request = Request(x, 0, 0, *options, multi_state=False)
    at = request.read_times(ages, "ages", endless=False)
    coords = {"to_state": [*joint_names("1", "2"), *_FLOWS], "time": at}
    base = request.evaluate(
        lambda hazards, _: _chances_and_flows(request.model, hazards, at),
        coords,
        name,
        one_stay=True,
    )

    def derive(array: Any) -> Any:
        with np.errstate(divide="ignore", invalid="ignore"):
            found = formulas(
                *request.model.transitions, *(array.isel(to_state=k, drop=True) for k in range(8))
            )
        return xr.concat(
            list(found.values()), pd.Index(list(found), name="to_state", dtype=object)
        ).transpose(*array.dims)

    unit = request.source.time_unit
    per = unit and f"events per {unit.removesuffix('s')}"
    return base._map(derive)._described(
        unit=None if "revalence" in name else per, form="infections"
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

    def formulas(a: str, b: str, p00: Any, p10: Any, p01: Any, p11: Any, *_: Any) -> dict[str, Any]:
        if kind == "joint":
            return dict(zip(joint_names(a, b), (p00, p10, p01, p11), strict=True))
        if kind == "marginal":
            return {a: p10 + p11, b: p01 + p11}
        return {
            f"{a} given not {b}": p10 / (p00 + p10),
            f"{a} given {b}": p11 / (p01 + p11),
            f"{b} given not {a}": p01 / (p00 + p01),
            f"{b} given {a}": p11 / (p10 + p11),
        }

    return _predict(
        x, ages, (profile, population, draws), f"{kind.capitalize()} prevalence", formulas
    )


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

    def one(
        a: str, b: str, p00: Any, own: Any, other: Any, p11: Any, *flows: Any
    ) -> dict[str, Any]:
        to_own, to_other, from_own, from_other = flows
        if kind == "marginal":
            return {a: (to_own + from_other) / (p00 + other)}
        return {
            f"{a} given not {b}": (to_own + (to_other * own - from_own * p00) / (p00 + own)) / p00,
            f"{a} given {b}": (from_other + (from_own * other - to_other * p11) / (other + p11))
            / other,
        }

    def formulas(a: str, b: str, p00: Any, p10: Any, p01: Any, p11: Any, *f: Any) -> dict[str, Any]:
        if kind == "joint":
            return {"both": (f[2] + f[3]) / (p00 + p10 + p01)}
        return one(a, b, p00, p10, p01, p11, *f) | one(
            b, a, p00, p01, p10, p11, f[1], f[0], f[3], f[2]
        )

    return _predict(x, ages, (profile, population, draws), f"{kind.capitalize()} hazard", formulas)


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

    def formulas(a: str, b: str, *own: Any) -> dict[str, Any]:
        names, moves = joint_names(a, b), [(0, 1), (0, 2), (1, 3), (2, 3)]
        return {f"{names[r]} -> {names[s]}": own[4 + k] / own[r] for k, (r, s) in enumerate(moves)}

    return _predict(x, ages, (profile, population, draws), "Transition rate", formulas)


def kendall_tau(x: Predictable, *, draws: int | None = None) -> Quantity:
    """The rank correlation of the ages at infection, given any covariates: `1 / (1 + 2 theta)`.

    Examples
    --------
    >>> known = bm.Coinfection().at({"rate": 0.1, "slope": 0, "theta": 2})
    >>> round(bm.kendall_tau(known).estimate.item(), 3)
    0.2
    """
    model: Any = model_of(x, multi_state=False)
    if isinstance(x, KnownModel):
        theta = (model._fixed | x._values).get(THETA, INDEPENDENT)
        x = Coinfection(hazard="exponential").at({"rate": 1, THETA: theta})
        model = x.model
    people = None
    if needed_columns(model._formulas):  # any one person will do
        people = x._setting.likelihood.records.covariates.head(1)  # type: ignore[union-attr]
    request = Request(x, 0, 0, None, people, draws, multi_state=False)

    def compute(hazards: Hazards, _: int) -> Floats:
        return np.asarray(
            1 / (1 + 2 * np.exp(model._log_theta(hazards.structure, hazards.values)))
        )[:, None]

    return (
        request.evaluate(compute, {"time": [0.0]}, "Kendall's tau")
        .sel(time=0.0)
        ._map(lambda own: own.drop_vars("time"))
    )
