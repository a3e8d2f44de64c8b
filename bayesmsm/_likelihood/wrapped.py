"""Wrapped hazards at points in time, each joined to all that went before it on its clock.

With a cure, or effects on time, a hazard depends on the covariates since its clock started. Before
a subject's first row those are taken to be as on that row.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints, closes_run, distinct_rows, expand, opens_run
from bayesmsm._kernels.packing import Packed
from bayesmsm._kernels.wrappers import (
    CURE,
    JUMP,
    LOG_RATIO,
    LOG_SPEED,
    N_LINES,
    SAMPLE,
    SHIFT,
    STRETCH,
)
from bayesmsm._likelihood.amounts import log_baselines
from bayesmsm._likelihood.mesh import Points, Spans, cut_at_terms, integrate
from bayesmsm._model.chains import Elements, Summand, input_map, pack_chains
from bayesmsm._model.formulas.time_terms import TimeTerm
from bayesmsm._model.tabulation import WholeHazard
from bayesmsm._model.tied import TiedModel
from bayesmsm._model.transition import Transition

_SLOPING_CELLS = 32
"""Outside any mesh, a piece on which a term is sloping gets so many. That gives about 9 digits."""
_LONG_AGO = -1e300


class Pasts(NamedTuple):
    """Paths of covariates, each as runs of time over which one row of covariates holds."""

    key: np.ndarray  # (run,) its path, plus 1j times its start; complex numbers sort so
    row: Ints
    onsets: Floats  # (run, onset)

    @classmethod
    def of(cls, path: Ints, start: Floats, row: Ints, onsets: Floats) -> Pasts:
        """From runs in order of path and time."""
        return cls(path + 1j * np.where(opens_run(path), _LONG_AGO, start), row, onsets)


class Moments(NamedTuple):
    """The terms that are wanted, in order within each span. Arrays are (term,)."""

    points: Points
    opening: Floats  # the start of its span
    is_jump: Bools  # it is the hazard itself, at the end of its span
    origin: Floats  # when the hazard's clock read zero
    path: Ints  # of the `Pasts`
    row: Ints  # of the covariates
    onsets: Floats  # (term, onset)


class _Chained(NamedTuple):
    """A packed kernel with an output for each moment, and the patterns that its lines are for."""

    kernel: Packed
    row: Ints  # (pattern,)
    switches: Floats  # (pattern, time-varying term)


def time_terms_of(tied: TiedModel, transition: Transition) -> dict[int, TimeTerm]:
    """The time-varying terms of one transition, by number."""
    design, on_shape, on_cure = tied.design, transition.shape_effects, transition.cure_effects
    columns = (*transition.columns, *on_shape.columns, *on_cure.columns)
    return {k: design.time_terms[k] for column in columns for k in design.columns[column].timed}


def _continues(moments: Moments) -> Bools:
    """Whether each term's span starts where the term before it, a stretch on its clock, ends."""
    points, path, origin = moments.points, moments.path, moments.origin
    is_same_clock = (path[1:] == path[:-1]) & (origin[1:] == origin[:-1])
    is_next = (moments.opening[1:] == points.upper[:-1]) & ~np.isnan(points.lower[:-1])
    return np.append(False, is_same_clock & is_next)[: len(path)]


def finely_cut(
    tied: TiedModel,
    transition: Transition,
    start: Floats,
    end: Floats,
    origin: Floats,
    onsets: Floats,
    n_cells: int = _SLOPING_CELLS,
) -> Spans:
    """Cells over which `integrate` is as good as exact for one hazard, without its background."""
    terms, cuts = time_terms_of(tied, transition), []
    if terms and not transition.is_accelerated:  # quadrature needs a smooth hazard
        cuts.append(origin[:, None] + transition.family.knots)
    pieces = cut_at_terms(terms, start, end, onsets, cuts)
    if transition.family.singular_at_zero and not transition.is_accelerated:
        pieces = pieces._replace(origin=origin[pieces.interval])
    return pieces.divide(np.where(pieces.sloping, n_cells, 1))


