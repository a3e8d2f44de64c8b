"""`KnownModel`: a model with a value for every parameter."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._data.histories import Histories
from bayesmsm._display import Displayed, Section
from bayesmsm._errors import ModelError, listing, real_number
from bayesmsm._model.parameters.extremes import carried_logs, with_logs
from bayesmsm._model.parameters.table import by_name_then_kind
from bayesmsm._model.tied import TiedModel

if TYPE_CHECKING:
    from bayesmsm._model.model import Model


class KnownModel(Displayed):
    """A model with known parameters, as made by `Model.at`.

    Examples
    --------
    >>> bm.Model(["alive -> dead"]).at({"rate": 0.1}).parameters.to_dict()
    {'rate': 0.1}
    """

    def __init__(self, model: Model, parameters: Any, data: Histories | None) -> None:
        if not isinstance(parameters, Mapping | pd.Series):
            raise ModelError("`at` needs a mapping such as {'rate[1 -> 2]': 0.2}.")
        self._logs = carried_logs(parameters)
        self._values = {
            str(name): real_number(name, value, infinite=name in self._logs)
            for name, value in parameters.items()
        }
        self._data: Histories | None
        self._model, self._data = (model, None) if data is None else model._tied(data)
        if self._model._plain_structure is not None:
            self._free_values(self._model._plain_structure)

    @property
    def model(self) -> Model:
        """The model."""
        return self._model

    @property
    def parameters(self) -> pd.Series:
        """The values, as they were given."""
        return with_logs(pd.Series(self._values, dtype=float, name="value"), self._logs)

    def _free_values(self, structure: TiedModel) -> Floats:
        """The free working values, in the structure's order."""
        table = structure.parameters
        values, rest = self._values | dict.fromkeys(self._logs, 1.0), structure.chances.rest_name
        stated = values.pop(str(rest), None)
        given = table.by_group(values, table.index.tolist(), "at")
        named, _ = by_name_then_kind(values, table.names, "at")
        for i, name in enumerate(table.names):
            if name in self._logs:
                given[int(table.index[i])] = self._logs[name]
            elif name in self._model._hidden.absorbed_starts and i not in named:
                given[int(table.index[i])] = -np.inf
        missing = [table.leaders[i].name for i in range(table.n_free) if i not in given]
        if missing:
            raise ModelError(f"`at` needs a value for every parameter. Add {listing(missing)}.")
        for i in named:
            position = int(table.index[i])
            if position < table.n_free:
                continue
            held = table.fixed[position - table.n_free]
            if not np.isclose(given[position], held, rtol=0, atol=1e-9):
                raise ModelError(
                    f"{table.names[i]} is fixed by the model at another value. Leave it out."
                )
        free = structure.chances.from_logs(
            np.array([given[i] for i in range(table.n_free)], dtype=float)
        )
        if stated is not None and not np.isclose(
            structure.natural(structure.on_working_scale(free))[-1], stated
        ):
            raise ModelError(f"The `initial` probabilities do not sum to 1. Leave {rest} out.")
        return free

    def _sections(self) -> list[Section]:
        return [*self._model._sections(), "With known parameters:", self.parameters.to_frame()]
