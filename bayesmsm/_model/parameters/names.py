"""Finding the parameters that a user names, however the names are spaced."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bayesmsm._errors import ModelError, quoted, suggestion

ANY = "*"
"""In a name, it stands for every transition, or for every term."""


def squeeze(name: object) -> str:
    """A name without the spacing, arrow style and sign for a power that users may vary."""
    return re.sub(r"\s+", "", str(name)).replace("→", "->").replace('"', "'").replace("^", "**")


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


def _is_pattern(name: str) -> bool:
    return f"[{ANY}," in squeeze(name) or squeeze(name).endswith((f",{ANY}]", f"[{ANY}]"))


def _fits(pattern: str, name: str) -> bool:
    """Whether a name is one of those that `kind[*, term]` or `kind[transition, *]` stands for."""
    (head, wanted), (other_head, found) = _in_order(pattern), _in_order(name)
    if head not in (other_head, f"{kind_in(other_head)}[{ANY}"):
        return False
    if wanted in ([ANY], [""]):
        return True
    # A term covers its levels, `group=Poor`, and its parts, `bs(age)[2]`.
    return len(wanted) == len(found) and all(
        any(column == term or column.startswith((f"{term}=", f"{term}[")) for column in found)
        for term in wanted
    )


def find_name(name: str, known: Sequence[str]) -> list[int]:
    """The positions of the parameter that a name spells, or of all that fit a pattern or a kind."""
    if name in known:
        return [known.index(name)]
    if _is_pattern(name):
        return [i for i, other in enumerate(known) if _fits(name, other)]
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
        pattern = f"{str(name).removesuffix(']')}, {ANY}]"  # for all its phases, periods or terms
        parts = [known[i] for i in find_name(pattern, known)] if "," not in str(name) else []
        hint = f"Write {pattern!r} for all of {quoted(parts)}." if parts else ""
        raise ModelError(
            f"`{argument}` names {name!r}, which is not a parameter of the model. "
            + (hint or suggestion(name, known))
        )
    return found


class Matches[T](NamedTuple):
    """A mapping's values by position. A name overrides a pattern, and a pattern a kind."""

    named: dict[int, T]
    by_pattern: dict[int, T]
    by_kind: dict[int, T]

    @property
    def general(self) -> dict[int, T]:
        """All that were not given by name."""
        return self.by_kind | self.by_pattern


def match_names[T](given: Mapping[str, T], known: Sequence[str], argument: str) -> Matches[T]:
    """Find the parameters that each key of a mapping stands for."""
    matches = Matches[T]({}, {}, {})
    for name, value in given.items():
        found = matches.by_kind
        if "[" in str(name):
            found = matches.by_pattern if _is_pattern(name) else matches.named
        for position in require_name(name, known, argument):
            if "[" in str(name) and position in found:
                raise ModelError(f"`{argument}` names {known[position]} twice. Keep one.")
            found[position] = value
    return matches
