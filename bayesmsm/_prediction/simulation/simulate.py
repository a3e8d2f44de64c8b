"""`simulate`: paths from known parameters, the prior or a posterior."""

from __future__ import annotations

import math
import secrets
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints, offsets
from bayesmsm._data.columns import as_numbers, find_column
from bayesmsm._data.dates import require_same_unit
from bayesmsm._data.histories import Histories
from bayesmsm._errors import ModelError, listing, real_number, whole_number
from bayesmsm._inference.fit import Fit
from bayesmsm._inference.point_fit import PointFit
from bayesmsm._inference.posterior import Setting
from bayesmsm._inference.prior_sample import PriorSample
from bayesmsm._likelihood.binding import Role, known_structure
from bayesmsm._likelihood.likelihood import Data
from bayesmsm._model.follow_up.histories import Records, make_records
from bayesmsm._model.follow_up.tracing import is_single, to_members
from bayesmsm._model.formulas.design import Design, needed_columns
from bayesmsm._model.known import KnownModel
from bayesmsm._model.model import Model
from bayesmsm._model.parameters.extremes import extreme_logs, with_logs
from bayesmsm._model.priors.joint import JointPrior, with_effects
from bayesmsm._model.priors.standardisation import Reference
from bayesmsm._model.tied import TiedModel
from bayesmsm._prediction.decoding import opening_weights
from bayesmsm._prediction.people import Population, Profile, gather_people
from bayesmsm._prediction.probabilities import starting_shares
from bayesmsm._prediction.simulation import schedules
from bayesmsm._prediction.simulation.inversion import Subjects, draw_jumps
from bayesmsm._prediction.simulation.paths import Paths
from bayesmsm._prediction.simulation.recording import Origin, Truth, draw_states
from bayesmsm._prediction.source import Predictable, calendar_of, model_of, time_unit_of

MOST_SUBJECTS = 10_000_000


def simulate(
    x: Predictable | Model,
    n: int | None = None,
    *,
    until: float | str | None = None,
    start: float | str | None = None,
    initial: Mapping[Any, float] | str | int | None = None,
    already: float = 0,
    profile: Profile = None,
    population: Population = None,
    like: Data | None = None,
    seed: int | None = None,
) -> Paths:
    """Simulate exact paths. `Paths.observe` then turns them into `Histories`.

    Parameters
    ----------
    x
        `model.at(...)` or a `PointFit`; a `Fit`, for one draw from the posterior; or a `Model`, for
        one from the prior. `Paths.parameters` holds the values used. Without `like`, every prior
        must be explicit.
    n
        The number of subjects. By default one for each row of `population`; if given too, rows
        are drawn with replacement.
    until, start
        The ends of follow-up: numbers, or names of columns of `population`. By default from 0 until
        absorption.
    initial, already, profile, population
        As for `occupancy`. Groups keep their effects in a fit; otherwise these are drawn afresh.
    like
        Real histories, in place of all the above: their subjects, first rows, covariates and
        follow-up are copied.

    Examples
    --------
    >>> known = bm.Model(["alive -> dead"], hazard="weibull").at({"rate": 0.01, "shape": 2})
    >>> paths = bm.simulate(known, n=10_000, seed=1)
    >>> round(float((paths.state_at(10) == "alive").mean()), 1)
    0.4
    """
    model = x if isinstance(x, Model) else model_of(x, multi_state=None)
    rng = np.random.default_rng(
        secrets.randbits(64) if seed is None else whole_number("seed", seed, 0)
    )
    if like is not None:
        given = {"n": n, "until": until, "start": start, "initial": initial, "profile": profile}
        given |= {"population": population, "already": already or None}
        if extra := [f"`{name}`" for name, value in given.items() if value is not None]:
            raise ModelError(
                f"`like` settles who is followed and when. Leave out {listing(extra)}."
            )
        model, data = model._tied(like)
        require_same_unit(time_unit_of(x), data.time_unit)
        records = make_records(model, data)
        structure, free = _parameters(x, records, "sample", data, rng)
        return replicate(structure, free, records, data, rng)
    if not model._multi_state and (start is not None or initial is not None or until is None):
        raise ModelError(
            "Infections are followed from birth: give the age at the test as `until`, and no "
            "`start` or `initial`."
        )

    require_same_unit(time_unit_of(x), getattr(population, "_options", {}).get("time_unit"))
    described = population if needed_columns(model._formulas) else None
    people = gather_people(model, profile, described, calendar_of(x))
    if people.labels is not None:
        raise ModelError("Simulate one `profile` at a time, or give a `population`.")
    table = population if isinstance(population, pd.DataFrame) else people.tables[0]
    rows = _choose_rows(n, population, len(table), people.weight, rng)
    begin = _per_subject("start", start, 0.0, table)[rows]
    end = _per_subject("until", until, math.inf, table)[rows]
    covariates = (
        people.tables[0].reindex(table.index) if people.tables[0].empty else people.tables[0]
    )
    role: Role = "sample" if population is not None and profile is None else "prediction"
    structure, free = _parameters(x, covariates, role, None, rng, people.population)
    _check_follow_up(structure, begin, end, real_number("already", already))
    if initial is None and model._hidden.starts:
        shares = structure.chances.matrix(structure.parameters.with_fixed(free))[-1]
    else:
        shares = starting_shares(model, initial)
    subjects = Subjects(
        draw_states(np.broadcast_to(shares, (len(rows), len(shares))), rng),
        begin - already,
        end,
        np.arange(len(rows) + 1),
        begin,
        structure.design.matrix(covariates)[rows],
        structure.design.onsets(covariates)[rows],
    )
    return _follow(structure, free, subjects, Origin(covariates.iloc[rows], time_unit_of(x)), rng)


