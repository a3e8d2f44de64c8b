"""The transition matrices of a fitted model in cycles, for a spreadsheet, hesim or heemod."""

from __future__ import annotations

import os

import numpy as np
import pandas as pd
import xarray as xr

from bayesmsm._arrays import Floats
from bayesmsm._data.labels import Label
from bayesmsm._economics.curve import check_row_count
from bayesmsm._economics.tunnel_matrices import by_cycle_and_tunnel, with_shares
from bayesmsm._errors import ModelError, positive_number
from bayesmsm._files import write_csv
from bayesmsm._model.graph import ByState
from bayesmsm._prediction.forecast import Forecast
from bayesmsm._prediction.meaning import Meaning
from bayesmsm._prediction.people import Population, Profile
from bayesmsm._prediction.process.hazards import Hazards
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._prediction.source import Labels, Predictable
from bayesmsm._public import wrap

TUNNEL = "tunnel"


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
        If there are tunnels, each cycle has a row for every `tunnel` that can have been reached.
        """
        array = self.draws if by_draw else self.estimate
        has_tunnels = TUNNEL in array.dims
        array = array.transpose(
            ..., "time", *([TUNNEL] if has_tunnels else []), "from_state", "to_state"
        )
        states, times = array["to_state"].to_numpy(), array["time"].to_numpy()
        levels = {}
        if by_draw:
            levels["sample"] = 1 + np.arange(array.sizes["chain"] * array.sizes["draw"])
        if "profile" in array.dims:
            levels["profile"] = array["profile"].to_numpy()
        levels["cycle"] = 1 + np.arange(len(times))
        place = len(levels)
        if has_tunnels:
            levels[TUNNEL] = array[TUNNEL].to_numpy()
        table = pd.DataFrame(
            array.to_numpy().reshape(-1, len(states) ** 2),
            pd.MultiIndex.from_product(list(levels.values()), names=list(levels)),
            [f"{source}.{target}" for source in states for target in states],
        ).reset_index()
        table.insert(place, "time", times[table["cycle"] - 1])
        if has_tunnels:
            return table[table[TUNNEL] <= table["cycle"]].reset_index(drop=True)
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
    population: Population = None,
    initial: ByState | Label | None = None,
    draws: int | None = None,
) -> CycleMatrices:
    """The transition probabilities over each of `n` cycles, derived from the rates, draw by draw.

    They allow for several jumps within a cycle, so twelve months multiply to exactly one year.
    Under a reset clock or `phases`, cycle `k` is the `k`-th spent in `from_state`: the rows of
    tunnel states. Where both that and the date matter, there is a further dimension: `tunnel` `k`
    is for those who have been in `from_state` for `k - 1` cycles when the cycle starts.

    Over a `population`, or an average of groups, each row is the mean among those who are then in
    its state. So the matrices multiply to the mean occupancy of a cohort that starts in `initial`.

    Examples
    --------
    >>> known = bm.Model(["alive -> dead"], hazard="weibull").at({"rate": 0.01, "shape": 2})
    >>> bm.cycle_matrices(known, 2).to_frame()["alive.dead"].round(4).tolist()
    [0.01, 0.0296]
    """
    forecast = Forecast(x, start, 0, profile, population, draws)
    length = positive_number("length", length)
    check_row_count(n)
    times = forecast.start + length * np.arange(n)
    forecast.require_covered(forecast.start, times[-1] + length)
    by_stay, is_mixed = any(forecast.definition.on_time_in_state), forecast.is_averaged
    is_dated = forecast.depends_on_the_date(np.arange(len(forecast.graph.names)))
    has_tunnels = by_stay and n > 1 and (is_dated or is_mixed)
    if initial is not None and not is_mixed:
        raise ModelError(
            "`initial` matters only to an average over people or groups. Leave it out."
        )

    def matrices(hazards: Hazards, fineness: int) -> Floats:
        """Of shape (batch, from, to, tunnel, cycle)."""
        if has_tunnels and is_dated:
            return by_cycle_and_tunnel(forecast, hazards, times, length, fineness)
        first = forecast.at(forecast.start)
        distinct = times if is_dated or by_stay else times[:1]
        questions = (
            first._replace(start=time, times=np.array([time + length])) for time in distinct
        )
        courses = (forecast.course(hazards, question, fineness) for question in questions)
        found = np.concatenate([forecast.as_reported(one.probability) for one in courses], axis=-1)
        if has_tunnels:
            return np.broadcast_to(found[..., None], (*found.shape, n))
        return np.broadcast_to(found[..., None, :], (*found.shape[:-1], 1, n))

    name, states = f"Transition probability over a cycle of {length:g}", forecast.graph.reported
    meaning = Meaning(f"{name}, by time in state" if by_stay and not has_tunnels else name)
    tunnels = 1 + np.arange(n if has_tunnels else 1)
    coords: dict[str, Labels] = {
        "from_state": states,
        "to_state": states,
        TUNNEL: tunnels,
        "time": times,
    }
    if is_mixed:
        opening = forecast.graph.sum_phases(forecast.definition.starting_shares(initial), axis=0)
        both = forecast.evaluate(
            lambda hazards, fineness: with_shares(matrices(hazards, fineness), opening),
            {"mean": ["plain", "weighted"], **coords},
            meaning,
        )
        found = both.map(_among_those_present)
    else:
        found = forecast.evaluate(matrices, coords, meaning)
    if has_tunnels:
        is_reached = xr.DataArray(tunnels[:, None] <= tunnels, {TUNNEL: tunnels, "time": times})
        return wrap(CycleMatrices, found.map(lambda array: array.where(is_reached)))
    return wrap(CycleMatrices, found.map(lambda array: array.isel({TUNNEL: 0}, drop=True)))


def _among_those_present(means: xr.DataArray) -> xr.DataArray:
    """Each row from the flows out of its state; or the plain mean, where nobody is in it."""
    plain, flows = (means.sel(mean=kind, drop=True) for kind in ("plain", "weighted"))
    present = flows.sum("to_state")
    return (flows / present.where(present > 0)).fillna(plain)
