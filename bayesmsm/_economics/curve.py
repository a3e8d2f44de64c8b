"""`Curve`: a survival curve known from a publication rather than from patient data."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmsm._arrays import MOST_POINTS, Floats, is_list
from bayesmsm._display import Section
from bayesmsm._errors import ModelError, limited, limited_number, positive_number, real_number, warn
from bayesmsm._inference.settings import require_room
from bayesmsm._model.hazards.basis import MOST_PIECES
from bayesmsm._model.hazards.family import CurveParameters, Family, broken_formula, in_shorter_unit
from bayesmsm._model.hazards.registry import HazardArgument, make_family
from bayesmsm._public import Public, wrap

_MOST_ROWS = 100_000


@dataclass(frozen=True, eq=False)
class KnownCurve:
    """What is inside a `Curve`."""

    family: Family
    parameters: CurveParameters

    def integrated(self, start: Floats, end: Floats) -> Floats:
        """The hazard from each start to each end, of shape (stretch, 1)."""
        return integrated(self.family, self.parameters.working, start, end)

    def survival(self, times: Floats) -> Floats:
        """The chance of no event by each time."""
        return np.exp(-self.integrated(np.zeros(len(times)), times)[:, 0])

    def series(self) -> pd.Series:
        """The parameters, by name."""
        names = [
            f"{parameter.name}[{label}]" if label else parameter.name
            for parameter, label in zip(self.family.parameters, self.family.labels, strict=True)
        ]
        return pd.Series(self.parameters.reported[0], names, name="value")

    def sections(self) -> list[Section]:
        """The printed curve."""
        return [f"A survival curve with a {self.family.name} hazard.", self.series().to_frame()]


class Curve(Public[KnownCurve]):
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

    def __init__(
        self, hazard: HazardArgument = "exponential", **parameters: float | Iterable[float]
    ) -> None:
        family = curve_family(hazard)
        given = {}
        for name, value in parameters.items():
            listed = (
                limited(name, value, MOST_PIECES, "Give one for each period or function.")
                if is_list(value)
                else [value]
            )
            given[name] = np.array([[real_number(name, number) for number in listed]])
        self._contents = KnownCurve(family, family.curve_parameters(given))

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
        cls, points: Mapping[float, float], *, hazard: HazardArgument = "weibull"
    ) -> Curve:
        """The curve through survival at some times: exact with a point for each parameter.

        With more points it is the least-squares fit on the scale of `log(-log S)`.

        Examples
        --------
        >>> bm.Curve.from_points({12: 0.42, 24: 0.23}).parameters.round(4).to_dict()
        {'rate': 0.1311, 'shape': 0.7606}
        """
        return wrap(cls, _through_points(curve_family(hazard), points))

    @property
    def parameters(self) -> pd.Series:
        """The family's own parameters, as a `Model` has them."""
        return self._contents.series()

    def survival(self, t: ArrayLike) -> float | Floats:
        """The chance of no event by a time, or by each of several."""
        t = limited("t", t, MOST_POINTS, "Ask for them in parts.")
        require_room(np.size(t) * len(self._contents.family.parameters), "Ask for fewer times.")
        times = np.array([real_number("t", time) for time in np.ravel(t)])
        if (times < 0).any():
            raise ModelError("A curve starts at time zero, so times cannot be negative.")
        values = self._contents.survival(times).reshape(np.shape(t))
        return values if values.ndim else float(values)

    def cycle_table(self, n: int, length: float = 1, hazard_ratio: float = 1) -> pd.DataFrame:
        """For cycles 1 to `n`: `survival` from time zero to its end, and two conditional chances.

        Among those free of the event at its start, `event_probability` have it during the cycle
        and `conditional_survival` do not.
        """
        check_row_count(n)
        edges = np.arange(n + 1, dtype=float) * positive_number("length", length)
        ratio = positive_number("hazard_ratio", hazard_ratio)
        rise = self._contents.integrated(edges[:-1], edges[1:])[:, 0]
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


