"""Progress of slow steps, on the standard error stream.

A computation only counts its work, with `tracked`. Nothing is printed unless a report or a command
is `showing` progress, and a `step` of it has already taken a while.
"""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import TextIO

PATIENCE = 3.0
"""Seconds for which a step may run in silence."""
_LONGEST_SILENCE = 30.0
"""Between two lines of a log. A terminal's one line is rewritten every second."""


def duration(seconds: float) -> str:
    """'40 s', '3 min' or '2.5 h'."""
    if seconds < 100:
        return f"{max(1, round(seconds))} s"
    if seconds < 6000:
        return f"{round(seconds / 60)} min"
    return f"{seconds / 3600:.1f} h"


class _Step:
    """A named piece of work, and how far its outermost loop has come."""

    def __init__(self, name: str) -> None:
        self.name, self.began = name[:1].upper() + name[1:], time.monotonic()
        self.is_counting = False
        self.share_done, self.seconds_counted = 0.0, 0.0
        self.ended = threading.Event()

    def status(self) -> str:
        """What has been done, and how long the rest should take at that pace."""
        so_far, share = duration(time.monotonic() - self.began), self.share_done
        if not 0 < share < 1:
            return f"{self.name}: {so_far} so far"
        left = duration(self.seconds_counted * (1 - share) / share)
        return f"{self.name}: {share:.0%} after {so_far}, about {left} left"

    def watch(self, stream: TextIO) -> None:
        """Print the status from time to time, until the step ends."""
        if self.ended.wait(PATIENCE):
            return
        is_terminal, pause = stream.isatty(), PATIENCE
        while not self.ended.is_set():
            if is_terminal:
                print(f"\r{self.status():<79}", end="", file=stream, flush=True)
            else:
                print(self.status(), file=stream, flush=True)
            pause = 1.0 if is_terminal else min(2 * pause, _LONGEST_SILENCE)
            self.ended.wait(pause)
        last = f"{self.name}: took {duration(time.monotonic() - self.began)}"
        print(f"\r{last:<79}" if is_terminal else last, file=stream, flush=True)


_IS_SHOWN: ContextVar[bool] = ContextVar("whether progress is shown", default=False)
_CURRENT: ContextVar[_Step | None] = ContextVar("the step under way", default=None)


@contextlib.contextmanager
def showing(is_wanted: bool) -> Iterator[None]:
    """Show the progress of the steps within, or do not."""
    token = _IS_SHOWN.set(is_wanted and sys.stderr is not None)
    try:
        yield
    finally:
        _IS_SHOWN.reset(token)


@contextlib.contextmanager
def step(name: str) -> Iterator[None]:
    """Name the work within. A step inside another is a part of that one."""
    if not _IS_SHOWN.get() or _CURRENT.get() is not None:
        yield
        return
    current = _Step(name)
    token = _CURRENT.set(current)
    watcher = threading.Thread(target=current.watch, args=[sys.stderr], daemon=True)
    watcher.start()
    try:
        yield
    finally:
        _CURRENT.reset(token)
        current.ended.set()
        watcher.join()


def tracked[T](items: Iterable[T], total: int) -> Iterator[T]:
    """The items, of which there are `total`, each counted as an equal share of the current step."""
    current = _CURRENT.get()
    if current is None or current.is_counting or total < 2:
        yield from items
        return
    current.is_counting, began = True, time.monotonic()
    try:
        for done, item in enumerate(items, 1):
            yield item
            current.seconds_counted = time.monotonic() - began
            current.share_done = done / total
    finally:
        current.is_counting, current.share_done = False, 0.0
