"""The sum of several likelihoods' kernels that have the same outputs."""

from __future__ import annotations

import numba
import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._kernels.linkage import PULLBACK, VALUES, Linked
from bayesmsm._kernels.packing import N_OUTPUTS, Several, run_one, unpacker

_unpack = unpacker(Several)


def _sum(mode: int, x: Floats, size: int, words: Ints, outputs: Floats, gradient: Floats) -> float:
    parts, inputs, total = _unpack(words), numba.carray(x, size), 0.0
    values, slopes = np.empty(words[N_OUTPUTS]), np.empty(size)
    sums, gains = (outputs, values) if mode == VALUES else (gradient, slopes)
    for i in range(len(values) if mode == PULLBACK else 0):
        values[i] = outputs[i]
    for i in range(len(gains)):
        sums[i] = 0.0
    for part in range(len(parts.first_word) - 1):
        total += run_one(parts, part, mode, inputs, values, slopes)
        for i in range(len(gains)):
            sums[i] += gains[i]
    return total


SUM = Linked(_sum)
