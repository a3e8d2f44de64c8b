"""`from_pymc`: a `Fit` from any sampler's draws of a model that holds `observe`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError, choice, expect
from bayesmsm._inference import idata as groups
from bayesmsm._inference.anchor import anchor
from bayesmsm._inference.diagnostics import MESH_LIMIT, diagnose
from bayesmsm._inference.fitted import Draws, Provenance
from bayesmsm._inference.fitting import announce
from bayesmsm._inference.optimise import Guess
from bayesmsm._inference.outside import Outside
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.prior_sample import PRIOR_DRAWS
from bayesmsm._inference.result import Fit
from bayesmsm._inference.sample import Sample, mixing_table
from bayesmsm._inference.sampling import far_flung, find_modes, remarks_on, undefined_draws
from bayesmsm._model.parameters.reporting import OBSERVED
from bayesmsm._model.priors import variables as free
from bayesmsm._model.priors.joint import JointPrior
from bayesmsm._model.pytensor_settings import in_double_precision
from bayesmsm._pymc.covariates import with_columns
from bayesmsm._pymc.evaluation import draw_in_python
from bayesmsm._pymc.priors import hyperparameters
from bayesmsm._pymc.study import Study
from bayesmsm._pymc.trace import Trace


@in_double_precision
def from_pymc(graph: pm.Model, idata: xr.DataTree, *, name: str = OBSERVED) -> Fit:
    """A `Fit` from draws of a PyMC model that holds `observe`.

    It predicts, checks, compares, reports and saves like any other, and checks its own
    convergence. Your variables stay in `.idata`. The graph is not kept, so what needs it, such as
    a refit under another prior, says so.

    Parameters
    ----------
    idata
        From `pm.sample`, or anything else whose `posterior` holds the graph's free variables.
    name
        The study, as it was named in `observe`.

    Examples
    --------
    >>> import pymc as pm
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> model = bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"])
    >>> idata = bm.fit(model, psor, seed=1, progress=False).idata  # or from pm.sample
    >>> bm.from_pymc(bm.pymc_model(model, psor), idata).diagnostics.ok
    True
    """
    observed = _find_study(graph, name)
    study: Study = observed.owner.op.law
    trace = Trace(graph, idata)
    own_names = set(study.variables.values())
    given = observed.owner.inputs[1:]
    reported = [variable for variable in graph.deterministics if variable.name in own_names]
    extended, *columns = trace.evaluate(given, checked=reported)
    if not np.isfinite(extended).all():
        raise ModelError(
            "At some draws a parameter is outside its range, or is 0 or infinite. Check the "
            "tensors given to bm.observe; to hold a rate at 0, use the Model's `fixed`."
        )

    posterior = _posterior(graph, study, columns)
    prior, table = posterior.prior, posterior.tied.parameters
    own = _own_values(study)
    working, hyper = extended[..., own], _hyperparameters(trace, study, prior)
    outside = Outside(
        observed=observed.name,
        library=trace.library,
        supplied=tuple(table.free_names[position] for position in prior.elsewhere),
        covariates=tuple(study.elements),
        others=tuple(
            other.name
            for other in graph.observed_RVs
            if other.name not in {observed.name, *own_names}
        ),
        potentials=tuple(potential.name for potential in graph.potentials),
    )
    theirs = [variable for variable in graph.free_RVs if variable.name not in own_names]
    points = groups.Points.of(prior, working, hyper)
    further = trace.top_level_densities(theirs, given) if outside.is_extended else {}
    added = {
        groups.WORKING: groups.working_group(table, working, hyper),
        "log_prior": groups.log_prior_group(prior, points, further),
        **_plain_variables(posterior, points),
    }
    if columns or groups.has_room_for_subjects(posterior, working):
        added["log_likelihood"] = _log_likelihood(trace, observed, extended)
    if prior.elsewhere:
        added |= _prior_group(graph, study, prior, given[0][own])

    start, of_labels = anchor(posterior), list[str]()
    if labelling := posterior.labelling:
        to_working, best = posterior.standardisation.of_free.to_working, start.point
        start = Guess(np.median(points.standard[0, :, : table.n_free], axis=0))  # as they label
        of_labels = labelling.disagreement(working)
        if not (of_labels or outside.is_extended):
            of_labels = labelling.astray(to_working(start.point), to_working(best))
    modes = find_modes(posterior, start, outside)
    draws = Draws(posterior=posterior, working=working, hyper=hyper)
    checked = far_flung(extended, points.standard[..., : table.n_free])
    diagnostics = diagnose(
        pd.concat([mixing_table(draws), trace.mixing(theirs)]),
        trace.stats,
        study.likelihood.mesh_error(checked, MESH_LIMIT / 2),
        [*trace.remarks, *remarks_on(modes)],
    )
    undefined = undefined_draws(study.likelihood, checked)
    diagnostics = replace(
        diagnostics, problems=(*trace.problems, *undefined, *of_labels, *diagnostics.problems)
    )
    sample = Sample(
        posterior=posterior,
        working=working,
        hyper=hyper,
        idata=trace.with_groups(added),
        modes=modes,
        diagnostics=diagnostics,
        source=outside,
        provenance=Provenance(),
    )
    return announce(sample)


def _find_study(graph: pm.Model, name: str) -> TensorVariable:
    expect("graph", graph, pm.Model, "the pm.Model that was sampled (it comes first, then idata)")
    studies = {
        variable.name: variable
        for variable in graph.observed_RVs
        if isinstance(getattr(variable.owner.op, "law", None), Study)
    }
    if not studies:
        raise ModelError("This PyMC model has no study. Call bm.observe inside it, and sample it.")
    if graph.name_for(name) in studies:
        return studies[graph.name_for(name)]
    return studies[choice("name", name, list(studies))]


def _posterior(graph: pm.Model, study: Study, columns: list[Floats]) -> Posterior:
    """With each tensor covariate at its posterior mean, and only the priors that still hold."""
    posterior = study.posterior
    table = posterior.tied.parameters
    supplied = [table.free_names[position] for position in posterior.prior.elsewhere]
    still_there = {variable.name for variable in (*graph.basic_RVs, *graph.deterministics)}
    if not still_there.issuperset(study.variables.values()):  # as after `pm.do`
        supplied = table.free_names
    if columns:
        pairs = zip(study.elements.items(), columns, strict=True)
        means = {name: draws.mean(axis=(0, 1))[element] for (name, element), draws in pairs}
        data = with_columns(posterior.data, means)
        posterior = Posterior.of(posterior.model, data, posterior.prior.reference)
    return posterior.leaving_to_graph(supplied)


def _own_values(study: Study) -> list[int]:
    """Where the model's working values stand among the likelihood's, which may have offsets."""
    table, extended = study.posterior.tied.parameters, study.likelihood.tied.parameters
    place = {name: k for k, name in enumerate(extended.free_names + extended.effect_names)}
    return [place[name] for name in table.free_names + table.effect_names]


def _hyper_tensor(graph: pm.Model, study: Study, prior: JointPrior) -> TensorVariable:
    variables = free.of_hyperparameters(prior.hierarchy)
    return hyperparameters(variables, [graph[study.variables[one.name]] for one in variables])


def _hyperparameters(trace: Trace, study: Study, prior: JointPrior) -> Floats:
    if not prior.hierarchy.members:
        return np.empty((*trace.shape, 0))
    return trace.evaluate([_hyper_tensor(trace.graph, study, prior)])[0]


def _plain_variables(posterior: Posterior, points: groups.Points) -> dict[str, xr.Dataset]:
    """Those of `pymc_model`, which would otherwise take these draws to be from its prior."""
    plain = posterior.leaving_to_graph([]).prior
    if plain.is_flat or plain.hierarchy.layout != posterior.prior.hierarchy.layout:
        return {}
    return {"posterior": groups.parameter_group(plain, points)}


def _log_likelihood(trace: Trace, observed: TensorVariable, working: Floats) -> xr.Dataset:
    (dim,), study = trace.graph.named_vars_to_dims[observed.name], observed.owner.op.law
    group = groups.log_likelihood_group(study.likelihood, working, observed.name, dim)
    trace.require_log_likelihood(observed.name, group[observed.name].to_numpy())
    return group


def _prior_group(
    graph: pm.Model, study: Study, prior: JointPrior, working: TensorVariable
) -> dict[str, xr.Dataset]:
    """Draws from the graph's prior, if it gives any. They would take no account of a Potential."""
    if graph.potentials:
        return {}
    draws = draw_in_python([working, _hyper_tensor(graph, study, prior)], PRIOR_DRAWS)
    if draws is None:
        return {}
    is_possible = ~np.isnan(draws[0]).any(axis=1)  # the likelihood is zero at the others
    values, hyper = (part[None, is_possible] for part in draws)
    return {groups.PRIOR_WORKING: groups.working_group(prior.tied.parameters, values, hyper)}
