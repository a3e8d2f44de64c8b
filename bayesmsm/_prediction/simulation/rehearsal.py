"""A rough, quick count of the jumps that some paths have still to make.

A path of 100,000 jumps takes as many rounds to draw, however few the subjects. A rehearsal *leaps*
instead. It cuts the time ahead into short stretches, and starts a copy of the path in each, on
entry to the path's present state. The copies advance side by side. One that has passed its stretch
and enters that state again *hands over* to the copy of the stretch that it is then in, which began
in just that way and at about that time. This relay lasts until a copy does not hand over, because
it is absorbed, say, or moves on to other states. The path carries on from where that copy is.

So a rehearsal meets whatever would end or slow the real path: a rare exit, a hazard that falls or
spikes, a very long stay. It is for refusing a request, and no result is made from it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints, expand, offsets, take
from bayesmsm._prediction.simulation.inversion import Positions, Process

_TOLERANCE = 0.01
_FIRST_ROUNDS = 32  # drawn in the plain way, to learn each path's pace
_FIRST_STRETCHES = 32
_GROWTH = 6  # a leap has this many stretches for each that the last one got through
_MOST_LEAPS = 12
_LEGS_FOR_PACE = 8


class Counts(NamedTuple):
    """For each path. A step ends at a jump, or wherever else a piece does."""

    steps: Floats
    jumps: Floats


class _Legs(NamedTuple):
    """What each copy of a leap did."""

    began: Floats
    ended: Floats
    steps: Floats
    jumps: Floats
    hands_over: Bools


def rehearse(process: Process, at: Positions, enough: float, rng: np.random.Generator) -> Counts:
    """Follow these paths to their ends, or for about `enough` steps, moving `at` along.

    The effort is bounded, so a path that is hard to relay may be left short of both.
    """
    process = replace(process, tolerance=_TOLERANCE)
    paths, began = np.arange(len(at.now)), at.now.copy()
    made = Counts(steps=np.zeros(len(paths)), jumps=np.zeros(len(paths)))
    for _ in range(_FIRST_ROUNDS):
        paths = process.unfinished(at, paths[made.steps[paths] < enough])
        if not len(paths):
            return made
        made.steps[paths] += 1
        made.jumps[process.step(at, paths, rng)] += 1
    planned = _steps_in_a_stretch(process)
    lengths = planned * (at.now - began) / _FIRST_ROUNDS
    wanted = np.full(len(began), _FIRST_STRETCHES)
    steps_per_stretch = np.full(len(began), float(planned))
    for _ in range(_MOST_LEAPS):
        paths = process.unfinished(at, paths[made.steps[paths] < enough])
        if not len(paths):
            break
        needed = 1.25 * (enough - made.steps[paths]) / steps_per_stretch[paths]
        stretches = np.minimum(wanted[paths], np.ceil(needed).astype(np.int64))
        copies, legs = _leap(process, take(at, paths), stretches, lengths[paths], rng)
        for path, first, count in zip(paths, offsets(stretches)[:-1], stretches, strict=True):
            chosen = first + _relay(take(legs, first + np.arange(count)))
            relay, got_through = take(legs, chosen), chosen[-1] + 1 - first
            share = _new_shares(relay)
            made.steps[path] += share @ relay.steps
            made.jumps[path] += share @ relay.jumps
            for own, copied in zip(at, copies, strict=True):
                own[path] = copied[chosen[-1]]
            # The next leap is planned from how this one went.
            lengths[path] = planned * _latest_time_per_step(relay)
            wanted[path] = max(_GROWTH * got_through, _FIRST_STRETCHES)
            steps_per_stretch[path] = max(share @ relay.steps / got_through, 1)
    return made


def _steps_in_a_stretch(process: Process) -> int:
    """With more states, a copy takes longer to come back to its first."""
    return max(16, 2 * len(process.graph.states))


def _leap(
    process: Process, at: Positions, stretches: Ints, lengths: Floats, rng: np.random.Generator
) -> tuple[Positions, _Legs]:
    """Run a copy of each path in each of its stretches, and give where the copies got to."""
    path, place = expand(stretches)
    copies, length, first_state = take(at, path), lengths[path], at.state[path]
    began = copies.now + place * length
    copies = copies._replace(now=began.copy(), entered=np.where(place > 0, began, copies.entered))
    steps, jumps, hands_over = np.zeros(len(path)), np.zeros(len(path)), np.zeros(len(path), bool)
    running, planned, work = np.arange(len(path)), _steps_in_a_stretch(process), 0
    for _ in range(24 * planned):
        running = process.unfinished(copies, running[~hands_over[running]])
        work += len(running)
        # Copies overrun their plan where the hazards have risen, and are then left part of the way.
        if not len(running) or work > 3 * planned * len(path):
            break
        # A jump's time is found sooner in a short piece. Such a cut is no step of the real path.
        now = copies.now[running]
        cut = now + np.maximum(length[running] + (now - began[running]), 1e-9 * np.abs(now))
        jumped = process.step(copies, running, rng, latest=cut)
        steps[running] += copies.now[running] < cut
        jumps[jumped] += 1
        returned = jumped[copies.state[jumped] == first_state[jumped]]
        hands_over[returned] = copies.now[returned] >= began[returned] + length[returned]
    return copies, _Legs(began, copies.now, steps, jumps, hands_over)


def _relay(legs: _Legs) -> Ints:
    """Those of one path's copies that take it on, each from the one before."""
    stretch_reached = np.searchsorted(legs.began, legs.ended) - 1
    relay = [0]
    while legs.hands_over[relay[-1]] and relay[-1] + 1 < len(legs.began):
        following = max(relay[-1] + 1, int(stretch_reached[relay[-1]]))
        if legs.ended[following] < legs.ended[relay[-1]]:
            break  # that copy stopped before the time at which it would take over
        relay.append(following)
    return np.array(relay)


def _new_shares(relay: _Legs) -> Floats:
    """The share of each leg's time that the leg before had not already covered."""
    duration = relay.ended - relay.began
    new_time = np.diff(relay.ended, prepend=relay.began[0])
    return np.divide(new_time, duration, out=np.ones(len(duration)), where=duration > 0)


def _latest_time_per_step(relay: _Legs) -> float:
    """The median over the last few legs, which one very long stay does not move."""
    time_per_step = (relay.ended - relay.began) / np.maximum(relay.steps, 1)
    return float(np.median(time_per_step[-_LEGS_FOR_PACE:]))
