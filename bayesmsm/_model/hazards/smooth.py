"""Hazards given by a formula: its PyTensor expression, compiled and evaluated.

The compiled form takes the shapes on the working scale, and gives the log of the hazard or of the
cumulative hazard, with derivatives.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from bayesmsm._arrays import Bools, Floats
from bayesmsm._errors import BayesMSMError, ModelError
from bayesmsm._kernels import increments
from bayesmsm._kernels.increments import LOG_CUMULATIVE, LOG_HAZARD
from bayesmsm._kernels.linkage import Linked
from bayesmsm._model.compiled import link
from bayesmsm._model.hazards.family import Family, Tabulated
from bayesmsm._model.hazards.hazard import Hazard
from bayesmsm._model.pytensor_settings import in_double_precision

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

_COMPILED: dict[Hashable, Linked] = {}


class SmoothFamily(Hazard, Family):
    """A family that writes `log_hazard` and `log_cumulative_hazard`.

    On the log scale those hold any shape on any time axis.
    """

    def compiled(self) -> Linked:
        """Its formulas as a linked function."""
        if self.identity not in _COMPILED:
            _COMPILED[self.identity] = compile_formulas(self)
        return _COMPILED[self.identity]

    def load(self) -> Linked:
        linked = self.compiled()
        linked.load()
        return linked

    def tabulated(self, instants: Floats, start: Floats, end: Floats, length: Floats) -> Tabulated:
        return Tabulated(self.load().key, np.empty((0, len(instants) + len(length))))

    def log_baseline(self, shapes: Floats, times: Floats) -> Floats:
        return logs_of(self.compiled(), LOG_HAZARD, shapes, times)

    def log_integrals(self, shapes: Floats, start: Floats, end: Floats, length: Floats) -> Floats:
        # On a mesh most stretches start where the one before ends, and that time is needed once.
        is_apart = np.append(True, start[1:] != end[:-1])[: len(start)]
        upper = np.arange(len(start)) + np.cumsum(is_apart)
        times = np.empty(len(start) + is_apart.sum())
        times[upper - 1], times[upper] = start, end
        logs = increments.log_increments_by_draw(
            self.load().key,
            self.singular_at_zero,
            np.array(shapes, order="C"),
            times,
            upper - 1,
            upper,
            np.array(length, dtype=float),
        )
        overflows = logs == np.inf
        if overflows.any():
            logs[overflows & ~self._really_overflows(shapes)] = np.nan
        return logs

    def _really_overflows(self, shapes: Floats) -> Bools:
        """For each draw, whether the cumulative hazard outgrows a float, or only a part of it."""
        logs = logs_of(self.compiled(), LOG_CUMULATIVE, shapes, 2.0 ** np.arange(-100, 1000, 0.5))
        return np.where(np.isfinite(logs), logs, -np.inf).max(axis=0) > np.log(1e20)


def logs_of(linked: Linked, mode: int, shapes: Floats, times: Floats) -> Floats:
    """A compiled family's log hazard or log cumulative hazard, of shape (time, draw)."""
    linked.load()
    shapes, times = np.array(shapes, order="C"), np.array(times, dtype=float)
    return increments.logs_by_draw(linked.key, mode, shapes, times).T


def _expressions(family: SmoothFamily) -> tuple[list[TensorVariable], list[TensorVariable]]:
    """Inputs (times, working values); then each of the two logs over its derivatives."""
    import pytensor
    import pytensor.tensor as pt

    time, working = pt.dvector("time"), pt.dvector("working")
    safe = pt.switch(time > 0, time, 1.0) if family.singular_at_zero else time
    values = {p.name: pt.constant(np.float64(1)) for p in family.parameters}
    spread = []  # one copy of each parameter for each time, so that derivatives stay apart
    for k, position in enumerate(family.shapes):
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


@in_double_precision
def compile_formulas(family: SmoothFamily) -> Linked:
    """A function of times, for the kernels, whose modes are `LOG_HAZARD` and `LOG_CUMULATIVE`."""
    from pytensor.graph.basic import Constant
    from pytensor.graph.traversal import graph_inputs

    try:
        inputs, outputs = _expressions(family)
    except BayesMSMError:
        raise
    except Exception as error:
        raise ModelError(
            f"The hazard family {family.name!r} failed: {error}. `cumulative_hazard` must take "
            "`time` and each parameter by name, and use all of them in a PyTensor expression."
        ) from error
    for variable in graph_inputs(outputs):
        if not isinstance(variable, Constant) and variable not in inputs:
            raise ModelError(f"The hazard family {family.name!r} may use no shared variable.")
    return link("family", inputs, outputs, len(family.shapes))
