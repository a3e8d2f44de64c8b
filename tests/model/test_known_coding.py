"""What `model.at` takes from names, from formulas and from people; and reference levels."""

import numpy as np
import pandas as pd
import pytest
from support import ILLNESS, read

import bayesmsm as bm
from bayesmsm._public import contents

PEOPLE = pd.DataFrame(
    {
        "g": ["a", "b", "c:1", "a", "b", "c:1"],
        "h": ["u", "u", "u", "very v", "very v", "very v"],
        "k": [1, 2, 1, 2, 1, 2],
        "x": [0.5, 1.0, 2.0, -1.0, 0.2, 1.5],
        "z": [1.0, 2.0, 0.0, 1.0, -1.0, 0.5],
        "b": 1.0,
    }
)
A, B, C = (PEOPLE["g"] == level for level in ("a", "b", "c:1"))
V, X, Z = PEOPLE["h"] == "very v", PEOPLE["x"], PEOPLE["z"]


def survivors(people):
    """Everyone is alive at time 2, so the log-likelihood is minus the cumulative hazard."""
    rows = [people.assign(id=people.index, t=t, s=1) for t in (0, 2)]
    return read(pd.concat(rows).sort_values(["id", "t"]))


def known(formula, ratios, **options):
    values = {f"hazard_ratio[1 -> 2, {name}]": ratio for name, ratio in ratios.items()}
    return bm.Model(["1 -> 2"], covariates=formula).at({"rate": 0.1} | values, **options)


# Each with the mean hazard ratio from time 0 to 2, written out by hand.
INTERACTIONS = [
    ("x * z", {"x": 2, "z": 3, "z:x": 0.5}, 2**X * 3**Z * 0.5 ** (X * Z)),
    ("g:x", {"g=a:x": 2, "x:g=b": 3, "x : g = c:1": 0.5}, (2 * A + 3 * B + 0.5 * C) ** X),
    (
        "g + g:x",
        {"g=a": 2, "g=c:1": 3, "g=a:x": 2, "g=b:x": 3, "g=c:1:x": 0.5},
        2**A * 3**C * (2 * A + 3 * B + 0.5 * C) ** X,
    ),
    (
        "C(h, reference='u') * x",
        {"h=very v": 2, "x": 3, "x:h=very v": 0.5},
        2**V * 3**X * 0.5 ** (V * X),
    ),
    (
        "C(g, reference='b') * C(h, reference='u')",
        {"g=a": 2, "g=c:1": 3, "h=very v": 4, "h=very v:g=a": 0.5, "g=c:1:h=very v": 0.25},
        2**A * 3**C * 4**V * 0.5 ** (A & V) * 0.25 ** (C & V),
    ),
    (
        "C(g, reference='a'):h",
        {"h=very v": 2, "g=b:h=u": 3, "g=c:1:h=u": 4, "g=b:h=very v": 5, "g=c:1:h=very v": 0.5},
        2**V * 3 ** (B & ~V) * 4 ** (C & ~V) * 5 ** (B & V) * 0.5 ** (C & V),
    ),
    ("C(k):x", {"k=1:x": 2, "k=2:x": 3}, (PEOPLE["k"] + 1) ** X),
    ("h:step(b)", {"step(b):h=u": 2, "h=very v:step(b)": 3}, (1 + 2 + V) / 2),
    ("x:window(b, 0, 5)", {"window(b,0,5):x": 2}, (1 + 2**X) / 2),
    (
        "C(x > 0.7, reference=0) * z",
        {"x > 0.7=1": 2, "z": 1, "z:x > 0.7=1": 3},
        (2 * 3**Z) ** (X > 0.7),
    ),
    (
        "poly(x, 2, raw=True)",
        {"poly(x, 2, raw=True)[1]": 2, "poly(x, 2, raw=True)[2]": 0.5},
        2**X * 0.5 ** (X**2),
    ),
]


