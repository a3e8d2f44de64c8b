"""What a hazard family is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError, choice

_RESERVED = {"time", "hazard_ratio", "time_ratio", "mean_time", "sd", "frailty", "coordinates"}
_RESERVED |= {"initial", "misclassification", "theta"}


@dataclass(frozen=True)
class Parameter:
    """One parameter of a hazard family.

    Parameters
    ----------
    name
        Its name in results, and its keyword in `cumulative_hazard`.
    support
        `"positive"` or `"real"`.
    per_time
        How it scales with time: its unit is `time ** -per_time`. So 1 for a rate, -1 for a
        duration and 0 for a shape; or the name of the parameter that is the power.
    proportional
        Whether the hazard is proportional to it. Say so where it is: such a parameter is fitted
        as the average hazard at mean covariates, which samples far better.

    Examples
    --------
    >>> weibull_rate = bm.Parameter("rate", per_time="shape", proportional=True)
    """

    name: str
    support: str = "positive"
    per_time: float | str = 0
    proportional: bool = False

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.isidentifier()) or self.name in _RESERVED:
            raise ModelError(
                f"{self.name!r} cannot name a hazard's parameter. Choose another word."
            )
        choice("support", self.support, ["positive", "real"])
        if self.proportional and self.support != "positive":
            raise ModelError(f"{self.name!r} is proportional, so its support must be 'positive'.")
        if isinstance(self.per_time, str) and not self.proportional:
            raise ModelError(
                f"Only a proportional parameter may scale by another; give {self.name!r} a number "
                "for `per_time`."
            )


class Hazard:
    """The base class of hazard families. Subclass it to add one.

    A family declares its `name` and `parameters`, and writes its cumulative hazard from time zero
    as a PyTensor expression. Fitting, prediction and simulation all use that one definition.
    If it can overflow or underflow where your data lie, write `log_cumulative_hazard` and
    `log_hazard` too.

    Attributes
    ----------
    singular_at_zero
        True, the default, if the hazard needs positive times and may be zero or infinite at 0.

    Examples
    --------
    >>> class Linear(bm.Hazard):
    ...     name = "linear"
    ...     parameters = (
    ...         bm.Parameter("rate", per_time=1, proportional=True),
    ...         bm.Parameter("growth", per_time=1),
    ...     )
    ...
    ...     def cumulative_hazard(self, time, rate, growth):
    ...         return rate * (time + growth * time**2 / 2)
    >>> model = bm.Model(["alive -> dead"], hazard=Linear())
    """

    name: str
    parameters: tuple[Parameter, ...]
    singular_at_zero: bool = True

    def cumulative_hazard(self, time: Any, *args: Any, **parameters: Any) -> Any:
        """The hazard integrated from 0 to `time`, element by element."""
        raise ModelError(f"{type(self).__name__} must define `cumulative_hazard`.")

    def hazard(self, time: Any, *args: Any, **parameters: Any) -> Any:
        """The hazard at `time`. By default, the derivative of `cumulative_hazard`."""
        import pytensor

        return pytensor.grad(self.cumulative_hazard(time, *args, **parameters).sum(), time)

    def log_cumulative_hazard(self, time: Any, *args: Any, **parameters: Any) -> Any:
        """The log of `cumulative_hazard`."""
        import pytensor.tensor as pt

        return pt.log(self.cumulative_hazard(time, *args, **parameters))

    def log_hazard(self, time: Any, *args: Any, **parameters: Any) -> Any:
        """The log of `hazard`."""
        import pytensor.tensor as pt

        return pt.log(self.hazard(time, *args, **parameters))

    def __repr__(self) -> str:
        return self.name


class BasisHazard(Hazard):
    """A hazard that is a positive sum of known functions of time, one parameter to each."""

    singular_at_zero = False
    knots: tuple[float, ...] = ()
    """Where the hazard is not smooth."""
    flat_between_knots = True
    labels: tuple[str, ...]
    """The text that tells the parameters apart, such as 'period 2'."""

    def basis(self, time: Floats) -> Floats:
        """The functions, of shape (function, time)."""
        raise NotImplementedError

    def integrals(self, start: Floats, end: Floats) -> Floats:
        """The functions integrated over stretches, of shape (function, stretch)."""
        raise NotImplementedError

    def unit_coefficients(self) -> Floats:
        """The parameters that make the hazard 1 at all times."""
        return np.ones(len(self.parameters))


def knots_of(family: Hazard) -> tuple[float, ...]:
    """The times at which a family's hazard jumps or kinks."""
    return family.knots if isinstance(family, BasisHazard) else ()


def is_stepwise(family: Hazard) -> bool:
    """Whether the hazard is constant between its knots."""
    return isinstance(family, BasisHazard) and family.flat_between_knots


def is_constant(family: Hazard) -> bool:
    """Whether the hazard is the same at all times."""
    return is_stepwise(family) and not knots_of(family)
