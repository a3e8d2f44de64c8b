"""Joint draws of a cohort model's inputs and of its fits' parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.fitted import Draws
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.known import KnownModel
from bayesmsm._prediction.forecast import Forecast
from bayesmsm._prediction.source import Predictable, parameters_of


class Scenarios(NamedTuple):
    """Rows of everything uncertain. The base case, where it is among them, is row 0."""

    inputs: pd.DataFrame
    working: dict[Predictable, Floats]  # of each fit whose parameters are not known

    def take(self, rows: slice) -> Scenarios:
        """Some of the rows."""
        working = {fit: values[rows] for fit, values in self.working.items()}
        return Scenarios(self.inputs.iloc[rows], working)


def draw_fit(fitted: Estimate | Draws, size: int, rng: np.random.Generator) -> Floats:
    """The base case (for a posterior, its mean on the working scale), and then so many draws."""
    if isinstance(fitted, Estimate):
        if fitted.messages:
            raise ModelError(
                f"This fit cannot be extrapolated. Use bm.fit. {' '.join(fitted.messages)}"
            )
        rows = np.vstack([fitted.point, fitted.draw(size, rng)])
    else:
        every = fitted.pooled
        rows = np.vstack([every.mean(axis=0), rng.choice(every, size, replace=size > len(every))])
    new_group = rng.standard_normal((size, len(fitted.tied.parameters.group_effects)))
    return np.hstack([rows, np.pad(new_group, [(1, 0), (0, 0)])])


def fit_forecast(
    fit: Predictable, scenarios: Scenarios, start: float, profile: Mapping[str, object]
) -> tuple[Forecast, Floats]:
    """A forecast for the covariates that this fit uses, and its values in each scenario."""
    parameters = parameters_of(fit)
    keys = parameters.definition.profile_keys(parameters.calendar)
    used = {name: profile[name] for name in keys if name in profile}
    is_known = isinstance(fit, KnownModel)
    forecast = Forecast(fit, start, 0, used, population=None, draws=None if is_known else 1)
    if forecast.people.labels is not None:
        raise ModelError("A cohort has one `profile`. Give each covariate one value.")
    if is_known:
        return forecast, np.repeat(forecast.source.values, len(scenarios.inputs), axis=0)
    return forecast, forecast.tied.parameters.with_fixed(scenarios.working[fit])


def with_ratios(values: Floats, graph: StateGraph, ratios: Mapping[str, Floats]) -> Floats:
    """Rows of values, followed by the logs of some further hazard ratios, given by name.

    Like a covariate's, each multiplies its transition's rate in every phase.
    """
    named = [ratios.get(graph.names[graph.move_of(j)], 1.0) for j in range(len(graph.names))]
    factors = np.column_stack([np.broadcast_to(ratio, len(values)) for ratio in named])
    return np.hstack([values, np.log(np.maximum(factors, 1e-300))])
