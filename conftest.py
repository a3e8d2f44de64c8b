import gc
import os
import sys

# The two workers have a core each, so further threads would only wait for one another.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest

import bayesmsm as bm

gc.set_threshold(100_000)  # compiling and drawing make many objects, and free few

FIRST_FILES = [
    # While one worker compiles the likelihood and the sampler, the other has work that needs
    # neither. Then come the longest files, so that neither is left to finish alone.
    "tests/inference/test_sampling.py",
    "tests/economics/test_published_tables.py",
    "tests/data/nonparametric/test_turnbull.py",
    "tests/prediction/simulation/test_runaway.py",
    "tests/prediction/process/test_lifetime.py",
    "tests/data/test_any_input.py",
    "tests/test_documentation.py",
    "tests/sweep/test_sweep.py",
    "tests/test_limits.py",
]


def pytest_collection_modifyitems(items):
    places = {name: place for place, name in enumerate(FIRST_FILES)}
    items.sort(key=lambda item: places.get(item.nodeid.partition("::")[0], len(places)))


@pytest.fixture(autouse=True)
def _fresh_surroundings(request, doctest_namespace, monkeypatch):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace["bm"] = bm
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
    # Only the report of the demo is tested with the usual number.
    monkeypatch.setattr("bayesmsm._assessment.predictive._USUAL_REPLICATES", 40)
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture
def _undrawn(monkeypatch):
    """For tests of a report's words and files: its figures are made, but not rendered."""
    monkeypatch.setattr("bayesmsm._presentation.reports.document._image", lambda *_: b"<svg/>")
