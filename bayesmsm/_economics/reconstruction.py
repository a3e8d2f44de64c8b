"""Individual records from a digitised Kaplan-Meier curve, by the method of Guyot et al. (2012)."""

from __future__ import annotations

import bisect
import functools
import os
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from bayesmsm._arrays import Floats, Ints, take
from bayesmsm._data.columns import find_column, finite_numbers, has_column, is_empty, name_rows
from bayesmsm._data.files.reading import FILE_OPTIONS, FileOptions, TableOrPath, read_table
from bayesmsm._data.histories import Histories
from bayesmsm._data.labels import ByLabel, find_label, fold, label
from bayesmsm._data.notes import Note
from bayesmsm._errors import DataError, check_keys, counted, quoted, warn, whole_number
from bayesmsm._public import contents, wrap

_SLIP = 0.03
"""How far a digitiser's hand may stray, as a share of either axis."""
_MOST_PEOPLE = 1_000_000
_FAR = 6
_CARRIED = 5
"""Rounding leaves several solutions in an interval, so the best few are carried forward."""


def reconstruct(
    curve: TableOrPath,
    at_risk: TableOrPath,
    *,
    time: str = "time",
    survival: str = "survival",
    number: str = "n_risk",
    arm: str | None = None,
    events: int | ByLabel[int] | None = None,
    time_unit: str | None = None,
    **options: Unpack[FileOptions],
) -> Histories:
    """Rebuild histories, from `alive` to `dead`, whose Kaplan-Meier curve is a published one.

    Censoring is spread evenly between the times at which numbers at risk are known. The
    histories' notes say what was mended, and how closely the curve is matched.

    Parameters
    ----------
    curve, at_risk
        Tables: points of `time` and `survival`; and the `number` at risk by `time`, from zero on.
        Two columns with no header, or headed `x` and anything, are taken in that order.
    arm
        A column of both tables that tells curves apart. It becomes a covariate.
    events
        The reported number of events, or one for each arm. It sets the censoring after the last
        number at risk, which otherwise goes on at the earlier rate.
    **options
        How the files are read, as for `Histories`.

    Examples
    --------
    >>> import pandas as pd
    >>> curve = pd.DataFrame({"time": [2, 5, 9, 12], "survival": [0.9, 0.7, 0.6, 0.6]})
    >>> histories = bm.reconstruct(curve, pd.DataFrame({"time": [0, 10], "n_risk": [100, 60]}))
    >>> int(bm.transition_counts(histories).loc["alive", "dead"])
    40
    """
    check_keys(options, FILE_OPTIONS, "reconstruct")
    arms: list[str] = []
    of_curve, of_risk = _own_options(curve, at_risk, options), _own_options(at_risk, curve, options)
    curves, curve_notes = _read_by_arm(curve, [time, survival], arm, arms, of_curve)
    risks, risk_notes = _read_by_arm(at_risk, [time, number], arm, arms, of_risk)
    totals = {}
    if isinstance(events, Mapping):
        totals = {find_label(label(name), arms) or name: total for name, total in events.items()}
    elif events is not None:
        totals = {"": events}
    if curves.keys() != risks.keys() or totals.keys() - curves.keys():
        raise DataError(
            f"The curve has the arms {quoted(curves)}, and the numbers at risk {quoted(risks)}. "
            "They, and any `events`, must name the same ones."
        )
    texts = ["These are reconstructed, not real, records.", *curve_notes, *risk_notes]
    parts = []
    for name, (times, shares) in curves.items():
        remarks: list[str] = []
        points = _cleaned(times, shares, remarks)
        part = _rebuild(points, *_checked_risk(*risks[name]), totals.get(name), remarks)
        parts.append(part if arm is None else part.assign(**{arm: name}))
        texts += [f"{name}: {remark}" if name else remark for remark in remarks]
    people = pd.concat(parts, ignore_index=True)
    if arm is not None:
        people[arm] = pd.Categorical(people[arm], list(curves))
    histories = Histories.from_survival(people, time="_time", event="_died", time_unit=time_unit)
    notes = tuple(map(Note, texts))
    return wrap(Histories, replace(contents(histories), notes=notes, reading_notes=notes))


def _own_options(source: TableOrPath, other: TableOrPath, options: FileOptions) -> FileOptions:
    """Where only the other table is a file, the options on how to read one are for that."""
    if isinstance(other, str | os.PathLike) and not isinstance(source, str | os.PathLike):
        return FileOptions(where=options.get("where"))
    return options


