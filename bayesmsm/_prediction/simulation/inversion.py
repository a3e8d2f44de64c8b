"""Exact paths of a multi-state process, by inverting cumulative hazards.

All subjects advance together, a piece at a time: to their next jump, change of covariates, or
kink. Within a piece, each exit comes when its hazard, integrated from now, reaches `-log U`, and
the earliest is taken. Where a `fade` or `peak` is changing, times are drawn that way under an upper
bound on the hazard and then thinned, which is exact too.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root

from bayesmsm._arrays import Floats, Ints, take
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.hazards.family import broken_formula
from bayesmsm._model.tied import TiedModel, Transition

_TOLERANCE = 1e-13
"""Of the wait for a jump, as a share of it."""


class Subjects(NamedTuple):
    """Who is followed, and the intervals over which their covariates hold."""

    entered: Floats  # (subject,)
    end: Floats
    first_interval: Ints  # (subject + 1,)
    interval_start: Floats  # (interval,) a subject's first is the start of follow-up
    design: Floats  # (interval, column)
    onsets: Floats  # (interval, term)

    @property
    def start(self) -> Floats:
        """When each subject's follow-up begins."""
        return self.interval_start[self.first_interval[:-1]]


class Positions(NamedTuple):
    """How far each of some paths has come. `Process.step` changes the arrays in place."""

    subject: Ints
    interval: Ints  # of the subject's covariates: the present one, or an earlier one
    now: Floats
    state: Ints
    entered: Floats


class _Piece(NamedTuple):
    """Where each of some subjects is, and how far nothing but a jump can happen."""

    now: Floats
    stop: Floats
    entered: Floats
    design: Floats
    onsets: Floats

    def take(self, which: Ints) -> _Piece:
        return take(self, which)


@dataclass(frozen=True)
class Process:
    """A model under one set of working values, and the subjects whose paths it draws."""

    tied: TiedModel
    graph: StateGraph
    values: Floats
    subjects: Subjects
    tolerance: float = _TOLERANCE

    @cached_property
    def _interval_end(self) -> Floats:
        ends = np.append(self.subjects.interval_start[1:], np.inf)
        ends[self.subjects.first_interval[1:] - 1] = np.inf
        return ends

    def opening(self, first_state: Ints) -> Positions:
        """One path for each subject, at the start of their follow-up."""
        return Positions(
            subject=np.arange(len(first_state)),
            interval=self.subjects.first_interval[:-1].copy(),
            now=self.subjects.start,
            state=first_state.copy(),
            entered=self.subjects.entered.copy(),
        )

    def unfinished(self, at: Positions, paths: Ints) -> Ints:
        """Those of these paths that are neither absorbed nor at their subject's end."""
        has_time = at.now[paths] < self.subjects.end[at.subject[paths]]
        return paths[has_time & ~self.graph.absorbing[at.state[paths]]]

    def step(
        self, at: Positions, paths: Ints, rng: np.random.Generator, latest: Floats | float = np.inf
    ) -> Ints:
        """Advance these unfinished paths by a piece, to `latest` at most. Give those that jump."""
        while (moved := self._interval_end[at.interval[paths]] <= at.now[paths]).any():
            at.interval[paths[moved]] += 1
        piece = self._piece(take(at, paths), latest)
        at.now[paths], taken = _advance(self, piece, at.state[paths], rng)
        jumped = paths[taken >= 0]
        at.state[jumped] = self.graph.target[taken[taken >= 0]]
        at.entered[jumped] = at.now[jumped]
        return jumped

    def _piece(self, at: Positions, latest: Floats | float) -> _Piece:
        """With nothing else to stop it, a piece is four times as long as the path so far."""
        subjects, onsets = self.subjects, self.subjects.onsets[at.interval]
        stop = np.minimum(subjects.end[at.subject], self._interval_end[at.interval])
        for k, term in enumerate(self.tied.design.time_terms):
            kinks = term.kinks(onsets[:, k])
            stop = np.minimum(stop, np.where(kinks > at.now[:, None], kinks, np.inf).min(axis=1))
        followed = at.now - subjects.interval_start[subjects.first_interval[at.subject]]
        stop = np.where(np.isinf(stop), at.now + np.maximum(1, 4 * followed), stop)
        stop = np.minimum(stop, latest)
        return _Piece(at.now, stop, at.entered, subjects.design[at.interval], onsets)


