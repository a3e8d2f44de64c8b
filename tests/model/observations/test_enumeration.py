"""Likelihoods and decoding against a sum over every path of states, in small random cases."""

import itertools

import numpy as np
import oracle
import pandas as pd
import pytest
from marker_families import FAMILIES, Marker
from scipy.linalg import expm
from support import likelihood_of

import bayesmsm as bm

PAIRS = [(0, 1), (1, 0), (1, 2), (2, 0), (0, 3), (2, 3)]
LIVING, DEAD, N_ROWS = range(3), 3, 5


class Case:
    """One subject's rows, with two markers, misread states, prompted visits and covariates."""

    def __init__(self, seed):
        random, families = np.random.default_rng(seed), list(FAMILIES)
        chosen = families[seed % len(families)], families[(3 * seed + 1) % len(families)]
        self.markers = [
            Marker.draw(random, column, family, LIVING, random.normal(0, 0.4))
            for column, family in zip("uv", chosen, strict=True)
        ]
        self.rates = {pair: random.uniform(0.1, 0.9) for pair in PAIRS}
        self.visit_rates = np.append(random.uniform(0.2, 3, 3), 0)
        self.initial = np.append(random.dirichlet([3] * 3), 0)
        self.error, self.error_ratio, self.visit_ratio, self.initial_ratio = random.uniform(
            [0.05, 0.5, 0.5, 0.5], [0.3, 2, 2, 2]
        )
        self.rows = self._draw_rows(random)

    def _draw_rows(self, random):
        rows = pd.DataFrame(
            {
                "id": 1,
                "t": random.uniform(0.1, 1, N_ROWS).cumsum(),
                "s": random.choice([np.nan, np.nan, 1, 2], N_ROWS),
                "x": random.normal(size=N_ROWS),
                "prompted": [0, 1, *random.integers(0, 2, N_ROWS - 3), 0],
            }
        )
        for marker in self.markers:
            drawn = [
                marker.distribution(random.choice(LIVING), x).rvs(random_state=random)
                for x in rows["x"]
            ]
            rows[marker.column] = np.array(drawn, dtype=float)
        rows.loc[random.integers(N_ROWS - 1), "u"] = np.nan
        if random.random() < 0.5:
            rows.loc[N_ROWS - 1, ["s", "u", "v"]] = DEAD + 1, np.nan, np.nan
        return rows

    def histories(self):
        return bm.Histories(
            self.rows, subject="id", time="t", state="s", exact_entry=[4], prompted="prompted"
        )

    def known(self):
        options = dict.fromkeys(
            ["misclassification_covariates", "initial_covariates", "visit_covariates"], "x"
        )
        options |= {"misclassification": ["1 -> 2"], "initial": "estimate", "visits": "informative"}
        values = {f"rate[{a + 1} -> {b + 1}]": rate for (a, b), rate in self.rates.items()}
        values |= {f"visit_rate[{k + 1}]": self.visit_rates[k] for k in LIVING}
        values |= {f"initial[{k + 1}]": self.initial[k] for k in (1, 2)}
        values |= {
            "misclassification": self.error,
            "misclassification_odds_ratio": self.error_ratio,
            "visit_rate_ratio": self.visit_ratio,
            "initial_odds_ratio": self.initial_ratio,
        }
        for marker in self.markers:
            marker.write(options, values)
        return bm.Model([f"{a + 1} -> {b + 1}" for a, b in PAIRS], **options).at(values)

    def _weights(self, row):
        """Of each state, from the row's recorded state and markers."""
        odds = self.error / (1 - self.error) * self.error_ratio**row.x
        recorded = {1: [1 / (1 + odds), 0, 0, 0], 2: [odds / (1 + odds), 1, 0, 0], 4: [0, 0, 0, 1]}
        weights = np.array(recorded.get(row.s, [1, 1, 1, 0]), dtype=float)
        for marker in self.markers:
            if not np.isnan(value := row[marker.column]):
                weights *= np.exp([marker.log_density(k, row.x, value) for k in range(4)])
        return weights

    def _step(self, before, row):
        generator = oracle.generator(4, self.rates)
        visits = self.visit_rates * self.visit_ratio**before.x
        step = expm((generator - np.diag(visits)) * (row.t - before.t))
        if row.s == DEAD + 1:
            step = step[:, :DEAD] @ generator[:DEAD]
        return step * self._weights(row) * (visits if row.prompted else 1)

    def paths(self, n_rows=N_ROWS):
        """Every path over the first rows, and its probability together with those rows."""
        rows = [row for _, row in self.rows.iloc[:n_rows].iterrows()]
        paths = np.array(list(itertools.product(range(4), repeat=n_rows)))
        first = self.initial * self.initial_ratio ** (rows[0].x * np.array([0, 1, 1, 0]))
        chances = (first / first.sum() * self._weights(rows[0]))[paths[:, 0]]
        for k in range(1, n_rows):
            chances = chances * self._step(rows[k - 1], rows[k])[paths[:, k - 1], paths[:, k]]
        return paths, chances

    def shares(self, row, n_rows):
        paths, chances = self.paths(n_rows)
        return np.bincount(paths[:, row], chances, 4) / chances.sum()