def _read_by_arm(
    source: TableOrPath, names: list[str], arm: str | None, spelled: list[str], options: FileOptions
) -> tuple[dict[str, Floats], list[str]]:
    """Each arm's part of some columns, of shape (column, row); and notes on the file.

    Arms match in any letter case. `spelled` holds those met so far, and gains any others.
    """
    table = read_table(
        source,
        wanted=[*names, arm],
        labels=[arm],
        numbers=names,
        unnamed=names if arm is None else (),
        **options,
    )
    frame, purpose = table.frame, "of a curve"
    if frame.empty:
        raise DataError(f"The table of {quoted(names)} has no rows. Check the file.")
    headings = [fold(heading) for heading in frame.columns]
    is_unnamed = headings == ["0", "1"] or (len(headings) == 2 and headings[0] == "x")
    if is_unnamed and not any(has_column(frame, name) for name in names):
        table.notes.append(f"The columns {quoted(frame.columns)} are read as {quoted(names)}.")
        frame = frame.set_axis(names, axis=1)
    columns = np.array(
        [finite_numbers(find_column(frame, name, purpose), purpose) for name in names]
    )
    written = [""] * len(frame) if arm is None else list(_arms(find_column(frame, arm, "`arm`")))
    for name in dict.fromkeys(written):
        if find_label(name, spelled) is None:
            spelled.append(name)
    arms = np.array([find_label(name, spelled) for name in written], dtype=object)
    return {name: columns[:, arms == name] for name in dict.fromkeys(arms)}, table.notes


def _arms(column: pd.Series) -> pd.Series:
    if is_empty(column).any():
        rows = name_rows(column, is_empty(column))
        raise DataError(f"Column {column.name!r} (`arm`) is empty in {rows}. Fill it in.")
    return column.map(label)


class _Points(NamedTuple):
    """Of a survival curve, in order."""

    times: Floats
    survival: Floats


def _cleaned(times: Floats, survival: Floats, notes: list[str]) -> _Points:
    """Points in order, one for each time, that never rise."""
    order = np.lexsort((-survival, times))
    times, survival = times[order], survival[order]
    if 50 < survival.max() <= 100 * (1 + _SLIP):
        survival = survival / 100
        notes.append("Survival is read as percentages.")
    is_proportion = survival.min() >= -_SLIP and survival.max() <= 1 + _SLIP
    if not is_proportion or times[0] < -_SLIP * times[-1] or times[-1] <= 0:
        raise DataError("A curve needs times from 0 on, and survival from 1 (or 100) down to 0.")
    falling = np.minimum.accumulate(survival.clip(0, 1))
    if (survival - falling).max() > _SLIP:
        raise DataError(
            f"The curve rises at time {times[np.argmax(survival - falling > _SLIP)]:g}. Give "
            "survival rather than cumulative incidence, remove stray points, and name any `arm`."
        )
    falling = isotonic_regression(survival, increasing=False).x.clip(0, 1)
    mended = int((~np.isclose(survival, falling) | ((times <= 0) & (survival < 1))).sum())
    if mended:
        notes.append(
            f"{counted(mended, 'point')} mended, for rising or for lying before time zero."
        )
    times = np.maximum(times, times[times > 0][0] / 2)
    last = np.diff(times, append=np.inf) > 0
    return _Points(times[last], falling[last])


def _checked_risk(times: Floats, numbers: Floats) -> tuple[Floats, Ints]:
    """In order, and without zeros, which say no more than the end of the curve does."""
    times, numbers = np.sort(times), numbers[np.argsort(times)]
    valid = times[0] == 0 and (np.diff(times) > 0).all() and (np.diff(numbers) <= 0).all()
    if not valid or (numbers % 1).any() or numbers[-1] < 0 or numbers[0] == 0:
        raise DataError(
            "The numbers at risk must be whole, start at time 0, have one row for each time, and "
            "never rise. With several curves, name the column `arm`."
        )
    if numbers[0] > _MOST_PEOPLE:
        raise DataError(
            f"At most {_MOST_PEOPLE:,} may be at risk, since each gets a record. Divide the "
            "numbers by a common factor."
        )
    return times[numbers > 0], numbers[numbers > 0].astype(np.int64)


class _Interval(NamedTuple):
    """From one number at risk to the next, or to the end."""

    start: float
    end: float
    points: _Points
    risk_after: int | None  # None for the last
    events: int | None  # in the whole curve, if they were reported

    def excess(self, partial: _Partial) -> int:
        """How far records through it overshoot what was reported. More censoring lowers this."""
        if self.risk_after is not None:
            return int(partial.risk - self.risk_after)
        return 0 if self.events is None else len(partial.died) - self.events


