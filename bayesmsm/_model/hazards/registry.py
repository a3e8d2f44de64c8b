"""The built-in hazard families, and the text that names them.

The smooth ones are written on the log scale, which holds any shape on any time axis.
"""

from __future__ import annotations

import ast
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError, real_number, suggestion, whole_number
from bayesmsm._model.hazards.hazard import BasisHazard, Hazard, Parameter

MOST_PIECES = 100
_SHAPE = Parameter("shape")


class Exponential(BasisHazard):
    """`H = rate t`."""

    name = "exponential"
    parameters = (Parameter("rate", per_time=1, proportional=True),)
    labels = ("",)

    def basis(self, time: Floats) -> Floats:
        return np.ones((1, len(time)))

    def integrals(self, start: Floats, end: Floats) -> Floats:
        return (end - start)[None]


class Weibull(Hazard):
    """`H = rate t^shape`."""

    name = "weibull"
    parameters = (Parameter("rate", per_time="shape", proportional=True), _SHAPE)

    def log_hazard(self, time: Any, rate: Any, shape: Any) -> Any:
        return np.log(rate * shape) + (shape - 1) * np.log(time)

    def log_cumulative_hazard(self, time: Any, rate: Any, shape: Any) -> Any:
        return np.log(rate) + shape * np.log(time)


class Gompertz(Hazard):
    """`H = rate expm1(slope t) / slope`, for a slope of either sign."""

    name = "gompertz"
    parameters = (
        Parameter("rate", per_time=1, proportional=True),
        Parameter("slope", support="real", per_time=1),
    )
    singular_at_zero = False

    def log_hazard(self, time: Any, rate: Any, slope: Any) -> Any:
        return np.log(rate) + slope * time

    def log_cumulative_hazard(self, time: Any, rate: Any, slope: Any) -> Any:
        import pytensor.tensor as pt

        # With x = slope t, H = rate t exp(max(x, 0)) (1 - exp(-|x|)) / |x|.
        x = slope * time
        near = pt.abs(x) < 1e-2
        size = pt.switch(near, 1.0, pt.abs(x))
        exponent = pt.switch(near, x / 2 + x**2 / 24 - x**4 / 2880, pt.switch(x > 0, x, 0.0))
        return exponent + pt.log(rate * time * pt.switch(near, 1.0, -pt.expm1(-size) / size))


class LogLogistic(Hazard):
    """`H = log(1 + (rate t)^shape)`."""

    name = "loglogistic"
    parameters = (Parameter("rate", per_time=1), _SHAPE)

    def log_hazard(self, time: Any, rate: Any, shape: Any) -> Any:
        import pytensor.tensor as pt

        x = shape * (pt.log(rate) + pt.log(time))
        return pt.log(shape) - pt.log(time) - pt.softplus(-x)

    def log_cumulative_hazard(self, time: Any, rate: Any, shape: Any) -> Any:
        import pytensor.tensor as pt

        x = shape * (pt.log(rate) + pt.log(time))
        early = x < -37  # where log(1 + exp(x)) is exp(x) to the last digit
        return pt.switch(early, x, pt.log(pt.softplus(pt.switch(early, 0.0, x))))


class LogNormalHazard(Hazard):
    """`H = -log Φ(-shape log(rate t))`."""

    name = "lognormal"
    parameters = (Parameter("rate", per_time=1), _SHAPE)

    def log_hazard(self, time: Any, rate: Any, shape: Any) -> Any:
        x = shape * (np.log(rate) + np.log(time))
        log_density = np.log(shape) - np.log(time) - x**2 / 2 - math.log(2 * math.pi) / 2
        return log_density - _log_normal_tail(x)

    def log_cumulative_hazard(self, time: Any, rate: Any, shape: Any) -> Any:
        import pytensor.tensor as pt

        x = shape * (pt.log(rate) + pt.log(time))
        early = x < -9  # where H is Φ(x) to the last digit
        log_tail = _log_normal_tail(pt.switch(early, -x, x))
        return pt.switch(early, log_tail, pt.log(-log_tail))


