"""`reconstruct`: histories from a digitised Kaplan-Meier curve and its numbers at risk."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from bayesmsm._arrays import Floats
from bayesmsm._data.columns import find_column, finite_numbers
from bayesmsm._data.files.reading import FILE_OPTIONS, FileOptions, TableOrPath, read_table
from bayesmsm._data.histories import Histories
from bayesmsm._data.labels import ByLabel, label
from bayesmsm._data.notes import Note
from bayesmsm._economics.guyot import AtRisk, Points, rebuild
from bayesmsm._errors import DataError, check_keys, counted, quoted
from bayesmsm._public import contents, wrap

_SLIP = 0.03
"""How far a digitiser's hand may stray, as a share of either axis."""
_MOST_PEOPLE = 1_000_000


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
    curves, curve_notes = _read_by_arm(curve, [time, survival], arm, options)
    risks, risk_notes = _read_by_arm(at_risk, [time, number], arm, options)
    totals = {}
    if isinstance(events, Mapping):
        totals = {label(name): total for name, total in events.items()}
    elif events is not None:
        totals = {"": events}
    if not curves or curves.keys() != risks.keys() or totals.keys() - curves.keys():
        raise DataError(
            f"The curve has the arms {quoted(curves)}, and the numbers at risk {quoted(risks)}. "
            "They, and any `events`, must name the same ones."
        )
    texts = ["These are reconstructed, not real, records.", *curve_notes, *risk_notes]
    parts = []
    for name, (times, shares) in curves.items():
        remarks: list[str] = []
        points = _cleaned(times, shares, remarks)
        part = rebuild(points, _checked_risk(*risks[name]), totals.get(name), remarks)
        parts.append(part if arm is None else part.assign(**{arm: name}))
        texts += [f"{name}: {remark}" if name else remark for remark in remarks]
    people = pd.concat(parts, ignore_index=True)
    if arm is not None:
        people[arm] = pd.Categorical(people[arm], list(curves))
    histories = Histories.from_survival(people, time="_time", event="_died", time_unit=time_unit)
    notes = tuple(map(Note, texts))
    return wrap(Histories, replace(contents(histories), notes=notes, reading_notes=notes))


def _read_by_arm(
    source: TableOrPath, names: list[str], arm: str | None, options: FileOptions
) -> tuple[dict[str, Floats], list[str]]:
    """Each arm's part of some columns, of shape (column, row); and notes on the file."""
    table, notes = read_table(source, wanted=names, labels=[arm], **options)
    purpose = "of a curve"
    columns = np.array(
        [finite_numbers(find_column(table, name, purpose), purpose) for name in names]
    )
    arms = [""] * len(table) if arm is None else find_column(table, arm, "`arm`").map(label)
    return {name: columns[:, np.array(arms) == name] for name in dict.fromkeys(arms)}, notes


def _cleaned(times: Floats, survival: Floats, notes: list[str]) -> Points:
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
    return Points(times[last], falling[last])


def _checked_risk(times: Floats, numbers: Floats) -> AtRisk:
    times, numbers = np.sort(times), numbers[np.argsort(times)]
    valid = times[0] == 0 and (np.diff(times) > 0).all() and (np.diff(numbers) <= 0).all()
    if not valid or (numbers % 1).any() or numbers[-1] < 0 or not 0 < numbers[0] <= _MOST_PEOPLE:
        raise DataError(
            "The numbers at risk must be whole, start at time 0, have one row for each time, and "
            "never rise. With several curves, name the column `arm`."
        )
    return AtRisk(times, numbers.astype(np.int64))
