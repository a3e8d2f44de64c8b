import itertools

import graphs
import numpy as np
import oracle
import pandas as pd
import pytensor
import pytest
from scipy import special, stats
from support import CASES, ILLNESS, RATES, M, R, case, histories, ml, read, table

import bayesmsm as bm
from bayesmsm._inference.idata import Points, parameter_group
from bayesmsm._inference.posterior import Posterior
from bayesmsm._public import contents

MOVES = {(0, 1): 0.3, (1, 0): 0.2, (1, 2): 0.4, (2, 1): 0.1, (0, 3): 0.1, (2, 3): 0.5}
ERRORS = {(0, 1): 0.1, (1, 0): 0.2, (1, 2): 0.15, (2, 0): 0.05}
INITIAL = np.array([0.6, 0.3, 0.1, 0])


def spelled(pairs):
    return [f"{a + 1} -> {b + 1}" for a, b in pairs]


def enumerate_paths(rates, rows, kinks):
    """Every sequence of true states with its probability. Rows are as in SUBJECTS."""
    errors = oracle.generator(4, ERRORS) + np.eye(4)
    vectors, matrices = [], []
    for k, (time, label, scheme, certain) in enumerate(rows):
        still = k > 0 and scheme == "exact" and label == rows[k - 1][1]
        sure = np.isin(np.arange(1, 5), [1, 2] if label == 99 else label)
        vectors.append(
            sure
            if certain or label == 99 or scheme == "entry"
            else np.ones(4)
            if still
            else errors[:, label - 1]
        )
        if k:
            held = scheme in ("exact", "jump")
            matrix = oracle.solve(
                lambda t, held=held: np.diag(np.diag(rates(t))) if held else rates(t),
                rows[k - 1][0],
                time,
                kinks,
            )
            matrices.append(
                matrix if scheme == "panel" or still else matrix @ (rates(time) * (1 - np.eye(4)))
            )
    vectors[0] = vectors[0] * (1 if rows[0][3] else INITIAL)
    return {
        path: np.prod([v[s] for v, s in zip(vectors, path, strict=True)])
        * np.prod([m[path[k], path[k + 1]] for k, m in enumerate(matrices)])
        for path in itertools.product(range(4), repeat=len(rows))
    }


# Each row is a time, a label, a scheme, and whether it is certain.
SUBJECTS = [
    [
        (0, 1, "panel", 0),
        (1, 2, "panel", 0),
        (1, 2, "panel", 0),
        (1, 1, "panel", 0),
        (2.5, 4, "entry", 0),
    ],
    [
        (0.5, 2, "panel", 1),
        (1, 99, "panel", 0),
        (2, 3, "panel", 0),
        (3, 1, "panel", 1),
        (4, 1, "panel", 0),
    ],
    [
        (0, 2, "panel", 0),
        (1, 1, "exact", 0),
        (2, 1, "jump", 0),
        (2.5, 1, "exact", 0),
        (3, 2, "panel", 0),
    ],
    [(0.2, 3, "panel", 0), (1, 2, "entry", 0), (2, 3, "exact", 0), (3, 4, "exact", 0)],
]


def as_histories(subjects):
    rows = pd.DataFrame(
        [(k, *row) for k, own in enumerate(subjects) for row in own],
        columns=["id", "t", "s", "how", "sure"],
    )
    return read(rows, observed="how", certain="sure", censored={99: [1, 2]})


@pytest.mark.parametrize("family", oracle.FAMILIES)
def test_the_recursion_equals_enumeration_under_every_scheme_and_family(family):
    hazard, parameters, function, kinks = oracle.FAMILIES[family]
    model = bm.Model(
        spelled(MOVES),
        hazard={"1 -> 2": hazard},
        misclassification=spelled(ERRORS),
        initial="estimate",
    )
    values = {
        f"rate[{name}]": rate
        for name, rate in list(zip(spelled(MOVES), MOVES.values(), strict=True))[1:]
    }
    values |= {
        f"misclassification[{name}]": p
        for name, p in zip(spelled(ERRORS), ERRORS.values(), strict=True)
    }
    known = model.at(
        values
        | oracle.on("1 -> 2", parameters)
        | {f"initial[{k + 1}]": INITIAL[k] for k in range(3)}
    )
    data = as_histories(SUBJECTS)
    decoded, total = bm.hidden_states(known, data), 0.0
    for k, rows in enumerate(SUBJECTS):
        paths = enumerate_paths(
            lambda t: oracle.generator(4, MOVES | {(0, 1): function(t)}), rows, kinks
        )
        chance, states = np.array(list(paths.values())), np.array(list(paths))
        total += np.log(chance.sum())
        expected = np.einsum("p,prs->rs", chance / chance.sum(), np.eye(4)[states])
        np.testing.assert_allclose(decoded.loc[str(k)].iloc[:, 2:], expected, atol=1e-5)
        assert decoded.loc[str(k), "most_likely"].astype(int).tolist() == list(
            states[chance.argmax()] + 1
        )
    assert bm.log_likelihood(known, data) == pytest.approx(total, abs=1e-5)


