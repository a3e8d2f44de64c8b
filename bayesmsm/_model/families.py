"""The built-in hazard families, and the text that names them."""

from __future__ import annotations

import ast
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError, real_number, suggestion, whole_number
from bayesmsm._model.hazard import BasisHazard, Hazard, Parameter

MOST_PIECES = 100
_SHAPE = Parameter("shape")


class Exponential(BasisHazard):
    """`H = rate t`."""

    name = "exponential"
    parameters = (Parameter("rate", per_time=1, proportional=True),)
    labels = ("",)

    def basis(self, time: Floats, *, cumulative: bool) -> Floats:
        return (time if cumulative else np.ones_like(time))[None]


class Weibull(Hazard):
    """`H = rate t^shape`."""

    name = "weibull"
    parameters = (Parameter("rate", per_time="shape", proportional=True), _SHAPE)

    def cumulative_hazard(self, time: Any, rate: Any, shape: Any) -> Any:
        import pytensor.tensor as pt

        return rate * pt.exp(shape * pt.log(time))


class Gompertz(Hazard):
    """`H = rate expm1(slope t) / slope`, for a slope of either sign."""

    name = "gompertz"
    parameters = (
        Parameter("rate", per_time=1, proportional=True),
        Parameter("slope", support="real", per_time=1),
    )
    singular_at_zero = False

    def hazard(self, time: Any, rate: Any, slope: Any) -> Any:
        import pytensor.tensor as pt

        return rate * pt.exp(slope * time)

    def cumulative_hazard(self, time: Any, rate: Any, slope: Any) -> Any:
        import pytensor.tensor as pt

        x = slope * time
        near = pt.abs(x) < 1e-3
        far = pt.switch(near, 1.0, x)
        series = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5)))
        return rate * time * pt.switch(near, series, pt.expm1(far) / far)


class LogLogistic(Hazard):
    """`H = log(1 + (rate t)^shape)`."""

    name = "loglogistic"
    parameters = (Parameter("rate", per_time=1), _SHAPE)

    def cumulative_hazard(self, time: Any, rate: Any, shape: Any) -> Any:
        import pytensor.tensor as pt

        return pt.softplus(shape * (pt.log(rate) + pt.log(time)))


class LogNormalHazard(Hazard):
    """`H = -log Φ(-shape log(rate t))`."""

    name = "lognormal"
    parameters = (Parameter("rate", per_time=1), _SHAPE)

    def cumulative_hazard(self, time: Any, rate: Any, shape: Any) -> Any:
        import pytensor.tensor as pt

        x = shape * (pt.log(rate) + pt.log(time))
        # Each branch sees only arguments that are safe for it, or its gradient would be NaN.
        low = pt.switch(x < 0, x, 0.0)
        middle = pt.switch((x >= 0) & (x < 25), x, 0.0)
        high = pt.switch(x >= 25, x, 25.0)
        y = 1 / high**2
        mills = 1 - y * (1 - 3 * y * (1 - 5 * y * (1 - 7 * y * (1 - 9 * y))))
        return pt.switch(
            x < 0,
            -pt.log1p(-pt.erfc(-low / math.sqrt(2)) / 2),
            pt.switch(
                x < 25,
                -pt.log(pt.erfc(middle / math.sqrt(2)) / 2),
                high**2 / 2 + pt.log(high * math.sqrt(2 * math.pi) / mills),
            ),
        )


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

    def basis(self, time: Floats, *, cumulative: bool) -> Floats:
        edges = np.array([-np.inf, *self.knots, np.inf])[:, None]
        if cumulative:
            return np.clip(time, edges[:-1], edges[1:]) - np.clip(0.0, edges[:-1], edges[1:])
        return np.asarray((edges[:-1] <= time) & (time < edges[1:]), dtype=float)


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

    def basis(self, time: Floats, *, cumulative: bool) -> Floats:
        from scipy.interpolate import BSpline

        curves = BSpline(self._padded_knots(), np.diag(1 / self.unit_coefficients()), self.degree)
        time = np.append(time, 0.0)
        inside = np.clip(time, self.knots[0], self.knots[-1])
        if not cumulative:
            return np.asarray(curves(inside[:-1]).T)
        integrals = curves.antiderivative()(inside) + curves(inside) * (time - inside)[:, None]
        return np.asarray((integrals[:-1] - integrals[-1]).T)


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
