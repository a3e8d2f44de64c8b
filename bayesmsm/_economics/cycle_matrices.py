"""The transition matrices of a fitted model in cycles, for a spreadsheet, hesim or heemod."""

from __future__ import annotations

import os

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._economics.cycle_rules import check_row_count
from bayesmsm._errors import ModelError, positive_number
from bayesmsm._files import write_csv
from bayesmsm._model.formulas.design import NEW
from bayesmsm._prediction.forecast import Forecast
from bayesmsm._prediction.meaning import Meaning
from bayesmsm._prediction.people import Profile
from bayesmsm._prediction.process.hazards import Hazards
from bayesmsm._prediction.process.stays import ignore_the_date
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._prediction.source import Labels, Predictable
from bayesmsm._public import wrap


class CycleMatrices(Quantity):
    """The result of `cycle_matrices`: a `Quantity` whose `time` is the start of each cycle.

    Examples
    --------
    >>> known = bm.Model(["alive -> dead"]).at({"rate": 0.1})
    >>> bm.cycle_matrices(known).to_frame().columns.tolist()
    ['cycle', 'time', 'alive.alive', 'alive.dead', 'dead.alive', 'dead.dead']
    """

    def to_frame(self, *, by_draw: bool = False) -> pd.DataFrame:
        """One matrix to a row, flattened row by row under headings `from.to`.

        With `by_draw`, every draw has its rows, numbered in `sample`, for probabilistic analysis.
        """
        array = self.draws if by_draw else self.estimate
        array = array.transpose(..., "time", "from_state", "to_state")
        states, times = array["to_state"].to_numpy(), array["time"].to_numpy()
        levels = {}
        if by_draw:
            levels["sample"] = 1 + np.arange(array.sizes["chain"] * array.sizes["draw"])
        if "profile" in array.dims:
            levels["profile"] = array["profile"].to_numpy()
        levels["cycle"] = 1 + np.arange(len(times))
        table = pd.DataFrame(
            array.to_numpy().reshape(-1, len(states) ** 2),
            pd.MultiIndex.from_product(list(levels.values()), names=list(levels)),
            [f"{source}.{target}" for source in states for target in states],
        ).reset_index()
        table.insert(len(levels), "time", times[table["cycle"] - 1])
        return table

    def to_csv(self, path: str | os.PathLike[str], *, by_draw: bool = False) -> None:
        """Write `to_frame` at full precision."""
        write_csv(self.to_frame(by_draw=by_draw), path)


def cycle_matrices(
    x: Predictable,
    n: int = 1,
    length: float = 1,
    *,
    start: float = 0,
    profile: Profile = None,
    draws: int | None = None,
) -> CycleMatrices:
    """The transition probabilities over each of `n` cycles, derived from the rates, draw by draw.

    They allow for several jumps within a cycle, so twelve months multiply to exactly one year.
    Under a reset clock or `phases`, cycle `k` is the `k`-th spent in `from_state`: the rows of
    tunnel states.

    Examples
    --------
    >>> known = bm.Model(["alive -> dead"], hazard="weibull").at({"rate": 0.01, "shape": 2})
    >>> bm.cycle_matrices(known, 2).to_frame()["alive.dead"].round(4).tolist()
    [0.01, 0.0296]
    """
    forecast = Forecast(x, start, 0, profile, None, draws)
    length = positive_number("length", length)
    check_row_count(n)
    tied = forecast.tied
    by_stay = any(forecast.definition.on_time_in_state)
    is_dated = not ignore_the_date(tied, np.arange(len(tied.transitions)))
    if by_stay and (is_dated or start):
        raise ModelError(
            "With a reset clock or `phases`, cycles count time in the state. They cannot also "
            "follow `start`, a forward clock, a background or a time-varying term. Use "
            "bm.CohortModel, which tracks both."
        )
    if forecast.is_averaged:
        raise ModelError(
            f"Matrices averaged over groups would not multiply. Name a group, or give {NEW!r}."
        )
    times = forecast.start + length * np.arange(n)
    distinct = times if is_dated or by_stay else times[:1]
    first = forecast.at(forecast.start)
    questions = [first._replace(start=time, times=np.array([time + length])) for time in distinct]

    def compute(hazards: Hazards, level: int) -> Floats:
        courses = (forecast.course(hazards, question, level) for question in questions)
        found = np.concatenate(
            [forecast.as_reported(course.probability) for course in courses], axis=-1
        )
        return np.broadcast_to(found, (*found.shape[:-1], n))

    name = f"Transition probability over a cycle of {length:g}"
    if by_stay:
        name += ", by time in state"
    states = forecast.graph.reported
    coords: dict[str, Labels] = {"from_state": states, "to_state": states, "time": times}
    return wrap(CycleMatrices, forecast.evaluate(compute, coords, Meaning(name)))
