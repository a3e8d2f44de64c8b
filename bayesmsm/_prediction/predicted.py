"""`Predicted`: a prediction's draws and what they mean, with arithmetic draw by draw."""

from __future__ import annotations

import enum
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmsm._arrays import is_list
from bayesmsm._data.dates import singular
from bayesmsm._data.labels import label
from bayesmsm._display import Section
from bayesmsm._errors import ModelError, interval_level, limited_names, quoted, suggestion, warn
from bayesmsm._inference.description import describe
from bayesmsm._inference.idata import SAMPLE
from bayesmsm._inference.settings import require_room

_SHOWN = 60


class Form(enum.Enum):
    """How a quantity is best drawn."""

    PLAIN = "as it is"
    SHARES = "shares of a cohort, which can be stacked"
    TRANSITIONS = "only for pairs of states that are transitions"
    INFECTIONS = "by age"

    @property
    def combined(self) -> Form:
        """The form that survives arithmetic, or being drawn beside another."""
        return Form.PLAIN if self is Form.SHARES else self


class Meaning(NamedTuple):
    """What a quantity is, for titles and axes."""

    name: str
    unit: str | None = None  # of the quantity itself
    time_unit: str | None = None
    identity: str | None = None  # of the draws that it comes from; None if it is known exactly
    form: Form = Form.PLAIN
    absorbing: tuple[str, ...] = ()  # states whose time a total over `to_state` should not count

    @property
    def title(self) -> str:
        """Its name, with any unit."""
        return f"{self.name}, in {self.unit}" if self.unit else self.name


def mark(operation: str) -> str:
    """What arithmetic adds to a quantity's name."""
    return f" ({operation})"


def rate_unit(time_unit: str | None) -> str | None:
    """The unit of a hazard."""
    return time_unit and f"events per {singular(time_unit)}"


type Operation = Callable[[xr.DataArray, xr.DataArray | float], xr.DataArray]


