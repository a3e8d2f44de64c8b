"""Spreading independent kernel calls over cores. The results never depend on how many."""

from __future__ import annotations

import contextvars
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_limits

from bayesmsm._errors import limited_number

_MOST_CORES = 10_000


def usable_cores(cores: object) -> int:
    """The cores asked for, or all that this process may use."""
    if cores is not None:
        return limited_number("cores", cores, 1, _MOST_CORES, "Leave it out to use them all.")
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def each[T, R](function: Callable[[T], R], items: Iterable[T], threads: int) -> list[R]:
    """A function's results, in order. It gains from threads only while it is in a kernel."""
    if threads == 1:
        return list(map(function, items))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


def in_turn[T, R](function: Callable[[T], R], items: Sequence[T], threads: int) -> Iterator[R]:
    """The same as they come. The first is done alone, as it may have something to compile."""
    if threads == 1 or len(items) < 3:
        yield from map(function, items)
        return
    yield function(items[0])
    context, pool = contextvars.copy_context(), ThreadPoolExecutor(threads)
    with threadpool_limits(1):  # or BLAS's idle threads would spin on the same cores
        try:
            yield from pool.map(lambda item: context.copy().run(function, item), items[1:])
        finally:
            pool.shutdown(cancel_futures=True)
