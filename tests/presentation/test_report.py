import html
import itertools
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from figures import faults
from oracle import Burr
from support import M, bos_events_and_exposure, ml, survival

import bayesmsm as bm
from bayesmsm._cli.commands import main
from bayesmsm._cli.specification import Specification
from bayesmsm._display import Precision
from bayesmsm._model.hazards.registry import BUILT_IN
from bayesmsm._presentation.reports.checks import verdict_in_words
from bayesmsm._presentation.reports.columns import chances
from bayesmsm._presentation.reports.document import Document
from bayesmsm._presentation.reports.phrases import percent
from bayesmsm._presentation.reports.provenance import specification_text
from bayesmsm._public import contents

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
LABELS = ["<b>x</b>", "=1+1", "$a_1$", "a/b <script>alert(1)</script>"]


@pytest.fixture(scope="module")
def page_file(tmp_path_factory):
    rows = bm.load_dataset("psor").rename(columns={"hieffusn": "<i>$e$</i>"})
    rows["state"] = [LABELS[state - 1] for state in rows["state"]]
    data = bm.Histories(rows, subject="ptnum", time="months", state="state", time_unit="<u>months")
    model = bm.Model(
        [f"{LABELS[k]} -> {LABELS[k + 1]}" for k in range(3)], covariates="`<i>$e$</i>`"
    )
    folder = tmp_path_factory.mktemp("report")
    bm.fit(model, data, seed=1, progress=False).save(folder / "fit.nc")
    fit = bm.load(folder / "fit.nc")
    study = bm.sensitivity(fit, priors={"<b>$_$": {"hazard_ratio": bm.LogNormal(0, 0.7)}})
    check = bm.predictive_check(fit, replicates=40)
    return bm.report(
        fit, folder / "page.html", title="<img src=x>", sensitivity=study, checks=check
    )


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The page of the demo, and the faults of each of its figures."""
    folder, found, add = tmp_path_factory.mktemp("demo"), [], Document.figure

    def inspect_and_add(document, name, axes, caption):
        found.append(faults(np.ravel(axes)[0].figure))
        return add(document, name, axes, caption)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Document, "figure", inspect_and_add)
        assert main(["run", "bos-exponential", "--out", str(folder)]) == 0
    return folder / "report.html", found


def plain(markup):
    return html.unescape(" ".join(re.sub("<[^>]+>", " ", markup).split()))


def summary_of(page):
    return plain(re.search('(?s)<section id="summary".*?</section>', page.read_text("utf-8"))[0])


def tables_of(page):
    """Each table's caption, and its rows of cells."""
    return {
        plain(re.search("<caption>.*</caption>", table)[0]): [
            list(map(plain, re.findall("<td.*?</td>", row)))
            for row in re.findall("<tr><td.*</tr>", table)
        ]
        for table in re.findall("(?s)<table.*?</table>", page.read_text("utf-8"))
    }


def test_the_demo_opens_with_its_data_its_findings_and_its_checks(demo):
    page, _ = demo
    rows, summary = bm.load_dataset("bos"), summary_of(page)
    months = rows.groupby("ptnum")["time"].agg(np.ptp)
    assert f"204 subjects were followed for {months.sum():,.0f} months" in summary
    assert f"ended with {(rows['state'] == 5).sum()} (48%) in the state “dead”" in summary
    later = float(re.search(r"After a further (\d+) months", summary)[1])
    rates = bm.load(page.with_name("fit.nc")).idata["posterior"]["rate"].to_numpy()
    stayed = np.exp(-later * rates[..., :2].sum(axis=-1))
    lower, upper = np.quantile(stayed, [0.025, 0.975])
    assert f"disease-free {stayed.mean():.0%} ({lower:.0%} to {upper:.0%})" in summary
    assert "With care: 1 check" in summary  # stays are not exponential
    assert re.search(
        r"Passed The sampler converged.*tail ESS.*Caution The real data differ", summary
    )


def test_priors_that_are_alike_take_one_row_on_the_page_but_not_in_the_file(demo):
    page, _ = demo
    assert plain(page.read_text("utf-8")).count("LogNormal(") == 1
    assert "each rate (7 in all)" in page.read_text("utf-8")
    assert len(pd.read_csv(page.with_name("report-tables") / "priors.csv")) == 7


def test_the_demo_gives_table_6_4(demo):
    summary = pd.read_csv(demo[0].with_name("summary.csv"))
    assert np.floor(summary["ml"] * 1e4).tolist() == [155, 43, 732, 104, 644, 198, 320]


