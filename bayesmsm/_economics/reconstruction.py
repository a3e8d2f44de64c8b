"""Individual records from a digitised Kaplan-Meier curve, by the method of Guyot et al. (2012)."""

from __future__ import annotations

import bisect
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from bayesmsm._arrays import Floats, Ints
from bayesmsm._data import labels
from bayesmsm._data.columns import find_column, finite_numbers
from bayesmsm._data.files.reading import FILE_OPTIONS, TableOrPath, read_table
from bayesmsm._data.histories import Histories
from bayesmsm._errors import DataError, check_keys, counted, quoted, warn, whole_number

_SLIP = 0.03
"""How far a digitiser's hand may stray, as a share of either axis."""
_MOST_PEOPLE, _CARRIED = 1_000_000, 5


def reconstruct(
    curve: TableOrPath,
    at_risk: TableOrPath,
    *,
    time: str = "time",
    survival: str = "survival",
    number: str = "n_risk",
    arm: str | None = None,
    events: int | Mapping[Any, int] | None = None,
    time_unit: str | None = None,
    **options: Any,
) -> Histories:
    """Rebuild histories, from `alive` to `dead`, whose Kaplan-Meier curve is a published one.

    Censoring is spread evenly between the times at which numbers at risk are known. The
    histories' notes say what was mended, and how closely the curve is matched.

    Parameters
    ----------
    curve, at_risk
        Tables: points of `time` and `survival`; and the `number` at risk by `time`, from zero on.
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
    options, notes, tables = check_keys(options, FILE_OPTIONS, "reconstruct"), [], []
    for source, value in ((curve, survival), (at_risk, number)):
        table, own = read_table(source, wanted=[time, value], labels=[arm], **options)
        columns = [
            finite_numbers(find_column(table, name, "of a curve"), "of a curve")
            for name in (time, value)
        ]
        names = (
            [""] * len(table) if arm is None else find_column(table, arm, "`arm`").map(labels.label)
        )
        tables.append(
            {
                k: rows.to_numpy().T
                for k, rows in pd.DataFrame(np.transpose(columns)).groupby(
                    np.array(names), sort=False
                )
            }
        )
        notes += own
    totals = (
        {labels.label(k): v for k, v in events.items()}
        if isinstance(events, Mapping)
        else {"": events}
    )
    if (
        not tables[0]
        or tables[0].keys() != tables[1].keys()
        or (events is not None and totals.keys() - tables[0].keys())
    ):
        raise DataError(
            f"The curve has the arms {quoted(tables[0])}, and the numbers at risk "
            f"{quoted(tables[1])}. "
            "They, and any `events`, must name the same ones."
        )
    parts = []
    for name, points in tables[0].items():
        remarks: list[str] = []
        part = _one_arm(
            *_cleaned(points[0], points[1], remarks),
            *_checked_risk(*tables[1][name]),
            totals.get(name),
            remarks,
        )
        parts.append(part if arm is None else part.assign(**{arm: name}))
        notes += [f"{name}: " * bool(name) + remark for remark in remarks]
    people = pd.concat(parts, ignore_index=True)
    if arm is not None:
        people[arm] = pd.Categorical(people[arm], list(tables[0]))
    histories: Histories = Histories.from_survival(
        people, time="_time", event="_died", time_unit=time_unit
    )
    histories._notes = histories._reading_notes = (
        "These are reconstructed, not real, records.",
        *notes,
    )
    return histories


def _cleaned(times: Floats, survival: Floats, notes: list[str]) -> tuple[Floats, Floats]:
    """Points in order, one for each time, that never rise."""
    order = np.lexsort((-survival, times))
    times, survival = times[order], survival[order]
    if 50 < survival.max() <= 100 * (1 + _SLIP):
        survival = survival / 100
        notes.append("Survival is read as percentages.")
    if (
        survival.max() > 1 + _SLIP
        or survival.min() < -_SLIP
        or times[0] < -_SLIP * times[-1]
        or times[-1] <= 0
    ):
        raise DataError("A curve needs times from 0 on, and survival from 1 (or 100) down to 0.")
    falling = np.minimum.accumulate(survival.clip(0, 1))
    if (survival - falling).max() > _SLIP:
        raise DataError(
            f"The curve rises at time {times[np.argmax(survival - falling > _SLIP)]:g}. Give "
            "survival rather than cumulative incidence, remove stray points, and name any `arm`."
        )
    falling = isotonic_regression(survival, increasing=False).x.clip(0, 1)
    if mended := int((~np.isclose(survival, falling) | (times <= 0) & (survival < 1)).sum()):
        notes.append(
            f"{counted(mended, 'point')} mended, for rising or for lying before time zero."
        )
    times = np.maximum(times, times[times > 0][0] / 2)
    last = np.diff(times, append=np.inf) > 0
    return times[last], falling[last]


def _checked_risk(times: Floats, numbers: Floats) -> tuple[Floats, Ints]:
    times, numbers = np.sort(times), numbers[np.argsort(times)]
    valid = times[0] == 0 and (np.diff(times) > 0).all() and (np.diff(numbers) <= 0).all()
    if not valid or (numbers % 1).any() or numbers[-1] < 0 or not 0 < numbers[0] <= _MOST_PEOPLE:
        raise DataError(
            "The numbers at risk must be whole, start at time 0, have one row for each time, and "
            "never rise. With several curves, name the column `arm`."
        )
    return times, numbers.astype(np.int64)


class _Partial(NamedTuple):
    """Records up to some time."""

    risk: int
    level: float  # of their Kaplan-Meier curve
    died: Floats
    lost: Floats
    misses: Floats  # of the curve, at each point so far

    def extended(self, times: Floats, survival: Floats, span: Floats, count: int) -> _Partial:
        """Through one more interval, with so many censored at even gaps over `span`."""
        censored = np.linspace(span[0], span[1], count + 2)[1:-1]
        deaths, levels, level, dead = np.zeros(len(times), int), survival.copy(), self.level, 0
        for k, gone in enumerate(np.searchsorted(censored, times)):
            left = self.risk - gone - dead
            if left > 0 and level > 0:
                deaths[k] = min(max(round(left * (1 - survival[k] / level)), 0), left)
                level, dead = level * (1 - deaths[k] / left), dead + int(deaths[k])
            levels[k] = level
        censored = censored[: self.risk - dead]
        return _Partial(
            self.risk - dead - len(censored),
            level,
            np.append(self.died, np.repeat(times, deaths)),
            np.append(self.lost, censored),
            np.append(self.misses, levels - survival),
        )


def _solutions(
    attempt: Callable[[int], _Partial], most: int, excess: Callable[[_Partial], int]
) -> list[_Partial]:
    """Those with about the right number censored: where `excess`, which falls with it, is zero."""
    count = bisect.bisect_left(range(most), True, key=lambda count: excess(attempt(count)) <= 0)
    return [attempt(near) for near in range(max(0, count - 2), min(most, count + 3) + 1)]


def _one_arm(
    times: Floats, survival: Floats, checks: Floats, numbers: Ints, total: Any, notes: list[str]
) -> pd.DataFrame:
    """Rounding leaves several solutions in an interval, so the best few are carried forward."""
    checks, numbers = checks[numbers > 0], numbers[numbers > 0]  # a zero says no more than the end
    end, none = max(times[-1], checks[-1]), np.empty(0)
    total = None if total is None else whole_number("events", total, 0)
    kept, edges = [_Partial(int(numbers[0]), 1.0, none, none, none)], np.append(checks, np.inf)
    for k in range(len(checks)):
        inside, span = (
            (edges[k] <= times) & (times < edges[k + 1]),
            np.minimum(edges[k : k + 2], end),
        )
        final, found = k == len(checks) - 1, []

        def excess(own: _Partial, k: int = k, final: bool = final) -> int:
            if not final:
                return int(own.risk - numbers[k + 1])
            return 0 if total is None else len(own.died) - total

        for partial in kept:
            attempt = functools.partial(partial.extended, times[inside], survival[inside], span)
            if final and total is None:  # at the earlier rate, but leaving someone to the end
                count = round(len(partial.lost) * np.ptp(span) / span[0]) if span[0] else 0
                found.append(attempt(max(0, min(count, attempt(0).risk - 1))))
            else:
                found += _solutions(attempt, partial.risk, excess)
        least = min(abs(excess(own)) for own in found)
        found = [own for own in found if abs(excess(own)) == least]
        kept = sorted(found, key=lambda own: own.misses @ own.misses)[:_CARRIED]
        if least > 2 + 0.05 * numbers[k]:
            what = "number of events" if final else f"number at risk at time {checks[k + 1]:g}"
            warn(
                f"The curve misses the {what} by {least}. Check that the curve and the numbers "
                "use one unit of time, and belong together."
            )
    best = kept[0]
    if np.abs(best.misses).max() > 0.05 + 1 / numbers[0]:
        warn(
            f"The records miss the curve by {np.abs(best.misses).max():.2f} at time "
            f"{times[np.abs(best.misses).argmax()]:g}. Too few are at risk there for its steps: "
            "check both tables."
        )
    notes.append(
        f"{counted(len(best.died), 'event')} among {numbers[0]:,}; the curve is matched within "
        f"{np.abs(best.misses).max():.3f}."
    )
    ends = np.concatenate([best.died, best.lost, np.full(best.risk, end)])
    return pd.DataFrame(
        {"_time": ends, "_died": (np.arange(len(ends)) < len(best.died)).astype(int)}
    )
