"""Names for the kinds of array used throughout, and small operations on them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Annotated, NamedTuple, TypeGuard

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
FloatMatrix = Annotated[Floats, "two dimensions"]

MOST_VALUES = 250_000_000
"""In a sample or a prediction, over all its draws: 2 GB."""
MOST_POINTS = 10_000_000
"""Times at which a curve is read, or subjects are seen."""


def offsets(counts: Ints) -> Ints:
    """Where each of several consecutive runs starts, and then where the last one ends."""
    starts = np.zeros(len(counts) + 1, dtype=np.int64)
    starts[1:] = counts.cumsum()
    return starts


def expand(counts: Ints) -> tuple[Ints, Ints]:
    """For consecutive runs of these lengths: each item's run, and its place in the run."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - offsets(counts)[run]


def distinct_rows(*columns: Floats | Ints | Bools) -> tuple[Ints, Ints]:
    """One example of each distinct row of a table, in sorted order, and every row's number."""
    varying = [column for column in columns if (column != column[:1]).any()]
    order = np.lexsort(varying[::-1]) if varying else np.arange(len(columns[0]))
    new = np.zeros(len(order), dtype=bool)
    new[:1] = True
    for column in varying:
        ordered = column[order]
        new[1:] |= ordered[1:] != ordered[:-1]
    number = np.empty(len(order), dtype=np.int64)
    number[order] = np.cumsum(new) - 1
    return order[new], number


def root_mean_square(values: Floats, weights: Floats | float) -> Floats:
    """Down the first axis, with these weights. No square overflows or vanishes."""
    largest = np.abs(values).max(axis=0)
    unit = np.where((largest > 0) & np.isfinite(largest), largest, 1.0)
    squares = (values / unit) ** 2
    return np.asarray(unit * np.sqrt(np.broadcast_to(weights, len(values)) @ squares))


def tail_draws(draws: Floats) -> Ints:
    """For each column in turn, the rows at its 1st and at its 99th percentile."""
    ranks = [len(draws) // 100, -1 - len(draws) // 100]
    return np.argsort(draws, axis=0)[ranks].T.ravel()


def draw_outcomes(shares: Floats, rng: np.random.Generator) -> Ints:
    """One column for each row of shares, which need not sum to one."""
    cumulative = np.cumsum(shares, axis=1)
    return np.asarray((cumulative <= rng.random((len(shares), 1)) * cumulative[:, -1:]).sum(axis=1))


def take[Columns: NamedTuple](columns: Columns, which: Ints | Bools) -> Columns:
    """Some rows of a named tuple of arrays."""
    return columns._make(column[which] for column in columns)


def opens_run(labels: Ints) -> Bools:
    """Whether each item is the first of a run of equal labels, such as a subject's first row."""
    opens = np.ones(len(labels), dtype=bool)
    opens[1:] = labels[1:] != labels[:-1]
    return opens


def closes_run(labels: Ints) -> Bools:
    """Whether each item is the last of a run of equal labels."""
    closes = np.ones(len(labels), dtype=bool)
    closes[:-1] = labels[1:] != labels[:-1]
    return closes


def latest_at(subject: Ints, time: Floats, who: Ints, when: Floats) -> Ints:
    """For each query, its subject's last row at or before that time, or else their first."""
    order = np.lexsort((np.append(time, when), np.append(subject, who)))
    found = np.empty(len(order), dtype=np.int64)
    found[order] = np.maximum.accumulate(np.where(order < len(time), order, -1))
    return np.maximum(found[len(time) :], np.searchsorted(subject, who))


def is_list(value: object) -> TypeGuard[Iterable[object]]:
    """Whether an argument holds several values. A text is one value, as is a bare array scalar."""
    is_scalar = isinstance(value, str | bytes) or (isinstance(value, np.ndarray) and not value.ndim)
    return isinstance(value, Iterable) and not is_scalar