@pytest.mark.parametrize("seed", range(20))
def test_the_likelihood_and_the_decoding_equal_an_enumeration(seed):
    case = Case(seed)
    known, data, (paths, chances) = case.known(), case.histories(), case.paths()
    assert bm.log_likelihood(known, data) == pytest.approx(np.log(chances.sum()), abs=1e-9)
    smoothed = bm.hidden_states(known, data)
    assert smoothed["most_likely"].astype(int).tolist() == (paths[chances.argmax()] + 1).tolist()
    expected = [case.shares(row, N_ROWS) for row in range(N_ROWS)]
    np.testing.assert_allclose(smoothed.filter(like="P("), expected, atol=1e-9)
    filtered = bm.hidden_states(known, data, given="past")
    expected = [case.shares(row, row + 1) for row in range(N_ROWS)]
    np.testing.assert_allclose(filtered.filter(like="P("), expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(len(FAMILIES)))
def test_the_gradient_matches_finite_differences(seed):
    case = Case(seed)
    likelihood = likelihood_of(case.known().model, case.histories())
    point = np.random.default_rng(seed).normal(0.5, 0.3, likelihood.tied.parameters.n_working)
    expected = oracle.differences(likelihood.by_subject, point).ravel()
    np.testing.assert_allclose(likelihood.with_gradient(point)[1], expected, rtol=1e-5, atol=1e-6)


def in_logs(generator, initial, log_weights):
    """The forward recursion over unit gaps, with no sum outside the logs."""
    with np.errstate(divide="ignore"):
        step, vector = np.log(expm(generator)), np.log(initial) + log_weights[0]
    for weights in log_weights[1:]:
        vector = np.logaddexp.reduce(vector[:, None] + step) + weights
    return np.logaddexp.reduce(vector)


def readings(values):
    rows = pd.DataFrame({"id": 1, "t": np.arange(len(values)), "y": values})
    return bm.Histories(rows, subject="id", time="t")


NORMAL = {"marker_mean[y, 1]": 0, "marker_mean[y, 2]": 3, "marker_sd": 1}
# In a model with no way back, the state that a wild reading all but rules out is the true one.
PROGRESSIVE = {"transitions": ["1 -> 2"], "still_seen": [2]}


@pytest.mark.parametrize(
    ("options", "values"),
    [
        (
            {"transitions": ["1 <-> 2"]},
            np.random.default_rng(1).normal(np.arange(5000) // 9 % 2 * 3),
        ),
        (PROGRESSIVE, np.random.default_rng(1).normal(np.arange(5000) // 2500 * 3)),
        (PROGRESSIVE, np.r_[np.full(200, 3.0), np.zeros(4800)]),
        ({"transitions": ["1 <-> 2"]}, [0.1, 0.3, 1e6, -0.2, 2.8]),
        (PROGRESSIVE, [0.1, 0.3, 1e6, -0.2, 2.8]),
        (PROGRESSIVE, [0.1, 1e3, -0.2, -2e3, 2.8]),
    ],
)
def test_neither_many_readings_nor_a_wild_one_underflow(options, values):
    model = bm.Model(**options, markers={"y": "normal"}, initial={1: 0.9, 2: 0.1})
    rates = {(0, 1): 0.1} | ({} if "still_seen" in options else {(1, 0): 0.1})
    log_weights = -((np.subtract.outer(values, [0, 3])) ** 2 + np.log(2 * np.pi)) / 2
    known, data = model.at({"rate": 0.1} | NORMAL), readings(values)
    expected = in_logs(oracle.generator(2, rates), [0.9, 0.1], log_weights)
    assert bm.log_likelihood(known, data) == pytest.approx(expected, rel=1e-11)
    np.testing.assert_allclose(bm.hidden_states(known, data).filter(like="P(").sum(axis=1), 1)
    point = np.r_[np.full(len(rates), np.log(0.1)), 0, 3, 0, 0]
    likelihood, _ = likelihood_of(model, data).refined(point[None], 1e-3)  # as every fit does
    value, gradient = likelihood.with_gradient(point)
    assert value == pytest.approx(expected, rel=1e-11)
    differences = oracle.differences(likelihood.by_subject, point).ravel()
    np.testing.assert_allclose(gradient, differences, rtol=1e-4, atol=1e-9 * abs(expected))
