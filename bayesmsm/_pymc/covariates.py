"""Covariates whose values are tensors.

The table keeps stand-in values. What the tensors add to a transition's linear predictor is passed
to the likelihood as one more set of group effects, with a group for each distinct row. So every
likelihood, mesh and simulation takes them as it is, gradient included.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from bayesmsm._arrays import Floats, Ints, distinct_rows
from bayesmsm._data.checked import CheckedTable, restore
from bayesmsm._data.columns import as_numbers, find_column, free_name
from bayesmsm._data.labels import fold
from bayesmsm._errors import ModelError, choice, mapping
from bayesmsm._inference.posterior import Posterior
from bayesmsm._model.definition import AnyData, Definition
from bayesmsm._model.formulas.design import needed_columns
from bayesmsm._model.tied import TiedModel
from bayesmsm._public import contents, with_contents
from bayesmsm._pymc.evaluation import evaluate_shape
from bayesmsm._pymc.slots import Slots
from bayesmsm._pymc.tensors import as_tensor


class TensorColumn(NamedTuple):
    """One such covariate."""

    tensor: TensorVariable
    element: Ints  # (row of the table,) its index in the tensor


def read_covariates(
    graph: pm.Model, definition: Definition, table: CheckedTable, covariates: object
) -> dict[str, TensorColumn]:
    """Check the `covariates` of `observe`."""
    columns = {}
    for name, value in mapping("covariates", covariates).items():
        _require_linear(definition, name)
        tensor = as_tensor(graph, name, value)
        shape = evaluate_shape(tensor)
        element = _elements(name, shape, table)
        same_length = CheckAndRaise(
            ValueError, f"The covariate {name!r} has changed its length. Call bm.observe afresh."
        )
        columns[name] = TensorColumn(same_length(tensor, pt.eq(tensor.shape[0], shape[0])), element)
    return columns


def _require_linear(definition: Definition, name: str) -> None:
    choice("covariates", name, [*definition.needed_columns, *definition.observed_columns])
    elsewhere = needed_columns(definition.every_formula[len(definition.names) :])
    if name in [*elsewhere, *definition.backgrounds.columns, *definition.observed_columns]:
        raise ModelError(
            f"{name!r} acts on a shape, a cure or a background, or on how states are observed, so "
            "it cannot be a tensor. Only a column that is in `covariates` alone can."
        )
    for formula in definition.formulas:
        if name in formula.groups:
            raise ModelError(f"{name!r} names groups, so it cannot be a tensor.")
        if name in needed_columns([term.slopes for term in formula.random]):
            raise ModelError(f"{name!r} has a random slope, so it cannot be a tensor.")
        for term in formula.terms:
            uses = [factor for factor in term if name in factor.columns.values()]
            for factor in uses:
                if factor.bare_column is None or factor.as_category or factor.time_term:
                    raise ModelError(
                        f"{name!r} is a tensor, so a formula cannot hold {factor.name}. Do that "
                        "arithmetic on the tensor, and give the result a column of its own."
                    )
            if uses and any(factor.time_term for factor in term):
                raise ModelError(
                    f"{name!r} is a tensor, so it cannot be multiplied by a time-varying term. "
                    "Split the rows at that time, and give the product a column of its own."
                )


def _elements(name: str, shape: tuple[int, ...], table: CheckedTable) -> Ints:
    subject = table.subject_of_row()
    if shape == subject.shape:
        return np.arange(len(subject))
    n_subjects = int(subject.max()) + 1
    if shape != (n_subjects,):
        raise ModelError(
            f"The covariate {name!r} has the shape {shape}. Give a vector with a value for each of "
            f"the {len(subject):,} rows of histories.to_frame(), or each of its {n_subjects:,} "
            "subjects."
        )
    if not table.has_sorted_subjects:
        raise ModelError(
            f"The covariate {name!r} has a value for each subject, but the table is not in the "
            "order of their labels (in which 'p10' comes before 'p2'), so the order is unclear. "
            "Sort the table by subject; or give a value for each row of histories.to_frame(), as "
            "in tensor[subject_number]."
        )
    return subject


def with_stand_ins(data: AnyData, names: list[str]) -> AnyData:
    """Data in which these columns are complete: with their mean in any gap, or else with 0."""
    table, values = contents(data).table, {}
    for name in names:
        values[name] = np.zeros(len(table))
        if fold(name) in map(fold, table.columns):
            numbers = as_numbers(find_column(table, name, "a covariate"), "a covariate")
            if np.isfinite(numbers).any():
                values[name] = np.where(np.isfinite(numbers), numbers, np.nanmean(numbers))
    return with_columns(data, values)


def with_columns(data: AnyData, values: Mapping[str, Floats]) -> AnyData:
    """The same data with other values in some columns, and with an index that is unique."""
    if not values:
        return data
    checked = contents(data)
    table = checked.table.copy()
    if not table.index.is_unique:
        table = table.reset_index(drop=True)
    for name, column in values.items():
        is_there = fold(name) in map(fold, table.columns)
        table[find_column(table, name, "a covariate").name if is_there else name] = column
    again = contents(restore(type(data), table, checked.arguments()))
    return with_contents(data, replace(again, notes=checked.notes))


class Offsets:
    """A likelihood that takes some covariates from tensors."""

    def __init__(self, posterior: Posterior, columns: Mapping[str, TensorColumn]) -> None:
        self._columns, self._tied, follow_up = columns, posterior.tied, posterior.follow_up
        design, covariates = self._tied.design, follow_up.covariates
        row = contents(posterior.data).table.index.get_indexer(covariates.index)
        factors = design.matrix(covariates.assign(**dict.fromkeys(columns, 1.0)))
        self._uses = [
            [name for name in design.bare_columns(k) if name in columns]
            for k in range(len(design.columns))
        ]
        elements = [column.element[row] for column in columns.values()]
        stand_ins = design.matrix(covariates)
        involved = [k for k, names in enumerate(self._uses) if names]
        example, unit = distinct_rows(*elements, *factors.T[involved], *stand_ins.T[involved])
        self._row, self._factors, self._stand_ins = (
            row[example],
            factors[example],
            stand_ins[example],
        )
        self._unit = free_name("unit", [*covariates.columns, *design.groups])
        moved = [
            j for j, one in enumerate(self._tied.transitions) if set(one.columns) & set(involved)
        ]
        self.follow_up = replace(
            follow_up,
            definition=follow_up.definition.with_group(self._unit, moved),
            covariates=covariates.assign(**{self._unit: unit}),
        )
        self.tied = TiedModel.of(self.follow_up)

    def extend(self, values: Slots) -> TensorVariable:
        """The working values of `tied`, from those of the model itself."""
        table = self._tied.parameters
        first_effect = {block.parameter.name: block.first for block in table.group_effects}
        parts = [values.take(range(table.n_free))]
        for block in self.tied.parameters.group_effects:
            if block.parameter.which == self._unit:
                parts.append(self._offsets(block.parameter.transition, values))
            else:
                first = first_effect[block.parameter.name]
                parts.append(values.take(range(first, first + len(block.groups))))
        return pt.concatenate(parts)

    def at_stand_ins(self, working: Floats) -> Floats:
        """Likewise in NumPy, for group effects of zero and the table's own values."""
        n_free = self._tied.parameters.n_free
        return np.pad(working[:, :n_free], [(0, 0), (0, self.tied.parameters.n_effects)])

    def _offsets(self, j: int, values: Slots) -> TensorVariable:
        transition, total = self._tied.transitions[j], 0.0
        for k, effect in zip(transition.columns, transition.effects, strict=True):
            if self._uses[k]:
                product = self._factors[:, k]
                for name in self._uses[k]:
                    column = self._columns[name]
                    product = product * column.tensor[column.element[self._row]]
                total = total + values.take([effect])[0] * (product - self._stand_ins[:, k])
        return total
