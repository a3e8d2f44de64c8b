"""`BatchHazards`: all that following a process asks of its hazards."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import partial
from typing import Any, Self

import numpy as np

from bayesmsm._arrays import Floats, Ints, closes_run, offsets
from bayesmsm._likelihood.mesh import GRADING, Spans
from bayesmsm._likelihood.steepness import cut_where_steep
from bayesmsm._prediction.process.periods import Periods, Start

CELLS = 4
"""In the coarsest mesh, from the start to any time."""
PROBES = 16
"""The mesh of a batch resolves so many of its draws, spread evenly, for so many of its people."""


class BatchHazards(ABC):
    """Every transition's hazard, for a batch of people under draws."""

    memory: dict[str, Any]
    """Work that every mesh can share."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The length of the batch."""

    @property
    @abstractmethod
    def is_stepwise(self) -> bool:
        """Whether every hazard is constant between its kinks, except on pieces that slope."""

    @abstractmethod
    def is_reset(self, j: int) -> bool:
        """Whether a hazard depends on the time since its state was entered."""

    @abstractmethod
    def ignore_the_date(self, transitions: Ints, since: float = -math.inf) -> bool:
        """Whether, from some time on, these hazards depend on the time since entry alone."""

    @abstractmethod
    def only(self, transitions: Ints) -> Self:
        """With all other transitions closed."""

    @abstractmethod
    def first(self) -> Self:
        """The first of the batch alone."""

    @abstractmethod
    def probes(self) -> Self:
        """A few of the batch, by which its mesh is judged."""

    @abstractmethod
    def pieces(self, periods: Periods) -> Spans:
        """The periods, cut wherever a hazard jumps or bends."""

    @abstractmethod
    def kinks(self, start: Start, horizon: float) -> Floats:
        """The elapsed times, short of a horizon, at which some hazard jumps or bends.

        A life table's steps are left out. They are many and small, and would crowd a grid.
        """

    @abstractmethod
    def log_amounts(self, periods: Periods, spans: Spans) -> Floats:
        """The logs of the integrated hazards, of shape (span, transition, batch)."""

    @abstractmethod
    def computable(self, start: Start, edges: Floats) -> int:
        """How many periods pass before the formula of some user's family breaks down."""

    def resolving(self, periods: Periods, cells: Spans, *, share: float, least: float) -> Spans:
        """The cells, halved wherever a hazard is too steep for them.

        A hazard is followed down to a `share` of its largest amount so far, or of `least`.
        """
        if not cells.paired.any():
            return cells
        amounts = partial(self.probes().log_amounts, periods)
        # The largest amount so far. Each start's are lifted above those of the one before.
        lift = 1000.0 * periods.course[cells.interval, None, None]
        so_far = np.maximum.accumulate(np.clip(amounts(cells), math.log(least), 0) + lift) - lift
        by_period = so_far[closes_run(cells.interval)]
        return cut_where_steep(cells, amounts, by_period + math.log(share))

    def integrated(self, start: Start, edges: Floats, fineness: int) -> Floats:
        """The hazards integrated between elapsed times, of shape (period, transition, batch)."""
        return self.over(Periods.of(start, edges), fineness)

    def over(self, periods: Periods, fineness: int) -> Floats:
        """The same over any periods."""
        pieces = self.pieces(periods)
        pieces = pieces._replace(paired=pieces.sloping)
        coarse = pieces.divide(graded_counts(pieces, CELLS))
        pieces = self.resolving(periods, coarse, share=1e-8, least=1e-300)
        cells = pieces.divide(np.where(pieces.sloping, 4 * fineness, 1))
        amounts = np.exp(self.log_amounts(periods, cells))
        if len(amounts) == len(periods.end):
            return amounts
        return np.add.reduceat(amounts, offsets(np.bincount(cells.interval))[:-1])

    def typical_time(self, start: Start) -> float:
        """Roughly how long the first of the batch waits for a jump. It only guides meshes."""
        first, edges = self.first(), np.append(0.0, 2.0 ** np.arange(-80, 80))
        periods = Periods.of(start, edges[: first.computable(start, edges) + 1])
        pieces = first.pieces(periods)
        logs = first.log_amounts(periods, pieces)[..., 0].max(axis=1)
        total = np.logaddexp.accumulate(logs)
        if np.isneginf(total[-1]):
            return 1.0
        return float(pieces.end[np.argmax(total >= min(0.0, total[-1] - math.log(2)))])


def graded_counts(pieces: Spans, cells: int) -> Ints:
    """Each piece's part of the cells: its share of the graded time from the start to its end."""
    origin = np.where(np.isnan(pieces.origin), 0.0, pieces.origin)
    ratio = np.divide(pieces.start, pieces.end, out=np.ones(len(origin)), where=pieces.end > 0)
    share = 1 - np.where(-origin > pieces.end, ratio, ratio ** (1 / GRADING))
    return np.where(pieces.paired, np.maximum(np.ceil(cells * share), 1), 1).astype(np.int64)
