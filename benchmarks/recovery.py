"""Maximum likelihood on large simulated studies, for every scheme that `observe` offers.

    python benchmarks/recovery.py [SUBJECTS]

If the likelihood is right, errors in standard errors are standard normal. The exit status is 1 if
any is beyond what chance explains.
"""

import sys
from pathlib import Path

import pandas as pd
from scipy import stats

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from recovery import designs, recover


def main():
    size, results = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000, []
    for design in designs():
        relative, scores = recover(design, size)
        results.append(pd.DataFrame({"relative": relative, "score": scores} | _labels(design)))
        print(f"{design}: at most {scores.abs().max():.1f} standard errors", flush=True)
    table = pd.concat(results)
    for column in ("model", "plan", "dated", "final"):
        print("", table.groupby(column).apply(_summary).round(3).to_string(), sep="\n")
    print(f"\n{len(results)} studies of {size:,} subjects:", _summary(table).round(3), sep="\n")
    return bool(table["score"].abs().max() > stats.norm.isf(0.005 / len(table)))


def _labels(design):
    return design._asdict() | {"dated": " and ".join(design.dated) or "nothing"}


def _summary(table):
    scores, relative = table["score"], table["relative"].abs()
    figures = {
        "estimates": len(table),
        "mean score": scores.mean(),
        "sd of scores": scores.std(),
        "largest score": scores.abs().max(),
        "within 1.96": (scores.abs() < 1.96).mean(),
        "median relative error": relative.median(),
    }
    return pd.Series(figures)


if __name__ == "__main__":
    sys.exit(main())
