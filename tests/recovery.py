"""Every scheme that `observe` offers, and how far ML on a simulated study falls from the truth.

An oracle shares the likelihood's formula, so it cannot find an error in that. Simulation can.
"""

import itertools
import warnings
import zlib
from typing import NamedTuple

import numpy as np

import bayesmsm as bm

PROGRESSIVE = {"well -> ill": 0.2, "well -> dead": 0.1, "ill -> dead": 0.4}
REVERSIBLE = PROGRESSIVE | {"ill -> well": 0.3}


def _rates(rates):
    return {f"rate[{name}]": rate for name, rate in rates.items()}


SHAPES = {"shape[well -> ill]": 1.4, "shape[ill -> dead]": 0.8}
ERRORS = {"misclassification[well -> ill]": 0.05, "misclassification[ill -> well]": 0.1}
MODELS = {
    "progressive": (bm.Model(list(PROGRESSIVE)), _rates(PROGRESSIVE)),
    "reversible": (bm.Model(list(REVERSIBLE)), _rates(REVERSIBLE)),
    "weibull": (
        bm.Model(list(REVERSIBLE), hazard={"well -> ill": "weibull", "ill -> dead": "weibull"}),
        _rates(REVERSIBLE) | SHAPES,
    ),
    "misread": (
        bm.Model(list(PROGRESSIVE), misclassification=["well <-> ill"]),
        _rates(PROGRESSIVE) | ERRORS,
    ),
    # Exact rows read only the state that a jump leads to, so "well" must be entered to be misread.
    "misread jumps": (
        bm.Model(list(REVERSIBLE), misclassification=["well <-> ill"]),
        _rates(REVERSIBLE) | ERRORS,
    ),
}
VISITS = {
    "every": {"every": 1.5},
    "jitter": {"every": 1.5, "jitter": 0.5},
    "at": {"at": [0.5, 2, 3, 6]},
}
DATED = [(), ("dead",), ("ill",), ("ill", "dead")]


class Design(NamedTuple):
    """`plan` is one of VISITS; "exact"; "like" others' visits; or a "copy" of a whole study."""

    model: str
    plan: str
    dated: tuple = ()
    final: str = "none"
    until: float | None = 8

    def __str__(self):
        dated = " and ".join(self.dated) or "nothing"
        length = "for life" if self.until is None else f"to {self.until}"
        return f"{self.model}, {self.plan}, {dated} dated, final {self.final}, {length}"


def designs():
    exact, visited = (
        [model for model in MODELS if model != other] for other in ("misread", "misread jumps")
    )
    found = [Design(model, "exact", until=until) for model in exact for until in (8, None)]
    choices = [visited, [*VISITS, "like", "copy"], DATED, ["none", "seen", "censored"], [8, None]]
    for design in itertools.starmap(Design, itertools.product(*choices)):
        needs_death = design.final == "censored" and "dead" not in design.dated
        # A study for life that copies another would only repeat the one that ends.
        repeats = design.until is None and design.plan in ("like", "copy", "jitter")
        if not needs_death and not repeats:
            found.append(design)
    return found


def study(design, size):
    model, truth = MODELS[design.model]
    known, seed = model.at(truth), zlib.crc32(str(design).encode())
    paths = bm.simulate(known, size, until=design.until, seed=seed)
    if design.plan == "exact":
        return paths.observe()
    options = {"exact_entry": design.dated, "final": design.final}
    if design.plan in VISITS:
        return paths.observe(**VISITS[design.plan], **options)
    real = bm.simulate(known, size, until=8, seed=seed + 1).observe(**VISITS["jitter"], **options)
    if design.plan == "like":
        return paths.observe(like=real, final=design.final)
    return bm.simulate(known, like=real, seed=seed).observe()


def recover(design, size):
    """Each estimate's relative error, and its error in standard errors."""
    model, truth = MODELS[design.model]
    with warnings.catch_warnings():
        warnings.simplefilter("error", bm.BayesMSMWarning)
        found = bm.fit_ml(model, study(design, size)).summary().loc[list(truth)]
    error = found["estimate"] - np.array(list(truth.values()))
    return error / np.array(list(truth.values())), error / found["se"]
