"""A hazard family as numbers: its PyTensor expression compiled, checked and evaluated.

The compiled form takes working-scale parameters, less the proportional one, and gives the hazard
or the cumulative hazard with its derivatives. It is cached on disk under a hash of the expression.
"""

from __future__ import annotations

import hashlib
import weakref
from types import FunctionType
from typing import Any

import numba
import numpy as np

from bayesmsm._arrays import Floats, offsets
from bayesmsm._errors import BayesMSMError, ModelError
from bayesmsm._kernels import profiles
from bayesmsm._kernels.compilation import source_key
from bayesmsm._kernels.linkage import Linked
from bayesmsm._model.families import is_built_in
from bayesmsm._model.hazard import BasisHazard, Hazard
from bayesmsm._model.structure import Transition

_BUILT_IN: dict[str, Linked] = {}
_USERS: dict[int, Linked] = {}

# Stand-ins for the names that `_compile` gives each copy of `_evaluate`.
_N_SHAPES: int
_hazard: Any
_cumulative: Any


def _evaluate(mode: int, x: Any, size: int, data: Any, outputs: Any, gradient: Any) -> float:
    times, shapes = numba.carray(x, size), numba.carray(data, _N_SHAPES).view(np.float64)  # noqa: F821
    (rows,) = _cumulative(times, shapes) if mode == profiles.CUMULATIVE else _hazard(times, shapes)  # noqa: F821
    for i in range(size):
        outputs[i] = rows[0, i]
    for k in range(len(rows) - 1):
        for i in range(size):
            gradient[k * size + i] = rows[k + 1, i]
    return 0.0


def shape_positions(family: Hazard) -> list[int]:
    """The parameters that shape the time profile: all but the proportional one."""
    return [i for i, parameter in enumerate(family.parameters) if not parameter.proportional]


def _expressions(family: Hazard, factor: float = 1.0) -> tuple[list[Any], list[Any]]:
    """Inputs (times, working values); then hazard and cumulative hazard over their derivatives."""
    import pytensor
    import pytensor.tensor as pt

    time, working = pt.dvector("time"), pt.dvector("working")
    safe = pt.switch(time > 0, time, 1.0) if family.singular_at_zero else time
    values: dict[str, Any] = {p.name: pt.constant(np.float64(factor)) for p in family.parameters}
    spread = []  # one copy of each parameter for each time, so that derivatives stay apart
    for k, position in enumerate(shape_positions(family)):
        parameter = family.parameters[position]
        spread.append(pt.full_like(time, working[k]))
        values[parameter.name] = pt.exp(spread[k]) if parameter.support == "positive" else spread[k]
    hazard = pt.broadcast_to(family.hazard(safe, **values), time.shape)
    cumulative = family.cumulative_hazard(safe, **values)
    if family.singular_at_zero:
        cumulative = pt.switch(time > 0, cumulative, 0.0)
    return [time, working], [
        pt.stack([value, *pytensor.grad(value.sum(), spread)]) for value in (hazard, cumulative)
    ]


def _compile(family: Hazard) -> Linked:
    import pytensor
    from pytensor.graph.basic import Constant
    from pytensor.graph.traversal import ancestors

    try:
        inputs, outputs = _expressions(family)
    except BayesMSMError:
        raise
    except Exception as error:
        raise ModelError(
            f"The hazard family {family.name!r} failed: {error}. `cumulative_hazard` must take "
            "`time` and each parameter by name, and use all of them in a PyTensor expression."
        ) from error
    digest = hashlib.sha256((pytensor.__version__ + source_key(__file__)).encode())
    digest.update(str(pytensor.dprint(outputs, file="str")).encode())
    for variable in ancestors(outputs):
        if isinstance(variable, Constant):
            digest.update(repr(np.asarray(variable.data).tolist()).encode())
        elif variable.owner is None and variable not in inputs:
            raise ModelError(f"The hazard family {family.name!r} may use no shared variable.")

    namespace = {**globals(), "_N_SHAPES": len(shape_positions(family))}
    function = FunctionType(_evaluate.__code__, namespace, f"family_{digest.hexdigest()[:20]}")
    function.__qualname__ = function.__name__

    def prepare() -> None:
        for name, output in zip(("_hazard", "_cumulative"), outputs, strict=True):
            compiled = pytensor.function(inputs, [output], mode="NUMBA", on_unused_input="ignore")
            namespace[name] = compiled.vm.jit_fn

    return Linked(function, prepare)


