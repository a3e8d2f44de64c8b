"""Which states a subject can have been in, as decided by the graph alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Ints
from bayesmsm._data.rows import EMPTY, ENTRY, EXACT, PANEL, Rows
from bayesmsm._errors import DataError, counted, quoted
from bayesmsm._model.graph import StateGraph, reachability
from bayesmsm._model.state_sets import image, imaging, is_single, members_of_set


class Traced(NamedTuple):
    """For each row, the states that all of the subject's rows leave possible."""

    possible: Ints  # at the row
    keep: Ints  # between the rows
    jump: Bools  # the row records a dated jump


class _Ways(NamedTuple):
    """From sets of states to those that they lead to; or else to those that lead to them."""

    unseen: Callable[[Ints], Ints]  # between two rows
    onward: Callable[[Ints], Ints]  # from phase to phase
    jump: Callable[[Ints], Ints]  # by one dated jump


def _by_depth(depth: Ints) -> list[Ints]:
    order = np.argsort(depth, kind="stable")
    return np.split(order, np.searchsorted(depth[order], np.arange(1, depth.max() + 1)))[1:]


def unseen_reach(graph: StateGraph, dated: int) -> Bools:
    """Which states lead to which between two rows, where no state in `dated` is entered."""
    return reachability(graph.direct & ~members_of_set(dated, len(graph.states)))


def trace(
    graph: StateGraph,
    rows: Rows,
    seen: Ints,
    jumps: Bools,
    dated: int,
    *,
    infer_jumps: bool,
    look_ahead: bool = True,
) -> Traced:
    """Follow every subject through the graph. `seen` is the set that each row allows.

    Exact rows are `jumps` where that says so, and with `infer_jumps` where the state must change.
    Unless they `look_ahead`, rows narrow no earlier ones.
    """
    index, first = np.arange(len(seen)), rows.first
    reach = unseen_reach(graph, dated)
    anchors = rows.latest(first | is_single(seen))
    levels = _by_depth(np.where(first, 0, index - np.roll(anchors, 1)))
    lasts = np.diff(rows.time, prepend=0) > 0
    moves = (rows.scheme != EXACT) & lasts

    forward, backward = (
        _Ways(imaging(reach), imaging(graph.onward), imaging(graph.jumps)),
        _Ways(imaging(reach.T), imaging(graph.onward.T), imaging(graph.jumps.T)),
    )
    has_phases, is_exact = graph.has_phases, rows.scheme == EXACT
    is_dated, may_jump = (rows.scheme == ENTRY) | jumps, is_exact & infer_jumps & ~jumps

    def follow(sets: Ints, at: Ints, ways: _Ways) -> Ints:
        """Where states lead by some rows. Before an exact row, only phases can change."""
        if has_phases:
            sets = np.where(lasts[at], ways.onward(sets), sets)
        return np.where(moves[at], ways.unseen(sets), sets)

    possible, between = seen.copy(), np.zeros_like(seen)
    jump, impossible, unsettled = (np.zeros(len(seen), dtype=bool) for _ in range(3))
    for at in levels:
        before, allowed, unsure = possible[at - 1], seen[at], may_jump[at]
        between[at] = reached = follow(before, at, forward)
        jump[at] = is_jump = is_dated[at] | (unsure & (before & allowed == 0))
        unsettled[at] = unsure & ~is_jump & (before & ~allowed != 0)
        after = np.where(is_jump, forward.jump(reached), reached) & allowed
        impossible[at] = after == 0
        possible[at] = np.where(after == 0, allowed, after)
    if impossible.any():
        raise DataError(_explain(graph, rows, impossible, possible, dated))
    if unsettled.any():
        raise DataError(
            "An exact row says that the previous state held until its time, but that state is not "
            f"known for {rows.describe(unsettled)}. Record it, or mark the row 'panel' or 'entry'."
        )
    needed, keep = possible.copy(), np.zeros_like(seen)
    for at in reversed(levels):
        arriving = np.where(jump[at], backward.jump(needed[at]), needed[at])
        keep[at] = between[at] & follow(arriving, at, backward)
        if look_ahead:
            needed[at - 1] &= keep[at]
    return Traced(needed, keep, jump)


def _explain(graph: StateGraph, rows: Rows, impossible: Bools, possible: Ints, dated: int) -> str:
    stated = np.roll(rows.latest(rows.state != EMPTY), 1)
    reachable = image(np.roll(possible, 1), graph.reachable) & possible != 0

    def move(row: int) -> str:
        ends = [
            f"{rows.states[rows.state[i]]} at time {rows.time[i]:g} ({rows.name(i)})"
            for i in (stated[row], row)
        ]
        return f"is in {ends[0]}, then {ends[1]}"

    at_one_time = impossible & (rows.scheme == PANEL) & (rows.time == rows.time[stated])
    if at_one_time.any():
        return (
            f"Two different states are recorded at one time: {rows.describe(at_one_time, move)}. "
            "Keep one row of each pair. If the second is a dated event such as death, name it in "
            "`exact_entry`."
        )
    indirect = impossible & (rows.scheme == EXACT) & reachable
    if indirect.any():
        return (
            f"An exact row records a direct jump, but the model has no such transition: "
            f"{rows.describe(indirect, move)}. If only the date of entry is known, and not the "
            "state just before, name the state in `exact_entry`. Otherwise add the transition."
        )
    if (at_one_time := impossible & (rows.time == rows.time[stated])).any():
        return (
            f"Jumps at one time happen in the order of their rows (or of `events`), but the model "
            f"does not allow that order: {rows.describe(at_one_time, move)}. Put death last."
        )
    left = image(np.roll(possible, 1), graph.direct)
    if (skipped := impossible & (image(left, graph.reachable) & possible != 0)).any():
        passed = members_of_set(dated, len(graph.states)) & ~graph.absorbing
        if passed.any():
            return (
                f"Every entry to {quoted(graph.spell(passed))} has a row with its date, "
                f"as `exact_entry` says. But these moves need one that has none: "
                f"{rows.describe(skipped, move)}. Add those rows or a direct transition. If only "
                "some entries are dated, mark them 'entry' in a column named by `observed` instead."
            )
    row = int(np.argmax(impossible))
    example = f"{rows.states[rows.state[stated[row]]]} -> {rows.states[rows.state[row]]}"
    return (
        f"The model allows no path for {counted(int(impossible.sum()), 'recorded move')}: "
        f"{rows.describe(impossible, move)}. If such moves can happen, add the transition "
        f"({example!r} for the first). If they are errors, correct the rows or model the "
        "misclassification."
    )