def test_the_demos_figures_are_numbered_saved_and_legible(demo):
    page, found = demo
    numbers = re.findall(r"<strong>Figure (\d+)\.</strong> [^<]{50}", page.read_text("utf-8"))
    files = sorted(page.with_name("report-tables").glob("*.svg"))
    assert found == [[]] * 10
    assert (
        [int(file.name.split("-")[1]) for file in files]
        == list(map(int, numbers))
        == [*range(1, 11)]
    )


def test_the_demos_tables_have_names_one_precision_and_no_structural_zeros(demo):
    tables = tables_of(demo[0])
    for caption, rows in tables.items():
        for column in zip(*rows, strict=True):
            if all(re.fullmatch(r"[\d.,]+( to [\d.,]+)?", cell) for cell in column):
                figures = " ".join(column).replace(" to ", " ").split()
                assert len({len(figure.partition(".")[2]) for figure in figures}) == 1, caption
        assert not re.search(r"\d → \d", str(rows)), caption
    (moves,) = (rows for caption, rows in tables.items() if "Probabilities after" in caption)
    assert len(moves) == 5 + 4 + 3 + 2


def test_the_summary_the_table_and_the_methods_round_convergence_alike(demo):
    page, _ = demo
    (rows,) = (rows for caption, rows in tables_of(page).items() if "chains mixed" in caption)
    _, r_hats, bulks, tails = zip(*rows, strict=True)
    r_hat, bulk, tail = max(r_hats), min(bulks), min(tails)
    assert f"{r_hat}, bulk ESS at least {bulk}, tail ESS at least {tail}" in summary_of(page)
    methods = rf"R-hat was {r_hat} \(.*?\), .*? size {bulk} in the bulk and {tail} in the tails"
    assert re.search(methods, page.read_text("utf-8"))


def test_a_study_of_priors_shows_the_states_names_and_keeps_their_labels(demo):
    fit = bm.load(demo[0].with_name("fit.nc"))
    quantities = {"share": lambda fit: bm.occupancy(fit, [1, 2]).sel(to_state=[2])}
    study = bm.sensitivity(fit, quantities=quantities)
    assert study.summary().index[-2:].tolist() == ["share[2, 1]", "share[2, 2]"]
    rows = {label.get_text() for label in bm.plot(study).get_yticklabels()}
    assert {"share[mild, 1]", "share[mild, 2]", "rate[mild → dead]"} <= rows


def test_the_methods_cite_what_they_list_and_list_what_they_cite(demo):
    text = demo[0].read_text("utf-8")
    paragraph = plain(re.search(r"(?s)>Methods</h2>(.*?)<h3>", text)[1])
    listed = re.findall(r'class="reference">(\S+) .*?\((\d{4})\)', text)
    cited = re.findall(r"[(;] ?([A-Z][\w-]+)[^();]* (\d{4})(?=[);])", paragraph)
    assert sorted(set(cited)) == listed
    assert len(listed) == 8


@pytest.mark.usefixtures("_undrawn")
def test_a_caption_promises_intervals_only_where_there_are_some(tmp_path):
    times, fit = range(10), ml("cav")
    predictions = {
        "Stacked": bm.occupancy(fit, times),
        "Known": bm.survival(M, times),
        "Chance": bm.survival(fit, times) > 0.5,
        "Banded": bm.survival(fit, times),
    }
    page = bm.report(fit, tmp_path / "page.html", predictions=predictions, checks=False)
    captions = re.findall(r"<figcaption>.*?</strong> (\w+)(.*?)<", page.read_text("utf-8"))
    promised = {title: "interval" in rest for title, rest in captions if title in predictions}
    assert promised == {"Stacked": False, "Known": False, "Chance": False, "Banded": True}
    (known,) = (rows for caption, rows in tables_of(page).items() if "Known" in caption)
    assert " to " not in str(known)


@pytest.mark.filterwarnings("ignore::bayesmsm.BayesMSMWarning")
def test_a_fit_that_failed_says_so_first(tmp_path):
    fit = bm.fit_ml(bm.Model(["alive -> dead"]), survival([1, 2, 3], [0, 0, 0]))
    page = bm.report(fit, tmp_path / "page.html")
    assert "do not use these numbers" in summary_of(page)
    assert "95%" not in summary_of(page)
    assert "bands" not in page.read_text("utf-8")


