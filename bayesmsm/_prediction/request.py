"""The work common to every prediction: checks, the mesh, batches, and averaging over people."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmsm._arrays import Floats, distinct_rows
from bayesmsm._data.dates import require_same_unit
from bayesmsm._errors import ModelError, real_number
from bayesmsm._model.formulas.design import AVERAGE, NEW, UNNAMED
from bayesmsm._model.known import KnownModel
from bayesmsm._prediction.accuracy import Compute, Goal, choose_level, set_goal
from bayesmsm._prediction.groups import spread_over_groups
from bayesmsm._prediction.people import Population, Profile, gather_people
from bayesmsm._prediction.process.course import Course, Question
from bayesmsm._prediction.process.hazards import Hazards
from bayesmsm._prediction.process.markov import markov_course
from bayesmsm._prediction.process.semi_markov import semi_markov_course
from bayesmsm._prediction.quantity import SAMPLE, Meaning, Quantity
from bayesmsm._prediction.source import (
    Predictable,
    calendar_of,
    make_source,
    model_of,
    time_unit_of,
)

MOST_VALUES = 250_000_000
"""In one quantity, over all its draws: 2 GB."""
MOST_TIMES = 100_000
_BATCH = 256


@dataclass(frozen=True)
class _Group:
    """Distinct people with the same onsets."""

    design: Floats
    onsets: Floats
    weight: Floats


class Request:
    """A prediction's parameters, people and starting point."""

    def __init__(
        self,
        x: Predictable,
        start: float,
        already: float,
        profile: Profile,
        population: Population,
        draws: int | None,
        *,
        multi_state: bool = True,
    ) -> None:
        self.model, self._is_known = model_of(x, multi_state=multi_state), isinstance(x, KnownModel)
        require_same_unit(time_unit_of(x), getattr(population, "_options", {}).get("time_unit"))
        self._people = gather_people(self.model, profile, population, calendar_of(x))
        everyone = pd.concat(self._people.tables)
        self.source = make_source(x, everyone, "prediction", draws, self._people.population)
        self.structure, self.graph = self.source.structure, self.model._graph
        self.start = real_number("start", start)
        self.entered = self.start - real_number("already", already)
        if already < 0:
            raise ModelError(f"`already` is the time spent in the state, so not {already}.")
        if already and "reset" not in self.model._clocks:
            raise ModelError(
                "`already` is for a reset clock. In this model the time spent in a state does "
                "not matter; to begin later on the time axis, use `start`."
            )
        for transition in self.structure.transitions:
            if self.start < 0 and transition.family.singular_at_zero and not transition.reset:
                raise ModelError(f"A {transition.family.name} hazard needs `start` of 0 or more.")
        self._groups = [self._merge(table) for table in self._people.tables]

    def _merge(self, table: pd.DataFrame) -> list[_Group]:
        design, onsets = self.structure.design.matrix(table), self.structure.design.onsets(table)
        numbers = design[:, [block.entry.column for block in self.structure.blocks]]
        if self._is_known and (numbers != UNNAMED[AVERAGE]).any():
            raise ModelError(
                f"Known parameters hold no group's own effect. Give the group as {AVERAGE!r}, or "
                "predict from a fit."
            )
        person, design, share = spread_over_groups(self.structure, design)
        onsets = onsets[person]
        example, number = distinct_rows(np.zeros(len(design)), *onsets.T, *design.T)
        weight = np.bincount(number, self._people.weight[person] * share).astype(float)
        cuts = np.flatnonzero((onsets[example][1:] != onsets[example][:-1]).any(axis=1)) + 1
        return [
            _Group(design[rows], onsets[rows[0]], share)
            for rows, share in zip(np.split(example, cuts), np.split(weight, cuts), strict=True)
        ]

    def hazards(self, values: Floats) -> Hazards:
        """The hazards of the one profile, under rows of working values."""
        ((group,),) = self._groups
        if len(group.design) > 1:
            raise ModelError(
                "One transition's hazard cannot stand for an average over groups. Name a group, "
                f"or give {NEW!r}."
            )
        return Hazards(self.structure, values, group.design, group.onsets)

    def read_times(self, given: Any, argument: str, *, endless: bool) -> Floats:
        """Distinct times, in rising order."""
        listed = list(given) if pd.api.types.is_list_like(given) else [given]
        if not 0 < len(listed) <= MOST_TIMES:
            raise ModelError(
                f"`{argument}` needs from 1 to {MOST_TIMES:,} times, not {len(listed)}."
            )
        times = np.array([real_number(argument, time, infinite=endless) for time in listed])
        if (times < self.start).any():
            raise ModelError(
                f"`{argument}` holds {times.min():g}, before `start` at {self.start:g}. Times are "
                "points on the time axis, not gaps."
            )
        return np.unique(times)

    def question(self, times: Floats, **options: Any) -> Question:
        """A question about the whole model."""
        every = np.arange(len(self.graph.names))
        return Question(self.start, self.entered, times, every)._replace(**options)

    def course(self, hazards: Hazards, question: Question, level: int) -> Course:
        """Answer a question as the Markov or the semi-Markov process that the model is."""
        follow = semi_markov_course if self.structure.has_reset else markov_course
        return follow(hazards, question, level)

    def _pilots(self, values: Floats) -> Iterator[Hazards]:
        """A few draws and people that test the mesh: the first, and some from the tails."""
        ranks = [len(values) // 100, -1 - len(values) // 100]
        tails = np.argsort(values[:, :16], axis=0)[ranks].T.ravel()[:31]
        chosen = values[np.union1d(tails, [0])]
        for groups in self._groups[:: math.ceil(len(self._groups) / 4)]:
            for group in groups[:: math.ceil(len(groups) / 2)]:
                risks = np.column_stack(
                    [
                        group.design[:, list(t.columns)] @ values[0, list(t.effects)]
                        for t in self.structure.transitions
                    ]
                )
                ends = np.union1d(risks.argmin(axis=0), risks.argmax(axis=0))[:4]
                yield Hazards(self.structure, chosen, group.design[ends], group.onsets)

    def evaluate(
        self,
        compute: Compute,
        coords: Mapping[str, Any],
        name: str,
        unit: str | None = None,
        *,
        one_stay: bool = False,
        totals: bool = False,
    ) -> Quantity:
        """Compute for every draw and profile, averaging over people a batch at a time.

        `one_stay` says that no renewal grid is used, and `totals` that the values have no bound.
        """
        values, shape = self.source.values, [len(labels) for labels in coords.values()]
        if len(values) * len(self._groups) * math.prod(shape) > MOST_VALUES:
            raise ModelError(
                f"The result would hold over {MOST_VALUES:,} numbers. Ask for fewer times or "
                "profiles, or use fewer `draws`."
            )
        out = np.zeros((len(values), len(self._groups), *shape))
        renewal, split = self.structure.has_reset and not one_stay, int(self.source.has_point)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            for part in (slice(split), slice(split, None)):
                if len(values[part]):
                    lone = len(values[part]) == 1
                    goal = set_goal(self.structure, renewal=renewal, totals=totals, lone=lone)
                    self._fill(out[part], values[part], compute, goal)
        return self._label(out, coords, name, unit)

    def _fill(self, out: Floats, values: Floats, compute: Compute, goal: Goal) -> None:
        level, found = choose_level(compute, self._pilots(values), goal)
        if len(values) == len(self._groups) == sum(len(g.design) for g in self._groups[0]) == 1:
            out[0, 0] = found[0]  # the pilot was all that there is
            return
        room = 2_000_000 // (max(out.shape[2:]) * len(self.graph.states) ** 2)
        batch = max(1, min(room, _BATCH // 4 if goal.renewal else _BATCH))
        for k, groups in enumerate(self._groups):
            for group, rows, people in _batches(groups, len(values), batch):
                hazards = Hazards(self.structure, values[rows], group.design[people], group.onsets)
                result = compute(hazards, level).reshape(len(hazards.design), -1, *out.shape[2:])
                out[rows, k] += np.einsum("p,p...->...", group.weight[people], result)

    def _label(
        self, out: Floats, coords: Mapping[str, Any], name: str, unit: str | None
    ) -> Quantity:
        """Name the axes of an array of shape (row of the source, profile, ...)."""
        source, labels = self.source, self._people.labels
        coords = {dim: np.array(names) for dim, names in coords.items()}
        if labels is None:
            out = out[:, 0]
        else:
            coords = {"profile": labels, **coords}
        point = xr.DataArray(out[0], coords, list(coords)) if source.has_point else None
        sample = {dim: np.arange(size) for dim, size in zip(SAMPLE, source.shape, strict=True)}
        values = out[int(source.has_point) :].reshape(*source.shape, *out.shape[1:])
        draws = xr.DataArray(values, sample | coords, [*SAMPLE, *coords])
        return Quantity(draws, point, Meaning(name, unit, source.time_unit, source.identity))


def _batches(
    groups: list[_Group], n_draws: int, size: int
) -> Iterator[tuple[_Group, slice, slice]]:
    """Slices of draws and of people, which together make about `size` cases."""
    for group in groups:
        n_people = min(len(group.design), max(8, size // n_draws))
        step = max(1, size // n_people)
        for first in range(0, n_draws, step):
            for person in range(0, len(group.design), n_people):
                yield group, slice(first, first + step), slice(person, person + n_people)
