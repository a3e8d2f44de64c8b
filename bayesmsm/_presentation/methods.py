"""The words that describe an analysis: a methods paragraph, and a specification to rerun it."""

from __future__ import annotations

import inspect
from collections import Counter
from collections.abc import Mapping

import tomli_w

from bayesmsm._errors import counted, listing
from bayesmsm._inference.diagnostics import count_divergences
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.outside import Outside
from bayesmsm._inference.sample import Sample
from bayesmsm._inference.settings import LAPLACE, NUTPIE, Sampler
from bayesmsm._loading import KINDS
from bayesmsm._model.distributions.shrinkage import Horseshoe, Pooled, Shrinkage
from bayesmsm._model.hazards.family import Family
from bayesmsm._model.hazards.registry import BUILT_IN, built_in_name
from bayesmsm._model.multi_state import MultiState
from bayesmsm._model.priors.historical import HistoricalPrior
from bayesmsm._model.priors.joint import JointPrior
from bayesmsm._presentation.accounts import Account, by_value
from bayesmsm._public import contents

_SHRUNK: dict[type[Shrinkage], str] = {
    Pooled: "were normal about a mean that each covariate had in common across transitions",
    Horseshoe: "had a regularised horseshoe prior (Piironen and Vehtari, 2017)",
}


def _model_sentences(fitted: Sample | Estimate, account: Account) -> list[str]:
    definition = fitted.definition
    families = [family.title or family.name for family in definition.families]
    baselines = f"Baseline hazards were {by_value(families, definition.names)}."
    sentences = [*account.design, baselines, *account.observation]
    if definition.has_groups:
        sentences.append("Group effects on the log hazard were normal.")
    sentences += account.clocks
    formulas = [formula.text for formula in definition.formulas]
    if any(formulas):
        covariates = by_value(formulas, definition.names)
        sentences.append(f"Covariates acted proportionally: {covariates}.")
    if definition.share:
        shared = listing(definition.share)
        sentences.append(f"Parameters were shared across transitions for {shared}.")
    if definition.fixed:
        fixed = listing(f"{name} at {value:g}" for name, value in definition.fixed.items())
        sentences.append(f"We fixed {fixed}.")
    if not fitted.posterior.likelihood.is_exact:
        sentences.append("The likelihood was integrated on an adaptive fourth-order mesh.")
    return sentences


def uses_prior(fitted: Sample | Estimate) -> bool:
    """Whether the result depends on the prior."""
    return isinstance(fitted, Sample) or fitted.method == "map"


def _prior_sentences(prior: JointPrior) -> list[str]:
    sentences = []
    n_given = prior.tied.parameters.n_free - len(prior.defaulted) - len(prior.elsewhere)
    if prior.elsewhere:
        supplied = counted(len(prior.elsewhere), "parameter")
        sentences.append(f"We wrote the joint prior of {supplied} as a PyMC model.")
    if n_given:
        sentences.append(f"We chose the priors of {counted(n_given, 'parameter')}, as tabulated.")
    for choice, count in Counter(member.choice for member in prior.hierarchy.members).items():
        sentences.append(f"Of these, {counted(count, 'log hazard ratio')} {_SHRUNK[type(choice)]}.")
    if any(isinstance(block, HistoricalPrior) for block in prior.blocks):
        sentences.append("Priors from an earlier fit were jointly normal on the working scale.")
    if prior.defaulted:
        sentences.append(
            f"{'Other priors' if sentences else 'Priors'} were the weakly informative defaults, "
            "scaled by the mean follow-up and the covariates' spreads."
        )
    return sentences


def _inference_text(fitted: Sample | Estimate) -> str:
    if isinstance(fitted, Estimate):
        target = "likelihood" if fitted.method == "ml" else "posterior density on the working scale"
        return (
            f"We maximised the {target}, and report 95% Wald intervals, on the log scale for "
            "positive parameters. Intervals for predictions come from the normal approximation."
        )
    return f"{_sampling_text(fitted)} We report posterior means with equal-tailed 95% intervals."


