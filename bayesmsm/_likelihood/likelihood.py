"""The log-likelihood of one model on one data set, on a mesh that it can check and refine."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._data.dates import require_same_unit
from bayesmsm._data.histories import Histories
from bayesmsm._errors import DataError, ModelError, expect, quoted, warn
from bayesmsm._kernels.baselines import LARGEST
from bayesmsm._kernels.markov import LOG_LIKELIHOOD
from bayesmsm._kernels.squaring import LIMIT
from bayesmsm._likelihood.binding import describe, known_structure, learn_structure
from bayesmsm._likelihood.markov.layout import lay_out
from bayesmsm._likelihood.markov.refinement import Mesh
from bayesmsm._likelihood.markov.segments import make_units
from bayesmsm._model.follow_up.histories import Records, make_records
from bayesmsm._model.formulas.design import UNNAMED
from bayesmsm._model.known import KnownModel
from bayesmsm._model.model import Model
from bayesmsm._model.priors.standardisation import Reference
from bayesmsm._model.tied import TiedModel
from bayesmsm._threads import each, usable_cores

NOT_INTEGRATED = "the group effects are not integrated out, and their joint mode would mislead."

_LARGE = 300_000


if TYPE_CHECKING:
    from bayesmsm._coinfection.serology import Serology

type Data = Histories | Serology


class Likelihood:
    """A function of the free working values."""

    def __init__(self, structure: TiedModel, records: Records) -> None:
        self.structure, self.records = structure, records
        self._design = structure.design.matrix(records.covariates)
        if (self._design[:, [column.is_group for column in structure.design.columns]] < 0).any():
            raise DataError(
                f"{quoted(UNNAMED)} serve only in a prediction's `profile`. Name a fitted group."
            )
        self._onsets = structure.design.onsets(records.covariates)
        units = make_units(structure, records, self._design, self._onsets)
        self.mesh = Mesh.coarsest(structure, units)
        self.cores = usable_cores(None)
        self.is_exact = not units.approximate.any()

    @classmethod
    def of(cls, model: Model, histories: Data) -> Likelihood:
        """Check a model against histories, and tie it to them."""
        if isinstance(model, KnownModel):
            raise ModelError("This model's parameters are known. To fit it, pass its `.model`.")
        expect("model", model, Model, "a bm.Model (it comes first, then the histories)")
        model, histories = model._tied(histories)
        records = make_records(model, histories, single_rows=True)
        return cls(learn_structure(model, records.followed), records)

    @cached_property
    def reference(self) -> Reference:
        """What default priors may know of the data."""
        followed = self.records.followed
        size = len(followed.covariates)
        return describe(self.structure, followed, self._design[:size], self._onsets[:size])

    @cached_property
    def data(self) -> Ints:
        """The packed problem, whose outputs are the subjects' log-likelihoods."""
        return lay_out(self.structure, self.mesh.units, self.mesh.cells, len(self.records.subjects))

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

    def on_mesh(self, mesh: Mesh) -> Likelihood:
        """The same likelihood on another mesh."""
        if mesh is self.mesh:
            return self
        other = copy.copy(self)
        other.__dict__.pop("data", None)
        other.mesh = mesh
        return other

    def mesh_error(self, points: Floats, tolerance: float) -> float:
        """The worst error over points, found closely enough to compare with a tolerance."""
        return 0.0 if self.is_exact else self.mesh.error(points, tolerance)

    def refined(self, points: Floats, tolerance: float) -> tuple[Likelihood, float]:
        """A mesh, no coarser than this one, that is accurate at every point; and its error."""
        if self.is_exact:
            return self, 0.0
        mesh, error = self.mesh.refined(points, tolerance)
        return self.on_mesh(mesh), error


def require_computable(logs: Floats) -> None:
    """Refuse log-likelihoods from hazards that are beyond the kernel's range."""
    overflowed = np.isfinite(logs) & (logs < -LARGEST / 1e100)
    if (np.isnan(logs) | np.isposinf(logs) | overflowed).any():
        raise ModelError(
            "The log-likelihood cannot be computed at these values: a hazard overflows, or "
            f"integrates to over {LIMIT:g} between two rows. Check the values and their units."
        )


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
    records = make_records(*known.model._tied(histories), single_rows=True)
    if known._data is not None:
        require_same_unit(known._data.time_unit, histories.time_unit)
    structure = known_structure(known, records.followed, "sample")
    free = known._free_values(structure)
    tolerance = 1e-8 * float(records.weight.sum())
    mesh = replace(Likelihood(structure, records).mesh, any_size=True)
    mesh, error = mesh.refined(free[None], tolerance)
    value = float(mesh.by_unit(free[None])[0] @ mesh.units.weight)
    require_computable(np.array(value))
    for message in records.warnings:  # those of the rows concern intervals, and here are none
        if not (isinstance(histories, Histories) and message in histories._rows.warnings):
            warn(message)
    if error > max(1e-5, tolerance, 1e-7 * abs(value)):
        warn(f"A hazard changes so sharply that the log-likelihood may be out by {error:.2g}.")
    return value
