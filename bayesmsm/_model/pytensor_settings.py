"""What our graphs need of PyTensor, however the user has set it up."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Callable

from bayesmsm._kernels.compilation import PROCESSOR_KEY


class _DoublePrecision:
    """PyTensor has one setting for all threads, so the last to leave restores the user's."""

    def __init__(self) -> None:
        self._lock, self._n_inside = threading.Lock(), 0
        self._changes = contextlib.ExitStack()
        self._users = ""

    def __enter__(self) -> None:
        from pytensor import config

        with self._lock:
            if not self._n_inside:
                self._users = config.floatX
                if self._users != "float64":
                    flags = config.change_flags(floatX="float64", warn_float64="ignore")
                    self._changes.enter_context(flags)
            self._n_inside += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._n_inside -= 1
            if not self._n_inside:
                self._changes.close()

    def users(self) -> str:
        from pytensor import config

        with self._lock:
            return self._users if self._n_inside else config.floatX


_DOUBLE_PRECISION = _DoublePrecision()


def in_double_precision[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """For any function that builds, rewrites or compiles a graph.

    Under `floatX=float32` PyTensor would round its constants and make its variables single.
    """

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        with _DOUBLE_PRECISION:
            return function(*args, **kwargs)

    return wrapped


def users_precision() -> str:
    """PyTensor's `floatX` as the user has set it, even inside `in_double_precision`."""
    return _DOUBLE_PRECISION.users()


def cache_by_processor() -> None:
    """Give PyTensor's machine code a folder for this kind of processor, inside its usual one.

    A key on our own Ops would not do: each of PyTensor's has its own file, and is linked with ours.
    """
    from pytensor import config
    from pytensor.link.numba import cache

    folder = config.base_compiledir / "numba" / PROCESSOR_KEY
    with contextlib.suppress(OSError):  # a cache that cannot be written is still read
        folder.mkdir(parents=True, exist_ok=True)
        cache.NUMBA_CACHE_PATH = folder
