"""`CostEffectiveness`: from costs and QALYs to ICERs, net benefit and the value of information."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._data.columns import giving_way
from bayesmsm._display import Section
from bayesmsm._economics.cohort_model import CohortDefinition, CohortModel
from bayesmsm._errors import ModelError, interval_level, interval_tails, limited, real_number
from bayesmsm._public import Public, contents

FRONTIER = "frontier"
_MOST_THRESHOLDS = 1_000_000
type Thresholds = Iterable[float] | float | None


def increments(table: pd.DataFrame) -> pd.DataFrame:
    """From each strategy's `cost` and `qaly`, its place on the frontier or why it has none."""
    cost, qaly = table["cost"].to_numpy(), table["qaly"].to_numpy()
    points = table[["cost", "qaly"]]
    slack = 1e-10 * np.abs(qaly).max()
    status = [FRONTIER] * len(table)
    frontier: list[int] = []

    def ratio(first: int, second: int) -> float:
        return float((cost[second] - cost[first]) / (qaly[second] - qaly[first]))

    for k in np.lexsort((-qaly, cost)).tolist():
        if frontier and qaly[k] <= qaly[frontier[-1]] + slack:
            is_same = np.allclose(points.iloc[k], points.iloc[frontier[-1]], rtol=1e-10, atol=0)
            status[k] = "equal to another" if is_same else "dominated"
            continue
        while len(frontier) > 1 and ratio(*frontier[-2:]) > ratio(frontier[-1], k):
            status[frontier.pop()] = "extendedly dominated"
        frontier.append(k)
    steps = points.iloc[frontier].diff().add_prefix("incremental_")
    steps["icer"] = steps["incremental_cost"] / steps["incremental_qaly"]
    return table.join(steps).assign(status=status)


class Outcomes(NamedTuple):
    """Arrays of shape (scenario, strategy)."""

    cost: Floats
    qaly: Floats
    life_years: Floats

    def benefit(self, threshold: float) -> Floats:
        """The net benefit, if a QALY is worth so much."""
        return threshold * self.qaly - self.cost


@dataclass(frozen=True, eq=False)
class Analysis:
    """What is inside a `CostEffectiveness`."""

    model: CohortModel
    outcomes: Outcomes  # in the base case, and then in each draw
    trace: pd.DataFrame
    inputs: pd.DataFrame
    seed: int
    facts: dict[str, str]  # what else it takes to repeat it
    run: dict[str, str]  # the specification and command, if made by one

    @property
    def cohort(self) -> CohortDefinition:
        """The model's definition."""
        return contents(self.model)

    @property
    def names(self) -> pd.Index:
        """Those of the strategies."""
        return pd.Index(list(self.cohort.strategies), name="strategy")

    @property
    def n_draws(self) -> int:
        """Not counting the base case."""
        return len(self.outcomes.cost) - 1

    def _sample(self) -> Outcomes:
        if not self.n_draws:
            raise ModelError(
                "That needs draws: give a fit, or an input with a distribution, and `draws` "
                "above 0."
            )
        return Outcomes(*(outcome[1:] for outcome in self.outcomes))

    def base_case(self) -> pd.DataFrame:
        """Each strategy's outcomes and ICER."""
        columns = {name: outcome[0] for name, outcome in self.outcomes._asdict().items()}
        return increments(pd.DataFrame(columns, self.names))

    def means(self, level: float = 0.95) -> pd.DataFrame:
        """The same over the draws, with intervals."""
        sample = self._sample()
        columns = {name: outcome.mean(axis=0) for name, outcome in sample._asdict().items()}
        table = increments(pd.DataFrame(columns, self.names))
        table["cost_lower"], table["cost_upper"] = _interval(sample.cost, level)
        table["qaly_lower"], table["qaly_upper"] = _interval(sample.qaly, level)
        return table

    def _thresholds(self, given: Thresholds) -> pd.Index:
        if given is None:
            top = self.means()["icer"].max()
            given = np.linspace(0, float(f"{2 * top:.1g}") if top > 0 else 100_000, 41)
        return pd.Index(_read_thresholds(given), name="threshold")

    def acceptability(self, thresholds: Thresholds = None) -> pd.DataFrame:
        """The table of `CostEffectiveness.acceptability`."""
        sample = self._sample()
        index = self._thresholds(thresholds)
        rows = []
        for benefit in map(sample.benefit, index):
            is_best = benefit == benefit.max(axis=1, keepdims=True)
            rows.append((is_best / is_best.sum(axis=1, keepdims=True)).mean(axis=0))
        return pd.DataFrame(rows, index, self.names)

    def evpi(self, thresholds: Thresholds = None) -> pd.DataFrame:
        """The table of `CostEffectiveness.evpi`."""
        sample, names = self._sample(), self.names
        index = self._thresholds(thresholds)
        rows = []
        for benefit in map(sample.benefit, index):
            best = int(benefit.mean(axis=0).argmax())
            rows.append(((benefit.max(axis=1) - benefit[:, best]).mean(), names[best]))
        return pd.DataFrame(rows, index, ["evpi", "best"])

    def brief_means(self) -> tuple[str, pd.DataFrame]:
        """The words that introduce `means`, and the columns of it that are shown."""
        columns = ["cost", "cost_lower", "cost_upper", "qaly", "qaly_lower", "qaly_upper"]
        table = self.means()[[*columns, "icer", "status"]]
        return f"Means and 95% intervals over {self.n_draws:,} draws", table

    def sections(self) -> list[Section]:
        """The printed result."""
        sections: list[Section] = [f"{self.cohort.method()} The base case:", self.base_case()]
        if self.n_draws:
            heading, table = self.brief_means()
            sections += [f"{heading}:", table]
        return sections


