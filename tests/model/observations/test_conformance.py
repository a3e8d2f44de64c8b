"""What every observation must do. `Marker` is an example of a new one."""

import math
from typing import NamedTuple

import numpy as np
import oracle
import pytest
from scipy import linalg, stats
from support import ILLNESS, RATES, likelihood_of, read, table

import bayesmsm as bm
from bayesmsm._arrays import Floats, Ints
from bayesmsm._kernels.linkage import VALUES, Linked, cotangent
from bayesmsm._kernels.packing import Packed, unpacker
from bayesmsm._model.observations.observation import NO_READING, Observation
from bayesmsm._model.parameters.parameter import ModelParameter, Role, Support
from bayesmsm._public import contents


class MarkerData(NamedTuple):
    readings: Floats
    means: Ints


unpack = unpacker(MarkerData)


def marker_log_weights(mode, x, size, words, outputs, gradient):
    data, total = unpack(words), 0.0
    for i in range(0 if mode == VALUES else size):
        gradient[i] = 0.0
    for row, reading in enumerate(data.readings):
        for state, mean in enumerate(data.means):
            at, miss = row * len(data.means) + state, reading - x[mean]
            density = -(miss * miss + math.log(2 * math.pi)) / 2
            total += density
            if mode == VALUES:
                outputs[at] = density
            else:
                gradient[mean] += cotangent(mode, outputs, at) * miss
    return total


class Marker(Observation):
    """The column `y` is normal, with a mean for each state and a standard deviation of 1."""

    kernel = Linked(marker_log_weights)

    def parameters(self):
        return [
            ModelParameter("mean", state, Role.OTHER, Support.REAL, bm.Normal(0, 5))
            for state in "123"
        ]

    def read(self, histories, rows, so_far, cells):
        return so_far.followed_by(
            np.nan_to_num(rows.table["y"].to_numpy()[rows.position], nan=NO_READING)
        )

    def log_weights(self, readings, cells, table):
        means = np.array([table.position_of(parameter.name) for parameter in self.parameters()])
        return Packed.of(self.kernel, MarkerData(readings, means), 3 * len(readings))


def with_marker(model):
    definition = contents(model)
    definition.observations = (definition.misreading, Marker(), definition.first_state)
    return model


SUBJECTS = [[(0, 9), (1, 1), (2, 9), (3.5, 2)], [(0, 1), (1.5, 9), (2, 3)], [(0, 2), (1, 2)]]
MARKS = [0.3, -0.2, 1.1, 2.4, 0.1, np.nan, 4.0, 1.7, 2.2]
DATA = read(table(*SUBJECTS, y=MARKS), censored={9: [1, 2]})
INITIAL, ERRORS, MEANS = (
    np.array([0.7, 0.3, 0]),
    np.array([[0.9, 0.1, 0], [0.2, 0.8, 0], [0, 0, 1]]),
    [0, 2, 5],
)
GIVEN = {"1": 0.7, "2": 0.3}
# Each: a model, and the values of its observation's parameters.
CASES = {
    "given first state": (bm.Model(ILLNESS, initial=GIVEN), {}),
    "estimated first state": (bm.Model(ILLNESS, initial="estimate"), {"initial[2]": 0.3}),
    "misreading": (
        bm.Model(ILLNESS, initial=GIVEN, misclassification=["1 <-> 2"]),
        {"misclassification[1 -> 2]": 0.1, "misclassification[2 -> 1]": 0.2},
    ),
    "marker": (
        with_marker(bm.Model(ILLNESS, initial=GIVEN)),
        {f"mean[{state}]": mean for state, mean in zip("123", MEANS, strict=True)},
    ),
}


def row_weights(name, state, mark):
    if state == 9:
        weights = np.array([1.0, 1, 0])
    else:
        weights = (ERRORS if name == "misreading" else np.eye(3))[:, state - 1]
    if name == "marker" and not np.isnan(mark):
        weights = weights * stats.norm.pdf(mark, MEANS)
    return weights


def forward(name):
    """Each subject's probability, and the chances of their last state."""
    rates = oracle.generator(3, {(0, 1): 0.2, (0, 2): 0.1, (1, 2): 0.4})
    marks, found = iter(MARKS), []
    for rows in SUBJECTS:
        vector, now = INITIAL, 0
        for time, state in rows:
            vector = (
                vector @ linalg.expm(rates * (time - now)) * row_weights(name, state, next(marks))
            )
            now = time
        is_conditioned_on = name in ("given first state", "marker") and rows[0][1] != 9
        if is_conditioned_on:
            vector = vector / INITIAL[rows[0][1] - 1]
        found.append(vector)
    return np.array(found)


@pytest.mark.parametrize("name", CASES)
class TestEveryObservation:
    def test_its_weights_enter_the_likelihood_and_the_decoding(self, name):
        model, values = CASES[name]
        known, expected = model.at(RATES | values), forward(name)
        assert bm.log_likelihood(known, DATA) == pytest.approx(np.log(expected.sum(axis=1)).sum())
        last = bm.hidden_states(known, DATA).groupby("subject").last()[["P(1)", "P(2)", "P(3)"]]
        np.testing.assert_allclose(last, expected / expected.sum(axis=1)[:, None], atol=1e-9)

    def test_the_gradient_reaches_its_parameters(self, name):
        likelihood = likelihood_of(CASES[name][0], DATA)
        point = np.random.default_rng(0).normal(-1, 0.5, likelihood.tied.parameters.n_working)
        unequal = np.array([0.5, -1, 2])
        expected = oracle.differences(likelihood.by_subject, point) @ unequal
        np.testing.assert_allclose(likelihood.packed.pullback(point, unequal), expected, atol=1e-7)

    def test_its_parameters_have_priors_and_are_fitted_and_reported(self, name):
        model, values = CASES[name]
        assert set(values) <= set(bm.prior_summary(model, DATA).index)
        summary = bm.fit_map(model, DATA).summary()
        assert (summary.loc[[*RATES, *values], "se"] > 0).all()
