"""Passages: one cohort carried through one piece of time, and the adjoint of that.

A *cohort* is the probability of being in a state, held as masses at some times of entry `u[i]`.
With `S(t | u)` the chance of staying from the start of the piece (or from `u`) until `t`, and `h`
the hazard of one way out, a passage adds

    to the survivors             mass[i] S(end | u[i])
    to a dated jump at the end   sum over i of mass[i] S(end | u[i]) h(end | u[i])
    to the entries at node j     sum over i and m of mass[i] w[i, m] S h(t[i, m] | u[i]) b[i, m, j]

The times `t`, their weights `w` and the shares `b` come from a *stencil*. Most stencils have no
shares, as their times are the nodes themselves. Every mass lives in one `Memory`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import FloatMatrix, Floats, Ints
from bayesmsm._kernels import lanes
from bayesmsm._kernels.compilation import allocating, inlined, inner
from bayesmsm._kernels.lanes import WIDTH, load, store
from bayesmsm._kernels.semi_markov import curves
from bayesmsm._kernels.semi_markov.curves import Curves, CurveValues, Times
from bayesmsm._kernels.short_rows import add_scaled, dot

NOWHERE = -1
_OVERFLOWED = 1e200
"""Nobody outlasts a cumulative hazard this large, even if its further rise is lost."""


class Stencils(NamedTuple):
    """Points: one for each source at the piece's end, one at its start, and then `n_exits` each.

    The time in the state at a point is `spread * back + young * (1 - forth) + old * forth`.
    """

    n_sources: Ints  # (stencil,)
    n_exits: Ints  # (stencil,)
    n_nodes: Ints  # (stencil,)
    first_row: Ints  # (stencil,) of lanes, in the next three
    back: Floats
    forth: Floats
    weight: Floats  # of an exit, as a share of the piece's length; at an end, a plain factor
    first_share: Ints  # (stencil,) or NOWHERE
    share: Floats  # (source, exit, node) of each stencil that has them


class Passages(NamedTuple):
    """Arrays are (passage,). Places are in the memory."""

    stencil: Ints
    state: Ints
    row: Ints  # of the covariates
    spread: Floats  # the length of the piece in which the cohort entered
    young: Floats  # the time since then, at the start of this piece
    old: Floats  # and at its end
    length: Floats
    source: Ints  # the place of its masses
    survivors: Ints  # their place afterwards, or NOWHERE
    is_pooled: Ints  # 1 if they are summed there, as their times of entry no longer matter
    stride: Ints  # 0; or, if each source's entries are kept apart, the distance between them
    first_exit: Ints  # (passage + 1,)


class Exits(NamedTuple):
    """Each way out of each passage. Arrays are (exit,)."""

    transition: Ints
    listed: Ints  # if it has no curve: the place of its amounts and hazards in `Hazards.listed`
    entries: Ints  # the place of the entries that it makes, or NOWHERE
    jumped: Ints  # the place of those who take it at a dated jump, or NOWHERE


class Network(NamedTuple):
    """All that is fixed of the passages."""

    stencils: Stencils
    passages: Passages
    exits: Exits
    curves: Curves
    curve_of: Ints  # (transition,) or NOWHERE


class Hazards(NamedTuple):
    """The hazards under one set of parameters, and their adjoints."""

    curves: CurveValues
    log_scale: FloatMatrix  # (row, transition) which multiplies a curve
    log_scale_adjoint: FloatMatrix
    listed: Floats
    listed_adjoint: Floats


class Memory(NamedTuple):
    """Every mass, and the derivative of the log-likelihood by it."""

    mass: Floats
    adjoint: Floats


class Work(NamedTuple):
    """One passage's values. Arrays are (point,) or (way out, point)."""

    at: Times
    amount: FloatMatrix  # the cumulative hazard
    hazard: FloatMatrix
    staying: Floats  # S times the point's weight
    flow: Floats  # that times one hazard
    ones: Floats
    by_amount: Floats
    by_log_hazard: FloatMatrix


