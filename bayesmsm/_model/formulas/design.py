"""Design matrices: formulas tied to the categories and scalings of a table."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints, distinct_rows, take
from bayesmsm._data import labels
from bayesmsm._data.columns import as_numbers, find_column
from bayesmsm._errors import DataError, ModelError, listing, quoted, warn
from bayesmsm._model.backgrounds import Backgrounds
from bayesmsm._model.formulas.expressions import Factor, Learned
from bayesmsm._model.formulas.factors import (
    category_values,
    factor_numbers,
    is_category,
    learn_levels,
    require_codes_as_text,
    spelled_as,
)
from bayesmsm._model.formulas.formula import TRANSITION_NUMBER, Formula
from bayesmsm._model.formulas.time_terms import TimeTerm

MOST_COLUMNS = 1000

NEW, AVERAGE = "(new)", "(average)"
UNNAMED = {AVERAGE: -1, NEW: -2}
"""What a prediction may give in place of a group's name, and the numbers that stand for them."""

type Coding = Mapping[str, Sequence[str]]
"""The levels of each category in one formula, the reference first."""


@dataclass(frozen=True)
class Column:
    """A product of factors: some fixed on each row of data, some that run with time."""

    name: str
    term: str
    parts: tuple[tuple[str, int], ...]  # a factor's name, and its level or its part
    timed: tuple[int, ...]  # positions in `Design.time_terms`
    number: int  # the value of `transition_number`, or 0 if it is not used
    is_group: bool = False  # it holds the number of a group, not a covariate
    stratum_of: int = -1  # or that of a stratum, in this transition's life table


class Grouping(NamedTuple):
    """One random effect of a formula."""

    column: int  # that numbers the groups
    slope: int  # the column that the effect multiplies, or -1
    cluster: int  # the same for the formula's effects that are correlated


class Covariates(NamedTuple):
    """Some rows of a table, as numbers."""

    design: Floats  # (row, column) with every time-varying factor at 1
    onsets: Floats  # (row, time-varying term and then those of any background); or infinity

    def distinct(self) -> tuple[Covariates, Ints]:
        """Each distinct row once, and every row's number among those."""
        example, number = distinct_rows(np.zeros(len(self.design)), *self.design.T, *self.onsets.T)
        return take(self, example), number


def needed_columns(formulas: Sequence[Formula]) -> dict[str, bool]:
    """The data's columns that formulas use, and whether each may be empty."""
    needed: dict[str, bool] = {}
    for factor in (factor for formula in formulas for factor in formula.factors):
        optional = factor.time_term is not None and factor.time_term.empty_is_never
        for column in factor.columns.values():
            needed[column] = needed.get(column, True) and optional
    needed.pop(TRANSITION_NUMBER, None)
    needed |= {name: False for formula in formulas for name in formula.groups}
    return needed


