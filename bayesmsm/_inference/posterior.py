"""What every kind of fit carries: the model as tied to its data, and its priors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from importlib import metadata

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._data.histories import Histories
from bayesmsm._data.labels import fold
from bayesmsm._data.rows import ONE_ROW, REPEATED
from bayesmsm._display import Section
from bayesmsm._errors import counted, quoted
from bayesmsm._kernels.standardisation import LOG_PRIOR, TO_WORKING
from bayesmsm._likelihood.likelihood import Data, Likelihood
from bayesmsm._model.hazards.hazard import BasisHazard
from bayesmsm._model.model import Model
from bayesmsm._model.priors.joint import JointPrior
from bayesmsm._model.priors.summary import prior_table, reference_text
from bayesmsm._model.tied import TiedModel

_PACKAGES = (
    "bayesmsm",
    "pymc",
    "pytensor",
    "nutpie",
    "numba",
    "arviz",
    "numpy",
    "pandas",
    "formulaic",
)


def installed_versions() -> dict[str, str]:
    """The versions of the packages that a result can depend on."""
    return {name: metadata.version(name) for name in _PACKAGES}


@dataclass(frozen=True)
class Setting:
    """A likelihood and a prior, on the same standard coordinates."""

    histories: Histories
    likelihood: Likelihood
    prior: JointPrior

    @classmethod
    def of(cls, model: Model, histories: Data) -> Setting:
        """Check everything that can be checked without fitting."""
        likelihood = Likelihood.of(model, histories)
        prior = JointPrior(likelihood.structure, likelihood.reference)
        return cls(model._tied(histories)[1], likelihood, prior)

    @property
    def structure(self) -> TiedModel:
        """The model as tied to the data."""
        return self.likelihood.structure

    def log_likelihood(self, standard: Floats) -> tuple[float, Floats]:
        """The log-likelihood and its gradient."""
        maps = self.prior.standard
        working = TO_WORKING.values(standard, maps, len(standard))
        value, gradient = self.likelihood.with_gradient(working)
        return value, TO_WORKING.pullback(standard, maps, gradient)

    def log_posterior(self, standard: Floats) -> tuple[float, Floats]:
        """The unnormalised log posterior and its gradient."""
        value, gradient = self.log_likelihood(standard)
        density, slope = LOG_PRIOR.total(standard, self.prior.standard)
        with np.errstate(invalid="ignore"):
            return value + density, gradient + slope

    def without_effects(self, top: Floats) -> tuple[float, Floats]:
        """`log_posterior` with any group effects at zero: only a guide to where to start."""
        value, gradient = self.log_posterior(np.append(top, np.zeros(self.structure.n_effects)))
        return value, gradient[: len(top)]

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or left out, in reading the data and in tying the model to them."""
        records = self.likelihood.records
        notes = list(self.histories.notes)
        if self.structure.model._misreads:
            notes = [note for note in notes if REPEATED not in note]
        if records.n_single:
            notes = [note for note in notes if ONE_ROW not in note]
        return (
            *notes,
            *records.notes,
            *records.warnings,
            *self._far_from_zero(),
            *self._alike_levels(),
        )

    def _alike_levels(self) -> list[str]:
        return [
            f"Some levels of {name!r} differ only in case, and are kept apart: {quoted(own)}."
            for name, own in self.structure.design.levels.items()
            if len(set(map(fold, own))) < len(own)
        ]

    def _far_from_zero(self) -> list[str]:
        """A family with no proportional parameter keeps its form only at covariates of zero."""
        reference, columns = self.prior.reference, self.structure.design.columns
        names = {
            columns[k].name
            for t in self.structure.transitions
            if t.level is None and not isinstance(t.family, BasisHazard)
            for k in t.columns
            if abs(reference.means[k]) > 2 * reference.spreads[k] > 0
        }
        return [
            f"The hazard has its named form at covariates of zero, which is far from the data for "
            f"{quoted(sorted(names))}. Centre such covariates, as in center(age)."
        ] * bool(names)

    def prior_table(self) -> pd.DataFrame:
        """Every prior in the user's units, with the reference in `attrs`."""
        unit = self.histories.time_unit
        table = prior_table(self.prior, unit)
        table.attrs["reference"] = reference_text(self.prior, unit)
        return table

    def headline(self, method: str) -> Section:
        """The first line of a printed fit."""
        subjects, unit = self.likelihood.records.subjects, self.histories.time_unit
        count = len(subjects) if self.structure.model._multi_state else self.histories.n_subjects
        return (
            f"{method} for {counted(count, 'subject')}, with "
            f"{counted(self.prior.n_free, 'free parameter')}." + f" Time is in {unit}." * bool(unit)
        )
