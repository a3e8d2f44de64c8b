import pandas as pd
import pyreadstat
import pytest
from support import ILLNESS, REFERENCE, R, histories

import bayesmsm as bm
from bayesmsm._model.state_names import StateNames
from bayesmsm._public import contents

NAMES = {1: "well", 2: "ill", 3: "dead"}


def diagram_texts(x):
    return [text.get_text().strip() for text in bm.plot_diagram(x).texts]


@pytest.mark.filterwarnings("ignore::bayesmsm.BayesMSMWarning")
def test_names_are_shown_and_saved_and_change_no_label(tmp_path):
    data = histories(R, [(0, 1), (3, 3)], observed="exact")
    named = bm.fit_ml(bm.Model(ILLNESS, state_names=NAMES), data)
    named.save(tmp_path / "fit.nc")
    assert diagram_texts(bm.load(tmp_path / "fit.nc")) == ["well", "ill", "dead"]
    assert named.summary().equals(bm.fit_ml(bm.Model(ILLNESS), data).summary())
    cohort = bm.CohortModel(named, utilities={1: 1, 2: 0.5}, until=5, time_unit="years")
    legend = bm.plot(bm.cost_effectiveness(cohort, draws=0), kind="trace").figure.legends[0]
    assert [text.get_text() for text in legend.texts] == ["well", "ill", "dead"]


def test_a_saved_fit_keeps_its_names():
    assert diagram_texts(bm.load(REFERENCE / "format-3" / "named.nc")) == ["well", "ill", "dead"]


def test_a_model_in_codes_takes_the_files_value_labels(tmp_path):
    table = pd.DataFrame({"id": [1, 1, 2, 2], "t": [0, 2, 0, 3], "s": [1, 4, 1, 1]})
    labels = {"s": {1: "Well", 4: "Dead"}}
    pyreadstat.write_sav(table, tmp_path / "a.sav", variable_value_labels=labels)
    data = bm.Histories(tmp_path / "a.sav", subject="id", time="t", state="s", observed="exact")
    bm.fit_ml(bm.Model(["1 -> 4"]), data).save(tmp_path / "fit.nc")
    assert diagram_texts(bm.load(tmp_path / "fit.nc")) == ["Well", "Dead"]
    own = bm.fit_ml(bm.Model(["1 -> 4"], state_names={4: "gone"}), data)
    assert diagram_texts(own) == ["1", "gone"]
    assert not contents(bm.fit_ml(bm.Model(["well -> dead"]), data).model).state_names.given


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({4: "gone"}, "not a state"),
        ({1: "a", 2: "a"}, "one name"),
        ({1: "2", 2: "1"}, "label of another"),
        ({1: "a -> b"}, "without an arrow"),
        ({1: 5}, "some text"),
        ({"1": "a", "1.0": "b"}, "twice"),
        (["well", "ill"], "mapping"),
    ],
)
def test_confusing_names_are_refused(names, message):
    with pytest.raises(bm.ModelError, match=message):
        bm.Model(ILLNESS, state_names=names)


def test_only_whole_labels_are_renamed_in_a_sentence():
    names = StateNames(("1", "2", "11", "12"), {"1": "a", "2": "b", "12": "c"})
    text = "rate[1 -> 2], rate[11 -> 12], initial[1] and 1 -> 2. In 2 cases 0.1 -> 2.5"
    assert names.within(text) == (
        "rate[a -> b], rate[11 -> c], initial[a] and a -> b. In 2 cases 0.1 -> 2.5"
    )