@dataclass(frozen=True, eq=False)
class Predicted:
    """What is inside a `Quantity`."""

    draws: xr.DataArray
    point: xr.DataArray | None
    meaning: Meaning

    @property
    def estimate(self) -> xr.DataArray:
        """The value at the point estimate, or else the mean."""
        if self.point is not None:
            return self.point
        with np.errstate(invalid="ignore"):
            return self.draws.mean(SAMPLE, skipna=False)

    @property
    def draws_or_point(self) -> xr.DataArray:
        """The draws; or for an irregular point fit, which has none, the estimate as one."""
        return self.draws if self.draws.size else self.estimate.expand_dims(SAMPLE)

    def map(
        self, change: Callable[[xr.DataArray], xr.DataArray], meaning: Meaning | None = None
    ) -> Predicted:
        """The same change made to the draws and to any point."""
        point = None if self.point is None else change(self.point)
        return Predicted(change(self.draws), point, meaning or self.meaning)

    def select(self, labels: Mapping[str, object]) -> Predicted:
        """Part of it, by label."""
        chosen = {dim: self._labels(dim, value) for dim, value in labels.items()}
        sizes = dict(self.draws.sizes) | {
            dim: np.size(np.array(one)) for dim, one in chosen.items()
        }
        require_room(math.prod(sizes.values()), "Select each label once.")
        return self.map(lambda array: array.sel(chosen))

    def total(self, dim: str) -> Predicted:
        """The sum over a dimension."""
        self._labels(dim, [])
        if dim == "to_state":
            self._warn_of_time_dead()
        meaning = self.meaning._replace(name=f"{self.meaning.name}, total")
        return self.map(lambda array: array.sum(dim, min_count=1), meaning)

    def _warn_of_time_dead(self) -> None:
        states = self.draws["to_state"].to_numpy().tolist()
        absorbing = [state for state in states if state in self.meaning.absorbing]
        living = [state for state in states if state not in absorbing]
        if absorbing and living:
            warn(
                f"This sum counts time in the absorbing state {quoted(absorbing)} too. Over all "
                "states it is the whole horizon for everyone, so any difference is zero. For time "
                f"alive, take .sel(to_state={living}) before the sum; in a specification, "
                f"select = {{ to_state = {living} }}."
            )

    def _labels(self, dim: str, value: object) -> object:
        dims = [str(name) for name in self.draws.dims[2:]]
        if dim not in dims:
            raise ModelError(f"The quantity has no dimension {dim!r}. {suggestion(dim, dims)}")
        if is_list(value):
            return [self._labels(dim, item) for item in limited_names(dim, value)]
        known = self.draws[dim].to_numpy().tolist()
        if dim == "time" and isinstance(value, numbers.Real):
            matches = [time for time in known if np.isclose(time, float(value), rtol=1e-12, atol=0)]
        else:
            matches = [name for name in known if name in (value, label(value))]
        if not matches:
            raise ModelError(f"{dim} has no {value!r}. {suggestion(value, list(map(str, known)))}")
        return matches[0]

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The long table of `Quantity.summary`."""
        level, estimate = interval_level(level), self.estimate
        dims = [str(dim) for dim in estimate.dims]
        values = self.draws.to_numpy().reshape(-1, estimate.size)
        columns = dict.fromkeys(["sd", "median", "lower", "upper"], np.full(estimate.size, np.nan))
        if len(values):
            described = describe(values, level)._asdict()
            columns = {name: described[name] for name in columns}
        table = pd.DataFrame({"estimate": estimate.to_numpy().ravel(), **columns})
        defined = table["estimate"].notna() | ~np.isnan(values).all(axis=0)
        if dims:
            index = pd.MultiIndex.from_product(
                [estimate[dim].to_numpy() for dim in dims], names=dims
            )
            table = table.set_axis(index).reset_index()
            table = table[defined].reset_index(drop=True)
        return table

    def combine(self, other: Predicted | float, operate: Operation, word: str) -> Predicted:
        """Arithmetic with a number, or with a prediction from the same draws."""
        mine, keeps_unit = self.meaning, word in ("difference", "sum")
        meaning = mine._replace(
            name=mine.name + mark(word),
            unit=mine.unit if keeps_unit else None,
            form=mine.form.combined,
        )
        if not isinstance(other, Predicted):
            with np.errstate(all="ignore"):
                return self.map(lambda array: operate(array, other), meaning)
        theirs = other.meaning
        if mine.identity and theirs.identity and mine.identity != theirs.identity:
            raise ModelError(
                "These quantities come from different fits, or different `draws`, so their draws "
                "do not correspond. Predict both from one fit."
            )
        draws = _aligned(operate, self.operand(), other.operand())
        draws = draws.expand_dims([dim for dim in SAMPLE if dim not in draws.dims])
        draws, point = draws.transpose(*SAMPLE, ...), None
        if self.point is not None or other.point is not None:
            point = _aligned(operate, self.estimate, other.estimate).transpose(*draws.dims[2:])
        if mine.name != theirs.name:
            meaning = meaning._replace(name=f"{mine.name} and {theirs.name.lower()}{mark(word)}")
        if mine.unit != theirs.unit:
            meaning = meaning._replace(unit=None)
        identity, absorbing = mine.identity or theirs.identity, mine.absorbing or theirs.absorbing
        return Predicted(draws, point, meaning._replace(identity=identity, absorbing=absorbing))

    def operand(self) -> xr.DataArray:
        """The draws; or the one value, which goes with any draws, if it is known exactly."""
        return self.draws if self.meaning.identity else self.estimate

    def heading(self) -> str:
        """The sentence above its table."""
        if self.meaning.identity:
            return f"{self.meaning.title}, with 95% intervals."
        return f"{self.meaning.title}."

    def sections(self) -> list[Section]:
        """The printed quantity."""
        table = self.summary()
        labels = [name for name in table if name in self.draws.dims]
        if labels:
            table = table.set_index(labels)
        columns = ["estimate", "lower", "upper"] if self.meaning.identity else ["estimate"]
        sections: list[Section] = [self.heading(), table[columns].head(_SHOWN)]
        if len(table) > _SHOWN:
            sections.append(f"{len(table) - _SHOWN} more rows are in .summary().")
        return sections


def _aligned(operate: Operation, one: xr.DataArray, other: xr.DataArray) -> xr.DataArray:
    try:
        one, other = xr.align(one, other, join="exact")
    except ValueError:
        raise ModelError(
            "These quantities have different times, states or profiles. Use `sel` to pick "
            "matching parts."
        ) from None
    sizes = {**one.sizes, **other.sizes}
    require_room(math.prod(sizes.values()), "Use `sel` to combine smaller parts.")
    with np.errstate(all="ignore"):
        return operate(one, other)
