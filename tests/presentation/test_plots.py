import io

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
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
    "sensitivity": lambda ax: bm.plot(bm.sensitivity(posterior("cav")), ax=ax),
}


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
