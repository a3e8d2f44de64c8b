import numba
import numpy as np

from bayesmsm._kernels.increments import _is_straight


def test_a_panel_with_an_infinite_end_is_not_taken_as_straight():
    is_straight = numba.njit(lambda first, middle, last: _is_straight(first, middle, last))
    assert is_straight(0.0, 1.0, 2.0)
    assert not is_straight(-np.inf, 1.0, 2.0)
    assert not is_straight(0.0, 1.0, -np.inf)
