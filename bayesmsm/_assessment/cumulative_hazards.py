"""Observed cumulative hazards beside fitted ones, for the log-cumulative-hazard plot."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._data.histories import Histories
from bayesmsm._data.labels import Label
from bayesmsm._data.nonparametric.estimators import kaplan_meier
from bayesmsm._data.rows import EXACT
from bayesmsm._errors import DataError, expect
from bayesmsm._inference.result import Fit, PointFit, Result
from bayesmsm._model.definition import AnyData
from bayesmsm._model.follow_up.histories import read_histories
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.multi_state import MultiState
from bayesmsm._prediction.people import Population
from bayesmsm._prediction.probabilities import survival
from bayesmsm._prediction.rates import cumulative_hazard
from bayesmsm._public import contents

_DRAWS = 200


class Comparison(NamedTuple):
    """Two curves, each as times and values."""

    title: str
    observed: tuple[Floats, Floats]
    fitted: tuple[Floats, Floats]


def observed_and_fitted(x: Fit | PointFit | Histories) -> list[Comparison]:
    """One comparison for each transition with events, or one for overall survival."""
    data: AnyData
    if isinstance(x, Histories):
        fit, data, definition = None, x, None
    else:
        expect("x", x, Result, "a fit or histories")
        fit, data, definition = x, contents(x).posterior.data, contents(x).definition
    if not isinstance(data, Histories) or (
        isinstance(definition, MultiState) and definition.is_hidden
    ):
        raise DataError("This plot needs states that are seen directly. Use bm.predictive_check.")
    histories = contents(data)
    if (
        histories.rows.scheme[~histories.rows.first] != EXACT
    ).any() or histories.options.exact_entry:
        return [_overall(fit, data)]
    if fit is None:
        moves = histories.counts().stack().loc[lambda counts: counts > 0].index
        graph = StateGraph(
            [f"{source} -> {target}" for source, target in moves if source != target]
        )
        follow_up = read_histories(*MultiState(graph).match(data))
    else:
        follow_up = _follow_up(fit)
    found = [_transition(fit, follow_up, j) for j in range(len(follow_up.graph.listed))]
    return [comparison for comparison in found if comparison is not None]


def _follow_up(fit: Fit | PointFit) -> StateFollowUp:
    return expect("x", contents(fit).posterior.follow_up, StateFollowUp, "of histories").followed


def _minus_log(histories: Histories, event: Label | list[str] | None) -> tuple[Floats, Floats]:
    steps = kaplan_meier(histories, event).summary()
    steps = steps[steps["events"] > 0]
    time, share = steps["time"].to_numpy(), (steps["events"] / steps["at_risk"]).to_numpy()
    # With late entry the few at risk may all fail, and -log S would be infinite from then on.
    value = np.cumsum(-np.log1p(-np.where(share < 1, share, 1 - np.exp(-1))))
    return time[time > 0], value[time > 0]


def _log_grid(times: Floats) -> Floats:
    return np.geomspace(times[0], times[-1], 50)


def _line(title: str, observed: tuple[Floats, Floats]) -> Comparison:
    shape, level = np.polyfit(np.log(observed[0]), np.log(observed[1]), 1)
    ends = observed[0][[0, -1]]
    title += f": shape {shape:.2f}, rate {np.exp(level):.2g}"
    return Comparison(title, observed, (ends, np.exp(level) * ends**shape))


def _population(fit: Fit | PointFit) -> Population:
    return fit.histories if contents(fit).definition.needed_columns else None


def _draws(fit: Fit | PointFit) -> int:
    return min(_DRAWS, len(contents(fit).pooled)) if isinstance(fit, Fit) else 1


def _transition(fit: Fit | PointFit | None, follow_up: StateFollowUp, j: int) -> Comparison | None:
    definition, graph, stays = (
        follow_up.definition,
        follow_up.graph.shown,
        follow_up.as_reported().intervals,
    )
    is_reset = definition.clocks[j] == "reset" or definition.on_time_in_state[j]
    has_clock = ~stays.ongoing[stays.first][stays.subject] | (
        stays.entered > stays.start[stays.first][stays.subject]
    )
    stays = stays.take((stays.before == 1 << graph.source[j]) & (has_clock | (not is_reset)))
    ended = stays.jump & (stays.seen == 1 << graph.target[j])
    if ended.sum() < 3:
        return None
    origin = stays.entered if is_reset else 0.0
    table = pd.DataFrame(
        {
            "stay": np.tile(np.arange(len(ended)), 2),
            "time": np.append(stays.start - origin, stays.end - origin),
            "state": np.append(np.zeros(len(ended)), ended),
            "weight": np.tile(follow_up.weight[stays.subject], 2),
        }
    )
    one_event = Histories(
        table, subject="stay", time="time", state="state", observed="exact", weight="weight"
    )
    observed, title = _minus_log(one_event, 1), graph.names[j]
    if len(observed[0]) < 2:
        return None
    if fit is None:
        return _line(title, observed)
    times, first = _log_grid(observed[0]), float(table["time"].min())
    already = 0.0
    if is_reset:
        already, title = first, f"{title}, since entry"
    fitted = cumulative_hazard(
        fit, times, start=first, already=already, population=_population(fit), draws=_draws(fit)
    )
    source, target = graph.states[graph.source[j]], graph.states[graph.target[j]]
    values = fitted.sel(from_state=source, to_state=target).estimate.to_numpy()
    return Comparison(title, observed, (times, values))


def _overall(fit: Fit | PointFit | None, histories: Histories) -> Comparison:
    dead = None if fit is None else _follow_up(fit).graph.absorbing_names
    observed = _minus_log(histories, dead)
    if len(observed[0]) < 2:
        raise DataError("There are too few dated events to draw a cumulative hazard.")
    if fit is None:
        return _line("Overall", observed)
    already, follow_up = _follow_up(fit).definition.like_first_rows, _follow_up(fit).as_reported()
    head = follow_up.intervals.take(follow_up.intervals.first)
    if len(set(head.start)) > 1 or len(set(head.before)) > 1 or head.from_initial.any():
        raise DataError(
            "With visits, a fitted curve can be drawn only if everyone starts in one state at one "
            "time. Use bm.predictive_check, which compares survival for any design."
        )
    times, state = _log_grid(observed[0]), int(head.before[0]).bit_length() - 1
    alive = survival(
        fit,
        times,
        start=head.start[0],
        already=already,
        population=_population(fit),
        draws=_draws(fit),
    )
    values = alive.sel(from_state=follow_up.graph.states[state]).estimate.to_numpy()
    return Comparison("Overall", observed, (times, -np.log(values)))
