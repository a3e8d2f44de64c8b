"""`Coinfection`: two marginal hazards, and the frailty that associates them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._coinfection.serology import Serology
from bayesmsm._coinfection.simulation import Infections
from bayesmsm._display import Section
from bayesmsm._errors import ModelError, expect, mapping, quoted, suggestion
from bayesmsm._kernels.infections import INDEPENDENT
from bayesmsm._model.distributions import Distribution
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.hazards.hazard import Hazard, Parameter
from bayesmsm._model.known import KnownModel
from bayesmsm._model.model import Model
from bayesmsm._model.parameters.table import THETA, Entry


class _Pair(StateGraph):
    """Two ways out of one state, named for the infections. Each runs as if it were alone."""

    def __init__(self, infections: Sequence[str]) -> None:
        super().__init__(["0 -> 1", "0 -> 2"])
        self.names, self.states = tuple(infections), ("neither", *infections)

    def find(self, text: Any, argument: str) -> list[int]:
        if text not in self.names:
            raise ModelError(
                f"`{argument}` names {text!r}, which is not one of the infections. "
                f"{suggestion(text, self.names)}"
            )
        return [self.names.index(text)]


def _mentioned(*sources: Any) -> list[str]:
    """The infections that some names of parameters mention, in order."""
    names = [str(name) for source in sources if hasattr(source, "keys") for name in source.keys()]  # noqa: SIM118
    return [found[1].strip() for name in names if (found := re.search(r"\[([^,\]]+)", name))]


class Coinfection(Model):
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

    _make_graph, _multi_state = _Pair, False

    def __init__(
        self,
        *,
        hazard: str | Hazard | Mapping[str, str | Hazard] = "gompertz",
        covariates: str | Mapping[str, str] | None = None,
        independent: bool = False,
        infections: Sequence[str] | None = None,
        share: Mapping[str, Any] | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Distribution | Mapping[str, Any]] | str | None = None,
    ) -> None:
        self._independent = expect("independent", independent, bool, "True or False")
        self._given: dict[str, Any] = {
            "hazard": hazard,
            "covariates": covariates,
            "share": share,
            "fixed": fixed,
            "priors": priors,
        }
        self._is_named = infections is not None
        if infections is None:  # stand-ins, with which all else can be checked now
            keys = [key for own in (hazard, covariates) if isinstance(own, Mapping) for key in own]
            groups = [
                name
                for own in mapping("share", share).values()
                if isinstance(own, list)
                for group in own
                for name in (group if isinstance(group, list) else [group])
            ]
            infections = list(
                dict.fromkeys(
                    map(str, [*keys, *groups, *_mentioned(fixed, priors), "first", "second"])
                )
            )[:2]
        if not (
            isinstance(infections, list | tuple)
            and len(set(map(str, infections))) == len(infections) == 2
        ):
            raise ModelError("`infections` must be two different names, as in ['hiv', 'hsv2'].")
        if isinstance(hazard, Mapping):
            hazard = {**dict.fromkeys(map(str, infections), "gompertz"), **hazard}
        arguments: dict[str, Any] = self._given | {"hazard": hazard}
        super().__init__(list(map(str, infections)), **arguments)
        if any(factor.time_term for formula in self._formulas for factor in formula.factors):
            raise ModelError("A co-infection model takes no time-varying term. Remove it.")

    def _named(self, infections: Sequence[str]) -> Coinfection:
        if not self._is_named:
            return Coinfection(**self._given, independent=self._independent, infections=infections)
        if tuple(infections) != self.transitions:
            raise ModelError(
                f"The model is of {quoted(self.transitions)}, but the data of "
                f"{quoted(infections)}. Use the same names, in order."
            )
        return self

    def _tied(self, data: Any) -> tuple[Model, Any]:
        return self._named(expect("data", data, Serology, "a bm.Serology")._infections), data

    def _other_entries(self) -> list[Entry]:
        return (
            [] if self._independent else [Entry(THETA, -1, "", "", Parameter("association"), THETA)]
        )

    def at(self, parameters: Mapping[str, float] | pd.Series, *, data: Any = None) -> KnownModel:
        """The model with known parameters. The first infection that they name is the first.

        Examples
        --------
        >>> known = bm.Coinfection().at({"rate[a]": 0.1, "rate[b]": 0.2, "slope": 0, "theta": 2})
        """
        names = list(dict.fromkeys(_mentioned(parameters)))
        named = self._is_named or data is not None or len(names) != 2
        return KnownModel(self if named else self._named(names), parameters, data)

    def _infect(self, *arguments: Any) -> Infections:
        return Infections(*arguments)

    def _log_theta(self, structure: Any, values: Floats) -> Floats:
        """From working values on the last axis."""
        if self._independent:
            return np.full(values.shape[:-1], np.log(INDEPENDENT))
        return np.minimum(
            values[..., structure.parameters.position(THETA, -1)], np.log(INDEPENDENT)
        )

    def _arguments(self) -> dict[str, Any]:
        plain = {key: own for key, own in super()._arguments().items() if key in self._given}
        return plain | {"independent": self._independent, "infections": list(self.transitions)}

    def _sections(self) -> list[Section]:
        _, table, *remarks = super()._sections()
        link = "independent" if self._independent else "associated through a gamma frailty"
        return [f"Two infections, {link}.", pd.DataFrame(table).drop(columns="clock"), *remarks]
