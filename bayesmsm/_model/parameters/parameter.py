"""`ModelParameter`: one line of the table of parameters. Each parameter is described here alone."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError, real_number
from bayesmsm._model.distributions.built_in import Distribution
from bayesmsm._model.parameters.names import full_name


class Support(enum.Enum):
    """The values that a parameter can take, and so its working scale."""

    POSITIVE = "its log"
    REAL = "itself"
    PROBABILITY = "its logit against the rest of its simplex"
    CORRELATION = "Fisher's z, its inverse hyperbolic tangent"

    def report(self, working: Floats, maths: ModuleType = np) -> Floats:
        """From working values to reported ones, other than probabilities."""
        if self is Support.POSITIVE:
            return maths.exp(working)
        return maths.tanh(working) if self is Support.CORRELATION else working

    def unbound(self, reported: Floats, maths: ModuleType = np) -> Floats:
        """The inverse of `report`."""
        if self is Support.POSITIVE:
            return maths.log(reported)
        return maths.arctanh(reported) if self is Support.CORRELATION else reported


class Role(enum.Enum):
    """What a parameter does to a hazard, or how it follows from those that do."""

    MULTIPLIER = "multiplies the whole hazard"
    WEIGHT = "multiplies one of the functions that a baseline sums"
    SHAPE = "stands in the formula of a baseline"
    EFFECT = "acts on the hazard, on time, on a shape or on a cure, for each unit of a column"
    CURE = "is the share who never make the transition"
    SPREAD = "is the standard deviation of some group effects"
    CORRELATION = "is the correlation of two effects of one group, or a partial one"
    VISITS = "is the rate of the visits that a state prompts"
    OTHER = "belongs to no transition"
    MEAN_TIME = "is one over a constant rate"
    LOG = "is the working value of a hazard ratio or of a correlation"
    WHOLE_CORRELATION = "is the correlation that some partial ones imply"
    TIME_RATIO = "is a hazard ratio to the power of minus one over a shape"
    REST = "is what the other probabilities of its simplex leave"


@dataclass(frozen=True)
class ModelParameter:
    """One reported parameter, `kind[where]`. A family's `Parameter` gives one a transition."""

    kind: str
    where: str
    role: Role
    support: Support
    default: Distribution | None = None  # its prior on the standard scale; a spread's, on itself
    per_time: float | str = 0  # its unit is `time ** -per_time`, as for `Parameter`
    may_be_zero: bool = False  # 0 is an ordinary estimate; for a probability, the usual value
    transition: int = -1
    which: str = ""  # 'period 2', or a design column's name
    term: str = ""  # what `share` calls it: the kind, or a formula's term
    formula: int = -1  # of the design: the one that it is a term of, or is the intercept of
    column: int = -1  # of the design
    group: str = ""  # for a spread: the data's column that names the groups
    slope: int = -1  # and the design's column that its effects multiply, if any
    cluster: int = -1  # and its transition's set of correlated effects
    pair: tuple[str, ...] = ()  # for a correlation: the names of two spreads
    simplex: int = -1  # the probabilities of one kind and simplex sum to at most 1
    rest: str = ""  # the outcome that takes what they leave, in words
    source: str = ""  # the name of the parameter that it follows from
    divisor: str = ""  # and of the shape, for a time ratio
    state: str = ""  # for an observation's parameter: the true state that it is of, if just one
    shifts: tuple[str, ...] = ()  # and for its effect: the parameters that it adds to

    @property
    def name(self) -> str:
        """Its one spelling."""
        return full_name(self.kind, self.where)

    @property
    def scales_hazard(self) -> bool:
        """Whether it is a multiplier or a weight. These are centred, and may be given as 0."""
        return self.role in (Role.MULTIPLIER, Role.WEIGHT)

    @property
    def is_pure_shape(self) -> bool:
        """Whether it is a positive shape that is free of units."""
        return self.role is Role.SHAPE and self.support is Support.POSITIVE and self.per_time == 0

    def to_working(self, value: object) -> float:
        """A reported value on the working scale; but a probability as its log."""
        number = real_number(self.name, value)
        if self.support is Support.REAL:
            return number
        if self.support is Support.CORRELATION:
            if not -1 < number < 1:
                raise ModelError(f"{self.name} must be between -1 and 1, not {value!r}.")
            return math.atanh(number)
        if self.support is Support.PROBABILITY:
            if not 0 <= number < 1:
                raise ModelError(f"{self.name} is a probability, from 0 to under 1; not {value!r}.")
        elif number < 0 or (number == 0 and not (self.scales_hazard or self.role is Role.VISITS)):
            raise ModelError(f"{self.name} must be positive, not {value!r}.")
        return math.log(number) if number else -math.inf
