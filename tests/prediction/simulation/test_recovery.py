"""ML recovers the truth under each scheme of `observe`. `benchmarks/recovery.py` runs them all."""

import pytest
from recovery import Design, recover

BOTH = ("ill", "dead")
DESIGNS = [
    Design("reversible", "exact"),
    Design("progressive", "every", BOTH, "censored"),
    Design("reversible", "jitter", BOTH, "seen"),
    Design("reversible", "at", ("ill",), "none"),
    Design("reversible", "like", BOTH, "censored"),
    Design("reversible", "copy", BOTH, "censored"),
    Design("progressive", "at", (), "seen", until=None),
    Design("weibull", "every", BOTH, "censored"),
    Design("misread", "every", BOTH, "censored"),
]


@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_the_truth_is_recovered(design):
    relative, scores = recover(design, 5000)
    assert scores.abs().max() < 3.5
    assert relative.abs().max() < 0.15
