"""`Coinfection`, and the six registrations by which it joins the layers below."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from bayesmsm._assessment.replicates import replicate_summaries
from bayesmsm._coinfection.checks import replicate_prevalence, survey_outcomes
from bayesmsm._coinfection.definition import TwoInfections, mentioned
from bayesmsm._coinfection.follow_up import SurveyFollowUp, read_survey
from bayesmsm._coinfection.likelihood import SurveyLikelihood
from bayesmsm._coinfection.serology import Serology
from bayesmsm._coinfection.simulation import infections_like, new_infections
from bayesmsm._likelihood.dispatch import make_likelihood
from bayesmsm._model.definition import BaseModel, ByTransition, Priors, Share
from bayesmsm._model.follow_up.follow_up import read_follow_up
from bayesmsm._model.hazards.registry import HazardArgument
from bayesmsm._model.known import KnownModel
from bayesmsm._prediction.simulation.dispatch import simulate_like, simulate_new
from bayesmsm._public import with_contents
from bayesmsm._pymc.outcomes import outcomes

read_follow_up.register(TwoInfections, read_survey)
make_likelihood.register(SurveyFollowUp, SurveyLikelihood)
simulate_new.register(TwoInfections, new_infections)
simulate_like.register(SurveyFollowUp, infections_like)
replicate_summaries.register(SurveyFollowUp, replicate_prevalence)
outcomes.register(SurveyFollowUp, survey_outcomes)


class Coinfection(BaseModel[TwoInfections]):
    """Two infections that last for life, with a shared gamma frailty of variance `1 / theta`.

    Parameters are named after the columns of the `Serology`: `rate[hiv]`, `slope[hiv]`, `theta`.

    Parameters
    ----------
    hazard, covariates
        As for `Model`, for both infections or by infection. They describe the marginal hazards.
    independent
        No association, and so no `theta`.
    infections
        The two names. Needed only where there are no data to give them.
    share, fixed, priors
        As for `Model`.

    Examples
    --------
    >>> survey = bm.Serology(bm.load_dataset("coinfection"), age="age", first="hiv", second="hsv2")
    >>> bm.fit_ml(bm.Coinfection(), survey).parameters.index.tolist()
    ['rate[hiv]', 'rate[hsv2]', 'slope[hiv]', 'slope[hsv2]', 'theta']
    """

    def __init__(
        self,
        *,
        hazard: ByTransition[HazardArgument] = "gompertz",
        covariates: ByTransition[str] | None = None,
        independent: bool = False,
        infections: Sequence[str] | None = None,
        share: Share | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Priors | str | None = None,
    ) -> None:
        self._contents = TwoInfections(
            infections,
            independent=independent,
            hazard=hazard,
            covariates=covariates,
            share=share,
            fixed=fixed,
            priors=priors,
        )

    @property
    def states(self) -> tuple[str, ...]:
        """'neither', and the two infections."""
        return ("neither", *self._contents.names)

    def at(
        self, parameters: Mapping[str, float] | pd.Series, *, data: Serology | None = None
    ) -> KnownModel:
        """The model with known parameters. The first infection that they name is the first.

        Examples
        --------
        >>> known = bm.Coinfection().at({"rate[a]": 0.1, "rate[b]": 0.2, "slope": 0, "theta": 2})
        """
        definition, names = self._contents, mentioned(parameters)
        if not definition.is_named and data is None and len(names) == 2:
            definition = definition.named(names)
        return KnownModel(with_contents(self, definition), parameters, data)
