"""The account of two infections in a survey."""

from __future__ import annotations

import numpy as np

from bayesmsm._coinfection.follow_up import SurveyFollowUp
from bayesmsm._coinfection.predictions import (
    cumulative_infection_hazard,
    infection_hazard,
    infection_rates,
    kendall_tau,
    prevalence,
)
from bayesmsm._display import Precision, round_time
from bayesmsm._errors import counted
from bayesmsm._inference.result import Fit, PointFit
from bayesmsm._prediction.meaning import at_time
from bayesmsm._presentation.plots.coinfection import plot_prevalence
from bayesmsm._presentation.plots.diagram import plot_diagram
from bayesmsm._presentation.reports import columns
from bayesmsm._presentation.reports.accounts import Account, Predictions
from bayesmsm._presentation.reports.document import Document
from bayesmsm._presentation.reports.phrases import in_prose, percent_with_interval
from bayesmsm._presentation.reports.predictions import draw_hazards
from bayesmsm._public import contents


class OfInfections(Account):
    """Everything is by age."""

    hazards_of = "infection"

    def __init__(self, fit: Fit | PointFit, follow_up: SurveyFollowUp) -> None:
        super().__init__(fit)
        self._follow_up, self._definition = follow_up, follow_up.definition
        self._ages = np.linspace(0, round_time(follow_up.oldest, follow_up.oldest, 2), 41)[1:]
        self._link = "associated through a shared gamma frailty"
        if self._definition.independent:
            self._link = "independent"

    def write_data(self, document: Document) -> None:
        checked = contents(self.fitted.posterior.data)
        document.summary.basis += checked.overview()
        counts = checked.counts()
        shown = [columns.words(str(counts.index.name), counts.index)]
        shown += [columns.numbers(name, counts[name]) for name in counts]
        caption = (
            "The number of people with each pair of test results. A person's follow-up runs from "
            "birth to the test."
        )
        document.table(caption, shown, document.keep("results", counts))

    def write_structure(self, document: Document) -> None:
        document.summary.basis.append(
            f"The model takes the infections to be {self._link}, with {self.families()} hazards."
        )
        caption = "The four states that two lifelong infections make, and the moves between them."
        document.figure("states", plot_diagram(self.fitted.posterior.model), caption)

    def write_hazards(self, document: Document) -> None:
        with document.working_on("hazards"):
            hazards = self.averaged(infection_hazard, ages=self._ages)
            draw_hazards(document, hazards, "infection, at each age")
        with document.working_on("cumulative hazards"):
            totals = self.averaged(cumulative_infection_hazard, ages=self._ages)
            draw_hazards(document, totals, "infection, from birth to each age")

    def write_against_data(self, document: Document) -> None:
        with document.working_on("prevalence against the fit"):
            caption = (
                "Observed and fitted prevalence by age. Points are the shares who tested positive "
                "in age bands of similar size, with 95% Jeffreys intervals. Lines are the fitted "
                f"prevalence{self.for_whom}."
            )
            if isinstance(self.fit, Fit) or self.fit.converged:
                caption += " Bands are its 95% intervals."
            document.figure("prevalence", plot_prevalence(self.fit), caption)

    def usual_predictions(self) -> Predictions:
        ages = self._ages
        return {
            "Prevalence": lambda _: self.averaged(prevalence, ages=ages),
            "Conditional prevalence": lambda _: self.averaged(
                prevalence, ages=ages, kind="conditional"
            ),
            "Transition rates": lambda _: self.averaged(infection_rates, ages=ages),
            "Association": kendall_tau,
        }

    def findings(self) -> list[str]:
        middle = float(np.median(self._follow_up.intervals.end))
        age = round_time(middle, middle, 2)
        table = self.averaged(prevalence, ages=age).summary()
        shares = [
            f"{percent_with_interval(row.estimate, row.lower, row.upper)} have {row.to_state}"
            for row in table.itertuples()
        ]
        age_text = at_time(age, self.fitted.time_unit)
        found = [f"By the age of {age_text}, {in_prose(shares)}{self.for_whom}."]
        if not self._definition.independent:
            tau = kendall_tau(self.fit).summary()[["estimate", "lower", "upper"]].iloc[0]
            found.append(
                "Kendall's tau between the two ages at infection is "
                f"{Precision(2).with_interval(*tau)}, where 0 is no association and 1 is complete."
            )
        return found

    def design(self) -> list[str]:
        subjects = counted(self._follow_up.n_subjects, "subject")
        return [
            f"We modelled the ages at infection with {' and '.join(self._definition.names)} as "
            f"{self._link}, from one serological test of each of {subjects}.",
            "Each subject's follow-up ran from birth to the test.",
            "Infection was taken to be lifelong, and its marginal hazards not to have changed over "
            "time.",
        ]
