"""`%balancecheck` on large frames, as users call it. Each runs in its own process, to measure its memory."""

from __future__ import annotations

import subprocess
import sys
from functools import partial

import pandas as pd
from IPython.core.interactiveshell import InteractiveShell

from samples import gaussian_frame, survey
from timing import header, machine, peak_gigabytes, row, seconds


def forty_kinds(n: int) -> pd.DataFrame:
    frame = survey(n)
    return frame[["treated", "male", "education"]].assign(quartile=frame["age"] % 4)


GRAPH = "--headline graph"
CASES = {
    "1,000,000 survey rows": (survey, 1_000_000, GRAPH),
    "1,000,000 survey rows, with the overall check": (survey, 1_000_000, ""),
    "1,000,000 rows of 40 kinds": (forty_kinds, 1_000_000, GRAPH),
    "100,000 survey rows": (survey, 100_000, GRAPH),
    "100,000 survey rows, 9,999 permutations": (survey, 100_000, f"{GRAPH} --inference permutation"),
    "20,000 survey rows (no compiled code)": (survey, 20_000, GRAPH),
    "200,000 × 10 Gaussian": (partial(gaussian_frame, d=10), 200_000, GRAPH),
    "100,000 × 50 Gaussian": (partial(gaussian_frame, d=50), 100_000, GRAPH),
    "1,000,000 × 50 Gaussian, `--search fast`": (partial(gaussian_frame, d=50), 1_000_000, f"{GRAPH} --search fast"),
    "the same, with the overall check": (partial(gaussian_frame, d=50), 1_000_000, "--search fast"),
}


def measure(name: str) -> None:
    make, n, flags = CASES[name]
    shell = InteractiveShell.instance()
    shell.run_line_magic("load_ext", "balance_magic")
    shell.user_ns["frame"] = make(n)
    elapsed = seconds(lambda: repr(shell.run_line_magic("balancecheck", f"frame -t treated {flags}")))
    row(name, elapsed, peak_gigabytes())


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1])
    else:
        machine("pandas", "numba")
        header("frame", "seconds", "peak memory of the process, GB")
        for case in CASES:
            subprocess.run([sys.executable, __file__, case], check=True)