def replicate(
    structure: TiedModel, free: Floats, records: Records, like: Histories, rng: np.random.Generator
) -> Paths:
    """Paths for the subjects of real histories, under one set of free working values."""
    intervals, graph = records.intervals, structure.graph
    first = offsets(np.bincount(intervals.subject))
    head = intervals.take(first[:-1])
    plan = schedules.copied(records, graph, np.arange(len(head.start)), rng)
    plan = plan._replace(time=plan.time + head.start[plan.subject])
    end = head.start.copy()
    end[plan.subject] = plan.time
    shares = opening_weights(structure, structure.parameters.with_fixed(free), records)
    design, onsets = (
        structure.design.matrix(records.covariates),
        structure.design.onsets(records.covariates),
    )
    # A segment starts only where something changes.
    known = np.column_stack([intervals.subject, design, onsets])
    new = np.append(True, (known[1:] != known[:-1]).any(axis=1))
    subjects = Subjects(
        draw_states(shares, rng),
        head.entered,
        end,
        offsets(np.bincount(intervals.subject[new])),
        intervals.start[new],
        design[new],
        onsets[new],
    )
    entered = np.bitwise_or.reduce(intervals.seen[intervals.jump & ~intervals.hold])
    is_dated = to_members(np.array([records.dated | entered]), len(graph.states))[0] == 1
    origin = Origin(
        records.covariates[new],
        like.time_unit,
        records.subjects,
        records.weight,
        plan,
        tuple(np.array(graph.states)[is_dated].tolist()),
        head.first_reading,
        intervals.reading,
        _unclear_jumps(records),
    )
    return _follow(structure, free, subjects, origin, rng)


def _unclear_jumps(records: Records) -> tuple[tuple[int, float], ...]:
    """Each set that is recorded at a jump, and its share of the jumps to any of its states."""
    jumps = records.intervals.take(records.intervals.jump & (records.intervals.recorded != 0))
    weight, found = records.weight[jumps.subject], []
    for members in np.unique(jumps.recorded[~is_single(jumps.recorded)]).tolist():
        within = jumps.recorded & ~members == 0
        found.append((members, weight[jumps.recorded == members].sum() / weight[within].sum()))
    return tuple(found)