def first_events(tied: TiedModel, values: Floats, subjects: Subjects, amounts: Floats) -> Floats:
    """When each transition's cumulative hazard reaches its `amounts`, for one interval each."""
    piece = _Piece(
        subjects.interval_start, subjects.end, subjects.entered, subjects.design, subjects.onsets
    )
    times = np.empty(amounts.shape)
    for j, transition in enumerate(tied.transitions):
        linear = _log_scale_bound(tied, values, j, piece)
        times[:, j] = _invert(transition, values, piece, np.log(amounts[:, j]) - linear)
    return np.where(times <= subjects.end[:, None], times, np.inf)


def _advance(
    process: Process, piece: _Piece, state: Ints, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """Each subject's new time, and the transition taken then, or -1."""
    tied, graph, values = process.tied, process.graph, process.values
    time, taken, kept = piece.stop.copy(), np.full(len(state), -1), np.ones(len(state))
    for j, transition in enumerate(tied.transitions):
        at_risk = np.flatnonzero(state == graph.source[j])
        exposed = piece.take(at_risk)
        bound = _log_scale_bound(tied, values, j, exposed)
        log_needed = np.log(rng.standard_exponential(len(at_risk))) - bound
        remaining = exposed._replace(stop=time[at_risk])
        when = _invert(transition, values, remaining, log_needed, process.tolerance)
        sooner = np.flatnonzero(when < time[at_risk])
        time[at_risk[sooner]], taken[at_risk[sooner]] = when[sooner], j
        if tied.design.time_terms:
            switches = tied.design.switches(when[sooner], exposed.onsets[sooner])
            actual = tied.log_scale(j, values[None], exposed.design[sooner], switches)[:, 0]
            kept[at_risk[sooner]] = np.exp(actual - bound[sooner])
    return time, np.where(rng.random(len(state)) < kept, taken, -1)


def _log_scale_bound(tied: TiedModel, values: Floats, j: int, piece: _Piece) -> Floats:
    """The largest linear predictor over each piece, in which every switch is linear."""
    design = tied.design
    if not design.time_terms:
        return tied.log_scale(j, values[None], piece.design, np.empty((1, 0)))[:, 0]
    transition, length = tied.transitions[j], piece.stop - piece.now
    early, late = (design.switches(piece.now + k * length / 4, piece.onsets) for k in (1, 3))
    middle, reach = (early + late) / 2, np.abs(late - early)
    at_low = tied.log_scale(j, values[None], piece.design, middle - reach)[:, 0]
    low = design.switched(piece.design, middle - reach, transition.columns)
    high = design.switched(piece.design, middle + reach, transition.columns)
    rises = np.maximum((high - low) * values[list(transition.effects)], 0)
    return at_low + rises.sum(axis=1)


def _invert(
    transition: Transition,
    values: Floats,
    piece: _Piece,
    log_needed: Floats,
    tolerance: float = _TOLERANCE,
) -> Floats:
    """When the baseline's integral from now has this log; infinity if not by the stop."""
    family, shapes = transition.family, values[None, list(transition.shapes)]
    if family.is_constant:
        with np.errstate(over="ignore"):
            return np.asarray(piece.now + np.exp(log_needed))

    def excess(wait: Floats, clock: Floats, goal: Floats) -> Floats:
        logs = family.log_integrals(shapes, clock, clock + wait, wait)[:, 0]
        if np.isnan(logs).any():
            what = f"The {family.name} hazard cannot be computed at some time on the paths"
            raise broken_formula(what, remedy="Give an earlier `until`")
        return np.asarray(np.expm1(np.minimum(logs - goal, 50)))

    clock = piece.now - piece.entered if transition.reset else piece.now
    longest, when = piece.stop - piece.now, np.full(len(clock), np.inf)
    due = np.isfinite(log_needed)
    due[due] = excess(longest[due], clock[due], log_needed[due]) > 0
    if due.any():
        root = find_root(
            excess,
            (np.zeros(due.sum()), longest[due]),
            args=(clock[due], log_needed[due]),
            tolerances={"xrtol": tolerance},
        )
        when[due] = np.maximum(piece.now[due] + root.x, np.nextafter(piece.now[due], np.inf))
    return when
