"""`Curve`: a survival curve known from a publication rather than from patient data."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._display import Displayed, Section
from bayesmsm._errors import (
    ModelError,
    counted,
    positive_number,
    quoted,
    real_number,
    warn,
    whole_number,
)
from bayesmsm._model.hazards.hazard import BasisHazard, Hazard
from bayesmsm._model.hazards.registry import Spline, Weibull, make_family
from bayesmsm._model.hazards.smooth import log_increments, shape_positions
from bayesmsm._model.hazards.weibull_forms import weibull_parameters

MOST_CYCLES = 100_000

# Other ways of writing each family: the names, and our parameters in terms of them.
_FORMS: dict[str, dict[tuple[str, ...], Callable[..., tuple[Any, ...]]]] = {
    "exponential": {
        ("mean",): lambda mean: (1 / mean,),
        ("median",): lambda median: (math.log(2) / median,),
        ("intercept",): lambda intercept: (np.exp(-intercept),),
    },
    "gompertz": {("rate", "shape"): lambda rate, shape: (rate, shape)},  # flexsurv's
    "loglogistic": {
        ("scale", "shape"): lambda scale, shape: (1 / scale, shape),
        ("median", "shape"): lambda median, shape: (1 / median, shape),
        ("intercept", "sigma"): lambda intercept, sigma: (np.exp(-intercept), 1 / sigma),
    },
    "lognormal": {
        ("meanlog", "sdlog"): lambda meanlog, sdlog: (np.exp(-meanlog), 1 / sdlog),
        ("median", "sdlog"): lambda median, sdlog: (1 / median, 1 / sdlog),
        ("intercept", "sigma"): lambda intercept, sigma: (np.exp(-intercept), 1 / sigma),
    },
}


class OwnParameters(NamedTuple):
    """A family's parameters, of shape (draw, parameter)."""

    values: Floats  # for show: the rate of a steep Weibull may be too small for a float
    working: Floats  # the logs of the positive ones, and the others as they are


def own_parameters(family: Hazard, given: Mapping[str, Floats]) -> OwnParameters:
    """The family's parameters, from any usual form.

    Each given value has shape (draw, 1); or (draw, period) for the rates of a piecewise hazard.
    """
    names, others = (
        tuple(dict.fromkeys(p.name for p in family.parameters)),
        _FORMS.get(family.name, {}),
    )
    form = next((own for own in others if set(own) == set(given)), None)
    with np.errstate(all="ignore"):
        if set(given) == set(names):
            values = np.hstack([given[name] for name in names])
        elif isinstance(family, Weibull):
            return _weibull(given)
        elif form is not None:
            values = np.hstack(others[form](**given))
        else:
            choices = "; or ".join(quoted(own) for own in (names, *others))
            raise ModelError(
                f"A {family.name} curve takes {choices}. It was given {quoted(given)}."
            )
    if values.shape[1] != len(family.parameters):
        raise ModelError(f"A {family.name} curve needs {counted(len(family.parameters), 'value')}.")
    if not (np.isfinite(values) & ((values > 0) | ~_positive(family))).all():
        raise ModelError(f"The {family.name} curve needs positive, finite {quoted(given)}.")
    positive = _positive(family)
    return OwnParameters(values, np.where(positive, np.log(np.where(positive, values, 1)), values))


def _weibull(given: Mapping[str, Floats]) -> OwnParameters:
    forms = weibull_parameters(**given)
    if any(np.shape(own)[1] != 1 for own in given.values()):
        raise ModelError("A weibull curve needs 2 values.")
    working = np.hstack([-forms["shape"] * forms["intercept"], np.log(forms["shape"])])
    return OwnParameters(np.hstack([forms["rate"], forms["shape"]]), working)


def _positive(family: Hazard) -> Any:
    return np.array([parameter.support == "positive" for parameter in family.parameters])


def curve_family(hazard: Any) -> Hazard:
    """A family that needs no data to define it."""
    family = make_family(hazard)
    if isinstance(family, Spline) and not family.knots:
        raise ModelError("Without data, a spline needs its knots: 'spline(knots=[0, 2, 5])'.")
    return family


