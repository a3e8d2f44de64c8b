"""Drawing the paths of a multi-state process, for new subjects or for those of real histories."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesmsm._arrays import Floats, Ints, draw_outcomes, expand, offsets, opens_run, take
from bayesmsm._errors import ModelError
from bayesmsm._likelihood.row_weights import log_phase_shares
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.multi_state import MultiState, multi_state
from bayesmsm._model.observations.observation import FIRST_STATE, MISREADING, NO_READING
from bayesmsm._model.observations.weighing import Weighing
from bayesmsm._model.state_sets import is_single, members_of_set, to_members
from bayesmsm._prediction.simulation import schedules
from bayesmsm._prediction.simulation.ages import draw_ages
from bayesmsm._prediction.simulation.dispatch import ModelAt, NewSubjects, require_few_subjects
from bayesmsm._prediction.simulation.inversion import Process, Subjects
from bayesmsm._prediction.simulation.jumps import Jumps, draw_jumps
from bayesmsm._prediction.simulation.observer import Observer
from bayesmsm._prediction.simulation.paths import Paths
from bayesmsm._prediction.simulation.recording import Origin, Truth
from bayesmsm._prediction.simulation.template import Template


def new_paths(
    definition: MultiState, values: ModelAt, people: NewSubjects, rng: np.random.Generator
) -> Paths:
    """Paths for new subjects."""
    graph, subjects = definition.graph, people.subjects
    if np.isinf(subjects.end).any() and not graph.reachable[:, graph.absorbing].any(axis=1).all():
        raise ModelError(
            "Some states lead to no absorbing state, so paths never end. Give `until`."
        )
    first_state = people.first_state
    if first_state is None:
        first_state = _draw_first_states(graph, _starting_shares(definition, values, people), rng)
    is_ongoing = definition.is_ongoing and not people.has_already
    origin = Origin(people.covariates, people.time_unit, is_ongoing=is_ongoing)
    template = Template.of_people(people.covariates, subjects, definition.observed_columns)
    truth = _follow(definition, values, subjects, first_state, origin, template, rng)
    return Paths(definition, values.series(), truth)


def _starting_shares(definition: MultiState, values: ModelAt, people: NewSubjects) -> Floats:
    """Of each latent state, for each subject."""
    graph, subjects = definition.graph, people.subjects
    first_state = multi_state(values.tied.definition).first_state
    if people.initial is None and (first_state.is_estimated or first_state.formula.terms):
        rows = people.covariates.iloc[
            subjects.first_interval[:-1] if first_state.formula.terms else [0]
        ]
        logs = first_state.log_shares(rows, values.tied.parameters).values(values.with_fixed)
        shares = np.exp(logs).reshape(len(rows), -1)
    else:
        shares = definition.starting_shares(people.initial)[None]
    is_fresh = bool((subjects.entered == subjects.start).all())
    if not is_fresh and shares[:, graph.is_phase].any():
        raise ModelError(
            "`phases` cannot go with `already` in a simulation, as the histories could not be "
            "fitted. Leave it out, or give the model first_stay='ongoing'."
        )
    return np.broadcast_to(shares, (len(subjects.end), len(graph.states)))


def _draw_first_states(graph: StateGraph, weights: Floats, rng: np.random.Generator) -> Ints:
    return draw_outcomes(weights * graph.is_first_phase, rng)


def paths_like(follow_up: StateFollowUp, values: ModelAt, rng: np.random.Generator) -> Paths:
    """Paths for the subjects of real histories."""
    return Paths(follow_up.definition, values.series(), replicate(follow_up, values, rng))


def replicate(follow_up: StateFollowUp, values: ModelAt, rng: np.random.Generator) -> Truth:
    """All that happens to the subjects of real histories, who keep their plans of observation."""
    definition = follow_up.definition
    shares, template = opening_weights(follow_up, values), Template.of_histories(follow_up)
    of_visits = follow_up.cells.first_alike(
        definition.visits.covariates if definition.visits else []
    )
    follow_up = follow_up.as_reported()
    intervals, graph = follow_up.intervals, follow_up.graph
    head = intervals.take(intervals.first)
    require_few_subjects(len(head.start))
    plan = schedules.copied(follow_up, np.arange(len(head.start)), rng)
    plan = plan._replace(time=plan.time + head.start[plan.subject])
    end = head.start.copy()
    end[plan.subject] = plan.time
    design, onsets = values.code(follow_up.covariates)
    # Intervals are merged until something changes.
    constant = np.column_stack([intervals.subject, design, onsets, of_visits[intervals.start_row]])
    is_new = np.append(True, (constant[1:] != constant[:-1]).any(axis=1))
    first_interval = offsets(np.bincount(intervals.subject[is_new]))
    subjects = Subjects(
        head.entered, end, first_interval, intervals.start[is_new], design[is_new], onsets[is_new]
    )
    entered = np.bitwise_or.reduce(intervals.seen[intervals.jump & ~intervals.hold])
    opening, later = schedules.real_rows(follow_up)
    origin = Origin(
        covariates=follow_up.covariates[is_new],
        time_unit=follow_up.time_unit,
        labels=follow_up.subjects,
        weight=follow_up.weight,
        plan=plan,
        dated=tuple(graph.spell(members_of_set(follow_up.dated | entered, len(graph.states)))),
        first_label=head.first_label,
        unclear=_unclear_jumps(follow_up),
        is_ongoing=definition.is_ongoing,
        opening=opening,
        prompted=later.take(later.prompted) if later.prompted.any() else None,
    )
    first_state = _draw_first_states(definition.graph, shares, rng)
    return _follow(definition, values, subjects, first_state, origin, template, rng)


def opening_weights(follow_up: StateFollowUp, values: ModelAt) -> Floats:
    """Of each latent state, given the state on each first row. Its markers are drawn afresh."""
    head, n_states = (
        follow_up.intervals.take(follow_up.intervals.first),
        len(follow_up.graph.states),
    )
    readings = head.first_readings.copy()
    readings[:, MISREADING + 1 : FIRST_STATE] = NO_READING
    observations = multi_state(values.tied.definition).observations
    weighing = Weighing.of(observations, readings, follow_up.cells, values.tied.parameters)
    logs = weighing.logs(values.with_fixed, n_states)
    is_unsure = (head.first_label >= 0)[:, None]
    return np.asarray((is_unsure | to_members(follow_up.opening, n_states)) * np.exp(logs))


def _unclear_jumps(follow_up: StateFollowUp) -> tuple[tuple[int, float], ...]:
    """Each set that is recorded at a jump, and its share of the jumps to any of its states."""
    jumps = follow_up.intervals.take(follow_up.intervals.jump & (follow_up.intervals.recorded != 0))
    weight, found = follow_up.weight[jumps.subject], []
    for members in np.unique(jumps.recorded[~is_single(jumps.recorded)]).tolist():
        within = jumps.recorded & ~members == 0
        found.append((members, weight[jumps.recorded == members].sum() / weight[within].sum()))
    return tuple(found)


def _follow(
    definition: MultiState,
    values: ModelAt,
    subjects: Subjects,
    first_state: Ints,
    origin: Origin,
    template: Template,
    rng: np.random.Generator,
) -> Truth:
    graph, tied = definition.graph, values.tied
    ends = subjects.end[expand(np.diff(subjects.first_interval))[0]]
    tied.design.backgrounds.require_covered(subjects.interval_start, ends, subjects.onsets)
    process = Process(tied, graph, values.with_fixed, subjects)
    if origin.is_ongoing:
        process, first_state = _part_way(definition, process, first_state, rng)
    jumps = _as_reported(graph, draw_jumps(process, first_state, rng))
    observer = Observer(multi_state(tied.definition), tied.parameters, values.with_fixed, template)
    return Truth(graph.shown, subjects, jumps, origin, observer, int(rng.integers(2**63)))


def _part_way(
    definition: MultiState, process: Process, state: Ints, rng: np.random.Generator
) -> tuple[Process, Ints]:
    """Each subject at a random point in their first stay: its time of entry, or its phase."""
    graph, subjects = definition.graph, process.subjects
    if reason := definition.why_no_ages(np.isin(graph.reported_as, graph.reported_as[state])):
        raise ModelError(f"first_stay='ongoing' needs {reason}")
    design, entered = subjects.design[subjects.first_interval[:-1]], subjects.start
    for timed in np.intersect1d(state, np.flatnonzero(definition.timed_states)).tolist():
        entered[state == timed] -= draw_ages(process, timed, design[state == timed], rng)
    if graph.has_phases:
        logs = log_phase_shares(process.tied, definition, design).values(process.values)
        is_own = graph.reported_as[state, None] == graph.reported_as
        state = draw_outcomes(np.where(is_own, np.exp(logs).reshape(is_own.shape), 0.0), rng)
    return replace(process, subjects=subjects._replace(entered=entered)), state


def _as_reported(graph: StateGraph, jumps: Jumps) -> Jumps:
    """Without the advances from phase to phase."""
    if not graph.has_phases:
        return jumps
    is_seen = opens_run(jumps.subject) | graph.is_first_phase[jumps.state]
    return take(jumps._replace(state=graph.reported_as[jumps.state]), is_seen)
