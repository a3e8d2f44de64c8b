"""The transition matrices of a fitted model in cycles, for a spreadsheet, hesim or heemod."""

from __future__ import annotations

import os

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError, positive_number, whole_number
from bayesmsm._files import write_csv
from bayesmsm._model.hazards.hazard import is_constant
from bayesmsm._prediction.people import Profile
from bayesmsm._prediction.process.hazards import Hazards
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._prediction.request import MOST_TIMES, Request
from bayesmsm._prediction.source import Predictable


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
        array = (self.draws if by_draw else self.estimate).transpose(
            ..., "time", "from_state", "to_state"
        )
        states, times = array["to_state"].to_numpy(), array["time"].to_numpy()
        levels = (
            {"sample": 1 + np.arange(self.draws.shape[0] * self.draws.shape[1])} if by_draw else {}
        )
        levels |= {"profile": array["profile"].to_numpy()} if "profile" in array.dims else {}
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
    Under a reset clock, cycle `k` is the `k`-th spent in `from_state`: the rows of tunnel states.

    Examples
    --------
    >>> known = bm.Model(["alive -> dead"], hazard="weibull").at({"rate": 0.01, "shape": 2})
    >>> bm.cycle_matrices(known, 2).to_frame()["alive.dead"].round(4).tolist()
    [0.01, 0.0296]
    """
    request = Request(x, start, 0, profile, None, draws)
    structure, length = request.structure, positive_number("length", length)
    if whole_number("n", n, 1) > MOST_TIMES:
        raise ModelError(f"`n` may be at most {MOST_TIMES:,}. Use longer cycles.")
    dated = structure.design.time_terms or not all(
        t.reset or is_constant(t.family) for t in structure.transitions
    )
    if structure.has_reset and (dated or start):
        raise ModelError(
            "With a reset clock, cycles count time in the state. They cannot also follow `start`, "
            "a forward clock or a time-varying term. Use bm.CohortModel, which tracks both."
        )
    if any(len(group.design) > 1 for groups in request._groups for group in groups):
        raise ModelError(
            "Matrices averaged over groups would not multiply. Name a group, or give '(new)'."
        )
    times = request.start + length * np.arange(n)

    def compute(hazards: Hazards, level: int) -> Floats:
        questions = [
            request.question(np.array([time + length]), start=time)
            for time in (times if dated or structure.has_reset else times[:1])
        ]
        found = np.concatenate(
            [request.course(hazards, q, level).probability for q in questions], axis=-1
        )
        return np.broadcast_to(found, (*found.shape[:-1], n))

    coords = {"from_state": request.graph.states, "to_state": request.graph.states, "time": times}
    name = (
        f"Transition probability over a cycle of {length:g}"
        + ", by time in state" * structure.has_reset
    )
    result = request.evaluate(compute, coords, name)
    return CycleMatrices(result._draws, result._point, result._meaning)
