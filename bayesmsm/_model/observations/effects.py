"""`Effects`: covariates on an observation's parameters. They have a design of their own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints
from bayesmsm._errors import ModelError
from bayesmsm._kernels.odds import ODDS, Odds
from bayesmsm._kernels.packing import Packed, needs_of
from bayesmsm._model.backgrounds import Backgrounds
from bayesmsm._model.distributions.built_in import Normal
from bayesmsm._model.formulas.design import Design, means_and_spreads, needed_columns
from bayesmsm._model.formulas.formula import TRANSITION_NUMBER, Formula, parse_formula
from bayesmsm._model.named_levels import implied_codings, warn_of_guessed
from bayesmsm._model.parameters.parameter import ModelParameter, Role, Support
from bayesmsm._model.parameters.table import ParameterTable

_DEFAULT = Normal(0, 1)


class Usual(NamedTuple):
    """A parameter's working value is `centre + unit` times its standard coordinate."""

    name: str
    centre: float
    unit: float
    covariate_mean: float = 0.0  # of an effect


class Target(NamedTuple):
    """What one formula acts on."""

    where: str  # how the text in its effects' brackets begins
    formula: Formula
    shifts: tuple[str, ...]  # the parameters that it adds to, on the working scale
    state: str = ""


def read_formula(argument: str, text: object) -> Formula:
    """Check a formula of an observation, which is a function of one row."""
    formula = parse_formula(text, argument)
    if formula.groups:
        raise ModelError(
            f"`{argument}` cannot hold a random effect, as {formula.text!r} does. Only "
            "`covariates` can; here, give the groups fixed effects with C(...)."
        )
    for factor in formula.factors:
        if factor.time_term or TRANSITION_NUMBER in factor.columns.values():
            raise ModelError(
                f"`{argument}` cannot hold {factor.name}, which is for hazards. Give the term a "
                "column of its own, with its value on each row."
            )
    return formula


@dataclass(frozen=True)
class Effects:
    """Some formulas, whose coefficients are all of one kind."""

    kind: str
    support: Support
    targets: Sequence[Target]
    design: Design | None = None

    @property
    def formulas(self) -> list[Formula]:
        """Those that have any term."""
        return [target.formula for target in self.targets if target.formula.terms]

    @property
    def columns(self) -> list[str]:
        """The data's columns that they use."""
        return list(needed_columns(self.formulas))

    @property
    def awaits_data(self) -> bool:
        """Whether there are coefficients that cannot yet be listed."""
        return bool(self.formulas) and self.design is None

    def tied(self, table: pd.DataFrame, names: Sequence[str] | None) -> Effects:
        """With the formulas expanded. The `names` of known parameters may show a coding."""
        formulas = [target.formula for target in self.targets]
        if names is None:
            return replace(self, design=Design(formulas, len(formulas), Backgrounds(), table))
        openings = [f"{self.kind}[{target.where}," for target in self.targets]
        codings = implied_codings(formulas, openings, list(names), table, table)
        warn_of_guessed(codings.guessed)
        design = Design(formulas, len(formulas), Backgrounds(), table, codings.of_formula)
        return replace(self, design=design)

    def _listed(self) -> list[tuple[int, int, ModelParameter]]:
        """Each coefficient, after the numbers of its target and of its column."""
        if self.design is None:
            return []
        listed = []
        for number, target in enumerate(self.targets):
            for k in self.design.of_formula[number]:
                column = self.design.columns[k]
                parameter = ModelParameter(
                    self.kind,
                    f"{target.where}, {column.name}",
                    Role.OTHER,
                    self.support,
                    _DEFAULT,
                    which=column.name if target.state else f"{target.where}, {column.name}",
                    state=target.state,
                    shifts=target.shifts,
                )
                listed.append((number, k, parameter))
        return listed

    def parameters(self) -> list[ModelParameter]:
        """The coefficients."""
        return [parameter for _, _, parameter in self._listed()]

    def meaning_of(self, parameter: ModelParameter) -> list[str]:
        """The coding on which a coefficient depends, or a parameter that is shifted."""
        if self.design is None:
            return []
        for number, k, coefficient in self._listed():
            if coefficient.name == parameter.name:
                return self.design.describe(number, self.design.columns[k].term)
        shifting = [k for k, target in enumerate(self.targets) if parameter.name in target.shifts]
        return [fact for number in shifting for fact in self.design.describe(number)]

    def matrix(self, table: pd.DataFrame) -> Floats:
        """The design's columns on some rows."""
        if self.design is None:
            return np.empty((len(table), 0))
        return self.design.matrix(table)

    def positions(self, table: ParameterTable) -> Ints:
        """By target and column, the coefficient's place among the values, or -1."""
        n_columns = len(self.design.columns) if self.design else 0
        positions = np.full((len(self.targets), n_columns), -1)
        for number, k, parameter in self._listed():
            positions[number, k] = table.position_of(parameter.name)
        return positions

    def usual(self, rows: pd.DataFrame, weight: Floats, unit: float = 1.0) -> list[Usual]:
        """A standard effect moves its target by so many units, for one spread of its covariate."""
        if self.design is None or not len(rows):
            return []
        means, spreads, _ = means_and_spreads(self.design.matrix(rows), weight)
        return [
            Usual(parameter.name, 0.0, unit / (spreads[k] or abs(means[k]) or 1.0), float(means[k]))
            for _, k, parameter in self._listed()
        ]

    def on_odds(
        self, at_zero: Packed, target: Ints, cell: Ints, rows: pd.DataFrame, table: ParameterTable
    ) -> Packed:
        """The kernel of `_kernels/odds.py`, for a reading in each of some rows.

        `target`, (simplex, outcome), numbers the one that acts on each cell, or is -1.
        """
        positions = self.positions(table)
        effect = np.where(target[..., None] < 0, -1, positions[target])
        odds = Odds(at_zero.words, target.shape[1], self.matrix(rows), effect.ravel(), cell.ravel())
        return Packed.of(ODDS, odds, cell.size, needs_of([at_zero]))


NO_EFFECTS = Effects("", Support.REAL, ())
