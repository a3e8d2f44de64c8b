"""A fit's hazards, as a cohort model's."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._economics.hazards.cases import Cases
from bayesmsm._economics.hazards.combined import Product, Sum
from bayesmsm._economics.hazards.given import OfFamily, kinks_of
from bayesmsm._economics.hazards.hazard import AT_ONCE, CohortHazard, log_lengths
from bayesmsm._economics.hazards.kinks import Kinks, Slope, middles
from bayesmsm._likelihood.mesh import Spans
from bayesmsm._likelihood.wrapped import time_terms_of
from bayesmsm._model.graph import StateGraph
from bayesmsm._prediction.process.hazards import Hazards
from bayesmsm._prediction.process.periods import Periods, Start
from bayesmsm._prediction.process.phases import ReportedHazards

_FINENESS = 4
"""Of the mesh on which a stay in phases is followed."""


def fitted_hazard(hazards: Hazards, j: int, cases: Cases) -> CohortHazard:
    """One transition's, taken apart into factors and terms that each run on one clock."""
    transition = hazards.tied.transitions[j]
    excess = replace(hazards, tied=hazards.tied.without_backgrounds()).only(np.array([j]))
    hazard: CohortHazard
    if transition.is_reshaped:
        hazard = _Reshaped(excess, j)
    else:
        family = transition.family
        working = np.zeros((len(hazards.values), len(family.parameters)))
        working[:, family.shapes] = hazards.values[:, list(transition.shapes)]
        baseline = OfFamily(family, working, cases, None if transition.reset else 0.0)
        hazard = Product(baseline, _Scale(excess, j))
    return Sum(hazard, _Background(hazards, j)) if transition.has_background else hazard


def _kinks_of_covariates(hazards: Hazards, j: int) -> Kinks:
    """Those of a hazard's time-varying terms, and of any path that its covariates follow."""
    dates, slopes = list(hazards.changes if hazards.follows_a_path(j) else ()), []
    for k, term in time_terms_of(hazards.tied, hazards.tied.transitions[j]).items():
        corners = term.kinks(hazards.onsets[k : k + 1])[0].tolist()
        if math.isfinite(corners[0]):
            dates += corners
            stretches = zip(itertools.pairwise(corners), term.slopes, strict=False)
            slopes += [Slope(False, *ends) for ends, slope in stretches if slope]
    return Kinks.of_steps(dates, in_state=False)._replace(slopes=tuple(slopes))


class _Scale(CohortHazard):
    """What multiplies a plain hazard's baseline."""

    def __init__(self, hazards: Hazards, j: int) -> None:
        self._hazards, self._j, self.kinks = hazards, j, _kinks_of_covariates(hazards, j)

    def rough_logs(self, periods: Periods, spans: Spans) -> Floats:
        dates = middles(periods, spans, in_state=False)
        logs = self._hazards.log_scale_at(self._j, dates if self.kinks.is_dated else dates[:1])
        return logs + log_lengths(spans)


class _Reshaped(CohortHazard):
    """One with a cure, or with covariates on its shape or on time."""

    def __init__(self, hazards: Hazards, j: int) -> None:
        self._hazards, self._j, transition = hazards, j, hazards.tied.transitions[j]
        own = kinks_of(transition.family, None if transition.reset else 0.0)
        of_covariates = _kinks_of_covariates(hazards, j)
        if transition.remembers:  # then no family is stepwise, and a change is never forgotten
            is_dated = of_covariates.is_dated or not transition.reset
            own = own._replace(is_stepwise=False, is_reset=transition.reset)
            own = own._replace(last_change=math.inf if is_dated else -math.inf)
        if transition.is_accelerated:  # it passes its knots at times that no mesh can know
            own = own._replace(dates=(), ages=())
        self.kinks = Kinks.joined([own, of_covariates])

    def rough_logs(self, periods: Periods, spans: Spans) -> Floats:
        sloping = spans.sloping & np.isfinite(self.kinks.shortest_slope(periods, spans))
        return self._hazards.log_amounts(periods, spans._replace(sloping=sloping))[:, self._j]

    def computable(self, start: Start, edges: Floats) -> int:
        return self._hazards.computable(start, edges)


class _Background(CohortHazard):
    """The life table of which a fitted hazard is the excess."""

    def __init__(self, hazards: Hazards, j: int) -> None:
        self._hazards, self._j, always = hazards, j, np.array([np.inf])
        steps = hazards.tied.design.backgrounds.kinks(-always, always, hazards.onsets[None])
        self.kinks = Kinks(birthdays=tuple(steps[np.isfinite(steps)]), last_change=math.inf)

    def rough_logs(self, periods: Periods, spans: Spans) -> Floats:
        hazards, dates = self._hazards, middles(periods, spans, in_state=False)
        strata = hazards.design[:1, :, hazards.tied.design.stratum_column[self._j]]
        rates = hazards.tied.design.backgrounds.rate(self._j, dates, hazards.onsets[None], strata)
        return np.repeat(np.log(rates) + log_lengths(spans), len(hazards.values), axis=1)


class OfPhases(CohortHazard):
    """A move out of a row of phases, by time in the whole state. It ignores the date."""

    def __init__(self, hazards: Hazards, graph: StateGraph, j: int, ratios: list[Floats]) -> None:
        """`ratios`, by listed transition and draw, multiply its rate in every phase."""
        factors = np.ones((len(hazards.values), len(graph.names)))
        for k in np.flatnonzero(graph.move >= 0):
            factors[:, k] = ratios[graph.move[k]]
        values = np.hstack([hazards.values, np.log(np.maximum(factors, 1e-300))])
        self._hazards, self._j = ReportedHazards(replace(hazards, values=values), graph), j
        self.kinks = Kinks(is_stepwise=False, is_reset=True)

    def rough_logs(self, periods: Periods, spans: Spans) -> Floats:
        already = periods.already[spans.interval]
        ages, which = np.unique([already + spans.start, already + spans.end], return_inverse=True)
        edges = np.append(0.0, ages)
        amounts = self._hazards.integrated(Start(0.0), edges, _FINENESS)[:, self._j]
        begin, end = np.cumsum(np.minimum(amounts, AT_ONCE), axis=0)[which.reshape(2, -1)]
        return np.asarray(np.log(end - begin))
