"""The coding of categories without data: what the formulas and the parameters' names imply."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pandas as pd

from bayesmsm._data import labels
from bayesmsm._errors import DataError, quoted, warn
from bayesmsm._model.formulas.design import Coding
from bayesmsm._model.formulas.expressions import Factor
from bayesmsm._model.formulas.factors import category_values, is_category, learn_levels
from bayesmsm._model.formulas.formula import Formula
from bayesmsm._model.parameters.names import squeeze

_UNNAMED_REFERENCE = "(the reference)"

type Product = dict[str, str | None]
"""The factors in one hazard ratio's name, each with its level if it is a category."""


class Use(NamedTuple):
    """A category in one formula."""

    formula: int
    factor: Factor
    named: list[str]  # the levels that this formula's hazard ratios name
    contrasted: list[str]  # those named in a term that leaves the reference out
    has_reference: bool  # whether any term leaves it out


class Codings(NamedTuple):
    """Each formula's coding, and the reference levels that only the people suggested."""

    of_formula: list[Coding]
    guessed: dict[str, str]


def implied_codings(
    formulas: Sequence[Formula],
    openings: Sequence[str],
    names: list[str],
    table: pd.DataFrame,
    people: pd.DataFrame,
) -> Codings:
    """Code the categories of `table`, from the formulas and the parameters' names.

    `openings` says how the names of each formula's parameters begin, up to the comma.

    A level that no name or formula mentions counts only if it occurs among the real `people`. In
    a profile alone, nothing would show whether it is the reference or a misspelling.
    """
    uses: dict[str, list[Use]] = {}
    for j, (opening, formula) in enumerate(zip(openings, formulas, strict=True)):
        products = _named_products(names, opening, formula)
        for use in _uses(j, formula, products, table):
            uses.setdefault(use.factor.name, []).append(use)
    codings: list[dict[str, Sequence[str]]] = [{} for _ in formulas]
    guessed = {}
    for name, mentions in uses.items():
        mentions += _implied_by_names(name, mentions, formulas)
        category = _Category(mentions, table, people)
        for use in mentions:
            codings[use.formula][name] = category.levels(use.factor)
        if category.guess is not None:
            guessed[name] = category.guess
    return Codings(list(codings), guessed)


def warn_of_guessed(references: dict[str, str]) -> None:
    """Say which reference levels only the people suggested."""
    for name, level in references.items():
        warn(
            f"The parameters do not say which level of {name!r} is the reference, so the first "
            f"one found, {level!r}, is taken; among other people it could be another. Write "
            f"C({name}, reference={level!r}) in the formula, or name each level's hazard ratio."
        )


def _implied_by_names(name: str, uses: list[Use], formulas: Sequence[Formula]) -> list[Use]:
    """A column of numbers whose levels are named on one transition is a category on its like."""
    listed = {use.formula for use in uses}
    if all(use.factor.as_category for use in uses):
        return []
    return [
        Use(j, factor, [], [], True)
        for j, formula in enumerate(formulas)
        for factor in formula.factors
        if factor.name == name and j not in listed
    ]


