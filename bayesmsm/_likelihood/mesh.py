"""Cutting intervals into the steps over which hazards are integrated.

An interval is first cut into pieces at every jump or kink of a hazard. Where the generator
commutes with itself over a piece, one step is exact. Any other piece is divided into cells, graded
towards a singularity at zero, and each cell becomes a fourth-order pair of steps.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints, expand, take
from bayesmsm._kernels.instants import HUGE
from bayesmsm._kernels.pairs import mix_pairs
from bayesmsm._model.follow_up.follow_up import Intervals
from bayesmsm._model.formulas.time_terms import TimeTerm
from bayesmsm._model.tied import TiedModel

GRADING = 3.0
"""Near a singularity, cells are equal in the time since it to the power `1 / GRADING`."""
_FAR = 1000
"""A span this many of its lengths from a singularity is not graded."""
_UNKNOWN = 100.0
"""The error of a segment that can be computed on one mesh and not on another."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Spans(NamedTuple):
    """Stretches of time, in order, each within an interval."""

    interval: Ints
    start: Floats
    end: Floats
    origin: Floats  # the singularity that lies at or before it, or NaN
    sloping: Bools  # a time-varying term changes during it
    paired: Bools  # the generator does not commute over it
    opens: Bools  # it starts at a row or a kink, so its first jumps need resolving
    closes: Bools  # it ends at one, and its last jumps need resolving

    @property
    def approximate(self) -> Bools:
        """Whether each span's steps become more accurate if it is divided."""
        return self.paired | self.sloping

    def take(self, which: Ints | Bools) -> Spans:
        """Some of the spans."""
        return take(self, which)

    def point(self, fraction: Floats) -> tuple[Floats, Floats]:
        """The time a fraction of the way along each span as it is graded, and its derivative."""
        graded = self.start - self.origin < _FAR * (self.end - self.start)
        origin, power = np.where(graded, self.origin, self.start), np.where(graded, GRADING, 1.0)
        low, high = (self.start - origin) ** (1 / power), (self.end - origin) ** (1 / power)
        root = low + fraction * (high - low)
        time = np.where(fraction == 0, self.start, origin + root**power)
        return np.where(fraction == 1, self.end, time), power * root ** (power - 1) * (high - low)

    def divide(self, counts: Ints, *, graded: bool = True) -> Spans:
        """Cut each span into so many parts."""
        if (counts == 1).all():
            return self
        parent, place = expand(counts)
        parts = self.take(parent)
        start, end, inner = parts.start.copy(), parts.end.copy(), np.flatnonzero(place > 0)
        fraction = place[inner] / counts[parent[inner]]
        if graded:
            start[inner] = parts.take(inner).point(fraction)[0]
        else:
            start[inner] += fraction * (end[inner] - start[inner])
        end[inner - 1] = start[inner]
        opens, closes = parts.opens & (place == 0), parts.closes & (place == counts[parent] - 1)
        return parts._replace(start=start, end=end, opens=opens, closes=closes)

    def halve_pairs(self) -> tuple[Spans, Bools]:
        """Cut each paired span at its middle; also mark the first halves."""
        if not self.paired.any():
            return self, self.paired
        parent, place = expand(np.where(self.paired, 2, 1))
        parts = self.take(parent)
        middle, first = (parts.start + parts.end) / 2, parts.paired & (place == 0)
        start, end = np.where(place == 1, middle, parts.start), np.where(first, middle, parts.end)
        return parts._replace(start=start, end=end), first


class Points(NamedTuple):
    """Terms of the kernels' sums, before their nodes and patterns are numbered."""

    span: Ints
    coefficient: Floats
    upper: Floats  # the time of the hazard, or the end of the stretch
    lower: Floats  # the start of the stretch, or NaN for a hazard
    at: Floats  # when the time-varying terms are read


def cut_at_kinks(
    tied: TiedModel,
    intervals: Intervals,
    onsets: Floats,
    *,
    hold: Bools | None = None,
    zero: Floats | float = 0.0,
    also: Sequence[Floats] = (),
) -> Spans:
    """Pieces over which every hazard is smooth.

    `onsets` has a row for each interval. Where `hold`, the state cannot change, so no matrix is
    needed. The forward clock starts at `zero`. Further cuts, (interval, cut), come in `also`.
    """
    baselines, start, end = tied.baselines, intervals.start, intervals.end
    origins = [intervals.entered if t.reset else np.full(len(start), zero) for t in baselines]
    cuts = [tied.design.backgrounds.kinks(start, end, onsets), *also]
    # A stay's integrals are exact across knots; and a clock that covariates speed up passes its
    # knots at times that no mesh can know.
    is_exact = hold is not None and hold.all() and not tied.design.time_terms
    for transition, clock_origin in zip(baselines, origins, strict=True):
        if not (is_exact or transition.is_accelerated):
            cuts.append(clock_origin[:, None] + transition.family.knots)
    pieces = cut_at_terms(dict(enumerate(tied.design.time_terms)), start, end, onsets, cuts)

    commutes = len(baselines) == 1 or all(transition.is_stepwise for transition in baselines)
    paired = (pieces.end > pieces.start) & (pieces.sloping | (not commutes))
    if hold is not None:
        paired &= ~hold[pieces.interval]
    origin = pieces.origin
    for transition, clock_origin in zip(baselines, origins, strict=True):
        if transition.family.singular_at_zero:
            origin = np.fmax(origin, clock_origin[pieces.interval])
    return pieces._replace(origin=origin, paired=paired)


