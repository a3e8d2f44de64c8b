"""Compare the package with an independent oracle on many random cases.

    python benchmarks/sweep.py 0 5000 --answers build/sweep
    python benchmarks/sweep.py 17 1 --details

The exit status is 1 if any comparison is wrong.
"""

import argparse
import hashlib
import multiprocessing
import os
import pprint
import sys
import time
from collections import Counter
from multiprocessing.connection import wait
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from sweep import answers, comparison
from sweep.comparison import OUTCOMES, REFUSED, UNSURE, WARNED, WRONG, Result
from sweep.drawing import draw_case

SOURCES = sorted(Path(answers.__file__).parent.glob("*.py"))
ORACLE = [path for path in SOURCES if not path.name.startswith(("comparison", "test_"))]
VERSION = hashlib.sha256(b"".join(path.read_bytes() for path in ORACLE)).hexdigest()[:12]


def kept_answers(case, folder):
    """Answers are kept under a digest of the oracle's code, so that none is ever stale."""
    path = folder and folder / VERSION / f"{case.seed}.npz"
    if path and path.exists():
        with np.load(path) as saved:
            arrays = [saved[name] for name in saved.files]
        return [answers.Answer(*arrays[first : first + 4]) for first in range(0, len(arrays), 4)]
    found = [answers.answer(case, question) for question in case.questions]
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}.npz")
        np.savez(partial, *(array for answer in found for array in vars(answer).values()))
        partial.replace(path)
    return found


def run_case(seed, options):
    """The results, and the seconds of CPU that the oracle and the package took."""
    began = time.process_time()
    case = draw_case(seed)
    pairs = list(zip(case.questions, kept_answers(case, options.answers), strict=True))
    solved = time.process_time()
    if options.details:
        pprint.pp(case, width=120)
    results = []
    for question, answer in pairs:
        if not options.oracle_only:
            results.append(comparison.compare(case, question, answer))
        elif not answers.sure(case.process, question, answer)[answer.compared].all():
            results.append(Result(seed, question.label, UNSURE))
        if options.details:
            show_details(case, question, answer, results[-1:])
    return results, solved - began, time.process_time() - solved


def show_details(case, question, answer, results):
    table = pd.DataFrame(vars(answer))
    try:
        table["package"] = comparison.ask(case, question)
    except Exception as error:
        print(f"\n{error!r}")
    print(f"\n{question.label}", *results, table.to_string(float_format="{:.10g}".format), sep="\n")
    sys.stdout.flush()


def serve(connection, options):
    while True:
        connection.send(run_case(connection.recv(), options))


class Worker:
    """A process that can be stopped, so that a crash or a hang costs only its own case."""

    def __init__(self, options):
        self.connection, other_end = multiprocessing.Pipe()
        self.process = multiprocessing.Process(target=serve, args=(other_end, options), daemon=True)
        self.process.start()
        other_end.close()
        self.seed, self.limit, self.deadline = None, options.limit, 0.0

    def give(self, seed):
        self.seed, self.deadline = seed, time.monotonic() + self.limit
        self.connection.send(seed)

    def collect(self):
        """What `run_case` gave, a failure in its place, or None if it is still running."""
        if self.connection.poll():
            try:
                return self.connection.recv()
            except (EOFError, ConnectionError):
                reason = "crashed"
        elif time.monotonic() > self.deadline:
            reason = f"ran for over {self.limit:g} seconds"
        else:
            return None
        self.stop()
        return [Result(self.seed, "whole case", WRONG, detail=reason)], np.nan, np.nan

    def stop(self):
        self.process.kill()
        self.process.join()


def run_all(options):
    seeds = list(reversed(range(options.first, options.first + options.count)))
    busy = [Worker(options) for _ in range(min(options.workers, len(seeds)))]
    for worker in busy:
        worker.give(seeds.pop())
    while busy:
        wait([worker.connection for worker in busy], timeout=1)
        for worker in list(busy):
            if (outcome := worker.collect()) is None:
                continue
            yield worker.seed, *outcome
            busy.remove(worker)
            if seeds:
                busy.append(worker if worker.process.is_alive() else Worker(options))
                busy[-1].give(seeds.pop())
            else:
                worker.stop()


def summarise(cases, seconds, options):
    results = [result for own in cases for result in own]
    if results:
        table = pd.DataFrame(results)
        counts = pd.crosstab(table["label"], table["outcome"]).reindex(columns=OUTCOMES)
        counts.loc["all"] = counts.sum()
        print("\nComparisons:", counts.fillna(0).astype(int).to_string(), sep="\n")
    if not options.oracle_only:
        worst = Counter(max((each.outcome for each in own), key=OUTCOMES.index) for own in cases)
        listed = ", ".join(f"{worst[outcome]} {outcome}" for outcome in OUTCOMES)
        print(f"\n{len(cases)} cases, each by its worst comparison: {listed}")
    refusals = Counter(result.detail for result in results if result.outcome == REFUSED)
    for words, count in refusals.items():
        print(f"Refused {count} times: {words}")
    for name, column in seconds.items():
        if column.notna().any():
            slowest = f"at most {column.max():.1f} (seed {column.idxmax()})"
            print(f"Seconds of CPU for the {name}: {column.mean():.3f} a case, {slowest}")
    failing = sorted({result.seed for result in results if result.outcome == WRONG})
    print("Failing seeds:", *failing or ["none"])
    return bool(failing)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("count", type=int, help="how many seeds")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--answers", type=Path, help="a folder that keeps the oracle's answers")
    parser.add_argument("--oracle-only", action="store_true", help="do not ask the package")
    parser.add_argument("--details", action="store_true", help="print each case and every value")
    parser.add_argument("--limit", type=float, default=600, help="seconds allowed for one case")
    options = parser.parse_args()
    cases, seconds = [], {}
    for seed, results, *times in run_all(options):
        cases.append(results)
        seconds[seed] = times
        for result in results:
            if result.outcome in (WARNED, UNSURE, WRONG) and not options.details:
                print(result, flush=True)
    seconds = pd.DataFrame.from_dict(seconds, orient="index", columns=["oracle", "package"])
    return summarise(cases, seconds, options)


if __name__ == "__main__":
    sys.exit(main())
