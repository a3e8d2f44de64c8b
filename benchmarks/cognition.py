"""Time in each of four living states of a reversible model, against the Markov model's fit.

It takes about 25 minutes. Name "phases" to fit those instead, which may take hours.
"""

import sys
import warnings

from common import outside, seconds

import bayesmsm as bm

MOVES = ["1 <-> 2", "2 <-> 3", "3 <-> 4", "1 -> 5", "2 -> 5", "3 -> 5", "4 -> 5"]
EXITS = [[move for move in bm.Model(MOVES).transitions if move[0] == state] for state in "1234"]
MODELS = {
    "markov": {},
    # Ways out that share a shape make the stay itself a Weibull.
    "weibull": {"hazard": "weibull", "clock": "reset", "share": {"shape": EXITS}},
    "phases": {"phases": dict.fromkeys("1234", 2)},
}

if __name__ == "__main__" and (path := outside("cognition.csv")):
    warnings.simplefilter("ignore", bm.BayesMSMWarning)  # ML fails on these data
    data = bm.Histories(path, subject="idauniq", time="agey", state="state", exact_entry=[5])
    times = {}
    for name in ["markov", *(sys.argv[1:] or ["weibull"])]:
        plain = bm.Model(MOVES, **MODELS[name])
        bm.fit(plain, data, draws=8, tune=20, chains=1, max_depth=3, progress=False)  # to compile
        model = bm.Model(MOVES, covariates="gender * y5010 + raeducl", **MODELS[name])
        times[name], fit = seconds(bm.fit, model, data, seed=1, progress=False)
        checks, steps = fit.diagnostics, float(fit.idata["sample_stats"]["n_steps"].mean())
        print(
            f"{name}, {fit.map.n_parameters} parameters: {times[name]:.1f} s, "
            f"{times[name] / times['markov']:.1f} times the Markov fit; {steps:.1f} gradients a "
            f"draw; {checks.divergences} divergences; R-hat {checks.max_r_hat:.3f}; bulk ESS "
            f"{checks.min_ess_bulk:.0f}; error {checks.mesh_error:.2g}.",
            *checks.problems,
            flush=True,
        )
        if name != "markov":
            print(fit.summary().filter(regex="^(shape|advance)", axis=0).iloc[:, :5], flush=True)
