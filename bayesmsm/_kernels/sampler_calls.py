"""The two C functions that nutpie calls. They serve every model, whatever its size.

nutpie would compile a pair of its own for each number of parameters, in every process.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc

from bayesmsm._arrays import Floats, Ints, offsets
from bayesmsm._kernels.compilation import c_function, is_finite
from bayesmsm._kernels.linkage import PULLBACK, TOTAL, VALUES
from bayesmsm._kernels.packing import N_OUTPUTS, Packed, run

_FLOATS, _INTS = types.CPointer(types.float64), types.CPointer(types.int64)
_PRIOR, _WORKING, _LIKELIHOOD, _END = range(4)
# nutpie stops at a negative status, and takes a positive one as a divergence.
_SUCCESS, _FAILED, _NOT_FINITE = 0, -1, 4


def joined_words(kernels: Sequence[Packed]) -> Ints:
    """The prior, the map to working values and the likelihood, after where each one starts."""
    starts = offsets(np.array([len(packed.words) for packed in kernels])) + _END + 1
    return np.concatenate([starts, *(packed.words for packed in kernels)], dtype=np.int64)


def _log_density(
    size: int, position_at: Floats, gradient_at: Floats, density_at: Floats, words_at: Ints
) -> int:
    position, gradient = numba.carray(position_at, size), numba.carray(gradient_at, size)
    words = numba.carray(words_at, words_at[_END])
    prior = words[words[_PRIOR] :]
    to_working = words[words[_WORKING] :]
    likelihood = words[words[_LIKELIHOOD] :]
    try:
        working = np.empty(to_working[N_OUTPUTS])
        by_working = np.empty(len(working))
        by_position = np.empty(len(position))
    except Exception:  # out of memory, which Numba would otherwise return as success
        return _FAILED
    run(to_working, VALUES, position, working, working)
    log_likelihood = run(likelihood, TOTAL, working, by_working, by_working)
    run(to_working, PULLBACK, position, by_working, by_position)
    density_at[0] = run(prior, TOTAL, position, gradient, gradient) + log_likelihood
    is_usable = is_finite(density_at[0])
    for k in range(len(position)):
        gradient[k] += by_position[k]
        is_usable = is_usable and is_finite(gradient[k])
    return _SUCCESS if is_usable else _NOT_FINITE


def _keep_draw(size: int, n_kept: int, position_at: Floats, kept_at: Floats, words_at: Ints) -> int:
    if n_kept != size:
        return _FAILED
    for k in range(size):
        kept_at[k] = position_at[k]
    return _SUCCESS


@functools.cache
def log_density() -> CFunc:
    """It writes the log posterior and its gradient, for the model in `joined_words`."""
    return c_function(_log_density, types.int64(types.uint64, _FLOATS, _FLOATS, _FLOATS, _INTS))


@functools.cache
def keep_draw() -> CFunc:
    """It writes what is stored of a draw, which is the position itself."""
    return c_function(_keep_draw, types.int64(types.uint64, types.uint64, _FLOATS, _FLOATS, _INTS))
