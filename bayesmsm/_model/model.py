"""`Model`: states, transitions, hazards, covariates and priors, before any data."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import pandas as pd

from bayesmsm._data.histories import Histories
from bayesmsm._data.labels import ByLabel
from bayesmsm._model.definition import BaseModel, ByTransition, Priors, Share
from bayesmsm._model.follow_up.follow_up import read_follow_up
from bayesmsm._model.follow_up.histories import read_histories
from bayesmsm._model.graph import ByState, StateGraph
from bayesmsm._model.hazards.registry import HazardArgument
from bayesmsm._model.known import KnownModel
from bayesmsm._model.multi_state import MultiState
from bayesmsm._model.priors.given import check_names


class Model(BaseModel[MultiState]):
    """A multi-state model.

    `hazard`, `clock` and `covariates` take one value for every transition, or a mapping from
    transition to value; transitions that it does not name keep the default.

    Parameters
    ----------
    transitions
        Each is `"a -> b"` or `"a <-> b"`. Or a square matrix, like msm's `qmatrix`, that is
        positive where a move is allowed; its values play no other part.
    hazard
        `"exponential"`, `"weibull"`, `"gompertz"`, `"loglogistic"`, `"lognormal"`, `"gamma"`,
        `"piecewise(5, 10)"`, `"spline(df=6)"`, or your own `Hazard`.
    clock
        `"forward"`: hazards run on the time column. `"reset"`: on the time in the current state.
    covariates
        A formula such as `"age + sex"`. Effects are proportional hazards in every family.
        `(1 | centre)` adds a random effect.
    share
        Shares a hazard's parameter or a formula's term across transitions:
        `{"shape": "all", "sex": [["1 -> 2", "2 -> 3"]]}`.
    fixed
        Known values, by parameter name or by kind.
    priors
        Distributions by parameter name or by kind, or `"flat"` (for `fit_map` only).
    misclassification
        Errors that a reading can make: `"1 -> 2"` is true state 1 recorded as 2.
    initial
        The probability of each true state at a first row that is censored or may be misread; or
        `"estimate"`.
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
        covariates: ByTransition[str] | None = None,
        share: Share | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Priors | str | None = None,
        misclassification: Iterable[str] = (),
        initial: ByState | str | None = None,
        state_names: ByLabel[str] | None = None,
    ) -> None:
        self._contents = MultiState(
            StateGraph(transitions),
            hazard=hazard,
            clock=clock,
            covariates=covariates,
            share=share,
            fixed=fixed,
            priors=priors,
            misclassification=misclassification,
            initial=initial,
            state_names=state_names,
        )
        check_names(self._contents)

    @property
    def states(self) -> tuple[str, ...]:
        """The states: in numerical order if all are numbers, else by first mention."""
        return self._contents.graph.reported

    def at(
        self, parameters: Mapping[str, float] | pd.Series, *, data: Histories | None = None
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

        Examples
        --------
        >>> known = bm.Model(["alive -> dead"]).at({"rate[alive -> dead]": 0.1})
        """
        return KnownModel(self, parameters, data)


read_follow_up.register(MultiState, read_histories)
