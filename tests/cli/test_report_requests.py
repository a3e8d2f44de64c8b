"""All that a specification can ask of its report."""

import html
import re
from pathlib import Path

import pandas as pd
import pytest

import bayesmsm as bm
from bayesmsm._assessment import refits
from bayesmsm._cli.commands import main
from bayesmsm._cli.suite import suite

TRIAL = """
[data]
file = "trial.csv"
subject = "subject"
time = "time"
state = "state"
observed = "exact"

[model]
transitions = ["alive -> dead"]
covariates = "arm"

[sampler]
seed = 1
draws = 500

[compare."By arm"]

[compare."No effect"]
Covariates = ""

[predictions.Curves]
quantity = "survival"
times = { from = 0, to = 5, count = 11 }
profile = { treated = { arm = 1 }, control = { arm = 0 } }
overlay = { quantity = "kaplan_meier", by = "arm" }

[predictions.Benefit]
quantity = "time_in_state"
until = 5
profile = { treated = { arm = 1 }, control = { arm = 0 } }
select = { from_state = "alive", to_state = "alive" }
difference = ["treated", "control"]
above = 0.5
below = 1.5

[predictions.Steps]
quantity = "turnbull"

[report]
by = "arm"
replicates = 40
figure_formats = ["pdf"]
"""


@pytest.fixture(autouse=True)
def _trial(tmp_path, monkeypatch, _undrawn):
    monkeypatch.chdir(tmp_path)
    known = bm.Model(["alive -> dead"], covariates="arm").at({"rate": 0.4, "hazard_ratio": 0.4})
    people = pd.DataFrame({"arm": [0, 1] * 100})
    paths = bm.simulate(known, population=people, until=5, seed=1)
    paths.observe().to_frame().to_csv("trial.csv", index=False)


def test_overlays_probabilities_groups_and_other_models(monkeypatch):
    Path("a.toml").write_text(TRIAL)
    assert main(["run", "a.toml", "--out", "out"]) == 0
    page, tables = Path("out/report.html").read_text("utf-8"), Path("out/report-tables")
    fit = bm.load("out/fit.nc")
    years = bm.time_in_state(fit, 5, profile={"arm": [1, 0]}).draws.to_numpy()[..., 0, 0]
    gain = years[..., 0] - years[..., 1]
    chance = pd.read_csv(tables / "prediction-benefit.csv")["estimate"].item()
    assert chance == pytest.approx(((gain > 0.5) & (gain < 1.5)).mean())
    assert f"Benefit: true in {chance:.0%} of 2,000 draws (up to time 5; Table" in page

    other = bm.fit(bm.Model(["alive -> dead"]), fit.histories, seed=1, draws=500, progress=False)
    expected = bm.compare({"By arm": fit, "No effect": other})
    found = pd.read_csv(tables / "comparison.csv", index_col=0)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)
    captions = html.unescape(" ".join(re.findall("<figcaption>.*</figcaption>", page)))
    for words in ("Steps are the data's Kaplan-Meier", "Turnbull survival", "against each fit"):
        assert words in captions
    assert {file.suffix for file in tables.glob("figure-*")} == {".pdf"}

    monkeypatch.setattr(refits, "sample_posterior", None)  # the other model is not fitted again
    assert main(["report", "out/fit.nc", "--out", "out/again.html"]) == 0
    assert Path("out/again.html").read_text("utf-8") == page


def test_point_fits_are_compared_by_aic_and_a_better_model_is_a_caution(capsys):
    text = TRIAL.partition("[predictions")[0].replace('covariates = "arm"', "")
    text = text.replace('Covariates = ""', 'covariates = "arm"') + "[report]\nchecks = false"
    Path("a.toml").write_text(text.replace("No effect", "Better"))
    assert main(["run", "a.toml", "--method", "ml"]) == 0
    assert "“Better” predicts clearly better" in Path("results/a/report.html").read_text("utf-8")
    assert main(["run", "a.toml", "--method", "map", "--overwrite"]) == 0
    assert "MAP fits cannot be compared" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('Covariates = ""', 'covariates = "age"', 'In [compare."No effect"]'),
        ('Covariates = ""', 'hazrd = "weibull"', "Did you mean 'hazard'"),
        ('Covariates = ""', "", "needs a model that differs"),
        ('[compare."By arm"]', '[compare]\nhazard = "weibull"', "is a table"),
        ('"kaplan_meier"', '"nelson_aalen"', "none matches the prediction"),
        ('"kaplan_meier"', '"survival"', "The choices are: 'kaplan_meier'"),
        ("times = { from = 0, to = 5, count = 11 }", "times = 5", "at several `times`"),
        ("below = 1.5", "below = 0", "Swap them"),
        ('"turnbull"', '"turnbull"\nabove = 1', "no key 'above'"),
        ('[report]\nby = "arm"', '[report]\nby = "centre"', "centre"),
        ("replicates = 40", "checks = false", "needs checks = true"),
        ('["pdf"]', '["tiff"]', "cannot be 'tiff'"),
    ],
)
def test_a_mistake_shows_before_any_fit(old, new, message, capsys):
    Path("a.toml").write_text(TRIAL.replace(old, new, 1))
    assert main(["check", "a.toml"]) == 2
    assert message in capsys.readouterr().err


def test_the_suite_names_its_states():
    for name, path in suite().items():
        text = path.read_text("utf-8")
        assert "state_names" in text or not re.search(r'"\w?\d <?->', text), name
