"""The log-likelihood of one model on one data set, on a mesh that it can check and refine."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._data.dates import require_same_unit
from bayesmsm._data.histories import Histories
from bayesmsm._errors import DataError, ModelError, expect, quoted, warn
from bayesmsm._kernels.likelihood import LOG_LIKELIHOOD
from bayesmsm._kernels.squaring import LIMIT
from bayesmsm._likelihood.binding import describe, known_structure, learn_structure
from bayesmsm._likelihood.intervals import Records, make_records
from bayesmsm._likelihood.layout import MOST_CELLS, lay_out
from bayesmsm._likelihood.units import make_units
from bayesmsm._model.design import UNNAMED
from bayesmsm._model.known import KnownModel
from bayesmsm._model.model import Model
from bayesmsm._model.scaling import Reference
from bayesmsm._model.structure import Structure
from bayesmsm._threads import each, usable_cores

NOT_INTEGRATED = "the group effects are not integrated out, and their joint mode would mislead."

_LARGE = 300_000
_FINEST = 256
"""The most cells to one piece of an interval."""


if TYPE_CHECKING:
    from bayesmsm._coinfection.serology import Serology

type Data = Histories | Serology


class Likelihood:
    """A function of the free working values."""

    def __init__(self, structure: Structure, records: Records) -> None:
        self.structure, self.records = structure, records
        self._design = structure.design.matrix(records.covariates)
        if (self._design[:, [column.is_group for column in structure.design.columns]] < 0).any():
            raise DataError(
                f"{quoted(UNNAMED)} serve only in a prediction's `profile`. Name a fitted group."
            )
        self._onsets = structure.design.onsets(records.covariates)
        self._units = make_units(structure, records, self._design, self._onsets)
        self.cells: Ints = np.ones(len(self._units.first), dtype=np.int64)
        self.cores = usable_cores(None)
        self.is_exact = not self._units.approximate.any()

    @classmethod
    def of(cls, model: Model, histories: Data) -> Likelihood:
        """Check a model against histories, and tie it to them."""
        if isinstance(model, KnownModel):
            raise ModelError("This model's parameters are known. To fit it, pass its `.model`.")
        expect("model", model, Model, "a bm.Model (it comes first, then the histories)")
        model, histories = model._tied(histories)
        records = make_records(model, histories)
        return cls(learn_structure(model, records), records)

    @cached_property
    def reference(self) -> Reference:
        """What default priors may know of the data."""
        return describe(self.structure, self.records, self._design, self._onsets)

    @cached_property
    def data(self) -> Ints:
        """The packed problem, whose outputs are the subjects' log-likelihoods."""
        return lay_out(self.structure, self._units, self.cells, len(self.records.subjects))

    @property
    def threads(self) -> int:
        """How many evaluations to run at once. Small ones do not repay a thread."""
        return self.cores if len(self.data) > _LARGE else 1

    def with_gradient(self, free: Floats) -> tuple[float, Floats]:
        """The total, and its gradient."""
        return LOG_LIKELIHOOD.total(free, self.data)

    def by_subject(self, free: Floats) -> Floats:
        """Each subject's weighted log-likelihood, for free values on the last axis."""
        out = np.empty((*free.shape[:-1], len(self.records.subjects)))

        def fill(index: tuple[int, ...]) -> None:
            out[index] = LOG_LIKELIHOOD.values(free[index], self.data, out.shape[-1])

        each(fill, np.ndindex(free.shape[:-1]), self.threads)
        return out

    def on_mesh(self, cells: Ints) -> Likelihood:
        """The same likelihood with so many cells to each piece of each unit."""
        other = copy.copy(self)
        other.__dict__.pop("data", None)
        other.cells = cells
        return other

    def _errors(self, points: Floats) -> Floats:
        """Each unit's weighted error at each point, judged by a mesh twice as fine."""
        values = []
        for cells in (self.cells, 2 * self.cells):
            data = lay_out(self.structure, self._units, cells, None)
            values.append(np.array([LOG_LIKELIHOOD.values(x, data, len(cells)) for x in points]))
        with np.errstate(invalid="ignore"):
            errors = np.abs(values[0] - values[1]) * (16 / 15) * self._units.weight
        return np.where(np.isfinite(errors) & self._units.approximate, errors, 0.0)

    def mesh_error(self, points: Floats) -> float:
        """The worst, over points, of the sum of the units' absolute errors."""
        return 0.0 if self.is_exact else float(self._errors(points).sum(axis=1).max())

    def refined(self, points: Floats, tolerance: float) -> tuple[Likelihood, float]:
        """A mesh, no coarser than this one, that is accurate at every point; and its error."""
        current = self
        while not current.is_exact:
            errors = current._errors(points)
            worst = float(errors.sum(axis=1).max())
            if worst <= tolerance:
                return current, worst
            cells = _spend_cells(current.cells, errors.max(axis=0), tolerance)
            n_pieces = np.bincount(self._units.unit[self._units.pieces.interval])
            if (cells == current.cells).all() or 2 * (cells @ n_pieces) > MOST_CELLS:
                return current, worst
            current = current.on_mesh(cells)
        return current, 0.0


def _spend_cells(cells: Ints, errors: Floats, tolerance: float) -> Ints:
    """The fewest cells that meet a tolerance, if each unit's error falls as their fourth power."""
    merit = errors**0.2 * cells**0.8

    def wanted(price: float) -> Floats:
        return np.clip(np.round(price * merit), cells, np.minimum(4 * cells, _FINEST))

    low, high = 1e-3, 1e12
    for _ in range(40):
        middle = np.sqrt(low * high)
        if errors @ (cells / wanted(middle)) ** 4 > 0.7 * tolerance:
            low = middle
        else:
            high = middle
    # Without the cap, one stubborn unit would have all the others refined in its stead.
    uncapped = (merit.sum() / (0.7 * tolerance)) ** 0.25
    return wanted(min(high, 1.5 * uncapped)).astype(np.int64)


def log_likelihood(known: KnownModel, histories: Data) -> float:
    """The log-likelihood of histories under a model with known parameters.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"id": 1, "t": [0, 40], "state": "alive"})
    >>> histories = bm.Histories(table, subject="id", time="t", state="state")
    >>> bm.log_likelihood(bm.Model(["alive -> dead"]).at({"rate": 1}), histories)
    -40.0
    """
    expect("known", known, KnownModel, "a model with known parameters, from model.at({...})")
    if known.model._has_groups:
        raise ModelError(
            f"With random effects there is no log-likelihood at known values: {NOT_INTEGRATED}"
        )
    records = make_records(*known.model._tied(histories))
    if known._data is not None:
        require_same_unit(known._data.time_unit, histories.time_unit)
    structure = known_structure(known, records, "sample")
    free = known._free_values(structure)
    tolerance = 1e-8 * float(records.weight.sum())
    likelihood, error = Likelihood(structure, records).refined(free[None], tolerance)
    value = float(likelihood.by_subject(free).sum())
    if np.isnan(value) or value == np.inf:
        raise ModelError(
            "The log-likelihood cannot be computed at these values: a hazard overflows, or "
            f"integrates to over {LIMIT:g} between two rows. Check the values and their units."
        )
    for message in records.warnings:
        warn(message)
    if error > max(1e-3, tolerance):
        warn(f"A hazard changes so sharply that the log-likelihood may be out by {error:.2g}.")
    return value
