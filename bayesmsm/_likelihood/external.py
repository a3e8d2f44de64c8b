"""The likelihood of a study's subjects together with counts of survivors from elsewhere."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._data.columns import is_empty
from bayesmsm._errors import ModelError
from bayesmsm._kernels.external import COUNTS, TOGETHER, Counts
from bayesmsm._kernels.packing import Packed, Several, needs_of
from bayesmsm._likelihood.dispatch import make_likelihood
from bayesmsm._likelihood.likelihood import Likelihood
from bayesmsm._model.follow_up.follow_up import FollowUp
from bayesmsm._model.follow_up.intervals import StateFollowUp, StateIntervals
from bayesmsm._model.multi_state import MultiState, multi_state
from bayesmsm._model.observations.observation import NO_READING
from bayesmsm._model.state_sets import is_single, to_sets
from bayesmsm._model.tied import TiedModel


def whole_likelihood(follow_up: FollowUp, tied: TiedModel) -> Likelihood:
    """That of the follow-up, and of any external evidence that the model holds."""
    if tied.definition.external:
        return WithExternal(follow_up, tied)
    return make_likelihood(follow_up, tied)


class WithExternal(Likelihood):
    """The counts are in the total, but are no subjects: cross-validation never leaves them out."""

    def __init__(self, follow_up: FollowUp, tied: TiedModel) -> None:
        super().__init__(follow_up, tied)
        self._counts = tied.definition.external
        self._at_risk = np.array([count.at_risk for count in self._counts])
        self._subjects = make_likelihood(follow_up, tied)
        survivors = _survivors(multi_state(tied.definition))
        self._survival = make_likelihood(survivors, tied)
        onsets = self._survival.covariates.onsets
        tied.design.backgrounds.require_covered(0.0, survivors.intervals.end, onsets)
        self.is_exact = self._subjects.is_exact and self._survival.is_exact
        self.slack = max(self._subjects.slack, self._survival.slack)

    @property
    def packed(self) -> Packed:
        return self._subjects.packed

    @cached_property
    def external(self) -> Packed:
        """The kernel to the log-likelihood of each count."""
        survival, survivors = self._survival.packed, [count.survivors for count in self._counts]
        counts = Counts(survival.words, self._at_risk, np.array(survivors))
        return Packed.of(COUNTS, counts, len(survivors), needs_of([survival]))

    @cached_property
    def whole(self) -> Packed:
        parts = [self.packed, self.external]
        size = sum(part.n_outputs for part in parts)
        return Packed.of(TOGETHER, Several.of(parts), size, needs_of(parts))

    def chances(self, working: Floats) -> Floats:
        """Of living through each count's period, for working values on the last axis."""
        logs = self._survival.by_subject(working)
        return np.exp(np.minimum(logs[..., 1::2] - logs[..., ::2], 0) / self._at_risk)

    def beyond_subjects(self, working: Floats) -> Floats:
        return self.external.values_by_row(working).sum(axis=-1)

    @property
    def threads(self) -> int:
        return min(self.cores, self._subjects.threads)

    def evidence(self) -> dict[str, object]:
        return self._subjects.evidence()

    def mesh_error(self, points: Floats, tolerance: float) -> float:
        return sum(part.mesh_error(points, tolerance) for part in (self._subjects, self._survival))

    def refined(self, points: Floats, tolerance: float) -> tuple[Self, float]:
        subjects, error = self._subjects.refined(points, tolerance)
        survival, further = self._survival.refined(points, tolerance / 100)  # it is differenced
        if subjects is self._subjects and survival is self._survival:
            return self, error + further
        other = copy.copy(self)
        vars(other).update(_subjects=subjects, _survival=survival)
        for packed in ("external", "whole"):
            vars(other).pop(packed, None)
        return other, error + further

    def why_undefined(self, working: Floats) -> str:
        return self._subjects.why_undefined(working)

    def accurately(self, working: Floats, tolerance: float) -> tuple[float, float]:
        value, error = self._subjects.accurately(working, tolerance)
        finer, _ = self.refined(working[None], tolerance)
        return value + float(finer.beyond_subjects(working)), error


def _survivors(definition: MultiState) -> StateFollowUp:
    """For each count, someone who is known only to be alive at its start; and then, at its stop."""
    graph, counts = definition.graph, [count for count in definition.external for _ in range(2)]
    first = graph.first_phase[[graph.reported.index(count.state) for count in counts]]
    living = graph.reachable[first] & ~graph.absorbing
    covariates = pd.DataFrame([count.profile for count in counts])
    for name, may_be_empty in definition.needed_columns.items():
        if not may_be_empty and is_empty(covariates[name]).any():
            raise ModelError(f"The covariate {name!r} is empty in `external`. Fill it in.")
    size, alive = len(counts), to_sets(living)
    unread = np.full((size, len(definition.observations)), NO_READING)
    intervals = StateIntervals(
        subject=np.arange(size),
        start=np.zeros(size),
        end=np.ravel([(count.start, count.stop) for count in definition.external]),
        entered=np.zeros(size),
        before=1 << first,
        seen=alive,
        recorded=alive,
        keep=alive,
        hold=is_single(alive),
        jump=np.zeros(size, dtype=bool),
        opens=np.ones(size, dtype=bool),
        ongoing=np.zeros(size, dtype=bool),
        first_readings=unread,
        readings=unread,
        start_row=np.zeros(size, dtype=np.int64),
        end_row=np.zeros(size, dtype=np.int64),
    )
    return StateFollowUp(
        definition=definition,
        subjects=[""] * size,
        weight=np.array([count.at_risk for count in counts]),
        intervals=intervals,
        covariates=covariates,
        opening=intervals.before,
        dated=0,
    )
