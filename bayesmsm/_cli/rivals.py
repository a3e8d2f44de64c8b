"""The [compare] tables of a specification: other models, fitted to the same data."""

from __future__ import annotations

from pathlib import Path

import bayesmsm as bm
from bayesmsm._assessment.comparison import require_same_data
from bayesmsm._assessment.refits import Refit, run_refits
from bayesmsm._cli.specification import Specification
from bayesmsm._errors import BayesMSMError, ModelError, warn
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.prior_sample import at_rough_values
from bayesmsm._inference.result import record_of
from bayesmsm._inference.settings import Sampler
from bayesmsm._model.definition import AnyModel
from bayesmsm._presentation.reports.comparison import THIS_MODEL
from bayesmsm._progress import step


class Rivals:
    """Each table changes some keys of [model]. An empty one names the model itself."""

    def __init__(self, specification: Specification) -> None:
        tables = specification.table("compare")
        if not all(isinstance(changes, dict) for changes in tables.values()):
            raise ModelError(
                'Each other model is a table, such as [compare."Weibull"], with the keys of '
                "[model] that it changes."
            )
        own = [name for name, changes in tables.items() if not changes]
        self._own = own[0] if own else THIS_MODEL
        self._models: dict[str, AnyModel] = {}
        if "compare" in specification.tables and (len(own) > 1 or len(own) == len(tables)):
            raise ModelError(
                "[compare] needs a model that differs from [model]. One table may be left empty, "
                "to give that model a name."
            )
        for name, changes in tables.items():
            if changes and name == self._own:
                raise ModelError(f"{name!r} is the name of [model]. Give this one another.")
            try:
                if changes:
                    self._models[name] = specification.model(changes)
            except BayesMSMError as error:
                raise _blamed(name, error) from None

    def rehearse(self, posterior: Posterior) -> None:
        """Check that each suits the data, and can be compared."""
        records = {self._own: at_rough_values(posterior)}
        for name, model in self._models.items():
            try:
                records[name] = at_rough_values(Posterior.of(model, posterior.data))
            except BayesMSMError as error:
                raise _blamed(name, error) from None
        if self._models:
            require_same_data(records)

    def fit(
        self, fit: bm.Fit | bm.PointFit, folder: Path
    ) -> dict[str, bm.Fit | bm.PointFit] | None:
        """All the fits, made as that one was. Samples are kept in `folder`, and used again."""
        if not self._models:
            return None
        fitted, fits = record_of("fit", fit), {self._own: fit}
        if isinstance(fitted, Estimate) and fitted.method != "ml":
            warn("MAP fits cannot be compared, so [compare] is left out. Use nuts or ml for it.")
            return None
        for name, model in self._models.items():
            with step(f"fitting {name}"):
                if isinstance(fitted, Estimate):
                    fits[name] = bm.fit_ml(model, fit.histories)
                    continue
                assert isinstance(fitted.source, Sampler), "a specification made this fit"
                reference = Posterior.of(model, fit.histories).prior.reference
                refit = Refit(model, fit.histories, reference, fitted.source)
                ((_, sample),) = run_refits({name: refit}, None, folder)
                fits[name] = bm.Fit(sample)
        return fits


def _blamed(name: str, error: BayesMSMError) -> BayesMSMError:
    return type(error)(
        f'In [compare."{name}"]: {error} (It keeps every key of [model] that it does not set, and '
        "the priors; `priors = {}` restores the defaults.)"
    )
