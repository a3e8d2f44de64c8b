"""The people of a cohort as numbers, in batches with draws."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints, distinct_rows, expand, offsets, tail_draws
from bayesmsm._data.mortality import Mortality
from bayesmsm._economics.model.definition import CohortDefinition
from bayesmsm._economics.model.inputs import Amount, evaluate
from bayesmsm._economics.model.joint_draws import JointDraws
from bayesmsm._economics.model.strategies import Movement
from bayesmsm._errors import ModelError
from bayesmsm._inference.settings import require_room
from bayesmsm._model.known import Known
from bayesmsm._model.tied import TiedModel
from bayesmsm._prediction.groups import spread_over_groups
from bayesmsm._prediction.process.hazards import Hazards
from bayesmsm._prediction.request import Request
from bayesmsm._prediction.source import Predictable, parameters_of


class Coded(NamedTuple):
    """Some people as one fit reads them."""

    tied: TiedModel
    design: Floats  # (era, person, column)
    onsets: Floats  # (person, onset)
    changes: tuple[float, ...]
    known: Floats | None  # the one row of values, if they are known

    def take(self, people: Ints | slice) -> Coded:
        """Some of them."""
        return self._replace(design=self.design[:, people], onsets=self.onsets[people])


class Alike(NamedTuple):
    """Distinct people whose hazards change at the same times."""

    age: float | None
    strata: dict[Mortality, int]
    coded: dict[tuple[Predictable, bool], Coded]  # by fit, and by whether its effect has waned
    shares: Floats  # (person, group) as in `Members.shares`

    def take(self, people: Ints | slice) -> Alike:
        """Some of them."""
        coded = {key: one.take(people) for key, one in self.coded.items()}
        return self._replace(coded=coded, shares=self.shares[people])


class Cases(NamedTuple):
    """Every person under every draw. Each case is a *row*, with the draw varying fastest."""

    people: Alike
    draws: JointDraws

    @property
    def n_people(self) -> int:
        """In the batch."""
        return len(self.people.shares)

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.n_people * self.draws.size

    def pilot(self, n_people: int, n_draws: int) -> Cases:
        """Some evenly spaced people, under the first draw and under some from the tails."""
        draws = np.union1d(tail_draws(self.draws.matrix())[: n_draws - 1], [0]).astype(np.int64)
        people = slice(0, None, math.ceil(self.n_people / n_people))
        return Cases(self.people.take(people), self.draws.take(draws))

    def in_parts(self, compute: Callable[[Cases], Floats], size: int) -> Floats:
        """A result whose first axis is the row, computed for about so many rows at a time."""
        step, parts = max(1, size // self.draws.size), []
        for person in range(0, self.n_people, step):
            people = self.people.take(slice(person, person + step))
            for draw in range(0, self.draws.size, size):
                parts.append(compute(Cases(people, self.draws.take(slice(draw, draw + size)))))
        return np.concatenate(parts)

    def by_row(self, by_draw: Floats) -> Floats:
        """From a last axis of draws to one of rows. One of length 1 stands for all."""
        return by_draw if by_draw.shape[-1] == 1 else np.tile(by_draw, self.n_people)

    def amount(self, amount: Amount, least: float = -np.inf) -> Floats:
        """An amount in each row; or one value, if it is a number."""
        values = evaluate(amount, self.draws.inputs, least)
        return self.by_row(values if isinstance(amount, str) else values[:1])

    def hazards(self, fit: Predictable, *, has_waned: bool) -> Hazards:
        """A fit's."""
        coded = self.people.coded[fit, has_waned]
        if coded.known is None:
            values = coded.tied.parameters.with_fixed(self.draws.working[fit])
        else:
            values = np.repeat(coded.known, self.draws.size, axis=0)
        return Hazards(coded.tied, values, coded.design, coded.onsets[0], coded.changes)


