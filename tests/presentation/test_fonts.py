import base64
import io
import re

import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest
from matplotlib.text import Text

import bayesmsm as bm
from bayesmsm._presentation.plots import fonts
from bayesmsm._presentation.plots.canvas import with_arrows

IN_NO_FONT = "\U0003fff0\U0003fff1"  # not yet given a meaning
IN_ANOTHER_FONT = "\N{MATHEMATICAL SCRIPT CAPITAL A}"  # in the STIX fonts that Matplotlib brings


def known(state):
    return bm.Model([f"well -> {state}", f"{state} -> dead"]).at({"rate": 0.5})


PLOTS = {
    "diagram": lambda state: bm.plot_diagram(known(state)),
    "legend": lambda state: bm.plot(bm.occupancy(known(state), [0, 1])),
    "rows": lambda state: bm.plot(bm.mean_sojourn(known(state))),
}


@pytest.mark.parametrize("name", PLOTS)
def test_another_font_draws_what_the_usual_one_cannot(name):
    before = dict(mpl.rcParams)
    figure = PLOTS[name](IN_ANOTHER_FONT).figure
    figure.savefig(io.BytesIO())  # Matplotlib warns of a missing glyph, which fails the test
    assert not any(fonts._BOXES in text.get_fontfamily() for text in figure.findobj(Text))
    assert dict(mpl.rcParams) == before


def test_a_font_installed_after_matplotlib_listed_its_fonts_is_found(monkeypatch):
    letter, listed = "\N{MATHEMATICAL SCRIPT CAPITAL G}", fonts.fontManager.ttflist
    files = [entry.fname for entry in listed if "STIXGeneral" in entry.name]
    others = [entry for entry in listed if not fonts._in_file(letter, entry.fname)]
    monkeypatch.setattr(fonts.fontManager, "ttflist", others)
    monkeypatch.setattr(fonts.font_manager, "findSystemFonts", lambda: files)
    monkeypatch.setattr(fonts, "_families_for", fonts._families_for.__wrapped__)
    PLOTS["diagram"](letter).figure.savefig(io.BytesIO())


def test_one_warning_where_no_font_has_the_letters():
    with pytest.warns(bm.BayesMSMWarning, match="U\\+3FFF0.*Install a font") as caught:
        PLOTS["legend"](IN_NO_FONT).figure.savefig(io.BytesIO())
    assert len(caught) == 1


def test_a_report_leaves_those_letters_to_the_browser(tmp_path):
    strategies = {IN_NO_FONT: {}, "other": {"initial_cost": 1}}
    model = bm.CohortModel(
        known("ill"), utilities={"well": 1, "ill": 1}, strategies=strategies, time_unit="years"
    )
    with pytest.warns(bm.BayesMSMWarning, match="browser") as caught:
        page = bm.report(bm.cost_effectiveness(model), tmp_path / "page.html")
    images = re.findall('base64,([^"]+)', page.read_text(encoding="utf-8"))
    assert (len(caught), len(images)) == (1, 3)
    assert all(f"{IN_NO_FONT}</text>" in base64.b64decode(image).decode() for image in images[1:])


@pytest.mark.parametrize("parse_math", [True, False])
@pytest.mark.parametrize("name", PLOTS)
def test_dollars_and_a_leading_underscore_show_as_written(name, parse_math):
    image = io.StringIO()
    with plt.rc_context({"svg.fonttype": "none", "text.parse_math": parse_math}):
        PLOTS[name]("_$5 to $9").figure.savefig(image, format="svg")
    assert "_$5 to $9</text>" in image.getvalue()


def test_an_arrow_between_right_to_left_states_keeps_its_direction():
    assert with_arrows("א -> ב") == "\u200eא\u200e → \u200eב"
