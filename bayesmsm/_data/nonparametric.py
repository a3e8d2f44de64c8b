"""Kaplan-Meier, Nelson-Aalen and Aalen-Johansen estimates, with late entry and weights."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesmsm._arrays import Bools, Floats, Ints, distinct_rows
from bayesmsm._data import labels
from bayesmsm._data.columns import find_column
from bayesmsm._data.histories import Histories
from bayesmsm._data.rows import EMPTY, EXACT, PANEL, Rows
from bayesmsm._display import Displayed, Section
from bayesmsm._errors import DataError, expect, interval_level, real_number, suggestion


class StepEstimate(Displayed):
    """A nonparametric estimate: one step function for each group and state or transition.

    Examples
    --------
    >>> bos = bm.load_dataset("bos")
    >>> histories = bm.Histories(bos, subject="ptnum", time="time", state="state", observed="exact")
    >>> bm.kaplan_meier(histories, event=5).at([36])["estimate"].round(2).tolist()
    [0.81]
    """

    def __init__(self, table: pd.DataFrame, name: str, time_unit: str | None) -> None:
        self._table, self._name, self._time_unit = table, name, time_unit
        self._keys = list(table.columns[: table.columns.get_loc("time")])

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
        """The estimate at given times; missing outside follow-up."""
        wanted, table = (
            np.array([real_number("times", t) for t in np.ravel(np.asarray(times))]),
            self.summary(level=level),
        )
        parts = []
        for _, curve in table.groupby(self._keys, sort=False) if self._keys else [((), table)]:
            steps = curve["time"].to_numpy()
            part = curve.iloc[np.searchsorted(steps, wanted, side="right") - 1].assign(time=wanted)
            part = part.drop(columns=["at_risk", "events"]).reset_index(drop=True)
            part.loc[(wanted < steps[0]) | (wanted > steps[-1]), "estimate":] = np.nan
            parts.append(part)
        return pd.concat(parts, ignore_index=True)

    def _sections(self) -> list[Section]:
        times = np.linspace(self._table["time"].min(), self._table["time"].max(), 6)[1:-1]
        table = self.at([float(f"{time:.2g}") for time in times]).set_index([*self._keys, "time"])
        return [f"{self._name}, with 95% intervals. Every step is in .summary().", table]


class _Moves(NamedTuple):
    """Stays, each from `start` to `end` as ranks among `times`, and the state they end in."""

    times: Floats
    start: Ints
    end: Ints
    source: Ints
    target: Ints
    weight: Floats

    def at_risk(self, state: int) -> Floats:
        own, size = self.source == state, len(self.times) + 1
        enter, leave = (
            np.bincount(r[own] + 1, self.weight[own], size) for r in (self.start, self.end)
        )
        return np.cumsum(enter - leave)[:-1]

    def events(self, source: int, target: int) -> Floats:
        own = (self.source == source) & (self.target == target)
        return np.bincount(self.end[own], self.weight[own], len(self.times)).astype(float)

    def pairs(self) -> list[list[int]]:
        moved = self.source != self.target
        return np.unique(np.column_stack([self.source, self.target])[moved], axis=0).tolist()


def _moves(rows: Rows, state: Ints) -> _Moves:
    """Several jumps at one time happen in turn, before anyone is censored or enters."""
    later = np.flatnonzero(~rows.first)
    jump = ~rows.first & (state != np.roll(state, 1))
    tied = ~rows.first & (rows.time == np.roll(rows.time, 1))
    turn = np.cumsum(jump) - np.cumsum(jump)[rows.latest(~tied)]
    closing = rows.last & ~jump
    opening = rows.first & ~np.roll(tied, -1)
    example, rank = distinct_rows(rows.time, np.where(closing | opening, len(turn), turn))
    weight = rows.weight[rows.subject[later]]
    return _Moves(
        rows.time[example], rank[later - 1], rank[later], state[later - 1], state[later], weight
    )


def _curve(moves: _Moves, shown: Bools, **columns: Any) -> pd.DataFrame:
    table = pd.DataFrame({"time": moves.times, **columns})
    shown = shown | np.isin(np.arange(len(shown)), [0, len(shown) - 1])
    return table[shown].drop_duplicates("time", keep="last")


def _by_group(
    histories: Histories, rows: Rows, by: str | None, name: str, estimate: Callable[[Rows], Any]
) -> StepEstimate:
    if by is None:
        return StepEstimate(estimate(rows).reset_index(drop=True), name, histories.time_unit)
    codes, names = labels.encode(find_column(rows.table, by, "`by`"))
    group = codes[rows.position[rows.latest(rows.first)]]
    if (group < 0).any():
        raise DataError(f"{by!r} is empty on the first row of {rows.count_subjects(group < 0)}.")
    parts = {f"{by}={names[k]}": estimate(rows.select(group == k)) for k in np.unique(group)}
    table = pd.concat(parts, names=["group"]).reset_index("group").reset_index(drop=True)
    return StepEstimate(table, name, histories.time_unit)


def _usable(histories: Histories) -> Rows:
    rows = expect("histories", histories, Histories, "a bm.Histories")._rows
    told = (rows.state != EMPTY) | (
        (rows.scheme == EXACT) & (rows.latest(rows.state != EMPTY) >= 0)
    )
    rows = rows.select(told & ~rows.repeat & (rows.weight[rows.subject] > 0))
    rows = dataclasses.replace(rows, state=rows.state[rows.latest(rows.state != EMPTY)])
    return rows.select(~(rows.first & rows.last))


def exact_rows(histories: Histories, purpose: str) -> Rows:
    """The rows of histories in which every jump is seen, each with its state filled in."""
    rows = _usable(histories)
    codes = [k for k, name in enumerate(rows.states) if name not in histories.states]
    dated = [k for k, name in enumerate(rows.states) if name in histories._options["exact_entry"]]
    unseen = ~rows.first & ((rows.scheme != EXACT) | np.isin(rows.state, dated))
    if (unseen := unseen | np.isin(rows.state, codes)).any():
        raise DataError(
            f"{purpose} needs every jump to be observed exactly, but the path is not "
            f"known before {rows.describe(unseen)}. With visits, use bm.kaplan_meier for a dated "
            "event such as death, or fit a model."
        )
    return rows


def kaplan_meier(histories: Histories, event: Any = None, *, by: str | None = None) -> StepEstimate:
    """The chance of not yet having entered any of the `event` states, with Greenwood's variance.

    Parameters
    ----------
    event
        A state or several, whose entry must be dated. By default those in `exact_entry`, or else
        those that nobody is seen to leave. Subjects are censored at their last row.
    by
        A column that divides subjects into groups, as at their first row.

    Examples
    --------
    >>> cav = bm.load_dataset("cav")
    >>> histories = bm.Histories(cav, subject="PTNUM", time="years", state="state", exact_entry=[4])
    >>> bm.kaplan_meier(histories).at([10])["estimate"].round(2).tolist()
    [0.52]
    """
    rows, dated = _usable(histories), histories._options["exact_entry"]
    left = {
        rows.states[k] for k in rows.state[~rows.last & (rows.state != np.roll(rows.state, -1))]
    }
    if event is None:
        event = dated or [name for name in histories.states if name not in left]
    names = [labels.label(s) for s in (event if pd.api.types.is_list_like(event) else [event])]
    unknown = [name for name in names if name not in (*histories.states, *dated)]
    if unknown or not names:
        name = unknown[0] if unknown else None
        raise DataError(
            f"`event` needs a state, not {name!r}. {suggestion(name, histories.states)}"
        )
    vague = [code for code, own in histories._options["censored"].items() if set(own) & set(names)]
    happened = np.isin(
        rows.state, [k for k, name in enumerate(rows.states) if name in (*names, *vague)]
    )
    rows = rows.select(rows.first | (np.roll(rows.latest(happened), 1) < 0))
    rows = rows.select(~(rows.first & rows.last))
    recorded = np.array(rows.states)[rows.state]
    undated = (
        np.isin(recorded, [*names, *vague]) & (rows.scheme == PANEL) & ~np.isin(recorded, dated)
    )
    if undated.any():
        raise DataError(
            f"Kaplan-Meier needs the date of the event, but it is known only to lie between visits "
            f"for {rows.describe(undated)}. If those are exact, name the state in `exact_entry`."
        )

    def estimate(rows: Rows) -> pd.DataFrame:
        moves = _moves(rows, np.isin(np.array(rows.states)[rows.state], names).astype(np.int64))
        risk, events = moves.at_risk(0), moves.events(0, 1)
        with np.errstate(all="ignore"):
            value = np.cumprod(np.where(events > 0, 1 - events / risk, 1).clip(0))
            greenwood = np.cumsum(np.where(events > 0, events / (risk * (risk - events)), 0))
            error = value * np.sqrt(greenwood)
        return _curve(moves, events > 0, at_risk=risk, events=events, estimate=value, se=error)

    return _by_group(histories, rows, by, "Kaplan-Meier survival", estimate)


def nelson_aalen(histories: Histories, *, by: str | None = None) -> StepEstimate:
    """Each transition's cumulative hazard on the forward clock, from exactly observed histories.

    Examples
    --------
    >>> bos = bm.load_dataset("bos")
    >>> histories = bm.Histories(bos, subject="ptnum", time="time", state="state", observed="exact")
    >>> len(bm.nelson_aalen(histories).at([36]))
    7
    """

    def estimate(rows: Rows) -> pd.DataFrame:
        moves, curves = _moves(rows, rows.state), {}
        for source, target in moves.pairs():
            risk, events = moves.at_risk(source), moves.events(source, target)
            step = np.divide(events, risk, out=np.zeros(len(risk)), where=events > 0)
            variance = np.divide(step, risk, out=np.zeros(len(risk)), where=events > 0)
            curves[rows.states[source], rows.states[target]] = _curve(
                moves,
                events > 0,
                at_risk=risk,
                events=events,
                estimate=step.cumsum(),
                se=variance.cumsum() ** 0.5,
            )
        if not curves:
            raise DataError("Nobody changes state, so there is no hazard to estimate.")
        return pd.concat(curves, names=["from_state", "to_state"]).reset_index([0, 1])

    rows = exact_rows(histories, "The Nelson-Aalen estimate")
    return _by_group(histories, rows, by, "Nelson-Aalen cumulative hazard", estimate)


def aalen_johansen(
    histories: Histories, *, initial: Any = None, start: float | None = None, by: str | None = None
) -> StepEstimate:
    """The probability of each state over time, from exactly observed histories.

    Parameters
    ----------
    initial
        The state at `start`. By default, the mix of those at risk just after it.
    start
        By default the earliest time in the data.

    Examples
    --------
    >>> bos = bm.load_dataset("bos")
    >>> histories = bm.Histories(bos, subject="ptnum", time="time", state="state", observed="exact")
    >>> round(float(bm.aalen_johansen(histories).at([36])["estimate"].sum()), 6)
    1.0
    """
    rows = exact_rows(histories, "The Aalen-Johansen estimate")
    if initial is not None and labels.label(initial) not in histories.states:
        raise DataError(f"`initial` needs a state. {suggestion(initial, histories.states)}")

    def estimate(rows: Rows) -> pd.DataFrame:
        moves, n = _moves(rows, rows.state), len(rows.states)
        origin = moves.times[0] if start is None else real_number("start", start)
        first = 1 if start is None else int(np.searchsorted(moves.times, origin, side="right"))
        risk = np.column_stack([moves.at_risk(state) for state in range(n)])
        if not risk[first : first + 1].any():
            raise DataError(f"Nobody is at risk just after {origin:g}. Choose another `start`.")
        share = risk[first] / risk[first].sum()
        covariance = (np.diag(share) - np.outer(share, share)) / risk[first].sum()
        if initial is not None:
            share, covariance = np.eye(n)[rows.states.index(labels.label(initial))], 0 * covariance
        events = np.zeros((len(risk), n, n))
        for source, target in moves.pairs():
            events[first:, source, target] = moves.events(source, target)[first:]
        found = [(origin, risk[first], np.zeros(n), share, np.diag(covariance))]
        for k in np.union1d(np.flatnonzero(events.any(axis=(1, 2))), [len(risk) - 1]):
            size = np.where(risk[k] > 1e-9, risk[k], np.inf)
            step = events[k] / size[:, None]
            step += np.diag(1 - step.sum(axis=1))
            noise = step.T * (share**2 / size)  # each row of the step is a multinomial proportion
            covariance = step.T @ covariance @ step + np.diag(noise.sum(axis=1)) - noise @ step
            share = share @ step
            found.append(
                (moves.times[k], risk[k], events[k].sum(axis=0), share, np.diag(covariance))
            )
        times, *parts = (np.array(part) for part in zip(*found, strict=True))
        parts[-1] = np.sqrt(np.where(parts[-1] > 1e-18, parts[-1], 0))
        names = ("at_risk", "events", "estimate", "se")
        curves = {
            state: pd.DataFrame(
                {"time": times} | {key: part[:, s] for key, part in zip(names, parts, strict=True)}
            ).drop_duplicates("time", keep="last")
            for s, state in enumerate(rows.states)
        }
        return pd.concat(curves, names=["to_state"]).reset_index(0)

    return _by_group(histories, rows, by, "Aalen-Johansen state occupancy", estimate)
