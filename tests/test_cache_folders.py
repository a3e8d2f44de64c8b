import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import pytest
from pytensor.link.numba import cache as pytensor_cache
from support import ROOT

import bayesmsm as bm
from bayesmsm import _cache_folders as folders
from bayesmsm._kernels import compilation
from bayesmsm._kernels.markov import MARKOV

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="HOME and file modes are POSIX's")

CHOICES = ["BAYESMSM_CACHE_DIR", "NUMBA_CACHE_DIR", "MPLCONFIGDIR", "PYTENSOR_FLAGS", "PYTENSORRC"]
SCRIPT = """
import json, bayesmsm, matplotlib, pytensor
from bayesmsm._kernels.compilation import cache_folder
from bayesmsm._kernels.markov import MARKOV
import bayesmsm._likelihood.ops
from pytensor.link.numba.cache import NUMBA_CACHE_PATH
places = cache_folder(), NUMBA_CACHE_PATH, matplotlib.get_cachedir()
print(json.dumps([MARKOV.key, pytensor.config.floatX, *map(str, places)]))
"""


@pytest.fixture
def private(tmp_path, monkeypatch):
    """The folder that should stand in for a home that cannot be made."""
    (tmp_path / "file").touch()
    (temporary := tmp_path / "odd, name").mkdir()
    kept = {k: v for k, v in os.environ.items() if k not in CHOICES and not k.startswith("XDG_")}
    places = {"HOME": str(tmp_path / "file" / "home"), "TMPDIR": str(temporary)}
    monkeypatch.setattr(os, "environ", kept | places)
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    return temporary / f"bayesmsm-{os.getuid()}"


def test_another_processor_with_no_home_to_write(private):
    settings = {"NUMBA_CPU_NAME": "generic", "PYTENSOR_FLAGS": "floatX=float32"}
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], env=os.environ | settings, cwd=ROOT, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    key, precision, *places = json.loads(done.stdout)
    assert done.stderr.count(b"Set the environment variable BAYESMSM_CACHE_DIR") == 1
    assert all(private in Path(place).parents for place in places)
    assert (private.stat().st_mode & 0o777, precision) == (0o700, "float32")
    assert Path(places[0]).name != compilation.cache_folder().name
    assert Path(places[1]).name not in (pytensor_cache.NUMBA_CACHE_PATH.name, "numba")
    assert key == MARKOV.key  # or a Dask worker could not run what another node had packed


def test_features_alone_tell_processors_apart(monkeypatch):
    monkeypatch.setattr(numba.config, "CPU_FEATURES", "+sse2")
    assert compilation.processor_key() != compilation.PROCESSOR_KEY


def test_the_warning_comes_once(private):
    with pytest.warns(bm.BayesMSMWarning, match="cannot be written in your home folder"):
        folders.replace_unwritable_folders()
    folders.replace_unwritable_folders()  # as a child process would; a warning here is an error
    assert folders.cache_root() == private


def test_an_account_with_no_home_is_given_one(private, monkeypatch):
    def unlisted(user):
        raise KeyError(user)

    monkeypatch.setattr("pwd.getpwuid", unlisted)
    del os.environ["HOME"]
    with pytest.warns(bm.BayesMSMWarning, match="no home folder"):
        folders.replace_unwritable_folders()
    assert Path.home() == private


def test_the_remedy_moves_every_cache_but_those_that_the_user_placed(
    private, tmp_path, monkeypatch
):
    (tmp_path / "settings").write_text("[global]\nbase_compiledir = /scratch\n")
    os.environ |= {"BAYESMSM_CACHE_DIR": str(tmp_path), "PYTENSORRC": str(tmp_path / "settings")}
    monkeypatch.delitem(sys.modules, "pytensor")
    folders.replace_unwritable_folders()
    assert os.environ["MPLCONFIGDIR"] == str(tmp_path / "matplotlib")
    assert "PYTENSOR_FLAGS" not in os.environ
    assert not private.exists()


@pytest.mark.parametrize("taken_by", ["link", "open folder", "other user"])
def test_a_temporary_folder_that_is_not_private_is_passed_over(private, taken_by, monkeypatch):
    if taken_by == "link":
        private.with_name("elsewhere").mkdir(mode=0o700)
        private.symlink_to(private.with_name("elsewhere"))
    elif taken_by == "open folder":
        private.mkdir()
        private.chmod(0o777)
    else:
        other = os.getuid() + 1
        monkeypatch.setattr(os, "getuid", lambda: other)
        private = private.with_name(f"bayesmsm-{other}")
    found = folders.private_temporary_folder()
    assert found.resolve() != private.resolve()
    assert found.stat().st_mode & 0o777 == 0o700
