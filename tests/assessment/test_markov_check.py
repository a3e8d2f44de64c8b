"""The answer to whether the Markov assumption is good enough, where the truth is known."""

import math
from functools import cache

import pytest
from support import ILLNESS, stay_ml

import bayesmsm as bm

CHAIN = ["1 -> 2", "2 -> 3"]


def study(shape, n, clock="reset"):
    model = bm.Model(CHAIN, hazard={"2 -> 3": "weibull"}, clock=clock)
    known = model.at({"rate[1 -> 2]": 0.5, "rate[2 -> 3]": 2.5**-shape, "shape": shape})
    return bm.simulate(known, n, until=8, seed=1).observe(every=1, exact_entry=[3])


@pytest.mark.parametrize(
    ("shape", "n", "clock", "answer", "words"),
    [
        (2, 300, "reset", "no", "Use clock='reset'"),
        (1, 1500, "reset", "yes", "is good enough"),
        (1, 25, "reset", "unclear", "Fit both"),
        (2.5, 600, "forward", "unclear", "changing with the date"),
    ],
)
def test_the_answer(shape, n, clock, answer, words):
    check = bm.markov_check(bm.fit_ml(bm.Model(CHAIN), study(shape, n, clock)))
    assert check.answer == answer
    assert words in " ".join(str(check).split())
    assert len(check.models()) == 3


def test_a_semi_markov_model_is_not_told_to_become_one():
    model = bm.Model(CHAIN, hazard={"2 -> 3": "weibull"}, clock="reset")
    words = " ".join(str(bm.markov_check(bm.fit_ml(model, study(2, 300)))).split())
    assert "This model allows for that" in words


FORK = ["1 -> 2", "2 -> 3", "2 -> 4"]
RESET = {"hazard": "weibull", "clock": "reset"}


@cache
def only_one_way_out_ages():
    model = bm.Model(FORK, hazard={"2 -> 4": "weibull"}, clock="reset")
    known = model.at({"rate": 0.1, "rate[1 -> 2]": 0.7, "shape": 2.5})
    data = bm.simulate(known, 80, until=8, seed=1).observe()
    return data, bm.markov_check(bm.fit_ml(bm.Model(FORK), data)).summary()


@pytest.mark.parametrize(
    "options",
    [
        {"hazard": {"2 -> 3": "weibull"}, "clock": "reset"},
        {"hazard": {"2 -> 4": "weibull"}},
        {"fixed": {"rate[2 -> 4]": 0.4}},
        {"share": {"rate": "all"}},
        RESET | {"fixed": {"shape": 1}},
        RESET | {"share": {"shape": "all"}},
        {"phases": {2: 2}, "share": {"rate": [["2 -> 4"], ["2 -> 3"]]}, "fixed": {"advance": 1}},
    ],
)
def test_what_the_fitted_model_assumes_does_not_decide_the_answer(options):
    data, expected = only_one_way_out_ages()
    check = bm.markov_check(bm.fit_ml(bm.Model(FORK, **options), data))
    assert check.answer == "no"
    assert "Use clock='reset'" in " ".join(str(check).split())
    assert check.summary()["difference"].to_dict() == pytest.approx(
        expected["difference"].to_dict(), abs=0.02
    )


def test_a_constant_hazard_that_is_right_is_not_blamed():
    model = bm.Model(FORK, hazard={"2 -> 4": "weibull"}, clock="reset")
    check = bm.markov_check(bm.fit_ml(model, only_one_way_out_ages()[0]))
    assert "This model allows for that" in " ".join(str(check).split())
    assert check.models()["n_parameters"].tolist() == [5, 4, 5]


def test_the_chances_are_those_of_the_fitted_hazard():
    fit = stay_ml("cav_progressive")
    (row,) = bm.markov_check(fit).summary().itertuples()
    rate, shape = fit.parameters[["rate[2 -> 3]", "shape[2 -> 3]"]]
    totals = [rate * (k * row.time) ** shape for k in (1, 2)]
    expected = [1 - math.exp(-totals[0]), 1 - math.exp(totals[0] - totals[1])]
    assert [row.new, row.settled] == pytest.approx(expected, abs=0.01)
    assert row.new == pytest.approx(0.5, abs=0.02)


def test_refusals():
    data = study(1, 25)
    with pytest.raises(bm.ModelError, match="difference between two chances"):
        bm.markov_check(bm.fit_ml(bm.Model(CHAIN), data), tolerance=5)
    one_event = bm.simulate(bm.Model(["1 -> 2"]).at({"rate": 1}), 20, seed=1).observe()
    with pytest.raises(bm.ModelError, match="makes no Markov assumption"):
        bm.markov_check(bm.fit_ml(bm.Model(["1 -> 2"]), one_event))


def test_a_shape_that_the_prior_decides_is_named():
    model = bm.Model(ILLNESS, hazard="weibull", clock="reset")
    known = model.at({"rate": 0.2, "shape": 1, "rate[1 -> 3]": 0.5})
    rarely_seen = bm.simulate(known, 80, until=3, seed=1).observe(every=1.5, exact_entry=[3])
    with pytest.warns(
        bm.BayesMSMWarning, match=r"prior has much of the say.*shape\[2 -> 3\]"
    ) as caught:
        fit = bm.fit_map(model, rarely_seen)
    assert "shape[1 -> 3]" not in str(caught[0].message)
    assert str(caught[0].message) in fit.notes


@pytest.mark.usefixtures("_undrawn")
@pytest.mark.parametrize("name", ["cav_progressive", "two_phases"])
def test_the_report_gives_the_answer_and_the_method(name, tmp_path):
    page = bm.report(stay_ml(name), tmp_path / "report.html", progress=False).read_text("utf-8")
    assert "Markov assumption is" in page
    assert ("hidden phases" if "phases" in name else "were integrated out") in page
    assert "could not" not in page
    assert (tmp_path / "report-tables" / "markov-assumption.csv").is_file()
