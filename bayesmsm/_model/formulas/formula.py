"""Covariate formulas: their terms, and the columns that the terms expand to."""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from bayesmsm._errors import ModelError
from bayesmsm._model.formulas.expressions import Factor, parse_factor

LONGEST = 2000
"""Characters in a formula."""
MOST_TERMS = 500
TRANSITION_NUMBER = "transition_number"
_GROUP = re.compile(r"(?:^|\+)\s*\(\s*1\s*\|\s*(`[^`]+`|[\w.]+)\s*\)\s*(?=\+|$)")


@dataclass(frozen=True)
class Formula:
    """A sum of terms, each a product of factors. The intercept is the transition's rate."""

    text: str
    terms: tuple[tuple[Factor, ...], ...]
    groups: tuple[str, ...] = ()  # the columns of its `(1 | group)` terms

    @property
    def factors(self) -> list[Factor]:
        """Every factor, once."""
        return list({factor.name: factor for term in self.terms for factor in term}.values())

    def expand(self, n_levels: Mapping[str, int]) -> list[list[tuple[Factor, int | None]]]:
        """Each column as a product of factors, with the level that each category stands at.

        formulaic decides which levels an interaction needs, on a table of stand-ins.
        """
        if not any(factor.name in n_levels for factor in self.factors):
            return [[(factor, None) for factor in term] for term in self.terms]
        import formulaic

        factors = self.factors
        alias = {factor.name: f"f{i}" for i, factor in enumerate(factors)}
        stand_ins = pd.DataFrame({alias[factor.name]: [1.0] for factor in factors})
        for name in alias.keys() & n_levels.keys():
            stand_ins[alias[name]] = pd.Categorical([0], categories=range(n_levels[name]))
        text = " + ".join(":".join(alias[factor.name] for factor in term) for term in self.terms)
        names = formulaic.model_matrix(text, stand_ins, context={}).columns[1:]
        return [
            [
                (factors[int(number)], int(level) if level else None)
                for number, level in re.findall(r"f(\d+)(?:\[(?:T\.)?(\d+)\])?", name)
            ]
            for name in names
        ]


def parse_formula(text: object) -> Formula:
    """Check a formula. Nothing in it is ever run as code."""
    if text is None:
        return Formula("", ())
    if not isinstance(text, str):
        raise ModelError(f"`covariates` must be a formula such as 'age + sex', not {text!r}.")
    return _parse(text.strip().removeprefix("~").strip())


@functools.lru_cache(maxsize=256)
def _parse(text: str) -> Formula:
    if text in ("", "1"):
        return Formula("", ())
    _check_size(text)
    groups = [name.strip("`") for name in _GROUP.findall(text)]
    if not groups:
        return _parse_terms(text)
    if len(set(groups)) < len(groups):
        raise ModelError(f"The formula {text!r} gives a group twice. Keep one.")
    rest = _GROUP.sub("", text).strip().removeprefix("+").strip()
    return Formula(text, _parse_terms(rest).terms if rest else (), tuple(groups))


def _parse_terms(text: str) -> Formula:
    import formulaic

    if re.search(r"(^|[-+*:/])\s*\([^()]*\|", re.sub(r"`[^`]*`|\w\(.*\)|\{.*\}", "x", text)):
        raise ModelError(
            f"In {text!r}, a random effect must be a term of its own, written (1 | column). There "
            "are no random slopes; for nested groups, add a term for each column."
        )
    try:
        parsed = formulaic.Formula(text)
    except Exception as error:  # formulaic passes on whatever Python's own parser raises
        reason = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise ModelError(f"The formula {text!r} cannot be read: {reason}") from None
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise ModelError(
            f"The formula {text!r} must be a plain sum of terms such as 'age + sex', with "
            "nothing before '~' and no '|'."
        )
    if "1" not in [str(term) for term in parsed]:
        raise ModelError(
            f"The formula {text!r} removes the intercept, but that is the transition's rate. "
            "Take out '0 +' or '- 1'; to hold the rate, use `fixed`."
        )
    terms = tuple(
        tuple(
            parse_factor(factor.expr, is_name=factor.eval_method.value == "lookup")
            for factor in term.factors
        )
        for term in parsed
        if str(term) != "1"
    )
    return Formula(text, terms)


def _check_size(text: str) -> None:
    """Bound the number of terms before formulaic expands them."""
    if len(text) > LONGEST:
        raise ModelError(f"A formula may have at most {LONGEST} characters. Shorten it.")
    outline = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"|\{[^{}]*\}", "x", text)
    calls = 1
    while calls:  # a call is one factor, whatever it holds
        outline, calls = re.subn(r"[\w.]+\s*\((?:[^()]|\([^()]*\))*\)", "x", outline)
    if _most_terms(outline) > MOST_TERMS:
        raise ModelError(
            f"The formula {text!r} may expand to over {MOST_TERMS} terms. Simplify it."
        )


def _most_terms(outline: str) -> int:
    """An upper bound on the terms of an expression in names, operators and brackets."""
    sums, products = [0], [1]
    for token in re.findall(r"(?:\*\*|\^)[\s(]*\d+|[\w.]+|\S", outline + " )"):
        if token == "(":
            sums.append(0)
            products.append(1)
        elif token in "+-":
            sums[-1] += products[-1] - 1
            products[-1] = 1
        elif token == ")" and len(sums) > 1:
            inner = sums.pop() + products.pop()
            products[-1] *= inner
        elif token.startswith(("**", "^")) and token != "^":
            power = int(re.sub(r"\D", "", token)[:3])
            products[-1] = min(products[-1] ** power // max(1, power) ** 2, 10**9)
        elif token not in "*:/)%":
            products[-1] *= 2
    return sum(sums) + sum(products)
