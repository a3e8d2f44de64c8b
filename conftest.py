import os
import sys

import pytest

import bayesmsm as bm

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(autouse=True)
def _fresh_surroundings(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace["bm"] = bm
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
