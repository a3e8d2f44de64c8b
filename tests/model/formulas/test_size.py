import json
import subprocess
import sys

import formulaic
import pytest
from support import ROOT

from bayesmsm._model.formulas.formula import parse_formula

COUNT = """
import json, sys
import formulaic
from bayesmsm._model.formulas.formula import ModelError, parse_formula

if sys.platform == "linux":  # elsewhere there is only the limit on time
    import resource
    with open("/proc/self/statm") as sizes:
        cap = int(sizes.read().split()[0]) * resource.getpagesize() + 2**28
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))

def count(formula):
    try:
        return len(parse_formula(formula).terms)
    except ModelError as error:
        return "refused" if "500 terms" in str(error) else str(error)

print(json.dumps([count(formula) for formula in json.load(sys.stdin)]))
"""


def total(n, letter="x"):
    return "(" + "+".join(f"{letter}{k}" for k in range(n)) + ")"


def test_exactly_the_formulas_of_over_500_terms_are_refused_in_little_memory():
    expected = {
        f"{total(20)}:{total(25, 'y')}": 500,
        f"{total(20)}:{total(25, 'y')} + z": "refused",
        f"{total(31)}^2": 496,
        f"{total(32)}^2": "refused",
        f"{total(32)}^2 - {total(28)}": 500,
        f"{total(8)}**8": 255,
        f"{total(9)}**9": "refused",
        f"{total(2)}^1000000000": 3,
        f"(({total(5)}^2)^2)^9": 31,
        f"(({total(40)}^2)^2)^2": "refused",
        f"{total(300)}^(300)": "refused",
        "/".join(total(3, letter) for letter in "abcdefghijklmnop"): 48,
        f"{total(31)}^2 / {total(5, 'y')}": "refused",
        f"{total(5, 'y')} %in% {total(31)}^2": "refused",
        "*".join(["a", "b"] * 20): 3,
        "*".join(f"log(x{k})" for k in range(100)): "refused",
    }
    formulas = json.dumps(list(expected))
    found = subprocess.check_output(
        [sys.executable, "-c", COUNT], input=formulas, text=True, cwd=ROOT, timeout=60
    )
    assert dict(zip(expected, json.loads(found), strict=True)) == expected


@pytest.mark.parametrize(
    "formula", ["(c + a:d + b)^3", "(b + a)^5 * (d + a)", "(d + c):(b + c + a) - c:a", "b / (c*a)"]
)
def test_terms_and_factors_keep_the_order_of_formulaic(formula):
    """Saved fits list their parameters in that order."""
    found = [":".join(factor.name for factor in term) for term in parse_formula(formula).terms]
    assert found == [str(term) for term in formulaic.Formula(formula)][1:]
