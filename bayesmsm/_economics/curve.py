"""`Curve`: a survival curve known from a publication rather than from patient data."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmsm._arrays import Floats, is_list
from bayesmsm._economics.cycle_rules import check_row_count
from bayesmsm._economics.known_curve import KnownCurve, curve_family, through_points
from bayesmsm._errors import ModelError, positive_number, real_number
from bayesmsm._model.hazards.registry import HazardArgument
from bayesmsm._public import Public, wrap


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
            listed = value if is_list(value) else [value]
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
        return wrap(cls, through_points(curve_family(hazard), points))

    @property
    def parameters(self) -> pd.Series:
        """The family's own parameters, as a `Model` has them."""
        return self._contents.series()

    def survival(self, t: ArrayLike) -> float | Floats:
        """The chance of no event by a time, or by each of several."""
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
