"""Exactly observed stays in a known state: a closed form in hazards `q` and their integrals `H`."""

from __future__ import annotations

import math
from typing import NamedTuple

from bayesmsm._arrays import Floats, Ints
from bayesmsm._kernels import exposures
from bayesmsm._kernels.compilation import inner
from bayesmsm._kernels.exposures import Rates, Terms, term_at
from bayesmsm._kernels.uniformisation import Graph


class Stays(NamedTuple):
    """Stays, each with its terms; one that ends in a jump has the hazard as its last term."""

    state: Ints  # (stay,)
    jump: Ints  # (stay,) the transition taken, or -1
    first_term: Ints  # (stay + 1,)


@inner
def evaluate(
    graph: Graph,
    stays: Stays,
    terms: Terms,
    rates: Rates,
    weight: Floats,
    differentiate: bool,
    has_shapes: bool,
    out: Floats,
) -> None:
    """Write `log q[jump] - sum_j H[j]`, over the state's exits `j`, for each stay.

    A stay with no jump has only the sum. If `differentiate`, add the adjoint of `weight . out` to
    `rates`. `weight` and `out` are (stay,).
    """
    for stay in range(len(stays.state)):
        state, jump, stop = stays.state[stay], stays.jump[stay], stays.first_term[stay + 1]
        total = 0.0
        if jump >= 0:
            stop -= 1
            term = term_at(terms, stop)
            log_scale = math.log(rates.scale[term.pattern, jump])
            total = log_scale + exposures.log_baseline(rates, term, jump)
            if differentiate:
                exposures.add_jump_adjoint(rates, term, jump, weight[stay])
        for index in range(stays.first_term[stay], stop):
            term = term_at(terms, index)
            for i in range(graph.first_out[state], graph.first_out[state + 1]):
                total -= exposures.value(rates, term, graph.outgoing[i])
                if differentiate:
                    exposures.add_adjoint(rates, term, graph.outgoing[i], -weight[stay], has_shapes)
        out[stay] = total
