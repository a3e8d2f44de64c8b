"""When a cohort is followed, and how its clocks are related."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayesmsm._arrays import Floats
from bayesmsm._data.dates import days_in
from bayesmsm._errors import ModelError, expect, quoted, real_number
from bayesmsm._prediction.source import Predictable, parameters_of
from bayesmsm._prediction.stepped import AGE

_WHY_UNIT = "QALYs are in years"


class Timeline(NamedTuple):
    """The ends of a cohort's follow-up, on the time axis."""

    start: float
    until: float
    unit: str
    years: float  # in one unit of time

    def without_age(self, readings: ArrayLike, clock: str, age: float | None) -> Floats:
        """Ages as times, for people of this age at the start. Other readings are left alone."""
        readings = np.asarray(readings, dtype=float)
        if clock != AGE:
            return readings
        assert age is not None, "a model that uses ages has been checked to have them"
        return self.start + (readings - age) / self.years


def read_timeline(start: object, until: object, unit: object, fits: list[Predictable]) -> Timeline:
    """Check those arguments. The unit is by default the fits' own."""
    units = [own for fit in fits if (own := parameters_of(fit).time_unit)]
    if unit is not None:
        units.insert(0, expect("time_unit", unit, str, "text"))
    days = days_in(units[0] if units else None, _WHY_UNIT)
    if len({days_in(one, _WHY_UNIT) for one in units}) > 1:
        raise ModelError(f"The model mixes the units {quoted(units)}. Fit everything in one.")
    first, last = real_number("start", start), real_number("until", until, infinite=True)
    if last <= first:
        raise ModelError(f"`until` is a point on the time axis, so it must be after {start}.")
    return Timeline(first, last, units[0], days / days_in("years", _WHY_UNIT))
