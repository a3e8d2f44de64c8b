"""Parameters that are shared across transitions."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Literal

from bayesmsm._errors import ModelError, quoted, suggestion
from bayesmsm._model.formulas.design import Design
from bayesmsm._model.graph import TransitionNames
from bayesmsm._model.hazards.family import Family
from bayesmsm._model.parameters.entry import Entry, Role
from bayesmsm._model.parameters.names import squeeze

type Sharing = Literal["all"] | list[list[str]]
"""The groups of transitions across which one term is shared."""


def read_sharing(name: str, groups: object) -> Sharing:
    """Check one value of `share`."""
    if isinstance(groups, str) and groups == "all":
        return "all"
    if isinstance(groups, list | tuple) and groups:
        if all(isinstance(text, str) for text in groups):
            return [list(groups)]
        if all(isinstance(group, list | tuple) for group in groups):
            return [list(group) for group in groups]
    raise ModelError(
        f"`share` must give {name!r} either 'all' or groups of transitions, such as "
        f"[['1 -> 2', '2 -> 3']]; not {groups!r}."
    )


def find_leaders(
    entries: list[Entry],
    families: Sequence[Family],
    graph: TransitionNames,
    design: Design,
    share: Mapping[str, Sharing],
) -> list[int]:
    """For each entry, the first of those it is shared with."""
    leader = list(range(len(entries)))
    for term, groups in share.items():
        matched = _match_term(term, entries)
        present = sorted({entries[i].transition for i in matched})
        for group in _groups(term, groups, present, graph):
            members = [i for i in matched if entries[i].transition in group]
            if any(entries[i].role is Role.WEIGHT for i in members):
                _require_same_basis(term, [families[j] for j in group])
            _require_same_references(term, [entries[i] for i in members], graph, design)
            for i in members:
                same = (k for k in members if _unordered(entries[k].which, entries[i].which))
                leader[i] = next(same)
    return leader


def _unordered(one: str, other: str) -> bool:
    """Whether two products have the same factors."""
    return sorted(squeeze(one).split(":")) == sorted(squeeze(other).split(":"))


def _match_term(term: str, entries: list[Entry]) -> list[int]:
    bare = re.sub(r"\bC\((\w+)[^()]*\)", r"\1", str(term))
    bare = re.sub(r"^\(?\s*1\s*\|\s*(.*?)\s*\)?$", r"\1", bare).strip("`")
    entries = [entry for entry in entries if entry.transition >= 0]
    matched = [i for i, entry in enumerate(entries) if _unordered(entry.term, bare)]
    if not matched:
        known = list(dict.fromkeys(entry.term for entry in entries))
        raise ModelError(
            f"`share` names {term!r}, which is neither a hazard's parameter nor a term of a "
            f"formula. {suggestion(term, known)}"
        )
    if len({entries[i].kind for i in matched}) > 1:
        raise ModelError(
            f"`share` names {term!r}, which is both a hazard's parameter and a covariate. "
            "Rename the column."
        )
    return matched


def _groups(
    term: str, groups: Sharing, present: list[int], graph: TransitionNames
) -> list[list[int]]:
    if groups == "all":
        return [present]
    numbered = [[j for text in group for j in graph.find(text, "share")] for group in groups]
    every = [j for group in numbered for j in group]
    for j in every:
        if j not in present:
            raise ModelError(f"`share` ties {term!r} on {graph.names[j]}, which has no such part.")
        if every.count(j) > 1:
            raise ModelError(f"`share` lists {graph.names[j]} twice for {term!r}. Keep one.")
    if any(len(group) < 2 for group in numbered):
        raise ModelError(f"Each group in `share` needs two transitions; one for {term!r} has not.")
    return numbered


def _require_same_basis(term: str, families: list[Family]) -> None:
    if len({(family.name, family.knots) for family in families}) > 1:
        raise ModelError(
            f"{term!r} can be shared only among hazards with the same periods or knots, not "
            f"{quoted(dict.fromkeys(family.name for family in families))} as placed here."
        )


def _require_same_references(
    term: str, members: list[Entry], graph: TransitionNames, design: Design
) -> None:
    """Parameters that are measured from different levels of a category are different things."""
    seen: dict[str, tuple[str, int]] = {}
    for entry in {entry.transition: entry for entry in members}.values():
        j = entry.transition
        if entry.role is Role.EFFECT:
            references = design.references(j, entry.term)
        elif entry.scales_hazard or entry.kind == "rate":
            references = design.references(j)
        else:
            continue
        for name, level in references.items():
            first_level, first = seen.setdefault(name, (level, j))
            if level != first_level:
                raise ModelError(
                    f"`share` cannot tie {term!r}: its meaning depends on the reference level of "
                    f"{name!r}, which is {first_level!r} on {graph.names[first]} but {level!r} on "
                    f"{graph.names[j]}. Give both the same reference, or do not share it."
                )