@pytest.mark.parametrize("fixed", [{}, {"misclassification[2 -> 1]": 0.3}])
def test_gradients_and_priors_on_probabilities(fixed):
    priors = {
        "misclassification[2 -> 3]": bm.Beta(2, 9),
        "initial[3]": bm.LogNormal(lower=0.02, upper=0.3),
    }
    model = bm.Model(
        spelled(MOVES),
        hazard={"1 -> 2": "weibull"},
        misclassification=spelled(ERRORS),
        initial="estimate",
        fixed=fixed,
        priors=priors,
    )
    target = Posterior.of(model, as_histories(SUBJECTS))
    tied, point = (
        target.tied,
        np.random.default_rng(0).normal(0, 0.7, target.tied.parameters.n_working),
    )
    np.testing.assert_allclose(
        target.log_density(point)[1],
        oracle.differences(lambda x: target.log_density(x)[0], point),
        atol=1e-6,
    )
    np.testing.assert_allclose(
        tied.reported.jacobian(point),
        oracle.differences(tied.reported.unbounded, point).T,
        atol=1e-6,
    )
    draws, _ = target.prior.sample(20_000, np.random.default_rng(1))
    chance = tied.reported.from_working(draws)[
        :, tied.reported.names.index("misclassification[2 -> 3]")
    ]
    assert stats.kstest(chance, stats.beta(2, 9).cdf).pvalue > 1e-3
    # Under its own draws, a density's score has mean zero.
    scores = np.array(
        [
            target.log_density(z)[1] - target.log_likelihood(z)[1]
            for z in target.prior.standardisation.to_standard(draws[:4000])
        ]
    )
    assert (np.abs(scores.mean(axis=0)) < 4 * stats.sem(scores)).all()


def test_cav_is_decoded_as_msm_decodes_it():
    expected, decoded = (
        CASES["cav_misclassified"]["at_ml"],
        bm.hidden_states(ml("cav_misclassified")).loc["100103"],
    )
    assert decoded["most_likely"].astype(int).tolist() == expected["most_likely_path_100103"]
    np.testing.assert_allclose(
        decoded.iloc[:, 2:], expected["state_probabilities_100103"], atol=4e-4
    )
    # msm decodes a dated death as if it were a visit. Read that way, the two agree far better.
    fit, rows = ml("cav_misclassified"), bm.load_dataset("cav").query("PTNUM == 100103")
    undated = bm.Histories(rows, subject="PTNUM", time="years", state="state", certain="firstobs")
    np.testing.assert_allclose(
        bm.hidden_states(fit, undated).iloc[:, 2:],
        expected["state_probabilities_100103"],
        rtol=5e-4,
        atol=1e-9,
    )


def test_zero_error_is_the_plain_model():
    plain = bm.log_likelihood(M, histories(R))
    fixed = bm.Model(ILLNESS, misclassification=["1 <-> 2"], fixed={"misclassification": 0})
    assert bm.log_likelihood(fixed.at(RATES), histories(R)) == pytest.approx(plain, abs=1e-12)
    free = bm.Model(ILLNESS, misclassification=["1 <-> 2"]).at(RATES | {"misclassification": 0})
    assert bm.log_likelihood(free, read(table(R, c=[1, 0, 0]), certain="c")) == pytest.approx(
        plain, abs=1e-12
    )


def test_a_thousand_readings_do_not_underflow():
    model = bm.Model(["1 <-> 2"], misclassification=["1 <-> 2"], initial={1: 0.5, 2: 0.5})
    data = histories([(t, 1 + t % 2) for t in range(1100)])
    assert bm.log_likelihood(
        model.at({"rate": 1, "misclassification": 0.5}), data
    ) == pytest.approx(-762.46, abs=0.005)