def compiled(family: Hazard) -> Linked:
    """The family's compiled form, loaded and so reachable from the kernels."""
    if is_built_in(family):
        if family.name not in _BUILT_IN:
            _BUILT_IN[family.name] = _compile(family)
        linked = _BUILT_IN[family.name]
    elif id(family) in _USERS:
        linked = _USERS[id(family)]
    else:
        linked = _compile(family)
        _check_numbers(family, linked)
        _USERS[id(family)] = linked
        weakref.finalize(family, _USERS.pop, id(family))
    linked.load()
    return linked


def _profile(linked: Linked, shapes: Floats, times: Floats, *, cumulative: bool) -> Floats:
    linked.load()
    mode = profiles.CUMULATIVE if cumulative else profiles.HAZARD
    return profiles.for_each_draw(
        linked.key, mode, np.array(shapes, order="C"), np.array(times, dtype=float)
    )


def baseline(family: Hazard, working: Floats, times: Floats, *, cumulative: bool) -> Floats:
    """The hazard or cumulative hazard, less its proportional factor, of shape (draw, time).

    `working` holds the family's other parameters, of shape (draw, parameter).
    """
    if isinstance(family, BasisHazard):
        basis = family.basis(times, cumulative=cumulative)
        if working.shape[1] == 0:
            return np.broadcast_to(basis, (len(working), len(times)))
        return np.exp(working) @ basis
    return _profile(compiled(family), working, times, cumulative=cumulative)


def tabulate(transitions: list[Transition], times: Floats, n_hazards: int) -> profiles.Profiles:
    """The transitions' profiles for the kernels. `times` has a row for each clock, reset second."""
    keys, first_basis, bases = [], [], [np.empty((0, times.shape[1]))]
    for transition in transitions:
        family, clock = transition.family, times[int(transition.reset)]
        first_basis.append(sum(map(len, bases)))
        if isinstance(family, BasisHazard):
            keys.append(profiles.BASIS)
            hazards = family.basis(clock[:n_hazards], cumulative=False)
            bases.append(np.hstack([hazards, family.basis(clock[n_hazards:], cumulative=True)]))
        else:
            keys.append(compiled(family).key)
    return profiles.Profiles(
        np.array(keys),
        np.array([transition.reset for transition in transitions]),
        np.array(first_basis),
        offsets(np.array([len(transition.shapes) for transition in transitions])),
        np.array([at for transition in transitions for at in transition.shapes]),
        n_hazards,
        times,
        np.vstack(bases),
    )


def _check_numbers(family: Hazard, linked: Linked) -> None:
    """Refuse a user's family whose declarations and formulas disagree."""
    shapes = [family.parameters[i] for i in shape_positions(family)]
    working = 0.1 + 0.15 * np.arange(len(shapes))[None]
    times = np.array([0.3, 0.7, 1.0, 1.6])

    def cumulative(at: Floats, values: Floats = working) -> Floats:
        return np.asarray(_profile(linked, values, at, cumulative=True)[0])

    def require(holds: Any, fault: str) -> None:
        if not holds:
            raise ModelError(f"The hazard family {family.name!r} is not valid: {fault}.")

    reference = cumulative(times)
    require(
        (np.diff(reference, prepend=0) >= 0).all() and abs(cumulative(np.array([1e-60]))[0]) < 1e-6,
        "its cumulative hazard must rise from 0 at time 0",
    )
    slope = (cumulative(times + 1e-5) - cumulative(times - 1e-5)) / 2e-5
    require(
        np.allclose(_profile(linked, working, times, cumulative=False), slope, rtol=1e-5),
        "`hazard` is not the derivative of `cumulative_hazard`; correct it or remove it",
    )
    powers = np.array([float(parameter.per_time) for parameter in shapes])
    positive = np.array([parameter.support == "positive" for parameter in shapes], dtype=bool)
    rescaled = np.where(positive, working - powers * np.log(2), working * 2.0**-powers)
    ratio = cumulative(2 * times, rescaled) / reference
    proportional = len(shapes) < len(family.parameters)
    require(
        np.allclose(ratio, ratio[0] if proportional else 1.0, rtol=1e-7),
        "a change in the unit of time changes its shape; check each parameter's `per_time`, "
        "and make any fixed time in the formula a parameter",
    )
    if proportional:
        inputs, outputs = _expressions(family, factor=3.0)
        point = dict(zip(inputs, (times, working[0]), strict=True))
        tripled = outputs[1].eval(point, mode="FAST_COMPILE", on_unused_input="ignore")[0]
        require(
            np.allclose(tripled, 3 * reference, rtol=1e-7),
            "the hazard is not proportional to the parameter marked `proportional`",
        )
