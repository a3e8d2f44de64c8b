"""Units and a mesh, laid out as the likelihood kernel reads them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints, distinct_rows, expand, offsets
from bayesmsm._errors import ModelError
from bayesmsm._kernels.baselines import Baselines
from bayesmsm._kernels.exposures import Predictor, Terms
from bayesmsm._kernels.lanes import WIDTH
from bayesmsm._kernels.markov import MULTI_STATE, NO_ASSOCIATION, Members, Problem, Weights
from bayesmsm._kernels.packing import pack
from bayesmsm._kernels.polynomials import Groups
from bayesmsm._kernels.segments import FIRST_HALF, HOLD, JUMP, Segments
from bayesmsm._kernels.stays import Stays
from bayesmsm._kernels.uniformisation import make_graph
from bayesmsm._likelihood.markov.segments import Units
from bayesmsm._likelihood.mesh import Points, Spans, at_ends, integrate
from bayesmsm._model.follow_up.tracing import only_member, to_members
from bayesmsm._model.hazards.smooth import Nodes, tabulate
from bayesmsm._model.parameters.table import THETA
from bayesmsm._model.tied import TiedModel

MOST_CELLS = 20_000_000
_LEAST_GROUP = 4
"""Fewer intervals than this do not repay their own powers of Q."""
_NEIGHBOURS = 2048
"""Segments are sorted by length only among this many, so that their rates stay in cache."""


class _Order(NamedTuple):
    """The order of units: chains in groups, then other chains, then stays."""

    unit: Ints  # (place,)
    group: Ints  # (chain's place,) or -1
    first_segment: Ints  # (block + 1,)


def lay_out(structure: TiedModel, units: Units, cells: Ints, n_subjects: int | None) -> Ints:
    """The packed problem, with so many cells to each piece of each unit that needs a mesh.

    Its outputs are the subjects' log-likelihoods, or with no `n_subjects` the units' own.
    """
    intervals, counts = units.intervals, units.cell_counts(cells)
    if counts.sum() > MOST_CELLS:
        raise ModelError(
            f"The likelihood needs over {MOST_CELLS:,} integration cells. Use fewer knots, or "
            "one shape for all transitions, which needs no mesh."
        )
    spans, first_half = units.pieces.divide(counts).halve_pairs()
    n_steps = np.bincount(units.unit[spans.interval], minlength=len(cells))
    order = _order(structure, units, n_steps)
    place = np.argsort(order.unit)
    by_place = np.argsort(place[units.unit[spans.interval]], kind="stable")
    spans, first_half = spans.take(by_place), first_half[by_place]

    closes = np.diff(spans.interval, append=-1) != 0
    jumps = closes & intervals.jump[spans.interval]
    points, is_jump = _with_jumps(integrate(spans, constant=structure.is_constant), spans, jumps)
    profiles, node = _nodes(structure, units, spans, points, is_jump)
    predictor, pattern = _patterns(
        structure, units, intervals.row[spans.interval[points.span]], points
    )
    first_term = offsets(np.bincount(points.span, minlength=len(jumps)))
    first_step, n_chains = offsets(n_steps[order.unit]), len(order.group)

    graph, association = structure.graph, MULTI_STATE
    if not structure.model._multi_state:
        leaders = [entry.kind for entry in structure.parameters.leaders]
        association = leaders.index(THETA) if THETA in leaders else NO_ASSOCIATION
    problem = Problem(
        len(cells) if n_subjects is None else n_subjects,
        structure.parameters.fixed,
        association,
        make_graph(graph.source, graph.target, len(graph.states))._replace(
            undated=units.undated.astype(float)
        ),
        profiles,
        predictor,
        Terms(points.coefficient, pattern, node),
        *_chains(
            structure, units, order, spans, first_half, first_step[: n_chains + 1], first_term
        ),
        _groups(units, order),
        _stays(structure, units, order.unit[n_chains:], first_term[first_step[n_chains:]]),
        _members(units, order.unit, place, by_subject=n_subjects is not None),
    )
    return pack(problem)


def _order(structure: TiedModel, units: Units, n_steps: Ints) -> _Order:
    head = units.intervals.take(units.first)
    group = np.full(len(n_steps), -1)
    if structure.is_constant and not structure.design.time_terms:
        plain = ~head.hold & ~head.from_initial & (head.reading < 0)
        simple = np.flatnonzero((n_steps == 1) & plain & (head.end > 0))
        kinds = (head.keep, head.before, head.seen, head.jump, head.row)
        _, kind = distinct_rows(*(column[simple] for column in kinds))
        sizes = np.bincount(kind)
        group[simple] = np.where((sizes[kind] >= _LEAST_GROUP) | (len(sizes) <= WIDTH), kind, -1)
    section = np.where(units.is_stay, 2, group < 0)
    rank = np.argsort(np.lexsort((head.row, section)))
    batch = np.where(section == 0, group, rank // _NEIGHBOURS)
    unit = np.lexsort((head.start - head.end, head.keep, -n_steps, batch, section))
    chains = unit[~units.is_stay[unit]]
    _, run = distinct_rows(section[chains], batch[chains])
    _, position = expand(np.bincount(run))
    return _Order(
        unit, group[chains], np.append(np.flatnonzero(position % WIDTH == 0), len(chains))
    )


def _with_jumps(points: Points, spans: Spans, jumps: Bools) -> tuple[Points, Bools]:
    """Add the hazard at each dated jump, as the last term of its span; and mark those terms."""
    joined = [np.concatenate(pair) for pair in zip(points, at_ends(spans, jumps), strict=True)]
    order = np.argsort(joined[0], kind="stable")
    return Points(*(field[order] for field in joined)), order >= len(points.span)


def _nodes(
    structure: TiedModel, units: Units, spans: Spans, points: Points, is_jump: Bools
) -> tuple[Baselines, Ints]:
    """The distinct times and stretches at which baselines are wanted, and each term's."""
    transitions = structure.profiles()[0]
    if structure.is_constant:  # one node for all jumps, and one that a coefficient multiplies
        none = np.empty(0, dtype=np.int64)
        nodes = Nodes(1, np.zeros((2, 2)), np.empty((2, 0)), none, none, np.empty(0))
        return tabulate(transitions, nodes), np.where(is_jump, 0, 1)
    entered = units.intervals.entered[spans.interval[points.span]]
    used = np.isin([False, True], [transition.reset for transition in transitions])

    def on_clocks(time: Floats, which: Bools) -> Floats:
        return np.where(used[:, None], [time[which], time[which] - entered[which]], 0.0)

    instant, node = np.isnan(points.lower), np.empty(len(is_jump), dtype=np.int64)
    instants = on_clocks(points.upper, instant)
    distinct_instants, node[instant] = distinct_rows(~is_jump[instant], *instants)
    ends = np.hstack([on_clocks(points.lower, ~instant), on_clocks(points.upper, ~instant)])
    distinct_ends, end = distinct_rows(*ends)
    lower, upper = np.split(end, 2)
    stretches, stretch = distinct_rows(lower, upper)
    node[~instant] = len(distinct_instants) + stretch
    nodes = Nodes(
        int(is_jump[instant][distinct_instants].sum()),
        instants[:, distinct_instants],
        ends[:, distinct_ends],
        lower[stretches],
        upper[stretches],
        (points.upper - points.lower)[~instant][stretches],
    )
    return tabulate(transitions, nodes), node


