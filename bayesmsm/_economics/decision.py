"""`CostEffectiveness`: from costs and QALYs to ICERs, net benefit and the value of information."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._display import Displayed, Section
from bayesmsm._economics.cohort_model import CohortModel
from bayesmsm._errors import ModelError, interval_level, real_number

FRONTIER, DOMINATED, EXTENDED, EQUAL = (
    "frontier",
    "dominated",
    "extendedly dominated",
    "equal to another",
)
Thresholds = Iterable[float] | float | None


def increments(table: pd.DataFrame) -> pd.DataFrame:
    """From each strategy's `cost` and `qaly`, its place on the frontier or why it has none."""
    cost, qaly = table["cost"].to_numpy(), table["qaly"].to_numpy()
    status, frontier = [FRONTIER] * len(cost), list[int]()
    slack = 1e-10 * np.abs(qaly).max()

    def ratio(first: int, second: int) -> float:
        return float((cost[second] - cost[first]) / (qaly[second] - qaly[first]))

    for k in np.lexsort((-qaly, cost)).tolist():
        if frontier and qaly[k] <= qaly[frontier[-1]] + slack:
            same = np.allclose(
                table.iloc[k][["cost", "qaly"]],
                table.iloc[frontier[-1]][["cost", "qaly"]],
                1e-10,
                0,
            )
            status[k] = EQUAL if same else DOMINATED
            continue
        while len(frontier) > 1 and ratio(*frontier[-2:]) > ratio(frontier[-1], k):
            status[frontier.pop()] = EXTENDED
        frontier.append(k)
    steps = table.iloc[frontier][["cost", "qaly"]].diff().add_prefix("incremental_")
    steps["icer"] = steps["incremental_cost"] / steps["incremental_qaly"]
    return table.join(steps).assign(status=status)


class CostEffectiveness(Displayed):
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
        self._model, self._totals, self._trace = model, totals, trace  # (outcome, row, strategy)
        self._inputs, self._seed = inputs, seed
        self._names = pd.Index(list(model._strategies), name="strategy")
        self._size = totals.shape[1] - 1
        self._run: dict[str, str] = {}  # the specification and command, if made by one
        self._facts = {"seed": str(seed)}

    @property
    def model(self) -> CohortModel:
        """The model."""
        return self._model

    @property
    def trace(self) -> pd.DataFrame:
        """The share in each state over time, under each strategy, in the base case."""
        return self._trace.copy()

    @property
    def draws(self) -> pd.DataFrame:
        """Each draw's `cost`, `qaly` and undiscounted `life_years` by strategy, with its inputs."""
        index = pd.MultiIndex.from_product(
            [range(1, self._size + 1), self._names], names=["draw", "strategy"]
        )
        table = pd.DataFrame(
            self._totals[:, 1:].reshape(3, -1).T, index, ["cost", "qaly", "life_years"]
        )
        return table.join(
            self._inputs.rename(columns=lambda name: name + "_" * (name in table)), on="draw"
        )

    def _sample(self) -> Floats:
        if not self._size:
            raise ModelError(
                "That needs draws: give a fit, or an input with a distribution, and `draws` "
                "above 0."
            )
        return self._totals[:, 1:]

    def summary(self, *, probabilistic: bool = False, level: float = 0.95) -> pd.DataFrame:
        """Costs, QALYs and life-years, with each ICER against the last strategy on the frontier.

        These are of the base case; or if `probabilistic`, means over the draws with intervals.
        """
        tail = (1 - interval_level(level)) / 2
        if level != 0.95 and not probabilistic:
            raise ModelError("The base case has no intervals. Use probabilistic=True with `level`.")
        values = self._sample().mean(axis=1) if probabilistic else self._totals[:, 0]
        table = increments(pd.DataFrame(values.T, self._names, ["cost", "qaly", "life_years"]))
        for k, name in enumerate(["cost", "qaly"] * probabilistic):
            table[f"{name}_lower"], table[f"{name}_upper"] = np.quantile(
                self._sample()[k], [tail, 1 - tail], axis=0
            )
        return table

    def net_benefit(self, threshold: float, *, level: float = 0.95) -> pd.DataFrame:
        """`threshold * qaly - cost` in the base case, and its mean and interval over any draws."""
        benefit = (
            self._thresholds(real_number("threshold", threshold))[0] * self._totals[1]
            - self._totals[0]
        )
        table, tail = (
            pd.DataFrame({"base": benefit[0]}, self._names),
            (1 - interval_level(level)) / 2,
        )
        if self._size:
            table["mean"] = benefit[1:].mean(axis=0)
            table["lower"], table["upper"] = np.quantile(benefit[1:], [tail, 1 - tail], axis=0)
        return table

    def _thresholds(self, given: Thresholds) -> pd.Index:
        if given is None:
            top = self.summary(probabilistic=True)["icer"].max()
            given = np.linspace(0, float(f"{2 * top:.1g}") if top > 0 else 100_000, 41)
        values = [real_number("threshold", one) for one in np.ravel(np.array(given, dtype=object))]
        if not values or min(values) < 0:
            raise ModelError("A threshold is the worth of one QALY, so it cannot be negative.")
        return pd.Index(values, name="threshold")

    def acceptability(self, thresholds: Thresholds = None) -> pd.DataFrame:
        """The chance that each strategy has the highest net benefit; ties are shared.

        Thresholds run by default from 0 to about twice the highest ICER.
        """
        (cost, qaly, _), index, rows = self._sample(), self._thresholds(thresholds), []
        for benefit in (threshold * qaly - cost for threshold in index):
            best = benefit == benefit.max(axis=1, keepdims=True)
            rows.append((best / best.sum(axis=1, keepdims=True)).mean(axis=0))
        return pd.DataFrame(rows, index, self._names)

    def evpi(self, thresholds: Thresholds = None) -> pd.DataFrame:
        """The expected value of perfect information a person, and the `best` choice for now."""
        (cost, qaly, _), index, rows = self._sample(), self._thresholds(thresholds), []
        for benefit in (threshold * qaly - cost for threshold in index):
            best = int(benefit.mean(axis=0).argmax())
            rows.append(((benefit.max(axis=1) - benefit[:, best]).mean(), self._names[best]))
        return pd.DataFrame(rows, index, ["evpi", "best"])

    def _sections(self) -> list[Section]:
        sections: list[Section] = [f"{self._model._method()} The base case:", self.summary()]
        if self._size:
            table = self.summary(probabilistic=True)
            shown = table[
                [
                    "cost",
                    "cost_lower",
                    "cost_upper",
                    "qaly",
                    "qaly_lower",
                    "qaly_upper",
                    "icer",
                    "status",
                ]
            ]
            sections += [f"Means and 95% intervals over {self._size:,} draws:", shown]
        return sections