@allocating
def make_work(most_points: int, most_ways: int) -> Work:
    """Room for any passage."""
    size = lanes.count_rows(most_points) * WIDTH
    rows = lanes.empty((8 + 3 * most_ways) * size // WIDTH).reshape(8 + 3 * most_ways, size)
    rows[:] = 0.0
    rows[6] = 1.0
    by_way = rows[8:].reshape(3, most_ways, size)
    at = Times(rows[0], rows[1], rows[2], rows[3])
    return Work(at, by_way[0], by_way[1], rows[4], rows[5], rows[6], rows[7], by_way[2])


@inlined
def _count_points(stencils: Stencils, stencil: int) -> int:
    return stencils.n_sources[stencil] * (2 + stencils.n_exits[stencil])


@inlined
def _wants_hazard(exits: Exits, way: int) -> bool:
    return exits.entries[way] != NOWHERE or exits.jumped[way] != NOWHERE


@inlined
def _find_times(network: Network, passage: int, at: Times) -> None:
    stencils, passages, stencil = (
        network.stencils,
        network.passages,
        network.passages.stencil[passage],
    )
    spread, young, old = passages.spread[passage], passages.young[passage], passages.old[passage]
    first, least = stencils.first_row[stencil], network.curves.times[1]
    n_rows = lanes.count_rows(_count_points(stencils, stencil))
    for row in range(n_rows):
        forth = load(stencils.forth, first + row)
        time = load(stencils.back, first + row) * spread + (1.0 - forth) * young + forth * old
        held = lanes.maximum(time, least)
        store(at.time, row, time)
        store(at.log, row, held)
        store(at.inverse, row, 1.0 / held)
        store(at.is_positive, row, lanes.below(0.0, time))
    lanes.take_positive_logs(at.log, n_rows)


@inlined
def _evaluate(network: Network, hazards: Hazards, passage: int, work: Work) -> None:
    """Find the amounts and hazards at a passage's points, and the chances of staying."""
    stencils, passages, exits = network.stencils, network.passages, network.exits
    stencil, first_exit, staying = (
        passages.stencil[passage],
        passages.first_exit[passage],
        work.staying,
    )
    size, n_sources = _count_points(stencils, stencil), stencils.n_sources[stencil]
    n_rows, n_ways = lanes.count_rows(size), passages.first_exit[passage + 1] - first_exit
    if n_ways > 0:
        _find_times(network, passage, work.at)
    for k in range(n_ways):
        j, amount, hazard = exits.transition[first_exit + k], work.amount[k], work.hazard[k]
        wants_hazard = _wants_hazard(exits, first_exit + k)
        if network.curve_of[j] != NOWHERE:
            curve, scale = network.curve_of[j], hazards.log_scale[passages.row[passage], j]
            curves.read(
                network.curves,
                hazards.curves,
                curve,
                scale,
                work.at,
                size,
                amount,
                hazard,
                wants_hazard,
            )
            continue
        listed = hazards.listed[exits.listed[first_exit + k] :]
        for i in range(size):
            amount[i] = listed[i]
            hazard[i] = listed[np.uint64(size + i)] if wants_hazard else 0.0
    for row in range(n_rows):  # first as logs
        total = lanes.splat(0.0)
        for k in range(n_ways):
            total = total - load(work.amount[k], row)
        store(staying, row, total)
    n_exits = stencils.n_exits[stencil]
    for i in range(n_sources):
        before = min(-staying[np.uint64(n_sources + i)], _OVERFLOWED)
        staying[i] += before
        add_scaled(staying, 2 * n_sources + i * n_exits, before, work.ones, 0, n_exits)
    lanes.take_exponentials(staying, n_rows)
    for row in range(n_rows):
        weight = load(stencils.weight, stencils.first_row[stencil] + row)
        store(staying, row, load(staying, row) * weight)


@inlined
def _find_flow(work: Work, k: int, size: int) -> None:
    for row in range(lanes.count_rows(size)):
        store(work.flow, row, load(work.staying, row) * load(work.hazard[k], row))


@inner
def carry(
    network: Network, hazards: Hazards, first: int, stop: int, mass: Floats, work: Work
) -> None:
    """Take a range of passages forward."""
    stencils, passages, exits = network.stencils, network.passages, network.exits
    for passage in range(first, stop):
        _evaluate(network, hazards, passage, work)
        stencil, sources = passages.stencil[passage], mass[passages.source[passage] :]
        n_sources, n_exits = stencils.n_sources[stencil], stencils.n_exits[stencil]
        if passages.survivors[passage] != NOWHERE:
            survivors, step = mass[passages.survivors[passage] :], 1 - passages.is_pooled[passage]
            for i in range(n_sources):
                survivors[np.uint64(step * i)] += sources[i] * work.staying[i]
        for k in range(passages.first_exit[passage + 1] - passages.first_exit[passage]):
            way = passages.first_exit[passage] + k
            if _wants_hazard(exits, way):
                _find_flow(work, k, _count_points(stencils, stencil))
            if exits.jumped[way] != NOWHERE:
                for i in range(n_sources):
                    mass[exits.jumped[way]] += sources[i] * work.flow[i]
            if exits.entries[way] == NOWHERE:
                continue
            n_nodes, share = stencils.n_nodes[stencil], stencils.first_share[stencil]
            for i in range(n_sources):
                place, point = (
                    exits.entries[way] + i * passages.stride[passage],
                    2 * n_sources + i * n_exits,
                )
                factor = sources[i] * passages.length[passage]
                if stencils.first_share[stencil] == NOWHERE:
                    add_scaled(mass, place, factor, work.flow, point, n_nodes)
                    continue
                for m in range(n_exits):
                    flow = factor * work.flow[np.uint64(point + m)]
                    add_scaled(mass, place, flow, stencils.share, share, n_nodes)
                    share += n_nodes


@inlined
def _pull_back_way(network: Network, passage: int, k: int, memory: Memory, work: Work) -> None:
    """From the adjoints of where one way out leads, to those of its log flows and the sources."""
    stencils, passages, exits = network.stencils, network.passages, network.exits
    stencil, way, adjoint = (
        passages.stencil[passage],
        passages.first_exit[passage] + k,
        memory.adjoint,
    )
    n_sources, n_exits = stencils.n_sources[stencil], stencils.n_exits[stencil]
    sources, of_sources = (
        memory.mass[passages.source[passage] :],
        adjoint[passages.source[passage] :],
    )
    size, by_log = _count_points(stencils, stencil), work.by_log_hazard[k]
    _find_flow(work, k, size)
    if exits.jumped[way] != NOWHERE:
        for i in range(n_sources):
            of_sources[i] += adjoint[exits.jumped[way]] * work.flow[i]
            by_log[i] = adjoint[exits.jumped[way]] * sources[i]
    if exits.entries[way] != NOWHERE:
        n_nodes, share = stencils.n_nodes[stencil], stencils.first_share[stencil]
        length = passages.length[passage]
        for i in range(n_sources):
            place, point = (
                exits.entries[way] + i * passages.stride[passage],
                2 * n_sources + i * n_exits,
            )
            factor = sources[i] * length
            if stencils.first_share[stencil] == NOWHERE:
                of_sources[i] += length * dot(adjoint, place, work.flow, point, n_nodes)
                add_scaled(by_log, point, factor, adjoint, place, n_nodes)
                continue
            total = 0.0
            for m in range(n_exits):
                later = dot(adjoint, place, stencils.share, share, n_nodes)
                total += later * work.flow[np.uint64(point + m)]
                by_log[np.uint64(point + m)] = factor * later
                share += n_nodes
            of_sources[i] += length * total
    for row in range(lanes.count_rows(size)):
        product = load(by_log, row) * load(work.flow, row)
        store(by_log, row, product)
        store(work.by_amount, row, load(work.by_amount, row) - product)


@inlined
def _pull_back_hazards(network: Network, hazards: Hazards, passage: int, work: Work) -> None:
    """The adjoint of `_evaluate`'s amounts and hazards."""
    passages, exits = network.passages, network.exits
    size, row = _count_points(network.stencils, passages.stencil[passage]), passages.row[passage]
    for k in range(passages.first_exit[passage + 1] - passages.first_exit[passage]):
        way, by_log = passages.first_exit[passage] + k, work.by_log_hazard[k]
        j, wants_hazard = exits.transition[way], _wants_hazard(exits, way)
        if network.curve_of[j] != NOWHERE:
            hazards.log_scale_adjoint[row, j] += curves.add_adjoints(
                network.curves,
                hazards.curves,
                network.curve_of[j],
                hazards.log_scale[row, j],
                work.at,
                size,
                work.amount[k],
                work.hazard[k],
                wants_hazard,
                work.by_amount,
                by_log,
            )
            continue
        listed = hazards.listed_adjoint[exits.listed[way] :]
        for i in range(size):
            listed[i] += work.by_amount[i]
            if by_log[i] != 0:
                listed[np.uint64(size + i)] += by_log[i] / work.hazard[k, i]


@inner
def pull_back(
    network: Network, hazards: Hazards, first: int, stop: int, memory: Memory, work: Work
) -> None:
    """The adjoint of `carry`. Each passage's values are found again, so none is stored."""
    stencils, passages, by_amount = network.stencils, network.passages, work.by_amount
    for passage in range(first, stop):
        _evaluate(network, hazards, passage, work)
        stencil, first_exit = passages.stencil[passage], passages.first_exit[passage]
        n_sources, n_exits = stencils.n_sources[stencil], stencils.n_exits[stencil]
        n_ways = passages.first_exit[passage + 1] - first_exit
        for row in range(lanes.count_rows(_count_points(stencils, stencil))):
            store(by_amount, row, lanes.splat(0.0))
            for k in range(n_ways):
                store(work.by_log_hazard[k], row, lanes.splat(0.0))
        if passages.survivors[passage] != NOWHERE:
            source, step = passages.source[passage], 1 - passages.is_pooled[passage]
            later = memory.adjoint[passages.survivors[passage] :]
            for i in range(n_sources):
                of_source = later[np.uint64(step * i)] * work.staying[i]
                memory.adjoint[np.uint64(source + i)] += of_source
                by_amount[i] = -of_source * memory.mass[np.uint64(source + i)]
        for k in range(n_ways):
            if _wants_hazard(network.exits, first_exit + k):
                _pull_back_way(network, passage, k, memory, work)
        for i in range(n_sources):
            of_exits = dot(by_amount, 2 * n_sources + i * n_exits, work.ones, 0, n_exits)
            by_amount[np.uint64(n_sources + i)] = -by_amount[i] - of_exits
        _pull_back_hazards(network, hazards, passage, work)
