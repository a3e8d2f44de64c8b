"""The work common to every prediction: checks, people, the mesh, batches, and averaging."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import logsumexp

from bayesmsm._arrays import Floats, Ints, distinct_rows, is_list, tail_draws
from bayesmsm._errors import ModelError, limited, real_number
from bayesmsm._inference.settings import require_room
from bayesmsm._model.formulas.design import AVERAGE, UNNAMED
from bayesmsm._model.known import Known
from bayesmsm._model.multi_state import multi_state
from bayesmsm._model.tied import TiedModel
from bayesmsm._model.transition import Effects
from bayesmsm._prediction.accuracy import Compute, Goal, choose_fineness, set_goal
from bayesmsm._prediction.covariate_paths import CovariatePath
from bayesmsm._prediction.groups import spread_over_groups
from bayesmsm._prediction.meaning import Meaning
from bayesmsm._prediction.people import People, Population, Profile, gather_people
from bayesmsm._prediction.populations import as_table
from bayesmsm._prediction.predicted import Predicted
from bayesmsm._prediction.process.hazards import Hazards
from bayesmsm._prediction.process.stays import later_transitions
from bayesmsm._prediction.profile_limits import limited_profiles
from bayesmsm._prediction.source import Labels, Parameters, Source, count_rows, make_source
from bayesmsm._progress import tracked

MOST_TIMES = 100_000
COARSER = "Use a coarser grid of times, or predict in parts."
FEWER = "Ask for fewer times or profiles, or use fewer `draws`."
_BATCH = 256

type Times = float | Iterable[float]


@dataclass(frozen=True)
class _SameOnsets:
    """Part of the people that one profile stands for: distinct ones with the same onsets."""

    design: Floats  # (era, person, column)
    onsets: Floats
    changes: tuple[float, ...]
    weight: Floats

    def hazards(self, tied: TiedModel, values: Floats, people: slice | Ints) -> Hazards:
        return Hazards(tied, values, self.design[:, people], self.onsets, self.changes)


class Request:
    """A prediction's parameters and people.

    People and draws can be many, so each is made only when it is first needed. A result that is too
    large is then refused before either.
    """

    _n_states = 3
    """Of the process that is followed, which bounds the size of a batch."""

    def __init__(
        self, parameters: Parameters, profile: Profile, population: Population, draws: int | None
    ) -> None:
        population = as_table(
            population, parameters.definition, parameters.calendar, parameters.time_unit
        )
        self._parameters, self._population, self._draws = parameters, population, draws
        self._profile, self._n_profiles = limited_profiles(
            profile, population, len(parameters.definition.needed_columns)
        )
        self._n_rows, self._earliest = count_rows(parameters, draws), math.inf

    @cached_property
    def people(self) -> People:
        """Who the prediction is for."""
        given = self._parameters
        return gather_people(
            given.definition, self._profile, self._population, given.calendar, given.time_unit
        )

    @cached_property
    def source(self) -> Source:
        """The values that it is made from."""
        people = self.people
        return make_source(self._parameters, self._draws, people.everyone, people.population)

    @property
    def tied(self) -> TiedModel:
        """The model. That of known parameters learns its coding from the people."""
        return self.source.tied if isinstance(self._parameters, Known) else self._parameters.tied

    @cached_property
    def _by_profile(self) -> list[list[_SameOnsets]]:
        return [self._merge(path) for path in self.people.paths]

    def under(self, values: Floats, *, has_point: bool = True) -> Self:
        """The same request under other rows of values, of which the first may be the point."""
        other = copy.copy(self)
        other.source = Source(self.tied, values, (1, len(values) - has_point), has_point)
        other._n_rows = len(values)  # noqa: SLF001 (a copy of this one)
        return other

    @property
    def is_averaged(self) -> bool:
        """Whether any profile stands for several people, or for several groups."""
        return any(sum(len(part.weight) for part in parts) > 1 for parts in self._by_profile)

    def code(self, path: CovariatePath) -> tuple[Floats, Floats]:
        """One profile's design, of shape (era, person, column), and its people's onsets."""
        eras = [self.tied.design.code(table) for table in path.tables]
        design, onsets = path.joined(self.tied, eras)
        numbers = design[:, :, self.tied.parameters.group_columns]
        if isinstance(self._parameters, Known) and (numbers != UNNAMED[AVERAGE]).any():
            raise ModelError(
                f"Known parameters hold no group's own effect. Give the group as {AVERAGE!r}, or "
                "predict from a fit."
            )
        return design, onsets

    def _merge(self, path: CovariatePath) -> list[_SameOnsets]:
        path.require_begun(self._earliest)
        design, onsets = self.code(path)
        person, design, share = spread_over_groups(self.tied, design)
        onsets = onsets[person]
        example, number = distinct_rows(
            np.zeros(len(person)), *onsets.T, *np.hstack(list(design)).T
        )
        weight = np.bincount(number, self.people.weight[person] * share).astype(float)
        cuts = np.flatnonzero((onsets[example][1:] != onsets[example][:-1]).any(axis=1)) + 1
        return [
            _SameOnsets(design[:, rows], onsets[rows[0]], path.changes, share)
            for rows, share in zip(np.split(example, cuts), np.split(weight, cuts), strict=True)
        ]

    def require_covered(self, start: float, end: float) -> None:
        """Refuse to follow the people where a life table has no rate, or a path no value."""
        self._earliest = min(self._earliest, start)  # paths are checked once the people are made
        if self._parameters.definition.backgrounds.tables:
            onsets = np.array([part.onsets for parts in self._by_profile for part in parts])
            self.tied.design.backgrounds.require_covered(start, end, onsets)

    def _pilots(self, values: Floats) -> Iterator[Hazards]:
        """A few draws and people that test the mesh: the first, and some from the tails."""
        tails = tail_draws(values[:, :16])[:31]
        chosen = values[np.union1d(tails, [0])]
        for parts in self._by_profile[:: math.ceil(len(self._by_profile) / 4)]:
            for part in parts[:: math.ceil(len(parts) / 2)]:
                effects = [Effects(t.columns, t.effects) for t in self.tied.transitions]
                effects += [t.shape_effects for t in self.tied.transitions if t.is_wrapped]
                risks = np.column_stack(
                    [
                        part.design[-1][:, list(columns)] @ values[0, list(at)]
                        for columns, at in effects
                    ]
                )
                ends = np.union1d(risks.argmin(axis=0), risks.argmax(axis=0))[:4]
                yield part.hazards(self.tied, chosen, ends)

    def depends_on_the_date(self, transitions: Ints) -> bool:
        """Whether, for any profile, some of these hazards change along the time axis."""
        values = self.source.values[:1]
        return not all(
            parts[0].hazards(self.tied, values, slice(None)).ignore_the_date(transitions)
            for parts in self._by_profile
        )

    def _has_dated_stays(self) -> bool:
        graph = multi_state(self.tied.definition).graph
        return self.depends_on_the_date(later_transitions(graph, np.arange(len(graph.names))))

    def evaluate(
        self,
        compute: Compute,
        coords: Mapping[str, Labels],
        meaning: Meaning,
        *,
        one_stay: bool = False,
        totals: bool = False,
        logs: bool = False,
    ) -> Predicted:
        """Compute for every draw and profile, averaging over people a batch at a time.

        `one_stay` says that no renewal grid is used, and `totals` that the values have no bound.
        With `logs`, the values are logs, and the result is the log of the mean of what they are of.
        """
        shape = [len(labels) for labels in coords.values()]
        require_room(self._n_rows * self._n_profiles * math.prod(shape), FEWER)
        values = self.source.values
        out = np.full((len(values), len(self._by_profile), *shape), -np.inf if logs else 0.0)
        renewal = self.tied.has_reset and not one_stay
        is_dated = renewal and self._has_dated_stays()
        first_draw = 1 if self.source.has_point else 0
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            for rows in (slice(first_draw), slice(first_draw, None)):
                if len(values[rows]):
                    lone = len(values[rows]) == 1
                    goal = set_goal(renewal=renewal, is_dated=is_dated, totals=totals, lone=lone)
                    self._fill(out[rows], values[rows], compute, goal, logs=logs)
        return self.labelled(out, coords, meaning)

    def labelled(self, out: Floats, coords: Mapping[str, Labels], meaning: Meaning) -> Predicted:
        """From an array of shape (row of values, profile, ...)."""
        meaning = meaning._replace(
            context=(*meaning.context, *self.people.phrases()), covariates=self.people.settings()
        )
        if self.people.labels is None:
            return self.source.label(out[:, 0], coords, meaning)
        return self.source.label(out, {"profile": self.people.labels, **coords}, meaning)

    def _fill(
        self, out: Floats, values: Floats, compute: Compute, goal: Goal, *, logs: bool
    ) -> None:
        fineness, found = choose_fineness(compute, self._pilots(values), goal)
        if len(values) == 1 and len(self._by_profile) == 1 and not self.is_averaged:
            out[0, 0] = found[0]  # the pilot was all that there is
            return
        room = 2_000_000 // (max(out.shape[2:]) * self._n_states**2)
        batch = max(1, min(room, _BATCH // 4 if goal.renewal else _BATCH))
        work = [
            (k, *one)
            for k, parts in enumerate(self._by_profile)
            for one in _batches(parts, len(values), batch)
        ]
        for k, part, rows, people in tracked(work, len(work)):
            hazards = part.hazards(self.tied, values[rows], people)
            result = compute(hazards, fineness).reshape(hazards.n_people, -1, *out.shape[2:])
            if logs:
                weights = np.expand_dims(part.weight[people], tuple(range(1, result.ndim)))
                out[rows, k] = np.logaddexp(out[rows, k], logsumexp(result, axis=0, b=weights))
            else:
                out[rows, k] += np.einsum("p,p...->...", part.weight[people], result)


def read_times(given: Times, argument: str, start: float, *, endless: bool) -> Floats:
    """Distinct times, in rising order. The last may be infinite if they are `endless`."""
    given = limited(argument, given, MOST_TIMES, COARSER)
    listed = list(given) if is_list(given) else [given]
    if not listed:
        raise ModelError(f"`{argument}` needs from 1 to {MOST_TIMES:,} times, not {len(listed)}.")
    times = np.array([real_number(argument, time, infinite=endless) for time in listed])
    if (times < start).any():
        raise ModelError(
            f"`{argument}` holds {times.min():g}, before `start` at {start:g}. Times are points on "
            "the time axis, not gaps."
        )
    return np.unique(times)


def _batches(
    parts: list[_SameOnsets], n_draws: int, size: int
) -> Iterator[tuple[_SameOnsets, slice, slice]]:
    """Slices of draws and of people, which together make about `size` cases."""
    for part in parts:
        n_people = min(len(part.weight), max(8, size // n_draws))
        step = max(1, size // n_people)
        for first in range(0, n_draws, step):
            for person in range(0, len(part.weight), n_people):
                yield part, slice(first, first + step), slice(person, person + n_people)
