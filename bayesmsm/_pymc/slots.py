"""`Slots`: a vector held as parts of several tensors, so that the graph shows what uses what."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

UNUSED = -1
"""A position for an element that nothing takes."""


class Slots:
    """For each position, a vector and an index in it."""

    def __init__(self) -> None:
        self._places: dict[int, tuple[TensorVariable, int]] = {}
        self._lengths: dict[TensorVariable, int] = {}

    def put(self, positions: Sequence[int], vector: TensorVariable) -> None:
        """Hold a whole vector. If a position is listed twice, either element will do."""
        vector = pt.as_tensor(vector, ndim=1)
        self._lengths[vector] = len(positions)
        self._places |= {position: (vector, k) for k, position in enumerate(positions)}

    def take(self, positions: Sequence[int]) -> TensorVariable:
        """The values at some positions, as one vector."""
        wanted: dict[TensorVariable, dict[int, int]] = {}
        for place, position in enumerate(positions):
            vector, index = self._places[position]
            wanted.setdefault(vector, {})[place] = index
        if not wanted:
            return pt.zeros(0)
        parts = [
            _pick(vector, list(indices.values()), self._lengths[vector])
            for vector, indices in wanted.items()
        ]
        order = np.argsort([place for indices in wanted.values() for place in indices])
        return _pick(pt.concatenate(parts), order.tolist(), len(positions))


def _pick(vector: TensorVariable, indices: list[int], length: int) -> TensorVariable:
    if indices == list(range(length)):
        return vector
    if indices == list(range(indices[0], indices[-1] + 1)):
        return vector[indices[0] : indices[-1] + 1]
    return vector[indices]
