"""What a specification asks for after its fit: predictions, studies, rivals and the report."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import bayesmsm as bm
from bayesmsm._assessment.alternatives import REFITTING, list_alternatives, with_priors
from bayesmsm._assessment.extrapolation import find_cohorts
from bayesmsm._assessment.predictive import groups_of, simulate_again
from bayesmsm._assessment.replicates import read_replicates
from bayesmsm._cli.economics import analyse
from bayesmsm._cli.predictions import Prediction
from bayesmsm._cli.rivals import Rivals
from bayesmsm._cli.specification import Specification, Table
from bayesmsm._errors import BayesMSMError, ModelError, blaming, check_keys, choice, quoted, warn
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.prior_sample import at_rough_values
from bayesmsm._prediction.people import among_models_with
from bayesmsm._presentation.reports.markov import wants_markov_check
from bayesmsm._presentation.reports.report import read_formats
from bayesmsm._progress import showing, step
from bayesmsm._public import wrap

_OF_ANY_REPORT = ["figure_formats", "progress"]
_OF_A_FIT = ["checks", "loo", "replicates", "by", "extrapolate", "markov"]


def report_settings(specification: Specification) -> Table:
    """The [report] table, checked. Progress is shown as the sampler's is, unless it says."""
    allowed = _OF_A_FIT + _OF_ANY_REPORT if specification.has_model else _OF_ANY_REPORT
    table = check_keys(specification.table("report"), allowed, "[report]")
    table.setdefault("progress", specification.table("sampler").get("progress") is not False)
    if not all(isinstance(table.get(key, False), bool) for key in ("checks", "loo", "progress")):
        raise ModelError("`checks`, `loo` and `progress` in [report] are true or false.")
    read_formats(table.get("figure_formats", []))
    if "replicates" in table:
        read_replicates("report.replicates", table["replicates"])
    for key in ("replicates",) if "extrapolate" in table else ("replicates", "by"):
        if key in table and table.get("checks") is False:
            raise ModelError(f"`{key}` in [report] needs checks = true.")
    return table


def _check_study(table: Table, predictions: list[str]) -> None:
    check_keys(table, ["quantities", "priors", "grid", "refit", "scheduler"], "[sensitivity]")
    choice("refit", table.get("refit", "auto"), REFITTING)
    titles = table.get("quantities", [])
    if not isinstance(titles, list):
        titles = [titles, None]  # so that even a known title is refused
    for title in titles:
        choice("quantities", title, predictions)


class Outputs:
    """The checked requests of a specification."""

    def __init__(self, specification: Specification) -> None:
        self._specification = specification
        self._predictions = {
            title: Prediction(specification, title, table)
            for title, table in specification.table("predictions").items()
        }
        self._report, self._rivals = report_settings(specification), Rivals(specification)
        self._study = specification.with_earlier_fits(specification.table("sensitivity"))
        self._averaged = [title for title, one in self._predictions.items() if one.is_averaged]
        if self._averaged and not self._rivals:
            raise ModelError(f"{self._averaged[0]!r} is to be an `average`, so it needs [compare].")
        of_the_fit = [
            title
            for title, one in self._predictions.items()
            if not (one.is_nonparametric or one.is_averaged)
        ]
        _check_study(self._study, of_the_fit)

    def rehearse(self, posterior: Posterior, n_draws: int) -> None:
        """Make every request once at rough values, so that a mistake shows before any slow step."""
        known = bm.PriorSample(at_rough_values(posterior))
        rivals = self._rivals.rehearse(posterior)
        definitions = [posterior.tied.definition, *(one.definition for one in rivals.values())]
        used = [name for definition in definitions for name in definition.needed_columns]
        for title, prediction in self._predictions.items():
            try:
                with among_models_with(used if prediction.is_averaged else ()):
                    prediction.shown(known, n_draws)
            except BayesMSMError as error:
                raise type(error)(f"In the prediction {title!r}: {error}") from None
        groups_of(posterior, self._report.get("by"))
        wants_markov_check(posterior, self._report.get("markov"))
        if "extrapolate" in self._report:
            find_cohorts(posterior, self._report.get("by"), self._report["extrapolate"])
        for name, rival in rivals.items():
            for title in self._averaged:
                with (
                    blaming(f"In the prediction {title!r}, from {name!r}"),
                    among_models_with(used),
                ):
                    self._predictions[title].quantity(bm.PriorSample(rival), n_draws)
        if "economics" in self._specification.tables:
            analyse(self._specification, known, base_only=True)
        alternatives = list_alternatives(self._study.get("priors"), self._study.get("grid"))
        for priors in alternatives.values():
            with_priors(posterior, priors)

    def _sensitivity(self, fit: bm.Fit, folder: Path) -> bm.Sensitivity:
        given = dict(self._study)
        titles = given.get("quantities", [])
        given["quantities"] = {title: self._predictions[title].quantity for title in titles}
        if given.keys() & {"priors", "grid"} and given.get("refit") != "never":
            given["folder"] = folder / "refits"
        if "scheduler" not in given:
            return bm.sensitivity(fit, **given)
        try:
            from distributed import Client
        except ImportError:
            raise ModelError(
                "`scheduler` needs Dask: install bayesmsm with its `dask` extra."
            ) from None
        try:
            client = Client(given.pop("scheduler"), timeout=10)
        except (OSError, ValueError, TypeError) as error:
            raise ModelError(f"The Dask scheduler cannot be reached: {error}") from None
        with client:
            return bm.sensitivity(fit, executor=client, **given)

    def economics(self, fit: bm.Fit | bm.PointFit, folder: Path) -> bm.CostEffectiveness | None:
        """The cost-effectiveness analysis, if there is one, for a report in this folder."""
        if "economics" not in self._specification.tables:
            return None
        with showing(self._report["progress"]), step("cost-effectiveness"):
            return analyse(self._specification, fit, folder=folder / "refits")

    def write_report(
        self, fit: bm.Fit | bm.PointFit, path: Path, economics: bm.CostEffectiveness | None
    ) -> None:
        """Do all that is asked, and write it up."""
        settings: Table = {"loo": False} | self._report
        count = settings.pop("replicates", None)
        study: bool | bm.Sensitivity = True
        with showing(settings["progress"]):
            if count and (isinstance(fit, bm.Fit) or fit.converged):
                with step("simulating the study again"):
                    check = simulate_again(fit, count, by=settings.get("by"))
                settings["checks"] = wrap(bm.PredictiveCheck, check)
            if "sensitivity" in self._specification.tables and isinstance(fit, bm.Fit):
                with step("prior sensitivity"):
                    study = self._sensitivity(fit, path.parent)
            rivals = self._rivals.fit(fit, path.parent / "refits")
        if self._averaged and rivals is None:
            warn(
                f"MAP fits have no weights, so the `average` {quoted(self._averaged)} is left out."
            )
        ensemble = bm.Ensemble(rivals) if rivals and self._averaged else None
        predictions = {
            title: partial(one.shown, ensemble=ensemble)
            for title, one in self._predictions.items()
            if ensemble or not one.is_averaged
        }
        bm.report(
            fit,
            path,
            title=self._specification.title,
            predictions=predictions if "predictions" in self._specification.tables else None,
            economics=economics,
            sensitivity=study,
            compare=rivals,
            **settings,
        )
