"""`Analysis`: from costs and QALYs to ICERs, net benefit and the value of perfect information."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._display import Section
from bayesmsm._economics.decisions.frontier import increments
from bayesmsm._economics.evaluation import Line
from bayesmsm._economics.model.definition import CohortDefinition
from bayesmsm._economics.model.joint_draws import JointDraws
from bayesmsm._errors import ModelError, choice, interval_tails, limited, real_number
from bayesmsm._public import Public, contents

_MOST_THRESHOLDS = 1_000_000
_CROSSED, _PLAINLY_CROSSED = 1e-6, 1e-3
"""How far the first curve must be above the second to count; and for a warning."""
type Thresholds = Iterable[float] | float | None


class Outcomes(NamedTuple):
    """Arrays of shape (row, strategy). The base case, where it is among them, is row 0."""

    cost: Floats
    qaly: Floats
    life_years: Floats
    discounted_life_years: Floats

    def benefit(self, threshold: float) -> Floats:
        """The net benefit, if a QALY is worth so much."""
        return threshold * self.qaly - self.cost

    def table(self, names: pd.Index) -> pd.DataFrame:
        """The means over its rows, with each strategy's ICER."""
        means = pd.DataFrame(np.mean(self, axis=1).T, names, self._fields)
        return increments(means.iloc[:, :-1]).join(means.iloc[:, -1])

    def with_intervals(self, names: pd.Index, level: float) -> pd.DataFrame:
        """The same, with intervals for costs and QALYs."""
        table = self.table(names)
        discounted = table.pop("discounted_life_years")
        table["cost_lower"], table["cost_upper"] = interval(self.cost, level)
        table["qaly_lower"], table["qaly_upper"] = interval(self.qaly, level)
        return table.join(discounted)

    def take(self, rows: slice) -> Outcomes:
        """Some of the rows."""
        return Outcomes(*(outcome[rows] for outcome in self))


class Details(NamedTuple):
    """What lies behind the totals."""

    lines: list[Line]
    by_line: Floats  # (base case and then the mean of any draws, outcome, strategy, line)
    subgroups: dict[str, Outcomes]
    crossing: Floats  # (row, strategy) the most by which two curves cross


class Questions(NamedTuple):
    """What the analysis is to answer by default, and in its report."""

    thresholds: tuple[float, ...] = ()
    comparator: str | None = None
    prices: tuple[str, ...] = ()
    ranges: Mapping[str, tuple[float, float]] = {}
    evppi: Mapping[str, list[str]] = {}


