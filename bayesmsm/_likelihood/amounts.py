"""Integrated hazards on the log scale, outside the kernels."""

from __future__ import annotations

import numpy as np

from bayesmsm._arrays import Floats, offsets
from bayesmsm._likelihood.markov.segments import Units
from bayesmsm._likelihood.mesh import Points, Spans, integrate
from bayesmsm._model.follow_up.tracing import to_members
from bayesmsm._model.hazards.smooth import log_hazard, log_increments
from bayesmsm._model.tied import TiedModel, Transition


def log_baselines(
    transition: Transition, values: Floats, points: Points, origin: Floats | float
) -> Floats:
    """The log of each term's baseline, of shape (term, draw), on a clock that is 0 at `origin`."""
    family, shapes = transition.family, values[:, list(transition.shapes)]
    start, end, length = points.lower - origin, points.upper - origin, points.upper - points.lower
    gauss = np.isnan(points.lower)
    if not gauss.any():
        return log_increments(family, shapes, start, end, length)
    logs = np.empty((len(gauss), len(values)))
    logs[~gauss] = log_increments(family, shapes, start[~gauss], end[~gauss], length[~gauss])
    logs[gauss] = log_hazard(family, shapes, end[gauss]) + np.log(points.coefficient[gauss, None])
    return logs


def sum_by_span(logs: Floats, points: Points) -> Floats:
    """From the logs of terms, on the first axis, to the logs of each span's sum."""
    first = offsets(np.bincount(points.span))[:-1]
    if len(first) == len(logs):
        return logs
    with np.errstate(invalid="ignore"):
        return np.asarray(np.logaddexp.reduceat(logs, first))


def log_terms(
    structure: TiedModel, units: Units, values: Floats, spans: Spans, points: Points
) -> Floats:
    """Of shape (term, transition, draw); minus infinity from states that are not on the path."""
    interval = spans.interval[points.span]
    row, entered = units.intervals.row[interval], units.intervals.entered[interval]
    design = units.design[row]
    switches = structure.design.switches(points.at, units.onsets[row])
    examples, profile = structure.profiles()
    baselines = [log_baselines(t, values, points, entered if t.reset else 0.0) for t in examples]
    with np.errstate(invalid="ignore"):
        logs = [
            baselines[profile[j]] + structure.log_scale(j, values, design, switches)
            for j in range(len(profile))
        ]
    on_path = to_members(units.intervals.keep[interval], len(structure.graph.states)) == 1
    return np.where(on_path[:, structure.graph.source, None], np.stack(logs, axis=1), -np.inf)


def log_amounts(structure: TiedModel, units: Units, values: Floats, spans: Spans) -> Floats:
    """The logs of the hazards integrated over spans of the units: (span, transition, draw)."""
    points = integrate(spans, constant=False)
    return sum_by_span(log_terms(structure, units, values, spans, points), points)
