import numpy as np
import pandas as pd
import pymc as pm
import pytest
from marker_families import FAMILIES, Logistic, Marker
from support import HIDDEN_CASES, ILLNESS, RATES, hidden_case, hidden_ml, read, table

import bayesmsm as bm

NORMAL = {"marker_mean[y, 1]": 0, "marker_mean[y, 2]": 3, "marker_sd": 1}
ROWS = [(0, None), (1, None), (2, None), (3, 3)]


def model(family="normal", **options):
    return bm.Model(ILLNESS, **{"markers": {"y": family}, "initial": {1: 1}} | options)


def subject(y=(0.2, 1.5, 2.6, None), **columns):
    return table(ROWS, y=list(y), **columns)


@pytest.mark.parametrize("name", HIDDEN_CASES)
def test_reference_cases(name):
    case, (stated, data) = HIDDEN_CASES[name], hidden_case(name)
    at, expected, fit = case["at"], case["ml"], hidden_ml(name)
    found = bm.log_likelihood(stated.at(at["parameters"]), data)
    assert found == pytest.approx(at["log_likelihood"], abs=1e-4)
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-4)
    summary = fit.summary().loc[list(expected["parameters"])]
    np.testing.assert_allclose(summary["estimate"], [*expected["parameters"].values()], rtol=2e-3)
    relative = summary["se"] / summary["estimate"].abs()
    np.testing.assert_allclose(relative, [*expected["se_of_log"].values()], rtol=0.02)


@pytest.mark.parametrize("family", FAMILIES)
def test_ml_recovers_each_family_from_its_own_simulation(family):
    random, options, values = np.random.default_rng(3), {"initial": {1: 1}}, dict(RATES)
    marker = Marker.draw(random, "y", family, [0, 1], effect=0.4)
    marker.write(options, values)
    known = bm.Model(ILLNESS, **options).at(values)
    people = pd.DataFrame({"x": random.integers(0, 2, 1500)})
    data = bm.simulate(known, population=people, until=4, seed=1).observe(every=1, exact_entry=[3])
    first = data.to_frame().query("time == 0 and x == 1")["y"].astype(float)
    expected = marker.distribution(0, 1)
    assert abs(first.mean() - expected.mean()) < 4 * expected.std() / np.sqrt(len(first))
    assert first.std() == pytest.approx(expected.std(), rel=0.12)
    summary = bm.fit_ml(known.model, data).summary(level=0.999).loc[list(values)]
    assert ((summary["lower"] < [*values.values()]) & (summary["upper"] > [*values.values()])).all()


def test_a_categorical_marker_equals_misclassification():
    rows = bm.load_dataset("cav").query("state != 3")
    moves, initial = ["1 -> 2", "1 -> 4", "2 -> 4"], {1: 0.9, 2: 0.1}
    options = {"subject": "PTNUM", "time": "years", "state": "state", "exact_entry": [4]}
    misread = bm.fit_ml(
        bm.Model(moves, misclassification=["1 <-> 2"], initial=initial),
        bm.Histories(rows, **options),
    )
    is_dead = rows["state"] == 4
    rows = rows.assign(grade=rows["state"].mask(is_dead), state=rows["state"].where(is_dead))
    marked = bm.fit_ml(
        bm.Model(moves, markers={"grade": "categorical"}, initial=initial),
        bm.Histories(rows, **options),
    )
    assert marked.log_likelihood == pytest.approx(misread.log_likelihood, abs=1e-6)
    for true, recorded in ((1, 2), (2, 1)):
        assert marked.summary()["estimate"][
            f"marker_probability[grade, {true}, {recorded}]"
        ] == pytest.approx(misread.parameters[f"misclassification[{true} -> {recorded}]"], rel=1e-3)
    both = [bm.hidden_states(fit).filter(like="P(") for fit in (marked, misread)]
    np.testing.assert_allclose(*both, atol=1e-4)