def cut_at_terms(
    terms: Mapping[int, TimeTerm], start: Floats, end: Floats, onsets: Floats, others: list[Floats]
) -> Spans:
    """Cut intervals at the kinks of some numbered terms, and at `others`: (interval, cut)."""
    cuts = [*others, *(term.kinks(onsets[:, k]) for k, term in terms.items())]
    interval, low, high = np.arange(len(start)), start, end
    if any(cut.size for cut in cuts):
        start, end = start[:, None], end[:, None]
        edges = np.sort(np.clip(np.hstack([start, end, *cuts]), start, end), axis=1)
        real = edges[:, 1:] > edges[:, :-1]
        real[:, 0] |= ~real.any(axis=1)  # an interval of no length keeps one piece
        interval, k = np.nonzero(real)
        low, high = edges[interval, k], edges[interval, k + 1]
    sloping, every = np.zeros(len(interval), dtype=bool), np.ones(len(interval), dtype=bool)
    for k_term, term in terms.items():
        sloping |= term.is_sloping((low + high) / 2, onsets[interval, k_term]) & (high > low)
    return Spans(interval, low, high, np.full(len(interval), np.nan), sloping, ~every, every, every)


def at_ends(spans: Spans, which: Bools) -> Points:
    """Terms for the hazard at the ends of some spans."""
    span = np.flatnonzero(which)
    time = spans.end[span]
    return Points(span, np.ones(len(span)), time, np.full(len(span), np.nan), time)


def with_jumps(points: Points, spans: Spans, jumps: Bools) -> tuple[Points, Bools]:
    """Add the hazard at the end of some spans, as the last term of each; and mark those terms."""
    joined = [np.concatenate(pair) for pair in zip(points, at_ends(spans, jumps), strict=True)]
    order = np.argsort(joined[0], kind="stable")
    return Points(*(field[order] for field in joined)), order >= len(points.span)


def integrate(spans: Spans, *, constant: bool) -> Points:
    """Terms that sum to the integrated hazard over each span.

    That is one increment of the cumulative hazard, or Gauss quadrature where a term is sloping. The
    span that touches a singularity takes the first form, with the term read at its middle, as does
    one so short that rounding would merge its nodes.
    """
    has_room = spans.end - spans.start > 1e-12 * np.abs(spans.end)
    quadrature = spans.sloping & (spans.start != spans.origin) & has_room
    span, place = expand(np.where(quadrature, len(_NODES), 1))
    start, end = spans.start[span], spans.end[span]
    points = Points(span, np.ones(len(span)), end, start, (start + end) / 2)
    if constant:
        points = points._replace(coefficient=end - start, lower=np.full(len(span), np.nan))
    if quadrature.any():
        gauss = quadrature[span]
        node, speed = spans.take(span[gauss]).point((_NODES[place[gauss]] + 1) / 2)
        points.coefficient[gauss], points.lower[gauss] = _WEIGHTS[place[gauss]] / 2 * speed, np.nan
        points.upper[gauss] = points.at[gauss] = node
    return points


def larger_of_pair(values: Floats, first_half: Bools) -> Floats:
    """Values by step, in which both steps of each pair have the larger of their two."""
    first, larger = np.flatnonzero(first_half), values.copy()
    larger[first] = larger[first + 1] = np.maximum(values[first], values[first + 1])
    return larger


def mix_logs(logs: Floats, first_half: Bools) -> Floats:
    """The logs of what steps take, from those of their integrated hazards, of any size."""
    logs = np.minimum(logs, HUGE)
    size = np.maximum(larger_of_pair(logs, first_half), -HUGE)
    scaled = np.ascontiguousarray(np.exp(logs - size))
    mix_pairs(scaled.reshape(len(scaled), -1), first_half)
    return np.log(scaled) + size


def gap_between(one: Floats, other: Floats) -> Floats:
    """Between the log-likelihoods on two meshes. What neither can compute, the caller reports."""
    both, either = np.isfinite(one) & np.isfinite(other), np.isfinite(one) | np.isfinite(other)
    with np.errstate(invalid="ignore"):
        return np.where(both, np.abs(one - other), np.where(either, _UNKNOWN, 0.0))