class _Partial(NamedTuple):
    """Records up to some time."""

    risk: int
    level: float  # of their Kaplan-Meier curve
    died: Floats
    lost: Floats
    misses: Floats  # of the curve, at each point so far

    def extended(self, interval: _Interval, count: int) -> _Partial:
        """Through one more interval, with so many censored at even gaps."""
        times, survival = interval.points
        censored = np.linspace(interval.start, interval.end, count + 2)[1:-1]
        deaths = np.zeros(len(times), int)
        levels = np.empty(len(times))
        level, dead = self.level, 0
        for k, gone in enumerate(np.searchsorted(censored, times)):
            left = self.risk - gone - dead
            if left > 0 and level > 0:
                deaths[k] = min(max(round(left * (1 - survival[k] / level)), 0), left)
                level *= 1 - deaths[k] / left
                dead += int(deaths[k])
            levels[k] = level
        censored = censored[: self.risk - dead]
        return _Partial(
            self.risk - dead - len(censored),
            level,
            np.append(self.died, np.repeat(times, deaths)),
            np.append(self.lost, censored),
            np.append(self.misses, levels - survival),
        )

    def solutions(self, interval: _Interval) -> list[_Partial]:
        """Those ways through an interval that have about the right number censored."""
        attempt = functools.partial(self.extended, interval)
        if interval.risk_after is None and interval.events is None:
            count = 0  # censor at the earlier rate, but leave someone to the end
            if interval.start:
                count = round(len(self.lost) * (interval.end - interval.start) / interval.start)
            return [attempt(max(0, min(count, attempt(0).risk - 1)))]
        count = bisect.bisect_left(
            range(self.risk), True, key=lambda count: interval.excess(attempt(count)) <= 0
        )
        return [attempt(near) for near in range(max(0, count - 2), min(self.risk, count + 3) + 1)]


def _rebuild(
    points: _Points, starts: Floats, numbers: Ints, events: object, notes: list[str]
) -> pd.DataFrame:
    """Each person's `_time`, and whether they `_died` then."""
    total = None if events is None else whole_number("events", events, 0)
    end = max(points.times[-1], starts[-1])
    if 0 < _FAR * starts[-1] < end:
        warn(
            f"The curve runs to time {end:g}, and the numbers at risk only to {starts[-1]:g}. "
            "Check that they use one unit of time."
        )
    kept = [_Partial(int(numbers[0]), 1.0, np.empty(0), np.empty(0), np.empty(0))]
    for k, (start, stop) in enumerate(pairwise([*starts, np.inf])):
        inside = take(points, (start <= points.times) & (points.times < stop))
        risk_after = numbers[k + 1] if k + 1 < len(numbers) else None
        interval = _Interval(start, min(stop, end), inside, risk_after, total)
        kept = _best_through(interval, kept, tolerance=2 + 0.05 * numbers[k])
    best = kept[0]
    misses = np.abs(best.misses)
    if misses.max() > 0.05 + 1 / numbers[0]:
        warn(
            f"The records miss the curve by {misses.max():.2f} at time "
            f"{points.times[misses.argmax()]:g}. Too few are at risk there for its steps: "
            "check both tables."
        )
    notes.append(
        f"{counted(len(best.died), 'event')} among {numbers[0]:,}; the curve is matched within "
        f"{misses.max():.3f}."
    )
    ends = np.concatenate([best.died, best.lost, np.full(best.risk, end)])
    died = np.arange(len(ends)) < len(best.died)
    return pd.DataFrame({"_time": ends, "_died": died.astype(int)})


def _best_through(interval: _Interval, kept: list[_Partial], tolerance: float) -> list[_Partial]:
    """Of the solutions nearest to what was reported, the few nearest to the curve, best first."""
    found = [solution for partial in kept for solution in partial.solutions(interval)]
    least = min(abs(interval.excess(solution)) for solution in found)
    if least > tolerance:
        what = "number of events"
        if interval.risk_after is not None:
            what = f"number at risk at time {interval.end:g}"
        warn(
            f"The curve misses the {what} by {least}. Check that the curve and the numbers "
            "use one unit of time, and belong together."
        )
    nearest = [solution for solution in found if abs(interval.excess(solution)) == least]
    return sorted(nearest, key=lambda solution: solution.misses @ solution.misses)[:_CARRIED]
