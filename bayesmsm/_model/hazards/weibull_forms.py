"""The usual ways of writing a Weibull distribution."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesmsm._errors import ModelError, quoted


def weibull_parameters(**known: Any) -> dict[str, Any]:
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
        if (
            array.dtype.kind not in "fiu"
            or not (np.isfinite(array) & ((array > 0) | (name == "intercept"))).all()
        ):
            raise ModelError(f"`{name}` must be finite{' and positive' * (name != 'intercept')}.")
    shape = known["shape"] * 1.0 if "shape" in known else 1 / known["sigma"]
    (name,) = level
    log_half = np.log(np.log(2)) / shape
    factor = {"rate": -1 / shape, "inverse_scale": -1}.get(name, 1)
    intercept = known[name] if name == "intercept" else factor * np.log(known[name])
    intercept = intercept - log_half * (name == "median")
    every = {
        "rate": np.exp(-shape * intercept),
        "shape": shape,
        "scale": np.exp(intercept),
        "inverse_scale": np.exp(-intercept),
        "intercept": intercept,
        "sigma": 1 / shape,
        "median": np.exp(intercept + log_half),
    }
    return {key: value if np.ndim(value) else float(value) for key, value in every.items()}
