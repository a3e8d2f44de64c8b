"""Quantiles of the time to absorption, found for every draw at once from curves of survival.

Each quantile is bracketed, and all the brackets are then cut into parts, a pass at a time.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayesmsm._arrays import Bools, Floats, is_list
from bayesmsm._data.histories import Histories
from bayesmsm._errors import ModelError, limited, real_number, warn
from bayesmsm._inference.settings import require_room
from bayesmsm._model.time_in_state import Already
from bayesmsm._prediction.forecast import Forecast
from bayesmsm._prediction.meaning import Meaning
from bayesmsm._prediction.people import Population, Profile
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._prediction.request import FEWER, Times
from bayesmsm._prediction.source import Labels, Predictable
from bayesmsm._public import wrap

_MOST = 1000
_REACHES = (4, 8, 16, 40, 100, 330)
"""The search goes out to 2 to each of these powers of a typical stay, in turn."""
_PARTS = 8
_WIDTH_OF_DRAWS, _WIDTH_OF_ONE = 0.03, 1e-3
"""Of the last bracket, in log time. The quantile is interpolated within it."""
_SETTLED = 1e-9


def survival_quantile(
    x: Predictable,
    probabilities: Times = 0.5,
    *,
    start: float = 0,
    already: Already = 0,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
    history: Histories | None = None,
) -> Quantity:
    """The time by which a share of those in each living state at `start` has died: the median.

    It is a point on the time axis, and is infinite where so many never die. Over a population it is
    the quantile of their mean `survival`.

    Parameters
    ----------
    probabilities
        That share, or several.

    Examples
    --------
    >>> known = bm.Model(["alive -> dead"]).at({"rate": 0.1})
    >>> round(float(bm.survival_quantile(known)), 3)
    6.931
    """
    forecast = Forecast(x, start, already, profile, population, draws, history)
    probabilities = limited("probabilities", probabilities, _MOST, "Ask for fewer.")
    listed = probabilities if is_list(probabilities) else [probabilities]
    shares = np.unique([real_number("probabilities", share) for share in listed])
    if not len(shares) or shares[0] <= 0 or shares[-1] >= 1:
        raise ModelError("`probabilities` are shares between 0 and 1, such as 0.5 for the median.")
    values, n_lone = forecast.source.values, int(forecast.source.has_point)
    parts = [rows for rows in (values[:n_lone], values[n_lone:]) if len(rows)]
    found = forecast.start + np.concatenate(
        [_Search(forecast, rows, shares).run() for rows in parts]
    )
    forecast.require_covered(forecast.start, found.max())
    is_endless = np.isinf(found[n_lone:])
    if (is_endless.any(axis=0) & ~is_endless.all(axis=0)).any():
        warn(
            f"In up to {is_endless.mean(axis=0).max():.1%} of draws so many never die, and the "
            "quantile is infinite. Its mean over the draws is then infinite too: read the `median`."
        )
    name = "Median survival time" if shares.tolist() == [0.5] else "Quantile of the survival time"
    meaning = Meaning(name, forecast.tied.time_unit, start=forecast.start or None)
    coords: dict[str, Labels] = {"from_state": forecast.living, "probability": shares}
    predicted = forecast.labelled(found, coords, meaning)
    if not is_list(probabilities):
        chosen = predicted.select({"probability": float(shares[0])})
        meaning = predicted.meaning if shares[0] == 0.5 else chosen.meaning
        predicted = replace(chosen, meaning=meaning).map(lambda one: one.drop_vars("probability"))
    return wrap(Quantity, predicted)


@dataclass
class _End:
    """One end of every bracket, of shape (row, profile, state, probability)."""

    elapsed: Floats
    survival: Floats


class _Search:
    """The quantiles under some rows of values."""

    def __init__(self, forecast: Forecast, values: Floats, shares: Floats) -> None:
        self._forecast, self._goal = forecast.under(values, has_point=False), 1 - shares
        self._read = forecast.while_alive(lambda course: course.probability)
        n_starts = 1 if forecast.present else len(forecast.living)
        shape = (len(values), len(forecast.people.paths), n_starts, len(shares))
        require_room(int(np.prod(shape)) * 4, FEWER)
        self._low = _End(np.zeros(shape), np.ones(shape))
        self._high = _End(np.full(shape, np.inf), np.zeros(shape))
        self._width = _WIDTH_OF_ONE if len(values) == 1 else _WIDTH_OF_DRAWS

    def run(self) -> Floats:
        """The elapsed times."""
        typical, reached = self._forecast.typical_time(), -_REACHES[0]
        for reach in _REACHES:
            before = self._low.survival.copy()
            self._try(typical * np.logspace(reached, reach, _PARTS + 1, base=2))
            is_falling = (before - self._low.survival > _SETTLED) | (reach < _REACHES[3])
            if not (np.isinf(self._high.elapsed) & is_falling).any():
                break
            reached = reach
        while (wide := self._wide()).any():
            low, high = self._low.elapsed[wide], self._high.elapsed[wide]
            low, high = np.unique([np.where(low > 0, low, high * 4.0**-_PARTS), high], axis=1)
            self._try(np.unique(np.append(np.geomspace(low, high, _PARTS + 1)[1:-1], low)))
        return self._interpolate()

    def _wide(self) -> Bools:
        low, high = self._low.elapsed, self._high.elapsed
        least = 1e-12 * abs(self._forecast.start) + 1e-300
        return np.asarray(np.isfinite(high) & (high - low > np.maximum(self._width * high, least)))

    def _try(self, elapsed: Floats) -> None:
        """Narrow each bracket by those of these rising times that lie in it."""
        forecast, low, high = self._forecast, self._low, self._high
        question = forecast.at(forecast.start)._replace(times=forecast.start + elapsed)
        coords = {"from_state": forecast.living}
        curves = forecast.answer(question, self._read, coords, Meaning("Survival")).draws.to_numpy()
        curves = curves.reshape(*low.elapsed.shape[:-1], 1, len(elapsed))
        for time, survival in zip(elapsed, np.moveaxis(curves, -1, 0), strict=True):
            is_inside = (low.elapsed < time) & (time < high.elapsed)
            for end, is_moved in ((low, survival > self._goal), (high, survival <= self._goal)):
                end.elapsed = np.where(is_inside & is_moved, time, end.elapsed)
                end.survival = np.where(is_inside & is_moved, survival, end.survival)

    def _interpolate(self) -> Floats:
        """Linearly in the log of survival, which is exact under a constant hazard."""
        low, high = self._low, self._high
        with np.errstate(all="ignore"):
            share = np.log(low.survival / self._goal) / np.log(low.survival / high.survival)
            found = low.elapsed + share * (high.elapsed - low.elapsed)
        return np.where(np.isinf(high.elapsed), np.inf, found)
