import mpmath
import numpy as np
import oracle
import pandas as pd
import pytest
from scipy.linalg import expm
from support import ILLNESS, RATES, M, R, histories, likelihood_of, read, table

import bayesmsm as bm

PANEL, ENTRY, EXACT = -3.0686542, -3.2753120, -3.2257286
DATED, ALIVE = {"exact_entry": [3]}, {"censored": {99: [1, 2]}}


def near(value):
    return pytest.approx(value, abs=1e-7)


def notes(model, data):
    return " ".join(bm.fit_map(model, data).notes)


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        (R, {}, PANEL),
        (R, DATED, ENTRY),
        (R, {"observed": "exact"}, EXACT),
        (R[::-1], {}, PANEL),
        ([*R, R[1]], {}, PANEL),
        ([*R, (3, 3)], DATED, ENTRY),
        ([(0, 1), (1, 2), (1, 3)], DATED, -2.8753120),
        ([(0, 1), (1, 3), (1, 2)], DATED, -2.8753120),
        ([(0, 1), (1, 2), (1, 3)], {"observed": "exact"}, -2.8257286),
        ([(0, 1), (1, 2), (3, 2)], {"observed": "exact"}, -2.7094379),
        ([(0, 1), (1, 2), (3, None)], {"observed": "exact"}, -2.7094379),
        ([(0, 1), (0.5, None), (1, 2), (2, 3), (4, None)], DATED, ENTRY),
        ([(0, 1), (1, 99), (2, 3)], DATED | ALIVE, -2.0064342),
        ([(0, 1), (1, 99)], DATED | ALIVE, -0.1257735),
    ],
)
def test_small_histories(rows, options, expected):
    assert bm.log_likelihood(M, histories(rows, **options)) == near(expected)


@pytest.mark.parametrize("codes", [[1, 2, 3], ["panel", "Exact", "entry"]])
def test_a_column_gives_each_row_its_scheme(codes):
    data = read(table(R, R, R, how=np.repeat(codes, 3)).drop(7), observed="how")
    last = bm.log_likelihood(M, histories([R[0], R[2]], **DATED))
    assert bm.log_likelihood(M, data) == near(PANEL + EXACT + last)


def test_what_was_assumed_is_noted():
    model = bm.Model(ILLNESS)
    assert "reordered by time for 2 subjects" in notes(model, read(table(R, R).sort_values("t")))
    assert "1 row repeated exactly" in notes(model, histories([*R, R[1]]))
    assert "1 subject (2) with only one row" in notes(model, histories(R, [(0, 1)]))
    assert "counts once" in notes(model, histories([*R, (3, 3)]))
    assert "treated as visits" in notes(model, histories(R))
    assert notes(model, histories(R, **DATED)) == ""


def test_ending_on_a_jump_while_alive_warns():
    with pytest.warns(bm.BayesMSMWarning, match="closing row"):
        bm.log_likelihood(M, histories(R[:2], observed="exact"))


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([(0, 1), (1, 1), (1, 2)], {}, r"one time.*subject 1.*row 1.*row 2"),
        ([(0, 1), (1, 3), (2, 1)], {}, "'3 -> 1'.*misclassification"),
        ([(0, 1), (1, 2), (2, 1)], {}, "'2 -> 1'.*misclassification"),
        ([(0, 2), (1, 99), (2, 1)], ALIVE, "no path"),
        ([(0, 1), (1, 7)], {}, "'1', '7'.*'1', '2', '3'"),
        ([(0, 1)], {}, "only one row"),
        ([(0, 1), (1, 99)], ALIVE | {"observed": "exact"}, "cannot be observed exactly"),
        ([(0, 99), (1, 2)], ALIVE, "needs `initial`"),
        ([(0, 1), (None, 2)], {}, "`time`.*row 1"),
        (R, {"exact_entry": [4]}, "`exact_entry` names '4'"),
        (R, {"observed": "exakt"}, "no column 'exakt'"),
    ],
)
def test_impossible_histories_are_explained(rows, options, message):
    with pytest.raises(bm.BayesMSMError, match=message):
        bm.log_likelihood(M, histories(rows, **options))


def test_an_indirect_move_is_fine_at_visits_but_not_as_a_jump():
    chain = bm.Model(["1 -> 2", "2 -> 3"]).at({"rate[1 -> 2]": 0.2, "rate[2 -> 3]": 0.4})
    assert bm.log_likelihood(chain, histories([(0, 1), (1, 3)])) == near(-3.4155436)
    with pytest.raises(bm.DataError, match="exact_entry"):
        bm.log_likelihood(chain, histories([(0, 1), (1, 3)], observed="exact"))