def _log_normal_tail(x: Any) -> Any:
    """`log Φ(-x)`. Each branch sees only arguments that are safe for it, or its gradient is NaN."""
    import pytensor.tensor as pt

    far = x >= 25
    size = pt.switch(far, 0.0, pt.switch(x < 0, -x, x))
    tail = pt.erfc(size / math.sqrt(2)) / 2
    near = pt.switch(x < 0, pt.log1p(-tail), pt.log(pt.switch(x < 0, 1.0, tail)))
    high = pt.switch(far, x, 25.0)
    y = 1 / high**2
    mills = 1 - y * (1 - 3 * y * (1 - 5 * y * (1 - 7 * y * (1 - 9 * y))))
    return pt.switch(far, -(high**2) / 2 - pt.log(high * math.sqrt(2 * math.pi) / mills), near)


def _rising(family: str, values: Sequence[Any], least: int) -> tuple[float, ...]:
    numbers = tuple(real_number(family, value) for value in values)
    if not least <= len(numbers) < MOST_PIECES or any(b <= a for a, b in pairwise(numbers)):
        raise ModelError(
            f"{family} needs between {least} and {MOST_PIECES - 1} times in rising order, "
            f"not {list(values)}."
        )
    return numbers


def _spell(numbers: Sequence[float]) -> str:
    return ", ".join(repr(number).removesuffix(".0") for number in numbers)


class Piecewise(BasisHazard):
    """A constant rate in each period. A cut belongs to the later period."""

    def __init__(self, *cuts: float) -> None:
        self.knots = _rising("piecewise(...)", cuts, 1)
        self.name = f"piecewise({_spell(self.knots)})"
        self.parameters = (Parameter("rate", per_time=1),) * (len(cuts) + 1)
        self.labels = tuple(f"period {k + 1}" for k in range(len(cuts) + 1))

    def _periods(self) -> tuple[Floats, Floats]:
        edges = np.array([-np.inf, *self.knots, np.inf])[:, None]
        return edges[:-1], edges[1:]

    def basis(self, time: Floats) -> Floats:
        opens, closes = self._periods()
        return np.asarray((opens <= time) & (time < closes), dtype=float)

    def integrals(self, start: Floats, end: Floats) -> Floats:
        opens, closes = self._periods()
        return np.asarray(np.clip(end, opens, closes) - np.clip(start, opens, closes))


class Spline(BasisHazard):
    """A positive sum of M-splines, cubic from four functions up, constant outside the knots."""

    flat_between_knots = False

    def __init__(self, df: int | None = None, knots: Sequence[float] | None = None) -> None:
        if knots is None:
            df = 6 if df is None else whole_number("df", df, 2)
            self.name = f"spline(df={df})"
        elif df is None and isinstance(knots, Sequence):
            self.knots = _rising("spline(knots=[...])", knots, 2)
            self.name, df = f"spline(knots=[{_spell(self.knots)}])", len(knots) + 2
        else:
            raise ModelError("Give a spline either `df`, or `knots` as a list of times.")
        if df > MOST_PIECES:
            raise ModelError(f"A spline may have at most {MOST_PIECES} degrees of freedom.")
        self.degree = min(3, df - 1)
        self.parameters = (Parameter("weight"),) * df
        self.labels = tuple(f"basis {k + 1}" for k in range(df))

    def placed(self, start: float, times: Floats) -> Spline:
        """With knots from `start` at quantiles of the distinct observation times."""
        levels = np.linspace(0, 1, len(self.parameters) - self.degree + 1)
        spline = Spline(df=len(self.parameters))
        spline.knots = tuple(np.quantile(np.unique(np.append(times, start)), levels).tolist())
        return spline

    def _padded_knots(self) -> Floats:
        return np.pad(self.knots, self.degree, mode="edge")

    def unit_coefficients(self) -> Floats:
        knots, order = self._padded_knots(), self.degree + 1
        return (knots[order:] - knots[:-order]) / order

    def _curves(self) -> Any:
        from scipy.interpolate import BSpline

        return BSpline(self._padded_knots(), np.diag(1 / self.unit_coefficients()), self.degree)

    def basis(self, time: Floats) -> Floats:
        return np.asarray(self._curves()(np.clip(time, self.knots[0], self.knots[-1])).T)

    def integrals(self, start: Floats, end: Floats) -> Floats:
        curves, first, last = self._curves(), self.knots[0], self.knots[-1]
        total = curves.antiderivative()
        inside = total(np.clip(end, first, last)) - total(np.clip(start, first, last))
        before = np.minimum(end, first) - np.minimum(start, first)
        after = np.maximum(end, last) - np.maximum(start, last)
        outside = np.outer(curves(first), before) + np.outer(curves(last), after)
        return np.asarray(np.maximum(inside.T, 0) + outside)


