import numpy as np
import pytest
from support import ILLNESS, R, read, table

import bayesmsm as bm
from bayesmsm._inference.posterior import Posterior


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('os')",
        "open('f', 'w')",
        "I((x + 1).real)",
        "{x.__class__}",
        "np.load('f')",
        "I([c for c in x])",
        "I(lambda: 1)",
        "bs(x, df=print(1))",
        "I(x[0])",
    ],
)
def test_a_formula_cannot_run_code(formula):
    with pytest.raises(bm.ModelError, match="not allowed"):
        bm.Model(ILLNESS, covariates=formula)


def test_formulas_agree_with_formulaic_and_are_named_plainly():
    import formulaic

    rng = np.random.default_rng(0)
    data = table(
        *[R[:2]] * 40,
        g=rng.choice(["a", "b", "c/d"], 80),
        k=rng.choice([1, 2], 80),
        x=rng.normal(size=80),
    )
    formula = "g * x + C(k):x + bs(x, df=4) + scale(x) + I(x ** 2)"
    target = Posterior.of(bm.Model(["1 -> 2"], covariates=formula), read(data))
    design, used = target.tied.design, data[data["t"] == 0]
    np.testing.assert_allclose(
        design.matrix(used), formulaic.model_matrix(formula, used).iloc[:, 1:]
    )
    assert {"g=c/d", "g=b:x", "k=2:x", "bs(x, df=4)[4]"} < {
        column.name for column in design.columns
    }


@pytest.mark.parametrize(
    ("x", "formula", "message"),
    [
        (["1.5", "2", "3", "4", "5", "6", "7", "8", "9", "<5"], "x", "looks like numbers.*'<5'"),
        (["a"] * 10, "x", "needs from 2"),
        (range(10), "log(x)", "not finite.*row 0"),
        (range(10), "z", "no column 'z'"),
    ],
)
def test_unusable_covariates_are_explained(x, formula, message):
    with pytest.raises(bm.DataError, match=message):
        bm.fit_ml(
            bm.Model(["1 -> 2"], covariates=formula), read(table(*[R[:2]] * 10, x=np.repeat(x, 2)))
        )
