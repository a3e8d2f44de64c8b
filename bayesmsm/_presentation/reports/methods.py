"""The methods paragraph."""

from __future__ import annotations

from collections import Counter

from bayesmsm._errors import counted, listing
from bayesmsm._inference.diagnostics import count_divergences, ess_to_show, r_hat_to_show
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.outside import Outside
from bayesmsm._inference.sample import Sample
from bayesmsm._inference.settings import LAPLACE, NUTPIE
from bayesmsm._model.distributions.shrinkage import Horseshoe, Pooled, Shrinkage
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.priors.historical import HistoricalPrior
from bayesmsm._model.priors.joint import JointPrior
from bayesmsm._presentation.reports import references
from bayesmsm._presentation.reports.accounts import Account
from bayesmsm._presentation.reports.document import Document
from bayesmsm._presentation.reports.model import scales_of_groups, uses_prior
from bayesmsm._presentation.reports.phrases import in_prose

_SHRUNK: dict[type[Shrinkage], str] = {
    Pooled: "were normal about a mean that each covariate had in common across transitions",
    Horseshoe: f"had a regularised horseshoe prior ({references.HORSESHOE})",
}


def _model_sentences(fitted: Sample | Estimate, account: Account) -> list[str]:
    definition = fitted.definition
    sentences = [*account.design(), f"Baseline hazards were {account.baselines()}."]
    sentences += account.refinements()
    if definition.has_groups:
        sentences.append(_of_groups(fitted))
    sentences += _of_covariates(account)
    sentences += _of_the_long_term(account)
    if definition.share:
        shared = listing(definition.share)
        sentences.append(f"Parameters were shared across transitions for {shared}.")
    if definition.fixed:
        fixed = listing(f"{name} at {value:g}" for name, value in definition.fixed.items())
        sentences.append(f"We fixed {account.names.within(fixed)}.")
    follow_up = fitted.posterior.follow_up
    if isinstance(follow_up, StateFollowUp) and follow_up.has_unseen_entries:
        sentences.append(
            "Times of entry that were not seen were integrated out, by graded Gauss-Legendre "
            "quadrature whose error was checked against a rule with twice the nodes."
        )
    elif not fitted.posterior.likelihood.is_exact:
        sentences.append("The likelihood was integrated on an adaptive fourth-order mesh.")
    return sentences


def _of_groups(fitted: Sample | Estimate) -> str:
    words = f"Group effects on {in_prose(scales_of_groups(fitted))} were normal"
    if any(block.partners for block in fitted.tied.parameters.group_effects):
        words += " and correlated"
    if isinstance(fitted, Estimate):
        words += ", and were integrated out by adaptive Gauss-Hermite quadrature"
    return f"{words}."


def _of_covariates(account: Account) -> list[str]:
    definition = account.fitted.definition
    pairs = list(zip(definition.formulas, definition.wrappers, strict=True))
    roles = {
        "acted proportionally": ["" if one.on_time else formula.text for formula, one in pairs],
        "accelerated time": [formula.text if one.on_time else "" for formula, one in pairs],
        "changed the shape": [one.shape_formula.text for one in definition.wrappers],
    }
    return [
        f"Covariates {role}: {account.by_hazard(texts)}."
        for role, texts in roles.items()
        if any(texts)
    ]


def _of_the_long_term(account: Account) -> list[str]:
    """Cure, background mortality and external counts."""
    definition, sentences = account.fitted.definition, []
    for name, wrappers in zip(definition.names, definition.wrappers, strict=True):
        if wrappers.has_cure:
            text = wrappers.cure_formula.text
            odds = f", whose log odds were linear in {text}," if text else ""
            sentences.append(
                f"In a mixture cure model, a share of subjects{odds} never made the transition "
                f"{account.names.transition(name)}."
            )
    for remark in definition.backgrounds.remarks(definition.transitions.listed):
        sentences.append(account.names.within(remark).replace(" is in excess", " was in excess"))
    if definition.external:
        periods = counted(len(definition.external), "period")
        sentences.append(
            f"Survivors were counted outside the study over {periods}, and entered the likelihood "
            f"as binomial ({references.EXTERNAL_COUNTS})."
        )
    return sentences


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
        spreads = " and the covariates' spreads" if prior.tied.design.columns else ""
        sentences.append(
            f"{'Other priors' if sentences else 'Priors'} were the weakly informative defaults, "
            f"scaled by the mean follow-up{spreads}."
        )
    return sentences


