"""Time and memory as data grow. Memory is measured in a new process for each size."""

import tempfile
import warnings

import numpy as np
import pandas as pd
from common import best_times, in_new_process, peak_megabytes, seconds

import bayesmsm as bm
from bayesmsm._inference.posterior import Posterior

MODEL = bm.Model(["1 <-> 2", "1 -> 3", "2 -> 3"], covariates="x")
COLUMNS = {"subject": "subject", "time": "time", "state": "state", "exact_entry": [3]}


def write(size, path):
    """Ten visits each, or fewer for the few who die."""
    known = MODEL.at(
        {"rate": 0.2, "rate[1 -> 3]": 0.002, "rate[2 -> 3]": 0.01, "hazard_ratio": 1.3}
    )
    people = pd.DataFrame({"x": np.random.default_rng(0).standard_normal(size)})
    paths = bm.simulate(known, population=people, until=9.5, seed=1)
    paths.observe(every=1, jitter=0.3, exact_entry=[3], final="none").to_frame().to_csv(
        path, index=False
    )


def reading(path, warm_up):
    bm.prior_summary(MODEL, bm.Histories(warm_up, **COLUMNS))
    before = peak_megabytes()
    taken, _ = seconds(lambda: bm.prior_summary(MODEL, bm.Histories(path, **COLUMNS)))
    return taken, peak_megabytes() - before


def gradient(path):
    likelihood = Posterior.of(MODEL, bm.Histories(path, **COLUMNS)).likelihood
    return lambda: likelihood.with_gradient(np.log([0.2, 0.2, 0.002, 0.01, *[1.3] * 4]))


def fitting(path):
    data = bm.Histories(path, **COLUMNS)
    mode, _ = seconds(bm.fit_map, MODEL, data)
    with warnings.catch_warnings(action="ignore", category=bm.BayesMSMWarning):  # a short run
        sampling, fit = seconds(
            bm.fit,
            MODEL,
            data,
            draws=100,
            tune=30,
            target_accept=0.8,
            max_depth=2,
            chains=2,
            seed=1,
            progress=False,
        )
        loo, _ = seconds(bm.loo, fit)
    return mode, sampling, loo, peak_megabytes()


def averaging(size):
    data = bm.simulate(
        MODEL.at({"rate": 0.2, "hazard_ratio": 1.3}),
        population=pd.DataFrame({"x": [0.0, 1] * 200}),
        until=5,
        seed=1,
    )
    fit, before = bm.fit_ml(MODEL, data.observe()), peak_megabytes()
    people = pd.DataFrame({"x": np.linspace(-2, 2, size)})
    taken, _ = seconds(bm.occupancy, fit, range(1, 21), population=people, draws=200)
    return taken, peak_megabytes() - before


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        files = {size: f"{folder}/{size}.csv" for size in (100, 10_000, 100_000)}
        for size, path in files.items():
            write(size, path)
        gradients = best_times(
            {size: gradient(files[size]) for size in (10_000, 100_000)}, budget=0.2
        )
        columns = [
            "read and check, s",
            "added MB",
            "gradient, ms",
            "MAP, s",
            "short NUTS, s",
            "LOO, s",
            "peak MB",
        ]
        rows = {
            size: [
                *in_new_process(reading, files[size], files[100]),
                1e3 * gradients[size],
                *in_new_process(fitting, files[size]),
            ]
            for size in (10_000, 100_000)
        }
    table = pd.DataFrame(rows, index=columns).rename_axis(columns="subjects")
    print(table.assign(growth=table[100_000] / table[10_000]).round(2))
    taken, memory = in_new_process(averaging, 10_000)
    print(
        f"Occupancy over 10,000 people, 200 draws, 20 times: {taken:.1f} s and {memory:.0f} MB "
        "more; holding it all would take 960 MB."
    )
