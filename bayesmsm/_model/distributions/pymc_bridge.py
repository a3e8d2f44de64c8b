"""To and from PyMC's own objects. This is the one place in the model layer that imports it."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._errors import BayesMSMError, ModelError, check_keys, choice, real_number
from bayesmsm._kernels.linkage import Linked
from bayesmsm._model.compiled import link
from bayesmsm._model.distributions.built_in import BY_NAME
from bayesmsm._model.distributions.of_pymc import SIGNATURES, Mixture, Named, OfPyMC, Truncated
from bayesmsm._model.pytensor_settings import in_double_precision, users_precision

if TYPE_CHECKING:
    from pytensor.graph import Op
    from pytensor.tensor import TensorVariable

NAMES = sorted([*SIGNATURES, "ChiSquared", "Mixture", "NormalMixture", "Truncated"])
"""Those that a table may name. Nothing else of PyMC's is ever called for a file."""
_IN_THE_GRAPH = "Write that prior in a PyMC model, and pass it to bm.observe."
_DENSITIES: dict[Hashable, Linked] = {}


def is_tensor(value: object) -> bool:
    """Whether something is PyTensor's, as a PyMC distribution is."""
    return type(value).__module__.startswith("pytensor.")


@in_double_precision
def read_variable(variable: TensorVariable, where: str) -> OfPyMC:
    """What `pm.Gamma.dist(2, 20)` or its like stands for."""
    try:
        if variable.owner is None or variable.name is not None:
            raise ModelError(
                "is a variable, where a distribution such as pm.Gamma.dist(2, 20) is needed. "
                + _IN_THE_GRAPH
            )
        if variable.ndim:
            raise ModelError("must be a distribution of one number. Leave out any `shape`.")
        (distribution,) = _read(variable.owner.op, variable.owner.inputs)
        _check_arguments(distribution)
    except ModelError as error:
        raise ModelError(f"The prior on {where!r} {error}") from None
    return distribution


def _read(op: Op, inputs: Sequence[TensorVariable]) -> list[OfPyMC]:
    """A distribution for each element of a random variable."""
    from pytensor.tensor.random.type import RandomType

    inputs = [part for part in inputs if not isinstance(part.type, RandomType)]
    name = getattr(op, "_print_name", [str(op)])[0]
    if hasattr(op, "base_rv_op"):
        wholes = _read(op.base_rv_op, inputs[:-2])
        return [Truncated(whole, *_constants(inputs[-2:])[0].tolist()) for whole in wholes]
    if name == "Mixture":
        parts = [one for part in inputs[1:] for one in _read(part.owner.op, part.owner.inputs)]
        return [Mixture(tuple(_constants(inputs[:1])[:, 0].tolist()), tuple(parts))]
    if name not in SIGNATURES:
        raise ModelError(
            f"is {name}, which is not one of PyMC's proper, continuous distributions that can be "
            f"saved by name. {_IN_THE_GRAPH}"
        )
    rows = _constants(inputs[1:])  # the first is the size
    if name == "Gamma":
        rows[:, 1] = 1 / rows[:, 1]  # it holds a scale, and takes a rate
    if name == "HalfNormal":
        rows = rows[:, 1:]  # it holds a location of zero
    return [Named(name, tuple(row)) for row in rows.tolist()]


def _constants(arguments: Sequence[TensorVariable]) -> Floats:
    """Their values, of shape (element, argument)."""
    from pytensor.graph.basic import Constant
    from pytensor.graph.traversal import graph_inputs

    if not all(isinstance(source, Constant) for source in graph_inputs(arguments)):
        raise ModelError(f"has arguments that are not constants. {_IN_THE_GRAPH}")
    if users_precision() != "float64":
        arguments = _as_typed(arguments)
    with np.errstate(all="ignore"):
        values = [argument.eval(mode="FAST_COMPILE") for argument in arguments]
    return np.column_stack([value.ravel() for value in np.broadcast_arrays(*values)]).astype(float)


def _as_typed(arguments: Sequence[TensorVariable]) -> list[TensorVariable]:
    """With each single-precision constant as the shortest decimal that rounds to it.

    So the 0.1 that a user typed is 0.1 again, and not 0.10000000149.
    """
    import pytensor.tensor as pt
    from pytensor.graph import clone_replace
    from pytensor.graph.traversal import graph_inputs

    typed = {
        constant: pt.constant(constant.data.astype(str).astype(np.float64))
        for constant in graph_inputs(arguments)
        if constant.dtype == "float32"
    }
    return clone_replace(list(arguments), typed, rebuild_strict=False)


