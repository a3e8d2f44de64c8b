"""One transition's hazard and its integrals at fixed times, as sums of the terms of `exposures`."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._kernels import exposures, likelihoods
from bayesmsm._kernels.baselines import LARGEST
from bayesmsm._kernels.likelihoods import HazardData
from bayesmsm._kernels.linkage import VALUES, Linked
from bayesmsm._kernels.packing import N_OUTPUTS, unpacker


class TermSums(NamedTuple):
    """The terms of one transition, and the output to which each adds."""

    hazards: HazardData
    output: Ints  # (term,)


_unpack = unpacker(TermSums)


def _term_sums(
    mode: int, x: Floats, size: int, words: Ints, outputs: Floats, gradient: Floats
) -> float:
    """The sums, or their pullback, for the free working values and group effects `x`."""
    data = _unpack(words)
    hazards = data.hazards
    values = likelihoods.with_fixed(x, size, hazards.n_free, hazards.fixed)
    rates, evaluated = exposures.evaluate(hazards.predictor, hazards.baselines, values)
    if mode == VALUES:
        for i in range(words[N_OUTPUTS]):
            outputs[i] = 0.0
    for index, output in enumerate(data.output):
        term = exposures.term_at(hazards.terms, index)
        if term.node < hazards.baselines.n_jumps:
            baseline = min(math.exp(exposures.log_baseline(rates, term, 0)), LARGEST)
            hazard = rates.scale[term.pattern, 0] * baseline
            if mode == VALUES:
                outputs[output] += hazard
            else:
                exposures.add_jump_adjoint(rates, term, 0, outputs[output] * hazard)
        elif mode == VALUES:
            outputs[output] += exposures.value(rates, term, 0)
        else:
            exposures.add_adjoint(rates, term, 0, outputs[output], True)
    if mode != VALUES:
        likelihoods.write_gradient(hazards, rates, evaluated, np.zeros(len(values)), gradient)
    return 0.0


TERM_SUMS = Linked(_term_sums)
