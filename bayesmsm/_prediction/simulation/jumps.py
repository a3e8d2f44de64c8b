"""Every jump of every subject, within limits that keep a simulation's time and memory finite."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints, take
from bayesmsm._errors import ModelError
from bayesmsm._prediction.simulation.inversion import Positions, Process
from bayesmsm._prediction.simulation.rehearsal import rehearse

MOST_JUMPS = 50_000_000
MOST_STEPS = 100_000
"""Of one subject: their jumps, and whatever else ends a piece."""
_LATEST_TIME = 1e100

# Work is counted in steps of one subject.
_WORK_OF_A_ROUND = 2_000  # besides its subjects' steps
_WORK_BEFORE_REHEARSING = 250_000
_WORK_OF_A_REHEARSAL = 500_000
_MARGIN = 1.25
"""How far past a limit a rehearsal must go, since its counts are rough."""


class Jumps(NamedTuple):
    """Each subject's first state and every jump, in order of subject and time."""

    subject: Ints
    time: Floats
    state: Ints


def draw_jumps(process: Process, first_state: Ints, rng: np.random.Generator) -> Jumps:
    """Follow every subject to absorption or to their end."""
    at = process.opening(first_state)
    who, found = process.unfinished(at, at.subject), [_compactly(at, at.subject)]
    jumps, rounds, work, next_rehearsal = 0, 0, 0, _WORK_BEFORE_REHEARSING
    while len(who):
        if rounds == MOST_STEPS:
            raise _too_many_for_one()
        work += _WORK_OF_A_ROUND + len(who)
        if work >= next_rehearsal:
            _refuse_if_foreseen(process, at, who, MOST_JUMPS - jumps, MOST_STEPS - rounds)
            next_rehearsal = 8 * work
        jumped = process.step(at, who, rng)
        found.append(_compactly(at, jumped))
        jumps, rounds = jumps + len(jumped), rounds + 1
        if jumps > MOST_JUMPS:
            raise _too_many_in_all()
        if at.now[who].max() > _LATEST_TIME:
            raise ModelError(
                "The paths do not come to an end: some subjects are never absorbed. Give an "
                "earlier `until`."
            )
        who = process.unfinished(at, who)
    subject, time, state = (np.concatenate(part) for part in zip(*found, strict=True))
    order = np.argsort(subject, kind="stable")
    return Jumps(subject[order].astype(np.int64), time[order], state[order].astype(np.int64))


def _compactly(at: Positions, who: Ints) -> Jumps:
    """Where these subjects are, in types that halve the memory of a long simulation."""
    return Jumps(who.astype(np.int32), at.now[who], at.state[who].astype(np.int16))


def _refuse_if_foreseen(
    process: Process, at: Positions, who: Ints, jumps_left: int, steps_left: int
) -> None:
    """Rehearse a random few of the unfinished subjects, and refuse if they show a limit passed."""
    rng = np.random.default_rng(0)  # the user's generator is left alone, so that no path changes
    too_many_steps, too_many_jumps_each = _MARGIN * steps_left, _MARGIN * jumps_left / len(who)
    enough = min(too_many_steps, 3 * too_many_jumps_each + 1)
    size = int(np.clip(_WORK_OF_A_REHEARSAL / enough, 8, 2_000))
    try:
        with np.errstate(all="ignore"):
            made = rehearse(process, take(at, rng.choice(who, size)), enough, rng)
    except ModelError:
        return  # a hazard breaks down at a time that the real paths may never reach
    # With all paths alike, this is the chance that the long ones are among the rehearsed alone.
    # It is 1/9 for one subject, all of whose 8 rehearsals are too long.
    long = int((made.steps >= too_many_steps).sum())
    if math.comb(size, long) / math.comb(size + len(who), long) < 1 / 8:
        raise _too_many_for_one()
    standard_error = made.jumps.std(ddof=1) / math.sqrt(size)
    if made.jumps.mean() - 3 * standard_error > too_many_jumps_each:
        raise _too_many_in_all()


def _too_many_in_all() -> ModelError:
    return ModelError(
        f"That would simulate over {MOST_JUMPS:,} jumps at once. Use fewer subjects or an earlier "
        "`until`, and check that the rates are in the unit of the times."
    )


def _too_many_for_one() -> ModelError:
    return ModelError(
        f"That would simulate over {MOST_STEPS:,} jumps, or changes of covariates, for one "
        "subject. Give an earlier `until`, and check that the rates are in the unit of the times."
    )