def _log_integrated(family: Hazard, working: Floats, start: Floats, end: Floats) -> Floats:
    shapes = shape_positions(family)
    log_factor = np.delete(working, shapes, axis=1).sum(axis=1)
    return np.asarray(log_factor + log_increments(family, working[:, shapes], start, end))


def integrated(family: Hazard, working: Floats, start: Floats, end: Floats) -> Floats:
    """The hazard from each start to each end, under rows of working values: (stretch, draw)."""
    logs = _log_integrated(family, working, start, end)
    if np.isnan(logs).any():
        raise ModelError(
            f"The formula of the {family.name} curve overflows, or its hazard is negative. Check "
            "the parameters; in your own family, write `log_hazard` and `log_cumulative_hazard`."
        )
    with np.errstate(over="ignore"):
        return np.exp(logs)


class Curve(Displayed):
    """A survival curve from time zero, given by its parameters in any usual form.

    Parameters
    ----------
    hazard
        A family, as for `Model`.
    **parameters
        The family's own; or for a Weibull any pair that `weibull_parameters` takes; `mean` or
        `median` for an exponential; `meanlog` and `sdlog`; `scale` and `shape` for a log-logistic;
        flexsurv's `rate` and `shape` for a Gompertz; or survreg's `intercept` and `sigma`.

    Examples
    --------
    >>> curve = bm.Curve("weibull", inverse_scale=0.08, shape=1.1)
    >>> curve.cycle_probabilities(2).round(4).tolist()
    [0.0603, 0.0686]
    """

    def __init__(self, hazard: str | Hazard = "exponential", **parameters: Any) -> None:
        self._family = curve_family(hazard)
        given = {
            name: np.array(
                [
                    [
                        real_number(name, one)
                        for one in (own if pd.api.types.is_list_like(own) else [own])
                    ]
                ]
            )
            for name, own in parameters.items()
        }
        self._own = own_parameters(self._family, given)

    @classmethod
    def from_median(cls, median: float) -> Curve:
        """The constant hazard with this median.

        Examples
        --------
        >>> round(bm.Curve.from_median(21.3).survival(12), 4)
        0.6767
        """
        return cls(median=positive_number("median", median))

    @classmethod
    def from_points(
        cls, points: Mapping[float, float], *, hazard: str | Hazard = "weibull"
    ) -> Curve:
        """The curve through survival at some times: exact with a point for each parameter.

        With more points it is the least-squares fit on the scale of `log(-log S)`.

        Examples
        --------
        >>> bm.Curve.from_points({12: 0.42, 24: 0.23}).parameters.round(4).to_dict()
        {'rate': 0.1311, 'shape': 0.7606}
        """
        family, (times, survival) = curve_family(hazard), _checked_points(points)
        if len(times) < len(family.parameters):
            raise ModelError(
                f"A {family.name} curve needs at least {len(family.parameters)} points. Read off "
                "more, or use hazard='exponential'."
            )
        curve = cls.__new__(cls)
        curve._family, curve._own = family, _fit_points(family, times, survival)
        miss = np.abs(curve.survival(times) - survival).max()
        if len(times) == len(family.parameters) and not miss < 1e-7:
            raise ModelError(f"No {family.name} curve passes through these points. Try another.")
        if miss > 0.03:
            warn(f"The {family.name} curve misses a point by {miss:.2f}. Try another family.")
        return curve

    @property
    def parameters(self) -> pd.Series:
        """The family's own parameters, as a `Model` has them."""
        family, names = self._family, [parameter.name for parameter in self._family.parameters]
        if isinstance(family, BasisHazard) and len(names) > 1:
            names = [f"{name}[{which}]" for name, which in zip(names, family.labels, strict=True)]
        return pd.Series(self._own.values[0], names, name="value")

    def _cumulative(self, times: Any) -> Floats:
        at = np.array([real_number("t", time) for time in np.ravel(times)])
        if (at < 0).any():
            raise ModelError("A curve starts at time zero, so times cannot be negative.")
        return integrated(self._family, self._own.working, np.zeros(len(at)), at)[:, 0]

    def survival(self, t: Any) -> Any:
        """The chance of no event by a time, or by each of several."""
        values = np.exp(-self._cumulative(t)).reshape(np.shape(t))
        return values if values.ndim else float(values)

    def cycle_table(self, n: int, length: float = 1, hazard_ratio: float = 1) -> pd.DataFrame:
        """For cycles 1 to `n`: `survival` from time zero to its end, and two conditional chances.

        Among those free of the event at its start, `event_probability` have it during the cycle
        and `conditional_survival` do not.
        """
        if whole_number("n", n, 1) > MOST_CYCLES:
            raise ModelError(f"`n` may be at most {MOST_CYCLES:,}. Use longer cycles.")
        edges = np.arange(n + 1, dtype=float) * positive_number("length", length)
        ratio = positive_number("hazard_ratio", hazard_ratio)
        rise = integrated(self._family, self._own.working, edges[:-1], edges[1:])[:, 0]
        rise = ratio * np.minimum(rise, 1e200)
        columns = {
            "start": edges[:-1],
            "end": edges[1:],
            "survival": np.exp(-np.cumsum(rise)),
            "conditional_survival": np.exp(-rise),
            "event_probability": -np.expm1(-rise),
        }
        return pd.DataFrame(columns, pd.RangeIndex(1, n + 1, name="cycle"))

    def cycle_probabilities(self, n: int, length: float = 1, hazard_ratio: float = 1) -> Floats:
        """The chance of the event in each of cycles 1 to `n`, for those free of it until then."""
        return np.array(self.cycle_table(n, length, hazard_ratio)["event_probability"])

    def _sections(self) -> list[Section]:
        return [f"A survival curve with a {self._family.name} hazard.", self.parameters.to_frame()]


