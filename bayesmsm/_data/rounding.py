"""Times that differ by floating-point rounding alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints, opens_run

_OF_TIME = 1e-12
_OF_FOLLOW_UP = 1e-11


@dataclass(frozen=True)
class Rounding:
    """How far apart two times of one data set can be, and still be one time.

    A time carries the error of the numbers that it was computed from: 71.4 - 70.4 has that of 71.
    Those numbers are not seen, so the allowance has a floor in proportion to the follow-up.
    """

    floor: float

    @classmethod
    def of(cls, subject: Ints, time: Floats) -> Rounding:
        """From a long follow-up, but not the longest, which may be an outlier."""
        finite = np.isfinite(time)
        by_subject = pd.Series(time[finite]).groupby(subject[finite])
        follow_up = (by_subject.max() - by_subject.min()).to_numpy()
        follow_up = follow_up[follow_up > 0]
        if not len(follow_up):
            return cls(0.0)
        return cls(_OF_FOLLOW_UP * float(np.quantile(follow_up, 0.9, method="lower")))

    def allowance(self, time: Floats) -> Floats:
        """The largest difference that rounding explains, near each time."""
        return self.floor + _OF_TIME * np.abs(time)

    def same(self, one: Floats, other: Floats) -> Bools:
        """Whether the times of each pair are equal but for rounding."""
        with np.errstate(invalid="ignore"):
            gap = np.abs(one - other)
        return np.asarray(np.isfinite(gap) & (gap <= self.allowance(one)))

    def equalise(self, time: Floats, subject: Ints | None = None) -> Floats:
        """Each time as the earliest that it equals but for rounding, overall or by `subject`."""
        if subject is None:
            subject = np.zeros(len(time), dtype=np.int64)
        order = np.lexsort((time, subject))
        ordered = time[order]
        opens = opens_run(subject[order]) | ~self.same(ordered, np.roll(ordered, 1))
        equalised = np.empty_like(time)
        equalised[order] = ordered[opens][np.cumsum(opens) - 1]
        return equalised


def equalised_note(subjects: str) -> str:
    """The note that these subjects' times were equalised."""
    return f"Times that differ by rounding alone are taken as tied for {subjects}."