class _Category:
    """One category's levels, from all that is said of it on any transition."""

    def __init__(self, uses: list[Use], table: pd.DataFrame, people: pd.DataFrame) -> None:
        self._factor = factor = uses[0].factor
        self._used = labels.encode(category_values(factor, table, {}))[1]
        self._seen = None
        if set(factor.columns.values()) <= set(people.columns):
            self._seen = category_values(factor, people, {})
        listed = [level for use in uses for level in use.factor.levels or ()]
        named = [level for use in uses for level in use.named]
        references = [use.factor.reference for use in uses if use.factor.reference is not None]
        self._levels = _distinct([*listed, *named, *references])
        if not listed and not named:
            self._levels = self._learned(uses)
        self.guess: str | None = None
        self._default_reference = self._levels[0]
        plain = [use for use in uses if use.factor.levels is None and use.factor.reference is None]
        if any(use.has_reference for use in plain):
            self._choose_reference({level for use in plain for level in use.contrasted})

    def levels(self, factor: Factor) -> list[str]:
        """The levels as one formula codes them, the reference first."""
        if factor.levels is not None:
            return learn_levels(factor, pd.Series(self._levels))
        reference = self._default_reference if factor.reference is None else factor.reference
        return _distinct([reference, *self._levels])

    def _learned(self, uses: list[Use]) -> list[str]:
        """With hazard ratios given by kind, the people's own levels."""
        found = [] if self._seen is None else labels.encode(self._seen)[1]
        references = {use.factor.reference for use in uses} - {None}
        if self._seen is None or len(found) < 2 or not references <= set(found):
            name = self._factor.name
            raise DataError(
                f"No parameter names a level of {name!r}, so nothing shows what its levels are, or "
                "which level is the reference. Say so with model.at(parameters, data=histories), "
                f"or write C({name}, levels=[...]) in the formula, the reference first."
            )
        return learn_levels(Factor(self._factor.name, self._factor.node, {}), self._seen)

    def _choose_reference(self, contrasted: set[str]) -> None:
        """Where a formula does not say, the reference is the level that has no hazard ratio."""
        candidates = [level for level in self._levels if level not in contrasted]
        if not candidates:
            candidates = [self._unnamed_level()]
            self._levels = candidates + self._levels
        self._default_reference = candidates[0]
        if len(candidates) > 1:
            self.guess = candidates[0]

    def _unnamed_level(self) -> str:
        seen = [] if self._seen is None else labels.encode(self._seen)[1]
        unnamed = [level for level in _distinct([*seen, *self._used]) if level not in self._levels]
        if not set(unnamed) & set(self._used):
            return _UNNAMED_REFERENCE
        if len(unnamed) > 1 or unnamed[0] not in seen:
            name = self._factor.name
            raise DataError(
                f"No parameter names the level {quoted(unnamed)} of {name!r}, and nothing shows "
                "which level is the reference. Say so with model.at(parameters, data=histories), "
                f"or write C({name}, reference=...) in the formula."
            )
        return unnamed[0]


def _distinct(levels: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(levels))


def _uses(j: int, formula: Formula, products: list[Product], table: pd.DataFrame) -> list[Use]:
    """The categories of one formula."""
    with_levels = {name for part in products for name, level in part.items() if level is not None}
    categories = [
        factor
        for factor in formula.factors
        if not factor.time_term and (factor.name in with_levels or is_category(factor, table))
    ]
    columns = formula.expand({factor.name: 2 for factor in categories})
    uses = []
    for factor in categories:
        terms, complete = set(), set()  # a complete term has a column for the reference too
        for column in columns:
            level_of = {part.name: level for part, level in column}
            if factor.name in level_of:
                terms.add(frozenset(level_of))
            if level_of.get(factor.name) == 0:
                complete.add(frozenset(level_of))
        named, contrasted = [], []
        for product in products:
            if (level := product.get(factor.name)) is not None:
                named.append(level)
                if frozenset(product) not in complete:
                    contrasted.append(level)
        uses.append(Use(j, factor, named, contrasted, has_reference=terms != complete))
    return uses


def _named_products(names: Iterable[str], beginning: str, formula: Formula) -> list[Product]:
    """Read the names of one formula's parameters. A level may itself hold a colon."""
    factors = sorted((factor.name for factor in formula.factors), key=len, reverse=True)
    any_factor = "|".join(map(_any_spacing, factors))
    opening = re.compile(_any_spacing(beginning) + r"(.*)\]\s*")
    between_factors = re.compile(rf":(?=(?:{any_factor})(?:[=\[:]|$))")
    products = []
    for name in names:
        if not (match := opening.fullmatch(name.replace("→", "->", 1))):
            continue
        product: Product = {}
        for text in between_factors.split(match[1]):
            for factor in factors:
                if part := re.fullmatch(_any_spacing(factor) + r"(?:=\s*(.*?)|\[.*\])?\s*", text):
                    product[factor] = part[1]
                    break
        products.append(product)
    return products


def _any_spacing(text: str) -> str:
    """A pattern for a text however it is spaced and quoted, and with either sign for a power."""
    either = {"'": "['\"]", "**": r"(?:\*\s*\*|\^)"}
    signs = (either.get(sign, re.escape(sign)) for sign in re.findall(r"\*\*|.", squeeze(text)))
    return r"\s*" + r"\s*".join(signs) + r"\s*"
