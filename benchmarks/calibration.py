"""Simulation-based calibration of three models, and of one deliberately wrong likelihood.

Words on the command line choose the studies whose names hold them.
"""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from common import ILLNESS

import bayesmsm as bm

EFFECT = bm.LogNormal(lower=0.5, upper=2)
PANEL = bm.Model(
    ["1 <-> 2", "1 -> 3", "2 -> 3"],
    covariates={"1 -> 2": "x"},
    priors={"rate": bm.LogNormal(lower=0.05, upper=0.5), "hazard_ratio": EFFECT},
)
PUBERTY = bm.Model(
    ILLNESS,
    hazard="weibull",
    covariates="window(onset, -1, 1)",
    priors={
        "rate": bm.LogNormal(lower=0.02, upper=0.1),
        "shape": bm.LogNormal(lower=0.7, upper=1.4),
        "hazard_ratio": bm.LogNormal(lower=0.7, upper=4),
    },
)
UNSEEN_ONSET = bm.Model(
    ILLNESS,
    hazard="weibull",
    clock="reset",
    covariates={"1 -> 2": "x"},
    priors={
        "rate": bm.LogNormal(lower=0.05, upper=0.3),
        "shape": bm.LogNormal(lower=0.6, upper=2),
        "hazard_ratio": EFFECT,
    },
)


def deaths_at_visits_taken_as_dated(paths):
    rows = paths.observe(every=2).to_frame()
    return bm.Histories(rows, subject="subject", time="time", state="state", exact_entry=[3])


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    adults = {"population": pd.DataFrame({"x": rng.standard_normal(100)}), "until": 8}
    children = {"population": pd.DataFrame({"onset": rng.normal(11.5, 1.2, 60)}), "until": 16}
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for name, model, observe, design in [
            (
                "Reversible panel model",
                PANEL,
                lambda paths: paths.observe(every=1, jitter=0.2, exact_entry=[3]),
                adults,
            ),
            (
                "Weibull illness-death with a puberty window",
                PUBERTY,
                lambda paths: paths.observe(every=1, exact_entry=[3]),
                children,
            ),
            (
                "Weibull illness-death on reset clocks, with unseen onsets",
                UNSEEN_ONSET,
                lambda paths: paths.observe(every=1, jitter=0.2, exact_entry=[3]),
                adults,
            ),
            (
                "Wrong on purpose: deaths seen at visits, taken as dated",
                PANEL,
                deaths_at_visits_taken_as_dated,
                adults,
            ),
        ]:
            if not all(word in name for word in sys.argv[1:]):
                continue
            print(f"\n{name}\n{bm.calibrate(model, observe, executor=pool, **design)}", flush=True)
