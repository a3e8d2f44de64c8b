"""Passages: one cohort carried through one piece of time, and the adjoint of that.

A *cohort* is the probability of being in a state, held as masses at some times of entry `u[i]`.
With `S(t | u)` the chance of staying from the start of the piece (or from `u`) until `t`, and `h`
the hazard of one way out, a passage adds

    to the survivors             mass[i] S(end | u[i])
    to a dated jump at the end   sum over i of mass[i] S(end | u[i]) h(end | u[i])
    to the entries at node j     sum over i and m of mass[i] w[i, m] S h(t[i, m] | u[i]) b[i, m, j]

The weights `w` and the shares `b` come from a *stencil*. Most stencils have no shares, as their
times `t` are the nodes themselves. Every mass lives in one `Memory`.

Loops run over whole rows of lanes, and so past a passage's last point. The weights there are zero.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import FloatMatrix, Floats, Ints
from bayesmsm._kernels import lanes
from bayesmsm._kernels.compilation import allocating, inlined, inner
from bayesmsm._kernels.lanes import WIDTH, load, store
from bayesmsm._kernels.small_matrices import add_to_columns, add_to_matrix, add_to_rows

NOWHERE = -1
_OVERFLOWED = 1e200
"""Nobody outlasts a cumulative hazard this large, even if its further rise is lost."""


class Stencils(NamedTuple):
    """Points: one for each source at the piece's end, one at its start, and then `n_exits` each."""

    n_sources: Ints  # (stencil,)
    n_exits: Ints  # (stencil,)
    n_nodes: Ints  # (stencil,)
    first_row: Ints  # (stencil,) of lanes, in `weight`
    weight: Floats  # of an exit, as a share of the piece's length; at an end, a plain factor
    first_share: Ints  # (stencil,) or NOWHERE
    share: Floats  # (source, exit, node) of each stencil that has them


class Passages(NamedTuple):
    """Arrays are (passage,). Places are in the memory."""

    stencil: Ints
    state: Ints
    row: Ints  # of the covariates
    length: Floats  # of the piece
    source: Ints  # the place of its masses
    survivors: Ints  # their place afterwards, or NOWHERE
    is_pooled: Ints  # 1 if they are summed there, as their times of entry no longer matter
    stride: Ints  # 0; or, if each source's entries are kept apart, the distance between them
    first_exit: Ints  # (passage + 1,)


class Exits(NamedTuple):
    """Each way out of each passage. Arrays are (exit,)."""

    transition: Ints
    amounts: Ints  # the place, among the readings, of its cumulative hazard at the points
    hazards: Ints  # and of its hazard; or NOWHERE, if the next two are
    entries: Ints  # the place of the entries that it makes, or NOWHERE
    jumped: Ints  # the place of those who take it at a dated jump, or NOWHERE


class Network(NamedTuple):
    """All that is fixed of the passages."""

    stencils: Stencils
    passages: Passages
    exits: Exits


class Hazards(NamedTuple):
    """Under one set of parameters, each amount and hazard is a scale times a reading."""

    scale: FloatMatrix  # (row, transition)
    scale_adjoint: FloatMatrix
    readings: Floats
    readings_adjoint: Floats


class Memory(NamedTuple):
    """Every mass, and the derivative of the log-likelihood by it."""

    mass: Floats
    adjoint: Floats


class Work(NamedTuple):
    """One passage's values. Arrays are (point,)."""

    ones: Floats
    staying: Floats  # S times the point's weight
    flow: Floats  # that times a reading of one hazard; in the adjoint, the worth of a unit flow
    mass: Floats  # of the point's source
    worth: Floats  # of all that a unit mass does at the point


@allocating
def make_work(most_points: int) -> Work:
    """Room for any passage."""
    n_rows = lanes.count_rows(most_points)
    rows = lanes.empty(5 * n_rows).reshape(5, n_rows * WIDTH)
    rows[0] = 1.0
    return Work(rows[0], rows[1], rows[2], rows[3], rows[4])


class _Shape(NamedTuple):
    """Of one passage's stencil."""

    n_sources: int
    n_exits: int
    n_nodes: int
    first_exit: int  # among its points
    n_rows: int
    first_share: int


@inlined
def _shape_of(network: Network, passage: int) -> _Shape:
    stencils, stencil = network.stencils, np.uint64(network.passages.stencil[passage])
    n_sources, n_exits = stencils.n_sources[stencil], stencils.n_exits[stencil]
    n_rows = lanes.count_rows(n_sources * (2 + n_exits))
    n_nodes, first_share = stencils.n_nodes[stencil], stencils.first_share[stencil]
    return _Shape(n_sources, n_exits, n_nodes, 2 * n_sources, n_rows, first_share)


