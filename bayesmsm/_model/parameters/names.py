"""Finding the parameters that a user names, however the names are spaced."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from bayesmsm._errors import ModelError, suggestion


def squeeze(name: object) -> str:
    """A name without the spacing and arrow style that users may vary."""
    return re.sub(r"\s+", "", str(name)).replace("→", "->").replace('"', "'")


def _in_order(name: str) -> tuple[str, list[str]]:
    """A name's kind and transition, and the factors of its interaction in a standard order."""
    head, _, product = squeeze(name).removesuffix("]").partition(",")
    return head, sorted(product.split(":"))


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
    return [i for i, other in enumerate(known) if other.partition("[")[0] == wanted]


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
