"""Log density plus gradient on `cav`: the model that we sample, against one that uses `expm`.

Both are compiled by nutpie and called through the C function that its sampler calls.
"""

import ctypes

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from common import (
    CAV_TRANSITIONS,
    CAV_WEIBULL,
    ILLNESS,
    PROGRESSIVE,
    best_times,
    cav_histories,
    show,
)

import bayesmsm as bm
from bayesmsm._inference.diagnostics import MESH_LIMIT
from bayesmsm._inference.modes import anchor
from bayesmsm._inference.nuts import for_nutpie
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.sampling import find_frame, find_modes
from bayesmsm._likelihood.sampled_graph import Kernels


def plain_model(transitions, covariates):
    """One matrix exponential for each distinct interval: each gap and set of covariates."""
    table = bm.load_dataset("cav")
    rows = table.groupby("PTNUM")
    table = table.assign(to=rows["state"].shift(-1), gap=-rows["years"].diff(-1).round(10))
    table = table.dropna(subset=["to"])
    distinct, which = np.unique(table[["gap", *covariates]], axis=0, return_inverse=True)
    before, after = table["state"].to_numpy() - 1, table["to"].to_numpy(int) - 1
    source, target = np.array([name.split(" -> ") for name in transitions], dtype=int).T - 1
    basis = np.zeros((len(source), 4, 4))
    basis[np.arange(len(source)), source, target] = 1
    basis[np.arange(len(source)), source, source] = -1
    with pm.Model() as model:
        log_rate = pm.Normal("log_rate", -2, 2, shape=len(source)) + np.zeros((len(distinct), 1))
        if covariates:
            effect = pm.Normal("effect", 0, 1, shape=(len(covariates), len(source)))
            log_rate = log_rate + distinct[:, 1:] @ effect
        generator = (pt.exp(log_rate) @ basis.reshape(-1, 16)).reshape((-1, 4, 4))
        row = pt.linalg.expm(generator * distinct[:, :1, None])[which, before]
        dated = (row * generator[which, :, 3]).sum(axis=1)
        seen = row[np.arange(len(after)), after]
        pm.Potential("histories", pt.log(pt.switch(after == 3, dated, seen)).sum())
    return model, len(distinct)


def fast_form(model, data):
    """What `bm.fit` gives to nutpie, in which the origin is the mode."""
    posterior = Posterior.of(model, data)
    start = anchor(posterior)
    frame, points = find_frame(posterior, find_modes(posterior, start).get("map"), start)
    likelihood, _ = posterior.likelihood.refined(points, MESH_LIMIT / 2)
    return for_nutpie(Kernels.of(likelihood, posterior.prior, frame))


def as_sampled(compiled, point=None):
    """A function that gives the log density and gradient as nutpie gets them."""
    x = np.zeros(compiled.n_dim) if point is None else np.array(point)
    gradient, density = np.empty_like(x), np.empty(1)
    kind = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
    function = kind(compiled.compiled_logp_func.address)
    addresses = [array.ctypes.data for array in (x, gradient, density, compiled.user_data)]

    def evaluate(alive=(compiled, x, gradient)):
        if function(len(x), *addresses):
            raise RuntimeError("The log density is not finite.")
        return density[0]

    return evaluate


def plain_at_mode(model, covariates):
    """The plain model at our mode, after checking that both give the same log-likelihood there."""
    mode = bm.fit_map(model, cav_histories())
    names = [f"rate[{name}]" for name in model.transitions]
    names += [f"hazard_ratio[{name}, {x}]" for x in covariates for name in model.transitions]
    point = np.log(mode.parameters[names].to_numpy())
    plain, count = plain_model(model.transitions, covariates)
    evaluate = as_sampled(nutpie.compile_pymc_model(plain, var_names=[]), point)
    size = len(model.transitions)
    prior = pm.logp(pm.Normal.dist(-2, 2), point[:size]).sum()
    prior += pm.logp(pm.Normal.dist(0, 1), point[size:]).sum()
    np.testing.assert_allclose(evaluate() - prior.eval(), mode.log_likelihood, atol=1e-5)
    print(f"Log-likelihoods agree; the plain model takes {count} exponentials.")
    return evaluate


def main():
    simple, adjusted = bm.Model(CAV_TRANSITIONS), bm.Model(CAV_TRANSITIONS, covariates="dage + sex")
    common = bm.Model(PROGRESSIVE, hazard="weibull", share={"shape": "all"})
    times = best_times(
        {
            "plain": plain_at_mode(simple, []),
            "plain, dage + sex": plain_at_mode(adjusted, ["dage", "sex"]),
            "cav": as_sampled(fast_form(simple, cav_histories())),
            "cav, dage + sex": as_sampled(fast_form(adjusted, cav_histories())),
            "cav-weibull": as_sampled(fast_form(CAV_WEIBULL, cav_histories("statemax"))),
            "cav, one Weibull shape": as_sampled(fast_form(common, cav_histories("statemax"))),
        }
    )
    for name in [name for name in times if name.startswith("cav")]:
        plain = "plain, dage + sex" if "dage" in name else "plain"
        show(f"Gradient, {name}", 1e3 * times[name], f"PyMC ({plain})", 1e3 * times[plain], "ms")
    random_effects()


def random_effects():
    """Thirty centres, against one continuous covariate that is constant within each."""
    known = bm.Model(ILLNESS, covariates="(1 | centre)").at({"rate": 0.2, "sd": 0.5})
    people = pd.DataFrame({"centre": np.arange(1500) % 30})
    data = bm.simulate(known, population=people, until=6, seed=1).observe(
        every=1, jitter=0.2, exact_entry=[3]
    )
    times = best_times(
        {
            f: as_sampled(fast_form(bm.Model(ILLNESS, covariates=f), data))
            for f in ("(1 | centre)", "centre")
        }
    )
    show(
        "Gradient, 30 centres",
        1e3 * times["(1 | centre)"],
        "as a covariate",
        1e3 * times["centre"],
        "ms",
    )


if __name__ == "__main__":
    main()
