import numpy as np
import pytest

from bayesmsm._inference.description import describe


def test_fixed_and_infinite_draws_leave_the_other_columns_alone():
    plain = np.random.default_rng(0).standard_normal(30)
    found = describe(np.column_stack([plain, np.full(30, 0.1), [1.0] * 10 + [np.inf] * 20]), 0.9)
    expected = [plain.mean(), plain.std(ddof=1), *np.quantile(plain, [0.5, 0.05, 0.95])]
    assert [field[0] for field in found] == pytest.approx(expected)
    assert [field[1] for field in found] == [0.1, 0, 0.1, 0.1, 0.1]
    assert (found.mean[2], found.lower[2], found.upper[2]) == (np.inf, 1, np.inf)
