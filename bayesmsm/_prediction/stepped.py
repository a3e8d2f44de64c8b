"""`Steps`: a value that changes at given times."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesmsm._data.labels import label
from bayesmsm._display import Section
from bayesmsm._errors import ModelError, choice, limited, real_number
from bayesmsm._public import Public

MODEL, STATE, AGE = "model", "state", "age"
CLOCK_WORDS = {MODEL: "time", STATE: "time in state", AGE: "age"}
MOST_STEPS = 1000


@dataclass(frozen=True)
class Stepped:
    """What is inside a `Steps`. Each value holds from its time until the next."""

    times: tuple[float, ...]
    values: tuple[Any, ...]
    clock: str

    def __str__(self) -> str:
        first, *later = (
            f"{label(value)} from {time:g}"
            for time, value in zip(self.times, self.values, strict=True)
        )
        return "; ".join([f"by {CLOCK_WORDS[self.clock]}: {first}", *later])

    def sections(self) -> list[Section]:
        """The printed steps."""
        return [f"Steps {self}."]

    def require_begun(self, reading: float, where: str) -> None:
        """Refuse to be read before its first time."""
        if self.times[0] > reading + 1e-9 * abs(self.times[0]):
            raise ModelError(
                f"The steps in {where} begin at {CLOCK_WORDS[self.clock]} {self.times[0]:g}, but a "
                f"value is needed from {reading:g}. Add a step there."
            )

    def require_model_clock(self, what: str) -> None:
        """Refuse any other clock."""
        if self.clock != MODEL:
            raise ModelError(
                f"{what} can change only along the time axis, not by {CLOCK_WORDS[self.clock]}. "
                "Leave `clock` out of its steps."
            )


class Steps(Public[Stepped]):
    """A value that changes at given times: a cost, utility, hazard ratio, discount or covariate.

    Parameters
    ----------
    values
        By time, the value that holds from then until the next time. The last holds for ever, so a
        stopping rule is a step to 0.
    clock
        What the times are: `"model"`, points on the time axis; `"state"`, time since entering the
        state; or `"age"`, in years.

    Examples
    --------
    >>> bm.Steps({0: 5000, 0.5: 1000}, clock="state")
    Steps by time in state: 5000 from 0; 1000 from 0.5.
    """

    def __init__(self, values: Mapping[Any, object] | pd.Series, *, clock: str = MODEL) -> None:
        if not isinstance(values, Mapping | pd.Series) or not len(values):
            raise ModelError("`Steps` maps times to values, as in bm.Steps({0: 5000, 2: 0}).")
        limited("Steps", values, MOST_STEPS, "Use fewer, longer steps.")
        by_time = {real_number("a step's time", time): value for time, value in values.items()}
        if len(by_time) < len(values):
            raise ModelError("`Steps` gives one time twice. Keep one.")
        if any(isinstance(value, Steps) for value in by_time.values()):
            raise ModelError("One `Steps` cannot hold another. Give each step a plain value.")
        times = tuple(sorted(by_time))
        if choice("clock", clock, list(CLOCK_WORDS)) == STATE and times[0] != 0:
            raise ModelError("Steps by time in state must begin at 0, when the state is entered.")
        self._contents = Stepped(times, tuple(by_time[time] for time in times), clock)
