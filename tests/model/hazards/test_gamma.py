"""The gamma family, beyond what every family must do."""

import mpmath
import numpy as np
import pytest
from scipy import linalg, optimize, stats
from support import likelihood_of, survival

import bayesmsm as bm
from bayesmsm._cli.commands import main

GAMMA = bm.Model(["alive -> dead"], hazard="gamma")


def exact_log_likelihood(log_rate, log_shape, time, died):
    x, shape = mpmath.exp(log_rate) * time, mpmath.exp(log_shape)
    if died:
        return shape * mpmath.log(x) - x - mpmath.loggamma(shape) - mpmath.log(time)
    if x < shape:
        return mpmath.log1p(-mpmath.gammainc(shape, 0, x, regularized=True))
    return mpmath.log(mpmath.gammainc(shape, x, mpmath.inf, regularized=True))


@pytest.mark.parametrize("shape", [0.01, 0.5, 1, 2, 3.7, 40, 2000])
@pytest.mark.parametrize("died", [0, 1])
def test_value_and_gradient_are_accurate_in_both_tails(shape, died):
    for time in [1e-6 * shape, 0.9 * shape, shape + 0.999, shape + 1.001, 30 * shape + 800, 1e9]:
        point = np.array([0.0, np.log(shape)])
        value, gradient = likelihood_of(GAMMA, survival([time], [died])).with_gradient(point)
        with mpmath.workdps(50):
            exact = lambda *logs, time=time: exact_log_likelihood(*logs, time, died)  # noqa: E731
            slopes = [mpmath.diff(exact, point.tolist(), order) for order in [(1, 0), (0, 1)]]
            expected = [float(number) for number in (exact(*point), *slopes)]
        rounding = 1e-11 * (time + shape) * died  # of log h - H, each as large as that
        np.testing.assert_allclose([value, *gradient], expected, rtol=1e-8, atol=rounding + 1e-300)


def test_a_whole_shape_is_a_row_of_exponential_phases():
    model = bm.Model(["1 -> 2", "2 -> 3"], hazard={"2 -> 3": "gamma"}, clock="reset")
    known = model.at({"rate[1 -> 2]": 0.4, "rate[2 -> 3]": 1.5, "shape": 3})
    rates = np.diag([0.4, 1.5, 1.5, 1.5], 1)
    expected = linalg.expm(4 * (rates - np.diag(rates.sum(axis=1))))[0]
    found = bm.occupancy(known, 4).estimate.squeeze()
    np.testing.assert_allclose(found, [expected[0], expected[1:4].sum(), expected[4]], rtol=1e-4)
    assert bm.mean_sojourn(known).estimate.values == pytest.approx([2.5, 2], rel=1e-6)


@pytest.fixture(scope="module")
def study():
    times = stats.gamma(2.5, scale=3).rvs(300, random_state=1)
    return np.minimum(times, 10), times < 10


def test_maximum_likelihood_agrees_with_scipy_and_the_posterior(study):
    times, died = study

    def loss(logs):
        frozen = stats.gamma(np.exp(logs[1]), scale=np.exp(-logs[0]))
        return -np.where(died, frozen.logpdf(times), frozen.logsf(times)).sum()

    best = optimize.minimize(loss, [0, 0], method="Nelder-Mead", tol=1e-9)
    fit = bm.fit(GAMMA, survival(times, died), seed=1, progress=False)
    assert fit.ml.log_likelihood == pytest.approx(-best.fun, abs=1e-7)
    np.testing.assert_allclose(fit.ml.parameters, np.exp(best.x), rtol=1e-5)
    assert fit.diagnostics.ok
    np.testing.assert_allclose(fit.summary()["mean"], np.exp(best.x), rtol=0.02)
    constant = bm.fit_ml(bm.Model(["alive -> dead"]), fit.histories)
    assert bm.likelihood_ratio_test(constant, fit)["df"] == 1


@pytest.mark.usefixtures("_undrawn")
def test_it_runs_from_a_specification_and_shows_in_the_report(study, tmp_path):
    survival(*study).to_frame().to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "gamma.toml").write_text(
        '[data]\nfile = "data.csv"\nsubject = "subject"\ntime = "time"\nstate = "state"\n'
        'observed = "exact"\n[model]\ntransitions = ["alive -> dead"]\nhazard = "gamma"\n'
    )
    out = tmp_path / "out"
    assert main(["run", str(tmp_path / "gamma.toml"), "--method", "ml", "--out", str(out)]) == 0
    assert "Baseline hazards were gamma." in (out / "report.html").read_text("utf-8")
    expected = bm.fit_ml(GAMMA, survival(*study)).parameters
    np.testing.assert_allclose(bm.load(out / "fit.nc").parameters, expected, rtol=1e-6)


class MyGamma(bm.Hazard):
    name = "gamma"
    parameters = (bm.Parameter("rate", per_time=2, proportional=True),)

    def cumulative_hazard(self, time, rate):
        return rate * time**2


@pytest.mark.usefixtures("_undrawn")
def test_a_users_family_named_gamma_is_still_theirs(study, tmp_path):
    data = survival(*study)
    theirs, ours = (
        bm.fit_ml(bm.Model(["alive -> dead"], hazard=MyGamma), data),
        bm.fit_ml(GAMMA, data),
    )
    assert theirs.parameters.item() == pytest.approx(study[1].sum() / (study[0] ** 2).sum())
    for fit in (ours, theirs):
        fit.save(tmp_path / "fit.nc")
        assert bm.load(tmp_path / "fit.nc", hazards=[MyGamma]).parameters.equals(fit.parameters)
    with pytest.raises(bm.ModelError, match="your own hazard 'gamma'"):
        bm.load(tmp_path / "fit.nc")
    assert "gamma (your own)" in bm.report(theirs, tmp_path / "a.html", checks=False).read_text(
        "utf-8"
    )
    with pytest.raises(bm.ModelError, match="Rename yours"):
        bm.Model(["1 -> 2", "2 -> 3"], hazard={"1 -> 2": "gamma", "2 -> 3": MyGamma})