@pytest.mark.usefixtures("_undrawn")
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "sex", "checks": False}, "needs `checks`"),
        ({"figure_formats": ["gif"]}, "cannot be 'gif'"),
        ({"compare": {}}, "one or more other fits"),
        ({"compare": {"a": M}}, "`a` must be"),
        ({"predictions": {"a": {"b": 1}}}, "must be a prediction"),
        ({"progress": "no"}, "True or False"),
    ],
)
def test_a_mistaken_argument_writes_nothing(arguments, message, tmp_path):
    with pytest.raises(bm.ModelError, match=message):
        bm.report(ml("cav"), tmp_path / "page.html", **arguments)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("values", "widths", "written"),
    [
        ([0.0156, 0.0044, 0.0729], [], ["0.0156", "0.0044", "0.0729"]),
        ([1.0003, 0.6], [0.002, 0.3], ["1.0003", "0.6000"]),
        (
            [0.5, 0.4, 1e-9, 0.0, -1e-9],
            [],
            ["5.00e-01", "4.00e-01", "1.00e-09", "0.00e+00", "-1.00e-09"],
        ),
        ([204.0, 12345.0], [], ["204", "12,345"]),
        ([2e-12, 3.5e-10, np.nan, np.inf], [], ["2.00e-12", "3.50e-10", "–", "∞"]),
    ],
)
def test_a_column_has_one_precision(values, widths, written):
    precision = Precision.of([value for value in values if value >= 0], widths)
    assert list(map(precision, values)) == written


def test_the_report_in_a_browser(page_file, demo):
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    requests, errors = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=OFFLINE).new_page()
        page.on("request", lambda request: requests.append(request.url))
        for event in ("console", "pageerror", "dialog"):
            page.on(event, errors.append)
        page.goto(page_file.as_uri())
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        text, headings = page.inner_text("body"), page.locator("body > h2").all_inner_texts()
        injected = page.locator("b, i, u, script").count()
        too_wide = []
        for file, width in itertools.product([page_file, demo[0]], [360, 700, 1280]):
            page.set_viewport_size({"width": width, "height": 800})
            page.goto(file.as_uri())
            too_wide.append(page.evaluate("document.documentElement.scrollWidth > innerWidth"))
        summary = page.locator("#summary").bounding_box()
    assert not any(too_wide)
    assert summary["y"] + summary["height"] < 800
    assert {url for url in requests if not url.startswith("data:")} == {
        page_file.as_uri(),
        demo[0].as_uri(),
    }
    assert (errors, injected) == ([], 0)
    assert len(widths) == 11
    assert min(widths) > 200
    assert all(label in text for label in [*LABELS, "<img src=x>", "<i>$e$</i>"])
    assert " ".join(headings) == (
        "Data Model Priors Estimates Hazards Predictions Convergence Data against fit "
        "Cross-validation Prior sensitivity Methods Provenance"
    )


def test_tables_are_written_whole_and_hold_no_formula(page_file):
    folder = page_file.with_name("page-tables")
    estimates = pd.read_csv(folder / "estimates.csv", index_col=0)
    pd.testing.assert_frame_equal(estimates, bm.load(folder.parent / "fit.nc").summary())
    texts = [file.read_text("utf-8") for file in folder.glob("*.csv")]
    assert any("'=1+1" in text for text in texts)
    assert not any(re.search(r'(?m)(^|,)"?=', text) for text in texts)


@pytest.mark.usefixtures("_undrawn")
def test_a_point_fit_says_what_was_not_done(tmp_path):
    text = bm.report(ml("bos_weibull_reset"), tmp_path / "ml.html", checks=False).read_text("utf-8")
    assert "semi-Markov" in text
    assert text.count("needs a posterior sample") == 2


@pytest.mark.parametrize("name", ["burr", "Burr"])
def test_a_users_hazard_is_not_rerun_as_the_built_in_one_of_its_name(name, monkeypatch, tmp_path):
    monkeypatch.setitem(BUILT_IN, "burr", BUILT_IN["weibull"])
    monkeypatch.setattr(Burr, "name", name)
    data = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    model = bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"], hazard={"1 -> 2": Burr})
    text = specification_text(contents(bm.fit_map(model, data)))
    assert f'"1 -> 2" = "{name} (your own)"' in text
    with pytest.raises(bm.ModelError, match="not understood"):
        Specification.parse(text, tmp_path).model()


