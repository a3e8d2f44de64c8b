"""Finding the parameters that a user names, however the names are spaced."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from bayesmsm._errors import ModelError, suggestion


def squeeze(name: object) -> str:
    """A name without the spacing and arrow style that users may vary."""
    return re.sub(r"\s+", "", str(name)).replace("→", "->").replace('"', "'")


def full_name(kind: str, where: str) -> str:
    """A parameter's name."""
    return f"{kind}[{where}]" if where else kind


def kind_in(name: str) -> str:
    """The kind that a name begins with."""
    return name.partition("[")[0].strip()


def factors_of(product: str) -> list[str]:
    """The factors of an interaction, in an order that does not depend on how it was written."""
    return sorted(squeeze(product).split(":"))


def _in_order(name: str) -> tuple[str, list[str]]:
    """A name's kind and transition, and the factors of its interaction."""
    head, _, product = squeeze(name).removesuffix("]").partition(",")
    return head, factors_of(product)


def find_name(name: str, known: Sequence[str]) -> list[int]:
    """The positions of the parameter that a name spells, or of all of a kind."""
    if name in known:
        return [known.index(name)]
    wanted = squeeze(name)
    spelled = [i for i, other in enumerate(known) if squeeze(other) == wanted]
    if not spelled and ":" in wanted:
        spelled = [i for i, other in enumerate(known) if _in_order(other) == _in_order(wanted)]
    if len(spelled) == 1:
        return spelled
    return [i for i, other in enumerate(known) if kind_in(other) == wanted]


def require_name(name: str, known: Sequence[str], argument: str) -> list[int]:
    """`find_name`, but an unknown name is an error."""
    found = find_name(name, known)
    if not found:
        raise ModelError(
            f"`{argument}` names {name!r}, which is not a parameter of the model. "
            + suggestion(name, known)
        )
    return found


def by_name_then_kind[T](
    given: Mapping[str, T], known: Sequence[str], argument: str
) -> tuple[dict[int, T], dict[int, T]]:
    """A mapping's values by position: those given by name, and those given by kind."""
    named: dict[int, T] = {}
    general: dict[int, T] = {}
    for name, value in given.items():
        for position in require_name(name, known, argument):
            if "[" in str(name) and position in named:
                raise ModelError(f"`{argument}` names {known[position]} twice. Keep one.")
            (named if "[" in str(name) else general)[position] = value
    return named, general
