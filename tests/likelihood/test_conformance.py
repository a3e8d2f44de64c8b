"""What every likelihood must do, so that inference, LOO, sensitivity and storage can use it."""

import pickle

import numpy as np
import oracle
import pandas as pd
import pytest
from support import ILLNESS, likelihood_of

import bayesmsm as bm
from bayesmsm._public import contents

pytestmark = pytest.mark.filterwarnings("ignore:The data say little")
MISREAD = {"misclassification": ["1 -> 2"], "initial": "estimate"}


def visits(size, seed):
    known = bm.Model(ILLNESS, covariates="x").at({"rate": 0.2, "hazard_ratio": 1.5})
    people = pd.DataFrame({"x": np.arange(size) % 3})
    paths = bm.simulate(known, population=people, until=4, seed=seed)
    return paths.observe(every=1, jitter=0.2, exact_entry=[3])


def stays(size, seed):
    return bm.simulate(bm.Model(ILLNESS).at({"rate": 0.2}), size, until=4, seed=seed).observe()


def survey(size, seed):
    table = bm.load_dataset("coinfection").sample(size, random_state=seed)
    table = table.assign(x=np.arange(size) % 2, hiv=table["hiv"].mask(np.arange(size) % 7 == 0))
    return bm.Serology(table, age="age", first="hiv", second="hsv2")


CASES = {
    "visits": (bm.Model(ILLNESS, covariates="x"), visits),
    "visits on a mesh": (bm.Model(ILLNESS, hazard={"1 -> 2": "weibull"}), visits),
    "misread visits": (bm.Model(ILLNESS, fixed={"rate[1 -> 3]": 0.2}, **MISREAD), visits),
    "exact stays": (bm.Model(ILLNESS, hazard="weibull", clock="reset"), stays),
    "unseen entries": (bm.Model(ILLNESS, hazard="weibull", clock="reset", covariates="x"), visits),
    "phases": (bm.Model(ILLNESS, phases={1: 2}, first_stay="ongoing", covariates="x"), visits),
    "survey": (bm.Coinfection(covariates="x", hazard={"hiv": "piecewise(25)"}), survey),
    "independent survey": (bm.Coinfection(independent=True, hazard="exponential"), survey),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    model, make = CASES[request.param]
    mode = bm.fit_map(model, make(120, 1))
    likelihood, _ = likelihood_of(model, mode.histories).refined(contents(mode).working[None], 1e-7)
    return likelihood, contents(mode).working + 0.01, mode, make


def test_the_subjects_sum_to_the_total_and_each_has_a_true_pullback(case):
    likelihood, point, _, _ = case
    total, gradient = likelihood.with_gradient(point)
    by_subject, slopes = (
        likelihood.by_subject(point),
        oracle.differences(likelihood.by_subject, point),
    )
    assert by_subject.shape == (len(likelihood.follow_up.subjects),)
    assert total == pytest.approx(by_subject.sum())
    np.testing.assert_allclose(gradient, slopes.sum(axis=1), rtol=1e-6, atol=1e-5)
    unequal = np.random.default_rng(0).normal(size=len(by_subject))
    pulled = likelihood.packed.pullback(point, unequal)
    np.testing.assert_allclose(pulled, slopes @ unequal, rtol=1e-6, atol=1e-5)


def test_a_part_has_the_same_values_and_the_stated_error_holds(case):
    likelihood, point, _, _ = case
    part, _ = likelihood.part(slice(30, 70)).refined(point[None], 1e-7)
    np.testing.assert_allclose(
        part.by_subject(point), likelihood.by_subject(point)[30:70], atol=1e-6
    )
    value, error = likelihood.accurately(point, 1e-8)
    stated = likelihood.mesh_error(point[None], 1e-7)
    assert abs(value - likelihood.with_gradient(point)[0]) <= 2 * (stated + error) + 1e-9
    assert (stated == 0) == likelihood.is_exact


def test_its_evidence_tells_one_data_set_from_another(case):
    likelihood, _, mode, make = case
    assert likelihood_of(mode.model, make(120, 1)).evidence() == likelihood.evidence()
    assert likelihood_of(mode.model, make(120, 2)).evidence() != likelihood.evidence()


def test_it_is_the_same_after_pickling_or_saving(case, tmp_path):
    likelihood, point, mode, _ = case
    expected = likelihood.by_subject(point)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(likelihood)).by_subject(point), expected
    )
    mode.save(tmp_path / "fit.nc")
    loaded, _ = contents(bm.load(tmp_path / "fit.nc")).posterior.likelihood.refined(
        point[None], 1e-7
    )
    np.testing.assert_allclose(loaded.by_subject(point), expected, atol=1e-6)