def means_and_spreads(design: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """Each column's mean; then its range and its lower value, if it has two, or its sd and mean."""
    mean = weight @ design / weight.sum()
    sd = np.sqrt(weight @ (design - mean) ** 2 / weight.sum())
    low, high = design.min(axis=0), design.max(axis=0)
    has_two_values = ((design == low) | (design == high)).all(axis=0)
    return mean, np.where(has_two_values, high - low, sd), np.where(has_two_values, low, mean)


class Design:
    """The columns of all formulas, as learned from a table.

    The formulas are one for each of `n_transitions`, and then any further rounds of so many.
    `codings` gives, for each formula, levels that are known and need not be learned.
    """

    def __init__(
        self,
        formulas: Sequence[Formula],
        n_transitions: int,
        backgrounds: Backgrounds,
        table: pd.DataFrame,
        codings: Sequence[Coding] = (),
    ) -> None:
        self.backgrounds = backgrounds
        self._factors = _all_factors(formulas)
        _warn_of_shared_lessons(self._factors.values())
        self._learned: Learned = {}
        self.time_terms: list[TimeTerm] = list(
            dict.fromkeys(f.time_term for f in self._factors.values() if f.time_term)
        )
        self.levels: dict[str, Sequence[str]] = {}
        """Each category's levels, as the first formula to use it orders them."""
        self._n_parts: dict[str, int] = {}
        coded: dict[str, Coding] = {}
        for j, formula in enumerate(formulas):
            if formula.text not in coded:
                coded[formula.text] = self._learn(formula, table, codings[j] if codings else {})
        self._codings = [coded[formula.text] for formula in formulas]
        numbered: dict[Column, int] = {}
        distinct = {formula.text: formula for formula in formulas}
        expanded = {text: self._expand(formula, coded[text]) for text, formula in distinct.items()}
        self.of_formula = [
            [
                numbered.setdefault(self._numbered(column, j % n_transitions + 1), len(numbered))
                for column in expanded[formula.text]
            ]
            for j, formula in enumerate(formulas)
        ]
        self.groupings = [
            self._groupings(j, formula, numbered) for j, formula in enumerate(formulas)
        ]
        self.stratum_column = {
            j: numbered.setdefault(Column("", "", (), (), 0, stratum_of=j), len(numbered))
            for j in backgrounds.tables
        }
        self.columns = list(numbered)
        self.groups = {
            column.name: [
                name for name in _group_codes(table, column.name)[1] if name not in UNNAMED
            ]
            for column in self.columns
            if column.is_group
        }
        if both := self.groups.keys() & self._factors.keys():
            raise ModelError(
                f"{quoted(both)} is both a covariate and a group. Make it one of them."
            )

    def followed_by(self, other: Design) -> Design:
        """With another's columns after its own, for a matrix that is coded from both."""
        joined = copy.copy(self)
        joined.columns = [*self.columns, *other.columns]
        return joined

    def _groupings(self, j: int, formula: Formula, numbered: dict[Column, int]) -> list[Grouping]:
        """A formula's random effects. Any columns that they need are added to `numbered`."""
        groupings: list[Grouping] = []
        for term in formula.random:
            group = numbered.setdefault(
                Column(term.group, term.group, (), (), 0, True), len(numbered)
            )
            slopes, cluster = [-1] if term.has_intercept else [], len(groupings)
            for column in self._expand(term.slopes, self._codings[j]):
                slopes.append(numbered.setdefault(self._numbered(column, j + 1), len(numbered)))
            for slope in slopes:
                groupings.append(
                    Grouping(group, slope, cluster if term.is_correlated else len(groupings))
                )
        return groupings

    def unseen_groups(self, table: pd.DataFrame) -> dict[str, list[str]]:
        """By column, any groups in a table that have no effect of their own."""
        unseen = {
            name: [level for level in _group_codes(table, name)[1] if level not in known]
            for name, known in self.groups.items()
        }
        return {name: levels for name, levels in unseen.items() if levels}

    def _group_numbers(self, name: str, table: pd.DataFrame) -> Floats:
        known = {level: k for k, level in enumerate(self.groups[name])} | UNNAMED
        codes, found = _group_codes(table, name)
        require_codes_as_text(self.groups[name], found, find_column(table, name, "a group"))
        if unseen := [level for level in found if level not in known]:
            raise DataError(
                f"{name!r} has no group {quoted(unseen, 5)}. Give one of "
                f"{quoted(self.groups[name], 5)}; "
                f"or {NEW!r} for a group not in the data, or {AVERAGE!r}."
            )
        return np.array([known[level] for level in found], dtype=float)[codes]

    def _learn(self, formula: Formula, table: pd.DataFrame, known: Coding) -> Coding:
        """Learn a formula's scalings, and give its coding."""
        coding = dict(known)
        for factor in formula.factors:
            if factor.time_term or factor.name in known:
                continue
            uses_number = TRANSITION_NUMBER in factor.columns.values()
            if uses_number and (factor.learns or factor.as_category):
                raise ModelError(
                    f"{factor.name!r} cannot be used: `{TRANSITION_NUMBER}` allows only arithmetic."
                )
            if is_category(factor, table):
                values = category_values(factor, table, self._learned)
                coding[factor.name] = learn_levels(factor, values)
            elif factor.name not in self._n_parts:
                is_bare = factor.bare_column is not None  # so there is nothing to learn
                size = 1 if is_bare else factor_numbers(factor, table, 1, self._learned).shape[1]
                self._n_parts[factor.name] = size
        for name, levels in coding.items():
            first = self.levels.setdefault(name, levels)
            if set(first) != set(levels):
                raise ModelError(
                    f"{name!r} has the levels {quoted(first)} in one formula, and {quoted(levels)} "
                    "in another. Only their order may differ: give each the same `levels`."
                )
        if both := self.levels.keys() & self._n_parts.keys():
            name = min(both)
            raise ModelError(
                f"{name!r} is a category in one formula and a number in another. Write C({name}) "
                f"wherever it is a category, and I({name}) wherever it is a number."
            )
        return coding

    def _expand(self, formula: Formula, coding: Coding) -> list[Column]:
        counts = {name: len(levels) for name, levels in coding.items()}
        sizes = self._n_parts | counts
        size = sum(np.prod([float(sizes.get(f.name, 1)) for f in term]) for term in formula.terms)
        if size > MOST_COLUMNS:
            raise ModelError(
                f"The formula {formula.text!r} expands to about {size:.0f} columns; the limit is "
                f"{MOST_COLUMNS}. Use fewer interactions or fewer levels."
            )
        columns = []
        for product in formula.expand(counts):
            term = ":".join(factor.name for factor, _ in product)
            timed = tuple(self.time_terms.index(f.time_term) for f, _ in product if f.time_term)
            choices = [
                [(f.name, part) for part in range(self._n_parts.get(f.name, 1))]
                if level is None
                else [(f.name, self.levels[f.name].index(coding[f.name][level]))]
                for f, level in product
            ]
            for parts in itertools.product(*choices):
                name = ":".join(self._spell(*part) for part in parts)
                fixed = tuple(part for part in parts if not self._factors[part[0]].time_term)
                columns.append(Column(name, term, fixed, timed, 0))
        return columns

    def _spell(self, factor: str, part: int) -> str:
        if factor in self.levels:
            return f"{factor}={self.levels[factor][part]}"
        return f"{factor}[{part + 1}]" if self._n_parts.get(factor, 1) > 1 else factor

    def _numbered(self, column: Column, number: int) -> Column:
        used = (self._factors[name].columns.values() for name, _ in column.parts)
        if any(TRANSITION_NUMBER in names for names in used):
            return Column(column.name, column.term, column.parts, column.timed, number)
        return column

    def references(self, formula: int, term: str = "") -> dict[str, str]:
        """The reference levels on which the meaning of a term's hazard ratios depends.

        These are of the categories in the term and in its interactions. With no term, they are
        the levels at which the baseline hazard applies.
        """
        columns = [self.columns[k] for k in self.of_formula[formula]]
        factors = set(term.split(":")) - {""}
        references = {}
        for wider in dict.fromkeys(c.term for c in columns if factors <= set(c.term.split(":"))):
            parts = {part for column in columns if column.term == wider for part in column.parts}
            used = {name for name, _ in parts}
            for name, levels in self._codings[formula].items():
                if name in used and (name, self.levels[name].index(levels[0])) not in parts:
                    references[name] = levels[0]
        return references

    def bare_columns(self, k: int) -> list[str]:
        """The data's columns that stand as they are among the factors of a design column."""
        found = (self._factors[name].bare_column for name, _ in self.columns[k].parts)
        return [name for name in found if name is not None]

    def describe(self, formula: int, term: str = "") -> list[str]:
        """In words, the coding on which a term's hazard ratios depend; or with none, a baseline."""
        facts = [
            f"{level!r} as the reference of {name}"
            for name, level in self.references(formula, term).items()
        ]
        own = set(term.split(":")) - {""}
        for column in (self.columns[k] for k in self.of_formula[formula]):
            if not own <= set(column.term.split(":")):
                continue
            facts.append(f"the term {column.term}")
            for name, _ in column.parts:
                # Centring a covariate leaves its own hazard ratio as it was.
                if self._factors[name].learns and not (name in own and name.startswith("center(")):
                    numbers = self._factors[name].learned_numbers(self._learned)
                    facts.append(f"{name} set by the values {listing(f'{x:.6g}' for x in numbers)}")
        return list(dict.fromkeys(facts))

    @property
    def mixed_references(self) -> set[str]:
        """The categories whose reference level differs between transitions."""
        return {
            name
            for coding in self._codings
            for name, levels in coding.items()
            if levels[0] != self.levels[name][0]
        }

    def _indicators(self, factor: Factor, table: pd.DataFrame) -> Floats:
        known, raw = self.levels[factor.name], category_values(factor, table, self._learned)
        codes, found = labels.encode(raw)
        found = spelled_as(known, found, raw)
        unseen = [name for name in found if name not in known]
        if unseen:
            raise DataError(
                f"{factor.name!r} has no level {quoted(unseen)}. Its levels are {quoted(known)}."
            )
        return np.eye(len(known))[[known.index(name) for name in found]][codes]

    def matrix(self, table: pd.DataFrame) -> Floats:
        """Each row's columns with every time-varying factor at 1, of shape (row, column)."""
        values: dict[tuple[str, int], Floats] = {}
        matrix = np.ones((len(table), len(self.columns)))
        for k, column in enumerate(self.columns):
            if column.is_group:
                matrix[:, k] = self._group_numbers(column.name, table)
            if column.stratum_of >= 0:
                matrix[:, k] = self.backgrounds.stratum(column.stratum_of, table)
            for name, part in column.parts:
                if (name, column.number) not in values:
                    factor = self._factors[name]
                    values[name, column.number] = (
                        self._indicators(factor, table)
                        if name in self.levels
                        else factor_numbers(factor, table, column.number, self._learned)
                    )
                matrix[:, k] *= values[name, column.number][:, part]
        return matrix

    def onsets(self, table: pd.DataFrame) -> Floats:
        """Each row's onset for each time-varying term, or infinity; then any background's."""
        onsets = np.empty((len(table), len(self.time_terms)))
        for k, term in enumerate(self.time_terms):
            onsets[:, k] = as_numbers(find_column(table, term.column, "an onset"), "an onset")
        return np.hstack(
            [np.where(np.isnan(onsets), np.inf, onsets), self.backgrounds.onsets(table)]
        )

    def code(self, table: pd.DataFrame) -> Covariates:
        """`matrix` and `onsets`."""
        return Covariates(self.matrix(table), self.onsets(table))

    def switches(self, time: Floats, onsets: Floats) -> Floats:
        """The time-varying terms at each time, for the onsets beside it: (row, term)."""
        values = [term.value(time, onsets[:, k]) for k, term in enumerate(self.time_terms)]
        return np.column_stack(values) if values else np.empty((len(time), 0))

    def switched(
        self, matrix: Floats, switches: Floats, only: Sequence[int] | None = None
    ) -> Floats:
        """Rows of `matrix`, or `only` some of its columns, times their time-varying factors.

        `switches` are of shape (..., row or 1, term).
        """
        columns = self.columns
        if only is not None:
            matrix, columns = matrix[:, list(only)], [columns[k] for k in only]
        if not any(column.timed for column in columns):
            return matrix
        factors = [switches[..., list(column.timed)].prod(axis=-1) for column in columns]
        return matrix * np.stack(factors, axis=-1)


def _group_codes(table: pd.DataFrame, name: str) -> tuple[Ints, list[str]]:
    return labels.encode(find_column(table, name, "a group"), labels.identifier)


def _warn_of_shared_lessons(factors: Iterable[Factor]) -> None:
    """Calls that differ only within backticks share what they learn, and saved fits rest on it."""
    teachers: dict[str, list[str]] = {}
    for factor in factors:
        for key, columns in factor.lessons.items():
            if teachers.setdefault(key, columns) != columns:
                warn(
                    f"{factor.name!r} takes its centre, scale or knots from "
                    f"{quoted(teachers[key])}, since both names are in backticks. To give it its "
                    "own, rename one column with only letters, digits, '_' and '.', and write it "
                    "without backticks."
                )


def _all_factors(formulas: Sequence[Formula]) -> dict[str, Factor]:
    """Each factor by name. Its coding may differ between formulas, but not within one."""
    factors: dict[str, Factor] = {}
    for formula in formulas:
        codings: dict[str, object] = {}
        for factor in (factor for term in formula.every_term for factor in term):
            factors.setdefault(factor.name, factor)
            coding = factor.as_category, factor.levels, factor.reference
            if codings.setdefault(factor.name, coding) != coding:
                raise ModelError(
                    f"The formula {formula.text!r} codes {factor.name!r} in two ways. Write it "
                    "the same in each term."
                )
    return factors
