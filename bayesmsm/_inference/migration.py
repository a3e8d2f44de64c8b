"""Fits saved in earlier formats, reopened with the likelihood that made them.

Format 1 differs from format 2 in four ways. No first true state was absorbing. Subjects with one
row never counted. Times that differ by rounding were distinct. And a living state in `exact_entry`
could also be entered unseen, which gave wrong estimates.
"""

from __future__ import annotations

from typing import Any

from bayesmsm._data.histories import Histories
from bayesmsm._errors import DataError
from bayesmsm._likelihood.binding import learn_structure
from bayesmsm._likelihood.likelihood import Likelihood
from bayesmsm._model.follow_up.dated import dated_states
from bayesmsm._model.follow_up.histories import make_records
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.hidden import Hidden
from bayesmsm._model.model import Model

MISDATED = (
    "This fit was made by an earlier bayesmsm, whose likelihood let a living state in "
    "`exact_entry` be entered unseen as well. Its estimates are biased. Fit it again: "
    "bm.fit(fit.model, fit.histories)."
)


def from_format_1(contents: dict[str, Any]) -> dict[str, Any]:
    """A file's contents as format 2 would hold them."""
    arguments = contents["model"]
    if arguments.get("initial") == "estimate":
        graph, fixed = StateGraph(arguments["transitions"]), arguments["fixed"]
        hidden = Hidden(graph, arguments["misclassification"], fixed, estimate_initial=True)
        arguments = arguments | {"fixed": fixed | dict.fromkeys(hidden.absorbed_starts, 0.0)}
    return contents | {"model": arguments, "fitted_in_format": 1}


def likelihood_of_format_1(model: Model, histories: Histories) -> tuple[Histories, Likelihood]:
    """The histories as they are read now, if they still can be; and the likelihood as it was."""
    untied, graph = histories._untied(), model._graph
    records = make_records(model, untied, unseen_entries=True)
    misdated = dated_states(model, histories) & ~graph.absorbing & graph.direct.any(axis=0)
    if misdated.any() and not records.intervals.hold.all():
        records = records._replace(warnings=(*records.warnings, MISDATED))
    try:
        make_records(model, histories, unseen_entries=True)
    except DataError:
        histories = untied
    return histories, Likelihood(learn_structure(model, records), records)