def _inference_text(fitted: Sample | Estimate) -> str:
    if isinstance(fitted, Estimate):
        target = "likelihood" if fitted.method == "ml" else "posterior density on the working scale"
        if fitted.resamples is not None:
            return (
                f"We maximised the {target}, and report 95% percentile intervals. {fitted.errors}"
            )
        return (
            f"We maximised the {target}, and report 95% Wald intervals, on the log scale for "
            "positive parameters. Intervals for predictions come from the normal approximation. "
            f"{fitted.errors}"
        ).rstrip()
    return (
        f"{_sampling_text(fitted)} We report posterior medians of parameters and posterior means "
        "of predictions, with equal-tailed 95% credible intervals."
    )


def _sampling_text(fitted: Sample) -> str:
    source, checks, versions = fitted.source, fitted.diagnostics, fitted.provenance.versions
    chains, draws, _ = fitted.working.shape
    software = f"PyMC {versions['pymc']} ({references.PYMC})"
    if isinstance(source, Outside):
        software = " with ".join(filter(None, [source.library, software]))
        run = (
            f"We sampled a PyMC model in {software}: {counted(chains, 'chain')} of {draws:,} draws."
        )
    elif source.method == LAPLACE:
        return (
            f"We made {chains * draws:,} draws from a split normal approximation at the posterior "
            f"mode, and resampled them with Pareto-smoothed importance weights "
            f"({references.SMOOTHED_WEIGHTS}; Pareto k {checks.pareto_k:.2f}, effective "
            f"sample size {checks.min_ess_bulk:,.0f})."
        )
    else:
        if source.sampler == NUTPIE:
            software = f"nutpie {versions['nutpie']} with {software}"
        run = (
            f"We ran {counted(chains, 'chain')} of the No-U-Turn sampler ({references.NUTS}) in "
            f"{software}, each keeping "
            f"{draws:,} draws after {source.tune:,} of warm-up."
        )
    r_hat = r_hat_to_show(checks.max_r_hat)
    bulk, tail = ess_to_show([checks.min_ess_bulk, checks.min_ess_tail])
    return (
        f"{run} The largest R-hat was {r_hat:.3f} ({references.R_HAT}), and the "
        f"smallest effective sample size {bulk:,.0f} in the bulk and "
        f"{tail:,.0f} in the tails, with {count_divergences(checks)}."
    )


def describe_fit(account: Account) -> list[str]:
    """The model, its priors and their computation, as a paper would say them."""
    fitted = account.fitted
    sentences = _model_sentences(fitted, account)
    if uses_prior(fitted) and not fitted.posterior.prior.is_flat:
        sentences += _prior_sentences(fitted.posterior.prior)
    if isinstance(fitted, Sample) and fitted.outside and fitted.outside.covariates:
        sentences.append(f"The model also estimated {listing(fitted.outside.covariates)}.")
    if isinstance(fitted, Sample) and fitted.outside and fitted.outside.other_terms:
        sentences.append(f"It was fitted jointly with {listing(fitted.outside.other_terms)}.")
    return [*sentences, _inference_text(fitted)]


def write_methods(document: Document, of_fit: list[str], version: str) -> None:
    """One paragraph on the fit and on all that the report did with it; and its references."""
    sentences = [*of_fit, *document.methods]
    if document.estimators:
        estimators = in_prose(dict.fromkeys(document.estimators))
        sentences.append(f"The data were summarised by {estimators} estimates.")
    paragraph = " ".join([*sentences, f"The analysis used bayesmsm {version}."])
    document.section("Methods")
    document.text(paragraph)
    document.text("References", "heading")
    for entry in references.cited_in(paragraph):
        document.text(entry, "reference")
