"""`Model`: states, transitions, hazards, covariates and priors, before any data."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._data.histories import Histories
from bayesmsm._display import Displayed, Section
from bayesmsm._errors import ModelError, choice, counted, expect, listing, mapping, real_number
from bayesmsm._model.distributions import Distribution, as_table, make_distribution
from bayesmsm._model.formulas.design import Design, needed_columns
from bayesmsm._model.formulas.formula import parse_formula
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.hazards.hazard import Hazard
from bayesmsm._model.hazards.registry import Spline, make_family
from bayesmsm._model.hidden import Hidden
from bayesmsm._model.known import KnownModel
from bayesmsm._model.parameters.table import Entry
from bayesmsm._model.priors.given import assign_priors
from bayesmsm._model.tied import TiedModel


class Model(Displayed):
    """A multi-state model.

    `hazard`, `clock` and `covariates` take one value for every transition, or a mapping from
    transition to value; transitions that it does not name keep the default.

    Parameters
    ----------
    transitions
        Each is `"a -> b"` or `"a <-> b"`. Or a square matrix, like msm's `qmatrix`, that is
        positive where a move is allowed; its values play no other part.
    hazard
        `"exponential"`, `"weibull"`, `"gompertz"`, `"loglogistic"`, `"lognormal"`,
        `"piecewise(5, 10)"`, `"spline(df=6)"`, or your own `Hazard`.
    clock
        `"forward"`: hazards run on the time column. `"reset"`: on the time in the current state.
    covariates
        A formula such as `"age + sex"`. Effects are proportional hazards in every family.
        `(1 | centre)` adds a random effect.
    share
        Ties a hazard's parameter or a formula's term across transitions:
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
        hazard: str | Hazard | Mapping[str, str | Hazard] = "exponential",
        clock: str | Mapping[str, str] = "forward",
        covariates: str | Mapping[str, str] | None = None,
        share: Mapping[str, str | Sequence[Sequence[str]]] | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Distribution | Mapping[str, Any]] | str | None = None,
        misclassification: Iterable[str] = (),
        initial: Mapping[Any, float] | str | None = None,
    ) -> None:
        self._graph = graph = self._make_graph(transitions)
        hazards = graph.spread("hazard", hazard, "exponential")
        made = {id(value): make_family(value) for value in hazards}
        self._families = [made[id(value)] for value in hazards]
        self._clocks = [
            choice("clock", value, ["forward", "reset"])
            for value in graph.spread("clock", clock, "forward")
        ]
        self._formulas = [
            parse_formula(text) for text in graph.spread("covariates", covariates, None)
        ]
        self._share = {
            name: _share_groups(name, groups) for name, groups in mapping("share", share).items()
        }
        self._fixed = {
            name: real_number(name, value) for name, value in mapping("fixed", fixed).items()
        }
        self._flat = isinstance(priors, str) and choice("priors", priors, ["flat"]) == "flat"
        self._priors = {
            name: make_distribution(value, name)
            for name, value in mapping("priors", None if self._flat else priors).items()
        }
        estimate = isinstance(initial, str) and bool(choice("initial", initial, ["estimate"]))
        self._initial = (
            None if initial is None or estimate else state_shares(graph, initial, "initial")
        )
        self._hidden = Hidden(graph, misclassification, self._fixed, estimate_initial=estimate)
        self._readable = self._hidden.readable
        self._plain_structure = None
        if not needed_columns(self._formulas):  # then every name can be checked now
            design = Design(self._formulas, pd.DataFrame())
            self._plain_structure = TiedModel(self, design, self._families)
            assign_priors(self._plain_structure)

    _make_graph: Any = StateGraph
    _multi_state = True

    def _other_entries(self) -> list[Entry]:
        """The parameters that belong to no transition."""
        return self._hidden.entries()

    def _tied(self, data: Any) -> tuple[Model, Histories]:
        """The model and the data, each in the other's terms."""
        return self, expect("histories", data, Histories, "a bm.Histories")._matched(self.states)

    @property
    def _misreads(self) -> bool:
        return bool(self._readable.sum() > len(self.states))

    @property
    def _has_groups(self) -> bool:
        return any(formula.groups for formula in self._formulas)

    @property
    def states(self) -> tuple[str, ...]:
        """The states: in numerical order if all are numbers, else by first mention."""
        return self._graph.states

    @property
    def transitions(self) -> tuple[str, ...]:
        """The transitions, in the order listed."""
        return self._graph.names

    def at(self, parameters: Mapping[str, float] | pd.Series, *, data: Any = None) -> KnownModel:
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

    def _with_priors(self, priors: Mapping[str, Any]) -> Model:
        """The same model under other priors."""
        hazard = dict(zip(self.transitions, self._families, strict=True))
        return type(self)(**self._arguments() | {"hazard": hazard, "priors": priors})

    def _arguments(self) -> dict[str, Any]:
        """Plain data from which the model can be built again, given any user's families."""
        names = self._graph.names
        priors = {name: as_table(prior) for name, prior in self._priors.items()}
        initial: Any = "estimate" if self._hidden.starts else None
        if self._initial is not None:
            initial = dict(zip(self.states, self._initial.tolist(), strict=True))
        return {
            "transitions": list(names),
            "hazard": {name: f.name for name, f in zip(names, self._families, strict=True)},
            "clock": dict(zip(names, self._clocks, strict=True)),
            "covariates": {name: f.text for name, f in zip(names, self._formulas, strict=True)},
            "share": self._share,
            "fixed": self._fixed,
            "priors": "flat" if self._flat else priors,
            "misclassification": self._hidden.names,
            "initial": initial,
        }

    @property
    def _needs_knots(self) -> bool:
        return any(isinstance(family, Spline) and not family.knots for family in self._families)

    @property
    def _learned(self) -> list[str]:
        """The terms and knots whose meaning depends on the data, in words."""
        factors = (factor for formula in self._formulas for factor in formula.factors)
        learned = list(dict.fromkeys(repr(factor.name) for factor in factors if factor.learns))
        if self._needs_knots:
            learned.append("a spline's knots")
        return learned

    def _sections(self) -> list[Section]:
        table = pd.DataFrame(
            {
                "hazard": [family.name for family in self._families],
                "clock": self._clocks,
                "covariates": [formula.text or "-" for formula in self._formulas],
            },
            index=list(self.transitions),
        )
        absorbing = np.array(self.states)[self._graph.absorbing]
        ties = {
            name: "all" if groups == "all" else " and ".join(f"({listing(g)})" for g in groups)
            for name, groups in self._share.items()
        }
        return [
            f"Model with {counted(len(self.states), 'state')}: {listing(self.states)}"
            + (f" (absorbing: {listing(absorbing)})." if len(absorbing) else "."),
            table,
            *[f"- A state may be misread: {listing(self._hidden.names)}."]
            * bool(self._hidden.names),
            *(f"- {name} is shared across {groups}." for name, groups in ties.items()),
            *(f"- {name} is fixed at {value:g}." for name, value in self._fixed.items()),
            *(f"- {name} has the prior {prior}." for name, prior in self._priors.items()),
            *(["- Priors are flat."] if self._flat else []),
        ]


