"""A cohort through cycles, with a draw or a person to a lane.

A *tunnel* is a state that keeps its members by the cycle in which they entered. It takes them in at
the end of each cycle from its *feeder*, the state that holds them during that cycle. A member's
*age* is the present cycle less that of entry; in other states it is 0.

What becomes of a tunnel's members does not depend on the rest of the cohort. So each cycle's
entrants are followed through a whole block of cycles at once, which keeps the work in the cache.

If asked, old entrants are *gathered*: the members from a span of cycles are moved to six of those
cycles, with the weights of polynomial interpolation. Where their future is smooth in the time of
entry, it is all but unchanged, and the work no longer grows with the square of the cycles.

Within a cycle either the rates act together, or death is settled first. Then, with `H` an exit's
amount and `p = 1 - exp(-H)`, a member dies with chance `d = 1 - exp(-sum H)` over the fatal exits,
which share `d` in proportion to `H`; and other exits are taken with `(1 - d) p`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, FloatMatrix, Floats, Ints
from bayesmsm._kernels import lanes
from bayesmsm._kernels.compilation import allocating, exported, inlined, inner
from bayesmsm._kernels.forecast import Room, System, advance, make_room
from bayesmsm._kernels.lanes import (
    TINY,
    WIDTH,
    Lanes,
    below,
    get,
    load,
    maximum,
    minimum,
    put,
    splat,
    store,
)
from bayesmsm._kernels.uniformisation import Graph

BLOCK = 32
"""The most cycles in a block."""
_NOBODY = 1e-20
"""Entrants are forgotten when they are a smaller share of the cohort."""
_SPANS = (BLOCK, 4 * BLOCK)
_NODES = np.round(np.outer(np.array(_SPANS) - 1, [0, 0.1, 0.35, 0.65, 0.9, 1])).astype(np.int64)
"""The spans of cycles whose entrants are gathered, in turn; and where in each they are put."""


def _interpolating(nodes: Ints) -> FloatMatrix:
    """Lagrange's weights on some nodes, (slot, node), for any slot of the longest span."""
    powers = np.vander(np.arange(_SPANS[-1]) / nodes[-1], len(nodes))
    return np.asarray(powers @ np.linalg.inv(powers[nodes]), dtype=float)


_WEIGHTS = np.array([_interpolating(nodes) for nodes in _NODES])


class Cohort(NamedTuple):
    """The states and how they are left."""

    graph: Graph  # whose transitions are in order of their source
    system: System  # the same with a counter for each transition, whose flows follow the real ones
    feeder: Ints  # (state,) or -1, unless it is a tunnel
    fatal: Bools  # (transition,)
    initial: Floats  # (state,)
    by_rates: bool


class Amounts(NamedTuple):
    """The integrated hazards: `values[stay + stride * age] * values[factor] + values[added]`."""

    values: FloatMatrix  # (line, row)
    stay: Ints  # (transition, cycle)
    stride: Ints  # (transition,) 1, or 0 if age does not matter
    factor: Ints  # (transition, cycle)
    added: Ints  # (transition, cycle)
    floor: Ints  # (cycle,) the line below which no state's fatal exits may sum
    era: Ints  # (state, cycle) equal while a tunnel's amounts depend on age alone
    block_ends: Ints  # (block,) no tunnel's era changes within a block
    smooth_from: int  # the age from which entrants may be gathered


class Counters(NamedTuple):
    """Sums over a tunnel's members, with weights by age."""

    tunnel: Ints  # (counter,)
    exit: Ints  # (counter,) it counts those who leave so; or if -1, those who stay
    weight: FloatMatrix  # (counter, age) and 0 at later ages


class Readings(NamedTuple):
    """Weighted sums over cycles. A series is a state at the end, a transition, or a counter."""

    series: Ints  # (reading,) numbered in that order
    total: Ints  # (reading,) the one that it adds to
    weight: FloatMatrix  # (cycle, reading)


class _Work(NamedTuple):
    """Arrays of lanes, apart from the last three."""

    members: FloatMatrix  # (state * cycle of entry,)
    keep: FloatMatrix  # (state * age,) the chance of staying
    chance: FloatMatrix  # (transition * age,)
    ahead: FloatMatrix  # (series * cycle of the block,) what the tunnels' members will do
    amount: FloatMatrix  # (transition,)
    shares: FloatMatrix  # (state,) at the start of the cycle
    now: FloatMatrix  # (series,)
    spare: FloatMatrix  # (node,)
    alone: FloatMatrix  # (transition,) its `p`, at the last age that was computed
    together: FloatMatrix  # (2,) the same for what `_leaving` gives of the exits that act together
    is_live: Bools  # (state * cycle of entry,) it has members
    era: Ints  # (state,) of its chances
    n_ages: Ints  # (state,) for which they have been computed


