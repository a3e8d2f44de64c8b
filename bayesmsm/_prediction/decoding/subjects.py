"""Whom to decode, and under which parameters."""

from __future__ import annotations

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.columns import find_column
from bayesmsm._data.date_text import holds_dates
from bayesmsm._data.dates import require_same_unit
from bayesmsm._data.histories import Histories
from bayesmsm._errors import DataError, ModelError, listing, quoted, warn, whole_number
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.fitted import Draws, Fitted
from bayesmsm._model.follow_up.histories import read_histories
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.known import Known, Purpose
from bayesmsm._model.multi_state import MultiState, multi_state
from bayesmsm._model.tied import TiedModel
from bayesmsm._prediction.source import Parameters, Predictable, parameters_of
from bayesmsm._public import contents

_DRAWS = 200
_ROUGH = 1e-3


def read_subjects(
    x: Predictable, histories: Histories | None, draws: int | None, *, look_ahead: bool = True
) -> tuple[StateFollowUp, TiedModel, Floats]:
    """Their follow-up, the model tied to it, and rows of working values."""
    parameters = parameters_of(x)
    follow_up = read_histories(
        *match_subjects(parameters, histories), look_ahead=look_ahead
    ).followed
    if isinstance(parameters, Estimate):
        parameters.warn_if_irregular()
    return follow_up, *tied_points(parameters, follow_up, draws, "sample")


def tied_points(
    parameters: Parameters, follow_up: StateFollowUp, draws: int | None, purpose: Purpose
) -> tuple[TiedModel, Floats]:
    """The model tied to some follow-up, and rows of working values."""
    if draws is not None and not isinstance(parameters, Draws):
        raise ModelError("`draws` is for a posterior sample. Leave it out.")
    if isinstance(parameters, Known):
        if parameters.definition.has_groups:
            raise ModelError("With random effects this needs a fit, which has each group's effect.")
        tied = parameters.tie(follow_up, purpose)
        points = parameters.working(tied)[None]
    elif isinstance(parameters, Estimate):
        tied, points = parameters.tied, parameters.point[None]
    else:
        count = min(_DRAWS, len(parameters.pooled)) if draws is None else draws
        tied, points = parameters.tied, parameters.thinned(whole_number("draws", count, 1))
    for name, levels in tied.design.unseen_groups(follow_up.covariates).items():
        raise DataError(
            f"{name!r} has no group {quoted(levels, 5)} in this fit. Rows of a new group tell "
            "of its random effect as well as of their state, so add them to the data and fit again."
        )
    return tied, points


def match_subjects(
    parameters: Parameters, histories: Histories | None
) -> tuple[MultiState, CheckedHistories]:
    """The histories to decode: those given, or else those behind the parameters."""
    definition = multi_state(parameters.definition)
    if (
        histories is None
        and isinstance(parameters, Known)
        and isinstance(parameters.data, CheckedHistories)
    ):
        return definition, parameters.data
    _, checked = definition.match(
        parameters.posterior.data
        if histories is None and isinstance(parameters, Fitted)
        else histories
    )
    require_same_unit(parameters.time_unit, checked.time_unit)
    if isinstance(parameters, Fitted | Known):
        own = (
            contents(parameters.posterior.data)
            if isinstance(parameters, Fitted)
            else parameters.data
        )
        if isinstance(own, CheckedHistories):
            _require_read_alike(definition, own, checked)
    return definition, checked


def _require_read_alike(
    definition: MultiState, own: CheckedHistories, new: CheckedHistories
) -> None:
    """An argument that the parameters' own data had is easily forgotten."""
    if definition.visits and own.options.prompted is not None and new.options.prompted is None:
        raise DataError(
            f"The fitted histories mark their prompted visits in {own.options.prompted!r}, but "
            "these mark none, so all would be taken as prompted. Give `prompted` here too."
        )
    is_dated = holds_dates(find_column(new.table, new.options.time, "`time`"))
    if is_dated and own.options.origin is not None and new.options.origin is None:
        warn(
            f"The fitted histories count time from {own.options.origin!r}, but these from each "
            "first row. If any hazard changes with time, give `origin` here too."
        )


def require_possible(subjects: np.ndarray, chances: Floats) -> None:
    """Refuse rows of chances that are NaN, each beside its subject's label."""
    if np.isnan(chances).any():
        who = listing(dict.fromkeys(subjects[np.isnan(chances).any(axis=1)]), 5)
        raise DataError(
            f"These parameters give no chance to the rows of subject {who}. Check them."
        )


def warn_if_rough(error: float) -> None:
    """Say so if the mesh could not be made fine enough. `error` is a share of a probability."""
    if error > _ROUGH:
        size = min(error, 1)
        warn(f"A hazard changes so sharply that these probabilities may be out by {size:.2g}.")
