"""What is asked of a process, what it answers, and how a horizon of infinity is reached."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints

_GROWTH, _PERIODS = 4.0, 64


class Question(NamedTuple):
    """The course of a process from each state at `start`."""

    start: float
    entered: float  # when the first stay began
    times: Floats  # rising, from `start` on; the last may be infinite
    transitions: Ints  # those that are open
    discount: float = 0.0
    wants_time: bool = False
    wants_jumps: bool = False
    shares: Floats | None = None  # one mixture of starting states, in place of each in turn


class Course(NamedTuple):
    """Arrays of shape (batch, starting state, ..., time). Totals are discounted."""

    probability: Floats  # of each state
    time: Floats  # in each state so far; for life, not in one with no way out
    jumps: Floats  # along each open transition so far


def mixed(course: Course, question: Question) -> Course:
    """From a course for each starting state to one for the question's mixture, if it has one."""
    if question.shares is None:
        return course
    return Course(*(np.einsum("r,br...->b...", question.shares, part)[:, None] for part in course))


def periods(question: Question, typical: float) -> tuple[Floats, Ints]:
    """The edges of periods that end at each time, and the period that each time ends.

    Infinity is approached by periods that grow geometrically, to some 1e37 typical times.
    """
    finite = question.times[np.isfinite(question.times)]
    edges, which = np.append(question.start, finite), np.arange(len(finite))
    if len(finite) < len(question.times):
        edges = np.append(edges, edges[-1] + typical * _GROWTH ** np.arange(-2, _PERIODS - 2))
        which = np.append(which, len(edges) - 2)
    return edges, which


def accumulate(gains: Floats, question: Question, which: Ints) -> Floats:
    """Totals at the times, from the gain in each period, on the last axis.

    Towards infinity the gains end as a geometric series. Its sum is added, or is infinite.
    """
    totals = np.cumsum(gains, axis=-1)[..., which]
    if np.isinf(question.times[-1]):
        last, before = gains[..., -1], gains[..., -2]
        with np.errstate(divide="ignore", invalid="ignore"):
            tail = np.where(last < 0.999 * before, last * last / (before - last), np.inf)
        totals[..., -1] += np.where(last > 0, tail, 0.0)
    return totals
