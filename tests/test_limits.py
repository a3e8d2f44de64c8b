import json
import os
import re
import subprocess
import sys

import pytest
from limits import CASES, NUMBERS, SIZES
from support import ROOT

PAGE = (ROOT / "docs" / "limitations.md").read_text(encoding="utf-8")
ROWS = dict(re.findall(r"(?m)^\| (.+) \| (\d.*) \|$", PAGE))

# What a refusal says where that is not the number in the table.
WORDS = {
    "1e10 jumps": "1e+10",
    "1e30 entries": "1e+30",
    "Periods of a piecewise hazard, or functions of a spline (2)": "1 and 99 times",
}


def as_number(written):
    figure, _, word = written.partition(" ")
    return int(figure.replace(",", "")) * {"": 1, "million": 10**6, "billion": 10**9}[word]


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    pytest.importorskip("resource")
    folder = tmp_path_factory.mktemp("limits")
    # Each thread reserves address space, so their number must not depend on the machine.
    threads = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "2"}
    script = [sys.executable, ROOT / "tests" / "limits.py"]
    done = subprocess.run(
        script, cwd=folder, env=os.environ | threads, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, f"{done.stdout.splitlines()[-1:]}\n{done.stderr[-2000:]}"
    return json.loads((folder / "outcomes.json").read_text())


def test_every_stated_limit_has_a_case():
    assert len(ROWS) == PAGE.count("\n| ") - 1  # every row but the heading was read
    assert set(ROWS) == {limit for limit, requests in SIZES.items() if requests}
    refusals = " ".join(
        line for line in PAGE.split("## Sizes")[0].split("\n- ") if "refused" in line
    )
    assert re.findall(r"1e\d+ \w+", refusals) == list(NUMBERS)


@pytest.mark.parametrize("name", CASES)
def test_a_request_past_a_limit_is_refused_within_a_cap_on_memory(name, outcomes):
    (limit, _), message = CASES[name], outcomes[name]["message"]
    assert outcomes[name]["refused"], message
    if words := WORDS.get(name) or WORDS.get(limit):
        assert words in message
    else:
        assert str(as_number(ROWS[limit])) in re.findall(r"\d+", message.replace(",", "")), message
