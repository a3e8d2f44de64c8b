"""Where every search starts: near the mode under default priors, which always exists."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError
from bayesmsm._inference.labelling import Labelling
from bayesmsm._inference.optimise import Guess, Objective, approach, is_finite
from bayesmsm._inference.posterior import Posterior

_ROUGHLY = 0.02
"""A gain in the log density that is too small to matter to a starting point."""
_CLOSELY, _TIED = 1e-4, 0.02
_RIVAL = 3.0
"""A mode within so much of the best, in log density, is a rival to it."""
_HOPELESS = 30.0
_SAME_POINT = 0.05


def anchor(posterior: Posterior, method: str = "map") -> Guess:
    """With markers there are several such modes, and it is the best for this method."""
    if posterior.tied.parameters.n_free == 0:
        raise ModelError(
            "Every parameter is fixed, so there is nothing to fit. Use bm.log_likelihood instead."
        )
    prior, labelling = posterior.prior.defaults_only(), posterior.labelling
    objective = replace(posterior, prior=prior).without_effects
    starts = [prior.centre] if labelling is None else labelling.starts(prior.centre)
    starts = [start for start in starts if is_finite(*objective(start))]
    if not starts:
        raise ModelError(
            "The likelihood is zero or cannot be computed, even with every hazard near one event "
            "per mean follow-up. Check the values in `fixed`, and that times are in one unit."
        )
    if labelling is None:
        return approach(objective, Guess(starts[0]), _ROUGHLY)
    return _best_labelled(posterior, labelling, objective, starts, method)


class _Candidate(NamedTuple):
    guess: Guess  # under default priors
    working: Floats
    density: float  # near there, under the model's own priors
    height: float  # of what the method maximises


def _best_labelled(
    posterior: Posterior,
    labelling: Labelling,
    objective: Objective,
    starts: list[Floats],
    method: str,
) -> Guess:
    standardisation, modes = posterior.standardisation.of_free, list[Guess]()
    for start in starts:
        mode = approach(objective, Guess(start), _ROUGHLY)
        working = standardisation.to_working(mode.point)
        if ((ordered := labelling.ordered(working)) != working).any():
            mode = approach(objective, Guess(standardisation.to_standard(ordered)), _ROUGHLY)
        if all(np.abs(mode.point - other.point).max() > _SAME_POINT for other in modes):
            modes.append(mode)
    if not posterior.tied.definition.priors:  # which alone could make up for a far lower mode
        heights = [objective(mode.point)[0] for mode in modes]
        modes = [m for m, h in zip(modes, heights, strict=True) if h > max(heights) - _HOPELESS]
    if len(modes) == 1:
        return modes[0]
    candidates = [_examine(posterior, mode, method) for mode in modes]
    tied = _near_the_top(_near_the_top(candidates, "height"), "density")
    best = min(tied, key=lambda one: labelling.ranks(one.working).tolist())
    rivals = [
        one
        for one in candidates
        if min(one.height - best.height, one.density - best.density) > -_RIVAL
        and labelling.differ(best.working, one.working)
    ]
    if not rivals:
        return best.guess
    rival = max(rivals, key=lambda one: one.height)
    doubt = (
        f"The labels of the states are hardly settled. The fit has them in "
        f"{labelling.in_words(best.working)}, but another mode, in "
        f"{labelling.in_words(rival.working)}, is only {max(best.height - rival.height, 0):.1f} "
        "lower in log density. Say which is meant, by priors or rows with a recorded state."
    )
    return best.guess._replace(doubts=(doubt,))


def _examine(posterior: Posterior, mode: Guess, method: str) -> _Candidate:
    own = replace(posterior, prior=posterior.prior.without_hierarchy()).without_effects
    point = approach(own, mode, _CLOSELY).point
    density = height = np.nan_to_num(own(point)[0], nan=-np.inf)
    if method == "ml":
        likelihood = partial(posterior.marginal, with_prior=False)
        height = likelihood(approach(likelihood, mode, _CLOSELY).point)[0]
    return _Candidate(mode, posterior.standardisation.of_free.to_working(point), density, height)


def _near_the_top(candidates: list[_Candidate], field: str) -> list[_Candidate]:
    top = max(getattr(one, field) for one in candidates)
    return [one for one in candidates if not getattr(one, field) < top - _TIED]
