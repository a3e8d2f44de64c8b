"""The words that describe an analysis: a methods paragraph, and a specification to rerun it."""

from __future__ import annotations

from typing import Any

import tomli_w

from bayesmsm._errors import counted, listing
from bayesmsm._inference.fit import Fit
from bayesmsm._inference.point_fit import PointFit
from bayesmsm._model.hazards.hazard import is_constant
from bayesmsm._presentation import coinfection

_FAMILIES = {
    "exponential": "constant",
    "weibull": "Weibull",
    "gompertz": "Gompertz",
    "loglogistic": "log-logistic",
    "lognormal": "log-normal",
}


def _by_value(values: list[str], transitions: tuple[str, ...]) -> str:
    """'Weibull', or 'Weibull (1 -> 2) and constant (2 -> 3)'."""
    groups: dict[str, list[str]] = {}
    for value, name in zip(values, transitions, strict=True):
        groups.setdefault(value, []).append(name)
    if len(groups) == 1:
        return values[0]
    return " and ".join(f"{value} ({listing(names)})" for value, names in groups.items() if value)


def _model_sentences(fit: Fit | PointFit) -> list[str]:
    model, setting = fit.model, fit._setting
    families = [_FAMILIES.get(family.name, family.name) for family in model._families]
    kind = "semi-Markov" if setting.structure.has_reset else "Markov"
    sentences = [
        f"We fitted a continuous-time {kind} model with {counted(len(model.states), 'state')} and "
        f"the transitions {listing(model.transitions, 200)} to the histories of "
        f"{counted(len(setting.likelihood.records.subjects), 'subject')}, conditioning on each "
        "subject's first observation.",
    ]
    if model._multi_state:
        sentences.append(
            fit.histories._describe_scheme().replace("Observed", "States were observed")
        )
    else:
        sentences = coinfection.model_sentences(fit)
    sentences.append(f"Baseline hazards were {_by_value(families, model.transitions)}.")
    if model._hidden.names:
        sentences.append(
            "States could be misread, independently at each row: "
            f"{listing(model._hidden.names, 200)}."
        )
    if model._hidden.starts:
        sentences.append("The distribution of the first true state was estimated.")
    if model._has_groups:
        sentences.append("Group effects on the log hazard were normal.")
    clocks = [
        ""
        if is_constant(t.family)
        else "time since entry to the state"
        if t.reset
        else "the study's time axis"
        for t in setting.structure.transitions
    ]
    if any(clocks) and model._multi_state:
        sentences.append(f"They ran on {_by_value(clocks, model.transitions)}.")
    formulas = [formula.text for formula in model._formulas]
    if any(formulas):
        sentences.append(
            f"Covariates acted proportionally: {_by_value(formulas, model.transitions)}."
        )
    if model._share:
        sentences.append(f"Parameters were shared across transitions for {listing(model._share)}.")
    if model._fixed:
        sentences.append(f"We fixed {listing(f'{k} at {v:g}' for k, v in model._fixed.items())}.")
    if not setting.likelihood.is_exact:
        sentences.append("The likelihood was integrated on an adaptive fourth-order mesh.")
    return sentences


def methods_paragraph(fit: Fit | PointFit) -> str:
    """What was done, as a paper would say it."""
    sentences, versions, prior = _model_sentences(fit), fit.versions, fit._setting.prior
    if (isinstance(fit, Fit) or fit.method == "map") and not prior.flat:
        given = prior.n_free - len(prior.defaulted)
        if given:
            sentences.append(f"We chose the priors of {counted(given, 'parameter')}, as tabulated.")
        if prior.defaulted:
            sentences.append(
                f"{'Other priors' if given else 'Priors'} were the weakly informative defaults, "
                "scaled by the mean follow-up and the covariates' spreads."
            )
    if isinstance(fit, Fit):
        settings, checks = fit.settings, fit.diagnostics
        sentences.append(
            f"We ran {counted(settings['chains'], 'chain')} of the No-U-Turn sampler (nutpie "
            f"{versions['nutpie']}, PyMC {versions['pymc']}), each keeping {settings['draws']:,} "
            f"draws after {settings['tune']:,} of warm-up. The largest R-hat was "
            f"{checks.max_r_hat:.3f} and the smallest bulk effective sample size "
            f"{checks.min_ess_bulk:,.0f}, with {counted(checks.divergences, 'divergence')}. We "
            "report posterior means with equal-tailed 95% intervals."
        )
    else:
        target = "likelihood" if fit.method == "ml" else "posterior density on the working scale"
        sentences.append(
            f"We maximised the {target}, and report 95% Wald intervals, on the log scale for "
            "positive parameters. Intervals for predictions come from the normal approximation."
        )
    return " ".join([*sentences, f"The analysis used bayesmsm {versions['bayesmsm']}."])


def _without_defaults(table: dict[str, Any]) -> dict[str, Any]:
    usual = "gompertz" if "kind" in table else "exponential"
    defaults = {"hazard": usual, "clock": "forward", "covariates": "", "missing": "error"}
    kept = {}
    for key, value in table.items():
        if key in defaults and isinstance(value, dict):
            same = set(value.values())
            own = {name: item for name, item in value.items() if item != defaults[key]}
            value = same.pop() if len(same) == 1 else own
        if value and value != defaults.get(key):
            kept[key] = value
    return kept


def specification_text(fit: Fit | PointFit) -> str:
    """The specification that made the fit, or one that would."""
    if "specification" in fit._run:
        return fit._run["specification"]
    model = fit.model._arguments()
    if not fit.model._multi_state:
        model = {"kind": "coinfection"} | model
    priors = {} if fit.model._flat else model.pop("priors")
    tables = {
        "data": {"file": "data.csv"} | _without_defaults(fit.histories._options),
        "model": _without_defaults(model),
        "priors": priors,
        "sampler": fit.settings if isinstance(fit, Fit) else {"method": fit.method},
    }
    return tomli_w.dumps({name: table for name, table in tables.items() if table})
