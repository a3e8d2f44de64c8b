"""`Likelihood`: a function of the working values, by subject, with its pullback."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._data.labels import encode
from bayesmsm._errors import DataError, ModelError, quoted
from bayesmsm._kernels.baselines import LARGEST
from bayesmsm._kernels.packing import Packed
from bayesmsm._kernels.searching import composed_total
from bayesmsm._kernels.squaring import LIMIT
from bayesmsm._model.follow_up.follow_up import FollowUp, Intervals
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.follow_up.measured import prompted_rows
from bayesmsm._model.formulas.design import UNNAMED
from bayesmsm._model.observations.observation import NO_READING
from bayesmsm._model.state_sets import members_of_set, to_members
from bayesmsm._model.tied import TiedModel
from bayesmsm._threads import each, usable_cores

_LARGE = 300_000


class Likelihood(ABC):
    """All that inference, LOO, sensitivity and storage know of how the data arose.

    A subclass is built from `(follow_up, tied)`. It gives its `packed` kernel and its `evidence`.
    One that is approximate also overrides `is_exact`, `mesh_error`, `refined` and `accurately`.
    """

    is_exact = True
    """Whether it needs no mesh."""
    slack = 1.0
    """A factor on the tolerances of single values, for a mesh whose last digits cost much."""
    _last: tuple[object, tuple[float, Floats]] | None = None

    def __init__(self, follow_up: FollowUp, tied: TiedModel) -> None:
        self.follow_up, self.tied = follow_up, tied
        self.covariates = tied.design.code(follow_up.covariates)
        if (self.covariates.design[:, tied.parameters.group_columns] < 0).any():
            raise DataError(
                f"{quoted(UNNAMED)} serve only in a prediction's `profile`. Name a fitted group."
            )
        self.cores = usable_cores(None)

    @property
    @abstractmethod
    def packed(self) -> Packed:
        """The kernel from working values to each subject's weighted log-likelihood. Cache it."""

    @property
    def whole(self) -> Packed:
        """The same, with further outputs for any evidence that comes from no subject."""
        return self.packed

    def beyond_subjects(self, working: Floats) -> Floats:
        """The log-likelihood of such evidence, for working values on the last axis."""
        return np.zeros(working.shape[:-1])

    @abstractmethod
    def evidence(self) -> dict[str, object]:
        """What it is the probability of. Each key says what it means for two of them to differ."""

    def mesh_error(self, points: Floats, tolerance: float) -> float:
        """The worst error over points, found closely enough to compare with a tolerance."""
        return 0.0

    def refined(self, points: Floats, tolerance: float) -> tuple[Likelihood, float]:
        """On a mesh, no coarser than this one, that is accurate at every point; and its error."""
        return self, 0.0

    def why_undefined(self, working: Floats) -> str:
        """Why it has no value at one point, though a mesh may settle on one; or nothing."""
        return ""

    def accurately(self, working: Floats, tolerance: float) -> tuple[float, float]:
        """The total at one point, however long that takes; and its error."""
        return float(self.packed.values(working).sum()), 0.0

    @property
    def threads(self) -> int:
        """How many evaluations to run at once. Small ones do not repay a thread."""
        return self.cores if len(self.packed.words) > _LARGE else 1

    def with_gradient(self, working: Floats) -> tuple[float, Floats]:
        """The total, and its gradient."""
        return self.whole.total(working)

    def through(self, to_working: Packed, x: Floats) -> tuple[float, Floats]:
        """The same as a function of `x`. Each stage of a search starts where the last one ended."""
        last, key = (
            self._last,
            (self.whole, to_working, x.tobytes()),
        )  # a copy may have a finer mesh
        if last is None or last[0] != key:
            to_working.load()
            self.whole.load()
            gradient, x = np.empty(len(x)), np.array(x, dtype=np.float64)
            value = composed_total(to_working.words, self.whole.words, x, gradient)
            self._last = last = key, (value, gradient)
        value, gradient = last[1]
        return value, gradient.copy()

    def by_subject(self, working: Floats) -> Floats:
        """Each subject's weighted log-likelihood, for working values on the last axis."""
        out = np.empty((*working.shape[:-1], self.packed.n_outputs))

        def fill(index: tuple[int, ...]) -> None:
            out[index] = self.packed.values(working[index])

        each(fill, np.ndindex(working.shape[:-1]), self.threads)
        return out

    def part(self, subjects: slice) -> Self:
        """The likelihood of a range of the subjects."""
        return type(self)(self.follow_up.part(subjects), self.tied)


def who_and_when(follow_up: FollowUp, intervals: Intervals) -> dict[str, object]:
    """The `evidence` that every likelihood has, from the intervals that end in an observation."""
    first_times = follow_up.intervals.start[follow_up.intervals.first]
    times = np.round(np.append(first_times, intervals.end), 9)
    return {
        "different subjects or rows, perhaps because missing covariates dropped some": (
            follow_up.subjects,
            follow_up.weight.tolist(),
            intervals.subject.tolist(),
        ),
        "different times or units of time": times.tolist(),
    }


def states_seen(follow_up: StateFollowUp) -> dict[str, object]:
    """The `evidence` of histories."""
    measured = _measurements(follow_up)
    follow_up = follow_up.as_reported()
    graph = follow_up.graph
    intervals, n_states = follow_up.intervals, len(graph.states)
    stated = intervals.take(intervals.recorded != 0)
    sets, which = np.unique(np.append(follow_up.opening, stated.recorded), return_inverse=True)
    names = [" ".join(sorted(graph.spell(members))) for members in to_members(sets, n_states)]
    dated = set(graph.spell(members_of_set(follow_up.dated, n_states) & ~graph.absorbing))
    return {
        **measured,
        "different first rows, as only one model counts them": bool(intervals.from_initial.any()),
        **who_and_when(follow_up, stated),
        "different states": np.array(names)[which].tolist(),
        "different first rows, as one model counts more of them": (intervals.from_initial.tolist()),
        "different observation schemes": (stated.hold.tolist(), stated.jump.tolist()),
        "different observation schemes, as only one dates every entry to some living state": (
            set() if intervals.hold.all() else dated
        ),
    }


def _measurements(follow_up: StateFollowUp) -> dict[str, object]:
    """The part of the `evidence` that is markers, and the times of prompted visits."""
    definition, readings = follow_up.definition, follow_up.row_readings()
    values: dict[str, object] = {}
    for marker in definition.markers:
        column = readings[:, definition.observations.index(marker)]
        is_read = column != NO_READING
        cells = follow_up.cells.table[marker.column].iloc[column[is_read].astype(np.int64)]
        codes, found = encode(cells)
        values[marker.column] = is_read.tolist(), codes.tolist(), found, marker.is_discrete
    prompted = prompted_rows(definition, readings).tolist() if follow_up.has_visits else None
    return {
        "different markers, or one as a density and the other as a probability": values,
        "different visits, as only one model gives their times a probability": prompted,
    }


def require_computable(logs: Floats) -> None:
    """Refuse log-likelihoods from hazards that are beyond the kernel's range."""
    overflowed = np.isfinite(logs) & (logs < -LARGEST / 1e100)
    if (np.isnan(logs) | np.isposinf(logs) | overflowed).any():
        raise ModelError(
            "The log-likelihood cannot be computed at these values: a hazard overflows, or "
            f"integrates to over {LIMIT:g} between two rows. Check the values and their units."
        )
