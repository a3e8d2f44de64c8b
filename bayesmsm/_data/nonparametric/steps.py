"""`StepEstimate`: the result of a nonparametric estimator."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesmsm._arrays import MOST_POINTS, MOST_VALUES
from bayesmsm._data.rounding import Rounding
from bayesmsm._display import Section, round_time
from bayesmsm._errors import interval_tails, limited, real_number
from bayesmsm._public import Public

SETTLED = "settled"
"""A private column: whether a curve keeps its last value after follow-up ends."""


@dataclass(frozen=True, eq=False)
class StepCurves:
    """Step functions, one after another in a table."""

    table: pd.DataFrame  # the `keys`, then time, at_risk, events, estimate and se
    settled: pd.Series  # the column `SETTLED`
    name: str
    time_unit: str | None
    rounding: Rounding
    event: tuple[str, ...] | None
    notes: tuple[str, ...]

    @property
    def keys(self) -> list[str]:
        """The columns that tell the curves apart."""
        return list(self.table.columns[: self.table.columns.get_loc("time")])

    @property
    def label(self) -> str:
        """The estimate's name, with its event."""
        if self.event is None:
            return self.name
        return f"{self.name} (event: {' or '.join(self.event) or 'none seen'})"

    def summary(self, level: float) -> pd.DataFrame:
        """The table, with pointwise intervals."""
        reach = ndtri(interval_tails(level)[1])
        table = self.table.copy()
        value, error = table["estimate"].to_numpy(), table["se"].to_numpy()
        with np.errstate(all="ignore"):
            if "from_state" in self.keys:
                limits = [value * np.exp(sign * reach * error / value) for sign in (-1, 1)]
            else:
                spread = reach * error / (value * np.log(value))
                limits = [value ** np.exp(sign * spread) for sign in (-1, 1)]
        table["lower"], table["upper"] = np.where(error == 0, value, limits)
        return table

    def at(self, times: Iterable[float], level: float) -> pd.DataFrame:
        """Each curve's value and interval at these times."""
        table = self.summary(level)
        curves = [table]
        if self.keys:
            curves = [curve for _, curve in table.groupby(self.keys, sort=False)]
        most = min(MOST_POINTS, MOST_VALUES // (len(curves) * table.shape[1]))
        times = limited("times", times, most, "Ask for them in parts, or use .summary().")
        wanted = np.array([real_number("times", time) for time in np.ravel(np.asarray(times))])
        allowance = self.rounding.allowance(wanted)
        parts = []
        for curve in curves:
            steps = curve["time"].to_numpy()
            step = np.searchsorted(steps, wanted + allowance, side="right") - 1
            part = curve.iloc[step].assign(time=wanted)
            part = part.drop(columns=["at_risk", "events"]).reset_index(drop=True)
            unknown = step < 0
            if not self.settled[curve.index[-1]]:
                unknown |= wanted - allowance > steps[-1]
            part.loc[unknown, "estimate":] = np.nan
            parts.append(part)
        return pd.concat(parts, ignore_index=True)

    @property
    def round_times(self) -> list[float]:
        """A few, spread over follow-up."""
        first, last = self.table["time"].min(), self.table["time"].max()
        return [round_time(time, last - first, 2) for time in np.linspace(first, last, 6)[1:-1]]

    def sections(self) -> list[Section]:
        """The curves at a few round times, and the notes."""
        return [
            f"{self.label}, with 95% intervals. Every step is in .summary().",
            self.at(self.round_times, 0.95).set_index([*self.keys, "time"]),
            *(f"- {note}" for note in self.notes),
        ]


class StepEstimate(Public[StepCurves]):
    """A nonparametric estimate: one step function for each group and state or transition.

    Examples
    --------
    >>> bos = bm.load_dataset("bos")
    >>> histories = bm.Histories(bos, subject="ptnum", time="time", state="state", observed="exact")
    >>> bm.kaplan_meier(histories, event=5).at([36])["estimate"].round(2).tolist()
    [0.81]
    """

    def __init__(
        self,
        table: pd.DataFrame,
        name: str,
        time_unit: str | None,
        *,
        rounding: Rounding | None = None,
        event: tuple[str, ...] | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        settled = table.get(SETTLED, pd.Series(False, table.index))
        table = table.drop(columns=SETTLED, errors="ignore")
        self._contents = StepCurves(
            table, settled, name, time_unit, rounding or Rounding(0.0), event, tuple(notes)
        )

    @property
    def event(self) -> tuple[str, ...] | None:
        """The states that Kaplan-Meier counted as the event; None for other estimates."""
        return self._contents.event

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or left out in making the estimate."""
        return self._contents.notes

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Every step, with its standard error and a pointwise interval.

        Intervals are on the log scale for a cumulative hazard, and on the log-log scale for a
        probability. Each curve's last row marks the end of follow-up.
        """
        return self._contents.summary(level)

    def at(self, times: Iterable[float], *, level: float = 0.95) -> pd.DataFrame:
        """The estimate at given times; missing outside follow-up, unless it can change no more."""
        return self._contents.at(times, level)
