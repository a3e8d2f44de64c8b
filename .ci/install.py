"""Make .venv with Python 3.12 or later, and install the project in it. Runs on any Python 3.

The interpreter is looked for on PATH, then among pyenv's versions; only then does uv fetch one.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV, TOOLS = ROOT / ".venv", ROOT / ".tools"
PINS = ROOT / ".ci" / "constraints.txt"


def program(environment, name):
    """Where a virtual environment keeps a program."""
    if sys.platform == "win32":
        return environment / "Scripts" / (name + ".exe")
    return environment / "bin" / name


def succeeds(*command):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    try:
        return subprocess.call([str(word) for word in command], **quiet) == 0
    except OSError:
        return False


def run(*command):
    if subprocess.call([str(word) for word in command], cwd=str(ROOT)):
        sys.exit("The set-up failed; the reason is above.")


def is_recent(python):
    return succeeds(python, "-c", "import sys; sys.exit(sys.version_info < (3, 12))")


def interpreters():
    names = ["python3.12", "python3.13", "python3", "python", "python3.14"]
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    found = [shutil.which(name) for name in names] + sorted(pyenv.glob("versions/3*/bin/python"))
    return [python for python in [*found, sys.executable] if python]


def working_uv():
    local = program(TOOLS, "uv")
    places = ["uv", local, TOOLS / "bin" / local.name]  # pip's --target can use bin on Windows too
    return next((uv for uv in places if succeeds(uv, "--version")), None)


def find_uv():
    if working_uv():
        return working_uv()
    print("Installing uv in .tools")
    for python in interpreters():
        if not succeeds(python, "-m", "pip", "install", "--upgrade", "--target", TOOLS, "uv"):
            succeeds(python, "-m", "venv", TOOLS)
            succeeds(program(TOOLS, "pip"), "install", "uv")
        if working_uv():
            return working_uv()
    sys.exit("uv could not be installed. Check the network, and that Python has pip or venv.")


def install(requirement):
    uv, python = find_uv(), program(VENV, "python")
    if not is_recent(python):
        base = next(filter(is_recent, interpreters()), "3.12")
        run(uv, "venv", "--quiet", "--clear", "--python", base, VENV)
    print("Installing bayesmsm in .venv")
    run(uv, "pip", "install", "--quiet", "--python", python, "-c", PINS, "-e", requirement)


if __name__ == "__main__":
    install(sys.argv[1] if len(sys.argv) > 1 else ".")
