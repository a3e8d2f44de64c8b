"""How often each method gives a usable answer on 200 small, sparse data sets.

Each has 100 subjects in 8 groups, seen for four years. The group acts on two of four rates.
"""

import io
import multiprocessing
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from common import run_r

import bayesmsm as bm

MODEL = bm.Model(["1 <-> 2", "1 -> 3", "2 -> 3"], covariates={"1 -> 2": "group", "2 -> 3": "group"})
WIDE = 10
"""A standard error past this, on the log scale, is no answer."""


def study(seed):
    warnings.simplefilter("ignore", bm.BayesMSMWarning)
    people = pd.DataFrame({"group": np.resize(list("abcdefgh"), 100)})
    known = MODEL.at({"rate": 0.3, "rate[1 -> 3]": 0.05, "hazard_ratio": 1})
    data = bm.simulate(known, population=people, until=4, seed=seed).observe(
        every=1, exact_entry=[3], final="none"
    )
    fit = bm.fit(MODEL, data, seed=seed, cores=1, progress=False)
    summary = fit.ml.summary()
    widest = (summary["se"] / summary["estimate"]).max(skipna=False)
    return data.to_frame(), (fit.diagnostics.ok, fit.ml.converged, fit.ml.log_likelihood, widest)


if __name__ == "__main__":
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        tables, results = zip(*pool.map(study, range(200)), strict=True)
    ours = pd.DataFrame(results, columns=["sampled", "ok", "ll", "se"])
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        pd.concat(dict(enumerate(tables)), names=["dataset", "row"]).to_csv(file.name)
        msm = pd.read_csv(
            io.StringIO(run_r("msm_sparse.R", file.name)), sep=r"\s+", names=["ok", "ll", "se"]
        )
    print(f"Bayesian fit: {ours['sampled'].mean():.1%} pass every check.")
    for name, own, other in [("Our ML", ours, msm), ("msm", msm, ours)]:
        claimed, sound = own["ok"] == 1, (own["se"] < WIDE) & (own["ll"] > other["ll"] - 0.01)
        print(
            f"{name}: {(claimed & sound).mean():.1%} usable, {(~claimed).mean():.1%} say that "
            "they failed, "
            f"{(claimed & ~sound).mean():.1%} fail silently (a standard error over {WIDE}, or a "
            "lower maximum than the other's)."
        )
