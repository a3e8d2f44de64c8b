"""Nonparametric curves that are made in the same way from real and from replicated histories."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints, closes_run, opens_run, take
from bayesmsm._assessment.sightings import ABSORBED, Sightings
from bayesmsm._data.nonparametric.risk_sets import RiskSets
from bayesmsm._data.nonparametric.turnbull import turnbull_curve
from bayesmsm._model.follow_up.intervals import StateFollowUp

SURVIVAL, OCCUPANCY, CUMULATIVE_HAZARD = "survival", "occupancy", "cumulative_hazard"
KAPLAN_MEIER, TURNBULL = "Kaplan-Meier", "Turnbull"
AALEN_JOHANSEN, NELSON_AALEN, LAST_SEEN = "Aalen-Johansen", "Nelson-Aalen", "Observed"
_ENOUGH = 10
"""With late entry, curves begin when so many are at risk, and a tenth of the most there will be."""


class Steps(NamedTuple):
    """A step function that is continuous from the right. Of equal times, the last counts."""

    times: Floats
    values: Floats

    def at(self, times: Floats) -> Floats:
        """Its values; missing before its first time."""
        return np.append(np.nan, self.values)[self.times.searchsorted(times, "right")]


class Stays(NamedTuple):
    """Spells at risk."""

    start: Floats
    end: Floats
    weight: Floats

    def at_risk(self, times: Floats, origin: float) -> Floats:
        """The weight at risk just before each time; but at the origin, on entry."""
        return np.array(
            [
                self.weight[
                    ((self.start < time) | (self.start == origin)) & (self.end >= time)
                ].sum()
                for time in times
            ]
        )


class Observed(NamedTuple):
    """One curve, and the spells that it rests on."""

    steps: Steps
    stays: Stays


type Curves = dict[tuple[str, str], Observed]
"""By kind, and by state or transition."""


def _stays(seen: Sightings, weight: Floats) -> tuple[Stays, Ints]:
    """From each row with a known state to the next, or to the end of follow-up; and its state."""
    last = closes_run(seen.subject)
    end = np.empty(len(weight))
    end[seen.subject[last]] = seen.time[last]
    known = take(seen, seen.state >= 0)
    until = np.where(closes_run(known.subject), end[known.subject], np.roll(known.time, -1))
    return Stays(known.time, until, weight[known.subject]), known.state


def _rate(sets: RiskSets, source: int, target: int) -> Floats:
    """At each instant, the share of those in one state who jump to another."""
    risk = sets.at_risk(source)
    return np.divide(sets.events(source, target), risk, out=np.zeros(len(risk)), where=risk > 0)


def _aalen_johansen(sets: RiskSets, initial: Floats) -> list[Steps]:
    """Each state's probability, from these shares at the first instant."""
    jumps = []
    for source, target in sets.pairs():
        rate = _rate(sets, source, target)
        instants = np.flatnonzero(rate)
        jumps += [
            (k, source, target, share)
            for k, share in zip(instants.tolist(), rate[instants].tolist(), strict=True)
        ]
    times, shares, previous = [sets.times[0]], [initial.tolist()], -1
    for instant, source, target, share in sorted(jumps):
        if instant != previous:
            times.append(sets.times[instant])
            shares.append(list(shares[-1]))
            previous = instant
        moved = shares[-2][source] * share
        shares[-1][source] -= moved
        shares[-1][target] += moved
    return [Steps(np.array(times), column) for column in np.array(shares).clip(0, 1).T]


