"""The names by which a model's fits and their parameters are known in its results."""

from __future__ import annotations

from bayesmsm._economics.model.definition import CohortDefinition
from bayesmsm._economics.model.sources import FromFit
from bayesmsm._model.known import Known
from bayesmsm._model.tied import TiedModel
from bayesmsm._prediction.source import Predictable, parameters_of

FIT = "fit"


def uncertain_fits(cohort: CohortDefinition) -> dict[Predictable, tuple[str, TiedModel]]:
    """Those whose parameters are drawn. One of several is labelled by where it is first used."""
    uses = list(cohort.sources.items())
    for whose, strategy in cohort.strategies.items():
        own = zip(strategy.hazards, strategy.sources(), strict=True)
        uses += [(f"{name} under {whose}", source) for name, source in own]
    fits: dict[Predictable, tuple[str, TiedModel]] = {}
    for label, source in uses:
        if isinstance(source, FromFit) and not isinstance(
            record := parameters_of(source.fit), Known
        ):
            fits.setdefault(source.fit, (label, record.tied))
    if len(fits) == 1:
        return {fit: (FIT, tied) for fit, (_, tied) in fits.items()}
    return fits


def parameter_names(label: str, tied: TiedModel) -> list[str]:
    """Those of a fit's free parameters, which are its first working values."""
    names = tied.parameters.free_names
    return list(names) if label == FIT else [f"{label}: {name}" for name in names]
