"""Whether the data decide how risk changes with time in a state. Visits often say little of it."""

from __future__ import annotations

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._errors import listing
from bayesmsm._inference.posterior import Posterior
from bayesmsm._model import kinds
from bayesmsm._model.follow_up.intervals import StateFollowUp

_PRIOR_DRAWS = 2000
_TOO_WIDE = 0.5
"""The width of an interval, as a share of its prior's, from which the prior has much of the say."""


def shapes_of_stays(posterior: Posterior) -> list[int]:
    """The free values that shape stays of unseen start or phase: shapes, and rates of advance."""
    follow_up, tied = posterior.follow_up, posterior.tied
    if not isinstance(follow_up, StateFollowUp):
        return []
    positions = {k for k, one in enumerate(tied.parameters.free) if one.kind == kinds.ADVANCE}
    if follow_up.has_unseen_entries:
        for transition in tied.transitions:
            if transition.reset:
                positions.update(k for k in transition.shapes if k < tied.parameters.n_free)
    # The weights of a spline, and a rate that scales time, set a level and are no shapes.
    free = tied.parameters.free
    return sorted(k for k in positions if free[k].kind not in ("rate", "weight"))


def shaped_by_prior(posterior: Posterior, draws: Floats) -> list[str]:
    """A note of those whose 90% interval is not much narrower than the prior's."""
    positions = shapes_of_stays(posterior)
    if not positions or posterior.prior.elsewhere or not len(draws):
        return []
    drawn, _ = posterior.prior.sample(_PRIOR_DRAWS, np.random.default_rng(0))
    (low, high), (prior_low, prior_high) = (
        np.quantile(values[:, positions], [0.05, 0.95], axis=0) for values in (draws, drawn)
    )
    shares, middle = (high - low) / (prior_high - prior_low), (low + high) / 2
    is_open = (shares > _TOO_WIDE) & (prior_low < middle) & (middle < prior_high)
    if not is_open.any():
        return []
    names = posterior.tied.parameters.free_names
    which = [f"{names[positions[k]]} ({shares[k]:.0%})" for k in np.flatnonzero(is_open)]
    return [
        "The data say little of how risk changes with time in a state, so the prior has much of "
        f"the say. These 90% intervals are over half as wide as their priors': "
        f"{listing(which, 8)}. Try other priors with bm.sensitivity, or a simpler model."
    ]
