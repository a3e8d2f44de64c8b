"""The log-logistic hazard."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesmsm._model.hazards.hazard import Parameter
from bayesmsm._model.hazards.smooth import SmoothFamily


class LogLogistic(SmoothFamily):
    """`H = log(1 + (rate t)^shape)`."""

    name = "loglogistic"
    parameters = (Parameter("rate", per_time=1), Parameter("shape"))
    title = "log-logistic"
    other_forms: ClassVar = {
        ("scale", "shape"): lambda scale, shape: (1 / scale, shape),
        ("median", "shape"): lambda median, shape: (1 / median, shape),
        ("intercept", "sigma"): lambda intercept, sigma: (np.exp(-intercept), 1 / sigma),
    }

    def log_hazard(
        self, time: TensorVariable, rate: TensorVariable, shape: TensorVariable
    ) -> TensorVariable:
        x = shape * (pt.log(rate) + pt.log(time))
        return pt.log(shape) - pt.log(time) - pt.softplus(-x)

    def log_cumulative_hazard(
        self, time: TensorVariable, rate: TensorVariable, shape: TensorVariable
    ) -> TensorVariable:
        x = shape * (pt.log(rate) + pt.log(time))
        early = x < -37  # where log(1 + exp(x)) is exp(x) to the last digit
        return pt.switch(early, x, pt.log(pt.softplus(pt.switch(early, 0.0, x))))
