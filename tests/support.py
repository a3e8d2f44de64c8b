"""Small histories, the reference cases, and fits that several tests share."""

import functools
import json
import os
from pathlib import Path

import pandas as pd
import pytest

import bayesmsm as bm
from bayesmsm._likelihood.dispatch import make_likelihood
from bayesmsm._model.follow_up.follow_up import read_follow_up
from bayesmsm._model.tied import TiedModel
from bayesmsm._public import contents

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
CASES = {case["name"]: case for case in json.loads((REFERENCE / "cases.json").read_text("utf-8"))}
ILLNESS = ["1 -> 2", "1 -> 3", "2 -> 3"]
CHAIN = ["1 -> 2", "2 -> 3", "3 -> 4"]
QUIET = {"seed": 1, "progress": False}
RATES = {"rate[1 -> 2]": 0.2, "rate[1 -> 3]": 0.1, "rate[2 -> 3]": 0.4}
M = bm.Model(ILLNESS).at(RATES)
R = [(0, 1), (1, 2), (2, 3)]


def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text("utf-8"))


def table(*subjects, **columns):
    rows = [(k + 1, *row) for k, own in enumerate(subjects) for row in own]
    return pd.DataFrame(rows, columns=["id", "t", "s"]).assign(**columns)


def read(data, **options):
    return bm.Histories(data, subject="id", time="t", state="s", **options)


def histories(*subjects, **options):
    return read(table(*subjects), **options)


def survival(times, events, **options):
    rows = pd.DataFrame({"t": times, "e": events})
    return bm.Histories.from_survival(rows, time="t", event="e", **options)


def likelihood_of(model, data):
    follow_up = read_follow_up(*contents(model).match(data))
    return make_likelihood(follow_up, TiedModel.of(follow_up))


def outside(name):
    folder = os.environ.get("BAYESMSM_OUTSIDE_DATA", ROOT.parent / "shared" / "data" / "outside")
    if not (path := Path(folder) / name).is_file():
        pytest.skip(f"{name} may not be redistributed, and is not at hand")
    return path


def case(name, **changes):
    spec, file = CASES[name], CASES[name]["data"]
    if file.startswith("outside/"):
        data = outside(file.removeprefix("outside/"))
    else:
        data = REFERENCE / file if (REFERENCE / file).exists() else bm.load_dataset(file[:-4])
    return bm.Model(**spec["model"] | changes), bm.Histories(data, **spec["histories"])


@functools.cache
def ml(name):
    return bm.fit_ml(*case(name))


@functools.cache
def posterior(name):
    return bm.fit(*case(name), seed=1, progress=False)


def bos_events_and_exposure():
    """The sufficient statistics of each constant rate, counted without the package."""
    rows = bm.load_dataset("bos")
    rows["to"] = rows.groupby("ptnum")["state"].shift(-1)
    rows["gap"] = -rows.groupby("ptnum")["time"].diff(-1)
    pairs = [
        map(int, name.split(" -> ")) for name in CASES["bos_exponential"]["model"]["transitions"]
    ]
    counts = [
        (((rows["state"] == a) & (rows["to"] == b)).sum(), rows["gap"][rows["state"] == a].sum())
        for a, b in pairs
    ]
    return pd.DataFrame(counts).to_numpy().T


def every_kind_of_prior():
    """A model with every kind of block, the user's and the defaults; and some data."""
    import pymc as pm

    names = ["hazard_ratio[1 -> 2, u]", "hazard_ratio[2 -> 1, x]"]
    earlier = {"parameters": names, "mean": [0.2, -0.1], "covariance": [[0.3, 0.1], [0.1, 0.2]]}
    earlier |= {"weight": 0.5, "meanings": [[], []], "time_unit": ""}
    model = bm.Model(
        [*ILLNESS, "2 -> 1"],
        hazard={"1 -> 2": "weibull", "1 -> 3": "gompertz", "2 -> 3": "spline(knots=[0, 2])"},
        covariates={"1 -> 2": "x + z + u", "2 -> 1": "x + z + u + (1 | g)"},
        misclassification=["1 -> 2", "1 -> 3", "2 -> 1", "2 -> 3", "3 -> 1"],
        initial={"1": 0.9, "2": 0.1},
        priors={
            "*": {"distribution": "historical", **earlier},
            "rate[1 -> 3]": bm.Gamma(3, 10),
            "mean_time": bm.LogNormal(1, 0.5),
            "time_ratio[1 -> 2, x]": bm.Normal(1, 0.2),
            "log_hazard_ratio[2 -> 1, u]": pm.StudentT.dist(12, mu=0.2, sigma=0.5),
            "misclassification[1 -> 2]": bm.Beta(3, 4),
            "misclassification[1 -> 3]": bm.Beta(3, 5),
            "misclassification[2 -> 3]": bm.Beta(3, 9),
        },
    )
    columns = {"x": [0, 0, 0, 1, 1, 1], "z": range(6), "u": [1, 0, 0, 2, 1, 0], "g": list("aaabbb")}
    return model, read(table(R, R, **columns))


def psor():
    return bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")


FAMILY_CASES = {case["name"]: case for case in reference("families")}
ONE_WAY = ["1 -> 2"]


def gbsg(table=None, **options):
    columns = FAMILY_CASES["gbsg_rp1"]["histories"] | options
    return bm.Histories(bm.load_dataset("gbsg") if table is None else table, **columns)


def family_case(name):
    """A case of `families.json`: its model and its histories."""
    spec = FAMILY_CASES[name]
    arguments, data = dict(spec["model"]), REFERENCE / spec["data"]
    if spec["data"] == "gbsg.csv":
        data = bm.load_dataset("gbsg").merge(pd.read_csv(REFERENCE / "gbsg_weights.csv"))
    if "background" in arguments:
        arguments["background"] = {"1 -> 2": bm.LifeTable(bm.load_dataset("us_women_1990"))}
    return bm.Model(**arguments), bm.Histories(data, **spec["histories"])


@functools.cache
def family_ml(name):
    return bm.fit_ml(*family_case(name))


STAY_CASES = {case["name"]: case for case in reference("semi_markov")}
HIDDEN_CASES = {case["name"]: case for case in reference("hidden")}


def _listed_case(spec, changes):
    file = REFERENCE / spec["data"]
    data = file if file.exists() else bm.load_dataset(file.stem)
    return bm.Model(**spec["model"] | changes), bm.Histories(data, **spec["histories"])


def stay_case(name):
    """A case of `semi_markov.json`: its model and its histories."""
    return _listed_case(STAY_CASES[name], {})


def hidden_case(name, **changes):
    """Likewise for `hidden.json`."""
    return _listed_case(HIDDEN_CASES[name], changes)


@functools.cache
def hidden_ml(name):
    return bm.fit_ml(*hidden_case(name))


@functools.cache
def stay_ml(name):
    return bm.fit_ml(*stay_case(name))