def test_a_censored_first_row_counts_under_the_initial_distribution():
    known = bm.Model(ILLNESS, initial={1: 0.6, 2: 0.3, 3: 0.1}).at(RATES)
    expected = np.log(0.6 * 2 * (np.exp(-0.3) - np.exp(-0.4)) + 0.3 * np.exp(-0.4))
    assert bm.log_likelihood(known, histories([(0, 99), (1, 2)], **ALIVE)) == near(expected)
    expected = np.log(0.6) - 0.3
    assert bm.log_likelihood(known, histories([(0, 99), (1, 1)], **ALIVE)) == near(expected)


@pytest.mark.parametrize(
    "labels", [["well", "ill", "dead"], [0, 1, 2], [1.0, 2.0, 3.0], ["None", "NA", "<b>x</b>"]]
)
@pytest.mark.parametrize("form", ["plain", "categorical", "file"])
def test_labels_are_matched_as_text(labels, form, tmp_path):
    names = [str(label).removesuffix(".0") for label in labels]
    moves = [f"{names[a]} -> {names[b]}" for a, b in [(0, 1), (0, 2), (1, 2)]]
    known = bm.Model(moves).at(
        {f"rate[{m}]": r for m, r in zip(moves, RATES.values(), strict=True)}
    )
    data = table(R, s=pd.Categorical(labels, labels[::-1]) if form == "categorical" else labels)
    if form == "file":
        data.to_csv(data := tmp_path / "a.csv", index=False)
    assert bm.log_likelihood(known, read(data)) == near(PANEL)
    assert bm.occupancy(known, 1).summary()["to_state"].tolist() == names


@pytest.mark.parametrize(
    ("x", "expected"), [([0, 1], -1.9590213), ([1, 0], -1.5242732), ([1, None], -1.5242732)]
)
def test_a_covariate_holds_from_its_row_until_the_next(x, expected):
    known = bm.Model(ILLNESS, covariates={"1 -> 2": "x"}).at(RATES | {"hazard_ratio": np.exp(0.5)})
    assert bm.log_likelihood(known, read(table(R[:2], x=x))) == near(expected)


def test_a_missing_covariate_is_an_error_or_is_carried_or_dropped():
    known = bm.Model(ILLNESS, covariates="x").at(RATES | {"hazard_ratio": 2})
    gap = table(R, x=[1, None, 1])
    with pytest.raises(bm.DataError, match=r"'x' is missing.*row 1.*'drop'.*'carry'"):
        bm.log_likelihood(known, read(gap))
    full = bm.log_likelihood(known, read(gap.fillna(1)))
    assert bm.log_likelihood(known, read(gap, missing="carry")) == full
    without = bm.log_likelihood(known, read(gap.dropna()))
    assert bm.log_likelihood(known, read(gap, missing="drop")) == without != full
    with pytest.raises(bm.DataError, match="would lose exactly observed jumps"):
        bm.log_likelihood(known, read(gap, missing="drop", observed="exact"))


def test_weights_are_numbers_of_subjects():
    a, b = [(0, 1), (2, 1), (3, 2)], [(0, 2), (5, 3)]
    weighted = read(table(R, a, b, w=[2, 2, 2, 1, 1, 1, 0, 0]), weight="w")
    assert bm.log_likelihood(M, weighted) == near(bm.log_likelihood(M, histories(R, R, a)))
    fits = [bm.fit_map(M.model, data).summary() for data in (weighted, histories(R, R, a))]
    pd.testing.assert_frame_equal(*fits, rtol=1e-4)


def test_dates_need_a_unit_and_run_from_the_first_row_or_an_origin():
    days = pd.Timestamp("2001-01-01") + pd.to_timedelta([0, 365.25, 730.5], "D")
    data = table(R, t=days, born=days[0] - pd.Timedelta(days=365.25))
    with pytest.raises(bm.DataError, match="time_unit"):
        read(data)
    known = bm.Model(ILLNESS, hazard="weibull").at(RATES | {"shape": 2})
    for origin, shift in [(None, 0), ("born", 1)]:
        expected = bm.log_likelihood(known, histories([(t + shift, s) for t, s in R]))
        assert bm.log_likelihood(known, read(data, time_unit="years", origin=origin)) == near(
            expected
        )


