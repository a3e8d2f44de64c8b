"""How kernels are compiled, and where their machine code is kept.

Numba's own cache watches only the file that defines a function, so it would serve stale code
after an edit to a callee. Ours is keyed by the source of every kernel.

Numba's index tells processors apart, but it numbers their files of code in order of arrival. Two
kinds that compile at once can both write number 1, and one then runs the other's instructions. So
each kind has its own folder.
"""

from __future__ import annotations

import contextlib
import hashlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import cast

import llvmlite.binding
import numba
from numba.core import caching, ccallback, sigutils
from numba.core.base import BaseContext
from numba.core.compiler import CompileResult
from numba.core.typing import Signature

from bayesmsm._cache_folders import cache_root

# Reordering and fusing are allowed; NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp", "nsz"}}
_NOT_FOR_PYTHON = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def source_key(*paths: str | Path) -> str:
    """A hash of some source files, and of the compiler's version."""
    digest = hashlib.sha256(numba.__version__.encode())
    for path in paths:
        digest.update(Path(path).read_bytes())
    return digest.hexdigest()[:16]


SOURCE_KEY = source_key(*sorted(Path(__file__).parent.rglob("*.py")))


def processor_key() -> str:
    """A hash of the processor that Numba compiles for: this one, or one that the user names."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    if name is None:
        name = llvmlite.binding.get_host_cpu_name()
    if features is None:
        with contextlib.suppress(RuntimeError):  # LLVM cannot list them on every system
            features = llvmlite.binding.get_host_cpu_features().flatten()
    system, may_use_avx = llvmlite.binding.get_process_triple(), bool(numba.config.ENABLE_AVX)
    return hashlib.sha256(f"{system} {name} {features} {may_use_avx}".encode()).hexdigest()[:12]


PROCESSOR_KEY = processor_key()
"""No part of `SOURCE_KEY`, which names the kernels in data that pass between a cluster's nodes."""


def cache_folder() -> Path:
    """Where this version of the kernels is cached, for this kind of processor."""
    return cache_root() / SOURCE_KEY / PROCESSOR_KEY


class _Locator(caching._CacheLocator):  # noqa: SLF001 (Numba has no public base for this)
    def __init__(self, py_file: str) -> None:
        self._py_file = py_file

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def get_source_stamp(self) -> str:
        return source_key(self._py_file)  # for a kernel that is defined outside this folder

    def get_disambiguator(self) -> str:
        return "kernel"

    @classmethod
    def from_function(cls, py_func: Callable[..., object], py_file: str) -> _Locator:
        return cls(py_file)


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):
    """A cache whose failures cost a compilation, never a result."""

    _impl_class = _Storage

    def load_overload(self, sig: Signature, target_context: BaseContext) -> CompileResult | None:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unreadable or damaged: compile again, and replace it
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Signature, data: CompileResult) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


def inner[F: Callable[..., object]](function: F) -> F:
    """Compile a function that only kernels call and that allocates nothing.

    It counts no references, so an array that it returns must go only to other such functions.
    """
    return cast(F, numba.njit(_nrt=False, **_NOT_FOR_PYTHON, **_OPTIONS)(function))


def inlined[F: Callable[..., object]](function: F) -> F:
    """Like `inner`, for a few lines in a hot loop."""
    return cast(
        F, numba.njit(_nrt=False, forceinline=True, **_NOT_FOR_PYTHON, **_OPTIONS)(function)
    )


@inlined
def is_finite(value: float) -> bool:
    """For kernels. Numba's `isfinite` tests `x - x`, which reordering can turn into 0."""
    return abs(value) < math.inf


def allocating[F: Callable[..., object]](function: F) -> F:
    """Compile a function that only kernels call and that makes arrays."""
    return cast(F, numba.njit(_nrt=True, **_NOT_FOR_PYTHON, **_OPTIONS)(function))


def exported[F: Callable[..., object]](function: F) -> F:
    """Compile a function that Python calls, and cache it on disk."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = _Cache(function)  # noqa: SLF001 (the only way to give Numba a cache)
    return cast(F, dispatcher)


def c_function(
    function: Callable[..., object], signature: Signature, prepare: Callable[[], None] | None = None
) -> ccallback.CFunc:
    """Compile a function to the C calling convention, or load it from the cache.

    `prepare` runs only if there is something to compile.
    """

    class Compiled(ccallback.CFunc):
        def _compile_uncached(self) -> CompileResult:
            if prepare is not None:
                prepare()
            return super()._compile_uncached()

    compiled = Compiled(function, sigutils.normalize_signature(signature), {}, dict(_OPTIONS))
    compiled._cache = _Cache(function)  # noqa: SLF001 (as above)
    compiled.compile()
    return compiled
