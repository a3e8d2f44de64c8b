"""A formula's `:`, `*` and `^`, multiplied out with a bound on the work.

They give formulaic's terms in formulaic's order. Its own would list every choice of factors before
dropping the repeats, which for `(a + ... + h)^8` is 17 million choices for 255 terms.
"""

from __future__ import annotations

from collections.abc import Iterable

from formulaic.parser import DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet, Term

from bayesmsm._errors import ModelError

MOST_TERMS = 500
_MOST_IN_A_PART = 10 * MOST_TERMS
"""A part may be larger than the whole, since `-` can take terms out again."""
_MOST_PRODUCTS = 2_000_000


class TooLargeError(Exception):
    """Multiplying out was given up."""


class BoundedOperators(DefaultOperatorResolver):
    """The operators of one formula."""

    def __init__(self) -> None:
        super().__init__()
        self._n_products = 0
        self.idle_powers: list[tuple[Term, int]] = []
        """Each single term that was raised to a power, which leaves it as it was."""

    @property
    def operators(self) -> list[Operator]:
        ours = {":": self._interact, "*": self._cross, "**": self._power, "^": self._power}
        return [
            Operator(
                operator.symbol,
                arity=operator.arity,
                precedence=operator.precedence,
                associativity=operator.associativity,
                to_terms=ours[operator.symbol],
            )
            if operator.symbol in ours
            else operator
            for operator in super().operators
        ]

    def _interact(self, left: OrderedSet, right: OrderedSet) -> OrderedSet:
        self._n_products += len(left) * len(right)
        if self._n_products > _MOST_PRODUCTS:
            raise TooLargeError
        products: dict[frozenset[str], Term] = {}
        seconds = _with_names(right)
        for first, first_names in _with_names(left):
            for second, second_names in seconds:
                if (names := first_names | second_names) not in products:
                    products[names] = first * second
            if len(products) > _MOST_IN_A_PART:
                raise TooLargeError
        return OrderedSet(products.values())

    def _cross(self, left: OrderedSet, right: OrderedSet) -> OrderedSet:
        return OrderedSet([*left, *right, *self._interact(left, right)])

    def _power(self, base: OrderedSet, exponent: OrderedSet) -> OrderedSet:
        written = " + ".join(map(str, exponent))
        if not (written.isdecimal() and int(written) > 0):
            raise ModelError(
                "outside a function, a power crosses terms, as in (a + b)^2, and must be a whole "
                "number from 1."
            )
        power = int(written)
        if len(base) == 1 and power > 1:
            self.idle_powers += [(term, power) for term in base]
        terms = base
        for _ in range(power - 1):
            before, terms = terms, self._interact(terms, base)
            if [term.factors for term in terms] == [term.factors for term in before]:
                break
        return terms


def _with_names(terms: Iterable[Term]) -> list[tuple[Term, frozenset[str]]]:
    return [(term, frozenset(factor.expr for factor in term.factors)) for term in terms]
