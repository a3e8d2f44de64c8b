"""`phases` and `first_stay`: their parameters, likelihoods and refusals."""

import warnings

import erlang
import graphs
import numpy as np
import pymc as pm
import pytest
from support import ILLNESS, R, histories, likelihood_of, read, stay_case, stay_ml, table

import bayesmsm as bm

ROWS = [(0, 2), (0.6, 2), (1.5, 1), (2.2, 2), (4, 2), (4.4, 3)]
RESET = {"hazard": "weibull", "clock": "reset"}
ONGOING = RESET | {"first_stay": "ongoing"}


def test_a_model_with_phases_speaks_of_reported_states():
    known, _ = erlang.two_phases(2.0, covariates={"2 -> 3": "x"})
    assert known.model.states == ("1", "2", "3")
    assert known.model.transitions == ("1 -> 2", "2 -> 1", "1 -> 3", "2 -> 3")
    names = bm.prior_summary(known.model, read(table(ROWS, x=[0, 1] * 3))).index
    assert sorted(names) == sorted([*erlang.PHASE_VALUES, "hazard_ratio[2 -> 3, x]"])


@pytest.mark.parametrize("ongoing", [False, True])
@pytest.mark.parametrize(
    ("options", "scheme"),
    [
        ({}, {}),
        ({"exact_entry": [3]}, {"dated": [3]}),
        ({"exact_entry": [2, 3]}, {"dated": [2, 3]}),
        ({"observed": "exact"}, {"exact": True}),
    ],
)
def test_phases_under_each_scheme(options, scheme, ongoing):
    first_stay = "ongoing" if ongoing else "begins"
    known, chain = erlang.two_phases(2.0, covariates={"2 -> 3": "x"}, first_stay=first_stay)
    _, plain = erlang.two_phases()
    data = read(table(ROWS, ROWS, x=np.repeat([1, 0], 6)), **options)
    expected = sum(one.log_likelihood(ROWS, ongoing=ongoing, **scheme) for one in (chain, plain))
    assert bm.log_likelihood(known, data) == pytest.approx(expected, abs=1e-9)


def test_sharing_a_rate_makes_it_the_same_in_every_phase():
    model = bm.Model(ILLNESS, phases={1: 3}, share={"rate": [["1 -> 2"], ["1 -> 3"]]})
    data = histories(R)
    assert likelihood_of(model, data).tied.parameters.n_free == 5
    expected = bm.log_likelihood(bm.Model(ILLNESS).at({"rate": 0.3}), data)
    assert bm.log_likelihood(model.at({"rate": 0.3, "advance": 2}), data) == pytest.approx(expected)


def test_fits_with_and_without_phases_are_compared_but_not_tested():
    phased, data = stay_ml("two_phases"), stay_case("two_phases")[1]
    plain = bm.fit_ml(bm.Model(phased.model.transitions), data)
    assert bm.compare({"phases": phased, "plain": plain}).index[0] == "phases"
    with pytest.raises(bm.ModelError, match="differ in their `phases`"):
        bm.likelihood_ratio_test(plain, phased)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phases": {3: 2}}, "never left"),
        ({"phases": {4: 2}}, "not a state"),
        ({"phases": {1: 0}}, "phases"),
        ({"phases": {1: 2.5}}, "phases"),
        ({"phases": 2}, "phases"),
        ({"phases": {1: 2}, "hazard": "weibull"}, "cannot be weibull too"),
        ({"phases": {1: 2}, "cure": ["1 -> 2"]}, "`cure` cannot go with `phases`"),
        ({"phases": {1: 2}, "effect": "time", "covariates": "x"}, "cannot go with `phases`"),
        ({"first_stay": "ongoing"}, "is for a reset clock or `phases`"),
        (RESET | {"first_stay": "random"}, "'ongoing'"),
    ],
)
def test_models_that_mean_nothing_are_refused(options, message):
    with pytest.raises(bm.ModelError, match=message):
        bm.Model(ILLNESS, **options)


