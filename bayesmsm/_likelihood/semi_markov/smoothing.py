"""What all of a subject's rows say of their states, and of when they entered them.

A mass times its adjoint is its share of the likelihood, so one pass of the gradient gives both.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints, closes_run, distinct_rows, expand, offsets
from bayesmsm._kernels.packing import Packed
from bayesmsm._kernels.semi_markov.recursion import DECODE, FORWARD
from bayesmsm._likelihood.semi_markov.cohorts import find_cohorts
from bayesmsm._likelihood.semi_markov.layout import Tape
from bayesmsm._likelihood.semi_markov.pieces import Timeline, find_timeline
from bayesmsm._likelihood.semi_markov.placing import rules_of
from bayesmsm._likelihood.semi_markov.refinement import NODES, Mesh
from bayesmsm._likelihood.semi_markov.stencils import sources_of
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.tied import TiedModel
from bayesmsm._threads import usable_cores

_TOLERANCE = 1e-4
"""Of each segment's log-likelihood, on average."""


class Smoothed(NamedTuple):
    """Under one set of parameters."""

    logs: Floats  # (segment,) its log-likelihood
    shares: Floats  # (stage, reported state) the chance of that state at its start
    entries: Floats  # the expected number, by stage, state that may be entered in it, and node


class Filtered(NamedTuple):
    """Masses that sum to 1 within each stage. Arrays are (mass,)."""

    stage: Ints
    state: Ints  # a latent one
    age: Floats  # the time spent in it, where that matters
    mass: Floats


class _Batch(NamedTuple):
    """Places are among the kernel's outputs."""

    packed: Packed
    size: int
    stage: Ints  # (older passage,) among all the stages
    state: Ints  # (older passage,) a reported one
    older: Ints  # (older passage,) its place
    entries: Ints  # places
    owner: Ints  # (mass,) its older passage
    masses: Ints  # (mass,) its place
    latent: Ints  # (mass,) its state
    ages: Floats  # (mass,) its time in that state, if that matters


class Smoother:
    """Follow-up laid out for decoding, on a mesh that is accurate at some central parameters."""

    def __init__(
        self,
        tied: TiedModel,
        follow_up: StateFollowUp,
        centre: Floats,
        *,
        for_times: bool = False,
        at_every_row: bool = False,
    ) -> None:
        """Times of entry need the density between the nodes too, and so twice as many."""
        follow_up = replace(follow_up, weight=np.ones(len(follow_up.weight)))
        covariates = tied.design.code(follow_up.covariates)
        self.timeline = timeline = find_timeline(
            tied, follow_up, covariates, share=False, join=not at_every_row
        )
        timeline.require_finite_means(centre)
        tolerance = _TOLERANCE * timeline.n_segments
        mesh, self.error = Mesh.coarsest(timeline).refined(
            centre[None], tolerance, usable_cores(None)
        )
        self.error /= timeline.n_segments
        finer = np.minimum(2 * mesh.nodes, NODES[-1])
        if for_times and mesh.sizes.allow(finer):
            mesh = replace(mesh, nodes=finer)
        self.stages, self.nodes = find_cohorts(timeline).stages, mesh.nodes
        self.rules = rules_of(timeline, mesh.nodes, mesh.grading)
        self._batches = [
            self._lay_out(mesh, some) for some in mesh.sizes.batches(mesh.nodes, mesh.nodes > 0)
        ]

    def _lay_out(self, mesh: Mesh, some: Bools) -> _Batch:
        packed, tape = mesh.lay_out(self.timeline.of_segments(some), some)
        stages, older, first = tape.cohorts.stages, tape.cohorts.older, packed.n_outputs
        stage, place = expand(mesh.nodes[some][stages.segment] * np.bitwise_count(stages.entering))
        owner, ages = _ages(self.timeline.of_segments(some), tape)
        return _Batch(
            packed,
            size=first + int(tape.first[-1]),
            stage=older.stage + np.argmax(some[self.stages.segment]),
            state=self.timeline.definition.graph.reported_as[older.state],
            older=first + tape.older,
            entries=first + tape.entries[stage] + place,
            owner=owner,
            masses=first + tape.older[owner] + expand(np.bincount(owner))[1],
            latent=older.state[owner],
            ages=ages,
        )

    def stages_of_rows(self, follow_up: StateFollowUp) -> Ints:
        """The stage that starts at each row; or -1 at one that lies within a known stay."""
        stages, pieces, intervals = self.stages, self.timeline.pieces, follow_up.intervals
        of_piece, closes = np.flatnonzero(~stages.closes), closes_run(pieces.interval)
        at_ends = np.full(len(intervals.end), -1)
        at_ends[pieces.interval[closes]] = of_piece[closes] + 1
        return follow_up.by_row(of_piece[pieces.spans.first], at_ends)

    def stage_opening(self, interval: int) -> int:
        """The stage that starts an interval. After a dated jump, another ends at the same row."""
        piece = np.argmax(self.timeline.pieces.interval == interval)
        return int(np.flatnonzero(~self.stages.closes)[piece])

    def run(self, working: Floats, allowed: Bools | None = None) -> Smoothed:
        """`allowed`, (stage, reported state), rules some states out."""
        shares = np.zeros((len(self.stages.piece), len(self.timeline.definition.graph.reported)))
        logs, entries = [], []
        for batch in self._batches:
            outputs = np.ones(batch.size)
            if allowed is not None:
                outputs[batch.older] = allowed[batch.stage, batch.state]
            batch.packed.rewrite(DECODE, working, outputs)
            np.add.at(shares, (batch.stage, batch.state), outputs[batch.older])
            logs.append(outputs[: batch.packed.n_outputs])
            entries.append(outputs[batch.entries])
        every = np.concatenate(logs)
        shares[~np.isfinite(every)[self.stages.segment]] = np.nan
        return Smoothed(every, np.clip(shares, 0, 1), np.concatenate(entries))

    def filtered(self, working: Floats) -> Filtered:
        """The cohorts at the start of each stage, given only the rows so far."""
        parts = []
        for batch in self._batches:
            outputs = np.ones(batch.size)
            batch.packed.rewrite(FORWARD, working, outputs)
            stage = batch.stage[batch.owner]
            segment = self.stages.segment[stage] - self.stages.segment[stage[0]]
            mass = np.where(np.isfinite(outputs[segment]), outputs[batch.masses], np.nan)
            parts.append(Filtered(stage, batch.latent, batch.ages, mass))
        return Filtered(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _ages(timeline: Timeline, tape: Tape) -> tuple[Ints, Floats]:
    """For each mass of an older cohort: its passage, and its time in the state as that begins."""
    older, rules = tape.cohorts.older, tape.rules
    spread, young, _ = older.times(timeline, tape.cohorts.stages)
    example, which = distinct_rows(older.kind, rules.of_piece[older.origin])
    backs = [
        sources_of(older.kind[one], rules.distinct[rules.of_piece[older.origin[one]]]).back
        for one in example
    ]
    sizes = np.array([len(back) for back in backs])
    owner, place = expand(sizes[which])
    back = np.concatenate(backs)[offsets(sizes)[which[owner]] + place]
    return owner, young[owner] + spread[owner] * back
