"""From working values to reported ones. Summaries, ArviZ's groups and the PyMC model all use it."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Sequence
from functools import cached_property, partial
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from bayesmsm._arrays import Bools, Floats
from bayesmsm._model.kinds import FRAILTY
from bayesmsm._model.parameters.parameter import ModelParameter, Role, Support
from bayesmsm._model.parameters.table import ParameterTable, Take

OBSERVED = "histories"
"""The observed variable: in the PyMC model, and in a sample's `log_likelihood`."""
_OPTIONAL = (Role.MEAN_TIME, Role.LOG)


class Variable(NamedTuple):
    """One variable of a posterior sample, and one deterministic of the PyMC model."""

    name: str
    values: Floats
    coords: dict[str, list[str]]  # the name and labels of its last axis, if it has one

    @classmethod
    def of_kind(cls, kind: str, places: list[str], values: Floats) -> Variable:
        """From the text in each parameter's brackets, and their values on the last axis."""
        if places == [""]:
            return cls(kind, values[..., 0], {})
        return cls(kind, values, {f"{kind}_dim": places})


class Reported:
    """What a summary lists: a table's parameters, then derived ones, then any rest."""

    def __init__(self, table: ParameterTable, also: Collection[str]) -> None:
        """A mean time or a log is shown only if its kind is in `also`, as when it has a prior."""
        self._table = table
        shown = [e for e in table.derived if e.role not in _OPTIONAL or e.kind in also]
        self.parameters = table.own + shown
        self.names = [parameter.name for parameter in self.parameters]
        self.positive = np.array(
            [parameter.support is Support.POSITIVE for parameter in self.parameters]
        )
        self.bounded = np.array(
            [parameter.support is Support.PROBABILITY for parameter in self.parameters]
        )
        self.signed = np.array(
            [parameter.support is Support.CORRELATION for parameter in self.parameters]
        )
        self._derived = [parameter for parameter in shown if parameter.source]
        # Each is picked from the values, followed by the derived logs and the probabilities.
        first_slot = len(table.leaders) + len(self._derived)
        self._picks = []
        for parameter in self.parameters:
            if parameter.support is Support.PROBABILITY:
                self._picks.append(first_slot + table.probabilities.slot(parameter))
            elif parameter.source:
                self._picks.append(len(table.leaders) + self._derived.index(parameter))
            else:
                self._picks.append(table.position_of(parameter.name))

    def _derive(self, parameters: list[ModelParameter], take: Take, maths: ModuleType) -> Floats:
        """Derived parameters of one kind: on the scale of `unbounded`."""
        position_of, role = self._table.position_of, parameters[0].role
        if role is Role.WHOLE_CORRELATION:
            names = [block.parameter.name for block in self._table.group_effects]
            rows = self._table.correlated(list(np.eye(len(names))), take, maths)
            pairs = ([rows[names.index(name)] for name in one.pair] for one in parameters)
            sums = [(first * second).sum(axis=-1, keepdims=True) for first, second in pairs]
            return maths.arctanh(maths.concatenate(sums, axis=-1))
        sources = take([position_of(parameter.source) for parameter in parameters])
        if role is Role.TIME_RATIO:
            shapes = take([position_of(parameter.divisor) for parameter in parameters])
            return -sources * maths.exp(-shapes)
        return sources if role is Role.LOG else -sources

    def _gather(self, values: Floats, probabilities: Floats) -> Floats:
        derived = [self._derive([one], lambda at: values[..., at], np) for one in self._derived]
        parts = [values[..., : len(self._table.leaders)], *derived, probabilities]
        return np.concatenate(parts, axis=-1)[..., self._picks]

    def from_working(self, working: Floats) -> Floats:
        """Every parameter in the user's units, from working values on the last axis."""
        values = self._table.with_fixed(working)
        with np.errstate(over="ignore"):
            gathered = self._gather(values, self._table.probabilities.of(values))
            return np.select(
                [self.positive, self.signed], [np.exp(gathered), np.tanh(gathered)], gathered
            )

    def unbounded(self, working: Floats) -> Floats:
        """Every parameter as its log, logit, Fisher's z or itself: the scale of intervals."""
        values = self._table.with_fixed(working)
        return self._gather(values, logit(self._table.probabilities.of(values)))

    def from_unbounded(self, unbounded: Floats) -> Floats:
        """From that scale to the user's units."""
        with np.errstate(over="ignore"):
            values = np.where(self.positive, np.exp(unbounded), unbounded)
        values = np.where(self.bounded, expit(unbounded), values)
        return np.where(self.signed, np.tanh(unbounded), values)

    def stretch(self, values: Floats) -> Floats:
        """The derivative of `from_unbounded`, where it gives these values."""
        slopes = np.where(self.signed, 1 - values**2, np.where(self.positive, values, 1.0))
        return np.where(self.bounded, values * (1 - values), slopes)

    def jacobian(self, working: Floats) -> Floats:
        """The derivative of `unbounded` at one point, of shape (parameter, free value)."""
        table = self._table
        values = table.with_fixed(working)[: len(table.leaders)]
        identity, derived = np.eye(len(values)), []
        for parameter in self._derived:
            source = table.position_of(parameter.source)
            row = identity[source] if parameter.role is Role.LOG else -identity[source]
            if parameter.divisor:
                shape = table.position_of(parameter.divisor)
                row = (row + values[source] * identity[shape]) * np.exp(-values[shape])
            if parameter.role is Role.WHOLE_CORRELATION:  # by a tiny imaginary step, which is exact
                stepped = np.nan_to_num(values) + 1e-30j * identity
                row = (
                    self._derive([parameter], partial(np.take, stepped, axis=1), np)[:, 0].imag
                    * 1e30
                )
            derived.append(row)
        every = np.vstack([identity, *derived, table.probabilities.logit_jacobian(values)])
        return every[self._picks, : table.n_free]

    @cached_property
    def is_free(self) -> Bools:
        """Whether each parameter depends on a free parameter."""
        table, varies = self._table, []
        for parameter in self.parameters:
            if parameter.role is Role.REST:
                varies.append(
                    len(table.probabilities.free_members(table.probabilities.slot(parameter))) > 0
                )
            elif parameter.role is Role.WHOLE_CORRELATION:
                blocks = [
                    one for one in table.group_effects if one.parameter.name in parameter.pair
                ]
                varies.append(any(at < table.n_free for one in blocks for _, at in one.partners))
            else:
                names = [
                    name for name in (parameter.source or parameter.name, parameter.divisor) if name
                ]
                varies.append(min(map(table.position_of, names)) < table.n_free)
        return np.array(varies)

    @cached_property
    def by_kind(self) -> dict[str, list[ModelParameter]]:
        """The parameters that are not fixed."""
        by_kind: dict[str, list[ModelParameter]] = {}
        for parameter in itertools.compress(self.parameters, self.is_free):
            by_kind.setdefault(parameter.kind, []).append(parameter)
        return by_kind

    def variables(
        self, take: Take, probabilities: Floats, maths: ModuleType = np
    ) -> list[Variable]:
        """One for each kind that is not fixed, and one for any group effects, in the user's units.

        `probabilities` are those of the table's slots. For tensors, `maths` is PyTensor's.
        """
        table, variables = self._table, []
        for kind, parameters in self.by_kind.items():
            chances = [one for one in parameters if one.support is Support.PROBABILITY]
            derived = [one for one in parameters if one.source]
            own = [one for one in parameters if one not in chances and one not in derived]
            parts = [take([table.position_of(one.name) for one in own])] if own else []
            if derived:
                parts.append(self._derive(derived, take, maths))
            if chances:
                parts.append(probabilities[..., [table.probabilities.slot(p) for p in chances]])
            values = parts[0]
            if len(parts) > 1:  # one kind may hold all three
                joined = [*own, *derived, *chances]
                values = maths.concatenate(parts, axis=-1)[..., list(map(joined.index, parameters))]
            values = by_support(parameters, Support.report, values, maths)
            variables.append(Variable.of_kind(kind, [one.where for one in parameters], values))
        if table.group_effects:
            effects = maths.exp(take(list(range(len(table.leaders), table.n_values))))
            variables.append(Variable.of_kind(FRAILTY, table.effect_places, effects))
        return variables


def by_support(
    parameters: Sequence[ModelParameter],
    convert: Callable[[Support, Floats, ModuleType], Floats],
    values: Floats,
    maths: ModuleType,
) -> Floats:
    """Convert the values of some parameters. Two families can give one name to different things."""
    supports = list(dict.fromkeys(parameter.support for parameter in parameters))
    if len(supports) == 1:
        return convert(supports[0], values, maths)
    converted = values
    for support in supports:
        is_own = np.array([parameter.support is support for parameter in parameters])
        own = convert(support, maths.where(is_own, values, 0.5), maths)
        converted = maths.where(is_own, own, converted)
    return converted
