"""All that default priors may know of the data."""

from __future__ import annotations

import numpy as np

from bayesmsm._errors import DataError
from bayesmsm._likelihood.likelihood import Likelihood
from bayesmsm._likelihood.mesh import cut_at_kinks
from bayesmsm._model.formulas.design import means_and_spreads
from bayesmsm._model.priors.centring import Reference


def find_reference(likelihood: Likelihood) -> Reference:
    """The mean follow-up and where it lies; and the means and spreads of covariates and markers."""
    tied, followed = likelihood.tied, likelihood.follow_up.followed
    intervals, weight = followed.intervals, followed.weight
    design, onsets = (part[: len(followed.covariates)] for part in likelihood.covariates)
    at_risk = weight[intervals.subject] * (intervals.end - intervals.start)
    if not at_risk.sum() > 0:
        raise DataError("No time passes between any subject's rows. Check the `time` column.")
    entry = intervals.start[intervals.first]
    centre, spreads, bases = means_and_spreads(design, at_risk)
    if tied.design.time_terms:
        pieces = cut_at_kinks(tied, intervals, onsets)
        which, length = pieces.interval, pieces.end - pieces.start
        switches = tied.design.switches(pieces.start + length / 2, onsets[which])
        switched = tied.design.switched(design[which], switches)
        centre = (weight[intervals.subject[which]] * length) @ switched / at_risk.sum()
        timed = np.array([bool(column.timed) for column in tied.design.columns])
        spreads = np.where(timed & (spreads == 0), np.abs(design.max(axis=0)), spreads)
        bases = np.where(timed, 0.0, bases)
    return Reference(
        float(at_risk.sum() / weight.sum()),
        float(np.average(entry, weights=weight)),
        tuple(centre.tolist()),
        tuple(spreads.tolist()),
        tuple(bases.tolist()),
        tuple(likelihood.follow_up.usual_values(tied.definition)),
    )
