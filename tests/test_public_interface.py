"""A program written against a released interface keeps working."""

import json

import interface
import pytest

from bayesmsm._cli.commands import main

PINNED = json.loads(interface.PINNED.read_text("utf-8"))


def test_no_name_argument_or_default_is_lost():
    assert interface.breaks(PINNED, interface.describe()) == []


def test_nothing_is_public_by_accident():
    assert interface.describe() == PINNED, "If this is meant, run: python tests/interface.py"


@pytest.mark.parametrize(
    "changed",
    [
        {},
        {"f": ["a", "*, c=2"]},
        {"f": ["a", "b=5", "*, c=2"]},
        {"f": ["a", "d=0", "b=1", "*, c=2"]},
        {"f": ["a", "b=1", "*, c=2", "*, d"]},
    ],
)
def test_each_kind_of_break_is_noticed(changed):
    pinned = {"f": ["a", "b=1", "*, c=2"]}
    assert interface.breaks(pinned, changed)
    assert not interface.breaks(pinned, {"f": ["a=0", "b=1", "e=0", "*, c=2", "*, d=3"], "g": []})


DATA = '[data]\ndataset = "psor"\nsubject = "ptnum"\ntime = "months"\nstate = "state"\n'
MODEL = '[model]\ntransitions = ["1 -> 2", "2 -> 3", "3 -> 4"]\n'
# The keys of a specification that are no function's arguments.
KEYS = {
    "wrong = 1": (
        "title data model priors sampler predictions sensitivity compare report "
        "simulation economics"
    ),
    "[report]\nwrong = 1": "checks loo replicates by figure_formats progress",
    "[sensitivity]\nwrong = 1": "quantities priors grid refit scheduler",
    "[sampler]\nwrong = 1": "method",
    '[predictions.a]\nquantity = "mean_sojourn"\nwrong = 1': (
        "select sum difference ratio above below overlay"
    ),
    '[predictions.a]\nquantity = "wrong"': (
        "transition_probabilities occupancy survival hazard cumulative_hazard time_in_state "
        "expected_entries mean_sojourn next_state ever_reach time_to_reach cohort_counts "
        "cycle_matrices prevalence infection_hazard infection_rates kendall_tau "
        "kaplan_meier turnbull aalen_johansen nelson_aalen"
    ),
}


@pytest.mark.parametrize(("table", "keys"), KEYS.items())
def test_no_key_of_a_specification_is_lost(table, keys, tmp_path, capsys):
    (tmp_path / "a.toml").write_text(f"{table}\n{DATA}{MODEL}")
    assert main(["check", str(tmp_path / "a.toml")]) == 2
    choices = capsys.readouterr().err.partition("The choices are:")[2]
    assert [key for key in keys.split() if f"'{key}'" not in choices] == []
