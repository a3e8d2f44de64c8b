"""A formula with a plain name in place of each expression, so that formulaic sees only terms.

formulaic would read an expression as Python, and drop the brackets of R's `I((2 * x)^2)`.
"""

from __future__ import annotations

import ast
import re

from bayesmsm._errors import ModelError
from bayesmsm._model.formulas.r_syntax import QUOTED, has_loose_logic, read_expression

_OPENING = re.compile(rf"{QUOTED}|%\w+%|(?P<expression>\.?[^\W\d][\w.]*\(|\{{)|[\w.]+")
_BRACKET = re.compile(rf"{QUOTED}|(?P<opens>[({{])|(?P<closes>[)}}])")
_STAND_IN = re.compile(r"_expression_\d+_")


class Outline:
    """Two spellings of one expression, such as `factor(g)` and `C(g)`, get the same name."""

    def __init__(self, formula: str) -> None:
        self.text = ""
        self.warnings: list[str] = []
        self._expressions: dict[str, str] = {}
        done = 0
        for word in _OPENING.finditer(formula):
            if word["expression"] and word.start() >= done:
                end = _end_of_brackets(formula, word.end() - 1)
                name = self._name(formula[word.start() : end])
                self.text += f"{formula[done : word.start()]} {name} "
                done = end
        self.text += formula[done:]

    def __contains__(self, name: str) -> bool:
        return name in self._expressions

    def spell(self, text: str) -> str:
        """Some text, with the expressions in place of their names."""
        return _STAND_IN.sub(lambda name: self._expressions.get(name[0], name[0]), text)

    def _name(self, written: str) -> str:
        try:
            tree = read_expression(written[1:-1] if written.startswith("{") else written)
            spelled = ast.unparse(tree)
        except ModelError as error:
            raise ModelError(f"The formula term {written!r} is not allowed. {error}") from None
        except RecursionError:
            raise ModelError(f"The formula term {written!r} is too long. Simplify it.") from None
        if has_loose_logic(tree):
            self.warnings.append(
                f"In {written!r}, `&` and `|` are worked out before the comparison, which is not "
                "R's order. Put each comparison in brackets, as in I((x > 1) & z)."
            )
        if spelled.isidentifier():
            return spelled
        names = {expression: name for name, expression in self._expressions.items()}
        name = names.get(spelled, f"_expression_{len(names)}_")
        self._expressions[name] = spelled
        return name


def _end_of_brackets(formula: str, start: int) -> int:
    """The position just after the bracket that closes the one at `start`."""
    depth = 0
    for bracket in _BRACKET.finditer(formula, start):
        depth += bool(bracket["opens"]) - bool(bracket["closes"])
        if not depth:
            return bracket.end()
    raise ModelError(f"The formula {formula!r} cannot be read: a bracket is not closed. Close it.")
