"""Observed cumulative hazards beside fitted ones, for the log-cumulative-hazard plot."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._data.histories import Histories, transition_counts
from bayesmsm._data.nonparametric.estimators import kaplan_meier
from bayesmsm._data.rows import EXACT
from bayesmsm._errors import DataError, expect
from bayesmsm._inference.fit import Fit
from bayesmsm._inference.point_fit import PointFit
from bayesmsm._inference.result import Result
from bayesmsm._model.follow_up.histories import Records, make_records
from bayesmsm._model.model import Model
from bayesmsm._prediction.probabilities import cumulative_hazard, survival

_DRAWS = 200


class Comparison(NamedTuple):
    """Two curves, each as times and values."""

    title: str
    observed: tuple[Floats, Floats]
    fitted: tuple[Floats, Floats]


def observed_and_fitted(x: Fit | PointFit | Histories) -> list[Comparison]:
    """One comparison for each transition with events, or one for overall survival."""
    fit: Any = None if isinstance(x, Histories) else expect("x", x, Result, "a fit or histories")
    histories = x if isinstance(x, Histories) else x.histories
    if fit is not None and (fit.model._misreads or not fit.model._multi_state):
        raise DataError("This plot needs states that are seen directly. Use bm.predictive_check.")
    rows = histories._rows
    if (rows.scheme[~rows.first] != EXACT).any() or histories._options["exact_entry"]:
        return [_overall(fit, histories)]
    moves = transition_counts(histories).stack().loc[lambda counts: counts > 0].index
    model = fit.model if fit else Model([f"{a} -> {b}" for a, b in moves if a != b])
    records = make_records(model, histories)
    found = [_transition(fit, model, records, j) for j in range(len(model.transitions))]
    return [comparison for comparison in found if comparison is not None]


def _minus_log(histories: Histories, event: Any) -> tuple[Floats, Floats]:
    steps = kaplan_meier(histories, event).summary()
    steps = steps[steps["events"] > 0]
    time, share = steps["time"].to_numpy(), (steps["events"] / steps["at_risk"]).to_numpy()
    # With late entry the few at risk may all fail, and -log S would be infinite from then on.
    value = np.cumsum(np.where(share < 1, -np.log1p(-share * (share < 1)), 1.0))
    return time[time > 0], value[time > 0]


def _log_grid(times: Floats) -> Floats:
    return np.geomspace(times[0], times[-1], 50)


def _line(title: str, observed: tuple[Floats, Floats]) -> Comparison:
    shape, level = np.polyfit(np.log(observed[0]), np.log(observed[1]), 1)
    ends = observed[0][[0, -1]]
    title += f": shape {shape:.2f}, rate {np.exp(level):.2g}"
    return Comparison(title, observed, (ends, np.exp(level) * ends**shape))


def _options(fit: Any) -> dict[str, Any]:
    population = fit.histories if fit._setting.structure.design.needed else None
    available = fit._working[..., 0].size if isinstance(fit, Fit) else 1
    return {"population": population, "draws": min(_DRAWS, available)}


def _transition(fit: Any, model: Model, records: Records, j: int) -> Comparison | None:
    graph, stays = model._graph, records.intervals
    stays = stays.take(stays.before == 1 << graph.source[j])
    ended = stays.jump & (stays.seen == 1 << graph.target[j])
    if ended.sum() < 3:
        return None
    origin = stays.entered * (model._clocks[j] == "reset")
    table = pd.DataFrame(
        {
            "stay": np.tile(np.arange(len(ended)), 2),
            "time": np.append(stays.start - origin, stays.end - origin),
            "state": np.append(np.zeros(len(ended)), ended),
            "weight": np.tile(records.weight[stays.subject], 2),
        }
    )
    own = Histories(
        table, subject="stay", time="time", state="state", observed="exact", weight="weight"
    )
    observed, title = _minus_log(own, 1), graph.names[j]
    if len(observed[0]) < 2:
        return None
    if fit is None:
        return _line(title, observed)
    times, first = _log_grid(observed[0]), float(table["time"].min())
    reset = model._clocks[j] == "reset"
    fitted = cumulative_hazard(fit, times, start=first, already=first * reset, **_options(fit))
    source, target = graph.states[graph.source[j]], graph.states[graph.target[j]]
    values = fitted.sel(from_state=source, to_state=target).estimate.to_numpy()
    return Comparison(title + ", since entry" * reset, observed, (times, values))


def _overall(fit: Any, histories: Histories) -> Comparison:
    dead = fit and list(np.array(fit.model.states)[fit.model._graph.absorbing])
    observed = _minus_log(histories, dead)
    if len(observed[0]) < 2:
        raise DataError("There are too few dated events to draw a cumulative hazard.")
    if fit is None:
        return _line("Overall", observed)
    intervals = fit._setting.likelihood.records.followed.intervals
    head = intervals.take(np.diff(intervals.subject, prepend=-1) != 0)
    if len(set(head.start)) > 1 or len(set(head.before)) > 1 or head.from_initial.any():
        raise DataError(
            "With visits, a fitted curve can be drawn only if everyone starts in one state at one "
            "time. Use bm.predictive_check, which compares survival for any design."
        )
    times, state = _log_grid(observed[0]), int(head.before[0]).bit_length() - 1
    alive = survival(fit, times, start=head.start[0], **_options(fit))
    values = alive.sel(from_state=fit.model.states[state]).estimate.to_numpy()
    return Comparison("Overall", observed, (times, -np.log(values)))
