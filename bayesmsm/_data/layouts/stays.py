"""Rows that each cover a stay from a start to a stop, put in order and joined end to end."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints, distinct_rows, opens_run
from bayesmsm._data.labels import Texts
from bayesmsm._data.layouts.source import Source, Timeline
from bayesmsm._data.rounding import Rounding


class Stays(NamedTuple):
    """Stays in order of subject and time."""

    row: Ints  # in the table
    start: Floats
    stop: Floats
    first: Bools  # the subject's first


def equalise_ends(subject: Ints, start: Floats, stop: Floats) -> tuple[Floats, Floats]:
    """Starts and stops, with those of one subject that differ by rounding alone made equal."""
    subjects = np.tile(subject, 2)
    times = np.append(start, stop)
    equalised = Rounding.of(subjects, times).equalise(times, subjects)
    return equalised[: len(start)], equalised[len(start) :]


def order_stays(source: Source, row: Ints, start: Floats, stop: Floats) -> tuple[Ints, Stays]:
    """The order of these stays, and the stays in it. Each must take up where the last one ended."""
    subject = source.subject[row]
    equalised_start, equalised_stop = equalise_ends(subject, start, stop)
    source.require(
        np.isfinite(start) & np.isfinite(stop) & (equalised_start <= equalised_stop),
        "A time is missing, or a stay ends before it starts",
        row,
    )
    # Several stays within one moment are in order of time if they join exactly, else as listed.
    _, moment = distinct_rows(subject, equalised_start, equalised_stop)
    order = np.lexsort((row, stop, start, moment))
    unjoined = ~opens_run(moment[order]) & (start[order] != np.roll(stop[order], 1))
    as_listed = np.isin(moment, moment[order][unjoined])
    order = np.lexsort((np.where(as_listed, row, np.argsort(order)), moment))

    first = opens_run(subject[order])
    stays = Stays(row[order], start[order], stop[order], first)
    source.require(
        first | (equalised_start[order] == np.roll(equalised_stop[order], 1)),
        "Each stay must start when the subject's last one stopped, on one time axis and with no "
        "gap or overlap",
        stays.row,
    )
    inexact = (stays.stop < stays.start) | (~first & (stays.start != np.roll(stays.stop, 1)))
    source.equalised[stays.row[inexact]] = True
    return order, stays


def join_stays(
    source: Source, stays: Stays, before: Texts, after: Texts, *, by_case: bool = False
) -> Timeline:
    """The start of every stay, and the end of each subject's last."""
    held, entered = source.state_numbers(np.array([before, after]), by_case=by_case)
    source.require(
        stays.first | (held == np.roll(entered, 1)),
        "Each stay must be in the state that the subject's last one ended in",
        stays.row,
    )
    last = np.flatnonzero(np.roll(stays.first, -1))
    timeline = Timeline(stays.row, stays.start, before).closed(last, stays.stop[last], after[last])
    return timeline._replace(time=never_falling(source.subject[timeline.row], timeline.time))


def never_falling(subject: Ints, time: Floats) -> Floats:
    """Times of rows that are in order, with any that rounding put too early moved up."""
    return pd.Series(time).groupby(subject).cummax().to_numpy()
