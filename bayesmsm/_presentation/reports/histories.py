"""What a report says of the histories themselves."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, closes_run, opens_run
from bayesmsm._assessment.agreement import Groups
from bayesmsm._assessment.sightings import ABSORBED, real_sightings
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._display import Precision, moment
from bayesmsm._errors import counted
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.state_names import StateNames
from bayesmsm._prediction.meaning import at_time
from bayesmsm._presentation.reports import columns
from bayesmsm._presentation.reports.document import Document
from bayesmsm._presentation.reports.phrases import amount, in_prose, percent

_SOME_END, _UNSURE = "(absorbing, but not known which)", "(one of several)"
_MOST_ENDS = 3


def _first_and_last(follow_up: StateFollowUp, weight: Floats) -> pd.DataFrame:
    """The weight of the subjects in each state, at their first and at their last rows."""
    seen, states = real_sightings(follow_up), follow_up.graph.states
    place = np.select(
        [seen.state == ABSORBED, seen.state < 0], [len(states), len(states) + 1], seen.state
    )
    counts = {
        name: np.bincount(place[rows], weight[seen.subject[rows]], len(states) + 2)
        for name, rows in (("first", opens_run(seen.subject)), ("last", closes_run(seen.subject)))
    }
    table = pd.DataFrame(counts, pd.Index([*states, _SOME_END, _UNSURE], name="state"))
    return table[table.index.isin(states) | table.any(axis=1)]


def _overview(
    histories: CheckedHistories, follow_up: StateFollowUp, last: pd.Series, names: StateNames
) -> list[str]:
    intervals, weight = follow_up.intervals, follow_up.weight
    lengths = np.bincount(intervals.subject, intervals.end - intervals.start)
    median = np.quantile(lengths, 0.5, weights=weight, method="inverted_cdf")
    unit = follow_up.time_unit or "units of time"
    total, subjects = float(lengths @ weight), counted(follow_up.n_subjects, "subject")
    if (weight != 1).any():
        subjects += f", weighted to stand for {weight.sum():,.0f},"
    sentences = [
        f"{subjects} {'was' if follow_up.n_subjects == 1 else 'were'} followed for "
        f"{amount(total)} {unit} in all (a median of {amount(median)} each, to their last rows).",
        histories.describe_scheme(names.in_prose).replace("Observed", "States were observed", 1),
    ]
    return [*sentences, *time_scale(histories), *_endings(last, follow_up, names)]


def time_scale(histories: CheckedHistories) -> list[str]:
    """A sentence on it, unless time is simply that since everyone's first row."""
    rows, options = histories.rows, histories.options
    if not rows.time[rows.first].any():
        return []
    source = f"counted from “{options.origin}”" if options.origin else f"“{options.time}”"
    last = at_time(rows.time.max(), options.time_unit).removeprefix("time ")
    return [f"The time scale is {source}, from {moment(rows.time.min())} to {last}."]


def _endings(last: pd.Series, follow_up: StateFollowUp, names: StateNames) -> list[str]:
    ends = last[last.index.isin([*follow_up.graph.absorbing_names, _SOME_END])]

    def share(count: float) -> str:
        return f"{count:,.0f} ({percent(count / last.sum())})"

    if ends.empty:
        return []
    if len(ends) > _MOST_ENDS or _SOME_END in ends:
        return [f"Follow-up ended with {share(ends.sum())} in an absorbing state."]
    parts = [f"{share(count)} in {names.in_prose(state)}" for state, count in ends.items()]
    return [f"Follow-up ended with {in_prose(parts)}."]


def write_histories(
    document: Document, histories: CheckedHistories, follow_up: StateFollowUp
) -> None:
    """The size of the study for the summary; the states; and the moves that were recorded."""
    names, states = document.names, _first_and_last(follow_up, follow_up.weight)
    document.summary.basis += _overview(histories, follow_up, states["last"], names)
    weighted = " Counts are weighted." if (follow_up.weight != 1).any() else ""
    shown = [columns.words("State", map(names.of, states.index))]
    if names.given:
        labels = [state if state in names.states else "–" for state in states.index]
        shown.append(columns.words("Label in the data", labels))
    precision = Precision.of(states)
    shown += [
        columns.numbers("At first row", states["first"], precision),
        columns.numbers("At last row", states["last"], precision),
    ]
    caption = (
        f"The number of subjects recorded in each state when follow-up began and ended.{weighted}"
    )
    document.table(caption, shown, document.keep("states", states))

    counts = histories.counts()
    if counts.empty:  # as where visits record markers alone
        return
    order = [*follow_up.graph.reported, *histories.options.censored]
    ordered = counts.loc[
        [state for state in order if state in counts.index],
        [state for state in order if state in counts.columns],
    ]
    codes = {
        code: " or ".join(map(names.of, members))
        for code, members in histories.options.censored.items()
    }
    names = names.joined(StateNames(given=codes))
    shown = [columns.words("From", map(names.of, ordered.index))]
    shown += [
        columns.numbers(f"To {names.of(state)}", ordered[state], Precision.of(counts))
        for state in ordered
    ]
    caption = f"Pairs of consecutive recorded states, in {len(histories.rows.time):,} rows of data."
    if not follow_up.intervals.hold.all():
        caption += " Between two visits there may have been several jumps, or none."
    else:
        caption += " A state followed by itself is a stay that was still going on."
    document.table(caption + weighted, shown, document.keep("transition counts", counts))


def write_groups(document: Document, follow_up: StateFollowUp, groups: Groups) -> None:
    """The size of each group, such as a trial's arm, and how its follow-up ended."""
    intervals = follow_up.intervals
    lengths = np.bincount(intervals.subject, intervals.end - intervals.start)
    weights = {group: follow_up.weight * is_member for group, is_member in groups.items()}
    followed = f"Time followed ({follow_up.time_unit})" if follow_up.time_unit else "Time followed"
    sizes = pd.DataFrame(
        {group: [weight.sum(), lengths @ weight] for group, weight in weights.items()},
        index=["Subjects", followed],
    )
    endings = pd.DataFrame(
        {group: _first_and_last(follow_up, weight)["last"] for group, weight in weights.items()},
        index=_first_and_last(follow_up, follow_up.weight).index,
    ).fillna(0)
    table = pd.concat(
        [sizes, endings.rename(lambda state: f"Last state: {document.names.of(state)}")]
    ).T
    shown = [columns.words("Group", table.index)]
    shown += [columns.numbers(heading, values) for heading, values in table.items()]
    caption = "Each group's subjects, their total follow-up, and the state at their last rows."
    if (follow_up.weight != 1).any():
        caption += " Counts are weighted."
    document.table(caption, shown, document.keep("groups", table.rename_axis("group")))
