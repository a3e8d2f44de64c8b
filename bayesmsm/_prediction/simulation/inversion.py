"""Exact paths of a multi-state process, by inverting cumulative hazards.

All subjects advance together, a piece at a time: to their next jump, change of covariates, or
kink. Within a piece, each exit comes when its hazard, integrated from now, reaches `-log U`, and
the earliest is taken. Where a `fade` or `peak` is changing, times are drawn that way under an upper
bound on the hazard and then thinned, which is exact too.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root

from bayesmsm._arrays import Floats, Ints, take
from bayesmsm._errors import ModelError
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.hazards.family import broken_formula
from bayesmsm._model.tied import TiedModel, Transition

MOST_JUMPS = 50_000_000
_MOST_ROUNDS = 100_000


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


class Jumps(NamedTuple):
    """Each subject's first state and every jump, in order of subject and time."""

    subject: Ints
    time: Floats
    state: Ints


class _Piece(NamedTuple):
    """Where each of some subjects is, and how far nothing but a jump can happen."""

    now: Floats
    stop: Floats
    entered: Floats
    design: Floats
    onsets: Floats

    def take(self, which: Ints) -> _Piece:
        return take(self, which)


def draw_jumps(
    tied: TiedModel,
    graph: StateGraph,
    values: Floats,
    subjects: Subjects,
    first_state: Ints,
    rng: np.random.Generator,
) -> Jumps:
    """Follow every subject to absorption or to their end, under one set of working values."""
    interval, start = subjects.first_interval[:-1].copy(), subjects.start
    now, state, entered = start.copy(), first_state.copy(), subjects.entered.copy()
    who, changes = np.arange(len(now)), np.append(subjects.interval_start[1:], np.inf)
    changes[subjects.first_interval[1:] - 1] = np.inf
    found, total = [(who, now.copy(), state.copy())], 0
    for _ in range(_MOST_ROUNDS):
        who = who[~graph.absorbing[state[who]] & (now[who] < subjects.end[who])]
        if not len(who):
            joined = [np.concatenate(part) for part in zip(*found, strict=True)]
            order = np.argsort(joined[0], kind="stable")
            return Jumps(*(part[order] for part in joined))
        while (moved := changes[interval[who]] <= now[who]).any():
            interval[who[moved]] += 1
        current, stop = interval[who], np.minimum(subjects.end[who], changes[interval[who]])
        for k, term in enumerate(tied.design.time_terms):
            kinks = term.kinks(subjects.onsets[current, k])
            stop = np.minimum(stop, np.where(kinks > now[who, None], kinks, np.inf).min(axis=1))
        stop = np.where(np.isinf(stop), now[who] + np.maximum(1, 4 * (now - start)[who]), stop)
        piece = _Piece(
            now[who], stop, entered[who], subjects.design[current], subjects.onsets[current]
        )
        now[who], taken = _advance(tied, graph, values, piece, state[who], rng)
        jumped = who[taken >= 0]
        state[jumped], entered[jumped] = graph.target[taken[taken >= 0]], now[jumped]
        found.append((jumped, now[jumped], state[jumped]))
        total += len(jumped)
        if total > MOST_JUMPS or now.max() > 1e100:
            break
    raise ModelError(
        "The paths do not come to an end: some subjects are never absorbed, or there are over "
        f"{MOST_JUMPS:,} jumps in all or {_MOST_ROUNDS:,} for one. Give an earlier `until`."
    )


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
    tied: TiedModel,
    graph: StateGraph,
    values: Floats,
    piece: _Piece,
    state: Ints,
    rng: np.random.Generator,
) -> tuple[Floats, Ints]:
    """Each subject's new time, and the transition taken then, or -1."""
    time, taken, kept = piece.stop.copy(), np.full(len(state), -1), np.ones(len(state))
    for j, transition in enumerate(tied.transitions):
        at_risk = np.flatnonzero(state == graph.source[j])
        exposed = piece.take(at_risk)
        bound = _log_scale_bound(tied, values, j, exposed)
        log_needed = np.log(rng.standard_exponential(len(at_risk))) - bound
        when = _invert(transition, values, exposed._replace(stop=time[at_risk]), log_needed)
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


def _invert(transition: Transition, values: Floats, piece: _Piece, log_needed: Floats) -> Floats:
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
            tolerances={"xrtol": 1e-13},
        )
        when[due] = np.maximum(piece.now[due] + root.x, np.nextafter(piece.now[due], np.inf))
    return when
