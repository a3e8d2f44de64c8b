"""A hazard family with known parameters, which may be found from points on its survival curve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._display import Section
from bayesmsm._errors import ModelError, real_number, warn
from bayesmsm._model.hazards.family import CurveParameters, Family
from bayesmsm._model.hazards.registry import make_family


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
        return pd.Series(self.parameters.values[0], names, name="value")

    def sections(self) -> list[Section]:
        """The printed curve."""
        return [f"A survival curve with a {self.family.name} hazard.", self.series().to_frame()]


def curve_family(hazard: object) -> Family:
    """A family that needs no data to define it."""
    family = make_family(hazard)
    if family.needs_knots:
        raise ModelError("Without data, a spline needs its knots: 'spline(knots=[0, 2, 5])'.")
    return family


def _log_integrated(family: Family, working: Floats, start: Floats, end: Floats) -> Floats:
    log_factor = np.delete(working, family.shapes, axis=1).sum(axis=1)
    return log_factor + family.log_integrals(working[:, family.shapes], start, end, end - start)


def integrated(family: Family, working: Floats, start: Floats, end: Floats) -> Floats:
    """The hazard from each start to each end, under rows of working values: (stretch, draw)."""
    logs = _log_integrated(family, working, start, end)
    if np.isnan(logs).any():
        raise ModelError(
            f"The formula of the {family.name} curve overflows, or its hazard is negative. Check "
            "the parameters; in your own family, write `log_hazard` and `log_cumulative_hazard`."
        )
    with np.errstate(over="ignore"):
        return np.exp(logs)


def through_points(family: Family, points: object) -> KnownCurve:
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
        return np.where(positive, x - powers * np.log(horizon), x * horizon**-powers)[None]

    def misses(x: Floats) -> Floats:
        logged = _log_integrated(family, working(x), np.zeros(len(times)), times)[:, 0]
        return np.nan_to_num(logged - goal, nan=1e3, posinf=1e3, neginf=-1e3)

    start = np.zeros(len(names))
    found = least_squares(misses, start, "3-point", xtol=1e-15, ftol=1e-15, gtol=1e-15)
    if np.linalg.cond(found.jac) > 1e7:
        raise ModelError(
            f"These points do not determine a {family.name} curve. Try another family."
        )
    best = working(found.x)
    return CurveParameters(np.where(positive, np.exp(best), best), best)
