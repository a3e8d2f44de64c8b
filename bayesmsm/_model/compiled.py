"""PyTensor expressions as functions that the kernels can call.

Each is cached on disk under a hash of the expression, and is built only if the cache lacks it.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import TYPE_CHECKING

import numba
import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._kernels.compilation import source_key
from bayesmsm._kernels.linkage import Linked
from bayesmsm._model.pytensor_settings import cache_by_processor, in_double_precision

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

# Stand-ins for the names that `link` gives each copy of `_evaluate`.
_N_NUMBERS: int
_first: Callable[[Floats, Floats], tuple[Floats]]
_last: Callable[[Floats, Floats], tuple[Floats]]


def _evaluate(
    mode: int, x: Floats, size: int, data: Floats, outputs: Floats, gradient: Floats
) -> float:
    points, numbers = numba.carray(x, size), numba.carray(data, _N_NUMBERS).view(np.float64)  # noqa: F821
    (rows,) = _last(points, numbers) if mode else _first(points, numbers)  # noqa: F821
    n_columns = rows.shape[1]
    for i in range(n_columns):
        outputs[i] = rows[0, i]
    for k in range(len(rows) - 1):
        for i in range(n_columns):
            gradient[k * n_columns + i] = rows[k + 1, i]
    return 0.0


def link(
    name: str, inputs: Sequence[TensorVariable], outputs: Sequence[TensorVariable], n_numbers: int
) -> Linked:
    """A function of two vectors: some points, and so many numbers.

    Its mode picks one of one or two `outputs`. Each is a matrix, in which a column holds a value
    and then its derivatives.
    """
    import pytensor
    from pytensor.graph.basic import Constant
    from pytensor.graph.traversal import ancestors

    digest = hashlib.sha256(f"{pytensor.__version__} {source_key(__file__)} {n_numbers}".encode())
    digest.update(str(pytensor.dprint(outputs, file="str")).encode())
    for variable in ancestors(outputs):
        if isinstance(variable, Constant):
            digest.update(repr(np.asarray(variable.data).tolist()).encode())

    namespace = {**globals(), "_N_NUMBERS": n_numbers}
    function = FunctionType(_evaluate.__code__, namespace, f"{name}_{digest.hexdigest()[:20]}")
    function.__qualname__ = function.__name__

    @in_double_precision
    def prepare() -> None:
        cache_by_processor()
        compiled = [
            pytensor.function(inputs, [output], mode="NUMBA", on_unused_input="ignore").vm.jit_fn
            for output in outputs
        ]
        namespace.update(_first=compiled[0], _last=compiled[-1])

    return Linked(function, prepare)
