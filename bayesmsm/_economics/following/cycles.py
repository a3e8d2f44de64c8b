"""Following a state-transition model through cycles."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._economics.following.exposure import ENDLESS, Exposure, Follower, Wanted
from bayesmsm._economics.following.grid import Grid
from bayesmsm._economics.following.layout import OPENING, TUNNEL, Layout, lay_out, pack_amounts
from bayesmsm._economics.hazards.assembly import Process
from bayesmsm._economics.hazards.cases import Cases
from bayesmsm._economics.model.cycle_rules import MOST_CYCLES, Cycles
from bayesmsm._economics.model.definition import CohortDefinition
from bayesmsm._economics.model.strategies import Movement
from bayesmsm._errors import ModelError
from bayesmsm._kernels.cohorts import Counters, Readings, follow_cohort

_LEFT, _LEFT_DISCOUNTED = 1e-6, 1e-9
"""The shares of a cohort that may be left alive after a lifetime."""
_FEWEST, _ENOUGH = 64, 1024
"""Cycles for life: the first try; and those after which only the discounted totals need settle."""
_MANY, _GATHERING_ERROR = 200, 1e-6
"""With so many cycles, old entrants are gathered, if the relative error is no more than this."""


class InCycles(Follower):
    """What both kinds of model share: the grid, and the search for the end of a lifetime."""

    def __init__(self, cohort: CohortDefinition, movement: Movement, cycles: Cycles) -> None:
        super().__init__(cohort, movement)
        self.cycles, self._grids = cycles, dict[float, Grid]()

    @abstractmethod
    def on_grid(
        self, cases: Cases, wanted: Sequence[Wanted], grid: Grid, *, lone: bool
    ) -> tuple[Exposure, Floats]:
        """The exposure, and the share left alive in each row."""

    def _grid(self, count: float) -> Grid:
        if count not in self._grids:
            self._grids[count] = Grid(self.cycles, self.timeline.start, count)
        return self._grids[count]

    def grid_to(self, end: float) -> Grid:
        """The model's own; or for life, that which reaches a time."""
        if math.isfinite(self.cycles.number):
            return self._grid(self.cycles.number)
        return self._grid(round((end - self.timeline.start) / self.cycles.length))

    def exposure(self, cases: Cases, wanted: Sequence[Wanted], *, lone: bool) -> Exposure:
        """For life, the cycles are doubled until those still alive no longer count."""
        if math.isfinite(self.cycles.number):
            return self.on_grid(cases, wanted, self._grid(self.cycles.number), lone=lone)[0]
        n = _FEWEST
        while n <= MOST_CYCLES:
            grid = self._grid(n)
            found, left = self.on_grid(cases, wanted, grid, lone=lone)
            discounts = (self.cohort.cost_discount, self.cohort.qaly_discount)
            worth = max(math.exp(one.log_worth(grid.times[-1])) for one in discounts)
            if left.max() * worth < _LEFT_DISCOUNTED and (left.max() < _LEFT or n >= _ENOUGH):
                is_whole = np.array([one.discount in discounts for one in wanted])[:, None]
                return found._replace(
                    totals=np.where(is_whole | (left < _LEFT), found.totals, np.nan)
                )
            n *= 2
        raise ModelError(f"{ENDLESS} Longer cycles may also help.")


class StatesInCycles(InCycles):
    """A cohort that moves between states."""

    _gathers: bool | None = None
    """Whether draws may gather their tunnels' old entrants; None until that has been tried."""

    def exposure(self, cases: Cases, wanted: Sequence[Wanted], *, lone: bool) -> Exposure:
        return super().exposure(cases, wanted, lone=lone or not self._gathers)

    def rehearse(self, cases: Cases, wanted: Sequence[Wanted]) -> None:
        """Gathering is used only if it all but leaves these cases' totals as they were."""
        if self._gathers is not False and self.cycles.number > _MANY:
            exact, gathered = (
                InCycles.exposure(self, cases, wanted, lone=lone).totals for lone in (True, False)
            )
            self._gathers = np.allclose(gathered, exact, _GATHERING_ERROR, 1e-12, equal_nan=True)

    def _run(
        self, process: Process, layout: Layout, plan: _Plan, totals: Floats, trace: Floats
    ) -> int:
        """Fill the totals and the trace. Give the lines that each row needed."""
        amounts = pack_amounts(process, layout, plan.grid, totals.shape[1])
        counters = plan.counters()
        if not plan.is_exact:
            kinks = max((age for one in process.hazards for age in one.kinks.ages), default=0)
            smooth_from = max(math.ceil(kinks / self.cycles.length), counters.weight.shape[1])
            amounts = amounts._replace(smooth_from=min(smooth_from, plan.grid.n))
        state, cycle, leaving = follow_cohort(
            layout.cohort, amounts, counters, plan.readings(), totals, trace
        )
        if state >= 0:
            raise ModelError(
                f"The probabilities of leaving {process.graph.states[layout.state[state]]} sum to "
                f"{leaving:.3g} near cycle {cycle + 1}, in the base case or a draw. Use "
                "competing='rates', or shorter cycles."
            )
        return len(amounts.values)

    def _lay_out(self, process: Process, wanted: Sequence[Wanted]) -> Layout:
        timed = {self.stay_of(one.place) for one in wanted if one.in_state}
        initial = process.graph.on_entry(self.cohort.initial)
        return lay_out(process, initial, timed, by_rates=self.cycles.by_rates)

    def on_grid(
        self, cases: Cases, wanted: Sequence[Wanted], grid: Grid, *, lone: bool
    ) -> tuple[Exposure, Floats]:
        process = self.assembly.process(cases)
        layout = self._lay_out(process, wanted)
        plan = _Plan(layout, grid, len(wanted) + 1, is_exact=lone)
        for total, one in enumerate(wanted):
            is_state, parts = self.parts_of(one.place)
            own = np.isin(layout.state if is_state else layout.transition, parts)
            for part in np.flatnonzero(own).tolist():
                plan.add(total, one, _Series(is_state, part))
        for state in np.flatnonzero(~process.graph.absorbing[layout.state]).tolist():
            plan.read(len(wanted), _Series(True, state), np.eye(1, grid.n + 1, grid.n)[0])
        totals = np.empty((len(wanted) + 1, cases.size))
        size = self._run(process, layout, plan, totals, np.empty((0, 0, 0)))
        totals += plan.at_start[:, None]
        return Exposure(totals[:-1], grid.times[-1], size), totals[-1]

    def trace(self, cases: Cases, end: float) -> tuple[Floats, Floats]:
        process, grid = self.assembly.process(cases), self.grid_to(end)
        layout = self._lay_out(process, [])
        shares = np.empty((grid.n + 1, len(layout.state), cases.size))
        shares[0] = layout.cohort.initial[:, None]
        plan = _Plan(layout, grid, 1, is_exact=True)
        self._run(process, layout, plan, np.empty((1, cases.size)), shares[1:])
        reported = process.graph.reported_as[layout.state]
        is_part = np.arange(len(self.cohort.initial))[:, None] == reported
        return grid.times, is_part.astype(float) @ shares