@dataclass(frozen=True, eq=False)
class Analysis:
    """What is inside a `CostEffectiveness`."""

    model: Public[CohortDefinition]
    outcomes: Outcomes
    trace: pd.DataFrame
    draws: JointDraws
    seed: int
    facts: dict[str, str]  # what else it takes to repeat it
    run: dict[str, str] = field(default_factory=dict)  # the specification and command, if any
    known_details: Details | None = None
    questions: Questions = field(default_factory=Questions)
    scenarios: dict[str, Analysis] = field(default_factory=dict)  # their base cases
    cores: int = 1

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

    @property
    def details(self) -> Details:
        """A result that was built from totals alone has none."""
        if self.known_details is None:
            raise ModelError("That needs a result from bm.cost_effectiveness.")
        return self.known_details

    def rows(self, *, probabilistic: bool) -> slice:
        """Those of the draws, or that of the base case."""
        if probabilistic and not self.n_draws:
            raise ModelError(
                "That needs draws: give a fit, or an input with a distribution, and `draws` "
                "above 0."
            )
        return slice(1, None) if probabilistic else slice(1)

    def sample(self) -> Outcomes:
        """In the draws alone."""
        return self.outcomes.take(self.rows(probabilistic=True))

    def comparator(self, given: str | None = None) -> int:
        """The number of the strategy that others are set against: by default the first."""
        names = list(self.names)
        if len(names) < 2:
            raise ModelError("That compares strategies, and the model has one. Add another.")
        name = self.questions.comparator if given is None else given
        return 0 if name is None else names.index(choice("comparator", name, names))

    def base_case(self) -> pd.DataFrame:
        """Each strategy's outcomes and ICER."""
        return self.outcomes.take(slice(1)).table(self.names)

    def means(self, level: float = 0.95) -> pd.DataFrame:
        """The same over the draws, with intervals."""
        return self.sample().with_intervals(self.names, level)

    def thresholds(self, given: Thresholds) -> pd.Index:
        """Those given; or a grid that covers the ICERs, and any thresholds of the analysis."""
        if given is None:
            top, stated = self.means()["icer"].max(), self.questions.thresholds
            top = float(f"{2 * top:.1g}") if top > 0 else 100_000
            top = max(top, float(f"{1.5 * max(stated, default=0):.1g}"))
            given = np.union1d(np.linspace(0, top, 41), stated)
        return pd.Index(read_thresholds(given), name="threshold")

    def acceptability(self, thresholds: Thresholds = None) -> pd.DataFrame:
        """The table of `CostEffectiveness.acceptability`."""
        sample = self.sample()
        index = self.thresholds(thresholds)
        rows = []
        for benefit in map(sample.benefit, index):
            is_best = benefit == benefit.max(axis=1, keepdims=True)
            rows.append((is_best / is_best.sum(axis=1, keepdims=True)).mean(axis=0))
        return pd.DataFrame(rows, index, self.names)

    def evpi(self, thresholds: Thresholds = None) -> pd.DataFrame:
        """The table of `CostEffectiveness.evpi`."""
        sample, names = self.sample(), self.names
        index = self.thresholds(thresholds)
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
        base_case = self.base_case().drop(columns="discounted_life_years")
        sections: list[Section] = [f"{self.cohort.method()} The base case:", base_case]
        if self.n_draws:
            heading, table = self.brief_means()
            sections += [f"{heading}:", table]
        return [*sections, *self.crossing_in_words()]

    @property
    def plainly_crosses(self) -> bool:
        """Whether two curves cross in the base case by enough to matter."""
        return bool(self.details.crossing[0].max() > _PLAINLY_CROSSED)

    def crossings(self) -> pd.DataFrame:
        """The table of `CostEffectiveness.crossings`."""
        if not self.cohort.places.is_partitioned:
            raise ModelError("Only the two curves of a bm.PartitionedSurvival can cross.")
        gaps = np.where(self.details.crossing > _CROSSED, self.details.crossing, 0.0)
        table = pd.DataFrame({"base_case_gap": gaps[0]}, self.names)
        if self.n_draws:
            table["share_of_draws"] = (gaps[1:] > 0).mean(axis=0)
            table["mean_gap"], table["largest_gap"] = gaps[1:].mean(axis=0), gaps[1:].max(axis=0)
        return table

    def crossing_in_words(self) -> list[str]:
        """A sentence on how often the curves were capped, if they ever were."""
        if not self.cohort.places.is_partitioned or self.known_details is None:
            return []
        parts = []
        for name, row in self.crossings().iterrows():
            cases = []
            if row["base_case_gap"]:
                cases.append(f"in the base case (by up to {row['base_case_gap']:.2g})")
            if row.get("share_of_draws"):
                cases.append(
                    f"in {row['share_of_draws']:.1%} of draws (by up to {row['largest_gap']:.2g})"
                )
            if cases:
                parts.append(f"for {name}, {' and '.join(cases)}")
        if not parts:
            return []
        return [
            "Progression-free survival rose above overall survival, and was capped: "
            f"{'; '.join(parts)}."
        ]


def interval(draws: Floats, level: float) -> Floats:
    """Equal-tailed, down the first axis."""
    return np.quantile(draws, interval_tails(level), axis=0)


def read_thresholds(given: object) -> list[float]:
    """Check one, or several."""
    given = limited("thresholds", given, _MOST_THRESHOLDS, "Use a coarser grid.")
    values = [real_number("threshold", one) for one in np.ravel(np.array(given, dtype=object))]
    if not values or min(values) < 0:
        raise ModelError("A threshold is the worth of one QALY, so it cannot be negative.")
    return values
