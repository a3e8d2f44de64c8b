"""Where a cohort model's hazards come from: a rate, a curve, a life table or a fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._economics.curve import Curve, curve_family, integrated, own_parameters
from bayesmsm._economics.inputs import Inputs, evaluate
from bayesmsm._economics.life_table import LifeTable
from bayesmsm._errors import ModelError, quoted
from bayesmsm._inference.fit import Fit
from bayesmsm._inference.point_fit import PointFit
from bayesmsm._inference.prior_sample import PriorSample
from bayesmsm._model.formulas.design import needed_columns
from bayesmsm._model.known import KnownModel
from bayesmsm._prediction.process.hazards import Start
from bayesmsm._prediction.request import Request
from bayesmsm._prediction.source import Predictable, approximate, calendar_of, model_of

Fitted = Predictable
_LEVEL = 4
_AT_ONCE = 1e200
"""A larger integrated hazard empties its state no faster."""


class Draws(NamedTuple):
    """Rows of everything uncertain. The base case, where it is among them, is row 0."""

    inputs: pd.DataFrame
    fits: dict[int, Floats]  # each fit's free working values, by its `id`

    def take(self, rows: slice) -> Draws:
        """Some of the rows."""
        return Draws(self.inputs.iloc[rows], {key: own[rows] for key, own in self.fits.items()})


def draw_fit(fit: Fit | PointFit | PriorSample, size: int, rng: np.random.Generator) -> Floats:
    """The base case (for a posterior, its mean on the working scale), and then so many draws."""
    if not isinstance(fit, PointFit):
        every = fit._working.reshape(-1, fit._working.shape[-1])
        rows = np.vstack([every.mean(axis=0), rng.choice(every, size, replace=size > len(every))])
        scores = rng.standard_normal((size, len(fit._setting.structure.blocks)))  # of a new group
        return np.hstack([rows, np.pad(scores, [(1, 0), (0, 0)])])
    if not fit.converged:
        raise ModelError(f"This fit cannot be extrapolated. Use bm.fit. {' '.join(fit.messages)}")
    return np.vstack([fit._point, approximate(fit, size, rng)])


def profile_keys(fit: Fitted) -> list[str]:
    """What a profile may set for a fit: its covariates, and the origin of any dates among them."""
    keys, calendar = list(needed_columns(fit.model._formulas)), calendar_of(fit)
    if calendar is not None:
        keys.append(calendar.origin)
    return keys


def fitted_rows(
    fit: Fitted, draws: Draws, start: float, profile: Mapping[str, Any]
) -> tuple[Request, Floats]:
    """A request for the covariates that this fit uses, and its rows of working values."""
    own = {name: profile[name] for name in profile_keys(fit) if name in profile}
    request = Request(fit, start, 0, own, None, None if isinstance(fit, KnownModel) else 1)
    if request._people.labels is not None:
        raise ModelError("A cohort has one `profile`. Give each covariate one value.")
    if isinstance(fit, KnownModel):
        return request, np.repeat(request.source.values, len(draws.inputs), axis=0)
    return request, request.structure.parameters.with_fixed(draws.fits[id(fit)])


class Setting(NamedTuple):
    """What a source may need to know of the model."""

    start: float
    age: float | None
    years: float  # in one unit of time


class Source(NamedTuple):
    """One transition's hazard."""

    words: str
    reset: bool
    amounts: Callable[[Floats, Draws, Mapping[str, Any]], Floats]
    """From times since the start or since entry, to the hazard between them: (period, row)."""


def make_source(
    name: str, given: Any, clock: str | None, inputs: Inputs, setting: Setting
) -> Source:
    """Check what a transition was given."""
    if clock is not None and not isinstance(given, Curve | Mapping):
        raise ModelError(f"`clock` is for curves, and {name} has none. A fit keeps its own clocks.")
    if isinstance(given, Fitted):
        return _from_fit(name, given, setting.start)
    if isinstance(given, LifeTable):
        if setting.age is None:
            raise ModelError("A life table needs `age`: how old the cohort is at the start.")
        age = setting.age
        return Source(
            "life table",
            False,
            lambda edges, *_: np.diff(given._cumulative(age + setting.years * edges))[:, None],
        )
    if not isinstance(given, Curve | Mapping):
        rate = inputs.check(given, name)
        return Source(
            f"rate {rate}",
            False,
            lambda edges, draws, _: np.diff(edges)[:, None] * evaluate(rate, draws.inputs, 0),
        )
    return _from_curve(name, given, clock == "reset", inputs)


def _from_curve(name: str, given: Curve | Mapping[str, Any], reset: bool, inputs: Inputs) -> Source:
    if isinstance(given, Curve):
        family, written = given._family, given.parameters.to_dict()
    else:
        family = curve_family(given.get("hazard", "exponential"))
        written = {
            key: [inputs.check(one, name) for one in (own if isinstance(own, list) else [own])]
            for key, own in given.items()
            if key != "hazard"
        }

    def amounts(edges: Floats, draws: Draws, _: Any) -> Floats:
        if isinstance(given, Curve):
            working = given._own.working
        else:
            columns = {
                key: np.array([evaluate(one, draws.inputs) for one in own])
                .reshape(len(own), len(draws.inputs))
                .T
                for key, own in written.items()
            }
            working = own_parameters(family, columns).working
        return np.minimum(integrated(family, working, edges[:-1], edges[1:]), _AT_ONCE)

    shown = ", ".join(
        f"{key} = {', '.join(map(str, np.ravel(own)))}" for key, own in written.items()
    )
    return Source(f"{family.name}, {shown}", reset, amounts)


def _from_fit(name: str, fit: Fitted, start: float) -> Source:
    model = model_of(fit)
    if name not in model.transitions and len(model.transitions) > 1:
        raise ModelError(
            f"The fit given for {name} has no such transition, only {quoted(model.transitions)}."
        )
    j = model.transitions.index(name) if name in model.transitions else 0
    reset = model._clocks[j] == "reset"

    def amounts(edges: Floats, draws: Draws, profile: Mapping[str, Any]) -> Floats:
        if reset and any(factor.time_term for factor in model._formulas[j].factors):
            raise ModelError(
                f"{name} has both a reset clock and a time-varying term, which tunnel states "
                "cannot follow. Pass the whole fit, and leave `cycle_length` out."
            )
        request, values = fitted_rows(fit, draws, start, profile)
        hazards = request.hazards(values).only(np.array([j]))
        with np.errstate(over="ignore", invalid="ignore"):
            amounts = hazards.integrated(Start(0.0 if reset else start), edges, _LEVEL)
        return np.minimum(amounts[:, j], _AT_ONCE)

    return Source(f"{model._families[j].name}, from a fit", reset, amounts)