class _Series(NamedTuple):
    """One of the kernel's states or transitions."""

    is_state: bool
    number: int


class _Plan:
    """The kernel's readings and counters, as they are built from what is wanted."""

    def __init__(self, layout: Layout, grid: Grid, n_totals: int, *, is_exact: bool) -> None:
        self.grid, self._layout, self.is_exact = grid, layout, is_exact
        self.at_start = np.zeros(n_totals)
        """What the first row of the trace adds to each total."""
        self._readings: list[tuple[int, int, Floats]] = []
        self._counters: dict[tuple[_Series, float], Floats] = {}

    def read(self, total: int, series: _Series, weights: Floats) -> None:
        """Add a state at each row, or a transition in each cycle, with these weights."""
        if series.is_state:
            self.at_start[total] += weights[0] * self._layout.cohort.initial[series.number]
            self._readings.append((series.number, total, weights[1:]))
        else:
            self._readings.append((len(self._layout.state) + series.number, total, weights))

    def add(self, total: int, wanted: Wanted, series: _Series) -> None:
        """Add one series' part of something that is wanted."""
        grid, layout, begin, end = self.grid, self._layout, wanted.begin, wanted.end
        weigh = grid.row_weights if series.is_state else grid.event_weights
        role = layout.role[self._state_of(series)]
        if not wanted.in_state or role == OPENING:
            shift = grid.start if wanted.in_state else 0.0
            self.read(total, series, weigh(wanted.discount, begin + shift, end + shift))
            return
        weights = weigh(wanted.discount, -math.inf, math.inf)
        if role != TUNNEL:
            newest = self._share_below(series, end)[0] - self._share_below(series, begin)[0]
            self.read(total, series, newest * weights)
            return
        for age, sign in ((end, 1), (begin, -1)):
            shares = self._share_below(series, age)
            if shares.all() and shares[-1] == 1:
                self.read(total, series, sign * weights)
            elif shares[1:].any():
                self._counters.setdefault((series, age), shares)
                number = list(self._counters).index((series, age))
                number += len(layout.state) + len(layout.transition)
                self._readings.append((number, total, sign * weights[-grid.n :]))

    def _state_of(self, series: _Series) -> int:
        source = self._layout.cohort.graph.source
        return series.number if series.is_state else int(source[series.number])

    def _share_below(self, series: _Series, time: float) -> Floats:
        """At each age, the share of a series whose time in state is less than this."""
        begin, length = np.arange(self.grid.n) * self.grid.cycles.length, self.grid.cycles.length
        if series.is_state:
            return np.clip((time - begin) / length, 0, 1)
        if not self.grid.cycles.by_rates:
            return np.clip((time - begin) / length + 1, 0, 1)
        # Entry and exit are each spread evenly over a cycle, so the stay's length has a triangle.
        past = np.clip((time - begin) / length, -1, 1)
        shares = 0.5 + past - past * np.abs(past) / 2
        shares[0] = max(2 * shares[0] - 1, 0)
        return np.asarray(shares)

    def counters(self) -> Counters:
        """For the kernel."""
        shares = np.reshape(list(self._counters.values()), (-1, self.grid.n))
        series = [series for series, _ in self._counters]
        return Counters(
            np.array([self._state_of(one) for one in series], dtype=np.int64),
            np.array([-1 if one.is_state else one.number for one in series], dtype=np.int64),
            np.array(shares[:, : shares.any(axis=0).sum()], order="C"),
        )

    def readings(self) -> Readings:
        """For the kernel."""
        series, total = (
            np.array([one[k] for one in self._readings], dtype=np.int64) for k in (0, 1)
        )
        weights = np.reshape([weights for _, _, weights in self._readings], (-1, self.grid.n))
        return Readings(series, total, np.array(weights.T, order="C"))
