"""The usual ways of writing a Weibull distribution."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError, quoted


def weibull_parameters[Values: (float, Floats)](**known: Values) -> dict[str, Values]:
    """Convert a Weibull's parameters from any usual form to all the others.

    Give one of `shape` and `sigma`, and one of the rest. Arrays, such as draws, work too.

    Parameters
    ----------
    rate, shape
        Ours, and flexsurv's `weibullPH`: `H = rate t^shape`.
    scale
        R's `dweibull` and SciPy's: `H = (t / scale)^shape`.
    inverse_scale
        `H = (inverse_scale t)^shape`, often written with a lambda.
    intercept, sigma
        `survreg`'s intercept and scale: `log(scale)` and `1 / shape`.
    median
        The time at which half remain.

    Examples
    --------
    >>> round(bm.weibull_parameters(inverse_scale=0.08, shape=1.1)["rate"], 5)
    0.06214
    """
    forms = ("rate", "scale", "inverse_scale", "intercept", "median")
    level, spread = known.keys() & forms, known.keys() & {"shape", "sigma"}
    if len(known) != 2 or len(level) != 1 or len(spread) != 1:
        raise ModelError(
            f"Give `shape` or `sigma`, and one of {quoted(forms)}; not {quoted(known)}."
        )
    for name, value in known.items():
        array = np.asarray(value)
        is_finite = array.dtype.kind in "fiu" and np.isfinite(array).all()
        if name == "intercept" and not is_finite:
            raise ModelError("`intercept` must be finite.")
        if name != "intercept" and not (is_finite and (array > 0).all()):
            raise ModelError(f"`{name}` must be finite and positive.")
    shape = known["shape"] * 1.0 if "shape" in known else 1 / known["sigma"]
    log_half = np.log(np.log(2)) / shape
    if "rate" in known:
        intercept = -1 / shape * np.log(known["rate"])
    elif "scale" in known:
        intercept = np.log(known["scale"])
    elif "inverse_scale" in known:
        intercept = -np.log(known["inverse_scale"])
    elif "median" in known:
        intercept = np.log(known["median"]) - log_half
    else:
        intercept = known["intercept"]
    every: dict[str, Any] = {
        "rate": np.exp(-shape * intercept),
        "shape": shape,
        "scale": np.exp(intercept),
        "inverse_scale": np.exp(-intercept),
        "intercept": intercept + np.zeros_like(shape),
        "sigma": 1 / shape,
        "median": np.exp(intercept + log_half),
    }
    for key, value in every.items():
        if np.ndim(value) == 0:
            every[key] = float(value)
    return every
