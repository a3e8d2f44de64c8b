"""What an earlier fit found, kept so that it can be a prior without that fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesmsm._errors import ModelError, counted, positive_number

EVERY = "*"
"""The name under which it is the prior of every parameter that both models have."""


@dataclass(frozen=True, repr=False)
class EarlierFit:
    """A normal distribution of some working values, whose precision is multiplied by `weight`."""

    parameters: tuple[str, ...]
    mean: tuple[float, ...]
    covariance: tuple[tuple[float, ...], ...]
    weight: float
    meanings: tuple[tuple[str, ...], ...]  # for each parameter, all that its value depends on
    time_unit: str

    @staticmethod
    def of(
        parameters: Sequence[str],
        mean: Sequence[float],
        covariance: Sequence[Sequence[float]],
        weight: float,
        meanings: Sequence[Sequence[str]],
        time_unit: str,
    ) -> EarlierFit:
        """From lists, as a file has them."""
        size = len(parameters)
        if (len(mean), len(meanings), np.shape(covariance)) != (size, size, (size, size)):
            raise ModelError("The numbers of a historical prior do not match its `parameters`.")
        return EarlierFit(
            tuple(parameters),
            tuple(map(float, mean)),
            tuple(tuple(map(float, row)) for row in covariance),
            positive_number("weight", weight),
            tuple(map(tuple, meanings)),
            time_unit,
        )

    def sections(self) -> list[str]:
        """The printed prior."""
        return [repr(self)]

    def __repr__(self) -> str:
        return f"Historical({counted(len(self.parameters), 'parameter')}, weight={self.weight:g})"
