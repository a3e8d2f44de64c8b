"""Hazards that need no fit: rates in steps, life tables and curves."""

from __future__ import annotations

import math

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._data.mortality import Mortality
from bayesmsm._economics.curve import KnownCurve, log_integrated
from bayesmsm._economics.hazards.cases import Cases
from bayesmsm._economics.hazards.hazard import CohortHazard, log_lengths
from bayesmsm._economics.hazards.kinks import Kinks, middles
from bayesmsm._economics.model.amounts import Reward, stretches
from bayesmsm._economics.model.inputs import evaluate
from bayesmsm._economics.model.sources import FromCurve
from bayesmsm._economics.model.timeline import Timeline
from bayesmsm._likelihood.mesh import Spans
from bayesmsm._model.hazards.family import Family, broken_formula
from bayesmsm._prediction.process.periods import Periods, Start
from bayesmsm._prediction.stepped import AGE, STATE


class Stepwise(CohortHazard):
    """A rate, or a hazard ratio, that is constant between some readings of a clock."""

    def __init__(self, changes: Floats, rates: Floats, *, in_state: bool) -> None:
        self._changes, self._logs = changes, np.log(rates)  # (change + 1, row)
        self.kinks = Kinks.of_steps(changes.tolist(), in_state=in_state)

    @classmethod
    def of(cls, rate: Reward, cases: Cases, timeline: Timeline) -> Stepwise:
        """From an amount, or steps of them."""
        steps = stretches(rate)
        clock, begins = steps[0].clock, [step.begin for step in steps[1:]]
        rates = np.broadcast_arrays(*(cases.amount(step.amount, least=0) for step in steps))
        changes = timeline.without_age(begins, clock, cases.people.age)
        return cls(changes, np.array(rates), in_state=clock == STATE)

    @classmethod
    def of_life_table(cls, mortality: Mortality, cases: Cases, timeline: Timeline) -> Stepwise:
        """Its last rate holds for ever."""
        rates = mortality.rates[cases.people.strata[mortality], 0] * timeline.years
        changes = timeline.without_age(mortality.edges[1:-1], AGE, cases.people.age)
        hazard = cls(changes, rates[:, None], in_state=False)
        hazard.kinks = hazard.kinks._replace(dates=(), birthdays=hazard.kinks.dates)
        return hazard

    def rough_logs(self, periods: Periods, spans: Spans) -> Floats:
        reading = middles(periods, spans, in_state=self.kinks.is_reset)
        return self._logs[self._changes.searchsorted(reading, side="right")] + log_lengths(spans)


class OfFamily(CohortHazard):
    """A family's hazard under working values, on a clock that starts at `zero` or on entry."""

    def __init__(self, family: Family, working: Floats, cases: Cases, zero: float | None) -> None:
        self._family, self._working, self._cases, self._zero = family, working, cases, zero
        self.kinks = kinks_of(family, zero)

    @classmethod
    def of(cls, curve: FromCurve, cases: Cases, timeline: Timeline) -> OfFamily:
        """A curve, which runs from the cohort's start unless it is reset."""
        if isinstance(curve.parameters, KnownCurve):
            working = curve.parameters.parameters.working
        else:
            inputs, given = cases.draws.inputs, {}
            for key, listed in curve.parameters.items():
                values = [evaluate(amount, inputs) for amount in listed]
                given[key] = np.reshape(values, (len(listed), len(inputs))).T
            working = curve.family.curve_parameters(given).working
        return cls(curve.family, working, cases, None if curve.reset else timeline.start)

    def _logs(self, start: Floats, end: Floats, periods: Periods, period: Ints) -> Floats:
        before = periods.already if self._zero is None else periods.time - self._zero
        before = before[period]
        return log_integrated(
            self._family, self._working, before + start, before + end, end - start
        )

    def rough_logs(self, periods: Periods, spans: Spans) -> Floats:
        logs = self._logs(spans.start, spans.end, periods, spans.interval)
        if np.isnan(logs).any():
            raise broken_formula(f"The {self._family.name} curve cannot be computed at some time")
        return self._cases.by_row(logs)

    def computable(self, start: Start, edges: Floats) -> int:
        if self._family.is_built_in:
            return len(edges) - 1
        logs = self._logs(edges[:-1], edges[1:], Periods.of(start, edges), np.array([0]))
        return int(np.append(np.isnan(logs).any(axis=1), True).argmax())


def kinks_of(family: Family, zero: float | None) -> Kinks:
    """Those of a baseline whose clock starts at a date, or if that is None, on entry."""
    if family.is_constant:
        return Kinks()
    if zero is None:
        return Kinks(
            ages=family.knots,
            is_singular_on_entry=family.singular_at_zero,
            is_stepwise=family.is_stepwise,
            is_reset=True,
        )
    dates = tuple(zero + knot for knot in family.knots)
    return Kinks(
        dates=dates,
        zeros=(zero,) if family.singular_at_zero else (),
        is_stepwise=family.is_stepwise,
        last_change=max(dates) if family.is_stepwise else math.inf,
    )
