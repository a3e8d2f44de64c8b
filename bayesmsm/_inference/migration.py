"""Fits saved in earlier formats, reopened with the likelihood that made them.

Format 1 differs from format 2 in four ways. No first true state was absorbing. Subjects with one
row never counted. Times that differ by rounding were distinct. And a living state in `exact_entry`
could also be entered unseen, which gave wrong estimates.

Before format 3, a sample did not hold the free variables of the PyMC model.
"""

from __future__ import annotations

from dataclasses import replace

import xarray as xr

from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._errors import DataError
from bayesmsm._inference.idata import Points, parameter_group, stored_draws
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.table_storage import Json
from bayesmsm._likelihood.dispatch import make_likelihood
from bayesmsm._model.definition import AnyData, AnyModel
from bayesmsm._model.follow_up.histories import read_histories
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.multi_state import MultiState
from bayesmsm._model.observations.observing import Observing
from bayesmsm._model.priors.centring import Reference
from bayesmsm._model.priors.joint import JointPrior
from bayesmsm._model.tied import TiedModel
from bayesmsm._public import contents, with_contents

MISDATED = (
    "This fit was made by an earlier bayesmsm, whose likelihood let a living state in "
    "`exact_entry` be entered unseen as well. Its estimates are biased. Fit it again: "
    "bm.fit(fit.model, fit.histories)."
)


def from_format_1(saved: Json) -> Json:
    """A file's contents as format 2 would hold them."""
    arguments = saved["model"]
    if arguments.get("initial") == "estimate":
        fixed, errors = arguments["fixed"], arguments["misclassification"]
        today = MultiState(
            StateGraph(arguments["transitions"]),
            observing=Observing(misclassification=errors, initial="estimate"),
            fixed=fixed,
        )
        absorbed = [
            parameter.name for parameter in today.first_state.parameters() if parameter.may_be_zero
        ]
        arguments = arguments | {"fixed": fixed | dict.fromkeys(absorbed, 0.0)}
    return saved | {"model": arguments, "fitted_in_format": 1}


def posterior_of_format_1(model: AnyModel, data: AnyData, reference: Reference) -> Posterior:
    """The likelihood as it was, beside the histories as they are read now, if they still can be."""
    definition, histories = contents(model), contents(data)
    if not (isinstance(definition, MultiState) and isinstance(histories, CheckedHistories)):
        return Posterior.of(model, data, reference)
    as_recorded, graph = histories.with_times_as_recorded(), definition.graph
    follow_up = read_histories(definition, as_recorded, lenient=True, single_rows=False)
    misdated = (
        graph.latent(histories.options.exact_entry) & ~graph.absorbing & graph.direct.any(axis=0)
    )
    if misdated.any() and not follow_up.intervals.hold.all():
        follow_up = replace(follow_up, warnings=(*follow_up.warnings, MISDATED))
    try:
        read_histories(definition, histories, lenient=True, single_rows=False)
    except DataError:
        data = with_contents(data, as_recorded)
    tied = TiedModel.of(follow_up)
    return Posterior(model, data, make_likelihood(follow_up, tied), JointPrior.of(tied, reference))


def complete_sample(tree: xr.DataTree, posterior: Posterior) -> None:
    """Add the free variables of the PyMC model to a sample's posterior group."""
    stored = tree["posterior"].to_dataset()
    whole = parameter_group(posterior.prior, Points.of(posterior.prior, *stored_draws(tree)))
    tree["posterior"] = stored.merge(whole.drop_vars(list(stored.variables), errors="ignore"))
