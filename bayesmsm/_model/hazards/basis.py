"""Hazards that are positive sums of known functions of time, with one weight for each."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError, real_number
from bayesmsm._kernels.baselines import BASIS
from bayesmsm._model.hazards.family import Family, Tabulated

MOST_PIECES = 100


class BasisFamily(Family):
    """`h(t) = sum of weight[k] basis[k](t)`. With one function, the weight is proportional."""

    singular_at_zero = False
    is_weighted_sum = True
    contains_constant = True

    @abstractmethod
    def basis(self, time: Floats) -> Floats:
        """The functions, of shape (function, time)."""

    @abstractmethod
    def integrals(self, start: Floats, end: Floats) -> Floats:
        """The functions integrated over stretches, of shape (function, stretch)."""

    def log_baseline(self, shapes: Floats, times: Floats) -> Floats:
        return _log_sum(self.basis(times), shapes)

    def log_integrals(self, shapes: Floats, start: Floats, end: Floats, length: Floats) -> Floats:
        return _log_sum(self._integrals(start, end, length), shapes)

    def tabulated(self, instants: Floats, start: Floats, end: Floats, length: Floats) -> Tabulated:
        return Tabulated(
            BASIS, np.hstack([self.basis(instants), self._integrals(start, end, length)])
        )

    def load(self) -> None:
        """Nothing is compiled."""

    def _integrals(self, start: Floats, end: Floats, length: Floats) -> Floats:
        integrals = self.integrals(start, end)
        blurred = np.abs(end - start - length) > 1e-9 * length
        if blurred.any():
            integrals[:, blurred] = self.basis((start + end)[blurred] / 2) * length[blurred]
        return integrals


def _log_sum(basis: Floats, shapes: Floats) -> Floats:
    """The log of a positive sum of functions, of shape (column of `basis`, draw)."""
    with np.errstate(divide="ignore"):
        if shapes.shape[1] == 0:
            return np.broadcast_to(np.log(basis.T), (basis.shape[1], len(shapes)))
        return np.asarray(np.log(basis.T @ np.exp(shapes.T)))


def rising_times(family: str, values: Sequence[object], least: int) -> tuple[float, ...]:
    """Check the knots that a user gave."""
    numbers = tuple(real_number(family, value) for value in values)
    if not least <= len(numbers) < MOST_PIECES or any(b <= a for a, b in pairwise(numbers)):
        raise ModelError(
            f"{family} needs between {least} and {MOST_PIECES - 1} times in rising order, "
            f"not {list(values)}."
        )
    return numbers


def spell(numbers: Sequence[float]) -> str:
    """Knots as they stand in a family's name, to the last digit."""
    return ", ".join(repr(number).removesuffix(".0") for number in numbers)
