"""The log-normal hazard."""

from __future__ import annotations

import math
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesmsm._model.hazards.hazard import Parameter
from bayesmsm._model.hazards.smooth import SmoothFamily


class LogNormalHazard(SmoothFamily):
    """`H = -log Φ(-shape log(rate t))`."""

    name = "lognormal"
    parameters = (Parameter("rate", per_time=1), Parameter("shape"))
    title = "log-normal"
    other_forms: ClassVar = {
        ("meanlog", "sdlog"): lambda meanlog, sdlog: (np.exp(-meanlog), 1 / sdlog),
        ("median", "sdlog"): lambda median, sdlog: (1 / median, 1 / sdlog),
        ("intercept", "sigma"): lambda intercept, sigma: (np.exp(-intercept), 1 / sigma),
    }

    def log_hazard(
        self, time: TensorVariable, rate: TensorVariable, shape: TensorVariable
    ) -> TensorVariable:
        x = shape * (np.log(rate) + np.log(time))
        log_density = np.log(shape) - np.log(time) - x**2 / 2 - math.log(2 * math.pi) / 2
        return log_density - _log_normal_tail(x)

    def log_cumulative_hazard(
        self, time: TensorVariable, rate: TensorVariable, shape: TensorVariable
    ) -> TensorVariable:
        x = shape * (pt.log(rate) + pt.log(time))
        early = x < -9  # where H is Φ(x) to the last digit
        log_tail = _log_normal_tail(pt.switch(early, -x, x))
        return pt.switch(early, log_tail, pt.log(-log_tail))


def _log_normal_tail(x: TensorVariable) -> TensorVariable:
    """`log Φ(-x)`. Each branch sees only arguments that are safe for it, or its gradient is NaN."""
    far = x >= 25
    size = pt.switch(far, 0.0, pt.switch(x < 0, -x, x))
    tail = pt.erfc(size / math.sqrt(2)) / 2
    near = pt.switch(x < 0, pt.log1p(-tail), pt.log(pt.switch(x < 0, 1.0, tail)))
    high = pt.switch(far, x, 25.0)
    y = 1 / high**2
    mills = 1 - y * (1 - 3 * y * (1 - 5 * y * (1 - 7 * y * (1 - 9 * y))))
    return pt.switch(far, -(high**2) / 2 - pt.log(high * math.sqrt(2 * math.pi) / mills), near)
