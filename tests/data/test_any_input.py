"""Whatever is typed or saved gives a result or our own error, never another exception."""

import contextlib
import inspect
import io

import numpy as np
import pandas as pd
import pytensor  # noqa: F401  (it raises the recursion limit, which must not happen inside a test)
import pytest
import tomli_w
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import ILLNESS, REFERENCE, read

import bayesmsm as bm
from bayesmsm._cli.commands import main
from bayesmsm._cli.specification import Specification
from bayesmsm._cli.suite import suite

pytestmark = pytest.mark.filterwarnings("ignore::bayesmsm.BayesMSMWarning")
seeded = settings(
    derandomize=True,
    database=None,
    deadline=10_000,
    max_examples=120,
    suppress_health_check=list(HealthCheck),
)


def joined(*pieces):
    return st.lists(st.sampled_from(pieces) | st.text(max_size=2), max_size=14).map("".join)


CELLS = st.sampled_from(
    [
        "1",
        "2",
        "3",
        "0",
        "1.5",
        "1,5",
        "",
        "NA",
        "inf",
        "1e400",
        "-1",
        "a",
        '"',
        "13/04/2020",
        "2020-01-01",
        "1 Jan 99",
        "TRUE",
        "# x",
        "9" * 30,
    ]
)
ROWS = st.lists(st.lists(CELLS, min_size=3, max_size=5), max_size=6)
VALUES = st.recursive(
    st.sampled_from(
        [
            0,
            1,
            -1,
            4,
            2.5,
            10**18,
            float("inf"),
            float("nan"),
            True,
            "",
            "1",
            "all",
            "data",
            "sex",
            "1 -> 2",
            "rate",
            "weibull",
        ]
    ),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(
            st.sampled_from(["1", "rate", "1 -> 2", "distribution", "to", "sex"]), inner, max_size=2
        )
    ),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("any")
    bm.load_dataset("cav").head(60).to_csv(folder / "cav.csv")
    return folder


def accepted(function, *args, **kwargs):
    try:
        return function(*args, **kwargs)
    except bm.BayesMSMError as error:
        message = str(error)
    assert len(message) > 15
    return None


@seeded
@given(ROWS, st.sampled_from(",;\t "), st.sampled_from(["utf-8", "utf-16"]), st.binary(max_size=3))
def test_text_files(folder, rows, separator, encoding, tail):
    text = "\n".join(separator.join(row) for row in [["id", "t", "s", "x", "y"], *rows])
    (folder / "a.csv").write_bytes(text.encode(encoding) + tail)
    if histories := accepted(read, folder / "a.csv", time_unit="days"):
        accepted(bm.prior_summary, bm.Model(ILLNESS, covariates="x"), histories)
    accepted(bm.Histories.from_survival, folder / "a.csv", time="t", event="s", time_unit="days")
    accepted(bm.Histories.from_wide, folder / "a.csv", events={2: ("t", "s")}, initial=1, start="x")
    accepted(
        bm.Histories.from_start_stop,
        folder / "a.csv",
        start="t",
        stop="x",
        from_state="s",
        to_state="y",
        status=None,
    )


@seeded
@given(
    st.binary(max_size=60), st.sampled_from(["csv", "xlsx", "dta", "sav", "rds", "parquet", "xpt"])
)
def test_any_bytes(folder, content, extension):
    (folder / f"b.{extension}").write_bytes(content)
    assert accepted(read, folder / f"b.{extension}") is None


@pytest.mark.parametrize("file", sorted(path.name for path in REFERENCE.glob("visits.*")))
def test_files_cut_short(folder, file):
    whole = (REFERENCE / file).read_bytes()
    for length in np.linspace(0, len(whole) - 9, 40).astype(int):
        (folder / file).write_bytes(whole[:length])
        found = accepted(
            bm.Histories, folder / file, subject="id", time="date", state="state", time_unit="days"
        )
        assert found is None or len(found.to_frame()) == 4


@seeded
@given(st.lists(joined("1", "a", " ", "->", "<->", "[", ",", "1.0") | VALUES, max_size=4))
def test_transitions(transitions):
    accepted(bm.Model, transitions)


@settings(seeded, max_examples=1000)
@given(
    joined(
        "x",
        "g",
        "+",
        "*",
        ":",
        "(",
        ")",
        "C(",
        "I(",
        "bs(",
        "step(",
        "log(",
        ",",
        "2",
        "**",
        "|",
        "(1|g)",
        "`",
        "'",
        "-",
        "~",
        "{",
        "}",
        "df=4",
        "==",
        ".",
    )
)
def test_formulas(formula):
    rows = {"id": np.repeat(range(6), 2), "t": [0, 1] * 6, "s": [1, 2] * 6, "x": range(12)}
    if model := accepted(bm.Model, ILLNESS, covariates=formula):
        accepted(bm.prior_summary, model, read(pd.DataFrame(rows).assign(g=list("aabbcc") * 2)))


KEYS = {
    "data": (
        "file subject time state observed exact_entry censored missing certain entered weight "
        "time_unit "
        "origin date_format encoding separator decimal sheet layout"
    ),
    "model": (
        "transitions hazard clock covariates share fixed priors initial misclassification kind "
        "state_names"
    ),
    "priors": "rate",
    "sampler": "draws seed cores method target_accept progress",
    "sensitivity": "quantities priors grid refit",
    "report": "checks replicates by figure_formats progress",
    "compare": "other",
    "Occupancy": "quantity times initial start already profile population draws select sum ratio",
    "Life expectancy": "until discount above below overlay",
}


@settings(seeded, max_examples=170)
@given(
    st.sampled_from([(table, key) for table, keys in KEYS.items() for key in keys.split()]), VALUES
)
def test_specifications(folder, place, value):
    tables = Specification.read(suite()["cav"]).tables
    tables["data"]["file"] = tables["data"].pop("dataset") + ".csv"
    (tables["predictions"].get(place[0]) or tables.setdefault(place[0], {}))[place[1]] = value
    assert_checked(tables, folder)


@seeded
@given(joined("[data]", "[model]", "\n", "=", '"', "title", "[", "]", "1", "."))
def test_specification_text(folder, text):
    if specification := accepted(Specification.parse, text, folder):
        assert accepted(specification.model) is None


ECONOMICS = [*inspect.signature(bm.CohortModel).parameters, "fits", "workbook"]
ECONOMICS += list(inspect.signature(bm.cost_effectiveness).parameters)[1:]
PLACES = [["economics", key] for key in ECONOMICS] + [
    ["economics", "transitions", "S1 -> S2"],
    ["economics", "transitions", "S1 -> S2", "shape"],
    ["economics", "transitions", "H -> D", "life_table"],
    ["economics", "transitions", "H -> D", "age"],
    ["economics", "strategies", "A", "costs"],
    ["economics", "inputs", "onset"],
    ["economics", "inputs", "onset", "value"],
]
SURVEY = [["data", key] for key in ("age", "first", "counts", "missing", "time_unit")]
SURVEY += [["model", key] for key in inspect.signature(bm.Coinfection).parameters]


@settings(seeded, max_examples=200)
@given(st.sampled_from(PLACES + SURVEY), VALUES)
def test_other_specifications(folder, place, value):
    tables = table = Specification.read(
        suite()["coinfection" if place in SURVEY else "sick-sicker-tunnel"]
    ).tables
    for key in place[:-1]:
        table = table[key]
    table[place[-1]] = value
    assert_checked(tables, folder)


def assert_checked(tables, folder):
    (folder / "a.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        assert main(["check", str(folder / "a.toml")]) in (0, 2)