@pytest.mark.parametrize(("formula", "ratios", "expected"), INTERACTIONS)
def test_names_and_formula_settle_the_coding(formula, ratios, expected):
    model, cumulative = known(formula, ratios), 0.2 * expected.to_numpy(dtype=float)
    used = [
        name
        for name in PEOPLE
        if name
        in {c for f in contents(model.model).formulas[0].factors for c in f.columns.values()}
    ]
    for row, person in enumerate(PEOPLE[used].to_dict("records")):
        alone = bm.survival(model, 2, profile=person).estimate.item()
        assert alone == pytest.approx(np.exp(-cumulative[row]))
    together = bm.survival(model, 2, population=PEOPLE).estimate.item()
    assert together == pytest.approx(np.exp(-cumulative).mean())
    assert bm.log_likelihood(model, survivors(PEOPLE)) == pytest.approx(-cumulative.sum())
    assert bm.log_likelihood(model, survivors(PEOPLE[1:2])) == pytest.approx(-cumulative[1])
    paths = bm.simulate(model, 20_000, population=PEOPLE, until=3, seed=1)
    assert (paths.state_at(2) == "1").mean() == pytest.approx(together, abs=0.012)


def test_a_population_shows_the_reference_that_a_profile_sets():
    model = known("h * x", {"h=very v": 2, "x": 3, "h=very v:x": 0.5})
    found = bm.survival(model, 2, population=PEOPLE, profile={"h": "u"}).estimate.item()
    assert found == pytest.approx(np.exp(-0.2 * 3**X).mean())
    with pytest.raises(bm.DataError, match="which level is the reference"):
        bm.survival(model, 2, population=PEOPLE, profile={"h": "U"})


def test_a_fixed_interaction_is_checked_however_it_is_spelled():
    model = bm.Model(["1 -> 2"], covariates="x:z", fixed={"hazard_ratio[1 -> 2, z:x]": 2})
    with pytest.raises(bm.ModelError, match="fixed by the model"):
        bm.survival(model.at({"rate": 1, "hazard_ratio[1->2, z:x]": 3}), 1, population=PEOPLE)


LEARNED = [
    "center(x)",
    "scale(x)",
    "poly(x, 2)",
    "bs(x, df=4, lower_bound=-2, upper_bound=3)",
    "bs(x, knots=[0.6])",
    "cr(x, knots=[0.6], lower_bound=-2, upper_bound=3)",
    "z:I(center(x) ** 2)",
]


@pytest.mark.parametrize("formula", LEARNED)
def test_nothing_is_learned_from_people_in_silence(formula):
    model, values = bm.Model(["1 -> 2"], covariates=formula), {"rate": 0.1, "hazard_ratio": 1.5}
    data, loose = survivors(PEOPLE), model.at(values)
    for population in (PEOPLE, data):
        with pytest.raises(bm.ModelError, match="data=histories"):
            bm.survival(loose, 2, population=population)
    tied = model.at(values, data=data)
    with pytest.warns(bm.BayesMSMWarning, match="from these subjects"):
        assert bm.log_likelihood(loose, data) == bm.log_likelihood(tied, data)
    with pytest.warns(bm.BayesMSMWarning, match="from these subjects"):
        bm.simulate(loose, population=PEOPLE, until=1)
    with pytest.warns(bm.BayesMSMWarning, match="from these subjects"):
        bm.hidden_states(loose, data)
    parts = [bm.log_likelihood(tied, survivors(part)) for part in (PEOPLE[:2], PEOPLE[2:])]
    assert sum(parts) == pytest.approx(bm.log_likelihood(tied, data))


def test_knots_and_coinfection_follow_the_same_rule():
    spline = bm.Model(["1 -> 2"], hazard="spline(df=2)").at({"weight": 0.1})
    with pytest.warns(bm.BayesMSMWarning, match="knots"):
        bm.log_likelihood(spline, survivors(PEOPLE))
    values = {"rate": 0.1, "slope": 0, "theta": 2, "hazard_ratio": 2}
    with pytest.raises(bm.ModelError, match="center"):
        bm.prevalence(bm.Coinfection(covariates="center(x)").at(values), 5, population=PEOPLE)


def test_a_basis_that_is_written_out_needs_no_data():
    formula = "bs(x, knots=[1], degree=1, lower_bound=0, upper_bound=2)"
    model = known(formula, {f"{formula}[1]": 4, f"{formula}[2]": 9})
    found = bm.hazard(model, 1, profile={"x": [0.5, 1.5]}).summary()["estimate"]
    np.testing.assert_allclose(found, [0.2, 0.6])


def test_a_reference_taken_from_the_people_is_named():
    values = {"rate": 0.1, "hazard_ratio": 2}
    with pytest.warns(bm.BayesMSMWarning, match="first one found, 'b'"):
        bm.survival(bm.Model(["1 -> 2"], covariates="g").at(values), 2, population=PEOPLE[~A])
    listed = bm.Model(["1 -> 2"], covariates="C(g, levels=['a', 'b', 'c:1'])").at(values)
    assert bm.survival(listed, 2, population=PEOPLE[~A]).estimate == pytest.approx(np.exp(-0.4))


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"g": rng.choice(["a", "b", "c"], 400), "x": rng.normal(size=400)})
    truth = bm.Model(ILLNESS, covariates="C(g, reference='a') + x").at(
        {"rate": 0.2, "hazard_ratio": 1.3}
    )
    return bm.simulate(truth, population=people, until=6, seed=1).observe()


