"""Coverage where the ill visit five times as often, with and without a model of the visits.

python benchmarks/prompted_visits.py [STUDIES]
"""

import sys
import warnings

import pandas as pd

import bayesmsm as bm

TRANSITIONS = ["1 <-> 2", "1 -> 3", "2 -> 3"]
TRUTH = pd.Series(
    {
        "rate[1 -> 2]": 0.25,
        "rate[2 -> 1]": 0.4,
        "rate[1 -> 3]": 0.05,
        "rate[2 -> 3]": 0.15,
        "visit_rate[1]": 0.4,
        "visit_rate[2]": 2.0,
    }
)
MODELS = {visits: bm.Model(TRANSITIONS, visits=visits) for visits in ("planned", "informative")}


def study(seed):
    """400 subjects for six years, seen only when they come. Both models read the same rows."""
    paths = bm.simulate(MODELS["informative"].at(TRUTH.to_dict()), 400, until=6, seed=seed)
    data, tables = paths.observe(exact_entry=[3]), []
    for visits, model in MODELS.items():
        fit = bm.fit(model, data, seed=seed, progress=False)
        table = fit.summary(level=0.9)
        truth = TRUTH[table.index]
        found = {
            "model": visits,
            "mean estimate": table["mean"],
            "coverage": (table["lower"] < truth) & (truth < table["upper"]),
            "converged": fit.diagnostics.ok,
        }
        tables.append(pd.DataFrame(found))
    return pd.concat(tables)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.BayesMSMWarning)  # failed checks are counted instead
    n_studies = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    results = pd.concat(map(study, range(n_studies)))
    print(f"{n_studies} studies, with 90% intervals. The truth:", TRUTH.to_string(), sep="\n")
    print(results.groupby(["model", "parameter"]).mean().round(3).to_string())
