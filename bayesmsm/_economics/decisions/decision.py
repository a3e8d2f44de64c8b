"""`CostEffectiveness`: the result of a cost-effectiveness model, as users meet it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._data.columns import giving_way
from bayesmsm._economics.decisions import tables
from bayesmsm._economics.decisions.information import evppi
from bayesmsm._economics.decisions.one_way import threshold_prices, tornado
from bayesmsm._economics.decisions.record import (
    Analysis,
    Outcomes,
    Thresholds,
    interval,
    read_thresholds,
)
from bayesmsm._economics.decisions.running import scenario_table
from bayesmsm._economics.decisions.workbook import write_workbook
from bayesmsm._economics.model.cohort_model import CohortModel
from bayesmsm._economics.model.joint_draws import JointDraws
from bayesmsm._economics.model.partitioned import PartitionedSurvival
from bayesmsm._errors import ModelError, interval_level, real_number
from bayesmsm._public import Public

type AnyCohortModel = CohortModel | PartitionedSurvival


class CostEffectiveness(Public[Analysis]):
    """The result of `cost_effectiveness`; `bm.plot` draws it, and `bm.report` writes it up.

    A threshold is what one QALY is worth.

    Examples
    --------
    >>> drug = {"hazard_ratios": {"alive -> dead": "hr"}, "initial_cost": 40_000}
    >>> model = bm.CohortModel(
    ...     {"alive -> dead": 0.1},
    ...     utilities={"alive": 0.8},
    ...     strategies={"usual": {}, "drug": drug},
    ...     inputs={"hr": bm.LogNormal(lower=0.5, upper=0.9)},
    ...     until=40,
    ...     time_unit="years",
    ... )
    >>> float(bm.cost_effectiveness(model).acceptability(0).loc[0, "usual"])
    1.0
    """

    def __init__(
        self,
        model: AnyCohortModel,
        totals: Floats,
        trace: pd.DataFrame,
        inputs: pd.DataFrame,
        seed: int,
    ) -> None:
        cost, qaly, life_years = totals
        outcomes = Outcomes(cost, qaly, life_years, np.full(cost.shape, np.nan))
        draws = JointDraws(inputs, {})
        self._contents = Analysis(model, outcomes, trace, draws, seed, {"seed": str(seed)})

    @property
    def model(self) -> AnyCohortModel:
        """The model."""
        return cast(AnyCohortModel, self._contents.model)

    @property
    def trace(self) -> pd.DataFrame:
        """The share in each state over time, under each strategy, in the base case."""
        return self._contents.trace.copy()

    @property
    def draws(self) -> pd.DataFrame:
        """Each draw's `cost`, `qaly` and undiscounted `life_years` by strategy, with its inputs."""
        analysis = self._contents
        numbers = range(1, analysis.n_draws + 1)
        index = pd.MultiIndex.from_product([numbers, analysis.names], names=["draw", "strategy"])
        columns = {name: values[1:].ravel() for name, values in analysis.outcomes._asdict().items()}
        del columns["discounted_life_years"]
        inputs = analysis.draws.inputs
        inputs = inputs.rename(columns=giving_way(list(inputs.columns), columns))
        return pd.DataFrame(columns, index).join(inputs, on="draw")

    def summary(self, *, probabilistic: bool = False, level: float = 0.95) -> pd.DataFrame:
        """Costs, QALYs and life-years, with each ICER against the last strategy on the frontier.

        These are of the base case; or if `probabilistic`, means over the draws with intervals.
        `discounted_life_years` are discounted as QALYs are.
        """
        probability = _level(level, probabilistic=probabilistic)
        return self._contents.means(probability) if probability else self._contents.base_case()

    def net_benefit(self, threshold: float, *, level: float = 0.95) -> pd.DataFrame:
        """`threshold * qaly - cost` in the base case, and its mean and interval over any draws."""
        (worth,) = read_thresholds(real_number("threshold", threshold))
        probability = interval_level(level)
        benefit = self._contents.outcomes.benefit(worth)
        table = pd.DataFrame({"base": benefit[0]}, self._contents.names)
        if self._contents.n_draws:
            table["mean"] = benefit[1:].mean(axis=0)
            table["lower"], table["upper"] = interval(benefit[1:], probability)
        return table

    def acceptability(self, thresholds: Thresholds = None) -> pd.DataFrame:
        """The chance that each strategy has the highest net benefit; ties are shared.

        Thresholds run by default from 0 to about twice the highest ICER.
        """
        return self._contents.acceptability(thresholds)

    def evpi(self, thresholds: Thresholds = None) -> pd.DataFrame:
        """The expected value of perfect information a person, and the `best` choice for now."""
        return self._contents.evpi(thresholds)

    def breakdown(self, by: str | None = None, *, probabilistic: bool = False) -> pd.DataFrame:
        """Each strategy's totals, by what they are `on` and by their `kind`; or summed `by` one.

        An amount is on a state, a transition or the start. Its kind is `"state"`, `"transition"`
        or `"initial"`, unless it is a cost that was given a name. `by` is `"state"` or `"kind"`.
        These are of the base case; or if `probabilistic`, means over the draws.
        """
        return tables.breakdown(self._contents, by, probabilistic=probabilistic)

    def incremental(
        self,
        comparator: str | None = None,
        *,
        threshold: float | None = None,
        probabilistic: bool | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Each strategy against one: the differences, as means with intervals if there are draws.

        `probabilistic=False` gives the base case instead.
        With a threshold there is also the incremental net benefit, and the chance that it is
        positive. Both arguments default to the analysis's own; the comparator then to the first.
        """
        if probabilistic is None:
            probabilistic = bool(self._contents.n_draws)
        probability = _level(level, probabilistic=probabilistic)
        return tables.incremental(self._contents, comparator, threshold, probability)

    def subgroups(self, *, probabilistic: bool = False, level: float = 0.95) -> pd.DataFrame:
        """`summary` within each of the model's `subgroups`, with its `share` of the population."""
        return tables.subgroups(self._contents, _level(level, probabilistic=probabilistic))

    def scenarios(self, *, probabilistic: bool = False) -> pd.DataFrame:
        """The model and its `scenarios` in one table, with each strategy against the comparator.

        If `probabilistic`, each scenario is run now, with as many draws and the same seed.
        """
        return scenario_table(self._contents, probabilistic=probabilistic)

    def crossings(self) -> pd.DataFrame:
        """How often a `PartitionedSurvival` had its first curve capped, and by how much at most."""
        return self._contents.crossings()

    def tornado(
        self,
        threshold: float | None = None,
        *,
        strategy: str | None = None,
        comparator: str | None = None,
        ranges: Mapping[str, tuple[float, float]] | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """One input at a time at each end of its range, widest swing first. `bm.plot` draws it.

        The table has the ICER and the incremental net benefit of `strategy` against `comparator`.
        A fit's parameters are included. Each moves with the others at their means given it, as
        they are often too closely correlated to move alone.

        Parameters
        ----------
        threshold
            By default the analysis's first, or else the size of the base case's ICER.
        strategy
            By default the best of the others at that threshold; or with none, the most effective.
        ranges
            `(low, high)` by input, which may be a fixed one. Others span `level` of their
            distribution.
        """
        return tornado(
            self._contents, threshold, strategy, comparator, ranges, interval_level(level)
        )

    def threshold_price(
        self,
        price: str,
        thresholds: Thresholds = None,
        *,
        comparator: str | None = None,
        probabilistic: bool = False,
    ) -> pd.DataFrame:
        """The value of the input `price` at which a strategy's ICER equals each threshold.

        There are rows for each strategy whose net benefit against the comparator depends on it.
        If `probabilistic`, the mean net benefit over the draws is made 0.
        """
        return threshold_prices(
            self._contents, price, thresholds, comparator, probabilistic=probabilistic
        )

    def evppi(
        self,
        inputs: str | Iterable[str] | Mapping[str, str | Iterable[str]],
        thresholds: Thresholds = None,
    ) -> pd.DataFrame:
        """The expected value a person of learning some inputs together, with its standard error.

        It is found by regressing net benefit on them over the draws.

        Parameters
        ----------
        inputs
            Names of uncertain inputs, of a fit's parameters or their kinds, or `"fit"` for all of
            those. A mapping from labels to such lists gives each group its own rows.
        """
        return evppi(self._contents, inputs, thresholds)

    def to_excel(self, path: str | os.PathLike[str]) -> Path:
        """Write a workbook: the results and their breakdown, the inputs, traces and draws."""
        return write_workbook(self._contents, path)


def _level(level: float, *, probabilistic: bool) -> float | None:
    """That of the intervals, if there are to be any."""
    probability = interval_level(level)
    if not probabilistic and level != 0.95:
        raise ModelError("The base case has no intervals. Use probabilistic=True with `level`.")
    return probability if probabilistic else None