@inlined
def _clear(array: Floats, shape: _Shape) -> None:
    for row in range(shape.n_rows):
        store(array, row, lanes.splat(0.0))


@inlined
def _find_staying(
    network: Network, hazards: Hazards, passage: int, shape: _Shape, work: Work
) -> None:
    passages, exits, staying = network.passages, network.exits, work.staying
    _clear(staying, shape)  # it holds logs at first
    for way in range(passages.first_exit[passage], passages.first_exit[passage + 1]):
        scale = hazards.scale[passages.row[passage], exits.transition[way]]
        amounts = hazards.readings[exits.amounts[way] :]
        for row in range(shape.n_rows):
            store(staying, row, load(staying, row) - load(amounts, row) * scale)
    at_start, at_exits = staying[shape.n_sources :], staying[shape.first_exit :]
    for i in range(shape.n_sources):
        at_start[i] = max(at_start[i], -_OVERFLOWED)
        staying[i] -= at_start[i]
    add_to_matrix(
        at_exits, shape.n_exits, at_start, work.ones, -1.0, shape.n_sources, shape.n_exits
    )
    first_row = network.stencils.first_row[passages.stencil[passage]]
    for row in range(shape.n_rows):
        weight = load(network.stencils.weight, first_row + row)
        store(staying, row, lanes.exp(load(staying, row)) * weight)


@inlined
def _add_entries(
    network: Network,
    passage: int,
    shape: _Shape,
    factor: float,
    entries: Floats,
    sources: Floats,
    work: Work,
) -> None:
    flows, n_exits, n_nodes = work.flow[shape.first_exit :], shape.n_exits, shape.n_nodes
    if shape.first_share == NOWHERE:
        add_to_columns(flows, n_exits, sources, entries, factor, shape.n_sources, n_nodes)
        return
    for i in range(shape.n_sources):
        shares = network.stencils.share[shape.first_share + i * n_exits * n_nodes :]
        own, place = flows[i * n_exits :], entries[i * network.passages.stride[passage] :]
        add_to_columns(shares, n_nodes, own, place, factor * sources[i], n_exits, n_nodes)


@inlined
def carry(
    network: Network, hazards: Hazards, first: int, stop: int, mass: Floats, work: Work
) -> None:
    """Take a range of passages forward."""
    passages, exits = network.passages, network.exits
    for passage in range(first, stop):
        shape, sources = _shape_of(network, passage), mass[passages.source[passage] :]
        _find_staying(network, hazards, passage, shape, work)
        if passages.survivors[passage] != NOWHERE:
            survivors, step = mass[passages.survivors[passage] :], 1 - passages.is_pooled[passage]
            for i in range(shape.n_sources):
                survivors[np.uint64(step * i)] += sources[i] * work.staying[i]
        for way in range(passages.first_exit[passage], passages.first_exit[passage + 1]):
            if exits.hazards[way] == NOWHERE:
                continue
            scale = hazards.scale[passages.row[passage], exits.transition[way]]
            readings = hazards.readings[exits.hazards[way] :]
            for row in range(shape.n_rows):
                store(work.flow, row, load(work.staying, row) * load(readings, row))
            if exits.jumped[way] != NOWHERE:
                for i in range(shape.n_sources):
                    mass[exits.jumped[way]] += scale * sources[i] * work.flow[i]
            if exits.entries[way] != NOWHERE:
                factor, entries = scale * passages.length[passage], mass[exits.entries[way] :]
                _add_entries(network, passage, shape, factor, entries, sources, work)


@inlined
def _value_flows(
    network: Network, passage: int, way: int, shape: _Shape, adjoint: Floats, work: Work
) -> None:
    """Write what a unit flow along one way out is worth at each point."""
    exits, length = network.exits, network.passages.length[passage]
    _clear(work.flow, shape)
    if exits.jumped[way] != NOWHERE:
        for i in range(shape.n_sources):
            work.flow[i] = adjoint[exits.jumped[way]]
    if exits.entries[way] == NOWHERE:
        return
    flows, entries = work.flow[shape.first_exit :], adjoint[exits.entries[way] :]
    n_exits, n_nodes = shape.n_exits, shape.n_nodes
    if shape.first_share == NOWHERE:
        add_to_matrix(flows, n_exits, work.ones, entries, length, shape.n_sources, n_nodes)
        return
    for i in range(shape.n_sources):
        shares = network.stencils.share[shape.first_share + i * n_exits * n_nodes :]
        own, place = flows[i * n_exits :], entries[i * network.passages.stride[passage] :]
        add_to_rows(shares, n_nodes, own, place, length, n_exits, n_nodes)