def gather_alike(cohort: CohortDefinition, movement: Movement) -> list[Alike]:
    """Everyone, under one strategy. An average over groups makes several people of each."""
    members, coded = cohort.members, dict[tuple[Predictable, bool], Coded]()
    person, share = np.arange(len(members.weight)), np.ones(len(members.weight))
    for fit in movement.fits:
        profiles = [movement.profile, *([movement.waning.to] if movement.waning else [])]
        versions = [_code(cohort, fit, profile) for profile in profiles]
        weights = versions[0][1]
        if any(not np.array_equal(other, weights) for _, other in versions):
            raise ModelError("An average over groups cannot wane. Give the group one value.")
        require_room(len(person) * len(weights) * versions[0][0].design[:, 0].size, "Name a group.")
        earlier, node = expand(np.full(len(person), len(weights)))
        person, share = person[earlier], share[earlier] * weights[node]
        coded = {key: one.take(earlier) for key, one in coded.items()}
        for has_waned, (one, _) in enumerate(versions):
            coded[fit, bool(has_waned)] = one.take(person * len(weights) + node)

    strata = {mortality: members.strata(mortality)[person] for mortality in cohort.life_tables}
    ages = members.ages[person] if members.ages is not None and cohort.uses_ages else None
    timing: list[Floats | Ints] = [
        np.zeros(len(person)) if ages is None else ages,
        *strata.values(),
    ]
    timing += [column for one in coded.values() for column in one.onsets.T]
    designs = [column for one in coded.values() for era in one.design for column in era.T]
    example, number = distinct_rows(*timing, *designs)
    shares = np.zeros((len(example), 1 + len(members.subgroups)))
    np.add.at(shares, number, members.shares[person] * share[:, None])
    _, timed_alike = distinct_rows(*(column[example] for column in timing))
    cuts = offsets(np.bincount(timed_alike))[1:-1]
    return [
        Alike(
            None if ages is None else float(ages[rows[0]]),
            {mortality: int(stratum[rows[0]]) for mortality, stratum in strata.items()},
            {key: one.take(rows) for key, one in coded.items()},
            own,
        )
        for rows, own in zip(np.split(example, cuts), np.split(shares, cuts), strict=True)
    ]


def _code(cohort: CohortDefinition, fit: Predictable, profile: object) -> tuple[Coded, Floats]:
    """Each person at each node of any average over groups, and the nodes' weights."""
    assert isinstance(profile, Mapping), "a movement's profiles are mappings"
    record, timeline = parameters_of(fit), cohort.timeline
    keys, is_known = record.definition.profile_keys(record.calendar), isinstance(record, Known)
    used = {name: profile[name] for name in keys if name in profile}
    population = cohort.members.for_fits.get(fit) if record.definition.needed_columns else None
    request = Request(record, used, population, draws=None if is_known else 1)
    (path,) = request.people.paths
    tied, (design, onsets) = request.tied, request.code(path)
    path.require_begun(timeline.start)
    tied.require_start(timeline.start)
    tied.design.backgrounds.require_covered(timeline.start, timeline.until, onsets)
    if tied.design.backgrounds.tables and cohort.members.ages is not None and cohort.uses_ages:
        _require_same_ages(
            cohort.members.ages, tied.design.backgrounds.ages(timeline.start, onsets)
        )
    everyone = np.arange(len(cohort.members.weight)) % design.shape[1]
    person, design, share = spread_over_groups(tied, design[:, everyone])
    known = request.source.values if is_known else None
    return Coded(tied, design, onsets[everyone][person], path.changes, known), share[person == 0]


def _require_same_ages(own: Floats, of_background: Floats) -> None:
    own, of_background = np.broadcast_arrays(own, of_background)
    k = np.abs(own - of_background).argmax()
    if abs(own[k] - of_background[k]) > 1e-6:
        raise ModelError(
            f"At the start, `age` makes someone {own[k]:g}, but a fit's `background` makes them "
            f"{of_background[k]:g}. Give both the same age; the fit's column is the age at time 0."
        )
