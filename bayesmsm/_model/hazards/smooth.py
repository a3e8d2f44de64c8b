"""A hazard family as numbers: its PyTensor expression compiled, checked and evaluated.

The compiled form takes working-scale parameters, less the proportional one, and gives the log of
the hazard or of the cumulative hazard, with derivatives. It is cached on disk under a hash of the
expression.
"""

from __future__ import annotations

import hashlib
import weakref
from types import FunctionType
from typing import Any, NamedTuple

import numba
import numpy as np

from bayesmsm._arrays import Floats, Ints, offsets
from bayesmsm._errors import BayesMSMError, ModelError
from bayesmsm._kernels import baselines as profiles
from bayesmsm._kernels import increments
from bayesmsm._kernels.compilation import source_key
from bayesmsm._kernels.increments import LOG_CUMULATIVE, LOG_HAZARD
from bayesmsm._kernels.linkage import Linked
from bayesmsm._model.hazards.hazard import BasisHazard, Hazard
from bayesmsm._model.hazards.registry import is_built_in
from bayesmsm._model.tied import Transition

_BUILT_IN: dict[str, Linked] = {}
_USERS: dict[int, Linked] = {}

# Stand-ins for the names that `_compile` gives each copy of `_evaluate`.
_N_SHAPES: int
_hazard: Any
_cumulative: Any


def _evaluate(mode: int, x: Any, size: int, data: Any, outputs: Any, gradient: Any) -> float:
    times, shapes = numba.carray(x, size), numba.carray(data, _N_SHAPES).view(np.float64)  # noqa: F821
    (rows,) = _cumulative(times, shapes) if mode == LOG_CUMULATIVE else _hazard(times, shapes)  # noqa: F821
    for i in range(size):
        outputs[i] = rows[0, i]
    for k in range(len(rows) - 1):
        for i in range(size):
            gradient[k * size + i] = rows[k + 1, i]
    return 0.0


def shape_positions(family: Hazard) -> list[int]:
    """The parameters that shape the time profile: all but the proportional one."""
    return [i for i, parameter in enumerate(family.parameters) if not parameter.proportional]


