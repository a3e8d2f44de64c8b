"""`log_likelihood`: the likelihood at known parameters."""

from __future__ import annotations

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._data.dates import require_same_unit
from bayesmsm._errors import ModelError, expect, warn
from bayesmsm._likelihood.external import whole_likelihood
from bayesmsm._likelihood.group_integral import GroupIntegral, why_no_integral
from bayesmsm._likelihood.likelihood import Likelihood, require_computable
from bayesmsm._model.definition import AnyData
from bayesmsm._model.follow_up.follow_up import read_follow_up
from bayesmsm._model.known import KnownModel
from bayesmsm._public import contents


def log_likelihood(known: KnownModel, histories: AnyData) -> float:
    """The log-likelihood of histories under a model with known parameters.

    Any random effects are integrated out, and any `external` counts are included.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"id": 1, "t": [0, 40], "state": "alive"})
    >>> histories = bm.Histories(table, subject="id", time="t", state="state")
    >>> bm.log_likelihood(bm.Model(["alive -> dead"]).at({"rate": 1}), histories)
    -40.0
    """
    given = contents(
        expect("known", known, KnownModel, "a model with known parameters, from model.at({...})")
    )
    follow_up = read_follow_up(*given.definition.match(histories))
    require_same_unit(given.time_unit, follow_up.time_unit)
    tied = given.tie(follow_up, "sample")
    working = given.working(tied)
    likelihood = whole_likelihood(follow_up, tied)
    tolerance = 1e-8 * likelihood.slack * float(follow_up.weight.sum())
    if given.definition.has_groups:
        value, error = _over_groups(likelihood, working, tolerance)
    else:
        value, error = likelihood.accurately(working, tolerance)
    require_computable(np.array(value))
    for message in follow_up.warnings:
        if message not in follow_up.weight_warnings:
            warn(message)
    if error > max(1e-5 * likelihood.slack**2, tolerance, 1e-7 * abs(value)):
        warn(f"A hazard changes so sharply that the log-likelihood may be out by {error:.2g}.")
    return value


def _over_groups(likelihood: Likelihood, free: Floats, tolerance: float) -> tuple[float, float]:
    if reason := why_no_integral(likelihood):
        raise ModelError(f"With these random effects there is no log-likelihood: {reason}")
    likelihood, error = likelihood.refined(GroupIntegral(likelihood).about_modes(free), tolerance)
    level, further = GroupIntegral(likelihood).refined(free, 100 * tolerance)
    return float(
        GroupIntegral(likelihood, level).by_group(free).sum()
    ), error + further if further > 1e-3 else error
