"""`Quantity`: a prediction that keeps its draws."""

from __future__ import annotations

import numbers
import operator
from collections.abc import Iterable

import pandas as pd
import xarray as xr

from bayesmsm._data.labels import Label
from bayesmsm._prediction.predicted import Meaning, Operation, Predicted
from bayesmsm._public import Public, contents, wrap


class Quantity(Public[Predicted]):
    """A prediction, with a value for each draw.

    Its dimensions are among `profile`, `from_state`, `to_state` and `time`. Arithmetic between
    quantities from one fit works draw by draw, so a difference or a ratio has the right interval.

    Examples
    --------
    >>> known = bm.Model(["alive -> dead"], covariates="x").at({"rate": 0.1, "hazard_ratio": 2})
    >>> both = bm.transition_probabilities(known, times=5, profile={"a": {"x": 0}, "b": {"x": 1}})
    >>> risk = both.sel(from_state="alive", to_state="dead")
    >>> round((risk.sel(profile="b") - risk.sel(profile="a")).estimate.item(), 4)
    0.2387
    """

    def __init__(self, draws: xr.DataArray, point: xr.DataArray | None, meaning: Meaning) -> None:
        self._contents = Predicted(draws, point, meaning)

    @property
    def name(self) -> str:
        """What it is, in words."""
        return self._contents.meaning.name

    @property
    def draws(self) -> xr.DataArray:
        """Its value at each posterior draw, or at draws from a point fit's normal approximation."""
        return self._contents.draws

    @property
    def estimate(self) -> xr.DataArray:
        """The posterior mean, or the value at the point estimate."""
        return self._contents.estimate

    def sel(self, **labels: Label | Iterable[Label]) -> Quantity:
        """Part of it, by label: `sel(from_state="well", time=[1, 5])`."""
        return wrap(Quantity, self._contents.select(labels))

    def sum(self, dim: str) -> Quantity:
        """The total over a dimension.

        For a mean survival time, first select the living states: time in an absorbing state is
        time dead, and a sum that adds it to time alive warns.
        """
        return wrap(Quantity, self._contents.total(dim))

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """A long table of `estimate`, `sd`, `median`, `lower` and `upper`.

        Cells that are undefined in every draw, such as the hazard of no transition, are left out.
        """
        return self._contents.summary(level)

    def _combine(self, other: Quantity | float, operate: Operation, word: str) -> Quantity:
        if isinstance(other, Quantity):
            return wrap(Quantity, self._contents.combine(contents(other), operate, word))
        if isinstance(other, numbers.Real):
            return wrap(Quantity, self._contents.combine(other, operate, word))
        return NotImplemented

    def __sub__(self, other: Quantity | float) -> Quantity:
        return self._combine(other, operator.sub, "difference")

    def __rsub__(self, other: float) -> Quantity:
        return self._combine(other, lambda mine, theirs: theirs - mine, "difference")

    def __truediv__(self, other: Quantity | float) -> Quantity:
        return self._combine(other, operator.truediv, "ratio")

    def __add__(self, other: Quantity | float) -> Quantity:
        return self._combine(other, operator.add, "sum")

    def __mul__(self, other: Quantity | float) -> Quantity:
        return self._combine(other, operator.mul, "product")

    __radd__, __rmul__ = __add__, __mul__