def _earlier(
    tied: TiedModel, transition: Transition, pasts: Pasts, path: Ints, origin: Floats, until: Floats
) -> tuple[Moments, Ints, Ints]:
    """The terms from each `origin` to each `until`, shared where those lie on one path and clock.

    It also gives the term before each of them, and the last term before each `until`; or -1.
    """
    example, chain = distinct_rows(path, origin)
    path, origin, farthest = path[example], origin[example], origin[example]
    np.maximum.at(farthest, chain, until)
    first = pasts.key.searchsorted(path + 1j * origin, side="right") - 1
    counts = np.where(farthest > origin, pasts.key.searchsorted(path + 1j * farthest) - first, 0)
    owner, place = expand(counts)
    run = first[owner] + place
    start = np.maximum(pasts.key.imag[run], origin[owner])
    end = np.where(closes_run(owner), farthest[owner], np.roll(start, -1))
    cells = finely_cut(tied, transition, start, end, origin[owner], pasts.onsets[run])

    starts, asked = owner[cells.interval] + 1j * cells.start, chain + 1j * until
    edges = np.union1d(starts, asked[(origin[chain] < until) & (until < farthest[chain])])
    of_edge = edges.real.astype(np.int64)
    ends = np.where(closes_run(of_edge), farthest[of_edge], np.roll(edges.imag, -1))
    cells = cells.take(starts.searchsorted(edges, side="right") - 1)
    points = integrate(cells._replace(start=edges.imag, end=ends), constant=False)

    run, owner = run[cells.interval[points.span]], of_edge[points.span]
    moments = Moments(
        points,
        opening=edges.imag[points.span],
        is_jump=np.zeros(len(run), dtype=bool),
        origin=origin[owner],
        path=path[owner],
        row=pasts.row[run],
        onsets=pasts.onsets[run],
    )
    previous = np.where(opens_run(owner), -1, np.arange(len(owner)) - 1)
    last = edges[points.span].searchsorted(asked) - 1
    return moments, previous, np.where(until > origin[chain], last, -1)


def _chain(
    tied: TiedModel,
    transition: Transition,
    design: Floats,
    moments: Moments,
    pasts: Pasts,
    log_divisor: Floats,
    order: Ints,
) -> _Chained:
    """Join the moments to their pasts, and give them in this order.

    The rows of `design` serve only to put elements of like shape together.
    """
    parts, size, opens = [moments], len(moments.row), opens_run(moments.points.span)
    previous = np.where(opens | (not transition.remembers), -1, np.arange(size) - 1)
    if transition.remembers and (moments.opening > moments.origin).any():
        if not time_terms_of(tied, transition):  # then each stretch is exact, and can be built on
            opens &= ~_continues(moments)
        path, origin, until = moments.path[opens], moments.origin[opens], moments.opening[opens]
        earlier, before, last = _earlier(tied, transition, pasts, path, origin, until)
        previous = len(before) + np.arange(size) - 1
        previous[opens] = last
        parts, previous = [earlier, moments], np.append(before, previous)
    points = Points(*map(np.concatenate, zip(*(part.points for part in parts), strict=True)))
    every = Moments(points, *map(np.concatenate, zip(*(part[1:] for part in parts), strict=True)))

    is_instant = np.isnan(points.lower)
    kind = np.where(is_instant & (not transition.is_accelerated), SAMPLE, STRETCH)
    length = np.where(is_instant, points.coefficient, points.upper - points.lower)
    switches = tied.design.switches(points.at, every.onsets)
    example, pattern = distinct_rows(every.row, *switches.T)
    row, switches = every.row[example], switches[example]
    on_shape = tied.design.switched(design[row], switches, transition.shape_effects.columns)
    _, shape = distinct_rows(np.zeros(len(row)), *on_shape.T)
    elements = Elements(
        kind=np.where(every.is_jump, JUMP, kind),
        previous=previous,
        pattern=pattern,
        time=np.where(is_instant, points.upper, points.lower) - every.origin,
        length=np.where(every.is_jump, 0.0, length),
        by_pattern=np.argsort(shape[pattern], kind="stable"),
    )
    kernel = pack_chains(transition, elements, len(pattern) - size + order, log_divisor[order])
    return _Chained(kernel, row, switches)


def _background(tied: TiedModel, j: int, design: Floats, moments: Moments) -> Floats:
    """The known rate, (term, person), times the length of each term that is a stretch."""
    points, stratum = moments.points, design[moments.row, :, tied.design.stratum_column[j]]
    rate = tied.design.backgrounds.rate(j, points.at, moments.onsets, stratum)
    return rate * np.where(np.isnan(points.lower), 1.0, points.upper - points.lower)[:, None]


