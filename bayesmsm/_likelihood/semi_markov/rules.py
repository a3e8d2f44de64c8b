"""Rules of quadrature over the times of entry within a piece, or before the first row.

A hazard like `t^(shape - 1)` makes the integrands singular at a piece's ends. So time is a
polynomial of `x` that is flat at both, `I_x(left, right)`, the regularised incomplete beta
function, and the nodes are Gauss-Legendre's in `x`. A singularity `t^(shape - 1)` then leaves an
error of the order of `nodes^(-2 power shape)`.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import beta, betainc, betaincinv

from bayesmsm._arrays import Floats, Ints

LEAST_SHAPES = (np.inf, 1.2, 0.75, 0.55, 0.42, 0.3, 0.2, 0.12)
"""For each *grading*, the shape that it suits. The first is for hazards that are smooth at zero."""
AGES_A_NODE = 4
_MOST_POWER = 24
"""With more, the shortest times would underflow."""


@cache
def gauss(n_nodes: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre's nodes and weights between 0 and 1."""
    nodes, weights = legendre.leggauss(n_nodes)
    return (nodes + 1) / 2, weights / 2


def powers(n_nodes: Ints, grading: int) -> Ints:
    """How flat time is at an ordinary end, at a sharp one, and just after an entry in the piece.

    At a *sharp* end a hazard may be infinite; at an ordinary one only its integral is singular.
    Flatness takes nodes from the middle, so it grows slowly with their number. The constants were
    chosen by trial, for the least error on a four-state reversible model.
    """
    if grading == 0:
        return np.ones((3, len(n_nodes)), dtype=np.int64)
    order, shape = 1 + 0.42 * np.sqrt(n_nodes), LEAST_SHAPES[grading]
    ordinary = np.maximum(np.round((order + 1.3) / (1 + shape)), 2)
    sharp = np.clip(np.round(order / shape), ordinary, np.minimum(0.6 * n_nodes + 1, _MOST_POWER))
    inner = np.minimum(np.ceil(0.75 * order / shape), sharp)
    return np.array([ordinary, sharp, inner]).astype(np.int64)


class Rule(NamedTuple):
    """Nodes within a piece of length 1."""

    n_nodes: int
    left: int  # the power at its start
    right: int
    ordinary: int  # these three are the `powers`
    sharp: int
    inner: int

    @property
    def x(self) -> Floats:
        """The nodes, before they are turned into times."""
        return gauss(self.n_nodes)[0]

    def time(self, x: Floats) -> Floats:
        """The time since the start."""
        return np.asarray(betainc(self.left, self.right, x))

    def x_at(self, time: Floats) -> Floats:
        """The inverse of `time`."""
        return np.asarray(betaincinv(self.left, self.right, time))

    def speed(self, x: Floats) -> Floats:
        """The derivative of `time`."""
        return x ** (self.left - 1) * (1 - x) ** (self.right - 1) / beta(self.left, self.right)

    def time_across(self, x: Floats, width: Floats) -> Floats:
        """`time(x + width) - time(x)`, with no cancellation."""
        nodes, weights = gauss((self.left + self.right) // 2)
        parts = (
            weight * self.speed(x + node * width)
            for node, weight in zip(nodes, weights, strict=True)
        )
        return np.asarray(width * sum(parts))

    @property
    def remaining(self) -> Floats:
        """The time from each node to the end."""
        return np.asarray(betainc(self.right, self.left, self.x[::-1]))

    @property
    def weights(self) -> Floats:
        """Those of the nodes."""
        return gauss(self.n_nodes)[1] * self.speed(self.x)

    def shares(self, x: Floats) -> Floats:
        """What each node takes of an entry at `x`: (..., node).

        These interpolate the chance of the later rows, given an entry. Towards a sharp end that
        may be infinite, so there the polynomial stands for it times a power of `1 - x`.
        """
        at_nodes, at_x = (legendre.legvander(2 * one - 1, self.n_nodes - 1) for one in (self.x, x))
        shares = at_x @ np.linalg.inv(at_nodes)
        if self.right == self.ordinary:
            return np.asarray(shares)
        ratio = (1 - self.x) / np.maximum(1 - x[..., None], 1e-12)
        return np.asarray(shares * ratio ** (self.right - 1))

    def ages(self) -> tuple[Floats, Floats]:
        """Nodes and weights from 0 to infinity, about 1, for the time that a stay has lasted.

        It is the trapezoid rule in `u`, where the log of the age is `3 sinh(u)`. With more nodes it
        also reaches further, so that a finer mesh shows any weight in a heavy tail.
        """
        reach = 2.2 + 0.45 * np.log2(self.n_nodes / 8)
        u = np.linspace(-reach, reach, AGES_A_NODE * self.n_nodes)
        ages = np.exp(3 * np.sinh(u))
        return ages, ages * np.cosh(u)