@allocating
def _make_work(n_states: int, n_transitions: int, n_counters: int, n_cycles: int) -> _Work:
    n_series = n_states + n_transitions + n_counters
    return _Work(
        lanes.empty(n_states * n_cycles),
        lanes.empty(n_states * n_cycles),
        lanes.empty(n_transitions * n_cycles),
        lanes.empty(n_series * BLOCK),
        lanes.empty(n_transitions),
        lanes.empty(n_states),
        lanes.empty(n_series),
        lanes.empty(_NODES.shape[1]),
        lanes.empty(n_transitions),
        lanes.empty(2),
        np.empty(n_states * n_cycles, dtype=np.bool_),
        np.empty(n_states, dtype=np.int64),
        np.empty(n_states, dtype=np.int64),
    )


@exported
def follow_cohort(
    cohort: Cohort,
    amounts: Amounts,
    counters: Counters,
    readings: Readings,
    totals: FloatMatrix,
    trace: Floats,
) -> tuple[int, int, float]:
    """Fill `totals`, (total, row); and `trace`, (cycle, state, row), if it is not empty.

    Return the first state and cycle whose survivors' chances `p` of leaving sum past 1, and that
    sum; or a state of -1.
    """
    n_states, (n_transitions, n_cycles) = len(cohort.initial), amounts.stay.shape
    work = _make_work(n_states, n_transitions, len(counters.tunnel), n_cycles)
    room, sums = make_room(cohort.system), lanes.empty(len(totals))
    for first in range(0, totals.shape[1], WIDTH):
        rows, begin = (first, min(WIDTH, totals.shape[1] - first)), 0
        _clear(sums)
        for state in range(n_states):
            store(work.shares, state, splat(cohort.initial[state]))
            work.era[state] = -1
        for end in amounts.block_ends:
            _clear(work.ahead)
            for level, span in enumerate(_SPANS):
                oldest = begin - amounts.smooth_from - 2 * span
                for state in range(n_states if begin % span == 0 and oldest >= 0 else 0):
                    if cohort.feeder[state] >= 0:
                        _gather(work, state * n_cycles + oldest // span * span, level)
            for cycle in range(begin, end):
                for state in range(n_states):
                    leaving = _prepare(cohort, amounts, work, rows, state, cycle, end)
                    if leaving > 1 + 1e-12:
                        return state, cycle, leaving
                    if cohort.feeder[state] >= 0:
                        newest = 0 if cycle == begin else cycle - 1
                        for entry in range(newest, cycle):
                            if work.is_live[state * n_cycles + entry]:
                                _follow(cohort, counters, work, state, entry, (begin, cycle, end))
                _move(cohort, room, work, cycle - begin)
                _read(readings, work, cycle, sums)
                for state in range(n_states if len(trace) else 0):
                    put(trace[cycle, state], first, rows[1], load(work.now, state))
                _admit(cohort, work, cycle)
            begin = end
        for total in range(len(totals)):
            put(totals[total], first, rows[1], load(sums, total))
    return -1, 0, 0.0


@inner
def _clear(array: FloatMatrix) -> None:
    for row in range(len(array)):
        store(array, row, splat(0.0))


@inlined
def _add(array: FloatMatrix, row: int, value: Lanes) -> None:
    store(array, row, load(array, row) + value)


@inlined
def _exits(graph: Graph, state: int) -> range:
    return range(graph.first_out[state], graph.first_out[state + 1])


@inlined
def _prepare(
    cohort: Cohort,
    amounts: Amounts,
    work: _Work,
    rows: tuple[int, int],
    state: int,
    cycle: int,
    end: int,
) -> float:
    """Find what a state needs for a cycle; a tunnel, to its block's end. Give any sum of `p`."""
    ages, most = range(1), 0.0
    if cohort.feeder[state] >= 0:
        if work.era[state] != amounts.era[state, cycle]:
            work.era[state], work.n_ages[state] = amounts.era[state, cycle], 1
        ages, work.n_ages[state] = range(work.n_ages[state], end), end
    n_cycles, is_first = amounts.era.shape[1], True
    is_brief = cycle + 1 < n_cycles and amounts.era[state, cycle + 1] != amounts.era[state, cycle]
    for age in ages:
        if is_brief and not work.is_live[state * n_cycles + cycle - age]:
            continue  # this cycle is the era's last, and nobody is of that age
        _load_amounts(cohort, amounts, work, rows, state, cycle, age)
        if cohort.feeder[state] >= 0 or not cohort.by_rates:
            most = max(most, _find_chances(cohort, amounts.stride, work, state, age, is_first))
        is_first = False
    return most


@inlined
def _load_amounts(
    cohort: Cohort,
    amounts: Amounts,
    work: _Work,
    rows: tuple[int, int],
    state: int,
    cycle: int,
    age: int,
) -> None:
    """Put a state's exits in `work.amount`. The fatal ones are raised alike to reach the floor."""
    (first, size), values, exits = rows, amounts.values, _exits(cohort.graph, state)
    deaths, n_fatal = splat(0.0), 0.0
    for j in exits:
        amount = get(values[amounts.stay[j, cycle] + amounts.stride[j] * age], first, size)
        amount = amount * get(values[amounts.factor[j, cycle]], first, size)
        amount = minimum(amount + get(values[amounts.added[j, cycle]], first, size), 1e200)
        store(work.amount, j, amount)
        if cohort.fatal[j]:
            deaths, n_fatal = deaths + amount, n_fatal + 1
    if amounts.floor[cycle] > 0:
        lacking = maximum(get(values[amounts.floor[cycle]], first, size) - deaths, 0.0)
        for j in exits:
            if cohort.fatal[j]:
                share = (load(work.amount, j) + TINY) / (deaths + n_fatal * TINY)
                _add(work.amount, j, lacking * share)


@inlined
def _leaving(amount: Lanes) -> tuple[Lanes, Lanes]:
    """`exp(-x)`, and `(1 - exp(-x)) / x` with all its digits."""
    staying, is_small, small = lanes.exp(0.0 - amount), below(amount, 1e-3), minimum(amount, 1e-3)
    series = 1.0 - small * (1 / 2 - small * (1 / 6 - small * (1 / 24)))
    return staying, is_small * series + (1.0 - is_small) * (1.0 - staying) / maximum(amount, 1e-3)


@inlined
def _find_chances(
    cohort: Cohort, stride: Ints, work: _Work, state: int, age: int, is_first: bool
) -> float:
    """From `work.amount` to `work.keep` and `work.chance`. Give the largest sum of `p`.

    After the first age of a cycle, what does not depend on age is not computed again.
    """
    exits, n_cycles = _exits(cohort.graph, state), len(work.keep) // len(work.shares)
    together, moving, has_changed = splat(0.0), splat(0.0), is_first
    for j in exits:
        amount = load(work.amount, j)
        if cohort.by_rates or cohort.fatal[j]:
            together, has_changed = together + amount, has_changed or stride[j] > 0
        elif is_first or stride[j] > 0:
            store(work.alone, j, amount * _leaving(amount)[1])
    if has_changed:
        staying, for_each = _leaving(together)
        store(work.together, 0, staying)
        store(work.together, 1, for_each)
    staying, for_each = load(work.together, 0), load(work.together, 1)
    for j in exits:
        if cohort.by_rates or cohort.fatal[j]:
            store(work.chance, j * n_cycles + age, load(work.amount, j) * for_each)
        else:
            store(work.chance, j * n_cycles + age, staying * load(work.alone, j))
            moving += load(work.alone, j)
    store(work.keep, state * n_cycles + age, staying * (1.0 - moving))
    return 0.0 if cohort.by_rates else lanes.largest(moving)


@inlined
def _follow(
    cohort: Cohort,
    counters: Counters,
    work: _Work,
    state: int,
    entry: int,
    cycles: tuple[int, int, int],
) -> None:
    """Add one cycle's entrants to `work.ahead`. `cycles` are the block's first, now and its end."""
    (begin, now, end), n_states = cycles, len(work.shares)
    n_cycles, exits = len(work.keep) // n_states, _exits(cohort.graph, state)
    members = load(work.members, state * n_cycles + entry)
    keep, ahead, before = work.keep, work.ahead, state * n_cycles - entry
    for j in exits if len(exits) > 1 else range(0):  # a lone exit takes all who leave
        left = members
        for cycle in range(now, end):
            leaving = left * load(work.chance, j * n_cycles + cycle - entry)
            _add(ahead, (n_states + j) * BLOCK + cycle - begin, leaving)
            left = left * load(keep, before + cycle)
    for counter in range(len(counters.tunnel)):
        left, j = members, counters.exit[counter]
        last = (
            min(end, entry + counters.weight.shape[1]) if counters.tunnel[counter] == state else 0
        )
        for cycle in range(now, last):
            staying = left * load(keep, before + cycle)
            counted = staying if j < 0 else left * load(work.chance, j * n_cycles + cycle - entry)
            row = (n_states + len(work.amount) + counter) * BLOCK + cycle - begin
            _add(ahead, row, counted * counters.weight[counter, cycle - entry])
            left = staying
    for cycle in range(now, end):
        members = members * load(keep, before + cycle)
        _add(ahead, state * BLOCK + cycle - begin, members)
    store(work.members, state * n_cycles + entry, members)
    work.is_live[state * n_cycles + entry] = lanes.largest(members * members) > _NOBODY**2


@inner
def _gather(work: _Work, first: int, level: int) -> None:
    """Move the members of one span's slots to the nodes among them."""
    _clear(work.spare)
    for slot in range(_SPANS[level]):
        if work.is_live[first + slot]:
            work.is_live[first + slot] = False
            for k in range(len(work.spare)):
                _add(work.spare, k, load(work.members, first + slot) * _WEIGHTS[level, slot, k])
    for k in range(len(work.spare)):
        store(work.members, first + _NODES[level, k], load(work.spare, k))
        work.is_live[first + _NODES[level, k]] = True


@inlined
def _move(cohort: Cohort, room: Room, work: _Work, place: int) -> None:
    """Fill `work.now` for the cycle at this place in its block."""
    graph, n_states, now = cohort.graph, len(work.shares), work.now
    n_transitions, n_cycles = len(work.amount), len(work.keep) // n_states
    for series in range(len(now)):
        store(now, series, maximum(load(work.ahead, series * BLOCK + place), 0.0))
    for state in range(n_states):
        exits, share = _exits(graph, state), load(work.shares, state)
        if cohort.feeder[state] >= 0 and len(exits) == 1:
            store(now, n_states + exits.start, maximum(share - load(now, state), 0.0))
        if cohort.feeder[state] >= 0 and cohort.by_rates:
            _as_rates(work, state, exits)
        elif not (cohort.feeder[state] >= 0 or cohort.by_rates):
            store(now, state, share * load(work.keep, state * n_cycles))
            for j in exits:
                store(now, n_states + j, share * load(work.chance, j * n_cycles))
    if not cohort.by_rates:
        for j in range(n_transitions):
            _add(now, graph.target[j], load(now, n_states + j))
        return
    for series in range(n_states + n_transitions):
        store(now, series, load(work.shares, series) if series < n_states else splat(0.0))
    for flow in range(2 * n_transitions):
        store(room.series.flow, flow, load(work.amount, flow % n_transitions))
    advance(cohort.system, room, now[: n_states + n_transitions])


@inlined
def _as_rates(work: _Work, state: int, exits: range) -> None:
    """Put in `work.amount` the constant rates that would move as many of a tunnel's members."""
    staying = (load(work.now, state) + TINY) / (load(work.shares, state) + TINY)
    store(work.spare, 0, minimum(maximum(staying, 1e-17), 1.0))
    lanes.take_logs(work.spare, 0)
    gone = splat(TINY)
    for j in exits:
        gone += load(work.now, len(work.shares) + j)
    for j in exits:
        share = load(work.now, len(work.shares) + j) / gone
        store(work.amount, j, (0.0 - load(work.spare, 0)) * share)


@inlined
def _read(readings: Readings, work: _Work, cycle: int, sums: FloatMatrix) -> None:
    for reading in range(len(readings.series)):
        weight = readings.weight[cycle, reading]
        if weight != 0:
            _add(sums, readings.total[reading], load(work.now, readings.series[reading]) * weight)


@inlined
def _admit(cohort: Cohort, work: _Work, cycle: int) -> None:
    """Start the next cycle, with each feeder's members in its tunnel."""
    n_states = len(work.shares)
    for state in range(n_states):
        store(work.shares, state, load(work.now, state))
    for state in range(n_states):
        if cohort.feeder[state] >= 0:
            entrants = load(work.now, cohort.feeder[state])
            slot = state * (len(work.keep) // n_states) + cycle
            store(work.members, slot, entrants)
            work.is_live[slot] = True
            _add(work.shares, state, entrants)
            store(work.shares, cohort.feeder[state], splat(0.0))
