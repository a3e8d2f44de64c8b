import numpy as np
import pytest
from support import R, read, table

import bayesmsm as bm
from bayesmsm._inference.posterior import Posterior

RNG = np.random.default_rng(0)
X, Z = RNG.uniform(1, 3, 12), RNG.uniform(20, 90, 12)
COLUMNS = {"x": X, "z": Z, "g": list("abc") * 4, "ph.ecog": X, "age.in.years": Z, "x.1": X}
ROWS = table(*[R[:2]] * 12, **{name: np.repeat(values, 2) for name, values in COLUMNS.items()})


def columns(formula):
    design = Posterior.of(bm.Model(["1 -> 2"], covariates=formula), read(ROWS)).tied.design
    names = [column.name for column in design.columns]
    return dict(zip(names, design.matrix(ROWS[::2]).T.tolist(), strict=True))


@pytest.mark.parametrize(
    ("in_r", "ours"),
    [
        ("factor(g) + C(g):x", "C(g) + C(g):x"),
        ("as.factor(g)", "C(g)"),
        ('factor(g, levels=c("c", "a", "b"))', "C(g, levels=['c', 'a', 'b'])"),
        ('relevel(factor(g), ref="b")', "C(g, reference='b')"),
        ("relevel(factor(g, c('c', 'b', 'a')), 'a')", "C(g, levels=['a', 'c', 'b'])"),
        ("(x + z)^2", "x + z + x:z"),
        ("poly(x, 2, raw=TRUE)", "poly(x, 2, raw=True)"),
    ],
)
def test_r_and_our_own_spelling_give_the_same_columns(in_r, ours):
    assert list(columns(in_r).items()) == list(columns(ours).items())


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("I(x^2 + z)", X**2 + Z),
        ("I(-x^2)", -(X**2)),
        ("I(2*x^2)", 2 * X**2),
        ("I((2*x)^2)", 4 * X**2),
        ("I(x^-1)", 1 / X),
        ("I(2^x^2)", 2 ** (X**2)),
        ("log(x^2)", 2 * np.log(X)),
        ("ifelse(x > 2, log(x - 2), 0)", [np.log(x - 2) if x > 2 else 0 for x in X]),
        ("log(ph.ecog):I(age.in.years / x.1 * 1.e-1)", np.log(X) * Z / X / 10),
    ],
)
def test_an_expression_has_the_value_that_r_gives_it(formula, expected):
    (found,) = columns(formula).values()
    np.testing.assert_allclose(found, expected)


def test_each_dotted_column_has_its_own_scale():
    found = columns("scale(ph.ecog) + scale(age.in.years)")
    np.testing.assert_allclose(found["scale(age.in.years)"], (Z - Z.mean()) / Z.std(ddof=1))
    with pytest.warns(bm.BayesMSMWarning, match="takes its centre, scale or knots from 'ph.ecog'"):
        columns("scale(`ph.ecog`) + scale(`age.in.years`)")


def test_a_term_may_be_named_as_it_was_written():
    model = bm.Model(
        ["1 -> 2", "2 -> 1"],
        covariates="I(x^2) + relevel(factor(g), ref='b')",
        share={"relevel(factor(g), ref='b')": "all"},
        fixed={"hazard_ratio[*, I(x^2)]": 2},
    )
    free = Posterior.of(model, read(ROWS)).tied.parameters.free_names
    assert sum(name.startswith("hazard_ratio") for name in free) == 2


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("x^2", r"I\(x\^2\)"),
        ("z + x**2 + (1 | g)", r"I\(x\^2\)"),
        ("log(x)^3", r"I\(log\(x\)\^3\)"),
        ("I(x == 1 & z)", "brackets"),
    ],
)
def test_what_may_not_mean_what_was_meant_warns_every_time(formula, remedy):
    for _ in range(2):
        with pytest.warns(bm.BayesMSMWarning, match=remedy):
            bm.Model(["1 -> 2"], covariates=formula)


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("ns(x, df=3)", r"cr\(x"),
        ("x + strata(g)", "each stratum"),
        ("cluster(g)", r"\(1 \| column\)"),
        ("relevel(factor(g), ref=2)", "in quotes"),
        ("factor(g, labels=c('u', 'v'))", "change the column"),
        ("I(x > 1 & x < 2)", "brackets"),
        ("I(g %in% c('a', 'b'))", r"\(g == 'a'\) \|"),
        ("x^0.5", r"inside I\("),
    ],
)
def test_other_habits_are_refused_with_the_remedy(formula, remedy):
    with pytest.raises(bm.ModelError, match=remedy):
        bm.Model(["1 -> 2"], covariates=formula)
