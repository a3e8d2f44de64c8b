"""A request past each limit in docs/limitations.md. Run as a script, it tries them all under a cap
on memory, and writes what each one raised to `outcomes.json` in the working folder.
"""

import functools
import gzip
import itertools
import json
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet
from support import ILLNESS, REFERENCE, M, histories, read, survival

import bayesmsm as bm
from bayesmsm._cli import running, simulating
from bayesmsm._cli.specification import Specification
from bayesmsm._public import contents

MEMORY = 3 * 2**30
"""Of address space. The libraries alone take about half of it."""
HUGE = range(10**9)
ONE_WAY = bm.Model(["1 -> 2"])
BY_AGE = bm.Model(["1 -> 2"], covariates="age")
TWO_WAY = bm.Model(["1 <-> 2"])
INFECTIONS = bm.Coinfection().at({"rate": 0.02, "slope": 0, "theta": 2})
CURVE = bm.Curve(rate=0.1)
PRIOR = bm.LogNormal(0, 1)
SPECIFICATION = """
data = { dataset = "psor", subject = "ptnum", time = "months", state = "state" }
model = { transitions = ["1 -> 2", "2 -> 3", "3 -> 4"] }
"""


def people(n=8, **columns):
    """Subjects who are seen twice. Half of them have then moved from state 1 to 2."""
    first = pd.DataFrame({"id": range(n), "t": 0.0, "s": 1, "age": np.arange(n) // 2, **columns})
    return read(pd.concat([first, first.assign(t=1.0, s=1 + first["id"] % 2)]))


@functools.cache
def ml(model=ONE_WAY):
    return bm.fit_ml(model, people())


@functools.cache
def sample():
    return bm.load(REFERENCE / "format-1" / "posterior.nc")


@functools.cache
def paths(n=100):
    return bm.simulate(M, n, until=1, seed=1)


def cohort(**options):
    return bm.CohortModel(ml(), utilities={1: 1}, time_unit="years", **{"until": 2} | options)


def choice():
    strategies = {"a": {}, "b": {"initial_cost": "x"}}
    return bm.cost_effectiveness(cohort(strategies=strategies, inputs={"x": 1}), draws=2)


def tie(data, transitions=("1 -> 2",), **options):
    bm.prior_summary(bm.Model(transitions, **options), data)


def calibrate(**options):
    model = bm.Model(["1 -> 2"], priors={"rate": PRIOR})
    bm.calibrate(model, lambda paths: paths.observe(), **{"n": 5} | options)


def aged(**options):
    return bm.survival(BY_AGE.at({"rate": 1, "hazard_ratio": 1}), 1, **options)


def zeros_gzipped():
    Path("big.csv.gz").write_bytes(gzip.compress(bytes(10**7)) * 201)
    return "big.csv.gz"


def wide_parquet():
    pyarrow.parquet.write_table(pyarrow.table({f"x{k}": [0] for k in range(20_001)}), "a.parquet")
    return "a.parquet"


def stray_cell():
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD200000"] = "id", "x"
    book.save("a.xlsx")
    return "a.xlsx"


def ages(n):
    return pd.DataFrame({"age": np.zeros(n)})


def written(name, text="", size=None):
    with Path(name).open("w") as file:
        file.write(text)
        file.truncate(size)  # a sparse file, which takes no room
    return name


def check(lines):
    running.check(written("a.toml", SPECIFICATION + lines), None)


def predict(keys):
    check(f'predictions.a = {{ quantity = "survival", {keys} }}')


def simulate(keys):
    text = f"{SPECIFICATION}simulation = {{ {keys} }}"
    simulating.simulate_table(Specification.parse(text, Path()), None)


def jump(n, until):
    bm.simulate(TWO_WAY.at({"rate": 1}), n, until=until, seed=1)


def need_a_huge_mesh():
    cuts = ", ".join(str(cut) for cut in range(1, 100))
    model = bm.Model(ILLNESS, hazard={"1 -> 2": f"piecewise({cuts})"})
    first = pd.DataFrame({"id": range(205_000), "t": 0.0, "s": 1})
    data = read(pd.concat([first, first.assign(t=100 + first["id"] / 1000, s=2)]))
    bm.log_likelihood(model.at({"rate": 0.01}), data)


def seen_often(n_subjects, n_visits):
    """Subjects who may have relapsed and recovered between any two of their irregular visits."""
    times = np.random.default_rng(0).random((n_subjects, n_visits)).cumsum(axis=1)
    rows = pd.DataFrame({"id": np.arange(n_subjects).repeat(n_visits), "t": times.ravel(), "s": 1})
    tie(read(rows), ["1 <-> 2"], hazard="weibull", clock="reset")


def many_quantities(fit):
    first = fit.histories.to_frame().iloc[0]
    profile = first[list(contents(fit.model).needed_columns)]
    return bm.hazard(fit, np.linspace(1, 2, 2001), profile=profile)


def survey_of(count):
    table = pd.DataFrame({"age": [20], "a": 1, "b": 0, "n": count})
    return bm.Serology(table, age="age", first="a", second="b", counts="n")


# By row of the table of sizes: the requests. Each refusal must give the row's number.
SIZES = {
    "States, of a model or in the data": [
        lambda: bm.Model([f"{k} -> {k + 1}" for k in range(60)]),
        lambda: bm.Model(["1 -> 2"], phases={1: 10**9}),
        lambda: read(pd.DataFrame({"id": 1, "t": range(10**5), "s": np.linspace(0, 1, 10**5)})),
    ],
    "Parameters, not counting group effects": [
        lambda: tie(people(), [f"1 -> {k}" for k in range(2, 23)], hazard="spline(df=100)"),
    ],
    "Characters of a formula": [lambda: tie(people(), covariates="age + " * 400 + "age")],
    "Terms of a formula": [lambda: tie(people(), covariates="*".join("abcdefghijklmnopqrstuv"))],
    "Columns of a formula": [
        lambda: tie(people(40, a=range(40), b=range(40)), covariates="C(a):C(b)"),
    ],
    "Markers, or levels of a categorical one": [
        lambda: bm.Model(["1 <-> 2"], markers={f"m{k}": "normal" for k in range(61)}),
        lambda: tie(people(61, a=range(61)), markers={"a": "categorical"}),
    ],
    "Levels of a category": [lambda: tie(people(201, a=range(201)), covariates="C(a)")],
    "`df` or `degree` of a covariate's spline or polynomial": [
        lambda: tie(people(), covariates="bs(age, df=1000000000)"),
    ],
    "Periods of a piecewise hazard, or functions of a spline": [
        lambda: bm.Model(["1 -> 2"], hazard="spline(df=1000000000)"),
        lambda: bm.Model(["1 -> 2"], hazard=f"piecewise{tuple(range(1, 101))}"),
        lambda: bm.Curve("piecewise(1)", rate=itertools.repeat(1)),
    ],
    "Rows of external counts": [lambda: bm.Model(["1 -> 2"], external=itertools.repeat({}))],
    "Families in one list": [lambda: bm.fit_families(ONE_WAY, people(), itertools.repeat("gamma"))],
    "Resamples of a bootstrap": [lambda: bm.fit_ml(ONE_WAY, people(), bootstrap=10**9)],
    "Cells of the likelihood's mesh": [need_a_huge_mesh],
    "Pairs of an interval and an earlier one in which the stay may have begun": [
        lambda: seen_often(1, 5000)
    ],
    "Bytes kept to integrate over unseen times of entry": [lambda: seen_often(1, 1000)],
    "Chains, or cores": [
        lambda: bm.fit(ONE_WAY, people(), chains=10**9),
        lambda: bm.fit(ONE_WAY, people(), cores=10**9),
        lambda: check("sampler = { cores = 10_001 }"),
    ],
    "`max_depth`": [lambda: bm.fit(ONE_WAY, people(), max_depth=10**30)],
    "Numbers in one sample, prediction or other result, over all its draws": [
        lambda: bm.fit(ONE_WAY, people(), draws=10**9),
        lambda: bm.fit(ONE_WAY, people(), tune=10**30),
        lambda: bm.fit(BY_AGE, people(), draws=4 * 10**7, method="laplace"),
        lambda: bm.sample_prior(ONE_WAY, people(), draws=10**9),
        lambda: bm.survival(ml(), range(1000), draws=10**7),
        lambda: bm.survival(ml(BY_AGE), range(1000), profile={"age": range(10**5)}),
        lambda: bm.cohort_counts(M, {1: 2 * 10**8}, 1).marginal(),
        lambda: bm.transition_matrix(np.zeros((60, 60)), np.ones(10**5)),
        lambda: bm.transition_matrix(np.zeros((2, 2)), HUGE),
        lambda: bm.cost_effectiveness(cohort(strategies={k: {} for k in range(90)}), draws=10**6),
        lambda: calibrate(draws=10**9),
        lambda: calibrate(datasets=10**5, n=1000),
        lambda: check("sampler = { draws = 1_000_000_000 }"),
        lambda: predict("times = { from = 0, to = 9, count = 30_000 }"),
    ],
    "Draws of a prediction from a point fit": [
        lambda: bm.survival(ml(), 1, draws=10**9),
        lambda: predict("times = 1, draws = 1_000_000_000"),
    ],
    "Times or ages in one prediction, or rows of a table of cycles": [
        lambda: bm.survival(M, HUGE),
        lambda: bm.occupancy(M, range(10**30)),
        lambda: bm.time_in_state(M, itertools.count()),
        lambda: bm.prevalence(INFECTIONS, HUGE),
        lambda: bm.cycle_matrices(M, 10**9),
        lambda: CURVE.cycle_table(10**9),
        lambda: predict("times = { from = 0, to = 9, count = 1_000_000_000 }"),
    ],
    "Profiles in one prediction": [
        lambda: aged(profile={"age": HUGE}),
        lambda: aged(profile={"age": itertools.count()}),
        lambda: aged(profile=ages(100_001)),
        lambda: bm.simulate(M, 1, profile={"age": HUGE}),
    ],
    "Profiles times the people of a population": [
        lambda: aged(profile={"age": range(1000)}, population=ages(10**6)),
    ],
    "Steps to find the distribution of a cohort's counts": [
        lambda: bm.cohort_counts(M, {1: 10**12}, 1).predictive(),
        lambda: bm.cohort_counts(M, {1: 1e20, 2: 1e20}, 1).probability({1: 1e20, 2: 1e20}),
    ],
    "Times given to `StepEstimate.at`, `Curve.survival` or `Paths.observe`": [
        lambda: bm.kaplan_meier(survival([1, 2], [1, 0])).at(HUGE),
        lambda: CURVE.survival(HUGE),
        lambda: CURVE.survival([HUGE, HUGE]),
        lambda: CURVE.survival(np.broadcast_to(1.0, (10**5, 10**5))),
        lambda: paths().observe(at=HUGE),
    ],
    "Values from an iterator, where an array may hold more": [
        lambda: CURVE.survival(itertools.count()),
    ],
    "Transitions, or other labels, in one list": [
        lambda: bm.Model(f"1 -> {k}" for k in itertools.count(2)),
        lambda: bm.Model(ILLNESS, misclassification=itertools.repeat("1 -> 2")),
        lambda: bm.ever_reach(M, state=itertools.repeat(2)),
        lambda: histories([(0, 1), (1, 2)], exact_entry=HUGE),
        lambda: bm.survival(M, 1).sel(time=itertools.repeat(1)),
        lambda: paths().observe(every=1, exact_entry=itertools.repeat(3)),
        lambda: bm.plot_priors(sample(), itertools.repeat("rate")),
        lambda: bm.load("fit.nc", hazards=itertools.repeat("weibull")),
    ],
    "Simulated subjects": [
        lambda: bm.simulate(M, 10**9),
        lambda: bm.simulate(M, population=pd.DataFrame(index=range(10**7 + 1))),
        lambda: bm.simulate(INFECTIONS, like=survey_of(10**9)),
        lambda: simulate("n = 10_000_001, population = { age = [1, 2] }"),
    ],
    "Simulated jumps": [lambda: jump(10**6, until=1000)],
    "Simulated jumps of one subject": [lambda: jump(100, until=1e7)],
    "Simulated visits": [
        lambda: paths().observe(every=1e-9),
        lambda: paths(1000).observe(at=range(10**5)),
        lambda: paths(10**4).observe(like=histories([(time, 1) for time in range(10**4)])),
    ],
    "Replicates of a predictive check": [
        lambda: bm.predictive_check(ml(), replicates=10**9),
        lambda: check("report = { checks = true, replicates = 1_000_000_000 }"),
    ],
    "Data sets of a calibration": [lambda: calibrate(datasets=10**9)],
    "Alternative priors of a sensitivity study, named or in a grid": [
        lambda: bm.sensitivity(sample(), grid=dict.fromkeys("abcdefghi", [PRIOR] * 10)),
        lambda: bm.sensitivity(sample(), priors={k: {"rate": PRIOR} for k in range(10_001)}),
    ],
    "Quantities of a sensitivity study": [
        lambda: bm.sensitivity(sample(), quantities={"a": many_quantities}),
    ],
    "Cycles of a cohort model": [
        lambda: cohort(cycle_length=1e-9),
        lambda: cohort(until=1e300, cycle_length=1e-300),
    ],
    "Pairs of a cycle and a tunnel state that need a hazard of their own": [
        lambda: bm.cost_effectiveness(
            bm.CohortModel(
                {"1 -> 2": 1, "2 -> 3": bm.Steps({0: 1, 1: 2}, clock="state")},
                utilities={1: 1, 2: 1},
                strategies={"a": {"transitions": {"2 -> 3": bm.Waning(0.5, 0, 2)}}},
                cycle_length=2e-4,
                until=2,
                time_unit="years",
            )
        )
    ],
    "Times in one `Steps`": [lambda: bm.Steps(dict.fromkeys(range(1001), 1))],
    "Subgroups of a cohort model": [
        lambda: cohort(population=pd.DataFrame({"age": 50, "id": range(201)}), subgroups="id")
    ],
    "Scenarios of a cohort model": [
        lambda: bm.cost_effectiveness(cohort(), scenarios=dict.fromkeys(range(1001)))
    ],
    "Thresholds at which a price is sought": [lambda: choice().threshold_price("x", range(1001))],
    "Thresholds of an EVPPI": [lambda: choice().evppi("fit", range(10_001))],
    "Draws of a cohort model": [
        lambda: bm.cost_effectiveness(cohort(), draws=10**9),
        lambda: check("economics = { utilities = {}, draws = 1_000_000_000 }"),
    ],
    "Thresholds of a cost-effectiveness analysis": [
        lambda: bm.cost_effectiveness(cohort(), draws=2).evpi(HUGE),
        lambda: bm.cost_effectiveness(cohort(), draws=2).acceptability(itertools.count()),
    ],
    "People at risk in a reconstructed curve": [
        lambda: bm.reconstruct(
            pd.DataFrame({"time": [0, 1, 2], "survival": [1, 0.8, 0.5]}),
            pd.DataFrame({"time": [0], "n_risk": [10**9]}),
        ),
    ],
    "Panels of a plot": [
        lambda: bm.plot(
            bm.hazard(bm.Model([f"0 -> {k}" for k in range(1, 42)]).at({"rate": 1}), [1, 2])
        ),
    ],
    "Subjects or intervals in a plot": [
        lambda: bm.plot_histories(people(), HUGE),
        lambda: bm.plot_histories(people(10_001), 10**9),
        lambda: bm.plot(bm.survival(M, 1).sel(from_state=[1] * 10_001)),
    ],
    "Bytes of a data file, packed or unpacked": [
        lambda: read(written("big.csv", "id,t,s\n", size=2 * 10**9 + 1)),
        lambda: read(zeros_gzipped()),
    ],
    "Columns of a data file": [
        lambda: read(written("wide.csv", ("id,t,s" + ",x" * 20_000 + "\n") * 2)),
        lambda: read(wide_parquet()),
    ],
    "Cells of a spreadsheet, up to its last row and column": [lambda: read(stray_cell())],
    "Bytes of a specification": [lambda: check("#" * 10**6)],
}

# The refusals under "Of the numbers", by the words that state their limit there.
NUMBERS = {
    "1e10 jumps": [lambda: bm.log_likelihood(TWO_WAY.at({"rate": 1e12}), people())],
    "1e30 entries": [lambda: bm.expected_entries(TWO_WAY.at({"rate": 1}), 1e40)],
}

CASES = {
    f"{limit} ({number})": (limit, request)
    for limit, requests in (SIZES | NUMBERS).items()
    for number, request in enumerate(requests, 1)
}


def outcome(request):
    try:
        request()
    except bm.BayesMSMError as error:
        return {"refused": True, "message": str(error)}
    except Exception as error:
        return {"refused": False, "message": repr(error)}
    return {"refused": False, "message": "It was allowed."}


if __name__ == "__main__":
    import resource

    warnings.simplefilter("ignore", bm.BayesMSMWarning)
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    outcomes = {}
    for name, (_, request) in CASES.items():
        print(name, flush=True)  # so that the last line names any case that kills the process
        outcomes[name] = outcome(request)
    Path("outcomes.json").write_text(json.dumps(outcomes))
