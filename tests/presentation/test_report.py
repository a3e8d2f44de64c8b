import re
import shutil

import pandas as pd
import pytest
from oracle import Burr
from support import M, ml

import bayesmsm as bm
from bayesmsm._cli.specification import Specification
from bayesmsm._model.hazards.registry import BUILT_IN
from bayesmsm._presentation.methods import specification_text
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
    return bm.report(fit, folder / "page.html", title="<img src=x>", sensitivity=study)


def test_the_report_in_a_browser(page_file):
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
        text, headings = page.inner_text("body"), page.locator("h2").all_inner_texts()
        injected = page.locator("b, i, u, script").count()
    assert [url for url in requests if not url.startswith("data:")] == [page_file.as_uri()]
    assert (errors, injected) == ([], 0)
    assert len(widths) == 6
    assert min(widths) > 200
    assert all(label in text for label in [*LABELS, "<img src=x>", "<i>$e$</i>"])
    assert " ".join(headings) == (
        "Data Model Priors Estimates Diagnostics Predictions Checks Sensitivity Methods Provenance"
    )


def test_tables_are_written_whole_and_hold_no_formula(page_file):
    folder = page_file.with_name("page-tables")
    estimates = pd.read_csv(folder / "estimates.csv", index_col=0)
    pd.testing.assert_frame_equal(estimates, bm.load(folder.parent / "fit.nc").summary())
    texts = [file.read_text("utf-8") for file in folder.iterdir()]
    assert any("'=1+1" in text for text in texts)
    assert not any(re.search(r'(?m)(^|,)"?=', text) for text in texts)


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


def test_a_known_prediction_is_not_said_to_have_intervals(tmp_path):
    predictions = {"Known": bm.survival(M, 1)}
    page = bm.report(ml("cav"), tmp_path / "page.html", predictions=predictions, checks=False)
    assert "Survival.<" in page.read_text("utf-8")
