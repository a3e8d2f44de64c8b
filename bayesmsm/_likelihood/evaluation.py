"""`log_likelihood`: the likelihood at known parameters."""

from __future__ import annotations

import numpy as np

from bayesmsm._data.dates import require_same_unit
from bayesmsm._errors import ModelError, expect, warn
from bayesmsm._likelihood.dispatch import make_likelihood
from bayesmsm._likelihood.likelihood import NOT_INTEGRATED, require_computable
from bayesmsm._model.definition import AnyData
from bayesmsm._model.follow_up.follow_up import read_follow_up
from bayesmsm._model.known import KnownModel
from bayesmsm._public import contents


def log_likelihood(known: KnownModel, histories: AnyData) -> float:
    """The log-likelihood of histories under a model with known parameters.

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
    if given.definition.has_groups:
        raise ModelError(
            f"With random effects there is no log-likelihood at known values: {NOT_INTEGRATED}"
        )
    follow_up = read_follow_up(*given.definition.match(histories))
    require_same_unit(given.time_unit, follow_up.time_unit)
    tied = given.tie(follow_up, "sample")
    working = given.working(tied)
    tolerance = 1e-8 * float(follow_up.weight.sum())
    value, error = make_likelihood(follow_up, tied).accurately(working, tolerance)
    require_computable(np.array(value))
    for message in follow_up.warnings:
        if message not in follow_up.weight_warnings:
            warn(message)
    if error > max(1e-5, tolerance, 1e-7 * abs(value)):
        warn(f"A hazard changes so sharply that the log-likelihood may be out by {error:.2g}.")
    return value
