import pandas as pd
import pytest

import bayesmsm as bm
from bayesmsm._cli.commands import main

SPECIFICATION = """
[data]
file = "study.csv"
subject = "id"
time = "t"
state = "s"
exact_entry = [3]
prompted = "unwell"
censored = { alive = [1, 2] }

[model]
transitions = ["1 -> 2", "1 -> 3", "2 -> 3"]
markers = { crp = "lognormal" }
visits = "informative"
initial = { 1 = 1.0 }

[sampler]
method = "ml"

[report]
checks = false

[predictions.file]
quantity = "survival"
history = "patient.csv"
times = [7]

[predictions.chosen]
quantity = "survival"
history = { where = { id = ALIVE } }
times = [7]

[simulation]
n = 100
until = 4
seed = 1
observe = { every = 2, exact_entry = [3] }

[simulation.parameters]
rate = 0.2
"visit_rate[1]" = 0.3
"visit_rate[2]" = 1.5
"marker_median[crp, 1]" = 2
"marker_median[crp, 2]" = 12
marker_sd = 0.6
"""


@pytest.mark.usefixtures("_undrawn")
def test_a_specification_simulates_markers_fits_them_and_predicts_from_a_history(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    specification = tmp_path / "a.toml"
    specification.write_text(SPECIFICATION.replace("ALIVE", "1"))
    assert main(["simulate", "a.toml", "--out", "study.csv"]) == 0
    rows = pd.read_csv("study.csv")
    alive = rows.loc[rows["t"] == 4, "id"].iloc[0]
    rows[rows["id"] == alive].to_csv("patient.csv", index=False)
    specification.write_text(SPECIFICATION.replace("ALIVE", str(alive)))
    assert main(["run", "a.toml"]) == 0

    fit = bm.load("results/a/fit.nc")
    assert fit.parameters["marker_median[crp, 2]"] == pytest.approx(12, rel=0.15)
    history = bm.Histories("patient.csv", subject="id", time="t", prompted="unwell")
    expected = bm.survival(fit, 7, history=history).estimate.item()
    for name in ("file", "chosen"):
        written = pd.read_csv(f"results/a/report-tables/prediction-{name}.csv")
        assert written["estimate"].item() == pytest.approx(expected)
