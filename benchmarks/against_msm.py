"""Maximum likelihood with standard errors against R's msm, each in a warm process."""

import numpy as np
from common import (
    CAV_TRANSITIONS,
    FEV,
    PROGRESSIVE,
    best_times,
    cav_histories,
    fev_histories,
    run_r,
    show,
)

import bayesmsm as bm


def cav_covariates():
    model = bm.Model(CAV_TRANSITIONS, covariates={"1 -> 2": "dage + sex", "1 -> 4": "dage"})
    return bm.fit_ml(model, cav_histories())


def cav_misclassified():
    model = bm.Model(PROGRESSIVE, misclassification=["1 <-> 2", "2 <-> 3"])
    return bm.fit_ml(model, cav_histories(certain="firstobs"))


def fev_marker():
    return bm.fit_ml(FEV, fev_histories())


if __name__ == "__main__":
    fits = cav_covariates, cav_misclassified, fev_marker
    for fit, line in zip(fits, run_r("msm_times.R").splitlines(), strict=True):
        theirs, log_likelihood = map(float, line.split())
        np.testing.assert_allclose(fit().log_likelihood, log_likelihood, atol=0.01)
        ours = best_times({"ours": lambda fit=fit: fit().summary()}, rounds=3)["ours"]
        show(f"ML, {fit.__name__} (log-likelihoods agree)", ours, "msm", theirs)
