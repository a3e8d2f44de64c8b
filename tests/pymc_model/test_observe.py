"""A user's own PyMC model, and the way back from its draws."""

import functools

import graphs
import numpy as np
import oracle
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from graphs import PYTHON
from scipy import stats
from support import CHAIN, ILLNESS, bos_events_and_exposure, case, histories, psor, read, table

import bayesmsm as bm


def test_gamma_priors_in_pymc_give_the_conjugate_posterior_and_its_predictions(tmp_path):
    model, data = case("bos_exponential")
    with pm.Model() as graph:
        bm.observe(model, data, {"rate": pm.Gamma("rate", 3, 200, shape=len(model.transitions))})
        idata = pm.sample(2000, chains=2, random_seed=1, quiet=True)
    bm.from_pymc(graph, idata).save(tmp_path / "fit.nc")
    events, exposure = bos_events_and_exposure()
    exact = stats.gamma(3 + events, scale=1 / (200 + exposure))
    leaving = np.char.startswith(model.transitions, "1")
    staying = np.prod((1 + 24 / (200 + exposure[leaving])) ** -(3 + events[leaving]))
    for fit in (bm.from_pymc(graph, idata), bm.load(tmp_path / "fit.nc")):
        summary, ess = fit.summary(), fit.diagnostics.min_ess_bulk
        assert (np.abs(summary["mean"] - exact.mean()) < 4 * exact.std() / np.sqrt(ess)).all()
        np.testing.assert_allclose(summary["sd"], exact.std(), rtol=4 / np.sqrt(ess))
        stay = bm.transition_probabilities(fit, 24).sel(from_state=1, to_state=1).draws
        assert abs(stay.mean() - staying) < 4 * stay.std() / np.sqrt(ess)
        np.testing.assert_array_equal(fit.idata["posterior"]["rate"], idata["posterior"]["rate"])
        assert fit.diagnostics.ok


EVENTS, EXPOSURE = 12, 30.0
DEATHS = histories(*[[(0, 1), (2, 2)]] * 12, *[[(0, 1), (3, 1)]] * 2, observed="exact")


def conjugate_draws(shape=EVENTS + 2, rate=EXPOSURE + 5, seed=0):
    return np.random.default_rng(seed).gamma(shape, 1 / rate, (2, 600))


@functools.cache
def conjugate():
    """A graph, and exact draws of its posterior."""
    with pm.Model() as graph:
        bm.observe(bm.Model(["1 -> 2"]), DEATHS, {"mean_time": 1 / pm.Gamma("speed", 2, 5)})
    return graph, graphs.as_trace(speed=conjugate_draws())


def test_such_a_fit_is_checked_compared_and_reported_after_loading(tmp_path):
    bm.from_pymc(*conjugate()).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(fit.idata["posterior"]["speed"], conjugate_draws())
    assert fit.ml.parameters.item() == pytest.approx(EVENTS / EXPOSURE, rel=1e-5)
    prior = fit.priors.iloc[0][["lower", "median", "upper"]].to_numpy(float)
    np.testing.assert_allclose(stats.gamma.cdf(prior, 2, scale=0.2), [0.025, 0.5, 0.975], atol=0.02)
    assert bm.sample_prior(fit, seed=1).summary()["mean"].item() == pytest.approx(0.4, rel=0.1)

    # Left out, a death has a Lomax density, and a survivor its tail.
    death = stats.lomax.logpdf(2, EVENTS + 1, scale=EXPOSURE + 3)
    survivor = stats.lomax.logsf(3, EVENTS + 2, scale=EXPOSURE + 2)
    assert bm.loo(fit).elpd == pytest.approx(12 * death + 2 * survivor, abs=0.1)
    ours = bm.fit(
        bm.Model(["1 -> 2"], priors={"rate": bm.Gamma(2, 5)}), DEATHS, seed=1, progress=False
    )
    assert abs(bm.compare({"theirs": fit, "ours": ours})["elpd_diff"]).max() < 0.1
    powers = [bm.sensitivity(one).summary()["prior"].item() for one in (fit, ours)]
    assert powers[0] == pytest.approx(powers[1], abs=0.01)
    text = bm.report(fit, tmp_path / "report.html", checks=False).read_text("utf-8")
    assert "set in the PyMC model" in text
    assert "bayesmsm run" not in text


