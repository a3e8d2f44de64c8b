"""`Quantity`: a prediction that keeps its draws."""

from __future__ import annotations

import numbers
import operator
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmsm._data.labels import Label
from bayesmsm._errors import ModelError
from bayesmsm._prediction import conditions
from bayesmsm._prediction.meaning import Meaning
from bayesmsm._prediction.predicted import Operation, Predicted
from bayesmsm._public import Public, contents, wrap


class Quantity(Public[Predicted]):
    """A prediction, with a value for each draw.

    Its dimensions are among `profile`, `from_state`, `to_state` and `time`. Arithmetic between
    quantities from one fit works draw by draw, so a difference or a ratio has the right interval.

    A comparison, such as `gain > 0`, is a quantity whose `estimate` is the probability that it
    holds: the share of the draws in which it does. Join comparisons with `&`, `|` and `~`.
    `float` gives the estimate of a quantity that has only one.

    Examples
    --------
    >>> known = bm.Model(["alive -> dead"], covariates="x").at({"rate": 0.1, "hazard_ratio": 2})
    >>> both = bm.transition_probabilities(known, times=5, profile={"a": {"x": 0}, "b": {"x": 1}})
    >>> risk = both.sel(from_state="alive", to_state="dead")
    >>> round((risk.sel(profile="b") - risk.sel(profile="a")).estimate.item(), 4)
    0.2387
    >>> float(risk.sel(profile="b") > risk.sel(profile="a"))
    1.0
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
        A comparison has only its `estimate`.
        """
        return self._contents.summary(level)

    def _combine(self, other: Quantity | float, operate: Operation, word: str) -> Quantity:
        if isinstance(other, Quantity):
            return wrap(Quantity, self._contents.combine(contents(other), operate, word))
        if isinstance(other, numbers.Real):
            return wrap(Quantity, self._contents.combine(other, operate, word))
        return NotImplemented

    def __sub__(self, other: Quantity | float) -> Quantity:
        return self._combine(other, operator.sub, "minus")

    def __rsub__(self, other: float) -> Quantity:
        return self._combine(other, lambda mine, theirs: theirs - mine, "subtracted from")

    def __truediv__(self, other: Quantity | float) -> Quantity:
        return self._combine(other, operator.truediv, "over")

    def __add__(self, other: Quantity | float) -> Quantity:
        return self._combine(other, operator.add, "plus")

    def __mul__(self, other: Quantity | float) -> Quantity:
        return self._combine(other, operator.mul, "times")

    __radd__, __rmul__ = __add__, __mul__

    def _compare(self, sign: str, other: Quantity | float) -> Quantity:
        if isinstance(other, Quantity):
            return wrap(Quantity, conditions.compare(self._contents, sign, contents(other)))
        if isinstance(other, numbers.Real):
            return wrap(Quantity, conditions.compare(self._contents, sign, other))
        return NotImplemented

    def __gt__(self, other: Quantity | float) -> Quantity:
        return self._compare(">", other)

    def __ge__(self, other: Quantity | float) -> Quantity:
        return self._compare(">=", other)

    def __lt__(self, other: Quantity | float) -> Quantity:
        return self._compare("<", other)

    def __le__(self, other: Quantity | float) -> Quantity:
        return self._compare("<=", other)

    def _join(self, word: str, other: Quantity) -> Quantity:
        if not isinstance(other, Quantity):
            raise ModelError(conditions.ONLY_COMPARISONS)
        return wrap(Quantity, conditions.join(self._contents, word, contents(other)))

    def __and__(self, other: Quantity) -> Quantity:
        return self._join("and", other)

    def __or__(self, other: Quantity) -> Quantity:
        return self._join("or", other)

    __rand__, __ror__ = __and__, __or__

    def __invert__(self) -> Quantity:
        return wrap(Quantity, conditions.negate(self._contents))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: Any) -> Any:
        """To NumPy it is one object. With a NumPy number on the left, a comparison stays one."""
        if ufunc in (np.greater, np.greater_equal, np.less, np.less_equal):
            options.setdefault("dtype", object)
        boxed = [
            np.array(one, dtype=object) if isinstance(one, Quantity) else one for one in inputs
        ]
        return getattr(ufunc, method)(*boxed, **options)

    def __bool__(self) -> bool:
        if self._contents.meaning.is_chance:
            raise ModelError(
                "A comparison of quantities is not true or false, but has a probability: take "
                "`float(gain > 0)` or its `.estimate`. For a range, write (gain > 0) & (gain < 1)."
            )
        return True

    def __float__(self) -> float:
        estimate = self.estimate
        if estimate.size != 1:
            varying = [str(dim) for dim, size in estimate.sizes.items() if size != 1]
            raise ModelError(
                f"This quantity has {estimate.size:,} values, by {', '.join(varying)}. Pick one "
                "with `sel`, or take `.estimate`."
            )
        return float(estimate.item())