def check_row_count(n: object) -> None:
    """Check the `n` of a table that has a row for each cycle."""
    limited_number("n", n, 1, _MOST_ROWS, "Use longer cycles.")


def curve_family(hazard: object) -> Family:
    """A family that needs no data to define it."""
    family = make_family(hazard)
    if family.needs_knots:
        name = family.name.partition("(")[0]
        raise ModelError(f"Without data, a spline needs its knots: '{name}(knots=[1, 2, 5])'.")
    return family


def log_integrated(
    family: Family, working: Floats, start: Floats, end: Floats, length: Floats
) -> Floats:
    """The log of `integrated`. A `length` may be known better than the difference of its ends."""
    log_factor = np.delete(working, family.shapes, axis=1).sum(axis=1)
    return log_factor + family.log_integrals(working[:, family.shapes], start, end, length)


def integrated(family: Family, working: Floats, start: Floats, end: Floats) -> Floats:
    """The hazard from each start to each end, under rows of working values: (stretch, draw)."""
    logs = log_integrated(family, working, start, end, end - start)
    if np.isnan(logs).any():
        raise broken_formula(f"The {family.name} curve cannot be computed at some time")
    with np.errstate(over="ignore"):
        return np.exp(logs)


def _through_points(family: Family, points: object) -> KnownCurve:
    """The family's curve through, or nearest to, a mapping from times to survival."""
    times, survival = _checked_points(points)
    if len(times) < len(family.parameters):
        raise ModelError(
            f"A {family.name} curve needs at least {len(family.parameters)} points. Read off "
            "more, or use hazard='exponential'."
        )
    with np.errstate(all="ignore"):
        curve = KnownCurve(family, _least_squares(family, times, survival))
    miss = np.abs(curve.survival(times) - survival).max()
    if len(times) == len(family.parameters) and not miss < 1e-7:
        raise ModelError(f"No {family.name} curve passes through these points. Try another.")
    if miss > 0.03:
        warn(f"The {family.name} curve misses a point by {miss:.2f}. Try another family.")
    return curve


def _checked_points(points: object) -> tuple[Floats, Floats]:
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
    if ((times <= 0) | (survival <= 0) | (survival == 1)).any():
        raise ModelError(
            "Each point needs a positive time and a survival strictly between 0 and 1: no finite "
            "hazard reaches 0, and none stays at 1. Leave such points out."
        )
    rising = np.diff(survival) > 0
    if rising.any():
        k = int(rising.argmax())
        raise ModelError(
            f"Survival cannot rise, as it does from time {times[k]:g} to {times[k + 1]:g}. If "
            "these are shares with the event, subtract them from 1."
        )
    return times, survival


def _least_squares(family: Family, times: Floats, survival: Floats) -> CurveParameters:
    from scipy.optimize import least_squares

    positive, horizon = family.positive, times[-1]
    goal = np.log(-np.log(survival))
    names = [parameter.name for parameter in family.parameters]
    per_time = [parameter.per_time for parameter in family.parameters]

    def working(x: Floats) -> Floats:
        """From working values with the last time as the unit, to those in the user's unit."""
        values = dict(zip(names, np.where(positive, np.exp(x), x), strict=True))
        powers = np.array([values[p] if isinstance(p, str) else p for p in per_time], float)
        return in_shorter_unit(x, positive, powers, horizon)[None]

    def misses(x: Floats) -> Floats:
        logged = log_integrated(family, working(x), np.zeros(len(times)), times, times)[:, 0]
        return np.nan_to_num(logged - goal, nan=1e3, posinf=1e3, neginf=-1e3)

    start = np.zeros(len(names))
    found = least_squares(misses, start, "3-point", xtol=1e-15, ftol=1e-15, gtol=1e-15)
    if np.linalg.cond(found.jac) > 1e7:
        raise ModelError(
            f"These points do not determine a {family.name} curve. Try another family."
        )
    best = working(found.x)
    return CurveParameters(np.where(positive, np.exp(best), best), best)
