"""`fev` with default settings from ten seeds. The exit status is 1 if any fit falls short."""

import sys

import numpy as np
from common import FEV, fev_histories, seconds

import bayesmsm as bm


def is_sound(seed):
    taken, fit = seconds(bm.fit, FEV, fev_histories(), seed=seed, progress=False)
    checks, means = fit.diagnostics, fit.idata["posterior"]["marker_mean"].to_numpy()
    falls = np.mean(means[..., 0] > means[..., 1])
    print(
        f"seed {seed}: means {means.mean(axis=(0, 1)).round(2)}, falling in {falls:.0%} of draws; "
        f"{checks.divergences} divergences, R-hat {checks.max_r_hat:.4f}, "
        f"bulk ESS {checks.min_ess_bulk:.0f}, {taken:.0f} s",
        flush=True,
    )
    return falls == 1 and checks.divergences == 0 and checks.max_r_hat <= 1.01


if __name__ == "__main__":
    verdicts = [is_sound(seed) for seed in range(1, 11)]
    sys.exit(not all(verdicts))
