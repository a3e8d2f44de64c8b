"""Transforms that give any sampler good coordinates: for a hierarchy, `_kernels.shrinkage`'s.

Each keeps the precision of its value, as PyMC requires.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform
from pytensor.tensor import TensorVariable

from bayesmsm._arrays import Floats
from bayesmsm._model.priors.frame import Guide
from bayesmsm._model.priors.hierarchy import Means
from bayesmsm._model.pytensor_settings import users_precision
from bayesmsm._pymc.laws import Law


class Rescaled(Transform):
    """A value, or its log if it is positive, in other units."""

    name, ndim_supp = "scaled", 0

    def __init__(self, unit: Floats, *, positive: bool) -> None:
        self._unit, self._positive = unit, positive

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        """From the variable to the sampler's."""
        return pt.cast((pt.log(value) if self._positive else value) / self._unit, value.dtype)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        """From the sampler's variable to this one."""
        scaled = self._unit * value
        return pt.cast(pt.exp(scaled) if self._positive else scaled, value.dtype)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        """The log of the slope of `backward`."""
        return np.log(self._unit) + (self._unit * value if self._positive else pt.zeros_like(value))


class _Scores(Transform):
    """A value's distance from its rough conditional posterior mean, in standard deviations."""

    name, ndim_supp = "score", 0

    @abstractmethod
    def _conditional(self, inputs: Sequence[TensorVariable]) -> tuple[Floats, Floats]:
        """That mean and standard deviation, from the inputs of the random variable."""

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        centre, spread = self._conditional(inputs)
        return pt.cast((value - centre) / spread, value.dtype)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        centre, spread = self._conditional(inputs)
        return pt.cast(centre + spread * value, value.dtype)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.log(self._conditional(inputs)[1])


class EffectScores(_Scores):
    """For normal effects."""

    def __init__(self, guide: Guide) -> None:
        self._guide = guide

    def _conditional(self, inputs: Sequence[TensorVariable]) -> tuple[Floats, Floats]:
        *_, mean, sd = inputs
        return self._guide.conditional(mean, sd**-2)


class MeanScores(_Scores):
    """For `PooledMeans`."""

    def __init__(self, guide: Guide, means: Means) -> None:
        self._guide, self._means = guide, means

    def _conditional(self, inputs: Sequence[TensorVariable]) -> tuple[Floats, Floats]:
        return self._means.conditional(self._guide, inputs[-1])


class PooledMeans(Law):
    """Normal about zero. It is given the effects' precisions only so that its transform is too."""

    title = "PooledMean"

    def __init__(self, means: Means) -> None:
        self._sd = means.precision**-0.5
        self.typical = np.zeros(len(means.places), users_precision())

    def draw(self, rng: np.random.Generator, *given: Floats) -> Floats:
        return rng.normal(0, self._sd)

    def log_density(self, value: TensorVariable, *given: TensorVariable) -> TensorVariable:
        return pm.logp(pm.Normal.dist(0, self._sd), value.astype("float64"))