def _expressions(family: Hazard) -> tuple[list[Any], list[Any]]:
    """Inputs (times, working values); then each of the two logs over its derivatives."""
    import pytensor
    import pytensor.tensor as pt

    time, working = pt.dvector("time"), pt.dvector("working")
    safe = pt.switch(time > 0, time, 1.0) if family.singular_at_zero else time
    values: dict[str, Any] = {p.name: pt.constant(np.float64(1)) for p in family.parameters}
    spread = []  # one copy of each parameter for each time, so that derivatives stay apart
    for k, position in enumerate(shape_positions(family)):
        parameter = family.parameters[position]
        spread.append(pt.full_like(time, working[k]))
        values[parameter.name] = pt.exp(spread[k]) if parameter.support == "positive" else spread[k]
    hazard = pt.broadcast_to(family.log_hazard(safe, **values), time.shape)
    cumulative = family.log_cumulative_hazard(safe, **values)
    if family.singular_at_zero:
        cumulative = pt.switch(time > 0, cumulative, -np.inf)
    return [time, working], [
        pt.stack([value, *pytensor.grad(value.sum(), spread, disconnected_inputs=unused)])
        for value, unused in ((hazard, "ignore"), (cumulative, "raise"))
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


def _logs(linked: Linked, mode: int, working: Floats, times: Floats) -> Floats:
    """Of shape (time, draw)."""
    linked.load()
    working, times = np.array(working, order="C"), np.array(times, dtype=float)
    return increments.logs_by_draw(linked.key, mode, working, times).T


def _log_sum(basis: Floats, working: Floats) -> Floats:
    """The log of a positive sum of functions, of shape (column of `basis`, draw)."""
    with np.errstate(divide="ignore"):
        if working.shape[1] == 0:
            return np.broadcast_to(np.log(basis.T), (basis.shape[1], len(working)))
        return np.asarray(np.log(basis.T @ np.exp(working.T)))


def log_hazard(family: Hazard, working: Floats, times: Floats) -> Floats:
    """The log hazard, less its proportional factor, of shape (time, draw).

    `working` holds the family's other parameters, of shape (draw, parameter).
    """
    if isinstance(family, BasisHazard):
        return _log_sum(family.basis(times), working)
    return _logs(compiled(family), LOG_HAZARD, working, times)


def log_increments(
    family: Hazard, working: Floats, start: Floats, end: Floats, length: Floats | None = None
) -> Floats:
    """As `log_hazard`, for the hazard integrated from each start to each end.

    Give each `length` where it is known better than the difference of its ends. The result is NaN
    where the formula of a user's family breaks down.
    """
    length = end - start if length is None else length
    if isinstance(family, BasisHazard):
        return _log_sum(_basis_integrals(family, start, end, length), working)
    # On a mesh most stretches start where the one before ends, and that time is needed once.
    is_apart = np.append(True, start[1:] != end[:-1])[: len(start)]
    upper = np.arange(len(start)) + np.cumsum(is_apart)
    times = np.empty(len(start) + is_apart.sum())
    times[upper - 1], times[upper] = start, end
    logs = increments.log_increments_by_draw(
        compiled(family).key,
        family.singular_at_zero,
        np.array(working, order="C"),
        times,
        upper - 1,
        upper,
        np.array(length, dtype=float),
    )
    if (overflows := logs == np.inf).any():
        logs[overflows & ~_really_overflows(family, working)] = np.nan
    return logs


def _really_overflows(family: Hazard, working: Floats) -> Any:
    """For each draw, whether the cumulative hazard outgrows a float, or only some part of it."""
    logs = _logs(compiled(family), LOG_CUMULATIVE, working, 2.0 ** np.arange(-100, 1000, 0.5))
    return np.where(np.isfinite(logs), logs, -np.inf).max(axis=0) > np.log(1e20)


def _basis_integrals(family: BasisHazard, start: Floats, end: Floats, length: Floats) -> Floats:
    integrals = family.integrals(start, end)
    blurred = np.abs(end - start - length) > 1e-9 * length
    if blurred.any():
        integrals[:, blurred] = family.basis((start + end)[blurred] / 2) * length[blurred]
    return integrals


class Nodes(NamedTuple):
    """Where the kernels want baselines. Times have a row for each clock, reset second."""

    n_jumps: int
    instants: Floats  # (clock, dated jump and then quadrature point)
    ends: Floats  # (clock, end of some stretch)
    lower: Ints  # (stretch,) column of `ends`
    upper: Ints
    length: Floats


def tabulate(transitions: list[Transition], nodes: Nodes) -> profiles.Baselines:
    """The transitions' profiles for the kernels."""
    keys, first_basis = [], []
    bases = [np.empty((0, nodes.instants.shape[1] + len(nodes.length)))]
    for transition in transitions:
        family, clock = transition.family, int(transition.reset)
        first_basis.append(sum(map(len, bases)))
        if isinstance(family, BasisHazard):
            keys.append(profiles.BASIS)
            start, end = nodes.ends[clock, nodes.lower], nodes.ends[clock, nodes.upper]
            integrals = _basis_integrals(family, start, end, nodes.length)
            bases.append(np.hstack([family.basis(nodes.instants[clock]), integrals]))
        else:
            keys.append(compiled(family).key)
    return profiles.Baselines(
        np.array(keys),
        np.array([transition.family.singular_at_zero for transition in transitions]),
        np.array([transition.reset for transition in transitions]),
        np.array(first_basis),
        offsets(np.array([len(transition.shapes) for transition in transitions])),
        np.array([at for transition in transitions for at in transition.shapes]),
        *nodes,
        np.vstack(bases),
    )


def _check_numbers(family: Hazard, linked: Linked) -> None:
    """Refuse a user's family whose declarations and formulas disagree."""
    shapes = [family.parameters[i] for i in shape_positions(family)]
    working = 0.1 + 0.15 * np.arange(len(shapes))[None]
    times = np.array([0.3, 0.7, 1.0, 1.6])

    def cumulative(at: Floats, values: Floats = working) -> Floats:
        return np.exp(_logs(linked, LOG_CUMULATIVE, values, at)[:, 0])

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
        np.allclose(np.exp(_logs(linked, LOG_HAZARD, working, times)[:, 0]), slope, rtol=1e-5),
        "`hazard` is not the derivative of `cumulative_hazard`, or one of their logs disagrees; "
        "correct it or remove it",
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
    natural = np.where(positive, np.exp(working[0]), working[0])
    require(
        np.allclose(_as_written(family, times, natural, 1.0), reference, rtol=1e-7),
        "`log_cumulative_hazard` is not the log of `cumulative_hazard`; correct it or remove it",
    )
    require(
        not proportional
        or np.allclose(_as_written(family, times, natural, 3.0), 3 * reference, rtol=1e-7),
        "the hazard is not proportional to the parameter marked `proportional`",
    )


def _as_written(family: Hazard, times: Floats, shapes: Floats, factor: float) -> Any:
    """A user's own `cumulative_hazard`, with any proportional parameter at `factor`."""
    import pytensor.tensor as pt

    values = {parameter.name: pt.constant(np.float64(factor)) for parameter in family.parameters}
    for position, value in zip(shape_positions(family), shapes, strict=True):
        values[family.parameters[position].name] = pt.constant(np.full(len(times), value))
    time = pt.dvector("time")
    return family.cumulative_hazard(time, **values).eval({time: times}, mode="FAST_COMPILE")