@pytest.mark.parametrize(
    ("options", "reading", "message"),
    [
        (ONGOING, {"entered": "e"}, "Leave one out"),
        ({"phases": {1: 2}}, {"entered": "e"}, "began at a known time"),
        (ONGOING | {"clock": {"1 -> 2": "reset"}}, {}, "1 -> 3 changes with the date"),
        (ONGOING | {"covariates": "step(x)"}, {}, "changes with the date"),
        (ONGOING | {"cure": ["1 -> 2", "1 -> 3"]}, {}, "some people never leave"),
        (ONGOING | {"hazard": "piecewise(1)"}, {}, "is piecewise"),
        (
            {"phases": {2: 2}, "misclassification": ["1 <-> 2"], "initial": {1: 0.5, 2: 0.5}},
            {"observed": "exact"},
            "exact observation of a state",
        ),
    ],
)
def test_combinations_that_cannot_be_followed_are_refused_by_name(options, reading, message):
    data = read(table([(0, 1), (1, 1), (2, 3)], e=-1.0, x=[0, 1, 1]), **reading)
    with pytest.raises(bm.ModelError, match=message):
        bm.prior_summary(bm.Model(ILLNESS, **options), data)


def test_an_ongoing_stay_with_no_mean_is_refused():
    model = bm.Model(["1 -> 2"], **ONGOING | {"hazard": "loglogistic"})
    known = model.at({"rate": 1, "shape": 0.9})
    for ask in (
        lambda: bm.log_likelihood(known, histories(R[:2])),
        lambda: bm.simulate(known, 5),
        lambda: bm.survival(known, 1, already="ongoing"),
    ):
        with pytest.raises(bm.ModelError, match="needs a finite mean stay in '1'"):
            ask()


def test_a_fit_that_runs_to_an_ongoing_stay_with_no_mean_says_so():
    known = bm.Model(["1 -> 2"], **ONGOING | {"hazard": "loglogistic"})
    data = bm.simulate(known.at({"rate": 0.5, "shape": 1.4}), 150, until=4, seed=1).observe(every=1)
    falling = bm.Model(["1 -> 2"], **ONGOING | {"hazard": "gompertz"})
    with pytest.warns(bm.BayesMSMWarning, match="left the model.*finite mean stay"):
        assert not bm.fit_ml(falling, data).converged
    with pytest.raises(bm.ModelError, match=r"'gompertz'.*finite mean stay"):
        bm.fit_families(known, data, ["weibull", "gompertz"])


def gompertz_stays(slope):
    """Under a slope just below zero so few stay for ever that a mesh does not notice them."""
    priors = {"rate": bm.LogNormal(0, 0.01), "slope": slope}
    return bm.Model(["1 -> 2"], **ONGOING | {"hazard": "gompertz", "priors": priors})


def test_a_mode_with_no_mean_is_refused_though_its_mesh_is_accurate():
    model, data = gompertz_stays(bm.Normal(-0.03, 0.001)), histories(R[:2])
    for ask in (bm.fit_map, bm.fit, bm.pymc_model):
        with pytest.raises(bm.ModelError, match=r"left the model.*finite mean stay"):
            ask(model, data)


@pytest.mark.parametrize(("spread", "leaves"), [(0.002, False), (0.02, True)])
def test_draws_with_no_mean_are_a_problem(spread, leaves):
    model, data = gompertz_stays(bm.Normal(0.02, spread)), histories(R[:2])
    idata = graphs.as_trace(s=np.random.default_rng(0).normal(0.02, spread, (2, 200)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.BayesMSMWarning)
        own = bm.fit(model, data, method="laplace", seed=1, progress=False)
        with pm.Model() as graph:
            bm.observe(model, data, {"rate": 1.0, "slope": pm.Normal("s", 0.02, spread)})
        returned = bm.from_pymc(graph, idata)
    for fit in (own, returned):
        assert any("draws left the model" in one for one in fit.diagnostics.problems) == leaves
