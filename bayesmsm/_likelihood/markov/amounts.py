"""The hazards of segments, integrated on the log scale outside the kernels."""

from __future__ import annotations

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._likelihood.amounts import log_baselines, sum_by_span
from bayesmsm._likelihood.markov.segments import DistinctSegments
from bayesmsm._likelihood.mesh import Points, Spans, integrate
from bayesmsm._model.state_sets import to_members
from bayesmsm._model.tied import TiedModel


def log_terms(
    tied: TiedModel, segments: DistinctSegments, values: Floats, spans: Spans, points: Points
) -> Floats:
    """Of shape (term, transition, draw); minus infinity from states that are not on the path."""
    interval = spans.interval[points.span]
    row, entered = segments.row[interval], segments.intervals.entered[interval]
    design = segments.covariates.design[row]
    switches = tied.design.switches(points.at, segments.covariates.onsets[row])
    baselines = [
        log_baselines(t, values, points, entered if t.reset else 0.0) for t in tied.baselines
    ]
    with np.errstate(invalid="ignore"):
        logs = [
            baselines[k] + tied.log_scale(j, values, design, switches)
            for j, k in enumerate(tied.baseline_of)
        ]
    on_path = to_members(segments.intervals.keep[interval], len(segments.graph.states))
    return np.where(on_path[:, segments.graph.source, None], np.stack(logs, axis=1), -np.inf)


def log_amounts(
    tied: TiedModel, segments: DistinctSegments, values: Floats, spans: Spans
) -> Floats:
    """The logs of the hazards integrated over spans of the segments: (span, transition, draw)."""
    points = integrate(spans, constant=False)
    return sum_by_span(log_terms(tied, segments, values, spans, points), points)
