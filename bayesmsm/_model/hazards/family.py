"""`Family`: all that the package asks of a hazard.

A family's *shapes* are its parameters other than a proportional one, and its *baseline* is its
hazard with that one at 1. Shapes come as rows of working values: (draw, shape).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats
from bayesmsm._errors import ModelError, counted, quoted
from bayesmsm._kernels.linkage import Linked
from bayesmsm._model.distributions.built_in import Distribution
from bayesmsm._model.hazards.hazard import Parameter


class CurveParameters(NamedTuple):
    """A family's parameters, of shape (draw, parameter)."""

    reported: Floats  # for show: the rate of a steep Weibull may be too small for a float
    working: Floats  # the logs of the positive ones, and the others as they are


class Neighbour(NamedTuple):
    """A default prior on the ratio of one shape to another."""

    shape: int
    ratio: Distribution


class Tabulated(NamedTuple):
    """A baseline as the kernels take it."""

    key: int  # of its compiled formula, or BASIS
    basis: Floats  # (function, instants followed by stretches), if it is a weighted sum
    constants: Floats


class ObservedTimes(NamedTuple):
    """What data show of one transition, on its clock, for placing knots."""

    of: str  # its name
    start: float  # the earliest time of follow-up
    ends: Floats  # of all the intervals
    events: Floats  # when it was made: as dated, or else midway between two visits
    weights: Floats  # (event,)