def whole_hazard(
    tied: TiedModel, j: int, design: Floats, moments: Moments, pasts: Pasts, order: Ints
) -> WholeHazard:
    """For a likelihood's kernel, whose nodes are the moments in this order."""
    transition, log_divisor = tied.transitions[j], np.log(moments.points.coefficient)
    chained = _chain(tied, transition, design, moments, pasts, log_divisor, order)
    patterns = tied.design.switched(design[chained.row], chained.switches)
    main, summands = LOG_SPEED if transition.is_accelerated else LOG_RATIO, []
    for line, position in ((LOG_RATIO, transition.multiplier), (CURE, transition.cure)):
        if position is not None:
            summands.append(Summand(line, position, 1.0))
    for line, sign, (columns, positions) in (
        (main, transition.sign, (transition.columns, transition.effects)),
        (SHIFT, 1, transition.shape_effects),
        (CURE, 1, transition.cure_effects),
    ):
        for column, position in zip(columns, positions, strict=True):
            summands.append(Summand(line, position, sign * patterns[:, column]))
    for block in (tied.parameters.group_effects[k] for k in transition.blocks):
        effects = block.first + patterns[:, block.parameter.column].astype(np.int64)
        factor = 1.0 if block.parameter.slope < 0 else patterns[:, block.parameter.slope]
        summands.append(Summand(main, effects, transition.sign * factor))
    background = np.zeros(len(order))
    if transition.has_background:
        background = _background(tied, j, design[:, None], moments)[order, 0]
    return WholeHazard(chained.kernel, input_map(transition, summands, len(patterns)), background)


def log_excess(
    tied: TiedModel, j: int, values: Floats, design: Floats, moments: Moments, pasts: Pasts
) -> Floats:
    """The logs of the terms without any background, of shape (term, person, draw).

    `design` is of shape (row, person, column).
    """
    transition, size, n_people = tied.transitions[j], len(moments.row), design.shape[1]
    if not transition.is_reshaped:
        return _log_plain(tied, j, values, design, moments)
    chained = _chain(
        tied, transition, design[:, 0], moments, pasts, np.zeros(size), np.arange(size)
    )
    lines = _lines(tied, j, values, *_by_person(design, chained.row, chained.switches))
    lines = lines.reshape(N_LINES * len(chained.row), n_people, len(values))
    shapes, logs = values[:, list(transition.shapes)], np.empty((n_people, len(values), size))
    for person, draw in np.ndindex(n_people, len(values)):
        inputs = np.concatenate([shapes[draw], lines[:, person, draw]])
        logs[person, draw] = chained.kernel.values(inputs)[:size]
    if transition.family.is_built_in:
        return np.moveaxis(logs, -1, 0)
    return transition.family.without_false_overflows(np.moveaxis(logs, -1, 0), shapes)


def _log_plain(tied: TiedModel, j: int, values: Floats, design: Floats, moments: Moments) -> Floats:
    """Where only a background wraps the hazard, all the people share one baseline."""
    baseline = log_baselines(tied.transitions[j], values, moments.points, moments.origin)
    switches = tied.design.switches(moments.points.at, moments.onsets)
    example, pattern = distinct_rows(moments.row, *switches.T)
    scale = tied.log_scale(j, values, *_by_person(design, moments.row[example], switches[example]))
    scale = scale.reshape(len(example), design.shape[1], len(values))[pattern]
    with np.errstate(invalid="ignore"):
        return np.where(np.isneginf(scale), -np.inf, baseline[:, None] + scale)


def _by_person(design: Floats, row: Ints, switches: Floats) -> tuple[Floats, Floats]:
    """The rows of a design and their switches, for each pattern and then each person."""
    _, n_people, width = design.shape
    return design[row].reshape(len(row) * n_people, width), np.repeat(switches, n_people, axis=0)


def log_wrapped(
    tied: TiedModel, j: int, values: Floats, design: Floats, moments: Moments, pasts: Pasts
) -> Floats:
    """`log_excess`, with any background added."""
    logs = log_excess(tied, j, values, design, moments, pasts)
    if not tied.transitions[j].has_background:
        return logs
    known = _background(tied, j, design, moments) * moments.points.coefficient[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.logaddexp(logs, np.log(known)[..., None]))


def _lines(tied: TiedModel, j: int, values: Floats, design: Floats, switches: Floats) -> Floats:
    """The kernel's lines, of shape (line, row of `design`, row of `values`)."""
    transition, lines = tied.transitions[j], np.zeros((N_LINES, len(design), len(values)))
    lines[LOG_SPEED if transition.is_accelerated else LOG_RATIO] = tied.log_effect(
        j, values, design, switches
    )
    for line, position in ((LOG_RATIO, transition.multiplier), (CURE, transition.cure)):
        if position is not None:
            lines[line] += values[:, position]
    lines[CURE] += transition.cure_offset
    for line, effects in ((SHIFT, transition.shape_effects), (CURE, transition.cure_effects)):
        covariates = tied.design.switched(design, switches, effects.columns)
        lines[line] += covariates @ values[:, list(effects.positions)].T
    return lines
