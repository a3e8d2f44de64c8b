"""Reading one of the tensors that a user gives to `observe`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Real

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.distribution import SymbolicRandomVariable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError
from bayesmsm._model.parameters.names import squeeze
from bayesmsm._model.parameters.parameter import ModelParameter
from bayesmsm._pymc.evaluation import draw_in_python, evaluate_shape

TRIALS = 100


def as_tensor(graph: pm.Model, key: str, value: object) -> TensorVariable:
    """A user's tensor, or their numbers, in double precision."""
    try:
        tensor = pt.as_tensor(
            value.to_numpy() if isinstance(value, xr.DataArray) else value,
            allow_xtensor_conversion=True,
        )
    except (TypeError, ValueError, NotImplementedError):
        raise ModelError(
            f"{key!r} must be a PyTensor tensor or numbers, not {type(value).__name__}. A prior "
            "such as bm.Gamma(2, 20) belongs in the Model's `priors`."
        ) from None
    known = graph.root.basic_RVs
    for variable in ancestors([tensor], blockers=known):
        op = variable.owner.op if variable.owner else None
        if isinstance(op, RandomVariable | SymbolicRandomVariable) and variable not in known:
            raise ModelError(
                f"{key!r} uses a random variable that is not in this PyMC model. Give it a name, "
                "as in pm.Gamma('rate', 2, 20); a `.dist` belongs in the Model's `priors`."
            )
    return tensor.astype("float64")


def aligned(
    graph: pm.Model, given: object, tensor: TensorVariable, parameters: list[ModelParameter]
) -> TensorVariable:
    """A vector in the order of the parameters, if it is labelled with their names or places."""
    labels: Iterable[object] = ()
    if isinstance(given, pd.Series | xr.DataArray) and given.ndim == 1:
        labels = given.index if isinstance(given, pd.Series) else given.get_index(given.dims[0])
    elif tensor.ndim == 1:
        (dim,) = graph.named_vars_to_dims.get(getattr(given, "name", None)) or (None,)
        labels = graph.coords.get(dim) or ()
    found = [squeeze(label) for label in labels]
    for names in ([one.where for one in parameters], [one.name for one in parameters]):
        wanted = [squeeze(name) for name in names]
        if found != wanted and sorted(found) == sorted(wanted):
            return tensor[[found.index(name) for name in wanted]]
    return tensor


def try_out(tensor: TensorVariable) -> Floats:
    """Some of a tensor's values under its prior, with the draws on a first axis.

    There are none if that prior gives no draws.
    """
    draws = draw_in_python([tensor], TRIALS)
    if draws is None:
        return np.empty((0, *evaluate_shape(tensor)))
    return draws[0]


def first_with_same_value(key: str, given: Mapping[str, object]) -> str:
    """So that a shared parameter can be given one number or scalar under each of its names."""
    value = given[key]
    if isinstance(value, TensorVariable) and value.ndim == 0:
        return next(other for other in given if given[other] is value)
    if isinstance(value, Real):
        return next(
            other for other in given if isinstance(given[other], Real) and given[other] == value
        )
    return key
