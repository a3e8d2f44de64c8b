"""The parameters of a model: their names, their ties, and which are fixed."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._errors import ModelError, quoted, real_number, suggestion
from bayesmsm._model.formulas.design import Design
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.hazards.hazard import BasisHazard, Hazard, Parameter

HAZARD_RATIO, SPREAD, FRAILTY, THETA = "hazard_ratio", "sd", "frailty", "theta"
MISCLASSIFICATION, INITIAL = "misclassification", "initial"
MOST_PARAMETERS = 2000
_EFFECT = Parameter("effect")


@dataclass(frozen=True)
class Entry:
    """One reported parameter, `kind[where]`."""

    kind: str
    transition: int  # or -1
    which: str  # '', 'period 2', or a design column's name
    where: str
    declared: Parameter
    handle: str  # what `share` calls it: the kind, or a formula's term
    column: int = -1  # of the design, for a hazard ratio

    @property
    def name(self) -> str:
        """Its one spelling."""
        return f"{self.kind}[{self.where}]" if self.where else self.kind

    @property
    def is_chance(self) -> bool:
        """Whether it is a probability."""
        return self.kind in (MISCLASSIFICATION, INITIAL)


def squeeze(name: Any) -> str:
    """A name without the spacing and arrow style that users may vary."""
    return re.sub(r"\s+", "", str(name)).replace("→", "->").replace('"', "'")


def _in_order(name: str) -> tuple[str, list[str]]:
    """A name's kind and transition, and the factors of its interaction in a standard order."""
    head, _, product = squeeze(name).removesuffix("]").partition(",")
    return head, sorted(product.split(":"))


def find_name(name: Any, known: Sequence[str]) -> list[int]:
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


def require_name(name: Any, known: Sequence[str], argument: str) -> list[int]:
    """`find_name`, but an unknown name is an error."""
    found = find_name(name, known)
    if not found:
        raise ModelError(
            f"`{argument}` names {name!r}, which is not a parameter of the model. "
            + suggestion(name, known)
        )
    return found


def by_name_then_kind(
    given: Mapping[str, Any], known: Sequence[str], argument: str
) -> tuple[dict[int, Any], dict[int, Any]]:
    """A mapping's values by position: those given by name, and those given by kind."""
    named: dict[int, Any] = {}
    general: dict[int, Any] = {}
    for name, value in given.items():
        for position in require_name(name, known, argument):
            if "[" in str(name) and position in named:
                raise ModelError(f"`{argument}` names {known[position]} twice. Keep one.")
            (named if "[" in str(name) else general)[position] = value
    return named, general


def list_entries(
    graph: StateGraph, families: Sequence[Hazard], design: Design, others: list[Entry]
) -> list[Entry]:
    """Every reported parameter, grouped by kind, with those that belong to no transition last."""
    entries = []

    def add(kind: str, j: int, which: str, *rest: Any) -> None:
        where = f"{graph.names[j]}, {which}" if which else graph.names[j]
        entries.append(Entry(kind, j, which, where, *rest))

    for j, family in enumerate(families):
        for k, parameter in enumerate(family.parameters):
            which = family.labels[k] if isinstance(family, BasisHazard) else ""
            add(parameter.name, j, which, parameter, parameter.name)
    for j, columns in enumerate(design.of_transition):
        for k in columns:
            add(HAZARD_RATIO, j, design.columns[k].name, _EFFECT, design.columns[k].term, k)
    for j, columns in enumerate(design.groupings):
        for k in columns:
            add(SPREAD, j, design.columns[k].name, _EFFECT, design.columns[k].name, k)
    entries += others
    if len(entries) > MOST_PARAMETERS:
        raise ModelError(
            f"The model has {len(entries):,} parameters; the limit is {MOST_PARAMETERS:,}. "
            "Use fewer covariates, or put them on fewer transitions."
        )
    kinds = list(dict.fromkeys(entry.kind for entry in entries))
    return sorted(entries, key=lambda entry: kinds.index(entry.kind))


