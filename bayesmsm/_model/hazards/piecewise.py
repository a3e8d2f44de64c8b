"""The piecewise constant hazard."""

from __future__ import annotations

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._model.hazards.basis import BasisFamily, rising_times, spell
from bayesmsm._model.hazards.hazard import Parameter


class Piecewise(BasisFamily):
    """A constant rate in each period. A cut belongs to the later period."""

    is_stepwise = True

    def __init__(self, *cuts: float) -> None:
        self.knots = rising_times("piecewise(...)", cuts, 1)
        self.name = f"piecewise({spell(self.knots)})"
        self.parameters = (Parameter("rate", per_time=1),) * (len(cuts) + 1)

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(f"period {k + 1}" for k in range(len(self.parameters)))

    def _periods(self) -> tuple[Floats, Floats]:
        edges = np.array([-np.inf, *self.knots, np.inf])[:, None]
        return edges[:-1], edges[1:]

    def basis(self, time: Floats) -> Floats:
        opens, closes = self._periods()
        return np.asarray((opens <= time) & (time < closes), dtype=float)

    def integrals(self, start: Floats, end: Floats) -> Floats:
        opens, closes = self._periods()
        return np.asarray(np.clip(end, opens, closes) - np.clip(start, opens, closes))