def test_what_needs_the_graph_asks_for_it():
    fit = bm.from_pymc(*conjugate())
    with pytest.raises(bm.ModelError, match="`graph`"):
        bm.sensitivity(fit, priors={"other": {"rate": bm.Gamma(1, 1)}})
    with pytest.raises(bm.ModelError, match="`graph`"):
        _ = fit.map
    with pytest.raises(bm.ModelError, match="`graph`"):
        bm.sample_prior(fit.ml)


def test_two_studies_share_a_variable_and_keep_their_own_priors():
    model = bm.Model(["1 -> 2"], priors={"rate": bm.Gamma(2, 5)})
    with pm.Model(coords={"subject": [1, 2]}) as graph:
        bm.observe(model, DEATHS, name="first")
        bm.observe(model, DEATHS, {"rate": graph["first_rate"]}, name="second")
    draws = conjugate_draws(2 * EVENTS + 2, 2 * EXPOSURE + 5)
    idata = graphs.as_trace(first_rate_gamma=draws[..., None])
    first, second = (bm.from_pymc(graph, idata, name=name) for name in ("first", "second"))
    pd.testing.assert_frame_equal(first.summary(), second.summary())
    assert bm.loo(first).elpd == bm.loo(second).elpd
    assert "also reflects 'second'" in " ".join(first.notes)
    with pytest.raises(bm.ModelError, match="'first', 'second'"):
        bm.from_pymc(graph, idata)

    # A prior of the model's own can be reweighted, but a refit would lose the other study.
    other = {"other": {"rate": bm.Gamma(4, 5)}}
    mean = bm.sensitivity(first, priors=other).alternatives["mean"].iloc[1]
    assert mean == pytest.approx((2 * EVENTS + 4) / (2 * EXPOSURE + 5), rel=0.02)
    with pytest.raises(bm.ModelError, match="a refit needs the PyMC `graph`"):
        bm.sensitivity(first, priors=other, refit="always")


def test_any_mix_of_names_kinds_and_derived_quantities_gives_the_likelihood():
    options = {
        "hazard": {"1 -> 2": "weibull"},
        "covariates": "x",
        "share": {"x": [["1 -> 3", "2 -> 3"]]},
        "misclassification": ["1 -> 2", "2 -> 1", "2 -> 3"],
        "fixed": {"misclassification[2 -> 3]": 0.1},
        "initial": "estimate",
    }
    rows = [(0, 1), (1, 2), (2, 1), (3, 3)]
    model, data = bm.Model(ILLNESS, **options), read(table(rows, rows, x=[0] * 4 + [1] * 4))
    plain = {"shape": 1.5, "rate[1 -> 2]": 0.2, "initial[2]": 0.3, "initial[3]": 0.05}
    plain |= {"misclassification[1 -> 2]": 0.15, "misclassification[2 -> 1]": 0.25}
    with pm.Model() as graph:
        derived = {"time_ratio": 2.0, "log_hazard_ratio[2 -> 3, x]": -0.3, "mean_time": [10, 4]}
        bm.observe(model, data, plain | derived)
    plain |= {"rate[1 -> 3]": 0.1, "rate[2 -> 3]": 0.25, "hazard_ratio": np.exp(-0.3)}
    known = model.at(plain | {"hazard_ratio[1 -> 2, x]": 2**-1.5})
    assert not graph.free_RVs
    assert graph.logp().eval(mode=PYTHON) == pytest.approx(bm.log_likelihood(known, data), abs=0.01)


