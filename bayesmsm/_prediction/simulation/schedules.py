"""When subjects are looked at: regularly, at given times, or as in real histories."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints, expand, latest_at, offsets, opens_run, take
from bayesmsm._errors import ModelError
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.follow_up.measured import prompted_rows
from bayesmsm._model.observations.observation import NO_READING
from bayesmsm._model.state_sets import is_within, to_sets

MOST_VISITS = 50_000_000
EVERY_MARKER = -1
"""As a set, with every bit on."""


class Schedule(NamedTuple):
    """Planned observations after each subject's first, in order of subject and time."""

    subject: Ints
    time: Floats
    exact: Bools  # every jump since the last observation is seen too
    vague: Ints  # a set of states that it cannot tell apart, or 0
    certain: Bools  # it is free of misclassification
    markers: Ints  # the set of those that are read
    row: Ints  # of the real follow-up that it copies, or -1
    prompted: Bools

    def take(self, which: Ints | Bools) -> Schedule:
        """Some of the observations."""
        return take(self, which)

    def join(self, other: Schedule) -> Schedule:
        """These and others, in order."""
        joined = Schedule(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))
        return joined.take(np.lexsort((joined.time, joined.subject)))

    def next_after(self, who: Ints, when: Floats) -> tuple[Bools, Bools]:
        """Whether each subject is observed at or after each time, and whether exactly."""
        if not len(self.time):
            raise ModelError("No visit falls within anyone's follow-up. Plan earlier visits.")
        last = len(self.time) - 1
        row = np.minimum(latest_at(self.subject, self.time, who, when), last)
        row = np.minimum(row + ((self.subject[row] == who) & (self.time[row] < when)), last)
        planned = (self.subject[row] == who) & (self.time[row] >= when)
        return planned, planned & self.exact[row]


def visits(
    subject: Ints, time: Floats, *, exact: bool = False, vague: int = 0, markers: int = EVERY_MARKER
) -> Schedule:
    """Observations that are all of one kind."""
    return Schedule(
        subject,
        time,
        np.full(len(time), exact),
        np.full(len(time), vague),
        certain=np.zeros(len(time), dtype=bool),
        markers=np.full(len(time), markers),
        row=np.full(len(time), -1),
        prompted=np.zeros(len(time), dtype=bool),
    )


def require_few_visits(total: float) -> None:
    """Refuse more than fit in memory."""
    if not total <= MOST_VISITS:
        raise ModelError(f"That makes over {MOST_VISITS:,} visits. Ask for fewer.")


def regular(
    start: Floats, end: Floats, every: float, jitter: float, rng: np.random.Generator
) -> Schedule:
    """Visits at even gaps from each subject's start, each moved by up to `jitter` either way."""
    if not (every > 0 and 0 <= jitter <= every / 2):
        raise ModelError("`every` must be positive, and `jitter` from 0 to half of it.")
    counts = np.floor((end - start + jitter) / every + 1e-9)
    require_few_visits(counts.sum())
    subject, k = expand(counts.astype(np.int64))
    time = start[subject] + every * (k + 1) + rng.uniform(-jitter, jitter, len(k))
    due = time <= end[subject] + 1e-9 * every
    return visits(subject[due], np.minimum(time, end[subject])[due])


def fixed(start: Floats, end: Floats, times: Floats) -> Schedule:
    """Visits at the same times for everyone who is then followed."""
    require_few_visits(len(start) * len(times))
    subject, k = np.nonzero((start[:, None] < times) & (times <= end[:, None]))
    return visits(subject, times[k])


def real_rows(follow_up: StateFollowUp) -> tuple[Schedule, Schedule]:
    """How each first row was observed; and each later one, by its time since then."""
    definition, intervals = follow_up.definition, follow_up.intervals
    (subject, time), readings = follow_up.subjects_and_times(), follow_up.row_readings()
    columns = [definition.observations.index(marker) for marker in definition.markers]
    is_first = opens_run(subject)
    vague = np.where(intervals.hold | intervals.jump, 0, intervals.recorded)
    every = Schedule(
        subject,
        time - time[is_first][subject],
        exact=follow_up.by_row(False, intervals.hold),
        vague=follow_up.by_row(follow_up.opening if columns else 0, vague),
        certain=follow_up.by_row(False, (intervals.label < 0) & ~intervals.hold),
        markers=to_sets(readings[:, columns] != NO_READING),
        row=np.arange(len(subject)),
        prompted=prompted_rows(definition, readings),
    )
    return every.take(is_first), every.take(~is_first)


def copied(follow_up: StateFollowUp, who: Ints, rng: np.random.Generator) -> Schedule:
    """The plans of real subjects `who`, as times since their first rows.

    A jump or a prompted visit is an event, not a plan, so it is left out. Nobody knows when a
    subject who died would next have been seen: the plan goes on as that of a random subject who was
    followed for longer, and so on. This keeps the distribution of censoring.
    """
    intervals, (_, real) = follow_up.intervals, real_rows(follow_up)
    elapsed, last = real.time, offsets(np.bincount(intervals.subject))[1:] - 1
    absorbed = is_within(intervals.seen[last], ~follow_up.definition.is_seen)
    planned = ~intervals.jump & (intervals.hold | (intervals.recorded != 0)) & ~real.prompted
    planned[last[~absorbed | (elapsed[last] == elapsed.max())]] = True
    real = real.take(planned)
    bounds = offsets(np.bincount(real.subject, minlength=len(last)))
    by_length = np.argsort(elapsed[last], kind="stable")

    plan = real.take(np.empty(0, dtype=np.int64))
    subject, donor, after = np.arange(len(who)), who, np.zeros(len(who))
    while len(subject):
        counts = bounds[donor + 1] - bounds[donor]
        require_few_visits(max(counts.sum(), len(plan.time)))
        owner, k = expand(counts)
        rows = real.take(bounds[donor][owner] + k)._replace(subject=subject[owner])
        plan = plan.join(rows.take(rows.time > after[owner]))
        longer = np.searchsorted(elapsed[last][by_length], elapsed[last][donor], side="right")
        goes_on = absorbed[donor] & (longer < len(last))
        subject, after = subject[goes_on], elapsed[last][donor[goes_on]]
        donor = by_length[rng.integers(longer[goes_on], len(last))]
    return plan
