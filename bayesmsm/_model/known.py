"""`KnownModel`: a model with a value for every parameter."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle
from typing import Literal

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._data.checked import CheckedTable
from bayesmsm._data.dates import require_same_unit
from bayesmsm._display import Section
from bayesmsm._errors import ModelError, expect, listing, real_number, warn
from bayesmsm._model.definition import AnyData, AnyModel, Definition
from bayesmsm._model.follow_up.follow_up import FollowUp, read_follow_up
from bayesmsm._model.formulas.calendar import Calendar
from bayesmsm._model.named_levels import implied_codings, warn_of_guessed
from bayesmsm._model.parameters.extremes import carried_logs, carried_unit, with_logs, with_unit
from bayesmsm._model.parameters.names import kind_in, match_names, squeeze
from bayesmsm._model.parameters.parameter import Role, Support
from bayesmsm._model.tied import TiedModel
from bayesmsm._public import Public, contents, with_contents

type Purpose = Literal["sample", "prediction"]
"""Whether people are a sample to evaluate or simulate, or only those that a prediction is for."""

_WRITE_OUT = "write the numbers into the model, as in I(age - 60) or spline(knots=[...])"


@dataclass(frozen=True, eq=False)
class Known:
    """Values as they were given, and any data that the model is to be tied to."""

    model: AnyModel
    values: dict[str, float]
    logs: dict[str, float]  # of those that a float cannot hold
    data: CheckedTable | None
    stated_unit: str | None = None

    @property
    def definition(self) -> Definition:
        """The model's definition."""
        return contents(self.model)

    @property
    def time_unit(self) -> str | None:
        """That of the data, if there are any; or as it was stated."""
        return (self.data.time_unit if self.data else None) or self.stated_unit

    @property
    def calendar(self) -> Calendar | None:
        """How the data turned dates into times, if they did."""
        return Calendar.of(self.definition.every_formula, self.data)

    def series(self) -> pd.Series:
        """The values, carrying any logs."""
        series = with_logs(pd.Series(self.values, dtype=float, name="value"), self.logs)
        return with_unit(series, self.time_unit if self.definition.backgrounds.tables else None)

    def sections(self) -> list[Section]:
        """The printed model."""
        return [*self.definition.sections(), "With known parameters:", self.series().to_frame()]

    def working(self, tied: TiedModel) -> Floats:
        """The free working values, in the order of a table."""
        table = tied.parameters
        values = self.values | dict.fromkeys(self.logs, 1.0)
        values = tied.definition.listed_among(values, table.names)
        spelled = {squeeze(name): name for name in values}
        rests = {
            one.name: values.pop(spelled[squeeze(one.name)])
            for one in table.derived
            if one.role is Role.REST and squeeze(one.name) in spelled
        }
        given = table.by_leader(values, table.position.tolist(), "at")
        named = match_names(values, table.names, "at").named
        for i, parameter in enumerate(table.own):
            if parameter.name in self.logs:
                given[int(table.position[i])] = self.logs[parameter.name]
            elif (
                parameter.may_be_zero
                and parameter.support is Support.PROBABILITY
                and i not in named
            ):
                given[int(table.position[i])] = -np.inf
        missing = [name for i, name in enumerate(table.free_names) if i not in given]
        if missing:
            raise ModelError(f"`at` needs a value for every parameter. Add {listing(missing)}.")
        for i in named:
            position = int(table.position[i])
            if position < table.n_free:
                continue
            held = table.fixed[position - table.n_free]
            if not np.isclose(given[position], held, rtol=0, atol=1e-9):
                raise ModelError(
                    f"{table.names[i]} is fixed by the model at another value. Leave it out."
                )
        logs = np.array([given[i] for i in range(table.n_free)], dtype=float)
        may_vanish = [one for one in table.derived if one.role is Role.REST and one.may_be_zero]
        working = table.probabilities.from_logs(logs, may_vanish)
        for name, stated in rests.items():
            if not np.isclose(
                tied.reported.from_working(working)[tied.reported.names.index(name)], stated
            ):
                raise ModelError(
                    f"The `{kind_in(name)}` probabilities do not sum to 1. Leave {name} out."
                )
        return working

    @cached_property
    def _tied_to_data(self) -> TiedModel | None:
        if self.data is None:
            return None
        follow_up = read_follow_up(self.definition, self.data, lenient=True)
        return TiedModel.of(replace(follow_up, time_unit=self.time_unit))

    def tie(
        self,
        people: FollowUp | pd.DataFrame,
        purpose: Purpose,
        population: pd.DataFrame | None = None,
        cells: pd.DataFrame | None = None,
    ) -> TiedModel:
        """The model tied to its own data, for use on these people.

        Without data, a sample that is evaluated or simulated stands in for them, with a warning.
        The people predicted for cannot, or the model would change with them; but their
        `population`, as it was before any profile overrode it, may show a category's levels.
        People who are to be simulated give the `cells` that the observations will read.
        """
        if self._tied_to_data is not None:
            return self._tied_to_data
        definition, learned = self.definition, self.definition.learned
        has_times, names = isinstance(people, FollowUp), [*self.values, *definition.fixed]
        if has_times or cells is not None:
            learned = [*learned, *definition.learned_in_observing]
        if learned and (purpose == "prediction" or (definition.needs_knots and not has_times)):
            raise ModelError(
                f"The model takes {listing(learned)} from data, and would change with the people "
                "if it took that from them. Say which data, with "
                f"model.at(parameters, data=histories); or {_WRITE_OUT}."
            )
        table = people.followed.covariates if isinstance(people, FollowUp) else people
        if purpose == "sample":
            population = table
        codings = implied_codings(
            definition.every_formula,
            [
                f"{kind}[{name},"
                for kind, name in zip(definition.effect_kinds(), cycle(definition.names))
            ],
            names,
            table,
            pd.DataFrame() if population is None else population,
        )
        if isinstance(people, FollowUp):
            people = replace(people, time_unit=people.time_unit or self.time_unit)
            tied = TiedModel.of(people, codings.of_formula, names)
        else:
            if cells is not None:
                definition = definition.observing(cells, names)
            tied = TiedModel.of_table(definition, table, codings.of_formula, self.time_unit)
        self.working(tied)  # a missing value is reported before any warning
        _warn_of_guesses(learned, codings.guessed)
        return tied


