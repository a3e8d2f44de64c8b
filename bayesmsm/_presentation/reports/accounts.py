"""All that a report says differently of a multi-state model and of two infections."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from bayesmsm._data.nonparametric.steps import StepEstimate
from bayesmsm._display import moment
from bayesmsm._errors import listing
from bayesmsm._inference.result import Fit, PointFit, record_of
from bayesmsm._model.hazards.family import Family
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._prediction.typical import Typical, typical_people
from bayesmsm._presentation.reports import references
from bayesmsm._presentation.reports.document import Document
from bayesmsm._presentation.reports.phrases import in_prose
from bayesmsm._public import contents, wrap

type Shown = Quantity | StepEstimate | Mapping[str, Quantity | StepEstimate]
type Predictions = Mapping[str, Shown | Callable[[Fit | PointFit], Shown]]

_SOURCES = {"gengamma": references.GENERALISED_GAMMA, "royston_parmar": references.ROYSTON_PARMAR}


def _family_name(family: Family) -> str:
    if family.is_stepwise and not family.is_constant:
        return "piecewise constant"
    name = family.title or family.name
    return name.partition("(")[0] if family.is_built_in else name


def _family_in_full(family: Family, time_unit: str | None) -> str:
    """'Weibull', or 'piecewise constant with changes at 1, 2 years'."""
    name, kind = _family_name(family), family.name.partition("(")[0]
    if family.is_built_in and kind in _SOURCES:
        name += f" ({_SOURCES[kind]})"
    if not family.knots:
        return name
    times = ", ".join(map(moment, family.knots)) + (f" {time_unit}" if time_unit else "")
    if family.is_stepwise:
        return f"piecewise constant with changes at {times}"
    return f"{name} with {len(family.parameters)} parameters and knots at {times}"


class Account(ABC):
    """How to tell of one kind of fit."""

    hazards_of: str
    """What a row of the model's table is."""

    def __init__(self, fit: Fit | PointFit) -> None:
        self.fit, self.fitted = fit, record_of("fit", fit)
        self.names = self.fitted.definition.state_names

    @cached_property
    def typical(self) -> Typical:
        """The people that the usual predictions are averaged over."""
        return typical_people(self.fitted)

    @property
    def for_whom(self) -> str:
        """Any words on them, after a comma."""
        return f", {self.typical.words}" if self.typical.words else ""

    def averaged(self, predict: Callable[..., Quantity], **arguments: object) -> Quantity:
        """A prediction for those people."""
        typical = self.typical
        made = predict(self.fit, population=typical.population, draws=typical.draws, **arguments)
        predicted = contents(made)
        context = [one for one in predicted.meaning.context if not one.startswith("averaged")]
        meaning = predicted.meaning._replace(context=(*context, *filter(None, [typical.words])))
        return wrap(Quantity, replace(predicted, meaning=meaning))

    @abstractmethod
    def write_data(self, document: Document) -> None:
        """What was observed: in the summary, and in tables."""

    @abstractmethod
    def write_structure(self, document: Document) -> None:
        """The model's shape: in the summary, and as a picture."""

    @abstractmethod
    def write_hazards(self, document: Document) -> None:
        """The hazards and the cumulative hazards over time."""

    @abstractmethod
    def write_against_data(self, document: Document) -> None:
        """Any picture of the data against the fit that needs no simulation."""

    @abstractmethod
    def usual_predictions(self) -> Predictions:
        """Those that are shown unless others are asked for."""

    @abstractmethod
    def findings(self) -> list[str]:
        """The main results, in sentences."""

    @abstractmethod
    def design(self) -> list[str]:
        """The sentences with which a methods paragraph begins."""

    def refinements(self) -> list[str]:
        """Its sentences on errors of observation, and on the time that hazards ran on."""
        return []

    def by_hazard(self, values: Sequence[str]) -> str:
        """'Weibull', or 'Weibull for 1 -> 2; constant for 2 -> 3'."""
        grouped: dict[str, list[str]] = {}
        for value, name in zip(values, self.fitted.definition.transitions.listed, strict=False):
            grouped.setdefault(value, []).append(self.names.transition(name))
        if len(grouped) == 1:
            return values[0]
        return "; ".join(f"{value} for {listing(own)}" for value, own in grouped.items() if value)

    def families(self) -> str:
        """The families that the hazards have: 'Weibull and constant'."""
        return in_prose(dict.fromkeys(map(_family_name, self.fitted.definition.families)))

    def baselines(self) -> str:
        """Each hazard's family, with all that it takes to fit it again."""
        transitions, unit = self.fitted.tied.transitions, self.fitted.time_unit
        return self.by_hazard([_family_in_full(one.family, unit) for one in transitions])
