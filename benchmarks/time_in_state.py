"""Reset clocks with unseen times of entry: cost against the forward clock, and with size."""

import warnings

import numpy as np
import pandas as pd
from common import ILLNESS, best_times, seconds, show
from gradient import as_sampled, fast_form

import bayesmsm as bm
from bayesmsm._inference.diagnostics import convergence_verdict
from bayesmsm._inference.posterior import Posterior
from bayesmsm._public import contents


def against_the_forward_clock():
    table = bm.load_dataset("cav_progressive")
    data = bm.Histories(table, subject="subject", time="time", state="state", exact_entry=[3])
    sampled, kernels = {}, {}
    for clock in ("forward", "reset"):
        model = bm.Model(ILLNESS, hazard="weibull", clock=clock, covariates={"1 -> 2": "old_donor"})
        bm.fit(model, data, seed=0, draws=400, progress=False)  # so that all is compiled
        taken, fit = seconds(bm.fit, model, data, seed=1, progress=False)
        checks, likelihood = fit.diagnostics, contents(fit).posterior.likelihood
        print(
            f"{clock}: sampled in {taken:.1f} s with {checks.divergences} divergences, to an error "
            f"of {checks.mesh_error:.2g}. {convergence_verdict(checks)}"
        )
        point = contents(fit).pooled.mean(axis=0)
        kernels[clock] = lambda likelihood=likelihood, point=point: likelihood.with_gradient(point)
        sampled[clock] = as_sampled(fast_form(model, data))
    for work, functions in (("Gradient as sampled", sampled), ("Its likelihood alone", kernels)):
        best = best_times(functions)
        show(f"{work}, forward clock", 1e3 * best["forward"], "reset", 1e3 * best["reset"], "ms")


def with_size(name, transitions, sizes):
    """Every subject has their own visits and covariate, so nothing is shared between them."""
    model = bm.Model(transitions, hazard="weibull", clock="reset", covariates="x")
    known, gradients = model.at({"rate": 0.2, "shape": 1.3, "hazard_ratio": 1.3}), {}
    for size in sizes:
        people = pd.DataFrame({"x": np.random.default_rng(0).normal(size=size)})
        paths = bm.simulate(known, population=people, until=6, seed=1)
        data = paths.observe(every=1, jitter=0.3, exact_entry=[3])
        likelihood = Posterior.of(model, data).likelihood
        point = contents(known).working(likelihood.tied)
        gradients[size] = lambda likelihood=likelihood, point=point: likelihood.with_gradient(point)
    for size, taken in best_times(gradients, rounds=5).items():
        print(f"{name}, {size:,} subjects: {1e3 * taken:.3g} ms, {1e6 * taken / size:.3g} µs each")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.BayesMSMWarning)
    against_the_forward_clock()
    with_size("Illness-death", ILLNESS, [1_000, 10_000, 100_000])
    with_size("Reversible", [*ILLNESS, "2 -> 1"], [100, 1_000, 10_000])
