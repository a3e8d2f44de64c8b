import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex, to_rgb

import bayesmsm as bm
from bayesmsm._presentation.plots.colours import OF_SERIES, OF_STATES

MOVES = ["well -> ill", "well -> dead", "ill -> dead"]  # not in alphabetical order
KNOWN = bm.Model(MOVES).at({"rate": 0.3})
TIMES = np.linspace(0, 5, 6)


def legend_colours(axes):
    legend = axes.get_legend() or axes.figure.legends[0]
    found = {}
    for text, key in zip(legend.texts, legend.legend_handles, strict=True):
        is_line = hasattr(key, "get_markerfacecolor")
        found[text.get_text()] = to_hex(
            key.get_markerfacecolor() if is_line else key.get_facecolor()
        )
    return {name.removeprefix("from "): colour for name, colour in found.items()}


def test_a_state_has_one_colour_in_every_plot():
    data = bm.simulate(KNOWN, 60, until=5, seed=1).observe()
    shares = bm.occupancy(KNOWN, TIMES)
    boxes = bm.plot_diagram(KNOWN).texts
    expected = {
        box.get_text().strip(): to_hex(box.get_bbox_patch().get_edgecolor()) for box in boxes
    }
    assert len(set(expected.values())) == 3
    for axes in [
        bm.plot(shares),
        bm.plot(shares.sel(to_state=["dead", "ill"]), stacked=False),
        bm.plot(shares.sel(to_state="ill")),
        bm.plot(bm.survival(KNOWN, TIMES)),
        bm.plot(bm.aalen_johansen(data)),
        bm.plot_histories(data),
    ]:
        assert legend_colours(axes).items() <= expected.items()
    panels = bm.plot(
        bm.predictive_check(bm.fit_ml(KNOWN.model, data), replicates=40), kind="occupancy"
    )
    assert {one.get_title(): to_hex(one.lines[-1].get_color()) for one in panels} == expected
    overlaid = bm.plot({"Fitted": shares, "Data": bm.aalen_johansen(data)})
    steps = [to_hex(line.get_color()) for line in overlaid.lines if "steps" in line.get_drawstyle()]
    assert steps == [expected[state] for state in ("dead", "ill", "well")]


def test_an_overlay_keeps_the_colours_where_a_state_never_occurs():
    data = bm.simulate(bm.Model(["well -> ill"]).at({"rate": 1}), 20, until=5, seed=1).observe()
    _, axes = plt.subplots()
    fitted = legend_colours(bm.plot(bm.occupancy(KNOWN, TIMES), ax=axes, stacked=False))
    assert legend_colours(bm.plot(bm.aalen_johansen(data), ax=axes)) == fitted


def test_a_profile_has_the_colour_of_its_group_in_any_order():
    known = bm.Model(["alive -> dead"], covariates="arm").at({"rate": 0.3, "hazard_ratio": 2})
    people = bm.load_dataset("bos").head(40).assign(arm=np.arange(40) % 2)[["arm"]]
    steps = bm.kaplan_meier(
        bm.simulate(known, population=people, until=5, seed=1).observe(), by="arm"
    )
    groups = legend_colours(bm.plot(steps))
    fitted = bm.survival(known, TIMES, profile={"treated": {"arm": 1}, "control": {"arm": 0}})
    axes = bm.plot({"Fitted": fitted, "Data": steps})
    found = legend_colours(axes)
    assert [found["control"], found["treated"]] == [groups["arm=0"], groups["arm=1"]]
    assert [to_hex(line.get_color()) for line in axes.lines[-2:]] == list(groups.values())


# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
VISION = {
    "normal": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def least_difference(palette, vision):
    """Between two of the colours as they are seen, in CIELAB, where 2.3 is just noticeable."""
    seen = []
    for colour in np.array([to_rgb(one) for one in palette]):
        linear = np.where(colour <= 0.04045, colour / 12.92, ((colour + 0.055) / 1.055) ** 2.4)
        x, y, z = np.cbrt(TO_XYZ @ np.clip(vision @ linear, 0, 1) / TO_XYZ.sum(axis=1))
        seen.append(np.array([116 * y, 500 * (x - y), 200 * (y - z)]))
    return min(np.linalg.norm(one - other) for one, other in itertools.combinations(seen, 2))


@pytest.mark.parametrize("palette", [OF_STATES, OF_SERIES], ids=["states", "series"])
@pytest.mark.parametrize("vision", VISION)
def test_the_colours_stay_apart_for_colour_blind_readers(palette, vision):
    assert least_difference(palette, np.array(VISION[vision])) > 12


def test_matplotlibs_own_colours_would_not():
    usual = plt.rcParamsDefault["axes.prop_cycle"].by_key()["color"][:8]
    assert least_difference(usual, np.array(VISION["protanopia"])) < 12
