"""The PyMC model.

Its graph is the same for every model: one free vector, and two arrays of packed data. So compiled
code is reused across data sets, priors and hazards.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayesmsm._arrays import Floats
from bayesmsm._likelihood.likelihood import Likelihood
from bayesmsm._likelihood.ops import Values
from bayesmsm._model.hazards.hazard import BasisHazard
from bayesmsm._model.parameters.table import FRAILTY
from bayesmsm._model.priors.joint import JointPrior
from bayesmsm._model.tied import TiedModel

FREE, OBSERVED = "coordinates", "histories"
PRIOR_DATA, LIKELIHOOD_DATA = "packed_prior", "packed_likelihood"


def build(likelihood: Likelihood, prior: JointPrior, origin: Floats, axes: Floats) -> pm.Model:
    """A model whose free variable `u` gives the standard coordinates `origin + axes u`."""
    structure = likelihood.structure
    profiles = structure.profiles()[0]
    families = tuple(t.family for t in profiles if not isinstance(t.family, BasisHazard))
    prior_data = pytensor.shared(prior.pack(origin, axes), name=PRIOR_DATA)
    data = pytensor.shared(likelihood.data, name=LIKELIHOOD_DATA)

    def draw(*_: Any, rng: np.random.Generator, size: Any) -> Floats:
        standard = prior.to_standard(prior.sample(1, rng))[0]
        standard[: len(origin)] = np.linalg.solve(axes, standard[: len(origin)] - origin)
        return standard.reshape(size)

    with pm.Model(coords={"subject": likelihood.records.subjects}) as model:
        free = pm.CustomDist(
            FREE,
            logp=lambda value: Values("log_prior", families)(value, prior_data),
            random=draw,
            support_point=lambda variable, size: pt.zeros(size),
            shape=prior.size,
        )
        working = Values("working", families)(free, prior_data)
        _report(model, structure, working)
        pm.CustomDist(
            OBSERVED,
            working,
            # PyMC gives `working` a leading axis, to broadcast against the subjects.
            logp=lambda value, working: Values("log_likelihood", families)(working[0], data),
            signature="(parameter)->()",
            observed=np.zeros(len(likelihood.records.subjects)),
            dims="subject",
        )
    return model


def _report(model: pm.Model, structure: TiedModel, free: Any) -> None:
    """Add a deterministic for each kind of reported parameter."""
    n_free, chances = structure.parameters.n_free, structure.chances
    values = pt.concatenate([free[:n_free], structure.parameters.fixed])
    if structure.blocks:
        model.add_coord(f"{FRAILTY}_dim", [p for block in structure.blocks for p in block.places])
        pm.Deterministic(FRAILTY, pt.exp(free[n_free:]), dims=f"{FRAILTY}_dim")
    derived = [
        -values[d.source] * (1.0 if d.divisor is None else pt.exp(-values[d.divisor]))
        for d in structure.derived
    ]
    working = pt.concatenate([values[structure.parameters.index], *(d[None] for d in derived)])
    natural = pt.switch(
        structure.positive[: len(structure.parameters.index) + len(derived)],
        pt.exp(working),
        working,
    )
    if len(chances.entry):
        odds = pt.switch(chances.entry < 0, 1.0, pt.exp(values[chances.kernel.member]))
        total = (odds * chances.free) @ (chances.group[:, None] == chances.group).astype(float)
        by_slot = pt.switch(chances.free, chances.room * odds / total, odds)
        natural = pt.concatenate([natural, [0.0]])[structure._chances].set(
            by_slot[structure._slots]
        )
    for kind, (positions, places) in structure.by_kind().items():
        if places == [""]:
            pm.Deterministic(kind, natural[positions[0]])
        else:
            model.add_coord(f"{kind}_dim", places)
            pm.Deterministic(kind, natural[positions], dims=f"{kind}_dim")
