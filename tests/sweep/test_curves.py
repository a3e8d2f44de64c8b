"""Observed curves of the sweep's random histories, against counts made one subject at a time."""

import warnings

import numpy as np
import pytest

import bayesmsm as bm
from bayesmsm._assessment.observed_curves import Estimators
from bayesmsm._assessment.sightings import ABSORBED, real_sightings
from bayesmsm._model.follow_up.follow_up import read_follow_up
from bayesmsm._public import contents
from sweep.comparison import build_histories, build_model
from sweep.drawing import draw_case


def product_limit(subjects, time):
    """Each subject is a start, an end, whether that is a death, and a weight."""
    alive = 1.0
    for at in sorted({end for _, end, died, _ in subjects if died and end <= time}):
        deaths = sum(weight for _, end, died, weight in subjects if died and end == at)
        alive *= 1 - deaths / sum(weight for start, end, _, weight in subjects if start < at <= end)
    return alive


def compared(seed):
    """Whether the case had dated deaths to compare; or None if the package refuses it."""
    case = draw_case(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.BayesMSMWarning)
        try:
            model = build_model(case).model
            follow_up = read_follow_up(*contents(model).match(build_histories(case.study))).followed
        except bm.BayesMSMError:
            return None
    seen = real_sightings(follow_up)
    estimators = Estimators(follow_up, seen)
    curves = estimators(seen)
    times = np.linspace(estimators.origin, estimators.end, 7)[1:]
    shares = np.array([curves["occupancy", state].steps.at(times) for state in model.states])
    total = shares.sum(axis=0)
    assert not (shares < 0).any(), seed
    np.testing.assert_allclose(total[~np.isnan(total)], 1, err_msg=str(seed))
    if not (estimators.has_deaths and estimators.is_dated):
        return False
    subjects = []
    for number, weight in enumerate(follow_up.weight):
        own, state = seen.time[seen.subject == number], seen.state[seen.subject == number][-1]
        died = state == ABSORBED or (state >= 0 and estimators.final[state])
        if own[-1] > estimators.origin:
            subjects.append((own[0], own[-1], died, weight))
    expected = [product_limit(subjects, time) for time in times]
    alive = curves["survival", ""].steps.at(times)
    np.testing.assert_allclose(alive, expected, atol=1e-12, err_msg=str(seed))
    return True


@pytest.mark.parametrize("first", [100, 140])
def test_shares_add_to_one_and_survival_is_the_product_limit(first):
    assert [compared(seed) for seed in range(first, first + 40)].count(True) >= 5
