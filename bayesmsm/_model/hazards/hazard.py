"""How a user writes a hazard family: its parameters, and a formula."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from bayesmsm._errors import ModelError, choice
from bayesmsm._model.kinds import TAKEN

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

_RESERVED = TAKEN | {"time"}  # `time` is the first argument of a family's formula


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

    def cumulative_hazard(
        self, time: TensorVariable, *args: TensorVariable, **parameters: TensorVariable
    ) -> TensorVariable:
        """The hazard integrated from 0 to `time`, element by element."""
        raise ModelError(f"{type(self).__name__} must define `cumulative_hazard`.")

    def hazard(
        self, time: TensorVariable, *args: TensorVariable, **parameters: TensorVariable
    ) -> TensorVariable:
        """The hazard at `time`. By default, the derivative of `cumulative_hazard`."""
        import pytensor

        return pytensor.grad(self.cumulative_hazard(time, *args, **parameters).sum(), time)

    def log_cumulative_hazard(
        self, time: TensorVariable, *args: TensorVariable, **parameters: TensorVariable
    ) -> TensorVariable:
        """The log of `cumulative_hazard`."""
        import pytensor.tensor as pt

        return pt.log(self.cumulative_hazard(time, *args, **parameters))

    def log_hazard(
        self, time: TensorVariable, *args: TensorVariable, **parameters: TensorVariable
    ) -> TensorVariable:
        """The log of `hazard`."""
        import pytensor.tensor as pt

        return pt.log(self.hazard(time, *args, **parameters))

    def __repr__(self) -> str:
        return self.name
