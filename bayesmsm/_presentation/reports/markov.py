"""The section of a report on whether the Markov assumption is good enough."""

from __future__ import annotations

from bayesmsm._assessment.markov_check import NO, UNCLEAR, check_markov, later_moves
from bayesmsm._display import Precision
from bayesmsm._errors import expect
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.sample import Sample
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.multi_state import multi_state
from bayesmsm._presentation.reports import columns
from bayesmsm._presentation.reports.document import Document
from bayesmsm._presentation.reports.summary import Mark


def wants_markov_check(posterior: Posterior, given: object) -> bool:
    """Check the argument `markov`. By default it is for models whose stays nobody saw whole."""
    follow_up = posterior.follow_up
    if given is not None:
        if expect("markov", given, bool, "True or False"):
            later_moves(multi_state(follow_up.definition))
        return bool(given)
    if not isinstance(follow_up, StateFollowUp):
        return False
    graph = follow_up.graph.shown
    is_later = graph.direct.any(axis=0)[graph.source] & follow_up.definition.on_time_in_state
    return bool(is_later.any()) and (follow_up.has_unseen_entries or follow_up.graph.has_phases)


def write_markov_check(document: Document, fitted: Sample | Estimate) -> None:
    """The answer, and the two tables behind it."""
    document.section("The Markov assumption")
    with document.working_on("the check of the Markov assumption"):
        answer = check_markov(fitted)
        moves, models, precision = answer.moves, answer.models, Precision(2)
        sentences = answer.sentences()
        document.text(sentences)
        shown = [
            columns.words("Transition", map(document.names.transition, moves.index)),
            columns.times("Time", moves["time"]),
            columns.numbers("New", moves["new"], precision),
            columns.numbers("Settled", moves["settled"], precision),
            columns.numbers("Difference", moves["difference"], precision),
            columns.intervals(moves["lower"], moves["upper"], precision),
            columns.words("Verdict", moves["verdict"]),
        ]
        caption = (
            "The chance that each move ends the stay within that time, for someone who is new to "
            "the state and for someone who has already been there so long. Under the Markov "
            f"assumption they are equal; a difference within {answer.tolerance:g} counts as small."
        )
        label = document.table(caption, shown, document.keep("markov assumption", moves))
        shown = [
            columns.words("Model", models.index),
            columns.numbers("Parameters", models["n_parameters"], Precision(0)),
            columns.numbers("Log-likelihood", models["log_likelihood"], Precision(1)),
            columns.numbers("AIC", models["aic"], Precision(1)),
        ]
        caption = "The models at their maximum likelihood. A lower AIC is better."
        document.table(caption, shown, document.keep("markov models", models))
        mark = Mark.NOTE
        if answer.is_assumed and answer.word != UNCLEAR:
            mark = Mark.CAUTION if answer.word == NO else Mark.PASSED
        first = sentences.partition(". ")[0].removeprefix("Yes, ").removeprefix("No, ").rstrip(".")
        document.summary.judge(mark, f"{first[0].upper()}{first[1:]} ({label}).")
