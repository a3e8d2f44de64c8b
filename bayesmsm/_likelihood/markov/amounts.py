"""The hazards of segments, integrated on the log scale outside the kernels."""

from __future__ import annotations

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._likelihood.amounts import log_baselines, sum_by_span
from bayesmsm._likelihood.markov.segments import DistinctSegments
from bayesmsm._likelihood.mesh import Points, Spans, integrate
from bayesmsm._likelihood.wrapped import log_wrapped
from bayesmsm._model.state_sets import to_members
from bayesmsm._model.tied import TiedModel


def log_terms(
    tied: TiedModel,
    segments: DistinctSegments,
    values: Floats,
    spans: Spans,
    points: Points,
    *,
    are_jumps: bool = False,
) -> Floats:
    """Of shape (term, transition, draw); minus infinity from states that are not on the path."""
    interval, (design, onsets) = spans.interval[points.span], segments.covariates
    places = segments.places(spans, points, np.full(len(interval), are_jumps))
    if are_jumps:  # which come without the terms that lead up to them
        places = places._replace(opening=points.upper)
    switches = tied.design.switches(points.at, onsets[places.row])
    baselines = {
        t.baseline: log_baselines(t, values, points, places.entered if t.reset else 0.0)
        for t in tied.baselines
        if not t.is_wrapped
    }
    logs = []
    for j, transition in enumerate(tied.transitions):
        if transition.is_wrapped:
            moments = places.moments(points, onsets, reset=transition.reset)
            logs.append(
                log_wrapped(tied, j, values, design[:, None], moments, segments.pasts)[:, 0]
            )
            continue
        with np.errstate(invalid="ignore"):
            scale = tied.log_scale(j, values, design[places.row], switches)
            logs.append(baselines[transition.baseline] + scale)
    on_path = to_members(segments.intervals.keep[interval], len(segments.graph.states))
    return np.where(on_path[:, segments.ways_out.source, None], np.stack(logs, axis=1), -np.inf)


def log_amounts(
    tied: TiedModel, segments: DistinctSegments, values: Floats, spans: Spans
) -> Floats:
    """The logs of the hazards integrated over spans of the segments: (span, transition, draw)."""
    points = integrate(spans, constant=False)
    return sum_by_span(log_terms(tied, segments, values, spans, points), points)
