"""What is asked of a process, and what it answers."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._model.graph import StateGraph
from bayesmsm._prediction.process.batch import BatchHazards
from bayesmsm._prediction.process.periods import Start


class Whereabouts(NamedTuple):
    """The chances of where a subject is at the start, and of how long they have been there."""

    state: Ints  # (case,) a latent one
    age: Floats  # (case,)
    mass: Floats  # (case, batch)

    def by_state(self, n_states: int) -> Floats:
        """The chance of each latent state: (state, batch)."""
        return np.asarray((np.arange(n_states)[:, None] == self.state) @ self.mass)

    def by_age(self, n_states: int) -> tuple[Floats, Floats]:
        """The distinct ages, and the share of each in each latent state: (age, state, batch).

        A state that the subject is not in has a fresh stay.
        """
        ages, number = np.unique(np.append(0.0, self.age), return_inverse=True)
        shares = np.zeros((len(ages), n_states, self.mass.shape[1]))
        shares[number[1:], self.state] = self.mass
        shares[0] += shares.sum(axis=0) == 0
        return ages, shares / shares.sum(axis=0)


class Question(NamedTuple):
    """The course of a process from each state at `start`."""

    graph: StateGraph
    start: float
    entered: float  # when the first stay began
    times: Floats  # rising, from `start` on; the last may be infinite
    transitions: Ints  # those that are open
    discount: float = 0.0
    wants_time: bool = False
    wants_jumps: bool = False
    by_delay: bool = False  # for life only: each jump counts for its time since `start`, not for 1
    shares: Floats | None = None  # one mixture of starting states, in place of each in turn
    is_ongoing: bool = False  # `start` is at a random point in the first stay, and so is `entered`
    present: Callable[[BatchHazards], Whereabouts] | None = (
        None  # from a history, in place of `entered`
    )

    @property
    def origin(self) -> Start:
        """Where it is followed from."""
        return Start(self.start, self.start - self.entered)

    @property
    def for_life(self) -> bool:
        """Whether the last time is infinite."""
        return bool(np.isinf(self.times[-1]))

    @property
    def edges(self) -> Floats:
        """Zero, and the time elapsed at each finite time."""
        return np.append(0.0, self.times[np.isfinite(self.times)] - self.start)


class Course(NamedTuple):
    """Arrays of shape (batch, starting state, ..., time). Totals are discounted."""

    probability: Floats  # of each state; of no meaning for life
    time: Floats  # in each state so far; for life, not in one with no way out
    jumps: Floats  # along each open transition so far


def mixed(course: Course, question: Question) -> Course:
    """From a course for each starting state to one for the question's mixture, if it has one."""
    if question.shares is None:
        return course
    some = question.shares > 0
    shares = question.shares[some]
    return Course(*(np.einsum("r,br...->b...", shares, part[:, some])[:, None] for part in course))
