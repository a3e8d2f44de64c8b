"""What a user waits for: whole processes, against importing the libraries that they stand on."""

import os
import subprocess
import sys
import tempfile

from common import seconds, show

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        caches = {
            "BAYESMSM_CACHE_DIR": f"{folder}/ours",
            "PYTENSOR_FLAGS": f"base_compiledir={folder}/theirs",
        }

        def best(rounds, *words):
            options = {
                "cwd": folder,
                "env": os.environ | caches,
                "check": True,
                "capture_output": True,
            }
            return min(
                seconds(subprocess.run, [sys.executable, *words], **options)[0]
                for _ in range(rounds)
            )

        base = best(4, "-c", "import pymc, arviz, nutpie")
        for work, rounds, words in [
            ("First `bayesmsm run cav`, compiling", 1, ["-m", "bayesmsm", "run", "cav"]),
            ("Later `bayesmsm run cav`", 3, ["-m", "bayesmsm", "run", "cav"]),
            ("`bayesmsm --help`", 3, ["-m", "bayesmsm", "--help"]),
            ("`import bayesmsm`", 3, ["-c", "import bayesmsm"]),
        ]:
            show(work, best(rounds, *words), "importing PyMC, ArviZ and nutpie", base)
