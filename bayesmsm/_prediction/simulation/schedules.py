"""When subjects are looked at: regularly, at given times, or as in real histories."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints, expand, offsets, take
from bayesmsm._errors import ModelError
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.state_sets import is_within

MOST_VISITS = 50_000_000


class Schedule(NamedTuple):
    """Planned observations after each subject's first, in order of subject and time."""

    subject: Ints
    time: Floats
    exact: Bools  # every jump since the last observation is seen too
    vague: Ints  # a set of states that it cannot tell apart, or 0
    certain: Bools  # it is free of misclassification

    def take(self, which: Ints | Bools) -> Schedule:
        """Some of the observations."""
        return take(self, which)

    def join(self, other: Schedule) -> Schedule:
        """These and others, in order."""
        joined = Schedule(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))
        return joined.take(np.lexsort((joined.time, joined.subject)))


def visits(subject: Ints, time: Floats, *, exact: bool = False, vague: int = 0) -> Schedule:
    """Observations that are all of one kind."""
    return Schedule(
        subject,
        time,
        np.full(len(time), exact),
        np.full(len(time), vague),
        np.zeros(len(time), dtype=bool),
    )


def _check_size(total: float) -> None:
    if not total <= MOST_VISITS:
        raise ModelError(f"That makes over {MOST_VISITS:,} visits. Ask for fewer.")


def regular(
    start: Floats, end: Floats, every: float, jitter: float, rng: np.random.Generator
) -> Schedule:
    """Visits at even gaps from each subject's start, each moved by up to `jitter` either way."""
    if not (every > 0 and 0 <= jitter <= every / 2):
        raise ModelError("`every` must be positive, and `jitter` from 0 to half of it.")
    counts = np.floor((end - start + jitter) / every + 1e-9)
    _check_size(counts.sum())
    subject, k = expand(counts.astype(np.int64))
    time = start[subject] + every * (k + 1) + rng.uniform(-jitter, jitter, len(k))
    due = time <= end[subject] + 1e-9 * every
    return visits(subject[due], np.minimum(time, end[subject])[due])


def fixed(start: Floats, end: Floats, times: Floats) -> Schedule:
    """Visits at the same times for everyone who is then followed."""
    _check_size(len(start) * len(times))
    subject, k = np.nonzero((start[:, None] < times) & (times <= end[:, None]))
    return visits(subject, times[k])


def copied(follow_up: StateFollowUp, who: Ints, rng: np.random.Generator) -> Schedule:
    """The plans of real subjects `who`, as times since their first rows.

    A real jump is an event, not a plan, so it is left out. Nobody knows when a subject who died
    would next have been seen: the plan goes on as that of a random subject who was followed for
    longer, and so on. This keeps the distribution of censoring.
    """
    intervals = follow_up.intervals
    first = offsets(np.bincount(intervals.subject))
    elapsed = intervals.end - intervals.start[first[:-1]][intervals.subject]
    last = first[1:] - 1
    absorbed = is_within(intervals.seen[last], follow_up.graph.absorbing)
    planned = ~intervals.jump & (intervals.hold | (intervals.recorded != 0))
    planned[last[~absorbed | (elapsed[last] == elapsed.max())]] = True
    vague = np.where(intervals.hold | intervals.jump, 0, intervals.recorded)
    certain = (intervals.label < 0) & ~intervals.hold
    real = Schedule(intervals.subject, elapsed, intervals.hold, vague, certain).take(planned)
    bounds = offsets(np.bincount(real.subject, minlength=len(last)))
    by_length = np.argsort(elapsed[last], kind="stable")

    plan = real.take(np.empty(0, dtype=np.int64))
    subject, donor, after = np.arange(len(who)), who, np.zeros(len(who))
    while len(subject):
        counts = bounds[donor + 1] - bounds[donor]
        _check_size(max(counts.sum(), len(plan.time)))
        owner, k = expand(counts)
        rows = real.take(bounds[donor][owner] + k)._replace(subject=subject[owner])
        plan = plan.join(rows.take(rows.time > after[owner]))
        longer = np.searchsorted(elapsed[last][by_length], elapsed[last][donor], side="right")
        goes_on = absorbed[donor] & (longer < len(last))
        subject, after = subject[goes_on], elapsed[last][donor[goes_on]]
        donor = by_length[rng.integers(longer[goes_on], len(last))]
    return plan
