"""The constant hazard."""

from __future__ import annotations

import math
from typing import ClassVar

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._model.hazards.basis import BasisFamily
from bayesmsm._model.hazards.hazard import Parameter


class Exponential(BasisFamily):
    """`H = rate t`."""

    name = "exponential"
    parameters = (Parameter("rate", per_time=1, proportional=True),)
    title = "constant"
    is_stepwise = True
    other_forms: ClassVar = {
        ("mean",): lambda mean: (1 / mean,),
        ("median",): lambda median: (math.log(2) / median,),
        ("intercept",): lambda intercept: (np.exp(-intercept),),
    }

    def basis(self, time: Floats) -> Floats:
        return np.ones((1, len(time)))

    def integrals(self, start: Floats, end: Floats) -> Floats:
        return (end - start)[None]