def _patterns(
    structure: TiedModel, units: Units, row: Ints, points: Points
) -> tuple[Predictor, Ints]:
    """The distinct covariate patterns with the time-varying terms read, and each term's."""
    design, matrix = structure.design, units.design
    if design.time_terms:
        switches = design.switches(points.at, units.onsets[row])
        _, static = distinct_rows(np.zeros(len(matrix)), *matrix.T)
        example, pattern = distinct_rows(static[row], *switches.T)
        matrix, row = design.switched(matrix[row[example]], switches[example]), pattern
    intercept = matrix.shape[1]
    entries = [
        [(intercept, t.level)] * (t.level is not None)
        + list(zip(t.columns, t.effects, strict=True))
        for t in structure.transitions
    ]
    column, parameter = np.array([pair for own in entries for pair in own]).reshape(-1, 2).T
    random = [
        (j, structure.blocks[k].entry.column, structure.blocks[k].first)
        for j, transition in enumerate(structure.transitions)
        for k in transition.blocks
    ]
    predictor = Predictor(
        np.column_stack([matrix, np.ones(len(matrix))]),
        offsets(np.array([len(own) for own in entries])),
        column,
        parameter,
        structure.profiles()[1],
        *np.array(random, dtype=np.int64).reshape(-1, 3).T,
    )
    return predictor, row