@pytest.mark.parametrize("by_row", [False, True])
@pytest.mark.parametrize("hazard", ["exponential", "lognormal"])
def test_a_tensor_covariate_gives_the_likelihood_of_its_values_and_their_gradient(hazard, by_row):
    rows = bm.load_dataset("psor").query("ptnum < 12").assign(g=lambda rows: rows["ptnum"] % 3)
    subject, formula = rows["ptnum"].factorize()[0], "u * C(g) + u:v"
    model = bm.Model(CHAIN, hazard=hazard, covariates={"1 -> 2": formula, "3 -> 4": "v + ollwsdrt"})
    values = {"rate": 0.15, "hazard_ratio": 1.3, "hazard_ratio[3 -> 4, v]": 0.6}
    values |= {"shape": 1.2} if hazard == "lognormal" else {}
    columns = {"subject": "ptnum", "time": "months", "state": "state", "missing": "carry"}
    rows["ollwsdrt"] = rows["ollwsdrt"].fillna(0)
    rng = np.random.default_rng(0)
    u, v = rng.normal(size=len(rows) if by_row else subject.max() + 1), rng.normal(size=len(rows))

    def expected(u):
        data = bm.Histories(rows.assign(u=u if by_row else u[subject], v=v), **columns)
        return bm.log_likelihood(model.at(values, data=data), data)

    with pm.Model() as graph:  # `u` is partly missing, and `v` is no column at all
        given = {"u": pm.Flat("latent", shape=len(u)), "v": v}
        data = bm.Histories(rows.assign(u=np.where(subject % 2, np.nan, 3.0)), **columns)
        bm.observe(model, data, values, covariates=given)
    density, gradient = graphs.density_of(graph)(u)
    tolerance = 1e-9 if hazard == "exponential" else 0.01
    assert density == pytest.approx(expected(u), abs=tolerance)
    direction = rng.normal(size=len(u))
    slope = oracle.differences(lambda step: expected(u + step * direction), np.zeros(1), 1e-4)
    assert gradient @ direction == pytest.approx(slope.item(), abs=max(tolerance, 1e-6))


def test_a_fit_with_a_tensor_covariate_keeps_its_likelihood_and_says_what_it_averages(tmp_path):
    model = bm.Model(["1 -> 2"], covariates="x")
    with pm.Model() as graph:
        x = pm.Normal("x", shape=14)
        bm.observe(model, DEATHS, {"rate": 0.3, "hazard_ratio": 2}, covariates={"x": x})
    draws = np.random.default_rng(0).normal(np.linspace(-1, 1, 14), 0.1, (2, 600, 14))
    bm.from_pymc(graph, graphs.as_trace(x=draws)).save(tmp_path / "fit.nc")
    fit, hazards = bm.load(tmp_path / "fit.nc"), 0.3 * 2**draws
    expected = np.where(np.arange(14) < 12, np.log(hazards) - 2 * hazards, -3 * hazards)
    np.testing.assert_allclose(fit.idata["log_likelihood"]["histories"], expected)
    np.testing.assert_allclose(fit.histories.to_frame()["x"][::2], draws.mean(axis=(0, 1)))
    assert "posterior mean" in " ".join(fit.notes)
    assert bm.hazard(fit, 1, profile={"x": 1}).estimate.item() == pytest.approx(0.6)
    with pytest.raises(bm.ModelError, match="MAP and ML estimates are not given"):
        _ = fit.ml


def test_a_survey_takes_tensors_too():
    rows = bm.load_dataset("coinfection").head(60)
    model, x = bm.Coinfection(covariates="x"), np.linspace(-1, 1, 60)
    values = {"rate": 0.01, "slope": 0.02, "theta": 2.0, "hazard_ratio": 1.5}
    read_survey = functools.partial(bm.Serology, age="age", first="hiv", second="hsv2")
    with pm.Model() as graph:
        bm.observe(model, read_survey(rows), values, covariates={"x": x})
    survey = read_survey(rows.assign(x=x))
    expected = bm.log_likelihood(model.at(values, data=survey), survey)
    assert graph.logp().eval(mode=PYTHON) == pytest.approx(expected, rel=1e-10)