def _interval(draws: Floats, level: float) -> Floats:
    return np.quantile(draws, interval_tails(level), axis=0)


def _read_thresholds(given: object) -> list[float]:
    given = limited("thresholds", given, _MOST_THRESHOLDS, "Use a coarser grid.")
    values = [real_number("threshold", one) for one in np.ravel(np.array(given, dtype=object))]
    if not values or min(values) < 0:
        raise ModelError("A threshold is the worth of one QALY, so it cannot be negative.")
    return values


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
        model: CohortModel,
        totals: Floats,
        trace: pd.DataFrame,
        inputs: pd.DataFrame,
        seed: int,
    ) -> None:
        facts = {"seed": str(seed)}
        self._contents = Analysis(model, Outcomes(*totals), trace, inputs, seed, facts, run={})

    @property
    def model(self) -> CohortModel:
        """The model."""
        return self._contents.model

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
        inputs = analysis.inputs.rename(columns=giving_way(list(analysis.inputs.columns), columns))
        return pd.DataFrame(columns, index).join(inputs, on="draw")

    def summary(self, *, probabilistic: bool = False, level: float = 0.95) -> pd.DataFrame:
        """Costs, QALYs and life-years, with each ICER against the last strategy on the frontier.

        These are of the base case; or if `probabilistic`, means over the draws with intervals.
        """
        probability = interval_level(level)
        if probabilistic:
            return self._contents.means(probability)
        if level != 0.95:
            raise ModelError("The base case has no intervals. Use probabilistic=True with `level`.")
        return self._contents.base_case()

    def net_benefit(self, threshold: float, *, level: float = 0.95) -> pd.DataFrame:
        """`threshold * qaly - cost` in the base case, and its mean and interval over any draws."""
        (worth,) = _read_thresholds(real_number("threshold", threshold))
        probability = interval_level(level)
        benefit = self._contents.outcomes.benefit(worth)
        table = pd.DataFrame({"base": benefit[0]}, self._contents.names)
        if self._contents.n_draws:
            table["mean"] = benefit[1:].mean(axis=0)
            table["lower"], table["upper"] = _interval(benefit[1:], probability)
        return table

    def acceptability(self, thresholds: Thresholds = None) -> pd.DataFrame:
        """The chance that each strategy has the highest net benefit; ties are shared.

        Thresholds run by default from 0 to about twice the highest ICER.
        """
        return self._contents.acceptability(thresholds)

    def evpi(self, thresholds: Thresholds = None) -> pd.DataFrame:
        """The expected value of perfect information a person, and the `best` choice for now."""
        return self._contents.evpi(thresholds)