def to_working(entry: Entry, value: Any) -> float:
    """A reported value on the working scale. Only a rate or a weight may be zero."""
    number = real_number(entry.name, value)
    if entry.declared.support == "real":
        return number
    may_vanish = entry.declared.proportional or (entry.which != "" and entry.column < 0)
    if entry.is_chance and not 0 <= number < 1:
        raise ModelError(f"{entry.name} is a probability, from 0 to under 1; not {value!r}.")
    if number < 0 or (number == 0 and not (may_vanish or entry.is_chance)):
        raise ModelError(f"{entry.name} must be positive, not {value!r}.")
    return math.log(number) if number else -math.inf


class Parameters:
    """Reported parameters mapped onto distinct working values: the free ones, then the fixed."""

    def __init__(
        self,
        entries: list[Entry],
        families: Sequence[Hazard],
        graph: StateGraph,
        design: Design,
        share: Mapping[str, Any],
        fixed: Mapping[str, float],
    ) -> None:
        self.entries = entries
        self.names = [entry.name for entry in entries]
        leader = _tie(entries, families, graph, design, share)
        held = self.by_group(fixed, leader, "fixed")
        order = sorted(set(leader), key=lambda first: (first in held, first))
        place = {first: position for position, first in enumerate(order)}
        self.index: Ints = np.array([place[first] for first in leader], dtype=np.int64)
        self.n_free = len(order) - len(held)
        self.fixed: Floats = np.array([held[first] for first in order[self.n_free :]])
        self.leaders = [entries[first] for first in order]
        self.positive = np.array([entry.declared.support == "positive" for entry in entries])
        self._check_units()

    def by_group(
        self, given: Mapping[str, Any], group: Sequence[int], argument: str
    ) -> dict[int, float]:
        """Working values for groups of tied parameters, from values by name or by kind."""
        named, general = by_name_then_kind(given, self.names, argument)
        values = {group[i]: to_working(self.entries[i], value) for i, value in general.items()}
        first: dict[int, int] = {}
        for i, value in named.items():
            working = to_working(self.entries[i], value)
            other = first.setdefault(group[i], i)
            if other != i and not math.isclose(working, values[group[i]], abs_tol=1e-12):
                raise ModelError(
                    f"{self.names[other]} and {self.names[i]} are shared, but `{argument}` gives "
                    "them different values. Give one value, or do not share them."
                )
            values[group[i]] = working
        return values

    def members(self, position: int) -> list[Entry]:
        """The reported parameters that one working value stands for."""
        return [self.entries[i] for i in np.flatnonzero(self.index == position)]

    def position(self, kind: str, transition: int) -> int:
        """The working value of a family's parameter."""
        (found,) = (
            int(self.index[i])
            for i, entry in enumerate(self.entries)
            if entry.kind == kind and entry.transition == transition
        )
        return found

    def with_fixed(self, free: Floats) -> Floats:
        """All working values, from the free ones and any group effects on the last axis."""
        fixed = np.broadcast_to(self.fixed, (*free.shape[:-1], len(self.fixed)))
        return np.concatenate([free[..., : self.n_free], fixed, free[..., self.n_free :]], axis=-1)

    def _check_units(self) -> None:
        """Tied parameters must share a unit, or the model would depend on the unit of time."""
        for position in np.flatnonzero(np.bincount(self.index) > 1).tolist():
            members = self.members(position)
            units = {self._unit(entry) for entry in members}
            if len(units) > 1:
                raise ModelError(
                    f"{quoted(entry.name for entry in members)} cannot be shared: they are not in "
                    "the same units, so the model would depend on the unit of time. A shared "
                    "Weibull `rate` needs a shared `shape`; other families need the same formula."
                )

    def _unit(self, entry: Entry) -> tuple[Any, ...]:
        power: Any = entry.declared.per_time
        if isinstance(power, str):
            position = self.position(power, entry.transition)
            free = position < self.n_free
            power = f"value {position}" if free else math.exp(self.fixed[position - self.n_free])
        return power, entry.declared.support, entry.declared.proportional


