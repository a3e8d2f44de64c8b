"""The [compare] tables of a specification: other models, fitted to the same data."""

from __future__ import annotations

from pathlib import Path

import bayesmsm as bm
from bayesmsm._assessment.comparison import require_same_data
from bayesmsm._assessment.families import STANDARD, with_each_family
from bayesmsm._assessment.refits import Refit, run_refits
from bayesmsm._cli.specification import Specification, Table
from bayesmsm._errors import BayesMSMError, ModelError, blaming, warn
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.fitted import Draws
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.prior_sample import at_rough_values
from bayesmsm._inference.result import record_of
from bayesmsm._inference.settings import Sampler
from bayesmsm._model.definition import AnyData, AnyModel
from bayesmsm._presentation.reports.comparison import THIS_MODEL
from bayesmsm._progress import step
from bayesmsm._public import contents

_OF_FAMILIES = ("families", "transitions")


class Rivals:
    """Each table changes some keys of [model]. An empty one names the model itself.

    The key `families` adds the model with each of them, on any `transitions`.
    """

    def __init__(self, specification: Specification) -> None:
        tables = dict(specification.table("compare"))
        others, alike = _with_families(specification, tables)
        if not all(isinstance(changes, dict) for changes in tables.values()):
            raise ModelError(
                'Each other model is a table, such as [compare."Weibull"], with the keys of '
                "[model] that it changes."
            )
        own = [name for name, changes in tables.items() if not changes]
        self._own, self._models = own[0] if own else alike or THIS_MODEL, others
        has_no_other = len(own) == len(tables) and not others
        if "compare" in specification.tables and (len(own) > 1 or has_no_other):
            raise ModelError(
                "[compare] needs a model that differs from [model]. One table may be left empty, "
                "to give that model a name."
            )
        for name, changes in tables.items():
            if name in others:
                raise ModelError(f"{name!r} is one of the `families`. Give its table another name.")
            if changes and name == self._own:
                raise ModelError(f"{name!r} is the name of [model]. Give this one another.")
            try:
                if changes:
                    self._models[name] = specification.model(changes)
            except BayesMSMError as error:
                raise _blamed(name, error) from None

    def __bool__(self) -> bool:
        return bool(self._models)

    def rehearse(self, posterior: Posterior) -> dict[str, Draws]:
        """Check that each suits the data, and can be compared. They are given at rough values."""
        records = {self._own: at_rough_values(posterior)}
        for name, model in self._models.items():
            try:
                records[name] = at_rough_values(Posterior.of(model, posterior.data))
            except BayesMSMError as error:
                raise _blamed(name, error) from None
        if self._models:
            require_same_data(records)
        return {name: records[name] for name in self._models}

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
            with step(f"fitting {name}"), blaming(f"In {name!r}"):
                fits[name] = fit_like(fit, name, model, fit.histories, folder)
        return fits


def fit_like(
    fit: bm.Fit | bm.PointFit, name: str, model: AnyModel, data: AnyData, folder: Path | None
) -> bm.Fit | bm.PointFit:
    """Another fit, made as that one was. A sample is kept in any `folder`, and used again."""
    fitted = record_of("fit", fit)
    if isinstance(fitted, Estimate):
        if fitted.method != "ml":
            return bm.fit_map(model, data)
        return bm.fit_ml(model, data, **fitted.error_arguments)
    assert isinstance(fitted.source, Sampler), "a specification made this fit"
    refit = Refit(model, data, Posterior.of(model, data).prior.reference, fitted.source)
    ((_, sample),) = run_refits({name: refit}, None, folder)
    return bm.Fit(sample)


def _with_families(specification: Specification, tables: Table) -> tuple[dict[str, AnyModel], str]:
    """Take `families` out of the tables. Its models; and the name of any that is [model] itself."""
    keys = [key for key, value in tables.items() if not isinstance(value, dict)]
    given = {key.lower(): tables.pop(key) for key in keys if key.lower() in _OF_FAMILIES}
    if not given:
        return {}, ""
    if "families" not in given:
        raise ModelError("`transitions` in [compare] says where `families` apply. Give those too.")
    own, families = specification.model(), given["families"]
    models = with_each_family(
        own, STANDARD if families is True else families, given.get("transitions")
    )
    hazards = {name: contents(model).arguments()["hazard"] for name, model in models.items()}
    alike = next(
        (name for name in models if hazards[name] == contents(own).arguments()["hazard"]), ""
    )
    return {name: model for name, model in models.items() if name != alike}, alike


def _blamed(name: str, error: BayesMSMError) -> BayesMSMError:
    return type(error)(
        f'In [compare."{name}"]: {error} (It keeps every key of [model] that it does not set, and '
        "the priors; `priors = {}` restores the defaults.)"
    )