def _checked_points(points: Any) -> tuple[Floats, Floats]:
    if not isinstance(points, Mapping | pd.Series) or not len(points):
        raise ModelError("`points` maps times to survival, as in {12: 0.42, 24: 0.23}.")
    pairs = sorted(
        (real_number("a time", t), real_number("survival", s)) for t, s in points.items()
    )
    times, survival = np.array([pair for pair in pairs if pair != (0, 1)]).reshape(-1, 2).T
    if (survival > 1).any():
        raise ModelError(
            f"Survival is a proportion, not {survival.max():g}. Divide percentages by 100."
        )
    if (times <= 0).any() or np.isin(survival, [0, 1]).any() or (survival < 0).any():
        raise ModelError(
            "Each point needs a positive time and a survival strictly between 0 and 1: no finite "
            "hazard reaches 0, and none stays at 1. Leave such points out."
        )
    if (rising := np.diff(survival) > 0).any():
        k = int(rising.argmax())
        raise ModelError(
            f"Survival cannot rise, as it does from time {times[k]:g} to {times[k + 1]:g}. If "
            "these "
            "are shares with the event, subtract them from 1."
        )
    return times, survival


def _fit_points(family: Hazard, times: Floats, survival: Floats) -> OwnParameters:
    from scipy.optimize import least_squares

    positive, goal = _positive(family), np.log(-np.log(survival))
    names, horizon = [parameter.name for parameter in family.parameters], times[-1]

    def working(x: Floats) -> Floats:
        """From working values with the last time as the unit, to those in the user's unit."""
        values = dict(zip(names, np.where(positive, np.exp(x), x), strict=True))
        written = [parameter.per_time for parameter in family.parameters]
        powers = np.array([values[own] if isinstance(own, str) else own for own in written], float)
        return np.where(positive, x - powers * np.log(horizon), x * horizon**-powers)[None]

    def misses(x: Floats) -> Floats:
        logged = _log_integrated(family, working(x), np.zeros(len(times)), times)[:, 0]
        return np.asarray(np.nan_to_num(logged - goal, nan=1e3, posinf=1e3, neginf=-1e3))

    with np.errstate(all="ignore"):
        found = least_squares(
            misses, np.zeros(len(names)), "3-point", xtol=1e-15, ftol=1e-15, gtol=1e-15
        )
    if np.linalg.cond(found.jac) > 1e7:
        raise ModelError(
            f"These points do not determine a {family.name} curve. Try another family."
        )
    with np.errstate(all="ignore"):
        best = working(found.x)
        return OwnParameters(np.where(positive, np.exp(best), best), best)
