"""Where compiled code is kept, and what takes the place of a home folder that cannot be written.

The libraries settle their folders when they are imported, and PyTensor fails there if it cannot
write. So this runs before any of them, and speaks to them through environment variables. Child
processes inherit those, and have nothing to warn of.
"""

from __future__ import annotations

import atexit
import configparser
import contextlib
import os
import shlex
import shutil
import stat
import sys
import tempfile
import uuid
from pathlib import Path

import platformdirs

from bayesmsm._errors import listing, warn

OURS, PYTENSOR = "BAYESMSM_CACHE_DIR", "PYTENSOR_FLAGS"
_REMEDY = f"Set the environment variable {OURS} to a lasting folder that only you can write."


def cache_root() -> Path:
    """The folder that holds every version of the kernels."""
    return Path(os.environ.get(OURS) or platformdirs.user_cache_dir("bayesmsm")).expanduser()


def replace_unwritable_folders() -> None:
    """Move each cache that cannot be written, unless the user chose its place."""
    variables = _variables_to_set()
    if not variables:
        return
    chosen = os.environ.get(OURS, "")
    if chosen and "HOME" not in variables and _can_write(cache_root()):
        _point_at(cache_root().absolute(), variables)
        return
    try:
        folder = private_temporary_folder()
    except OSError:
        warn(f"Neither your home folder nor any temporary folder can be written. {_REMEDY}")
        return
    _point_at(folder, variables)
    if "HOME" in variables:
        warn(
            f"You have no home folder, so {folder} stands in for it and holds the compiled code. "
            "The system may empty it. Set the environment variable HOME to a lasting folder."
        )
    else:
        warn(
            f"Caches cannot be written in your home folder, so they go to {folder} (through "
            f"{listing(variables)}). If the system empties it, the next fit compiles again. "
            + _REMEDY
        )


def _variables_to_set() -> list[str]:
    """The environment variables that would move the caches which cannot be written."""
    is_linux = sys.platform.startswith(("linux", "freebsd"))
    try:
        home = Path.home()
        usual = {
            OURS: platformdirs.user_cache_path("bayesmsm"),
            "NUMBA_CACHE_DIR": platformdirs.user_cache_path("numba"),
            "MPLCONFIGDIR": (
                platformdirs.user_config_path("matplotlib") if is_linux else home / ".matplotlib"
            ),
        }
    except RuntimeError:  # an account that the system does not list, as in a container
        return ["HOME"]
    variables = [
        name
        for name, folder in usual.items()
        if not os.environ.get(name) and not _can_write(folder)
    ]
    if "pytensor" not in sys.modules and not _can_write(_pytensor_default(home)):
        variables += [] if _is_pytensor_folder_chosen() else [PYTENSOR]
    return variables


def _pytensor_default(home: Path) -> Path:
    if sys.platform == "win32" and "LOCALAPPDATA" in os.environ:
        return Path(os.environ["LOCALAPPDATA"], "PyTensor")
    return Path(os.environ.get("HOME", home), ".pytensor")


def _is_pytensor_folder_chosen() -> bool:
    """Whether PyTensor's flags or its files of settings give a `base_compiledir`."""
    if "base_compiledir" in os.environ.get(PYTENSOR, ""):
        return True
    files = os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep)
    settings = configparser.RawConfigParser()
    with contextlib.suppress(configparser.Error, UnicodeError):  # PyTensor will report those
        settings.read([Path(file).expanduser() for file in files], encoding="locale")
    return settings.has_option("global", "base_compiledir")


def _can_write(folder: Path) -> bool:
    """Whether a folder can be written, or could be made. Permissions alone do not show that."""
    try:
        nearest = next(path for path in (folder, *folder.parents) if path.exists())
        trial = nearest / f".bayesmsm-{uuid.uuid4().hex}"
        try:
            trial.write_bytes(b"trial")
        finally:
            trial.unlink(missing_ok=True)
    except (OSError, StopIteration):
        return False
    return True


def _point_at(folder: Path, variables: list[str]) -> None:
    for name in variables:
        if name == PYTENSOR:
            flag = "base_compiledir=" + shlex.quote(str(folder / "pytensor"))
            os.environ[name] = ",".join(filter(None, [os.environ.get(name), flag]))
        else:
            part = {"NUMBA_CACHE_DIR": "numba", "MPLCONFIGDIR": "matplotlib"}.get(name, "")
            os.environ[name] = str(folder / part)


def private_temporary_folder() -> Path:
    """A folder that no other user can have written, since what it holds will be run.

    It is the same in every process, unless something else has taken its name.
    """
    if sys.platform == "win32":  # where each user has a temporary folder of their own
        folder = Path(tempfile.gettempdir(), "bayesmsm")
        folder.mkdir(mode=0o700, exist_ok=True)
        return folder
    folder = Path(tempfile.gettempdir(), f"bayesmsm-{os.getuid()}")
    with contextlib.suppress(FileExistsError):
        folder.mkdir(mode=0o700)
    found = folder.lstat()  # of a link itself, not of what it points to
    is_private = found.st_uid == os.getuid() and found.st_mode & 0o777 == 0o700
    if stat.S_ISDIR(found.st_mode) and is_private:
        return folder
    folder = Path(tempfile.mkdtemp(prefix="bayesmsm-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
