"""Random graphs and rates, against SciPy."""

import numpy as np
import oracle
import pandas as pd
import pytest
from scipy import linalg
from support import likelihood_of, read

import bayesmsm as bm


def random_process(rng):
    n = int(rng.integers(2, 7))
    pairs = {(r, s) for r in range(n) for s in range(n) if r != s and rng.random() < 0.3}
    pairs = sorted(pairs | {(r, r + 1) for r in range(n - 1)})
    rates = dict(zip(pairs, np.exp(rng.normal(-1, 1.3, len(pairs))), strict=True))
    return n, rates, [f"{r} -> {s}" for r, s in pairs]


def random_rows(rng, matrix, longest):
    """A possible history that mixes every scheme; the code `n` means state 0 or 1."""
    n, time, rows = len(matrix), 0.0, [(0.0, [0], "panel")]
    state = 0
    while len(rows) < 4 and matrix[state, state] < 0:
        scheme = rng.choice(
            ["panel", "panel", "exact", "entry"][: 4 if len(rows[-1][1]) == 1 else 2]
        )
        time += rng.uniform(0.05, longest)
        moves = (linalg.expm(matrix)[state] > 1e-12) if scheme == "panel" else matrix[state] != 0
        moves[state] &= scheme != "entry"
        state = rng.choice(np.flatnonzero(moves))
        vague = scheme == "panel" and state < 2 < n and rng.random() < 0.4
        rows.append((time, [0, 1] if vague else [state], scheme))
    return rows


@pytest.mark.parametrize("seed", range(16))
def test_values_and_gradients(seed):
    rng = np.random.default_rng(seed)
    n, rates, names = random_process(rng)
    matrix, effects = oracle.generator(n, rates), rng.normal(0, 0.4, len(rates))
    longest = [2, 2, 2, 30][seed % 4]
    subjects = [random_rows(rng, matrix, longest) for _ in range(25)]
    # Many single intervals from one state, which take the path that shares the powers of Q.
    subjects += [
        [(0.0, [0], "panel"), (t, [1], how)]
        for how in ("panel", "entry")
        for t in rng.uniform(0, longest, 35)
    ]
    x = [rng.normal(size=4) * (k < 25) for k in range(len(subjects))]
    rows = [
        (k, t, s[0] if len(s) == 1 else n, how, x[k][i])
        for k, own in enumerate(subjects)
        for i, (t, s, how) in enumerate(own)
    ]
    data = read(
        pd.DataFrame(rows, columns=["id", "t", "s", "how", "x"]),
        observed="how",
        censored={n: [0, 1]},
    )
    likelihood = likelihood_of(bm.Model(names, covariates="x"), data)
    point = np.append(np.log(list(rates.values())), effects)

    def matrix_at(value):
        return oracle.generator(
            n, dict(zip(rates, np.exp(point[: len(rates)] + effects * value), strict=True))
        )

    expected = [
        oracle.log_likelihood(lambda i, k=k: matrix_at(x[k][i]), own)
        for k, own in enumerate(subjects)
    ]
    np.testing.assert_allclose(likelihood.by_subject(point), expected, rtol=1e-8, atol=1e-8)
    total, gradient = likelihood.with_gradient(point)
    assert total == pytest.approx(sum(expected))
    slopes = oracle.differences(likelihood.by_subject, point)
    np.testing.assert_allclose(gradient, slopes.sum(axis=1), rtol=1e-5, atol=1e-5)
    unequal = rng.normal(size=len(subjects))
    pulled = likelihood.packed.pullback(point, unequal)
    np.testing.assert_allclose(pulled, slopes @ unequal, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_probabilities_are_a_semigroup_in_any_unit(seed):
    rng = np.random.default_rng(seed)
    n, rates, names = random_process(rng)
    a, b = np.sort(np.exp(rng.normal(0, 2, 2)))

    def probabilities(unit):
        known = bm.Model(names).at(
            {f"rate[{k}]": r / unit for k, r in zip(names, rates.values(), strict=True)}
        )
        return np.moveaxis(
            bm.transition_probabilities(known, np.array([a, b, a + b]) * unit).estimate.values, 2, 0
        )

    first, second, both = probabilities(1)
    np.testing.assert_allclose(first, linalg.expm(oracle.generator(n, rates) * a), atol=1e-11)
    np.testing.assert_allclose(both.sum(axis=1), 1, atol=1e-13)
    np.testing.assert_allclose(first @ second, both, atol=1e-11)
    np.testing.assert_allclose(probabilities(365.25)[2], both, atol=1e-11)