def _warn_of_guesses(learned: list[str], references: dict[str, str]) -> None:
    if learned:
        warn(
            f"The model takes {listing(learned)} from these subjects, so with other subjects the "
            "same parameters would mean another model. Say which data they belong to, with "
            f"model.at(parameters, data=histories); or {_WRITE_OUT}."
        )
    warn_of_guessed(references)


class KnownModel(Public[Known]):
    """A model with known parameters, as made by `Model.at`.

    Examples
    --------
    >>> bm.Model(["alive -> dead"]).at({"rate": 0.1}).parameters.to_dict()
    {'rate': 0.1}
    """

    def __init__(
        self,
        model: AnyModel,
        parameters: Mapping[str, float] | pd.Series,
        data: AnyData | None,
        time_unit: str | None = None,
    ) -> None:
        if not isinstance(parameters, Mapping | pd.Series):
            raise ModelError("`at` needs a mapping such as {'rate[1 -> 2]': 0.2}.")
        logs = carried_logs(parameters)
        values = {
            str(name): real_number(name, value, infinite=name in logs)
            for name, value in parameters.items()
        }
        definition, checked = contents(model), None
        if data is not None:
            definition, checked = definition.match(data)
        if time_unit is not None:
            expect("time_unit", time_unit, str, "a word such as 'months'")
        if time_unit is None and definition.backgrounds.tables:
            time_unit = carried_unit(parameters)
        require_same_unit(time_unit, checked.time_unit if checked else None)
        self._contents = Known(with_contents(model, definition), values, logs, checked, time_unit)
        if not definition.needed_columns:  # then the names can be checked now
            self._contents.working(TiedModel.of_table(definition, pd.DataFrame()))

    @property
    def model(self) -> AnyModel:
        """The model."""
        return self._contents.model

    @property
    def parameters(self) -> pd.Series:
        """The values, as they were given."""
        return self._contents.series()