@pytest.mark.parametrize(
    ("family", "unit", "origin"),
    [
        ("normal", 1e-6, 0),
        ("t", 1e3, -1e8),
        (Logistic, 50, 7),
        ("gamma", 1e4, 0),
        ("lognormal", 0.01, 0),
    ],
)
def test_default_priors_are_free_of_a_markers_unit_and_origin(family, unit, origin):
    stated, data = hidden_case("two_markers", markers={"level": family})
    rows = data.to_frame().iloc[:600]
    options = HIDDEN_CASES["two_markers"]["histories"]
    plain, scaled = (
        bm.fit_map(stated, bm.Histories(own, **options)).parameters
        for own in (rows, rows.assign(level=origin + unit * rows["level"]))
    )
    np.testing.assert_allclose(scaled[list(RATES)], plain[list(RATES)], rtol=1e-5)
    np.testing.assert_allclose((scaled.iloc[3:5] - origin) / unit, plain.iloc[3:5], rtol=1e-5)


def test_a_row_with_no_marker_and_no_state_says_nothing():
    known = model().at(RATES | NORMAL)
    gap = subject((0.2, None, 2.6, None))
    assert bm.log_likelihood(known, read(gap)) == pytest.approx(
        bm.log_likelihood(known, read(gap.drop(index=1)))
    )


def test_a_marker_is_never_carried_forward_but_its_covariate_may_be():
    known = model(marker_covariates="x").at(RATES | NORMAL | {"marker_effect": 1})
    y = (0.2, 1.5, None, None)
    carried = read(subject(y, x=[1, None, None, None]), missing="carry")
    assert bm.log_likelihood(known, carried) == bm.log_likelihood(known, read(subject(y, x=1)))
    with pytest.raises(bm.DataError, match="'x'"):
        bm.log_likelihood(known, read(subject(y, x=[1, None, 1, 1])))


def test_a_binomial_takes_its_trials_from_a_column():
    values = RATES | {"marker_probability[y, 1]": 0.2, "marker_probability[y, 2]": 0.7}
    data = read(subject((1, 4, 7, None), n=7))
    fixed, by_column = (model(f"binomial(trials={n!r})").at(values) for n in (7, "n"))
    assert bm.log_likelihood(by_column, data) == bm.log_likelihood(fixed, data)


def test_readings_in_an_absorbing_state_are_left_out_with_a_note():
    stated, data = hidden_case("two_markers")
    rows = data.to_frame().fillna({"count": 0})
    fit = bm.fit_ml(stated, bm.Histories(rows, **HIDDEN_CASES["two_markers"]["histories"]))
    assert "on rows in an absorbing state are left out" in " ".join(str(fit).split())


def test_states_can_share_a_markers_parameter():
    shared = bm.fit_ml(*hidden_case("fev", share={"marker_sd": "all"}))
    assert shared.parameters["marker_sd[fev, 1]"] == shared.parameters["marker_sd[fev, 2]"]
    assert bm.likelihood_ratio_test(shared, hidden_ml("fev"))["df"] == 1


@pytest.mark.parametrize(
    ("family", "y", "message"),
    [
        ("lognormal", 0, "must hold positive numbers"),
        ("gamma", -1, "must hold positive numbers"),
        ("poisson", 1.5, "whole numbers from 0"),
        ("negative_binomial", -1, "whole numbers from 0"),
        ("binomial", 2, "number of trials"),
        ("beta", 1, "above 0 and below 1"),
        ("normal", np.inf, "finite"),
        ("normal", "<5", "'<5'"),
        ("categorical(levels=[0.5, 1])", 7, "7"),
    ],
)
def test_a_reading_that_its_family_cannot_give_is_refused(family, y, message):
    usual = 0.5 if family == "beta" else 1
    with pytest.raises(bm.DataError, match=message):
        bm.fit_ml(model(family), read(subject((usual, y, usual, None))))


class Unnamed(bm.Marker):
    parameters = {"mean": "location"}  # noqa: RUF012


