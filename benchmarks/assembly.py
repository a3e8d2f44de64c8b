"""Confirm that the likelihood's inner loops are vector instructions, on x86-64."""

import os
import re
import tempfile
from collections import Counter

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["BAYESMSM_CACHE_DIR"] = folder  # cached code keeps no assembly
        from bayesmsm._kernels.markov import MARKOV

        text = MARKOV.load().code._library.get_asm_str()
    kinds = Counter(
        "scalar" if packed == "s" else {"x": "2 wide", "y": "4 wide", "z": "8 wide"}[register]
        for packed, register in re.findall(r"vf\w*m(?:add|sub)\d+([ps])d\s.*%([xyz])mm", text)
    )
    print(f"Fused multiply-add instructions in the likelihood: {dict(kinds)}")
