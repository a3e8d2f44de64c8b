import functools
import io

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from figures import faults
from support import M, case, ml, posterior

import bayesmsm as bm

TIMES = np.linspace(0, 10, 11)
PLOTS = {
    "diagram": lambda ax: bm.plot_diagram(M, ax=ax),
    "occupancy": lambda ax: bm.plot(bm.occupancy(M, TIMES), ax=ax),
    "hazards": lambda ax: bm.plot(bm.hazard(ml("cav"), TIMES), ax=ax),
    "intervals": lambda ax: bm.plot(bm.mean_sojourn(ml("cav")), ax=ax),
    "kaplan-meier": lambda ax: bm.plot(bm.kaplan_meier(case("cav")[1]), ax=ax),
    "forest": lambda ax: bm.plot_hazard_ratios(ml("cav_covariates"), ax=ax),
    "histories": lambda ax: bm.plot_histories(case("cav_censored")[1], ax=ax),
    "log": lambda ax: bm.plot_log_cumulative_hazard(ml("cav"), ax=ax),
    "priors": lambda ax: bm.plot_priors(posterior("cav"), "rate[1 -> 2]", ax=ax),
    "against the data": lambda ax: bm.plot(check(), kind="survival", ax=ax),
    "probability": lambda ax: bm.plot(bm.survival(ml("cav"), TIMES) > 0.5, ax=ax),
    "sensitivity": lambda ax: bm.plot(bm.sensitivity(posterior("cav")), ax=ax),
}


@functools.cache
def check():
    return bm.predictive_check(ml("cav"), replicates=40)


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_draws_on_the_given_axes_and_leaves_the_settings_alone(name):
    figure, ax = plt.subplots()
    before = dict(mpl.rcParams)
    assert PLOTS[name](ax) is ax
    figure.savefig(io.BytesIO())
    assert (ax.has_data() and ax.get_xlabel()) or name == "diagram"
    assert (plt.get_fignums(), dict(mpl.rcParams)) == ([figure.number], before)


def test_a_curve_and_its_band_are_the_summary():
    quantity = bm.survival(ml("cav"), TIMES).sel(from_state=1)
    ax, table = bm.plot(quantity, level=0.8), quantity.summary(level=0.8)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), table[["time", "estimate"]])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert set(band) == {*table["lower"], *table["upper"]}


def test_the_wrong_number_of_axes_is_refused():
    with pytest.raises(bm.ModelError, match="7 panels"):
        bm.plot_priors(posterior("cav"), ax=plt.gca())


@pytest.mark.parametrize("name", PLOTS)
def test_no_text_collides_on_our_figure_or_on_a_narrow_one(name):
    assert faults(np.ravel(PLOTS[name](None))[0].figure) == []
    figure, ax = plt.subplots(figsize=(4.4, 4), layout="constrained")
    PLOTS[name](ax)
    assert faults(figure) == []


@pytest.mark.parametrize("unit", [1e-7, 1, 1e4, 1e9])
def test_ticks_thin_out_as_a_figure_shrinks(unit):
    known = M.model.at({"rate": 0.1 / unit})
    ax = bm.plot(bm.survival(known, (2000 + TIMES) * unit, start=2000 * unit).sel(from_state=1))
    ax.ticklabel_format(style="plain", useOffset=False)
    for width in (7, 3, 2):
        ax.figure.set_figwidth(width)
        assert [fault for fault in faults(ax.figure) if isinstance(fault, tuple)] == []
    ax.set_xticks((2000 + TIMES) * unit)
    assert faults(ax.figure)  # so collisions are seen


def test_the_numbers_at_risk_stand_under_their_times():
    ax = bm.plot(check(), kind="survival")
    last = bm.load_dataset("cav").groupby("PTNUM")["years"].max()
    written = {text.xy[0]: int(text.get_text()) for text in ax.texts[1:]}
    assert list(written) == ax.get_xticks().tolist()
    assert written == {time: (last >= time).sum() for time in written}


def test_several_fits_are_drawn_over_the_same_data():
    fits = {"plain": ml("cav"), "covariates": ml("cav_covariates")}
    ax = bm.plot(fits, kind="survival", by="sex")
    legend = [text.get_text() for text in ax.figure.legends[0].texts]
    assert legend == ["sex=0", "sex=1", "Kaplan-Meier (steps)", "plain", "covariates"]
    assert (len(ax.lines), faults(ax.figure)) == (6, [])
    first = bm.plot({"ML": ml("cav"), "posterior": posterior("cav")}, kind="parameters")[0]
    centres = [ml("cav").parameters.iloc[0], posterior("cav").summary()["median"].iloc[0]]
    assert [line.get_xdata()[0] for line in first.lines] == centres


def test_a_trace_shows_the_parameter_with_the_fewest_effective_draws_first():
    fit = posterior("cav")
    trace, ranks = bm.plot(fit, kind="trace")[:2]
    draws = fit.idata["posterior"]["rate"].sel(rate_dim="2 -> 4")
    assert trace.get_title() == "rate[2 → 4]"
    np.testing.assert_allclose([line.get_ydata() for line in trace.lines], draws)
    np.testing.assert_allclose(np.mean([one.get_data().values for one in ranks.patches], 0), 1)


def alive(**more):
    return bm.survival(ml("cav"), TIMES, **more)


def steps():
    return bm.kaplan_meier(case("cav")[1])


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: bm.plot({"a": alive(), "b": steps()}), r"sel\(from_state"),
        (lambda: bm.plot({"a": alive(), "b": alive().sel(from_state=1)}), "same dimensions"),
        (lambda: bm.plot({"a": ml("cav"), "b": steps()}), "either fits"),
        (lambda: bm.plot({"a": ml("cav"), "b": ml("bos_exponential")}), "kind='parameters'"),
        (lambda: bm.plot(alive(), by="sex"), "`by` does not apply"),
        (lambda: bm.plot(ml("cav"), stacked=True), "`stacked` does not apply"),
        (lambda: bm.plot(ml("cav"), kind="trace"), "bm.fit"),
        (lambda: bm.plot(ml("cav"), kind="survivl"), "Did you mean 'survival'"),
        (lambda: bm.plot(check(), kind="cumulative_hazard"), "observed exactly"),
    ],
)
def test_what_cannot_share_a_picture_is_refused(draw, message):
    with pytest.raises(bm.ModelError, match=message):
        draw()


def test_an_overlay_on_another_clock_is_refused_and_one_from_another_start_warns():
    fit = ml("bos_weibull_reset")
    with pytest.raises(bm.ModelError, match="own clock"):
        bm.plot({"a": bm.cumulative_hazard(fit, TIMES), "b": bm.nelson_aalen(fit.histories)})
    shares = bm.occupancy(ml("bos_exponential"), TIMES)
    with pytest.warns(bm.BayesMSMWarning, match="start=6"):
        bm.plot({"a": shares, "b": bm.aalen_johansen(fit.histories)})


def test_hazards_out_of_one_state_share_a_panel_and_can_be_stacked_or_overlaid():
    fit = ml("bos_exponential")
    totals = bm.cumulative_hazard(fit, 6 + TIMES, start=6).sel(from_state=1)
    assert len(bm.plot(totals).lines) == len(bm.plot(totals, stacked=True).collections) == 2
    assert len(bm.plot({"a": totals, "b": bm.nelson_aalen(fit.histories)}).lines) == 4


def test_a_probability_of_zero_is_drawn():
    never = bm.occupancy(M, TIMES) > 2
    assert len(bm.plot(never).lines) == len(bm.plot(never.sel(time=5)).get_yticks()) == 3
