"""`Model`: states, transitions, hazards, covariates and priors, before any data."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import pandas as pd

from bayesmsm._data.files.reading import TableOrPath
from bayesmsm._data.histories import Histories
from bayesmsm._data.labels import ByLabel, Label
from bayesmsm._data.life_table import LifeTable
from bayesmsm._model.definition import BaseModel, ByTransition, Priors, Share
from bayesmsm._model.follow_up.follow_up import read_follow_up
from bayesmsm._model.follow_up.histories import read_histories
from bayesmsm._model.graph import ByState, StateGraph
from bayesmsm._model.hazards.registry import HazardArgument
from bayesmsm._model.known import KnownModel
from bayesmsm._model.multi_state import MultiState
from bayesmsm._model.observations.markers import MarkerArgument
from bayesmsm._model.observations.observing import Observing
from bayesmsm._model.priors.given import check_names


class Model(BaseModel[MultiState]):
    """A multi-state model.

    `hazard`, `clock`, `effect` and the formulas take one value for every transition, or a mapping
    from transition to value; transitions that it does not name keep the default.

    Parameters
    ----------
    transitions
        Each is `"a -> b"` or `"a <-> b"`. Or a square matrix, like msm's `qmatrix`, that is
        positive where a move is allowed; its values play no other part.
    hazard
        `"exponential"`, `"weibull"`, `"gompertz"`, `"loglogistic"`, `"lognormal"`, `"gamma"`,
        `"gengamma"`, `"royston_parmar(df=4)"`, `"piecewise(5, 10)"`, `"spline(df=6)"`, or your
        own `Hazard`.
    clock
        `"forward"`: hazards run on the time column. `"reset"`: on the time in the current state.
        Where nobody saw a state begin, its time of entry is integrated out.
    phases
        States that are rows of hidden phases, each left at constant rates: `{"1": 2}`. It is a
        faster way to let time in a state matter. Covariates multiply each phase's rates of leaving.
    first_stay
        `"begins"`: each subject's first stay begins at their first row, or at the histories'
        `entered`. `"ongoing"`: that row falls at a random point in the stay.
    covariates
        A formula such as `"age + sex"`. `(1 | centre)` adds a random effect, and
        `(1 + age | centre)` a random slope that is correlated with it.
    effect
        `"hazard"`: covariates multiply the hazard, in every family. `"time"`: they stretch time,
        which is an accelerated failure time model.
    shape_covariates
        A formula for the family's shape.
    cure, cure_covariates
        The transitions that a share of people never make; and a formula for the odds of that.
    background
        A `LifeTable`, by transition, whose rate is added to the hazard. One table alone is for
        every transition into the absorbing state.
    background_age, background_year
        The columns that hold the age in years, and the calendar year, at time 0. Without the
        first, time is age. The second is for a table by year.
    external
        Counts of survivors from outside the study, which join the likelihood: a table, its file, or
        a list of rows such as `{"start": 10, "stop": 15, "at_risk": 200, "survivors": 120}`. Each
        also gives every covariate, and may give the `state` at time 0.
    share
        Shares a hazard's parameter or a formula's term across transitions:
        `{"shape": "all", "sex": [["1 -> 2", "2 -> 3"]]}`. Or a parameter of markers or of visits
        across states: `{"marker_sd": "all"}`.
    correlate
        Correlates a group's random effects across transitions: `{"centre": "all"}`, or lists of
        them as for `share`. Sharing the group instead gives them one effect.
    fixed
        Known values, by parameter name or by kind.
    priors
        Distributions by parameter name or by kind, or `"flat"` (for `fit_map` only).
    misclassification
        Errors that a reading can make: `"1 -> 2"` is true state 1 recorded as 2.
    initial
        The probability of each true state at a first row that is censored, may be misread or has
        only markers; or `"estimate"`.
    misclassification_covariates, initial_covariates
        Formulas for the odds of each error against a right reading, with the covariates of the row
        being read; and for those of each first state against the first one listed.
    markers
        Columns whose distribution depends on the true state, each with its family: `"normal"`,
        `"lognormal"`, `"gamma"`, `"t"`, `"poisson"`, `"negative_binomial"`, `"beta"`,
        `"binomial(trials=10)"`, `"categorical"`, or your own `Marker`.
    marker_covariates
        A formula that shifts a marker's location in every state: one for all, or by column.
    visits, visit_covariates
        `"informative"`: each state prompts visits at its own rate. Those are the rows that the
        histories mark in `prompted`, or else all of them. The formula multiplies the rates: one for
        all states, or by state.
    still_seen
        Absorbing states in which subjects are alive, and so still have markers and visits.
    state_names
        What plots and reports call the states: `{1: "well", 2: "ill"}`. Arguments and tables of
        results still use the labels. By default, the value labels of a Stata, SPSS or R file.

    Examples
    --------
    >>> model = bm.Model(["well <-> ill", "ill -> dead"], covariates={"well -> ill": "age"})
    >>> model.transitions
    ('well -> ill', 'ill -> well', 'ill -> dead')
    """

    def __init__(
        self,
        transitions: Iterable[str] | Iterable[Iterable[float]] | pd.DataFrame,
        *,
        hazard: ByTransition[HazardArgument] = "exponential",
        clock: ByTransition[str] = "forward",
        phases: ByLabel[int] | None = None,
        first_stay: str = "begins",
        covariates: ByTransition[str] | None = None,
        effect: ByTransition[str] = "hazard",
        shape_covariates: ByTransition[str] | None = None,
        cure: Iterable[str] = (),
        cure_covariates: ByTransition[str] | None = None,
        background: ByTransition[LifeTable] | None = None,
        background_age: str | None = None,
        background_year: str | None = None,
        external: TableOrPath | Iterable[Mapping[str, object]] | None = None,
        share: Share | None = None,
        correlate: Share | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Priors | str | None = None,
        misclassification: Iterable[str] = (),
        initial: ByState | str | None = None,
        state_names: ByLabel[str] | None = None,
        markers: Mapping[str, MarkerArgument] | None = None,
        marker_covariates: str | Mapping[str, str] | None = None,
        misclassification_covariates: ByTransition[str] | None = None,
        initial_covariates: str | None = None,
        visits: str = "planned",
        visit_covariates: str | ByLabel[str] | None = None,
        still_seen: Iterable[Label] = (),
    ) -> None:
        self._contents = MultiState(
            StateGraph(transitions).with_phases(phases),
            hazard=hazard,
            clock=clock,
            first_stay=first_stay,
            covariates=covariates,
            effect=effect,
            shape_covariates=shape_covariates,
            cure=cure,
            cure_covariates=cure_covariates,
            background=background,
            background_age=background_age,
            background_year=background_year,
            external=external,
            share=share,
            correlate=correlate,
            fixed=fixed,
            priors=priors,
            observing=Observing(
                misclassification=misclassification,
                misclassification_covariates=misclassification_covariates,
                markers=markers,
                marker_covariates=marker_covariates,
                visits=visits,
                visit_covariates=visit_covariates,
                still_seen=still_seen,
                initial=initial,
                initial_covariates=initial_covariates,
            ),
            state_names=state_names,
        )
        check_names(self._contents)

    @property
    def states(self) -> tuple[str, ...]:
        """The states: in numerical order if all are numbers, else by first mention."""
        return self._contents.graph.reported

    def at(
        self,
        parameters: Mapping[str, float] | pd.Series,
        *,
        data: Histories | None = None,
        time_unit: str | None = None,
    ) -> KnownModel:
        """The model with known parameters, to evaluate, predict from or simulate.

        Parameters
        ----------
        parameters
            A value for every free parameter, by name or by kind.
        data
            `Histories` that fix what the model learns from data: the levels of a category,
            `center(...)` and its like, the knots of splines, and how dates become times. Needed
            only for models with those.
        time_unit
            That of the parameters, if there are no `data`. A `background` needs it, unless it is
            years.

        Examples
        --------
        >>> known = bm.Model(["alive -> dead"]).at({"rate[alive -> dead]": 0.1})
        """
        return KnownModel(self, parameters, data, time_unit)


read_follow_up.register(MultiState, read_histories)