@pytest.mark.usefixtures("_undrawn")
def test_the_summary_leaves_out_no_ending_and_denies_no_effect(tmp_path):
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"z": rng.normal(size=300), "u": rng.normal(size=300)})
    rows = rows.assign(t=rng.exponential(np.exp(-rows["u"])), e=rng.choice([1, 2, 9], 300))
    states = {0: "alive", 1: "a", 2: "b", 9: "either"}
    data = bm.Histories.from_survival(
        rows, time="t", event="e", states=states, censored={"either": ["a", "b"]}
    )
    fit = bm.fit_ml(bm.Model(["alive -> a", "alive -> b"], covariates="z + poly(u, 2)"), data)
    page = bm.report(fit, tmp_path / "page.html")
    assert "ended with 300 (100%) in an absorbing state" in summary_of(page)
    assert "apart from the terms of splines and polynomials" in summary_of(page)
    assert "visit" not in page.read_text("utf-8").lower()


@pytest.mark.parametrize(
    ("p_values", "ending"),
    [
        ([0.3, 0.005, 1], "differ .* counts of moves, though not in prevalence or survival"),
        ([0.04, 0.025, 0.1], "differ .* counts of moves, and may do so in prevalence and survival"),
        ([0.5, 0.5, 0.03], "look like .* and counts of moves, though only just in survival"),
        ([0.5, np.nan, np.nan], "look like .* the fit, in prevalence"),
    ],
)
def test_a_narrow_pass_is_not_told_as_a_clear_one(p_values, ending):
    checks = ["prevalence", "transitions by gap", "survival"]
    assert re.fullmatch(f"The real data {ending}", verdict_in_words(pd.Series(p_values, checks)))


@pytest.mark.parametrize(
    ("share", "cell", "words"),
    [(3998 / 4000, ">0.999", "over 99.9%"), (0.999, "0.999", "99.9%"), (1, "1.000", "100%")],
)
def test_what_is_nearly_certain_is_not_written_as_certain(share, cell, words):
    assert (chances("Probability", [share]).cells, percent(share)) == ([cell], words)


@pytest.mark.usefixtures("_undrawn")
def test_a_trials_report_gives_its_arms_its_knots_and_the_end_of_its_data(tmp_path):
    rng = np.random.default_rng(2)
    rows = pd.DataFrame({"t": rng.exponential(size=200), "e": rng.choice([0, 1], 200)})
    rows["arm"] = rng.choice(["new", "old"], 200)
    data = bm.Histories.from_survival(rows, time="t", event="e", time_unit="years")
    fit = bm.fit_ml(bm.Model(["alive -> dead"], hazard="spline(df=5)", covariates="arm"), data)
    knots = ", ".join(f"{knot:.4g}" for knot in np.quantile([0, *rows["t"]], [0, 0.5, 1]))
    assert f"knots for alive -> dead are at {knots}:" in " ".join(fit.notes)
    page = plain(bm.report(fit, tmp_path / "page.html", by="arm").read_text("utf-8"))
    assert f"M-spline with 5 parameters and knots at {knots} years" in page
    assert f"The data end at {rows['t'].max():.4g} years" in page
    groups, arms = pd.read_csv(tmp_path / "page-tables" / "groups.csv"), rows.groupby("arm")
    assert groups["group"].tolist() == ["arm=new", "arm=old"]
    assert groups["Subjects"].tolist() == arms.size().tolist()
    assert groups["Last state: dead"].tolist() == arms["e"].sum().tolist()
    np.testing.assert_allclose(groups["Time followed (years)"], arms["t"].sum())


@pytest.mark.usefixtures("_undrawn")
def test_a_prediction_that_another_prior_moves_is_named_first(demo, tmp_path):
    assert "every parameter (Table 12). Predictions were not studied." in summary_of(demo[0])
    fit = bm.load(demo[0].with_name("fit.nc"))
    quantities = {"stay": lambda fit: bm.time_in_state(fit).sel(from_state=1, to_state=1)}
    priors = {"slow": {"rate": bm.Gamma(30, 6000)}}
    study = bm.sensitivity(fit, quantities=quantities, priors=priors)
    options = {"predictions": {}, "checks": False, "loo": False}
    page = bm.report(fit, tmp_path / "page.html", sensitivity=study, **options)
    assert "An alternative prior moves “stay”, rate[" in summary_of(page)
    text = plain(page.read_text("utf-8"))
    assert "Under “slow”: rate ~ Gamma(shape=30, rate=6000)." in text
    events, exposure = bos_events_and_exposure()
    conjugate = (6000 + exposure[0]) / (60 + events[:2].sum() - 1)
    assert float(re.search(r"stay\s*slow\s*([\d.]+)", text)[1]) == pytest.approx(
        conjugate, rel=0.01
    )
