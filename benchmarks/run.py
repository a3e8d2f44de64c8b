"""Run the benchmarks in turn, or those named: `python benchmarks/run.py gradient against_msm`."""

import subprocess
import sys
from pathlib import Path

USUAL = [
    "gradient",
    "assembly",
    "against_msm",
    "against_flexsurv",
    "against_stan",
    "samplers",
    "startup",
    "predictions",
    "economics",
    "appraisal",
    "scale",
    "time_in_state",
]
STUDIES = [
    "calibration",
    "sparse",
    "r_data_sets",
    "turnbull",
    "runaway",
    "families",
    "cognition",
    "suite",
    "fev_seeds",
    "prompted_visits",
]

if __name__ == "__main__":
    names = sys.argv[1:] or USUAL
    if unknown := set(names) - {*USUAL, *STUDIES}:
        sys.exit(f"There is no benchmark {unknown}. Choose among {USUAL + STUDIES}.")
    failed = []
    for name in names:
        print(f"\n== {name}", flush=True)
        if subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")]).returncode:
            failed.append(name)
    sys.exit(f"Failed: {failed}" if failed else 0)
