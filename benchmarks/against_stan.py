"""Sampling against Stan, on the same data, model and priors."""

import contextlib
import io
import warnings

import arviz as az
import numpy as np
import pandas as pd
import stan
from common import CAV_TRANSITIONS, ROOT, best_times, cav_histories, outside, seconds, show
from gradient import as_sampled, fast_form

import bayesmsm as bm
from bayesmsm._inference.diagnostics import convergence_verdict

PRIORS = {"rate": bm.LogNormal(-2, 2), "hazard_ratio": bm.LogNormal(0, 1)}


def quietly(function, *args, **kwargs):
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        return function(*args, **kwargs)


def in_stan(fit, subject, time, design):
    """Stan's model and our mode in its terms, after checking its log-likelihood there."""
    table, moves = fit.histories.to_frame(), fit.model.transitions
    rows = table.groupby(subject)
    after, gap = rows["state"].shift(-1), -rows[time].diff(-1).round(10)
    used = after.notna().to_numpy()
    patterns, pattern = np.unique(design[used], axis=0, return_inverse=True)
    distinct, interval = np.unique(np.c_[pattern + 1, gap[used]], axis=0, return_inverse=True)
    kinds, count = np.unique(
        np.c_[interval + 1, table["state"][used], after[used]].astype(int),
        axis=0,
        return_counts=True,
    )
    source, sink = np.array([name.split(" -> ") for name in moves], dtype=int).T
    data = {"n_states": len(fit.model.states), "n_moves": len(moves), "n_columns": design.shape[1]}
    data |= {"n_patterns": len(patterns), "n_distinct": len(distinct), "n_kinds": len(kinds)}
    data |= {"source": source, "sink": sink, "design": patterns, "count": count}
    data |= {"pattern": distinct[:, 0].astype(int), "gap": distinct[:, 1]}
    data |= dict(zip(("interval", "before", "after"), kinds.T, strict=True))
    # No seed: with one, PyStan would answer a second run from its cache.
    model = quietly(stan.build, (ROOT / "benchmarks/panel.stan").read_text("utf-8"), data=data)
    logs = np.log(fit.map.parameters)
    rate = logs[[f"rate[{move}]" for move in moves]].to_numpy()
    effect = np.array(
        [[logs[f"hazard_ratio[{move}, {name}]"] for move in moves] for name in design]
    )
    prior = -0.5 * (((rate + 2) / 2) ** 2).sum() - 0.5 * (effect**2).sum()
    mode = {"log_rate": rate.tolist()} | ({"effect": effect.tolist()} if effect.size else {})
    value = model.log_prob(np.append(rate, effect.T).tolist())
    np.testing.assert_allclose(value - prior, fit.map.log_likelihood, atol=1e-4)
    print(f"Log-likelihoods agree; Stan takes {len(distinct)} exponentials.")
    return model, mode


def cav():
    """Ours pays for its warm-up, modes and checks; Stan only for the draws that it keeps."""
    model = bm.Model(CAV_TRANSITIONS, priors={"rate": PRIORS["rate"]})
    bm.fit(model, cav_histories(), seed=0, progress=False)
    ours, fit = seconds(bm.fit, model, cav_histories(), seed=1, cores=1, progress=False)
    peer, mode = in_stan(fit, "PTNUM", "years", pd.DataFrame(index=fit.histories.to_frame().index))
    total, draws = seconds(
        quietly,
        peer.sample,
        num_chains=1,
        num_warmup=200,
        num_samples=500,
        save_warmup=True,
        init=[mode],
    )
    steps, rates = draws["n_leapfrog__"].ravel(), np.exp(draws["log_rate"][:, 200:])
    ess, summary = np.array([az.ess(own[None]) for own in rates]), fit.summary()
    error = summary["sd"] * np.sqrt(1 / ess + 1 / summary["ess_bulk"])
    assert (np.abs(rates.mean(axis=1) - summary["mean"]) < 4 * error).all(), (
        "The posteriors differ."
    )
    theirs = total * steps[200:].sum() / steps.sum() / ess.min()
    print(f"Posterior means agree. Stan's gradient takes {1e3 * total / steps.sum():.3g} ms.")
    show(
        "One effective draw on one core, cav",
        1e3 * ours / summary["ess_bulk"].min(),
        "Stan",
        1e3 * theirs,
        "ms",
    )


def cognition():
    if not (path := outside("cognition.csv")):
        return
    moves = ["1 <-> 2", "2 <-> 3", "3 <-> 4", "1 -> 5", "2 -> 5", "3 -> 5", "4 -> 5"]
    model = bm.Model(moves, covariates="gender * y5010 + raeducl", priors=PRIORS)
    data = bm.Histories(path, subject="idauniq", time="agey", state="state", exact_entry=[5])
    for name, own in [
        ("default", bm.Model(moves, covariates="gender * y5010 + raeducl")),
        ("Stan's", model),
    ]:
        taken, fit = seconds(bm.fit, own, data, seed=1, progress=False)
        print(
            f"cognition, {name} priors, {fit.map.n_parameters} parameters: {taken / 60:.2f} "
            f"minutes. {convergence_verdict(fit.diagnostics)}"
        )
    table = data.to_frame()
    design = pd.get_dummies(
        table[["gender", "y5010", "raeducl"]], prefix_sep="=", drop_first=True
    ).astype(float)
    design["gender=woman:y5010"] = design["gender=woman"] * design["y5010"]
    peer, mode = in_stan(fit, "idauniq", "agey", design)
    options = {"num_chains": 1, "num_warmup": 0, "stepsize": 1e-3, "max_depth": 5, "init": [mode]}
    # The difference between two runs leaves out the cost of starting one.
    (short, few), (long, many) = (
        seconds(quietly, peer.sample, num_samples=n, **options) for n in (2, 12)
    )
    theirs = (long - short) / (many["n_leapfrog__"].sum() - few["n_leapfrog__"].sum())
    ours = best_times({"ours": as_sampled(fast_form(model, data))})["ours"]
    show("Gradient, cognition", 1e3 * ours, "Stan", 1e3 * theirs, "ms")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.BayesMSMWarning)  # ML fails on cognition
    cav()
    cognition()