def _chains(
    structure: TiedModel,
    units: Units,
    order: _Order,
    spans: Spans,
    first_half: Bools,
    first_step: Ints,
    first_term: Ints,
) -> tuple[Weights, Segments]:
    total = first_step[-1]
    closes = (np.diff(spans.interval, append=-1) != 0)[:total]
    step = units.intervals.take(spans.interval[:total])
    head = units.intervals.take(units.first[order.unit[: len(order.group)]])
    sets, readings = np.append(head.before, step.seen), np.append(head.first_reading, step.reading)
    from_initial = np.append(head.from_initial, np.zeros(total, dtype=bool))
    example, number = distinct_rows(sets, readings, from_initial)
    weights = _weights(structure, sets[example], readings[example], from_initial[example])
    start, seen = np.split(number, [len(head.before)])
    return weights, Segments(
        order.first_segment,
        first_step,
        start,
        first_term[: total + 1],
        HOLD * step.hold + FIRST_HALF * first_half[:total] + JUMP * (step.jump & closes),
        step.keep,
        np.where(closes, seen, -1),
        int(np.diff(first_step).max(initial=0)),
    )


def _weights(structure: TiedModel, sets: Ints, readings: Ints, from_initial: Bools) -> Weights:
    table, slots = to_members(sets, len(structure.graph.states)), structure.chances.slots
    if structure.model._initial is not None:
        table[from_initial] *= structure.model._initial
    read = np.where(readings[:, None] < 0, -1, slots[:-1].T[readings])
    factors = np.stack([read, np.where(from_initial[:, None], slots[-1], -1)])
    which, row, state = np.nonzero((factors >= 0) & (table > 0))
    return Weights(table, row, state, factors[which, row, state], structure.chances.kernel)


def _groups(units: Units, order: _Order) -> Groups:
    starts = order.first_segment[:-1]
    n_blocks = int((order.group[starts] >= 0).sum())
    opens = np.diff(order.group[starts[:n_blocks]], prepend=-1) != 0
    gap: Floats = units.intervals.end[units.first[order.unit]]
    last = order.first_segment[1 : n_blocks + 1, None] - 1
    gaps = gap[np.minimum(starts[:n_blocks, None] + np.arange(WIDTH), last)]
    longest = gaps[opens, 0]
    first_block = np.append(np.flatnonzero(opens), n_blocks)
    return Groups(first_block, longest, gaps / longest[np.cumsum(opens) - 1, None])


def _stays(structure: TiedModel, units: Units, which: Ints, first_term: Ints) -> Stays:
    stay, graph = units.intervals.take(units.first[which]), structure.graph
    number = np.full(graph.direct.shape, -1)
    number[graph.source, graph.target] = np.arange(len(graph.source))
    state = only_member(stay.before)
    target = only_member(np.where(stay.jump, stay.seen, stay.before))
    return Stays(state, number[state, target], stay.reading, first_term)


def _members(units: Units, unit: Ints, place: Ints, *, by_subject: bool) -> Members:
    weight = units.weight[unit]
    if by_subject:
        return Members(weight, place[units.member_unit], units.member_subject, units.member_weight)
    return Members(weight, np.arange(len(unit)), unit, np.ones(len(unit)))