def _follow(
    structure: TiedModel, free: Floats, subjects: Subjects, origin: Origin, rng: np.random.Generator
) -> Paths:
    table = structure.parameters
    model, values = structure.model, table.with_fixed(free)
    if (subjects.design[:, [block.entry.column for block in structure.blocks]] < 0).any():
        raise ModelError(
            "A simulation needs named groups. For new ones, simulate from model.at(...) with their "
            "names in `population`."
        )
    natural = structure.natural(structure.on_working_scale(free))[: len(table.names)]
    parameters = pd.Series(natural, pd.Index(table.names, name="parameter"), name="value")
    parameters = with_logs(parameters, extreme_logs(structure, free))
    if not model._multi_state:
        paths: Paths = cast(Any, model)._infect(
            structure, values, subjects, origin, parameters, rng
        )
        return paths
    jumps, errors = (
        draw_jumps(structure, values, subjects, rng),
        structure.chances.matrix(values)[:-1],
    )
    sure_start = model._initial is None and not model._hidden.starts
    truth = Truth(structure.graph, subjects, jumps, origin, errors, sure_start)
    return Paths(structure.model, parameters, truth, int(rng.integers(2**63)))


def _parameters(
    x: Any,
    source: Records | pd.DataFrame,
    role: Role,
    like: Histories | None,
    rng: np.random.Generator,
    population: pd.DataFrame | None = None,
) -> tuple[TiedModel, Floats]:
    if isinstance(x, KnownModel):
        structure = known_structure(x, source, role, population)
        return structure, with_effects(structure, x._free_values(structure), rng)
    if isinstance(x, PointFit):
        if not x.converged:
            raise ModelError(f"This fit gives no values to simulate from. {' '.join(x.messages)}")
        return x._setting.structure, x._point
    if isinstance(x, Fit | PriorSample):
        draws = x._working.reshape(-1, x._working.shape[-1])
        return x._setting.structure, draws[rng.integers(len(draws))]
    if x._flat:
        raise ModelError("A flat prior has no draws. Give proper priors, or use model.at(...).")
    if like is not None:
        prior = Setting.of(x, like).prior
        return prior.structure, prior.sample(1, rng)[0]
    if x._needs_knots:
        raise ModelError("A spline takes its knots from data. Give `like`, or spline(knots=[...]).")
    if x._learned and role == "prediction":
        raise ModelError(
            f"The model takes {listing(x._learned)} from data, and a profile is not data. Give "
            "`like`, or a `population` alone."
        )
    structure = TiedModel(x, Design(x._formulas, source), x._families)
    size = len(structure.design.columns)
    prior = JointPrior(structure, Reference(1.0, 0.0, (0.0,) * size, (1.0,) * size))
    if prior.defaulted:
        raise ModelError(
            f"Default priors take their scale from data, and there are none. Give a prior for "
            f"{listing(prior.defaulted)}, or known values with model.at(...), or data with `like`."
        )
    return structure, prior.sample(1, rng)[0]


def _choose_rows(
    n: Any, population: Any, size: int, weight: Floats, rng: np.random.Generator
) -> Ints:
    if n is None and population is None:
        raise ModelError("Say who to simulate: give `n`, a `population`, or `like`.")
    if n is None:
        if np.ptp(weight):
            raise ModelError(
                "This population has weights or counts. Give `n` to draw from it, or use `like`."
            )
        return np.arange(size)
    if whole_number("n", n, 1) > MOST_SUBJECTS:
        raise ModelError(f"`n` may be at most {MOST_SUBJECTS:,}. Simulate in parts.")
    return rng.choice(size, n, p=weight if len(weight) == size else None)


def _per_subject(argument: str, value: Any, default: float, table: pd.DataFrame) -> Floats:
    if isinstance(value, str):
        return as_numbers(find_column(table, value, f"`{argument}`"), f"`{argument}`")
    number = default if value is None else real_number(argument, value, infinite=True)
    return np.full(len(table), number)


def _check_follow_up(structure: TiedModel, start: Floats, end: Floats, already: float) -> None:
    graph = structure.graph
    if not (np.isfinite(start) & (start < end)).all():
        raise ModelError("Every subject needs a finite `start`, and an `until` that is later.")
    if np.isinf(end).any() and not graph.reachable[:, graph.absorbing].any(axis=1).all():
        raise ModelError(
            "Some states lead to no absorbing state, so paths never end. Give `until`."
        )
    if already < 0 or (already and "reset" not in structure.model._clocks):
        raise ModelError("`already` is the time spent in the first state, for a reset clock only.")
    for transition in structure.transitions:
        if (start < 0).any() and transition.family.singular_at_zero and not transition.reset:
            raise ModelError(f"A {transition.family.name} hazard needs `start` of 0 or more.")
