"""`Quantity`: a prediction that keeps its draws."""

from __future__ import annotations

import numbers
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmsm._arrays import root_mean_square
from bayesmsm._data.labels import label
from bayesmsm._display import Displayed, Section
from bayesmsm._errors import ModelError, interval_level, quoted, suggestion, warn

SAMPLE = ("chain", "draw")
_SHOWN = 60


class Meaning(NamedTuple):
    """What a quantity is, for titles and axes."""

    name: str
    unit: str | None  # of the quantity itself
    time_unit: str | None
    identity: str | None  # of the draws that it comes from; None if it is known exactly
    form: str = ""  # "shares" of a cohort, "transitions" only, or "infections" by age
    absorbing: tuple[str, ...] = ()  # states whose time a total over `to_state` should not count


class Quantity(Displayed):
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
        self._draws, self._point, self._meaning = draws, point, meaning

    @property
    def name(self) -> str:
        """What it is, in words."""
        return self._meaning.name

    @property
    def draws(self) -> xr.DataArray:
        """Its value at each posterior draw, or at draws from a point fit's normal approximation."""
        return self._draws

    @property
    def estimate(self) -> xr.DataArray:
        """The posterior mean, or the value at the point estimate."""
        if self._point is not None:
            return self._point
        with np.errstate(invalid="ignore"):
            return self._draws.mean(SAMPLE, skipna=False)

    def sel(self, **labels: Any) -> Quantity:
        """Part of it, by label: `sel(from_state="well", time=[1, 5])`."""
        chosen = {dim: self._labels(dim, value) for dim, value in labels.items()}
        return self._map(lambda array: array.sel(chosen))

    def sum(self, dim: str) -> Quantity:
        """The total over a dimension.

        For a mean survival time, first select the living states: time in an absorbing state is
        time dead, and a sum that adds it to time alive warns.
        """
        self._labels(dim, [])
        if dim == "to_state":
            self._warn_of_time_dead()
        return self._map(lambda array: array.sum(dim, min_count=1), f"{self.name}, total")

    def _warn_of_time_dead(self) -> None:
        states = self._draws["to_state"].to_numpy().tolist()
        absorbing = [state for state in states if state in self._meaning.absorbing]
        living = [state for state in states if state not in absorbing]
        if absorbing and living:
            warn(
                f"This sum counts time in the absorbing state {quoted(absorbing)} too. Over all "
                "states it is the whole horizon for everyone, so any difference is zero. For time "
                f"alive, take .sel(to_state={living}) before the sum; in a specification, "
                f"select = {{ to_state = {living} }}."
            )

    def _described(self, **meaning: Any) -> Quantity:
        return Quantity(self._draws, self._point, self._meaning._replace(**meaning))

    def _labels(self, dim: str, value: Any) -> Any:
        dims = [str(name) for name in self._draws.dims[2:]]
        if dim not in dims:
            raise ModelError(f"The quantity has no dimension {dim!r}. {suggestion(dim, dims)}")
        if pd.api.types.is_list_like(value):
            return [self._labels(dim, item) for item in value]
        known = self._draws[dim].to_numpy().tolist()
        if dim == "time" and isinstance(value, numbers.Real):
            matches = [time for time in known if np.isclose(time, float(value), rtol=1e-12, atol=0)]
        else:
            matches = [name for name in known if name in (value, label(value))]
        if not matches:
            raise ModelError(f"{dim} has no {value!r}. {suggestion(value, list(map(str, known)))}")
        return matches[0]

    def _map(self, change: Callable[[xr.DataArray], xr.DataArray], name: str = "") -> Quantity:
        point = None if self._point is None else change(self._point)
        return Quantity(change(self._draws), point, self._meaning._replace(name=name or self.name))

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """A long table of `estimate`, `sd`, `median`, `lower` and `upper`.

        Cells that are undefined in every draw, such as the hazard of no transition, are left out.
        """
        tail, estimate = (1 - interval_level(level)) / 2, self.estimate
        dims = [str(dim) for dim in estimate.dims]
        values = self._draws.to_numpy().reshape(-1, estimate.size)
        columns = dict.fromkeys(["sd", "median", "lower", "upper"], np.full(estimate.size, np.nan))
        if len(values):
            # Interpolating towards an infinite draw would give NaN.
            method: Any = "nearest" if np.isinf(values).any() else "linear"
            with np.errstate(invalid="ignore", over="ignore"):
                points = np.quantile(values, [0.5, tail, 1 - tail], axis=0, method=method)
                spread = root_mean_square(values - values.mean(axis=0), 1 / max(len(values) - 1, 1))
            columns = dict(zip(columns, [spread, *points], strict=True))
        table = pd.DataFrame({"estimate": estimate.to_numpy().ravel(), **columns})
        defined = table["estimate"].notna() | ~np.isnan(values).all(axis=0)
        if dims:
            index = pd.MultiIndex.from_product(
                [estimate[dim].to_numpy() for dim in dims], names=dims
            )
            table = table.set_axis(index).reset_index()
        return table[defined | (not dims)].reset_index(drop=True)

    @property
    def _pairs(self) -> str:
        """The form that survives arithmetic."""
        return self._meaning.form.replace("shares", "")

    def _combine(self, other: Any, operate: Callable[[Any, Any], Any], word: str) -> Any:
        if isinstance(other, numbers.Real):
            with np.errstate(all="ignore"):
                result = self._map(lambda array: operate(array, other), f"{self.name} ({word})")
            unit = self._meaning.unit if word in ("difference", "sum") else None
            return Quantity(
                result._draws, result._point, result._meaning._replace(unit=unit, form=self._pairs)
            )
        if not isinstance(other, Quantity):
            return NotImplemented
        mine, theirs = self._meaning, other._meaning
        if mine.identity and theirs.identity and mine.identity != theirs.identity:
            raise ModelError(
                "These quantities come from different fits, or different `draws`, so their draws "
                "do not correspond. Predict both from one fit."
            )

        def operands(part: Callable[[Quantity], xr.DataArray]) -> xr.DataArray:
            arrays = [part(q) if q._meaning.identity else q.estimate for q in (self, other)]
            try:
                aligned = xr.align(*arrays, join="exact")
            except ValueError:
                raise ModelError(
                    "These quantities have different times, states or profiles. Use `sel` to pick "
                    "matching parts."
                ) from None
            with np.errstate(all="ignore"):
                return operate(*aligned)

        draws = operands(lambda q: q._draws)
        draws = draws.expand_dims([dim for dim in SAMPLE if dim not in draws.dims])
        draws = draws.transpose(*SAMPLE, ...)
        has_point = self._point is not None or other._point is not None
        point = operands(lambda q: q.estimate).transpose(*draws.dims[2:]) if has_point else None
        name = mine.name if mine.name == theirs.name else f"{mine.name} and {theirs.name.lower()}"
        unit = mine.unit if word in ("difference", "sum") and mine.unit == theirs.unit else None
        meaning = Meaning(
            f"{name} ({word})",
            unit,
            mine.time_unit,
            mine.identity or theirs.identity,
            self._pairs,
            mine.absorbing or theirs.absorbing,
        )
        return Quantity(draws, point, meaning)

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

    def _sections(self) -> list[Section]:
        table, meaning = self.summary(), self._meaning
        labels = [name for name in table if name in self._draws.dims]
        shown = ["estimate", "lower", "upper"] if meaning.identity else ["estimate"]
        title = self.name + f", in {meaning.unit}" * bool(meaning.unit)
        title += ", with 95% intervals." if meaning.identity else "."
        more = [f"{len(table) - _SHOWN} more rows are in .summary()."] * (len(table) > _SHOWN)
        return [title, (table.set_index(labels) if labels else table)[shown].head(_SHOWN), *more]
