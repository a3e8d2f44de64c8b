"""The fourth-order pair of steps that stands for one cell of a mesh, and its adjoint.

With integrated hazards `H1, H2` over the cell's halves, the steps take `(7 H1 - H2) / 6` and
`(7 H2 - H1) / 6`, limited so that both stay positive. The limit keeps the sum, and binds only in
cells across which a hazard changes some sevenfold.
"""

from __future__ import annotations

from bayesmsm._arrays import Bools, FloatMatrix
from bayesmsm._kernels import lanes
from bayesmsm._kernels.compilation import exported, inlined, inner
from bayesmsm._kernels.lanes import WIDTH, Lanes, below, load, maximum, minimum, store

_LEAST_SHARE = 0.01
"""The least part of a cell's integrated hazard that either step of its pair may take."""


@inlined
def _first_step(one: Lanes, two: Lanes) -> Lanes:
    """What the first step takes, from `H1` and `H2`. The second takes the rest of their sum."""
    both, mixed = one + two, (one * 7.0 - two) * (1 / 6)
    return minimum(both * (1.0 - _LEAST_SHARE), maximum(both * _LEAST_SHARE, mixed))


@inner
def mix_halves(first: FloatMatrix, second: FloatMatrix, paired: Lanes) -> None:
    """Mix `first` and `second`, (transition,) lanes, in place where the mask `paired` is 1."""
    for j in range(len(first)):
        one, two = load(first, j), load(second, j)
        mixed = _first_step(one, two)
        store(first, j, one * (1.0 - paired) + mixed * paired)
        store(second, j, two * (1.0 - paired) + (one + two - mixed) * paired)


@exported
def mix_pairs(amounts: FloatMatrix, opens: Bools) -> None:
    """Mix `amounts`, (step, column), in place; `opens`, (step,), marks the first of each pair."""
    n_columns = amounts.shape[1]
    for step in range(len(amounts) - 1):
        if opens[step]:
            first, second = amounts[step], amounts[step + 1]
            for column in range(0, n_columns, WIDTH):
                size = min(WIDTH, n_columns - column)
                one, two = lanes.get(first, column, size), lanes.get(second, column, size)
                mixed = _first_step(one, two)
                lanes.put(first, column, size, mixed)
                lanes.put(second, column, size, one + two - mixed)


@inner
def pull_back_mix(
    first: FloatMatrix, second: FloatMatrix, paired: Lanes, limited: FloatMatrix
) -> None:
    """The adjoint of `mix_halves`, in place; `limited` comes from `find_limited`.

    Adjoints `a, b` become `(7 a - b) / 6, (7 b - a) / 6`, or both `c a + (1 - c) b` at a limit `c`.
    """
    for j in range(len(first)):
        one, two = load(first, j), load(second, j)
        share = load(limited, j)
        free = 1.0 - below(0.0, share)
        difference = one - two
        store(first, j, one + paired * difference * (share + free * (7 / 6) - 1.0))
        store(second, j, two + paired * difference * (share - free * (1 / 6)))


@inner
def find_limited(first: FloatMatrix, second: FloatMatrix, out: FloatMatrix) -> None:
    """A mixed pair's first share where the limit bound it, or else 0; all (transition,) lanes."""
    for j in range(len(first)):
        one, two = load(first, j), load(second, j)
        least = (one + two) * (_LEAST_SHARE * (1 + 1e-9))
        store(out, j, below(one, least) * _LEAST_SHARE + below(two, least) * (1 - _LEAST_SHARE))
