"""The PyMC model.

Its graph is the same for every model: one free vector, and the words of three packed kernels. So
compiled code is reused across data sets, priors and hazards.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesmsm._arrays import Floats
from bayesmsm._kernels.packing import Packed
from bayesmsm._likelihood.likelihood import Likelihood
from bayesmsm._likelihood.ops import Values
from bayesmsm._model.kinds import FREE
from bayesmsm._model.parameters.reporting import OBSERVED
from bayesmsm._model.priors.joint import JointPrior
from bayesmsm._model.priors.standardisation import Frame
from bayesmsm._model.tied import TiedModel


class Kernels(NamedTuple):
    """All that differs between two models with the same number of parameters."""

    packed_prior: Packed
    packed_working: Packed
    packed_likelihood: Packed

    @classmethod
    def of(cls, likelihood: Likelihood, prior: JointPrior, frame: Frame) -> Kernels:
        """For a sampler that moves in this frame."""
        maps = prior.standardisation.maps._replace(origin=frame.origin, axes=frame.axes)
        return cls(prior.pack(maps), prior.standardisation.pack(maps), likelihood.packed)


def build(likelihood: Likelihood, prior: JointPrior, frame: Frame) -> pm.Model:
    """A model whose one free variable is the position in a frame."""
    kernels = Kernels.of(likelihood, prior, frame)._asdict()
    log_prior, to_working, log_likelihood = (
        _function(packed, name) for name, packed in kernels.items()
    )
    subjects = likelihood.follow_up.subjects

    def draw(*_: object, rng: np.random.Generator, size: tuple[int, ...]) -> Floats:
        standard = prior.standardisation.to_standard(prior.sample(1, rng))[0]
        return frame.position(standard).reshape(size)

    with pm.Model(coords={"subject": subjects}) as model:
        position = pm.CustomDist(
            FREE,
            logp=log_prior,
            random=draw,
            support_point=lambda variable, size: pt.zeros(size),
            shape=prior.tied.parameters.n_working,
        )
        working = to_working(position)
        _report(model, prior.tied, working)
        pm.CustomDist(
            OBSERVED,
            working,
            # PyMC gives `working` a leading axis, to broadcast against the subjects.
            logp=lambda value, working: log_likelihood(working[0]),
            signature="(parameter)->()",
            observed=np.zeros(len(subjects)),
            dims="subject",
        )
    return model


def _function(packed: Packed, name: str) -> Callable[[TensorVariable], TensorVariable]:
    """A kernel as a function of a tensor. Its words are shared, so that they can be replaced."""
    words = pytensor.shared(packed.words, name=name)
    return lambda x: Values(packed.kernel, packed.needs)(x, words)


def _report(model: pm.Model, tied: TiedModel, working: TensorVariable) -> None:
    """Add a deterministic for each kind of reported parameter."""
    table = tied.parameters
    values = table.with_fixed(working, pt)
    probabilities = values[:0]
    if table.probabilities.names:
        logs = table.probabilities.logs
        probabilities = pt.exp(Values(logs.kernel)(values, logs.words))
    for variable in tied.reported.variables(values, probabilities, pt):
        model.add_coords(variable.coords)
        pm.Deterministic(variable.name, variable.values, dims=tuple(variable.coords) or None)