@inlined
def _pull_back_hazard(
    network: Network, hazards: Hazards, passage: int, way: int, shape: _Shape, work: Work
) -> None:
    """From `_value_flows`, to the adjoints of one hazard; and add its part of the `worth`."""
    at = network.passages.row[passage], network.exits.transition[way]
    scale, by_scale = hazards.scale[at], lanes.splat(0.0)
    readings = hazards.readings[network.exits.hazards[way] :]
    adjoint = hazards.readings_adjoint[network.exits.hazards[way] :]
    for row in range(shape.n_rows):
        unit, mass = load(work.flow, row) * load(work.staying, row), load(work.mass, row)
        worth = unit * load(readings, row)
        store(work.worth, row, load(work.worth, row) + worth * scale)
        store(adjoint, row, load(adjoint, row) + unit * mass * scale)
        by_scale += worth * mass
    hazards.scale_adjoint[at] += lanes.total(by_scale)


@inlined
def _pull_back_amount(
    network: Network, hazards: Hazards, passage: int, way: int, shape: _Shape, work: Work
) -> None:
    """One cumulative hazard takes the `worth` of each point from it."""
    at = network.passages.row[passage], network.exits.transition[way]
    scale, by_scale = hazards.scale[at], lanes.splat(0.0)
    readings = hazards.readings[network.exits.amounts[way] :]
    adjoint = hazards.readings_adjoint[network.exits.amounts[way] :]
    for row in range(shape.n_rows):
        loss = load(work.worth, row) * load(work.mass, row)
        store(adjoint, row, load(adjoint, row) - loss * scale)
        by_scale += loss * load(readings, row)
    hazards.scale_adjoint[at] -= lanes.total(by_scale)


@inlined
def pull_back(
    network: Network, hazards: Hazards, first: int, stop: int, memory: Memory, work: Work
) -> None:
    """The adjoint of `carry`. The chances of staying are found again, so that none is stored."""
    passages, worth = network.passages, work.worth
    for passage in range(stop - 1, first - 1, -1):
        shape, sources = _shape_of(network, passage), memory.mass[passages.source[passage] :]
        n_sources, n_exits, first_exit = shape.n_sources, shape.n_exits, shape.first_exit
        _find_staying(network, hazards, passage, shape, work)
        _clear(work.mass, shape)
        _clear(worth, shape)
        for i in range(n_sources):
            work.mass[i] = work.mass[np.uint64(n_sources + i)] = sources[i]
        add_to_matrix(work.mass[first_exit:], n_exits, sources, work.ones, 1.0, n_sources, n_exits)
        if passages.survivors[passage] != NOWHERE:
            later, step = (
                memory.adjoint[passages.survivors[passage] :],
                1 - passages.is_pooled[passage],
            )
            for i in range(n_sources):
                worth[i] = later[np.uint64(step * i)] * work.staying[i]
        for way in range(passages.first_exit[passage], passages.first_exit[passage + 1]):
            if network.exits.hazards[way] != NOWHERE:
                _value_flows(network, passage, way, shape, memory.adjoint, work)
                _pull_back_hazard(network, hazards, passage, way, shape, work)
        # The amount at the start is subtracted from all of a source's others.
        at_start, of_sources = worth[n_sources:], memory.adjoint[passages.source[passage] :]
        add_to_rows(worth[first_exit:], n_exits, at_start, work.ones, -1.0, n_sources, n_exits)
        for i in range(n_sources):
            at_start[i] -= worth[i]
            of_sources[i] -= at_start[i]
        for way in range(passages.first_exit[passage], passages.first_exit[passage + 1]):
            _pull_back_amount(network, hazards, passage, way, shape, work)


# A call copies some 200 words of arguments, which costs as much as a small passage. So the two
# functions above are inlined where every stage runs them, and are called as these elsewhere.


@inner
def call_carry(
    network: Network, hazards: Hazards, first: int, stop: int, mass: Floats, work: Work
) -> None:
    """`carry`, compiled once."""
    carry(network, hazards, first, stop, mass, work)


@inner
def call_pull_back(
    network: Network, hazards: Hazards, first: int, stop: int, memory: Memory, work: Work
) -> None:
    """`pull_back`, compiled once."""
    pull_back(network, hazards, first, stop, memory, work)