def _share_groups(name: str, groups: Any) -> str | list[list[str]]:
    if isinstance(groups, str) and groups == "all":
        return groups
    if isinstance(groups, list | tuple) and groups:
        if all(isinstance(text, str) for text in groups):
            return [list(groups)]
        if all(isinstance(group, list | tuple) for group in groups):
            return [list(group) for group in groups]
    raise ModelError(
        f"`share` must give {name!r} either 'all' or groups of transitions, such as "
        f"[['1 -> 2', '2 -> 3']]; not {groups!r}."
    )


def state_amounts(graph: StateGraph, given: Any, argument: str) -> Floats:
    """A non-negative number for each state, from a mapping that may leave some out."""
    amounts = np.zeros(len(graph.states))
    for state, amount in mapping(argument, given).items():
        amounts[graph.find_state(state, argument)] += real_number(argument, amount)
    if (amounts < 0).any() or not amounts.any():
        raise ModelError(f"`{argument}` needs a positive number for some state, and none negative.")
    return amounts


def state_shares(graph: StateGraph, given: Any, argument: str) -> Floats:
    """A probability for each state."""
    shares = state_amounts(graph, given, argument)
    if not math.isclose(shares.sum(), 1, abs_tol=1e-6):
        raise ModelError(f"The probabilities in `{argument}` sum to {shares.sum():g}, not to 1.")
    return shares