def _check_arguments(distribution: OfPyMC) -> None:
    if isinstance(distribution, Mixture):
        weights, parts = distribution.weights, distribution.components
        if len(weights) != len(parts) or min(weights) <= 0 or abs(sum(weights) - 1) > 1e-6:
            raise ModelError("needs a positive weight for each component, and they must sum to 1.")
        for part in parts:
            _check_arguments(part)
        if len({part.support for part in parts}) > 1:
            raise ModelError("mixes distributions of different supports. Give them all one.")
    try:
        with np.errstate(all="ignore"):
            low, high = distribution.quantile([0.25, 0.75])
    except ArithmeticError:
        low = high = math.nan
    if not low < high:
        raise ModelError(f"is {distribution}, whose arguments are not valid. See PyMC's manual.")


def read_table(table: Mapping[str, object], where: str) -> OfPyMC:
    """A distribution from a table such as `{distribution = "StudentT", nu = 4, sigma = 1}`."""
    distribution = read_variable(_call(table, where), where)
    # Given two ways to write a distribution, PyMC can use one and say nothing of the other.
    for key, value in table.items():
        if not (isinstance(value, int | float) and math.isfinite(value)):
            continue
        try:
            other = read_variable(_call({**table, key: 0.9 * value + 0.0123}, where), where)
        except ModelError:
            continue
        if other == distribution:
            raise ModelError(f"The prior on {where!r} is {other} whatever `{key}` is. Remove it.")
    return distribution


@in_double_precision
def _call(table: Mapping[str, object], where: str) -> TensorVariable:
    import pymc as pm

    arguments = dict(table)
    name = choice("distribution", arguments.pop("distribution", None), NAMES)
    make = getattr(pm, name).dist
    allowed = set(inspect.signature(make).parameters) - {"args", "kwargs", "max_n_steps"}
    ours = f" (ours is {name.lower()!r})" if name.lower() in BY_NAME else ""
    check_keys(arguments, sorted(allowed), f"PyMC's {name}{ours}, the prior on {where!r},")

    def argument(key: str, value: object) -> object:
        if isinstance(value, Mapping):
            return _call(value, where)
        if isinstance(value, list | tuple):
            return [argument(key, item) for item in value]
        return np.float64(real_number(key, value, infinite=True))

    try:
        return make(**{key: argument(key, value) for key, value in arguments.items()})
    except BayesMSMError:
        raise
    except (TypeError, ValueError, NotImplementedError) as error:
        raise ModelError(
            f"The prior on {where!r} is not a valid {name}: {error}. See PyMC's manual."
        ) from None


def random_variable(distributions: Sequence[OfPyMC], *, scalar: bool) -> TensorVariable:
    """One variable for some distributions of the same form: a vector, unless it is `scalar`."""
    import pymc as pm
    from pymc.distributions.shape_utils import change_dist_size

    columns = np.transpose([distribution.numbers for distribution in distributions])
    numbers = (column[0] if np.ptp(column) == 0 else column for column in columns)
    variable = distributions[0].build(pm, numbers)
    return variable if scalar else change_dist_size(variable, (len(distributions),))


@in_double_precision
def compiled_density(distribution: OfPyMC, *, of_log: bool) -> Linked:
    """The log density of the variable or of its log, and its slope, as a function of `numbers`."""
    key = distribution.form, of_log
    if key not in _DENSITIES:
        import pymc as pm
        import pytensor
        import pytensor.tensor as pt

        point, numbers = pt.dvector("point"), pt.dvector("numbers")
        variable = distribution.build(pm, (numbers[k] for k in range(len(distribution.numbers))))
        density = pm.logp(variable, pt.exp(point[0]) if of_log else point[0])
        if of_log:
            density += point[0]
        density = pytensor.graph.rewrite_graph(density, ["local_remove_check_parameter"])
        rows = pt.stack([density[None], pytensor.grad(density, point)])
        _DENSITIES[key] = link("density", [point, numbers], [rows], len(distribution.numbers))
    return _DENSITIES[key]


def log_density(variable: TensorVariable, value: TensorVariable) -> TensorVariable:
    """Minus infinity where a parameter is out of range, as a kernel cannot raise an error."""
    import pymc as pm
    import pytensor

    rewrites = ["local_check_parameter_to_ninf_switch"]
    return pytensor.graph.rewrite_graph(pm.logp(variable, value), rewrites)


def sampler_of(inputs: Sequence[TensorVariable], variable: TensorVariable) -> Callable[..., Floats]:
    """A function of a generator and of values for the inputs, which draws the variable."""
    import pytensor
    from pymc.pytensorf import find_rng_nodes

    function = pytensor.function(inputs, variable, mode="FAST_COMPILE")

    def sample(rng: np.random.Generator, *values: Floats) -> Floats:
        for generator in find_rng_nodes([variable]):
            generator.set_value(np.random.default_rng(rng.integers(2**63)), borrow=True)
        return np.asarray(function(*values), dtype=float)

    return sample
