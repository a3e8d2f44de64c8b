"""A model with its formulas expanded and its knots placed: all but the parameters' values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit

from bayesmsm._arrays import Floats, Ints
from bayesmsm._model.formulas.design import AVERAGE, NEW, UNNAMED, Design
from bayesmsm._model.hazards.hazard import Hazard, is_constant, knots_of
from bayesmsm._model.hazards.registry import Weibull, is_built_in
from bayesmsm._model.hidden import Chances
from bayesmsm._model.parameters.table import HAZARD_RATIO, SPREAD, Entry, Parameters, list_entries

if TYPE_CHECKING:
    from bayesmsm._model.model import Model


@dataclass(frozen=True)
class Transition:
    """Where one transition's hazard finds its working values."""

    family: Hazard
    reset: bool  # runs on the time since entry, and that matters
    level: int | None  # the log of the proportional factor
    shapes: tuple[int, ...]  # the family's other parameters
    columns: tuple[int, ...]  # of the design
    effects: tuple[int, ...]  # their log hazard ratios
    blocks: tuple[int, ...]  # of group effects

    @property
    def profile(self) -> tuple[Any, ...]:
        """Equal for transitions whose hazards are proportional over time."""
        identity = self.family.name if is_built_in(self.family) else id(self.family)
        return identity, knots_of(self.family), self.reset, self.shapes


@dataclass(frozen=True)
class Derived:
    """A positive quantity whose log is `-w[source]`, over `exp(w[divisor])` if there is one."""

    kind: str
    where: str
    source: int
    divisor: int | None

    @property
    def name(self) -> str:
        """Its one spelling."""
        return f"{self.kind}[{self.where}]"


@dataclass(frozen=True)
class Block:
    """One effect for each group of a column, on all the transitions that share the term."""

    entry: Entry  # its standard deviation
    spread: int  # the working value of that
    groups: list[str]
    first: int  # the working value of the first group's effect

    @property
    def places(self) -> list[str]:
        """The text in each effect's brackets."""
        return [f"{self.entry.where}={name}" for name in self.groups]