class Family(ABC):
    """A hazard family. Subclass `SmoothFamily`, `KernelFamily` or `BasisFamily`."""

    name: str
    """As it is written in a specification. It also names the family's compiled code."""
    title = ""
    """As it is written in a sentence, if that differs."""
    parameters: tuple[Parameter, ...]
    singular_at_zero: bool = True
    knots: tuple[float, ...] = ()
    """Where the hazard jumps or bends."""
    is_built_in = True
    is_weighted_sum = False
    """Whether its parameters are the weights of known functions of time."""
    is_stepwise = False
    """Whether the hazard is constant between its knots."""
    is_power_of_time = False
    """Whether its cumulative baseline is `t^shape`."""
    needs_knots = False
    """Whether it must be `placed` on data before use."""
    knots_rule = ""
    """Where it then puts them, in words."""
    contains_constant = False
    """Whether a constant hazard is a special case, for a likelihood ratio test."""
    has_time_ratios = False
    """Whether its first shape turns a hazard ratio into a time ratio, as a Weibull's does."""
    adds_to_positive_shape = False
    """Whether `shape_covariates` add to its positive shape, and do not multiply it."""
    weights_may_be_zero = False
    """Whether 0 is an ordinary estimate of a shape."""
    other_forms: ClassVar[Mapping[tuple[str, ...], Callable[..., tuple[Floats, ...]]]] = {}
    """Other ways to write a published curve: their names, and our parameters in terms of them."""

    @abstractmethod
    def log_baseline(self, shapes: Floats, times: Floats) -> Floats:
        """The log of the baseline, of shape (time, draw)."""

    @abstractmethod
    def log_integrals(self, shapes: Floats, start: Floats, end: Floats, length: Floats) -> Floats:
        """The log of the baseline integrated over each stretch, of shape (stretch, draw).

        A `length` may be known better than the difference of its ends. The result is NaN where the
        formula of a user's family breaks down.
        """

    def without_false_overflows(self, logs: Floats, shapes: Floats) -> Floats:
        """Logs with draws on the last axis, but NaN where only a part of its formula overflowed."""
        return logs

    @abstractmethod
    def tabulated(self, instants: Floats, start: Floats, end: Floats, length: Floats) -> Tabulated:
        """The baseline for a kernel that wants it at these instants and over these stretches."""

    @abstractmethod
    def load(self) -> object:
        """Make any compiled code reachable from the kernels."""

    @abstractmethod
    def compiled(self) -> Linked:
        """Its baseline at any times, as a compiled family of `_kernels.increments`."""

    @property
    def constants(self) -> Floats:
        """What its compiled form takes before the shapes."""
        return np.empty(0)

    @property
    def shifted_shape(self) -> int | None:
        """Which of the shapes `shape_covariates` act on, if any."""
        names = [self.parameters[k].name for k in self.shapes]
        return names.index("shape") if "shape" in names else None

    @property
    def identity(self) -> Hashable:
        """Equal for families whose baselines agree under the same shapes."""
        return self.name, self.knots

    @property
    def labels(self) -> tuple[str, ...]:
        """The text that tells parameters of one name apart, such as 'period 2'."""
        return ("",) * len(self.parameters)

    @property
    def shapes(self) -> list[int]:
        """The positions of the shapes among the parameters."""
        return [k for k, parameter in enumerate(self.parameters) if not parameter.proportional]

    @property
    def positive(self) -> Bools:
        """Whether each parameter's working value is its log."""
        return np.array([parameter.support == "positive" for parameter in self.parameters])

    @property
    def is_constant(self) -> bool:
        """Whether the hazard is the same at all times."""
        return self.is_stepwise and not self.knots

    def contains(self, other: Family) -> bool:
        """Whether another family, on the same clock, is a special case of this one."""
        return type(other) is type(self) and set(other.knots) <= set(self.knots)

    def placed(self, observed: ObservedTimes) -> Family:
        """With knots, if it `needs_knots`."""
        return self

    def remark(self, shapes: Floats, shifts: Floats) -> str:
        """What to say of its hazard at an estimate, if anything. `shifts` move its shape."""
        return ""

    def unit_weights(self) -> Floats:
        """If it `is_weighted_sum`, the weights that make the hazard 1 at all times."""
        return np.ones(len(self.parameters))

    def default_prior(self, parameter: Parameter) -> Distribution | None:
        """A parameter's default prior on the standard scale, if the usual one will not do."""
        return None

    def neighbour(self, shape: int, is_zero: Bools) -> Neighbour | None:
        """A default prior that keeps a shape near another, given which are fixed at zero."""
        return None

    def curve_parameters(self, given: Mapping[str, Floats]) -> CurveParameters:
        """The parameters of a published curve, from any usual form.

        Each value has shape (draw, 1); or (draw, period) for the rates of a piecewise hazard.
        """
        names = tuple(dict.fromkeys(parameter.name for parameter in self.parameters))
        form = next((form for form in self.other_forms if set(form) == set(given)), None)
        if set(given) == set(names):
            values = np.hstack([given[name] for name in names])
        elif form is not None:
            with np.errstate(all="ignore"):
                values = np.hstack(self.other_forms[form](**given))
        else:
            choices = "; or ".join(quoted(form) for form in (names, *self.other_forms))
            message = f"A {self.name} curve takes {choices}. It was given {quoted(given)}."
            if "cure" in given:
                message += " For a cure, use bm.Model(..., cure=...).at({...})."
            raise ModelError(message)
        if values.shape[1] != len(self.parameters):
            raise ModelError(f"A {self.name} curve needs {counted(len(self.parameters), 'value')}.")
        positive = self.positive
        if not (np.isfinite(values) & ((values > 0) | ~positive)).all():
            raise ModelError(f"The {self.name} curve needs positive, finite {quoted(given)}.")
        logs = np.log(np.where(positive, values, 1))
        return CurveParameters(values, np.where(positive, logs, values))


def in_shorter_unit(working: Floats, positive: Bools, per_time: Floats, factor: float) -> Floats:
    """Working values once every time has been multiplied by `factor`."""
    return np.where(positive, working - per_time * np.log(factor), working * factor**-per_time)


def broken_formula(what: str, remedy: str = "Check the parameters") -> ModelError:
    """The error for a family whose formula gives no number."""
    return ModelError(
        f"{what}: its formula overflows there, or is negative. {remedy}; in your own family, "
        "write `log_hazard` and `log_cumulative_hazard` too."
    )
