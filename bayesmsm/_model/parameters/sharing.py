"""Parameters that are shared across transitions, or across states."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Literal

from bayesmsm._data.labels import label
from bayesmsm._errors import ModelError, quoted, suggestion
from bayesmsm._model.formulas.design import Design
from bayesmsm._model.graph import TransitionNames
from bayesmsm._model.hazards.family import Family
from bayesmsm._model.kinds import HAZARD_RATIO, TIME_RATIO
from bayesmsm._model.parameters.names import factors_of, find_name
from bayesmsm._model.parameters.parameter import ModelParameter, Role, Support

type Sharing = Literal["all"] | list[list[str]]
"""Each list holds transitions, or states, that share one term."""
_CATEGORY = re.compile(r"\b(?:C|c|(?:as\.)?factor|relevel)\(([\w.]*)[^()]*\)")


def read_sharing(argument: str, name: str, sharing: object) -> Sharing:
    """Check one value of `share` or of `correlate`."""
    if isinstance(sharing, str) and sharing == "all":
        return "all"
    if isinstance(sharing, list | tuple) and sharing:
        if all(isinstance(text, str | int) for text in sharing):
            return [list(sharing)]
        if all(isinstance(together, list | tuple) for together in sharing):
            return [list(together) for together in sharing]
    raise ModelError(
        f"`{argument}` must give {name!r} either 'all' or lists of transitions, such as "
        f"[['1 -> 2', '2 -> 3']]; not {sharing!r}."
    )


def find_leaders(
    parameters: list[ModelParameter],
    families: Sequence[Family],
    graph: TransitionNames,
    design: Design,
    share: Mapping[str, Sharing],
) -> list[int]:
    """For each parameter, the first of those it is shared with."""
    leader = list(range(len(parameters)))
    for term, sharing in share.items():
        if any(one.state and find_name(term, [one.name]) for one in parameters):
            _share_across_states(term, sharing, parameters, leader)
            continue
        matched = _match_term(term, parameters)
        present = sorted({parameters[i].transition for i in matched})
        for together in _transitions_together(term, sharing, present, graph):
            members = [i for i in matched if parameters[i].transition in together]
            if any(_belongs_to_knots(parameters[i]) for i in members):
                _require_same_basis(term, [families[j] for j in together])
            kinds = list(dict.fromkeys(parameters[i].kind for i in members))
            if {HAZARD_RATIO, TIME_RATIO} <= set(kinds):
                raise ModelError(
                    f"{term!r} cannot be shared: it acts on the hazard of one transition, and on "
                    "the time of another. Give them the same `effect`."
                )
            for kind in kinds:
                alike = [i for i in members if parameters[i].kind == kind]
                _require_same_references(term, [parameters[i] for i in alike], graph, design)
                for i in alike:
                    which = parameters[i].which
                    leader[i] = next(k for k in alike if _unordered(parameters[k].which, which))
    return leader


def _share_across_states(
    term: str, sharing: Sharing, parameters: list[ModelParameter], leader: list[int]
) -> None:
    """Tie the parameters of markers or of visits that differ only in their state."""
    matched = find_name(term, [parameter.name for parameter in parameters])
    if any(parameters[i].support is Support.PROBABILITY for i in matched):
        raise ModelError(f"`share` names {term!r}, but probabilities cannot be shared. Fix them.")
    states = list(dict.fromkeys(parameters[i].state for i in matched))
    groups = [states] if sharing == "all" else [list(map(label, some)) for some in sharing]
    every = [state for together in groups for state in together]
    if not set(every) <= set(states) or len(set(every)) < len(every) or min(map(len, groups)) < 2:
        raise ModelError(
            f"`share` must give {term!r} either 'all' or lists of two or more of the states "
            f"{quoted(states)}, each at most once."
        )
    for together in groups:
        first: dict[tuple[str, str], int] = {}
        for i in matched:
            if parameters[i].state in together:
                leader[i] = first.setdefault((parameters[i].kind, parameters[i].which), i)


def _belongs_to_knots(parameter: ModelParameter) -> bool:
    """Whether it is a weight, or a shape that is labelled with its knot."""
    return parameter.role is Role.WEIGHT or (parameter.role is Role.SHAPE and bool(parameter.which))


def _unordered(one: str, other: str) -> bool:
    """Whether two products have the same factors."""
    return factors_of(one) == factors_of(other)


def _match_term(term: str, parameters: list[ModelParameter]) -> list[int]:
    bare, n_calls = str(term), 1
    while n_calls:  # from the inside of relevel(factor(g, levels=c(...)), ...) outwards
        bare, n_calls = _CATEGORY.subn(r"\1", bare)
    bare = re.sub(r"^\(?\s*1\s*\|\s*(.*?)\s*\)?$", r"\1", bare).strip("`")
    bare = re.sub(r"^\((?:\s*0\s*\+)?(.*\|.*)\)$", r"\1", bare)  # a random slope
    parameters = [parameter for parameter in parameters if parameter.transition >= 0]
    matched = [i for i, parameter in enumerate(parameters) if _unordered(parameter.term, bare)]
    if not matched:
        known = list(dict.fromkeys(parameter.term for parameter in parameters))
        raise ModelError(
            f"`share` names {term!r}, which is neither a hazard's parameter nor a term of a "
            f"formula. {suggestion(term, known)}"
        )
    if len({parameters[i].column < 0 for i in matched}) > 1:
        raise ModelError(
            f"`share` names {term!r}, which is both a hazard's parameter and a covariate. "
            "Rename the column."
        )
    return matched


def _transitions_together(
    term: str, sharing: Sharing, present: list[int], graph: TransitionNames
) -> list[list[int]]:
    if sharing == "all":
        return [present]
    numbered = [[j for text in together for j in graph.find(text, "share")] for together in sharing]
    every = [j for together in numbered for j in together]
    for j in every:
        if j not in present:
            raise ModelError(f"`share` names {term!r} on {graph.names[j]}, which has no such part.")
        if every.count(j) > 1:
            raise ModelError(f"`share` lists {graph.names[j]} twice for {term!r}. Keep one.")
    numbered = [  # a rate is shared with those of its later phases too
        [*together, *(j for j in present if j not in together and graph.move_of(j) in together)]
        for together in numbered
    ]
    if any(len(together) < 2 for together in numbered):
        raise ModelError(f"Each list in `share` needs two transitions; one for {term!r} has not.")
    return numbered


def _require_same_basis(term: str, families: list[Family]) -> None:
    if len({(family.name, family.knots) for family in families}) > 1:
        raise ModelError(
            f"{term!r} can be shared only among hazards with the same periods or knots, not "
            f"{quoted(dict.fromkeys(family.name for family in families))} as placed here."
        )


def _require_same_references(
    term: str, members: list[ModelParameter], graph: TransitionNames, design: Design
) -> None:
    """Parameters that are measured from different levels of a category are different things."""
    seen: dict[str, tuple[str, int]] = {}
    for parameter in {parameter.transition: parameter for parameter in members}.values():
        j = parameter.transition
        if parameter.role is Role.EFFECT:
            references = design.references(parameter.formula, parameter.term)
        elif parameter.scales_hazard or parameter.kind == "rate" or parameter.formula != j:
            references = design.references(parameter.formula)
        else:
            continue
        for name, level in references.items():
            first_level, first = seen.setdefault(name, (level, j))
            if level != first_level:
                raise ModelError(
                    f"{term!r} cannot be shared: its meaning depends on the reference level of "
                    f"{name!r}, which is {first_level!r} on {graph.names[first]} but {level!r} on "
                    f"{graph.names[j]}. Give both the same reference, or do not share it."
                )