_BUILT_IN: dict[str, Any] = {
    "exponential": Exponential,
    "weibull": Weibull,
    "gompertz": Gompertz,
    "loglogistic": LogLogistic,
    "lognormal": LogNormalHazard,
    "piecewise": Piecewise,
    "spline": Spline,
}


def is_built_in(family: Hazard) -> bool:
    """Whether a family can be rebuilt from its name alone."""
    return type(family) in _BUILT_IN.values()


def make_family(value: Any) -> Hazard:
    """A family from its name, or a user's own, checked."""
    if isinstance(value, type) and issubclass(value, Hazard):
        value = value()
    if isinstance(value, Hazard):
        return value if is_built_in(value) else _check_declaration(value)
    if not isinstance(value, str):
        raise ModelError(f"A hazard is a name such as 'weibull', or a bm.Hazard; not {value!r}.")
    word, bracket, rest = value.partition("(")
    name = word.strip().lower().replace("-", "")
    if name not in _BUILT_IN:
        raise ModelError(f"There is no hazard {word!r}. {suggestion(word, list(_BUILT_IN))}")
    try:
        call: Any = ast.parse(f"f({rest if bracket else ')'}", mode="eval").body
        if not isinstance(call.func, ast.Name):
            raise TypeError
        keywords = {word.arg: ast.literal_eval(word.value) for word in call.keywords}
        family: Hazard = _BUILT_IN[name](*map(ast.literal_eval, call.args), **keywords)
    except ModelError:
        raise
    except (SyntaxError, ValueError, TypeError, AttributeError, RecursionError, MemoryError):
        raise ModelError(
            f"The hazard {value!r} is not understood. Only these take arguments: "
            "'piecewise(5, 10)', 'spline(df=6)' and 'spline(knots=[0, 2, 5])'."
        ) from None
    return family


def _check_declaration(family: Hazard) -> Hazard:
    who = type(family).__name__
    name, parameters = getattr(family, "name", None), getattr(family, "parameters", None)
    if not isinstance(name, str) or name.partition("(")[0].lower() in ("", *_BUILT_IN):
        raise ModelError(f"{who} needs a `name` that no built-in family has.")
    if not isinstance(parameters, Sequence) or not all(
        isinstance(parameter, Parameter) for parameter in parameters or [None]
    ):
        raise ModelError(f"{who} needs `parameters`: a tuple of one or more bm.Parameter.")
    names = [parameter.name for parameter in parameters]
    if len(set(names)) < len(names) or sum(p.proportional for p in parameters) > 1:
        raise ModelError(f"{who} needs distinct parameter names, and at most one proportional.")
    for parameter in parameters:
        if isinstance(parameter.per_time, str) and parameter.per_time not in names:
            raise ModelError(f"{who} has no parameter {parameter.per_time!r} to scale by.")
    return family
