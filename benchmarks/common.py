"""Data, models and timing shared by the benchmarks."""

import time

import bayesmsm as bm

CAV_TRANSITIONS = ["1 <-> 2", "2 <-> 3", "1 -> 4", "2 -> 4", "3 -> 4"]
PROGRESSIVE = ["1 -> 2", "1 -> 4", "2 -> 3", "2 -> 4", "3 -> 4"]
CAV_WEIBULL = bm.Model(
    PROGRESSIVE, hazard=dict.fromkeys(["1 -> 2", "1 -> 4", "2 -> 3", "3 -> 4"], "weibull")
)


def cav_histories(state="state"):
    table = bm.load_dataset("cav")
    return bm.Histories(table, subject="PTNUM", time="years", state=state, exact_entry=[4])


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
