import pytest

import bayesmsm as bm
from bayesmsm._public import contents

KNOWN = bm.Model(["1 -> 2"], covariates="x").at({"rate": 0.1, "hazard_ratio": 2})


@pytest.mark.parametrize(
    ("combine", "last"),
    [
        (lambda a, b, later: a, "for a"),
        (lambda a, b, later: a - b, "(for a) minus (for b)"),
        (lambda a, b, later: (a - b) / a, "((for a) minus (for b)) over (for a)"),
        (lambda a, b, later: 0 - (a - b), "(for a) minus (for b); then subtracted from 0"),
        (lambda a, b, later: a > b, "(for a) compared with (for b)"),
        (
            lambda a, b, later: a - later,
            "(counted from time 0; for a) minus (counted from time 1; at x=1)",
        ),
    ],
)
def test_a_result_says_whom_and_when_it_is_for(combine, last):
    both = bm.time_in_state(KNOWN, 5, profile={"a": {"x": 0}, "b": {"x": 1}})
    later = bm.time_in_state(KNOWN, 5, start=1, profile={"x": 1})
    result = combine(both.sel(profile="a"), both.sel(profile="b"), later)
    assert "; ".join(contents(result).meaning.phrases).endswith(f"up to time 5; {last}")
    assert "p to time 5" in repr(result)
