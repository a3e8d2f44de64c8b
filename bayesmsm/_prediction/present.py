"""`Present`: what one subject's history says of their state now, from which a prediction starts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints, distinct_rows
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.histories import Histories
from bayesmsm._data.rows import EMPTY, PANEL
from bayesmsm._errors import DataError, ModelError, counted, expect
from bayesmsm._likelihood.semi_markov.smoothing import Smoother
from bayesmsm._model.follow_up.histories import read_histories
from bayesmsm._model.follow_up.measured import with_code
from bayesmsm._model.known import Known
from bayesmsm._model.multi_state import MultiState
from bayesmsm._prediction.decoding.by_rows import RowDecoder
from bayesmsm._prediction.decoding.subjects import (
    match_subjects,
    require_possible,
    tied_points,
    warn_if_rough,
)
from bayesmsm._prediction.process.batch import BatchHazards
from bayesmsm._prediction.process.course import Whereabouts
from bayesmsm._prediction.process.hazards import Hazards
from bayesmsm._prediction.source import Parameters


class Present:
    """The subject's rows are filtered afresh under each draw of the parameters."""

    def __init__(self, parameters: Parameters, history: object, *, has_profile: bool) -> None:
        history = expect("history", history, Histories, "a bm.Histories of one subject")
        definition, checked = match_subjects(parameters, history)
        if checked.n_subjects > 1:
            raise ModelError(
                f"`history` holds {counted(checked.n_subjects, 'subject')}, and must hold one. "
                f"Pick one, as with where={{{checked.options.subject!r}: ...}} in Histories."
            )
        self.subject, self.time = checked.rows.subjects[0], float(checked.rows.time[-1])
        longer = _with_next_row(definition, checked)
        follow_up = read_histories(definition, longer, single_rows=False, look_ahead=False)
        if follow_up.intervals.start[-1] != self.time:
            raise DataError(
                "The last row of `history` lacks a covariate, which the prediction needs from then "
                "on. Fill it in, or use missing='carry'."
            )
        self.covariates: pd.DataFrame | None = None
        """Those at the last row, if the hazards have any."""
        if definition.needed_columns:
            self.covariates = follow_up.covariates.iloc[-1:]
        self._cells = follow_up.cells.at(checked.rows.position[-1:])[definition.observed_columns]
        self._tied, points = tied_points(parameters, follow_up, None, "prediction")
        self._known = points[0] if isinstance(parameters, Known) else None
        coded = self._tied.design.code(follow_up.covariates)
        if self._tied.remembers and (has_profile or len(coded.distinct()[0].design) > 1):
            raise ModelError(
                "With effect='time' or a `cure`, a hazard depends on earlier covariates, so a "
                "prediction from a `history` needs them never to change. Leave `profile` out, and "
                "give a history whose covariates are constant."
            )
        self._n_states, centre = len(definition.graph.states), points.mean(axis=0)
        self._timed, self._found = definition.timed_states, dict[bytes, Whereabouts]()
        self._filter: Smoother | RowDecoder
        if self._timed.any():
            self._filter = Smoother(
                self._tied, follow_up, centre, for_times=True, at_every_row=True
            )
            warn_if_rough(self._filter.error)
            self._stage = self._filter.stage_opening(len(follow_up.intervals.end) - 1)
        else:
            self._filter = RowDecoder(self._tied, follow_up, centre)

    def __call__(self, hazards: BatchHazards) -> Whereabouts:
        """For a batch."""
        assert isinstance(hazards, Hazards), "a history is read under a model's own values"
        key = hazards.values.tobytes()
        if key not in self._found:
            each = [self._at(point) for point in self._working(hazards.values)]
            mass = np.hstack([one.mass for one in each])
            require_possible(np.array([self.subject]), mass.reshape(1, -1))
            self._found[key] = each[0]._replace(mass=mass)
        found = self._found[key]
        return found._replace(mass=np.tile(found.mass, hazards.n_people))

    def with_observed_covariates(self) -> pd.DataFrame | None:
        """The covariates at the last row, with those of markers, errors and visits."""
        tables = [table for table in (self._cells, self.covariates) if table is not None]
        columns = {name: column.array for table in tables for name, column in table.items()}
        return pd.DataFrame(columns) if columns else None

    def draw(self, values: Floats, n: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Latent states and the times spent in them, under one set of all the values."""
        found = self._at(self._working(values[None])[0])
        require_possible(np.array([self.subject]), found.mass.T)
        case = rng.choice(len(found.state), n, p=found.mass[:, 0] / found.mass.sum())
        return found.state[case], found.age[case]

    def _working(self, values: Floats) -> Floats:
        """Known parameters are tied to this history apart from the prediction's people."""
        if self._known is not None:
            return np.tile(self._known, (len(values), 1))
        table = self._tied.parameters
        return np.hstack(
            [values[:, : table.n_free], values[:, len(table.leaders) : table.n_values]]
        )

    def _at(self, working: Floats) -> Whereabouts:
        if isinstance(self._filter, RowDecoder):
            states = np.arange(self._n_states)
            return Whereabouts(
                states, np.zeros(self._n_states), self._filter.filtered(working)[-2, :, None]
            )
        found = self._filter.filtered(working)
        now = found.stage == self._stage
        state, age = found.state[now], np.where(self._timed[found.state], found.age, 0.0)[now]
        example, number = distinct_rows(state, age)
        mass = np.maximum(np.bincount(number, found.mass[now]), 0.0)
        return Whereabouts(state[example], age[example], mass[:, None] / mass.sum())


def _with_next_row(definition: MultiState, histories: CheckedHistories) -> CheckedHistories:
    """With a later row, so that the real last one starts an interval. Filtering never reads it."""
    rows, censored = histories.rows, histories.options.censored
    final = set(definition.graph.spell(definition.is_final))
    for code in rows.state[rows.state != EMPTY][-1:]:
        if final.issuperset(censored.get(rows.states[code], [rows.states[code]])):
            raise ModelError(
                f"The `history` of subject {rows.subjects[0]} ends in {rows.states[code]!r}, which "
                "is absorbing, so there is nothing to predict. Give the rows before that."
            )
    size = len(rows.time)
    longer, is_next = rows.take(np.append(np.arange(size), size - 1)), np.arange(size + 1) == size
    gap = max(np.ptp(rows.time) / size, 1e-6 * max(1.0, abs(rows.time[-1])))
    longer = replace(
        longer,
        time=longer.time + gap * is_next,
        scheme=np.where(is_next, PANEL, longer.scheme),
        repeat=longer.repeat & ~is_next,
        jumped=longer.jumped & ~is_next,
        prompted=longer.prompted & ~is_next,
    )
    members = list(definition.graph.reported)
    return with_code(definition, replace(histories, rows=longer), is_next, "(any)", members)