def _tie(
    entries: list[Entry],
    families: Sequence[Hazard],
    graph: StateGraph,
    design: Design,
    share: Mapping[str, Any],
) -> list[int]:
    """For each entry, the first of those it is tied to."""
    leader = list(range(len(entries)))
    for handle, groups in share.items():
        matched = _match_handle(handle, entries)
        present = sorted({entries[i].transition for i in matched})
        for group in _groups(handle, groups, present, graph):
            members = [i for i in matched if entries[i].transition in group]
            if any(entries[i].which and entries[i].column < 0 for i in members):
                _require_same_basis(handle, [families[j] for j in group])
            _require_same_references(handle, [entries[i] for i in members], families, graph, design)
            for i in members:
                same = (k for k in members if _unordered(entries[k].which, entries[i].which))
                leader[i] = next(same)
    return leader


def _unordered(one: str, other: str) -> bool:
    """Whether two products have the same factors."""
    return sorted(squeeze(one).split(":")) == sorted(squeeze(other).split(":"))


def _match_handle(handle: str, entries: list[Entry]) -> list[int]:
    bare = re.sub(r"\bC\((\w+)[^()]*\)", r"\1", str(handle))
    bare = re.sub(r"^\(?\s*1\s*\|\s*(.*?)\s*\)?$", r"\1", bare).strip("`")
    entries = [entry for entry in entries if entry.transition >= 0]
    matched = [i for i, entry in enumerate(entries) if _unordered(entry.handle, bare)]
    if not matched:
        known = list(dict.fromkeys(entry.handle for entry in entries))
        raise ModelError(
            f"`share` names {handle!r}, which is neither a hazard's parameter nor a term of a "
            f"formula. {suggestion(handle, known)}"
        )
    if len({entries[i].kind for i in matched}) > 1:
        raise ModelError(
            f"`share` names {handle!r}, which is both a hazard's parameter and a covariate. "
            "Rename the column."
        )
    return matched


def _groups(handle: str, groups: Any, present: list[int], graph: StateGraph) -> list[list[int]]:
    if isinstance(groups, str) and groups == "all":
        return [present]
    numbered = [[j for text in group for j in graph.find(text, "share")] for group in groups]
    every = [j for group in numbered for j in group]
    for j in every:
        if j not in present:
            raise ModelError(
                f"`share` ties {handle!r} on {graph.names[j]}, which has no such part."
            )
        if every.count(j) > 1:
            raise ModelError(f"`share` lists {graph.names[j]} twice for {handle!r}. Keep one.")
    if any(len(group) < 2 for group in numbered):
        raise ModelError(
            f"Each group in `share` needs two transitions; one for {handle!r} has not."
        )
    return numbered


def _require_same_basis(handle: str, families: list[Hazard]) -> None:
    if len({(family.name, getattr(family, "knots", ())) for family in families}) > 1:
        raise ModelError(
            f"{handle!r} can be shared only among hazards with the same periods or knots, not "
            f"{quoted(dict.fromkeys(family.name for family in families))} as placed here."
        )


def _require_same_references(
    handle: str, members: list[Entry], families: Sequence[Hazard], graph: StateGraph, design: Design
) -> None:
    """Parameters that are measured from different levels of a category are different things."""
    seen: dict[str, tuple[str, int]] = {}
    for entry in {entry.transition: entry for entry in members}.values():
        j = entry.transition
        is_baseline = isinstance(families[j], BasisHazard) or entry.declared.proportional
        if entry.kind == HAZARD_RATIO:
            references = design.references(j, entry.handle)
        elif entry.column < 0 and (is_baseline or entry.kind == "rate"):
            references = design.references(j)
        else:
            continue
        for name, level in references.items():
            first_level, first = seen.setdefault(name, (level, j))
            if level != first_level:
                raise ModelError(
                    f"`share` cannot tie {handle!r}: its meaning depends on the reference level of "
                    f"{name!r}, which is {first_level!r} on {graph.names[first]} but {level!r} on "
                    f"{graph.names[j]}. Give both the same reference, or do not share it."
                )