@pytest.mark.parametrize("formula", [*LEARNED[:3], "bs(x, df=4)", "cr(x, df=3)", "g"])
def test_a_fit_does_not_learn_again(study, formula):
    fit = bm.fit_ml(bm.Model(ILLNESS, covariates={"1 -> 2": formula}), study)
    people = pd.DataFrame({"x": [0.3, 1.0, -1.0], "g": ["c", "b", "a"]})
    alone = [bm.survival(fit, 2, population=people[k : k + 1], draws=1).estimate for k in range(3)]
    together = bm.survival(fit, 2, population=people, draws=1).estimate
    assert together.to_numpy() == pytest.approx(np.mean(alone, axis=0))


MIXED = {
    "1 -> 2": "C(g, reference='c') * x",
    "1 -> 3": "g * x",
    "2 -> 3": "C(g, reference='b') * x",
}


def test_different_references_give_the_same_model(study, tmp_path):
    one = bm.fit_ml(bm.Model(ILLNESS, covariates="g * x"), study)
    bm.fit_ml(bm.Model(ILLNESS, covariates=MIXED), study).save(tmp_path / "fit.nc")
    mixed = bm.load(tmp_path / "fit.nc")
    assert mixed.log_likelihood == pytest.approx(one.log_likelihood, abs=1e-6)
    assert mixed.parameters["hazard_ratio[2 -> 3, g=a]"] == pytest.approx(
        1 / one.parameters["hazard_ratio[2 -> 3, g=b]"], rel=1e-4
    )
    assert "hazard_ratio[2 -> 3, g=b]" not in mixed.parameters
    at, profiles = mixed.model.at(mixed.parameters), {"g": ["a", "b", "c"], "x": [1, 1, 1]}
    expected = bm.survival(one, 3, profile=profiles, draws=1).estimate
    np.testing.assert_allclose(bm.survival(at, 3, profile=profiles).estimate, expected, rtol=1e-4)
    found = bm.survival(mixed, 3, profile=profiles, draws=1).estimate
    np.testing.assert_allclose(found, expected, rtol=1e-4)
    assert bm.log_likelihood(at, study) == pytest.approx(one.log_likelihood)
    rows = [label.get_text() for label in bm.plot_hazard_ratios(mixed).get_yticklabels()]
    assert "g=a (reference g=b): 2 → 3" in rows


def test_a_prior_finds_its_level_under_each_reference(study):
    priors = {"hazard_ratio[2 -> 3, x:g=a]": bm.LogNormal(1, 0.1)}
    table = bm.prior_summary(bm.Model(ILLNESS, covariates=MIXED, priors=priors), study)
    assert table.index[table["source"] == "user"].tolist() == ["hazard_ratio[2 -> 3, g=a:x]"]


@pytest.mark.parametrize("handle", ["g", "x", "x:g", "rate"])
def test_a_tie_across_references_is_refused(study, handle):
    with pytest.raises(bm.ModelError, match="reference level of 'g'"):
        bm.fit_ml(bm.Model(ILLNESS, covariates=MIXED, share={handle: "all"}), study)


def test_a_tie_that_no_reference_touches_is_kept(study):
    formulas = {name: text.replace("*", "+") for name, text in MIXED.items()}
    mixed, one = (
        bm.fit_ml(bm.Model(ILLNESS, covariates=own, share={"x": "all"}), study)
        for own in (formulas, "g + x")
    )
    assert mixed.aic == pytest.approx(one.aic)


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        ({"1 -> 2": "C(g, reference='b') + g:x"}, "two ways"),
        ({"1 -> 2": "g", "1 -> 3": "C(g, levels=['a', 'b', 'c', 'd'])"}, "same `levels`"),
        ({"1 -> 2": "I(x > 0)", "1 -> 3": "C(I(x > 0))"}, "a number in another"),
    ],
)
def test_codings_that_disagree_are_refused(study, formulas, message):
    with pytest.raises(bm.ModelError, match=message):
        bm.fit_ml(bm.Model(ILLNESS, covariates=formulas), study)
