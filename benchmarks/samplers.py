"""Other ways to sample, against `bm.fit`; and how cleanly pools and horseshoes sample."""

import warnings
from unittest import mock

import arviz as az
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
from common import CAV_TRANSITIONS, ILLNESS, cav_histories, seconds, show

import bayesmsm as bm

ROUNDS = 15


def least_ess(idata):
    return az.ess(idata, var_names="rate")["rate"].min().item()


def on_cav():
    """Each with its own defaults, on one core. They take turns, to meet the same noise."""
    model, data = bm.Model(CAV_TRANSITIONS), cav_histories()
    graph, compile_model, compiled = bm.pymc_model(model, data), nutpie.compile_pymc_model, []

    def compile_once(*args, **options):
        if not compiled:
            compiled.append(compile_model(*args, **options))
        return compiled[0]

    def plainly(seed):
        with mock.patch.object(nutpie, "compile_pymc_model", compile_once):
            return pm.sample(model=graph, cores=1, random_seed=seed, quiet=True)

    def ours(seed, **options):
        return bm.fit(model, data, cores=1, seed=seed, progress=False, **options).idata

    ways = {
        "bm.fit": ours,
        "pm.sample on bm.pymc_model": plainly,
        "sampler='pymc'": lambda seed: ours(seed, sampler="pymc"),
    }
    rates = {name: [] for name in ways}
    for seed in range(1 + ROUNDS):
        for name, way in ways.items():
            time, idata = seconds(way, seed)
            rates[name].append(least_ess(idata) / time)
    usual, *others = (np.median(found[1:]) for found in rates.values())  # the first compiles
    for name, rate in zip(list(ways)[1:], others, strict=True):
        show("Effective draws a second, cav", usual, name, rate, "")


def approximation(size=10_000):
    model = bm.Model(ILLNESS, covariates="x")
    people = pd.DataFrame({"x": np.random.default_rng(1).normal(size=size)})
    paths = bm.simulate(
        model.at({"rate": 0.15, "hazard_ratio": 1.3}), population=people, until=6, seed=1
    )
    data = paths.observe(every=1, jitter=0.2, exact_entry=[3])
    bm.fit(model, data, draws=8, tune=10, seed=1, progress=False)
    quick, rough = seconds(bm.fit, model, data, method="laplace", seed=1)
    slow, exact = seconds(bm.fit, model, data, seed=1, progress=False)
    show(f"method='laplace', {size:,} subjects", quick, "NUTS", slow)
    one, other = rough.summary(), exact.summary()
    print(
        f"Pareto k {rough.diagnostics.pareto_k:.2f}; means within "
        f"{((one['mean'] - other['mean']) / other['sd']).abs().max():.3f} standard deviations, and "
        f"those within {(one['sd'] / other['sd'] - 1).abs().max():.1%}."
    )


def sparse_study(seed, correlation):
    """500 people seen at visits, with 20 covariates of which the first three act."""
    rng = np.random.default_rng(seed)
    own, common = rng.normal(size=(500, 20)), rng.normal(size=(500, 1))
    people = pd.DataFrame(np.sqrt(1 - correlation) * own + np.sqrt(correlation) * common)
    people = people.add_prefix("x")
    formula = {"1 -> 2": " + ".join(people)}
    real = {f"hazard_ratio[1 -> 2, x{k}]": ratio for k, ratio in enumerate([2.0, 0.55, 1.65])}
    model = bm.Model(ILLNESS, covariates=formula, priors={"hazard_ratio": bm.Horseshoe()})
    known = model.at({"rate": 0.2, "hazard_ratio": 1} | real)
    paths = bm.simulate(known, population=people, until=5, seed=seed)
    return model, paths.observe(every=1, exact_entry=[3])


def describe(name, fits):
    effects = [fit.summary().filter(regex="^hazard_ratio", axis=0) for fit in fits]
    found = pd.concat([(one["lower"] > 1) | (one["upper"] < 1) for one in effects], axis=1)
    divergences = sum(fit.diagnostics.divergences for fit in fits)
    print(
        f"{name}, {len(fits)} fits: {divergences} divergences, "
        f"R-hat at most {max(fit.diagnostics.max_r_hat for fit in fits):.3f}, bulk ESS at least "
        f"{min(fit.diagnostics.min_ess_bulk for fit in fits):.0f}. Fits whose interval leaves out "
        f"1: {found.sum(axis=1)[found.any(axis=1)].to_dict()}"
    )


def hierarchies(count=10):
    for correlation in (0, 0.5):
        studies = (sparse_study(seed, correlation) for seed in range(count))
        fits = [bm.fit(*study, seed=1, progress=False) for study in studies]
        describe(f"Horseshoe, correlation {correlation}", fits)
    model = bm.Model(CAV_TRANSITIONS, covariates="dage + sex", priors={"hazard_ratio": bm.Pooled()})
    fits = [bm.fit(model, cav_histories(), seed=seed, progress=False) for seed in range(count)]
    describe("Pooled on cav", fits)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.BayesMSMWarning)
    on_cav()
    approximation()
    hierarchies()