def _sampling_text(fitted: Sample) -> str:
    source, checks, versions = fitted.source, fitted.diagnostics, fitted.provenance.versions
    chains, draws, _ = fitted.working.shape
    software = f"PyMC {versions['pymc']}"
    if isinstance(source, Outside):
        software = listing(filter(None, [source.library, software]))
        run = (
            f"We sampled a PyMC model ({software}): {counted(chains, 'chain')} of {draws:,} draws."
        )
    elif source.method == LAPLACE:
        return (
            f"We made {chains * draws:,} draws from a split normal approximation at the posterior "
            f"mode, and resampled them with Pareto-smoothed importance weights (Pareto k "
            f"{checks.pareto_k:.2f}, effective sample size {checks.min_ess_bulk:,.0f})."
        )
    else:
        if source.sampler == NUTPIE:
            software = f"nutpie {versions['nutpie']}, {software}"
        run = (
            f"We ran {counted(chains, 'chain')} of the No-U-Turn sampler ({software}), each "
            f"keeping {draws:,} draws after {source.tune:,} of warm-up."
        )
    return (
        f"{run} The largest R-hat was {checks.max_r_hat:.3f} and the smallest bulk effective "
        f"sample size {checks.min_ess_bulk:,.0f}, with {count_divergences(checks)}."
    )


def methods_paragraph(fitted: Sample | Estimate, account: Account) -> str:
    """What was done, as a paper would say it."""
    sentences = _model_sentences(fitted, account)
    if uses_prior(fitted) and not fitted.posterior.prior.is_flat:
        sentences += _prior_sentences(fitted.posterior.prior)
    if isinstance(fitted, Sample) and fitted.outside and fitted.outside.covariates:
        sentences.append(f"The model also estimated {listing(fitted.outside.covariates)}.")
    if isinstance(fitted, Sample) and fitted.outside and fitted.outside.other_terms:
        sentences.append(f"It was fitted jointly with {listing(fitted.outside.other_terms)}.")
    sentences.append(_inference_text(fitted))
    sentences.append(f"The analysis used bayesmsm {fitted.provenance.versions['bayesmsm']}.")
    return " ".join(sentences)


def _without_defaults(table: Mapping[str, object], **defaults: object) -> dict[str, object]:
    """A table as a person would write it: with one value for all transitions where that will do."""
    kept = {}
    for key, value in table.items():
        if key in defaults and isinstance(value, dict):
            distinct = set(value.values())
            unusual = {name: item for name, item in value.items() if item != defaults[key]}
            value = distinct.pop() if len(distinct) == 1 else unusual
        if value and value != defaults.get(key):
            kept[key] = value
    return kept


def _written_name(family: Family) -> str:
    """A user's family is marked where its name alone would run a built-in one in its place."""
    if not family.is_built_in and built_in_name(family.name) in BUILT_IN:
        return f"{family.name} (your own)"
    return family.name


def specification_text(fitted: Sample | Estimate) -> str:
    """A specification that would make the fit."""
    definition = fitted.definition
    model = {"kind": definition.kind} | definition.arguments()
    families = map(_written_name, definition.families)
    model["hazard"] = dict(zip(definition.names, families, strict=True))
    priors = {} if definition.is_flat else model.pop("priors")
    hazard = inspect.signature(KINDS[definition.kind].model).parameters["hazard"].default
    data = {"file": "data.csv"} | contents(fitted.posterior.data).arguments()
    sampler: dict[str, object] = {}
    if isinstance(fitted, Estimate):
        sampler = {"method": fitted.method}
    elif isinstance(fitted.source, Sampler):
        sampler = fitted.source.arguments()
    tables = {
        "data": _without_defaults(data, missing="error"),
        "model": _without_defaults(
            model, kind=MultiState.kind, hazard=hazard, clock="forward", covariates=""
        ),
        "priors": priors,
        "sampler": sampler,
    }
    return tomli_w.dumps({name: table for name, table in tables.items() if table})
