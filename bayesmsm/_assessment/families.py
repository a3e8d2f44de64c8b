"""One model, fitted with each of several hazard families."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from bayesmsm._arrays import is_list
from bayesmsm._assessment.ensemble import Ensemble
from bayesmsm._errors import ModelError, blaming, check_keys, choice, limited
from bayesmsm._inference.anchor import anchor
from bayesmsm._inference.fitting import fit, fit_ml
from bayesmsm._inference.modes import fit_point
from bayesmsm._inference.posterior import Posterior, match_data
from bayesmsm._inference.result import Fit, PointFit
from bayesmsm._inference.sample import why_no_mode
from bayesmsm._inference.settings import LAPLACE, NUTS
from bayesmsm._model.definition import AnyData, AnyModel
from bayesmsm._model.hazards.registry import HazardArgument, make_family
from bayesmsm._model.hazards.users import UsersFamily
from bayesmsm._model.multi_state import MultiState
from bayesmsm._public import contents

STANDARD = (
    "exponential",
    "weibull",
    "gompertz",
    "loglogistic",
    "lognormal",
    "gamma",
    "gengamma",
    "royston_parmar",
)
_MOST = 100
_LEAVE_OUT = "To go without that family, list the others in `families`."


def with_each_family(model: AnyModel, families: object, transitions: object) -> dict[str, AnyModel]:
    """The model with each family on those transitions, by the family's name as it was given."""
    if not is_list(families) or isinstance(families, Mapping):
        raise ModelError(f"`families` is a list such as ['weibull', 'gengamma'], not {families!r}.")
    definition, changed = contents(model), _chosen(model, transitions)
    kept = {
        name: family.written if isinstance(family, UsersFamily) else family.name
        for name, family in zip(definition.transitions.listed, definition.families, strict=False)
    }
    build: Callable[..., AnyModel] = type(model)
    models, seen = {}, set()
    for given in limited("families", families, _MOST, "Keep the plausible ones."):
        family = make_family(given)
        if family.name in seen:
            raise ModelError(f"`families` lists {family.name!r} twice. Keep one.")
        seen.add(family.name)
        name, hazard = (
            given if isinstance(given, str) else family.name,
            dict.fromkeys(changed, given),
        )
        with blaming(f"With {name!r}", _LEAVE_OUT):
            models[name] = build(
                **definition.with_own_markers(definition.arguments()) | {"hazard": kept | hazard}
            )
    return models


def _chosen(model: AnyModel, transitions: object) -> list[str]:
    definition = contents(model)
    if transitions is None:
        return list(definition.transitions.listed)
    texts = list(transitions) if is_list(transitions) else [transitions]
    if not texts:
        raise ModelError("`transitions` is empty. Leave it out to change them all.")
    numbers = [j for text in texts for j in definition.transitions.find(text, "transitions")]
    return [definition.names[j] for j in numbers]


def fit_families(
    model: AnyModel,
    histories: AnyData,
    families: Iterable[HazardArgument] = STANDARD,
    *,
    transitions: Iterable[str] | str | None = None,
    method: str = NUTS,
    **options: Any,
) -> Ensemble:
    """Fit a model with each of several hazard families, and compare the fits.

    All else about the model stays: its covariates and their `effect`, any cure, background and
    priors. Every model is checked before any is fitted.

    Parameters
    ----------
    families
        As for a model's `hazard`. By default, the seven that an appraisal is expected to show, and
        a Royston-Parmar spline with three degrees of freedom.
    transitions
        Those whose hazard changes; by default all. The others keep the model's own.
    method
        `"nuts"` or `"laplace"`, as for `fit`; or `"ml"`.
    **options
        The other arguments of `fit`, or of `fit_ml`.

    Examples
    --------
    >>> table = bm.load_dataset("gbsg")
    >>> gbsg = bm.Histories(table, subject="subject", time="time", state="state", observed="exact")
    >>> fits = bm.fit_families(bm.Model(["1 -> 2"]), gbsg, ["weibull", "gengamma"], method="ml")
    >>> fits.summary().index[0]
    'gengamma'
    """
    choice("method", method, [NUTS, LAPLACE, "ml"])
    fitter: Callable[..., Fit | PointFit] = fit_ml if method == "ml" else fit
    allowed = [name for name in list(inspect.signature(fitter).parameters)[2:] if name != "method"]
    check_keys(options, allowed, f"With method={method!r}, fit_families")
    if method != "ml":
        options["method"] = method
    match_data(model, histories)
    models = with_each_family(model, families, transitions)
    if len(models) < 2:
        raise ModelError("`families` needs two or more to compare. For one, use bm.fit.")
    for name, one in models.items():
        with blaming(f"With {name!r}", _LEAVE_OUT):
            _check(Posterior.of(one, histories), method)
    fits = {}
    for name, one in models.items():
        with blaming(f"With {name!r}"):
            fits[name] = fitter(one, histories, **options)
    return Ensemble(fits)


def _check(posterior: Posterior, method: str) -> None:
    """Only its mode shows whether a family gives an ongoing stay a finite mean."""
    definition = posterior.tied.definition
    is_ongoing = isinstance(definition, MultiState) and definition.is_ongoing
    if is_ongoing and method != "ml" and not why_no_mode(posterior, "map"):
        fit_point(posterior, "map", anchor(posterior))
