"""How many of a cohort will be in each state: expected numbers, and their exact distribution."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import gammaln, xlogy

from bayesmsm._arrays import Floats, Ints
from bayesmsm._data.histories import Histories
from bayesmsm._errors import ModelError, interval_tails, listing, positive_number
from bayesmsm._inference.idata import SAMPLE
from bayesmsm._inference.settings import require_room
from bayesmsm._model.graph import ByState, StateGraph
from bayesmsm._model.multi_state import multi_state
from bayesmsm._model.time_in_state import Already
from bayesmsm._prediction.meaning import Form
from bayesmsm._prediction.people import Population, Profile
from bayesmsm._prediction.predicted import Predicted
from bayesmsm._prediction.probabilities import transition_probabilities
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._prediction.request import Times
from bayesmsm._prediction.source import Predictable, parameters_of
from bayesmsm._public import contents

_MOST_WORK = 20_000_000_000
_SMALLER = "Use fewer `times` or `draws`, or a smaller cohort."


class CohortCounts(Quantity):
    """Expected counts, which also know the distribution of the counts themselves.

    The interval in `summary` is for the expected count. `predictive` adds the chance variation of
    individuals. Given the parameters, counts are a sum of independent multinomials; every
    distribution here is that one, averaged over the draws.

    Examples
    --------
    >>> known = bm.Model(["alive -> dead"]).at({"rate": 0.1})
    >>> counts = bm.cohort_counts(known, initial={"alive": 100}, times=10)
    >>> counts.predictive().set_index("to_state").loc["alive", ["lower", "upper"]].tolist()
    [27, 46]
    """

    def __init__(self, probabilities: Quantity, numbers: Floats, graph: StateGraph) -> None:
        self._numbers, self._graph = numbers[numbers > 0], graph
        starts, cohort = _by_start(contents(probabilities), numbers, graph)
        weights = xr.DataArray(self._numbers, dims="from_state")
        context = (f"starting with {cohort}", *starts.meaning.context)
        meaning = starts.meaning._replace(name="Expected count", form=Form.SHARES, context=context)
        self._contents = starts.map(lambda array: (array * weights).sum("from_state"), meaning)
        draws = starts.draws_or_point
        draws = draws.transpose(..., "time", *SAMPLE, "from_state", "to_state")
        self._cases = draws.isel(dict.fromkeys(draws.dims[-4:], 0), drop=True)
        self._chances = draws.to_numpy().reshape(self._cases.size, -1, *draws.shape[-2:]).clip(0, 1)

    def _people(self, work: float, n_values: float) -> Ints:
        """The numbers, if so many steps for each draw and time, and such a table, are feasible."""
        if (self._numbers % 1).any():
            raise ModelError("The distribution of counts needs whole numbers in `initial`.")
        if work * self._chances[..., 0, 0].size > _MOST_WORK:
            raise ModelError(
                f"That distribution is too large: it would take over {_MOST_WORK:,} steps. "
                f"{_SMALLER}"
            )
        require_room(n_values, _SMALLER)
        return self._numbers.astype(np.int64)

    def marginal(self) -> xr.DataArray:
        """The probability of each `count` in each state at each time."""
        size, states = int(self._numbers.sum()) + 1, self._graph.reported
        counts = float(size) * len(states)
        people = self._people(10 * counts * len(self._numbers), counts * self._cases.size)
        roots = np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
        out = np.zeros((self._cases.size, len(states), len(roots)), dtype=complex)
        for total, chances in zip(out, self._chances, strict=True):
            for part in np.array_split(chances, math.ceil(chances.size * size / 4e6)):
                # The generating function of a sum of binomials, at the roots of unity.
                factors = (1 + part[..., None] * (roots - 1)) ** people[:, None, None]
                total += factors.prod(axis=1).sum(axis=0) / len(chances)
        mass = np.fft.irfft(out, size).clip(0).reshape(*self._cases.shape, len(states), size)
        coords = {**self._cases.coords, "to_state": list(states), "count": np.arange(size)}
        array = xr.DataArray(mass, coords, [*self._cases.dims, "to_state", "count"])
        return array.transpose(*self.estimate.dims, "count")

    def predictive(self, *, level: float = 0.95) -> pd.DataFrame:
        """The expected count, and an interval for the count that will be seen."""
        lower, upper = interval_tails(level)
        below = self.marginal().cumsum("count")
        points = {"median": 0.5, "lower": lower, "upper": upper}
        columns = {name: (below < p - 1e-12).sum("count") for name, p in points.items()}
        table = xr.Dataset({"estimate": self.estimate, **columns})
        return table.to_dataframe(list(self.estimate.dims)).reset_index()

    def probability(self, counts: ByState) -> xr.DataArray:
        """The joint probability of these counts, at each time. States left out hold none."""
        wanted = self._graph.amounts(counts, "counts")
        if (wanted % 1).any() or wanted.sum() != self._numbers.sum():
            raise ModelError(f"`counts` must be whole numbers that sum to {self._numbers.sum():g}.")
        others = self._numbers.sum() - self._numbers.max()
        lengths = np.delete(np.minimum(wanted, others) + 1, wanted.argmax())
        n_values = math.prod(lengths.tolist()) * len(wanted)
        people = self._people(n_values * float(others + 10), n_values)
        shape = lengths.astype(np.int64)
        means = []
        for chances in self._chances:
            parts = np.array_split(chances, math.ceil(len(chances) * shape.prod() / 4e6))
            means.append(
                np.concatenate([_joint(part, people, wanted, shape) for part in parts]).mean()
            )
        return self._cases.copy(data=np.reshape(means, self._cases.shape))


def _by_start(chances: Predicted, numbers: Floats, graph: StateGraph) -> tuple[Predicted, str]:
    """The chances from each start that someone has, and those starts in words."""
    if "from_state" not in chances.draws_or_point.dims:  # all start from one history
        alike = chances.map(lambda array: array.expand_dims("from_state"), chances.meaning)
        return alike, f"{numbers.item():,g} alike"
    states = np.array(graph.reported)[numbers > 0]
    words = listing(
        f"{count:,g} in {chances.meaning.names.in_prose(state)}"
        for state, count in zip(states.tolist(), numbers[numbers > 0], strict=True)
    )
    return chances.select({"from_state": states}), words


def _joint(chances: Floats, people: Ints, wanted: Floats, shape: Ints) -> Floats:
    """For each draw: add people one at a time, then the commonest profile as a multinomial.

    The table has an axis for each state but the fullest, whose count the others imply.
    """
    largest, fullest = int(people.argmax()), int(wanted.argmax())
    order = np.append(np.delete(np.arange(len(wanted)), fullest), fullest)
    chances, wanted = chances[:, :, order], wanted[order]
    spread = (slice(None), *[None] * len(shape))
    table = np.zeros((len(chances), *shape))
    table.reshape(len(table), -1)[:, 0] = 1
    others = np.delete(np.arange(len(people)), largest)
    for profile in np.repeat(others, people[others]):
        after = table * chances[:, profile, -1][spread]
        for axis in range(len(shape)):
            lead = (slice(None),) * (axis + 1)
            after[(*lead, slice(1, None))] += (
                table[(*lead, slice(-1))] * chances[:, profile, axis][spread]
            )
        table = after
    rest = [wanted[axis] - placed for axis, placed in enumerate(np.indices(shape.tolist()))]
    rest.append(people[largest] - sum(rest))
    logged = gammaln(people[largest] + 1) + sum(
        xlogy(np.maximum(count, 0), chances[:, largest, state][spread]) - gammaln(count + 1)
        for state, count in enumerate(rest)
    )
    return (table * np.exp(logged)).reshape(len(table), -1).sum(axis=1)


def cohort_counts(
    x: Predictable,
    initial: ByState | float,
    times: Times,
    *,
    start: float = 0,
    already: Already = 0,
    profile: Profile = None,
    population: Population = None,
    draws: int | None = None,
    history: Histories | None = None,
) -> CohortCounts:
    """How many of a cohort will be in each state, from the numbers in each at `start`.

    With a `population`, each member is taken to be drawn from it at random. With a `history`,
    `initial` is one number: of the people who have such a history.

    Examples
    --------
    >>> known = bm.Model(["alive -> dead"]).at({"rate": 0.1})
    >>> bm.cohort_counts(known, initial={"alive": 204}, times=10).estimate.values.round().ravel()
    array([ 75., 129.])
    """
    graph = multi_state(parameters_of(x).definition).graph
    if history is None:
        numbers = graph.amounts(initial, "initial")
    elif isinstance(initial, Mapping):
        raise ModelError("`history` says where they start. Give `initial` as a number of people.")
    else:
        numbers = np.array([positive_number("initial", initial)])
    probabilities = transition_probabilities(
        x,
        times,
        start=start,
        already=already,
        profile=profile,
        population=population,
        draws=draws,
        history=history,
    )
    return CohortCounts(probabilities, numbers, graph)