class TiedModel:
    """A model tied to the coding of one data set."""

    def __init__(self, model: Model, design: Design, families: list[Hazard]) -> None:
        self.model, self.graph, self.design = model, model._graph, design
        entries = list_entries(self.graph, families, design, model._other_entries())
        ruled_out = model._hidden.ruled_out
        fixed = {name: value for name, value in model._fixed.items() if name not in ruled_out}
        self.parameters = Parameters(entries, families, self.graph, design, model._share, fixed)
        self.chances = Chances(model._hidden, self.parameters, self.graph.states)
        self.blocks, self.n_effects = list[Block](), 0
        for position, entry in enumerate(self.parameters.leaders):
            if entry.kind == SPREAD:
                first = len(self.parameters.leaders) + self.n_effects
                self.blocks.append(Block(entry, position, design.groups[entry.which], first))
                self.n_effects += len(self.blocks[-1].groups)
        self.transitions = [self._transition(j, family) for j, family in enumerate(families)]
        self.derivable = [d for i in range(len(entries)) if (d := self._derive(i)) is not None]
        with_prior = {str(name).partition("[")[0].strip() for name in model._priors}
        self.derived = [d for d in self.derivable if d.kind in ("time_ratio", *with_prior)]
        self.names = self.parameters.names + [derived.name for derived in self.derived]
        self._slots = np.flatnonzero(self.chances.entry >= 0)
        self._chances = self.chances.entry[self._slots]  # the probabilities, among `names`
        if self.chances.rest_name is not None:
            self._slots = np.append(self._slots, self.chances.slots[-1, model._hidden.starts[0]])
            self._chances = np.append(self._chances, len(self.names))
            self.names.append(self.chances.rest_name)
        self.bounded = np.isin(np.arange(len(self.names)), self._chances)
        more = np.ones(len(self.names) - len(entries), dtype=bool)
        self.positive = np.append(self.parameters.positive, more) & ~self.bounded

    def _transition(self, j: int, family: Hazard) -> Transition:
        table = self.parameters
        own = [
            (entry, int(table.index[i]))
            for i, entry in enumerate(table.entries)
            if entry.transition == j
        ]
        position = {(entry.kind, entry.which): at for entry, at in own}
        labels = getattr(family, "labels", [""] * len(family.parameters))
        declared = [
            (p, position[p.name, k]) for p, k in zip(family.parameters, labels, strict=True)
        ]
        effects = [(entry.column, at) for entry, at in own if entry.kind == HAZARD_RATIO]
        return Transition(
            family,
            self.model._clocks[j] == "reset" and not is_constant(family),
            next((at for parameter, at in declared if parameter.proportional), None),
            tuple(at for parameter, at in declared if not parameter.proportional),
            tuple(column for column, _ in effects),
            tuple(at for _, at in effects),
            tuple(k for k, block in enumerate(self.blocks) if block.spread in position.values()),
        )

    def _derive(self, i: int) -> Derived | None:
        entry: Entry = self.parameters.entries[i]
        if entry.transition < 0:
            return None
        transition, source = self.transitions[entry.transition], int(self.parameters.index[i])
        if entry.kind == "rate" and is_constant(transition.family):
            return Derived("mean_time", entry.where, source, None)
        steady = entry.kind == HAZARD_RATIO and not self.design.columns[entry.column].timed
        if steady and isinstance(transition.family, Weibull):
            return Derived("time_ratio", entry.where, source, transition.shapes[0])
        return None

    @property
    def is_constant(self) -> bool:
        """Whether every baseline hazard is the same at all times."""
        return all(is_constant(transition.family) for transition in self.transitions)

    @property
    def has_reset(self) -> bool:
        """Whether any hazard depends on the time since entry."""
        return any(transition.reset for transition in self.transitions)

    def profiles(self) -> tuple[list[Transition], Ints]:
        """One transition for each distinct time profile, and each transition's profile."""
        examples = {transition.profile: transition for transition in self.transitions}
        numbers = [list(examples).index(transition.profile) for transition in self.transitions]
        return list(examples.values()), np.array(numbers, dtype=np.int64)

    def on_working_scale(self, free: Floats) -> Floats:
        """Every quantity in `names` as its log, its logit or itself, from rows of free values."""
        values = self.parameters.with_fixed(free)
        derived = [
            -values[..., d.source] * (1.0 if d.divisor is None else np.exp(-values[..., d.divisor]))
            for d in self.derived
        ]
        out = np.empty((*values.shape[:-1], len(self.names)))
        out[..., : len(self.parameters.index)] = values[..., self.parameters.index]
        for k, value in enumerate(derived, len(self.parameters.index)):
            out[..., k] = value
        out[..., self._chances] = self.chances.logits(values)[..., self._slots]
        return out

    def working_jacobian(self, free: Floats) -> Floats:
        """The derivative of `on_working_scale` at one point, of shape (name, free value)."""
        values = self.parameters.with_fixed(free)
        identity = np.eye(len(values))
        rows = list(identity[self.parameters.index])
        for d in self.derived:
            row = -identity[d.source]
            if d.divisor is not None:
                row = (row + values[d.source] * identity[d.divisor]) * np.exp(-values[d.divisor])
            rows.append(row)
        matrix = np.array(rows + rows[:1] * (len(self.names) - len(rows)))
        matrix[self._chances] = self.chances.logit_jacobian(values)[self._slots]
        return matrix[:, : len(free)]

    def natural(self, working: Floats) -> Floats:
        """From the output of `on_working_scale` to the user's units."""
        with np.errstate(over="ignore"):
            return np.select(
                [self.positive, self.bounded], [np.exp(working), expit(working)], working
            )

    def log_scale(self, j: int, values: Floats, design: Floats, switches: Floats) -> Floats:
        """A transition's linear predictor, of shape (..., row of `design`, row of `values`).

        `switches` are the time-varying terms, of shape (..., row of `design` or 1, term).
        """
        transition = self.transitions[j]
        covariates = design[:, list(transition.columns)]
        timed = [list(self.design.columns[k].timed) for k in transition.columns]
        if any(timed):
            factors = [switches[..., terms].prod(axis=-1) for terms in timed]
            covariates = covariates * np.stack(factors, axis=-1)
        linear = covariates @ values[:, list(transition.effects)].T
        if transition.level is not None:
            linear = linear + values[:, transition.level]
        if transition.blocks:
            linear = linear + self.group_shift(j, values, design)
        return np.asarray(linear)

    def group_shift(self, j: int, values: Floats, design: Floats) -> Floats:
        """The sum of a transition's group effects, of shape (row of `design`, row of `values`).

        For an unnamed group, a standard score for each block follows the columns of `design`
        (an average) or the working values (a new group).
        """
        shift, scores = (
            np.zeros((len(design), len(values))),
            len(self.parameters.leaders) + self.n_effects,
        )
        for k in self.transitions[j].blocks:
            block = self.blocks[k]
            number, spread = (
                design[:, block.entry.column].astype(np.int64),
                np.exp(values[:, block.spread]),
            )
            named, averaged = number >= 0, number == UNNAMED[AVERAGE]
            shift[named] += values[:, block.first + number[named]].T
            if averaged.any():
                shift[averaged] += design[averaged, len(self.design.columns) + k, None] * spread
            if (new := number == UNNAMED[NEW]).any():
                shift[new] += values[:, scores + k] * spread
        return shift

    def is_free(self) -> list[bool]:
        """Whether each quantity in `names` depends on a free parameter."""
        n_free = self.parameters.n_free
        sources = [*self.parameters.index, *(self._least_source(d) for d in self.derived)]
        sources += (
            [min(self.chances.kernel.member[self.chances.group == self.chances.group[-1]][1:])]
            if self.chances.rest_name
            else []
        )
        return [bool(source < n_free) for source in sources]

    def by_kind(self) -> dict[str, tuple[list[int], list[str]]]:
        """For each kind that is not all fixed: positions in `names`, and the text in brackets."""
        kinds: dict[str, tuple[list[int], list[str]]] = {}
        for i in np.flatnonzero(self.is_free()).tolist():
            kind, _, where = self.names[i].partition("[")
            positions, places = kinds.setdefault(kind, ([], []))
            positions.append(i)
            places.append(where[:-1])
        return kinds

    @staticmethod
    def _least_source(derived: Derived) -> int:
        return derived.source if derived.divisor is None else min(derived.source, derived.divisor)
