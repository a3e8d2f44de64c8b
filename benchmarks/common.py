"""Data, models and timing shared by the benchmarks."""

import multiprocessing
import os
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import bayesmsm as bm

ROOT = Path(__file__).parents[1]
ILLNESS = ["1 -> 2", "1 -> 3", "2 -> 3"]
CAV_TRANSITIONS = ["1 <-> 2", "2 <-> 3", "1 -> 4", "2 -> 4", "3 -> 4"]
PROGRESSIVE = ["1 -> 2", "1 -> 4", "2 -> 3", "2 -> 4", "3 -> 4"]
CAV_WEIBULL = bm.Model(
    PROGRESSIVE, hazard=dict.fromkeys(["1 -> 2", "1 -> 4", "2 -> 3", "3 -> 4"], "weibull")
)
FEV = bm.Model(ILLNESS, markers={"fev": "normal"}, marker_covariates="acute", initial={1: 1})


def fev_histories():
    table = bm.load_dataset("fev")
    return bm.Histories(table, subject="ptnum", time="days", state="state", exact_entry=[3])


def cav_histories(state="state", **options):
    table = bm.load_dataset("cav")
    return bm.Histories(
        table, subject="PTNUM", time="years", state=state, exact_entry=[4], **options
    )


def seconds(function, *args, **kwargs):
    """The time of one call, and its result."""
    start = time.perf_counter()
    result = function(*args, **kwargs)
    return time.perf_counter() - start, result


def best_times(functions, rounds=15, budget=0.05):
    """The best mean time of each function, taking them in turn so that all meet the same noise."""
    repeats = {}
    for name, function in functions.items():
        function()
        repeats[name] = max(1, int(budget / seconds(function)[0]))
    best = dict.fromkeys(functions, float("inf"))
    for _ in range(rounds):
        for name, function in functions.items():
            start = time.perf_counter()
            for _ in range(repeats[name]):
                function()
            best[name] = min(best[name], (time.perf_counter() - start) / repeats[name])
    return best


def outside(name):
    """A data file that may not be redistributed, or None."""
    path = Path(os.environ.get("BAYESMSM_OUTSIDE_DATA", ROOT.parent / "shared/data/outside")) / name
    if not path.is_file():
        print(f"Skipped: {name} is not at hand. Set BAYESMSM_OUTSIDE_DATA to its folder.")
        return None
    return path


def show(work, ours, other, theirs, unit="s"):
    """One line: two measurements from this run, and their ratio."""
    print(
        f"{work}: ours {ours:.3g} {unit}; {other} {theirs:.3g} {unit}; ratio {theirs / ours:.3g}",
        flush=True,
    )


def peak_megabytes():
    """The most memory that this process has held."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def in_new_process(function, *args):
    """Call a function where nothing else has used memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def run_r(script, *arguments):
    """What one of our R scripts prints. RSCRIPT may name the program."""
    command = [
        os.environ.get("RSCRIPT", "Rscript"),
        ROOT / "benchmarks" / script,
        *map(str, arguments),
    ]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout
