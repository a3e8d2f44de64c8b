import numpy as np
import pytest
from scipy import stats
from support import M, ml, posterior, survival

import bayesmsm as bm


@pytest.fixture(scope="module")
def alive():
    return bm.survival(posterior("cav"), [5, 10]).sel(from_state=1)


def test_a_probability_is_the_share_of_draws(alive):
    draws = alive.draws.to_numpy().reshape(-1, 2)
    cases = [
        (alive > 0.5, draws > 0.5),
        (alive <= 0.5, draws <= 0.5),
        (np.float64(0.5) < alive, draws > 0.5),
        ((alive > 0.48) & (alive < 0.78), (draws > 0.48) & (draws < 0.78)),
        ((alive < 0.48) | ~(alive < 0.78), (draws < 0.48) | (draws >= 0.78)),
        (alive >= 1.02 * alive.sel(time=10), draws >= 1.02 * draws[:, 1:]),
    ]
    for chance, holds in cases:
        np.testing.assert_allclose(chance.estimate, holds.mean(axis=0))
    assert 0.05 < float((alive > 0.5).sel(time=10)) < 0.95
    assert (alive > 0.5).summary().columns.tolist() == ["time", "estimate"]
    assert repr(alive > 0.5).startswith("Probability that survival > 0.5, as a share of 4,000")


def test_a_point_fit_uses_its_normal_approximation_and_not_its_point():
    """With 16 deaths in 80 years, the log rate is normal about log(0.2), with sd 1/4."""
    fit = bm.fit_ml(bm.Model(["alive -> dead"]), survival([5] * 16, [1] * 16))
    chance = bm.hazard(fit, 1, draws=20_000) > 0.17
    assert float(chance) == pytest.approx(stats.norm.sf(np.log(0.17), np.log(0.2), 0.25), abs=0.01)


def test_known_values_are_certain_and_undefined_cells_stay_undefined():
    table = (bm.hazard(M, 1) > 0.15).summary()
    assert table["estimate"].tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda x: 0.4 < x < 0.6, "not true or false"),
        (lambda x: bool(x > 0.5), "not true or false"),
        (lambda x: (x > 0.5) > 0.9, "is a comparison"),
        (lambda x: 1 - (x > 0.5), "is a comparison"),
        (lambda x: x * (x > 0.5), "is a comparison"),
        (lambda x: (x > 0.5).sum("time"), "is a comparison"),
        (lambda x: x > 0 & x, "own brackets"),
        (lambda x: ~x, "own brackets"),
        (lambda x: x > np.nan, "NaN"),
        (lambda x: float(x > 0.5), "2 values, by time"),
        (lambda x: x > bm.survival(ml("cav"), [5, 10]).sel(from_state=1), "different fits"),
    ],
)
def test_what_would_mislead_is_refused(mistake, message, alive):
    with pytest.raises(bm.ModelError, match=message):
        mistake(alive)


@pytest.mark.filterwarnings("ignore::bayesmsm.BayesMSMWarning")
def test_a_fit_without_draws_gives_no_probability():
    fit = bm.fit_ml(bm.Model(["alive -> dead"]), survival([1, 2], [0, 0]))
    with pytest.raises(bm.ModelError, match="needs draws"):
        bm.survival(fit, 1) > 0.5  # noqa: B015


def test_a_probability_can_be_studied_under_other_priors(alive):
    def halved(fit):
        return bm.survival(fit, 10).sel(from_state=1, time=10) < 0.5

    gloomy = {"gloomy": {"rate[1 -> 4]": bm.LogNormal(lower=0.04, upper=0.08)}}
    study = bm.sensitivity(posterior("cav"), quantities={"p": halved}, priors=gloomy)
    own, other = study.alternatives.query("quantity == 'p'")["mean"]
    assert own == pytest.approx(float((alive < 0.5).sel(time=10)))
    assert other > own


def test_numpy_still_takes_a_quantity_for_one_object(alive):
    doubled, tripled = np.array([2.0, 3.0]) * alive
    np.testing.assert_allclose((tripled - doubled).estimate, alive.estimate)
    np.testing.assert_allclose(np.add(alive, alive).estimate, doubled.estimate)
