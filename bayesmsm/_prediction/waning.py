"""`Waning`: an effect that fades away between two times."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from bayesmsm._data.labels import label
from bayesmsm._display import Section
from bayesmsm._errors import ModelError, choice, real_number
from bayesmsm._prediction.stepped import CLOCK_WORDS, MODEL, STATE, Steps
from bayesmsm._public import Public


@dataclass(frozen=True)
class Fading:
    """What is inside a `Waning`."""

    effect: Any
    start: float
    end: float
    clock: str
    to: object

    def __str__(self) -> str:
        return f"{label(self.effect)}, {self.when()}"

    def when(self) -> str:
        """How it wanes, in words."""
        clock, to = CLOCK_WORDS[self.clock], "" if self.to is None else f" to {label(self.to)}"
        if self.start == self.end:
            return f"waning{to} at once at {clock} {self.end:g}"
        return f"waning{to} from {clock} {self.start:g} to {self.end:g}"

    def sections(self) -> list[Section]:
        """The printed effect."""
        if isinstance(self.effect, Public):
            return [f"The effect of a {type(self.effect).__name__}, {self.when()}."]
        return [f"An effect of {self}."]


class Waning(Public[Fading]):
    """An effect in a cohort model, whose log hazard ratio goes linearly to 0 between two times.

    Parameters
    ----------
    effect
        In `hazard_ratios`, the ratio. In a `profile`, a covariate's value, whose fitted effect
        wanes. In a strategy's `transitions`, a curve or fit, which wanes to the model's own.
    start, end
        The effect is whole until `start`, and gone from `end`. They may be equal.
    clock
        As for `Steps`.
    to
        For a covariate: the value whose hazard is reached. By default it is that in the model's
        own `profile`; or failing that 0, if `effect` is 1.

    Examples
    --------
    >>> bm.Waning(0.6, start=3, end=8)
    An effect of 0.6, waning from time 3 to 8.
    """

    def __init__(
        self, effect: object, start: float, end: float, *, clock: str = MODEL, to: object = None
    ) -> None:
        first, last = real_number("start", start), real_number("end", end)
        if last < first:
            raise ModelError(f"Waning cannot `end` at {last:g}, before its `start` at {first:g}.")
        if choice("clock", clock, list(CLOCK_WORDS)) == STATE and first < 0:
            raise ModelError("Time in state is never negative. Give `start` of 0 or more.")
        if isinstance(effect, Waning) or isinstance(to, Waning | Steps):
            raise ModelError("An effect wanes once, and to one value. Give those plainly.")
        self._contents = Fading(effect, first, last, clock, to)
