"""Design matrices: formulas tied to the categories and scalings of a table."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._data import labels
from bayesmsm._data.columns import as_numbers, find_column, is_empty, is_numeric, name_rows
from bayesmsm._errors import BayesMSMError, DataError, ModelError, quoted
from bayesmsm._model.expressions import Factor
from bayesmsm._model.formulas import TRANSITION_NUMBER, Formula
from bayesmsm._model.time_terms import TimeTerm

MOST_LEVELS = 200
MOST_COLUMNS = 1000

NEW, AVERAGE = "(new)", "(average)"
UNNAMED = {AVERAGE: -1, NEW: -2}
"""What a prediction may give in place of a group's name, and the numbers that stand for them."""


@dataclass(frozen=True)
class Column:
    """A product of factors: some fixed on each row of data, some that run with time."""

    name: str
    term: str
    parts: tuple[tuple[str, int], ...]  # a factor's name, and its level or its part
    timed: tuple[int, ...]  # positions in `Design.time_terms`
    number: int  # the value of `transition_number`, or 0 if it is not used
    is_group: bool = False  # it holds the number of a group, not a covariate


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


class Design:
    """The columns of all transitions' formulas, as learned from a table.

    `levels` overrides the levels of a category, the reference first.
    """

    def __init__(
        self,
        formulas: Sequence[Formula],
        table: pd.DataFrame,
        levels: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self.needed = needed_columns(formulas)
        self._factors = _all_factors(formulas)
        self._learned: dict[str, Any] = {}
        self.time_terms: list[TimeTerm] = list(
            dict.fromkeys(f.time_term for f in self._factors.values() if f.time_term)
        )
        self.levels: dict[str, Sequence[str]] = dict(levels or {})
        self._n_parts: dict[str, int] = {}
        for name, factor in self._factors.items():
            if factor.time_term is None and name not in self.levels:
                self._learn(factor, table)
        numbered: dict[Column, int] = {}
        expanded = {formula.text: self._expand(formula) for formula in formulas}
        self.of_transition = [
            [
                numbered.setdefault(self._numbered(column, j + 1), len(numbered))
                for column in expanded[formula.text]
            ]
            for j, formula in enumerate(formulas)
        ]
        self.groupings = [
            [
                numbered.setdefault(Column(name, name, (), (), 0, True), len(numbered))
                for name in f.groups
            ]
            for f in formulas
        ]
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

    def _group_numbers(self, name: str, table: pd.DataFrame) -> Floats:
        known = {level: k for k, level in enumerate(self.groups[name])} | UNNAMED
        codes, found = _group_codes(table, name)
        if unseen := [level for level in found if level not in known]:
            raise DataError(
                f"{name!r} has no group {quoted(unseen, 5)}. Give one of "
                f"{quoted(self.groups[name], 5)}; "
                f"or {NEW!r} for a group not in the data, or {AVERAGE!r}."
            )
        return np.array([known[level] for level in found], dtype=float)[codes]

    def _learn(self, factor: Factor, table: pd.DataFrame) -> None:
        if TRANSITION_NUMBER in factor.columns.values() and (factor.learns or factor.as_category):
            raise ModelError(
                f"{factor.name!r} cannot be used: `{TRANSITION_NUMBER}` allows only arithmetic."
            )
        if is_category(factor, table):
            self.levels[factor.name] = _levels(factor, self._raw(factor, table))
        else:
            self._n_parts[factor.name] = self._numbers(factor, table, 1).shape[1]

    def _expand(self, formula: Formula) -> list[Column]:
        counts = {name: len(levels) for name, levels in self.levels.items()}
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
                else [(f.name, level)]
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

    def _raw(self, factor: Factor, table: pd.DataFrame) -> pd.Series:
        if factor.bare_column is not None:
            return find_column(table, factor.bare_column, "a covariate")
        return pd.Series(self._numbers(factor, table, 0)[:, 0], index=table.index, name=factor.name)

    def _numbers(self, factor: Factor, table: pd.DataFrame, number: int) -> Floats:
        def column(name: str, as_text: bool) -> Any:
            if name == TRANSITION_NUMBER:
                return np.full(len(table), float(number))
            found = find_column(table, name, "a covariate")
            if as_text:
                codes, names = labels.encode(found)
                return np.array(names, dtype=object)[codes]
            return as_numbers(found, f"used as a number in {factor.name!r}")

        try:
            values = factor.evaluate(column, self._learned)
        except DataError:
            raise
        except (BayesMSMError, ArithmeticError, ValueError, TypeError, IndexError) as error:
            raise DataError(
                f"The formula term {factor.name!r} cannot be computed: {error}"
            ) from None
        wrong = ~np.isfinite(values).all(axis=1)
        if wrong.any():
            rows = name_rows(pd.Series(0, index=table.index), wrong)
            raise DataError(
                f"The formula term {factor.name!r} is not finite in {rows}. Look for the log of "
                "zero, a division by zero, or the scaling of a constant."
            )
        return values

    def _indicators(self, factor: Factor, table: pd.DataFrame) -> Floats:
        known, raw = self.levels[factor.name], self._raw(factor, table)
        codes, found = labels.encode(raw)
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
            for name, part in column.parts:
                if (name, column.number) not in values:
                    factor = self._factors[name]
                    values[name, column.number] = (
                        self._indicators(factor, table)
                        if name in self.levels
                        else self._numbers(factor, table, column.number)
                    )
                matrix[:, k] *= values[name, column.number][:, part]
        return matrix

    def onsets(self, table: pd.DataFrame) -> Floats:
        """Each row's onset for each time-varying term; infinity means never."""
        onsets = np.empty((len(table), len(self.time_terms)))
        for k, term in enumerate(self.time_terms):
            onsets[:, k] = as_numbers(find_column(table, term.column, "an onset"), "an onset")
        return np.where(np.isnan(onsets), np.inf, onsets)

    def switches(self, time: Floats, onsets: Floats) -> Floats:
        """The time-varying terms at each time, for the onsets beside it: (row, term)."""
        values = [term.value(time, onsets[:, k]) for k, term in enumerate(self.time_terms)]
        return np.column_stack(values) if values else np.empty((len(time), 0))

    def switched(self, matrix: Floats, switches: Floats) -> Floats:
        """Rows of `matrix` with the time-varying factors multiplied in."""
        if not self.time_terms:
            return matrix
        factors = [switches[:, list(column.timed)].prod(axis=1) for column in self.columns]
        return matrix * np.column_stack(factors)


def _group_codes(table: pd.DataFrame, name: str) -> tuple[Any, list[str]]:
    return labels.encode(find_column(table, name, "a group"), labels.identifier)


def _all_factors(formulas: Sequence[Formula]) -> dict[str, Factor]:
    factors: dict[str, Factor] = {}
    for factor in (f for formula in formulas for term in formula.terms for f in term):
        first = factors.setdefault(factor.name, factor)
        if len({(f.as_category, f.levels, f.reference) for f in (first, factor)}) > 1:
            raise ModelError(
                f"The formulas code {factor.name!r} in two ways. Write it the same in each."
            )
    return factors


def is_category(factor: Factor, table: pd.DataFrame) -> bool:
    """Whether a factor is coded by its levels."""
    column = factor.bare_column
    if factor.as_category or column is None or column == TRANSITION_NUMBER:
        return factor.as_category
    values = find_column(table, column, "a covariate")
    if values.dtype.kind in "mM" or is_numeric(values):
        return False
    if not isinstance(values.dtype, pd.CategoricalDtype):
        _refuse_stray_text(values)
    return True


def _refuse_stray_text(values: pd.Series) -> None:
    """A measurement with a few words in it must not become hundreds of categories."""
    texts = pd.Series(values.dropna().unique()).astype(str).str.strip()
    measured = texts.str.fullmatch(r"[-+<>$£€]? ?[0-9][0-9.,]*(e[-+]?[0-9]+)? ?[%$£€]?")
    if (
        measured.sum() > 8
        or 0 < (~measured).sum() < texts.str.fullmatch(r"-?[0-9]+[.,][0-9]+").sum()
    ):
        numbers = pd.to_numeric(values.astype(object), errors="coerce")
        words = numbers.isna().to_numpy() & ~is_empty(values)
        cause = f"text in {name_rows(values, words, values=True)}" if words.any() else "text"
        raise DataError(
            f"Column {values.name!r} looks like numbers, but holds {cause}. Make it numeric, or "
            f"write C({values.name}) if it really is a category."
        )


def _levels(factor: Factor, values: pd.Series) -> list[str]:
    found = labels.encode(values)[1]
    if factor.levels is not None:
        found = list(factor.levels)
    elif isinstance(values.dtype, pd.CategoricalDtype):
        ordered = dict.fromkeys(labels.label(level) for level in values.dtype.categories)
        found = [name for name in ordered if name in found]
    if not 2 <= len(found) <= MOST_LEVELS:
        raise DataError(
            f"A category needs from 2 to {MOST_LEVELS} levels, but {factor.name!r} has "
            f"{len(found)} ({quoted(found, 5)}). Remove it from the formula, or regroup it."
        )
    if factor.reference is None:
        return found
    if factor.reference not in found:
        raise DataError(
            f"{factor.name!r} has no level {factor.reference!r} to be the reference. "
            f"Its levels are {quoted(found)}."
        )
    return [factor.reference, *(name for name in found if name != factor.reference)]
