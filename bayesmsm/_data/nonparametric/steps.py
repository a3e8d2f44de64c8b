"""`StepEstimate`: the result of a nonparametric estimator."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesmsm._data.rounding import Rounding
from bayesmsm._display import Displayed, Section, round_time
from bayesmsm._errors import interval_level, real_number

SETTLED = "settled"
"""A private column: whether a curve keeps its last value after follow-up ends."""


class StepEstimate(Displayed):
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
        self._settled = table.get(SETTLED, pd.Series(False, table.index))
        self._table = table.drop(columns=SETTLED, errors="ignore")
        self._name, self._time_unit = name, time_unit
        self._keys = list(table.columns[: table.columns.get_loc("time")])
        self._rounding, self._event, self._notes = rounding or Rounding(0.0), event, tuple(notes)

    @property
    def event(self) -> tuple[str, ...] | None:
        """The states that Kaplan-Meier counted as the event; None for other estimates."""
        return self._event

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or left out in making the estimate."""
        return self._notes

    @property
    def _label(self) -> str:
        if self._event is None:
            return self._name
        return f"{self._name} (event: {' or '.join(self._event) or 'none seen'})"

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Every step, with its standard error and a pointwise interval.

        Intervals are on the log scale for a cumulative hazard, and on the log-log scale for a
        probability. Each curve's last row marks the end of follow-up.
        """
        table, reach = self._table.copy(), ndtri((1 + interval_level(level)) / 2)
        value, error = table["estimate"].to_numpy(), table["se"].to_numpy()
        with np.errstate(all="ignore"):
            if "from_state" in self._keys:
                limits = [value * np.exp(sign * reach * error / value) for sign in (-1, 1)]
            else:
                spread = reach * error / (value * np.log(value))
                limits = [value ** np.exp(sign * spread) for sign in (-1, 1)]
        table["lower"], table["upper"] = np.where(error == 0, value, limits)
        return table

    def at(self, times: Iterable[float], *, level: float = 0.95) -> pd.DataFrame:
        """The estimate at given times; missing outside follow-up, unless it can change no more."""
        wanted = np.array([real_number("times", time) for time in np.ravel(np.asarray(times))])
        table, allowance = self.summary(level=level), self._rounding.allowance(wanted)
        parts = []
        for _, curve in table.groupby(self._keys, sort=False) if self._keys else [((), table)]:
            steps = curve["time"].to_numpy()
            step = np.searchsorted(steps, wanted + allowance, side="right") - 1
            part = curve.iloc[step].assign(time=wanted)
            part = part.drop(columns=["at_risk", "events"]).reset_index(drop=True)
            unknown = step < 0
            if not self._settled[curve.index[-1]]:
                unknown |= wanted - allowance > steps[-1]
            part.loc[unknown, "estimate":] = np.nan
            parts.append(part)
        return pd.concat(parts, ignore_index=True)

    def _sections(self) -> list[Section]:
        first, last = self._table["time"].min(), self._table["time"].max()
        times = [round_time(time, last - first, 2) for time in np.linspace(first, last, 6)[1:-1]]
        table = self.at(times).set_index([*self._keys, "time"])
        return [
            f"{self._label}, with 95% intervals. Every step is in .summary().",
            table,
            *(f"- {note}" for note in self._notes),
        ]
