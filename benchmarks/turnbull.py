"""Turnbull's estimate against R's survfit, and how often its intervals cover the truth."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmsm as bm

TIMES = np.array([0.5, 1, 2])
SURVFIT = """
rows <- read.csv(commandArgs(trailingOnly = TRUE)[1])
fit <- survival::survfit(survival::Surv(left, right, type = "interval2") ~ 1, rows)
cat(summary(fit, times = c(0.5, 1, 2))$surv)
"""


def study(rng, n, *, on_schedule):
    """Exponential times, and eight visits: some of those at every half unit, or at random times."""
    event = rng.exponential(1.5, n)[:, None]
    visits = rng.uniform(0, 4, (n, 8))
    if on_schedule:
        visits = np.where(rng.random((n, 8)) < 0.6, np.arange(1, 9) / 2, np.nan)
    left = np.where(visits < event, visits, 0).max(axis=1)
    right = np.where(visits >= event, visits, np.inf).min(axis=1)
    return pd.DataFrame({"left": left, "right": np.where(np.isinf(right), np.nan, right)})


def estimate(rows):
    return bm.turnbull(bm.Histories.from_interval(rows, left="left", right="right")).at(TIMES)


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    rows = study(rng, 200, on_schedule=True)
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(Path(folder) / "a.csv", index=False, na_rep="NA")
        command = ["Rscript", "-e", SURVFIT, Path(folder) / "a.csv"]
        theirs = np.array(subprocess.check_output(command, text=True).split(), dtype=float)
    print(f"Largest gap from survfit: {np.abs(estimate(rows)['estimate'] - theirs).max():.1e}")
    truth = np.exp(-TIMES / 1.5)
    for on_schedule in (True, False):
        found = [estimate(study(rng, 200, on_schedule=on_schedule)) for _ in range(400)]
        covered = np.mean([(one["lower"] <= truth) & (truth <= one["upper"]) for one in found])
        print(f"Visits {'on a schedule' if on_schedule else 'at random'}: {covered:.1%} covered")
