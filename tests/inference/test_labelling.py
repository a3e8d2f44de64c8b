"""States that are seen only through markers keep their meanings."""

import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import QUIET, hidden_ml

import bayesmsm as bm
from bayesmsm._inference.posterior import Posterior
from bayesmsm._public import contents

TRUTH = {"rate[a -> b]": 0.2, "rate[b -> a]": 0.6, "initial[b]": 0.3, "marker_sd": 1}
TRUTH |= {"marker_mean[y, a]": 3, "marker_mean[y, b]": 0}
BY_STATE = {"marker_mean[y, a]": bm.Normal(3, 1), "marker_mean[y, b]": bm.Normal(0, 1)}
SHORT = {"chains": 2, "draws": 600, "tune": 200, **QUIET}


def model(**options):
    return bm.Model(["a <-> b"], **{"markers": {"y": "normal"}, "initial": "estimate"} | options)


@functools.cache
def data():
    return bm.simulate(model().at(TRUTH), 40, until=6, seed=1).observe(every=0.5)


def said(fit):
    return " ".join(str(fit).split())


def means(fit):
    return fit.parameters[["marker_mean[y, a]", "marker_mean[y, b]"]].tolist()


def test_states_that_could_swap_are_put_in_order_and_the_fit_says_so():
    fit = bm.fit(model(), data(), **SHORT)
    assert (np.diff(fit.idata["posterior"]["marker_mean"], axis=-1) > 0).all()
    assert means(fit.ml) == means(bm.fit_ml(model(), data())) == pytest.approx([0, 3], abs=0.3)
    assert "were put in rising order of the mean of y ('a', 'b')" in said(fit)


def test_priors_by_state_settle_the_labels():
    fit = bm.fit_map(model(priors=BY_STATE), data())
    assert means(fit) == pytest.approx([3, 0], abs=0.3)
    assert "No order was imposed on the states, as the priors tell" in said(fit)


def test_rows_with_a_recorded_state_settle_the_labels():
    rows = data().to_frame()
    rows["state"] = np.where(rows["y"] > 4.5, "a", None)
    fit = bm.fit_ml(model(), bm.Histories(rows, subject="subject", time="time", state="state"))
    assert means(fit) == pytest.approx([3, 0], abs=0.3)
    assert "as the rows with a recorded state tell" in said(fit)


def test_the_graph_settles_the_labels_whichever_way_the_marker_runs():
    assert "as the transitions, the first state" in said(hidden_ml("fev"))
    assert "the mean of fev ('2', '1')" in said(hidden_ml("fev"))
    assert "the mean of count ('1', '2')" in said(hidden_ml("two_markers"))


def test_a_prior_too_weak_to_settle_the_labels_gives_a_warning():
    with pytest.warns(bm.BayesMSMWarning, match="hardly settled"):
        bm.fit_map(model(priors={"rate[a -> b]": bm.LogNormal(-1, 2)}), data())


def test_putting_three_states_in_order_changes_neither_the_likelihood_nor_the_meanings():
    stated = bm.Model(
        ["a <-> b", "b <-> c", "a <-> c"],
        covariates="x + (1 | g)",
        markers={"y": "normal", "z": "categorical"},
        initial="estimate",
        initial_covariates="x",
    )
    rows = data().to_frame()
    number = pd.factorize(rows["subject"])[0]
    rows = rows.assign(x=number % 2, g=number % 3, z=np.arange(len(rows)) % 3)
    posterior = Posterior.of(stated, bm.Histories(rows, subject="subject", time="time"))
    points = np.random.default_rng(0).normal(0, 0.5, (30, posterior.tied.parameters.n_working))
    ordered = posterior.labelling.ordered(points)
    assert (posterior.labelling.ranks(ordered) == [0, 1, 2]).all()
    assert len(np.unique(posterior.labelling.ranks(points), axis=0)) == 6
    by_subject = posterior.likelihood.by_subject
    np.testing.assert_allclose(by_subject(ordered), by_subject(points), rtol=1e-9)


def test_chains_that_disagree_or_wander_between_orders_are_named():
    fit = bm.fit_map(model(), data())
    labelling, point = contents(fit).posterior.labelling, contents(fit).working
    swapped = point[[1, 0, 3, 2, 5, 4, 6]]
    assert labelling.disagreement(np.array([[point] * 20, [point] * 20])) == []
    assert (
        "disagree on the labels"
        in labelling.disagreement(np.array([[point] * 20, [swapped] * 20]))[0]
    )
    assert labelling.overlap(np.array([[point] * 20, [swapped] * 20])) == []
    assert (
        "hardly tells the states apart" in labelling.overlap(np.array([[point, swapped] * 10]))[0]
    )


@pytest.mark.filterwarnings("ignore:There are under", "ignore:.*R-hat", "ignore:Only the mixing")
def test_draws_from_pymc_keep_their_labels_and_the_modes_follow_them():
    graph = bm.pymc_model(model(), data())
    start = graph.initial_point()["marker_mean_standard_scaled__"]
    assert start[1] - start[0] > 10  # far more than any jitter
    draws = bm.fit(model(), data(), **SHORT | {"draws": 100}).idata["posterior"].to_dataset()
    draws = draws[[variable.name for variable in graph.free_RVs]]
    twins = draws.map(lambda one: one.copy(data=one.to_numpy()[..., ::-1]))
    twins["initial_standard"] *= -1
    fit = bm.from_pymc(graph, xr.DataTree.from_dict({"posterior": twins}))
    assert means(fit.ml) == pytest.approx([3, 0], abs=0.3)
    assert "it is by chance" in said(fit)
