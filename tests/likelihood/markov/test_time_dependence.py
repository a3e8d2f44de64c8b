import numpy as np
import oracle
import pytest
from mixed_schemes import MOVES, OTHERS, ROWS, assert_gradient, matrix, mixed_histories, with_cells
from oracle import FAMILIES, on
from scipy.integrate import simpson
from support import CASES, ILLNESS, RATES, R, case, histories, likelihood_of, read, table

import bayesmsm as bm
from bayesmsm._public import contents

TERMS = {
    "step(b)": (lambda d: d >= 0, [0]),
    "step(b, 0.5)": (lambda d: d >= 0.5, [0.5]),
    "window(b, -1, 0.7)": (lambda d: -1 <= d < 0.7, [-1, 0.7]),
    "fade(b, 2)": (lambda d: (1 - d / 2) * (0 <= d < 2), [0, 2]),
    "peak(b, 3)": (lambda d: max(0, 1 - abs(d) / 1.5), [-1.5, 0, 1.5]),
}


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("onset", [0, 1.3])
def test_time_varying_terms_are_followed_between_visits(term, onset):
    shape, corners = TERMS[term]
    model = bm.Model(
        MOVES, hazard={"1 -> 2": "weibull", "2 -> 3": "weibull"}, covariates={"1 -> 2": f"x:{term}"}
    )
    known = model.at(on("1 -> 2", FAMILIES["weibull"][1]) | OTHERS | {"hazard_ratio": 2})
    rates, kinks = (
        matrix(lambda t: 0.18 * t**-0.4 * 4.0 ** shape(t - onset)),
        np.add(corners, onset),
    )
    data, profile = mixed_histories(b=onset, x=2), {"b": onset, "x": 2}
    expected = sum(oracle.log_likelihood(lambda _: rates, own, kinks) for own in ROWS)
    assert bm.log_likelihood(known, data) == pytest.approx(expected, abs=2e-6)
    assert_gradient(known, data)
    expected = oracle.solve(rates, 0, 3, kinks)[0]
    np.testing.assert_allclose(
        bm.occupancy(known, 3, profile=profile).estimate.squeeze(), expected, atol=2e-6
    )
    paths = bm.simulate(known, 20_000, until=3, profile=profile, seed=1)
    np.testing.assert_allclose(
        paths.state_at(3).value_counts(True, sort=False), expected, atol=0.013
    )


def test_an_empty_onset_needs_a_meaning():
    values, data = RATES | {"hazard_ratio": 5}, read(table(R, b=np.nan))
    with pytest.raises(bm.DataError, match="empty='never'"):
        bm.log_likelihood(bm.Model(ILLNESS, covariates="step(b)").at(values), data)
    never = bm.Model(ILLNESS, covariates="step(b, empty='never')").at(values)
    assert bm.log_likelihood(never, data) == pytest.approx(-3.0686542)


SHAPES = {"shape[1 -> 2]": 1.8, "shape[1 -> 3]": 0.5, "shape[2 -> 3]": 0.9}


@pytest.mark.parametrize("start", [0, 1])
def test_convergence_is_of_fourth_order(start):
    known = bm.Model(ILLNESS, hazard="weibull").at(RATES | SHAPES)
    likelihood = likelihood_of(known.model, histories([(start, 1), (4, 2)]))
    point = contents(known).working(likelihood.tied)
    hazards = lambda t: {(0, 1): 0.36 * t**0.8, (0, 2): 0.05 * t**-0.5, (1, 2): 0.36 * t**-0.1}  # noqa: E731
    exact = np.log(oracle.solve(lambda t: oracle.generator(3, hazards(t)), start, 4)[0, 1])
    errors = [with_cells(likelihood, n).with_gradient(point)[0] - exact for n in (8, 16, 32)]
    np.testing.assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 4, atol=0.25)


def test_the_limit_on_a_pair_of_steps_keeps_the_gradient_right():
    known = bm.Model(ILLNESS, hazard="weibull").at(RATES | {"shape": 6, "shape[2 -> 3]": 0.1})
    assert_gradient(known, histories([(0, 1), (1.2, 2)], [(0, 1), (1.1, 3)]), cells=1)


def test_illness_agrees_with_simpsons_rule():
    u = np.linspace(1, 4, 2001)
    staying = np.exp(-0.2 * (u**1.8 - 1) - 0.1 * (u**0.5 - 1) - 0.4 * (4**0.9 - u**0.9))
    known = bm.Model(ILLNESS, hazard="weibull").at(RATES | SHAPES)
    value = bm.log_likelihood(known, histories([(1, 1), (4, 2)]))
    assert value == pytest.approx(np.log(simpson(staying * 0.36 * u**0.8, x=u)), abs=1e-7)


@pytest.mark.parametrize(
    ("family", "neutral"), [("weibull", {"shape": 1}), ("gompertz", {"slope": 0})]
)
def test_a_neutral_shape_is_the_exponential_model(family, neutral):
    model, data = case("cav", hazard=family)
    known = model.at(CASES["cav"]["ml"]["parameters"] | neutral)
    assert bm.log_likelihood(known, data) == pytest.approx(-1984.39894, abs=1e-5)


def test_the_panel_likelihood_tends_to_the_exact_one():
    known = bm.Model(ILLNESS, hazard="weibull").at(RATES | SHAPES)
    exact = bm.log_likelihood(known, histories(R, observed="exact"))
    errors = []
    for gap in (0.1, 0.01, 0.001):
        rows = [(k * gap, 1 + k // round(1 / gap)) for k in range(round(2 / gap) + 1)]
        errors.append(abs(bm.log_likelihood(known, histories(rows)) - 2 * np.log(gap) - exact))
    assert errors[0] > 5 * errors[1] > 25 * errors[2]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ({"cumulative_hazard": lambda _, time, rate: rate * time + 1}, "rise from 0"),
        ({"cumulative_hazard": lambda _, time, rate: rate**2 * time}, "not proportional"),
        ({"cumulative_hazard": lambda _, time, rate: rate * np.expm1(time)}, "unit of time"),
        ({"cumulative_hazard": lambda _, time, speed: speed * time}, "each parameter by name"),
        (
            {
                "cumulative_hazard": lambda _, time, rate: rate * time**2,
                "hazard": lambda _, time, rate: rate * time,
            },
            "not the derivative",
        ),
    ],
)
def test_a_faulty_family_is_refused(body, message):
    declared = {
        "name": "mine",
        "parameters": (bm.Parameter("rate", per_time=1, proportional=True),),
    }
    model = bm.Model(["1 -> 2"], hazard=type("Mine", (bm.Hazard,), declared | body))
    with pytest.raises(bm.ModelError, match=message):
        bm.fit_ml(model, histories([(0, 1), (1, 2)]))
