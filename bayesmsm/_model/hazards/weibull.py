"""The Weibull hazard."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from pytensor.tensor import TensorVariable

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError
from bayesmsm._model.hazards.family import CurveParameters
from bayesmsm._model.hazards.hazard import Parameter
from bayesmsm._model.hazards.smooth import SmoothFamily
from bayesmsm._model.hazards.weibull_forms import weibull_parameters


class Weibull(SmoothFamily):
    """`H = rate t^shape`."""

    name = "weibull"
    parameters = (Parameter("rate", per_time="shape", proportional=True), Parameter("shape"))
    title = "Weibull"
    contains_constant = True
    has_time_ratios = True
    is_power_of_time = True

    def log_hazard(
        self, time: TensorVariable, rate: TensorVariable, shape: TensorVariable
    ) -> TensorVariable:
        return np.log(rate * shape) + (shape - 1) * np.log(time)

    def log_cumulative_hazard(
        self, time: TensorVariable, rate: TensorVariable, shape: TensorVariable
    ) -> TensorVariable:
        return np.log(rate) + shape * np.log(time)

    def curve_parameters(self, given: Mapping[str, Floats]) -> CurveParameters:
        if set(given) == {"rate", "shape"}:
            return super().curve_parameters(given)
        with np.errstate(all="ignore"):
            forms = weibull_parameters(**given)
            if any(np.shape(values)[1] != 1 for values in given.values()):
                raise ModelError("A weibull curve needs 2 values.")
            working = np.hstack([-forms["shape"] * forms["intercept"], np.log(forms["shape"])])
        return CurveParameters(np.hstack([forms["rate"], forms["shape"]]), working)