class Unused(Logistic):
    def distribution(self, median, scale):
        return pm.Normal.dist(median, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"markers": {"y": "nromal"}}, "Did you mean 'normal'"),
        ({"markers": ["y"]}, "maps each column to its family"),
        ({"markers": {"y": "normal(3)"}}, "is not understood"),
        ({"markers": {"z": "normal"}}, "'z'"),
        ({"markers": {"y": Unnamed}}, "needs a `name`"),
        ({"markers": {"y": Unused}}, "use all of them"),
        ({"markers": {"flat": "normal"}}, "always the same"),
        ({"markers": None, "marker_covariates": "x"}, "needs `markers`"),
        ({"marker_covariates": {"z": "x"}}, "not in `markers`"),
        ({"marker_covariates": "y"}, "both a marker and a covariate"),
        ({"marker_covariates": "(1 | id)"}, "random effect"),
        ({"misclassification_covariates": "x"}, "needs `misclassification`"),
        ({"initial_covariates": "x"}, "two or more states"),
        ({"initial": None}, "needs `initial`"),
        ({"still_seen": [2]}, "only for absorbing states"),
    ],
)
def test_mistakes_in_a_model_are_named(options, message):
    with pytest.raises(bm.BayesMSMError, match=message):
        bm.fit_ml(model(**options), read(subject(x=[0, 1, 0, 1], flat=1)))


def test_histories_with_no_states_need_a_model_with_markers():
    with pytest.raises(bm.DataError, match="give the model `markers`"):
        bm.fit_ml(bm.Model(ILLNESS), bm.Histories(subject(), subject="id", time="t"))


def test_a_wild_reading_is_pointed_out_unless_the_family_allows_for_it():
    rows = bm.load_dataset("fev").iloc[:900].copy()
    rows.loc[10, "fev"] = 999
    data = bm.Histories(rows, **HIDDEN_CASES["fev"]["histories"])
    normal, student = (
        " ".join(str(bm.fit_map(hidden_case("fev", markers={"fev": family})[0], data)).split())
        for family in ("normal", "t")
    )
    assert "far from its other readings: subject 1 at" in normal
    assert "far from" not in student


def test_a_layout_that_copies_values_between_rows_is_refused():
    wide = pd.DataFrame({"t1": [2], "ill": [1], "t2": [5], "died": [0], "y": [1.0]})
    data = bm.Histories.from_wide(wide, events={2: ("t1", "ill"), 3: ("t2", "died")}, initial=1)
    with pytest.raises(bm.DataError, match="every copy would count as a reading"):
        bm.log_likelihood(model().at(RATES | NORMAL), data)


class Counts(bm.Marker):
    name = "counts"
    parameters = {"mean": "size"}  # noqa: RUF012

    def distribution(self, mean):
        return pm.Poisson.dist(mean)


def test_a_users_family_names_the_readings_that_it_cannot_give():
    with pytest.raises(bm.DataError, match=r"gives no chance to 'y' in 1 row.*-3"):
        bm.fit_ml(model(Counts), read(subject((4, -3, 8, None))))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"markers": {"fev": "lognormal"}}, "had the normal family for fev"),
        ({"marker_covariates": None}, "had the term acute"),
    ],
)
def test_a_historical_prior_needs_a_markers_parameters_to_mean_the_same(changes, message):
    priors = bm.Historical(hidden_ml("fev"))
    assert len(bm.prior_summary(*hidden_case("fev", priors=priors))) == 8
    with pytest.raises(bm.ModelError, match=message):
        bm.prior_summary(*hidden_case("fev", priors=priors, **changes))


def test_given_shares_of_the_first_state_are_nested_in_an_estimate_unless_one_is_zero():
    given, free = (
        bm.fit_ml(*hidden_case("fev", initial=initial))
        for initial in ({1: 0.9, 2: 0.1}, "estimate")
    )
    assert bm.likelihood_ratio_test(given, free)["df"] == 1
    with pytest.raises(bm.ModelError, match="gives some state no chance"):
        bm.likelihood_ratio_test(hidden_ml("fev"), free)


def test_a_prediction_says_why_it_takes_no_covariate_of_a_marker():
    with pytest.raises(bm.ModelError, match="acts on no hazard"):
        bm.survival(hidden_ml("fev"), 100, profile={"acute": 1})
