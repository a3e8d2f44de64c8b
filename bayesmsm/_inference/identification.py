"""Whether a maximum exists and is unique, and if not, which parameters are to blame."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats
from bayesmsm._errors import listing
from bayesmsm._inference.optimise import Mode, Objective
from bayesmsm._model.graph import reachability
from bayesmsm._model.priors.joint import JointPrior

FLAT = 1e-4
"""Less curvature than this is a standard error of over 100 standard units."""


class Finding(NamedTuple):
    """Parameters that the likelihood does not settle."""

    message: str
    limits: dict[str, float]  # each one's limit: 0, an infinity, or NaN if it has none


def examine(
    objective: Objective, mode: Mode, inside: Floats, prior: JointPrior, unit_weight: float
) -> tuple[Floats, list[Finding]]:
    """The covariance of what is identified, and findings on the rest.

    `inside` is a well-behaved point, from which a run towards a boundary can be recognised.
    """
    curvatures, axes = np.linalg.eigh(mode.information)
    flat = curvatures < FLAT * min(1.0, unit_weight)
    covariance = (axes[:, ~flat] / curvatures[~flat]) @ axes[:, ~flat].T
    if not flat.any():
        return covariance, []
    projector = axes[:, flat] @ axes[:, flat].T
    linked = reachability(np.abs(projector) > 1e-3)
    clusters = np.unique(linked[np.diag(projector) > 1e-3], axis=0)[::-1]
    return covariance, [
        _finding(objective, mode, inside, prior, projector * np.outer(cluster, cluster), cluster)
        for cluster in clusters
    ]


def _finding(
    objective: Objective,
    mode: Mode,
    inside: Floats,
    prior: JointPrior,
    projector: Floats,
    cluster: Bools,
) -> Finding:
    tied, standardisation = prior.tied, prior.standardisation.of_free
    jacobian = tied.reported.jacobian(standardisation.to_working(mode.point))
    jacobian = jacobian @ standardisation.jacobian(mode.point)
    size = np.hypot.reduce(np.abs(jacobian), axis=1)  # whose squares may overflow
    involved = np.flatnonzero(np.linalg.norm(jacobian @ projector, axis=1) > 1e-3 * size)
    culprits = [tied.parameters.leaders[i] for i in np.flatnonzero(cluster)]
    # A centred rate can run away while the reported one, at covariates of zero, stays put.
    culprits = [e for e in culprits if tied.reported.names.index(e.name) in involved] or culprits
    names = listing(parameter.name for parameter in culprits)

    run = projector @ (mode.point - inside)
    distance = float(np.linalg.norm(run))
    runs_away = (
        distance > 0.1
        and objective(mode.point - run)[0] < mode.value - 1e-6
        and objective(mode.point + run / distance)[0] > mode.value - 1e-6
    )
    limits = dict.fromkeys((tied.reported.names[i] for i in involved), np.nan)
    if not runs_away or np.trace(projector) > 1.5:
        how = "it, so it is" if len(culprits) == 1 else "some combination of them, so they are"
        return Finding(
            f"The data do not determine {names}: the likelihood is flat along {how} not "
            "identified. Look for covariates "
            "that duplicate each other or never vary, and for a state that nobody is seen in.",
            limits,
        )
    lowest, highest = tied.reported.from_unbounded(np.array([[-np.inf], [np.inf]]))
    for i in involved:
        limits[tied.reported.names[i]] = highest[i] if jacobian[i] @ run > 0 else lowest[i]
    if len(culprits) > 1 and all(
        e.kind == "rate" and limits.get(e.name) == np.inf for e in culprits
    ):
        return Finding(
            f"The speed of {names} is not identified: the likelihood keeps rising as they run to "
            "infinity together. The visits are too far apart to show how fast subjects move. "
            "Fix one rate, or merge the states.",
            limits,
        )
    words = {0.0: "0", 1.0: "1", -1.0: "-1", np.inf: "infinity", -np.inf: "minus infinity"}
    runs = listing(
        f"{e.name} runs to {words[limits[e.name]]}" for e in culprits if e.name in limits
    )
    return Finding(
        f"{runs}: the likelihood is highest on the boundary, where there is no standard error. "
        "The data may hold no event that needs it. Remove, share or fix it, or give it a prior.",
        limits,
    )