@pytest.mark.parametrize("plan", [{}, {"every": 0.5, "exact_entry": [3]}])
def test_simulated_errors_are_recovered(plan):
    model = bm.Model(ILLNESS, misclassification=["1 <-> 2"], initial="estimate")
    truth = RATES | {
        "misclassification[1 -> 2]": 0.1,
        "misclassification[2 -> 1]": 0.2,
        "initial[2]": 0.3,
    }
    paths = bm.simulate(model.at(truth), 3000, until=6, seed=1)
    summary = bm.fit_ml(model, paths.observe(**plan)).summary()
    assert ((summary["estimate"] - paths.parameters).abs() / summary["se"]).max() < 3.5
    assert summary.loc[["initial[1]", "initial[2]"], "estimate"].sum() == pytest.approx(1)


def test_replicates_include_the_errors():
    fit = ml("cav_misclassified")
    again = bm.fit_ml(fit.model, bm.simulate(fit, like=fit.histories, seed=1).observe())
    assert ((again.parameters - fit.parameters).abs() < 3.5 * fit.summary()["se"]).all()
    cells = bm.predictive_check(fit, replicates=40).cells().query("series == '2 -> 1'")
    assert cells["expected"].sum() == pytest.approx(cells["observed"].sum(), rel=0.4)


def test_data_in_another_unit_are_refused():
    known = ml("cav_misclassified")
    known = known.model.at(known.parameters, data=case_in("years"))
    for call in (bm.hidden_states, bm.log_likelihood, lambda x, data: bm.simulate(x, like=data)):
        with pytest.raises(bm.DataError, match="in years, but these data in days"):
            call(known, case_in("days"))


def case_in(unit):
    return bm.Histories(
        bm.load_dataset("cav"), **CASES["cav_misclassified"]["histories"], time_unit=unit
    )


def free_variables_at_mode(graph, mode):
    record = contents(mode)
    working = record.working[None, None]
    prior = record.posterior.prior
    group = parameter_group(prior, Points.of(prior, working, working[..., :0]))
    return [group[variable.name].values[0, 0] for variable in graph.free_RVs]


def test_pymc_reports_the_same_probabilities():
    graph, mode = bm.pymc_model(*case("cav_misclassified")), bm.fit_map(*case("cav_misclassified"))
    evaluate = graphs.function(graph.free_RVs, [graph["misclassification"], graph["coordinates"]])
    at_mode, coordinates = evaluate(*free_variables_at_mode(graph, mode))
    np.testing.assert_allclose(special.logit(at_mode), special.logit(mode.parameters[5:]))
    np.testing.assert_allclose(coordinates, np.zeros(9), atol=1e-9)


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({}, {}, "needs `initial`"),
        ({"misclassification": ["2 -> 3"]}, {"exact_entry": 3}, "both in `exact_entry`"),
        (
            {"misclassification": ["1 -> 2", "1 -> 3"], "fixed": {"misclassification": 0.5}},
            {},
            "less than 1",
        ),
        ({"fixed": {"misclassification": 5}}, {}, "is a probability"),
        ({"priors": {"misclassification": bm.LogNormal(0, 1)}}, {}, "Use a Beta"),
    ],
)
def test_mistakes_are_explained(options, data, message):
    with pytest.raises(bm.ModelError, match=message):
        bm.fit_ml(
            bm.Model(ILLNESS, **{"misclassification": ["1 <-> 2"]} | options), histories(R, **data)
        )


def test_pymc_gives_a_fixed_error_its_room_and_differentiates_the_rest():
    model, data = case("cav_misclassified", fixed={"misclassification[2 -> 1]": 0.25})
    graph, mode = bm.pymc_model(model, data), bm.fit_map(model, data)
    logits, errors = graph["misclassification_standard"], graph["misclassification"]
    names = [f"misclassification[{place}]" for place in graph.coords["misclassification_dim"]]
    value, (_, point) = graphs.function([logits], errors), free_variables_at_mode(graph, mode)
    assert len(names) == 3
    np.testing.assert_allclose(value(point), mode.parameters[names])
    slopes = oracle.differences(value, point, 1e-5).sum(axis=1)
    gradient = graphs.function([logits], pytensor.grad(errors.sum(), logits))(point)
    np.testing.assert_allclose(gradient, slopes, atol=1e-9)