class Estimators:
    """Chooses estimators and their span from the real histories, and applies them to any."""

    def __init__(self, follow_up: StateFollowUp, real: Sightings) -> None:
        self._graph, self._weight = follow_up.graph.shown, follow_up.weight
        definition, intervals = follow_up.definition, follow_up.intervals
        self._entered = intervals.entered[intervals.first]
        self.resets = definition.on_time_in_state
        self.final: Bools = definition.is_final[follow_up.graph.first_phase]
        """The states after which no row can follow."""
        self.is_exact = bool(
            intervals.hold.all()
            and (real.state >= 0).all()
            and not definition.misreading.can_happen
        )
        is_living = (real.state >= 0) & ~self.final[np.maximum(real.state, 0)]
        self.sees_states = not definition.markers or (is_living & ~opens_run(real.subject)).any()
        """Whether visits record any state, and not markers alone."""
        last = take(real, closes_run(real.subject) & ~opens_run(real.subject))
        self.has_deaths = bool(self._is_final(last.state).any())
        self.is_dated = bool(last.is_dated[self._is_final(last.state)].all())
        self.origin, self.end = span_of(real)

    @property
    def names(self) -> dict[str, str]:
        """The estimator behind each kind of curve that these histories have."""
        names = {OCCUPANCY: AALEN_JOHANSEN if self.is_exact else LAST_SEEN}
        if not self.sees_states:
            names = {}
        if self.final.any():
            names = {SURVIVAL: KAPLAN_MEIER if self.is_dated else TURNBULL} | names
        if self.is_exact:
            names[CUMULATIVE_HAZARD] = NELSON_AALEN
        return names

    def _is_final(self, state: Ints) -> Bools:
        is_any_absorbing_final = bool((self.final == self._graph.absorbing).all())
        is_known = (state >= 0) & self.final[np.maximum(state, 0)]
        return is_known | ((state == ABSORBED) & is_any_absorbing_final)

    def __call__(self, whole: Sightings, origin: float | None = None) -> Curves:
        """Every curve of some subjects; or none, if nobody is followed after the `origin`."""
        seen = whole.from_time(self.origin if origin is None else origin)
        if not len(seen.time):
            return {}
        first, last = opens_run(seen.subject), closes_run(seen.subject)
        alive = Stays(seen.time[first], seen.time[last], self._weight[seen.subject[first]])
        stays, state = _stays(seen, self._weight)
        survival, incidence = self._survival_and_incidence(seen)
        curves: Curves = {}
        if self.final.any():
            curves[SURVIVAL, ""] = Observed(survival, alive)
        if not self.sees_states:
            return curves
        if self.is_exact:
            sets = RiskSets.of(seen.as_rows(self._weight), seen.state)
            opening = first & (seen.time == seen.time.min())
            counts = np.bincount(
                seen.state[opening], self._weight[seen.subject[opening]], len(self.final)
            )
            shares = _aalen_johansen(sets, counts / counts.sum())
            curves |= self._cumulative_hazards(whole, sets)
        else:
            shares = self._last_seen(seen, survival, incidence)
        for k, name in enumerate(self._graph.states):
            at_risk = alive if self.final[k] else take(stays, state == k)
            curves[OCCUPANCY, name] = Observed(shares[k], at_risk)
        return curves

    def _survival_and_incidence(self, seen: Sightings) -> tuple[Steps, list[Steps]]:
        """The chance of being in no final state; and that of having been seen to end in each."""
        n_states = len(self.final)
        has_ended = closes_run(seen.subject) & self._is_final(seen.state)
        # Two more states: alive, and absorbed in one that is not known.
        outcome = np.where(has_ended, np.where(seen.state < 0, n_states + 1, seen.state), n_states)
        rows = seen._replace(state=outcome).as_rows(self._weight)
        *incidence, survival, _ = _aalen_johansen(
            RiskSets.of(rows, outcome), np.eye(n_states + 2)[n_states]
        )
        if not self.is_dated:
            is_event = np.arange(n_states + 2) != n_states
            table = turnbull_curve(rows, is_event, np.zeros(n_states + 2, dtype=bool), [])
            survival = Steps(table["time"].to_numpy(), table["estimate"].to_numpy())
        return survival, incidence

    def _last_seen(self, seen: Sightings, survival: Steps, incidence: list[Steps]) -> list[Steps]:
        """Survivors are divided as those still followed were last seen, and the rest by cause.

        So the final states always add up to one minus survival. A plain count would keep the dead
        for ever while the living drop out, and drift towards 1.
        """
        stays, state = _stays(seen, self._weight)
        is_closing = closes_run(seen.subject[seen.state >= 0])
        until = np.where(is_closing, np.nextafter(stays.end, np.inf), stays.end)
        times = np.unique(np.concatenate([stays.start, until, survival.times]))
        changes = np.zeros((len(self.final), len(times)))
        np.add.at(changes, (state, times.searchsorted(stays.start)), stays.weight)
        np.add.at(changes, (state, times.searchsorted(until)), -stays.weight)
        counts = np.cumsum(changes, axis=1).clip(0)
        for k in np.flatnonzero(self.final):
            counts[k] = incidence[k].at(times) if self.final.sum() > 1 else 1
        alive, shares = survival.at(times), np.zeros(counts.shape)
        for states, mass in ((~self.final, alive), (self.final, 1 - alive)):
            total = counts[states].sum(axis=0)
            with np.errstate(divide="ignore", invalid="ignore"):
                split = np.where(total > 1e-9, counts[states] / total, np.nan)
            shares[states] = np.where(mass > 1e-12, mass * split, 0.0)
        return [Steps(times, share) for share in shares]

    def _cumulative_hazards(self, whole: Sightings, forward: RiskSets) -> Curves:
        """Each transition's, on its own clock."""
        graph, curves = self._graph, {}
        reset = self._on_time_in_state(whole) if any(self.resets) else forward
        for j, name in enumerate(graph.names):
            sets, source = reset if self.resets[j] else forward, graph.source[j]
            stays = Stays(sets.times[sets.start], sets.times[sets.end], sets.weight)
            steps = Steps(sets.times, np.cumsum(_rate(sets, source, graph.target[j])))
            curves[CUMULATIVE_HAZARD, name] = Observed(steps, take(stays, sets.source == source))
        return curves

    def _on_time_in_state(self, seen: Sightings) -> RiskSets:
        """Each stay as a subject of its own, whose time runs from entering the state."""
        is_first = opens_run(seen.subject)
        has_moved = seen.state != np.roll(seen.state, 1)
        bounds = take(seen, is_first | has_moved | closes_run(seen.subject))
        opening = np.flatnonzero(~closes_run(bounds.subject))
        subject = bounds.subject[opening]
        entered = np.where(
            opens_run(bounds.subject)[opening], self._entered[subject], bounds.time[opening]
        )
        pairs = np.column_stack([opening, opening + 1]).ravel()
        stays = take(bounds, pairs)._replace(
            subject=np.arange(len(opening)).repeat(2), time=bounds.time[pairs] - entered.repeat(2)
        )
        return RiskSets.of(stays.as_rows(self._weight[subject]), stays.state)


def span_of(real: Sightings) -> tuple[float, float]:
    """From when enough have entered, until only a twentieth of subjects have yet to leave."""
    starts = np.sort(real.time[opens_run(real.subject)])
    ends = np.sort(real.time[closes_run(real.subject)])
    at_risk = starts.searchsorted(starts, "right") - ends.searchsorted(starts, "right")
    peak = float(at_risk.max())
    enough = min(peak, max(_ENOUGH, peak / 10))
    origin, end = starts[np.argmax(at_risk >= enough)], np.quantile(ends, 0.95)
    return float(origin), float(end if end > origin else ends[-1])
