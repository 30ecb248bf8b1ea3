"""`%balancecheck` on large frames, as users call it. Each runs in its own process, to measure its memory."""

from __future__ import annotations

import resource
import subprocess
import sys

import pandas as pd
from IPython.core.interactiveshell import InteractiveShell

from samples import survey
from timing import header, machine, row, seconds


def forty_kinds(n: int) -> pd.DataFrame:
    frame = survey(n)
    return frame[["treated", "male", "education"]].assign(quartile=frame["age"] % 4)


CASES = {
    "1,000,000 survey rows": (survey, 1_000_000, ""),
    "1,000,000 rows of 40 kinds": (forty_kinds, 1_000_000, ""),
    "100,000 survey rows": (survey, 100_000, ""),
    "100,000 survey rows, 9,999 permutations": (survey, 100_000, "--inference permutation"),
    "20,000 survey rows (no compiled code)": (survey, 20_000, ""),
}


def measure(name: str) -> None:
    make, n, flags = CASES[name]
    shell = InteractiveShell.instance()
    shell.run_line_magic("load_ext", "balance_magic")
    shell.user_ns["frame"] = make(n)
    elapsed = seconds(lambda: repr(shell.run_line_magic("balancecheck", f"frame -t treated {flags}")))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    row(name, elapsed, peak / 1e9)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1])
    else:
        machine("pandas", "numba")
        header("frame", "seconds", "peak memory of the process, GB")
        for case in CASES:
            subprocess.run([sys.executable, __file__, case], check=True)
