"""The parameter values that a prediction is made from."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._data.histories import Histories
from bayesmsm._errors import ModelError, warn, whole_number
from bayesmsm._inference.fit import Fit
from bayesmsm._inference.point_fit import PointFit
from bayesmsm._inference.prior_sample import PriorSample
from bayesmsm._likelihood.binding import Role, known_structure
from bayesmsm._model.formulas.calendar import Calendar
from bayesmsm._model.known import KnownModel
from bayesmsm._model.model import Model
from bayesmsm._model.tied import TiedModel
from bayesmsm._prediction.groups import with_new_groups

Predictable = Fit | PointFit | KnownModel | PriorSample
_NORMAL_DRAWS = 1000


@dataclass(frozen=True)
class Source:
    """Rows of working values: the point estimate if there is one, then the draws."""

    structure: TiedModel
    values: Floats
    shape: tuple[int, int]  # chains and draws; no draws means that there is no interval
    has_point: bool
    time_unit: str | None

    @property
    def identity(self) -> str | None:
        """Equal where draws correspond one to one; None if nothing is uncertain."""
        if len(self.values) == 1 and self.shape == (1, 1) and not self.has_point:
            return None
        return hashlib.sha256(np.ascontiguousarray(self.values).tobytes()).hexdigest()


def model_of(x: object, *, multi_state: bool | None = True) -> Model:
    """The model behind anything that can be predicted from, which must be of the kind asked for."""
    if not isinstance(x, Predictable):
        raise ModelError(
            "A prediction needs parameters: pass a fit, or model.at({...}), "
            f"not a {type(x).__name__}."
        )
    if multi_state and not x.model._multi_state:
        raise ModelError(
            "Co-infection is not a Markov process, so this does not apply. Use bm.prevalence, "
            "bm.infection_hazard, bm.infection_rates or bm.kendall_tau."
        )
    if multi_state is False and x.model._multi_state:
        raise ModelError("This is for a bm.Coinfection. For a multi-state model, see bm.occupancy.")
    return x.model


def _data_of(x: object) -> Histories | None:
    return x._data if isinstance(x, KnownModel) else getattr(x, "histories", None)


def time_unit_of(x: object) -> str | None:
    """The unit of a fit's parameters, or of known ones that were given data."""
    data = _data_of(x)
    return None if data is None else data.time_unit


def calendar_of(x: Predictable | Model) -> Calendar | None:
    """How the data behind some parameters turned dates into times, if they did."""
    return None if isinstance(x, Model) else Calendar.of(x.model, _data_of(x))


def make_source(
    x: Predictable,
    table: pd.DataFrame,
    role: Role,
    draws: int | None,
    population: pd.DataFrame | None = None,
) -> Source:
    """Parameter values for predictions on a table of covariates, thinned to `draws` if given."""
    count = None if draws is None else whole_number("draws", draws, 1)
    if isinstance(x, KnownModel):
        if count is not None:
            raise ModelError("`draws` is for a fit. Known parameters have no uncertainty.")
        structure = known_structure(x, table, role, population)
        free: Floats = np.append(x._free_values(structure), np.zeros(structure.n_effects))
        values = with_new_groups(structure, structure.parameters.with_fixed(free[None]))
        return Source(structure, values, (1, 1), False, time_unit_of(x))
    structure, unit = x._setting.structure, x.histories.time_unit
    if isinstance(x, PointFit):
        free = np.vstack([x._point, approximate(x, count or _NORMAL_DRAWS)])
        return Source(
            structure, structure.parameters.with_fixed(free), (1, len(free) - 1), True, unit
        )
    shape, free = x._working.shape[:2], x._working.reshape(-1, x._working.shape[-1])
    if count is not None:
        if count > len(free):
            raise ModelError(f"`draws` is {count}, but the fit has only {len(free)}.")
        shape, free = (1, count), free[np.linspace(0, len(free) - 1, count).astype(int)]
    return Source(
        structure,
        with_new_groups(structure, structure.parameters.with_fixed(free)),
        shape,
        False,
        unit,
    )


def approximate(fit: PointFit, count: int, rng: np.random.Generator | None = None) -> Floats:
    """Draws from the normal approximation; without `rng`, the same ones on every call."""
    if not fit.converged:
        warn(
            "This fit has no normal approximation, so its predictions have no intervals, and "
            f"they may be arbitrary. Use bm.fit. {' '.join(fit.messages)}"
        )
        return np.empty((0, fit.n_parameters))
    return fit._draw(count, rng or np.random.default_rng(0))