MISTAKES = {
    "not a parameter": lambda: ({"rte": 1.0}, None),
    "in this order: rate.1 -> 2., rate.2 -> 3.": lambda: ({"rate": pt.ones(3)}, None),
    "not its log": lambda: ({"rate": -2.0}, None),
    "not in this PyMC model": lambda: ({"rate": pm.Gamma.dist(2, 20)}, None),
    "is fixed": lambda: ({"rate[3 -> 4]": 0.2}, None),
    "determine each other": lambda: ({"rate[1 -> 2]": 0.1, "mean_time[1 -> 2]": 5}, None),
    "belongs in the Model's `priors`": lambda: ({"rate": bm.Gamma(2, 20)}, None),
    "each of its 305 subjects": lambda: (None, {"hieffusn": pt.zeros(7)}),
    "cannot hold center": lambda: (None, {"months": pt.zeros(305)}),
    "cannot be 'age'": lambda: (None, {"age": pt.zeros(305)}),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_explained_and_leaves_the_graph_as_it_was(message):
    formulas = {"1 -> 2": "hieffusn + center(months)"}
    model = bm.Model(CHAIN, covariates=formulas, fixed={"rate[3 -> 4]": 0.2})
    parameters, covariates = MISTAKES[message]()
    with pm.Model() as graph, pytest.raises(bm.ModelError, match=message):
        bm.observe(model, psor(), parameters, covariates=covariates)
    assert not graph.named_vars
    assert not graph.coords


def test_an_unclear_order_impossible_probabilities_and_a_missing_context_are_refused():
    data = read(table([(0, 1), (1, 2)], [(0, 1), (2, 2)]).assign(id=[9, 9, 1, 1]))
    with pm.Model(), pytest.raises(bm.ModelError, match="order is unclear"):
        bm.observe(bm.Model(["1 -> 2"], covariates="x"), data, covariates={"x": [0.0, 1.0]})
    rows = pd.DataFrame({"id": ["p2", "p10"], "t": [1, 2], "e": 1})
    resorted = bm.Histories.from_survival(rows, time="t", event="e", subject="id")
    with pm.Model(), pytest.raises(bm.ModelError, match="order is unclear"):
        bm.observe(bm.Model(["alive -> dead"], covariates="x"), resorted, covariates={"x": [0, 1]})
    errors = bm.Model(ILLNESS, misclassification=["2 -> 1", "2 -> 3"], initial={1: 1})
    with pm.Model(), pytest.raises(bm.ModelError, match="sum to less than 1"):
        bm.observe(errors, data, {"misclassification": 0.6})
    with pytest.raises(bm.ModelError, match="inside `with"):
        bm.observe(bm.Model(["1 -> 2"]), data)


def test_draws_that_are_not_of_this_graph_or_not_whole_are_refused():
    graph, draws = conjugate()[0], conjugate_draws()
    wrong = {
        "no draws of 'speed'": graphs.as_trace(other=draws),
        "interrupted": graphs.as_trace(speed=np.where(np.arange(600) < 500, draws, np.nan)),
        "different models or data": graphs.as_trace(speed=draws, rate=2 * draws[..., None]),
        "outside its range": graphs.as_trace(speed=draws - 0.4),
    }
    wrong["from other data"] = bm.from_pymc(*conjugate()).idata.copy(deep=True)
    wrong["from other data"]["log_likelihood/histories"] *= 2
    for message, idata in wrong.items():
        with pytest.raises(bm.ModelError, match=message):
            bm.from_pymc(graph, idata)


def test_draws_from_before_a_change_of_data_or_prior_are_noticed():
    with pm.Model() as graph:
        speed = pm.Gamma("speed", pm.Data("events", 2.0), 5)
        bm.observe(bm.Model(["1 -> 2"]), DEATHS, {"rate": speed})
    draws = conjugate_draws()
    idata = graphs.as_trace(speed=draws)
    idata["posterior"].attrs = {"inference_library": "some", "sample_dims": ["chain", "draw"]}
    density = (
        stats.gamma.logpdf(draws, 2, scale=0.2) + (EVENTS + 1) * np.log(draws) - EXPOSURE * draws
    )
    idata["sample_stats/lp"] = xr.DataArray(density, dims=("chain", "draw"))
    assert bm.from_pymc(graph, idata).idata["posterior"].attrs == idata["posterior"].attrs
    pm.set_data({"events": 3.0}, model=graph)
    with pytest.warns(bm.BayesMSMWarning, match="from other priors or data"):
        assert not bm.from_pymc(graph, idata).diagnostics.ok
    idata["constant_data"] = xr.Dataset({"events": 2.0})
    with pytest.raises(bm.ModelError, match="set the data back"):
        bm.from_pymc(graph, idata)


def test_the_users_graph_is_never_rewritten():
    with pm.Model() as graph:
        log = pm.Deterministic("log", pt.log(pm.Deterministic("ratio", pt.exp(pm.Normal("z")))))
        before = pytensor.dprint(log, file="str")
        bm.observe(bm.Model(["1 -> 2"]), DEATHS, {"rate": pt.exp(log)})
    assert pytensor.dprint(log, file="str") == before
    before = pytensor.dprint(graph["histories"], file="str")
    bm.from_pymc(graph, graphs.as_trace(z=np.log(conjugate_draws())))
    assert pytensor.dprint(graph["histories"], file="str") == before


def test_labelled_vectors_are_aligned():
    rates = pd.Series({"3 -> 4": 0.3, "1 -> 2": 0.1, "2->3": 0.2})
    for give in (lambda: rates, lambda: pm.Data("given", rates.to_numpy(), dims="move")):
        with pm.Model(coords={"move": rates.index}) as graph:
            bm.observe(bm.Model(CHAIN), psor(), {"rate": give()})
        np.testing.assert_allclose(graph["rate"].eval(mode=PYTHON), [0.1, 0.2, 0.3])


def test_a_potential_and_a_sampler_without_divergences_are_spoken_of():
    with bm.pymc_model(bm.Model(["1 -> 2"], priors={"rate": bm.Gamma(2, 5)}), DEATHS) as graph:
        pm.Potential("extra", -graph["rate"].sum())
    draws = conjugate_draws(rate=EXPOSURE + 6)[..., None]
    fit = bm.from_pymc(graph, graphs.as_trace(rate_gamma=draws).drop_nodes("sample_stats"))
    assert "no record of divergences" in str(fit)
    with pytest.warns(bm.BayesMSMWarning, match="Potential 'extra' is scaled as neither"):
        bm.sensitivity(fit)


def test_the_users_own_variables_and_the_mesh_are_diagnosed():
    with pm.Model() as graph:
        pm.Normal("stuck")
        bm.observe(bm.Model(ILLNESS, hazard="weibull"), histories(*[[(0, 1), (1, 2), (5, 3)]] * 30))
    rng = np.random.default_rng(0)
    idata = graphs.as_trace(
        stuck=rng.normal([[0], [3]], 1, (2, 600)),
        rate_standard=rng.normal(5, 0.1, (2, 600, 3)),
        shape_standard=rng.normal([-1, 0, -2], 0.1, (2, 600, 3)),
    )
    with pytest.warns(bm.BayesMSMWarning):
        problems = " ".join(bm.from_pymc(graph, idata).diagnostics.problems)
    assert "(R-hat above 1.01) on stuck" in problems
    assert "may be out by" in problems
