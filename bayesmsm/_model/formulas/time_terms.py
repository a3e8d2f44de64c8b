"""Exposures that switch on at each subject's own time: `step`, `window`, `fade` and `peak`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesmsm._arrays import Bools, Floats
from bayesmsm._errors import ModelError

USAGE = {
    "step": "step(onset) or step(onset, offset)",
    "window": "window(onset, from, to), with from < to",
    "fade": "fade(onset, length), with a positive length",
    "peak": "peak(onset, width), with a positive width",
}


@dataclass(frozen=True)
class TimeTerm:
    """A piecewise linear function `z` of the time since a column's onset, 0 before it starts."""

    column: str
    corners: tuple[float, ...]  # times since onset
    opening: tuple[float, ...]  # z just after each corner
    slopes: tuple[float, ...]  # and its slope from there
    empty_is_never: bool

    def kinks(self, onset: Floats) -> Floats:
        """The times at which `z` jumps or bends, of shape (row, corner)."""
        return onset[:, None] + np.array(self.corners)

    def _piece(self, time: Floats, onset: Floats) -> tuple[Floats, Floats, Floats]:
        piece = (self.kinks(onset) <= time[:, None]).sum(axis=1)
        corner, opening, slope = (
            np.array([0.0, *values])[piece] for values in (self.corners, self.opening, self.slopes)
        )
        return corner, opening, slope

    def value(self, time: Floats, onset: Floats) -> Floats:
        """`z` at each time, for the onset beside it."""
        corner, opening, slope = self._piece(time, onset)
        return opening + slope * np.where(slope == 0, 0.0, time - onset - corner)

    def is_sloping(self, time: Floats, onset: Floats) -> Bools:
        """Whether `z` is changing at each time."""
        return np.asarray(self._piece(time, onset)[2] != 0)


def make_time_term(kind: str, column: str, numbers: list[float], *, never: bool) -> TimeTerm:
    """One of the four shapes."""
    match kind, numbers:
        case "step", [] | [_]:
            return TimeTerm(column, (sum(numbers, 0.0),), (1.0,), (0.0,), never)
        case "window", [start, stop] if start < stop:
            return TimeTerm(column, (start, stop), (1.0, 0.0), (0.0, 0.0), never)
        case "fade", [length] if length > 0:
            return TimeTerm(column, (0.0, length), (1.0, 0.0), (-1 / length, 0.0), never)
        case "peak", [width] if width > 0:
            corners = (-width / 2, 0.0, width / 2)
            return TimeTerm(column, corners, (0.0, 1.0, 0.0), (2 / width, -2 / width, 0.0), never)
    raise ModelError(f"Write {USAGE[kind]}.")