@pytest.mark.parametrize("excess", [0, 1e-12, 1e-6])
@pytest.mark.parametrize("gap", [1, 150, 3000])
def test_equal_rates_and_long_gaps_keep_value_and_gradient(excess, gap):
    def exact(a, b, c):
        matrix = mpmath.matrix(
            [[-mpmath.exp(a) - mpmath.exp(b), mpmath.exp(a)], [0, -mpmath.exp(c)]]
        )
        return mpmath.log(mpmath.expm(matrix * gap)[0, 1])

    point = np.log([0.2, 0.1, 0.3 + excess])
    value, gradient = likelihood_of(M.model, histories([(0, 1), (gap, 2)])).with_gradient(point)
    with mpmath.workdps(40):
        assert value == pytest.approx(float(exact(*point)), rel=1e-11)
        expected = [
            float(mpmath.diff(exact, point.tolist(), n)) for n in np.eye(3, dtype=int).tolist()
        ]
    np.testing.assert_allclose(gradient, expected, rtol=1e-9)


@pytest.mark.parametrize("n_long", [3, 20])
def test_few_or_many_stiff_gaps_among_mild_ones(n_long):
    """Each subject has their own rates, and so their own lane."""
    gaps = np.r_[1.0, 2.0, np.geomspace(15, 150, n_long)]
    doses = np.linspace(0, 0.2, len(gaps))
    data = read(table(*([(0, 1), (gap, 2)] for gap in gaps), dose=doses.repeat(2)))
    model = bm.Model(["1 <-> 2", "2 -> 3"], covariates={"1 -> 2": "dose"})

    def exact(point):
        onset, recovery, death, effect = np.exp(point)
        logs = []
        for gap, dose in zip(gaps, doses, strict=True):
            rates = {(0, 1): onset * effect**dose, (1, 0): recovery, (1, 2): death}
            logs.append(np.log(expm(gap * oracle.generator(3, rates))[0, 1]))
        return np.array(logs)

    likelihood, point = likelihood_of(model, data), np.log([3.0, 0.5, 0.1, 1.5])
    np.testing.assert_allclose(likelihood.by_subject(point), exact(point), rtol=1e-10)
    slopes = oracle.differences(exact, point).sum(axis=1)
    np.testing.assert_allclose(likelihood.with_gradient(point)[1], slopes, rtol=1e-6)


@pytest.mark.parametrize("gap", [40, 900])
def test_tiny_probabilities_do_not_underflow(gap):
    likelihood = likelihood_of(bm.Model(["1 -> 2"]), histories([(0, 1), (gap, 1)]))
    value, gradient = likelihood.with_gradient(np.zeros(1))
    assert (value, *gradient) == pytest.approx((-gap, -gap), rel=1e-12)


def test_a_vast_gap_gives_the_equilibrium():
    known = bm.Model(["1 <-> 2"]).at({"rate[1 -> 2]": 1, "rate[2 -> 1]": 3})
    assert bm.log_likelihood(known, histories([(0, 2), (1e6, 1), (2e6, 2)])) == near(np.log(3 / 16))
    matrix = bm.transition_probabilities(known, 1e6).estimate.squeeze()
    np.testing.assert_allclose(matrix, [[0.75, 0.25]] * 2, atol=1e-12)


def test_a_long_chain_of_censored_rows_does_not_underflow():
    known = bm.Model(["1 <-> 2", "1 -> 3", "2 -> 3"]).at({"rate": np.log(2)})
    data = histories([(0, 1), *((t + 1, 99) for t in range(1100))], **ALIVE)
    assert bm.log_likelihood(known, data) == pytest.approx(-762.46, abs=0.005)


def test_rates_that_double_at_a_cut():
    rates = {f"{name[:-1]}, period {k}]": k * r for name, r in RATES.items() for k in (1, 2)}
    known = bm.Model(ILLNESS, hazard="piecewise(1)").at(rates)
    assert bm.log_likelihood(known, histories([(0, 1), (2, 2)])) == near(-1.5570784)


@pytest.mark.parametrize(
    ("model", "rows", "options", "message"),
    [
        ({"hazard": "weibull"}, [(-1, 1), (1, 2)], {}, "Column 't' has negative times"),
        ({"hazard": "loglogistic"}, [(-1, 1), (1, 2)], {}, "Column 't' has negative times"),
        (
            {"hazard": "weibull", "clock": "reset"},
            [(0, 1), (1, 2), (1, 3)],
            {"observed": "exact"},
            "time zero",
        ),
    ],
)
def test_clocks_that_cannot_work_are_refused(model, rows, options, message):
    with pytest.raises(bm.BayesMSMError, match=message):
        bm.fit(bm.Model(ILLNESS, **model), histories(rows, **options))


def test_a_reset_clock_is_harmless_on_a_constant_hazard():
    assert bm.log_likelihood(bm.Model(ILLNESS, clock="reset").at(RATES), histories(R)) == near(
        PANEL
    )
